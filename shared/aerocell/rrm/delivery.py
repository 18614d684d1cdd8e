"""What a decision really delivers, and the figures that sum it up."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Channel, Fading, Radio, Uplink
from aerocell.rrm.problem import Decision


def delivered_sinr(
    decision: Decision, truth: Channel, radio: Radio, pilot_mw: FloatArray, fading: Fading
) -> FloatArray:
    """Linear SINR, [uav], on the true channel with every interferer sampled.

    Args:
        fading: samples that the scheme has not seen.
    """
    uplink = Uplink(truth, fading, decision.pilot, radio.tau_p * pilot_mw)
    return uplink.sinr(decision.power_mw, decision.serving, decision.combining)


class Quality(NamedTuple):
    """The paper's three figures of merit."""

    min_se: float
    success_rate: float
    jain: float

    @classmethod
    def of(cls, se: FloatArray, se_min: FloatArray) -> "Quality":
        """The least SE, the share of UAVs at or above their floor, and Jain's fairness index."""
        mean_square = float(np.mean(se**2))
        jain = float(np.mean(se)) ** 2 / mean_square if mean_square > 0 else 1.0
        return cls(float(se.min()), float(np.mean(se >= se_min)), min(jain, 1.0))
