"""3GPP path loss: TR 36.777 annex B in the air, and TR 38.901 UMa near the ground.

In the formulas h is the UAV's height above ground, d the horizontal and r the 3D distance, all in
metres, and f the carrier in GHz.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray, lg
from aerocell.radio.config import Environment

_LOWEST_M, _HIGHEST_M = 1.5, 300.0  # the heights for which TR 36.777 holds
_NEAREST_M = 10.0  # TR 38.901 holds from this distance


class ModelRangeWarning(UserWarning):
    """A link lies outside the range of the 3GPP model, and was clamped to its edge."""


class PathLoss(NamedTuple):
    """The large-scale statistics of links, each with the shape of the inputs."""

    los_probability: FloatArray
    los_db: FloatArray
    nlos_db: FloatArray
    los_sigma_db: FloatArray
    nlos_sigma_db: FloatArray


def _los_probability(d: FloatArray, d1: FloatArray | float, p1: FloatArray | float) -> FloatArray:
    near = d1 / np.maximum(d, d1)
    return np.asarray(near + np.exp(-d / p1) * (1 - near))


def _free_space_at_one_metre_db(f: float) -> float:
    return float(20 * lg(40 * np.pi * f / 3))


def free_space_db(distance_m: FloatArray, carrier_ghz: float) -> FloatArray:
    """The loss between isotropic antennas with nothing near them."""
    return np.asarray(20 * lg(np.maximum(distance_m, 1)) + _free_space_at_one_metre_db(carrier_ghz))


def _uma(h: FloatArray, d: FloatArray, lg_r: FloatArray, f: float) -> PathLoss:
    lg_h = lg(h)
    probability = _los_probability(d, np.maximum(460 * lg_h - 700, 18), 4300 * lg_h - 3800)
    return PathLoss(
        np.maximum(probability, h > 100),
        28 + 22 * lg_r + 20 * math.log10(f),
        -17.5 + (46 - 7 * lg_h) * lg_r + _free_space_at_one_metre_db(f),
        4.64 * np.exp(-0.0066 * h),
        np.full_like(h, 6.0),
    )


def _umi(h: FloatArray, d: FloatArray, lg_r: FloatArray, f: float) -> PathLoss:
    lg_h, free_space = lg(h), 20 * lg_r + _free_space_at_one_metre_db(f)
    los = np.maximum(free_space, 30.9 + (22.25 - 0.5 * lg_h) * lg_r + 20 * math.log10(f))
    return PathLoss(
        _los_probability(d, np.maximum(294.05 * lg_h - 432.94, 18), 233.98 * lg_h - 0.95),
        los,
        np.maximum(los, 32.4 + (43.2 - 7.6 * lg_h) * lg_r + 20 * math.log10(f)),
        np.maximum(5 * np.exp(-0.01 * h), 2),
        np.full_like(h, 8.0),
    )


def _rma(h: FloatArray, d: FloatArray, lg_r: FloatArray, f: float) -> PathLoss:
    lg_h = lg(h)
    d1, p1 = np.maximum(1350.8 * lg_h - 1602, 18), np.maximum(15021 * lg_h - 16053, 1000)
    los = np.maximum(23.9 - 1.8 * lg_h, 20) * lg_r + _free_space_at_one_metre_db(f)
    return PathLoss(
        np.maximum(_los_probability(d, d1, p1), h > 40),
        los,
        np.maximum(los, -12 + (35 - 5.3 * lg_h) * lg_r + _free_space_at_one_metre_db(f)),
        4.2 * np.exp(-0.0046 * h),
        np.full_like(h, 6.0),
    )


def _uma_ground(h: FloatArray, h_oru: FloatArray, d: FloatArray, f: float) -> PathLoss:
    """TR 38.901, tables 7.4.1-1 and 7.4.2-1, as are the next two."""
    d = np.maximum(d, _NEAREST_M)
    lg_r = lg(np.hypot(d, h_oru - h))
    lift = 1.25 * (np.maximum(h - 13, 0) / 10) ** 1.5 * (d / 100) ** 3 * np.exp(-d / 150)
    breakpoint_m = 4 * (np.maximum(h_oru, _LOWEST_M) - 1) * (h - 1) * f / 0.3
    beyond = 40 * lg_r - 9 * lg(breakpoint_m**2 + (h_oru - h) ** 2)
    los = 28 + np.where(d <= breakpoint_m, 22 * lg_r, beyond) + 20 * math.log10(f)
    return PathLoss(
        np.minimum(_los_probability(d, 18, 63) * (1 + lift), 1),
        los,
        np.maximum(los, 13.54 + 39.08 * lg_r + 20 * math.log10(f) - 0.6 * (h - 1.5)),
        np.full_like(h, 4.0),
        np.full_like(h, 6.0),
    )


def _umi_ground(h: FloatArray, h_oru: FloatArray, d: FloatArray, f: float) -> PathLoss:
    d = np.maximum(d, _NEAREST_M)
    lg_r = lg(np.hypot(d, h_oru - h))
    breakpoint_m = 4 * (np.maximum(h_oru, _LOWEST_M) - 1) * (h - 1) * f / 0.3
    beyond = 40 * lg_r - 9.5 * lg(breakpoint_m**2 + (h_oru - h) ** 2)
    los = 32.4 + np.where(d <= breakpoint_m, 21 * lg_r, beyond) + 20 * math.log10(f)
    return PathLoss(
        _los_probability(d, 18, 36),
        los,
        np.maximum(los, 22.4 + 35.3 * lg_r + 21.3 * lg(f) - 0.3 * (h - 1.5)),
        np.full_like(h, 4.0),
        np.full_like(h, 7.82),
    )


def _rma_ground(h: FloatArray, h_oru: FloatArray, d: FloatArray, f: float) -> PathLoss:
    """With the standard's buildings of 5 m and streets of 20 m."""
    d, mast, roofs, street = np.maximum(d, _NEAREST_M), np.clip(h_oru, 10, 150), 5.0, 20.0
    r, breakpoint_m = np.hypot(d, h_oru - h), 2 * np.pi * mast * h * f / 0.3
    near = np.where(d <= breakpoint_m, r, breakpoint_m)
    los = _free_space_at_one_metre_db(f) + (20 + 0.03 * roofs**1.72) * lg(near)
    los += 0.002 * lg(roofs) * near - 0.044 * roofs**1.72 + 40 * lg(r / near)
    nlos = (
        161.04 - 7.1 * lg(street) + 7.5 * lg(roofs) - (24.37 - 3.7 * (roofs / mast) ** 2) * lg(mast)
    )
    nlos = nlos + (43.42 - 3.1 * lg(mast)) * (lg(r) - 3) + 20 * math.log10(f)
    return PathLoss(
        np.exp(-(d - _NEAREST_M) / 1000),
        los,
        np.maximum(los, nlos - 3.2 * lg(11.75 * h) ** 2 + 4.97),
        np.where(d <= breakpoint_m, 4.0, 6.0),
        np.full_like(h, 8.0),
    )


