"""O-RUs for missions that come with no site list."""

from collections.abc import Sequence

import numpy as np

from aerocell.geo.track import Track
from aerocell.radio import Orus
from aerocell.scenario.schema import OruPlan

_REACH_M = 250.0


def orus_around(tracks: Sequence[Track], plan: OruPlan, rng: np.random.Generator) -> Orus:
    """Spread O-RUs evenly along the tracks, each at a random place near its own."""
    along_m = np.concatenate([t.at(np.linspace(0, t.duration_s, 4 * plan.count)) for t in tracks])
    anchor_m = along_m[((np.arange(plan.count) + 0.5) * len(along_m) / plan.count).astype(int)]
    offset_m = (
        _REACH_M * np.sqrt(rng.random(plan.count)) * np.exp(2j * np.pi * rng.random(plan.count))
    )
    height_m = np.full(plan.count, plan.height_m)
    return Orus.at(
        np.column_stack([anchor_m[:, 0] + offset_m.real, anchor_m[:, 1] + offset_m.imag, height_m])
    )
