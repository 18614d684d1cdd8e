"""The use-and-then-forget SINR of a cell-free uplink with L-MMSE combining at each O-RU.

    SINR_k = p_k |w^H E g_kk|^2
             / (sum_i p_i E|w^H g_ki|^2 - p_k |w^H E g_kk|^2 + sum_l |w_l|^2 E|v_kl|^2)

where g_ki holds v_kl^H h_il for the O-RUs l that serve UAV k, and w weights those O-RUs.
"""

from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from aerocell.radio import kernel
from aerocell.radio.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.coupling import Coupling
from aerocell.radio.jit import compiled, inlined
from aerocell.radio.lanes import WIDTH

Weights: TypeAlias = Literal["sqrt_gain", "lsfd"]

_TINY = 1e-280


def link_moments(
    channel: Channel,
    fading: Fading,
    pilot: IntArray,
    pilot_energy: FloatArray,
    power_mw: FloatArray,
    links: BoolArray,
    sampled_uavs: int | None,
    rank: bool,
) -> "LinkMoments":
    """One pass of the kernel. See `Uplink` and its `moments`."""
    orus, uavs = channel.gain.shape
    pilot = np.asarray(pilot, np.int64)
    seat, sharers = _seats(pilot)
    tx = kernel.Transmission(power_mw, np.asarray(pilot_energy, np.float64), pilot, seat)
    link_of, count, most_served = _number_links(np.ascontiguousarray(links))
    raw = kernel.Moments(
        mean=np.zeros((count, sharers.shape[1]), np.complex128),
        variance=np.empty((count, channel.mean.shape[2] * WIDTH), np.float32),
        noise=np.empty(count),
        solo_sinr=np.zeros((orus, uavs), np.float32),
    )
    scratch = kernel.scratch(channel, tx, most_served)
    sampled = _strongest(channel.gain, power_mw, link_of, sampled_uavs or uavs)
    kernel.accumulate(channel, tx, fading, link_of, sampled, rank, scratch, raw)
    return LinkMoments(raw, tx, sharers, link_of, channel.gain)


def _strongest(gain: FloatArray, power_mw: FloatArray, link_of: IntArray, count: int) -> BoolArray:
    """So many UAVs at each O-RU, with those that it serves among them, [oru, uav]."""
    far = len(power_mw) - count
    if far <= 0:
        return np.ones(link_of.shape, np.bool_)
    received = gain * power_mw.astype(np.float32)
    np.putmask(received, link_of >= 0, np.inf)
    return np.asarray(received >= np.partition(received, far, axis=1)[:, far, None])


class LinkMoments(NamedTuple):
    """The result of a kernel pass. L-MMSE combiners do not depend on who is served, so it gives
    the SINR of any association within the links that were computed."""

    raw: kernel.Moments
    tx: kernel.Transmission
    sharers: IntArray  # the UAV in each seat, or -1, [pilot, seat]
    link_of: IntArray  # [oru, uav]
    gain: FloatArray  # [oru, uav]

    @property
    def solo_sinr(self) -> FloatArray:
        """The SINR from one O-RU alone, [oru, uav]; 0 where it was not computed."""
        return self.raw.solo_sinr

    def coupling(self, serving: BoolArray, combining: Weights) -> Coupling:
        """The SINR coefficients of an association, [uav, oru]. A UAV with no link gets SINR 0."""
        if combining not in get_args(Weights):
            raise ValueError(f"{combining!r} is not a way to weight local combiners")
        uavs = len(serving)
        coupling = Coupling(np.empty((uavs, uavs)), np.empty(uavs))
        _couple(self, np.ascontiguousarray(serving), combining == "lsfd", coupling)
        return coupling

    def sinr_as_links_join(self, uav: int, orus: IntArray) -> FloatArray:
        """A UAV's SINR with `sqrt_gain` weights from the first 1, 2, 3... of these O-RUs."""
        links, power = self.link_of[orus, uav], self.tx.power_mw
        sharers = self.sharers[self.tx.pilot[uav]]
        gain = self.gain[orus, uav].astype(np.float64)
        amplitude = np.cumsum(np.sqrt(gain)[:, None] * self.raw.mean[links], axis=0)
        coherent = np.abs(amplitude) ** 2 * power[sharers]
        spread = self.raw.variance[links, : len(power)] @ power + self.raw.noise[links]
        own = sharers == uav
        disturbance = coherent[:, ~own].sum(axis=1) + np.cumsum(gain * spread)
        return np.asarray(coherent[:, own][:, 0] / np.maximum(disturbance, _TINY))


