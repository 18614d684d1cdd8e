"""From a traced city to what a map may believe of it.

A tracer is nearly exact for a clear line of sight, and rough for all else. Its worst errors come
from the buildings: one that is a storey higher than its file says hides a link altogether.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from aerocell.ckm.traced import Traced
from aerocell.geo.relief import Sight, sight
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus
from aerocell.radio.antenna import antenna_db, as_sectors
from aerocell.radio.pathloss import free_space_db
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


def with_allowance(city: City, antenna: str | None = None) -> Traced:
    """What a map takes of a city.

    Args:
        antenna: `isotropic` or `sector`; by default the site list's. Where the city has no
            bearings, a sector antenna may face any way.
    """
    plain = replace(city.orus, tilt_deg=None)
    orus = {"isotropic": plain, "sector": as_sectors(city.orus), None: city.orus}[antenna]
    direct = sight(city.terrain, plain, city.position_m, city.carrier_ghz)
    plain_db = gains_db = _believed(city, [plain], direct)
    if orus.tilt_deg is not None:
        turns_deg = [0] if city.bearing_deg is not None else _UNKNOWN_BEARINGS_DEG
        turned = [replace(orus, bearing_deg=orus.bearing_deg + turn) for turn in turns_deg]
        gains_db = _believed(city, turned, direct)
    strongest, is_heard = (
        city.gain_db.argmax(axis=2)[..., None],
        np.isfinite(city.gain_db).any(axis=2),
    )
    angles_deg = (
        np.where(is_heard, np.take_along_axis(traced_deg, strongest, axis=2)[..., 0], direct_deg)
        for traced_deg, direct_deg in zip(
            (city.azimuth_deg, city.elevation_deg), direct[:2], strict=True
        )
    )
    return Traced(
        orus,
        city.position_m,
        gains_db[0],
        gains_db[1],
        city.frame,
        city.buildings,
        city.terrain,
        np.array([*plain_db, *angles_deg], np.float32),
    )


def _believed(city: City, ways: list[Orus], direct: Sight) -> FloatArray:
    """Each link is either in sight or hidden, and its antenna points in one of some ways. Returns
    the mean and the deviation over all those cases, [2, point, oru]."""
    loss_db = free_space_db(city.orus.geometry(city.position_m).distance_m, city.carrier_ghz)
    parts = np.split(city.position_m, range(_POINTS_AT_ONCE, len(loss_db), _POINTS_AT_ONCE))
    traced_db = [
        np.concatenate([city.links(own, orus, 1).gain_db for own in parts]) + loss_db
        for orus in ways
    ]
    clear_db = np.mean([antenna_db(orus, *direct[:2]) for orus in ways], axis=0)
    excess_db, in_sight = np.mean(traced_db, axis=0), np.isfinite(city.gain_db[..., 0])

    share = _share_nearby(city, in_sight) if city.los_share is None else city.los_share
    share = _UNMAPPED + (1 - 2 * _UNMAPPED) * share
    seen_db = np.where(in_sight, excess_db, np.maximum(clear_db, excess_db))
    believed_db = _BELIEVED * excess_db + (1 - _BELIEVED) * (clear_db + _USUAL_HIDDEN_DB)
    hidden_db = np.where(in_sight, excess_db - _JUST_HIDDEN_DB, believed_db)
    variance = share * _IN_SIGHT_DB**2 + (1 - share) * _HIDDEN_DB**2 + np.var(traced_db, axis=0)
    variance += share * (1 - share) * (seen_db - hidden_db) ** 2
    mean_db = hidden_db + share * (seen_db - hidden_db)
    return np.array([mean_db, np.sqrt(variance)], np.float32)


def _share_nearby(city: City, in_sight: np.ndarray) -> FloatArray:
    """For a file with no buildings: a shadow's edge may lie a little to either side."""
    count = min(_EDGE_POINTS, len(in_sight))
    gap_m, point = cKDTree(city.position_m).query(city.position_m, np.arange(count) + 1)
    weight = np.exp(-((gap_m / _EDGE_M) ** 2))
    total = sum(weight[:, n, None] * in_sight[point[:, n]] for n in range(count))
    return np.asarray(total / weight.sum(axis=1, keepdims=True))
