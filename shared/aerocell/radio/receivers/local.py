"""The use-and-then-forget SINR of a cell-free uplink with L-MMSE combining at each O-RU.

    SINR_k = p_k |w^H E g_kk|^2
             / (sum_i p_i E|w^H g_ki|^2 - p_k |w^H E g_kk|^2 + sum_l |w_l|^2 E|v_kl|^2)

where g_ki holds v_kl^H h_il for the O-RUs l that serve UAV k, and w weights those O-RUs.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from aerocell.numerics.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.threads import in_parts
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.coupling import Coupling, add_multiple
from aerocell.radio.receivers.moments import FarSum, Moments, Roles, Transmission, accumulate

Weights: TypeAlias = Literal["sqrt_gain", "lsfd"]

_TINY = 1e-280  # keeps a link that hears nothing from dividing by 0
_COUPLINGS_A_PART = 100_000  # a millisecond or so; less does not repay waking a core
HOPELESS = 1e25  # bounds a coupling, which is float32


def link_moments(
    channel: Channel,
    far: FarSum,
    fading: Fading,
    tx: Transmission,
    sampled_uavs: int | None,
    rank: bool,
    links: BoolArray,
) -> "LinkMoments":
    """One pass of the kernel. See `Uplink` and its `moments`."""
    # Links are numbered in the order of a flat [uav, oru].
    key = far.candidates * np.intp(links.shape[1]) + np.arange(links.shape[1])[:, None]
    served = np.flatnonzero(links.take(key))
    served = served[np.argsort(far.candidates.take(served), kind="stable")]
    link_of = np.full(key.shape, -1, np.int32)
    link_of.put(served, np.arange(len(served)))
    sampled = _strongest(channel.gain, tx.power_mw, far.candidates, served, sampled_uavs)
    raw = accumulate(channel, far, tx, fading, Roles(link_of, sampled), rank)
    again = partial(link_moments, channel, far, fading, tx, sampled_uavs, False)
    rows = np.arange(len(served))
    return LinkMoments(raw, tx, far, key.take(served), rows, channel.gain.take(served), again)


def _strongest(
    gain: FloatArray, power_mw: FloatArray, uav: IntArray, served: IntArray, count: int | None
) -> BoolArray:
    """So many UAVs at each O-RU, with those that it serves among them, [oru, candidate]."""
    rest = gain.shape[1] - (count or gain.shape[1])
    if rest <= 0:
        return np.ones(gain.shape, np.bool_)
    received = gain * power_mw.astype(np.float32).take(uav)
    received.put(served, np.inf)
    return np.asarray(received >= np.partition(received, rest, axis=1)[:, rest, None])


class _Association(NamedTuple):
    """Serving links in the order of their UAVs.

    Attributes:
        first: each UAV's first, [uav + 1].
        row: of the moments, [link].
        weight: as `sqrt_gain` has it, [link].
        far: what passes of each mW of the far UAVs' gain, [link].
    """

    first: IntArray
    row: IntArray
    oru: IntArray
    weight: FloatArray
    far: FloatArray


class _Scratch(NamedTuple):
    """For one UAV's links."""

    vectors: ComplexArray  # the weights first, [5, link]
    mean: ComplexArray  # E g of each UAV that shares its pilot, and its own first, [sharer, link]
    sharers: IntArray  # who they are, [sharer]
    row_of: IntArray  # each one's row, and -1 between two UAVs' turns, [uav]


