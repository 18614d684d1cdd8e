"""The compiled Monte Carlo kernel: MMSE estimation and L-MMSE combining, one O-RU at a time.

Fading is independent between O-RUs, so every expectation in the SINR is built from moments of
single links. At an O-RU a UAV is either *sampled* or *far*. A sampled UAV has a random estimate,
which the combiner adapts to, and an estimation error, which enters through its covariance alone.
A far UAV enters through its covariance alone, as if none of its channel were estimated.

Samples and their products are float32, sixteen to a vector. The N x N matrices are float64: with
links 100 dB apart their condition number is beyond float32. Only lower triangles are kept.
Estimates are scaled by sqrt(p), which scales a UAV's combiners alike and leaves its SINR unchanged.
"""

from typing import NamedTuple

import numpy as np

from aerocell.radio.algebra import abs2, dot, factorise, solve_lower, solve_upper
from aerocell.radio.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.jit import compiled, inlined
from aerocell.radio.lanes import (
    DOUBLE,
    SINGLE,
    WIDTH,
    LaneArray,
    conj,
    double,
    lane,
    lane_sum,
    real,
    set_lane,
    store,
    store_real,
    zeros,
)


class Transmission(NamedTuple):
    """What the UAVs send, each [uav].

    Attributes:
        power_mw: data power.
        pilot_energy: tau_p times the pilot power in mW.
        pilot: index of the pilot.
        seat: the UAV's place among those that share its pilot.
    """

    power_mw: FloatArray
    pilot_energy: FloatArray
    pilot: IntArray
    seat: IntArray


class Moments(NamedTuple):
    """Moments of g_i = v^H h_i, where v is the combiner of a link and h_i the channel of UAV i.

    Attributes:
        mean: E g_i for the UAVs on the link's own pilot, [link, seat]. For the others it is 0.
        variance: Var g_i, [link, uav].
        noise: E |v|^2, [link].
        solo_sinr: the SINR that a sampled UAV would get from one O-RU alone, [oru, uav].
    """

    mean: ComplexArray
    variance: FloatArray
    noise: FloatArray
    solo_sinr: FloatArray


class _Scratch(NamedTuple):
    """Work arrays of one O-RU. `slot` counts sampled UAVs; the served ones come first."""

    uav: IntArray  # [slot]
    link: IntArray  # [served]
    power: LaneArray  # [group]
    psi: ComplexArray  # covariance of the pilot signal, [pilot, entry]
    unknown: LaneArray  # covariance of what is not sampled, [group, antenna, antenna]
    background: ComplexArray  # its sum with noise, [antenna, antenna]
    estimator: LaneArray  # white pilot signal to estimate, [slot group, antenna, antenna]
    factor: LaneArray  # a Cholesky factor, [antenna, antenna]
    error: LaneArray  # [antenna, antenna]
    whitened: LaneArray  # [antenna, antenna]
    scales: LaneArray  # [2]
    estimate: LaneArray  # [slot, antenna]
    combiner: LaneArray  # [antenna]
    outer: ComplexArray  # E[v v^H], [served, antenna, antenna]
    sum_gain: LaneArray  # ĥ^H M^-1 ĥ, [slot]
    sum_outer: LaneArray  # v v^H, [served, antenna, antenna]
    sum_square: LaneArray  # |v^H ĥ|^2 on other pilots, [served, slot]
    sum_shared: LaneArray  # v^H ĥ and its square on the own pilot, [served, seat, 2]


