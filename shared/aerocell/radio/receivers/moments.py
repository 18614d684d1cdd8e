"""The compiled Monte Carlo kernel: MMSE estimation and L-MMSE combining, one O-RU at a time.

Fading is independent between O-RUs, so every expectation in the SINR is built from moments of
single links. A *sampled* UAV has a random estimate, which the combiner adapts to, and an estimation
error, which enters through its covariance alone. Any other UAV enters through its covariance alone,
as if none of its channel were estimated: by itself if it is one of the O-RU's candidates, and
otherwise in the far sum.

Samples and their products are float32, sixteen to a vector. The N x N matrices are float64: with
links 100 dB apart their condition number is beyond float32. Only lower triangles are kept.
Estimates are scaled by sqrt(p), which scales a UAV's combiners alike and leaves its SINR unchanged.
"""

from typing import NamedTuple

import numpy as np

from aerocell.numerics import simd
from aerocell.numerics.algebra import USUAL_ANTENNAS, abs2, dot, factorise, solve_lower, solve_upper
from aerocell.numerics.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import DOUBLE, SINGLE, WIDTH, SimdArray, zeros_of
from aerocell.numerics.simd import conj, double, lane, lane_sum, real, set_lane, store
from aerocell.numerics.threads import in_parts
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.estimation import explain

_BLOCKS_A_PART = 200  # a millisecond or two; less does not repay waking a core


class Transmission(NamedTuple):
    """What the UAVs send, each [uav].

    Attributes:
        power_mw: data power.
        pilot_energy: tau_p times the pilot power in mW.
        pilot: index of the pilot.
    """

    power_mw: FloatArray
    pilot_energy: FloatArray
    pilot: IntArray


class FarSum(NamedTuple):
    """Whom each O-RU models link by link, and what all other UAVs add there.

    Attributes:
        candidates: the former, in rising order, [oru, candidate].
        gain: of the others over thermal noise, else 0, [oru, uav]; [oru, 0] if there are none.
        scale: of `gain`, for noise that has risen, [oru].
        shape: their covariance for each unit of power, as `Channel` keeps one, [oru, entry].
        data: their power, [oru].
        pilots: their scattered energy on each pilot, [oru, pilot].
    """

    candidates: IntArray
    gain: FloatArray
    scale: FloatArray
    shape: ComplexArray
    data: FloatArray
    pilots: FloatArray

    @classmethod
    def of_nobody(cls, channel: Channel, uav: IntArray | None, tx: Transmission) -> "FarSum":
        """Where these candidates, by default all UAVs, leave nobody out."""
        (orus, uavs), shape = channel.gain.shape, np.zeros(channel.covariance.shape[:2], complex)
        uav = np.tile(np.arange(uavs, dtype=np.int32), (orus, 1)) if uav is None else uav
        pilots = np.zeros((orus, tx.pilot.max() + 1))
        return cls(uav, channel.gain[:, :0].copy(), np.ones(orus), shape, np.zeros(orus), pilots)


class Roles(NamedTuple):
    """What each O-RU does with its candidates, each [oru, candidate].

    Attributes:
        link: the row of `Moments` for a served link, and -1 for any other.
        sampled: which of the unserved UAVs to sample.
    """

    link: IntArray
    sampled: BoolArray


