"""From a traced city to what a map may believe of it.

A tracer is nearly exact for a clear line of sight, and rough for all else. Its worst errors come
from the buildings: one that is a storey higher than its file says hides a link altogether.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from aerocell.ckm.traced import Traced
from aerocell.numerics.arrays import FloatArray
from aerocell.radio.pathloss import free_space_db
from aerocell.world.antenna import ANTENNAS
from aerocell.world.city import City

_IN_SIGHT_DB, _HIDDEN_DB = 2.5, 9.0  # standard deviations
_JUST_HIDDEN_DB = 17.0  # what a link loses that was traced as in sight, and is not
# The weakest links of a trace mostly lack a path that is there, and the strongest hidden ones
# have one that is not. So only a part of what a hidden link differs from the usual is believed.
_USUAL_HIDDEN_DB, _BELIEVED = -22.0, 0.7
_UNMAPPED = 0.02  # the chance of a tree, a crane or a gap that no file shows
_EDGE_POINTS, _EDGE_M = 16, 10.0  # about how far a roof's error moves a shadow
_POINTS_AT_ONCE = 2000  # bounds the memory of their paths
_UNKNOWN_BEARINGS_DEG = np.arange(0, 360, 45)


def with_allowance(city: City, antenna: str) -> Traced:
    """Each link is either in sight or hidden; its mean and its deviation are those of both cases.

    Args:
        antenna: one of `ANTENNAS`. Where the city has no bearings, it may face any way.
    """
    orus, pattern = city.orus, ANTENNAS[antenna]
    is_turned = city.bearing_deg is not None or antenna == "isotropic"
    traced_db, clear_db = [], []
    loss_db = free_space_db(orus.geometry(city.position_m).distance_m, city.carrier_ghz)
    for turn_deg in [0] if is_turned else _UNKNOWN_BEARINGS_DEG:
        turned = replace(orus, bearing_deg=orus.bearing_deg + turn_deg)
        parts = np.split(city.position_m, range(_POINTS_AT_ONCE, len(loss_db), _POINTS_AT_ONCE))
        gain_db = np.concatenate([city.links(own, turned, pattern, 1).gain_db for own in parts])
        traced_db.append(gain_db + loss_db)
        clear_db.append(pattern(*turned.direction_deg(city.position_m)))
    excess_db, in_sight = np.mean(traced_db, axis=0), np.isfinite(city.gain_db[..., 0])

    share = _share_nearby(city, in_sight) if city.los_share is None else city.los_share
    share = _UNMAPPED + (1 - 2 * _UNMAPPED) * share
    antenna_db = np.mean(clear_db, axis=0)
    seen_db = np.where(in_sight, excess_db, np.maximum(antenna_db, excess_db))
    believed_db = _BELIEVED * excess_db + (1 - _BELIEVED) * (antenna_db + _USUAL_HIDDEN_DB)
    hidden_db = np.where(in_sight, excess_db - _JUST_HIDDEN_DB, believed_db)
    variance = share * _IN_SIGHT_DB**2 + (1 - share) * _HIDDEN_DB**2 + np.var(traced_db, axis=0)
    variance += share * (1 - share) * (seen_db - hidden_db) ** 2
    mean_db = hidden_db + share * (seen_db - hidden_db)
    mean_db, std_db = np.array([mean_db, np.sqrt(variance)], np.float32)
    return Traced(orus, city.position_m, mean_db, std_db, antenna, city.frame, city.buildings)


def _share_nearby(city: City, in_sight: np.ndarray) -> FloatArray:
    """For a file with no buildings: a shadow's edge may lie a little to either side."""
    count = min(_EDGE_POINTS, len(in_sight))
    gap_m, point = cKDTree(city.position_m).query(city.position_m, np.arange(count) + 1)
    weight = np.exp(-((gap_m / _EDGE_M) ** 2))
    total = sum(weight[:, n, None] * in_sight[point[:, n]] for n in range(count))
    return np.asarray(total / weight.sum(axis=1, keepdims=True))
