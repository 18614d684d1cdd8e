"""Step 3: predict each UAV's SINR for when the control counts, and how far it may fall short."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray, from_db
from aerocell.radio import Coupling
from aerocell.radio.approx.evaluation import Evaluation, is_local
from aerocell.rrm.joint.model import Model
from aerocell.rrm.joint.state import BiasFilter
from aerocell.rrm.problem import fidelity_of

_SAMPLING_ERROR_DB = 0.1  # of the kernel, with the samples of a cold start's last round
_EQUIVALENT_ERROR_DB = 0.2  # its deviation, which is not promised before a measurement
_LEAST_EXPOSURE_DB = 0.5  # other UAVs' errors, and the rounding of powers, expose everyone
_RISK_OF_ERROR = 0.6  # the scale of a logistic tail, for each dB of its deviation
_RISK_OF_UNREST = 0.5  # against a dB of exposure, as they predict the lowest 2% over a city
_FLEETING = 1.0  # dB of luck that are not counted on, for each dB of unrest
_DEVIATIONS = 3.0  # a normal error exceeds so many about once in a thousand
_FULL_MARGIN_DB = 1.0  # wider margins would shed more UAVs than they save
_LIFELINE_RISKS = 3.0  # on top of that


class Expectation(NamedTuple):
    """What the chosen links will give. Arrays are [uav].

    Attributes:
        coupling: the expected SINR as a function of the powers.
        risk_db: the scale of the SINR's shortfalls. With each such step, one gets e times rarer.
        margin: by which a UAV must be expected over its floor for that to count as held.
        floor_sinr: its floor with that margin.
        lifeline_sinr: its lifeline with a wider one.
    """

    coupling: Coupling
    risk_db: FloatArray
    margin: FloatArray
    floor_sinr: FloatArray
    lifeline_sinr: FloatArray


def predict(
    model: Model,
    evaluation: Evaluation,
    bias: BiasFilter,
    by_risk: bool = True,
    caution_db: FloatArray | float = 0.0,
) -> Expectation:
    """The model's evaluation of some links, corrected by what has been learnt, less any caution."""
    problem, doubts = model.problem, model.doubts(evaluation)
    # Luck that a UAV has had while its measurements were jumping does not last.
    unrest_db = by_risk * np.sqrt(np.maximum(bias.unrest_db2, 0))
    luck_db = np.clip(bias.bias_db - np.median(bias.bias_db), 0, _FLEETING * unrest_db)
    if not is_local(problem.combining) and not fidelity_of(problem).corrected:
        luck_db = luck_db + _EQUIVALENT_ERROR_DB * ~bias.is_measured
    coupling = model.coupling(
        evaluation, doubts.lifted * from_db(luck_db + caution_db - bias.bias_db)
    )
    # The map and the unrest tell who is at more risk than who, the fleet's error how much.
    own_db = np.hypot(by_risk * doubts.exposure_db, _RISK_OF_UNREST * unrest_db)
    exposure_db = np.hypot(_LEAST_EXPOSURE_DB, own_db)
    risk_db = _RISK_OF_ERROR * bias.prediction_error_db * exposure_db / np.median(exposure_db)
    error_db, measured = np.hypot(doubts.error_db, _SAMPLING_ERROR_DB), bias.is_measured
    blind_db = np.minimum(_DEVIATIONS * error_db, _FULL_MARGIN_DB + error_db)
    floor_db = np.where(measured, np.minimum(_DEVIATIONS * risk_db, _FULL_MARGIN_DB), blind_db)
    lifeline_db = floor_db + measured * _LIFELINE_RISKS * risk_db
    margin = from_db(floor_db)
    floor_sinr = problem.floor_sinr * margin
    lifeline_sinr = np.minimum(problem.lifeline_sinr * from_db(lifeline_db), floor_sinr)
    return Expectation(coupling, risk_db, margin, floor_sinr, lifeline_sinr)
