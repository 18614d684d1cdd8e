"""The stretches of a mission on which the floor is not assured."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aerocell.errors import InputError
from aerocell.geo import LocalFrame, Mission
from aerocell.preflight.forecast import Forecast
from aerocell.radio.arrays import FloatArray

_STEP_M = 5.0
_MOST_POINTS = 10_000
_IN_REACH_M = 10_000.0


class Stretch(NamedTuple):
    """A part of the route on which the floor is not assured.

    Attributes:
        points: its part of the check's arrays.
        from_m: distance flown, in three dimensions.
    """

    points: slice
    from_m: float
    to_m: float
    min_se: float


@dataclass(frozen=True)
class Check:
    """The forecast at even steps along a mission's route; arrays are [point]."""

    mission: Mission
    forecast: Forecast
    frame: LocalFrame
    distance_m: FloatArray
    position_m: FloatArray
    se: FloatArray
    median_se: FloatArray

    @property
    def length_m(self) -> float:
        return float(self.distance_m[-1])

    @property
    def stretches(self) -> list[Stretch]:
        """Each reaches halfway to the last point at which the floor holds."""
        edges = np.flatnonzero(np.diff(self.se < self.forecast.se_min, prepend=False, append=False))
        borders_m = np.concatenate(
            [[0], (self.distance_m[1:] + self.distance_m[:-1]) / 2, [self.length_m]]
        )
        return [
            Stretch(
                slice(a, b), float(borders_m[a]), float(borders_m[b]), float(self.se[a:b].min())
            )
            for a, b in edges.reshape(-1, 2).tolist()
        ]

    @property
    def under_floor_m(self) -> float:
        return sum(stretch.to_m - stretch.from_m for stretch in self.stretches)

    @property
    def ok(self) -> bool:
        return not self.stretches and not self.mission.not_understood

    @property
    def assumed(self) -> list[str]:
        """What the verdict rests on, beyond what the files say."""
        step_m = self.length_m / (len(self.distance_m) - 1)
        coarse = [f"the flight is so long that it is checked only every {step_m:,.0f} m"]
        return [*self.mission.notes, *self.forecast.notes, *coarse[: step_m > 2 * _STEP_M]]

    def en_route(self) -> "Check":
        """The same without the climbs from the ground and the descents to it, which no change of
        route can move."""
        corners_m = self.mission.track(self.frame).position_m
        reached_m = _reached_m(corners_m)
        leg = np.clip(np.searchsorted(reached_m, self.distance_m), 1, len(corners_m) - 1)
        route = self.mission.route
        bound = [
            a.fixed and b.fixed and min(a.height_m, b.height_m) == 0 for a, b in pairwise(route)
        ]
        first_moving = int(np.argmax(np.diff(reached_m) > 0)) + 1
        on_ground_leg = np.array(bound or [False])[np.maximum(leg, first_moving) - 1]
        return replace(self, se=np.where(on_ground_leg, np.inf, self.se))

    def summary(self) -> dict[str, Any]:
        lat, lon = self.frame.to_geodetic(self.position_m)

        def place(n: int) -> dict[str, float]:
            return {
                "lat_deg": round(lat[n], 7),
                "lon_deg": round(lon[n], 7),
                "height_m": round(self.position_m[n, 2], 1),
            }

        return {
            "ok": self.ok,
            "se_min": self.forecast.se_min,
            "confidence": self.forecast.confidence,
            "traffic": self.forecast.traffic,
            "csi_source": "model" if self.forecast.network.channel_map is None else "map",
            "flown_m": round(self.length_m, 1),
            "under_floor_m": round(self.under_floor_m, 1),
            "min_se": round(float(self.se.min()), 3),
            "not_understood": list(self.mission.not_understood),
            "not_checked": self.mission.left_out,
            "assumed": self.assumed,
            "stretches": [
                {
                    "from_m": round(stretch.from_m, 1),
                    "to_m": round(stretch.to_m, 1),
                    "min_se": round(stretch.min_se, 3),
                    "start": place(stretch.points.start),
                    "end": place(stretch.points.stop - 1),
                }
                for stretch in self.stretches
            ],
        }

    def geojson(self) -> dict[str, Any]:
        """The route, the stretches and the O-RUs. Heights, above ground, are properties."""

        def feature(position_m: FloatArray, **properties: Any) -> dict[str, Any]:
            points = np.column_stack(self.frame.to_geodetic(position_m)[::-1]).round(7).tolist()
            shape = {"type": "LineString", "coordinates": points}
            geometry = shape if len(points) > 1 else {"type": "Point", "coordinates": points[0]}
            return {"type": "Feature", "geometry": geometry, "properties": properties}

        heights_m, orus = self.position_m[:, 2].round(1).tolist(), self.forecast.network.orus
        features = [
            feature(self.position_m, kind="route", height_m=heights_m, se=self.se.round(3).tolist())
        ]
        features += [
            feature(
                self.position_m[stretch.points], kind="under_floor", stroke="#d55e00", **figures
            )
            for stretch, figures in zip(self.stretches, self.summary()["stretches"], strict=True)
        ]
        features += [
            feature(orus.position_m[l : l + 1], kind="oru", id=i) for l, i in enumerate(orus.ids)
        ]
        return {"type": "FeatureCollection", "features": features}


def _reached_m(corners_m: FloatArray) -> FloatArray:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners_m, axis=0), axis=1))])


def along(corners_m: FloatArray, step_m: float) -> tuple[FloatArray, FloatArray]:
    """Distances and positions at even steps along a path, [point, 3], both ends included."""
    reached_m = _reached_m(corners_m)
    distance_m = np.linspace(0, reached_m[-1], min(int(reached_m[-1] / step_m) + 2, _MOST_POINTS))
    return distance_m, np.column_stack(
        [np.interp(distance_m, reached_m, axis) for axis in corners_m.T]
    )


def check_mission(mission: Mission, forecast: Forecast) -> Check:
    network = forecast.network
    if network.frame is None:
        raise InputError(
            f"{mission.name}: is in degrees, but the network is in metres from no known origin"
        )
    distance_m, position_m = along(mission.track(network.frame).position_m, _STEP_M)
    if distance_m[-1] < 1:
        raise InputError(f"{mission.name}: is a single place, so there is no flight to check")
    nearest_m = min(
        np.linalg.norm(position_m - site, axis=1).min() for site in network.orus.position_m
    )
    if nearest_m > _IN_REACH_M:
        raise InputError(f"{mission.name}: lies {nearest_m / 1000:,.0f} km from the nearest O-RU")
    return Check(mission, forecast, network.frame, distance_m, position_m, *forecast.se(position_m))
