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

UAVs that are not among an O-RU's candidates are part of its Z. So few of its antennas hear each of
them that little of it could be cancelled.

Matrices are real vectors here (see `Estimates`), so that sums over UAVs are matrix products.
"""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.algebra import USUAL_ANTENNAS, factorise, solve_lower, solve_upper
from aerocell.numerics.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import DOUBLE, WIDTH, SimdArray, zeros
from aerocell.numerics.simd import conj, double, lane, load_real, set_lane, store, store_real
from aerocell.radio.coupling import Coupling, add_multiple
from aerocell.radio.estimation import Estimates
from aerocell.radio.receivers.local import HOPELESS
from aerocell.radio.receivers.moments import FarSum

_CANCELLED = 3.0  # the first guess takes interference to be so many times weaker than it arrives
_SHORTFALL = 1.8  # the interferers' fading costs the bound this share, over the UAV's antennas
_ONE, _LEAST_REST = np.float32(1), np.float32(0.1)  # the latter bounds the gain from nulling


class _Fixed(NamedTuple):
    """The fixed point. Links are numbered by O-RU, and candidates are padded as in `Estimates`.

    Attributes:
        first: each O-RU's first link, [oru + 1].
        uav: whom each link serves, [link].
        own: which of its O-RU's candidates that is, [link].
        power: [oru, candidate].
        noise: Z, [oru, entry].
        far: the far sum's covariance for each unit of its power, [oru, entry].
        heard: s, [link, candidate].
        total: d, [served uav, column].
        column: of each candidate, [oru, candidate]. It is empty where all O-RUs of a UAV have the
            same candidates, which are then the columns. Otherwise those are the UAVs.
    """

    first: IntArray
    uav: IntArray
    own: IntArray
    power: FloatArray
    noise: FloatArray
    far: FloatArray
    heard: FloatArray
    total: FloatArray
    column: IntArray


class _Scratch(NamedTuple):
    """For sixteen links of one O-RU."""

    weight: FloatArray  # w, [link, candidate]
    by_uav: FloatArray  # [link, candidate]
    total: FloatArray  # the links' rows of d, [link, candidate]
    entries: FloatArray  # [entry, link], flat
    factor: SimdArray  # [antenna, antenna]
    inverse: SimdArray  # T, by columns, [antenna, antenna]
    own: SimdArray  # [2, antenna, antenna]


class _Sums(NamedTuple):
    scores: FloatArray  # [oru, candidate]
    interference: FloatArray  # [served uav, column]
    noise: FloatArray  # [uav]
    variance: FloatArray  # [uav]
    far: FloatArray  # what passes of each unit of the far sum's power, [link]


def predict(
    estimates: Estimates, far: FarSum, power_mw: FloatArray, serving: BoolArray, sweeps: int
) -> tuple[FloatArray, Coupling]:
    """The score of every link, [oru, candidate], and the coupling near these powers, in float32."""
    (uavs, orus), (_, entries, padded) = serving.shape, estimates.known.shape
    antennas, count, has_far = estimates.antennas, far.candidates.shape[1], far.gain.size > 0

    def floats(*shape: int) -> FloatArray:
        return np.zeros(shape, np.float32)

    power = floats(orus, padded)
    power[:, :count] = power_mw.take(far.candidates)
    links = serving.take(far.candidates * np.intp(orus) + np.arange(orus)[:, None])
    oru, own = np.divmod(np.flatnonzero(links), count)
    uav, shape = (
        far.candidates[oru, own].astype(np.int64),
        _as_entries(far.shape, antennas, has_far),
    )
    noise = (estimates.error @ power[..., None])[..., 0] + shape * far.data[:, None].astype("f")
    noise += np.eye(antennas, dtype=np.float32).ravel()
    columns, column = (uavs, far.candidates) if has_far else (padded, far.candidates[:0])
    first, state = np.searchsorted(oru, np.arange(orus + 1)), floats(len(uav), padded)
    fixed = _Fixed(first, uav, own, power, noise, shape, state, floats(uavs, columns), column)
    square = (antennas, antennas)
    matrices = (zeros(each, DOUBLE) for each in (square, square, (2, *square)))
    scratch = _Scratch(*floats(3, WIDTH, padded), floats(WIDTH * entries), *matrices)  # type: ignore[call-arg]
    by_uav = np.zeros(uavs), np.zeros(uavs)
    sums = _Sums(floats(orus, padded), floats(uavs, columns), *by_uav, np.zeros(len(uav)))
    _solve(estimates, fixed, sweeps, scratch, sums)

    interference = sums.interference
    if has_far:
        _add_far(uav, oru, sums.far * far.scale[oru], far.gain, interference)
    elif count < uavs:
        interference, some_oru = floats(uavs, uavs), np.zeros(uavs, np.intp)
        some_oru[uav] = oru
        np.put_along_axis(interference, far.candidates[some_oru], sums.interference[:, :count], 1)
    mean = np.maximum(np.bincount(uav, state[np.arange(len(uav)), own], uavs), 1e-30)
    held = antennas * np.maximum(np.bincount(uav, minlength=uavs), 1)
    sinr = mean / (1 + (sums.variance / mean**2 + _SHORTFALL / held) * mean / (1 + mean))
    shaped = Coupling(np.ascontiguousarray(interference[:, :uavs]), sums.noise + 1e-30)
    penalty = shaped.sinr(power_mw) / sinr
    shaped.interference[:] *= np.minimum(penalty, HOPELESS).astype(np.float32)[:, None]
    return sums.scores[:, :count].copy(), Coupling(shaped.interference, shaped.noise * penalty)


def _as_entries(column: ComplexArray, antennas: int, is_known: bool) -> FloatArray:
    """Toeplitz matrices from their first columns, [oru, lag], laid out as in `Estimates`."""
    if not is_known:
        return np.zeros((len(column), antennas**2), np.float32)
    lag = (np.arange(antennas)[:, None] - np.arange(antennas)).ravel()
    elements = column.take(np.abs(lag), axis=1)
    return np.asarray(np.where(lag >= 0, elements.real, elements.imag), np.float32)


@compiled
def _add_far(
    uav: IntArray, oru: IntArray, passed: FloatArray, far_gain: FloatArray, out: FloatArray
) -> None:
    for link in range(len(uav)):
        add_multiple(passed[link], far_gain[oru[link]], out[uav[link]])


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
                _weigh(los_share, l, f, first, count, s)
                np.dot(known, weight.T, entries)
                if antennas == USUAL_ANTENNAS:
                    _invert(USUAL_ANTENNAS, f.noise[l], count, s)
                else:
                    _invert(antennas, f.noise[l], count, s)
                np.dot(entries.T, known, by_uav)
                _hear(los_share, l, f, first, count, s)
                if sweep == sweeps - 1:
                    _sensitivities(e, l, f, first, count, s, out)
                    np.dot(entries.T, known, by_uav)
                    np.dot(entries.T, e.error[l], weight)
                    _couple(l, f, first, count, s, out)


@inlined
def _add(f: _Fixed, l: int, values: FloatArray, row: FloatArray) -> None:
    """Add a value for each candidate of an O-RU to a row of columns."""
    if len(f.column):
        for c, column in enumerate(f.column[l]):
            row[np.uint32(column)] += values[c]
    else:
        for c in range(len(row)):
            row[c] += values[c]


@inlined
def _guess(e: Estimates, f: _Fixed, s: _Scratch) -> None:
    """Start from each UAV's share of what an O-RU receives."""
    antennas, received = len(s.factor), s.by_uav[0]
    for l in range(len(f.noise)):
        level, power = np.float32(0), f.power[l]
        received.fill(0)
        for m in range(antennas):
            level += f.noise[l, m * antennas + m]
            for i in range(len(received)):
                received[i] += power[i] * e.known[l, m * antennas + m, i]
        for i in range(len(received)):
            level += received[i] / np.float32(_CANCELLED)
        for link in range(f.first[l], f.first[l + 1]):
            heard = f.heard[link]
            for i in range(len(received)):
                heard[i] = received[i] * (np.float32(antennas) / level)
            _add(f, l, heard, f.total[f.uav[link]])