class _AerialModel(NamedTuple):
    formulas: Callable[[FloatArray, FloatArray, FloatArray, float], PathLoss]
    on_ground: Callable[[FloatArray, FloatArray, FloatArray, float], PathLoss]
    lowest_m: float
    farthest_m: float


_AERIAL: dict[Environment, _AerialModel] = {
    "uma": _AerialModel(_uma, _uma_ground, 22.5, 4_000),
    "umi": _AerialModel(_umi, _umi_ground, 22.5, 4_000),
    "rma": _AerialModel(_rma, _rma_ground, 10.0, 10_000),
}


def path_loss(
    uav_height_m: FloatArray,
    oru_height_m: FloatArray,
    horizontal_m: FloatArray,
    carrier_ghz: float,
    environment: Environment = "uma",
) -> PathLoss:
    """LoS probability, path loss and shadowing spread of links. The arrays broadcast.

    Heights and distances outside the model's range are clamped to its edge. Flying too high or too
    far raises a `ModelRangeWarning`, which Python shows once; standing on the ground or next to an
    antenna is ordinary, and does not.
    """
    model = _AERIAL[environment]
    if np.any(uav_height_m > _HIGHEST_M) or np.any(horizontal_m > model.farthest_m):
        warnings.warn(
            f"the 3GPP model holds up to {_HIGHEST_M:.0f} m of height and "
            f"{model.farthest_m / 1000:.0f} km of distance; links beyond are clamped to that edge",
            ModelRangeWarning,
            stacklevel=1,
        )
    h = np.clip(uav_height_m, _LOWEST_M, _HIGHEST_M)
    d = np.minimum(horizontal_m, model.farthest_m)
    lg_r = 0.5 * lg(np.maximum(d**2 + (h - oru_height_m) ** 2, _NEAREST_M**2))
    loss = model.formulas(np.maximum(h, model.lowest_m), d, lg_r, carrier_ghz)
    grounded = h <= model.lowest_m
    if grounded.any():
        ground = model.on_ground(h, oru_height_m, d, carrier_ghz)
        loss = PathLoss(*(np.where(grounded, g, a) for g, a in zip(ground, loss, strict=True)))
    return PathLoss(*np.broadcast_arrays(*loss))
