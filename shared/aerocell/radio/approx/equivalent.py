"""The SINR of the central combiner with no sampling: a large-system equivalent, to decide on.

Let R be the second moment of a link's estimate, and Z an O-RU's noise with all estimation errors.
For each UAV k, over its serving O-RUs l and the other UAVs i:

    T_l = (sum_i w_il p_i R_il + Z_l)^-1        s_il = p_i tr(R_il T_l)        d_i = sum_l s_il

d_i is how well k's O-RUs hear i, and the better they do, the more of it they cancel: with many
antennas w_il = 1 / (1 + d_i). Then d_k is the mean SINR. Two corrections make this hold for the
few antennas and strong lines of sight of a UAV's links:

- A line of sight has one direction, which T_l nulls by itself. So, in proportion to the LoS share,
  w_il counts only what the other O-RUs hear, and s_il is freed of i's own part in T_l.
- The bound that is delivered lies under the mean SINR, by the variance of k's scattered part and
  of the interference, which is greater the fewer antennas k has.

Matrices are real vectors here (see `Estimates`), so that sums over UAVs are matrix products.
"""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.algebra import USUAL_ANTENNAS, factorise, solve_lower, solve_upper
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import DOUBLE, WIDTH, SimdArray, zeros
from aerocell.numerics.simd import conj, double, lane, load_real, set_lane, store, store_real
from aerocell.radio.coupling import Coupling
from aerocell.radio.estimation import Estimates

_CANCELLED = 3.0  # the first guess takes interference to be so many times weaker than it arrives
_SHORTFALL = 1.8  # the interferers' fading costs the bound this share, over the UAV's antennas
_ONE, _LEAST_REST = np.float32(1), np.float32(0.1)  # the latter bounds the gain from nulling


class _Fixed(NamedTuple):
    """The fixed point. Links are numbered by O-RU, and the UAV axes are padded as in `Estimates`.

    Attributes:
        first: each O-RU's first link, [oru + 1].
        uav: whom each link serves, [link].
        noise: Z, [oru, entry].
        heard: s, [link, uav].
        total: d, [served uav, uav].
    """

    first: IntArray
    uav: IntArray
    power: FloatArray
    noise: FloatArray
    heard: FloatArray
    total: FloatArray


class _Scratch(NamedTuple):
    """For sixteen links of one O-RU."""

    weight: FloatArray  # w, [link, uav]
    by_uav: FloatArray  # [link, uav]
    entries: FloatArray  # [entry, link], flat
    factor: SimdArray  # [antenna, antenna]
    inverse: SimdArray  # T, by columns, [antenna, antenna]
    own: SimdArray  # [2, antenna, antenna]


class _Sums(NamedTuple):
    scores: FloatArray  # [oru, uav]
    interference: FloatArray  # [served uav, uav]
    noise: FloatArray  # [uav]
    variance: FloatArray  # [uav]


def predict(
    estimates: Estimates, power_mw: FloatArray, serving: BoolArray, sweeps: int
) -> tuple[FloatArray, Coupling]:
    """The score of every link, [oru, uav], and the coupling near these powers."""
    (uavs, orus), (_, entries, padded) = serving.shape, estimates.known.shape
    antennas, power = estimates.antennas, np.zeros(padded, np.float32)
    power[:uavs] = power_mw
    oru, uav = np.divmod(np.flatnonzero(serving.T), uavs)
    noise = estimates.error @ power + np.eye(antennas, dtype=np.float32).ravel()
    first = np.searchsorted(oru, np.arange(orus + 1))

    def floats(*shape: int) -> FloatArray:
        return np.zeros(shape, np.float32)

    fixed = _Fixed(first, uav, power, noise, floats(len(uav), padded), floats(uavs, padded))
    square = (antennas, antennas)
    matrices = (zeros(shape, DOUBLE) for shape in (square, square, (2, *square)))
    scratch = _Scratch(
        floats(WIDTH, padded), floats(WIDTH, padded), floats(WIDTH * entries), *matrices
    )
    sums = _Sums(floats(orus, padded), floats(uavs, padded), np.zeros(uavs), np.zeros(uavs))
    _solve(estimates, fixed, sweeps, scratch, sums)

    mean = np.maximum(fixed.total.diagonal(), 1e-30, dtype=np.float64)
    fading = sums.variance / mean**2 + _SHORTFALL / np.maximum(antennas * serving.sum(axis=1), 1)
    sinr = mean / (1 + fading * mean / (1 + mean))
    shape = Coupling(sums.interference[:, :uavs].astype(np.float64), sums.noise + 1e-200)
    return sums.scores[:, :uavs].copy(), shape.worsened(shape.sinr(power_mw) / sinr)


