"""The true channel: random shadowing, LoS state, K-factor and spread on top of the 3GPP model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from aerocell.numerics.arrays import FloatArray, from_db
from aerocell.radio.config import Radio
from aerocell.radio.csi import LOS_SIGMA_DB, NLOS_SIGMA_DB, TYPICAL_SPREAD_DEG, Csi
from aerocell.radio.geometry import Orus

_VARIATES = 4  # LoS state, shadowing, K-factor, spread
_WAVES = 512  # enough for the sum to be Gaussian, with no visible pattern


@dataclass(frozen=True)
class Propagation:
    """The distributions of the random parts of a link.

    Attributes:
        shadowing_db: standard deviation on LoS and on NLoS links; None takes 3GPP's, which depends
            on the height.
        k_factor_db: range of the uniform K-factor of LoS links. NLoS links are Rayleigh.
        spread_deg: least, mean and greatest angular spread.
        correlation_m: distance at which the correlation of a `ChannelField` falls to 1/e.
    """

    shadowing_db: tuple[float, float] | None = (LOS_SIGMA_DB, NLOS_SIGMA_DB)
    k_factor_db: tuple[float, float] = (0.0, 20.0)
    spread_deg: tuple[float, float, float] = (5.0, TYPICAL_SPREAD_DEG, 15.0)
    correlation_m: float = 50.0

    def draw(
        self, orus: Orus, uav_position_m: FloatArray, radio: Radio, rng: np.random.Generator
    ) -> Csi:
        """Independent links, for one drop of a Monte Carlo study."""
        normal = rng.standard_normal((_VARIATES, len(uav_position_m), len(orus)))
        return self.realise(orus, uav_position_m, radio, normal)

    def realise(
        self, orus: Orus, uav_position_m: FloatArray, radio: Radio, normal: FloatArray
    ) -> Csi:
        """The links that standard normal variates, [variate, uav, oru], stand for."""
        loss = orus.path_loss(uav_position_m, radio)
        los = ndtr(normal[0]) <= loss.los_probability
        sigma_db = self.shadowing_db or (loss.los_sigma_db, loss.nlos_sigma_db)
        loss_db = np.where(los, loss.los_db, loss.nlos_db) + np.where(los, *sigma_db) * normal[1]
        least_db, greatest_db = self.k_factor_db
        return Csi(
            gain_db=-loss_db,
            k_factor=los * from_db(least_db + (greatest_db - least_db) * ndtr(normal[2])),
            angle_deg=orus.angle_deg(uav_position_m),
            spread_deg=self._spread_deg(ndtr(normal[3])),
            std_db=np.zeros(los.shape),
        )

    def _spread_deg(self, uniform: FloatArray) -> FloatArray:
        least, mean, greatest = self.spread_deg
        if mean <= least:
            return np.full(uniform.shape, least)
        # A uniform variate to the power e has the mean 1 / (e + 1).
        return np.asarray(
            least + (greatest - least) * uniform ** ((greatest - mean) / (mean - least))
        )


class ChannelField:
    """A channel that is smooth in space: the same place always gives the same links.

    Each variate of each O-RU is a sum of plane waves with random amplitudes, which makes a Gaussian
    field with the correlation exp(-(distance / correlation_m)^2).
    """

    def __init__(
        self, orus: Orus, radio: Radio, propagation: Propagation, rng: np.random.Generator
    ) -> None:
        self._orus, self._radio, self._propagation = orus, radio, propagation
        self._wave_vectors = rng.normal(0, np.sqrt(2) / propagation.correlation_m, (3, _WAVES))
        amplitudes = rng.standard_normal((2 * _WAVES, _VARIATES * len(orus)), np.float32)
        self._amplitudes = amplitudes / np.float32(np.sqrt(_WAVES))

    def at(self, uav_position_m: FloatArray) -> Csi:
        """The true links of UAVs at these positions, [uav, 3]."""
        phase = (uav_position_m @ self._wave_vectors).astype(np.float32)
        normal = np.hstack([np.cos(phase), np.sin(phase)]) @ self._amplitudes
        normal = normal.reshape(len(phase), _VARIATES, len(self._orus)).transpose(1, 0, 2)
        return self._propagation.realise(self._orus, uav_position_m, self._radio, normal)