@compiled
def _seats(pilot: IntArray) -> tuple[IntArray, IntArray]:
    """Each UAV's place among those on its pilot, and the UAV in each place."""
    taken, seat = np.zeros(pilot.max() + 1, np.int64), np.empty(len(pilot), np.int64)
    for k in range(len(pilot)):
        seat[k] = taken[pilot[k]]
        taken[pilot[k]] += 1
    sharers = np.full((len(taken), taken.max()), -1, np.int64)
    for k in range(len(pilot)):
        sharers[pilot[k], seat[k]] = k
    return seat, sharers


@compiled
def _number_links(links: BoolArray) -> tuple[IntArray, int, int]:
    """Each link's number, [oru, uav]; their count; and the most that one O-RU has."""
    uavs, orus = links.shape
    link_of, load, count = np.full((orus, uavs), -1, np.int32), np.zeros(orus, np.int64), 0
    for k in range(uavs):
        for l in range(orus):
            if links[k, l]:
                link_of[l, k] = count
                load[l] += 1
                count += 1
    return link_of, count, load.max()


@inlined
def _energy(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@inlined
def _coherent_sum(mean: ComplexArray, links: IntArray, weight: ComplexArray, seat: int) -> complex:
    """w^H E g for the UAV in one seat."""
    total = 0j
    for j, link in enumerate(links):
        total += weight[j].conjugate() * mean[link, seat]
    return total


@inlined
def _lsfd_weights(m: LinkMoments, k: int, links: IntArray, work: ComplexArray) -> None:
    """Put the SINR-optimal weights (D + sum_i p_i E g_i E g_i^H)^-1 E g_k into `work[0]`.

    D is diagonal and few UAVs i share the pilot, so conjugate gradients need only a few steps.
    """
    weight, residual, direction, image, diagonal = work[0], work[1], work[2], work[3], work[4]
    power, mean, own = m.tx.power_mw, m.raw.mean, m.tx.seat[k]
    sharers = m.sharers[m.tx.pilot[k]]
    size = 0.0
    for j, link in enumerate(links):
        spread, variance = m.raw.noise[link] + _TINY, m.raw.variance[link]
        for i in range(len(power)):
            spread += power[i] * variance[i]
        diagonal[j], weight[j], residual[j] = spread, 0, mean[link, own]
        direction[j] = residual[j] * (1 / spread)
        size += _energy(residual[j]) / spread
    good_enough = 1e-6 * size
    for _ in range(len(links) + 2):
        if size <= good_enough:
            break
        for j in range(len(links)):
            image[j] = diagonal[j].real * direction[j]
        for seat, i in enumerate(sharers):
            if i >= 0 and seat != own:
                leak = power[i] * _coherent_sum(mean, links, direction, seat).conjugate()
                if leak != 0:
                    for j, link in enumerate(links):
                        image[j] += leak * mean[link, seat]
        curvature = 0.0
        for j in range(len(links)):
            curvature += (direction[j].conjugate() * image[j]).real
        step, last_size, size = size / curvature, size, 0.0
        for j in range(len(links)):
            weight[j] += step * direction[j]
            residual[j] -= step * image[j]
            size += _energy(residual[j]) / diagonal[j].real
        for j in range(len(links)):
            direction[j] = residual[j] * (1 / diagonal[j].real) + size / last_size * direction[j]


@compiled
def _couple(m: LinkMoments, serving: BoolArray, lsfd: bool, out: Coupling) -> None:
    uavs, orus = serving.shape
    found, work = np.empty(orus, np.int64), np.empty((5, orus), np.complex128)
    weight = work[0]
    for k in range(uavs):
        count = 0
        for l in range(orus):
            if serving[k, l]:
                if m.link_of[l, k] < 0:
                    raise ValueError("a serving link is not among the links that were computed")
                found[count], weight[count] = m.link_of[l, k], np.sqrt(m.gain[l, k])
                count += 1
        links, row = found[:count], out.interference[k]
        if lsfd:
            _lsfd_weights(m, k, links, work)
        signal = _energy(_coherent_sum(m.raw.mean, links, weight, m.tx.seat[k]))
        row[:] = 0.0
        out.noise[k] = 0.0 if signal > 0 else 1e30
        if signal == 0:
            continue
        for j, link in enumerate(links):
            share, variance = _energy(weight[j]) / signal, m.raw.variance[link]
            out.noise[k] += share * m.raw.noise[link]
            for i in range(uavs):
                row[i] += share * variance[i]
        for seat, i in enumerate(m.sharers[m.tx.pilot[k]]):
            if i >= 0 and i != k:
                row[i] += _energy(_coherent_sum(m.raw.mean, links, weight, seat)) / signal
