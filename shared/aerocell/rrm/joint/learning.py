"""Step 1: learn the model's error from the measured SINR, with one Kalman filter a UAV.

A measurement is compared with the model of the very links, powers and pilots that the node reports
with it, at the place where the UAV then was. So it does not matter which control was in force, how
late that came, or whether it was lost, refused or applied in part.
"""

from dataclasses import replace

import numpy as np

from aerocell.radio.arrays import FloatArray
from aerocell.rrm.joint.model import Model
from aerocell.rrm.joint.state import State
from aerocell.rrm.problem import Observation

_LEAST_NOISE_DB = 0.1  # the model's own sampling error
_DRIFT_DB = 0.1  # how far the bias moves in a period on a perfect map
_DRIFT_OF_ERROR = 0.3  # and what each dB of the map's error adds
_FLICKER_OF_ERROR = 0.5  # the part of that error which is gone by the next period
_TRUSTED_DB = (-3.0, 1.0)  # good news is believed more slowly than bad news
_STEP_DB = 4.0  # the least surprise that can be a step
_VOLATILITY_SAMPLES = 500
_LARGEST_BIAS_DB = 60.0
_INTERFERENCE_MEMORY = 0.98
_INTERFERENCE_PERSISTENCE = 0.7


def learn(then: Model, observed: Observation, state: State) -> State:
    """The state after one period's measurements, given the model of that period."""
    interference = observed.interference
    if interference is not None:
        mean = interference.mean() if state.mean_interference is None else state.mean_interference
        mean = interference + _INTERFERENCE_MEMORY * (mean - interference)
        state = replace(state, mean_interference=mean)
    measured = np.isfinite(observed.sinr_db) & (observed.power_mw > 0)
    if not measured.any():
        return replace(state, surprise_db=np.zeros(len(measured)))

    expected_db, error_db = then.expectation(observed)
    surprise_db = np.where(measured, observed.sinr_db - expected_db - state.bias_db, 0.0)

    first = np.isnan(state.bias_variance_db2)
    drift_db2 = _DRIFT_DB**2 + (_DRIFT_OF_ERROR * error_db) ** 2
    variance = np.where(first, 1 + error_db**2, state.bias_variance_db2 + drift_db2)
    noise_db = np.hypot(max(observed.noise_db, _LEAST_NOISE_DB), _FLICKER_OF_ERROR * error_db)
    gain = measured * variance / (variance + noise_db**2)
    bias_db = state.bias_db + _correction_db(surprise_db, state.surprise_db, gain)
    square_db2 = np.mean(np.minimum(surprise_db[measured] ** 2, _STEP_DB**2)) - observed.noise_db**2
    # The fewer UAVs there are, the more periods it takes to know how rough the air is.
    pace = measured.sum() / (measured.sum() + _VOLATILITY_SAMPLES)
    return replace(
        state,
        volatility_db2=state.volatility_db2 + pace * (square_db2 - state.volatility_db2),
        bias_db=np.clip(bias_db, -_LARGEST_BIAS_DB, _LARGEST_BIAS_DB),
        bias_variance_db2=np.where(first & ~measured, np.nan, (1 - gain) * variance),
        surprise_db=surprise_db,
    )


def _correction_db(surprise_db: FloatArray, last_db: FloatArray, gain: FloatArray) -> FloatArray:
    """One large surprise is most often a flicker, and counts only up to a bound. What two in a row
    agree on beyond that bound is a step, such as a lost line of sight, and is followed at once."""
    bounded_db = np.clip(surprise_db, *_TRUSTED_DB)
    agreed_db = np.clip(surprise_db, np.minimum(last_db, 0), np.maximum(last_db, 0))
    step_db = agreed_db - np.clip(agreed_db, -_STEP_DB, _STEP_DB)
    return np.asarray(gain * bounded_db + step_db)


def expected_interference(observed: Observation | None, state: State) -> FloatArray | None:
    """Each O-RU's noise rise when the control counts, linear, [oru]. Bursts come and go, so it lies
    between the last measurement and the mean."""
    now = observed.interference if observed else None
    if now is None or state.mean_interference is None:
        return now
    return np.asarray(
        state.mean_interference + _INTERFERENCE_PERSISTENCE * (now - state.mean_interference)
    )
