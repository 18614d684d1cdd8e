"""The radio parameters that all links of a network share."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from aerocell.numerics.arrays import FloatArray

Environment: TypeAlias = Literal["uma", "umi", "rma"]

MAX_ANTENNAS = 16  # the kernels are tested up to here
_THERMAL_NOISE_DBM_PER_HZ = -174.0  # kT at 290 K


@dataclass(frozen=True)
class Radio:
    """Array size, frame structure, carrier and propagation environment.

    A coherence block has `tau_c` symbols, of which `tau_p` are pilots. An O-RU serves at most
    `tau_p` UAVs.
    """

    antennas: int = 4
    tau_c: int = 200
    tau_p: int = 10
    carrier_ghz: float = 2.6
    bandwidth_mhz: float = 20.0
    noise_figure_db: float = 9.0
    environment: Environment = "uma"

    @property
    def noise_dbm(self) -> float:
        bandwidth_db_hz = 10 * float(np.log10(self.bandwidth_mhz * 1e6))
        return _THERMAL_NOISE_DBM_PER_HZ + bandwidth_db_hz + self.noise_figure_db

    @property
    def data_share(self) -> float:
        """The part of a coherence block that carries data."""
        return 1 - self.tau_p / self.tau_c

    def spectral_efficiency(self, sinr: ArrayLike) -> FloatArray:
        """Uplink SE in bit/s/Hz at a linear SINR: (1 - tau_p / tau_c) log2(1 + sinr)."""
        return np.asarray(self.data_share * np.log2(np.add(1, sinr)))

    def required_sinr(self, se: ArrayLike) -> FloatArray:
        """The linear SINR that gives an SE."""
        return np.asarray(np.exp2(np.divide(se, self.data_share)) - 1)
