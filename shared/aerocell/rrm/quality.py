"""The figures that sum up what a fleet gets."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray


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