@compiled
def _solve(e: Estimates, f: _Fixed, sweeps: int, s: _Scratch, out: _Sums) -> None:
    """Each O-RU in turn updates d at once, which takes half the sweeps of updating it after all."""
    antennas = len(s.factor)
    _guess(e, f, s)
    for sweep in range(sweeps):
        for l in range(len(f.noise)):
            known, los_share = e.known[l], e.los_share[l]
            for first in range(f.first[l], f.first[l + 1], WIDTH):
                count = min(WIDTH, f.first[l + 1] - first)
                weight, by_uav = s.weight[:count], s.by_uav[:count]
                entries = s.entries[: len(known) * count].reshape(len(known), count)
                _weigh(los_share, f, first, count, s)
                np.dot(known, weight.T, entries)
                if antennas == USUAL_ANTENNAS:
                    _invert(USUAL_ANTENNAS, f.noise[l], count, s)
                else:
                    _invert(antennas, f.noise[l], count, s)
                np.dot(entries.T, known, by_uav)
                _hear(los_share, f, first, count, s)
                if sweep == sweeps - 1:
                    _sensitivities(e, l, f, first, count, s, out)
                    np.dot(entries.T, known, by_uav)
                    np.dot(entries.T, e.error[l], weight)
                    _couple(l, f, first, count, s, out)


@inlined
def _guess(e: Estimates, f: _Fixed, s: _Scratch) -> None:
    """Start from each UAV's share of what an O-RU receives."""
    antennas, received = len(s.factor), s.by_uav[0]
    for l in range(len(f.noise)):
        level = np.float32(0)
        received.fill(0)
        for m in range(antennas):
            level += f.noise[l, m * antennas + m]
            for i in range(len(received)):
                received[i] += f.power[i] * e.known[l, m * antennas + m, i]
        for i in range(len(received)):
            level += received[i] / np.float32(_CANCELLED)
        for link in range(f.first[l], f.first[l + 1]):
            heard, total = f.heard[link], f.total[f.uav[link]]
            for i in range(len(received)):
                heard[i] = received[i] * (np.float32(antennas) / level)
                total[i] += heard[i]


@inlined
def _weigh(los_share: FloatArray, f: _Fixed, first: int, count: int, s: _Scratch) -> None:
    """w p, and none for the link's own UAV."""
    for j in range(count):
        k, heard, weight = f.uav[first + j], f.heard[first + j], s.weight[j]
        total = f.total[k]
        for i in range(len(weight)):
            weight[i] = f.power[i] / max(_ONE + total[i] - los_share[i] * heard[i], _ONE)
        weight[k] = 0


@inlined
def _invert(antennas: int, noise: FloatArray, count: int, s: _Scratch) -> None:
    """From the interference in `entries` to T, which is left there as the factors of a trace."""
    for m in range(antennas):
        for n in range(m + 1):
            re, im = m * antennas + n, n * antennas + m
            element = double(load_real(s.entries, re * count)) + noise[re]
            if m != n:
                element = element + (double(load_real(s.entries, im * count)) + noise[im]) * 1j
            store(s.factor[m, n], element)
    factorise(antennas, s.factor)
    for n in range(antennas):
        column = s.inverse[n]
        for m in range(antennas):
            store(column[m], 1.0 * (m == n))
        solve_lower(antennas, s.factor, column, column)
        solve_upper(antennas, s.factor, column)
    _pack(antennas, s.inverse, count, s.entries)


