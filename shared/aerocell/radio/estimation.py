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
from aerocell.numerics.packing import DOUBLE, WIDTH, SimdArray, zeros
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
        cls,
        channel: Channel,
        pilot: IntArray,
        pilot_energy: FloatArray,
        far_psi: ComplexArray | None = None,
        to_sample: bool = False,
    ) -> "Estimates":
        """Pilots and their energies are [uav], or each O-RU's own, [oru, uav].

        Args:
            far_psi: what UAVs that the channel lacks add to the pilots, [oru, pilot, entry].
        """
        orus, antennas, groups = channel.mean.shape
        square = (antennas, antennas)
        known, error = np.empty((2, orus, antennas**2, groups * WIDTH), np.float32)
        estimator = np.empty((orus * to_sample, groups, *square), DOUBLE)
        out = cls(known, error, np.empty((orus, groups * WIDTH), np.float32), estimator)
        entries, links = channel.covariance.shape[1], channel.gain.shape
        psi = np.zeros((orus, pilot.max() + 1, entries), complex) if far_psi is None else far_psi
        scratch = _Scratch(
            np.broadcast_to(pilot, links).astype(np.int64, order="C"),
            np.broadcast_to(pilot_energy, links).astype(np.float64, order="C"),
            psi.copy(),
            *(zeros(shape, DOUBLE) for shape in ((entries + 1,), square, square, square)),
        )
        (_estimate_usual if antennas == USUAL_ANTENNAS else _estimate_any)(channel, scratch, out)
        return out


class _Scratch(NamedTuple):
    pilot: IntArray  # [oru, uav]
    energy: FloatArray  # tau_p q, [oru, uav]
    psi: ComplexArray  # the covariance of each pilot's signal without noise, [oru, pilot, entry]
    own_psi: SimdArray  # that of each UAV's pilot, and last the root of its energy, [entry + 1]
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
        _sum_pilots(channel.covariance[l], l, s)
        for g in range(channel.mean.shape[2]):
            _estimate_group(antennas, channel, l, g, s, out)


@inlined
def _sum_pilots(covariance: SimdArray, l: int, s: _Scratch) -> None:
    psi, pilot, energy = s.psi[l], s.pilot[l], s.energy[l]
    for k in range(len(pilot)):
        for e in range(len(covariance)):
            psi[pilot[k], e] += energy[k] * lane(covariance[e, k // WIDTH], k % WIDTH)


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
    for j in range(min(WIDTH, s.pilot.shape[1] - g * WIDTH)):
        psi = s.psi[l, s.pilot[l, g * WIDTH + j]]
        set_lane(s.own_psi[len(psi)], j, np.sqrt(s.energy[l, g * WIDTH + j]))
        for e in range(len(psi)):
            set_lane(s.own_psi[e], j, psi[e])
    for m in range(antennas):
        for n in range(m + 1):
            store(s.factor[m, n], s.own_psi[channel.entry[m, n]])
            store(s.error[m, n], covariance[channel.entry[m, n], g])
    explain(antennas, s.factor, s.error, s.own_psi[len(covariance)], x)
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