@inlined
def _sum_statistics(antennas: int, channel: Channel, l: int, tx: Transmission, s: _Scratch) -> None:
    """Start with every UAV far, and add up Psi = tau_p sum q C on each pilot, without noise."""
    mean, covariance = channel.mean[l], channel.covariance[l]
    for g in range(len(s.unknown)):
        for m in range(antennas):
            for n in range(m + 1):
                los = double(mean[m, g]) * conj(mean[n, g])
                store(s.unknown[g, m, n], los + covariance[channel.entry[m, n], g])
    s.psi.fill(0)
    for k in range(len(tx.pilot)):
        pilot, energy = tx.pilot[k], tx.pilot_energy[k]
        for e in range(len(covariance)):
            s.psi[pilot, e] += energy * lane(covariance[e, k // WIDTH], k % WIDTH)


@inlined
def _prepare_estimators(
    antennas: int,
    channel: Channel,
    l: int,
    tx: Transmission,
    uavs: IntArray,
    estimator: LaneArray,
    s: _Scratch,
) -> None:
    """MMSE estimation for up to sixteen UAVs, one in each lane.

    With Psi = L L^H and X = sqrt(tau_p q) L^-1 C, the scattered part of the estimate is X^H z for
    a white z, and C_err = C - X^H X.
    """
    covariance = channel.covariance[l]
    for j, k in enumerate(uavs):
        set_lane(s.scales[0], j, np.sqrt(tx.pilot_energy[k]))
        set_lane(s.scales[1], j, np.sqrt(tx.power_mw[k]))
        pilot = tx.pilot[k]
        for m in range(antennas):
            for n in range(m + 1):
                e = channel.entry[m, n]
                set_lane(s.factor[m, n], j, s.psi[pilot, e])
                set_lane(s.error[m, n], j, lane(covariance[e, k // WIDTH], k % WIDTH))
    for m in range(antennas):
        store(s.factor[m, m], s.factor[m, m] + 1.0)
    factorise(antennas, s.factor)
    for n in range(antennas):
        column = s.whitened[n]
        for m in range(antennas):
            element = double(s.error[m, n]) if m >= n else conj(s.error[n, m])
            store(column[m], element * real(s.scales[0]))
        solve_lower(antennas, s.factor, column, column)
    for m in range(antennas):
        for n in range(antennas):
            store(estimator[m, n], conj(s.whitened[m, n]) * real(s.scales[1]))
        for n in range(m + 1):
            rest = double(s.error[m, n])
            for i in range(antennas):
                rest = rest - conj(s.whitened[m, i]) * s.whitened[n, i]
            store(s.error[m, n], rest)
    for j, k in enumerate(uavs):
        for m in range(antennas):
            for n in range(m + 1):
                set_lane(s.unknown[k // WIDTH, m, n], k % WIDTH, lane(s.error[m, n], j))


@inlined
def _sum_background(antennas: int, s: _Scratch) -> None:
    """The part of the combiner's matrix that all samples share: I + sum p C_err."""
    for m in range(antennas):
        for n in range(m + 1):
            total = double(0.0)
            for g in range(len(s.unknown)):
                total = total + real(s.power[g]) * s.unknown[g, m, n]
            s.background[m, n] = lane_sum(total) + (m == n)


@inlined
def _sample_estimates(
    antennas: int,
    channel: Channel,
    l: int,
    tx: Transmission,
    fading: Fading,
    block: int,
    slots: int,
    s: _Scratch,
) -> None:
    """ĥ = mean exp(j phi) + X^H z, where UAVs on one pilot share z."""
    signals, phases, mean = fading.pilot_signal[block], fading.los_phase[block], channel.mean[l]
    for slot in range(slots):
        k = s.uav[slot]
        z = signals[np.uint32(7 * l + tx.pilot[k]) % np.uint32(len(signals))]
        phase = phases[np.uint32(11 * l + k) % np.uint32(len(phases))] * np.sqrt(tx.power_mw[k])
        estimator, j = s.estimator[slot // WIDTH], slot % WIDTH
        for m in range(antennas):
            total = phase * lane(mean[m, k // WIDTH], k % WIDTH)
            for n in range(antennas):
                total = total + z[n] * lane(estimator[m, n], j)
            store(s.estimate[slot, m], total)


@inlined
def _factorise_interference(antennas: int, slots: int, s: _Scratch) -> None:
    """M = sum ĥ ĥ^H + background = L L^H, for each sample."""
    for m in range(antennas):
        for n in range(m + 1):
            total = double(s.background[m, n])
            for slot in range(slots):
                total = total + double(s.estimate[slot, m]) * conj(double(s.estimate[slot, n]))
            store(s.factor[m, n], total)
    factorise(antennas, s.factor)


@inlined
def _combine(antennas: int, own: int, tx: Transmission, slots: int, s: _Scratch) -> None:
    """Apply the combiner v = M^-1 ĥ of a served UAV to every sampled UAV."""
    x, v = s.whitened[0], s.combiner
    store(s.sum_gain[own], s.sum_gain[own] + solve_lower(antennas, s.factor, s.estimate[own], x))
    solve_upper(antennas, s.factor, x)
    for m in range(antennas):
        store(v[m], x[m])
        for n in range(m + 1):
            store(s.sum_outer[own, m, n], s.sum_outer[own, m, n] + x[m] * conj(x[n]))
    pilot, squares, shared = tx.pilot[s.uav[own]], s.sum_square[own], s.sum_shared[own]
    for slot in range(slots):
        g, k = dot(antennas, v, s.estimate[slot]), s.uav[slot]
        if tx.pilot[k] == pilot:
            # In float64, because the variance may be a millionth of the squared mean.
            sums = shared[tx.seat[k]]
            store(sums[0], sums[0] + g)
            store(sums[1], sums[1] + abs2(double(g)))
        else:
            store(squares[slot], squares[slot] + abs2(g))


@inlined
def _write_unsampled(antennas: int, served: int, samples: int, s: _Scratch, out: Moments) -> None:
    """Start each served link's moments with what is not sampled: |v|^2, and tr(C E[v v^H])."""
    for own in range(served):
        noise = 0.0
        for m in range(antennas):
            for n in range(m + 1):
                both_triangles = 1 if m == n else 2
                s.outer[own, m, n] = lane_sum(s.sum_outer[own, m, n]) * (both_triangles / samples)
                store(s.sum_outer[own, m, n], 0.0)
            noise += s.outer[own, m, m].real
        out.noise[s.link[own]] = noise
    for g in range(len(s.unknown)):
        unknown = s.unknown[g]
        for own in range(served):
            outer, trace = s.outer[own], double(0.0)
            for m in range(antennas):
                trace = trace + real(unknown[m, m]) * outer[m, m].real
                for n in range(m):
                    trace = trace + real(conj(unknown[m, n]) * outer[m, n])
            store_real(out.variance[s.link[own]], g * WIDTH, trace)


@inlined
def _write_sampled(
    own: int, tx: Transmission, slots: int, samples: int, s: _Scratch, out: Moments
) -> None:
    """Add the sampled part to a served link's moments, and reset its sums."""
    link = s.link[own]
    variance = out.variance[link]
    pilot = tx.pilot[s.uav[own]]
    for slot in range(slots):
        k = s.uav[slot]
        if tx.pilot[k] == pilot:
            sums = s.sum_shared[own, tx.seat[k]]
            mean = lane_sum(sums[0]) * (1 / samples)
            spread = lane_sum(sums[1]).real - samples * (mean.real**2 + mean.imag**2)
            variance[k] += max(spread, 0.0) / ((samples - 1) * tx.power_mw[k])
            out.mean[link, tx.seat[k]] = mean * (1 / np.sqrt(tx.power_mw[k]))
            store(sums[0], 0.0)
            store(sums[1], 0.0)
        else:
            variance[k] += lane_sum(s.sum_square[own, slot]).real / (samples * tx.power_mw[k])
            store(s.sum_square[own, slot], 0.0)


def scratch(channel: Channel, tx: Transmission, most_served: int) -> _Scratch:
    """Work arrays for `accumulate`, with all sums at zero."""
    _, antennas, groups = channel.mean.shape
    square, slots = (antennas, antennas), groups * WIDTH
    power = zeros((groups,), DOUBLE)
    power["re"].flat[: len(tx.power_mw)] = tx.power_mw
    return _Scratch(
        uav=np.empty(slots, np.int64),
        link=np.empty(most_served, np.int64),
        power=power,
        psi=np.empty((tx.pilot.max() + 1, channel.covariance.shape[1]), np.complex128),
        unknown=zeros((groups, *square), DOUBLE),
        background=np.empty(square, np.complex128),
        estimator=zeros((groups, *square), SINGLE),
        factor=zeros(square, DOUBLE),
        error=zeros(square, DOUBLE),
        whitened=zeros(square, DOUBLE),
        scales=zeros((2,), DOUBLE),
        estimate=zeros((slots, antennas), SINGLE),
        combiner=zeros((antennas,), SINGLE),
        outer=np.empty((most_served, *square), np.complex128),
        sum_gain=zeros((slots,), DOUBLE),
        sum_outer=zeros((most_served, *square), DOUBLE),
        sum_square=zeros((most_served, slots), SINGLE),
        sum_shared=zeros((most_served, tx.seat.max() + 1, 2), DOUBLE),
    )


@inlined
def _each_oru(
    antennas: int,
    channel: Channel,
    tx: Transmission,
    fading: Fading,
    link_of: IntArray,
    sampled: BoolArray,
    rank: bool,
    s: _Scratch,
    out: Moments,
) -> None:
    samples = len(fading.pilot_signal) * WIDTH
    for l in range(len(link_of)):
        slots = 0
        for k in range(link_of.shape[1]):
            if link_of[l, k] >= 0:
                s.uav[slots], s.link[slots] = k, link_of[l, k]
                slots += 1
        served = slots
        if served == 0 and not rank:
            continue
        for k in range(link_of.shape[1]):
            if sampled[l, k] and link_of[l, k] < 0:
                s.uav[slots] = k
                slots += 1
        ranked = slots if rank else served

        _sum_statistics(antennas, channel, l, tx, s)
        for first in range(0, slots, WIDTH):
            uavs = s.uav[first : min(first + WIDTH, slots)]
            _prepare_estimators(antennas, channel, l, tx, uavs, s.estimator[first // WIDTH], s)
        _sum_background(antennas, s)

        for block in range(len(fading.pilot_signal)):
            _sample_estimates(antennas, channel, l, tx, fading, block, slots, s)
            _factorise_interference(antennas, slots, s)
            for slot in range(served):
                _combine(antennas, slot, tx, slots, s)
            for slot in range(served, ranked):
                gain = solve_lower(antennas, s.factor, s.estimate[slot], s.whitened[0])
                store(s.sum_gain[slot], s.sum_gain[slot] + gain)

        _write_unsampled(antennas, served, samples, s, out)
        for slot in range(served):
            _write_sampled(slot, tx, slots, samples, s, out)
        for slot in range(ranked):
            share = lane_sum(s.sum_gain[slot]).real / samples
            out.solo_sinr[l, s.uav[slot]] = share / max(1 - share, 1e-12)
            store(s.sum_gain[slot], 0.0)


@compiled
def accumulate(
    channel: Channel,
    tx: Transmission,
    fading: Fading,
    link_of: IntArray,
    sampled: BoolArray,
    rank: bool,
    s: _Scratch,
    out: Moments,
) -> None:
    """Fill `out` with the moments of the served links.

    Args:
        link_of: row of `out` for a served link and -1 for any other, [oru, uav].
        sampled: which unserved UAVs to sample, [oru, uav].
        rank: whether to compute `solo_sinr` for those too.
    """
    antennas = len(s.factor)
    if antennas == 4:  # the usual array gets a copy of the code with its short loops unrolled
        _each_oru(4, channel, tx, fading, link_of, sampled, rank, s, out)
    else:
        _each_oru(antennas, channel, tx, fading, link_of, sampled, rank, s, out)