@inlined
def _pack(antennas: int, columns: SimdArray, count: int, entries: FloatArray) -> None:
    """Hermitian matrices, so that a dot product with another's entries is the product's trace.

    Rows are written in order, each over the unused lanes of the last.
    """
    for m in range(antennas):
        for n in range(antennas):
            element = double(columns[n, m]) if m >= n else columns[m, n] * -1j
            store_real(entries, (m * antennas + n) * count, element * (1.0 + (m != n)))


@inlined
def _hear(los_share: FloatArray, f: _Fixed, first: int, count: int, s: _Scratch) -> None:
    """From tr(R T) to s, and on into d."""
    for j in range(count):
        heard, total = f.heard[first + j], f.total[f.uav[first + j]]
        trace, weight = s.by_uav[j], s.weight[j]
        for i in range(len(heard)):
            rest = max(_ONE - los_share[i] * weight[i] * trace[i], _LEAST_REST)
            now = max(f.power[i] * trace[i] / rest, np.float32(0))
            total[i] = max(total[i] - heard[i], np.float32(0)) + now
            heard[i] = now


@inlined
def _sensitivities(
    e: Estimates, l: int, f: _Fixed, first: int, count: int, s: _Scratch, out: _Sums
) -> None:
    """Put Q = T R_k T into `entries`: more noise N at the O-RU takes tr(Q N) from the SINR."""
    antennas, own, product = len(s.factor), s.own[0], s.own[1]
    for j in range(count):
        k = f.uav[first + j]
        for m in range(antennas):
            for n in range(m + 1):
                im = (m != n) * e.known[l, n * antennas + m, k]
                element = f.power[k] * complex(e.known[l, m * antennas + n, k], im)
                set_lane(own[m, n], j, element)
                set_lane(own[n, m], j, element.conjugate())
    for m in range(antennas):
        for n in range(antennas):
            total = double(0.0)
            for i in range(antennas):
                total = total + own[m, i] * s.inverse[n, i]
            store(product[m, n], total)
    square, trace = double(0.0), double(0.0)
    for m in range(antennas):
        for n in range(antennas):
            square = square + product[m, n] * product[n, m]
        for n in range(m + 1):
            total = double(0.0)
            for i in range(antennas):
                total = total + conj(s.inverse[m, i]) * product[i, n]
            store(own[n, m], total)
        trace = trace + own[m, m]
    _pack(antennas, own, count, s.entries)
    store(product[0, 0], square)
    store(own[0, 0], trace)
    for j in range(count):
        k = f.uav[first + j]
        out.variance[k] += lane(product[0, 0], j).real * (1 - e.los_share[l, k] ** 2)
        out.noise[k] += max(lane(own[0, 0], j).real, 0.0)


@inlined
def _couple(l: int, f: _Fixed, first: int, count: int, s: _Scratch, out: _Sums) -> None:
    """What is cancelled of an interferer costs the same at any power. Only the residue, which goes
    with w^2, and the estimation error grow with it."""
    scores, share = out.scores[l], np.float32(1 / (f.first[l + 1] - f.first[l]))
    for j in range(count):
        k, heard, known, error = f.uav[first + j], f.heard[first + j], s.by_uav[j], s.weight[j]
        total, row = f.total[k], out.interference[k]
        known[k] = 0
        for i in range(len(row)):
            w = _ONE / (_ONE + max(total[i] - heard[i], np.float32(0)))
            row[i] += max(w * w * known[i] + error[i], np.float32(0))
            scores[i] += share * heard[i]