class LinkMoments(NamedTuple):
    """The result of a kernel pass. L-MMSE combiners do not depend on who is served, so it gives
    the SINR of any association within the links that were computed."""

    raw: Moments
    tx: Transmission
    far: FarSum
    links: IntArray  # as rising indices into a flat [uav, oru]
    row: IntArray  # where each of them is in `raw` and `gain`
    gain: FloatArray  # [link]
    again: Callable[[BoolArray], "LinkMoments"]  # the same pass for other links

    def with_links(self, links: BoolArray) -> "LinkMoments":
        """With these links too, [uav, oru]. Only O-RUs that lack one are sampled again."""
        lacking = links.copy()
        lacking.put(self.links, False)
        if not lacking.any():
            return self
        more = self.again(lacking)
        keys = np.append(self.links, more.links)
        rows = np.append(self.row, more.row + len(self.row))
        order = np.argsort(keys, kind="stable")
        raw, gain = self.raw.joined(more.raw), np.append(self.gain, more.gain)
        return self._replace(raw=raw, links=keys[order], row=rows[order], gain=gain)

    @property
    def solo_sinr(self) -> FloatArray:
        """The SINR from one O-RU alone, [oru, candidate]; 0 where it was not computed."""
        return self.raw.solo_sinr

    def coupling(self, serving: BoolArray, combining: Weights) -> Coupling:
        """The SINR coefficients of an association, [uav, oru]. A UAV with no link gets SINR 0."""
        interference, noise = self.compact_coupling(serving, combining)
        return Coupling(interference.astype(np.float64), noise)

    def compact_coupling(self, serving: BoolArray, combining: Weights) -> Coupling:
        """The same in float32."""
        uavs = len(serving)
        out = Coupling(np.empty((uavs, uavs), np.float32), np.empty(uavs))
        self._combine(serving, combining, out, np.empty(uavs))
        return out

    def sinr(self, serving: BoolArray, combining: Weights) -> FloatArray:
        """The linear SINR at the powers of this pass, [uav], which needs no matrix."""
        uavs = len(serving)
        nothing = Coupling(np.empty((uavs, 0), np.float32), np.empty(uavs))
        disturbance = np.empty(uavs)
        self._combine(serving, combining, nothing, disturbance)
        return self.tx.power_mw / disturbance

    def _combine(
        self, serving: BoolArray, combining: Weights, out: Coupling, disturbance: FloatArray
    ) -> None:
        if combining not in get_args(Weights):
            raise ValueError(f"{combining!r} is not a way to weight local combiners")
        (uavs, orus), links = serving.shape, np.flatnonzero(serving)
        row, oru = self._rows(links), links % orus
        first, far = np.searchsorted(links, np.arange(uavs + 1) * orus), self.raw.far[row]
        weight = np.sqrt(self.gain[row], dtype=np.float64)
        association = _Association(first, row, oru, weight, far * self.far.scale[oru])
        given = self.raw, self.tx.power_mw, association, self.far.candidates, self.far.gain
        most_links = np.diff(association.first).max()
        most_sharers = np.bincount(self.tx.pilot).max()

        def work(first: int, end: int) -> None:
            scratch = _Scratch(
                np.empty((5, most_links), np.complex128),
                np.empty((most_sharers, most_links), np.complex128),
                np.empty(most_sharers, np.int64),
                np.full(uavs, -1),
            )
            _couple(*given, combining == "lsfd", scratch, out, disturbance, first, end)

        in_parts(work, uavs, _COUPLINGS_A_PART // uavs)

    def sinr_as_links_join(self, uav: int, orus: IntArray) -> FloatArray:
        """A UAV's SINR with `sqrt_gain` weights from the first 1, 2, 3... of these O-RUs."""
        links, power = self._rows(uav * len(self.far.scale) + orus), self.tx.power_mw
        sharers = np.flatnonzero(self.tx.pilot == self.tx.pilot[uav])
        gain = self.gain[links].astype(np.float64)
        mean = np.zeros((len(links), len(sharers)), complex)
        row, seat = np.nonzero(self.raw.sharer[links] >= 0)
        found = np.searchsorted(sharers, self.raw.sharer[links[row], seat])
        mean[row, found] = self.raw.mean[links[row], seat]
        coherent = np.abs(np.cumsum(np.sqrt(gain)[:, None] * mean, axis=0)) ** 2 * power[sharers]
        own = sharers == uav
        disturbance = coherent[:, ~own].sum(axis=1) + np.cumsum(gain * self.raw.spread[links])
        return np.asarray(coherent[:, own][:, 0] / np.maximum(disturbance, _TINY))

    def _rows(self, links: IntArray) -> IntArray:
        if np.array_equal(links, self.links):
            return self.row
        found = np.searchsorted(self.links, links)
        if not np.array_equal(np.append(self.links, -1)[found], links):
            raise ValueError("a serving link is not among the links that were computed")
        return self.row[found]


@inlined
def _energy(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@inlined
def _coherent_sum(weight: ComplexArray, mean: ComplexArray, count: int) -> complex:
    """w^H E g."""
    total = 0j
    for j in range(count):
        total += weight[j].conjugate() * mean[j]
    return total


@inlined
def _gather_means(m: Moments, k: int, links: IntArray, s: _Scratch) -> int:
    """Returns how many UAVs on k's pilot its links have sampled, k included."""
    sharers = 1
    s.sharers[0], s.row_of[k] = k, 0
    for j, link in enumerate(links):
        for seat in range(m.sharer.shape[1]):
            i = m.sharer[link, seat]
            if i < 0:
                break
            if s.row_of[i] < 0:
                s.sharers[sharers], s.row_of[i] = i, sharers
                for other in range(len(links)):
                    s.mean[sharers, other] = 0
                sharers += 1
            s.mean[s.row_of[i], j] = m.mean[link, seat]
    for row in range(sharers):
        s.row_of[s.sharers[row]] = -1
    return sharers


@inlined
def _lsfd_weights(
    spread: FloatArray, power: FloatArray, links: IntArray, sharers: int, s: _Scratch
) -> None:
    """The SINR-optimal weights (D + sum_i p_i E g_i E g_i^H)^-1 E g_k.

    D is diagonal and few UAVs i share the pilot, so conjugate gradients need only a few steps.
    """
    work, count, size = s.vectors, len(links), 0.0
    weight, residual, direction, image, diagonal = work[0], work[1], work[2], work[3], work[4]
    for j in range(count):
        own = spread[links[j]] + _TINY
        diagonal[j] = complex(own, 1 / own)  # D, and its inverse beside it
        weight[j], residual[j] = 0, s.mean[0, j]
        direction[j] = residual[j] * diagonal[j].imag
        size += _energy(residual[j]) * diagonal[j].imag
    good_enough = 1e-6 * size
    for _ in range(count + 2):
        if size <= good_enough:
            break
        for j in range(count):
            image[j] = diagonal[j].real * direction[j]
        for row in range(1, sharers):
            leak = power[s.sharers[row]] * _coherent_sum(s.mean[row], direction, count)
            for j in range(count):
                image[j] += leak * s.mean[row, j]
        step, last_size, size = size / _coherent_sum(direction, image, count).real, size, 0.0
        for j in range(count):
            weight[j] += step * direction[j]
            residual[j] -= step * image[j]
            size += _energy(residual[j]) * diagonal[j].imag
        for j in range(count):
            direction[j] = residual[j] * diagonal[j].imag + size / last_size * direction[j]


@compiled
def _couple(
    m: Moments,
    power: FloatArray,
    a: _Association,
    uav_at: IntArray,
    far_gain: FloatArray,
    lsfd: bool,
    s: _Scratch,
    out: Coupling,
    disturbance: FloatArray,
    first: int,
    end: int,
) -> None:
    """Fill in the coupling, unless its rows are empty, and B p + c at the powers of the pass."""
    weight = s.vectors[0]
    for k in range(first, end):
        start, row, links = a.first[k], out.interference[k], a.row[a.first[k] : a.first[k + 1]]
        sharers = _gather_means(m, k, links, s)
        for j in range(len(links)):
            weight[j] = a.weight[start + j]
        if lsfd:
            _lsfd_weights(m.spread, power, links, sharers, s)
        signal = _energy(_coherent_sum(weight, s.mean[0], len(links)))
        for i in range(len(row)):
            row[i] = 0
        out.noise[k] = disturbance[k] = 0.0 if signal > 0 else 1e30
        if signal == 0:
            continue
        for j, link in enumerate(links):
            share, l = _energy(weight[j]) / signal, a.oru[start + j]
            out.noise[k] += share * m.noise[link]
            disturbance[k] += share * m.spread[link]
            share = min(share, HOPELESS)
            if len(row) > uav_at.shape[1]:
                if far_gain.size:
                    add_multiple(share * a.far[start + j], far_gain[l], row)
                for c in range(uav_at.shape[1]):
                    row[uav_at[l, c]] += share * m.variance[link, c]
            else:
                add_multiple(share, m.variance[link], row)
        for other in range(1, sharers):
            leak = _energy(_coherent_sum(weight, s.mean[other], len(links))) / signal
            disturbance[k] += leak * power[s.sharers[other]]
            if len(row):
                row[s.sharers[other]] += min(leak, HOPELESS)
