"""A UAV that is no longer reported: has it landed, has it left, or is it lost?"""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus

LOST_FOR_S = 30.0
"""For so long a lost UAV counts against health and its policies: a few scrapes of the metrics."""

_LANDED_M = 15.0  # above the ground, where it may drop out of the network's hearing
_EDGE_M = 100.0  # with no O-RU farther ahead, it is flying out of the network
_SLOWEST_MPS = 1.0  # under it, a UAV has no heading


class Lost(NamedTuple):
    """As last reported.

    Attributes:
        policy_ids: those that set its floor and its lifeline.
    """

    time_s: float
    position_m: FloatArray
    policy_ids: set[str | None]


def has_left(position_m: FloatArray, velocity_mps: FloatArray, orus: Orus, was_held: bool) -> bool:
    """For a node that does not say.

    Args:
        was_held: whether it still had its lifeline.
    """
    if position_m[2] + min(velocity_mps[2], 0) < _LANDED_M:
        return True
    if not was_held or (speed_mps := float(np.hypot(*velocity_mps[:2]))) < _SLOWEST_MPS:
        return False
    ahead_m = (orus.position_m - position_m)[:, :2] @ velocity_mps[:2] / speed_mps
    return bool(ahead_m.max() < _EDGE_M)
