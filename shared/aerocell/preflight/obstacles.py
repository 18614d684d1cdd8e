"""Where a route runs through buildings."""

from typing import NamedTuple

import numpy as np

from aerocell.geo.buildings import Buildings
from aerocell.geo.track import along, runs
from aerocell.numerics.arrays import FloatArray

_STEP_M, _MOST_POINTS = 1.0, 200_000  # thinner than any building; 200 km


class Strike(NamedTuple):
    """A part of a route. Distances are flown ones, in three dimensions."""

    from_m: float
    to_m: float
    position_m: FloatArray  # [point, 3]
    roof_m: float

    @property
    def is_at_a_pad(self) -> bool:
        """Whether it is only a climb from the ground or a descent to it."""
        low, high = self.position_m.min(axis=0), self.position_m.max(axis=0)
        return bool(low[2] <= _STEP_M and np.hypot(*(high - low)[:2]) < _STEP_M)

    def __str__(self) -> str:
        return (
            f"runs through a building from {self.from_m:,.0f} to {self.to_m:,.0f} m: it flies at "
            f"{self.position_m[:, 2].min():.0f} m, and the roof is at {self.roof_m:.0f} m"
        )


def strikes(buildings: Buildings, route_m: FloatArray) -> list[Strike]:
    """Along a route, [corner, 3]."""
    distance_m, position_m = along(route_m, _STEP_M, _MOST_POINTS)
    found = []
    for first, end in runs(buildings.struck(position_m)):
        own_m = position_m[first : end + 1]
        roof_m = buildings.roof_m(own_m, np.vstack([own_m[1:], own_m[-1:]])).max()
        to_m = distance_m[first : end + 1][-1]
        found.append(Strike(float(distance_m[first]), float(to_m), own_m, float(roof_m)))
    return found