@inlined
def _weigh(los_share: FloatArray, l: int, f: _Fixed, first: int, count: int, s: _Scratch) -> None:
    """w p, and none for the link's own UAV."""
    power = f.power[l]
    for j in range(count):
        heard, weight, total = f.heard[first + j], s.weight[j], s.total[j]
        row = f.total[f.uav[first + j]]
        if len(f.column):
            for c, column in enumerate(f.column[l]):
                total[c] = row[np.uint32(column)]
        else:
            for c in range(len(row)):
                total[c] = row[c]
        for i in range(len(weight)):
            weight[i] = power[i] / max(_ONE + total[i] - los_share[i] * heard[i], _ONE)
        weight[f.own[first + j]] = 0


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
def _hear(los_share: FloatArray, l: int, f: _Fixed, first: int, count: int, s: _Scratch) -> None:
    """From tr(R T) to s, and on into d."""
    power = f.power[l]
    for j in range(count):
        heard, total, trace, weight = f.heard[first + j], s.total[j], s.by_uav[j], s.weight[j]
        for i in range(len(heard)):
            rest = max(_ONE - los_share[i] * weight[i] * trace[i], _LEAST_REST)
            now = max(power[i] * trace[i] / rest, np.float32(0))
            trace[i], heard[i] = now - min(heard[i], total[i]), now
            total[i] += trace[i]
        _add(f, l, trace, f.total[f.uav[first + j]])


@inlined
def _sensitivities(
    e: Estimates, l: int, f: _Fixed, first: int, count: int, s: _Scratch, out: _Sums
) -> None:
    """Put Q = T R_k T into `entries`: more noise N at the O-RU takes tr(Q N) from the SINR."""
    antennas, own, product = len(s.factor), s.own[0], s.own[1]
    for j in range(count):
        k = f.own[first + j]
        for m in range(antennas):
            for n in range(m + 1):
                im = (m != n) * e.known[l, n * antennas + m, k]
                element = f.power[l, k] * complex(e.known[l, m * antennas + n, k], im)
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
        out.variance[k] += lane(product[0, 0], j).real * (1 - e.los_share[l, f.own[first + j]] ** 2)
        out.noise[k] += max(lane(own[0, 0], j).real, 0.0)
        for entry in range(antennas**2 * (len(f.column) > 0)):
            out.far[first + j] += s.entries[entry * count + j] * f.far[l, entry]


@inlined
def _couple(l: int, f: _Fixed, first: int, count: int, s: _Scratch, out: _Sums) -> None:
    """What is cancelled of an interferer costs the same at any power. Only the residue, which goes
    with w^2, and the estimation error grow with it."""
    scores, share = out.scores[l], np.float32(1 / (f.first[l + 1] - f.first[l]))
    for j in range(count):
        heard, known, error, total = f.heard[first + j], s.by_uav[j], s.weight[j], s.total[j]
        known[f.own[first + j]] = 0
        for i in range(len(heard)):
            w = _ONE / (_ONE + max(total[i] - heard[i], np.float32(0)))
            known[i] = max(w * w * known[i] + error[i], np.float32(0))
            scores[i] += share * heard[i]
        _add(f, l, known, out.interference[f.uav[first + j]])
