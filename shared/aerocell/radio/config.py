"""The radio parameters that all links of a network share."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from aerocell.numerics.arrays import FloatArray

Environment: TypeAlias = Literal["uma", "umi", "rma"]

MAX_SUBBANDS = 16  # a carrier of 20 MHz then leaves each three resource blocks
MAX_ANTENNAS = 16  # the kernels are tested up to here
_THERMAL_NOISE_DBM_PER_HZ = -174.0  # kT at 290 K


@dataclass(frozen=True)
class Radio:
    """Array size, frame structure, carrier and propagation environment.

    A coherence block has `tau_c` symbols, of which `tau_p` are pilots. An O-RU serves at most
    `tau_p` UAVs in each sub-band. The uplink's share of the time counts for data rates alone.
    """

    antennas: int = 4
    tau_c: int = 200
    tau_p: int = 10
    carrier_ghz: float = 2.6
    bandwidth_mhz: float = 20.0
    noise_figure_db: float = 9.0
    environment: Environment = "uma"
    uplink_share: float = 1.0

    @property
    def noise_dbm(self) -> float:
        bandwidth_db_hz = 10 * float(np.log10(self.bandwidth_mhz * 1e6))
        return _THERMAL_NOISE_DBM_PER_HZ + bandwidth_db_hz + self.noise_figure_db

    @property
    def data_share(self) -> float:
        """The part of a coherence block that carries data."""
        return 1 - self.tau_p / self.tau_c

    def spectral_efficiency(self, sinr: ArrayLike, subbands: int = 1) -> FloatArray:
        """In bit/s for each hertz of the whole carrier, at a linear SINR in one of G sub-bands:
        (1 - tau_p / tau_c) log2(1 + sinr) / G."""
        return np.asarray(self.data_share / subbands * np.log2(np.add(1, sinr)))

    def required_sinr(self, se: ArrayLike, subbands: int = 1) -> FloatArray:
        """The linear SINR that gives an SE."""
        return np.asarray(np.exp2(np.divide(se, self.data_share / subbands)) - 1)
