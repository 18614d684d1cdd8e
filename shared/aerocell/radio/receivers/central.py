"""The SINR of one MMSE combiner across a UAV's serving O-RUs, by Monte Carlo.

    v_k = M^-1 ĥ_k,    M = sum_i p_i ĥ_i ĥ_i^H + blockdiag(sum_i p_i C_err,i + I)

Everything that v_k lets through has the power v_k^H M v_k, so the use-and-then-forget bound comes
down to 1 / (1 + SINR_k) = E[1 - p_k ĥ_k^H M^-1 ĥ_k], the mean square error.

Each O-RU's signal is first whitened against its own block of noise, which leaves M = I + X X^H for
an X of [antenna of a serving O-RU, uav]. Samples run sixteen at a time, in float64.
"""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.algebra import factorise, solve_lower
from aerocell.numerics.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import DOUBLE, SINGLE, WIDTH, SimdArray, zeros
from aerocell.numerics.simd import conj, double, lane, lane_sum, real, store
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.estimation import Estimates

_BATCH = 16  # UAVs that share the work on X^H X; more would leave the cache
_LEAST_POOL = 2048  # vectors of normal draws, whose power is then within 1% of 1


class _Links(NamedTuple):
    """What makes the samples of X.

    Attributes:
        mean: the LoS part, [oru, uav, antenna].
        estimator: of the pilot signal, [oru, uav, antenna, antenna].
    """

    mean: ComplexArray
    estimator: ComplexArray
    pilot: IntArray


class _Scratch(NamedTuple):
    x: SimdArray  # [oru, antenna, uav]
    pair: IntArray  # where two O-RUs' block of X X^H is kept, or -1, [oru, oru]
    blocks: SimdArray  # [pair, antenna, antenna]
    matrix: SimdArray  # as large as the largest that is factorised by antenna
    vector: SimdArray
    grams: SimdArray  # of the UAVs that are solved together, [batch, uav, uav]
    terms: SimdArray  # one element of each O-RU's X^H X, [oru]
    used: IntArray  # the O-RUs that serve a batch, [oru]


def sampled_sinr(
    channel: Channel,
    fading: Fading,
    pilot: IntArray,
    pilot_energy: FloatArray,
    power_mw: FloatArray,
    serving: BoolArray,
) -> FloatArray:
    """Linear SINR, [uav], with every interferer sampled.

    Args:
        fading: gives the number of samples and their seed. Its own draws are shared between O-RUs,
            which only combiners that each see one O-RU can allow.
    """
    rng = np.random.default_rng(fading.los_phase[0, 0]["re"].view(np.uint32))
    (uavs, orus), antennas = serving.shape, channel.mean.shape[1]
    links = _whitened(channel, np.asarray(pilot, np.int64), pilot_energy, power_mw)
    scratch, error = _scratch(serving, antennas), np.zeros(uavs)
    # Drawing costs more than the algebra, so each block of samples deals one pool out anew.
    shape = orus, int(pilot.max()) + 1, antennas
    pool = np.empty(max(int(np.prod(shape)), _LEAST_POOL), SINGLE)
    rng.standard_normal(dtype=np.float32, out=(parts := pool.view(np.float32)))
    parts *= np.float32(np.sqrt(0.5))
    phase, blocks = np.empty((orus, uavs), SINGLE), len(fading.los_phase)
    for _ in range(blocks):
        signal = pool.take(rng.choice(len(pool), shape, replace=False))
        angle = rng.random(phase["re"].shape, np.float32) * np.float32(2 * np.pi)
        phase["re"], phase["im"] = np.cos(angle), np.sin(angle)
        _add_errors(links, signal, phase, np.ascontiguousarray(serving), scratch, error)
    return np.asarray(np.maximum(blocks * WIDTH / error - 1, 0))


def _whitened(
    channel: Channel, pilot: IntArray, pilot_energy: FloatArray, power_mw: FloatArray
) -> _Links:
    estimates = Estimates.of(channel, pilot, pilot_energy, to_sample=True)
    orus, antennas, _ = channel.mean.shape
    entries = (estimates.error[:, :, : len(pilot)] @ power_mw).reshape(orus, antennas, antennas)
    lower = np.tril(entries) + 1j * np.tril(entries.transpose(0, 2, 1), -1)
    # Rounding can leave the errors' sum just short of semi-definite, by its size times 1e-7.
    level = 1 + 3e-7 * np.trace(entries, axis1=1, axis2=2)
    noise = lower + level[:, None, None] * np.eye(antennas)
    shape = (orus, len(pilot), antennas)
    links = _Links(
        np.zeros(shape, np.complex128), np.zeros((*shape, antennas), np.complex128), pilot
    )
    whitener = np.linalg.inv(np.linalg.cholesky(noise)).astype(np.complex128)
    _whiten(channel.mean, estimates.estimator, whitener, np.sqrt(power_mw), links)
    return links


@compiled
def _whiten(
    mean: SimdArray,
    estimator: SimdArray,
    whitener: ComplexArray,
    amplitude: FloatArray,
    out: _Links,
) -> None:
    orus, uavs, antennas = out.mean.shape
    for l in range(orus):
        for k in range(uavs):
            g, j = k // WIDTH, k % WIDTH
            for m in range(antennas):
                for i in range(m + 1):
                    weight = amplitude[k] * whitener[l, m, i]
                    out.mean[l, k, m] += weight * lane(mean[l, i, g], j)
                    for n in range(antennas):
                        out.estimator[l, k, m, n] += weight * lane(estimator[l, g, i, n], j)


