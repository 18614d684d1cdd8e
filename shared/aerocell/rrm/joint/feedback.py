"""Corrects the model with measured SINR: one scalar Kalman filter a UAV, on its error in dB.

Each measurement is compared with what the decision in force promised. That promise already holds
the last change of power, which is why a measurement a period old causes no oscillation.

When the map is updated the model jumps and the truth does not, so the jump is taken off the error.
"""

import numpy as np

from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.radio.jit import compiled
from aerocell.rrm.problem import Belief, Memory, Observation

_SAMPLING_ERROR_DB = 0.1
_DRIFT_DB = 0.15  # how far SINR strays from the model in a period when the map is perfect
_DRIFT_OF_MAP_ERROR = 0.15  # and what each dB of map error adds
_LARGEST_MOVE_DB = 1.5
_LARGEST_BIAS_DB = 40.0
_SURPRISE = 3.0  # standard deviations


@compiled
def map_variance(
    serving: BoolArray, before: BoolArray, scores: FloatArray, std_db: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The variance in dB^2 that map errors give each UAV's SINR, [uav].

    Returns it for the serving links, and for the links that differ from `before`.
    """
    uavs, orus = serving.shape
    whole, changed = np.zeros(uavs), np.zeros(uavs)
    for k in range(uavs):
        total = 1e-30
        for l in range(orus):
            if serving[k, l] or before[k, l]:
                variance = (scores[l, k] * std_db[k, l]) ** 2
                total += serving[k, l] * scores[l, k]
                whole[k] += serving[k, l] * variance
                changed[k] += (serving[k, l] != before[k, l]) * variance
        whole[k] /= total**2
        changed[k] = min(changed[k] / total**2, whole[k])
    return whole, changed


def unmeasured(map_db2: FloatArray) -> Belief:
    """The belief about UAVs of which only the map speaks."""
    return Belief(np.zeros(len(map_db2)), map_db2 + _SAMPLING_ERROR_DB**2)


def update(observed: Observation, model_db: FloatArray, map_db2: FloatArray) -> Belief:
    """The belief for the coming period.

    Args:
        model_db: the SINR that today's CSI predicts for the control in force, [uav].
        map_db2: the variance that map errors give it, [uav].
    """
    memory = observed.memory or Memory.blank(len(model_db), 0)
    blind, last = unmeasured(map_db2), memory.belief
    known = np.isfinite(memory.sinr_db)
    promised_db = np.where(known, memory.sinr_db, model_db)
    variance = np.where(known, last.variance_db2, blind.variance_db2)
    # Small moves of the model are the UAV flying through the map, and are real.
    move_db = model_db - (promised_db - last.bias_db)
    real = known & (np.abs(move_db) < _LARGEST_MOVE_DB) & (not observed.csi_is_new)
    bias_db = promised_db + real * move_db - model_db

    measured = np.isfinite(observed.sinr_db) & (observed.power_mw > 0)
    innovation = np.where(measured, observed.sinr_db - promised_db, 0.0)
    noise = max(observed.noise_db, _SAMPLING_ERROR_DB) ** 2
    # A link that loses its line of sight is a step, not noise: follow it at once.
    variance = np.maximum(variance, innovation**2 - _SURPRISE**2 * (variance + noise))
    gain = variance / (variance + noise)
    bias_db = np.clip(bias_db + gain * innovation, -_LARGEST_BIAS_DB, _LARGEST_BIAS_DB)
    variance = (1 - gain) * variance + _DRIFT_DB**2 + _DRIFT_OF_MAP_ERROR**2 * map_db2
    return Belief(*np.where(measured, (bias_db, variance), blind))
