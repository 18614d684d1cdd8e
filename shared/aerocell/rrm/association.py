"""The paper's association, Algorithm 1."""

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.rrm.alternating import Snapshot
from aerocell.rrm.problem import Problem, load

_UAVS_PER_ORU = 3  # the paper's n_top
_MOMENTS_PER_PASS = 20_000_000  # bounds the memory of stage 3


def strongest_with_room(gain: FloatArray, serving: BoolArray, slots: int) -> None:
    """Stage 1: link each UAV that has no O-RU to its strongest one that has a slot free.

    Args:
        gain: in any increasing unit, [uav, oru].
        serving: changed in place, [uav, oru].
    """
    unserved, taken = np.flatnonzero(~serving.any(axis=1)), load(serving)
    for k, l in zip(unserved.tolist(), gain[unserved].argmax(axis=1).tolist(), strict=True):
        if taken[l] >= slots:
            l = np.where(taken < slots, gain[k], -np.inf).argmax()
        serving[k, l] = True
        taken[l] += 1


def without_orus(serving: BoolArray, orus: BoolArray) -> BoolArray:
    """The links, [uav, oru], less those to some O-RUs, unless a UAV has no other."""
    if not orus.any():
        return serving
    kept = serving & ~orus
    return np.where(kept.any(axis=1, keepdims=True), kept, serving)


def _best_links(serving: BoolArray, gain: FloatArray) -> BoolArray:
    """The strongest of each UAV's links. Both matrices are [uav, oru]."""
    uav, oru = np.divmod(np.flatnonzero(serving), serving.shape[1])
    order = np.lexsort((-gain[uav, oru], uav))
    best = order[np.flatnonzero(np.diff(uav, prepend=-1))]
    kept = np.zeros(serving.shape, np.bool_)
    kept[uav[best], oru[best]] = True
    return kept


def link_the_unserved(
    serving: BoolArray, gain: FloatArray, slots: int, subband: IntArray
) -> BoolArray:
    """Stage 1 in a running network: a full O-RU makes room by dropping its weakest link, unless
    that is the best link of some UAV. Both matrices are [uav, oru]."""
    linked = serving.copy()
    for band in np.unique(subband[~serving.any(axis=1)]):
        own = np.flatnonzero(subband == band)
        linked[own] = _link_in_band(serving[own], gain[own], slots)
    return linked


def _link_in_band(serving: BoolArray, gain: FloatArray, slots: int) -> BoolArray:
    essential = _best_links(serving, gain)
    strongest_with_room(gain, essential, slots)
    serving = serving | essential
    excess = load(serving) - slots
    for l in np.flatnonzero(excess > 0):
        spare = np.flatnonzero(serving[:, l] & ~essential[:, l])
        serving[spare[np.argsort(gain[spare, l])[: excess[l]]], l] = False
    return serving


def strongest_links(gain: FloatArray, slots: int, n_top: int = _UAVS_PER_ORU) -> BoolArray:
    """Stages 1 and 2: after stage 1, each O-RU takes its strongest UAVs while it has room."""
    serving = np.zeros(gain.shape, np.bool_)
    strongest_with_room(gain, serving, slots)
    room = slots - serving.sum(axis=0)
    for rank, uavs in enumerate(np.argsort(-gain, axis=0, kind="stable")[:n_top]):
        orus = np.flatnonzero(room > rank)
        serving[uavs[orus], orus] = True
    return serving


def baseline_association(
    problem: Problem, snapshot: Snapshot, n_top: int = _UAVS_PER_ORU
) -> BoolArray:
    """BA: stages 1 and 2 alone. In stage 2 an O-RU takes at most `n_top` UAVs."""
    return strongest_links(problem.channel.gain.T, problem.radio.tau_p, n_top)


def proposed_association(problem: Problem, snapshot: Snapshot) -> BoolArray:
    """PA: BA, then stage 3. Each UAV under its floor takes its next strongest O-RU with room until
    it reaches the floor, at most ceil(L / 2) times."""
    serving = baseline_association(problem, snapshot)
    gain, slots = problem.channel.gain.T, problem.radio.tau_p
    uavs, orus = serving.shape
    taken = load(serving)
    lacking = problem.floor_sinr / snapshot.sinr(serving)
    # The paper gives no order. Weakest first serves it best when the slots run out.
    weak = np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking > 1)]
    batch_size = max(1, _MOMENTS_PER_PASS // (uavs * orus))
    for first in range(0, len(weak), batch_size):
        if first and problem.out_of_time():
            break
        batch = weak[first : first + batch_size]
        candidates = serving.copy()
        candidates[batch] |= taken < slots
        moments = snapshot.moments(candidates)
        for k in batch:
            order = np.argsort(-gain[k], kind="stable")
            tries = order[~serving[k, order] & (taken[order] < slots)][: -(-orus // 2)]
            own = np.flatnonzero(serving[k])
            sinr = moments.sinr_as_links_join(k, np.concatenate([own, tries]))[len(own) :]
            enough = np.flatnonzero(sinr >= problem.floor_sinr[k])
            added = tries[: enough[0] + 1] if len(enough) else tries
            serving[k, added] = True
            taken[added] += 1
    return serving