class Moments(NamedTuple):
    """Moments of g_i = v^H h_i, where v is the combiner of a link and h_i the channel of UAV i.

    Attributes:
        mean: E g_i for the sampled UAVs on the link's own pilot, [link, seat]. For others it is 0.
        sharer: the UAV in each seat, and -1 after the last, [link, seat].
        variance: Var g_i, [link, candidate].
        noise: E |v|^2, [link].
        far: what passes the combiner of each unit of the far sum's power, [link].
        spread: the noise and all variances, each at its power, [link].
        solo_sinr: the SINR that a sampled UAV would get from one O-RU alone, [oru, candidate].
    """

    mean: ComplexArray
    sharer: IntArray
    variance: FloatArray
    noise: FloatArray
    far: FloatArray
    spread: FloatArray
    solo_sinr: FloatArray

    def joined(self, other: "Moments") -> "Moments":
        """With the links of another pass over the same candidates after its own."""
        links, seats = len(self.mean), max(self.mean.shape[1], other.mean.shape[1])
        mean = np.empty((links + len(other.mean), seats), np.complex128)
        sharer = np.full(mean.shape, -1, np.int32)
        for rows, part in ((slice(links), self), (slice(links, None), other)):
            own = rows, slice(part.mean.shape[1])
            mean[own], sharer[own] = part.mean, part.sharer
        return Moments(
            mean,
            sharer,
            np.concatenate([self.variance, other.variance]),
            np.append(self.noise, other.noise),
            np.append(self.far, other.far),
            np.append(self.spread, other.spread),
            np.where(self.solo_sinr > 0, self.solo_sinr, other.solo_sinr),
        )


class _Statistics(NamedTuple):
    """What all samples at one O-RU share. `slot` counts sampled UAVs, the served ones first,
    and `c` in the code counts candidates."""

    candidate: IntArray  # [slot]
    uav: IntArray  # [slot]
    psi: ComplexArray  # covariance of the pilot signal, [pilot, entry]
    background: ComplexArray  # noise, and all that is not sampled, [antenna, antenna]
    power: SimdArray  # [group]
    unknown: SimdArray  # covariance of what is not sampled, [group, antenna, antenna]
    estimator: SimdArray  # white pilot signal to estimate, [slot group, antenna, antenna]
    work: SimdArray  # [4, antenna, antenna]


class _Samples(NamedTuple):
    """Sixteen samples at one O-RU, and the sums over all so far."""

    estimate: SimdArray  # [slot, antenna]
    factor: SimdArray  # a Cholesky factor, [antenna, antenna]
    solution: SimdArray  # [antenna]
    combiner: SimdArray  # the same in float32
    sum_gain: SimdArray  # ĥ^H M^-1 ĥ, [slot]
    sum_outer: SimdArray  # v v^H, [served, antenna, antenna]
    sum_square: SimdArray  # |v^H ĥ|^2 on other pilots, [served, slot]
    sum_shared: SimdArray  # v^H ĥ and its square on the own pilot, [served, seat, 2]


@inlined
def _fill_slots(
    uav: IntArray, link: IntArray, sampled: BoolArray, s: _Statistics
) -> tuple[int, int]:
    """Returns how many UAVs are served, and how many sampled."""
    served = 0
    for c in range(len(uav)):
        s.candidate[served] = c
        served += link[c] >= 0
    slots = served
    for c in range(len(uav)):
        s.candidate[slots] = c
        slots += sampled[c] & (link[c] < 0)
    for slot in range(slots):
        s.uav[slot] = uav[s.candidate[slot]]
    return served, slots


@inlined
def _sum_statistics(
    antennas: int,
    channel: Channel,
    far: FarSum,
    l: int,
    uav: IntArray,
    tx: Transmission,
    s: _Statistics,
) -> None:
    """Start with no UAV sampled, and add up Psi = tau_p sum q C on each pilot, without noise."""
    mean, covariance = channel.mean[l], channel.covariance[l]
    for g in range(len(s.unknown)):
        for m in range(antennas):
            for n in range(m + 1):
                los = double(mean[m, g]) * conj(mean[n, g])
                store(s.unknown[g, m, n], los + covariance[channel.entry[m, n], g])
    for pilot in range(len(s.psi)):
        for e in range(len(covariance)):
            s.psi[pilot, e] = far.pilots[l, pilot] * far.shape[l, e]
    for c in range(len(uav)):
        k, g, j = uav[c], c // WIDTH, c % WIDTH
        set_lane(s.power[g], j, tx.power_mw[k])
        pilot, energy = tx.pilot[k], tx.pilot_energy[k]
        for e in range(len(covariance)):
            s.psi[pilot, e] += energy * lane(covariance[e, g], j)


