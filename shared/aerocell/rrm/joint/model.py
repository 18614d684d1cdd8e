"""The SINR that uncertain CSI stands for, and how far the truth may be from it.

Learning and prediction both use this model, so what one learns of its error holds for the other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aerocell.radio import Coupling
from aerocell.radio.arrays import NEPER_PER_DB, BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.radio.jit import compiled
from aerocell.radio.sinr import COMBINERS, Combining
from aerocell.rrm.problem import FINE, Effort, Problem

_MOST_STD_DB = 15.0
_UNSEEN_STD_DB = 2.0  # a link can fade in ways that no map shows
_SCATTER_OF_DOUBT = 0.15  # scattered over direct power, for each dB of deviation


class Estimate(NamedTuple):
    """The model's view of one association. Arrays are [uav] unless said.

    Attributes:
        scores: the SINR of each link alone, [uav, oru]; 0 where it was not computed.
        error_db: the standard deviation that the CSI's errors give the SINR.
        exposure_db: what the SINR loses when its links fade by their deviations. It is large for
            a UAV that hangs on one uncertain link, and small for one that has many.
    """

    coupling: Coupling
    scores: FloatArray
    error_db: FloatArray
    exposure_db: FloatArray


def cautious(problem: Problem, interference: FloatArray | None) -> Problem:
    """The problem with the channel to plan on.

    A gain that is uncertain in dB has a mean in mW above its estimate, and that mean is what
    interferes. Its line of sight is in doubt too, so no combiner can count on nulling it.

    Args:
        interference: each O-RU's noise rise, linear, [oru].
    """
    csi = problem.csi
    if csi.std_db.any():
        std_db = np.minimum(csi.std_db, _MOST_STD_DB, dtype=np.float32)
        csi = replace(
            csi,
            std_db=std_db,
            gain_db=csi.gain_db + to_db(np.cosh(NEPER_PER_DB * std_db)),
            k_factor=csi.k_factor / (1 + _SCATTER_OF_DOUBT * std_db * csi.k_factor),
        )
    if interference is not None:
        csi = replace(csi, gain_db=csi.gain_db - to_db(interference))
    return problem if csi is problem.csi else replace(problem, csi=csi)


def estimate(
    problem: Problem,
    serving: BoolArray,
    power_mw: FloatArray,
    pilot: IntArray,
    combining: Combining,
    effort: Effort,
    bias_db: FloatArray,
    score_all: bool = False,
) -> Estimate:
    """One pass of the kernel over a `cautious` problem.

    Args:
        bias_db: is added to each UAV's SINR, [uav].
        score_all: whether to score the links outside `serving` too.
    """
    scores, coupling = COMBINERS[combining].predict(
        problem.uplink(pilot, effort), power_mw, serving, score_all and effort != FINE
    )
    lift, error_db, exposure_db = _doubts(serving, scores, problem.csi.std_db)
    # A UAV's own signal is not lifted: it must hold in the bad half of the cases too.
    return Estimate(coupling.worsened(lift * from_db(-bias_db)), scores.T, error_db, exposure_db)


@compiled
def _doubts(
    serving: BoolArray, scores: FloatArray, std_db: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """By how much `cautious` has lifted each UAV's SINR, its error, and its exposure."""
    uavs, orus = serving.shape
    lift, error_db, exposure_db = np.ones(uavs), np.zeros(uavs), np.zeros(uavs)
    for k in range(uavs):
        lifted = total = error = loss = 0.0
        for l in range(orus):
            if serving[k, l]:
                std = NEPER_PER_DB * std_db[k, l]
                score = scores[l, k] / np.cosh(std)
                lifted, total = lifted + scores[l, k], total + score
                error += (score * std) ** 2
                loss += (score * (1 - np.exp(-np.hypot(std, NEPER_PER_DB * _UNSEEN_STD_DB)))) ** 2
        if total > 0:
            lift[k], error_db[k] = lifted / total, np.sqrt(error) / total / NEPER_PER_DB
            exposure_db[k] = -np.log(1 - min(np.sqrt(loss) / total, 0.95)) / NEPER_PER_DB
    return lift, error_db, exposure_db