def _scratch(serving: BoolArray, antennas: int) -> _Scratch:
    uavs, orus = serving.shape
    size = serving.sum(axis=1) * antennas
    by_antenna = serving[size <= uavs].astype(np.float32)
    together = np.tril(by_antenna.T @ by_antenna > 0)
    pair = np.where(together, np.cumsum(together).reshape(orus, orus) - 1, -1)
    largest, batch = size[size <= uavs].max(initial=0), min(np.sum(size > uavs), _BATCH)
    return _Scratch(
        zeros((orus, antennas, uavs), DOUBLE),
        pair,
        zeros((int(together.sum()), antennas, antennas), DOUBLE),
        zeros((largest, largest), DOUBLE),
        zeros((uavs,), DOUBLE),
        zeros((batch, uavs, uavs), DOUBLE),
        zeros((orus,), DOUBLE),
        np.zeros(orus, np.int64),
    )


@compiled
def _add_errors(
    links: _Links,
    signal: SimdArray,
    phase: SimdArray,
    serving: BoolArray,
    s: _Scratch,
    error: FloatArray,
) -> None:
    """Add each UAV's square errors in sixteen samples."""
    orus, antennas, uavs = s.x.shape
    _sample(links, signal, phase, s.x)
    for a in range(orus):
        for b in range(a + 1):
            if s.pair[a, b] >= 0:
                _multiply(s.x[a], s.x[b], a == b, s.blocks[s.pair[a, b]])
    own, batch = np.empty((_BATCH, orus + 1), np.int64), np.empty(_BATCH, np.int64)
    waiting = 0
    for k in range(uavs):
        count, row = 0, own[waiting]
        for l in range(orus):
            row[count] = l
            count += serving[k, l]
        if count * antennas <= uavs:
            error[k] += _error_by_antenna(k, row[:count], s)
        else:
            row[orus], batch[waiting] = count, k
            waiting += 1
        if waiting == _BATCH or (waiting and k == uavs - 1):
            _add_errors_by_uav(batch[:waiting], own, s, error)
            waiting = 0


@inlined
def _sample(links: _Links, signal: SimdArray, phase: SimdArray, x: SimdArray) -> None:
    orus, antennas, uavs = x.shape
    for l in range(orus):
        for k in range(uavs):
            z, estimator = signal[l, links.pilot[k]], links.estimator[l, k]
            for m in range(antennas):
                total = phase[l, k] * links.mean[l, k, m]
                for n in range(antennas):
                    total = total + z[n] * estimator[m, n]
                store(x[l, m, k], total)


@inlined
def _multiply(first: SimdArray, second: SimdArray, same: bool, out: SimdArray) -> None:
    """Two O-RUs' block of X X^H."""
    antennas, uavs = first.shape
    for m in range(antennas):
        for n in range(m + 1 if same else antennas):
            total, row, column = double(0.0), first[m], second[n]
            for i in range(uavs):
                total = total + row[i] * conj(column[i])
            store(out[m, n], total)


@inlined
def _error_by_antenna(k: int, own: IntArray, s: _Scratch) -> float:
    """1 - x_k^H (I + X X^H)^-1 x_k, from blocks that the UAVs share."""
    antennas = s.x.shape[1]
    for a in range(len(own)):
        for m in range(antennas):
            row = a * antennas + m
            store(s.vector[row], s.x[own[a], m, k])
            for b in range(a + 1):
                block = s.blocks[s.pair[own[a], own[b]]]
                for n in range(antennas):
                    store(s.matrix[row, b * antennas + n], block[m, n])
            store(s.matrix[row, row], s.matrix[row, row] + 1.0)
    size = len(own) * antennas
    factorise(size, s.matrix)
    return float(WIDTH - lane_sum(solve_lower(size, s.matrix, s.vector, s.vector)).real)


@inlined
def _add_errors_by_uav(batch: IntArray, own: IntArray, s: _Scratch, error: FloatArray) -> None:
    """The same is element k of (I + X^H X)^-1, which is smaller when antennas outnumber UAVs.

    Args:
        own: each UAV's O-RUs, and in the last column how many they are, [batch, oru + 1].
    """
    orus, antennas, uavs = s.x.shape
    used, count = s.used, 0
    used.fill(0)
    for b in range(len(batch)):
        for n in range(own[b, orus]):
            used[own[b, n]] = 1
    for l in range(orus):
        is_used, used[count] = used[l], l
        count += is_used
    for i in range(uavs):
        for j in range(i + 1):
            for l in used[:count]:
                total = double(0.0)
                for m in range(antennas):
                    total = total + conj(s.x[l, m, i]) * s.x[l, m, j]
                store(s.terms[l], total)
            for b in range(len(batch)):
                total = double(1.0 * (i == j))
                for n in range(own[b, orus]):
                    total = total + s.terms[own[b, n]]
                store(s.grams[b, i, j], total)
    for b, k in enumerate(batch):
        for i in range(uavs):
            store(s.vector[i], 1.0 * (i == k))
        factorise(uavs, s.grams[b])
        error[k] += lane_sum(real(solve_lower(uavs, s.grams[b], s.vector, s.vector))).real
