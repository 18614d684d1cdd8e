"""Step 1: learn the model's error from the measured SINR, with one Kalman filter a UAV.

A measurement is compared with the model of the very links, powers and pilots that the node reports
with it, at the place where the UAV then was. So it does not matter which control was in force, how
late that came, or whether it was lost, refused or applied in part.
"""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.radio.approx.evaluation import Evaluation
from aerocell.rrm.joint.model import Comparison, MeanGains, Model
from aerocell.rrm.joint.state import USUAL_RADIOS, BiasFilter
from aerocell.rrm.problem import Observation, subband_of

_LEAST_NOISE_DB = 0.1  # the model's own sampling error
_DRIFT_DB = 0.1  # how far the bias moves in a period on a perfect map
_DRIFT_OF_ERROR = 0.6  # and what each dB of the map's error adds
_FLICKER_OF_ERROR = 0.25  # the part of that error which is gone by the next period
_TRUSTED_DB = (-8.0, 1.0)  # good news is believed more slowly than bad news
_STEP_DB = 4.0  # the least innovation that can be a step
_ERROR_SAMPLES = 500  # so many measurements know the prediction error to within 5%
_UNREST_PACE = 0.3  # a UAV passes the edge of a shadow in some three periods
_LARGEST_BIAS_DB = 60.0  # more than any shadow; it keeps a dead link from winding the filter up
_LEAST_OUTSIDE = 0.1  # of a noise rise: the leakage in it is known no better
_INTERFERENCE_MEMORY = 0.98  # five seconds, which span several bursts
_MOST_USUAL_RISE = 1000.0  # so that the mean forgets a jammer within seconds
_INTERFERENCE_PERSISTENCE = 0.7  # of a burst, over the three periods from measuring to control


def compare(bias: BiasFilter, observed: Observation, then: Model, model: Evaluation) -> Comparison:
    """One period's measurements, beside what the model makes of that period."""
    lifted, error_db, _ = then.doubts(model)
    is_fresh = True if observed.overdue is None else ~observed.overdue
    measured = np.isfinite(observed.sinr_db) & (observed.power_mw > 0) & is_fresh
    sinr = np.maximum(model.sinr() / lifted, 1e-30)
    model_db, expected_db = (
        to_db(each / (1 + bias.hardware.distortion * each))
        for each in (sinr, sinr * from_db(bias.bias_db))
    )
    measured &= model.serving.any(axis=1)
    innovation_db = np.where(measured, observed.sinr_db - expected_db, 0.0)
    return Comparison(
        np.where(measured, observed.sinr_db, np.nan), model_db, innovation_db, error_db
    )


def learn(bias: BiasFilter, observed: Observation, seen: Comparison) -> BiasFilter:
    """The filter after those measurements."""
    reading_db, _, innovation_db, error_db = seen
    if not (measured := np.isfinite(reading_db)).any():
        return replace(bias, innovation_db=np.zeros(len(measured)))
    # No SINR can exceed what the transmitter's distortion allows.
    credible_db = reading_db - np.maximum(innovation_db - _STEP_DB, 0)
    best_db = credible_db[measured].max() - 3 * observed.noise_db
    hardware = bias.hardware._replace(
        distortion=min(bias.hardware.distortion, from_db(-best_db).item())
    )
    drift_db2 = _DRIFT_DB**2 + (_DRIFT_OF_ERROR * error_db) ** 2
    variance = np.where(bias.is_measured, bias.variance_db2 + drift_db2, 1 + error_db**2)
    noise_db = np.hypot(max(observed.noise_db, _LEAST_NOISE_DB), _FLICKER_OF_ERROR * error_db)
    gain = measured * variance / (variance + noise_db**2)
    bias_db = bias.bias_db + _correction_db(innovation_db, bias.innovation_db, gain)
    square_db2 = np.minimum(innovation_db**2, _STEP_DB**2) - observed.noise_db**2
    error_db2 = np.mean(square_db2[measured])
    pace = measured.sum() / (measured.sum() + _ERROR_SAMPLES)
    return replace(
        bias,
        hardware=hardware,
        is_measured=bias.is_measured | measured,
        bias_db=np.clip(bias_db, -_LARGEST_BIAS_DB, _LARGEST_BIAS_DB),
        variance_db2=(1 - gain) * variance,
        innovation_db=innovation_db,
        unrest_db2=bias.unrest_db2 + measured * _UNREST_PACE * (square_db2 - bias.unrest_db2),
        error_db2=bias.error_db2 + pace * (error_db2 - bias.error_db2),
    )


def _correction_db(innovation_db: FloatArray, last_db: FloatArray, gain: FloatArray) -> FloatArray:
    """One large innovation is most often a flicker, and counts only up to a bound. What two in a
    row agree on beyond that is a step, such as a lost line of sight, and is followed at once."""
    bounded_db = np.clip(innovation_db, *_TRUSTED_DB)
    agreed_db = np.clip(innovation_db, np.minimum(last_db, 0), np.maximum(last_db, 0))
    step_db = agreed_db - np.clip(agreed_db, -_STEP_DB, _STEP_DB)
    correction_db = gain * bounded_db + step_db
    return np.asarray(np.maximum(correction_db, np.minimum(innovation_db, 0)))


def without_leakage(
    bias: BiasFilter, observed: Observation, gains: MeanGains
) -> tuple[BiasFilter, FloatArray | None]:
    """The filter after a report of each O-RU's noise rise, and that rise from outside, [oru].

    The report includes the sub-bands' leakage, which can therefore be no larger.
    """
    reported, others = observed.interference, observed.subbands - 1
    if reported is None or not others or not bias.hardware.leakage:
        return bias, reported
    heard = others * gains.heard(observed.power_mw, subband_of(observed), observed.subbands).sum(0)
    most = min(float(np.median(reported / heard)), USUAL_RADIOS.leakage)
    leakage = most + _INTERFERENCE_PERSISTENCE * (bias.hardware.leakage - most)
    outside = np.maximum(reported - leakage * heard, np.maximum(_LEAST_OUTSIDE * reported, 1))
    return replace(bias, hardware=bias.hardware._replace(leakage=leakage)), outside


def follow_interference(
    bias: BiasFilter, now: FloatArray | None
) -> tuple[BiasFilter, FloatArray | None]:
    """The filter after a measurement of each O-RU's noise rise, and the rise to expect when the
    control counts, linear, [oru]. Bursts come and go, so that lies between this and the mean."""
    if now is None:
        return bias, None
    usual = np.minimum(now, _MOST_USUAL_RISE)
    mean = usual.mean() if bias.mean_interference is None else bias.mean_interference
    mean = usual + _INTERFERENCE_MEMORY * (mean - usual)
    return replace(bias, mean_interference=mean), mean + _INTERFERENCE_PERSISTENCE * (now - mean)
