"""What terrain does to a link: it tilts it, and its hills cast shadows.

The shadow is the Bullington part of the diffraction loss in ITU-R P.1812, clause 4.3.1.
"""

import math
from typing import NamedTuple

import numpy as np

from aerocell.geo.terrain import Terrain, is_on
from aerocell.numerics.arrays import FloatArray, lg
from aerocell.numerics.jit import compiled
from aerocell.radio import Orus
from aerocell.radio.geometry import link_geometry

_EARTH_M = 4 / 3 * 6.371e6  # in which rays are straight, in a standard atmosphere
_LOWEST_M = 1.5  # as in the 3GPP model
_SAMPLES_A_CELL, _MOST_SAMPLES = 2, 2000  # of a profile: no crest lies between two
_BEHIND_A_MOUNTAIN_DB = 50.0  # for a link over ground that no file has


@compiled
def bullington_db(
    distance_m: FloatArray,
    ground_m: FloatArray,
    start_m: float,
    end_m: float,
    carrier_ghz: float,
    earth_m: float,
) -> float:
    """Over a profile, [point], between antennas at the altitudes `start_m` and `end_m`."""
    d, wavelength_m = distance_m[-1], 0.2998 / carrier_ghz
    from_start = from_end = v = -1e30  # the slopes to each horizon; the worst knife edge
    for i in range(1, len(distance_m) - 1):
        a, b = distance_m[i], d - distance_m[i]
        top_m = ground_m[i] + a * b / (2 * earth_m)
        from_start = max(from_start, (top_m - start_m) / a)
        from_end = max(from_end, (top_m - end_m) / b)
        over_m = top_m - (start_m * b + end_m * a) / d
        v = max(v, over_m * math.sqrt(2 * d / (wavelength_m * a * b)))
    if v > 1e-6:  # out of sight: one edge stands where the two horizons cross
        a = (end_m - start_m + from_end * d) / (from_start + from_end)
        over_m = start_m + from_start * a - (start_m * (d - a) + end_m * a) / d
        v = over_m * math.sqrt(2 * d / (wavelength_m * a * (d - a)))
    if v <= -0.78:
        return 0.0
    edge_db = 6.9 + 20 * math.log10(math.sqrt((v - 0.1) ** 2 + 1) + v - 0.1)
    return float(edge_db + (1 - math.exp(-edge_db / 6)) * (10 + 0.02 * d / 1000))


@compiled
def _shadows_db(
    grid_m: FloatArray, sites: FloatArray, uavs: FloatArray, flat_m: FloatArray, carrier_ghz: float
) -> FloatArray:
    """Beyond the loss over flat ground, which the 3GPP model holds already, [uav, oru].

    Args:
        sites: with `uavs`, each a row, a column, the ground there and a height, [n, 4].
    """
    out, (rows, columns) = np.zeros(flat_m.shape), grid_m.shape
    distance_m, ground_m = np.empty(_MOST_SAMPLES), np.empty(_MOST_SAMPLES)
    for k in range(len(uavs)):
        for l in range(len(sites)):
            down, right = uavs[k, 0] - sites[l, 0], uavs[k, 1] - sites[l, 1]
            n = min(int(_SAMPLES_A_CELL * math.hypot(down, right)) + 2, _MOST_SAMPLES)
            for i in range(n):
                share = i / (n - 1)
                y = min(max(sites[l, 0] + share * down, 0.0), rows - 1.000001)
                x = min(max(sites[l, 1] + share * right, 0.0), columns - 1.000001)
                r, c = int(y), int(x)
                upper = grid_m[r, c] + (x - c) * (grid_m[r, c + 1] - grid_m[r, c])
                lower = grid_m[r + 1, c] + (x - c) * (grid_m[r + 1, c + 1] - grid_m[r + 1, c])
                distance_m[i], ground_m[i] = share * flat_m[k, l], upper + (y - r) * (lower - upper)
            mast_m, height_m = sites[l, 3], uavs[k, 3]
            start_m, end_m = sites[l, 2] + mast_m, uavs[k, 2] + height_m
            loss_db = bullington_db(
                distance_m[:n], ground_m[:n], start_m, end_m, carrier_ghz, _EARTH_M
            )
            if loss_db > 0:
                ground_m[:n] = 0.0
                loss_db -= bullington_db(
                    distance_m[:n], ground_m[:n], mast_m, height_m, carrier_ghz, _EARTH_M
                )
            out[k, l] = max(loss_db, 0.0)
    return out


class Sight(NamedTuple):
    """Links over the ground, each [uav, oru].

    Attributes:
        azimuth_deg: from the O-RU to the UAV, clockwise from north.
        loss_db: beyond that between the same heights over flat ground.
    """

    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    loss_db: FloatArray


def sight(
    terrain: Terrain, orus: Orus, position_m: FloatArray, carrier_ghz: float, at_worst: bool = False
) -> Sight:
    """Of UAVs at heights above the ground, [uav, 3].

    Args:
        at_worst: voids are as high as they may be, and a site in one is hidden.
    """
    level = link_geometry(orus.position_m, position_m[:, None])
    if not terrain:
        return Sight(*level.direction_deg, np.zeros(level.flat_m.shape))
    true = link_geometry(terrain.lifted(orus.position_m), terrain.lifted(position_m)[:, None])
    sites, uavs = (
        np.column_stack([terrain.node_under(m).T, terrain.under(m), m[:, 2].clip(_LOWEST_M)])
        for m in (orus.position_m, position_m)
    )
    flat_m = np.maximum(level.flat_m, 1.0, dtype=np.float64)
    loss_db = _shadows_db(terrain.filled[at_worst], sites, uavs, flat_m, float(carrier_ghz))
    loss_db += 20 * lg(np.maximum(true.distance_m, 10) / np.maximum(level.distance_m, 10))
    if at_worst:
        is_known = terrain.knows(orus.position_m) & is_on(terrain.elevation_m, uavs.T[:2])[:, None]
        loss_db += _BEHIND_A_MOUNTAIN_DB * ~is_known
    return Sight(*true.direction_deg, loss_db)
