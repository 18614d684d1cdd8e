"""SINR as a function of the powers."""

from typing import NamedTuple

from aerocell.radio.arrays import FloatArray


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
        return power_mw / (self.interference @ power_mw + self.noise)

    def worsened(self, penalty: FloatArray) -> "Coupling":
        """The same with each UAV's SINR divided by a penalty, [uav]."""
        return Coupling(self.interference * penalty[:, None], self.noise * penalty)
