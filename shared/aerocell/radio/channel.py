"""The mean and covariance of every link, and fading samples, laid out for the kernel."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import ComplexArray, FloatArray, IntArray, from_db
from aerocell.numerics.jit import compiled
from aerocell.numerics.packing import DOUBLE, SINGLE, WIDTH, SimdArray, pack
from aerocell.numerics.simd import conj, double, inverse_sqrt, real, set_lane, store
from aerocell.radio.config import Radio
from aerocell.radio.csi import Csi

# Gain over noise per mW. Squares of anything weaker leave the range of float32, and such a link
# carries nothing anyway.
GAIN_RANGE_DB = (-120.0, 100.0)
_FADING_SETS = 61  # prime, so that O-RUs which step through them seldom meet


class Channel(NamedTuple):
    """Link statistics, divided by the noise power. `group` counts UAVs by the sixteen.

    Attributes:
        gain: mean power per antenna, [oru, uav].
        mean: the LoS part, up to its random phase, [oru, antenna, group].
        covariance: distinct entries of the scattered part's covariance, [oru, entry, group].
        entry: where element (m, n <= m) of a covariance is kept, [antenna, antenna]. The Toeplitz
            matrix of a linear array needs only N entries.
    """

    gain: FloatArray
    mean: SimdArray
    covariance: SimdArray
    entry: IntArray

    @classmethod
    def from_csi(cls, csi: Csi, radio: Radio, known_share: float = 1.0) -> "Channel":
        """Correlated Rician links with Gaussian local scattering.

        mean[n] = sqrt(beta kappa / (kappa + 1)) exp(j pi n sin(theta))
        C[m, n] = beta / (kappa + 1) exp(j pi (m-n) sin(theta) - (s pi (m-n) cos(theta))^2 / 2)

        Args:
            known_share: of the line of sight's power. The rest joins C, in the same direction.
        """
        gain_db, k_factor, angle_deg, spread_deg = (
            np.ascontiguousarray(matrix.T, dtype=np.float32)
            for matrix in (csi.gain_db, csi.k_factor, csi.angle_deg, csi.spread_deg)
        )
        gain = from_db(np.clip(gain_db - radio.noise_dbm, *GAIN_RANGE_DB))
        scattered = gain / (k_factor + 1)
        angle = angle_deg * (np.pi / 180)
        phase_step = np.pi * np.sin(angle)
        decay = np.exp(-0.5 * np.square(spread_deg * (np.pi**2 / 180) * np.cos(angle)))
        shape = (len(gain), radio.antennas, -(-gain.shape[1] // WIDTH))
        mean, covariance = np.empty(shape, SINGLE), np.empty(shape, DOUBLE)
        amplitude = np.sqrt(scattered * k_factor)
        step = np.cos(phase_step), np.sin(phase_step)
        _steer(amplitude, scattered, *step, decay, known_share, mean, covariance)
        return cls(gain, mean, covariance, _toeplitz(radio.antennas))

    @classmethod
    def from_columns(cls, mean: ComplexArray, column: ComplexArray) -> "Channel":
        """Links of a linear array with any scattering, already divided by the noise power.

        Args:
            mean: [uav, oru, antenna].
            column: the first column of each covariance, [uav, oru, antenna].
        """
        gain = column[..., 0].real + np.abs(mean[..., 0]) ** 2
        return cls(
            np.ascontiguousarray(gain.T, dtype=np.float32),
            pack(mean.transpose(1, 2, 0), SINGLE),
            pack(column.transpose(1, 2, 0), DOUBLE),
            _toeplitz(mean.shape[-1]),
        )

    @classmethod
    def from_matrices(cls, mean: ComplexArray, covariance: ComplexArray) -> "Channel":
        """Links of any array, already divided by the noise power.

        Args:
            mean: [uav, oru, antenna].
            covariance: [uav, oru, antenna, antenna].
        """
        antennas = mean.shape[-1]
        rows, columns = np.tril_indices(antennas)
        entry = np.zeros((antennas, antennas), np.int64)
        entry[rows, columns] = np.arange(len(rows))
        power = np.trace(covariance, axis1=2, axis2=3).real + np.sum(np.abs(mean) ** 2, axis=2)
        return cls(
            np.ascontiguousarray(power.T / antennas, dtype=np.float32),
            pack(mean.transpose(1, 2, 0), SINGLE),
            pack(covariance[:, :, rows, columns].transpose(1, 2, 0), DOUBLE),
            entry,
        )


def _toeplitz(antennas: int) -> IntArray:
    antenna = np.arange(antennas)
    return np.asarray(np.abs(antenna[:, None] - antenna))


@compiled
def _steer(
    amplitude: FloatArray,
    scattered: FloatArray,
    cos_step: FloatArray,
    sin_step: FloatArray,
    decay: FloatArray,
    known_share: float,
    mean: SimdArray,
    covariance: SimdArray,
) -> None:
    """Fill in the antennas by recurrence, in float64 so that covariances stay semi-definite."""
    orus, antennas, groups = mean.shape
    link = np.empty(4, SINGLE)
    for l in range(orus):
        for g in range(groups):
            for part in range(4):
                store(link[part], 0.0)
            for j in range(min(WIDTH, amplitude.shape[1] - g * WIDTH)):
                k = g * WIDTH + j
                set_lane(link[0], j, amplitude[l, k])
                set_lane(link[1], j, scattered[l, k])
                set_lane(link[2], j, complex(cos_step[l, k], sin_step[l, k]))
                set_lane(link[3], j, decay[l, k])
            los, lag, step = double(link[0]), double(link[1]), double(link[2])
            step = step * inverse_sqrt(conj(step) * step, 0.5)
            base = real(double(link[3]))
            fall = base  # base^(2n + 1) takes base^(n^2) to base^((n + 1)^2)
            unknown = real(los) * (1 - known_share)
            for n in range(antennas):
                store(mean[l, n, g], los * np.sqrt(known_share))
                store(covariance[l, n, g], lag + los * unknown)
                los, lag, fall = los * step, lag * step * fall, fall * base * base


class Fading(NamedTuple):
    """Random draws of the small-scale fading. `block` counts samples by the sixteen.

    Expectations factor over O-RUs, so O-RUs may share draws; each starts at another set so that
    their sampling errors average out.

    Attributes:
        pilot_signal: white complex Gaussian vectors, [block, set, antenna].
        los_phase: points on the unit circle, [block, set].
    """

    pilot_signal: SimdArray
    los_phase: SimdArray

    @classmethod
    def draw(cls, rng: np.random.Generator, samples: int, uavs: int, radio: Radio) -> "Fading":
        """Draw at least `samples` coherence blocks for up to `uavs` UAVs.

        Each draw is used twice, with the pilot signal negated, and the signals are scaled to have
        exactly the covariance I. Together this is as accurate as six times as many plain draws.
        """
        pairs = -(-samples // WIDTH) * WIDTH // 2
        shape = (max(radio.tau_p, _FADING_SETS), radio.antennas, 2 * pairs)
        signal = rng.standard_normal(shape).view(np.complex128) * np.sqrt(0.5)
        if pairs >= 2 * radio.antennas:
            covariance = signal @ signal.conj().transpose(0, 2, 1) / pairs
            signal = np.linalg.inv(np.linalg.cholesky(covariance)) @ signal
        phase = np.exp(2j * np.pi * rng.random((max(uavs, _FADING_SETS), pairs)))
        return cls(
            np.moveaxis(pack(np.concatenate([signal, -signal], axis=-1), SINGLE), -1, 0).copy(),
            pack(np.concatenate([phase, phase], axis=-1), SINGLE).T.copy(),
        )
