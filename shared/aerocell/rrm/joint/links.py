"""Step 2: choose links. Every slot goes to the link that helps the fleet most."""

from dataclasses import replace

import numpy as np

from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.radio.jit import compiled
from aerocell.rrm.association import link_the_unserved, strongest_with_room
from aerocell.rrm.joint.state import State
from aerocell.rrm.problem import Problem

_SWEEPS = 4
_PRICE_EXPONENT = 0.7  # under 1, or links would chase every swing of the prices
_FLATTENING, _SATURATION = 0.4, 2.0  # of the scores, for each dB of volatility
_LEAST_WEIGHT = 0.02
_WAITING_WEIGHT = 0.2  # of a UAV on its lifeline, before there are prices
_WAITING_FAVOUR = 2.0  # and over its price after, since on a single link a lifeline is easily lost


def choose(
    problem: Problem, state: State, wanted: BoolArray, least_gain: float, diversity: float = 0.0
) -> State:
    """The state with better links, and with a link and a power for each UAV that lacked them.

    Args:
        wanted: the UAVs that are to be held at their floors, [uav].
        least_gain: an exchange must gain this share more than it loses.
        diversity: how much less a link counts, the more a UAV would hang on it.
    """
    gain, slots = problem.channel.gain, problem.radio.tau_p
    serving, power_mw, scores = state.serving, state.power_mw, state.scores.T
    entering = ~serving.any(axis=1) | (wanted & ~state.admitted)
    if entering.any():
        power_mw = np.where(entering, _as_loud_as(problem, power_mw, ~entering & wanted), power_mw)
    # The kernel scores only the loudest UAVs at each O-RU, and those that it has seen.
    if (unscored := state.is_new | ~state.admitted).any():
        scores = np.where(unscored, rough_scores(gain, power_mw, problem.radio.antennas), scores)
    if not serving.any():
        serving = serving.copy()
        strongest_with_room(scores.T, serving, slots)
    elif not serving.any(axis=1).all():
        serving = link_the_unserved(serving, gain.T, slots)

    weight = np.where(wanted, 1.0, _WAITING_WEIGHT)
    if state.periods:
        weight = np.maximum(state.price**_PRICE_EXPONENT, _LEAST_WEIGHT)
        weight[~wanted] *= _WAITING_FAVOUR
        weight[entering] = np.median(weight[wanted]) if wanted.any() else 1.0
    if doubt := np.float32(diversity * state.volatility_db):
        scores = scores ** (1 / (1 + _FLATTENING * doubt))
        held = np.sum(scores, axis=0, where=serving.T) + np.float32(1e-30)
        scores = scores / (1 + _SATURATION * doubt / held * scores)
    serving = reassign(serving, np.ascontiguousarray(scores), weight, slots, least_gain)
    return replace(state, serving=serving, power_mw=power_mw)


def _as_loud_as(problem: Problem, power_mw: FloatArray, fleet: BoolArray) -> FloatArray:
    """The power at which each UAV would be heard as loudly as some others are, [uav]."""
    reach, p_max_mw = problem.channel.gain.sum(axis=0, dtype=np.float64), problem.demands.p_max_mw
    # With nobody to follow, as loud as can be, but the weakest tenth does not set the level.
    loudest = np.sort(p_max_mw * reach)[len(reach) // 10]
    level = np.median((power_mw * reach)[fleet]) if fleet.any() else loudest
    return np.asarray(np.minimum(level / reach, p_max_mw))


@compiled
def rough_scores(gain: FloatArray, power_mw: FloatArray, antennas: int) -> FloatArray:
    """The SINR of each link alone, from gains only. Both matrices are [oru, uav]."""
    scores = np.empty_like(gain)
    for l in range(len(gain)):
        received = 1.0
        for k in range(len(power_mw)):
            received += power_mw[k] * gain[l, k]
        for k in range(len(power_mw)):
            scores[l, k] = antennas * power_mw[k] * gain[l, k] / received
    return scores


@compiled
def reassign(
    serving: BoolArray, scores: FloatArray, weight: FloatArray, slots: int, least_gain: float
) -> BoolArray:
    """Improve an association by exchanges at one O-RU at a time.

    With `lsfd` weights a UAV's SINR is close to S, the sum of the scores of its links, and the
    power that it needs goes with 1 / S. The exchanges lower sum(weight S_0 / S), where S_0 is S
    at the start. No UAV loses its last link.

    Args:
        serving: [uav, oru], with a link for every UAV.
        scores: the SINR of each link alone, [oru, uav].
        weight: [uav].
        least_gain: an exchange must gain this share more than it loses.
    """
    orus, uavs = scores.shape
    served = serving.T.copy()
    total, links = np.full(uavs, 1e-30, np.float32), np.zeros(uavs, np.int32)
    for l in range(orus):
        for k in range(uavs):
            total[k] += served[l, k] * scores[l, k]
            links[k] += served[l, k]
    cost = np.empty(uavs, np.float32)
    for k in range(uavs):
        cost[k] = weight[k] * total[k]
    value, members = np.empty(uavs, np.float32), np.empty(uavs, np.int64)
    for _ in range(_SWEEPS):
        changes = 0
        for l in range(orus):
            here, score = served[l], scores[l]
            for k in range(uavs):
                without = max(total[k] - here[k] * score[k], np.float32(1e-6) * total[k])
                value[k] = cost[k] / without * (score[k] / (without + score[k]))
            count = 0
            for k in range(uavs):
                members[count] = k
                count += here[k]
            while True:
                leaver, seat, bar = -1, count, np.float32(0)
                if count >= slots:
                    bar = np.float32(np.inf)
                    for j in range(count):
                        if links[members[j]] > 1 and value[members[j]] < bar:
                            leaver, seat, bar = members[j], j, value[members[j]]
                    bar *= np.float32(1 + least_gain)
                joiner = -1
                for k in range(uavs):
                    if value[k] > bar and not here[k]:
                        joiner, bar = k, value[k]
                if joiner < 0:
                    break
                if leaver >= 0:
                    here[leaver] = False
                    total[leaver] = max(total[leaver] - score[leaver], 1e-6 * total[leaver])
                    links[leaver] -= 1
                else:
                    count += 1
                here[joiner], members[seat] = True, joiner
                total[joiner] += score[joiner]
                links[joiner] += 1
                changes += 1
        if changes * 20 <= orus:
            break
    return served.T.copy()