@inlined
def _prepare_estimators(
    antennas: int, channel: Channel, l: int, tx: Transmission, first: int, end: int, s: _Statistics
) -> None:
    """MMSE estimation for up to sixteen slots, one in each lane. The scattered part of an estimate
    is X^H z for a white z, and only its error stays unknown."""
    covariance, estimator = channel.covariance[l], s.estimator[first // WIDTH]
    psi, error, x, scales = s.work[0], s.work[1], s.work[2], s.work[3, 0, 0]
    for j in range(end - first):
        c, k = s.candidate[first + j], s.uav[first + j]
        set_lane(scales, j, complex(np.sqrt(tx.pilot_energy[k]), np.sqrt(tx.power_mw[k])))
        for m in range(antennas):
            for n in range(m + 1):
                e = channel.entry[m, n]
                set_lane(psi[m, n], j, s.psi[tx.pilot[k], e])
                set_lane(error[m, n], j, lane(covariance[e, c // WIDTH], c % WIDTH))
    explain(antennas, psi, error, scales, x)
    for m in range(antennas):
        for n in range(antennas):
            store(estimator[m, n], conj(x[m, n]) * real(scales * -1j))
    for j in range(end - first):
        c = s.candidate[first + j]
        for m in range(antennas):
            for n in range(m + 1):
                set_lane(s.unknown[c // WIDTH, m, n], c % WIDTH, lane(error[m, n], j))


@inlined
def _sum_background(antennas: int, entry: IntArray, far: FarSum, l: int, s: _Statistics) -> None:
    """The part of the combiner's matrix that all samples share: I + sum p C_err + the far sum."""
    for m in range(antennas):
        for n in range(m + 1):
            total = double(0.0)
            for g in range(len(s.unknown)):
                total = total + real(s.power[g]) * s.unknown[g, m, n]
            s.background[m, n] = (
                lane_sum(total) + far.data[l] * far.shape[l, entry[m, n]] + (m == n)
            )


@inlined
def _sample_estimates(
    antennas: int,
    mean: SimdArray,
    signals: SimdArray,
    phases: SimdArray,
    l: int,
    tx: Transmission,
    slots: int,
    s: _Statistics,
    estimate: SimdArray,
) -> None:
    """ĥ = mean exp(j phi) + X^H z, where UAVs on one pilot share z."""
    for slot in range(slots):
        c, k = s.candidate[slot], s.uav[slot]
        z = signals[np.uint32(7 * l + tx.pilot[k]) % np.uint32(len(signals))]
        phase = phases[np.uint32(11 * l + k) % np.uint32(len(phases))] * np.sqrt(tx.power_mw[k])
        estimator, j = s.estimator[slot // WIDTH], slot % WIDTH
        for m in range(antennas):
            total = phase * lane(mean[m, c // WIDTH], c % WIDTH)
            for n in range(antennas):
                total = total + z[n] * lane(estimator[m, n], j)
            store(estimate[slot, m], total)


@inlined
def _factorise_interference(
    antennas: int, slots: int, background: ComplexArray, estimate: SimdArray, factor: SimdArray
) -> None:
    """M = sum ĥ ĥ^H + background = L L^H, for each sample."""
    for m in range(antennas):
        total = real(double(background[m, m]))
        for slot in range(slots):
            total = total + abs2(double(estimate[slot, m]))
        store(factor[m, m], total)
        for n in range(m):
            total = double(background[m, n])
            for slot in range(slots):
                total = total + double(estimate[slot, m]) * conj(double(estimate[slot, n]))
            store(factor[m, n], total)
    factorise(antennas, factor)


@inlined
def _combine(
    antennas: int, own: int, tx: Transmission, uav: IntArray, slots: int, b: _Samples
) -> None:
    """From L^-1 ĥ of a served UAV to its combiner v = M^-1 ĥ, applied to every sampled UAV."""
    x, v, outer = b.solution, b.combiner, b.sum_outer[own]
    solve_upper(antennas, b.factor, x)
    for m in range(antennas):
        store(v[m], x[m])
        for n in range(m + 1):
            store(outer[m, n], outer[m, n] + x[m] * conj(x[n]))
    pilot, squares, shared = tx.pilot[uav[own]], b.sum_square[own], b.sum_shared[own]
    seat = 0
    for slot in range(slots):
        g = dot(antennas, v, b.estimate[slot])
        if tx.pilot[uav[slot]] == pilot:
            # In float64, because the variance may be a millionth of the squared mean.
            sums, seat = shared[seat], seat + 1
            store(sums[0], sums[0] + g)
            store(sums[1], sums[1] + abs2(double(g)))
        else:
            store(squares[slot], squares[slot] + abs2(g))


@inlined
def _write_unsampled(
    antennas: int,
    entry: IntArray,
    far_shape: ComplexArray,
    samples: int,
    sum_outer: SimdArray,
    s: _Statistics,
    variance: FloatArray,
) -> tuple[float, float]:
    """Start a link's variances with what is not sampled, tr(C E[v v^H]), and reset that sum.
    Returns the same for the noise, and for the far sum."""
    outer, noise, far = s.background, 0.0, 0.0  # the samples are done with it
    for m in range(antennas):
        for n in range(m + 1):
            both_triangles = 1 if m == n else 2
            outer[m, n] = lane_sum(sum_outer[m, n]) * (both_triangles / samples)
            store(sum_outer[m, n], 0.0)
            far += (far_shape[entry[m, n]].conjugate() * outer[m, n]).real
        noise += outer[m, m].real
    for g in range(len(s.unknown)):
        unknown, trace = s.unknown[g], double(0.0)
        for m in range(antennas):
            trace = trace + real(unknown[m, m]) * outer[m, m].real
            for n in range(m):
                trace = trace + real(conj(unknown[m, n]) * outer[m, n])
        simd.store_real(variance, g * WIDTH, trace)
    return noise, max(far, 0.0)


@inlined
def _write_sampled(
    own: int,
    tx: Transmission,
    slots: int,
    samples: int,
    s: _Statistics,
    b: _Samples,
    mean: ComplexArray,
    sharer: IntArray,
    variance: FloatArray,
) -> float:
    """Add the sampled part to a link's moments, and reset its sums. Returns sum p Var g."""
    pilot, seat = tx.pilot[s.uav[own]], 0
    for slot in range(slots):
        c, k = s.candidate[slot], s.uav[slot]
        if tx.pilot[k] == pilot:
            sums = b.sum_shared[own, seat]
            centre = lane_sum(sums[0]) * (1 / samples)
            spread = lane_sum(sums[1]).real - samples * (centre.real**2 + centre.imag**2)
            variance[c] += max(spread, 0.0) / ((samples - 1) * tx.power_mw[k])
            mean[seat], sharer[seat] = centre * (1 / np.sqrt(tx.power_mw[k])), k
            seat += 1
            store(sums[0], 0.0)
            store(sums[1], 0.0)
        else:
            variance[c] += lane_sum(b.sum_square[own, slot]).real / (samples * tx.power_mw[k])
            store(b.sum_square[own, slot], 0.0)
    total = double(0.0)
    for g in range(len(s.power)):
        total = total + real(s.power[g]) * simd.load_real(variance, g * WIDTH)
    return float(lane_sum(total).real)


class _Job(NamedTuple):
    channel: Channel
    far: FarSum
    tx: Transmission
    fading: Fading
    roles: Roles
    rank: bool
    out: Moments


@inlined
def _each_oru(antennas: int, job: _Job, first: int, end: int, s: _Statistics, b: _Samples) -> None:
    channel, far, tx, fading, roles, rank, out = job
    samples = len(fading.pilot_signal) * WIDTH
    for l in range(first, end):
        served, slots = _fill_slots(far.candidates[l], roles.link[l], roles.sampled[l], s)
        ranked = slots if rank else served
        if ranked == 0:
            continue
        _sum_statistics(antennas, channel, far, l, far.candidates[l], tx, s)
        for slot in range(0, slots, WIDTH):
            _prepare_estimators(antennas, channel, l, tx, slot, min(slot + WIDTH, slots), s)
        _sum_background(antennas, channel.entry, far, l, s)

        for block in range(len(fading.pilot_signal)):
            z, phases = fading.pilot_signal[block], fading.los_phase[block]
            _sample_estimates(antennas, channel.mean[l], z, phases, l, tx, slots, s, b.estimate)
            _factorise_interference(antennas, slots, s.background, b.estimate, b.factor)
            for slot in range(ranked):
                gain = solve_lower(antennas, b.factor, b.estimate[slot], b.solution)
                store(b.sum_gain[slot], b.sum_gain[slot] + gain)
                if slot < served:
                    _combine(antennas, slot, tx, s.uav, slots, b)

        for slot in range(served):
            link = roles.link[l, s.candidate[slot]]
            variance = out.variance[link]
            noise, of_far = _write_unsampled(
                antennas, channel.entry, far.shape[l], samples, b.sum_outer[slot], s, variance
            )
            near = _write_sampled(
                slot, tx, slots, samples, s, b, out.mean[link], out.sharer[link], variance
            )
            out.noise[link], out.far[link] = noise, of_far
            out.spread[link] = noise + near + of_far * far.data[l]
        for slot in range(ranked):
            share = lane_sum(b.sum_gain[slot]).real / samples
            out.solo_sinr[l, s.candidate[slot]] = share / max(1 - share, 1e-12)
            store(b.sum_gain[slot], 0.0)


@compiled
def _run_usual(job: _Job, first: int, end: int, s: _Statistics, b: _Samples) -> None:
    _each_oru(USUAL_ANTENNAS, job, first, end, s, b)


@compiled
def _run_any(job: _Job, first: int, end: int, s: _Statistics, b: _Samples) -> None:
    _each_oru(len(b.factor), job, first, end, s, b)


def accumulate(
    channel: Channel, far: FarSum, tx: Transmission, fading: Fading, roles: Roles, rank: bool
) -> Moments:
    """The moments of the served links.

    Args:
        rank: whether to compute `solo_sinr` for the sampled UAVs that are not served, too.
    """
    orus, antennas, groups = channel.mean.shape
    load = np.count_nonzero(roles.link >= 0, axis=1)
    most_sampled = int(np.count_nonzero(roles.sampled | (roles.link >= 0), axis=1).max())
    seats = int(min(np.bincount(tx.pilot).max(), most_sampled))
    links, served, slots, square = int(load.sum()), int(load.max()), groups * WIDTH, (antennas,) * 2
    out = Moments(
        np.empty((links, seats), np.complex128),
        np.full((links, seats), -1, np.int32),
        np.empty((links, slots), np.float32),
        np.empty(links),
        np.empty(links),
        np.empty(links),
        np.zeros(roles.link.shape, np.float32),
    )
    job = _Job(channel, far, tx, fading, roles, rank, out)

    def work(first: int, end: int) -> None:
        statistics = _Statistics(
            np.empty(slots + 1, np.int64),
            np.empty(slots + 1, np.int64),
            np.empty((far.pilots.shape[1], far.shape.shape[1]), np.complex128),
            np.empty(square, np.complex128),
            **zeros_of(
                power=((groups,), DOUBLE),
                unknown=((groups, *square), DOUBLE),
                estimator=((groups, *square), SINGLE),
                work=((4, *square), DOUBLE),
            ),
        )
        sums = zeros_of(
            estimate=((most_sampled, antennas), SINGLE),
            factor=(square, DOUBLE),
            solution=((antennas,), DOUBLE),
            combiner=((antennas,), SINGLE),
            sum_gain=((most_sampled,), DOUBLE),
            sum_outer=((served, *square), DOUBLE),
            sum_square=((served, most_sampled), SINGLE),
            sum_shared=((served, seats, 2), DOUBLE),
        )
        run = _run_usual if antennas == USUAL_ANTENNAS else _run_any
        run(job, first, end, statistics, _Samples(**sums))

    in_parts(work, orus, _BLOCKS_A_PART // len(fading.pilot_signal))
    return out
