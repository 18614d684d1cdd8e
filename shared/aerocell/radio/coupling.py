"""SINR as a function of the powers."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray
from aerocell.numerics.jit import compiled, inlined


class Coupling(NamedTuple):
    """SINR as a function of the powers, for fixed combiners and weights.

    SINR_k = p_k / (interference @ p + noise)_k. In the paper's terms these are B and c, each
    divided by a_k.

    Attributes:
        interference: [victim, interferer]. The diagonal is a UAV's own channel uncertainty.
        noise: in mW, [uav].
    """

    interference: FloatArray
    noise: FloatArray

    def sinr(self, power_mw: FloatArray) -> FloatArray:
        """Linear SINR, [uav]."""
        return power_mw / (self.interference @ self._alike(power_mw) + self.noise)

    def worsened(self, penalty: FloatArray) -> "Coupling":
        """The same with each UAV's SINR divided by a penalty, [uav]."""
        return Coupling(self.interference * self._alike(penalty)[:, None], self.noise * penalty)

    def _alike(self, vector: FloatArray) -> FloatArray:
        """In the matrix's precision, or NumPy would widen a copy of the matrix."""
        return np.asarray(vector, np.result_type(self.interference, np.float32))


@inlined
def weighted_sum(row: FloatArray, weight: FloatArray) -> float:
    """In the precision of the row."""
    total = row.dtype.type(0)
    for i in range(len(row)):
        total += row[i] * weight[i]
    return total  # type: ignore[return-value]


@inlined
def add_multiple(weight: float, row: FloatArray, total: FloatArray) -> None:
    """total += weight row, in the precision of the row."""
    own = row.dtype.type(weight)
    for i in range(len(total)):
        total[i] += own * row[i]


@compiled
def disturb(coupling: Coupling, power_mw: FloatArray, out: FloatArray) -> None:
    """out = B p + c, for compiled code."""
    power = np.empty(len(power_mw), coupling.interference.dtype)
    for i in range(len(power)):
        power[i] = power_mw[i]
    for k in range(len(out)):
        out[k] = weighted_sum(coupling.interference[k], power) + coupling.noise[k]
