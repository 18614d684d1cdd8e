"""The ways in which real radios fall short of the model. The apps are told of none of them."""

from collections.abc import Container
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray

Flaw: TypeAlias = Literal[
    "sector_antennas",
    "position_error",
    "late_control",
    "coarse_power",
    "outside_interference",
    "hardware",
]
FLAWS: tuple[Flaw, ...] = get_args(Flaw)

MOST_NOISE_RISE_DB = 20.0
INTERFERENCE_NOISE_DB = 1.0
"""The error with which an O-RU measures its noise rise."""

_POSITION_ERROR_M, _POSITION_MEMORY = 2.0, 0.995  # plain GNSS, wandering over 20 s
_STEP_DOWN_DB, _STEP_UP_DB = 3, 8  # a few TPC commands a period, which step farther up than down
_LEAST_POWER_DBM, _POWER_ERROR_DB = -40, 1.0  # the least of TS 38.101-1; a calibrated amplifier
_NOISE_RISE_RENEWAL = 0.1  # a burst lasts a second on average


class Hardware(NamedTuple):
    """What limits a high SINR.

    Attributes:
        known_share: of a line of sight's power: exp(-s^2), for a phase that is known to s radians.
        leakage: the share of a UAV's power that falls into each other sub-band, as white noise.
        distortion: the transmitter's own, which adds to 1 / SINR.
    """

    known_share: float = 1.0
    leakage: float = 0.0
    distortion: float = 0.0


IDEAL = Hardware()
REAL = Hardware(float(np.exp(-(np.radians(10) ** 2))), 10**-3.0, 10**-2.5)  # of the size of radios'


def hardware_of(flaws: Container[Flaw]) -> Hardware:
    return REAL if "hardware" in flaws else IDEAL


def position_error_m(
    last_m: FloatArray, joined: BoolArray, periods: int, rng: np.random.Generator
) -> FloatArray:
    """Reported less true positions, [uav, 3], some periods after `last_m`. They wander slowly."""
    fresh_m = rng.normal(0, _POSITION_ERROR_M, last_m.shape)
    kept = np.where(joined, 0, _POSITION_MEMORY**periods)[:, None]
    return np.asarray(kept * last_m + np.sqrt(1 - kept**2) * fresh_m)


def power_error_db(last_db: FloatArray, joined: BoolArray, rng: np.random.Generator) -> FloatArray:
    """Sent less reported power, [uav]. A UAV keeps its error for as long as it flies."""
    return np.where(joined, rng.normal(0, _POWER_ERROR_DB, len(last_db)), last_db)


def stepped_power_dbm(
    asked_dbm: FloatArray, last_dbm: FloatArray, limit_dbm: FloatArray
) -> FloatArray:
    """How near a UAV comes in one period to the power that is asked, in whole dB, [uav]."""
    step_db = np.clip(np.rint(asked_dbm) - np.rint(last_dbm), -_STEP_DOWN_DB, _STEP_UP_DB)
    return np.asarray(np.clip(np.rint(last_dbm) + step_db, _LEAST_POWER_DBM, np.floor(limit_dbm)))


def noise_rise_db(last_db: FloatArray | None, orus: int, rng: np.random.Generator) -> FloatArray:
    """Outside interference, [oru], a period after `last_db`. It comes and goes in bursts."""
    fresh_db = rng.uniform(0, MOST_NOISE_RISE_DB, orus)
    if last_db is None:
        return fresh_db
    return np.where(rng.random(orus) < _NOISE_RISE_RENEWAL, fresh_db, last_db)
