"""The statistics of MMSE channel estimates, for every link at once.

An estimate is the LoS part, with its known phase, plus X^H z, where z is the whitened pilot signal
that the UAVs on one pilot share.
"""

from typing import Any, NamedTuple

import numpy as np

from aerocell.numerics import simd
from aerocell.numerics.algebra import USUAL_ANTENNAS, abs2, factorise, solve_lower
from aerocell.numerics.arrays import ComplexArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import DOUBLE, WIDTH, SimdArray, pack, zeros
from aerocell.numerics.simd import conj, double, lane, real, set_lane, store, store_real
from aerocell.radio.channel import Channel


class Estimates(NamedTuple):
    """A Hermitian matrix is N^2 real entries: its lower triangle's real parts in their places, and
    their imaginary parts mirrored above. The UAV axis is padded to a multiple of sixteen.

    Attributes:
        known: the second moment of each estimate, [oru, entry, uav].
        error: the covariance of its error, [oru, entry, uav].
        los_share: of the estimate's power, [oru, uav].
        estimator: X^H, [oru, group of 16 UAVs, antenna, antenna]; empty unless it is for sampling.
    """

    known: FloatArray
    error: FloatArray
    los_share: FloatArray
    estimator: SimdArray

    @property
    def antennas(self) -> int:
        return int(self.estimator.shape[-1])

    @classmethod
    def of(
        cls, channel: Channel, pilot: IntArray, pilot_energy: FloatArray, to_sample: bool = False
    ) -> "Estimates":
        orus, antennas, groups = channel.mean.shape
        square = (antennas, antennas)
        known, error = np.empty((2, orus, antennas**2, groups * WIDTH), np.float32)
        estimator = np.empty((orus * to_sample, groups, *square), DOUBLE)
        out = cls(known, error, np.empty((orus, groups * WIDTH), np.float32), estimator)
        entries = channel.covariance.shape[1]
        scratch = _Scratch(
            np.asarray(pilot, np.int64),
            np.asarray(pilot_energy, np.float64),
            pack(np.sqrt(pilot_energy, dtype=np.complex128), DOUBLE),
            np.empty((pilot.max() + 1, entries), np.complex128),
            zeros((entries,), DOUBLE),
            zeros(square, DOUBLE),
            zeros(square, DOUBLE),
            zeros(square, DOUBLE),
        )
        (_estimate_usual if antennas == USUAL_ANTENNAS else _estimate_any)(channel, scratch, out)
        return out


class _Scratch(NamedTuple):
    pilot: IntArray  # [uav]
    energy: FloatArray  # tau_p q, [uav]
    amplitude: SimdArray  # its root, [group]
    psi: ComplexArray  # the covariance of each pilot's signal without noise, [pilot, entry]
    own_psi: SimdArray  # that of each UAV's pilot, [entry]
    factor: SimdArray  # [antenna, antenna]
    error: SimdArray  # [antenna, antenna]
    x: SimdArray  # by columns, [antenna, antenna]


@compiled
def _estimate_usual(channel: Channel, s: _Scratch, out: Estimates) -> None:
    _estimate(USUAL_ANTENNAS, channel, s, out)


@compiled
def _estimate_any(channel: Channel, s: _Scratch, out: Estimates) -> None:
    _estimate(len(s.factor), channel, s, out)


@inlined
def _estimate(antennas: int, channel: Channel, s: _Scratch, out: Estimates) -> None:
    for l in range(len(channel.mean)):
        _sum_pilots(channel.covariance[l], s)
        for g in range(channel.mean.shape[2]):
            _estimate_group(antennas, channel, l, g, s, out)


@inlined
def _sum_pilots(covariance: SimdArray, s: _Scratch) -> None:
    s.psi.fill(0)
    for k in range(len(s.pilot)):
        for e in range(len(covariance)):
            s.psi[s.pilot[k], e] += s.energy[k] * lane(covariance[e, k // WIDTH], k % WIDTH)


@inlined
def explain(
    antennas: int, psi: SimdArray, covariance: SimdArray, amplitude: Any, x: SimdArray
) -> None:
    """MMSE estimation of sixteen links. Only the lower triangles of the inputs count.

    With Psi + I = L L^H and X = sqrt(tau_p q) L^-1 C, the estimate explains X^H X of C.

    Args:
        psi: the covariance of the pilot signal without noise. It is overwritten.
        covariance: C. The covariance of the error is left in its place.
        amplitude: sqrt(tau_p q).
        x: gets X, by columns.
    """
    for m in range(antennas):
        store(psi[m, m], psi[m, m] + 1.0)
    factorise(antennas, psi)
    for n in range(antennas):
        column = x[n]
        for m in range(antennas):
            element = double(covariance[m, n]) if m >= n else conj(covariance[n, m])
            store(column[m], element * real(amplitude))
        solve_lower(antennas, psi, column, column)
    for m in range(antennas):
        for n in range(m + 1):
            rest = double(covariance[m, n])
            for i in range(antennas):
                rest = rest - conj(x[m, i]) * x[n, i]
            store(covariance[m, n], rest)


@inlined
def _estimate_group(
    antennas: int, channel: Channel, l: int, g: int, s: _Scratch, out: Estimates
) -> None:
    x, mean, covariance = s.x, channel.mean[l], channel.covariance[l]
    for j in range(min(WIDTH, len(s.pilot) - g * WIDTH)):
        psi = s.psi[s.pilot[g * WIDTH + j]]
        for e in range(len(psi)):
            set_lane(s.own_psi[e], j, psi[e])
    for m in range(antennas):
        for n in range(m + 1):
            store(s.factor[m, n], s.own_psi[channel.entry[m, n]])
            store(s.error[m, n], covariance[channel.entry[m, n], g])
    explain(antennas, s.factor, s.error, s.amplitude[g], x)
    power, start = double(0.0), g * WIDTH
    for m in range(antennas):
        for n in range(m + 1):
            error = double(s.error[m, n])
            known = (
                covariance[channel.entry[m, n], g] - error + double(mean[m, g]) * conj(mean[n, g])
            )
            store_real(out.known[l, n * antennas + m], start, known * -1j)
            store_real(out.error[l, n * antennas + m], start, error * -1j)
            store_real(out.known[l, m * antennas + n], start, known)
            store_real(out.error[l, m * antennas + n], start, error)
        power = power + known
        for n in range(antennas if len(out.estimator) else 0):
            store(out.estimator[l, g, m, n], conj(x[m, n]))
    los = double(0.0)
    for m in range(antennas):
        los = los + abs2(double(mean[m, g]))
    store_real(out.los_share[l], start, los * abs2(simd.inverse_sqrt(power, 1e-60)))
