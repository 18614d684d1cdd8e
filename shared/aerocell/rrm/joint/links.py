"""Step 2: choose links. Every slot goes to the link that helps the fleet most."""

from dataclasses import replace

import numpy as np

from aerocell.radio.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio.jit import compiled
from aerocell.radio.mean_field import mean_field_sinr
from aerocell.rrm.association import link_the_unserved, strongest_with_room
from aerocell.rrm.joint.model import Model
from aerocell.rrm.joint.state import State

_SWEEPS = 4
_FEWEST_SKETCH_ROUNDS = 3
_OVERSHOOT, _MOMENTUM = 1.4, 0.3  # neighbours move alike, and so undo part of each other's steps
_PRICE_EXPONENT = 0.7  # under 1, or links would chase every swing of the prices
_FLATTENING, _SATURATION = 0.4, 2.0  # of the scores, for each dB of volatility
_LEAST_WEIGHT = 0.02
_NEVER = 1e200  # the value of a link that cannot be given up
_WAITING_WEIGHT = 0.2  # of a UAV on its lifeline, before there are prices
_WAITING_FAVOUR = 2.0  # and over its price after, since on a single link a lifeline is easily lost


def choose(
    model: Model, state: State, wanted: BoolArray, least_gain: float, diversity: float = 0.0
) -> State:
    """The state with better links, and with a link and a power for each UAV that lacked them.

    Args:
        wanted: the UAVs that are to be held at their floors, [uav].
        least_gain: an exchange must gain this share more than it loses.
        diversity: how much less a link counts, the more a UAV would hang on it.
    """
    radio, serving, power_mw = model.problem.radio, state.serving, state.power_mw
    unserved = ~serving.any(axis=1)
    entering = unserved | (wanted & ~state.admitted)
    if entering.any():
        power_mw = np.where(entering, _as_loud_as(model, power_mw, ~entering & wanted), power_mw)
    if unserved.all():
        serving = serving.copy()
        strongest_with_room(model.gain(model.received(power_mw)), serving, radio.tau_p)
    elif unserved.any():
        serving = link_the_unserved(serving, model.gain(), radio.tau_p)

    links = model.links(serving)
    uav, served, scores = links.near.uav, links.near.take(serving), links.near.take(state.scores)
    # The kernel scores only the loudest UAVs at each O-RU, and those that it has seen.
    if (unscored := state.is_new | ~state.admitted).any():
        share = links.channel.gain * power_mw.take(uav) / model.received(power_mw)[:, None]
        scores = np.where(unscored.take(uav), radio.antennas * share, scores)

    weight = np.where(wanted, 1.0, _WAITING_WEIGHT)
    if state.periods:
        weight = np.maximum(state.price**_PRICE_EXPONENT, _LEAST_WEIGHT)
        weight[~wanted] *= _WAITING_FAVOUR
        weight[entering] = np.median(weight[wanted]) if wanted.any() else 1.0
    if doubt := np.float32(diversity * state.volatility_db):
        scores = scores ** (1 / (1 + _FLATTENING * doubt))
        held = np.bincount(uav.ravel(), (scores * served).ravel(), len(serving)) + 1e-30
        scores = scores / (1 + (_SATURATION * doubt / held).take(uav) * scores)
    _reassign(uav, served, scores.astype(np.float32), weight, radio.tau_p, least_gain, _SWEEPS)
    return replace(state, serving=links.near.spread(served), power_mw=power_mw)


def sketch(model: Model, state: State, least_gain: float) -> State:
    """Links and powers from nothing, improved in turn on scores that need no sampling."""
    problem, uavs = model.problem, len(state.serving)
    power_mw = _as_loud_as(model, state.power_mw, np.zeros(uavs, np.bool_))
    serving = np.zeros_like(state.serving)
    strongest_with_room(model.gain(model.received(power_mw)), serving, problem.radio.tau_p)
    links = model.links(serving)
    uav, served = links.near.uav, links.near.take(serving)
    p_max_mw, step = problem.demands.p_max_mw, np.ones(uavs)
    # A change spreads from neighbour to neighbour, so a large fleet needs more rounds.
    for _ in range(max(uavs.bit_length() - 4, _FEWEST_SKETCH_ROUNDS)):
        scores = mean_field_sinr(links.channel, links.near, links.far, power_mw)
        sinr = _reassign(uav, served, scores, np.ones(uavs), problem.radio.tau_p, least_gain, 1)
        # Everyone aims at the margin of SE over the floor that the fleet has on average.
        margin = np.exp(np.mean(np.log((1 + sinr) / (1 + problem.floor_sinr))))
        aim = max(margin, 1.01) * (1 + problem.floor_sinr) - 1
        step = (aim / sinr) ** _OVERSHOOT * step**_MOMENTUM
        wanted_mw = power_mw * step
        last_mw, power_mw = power_mw, wanted_mw * np.min(p_max_mw / wanted_mw)
    scores *= (power_mw / last_mw).astype(np.float32).take(uav)
    planned = replace(state, serving=links.near.spread(served), power_mw=power_mw)
    return planned.after(problem, links.near.spread(scores))


def _as_loud_as(model: Model, power_mw: FloatArray, fleet: BoolArray) -> FloatArray:
    """The power at which each UAV would be heard as loudly as some others are, [uav]."""
    reach, p_max_mw = model.reach, model.problem.demands.p_max_mw
    # With nobody to follow, as loud as can be, but the weakest tenth does not set the level.
    loudest = np.sort(p_max_mw * reach)[len(reach) // 10]
    level = np.median((power_mw * reach)[fleet]) if fleet.any() else loudest
    return np.asarray(np.minimum(level / reach, p_max_mw))


@compiled
def _reassign(
    uav: IntArray,
    served: BoolArray,
    scores: FloatArray,
    weight: FloatArray,
    slots: int,
    least_gain: float,
    sweeps: int,
) -> FloatArray:
    """Improve an association by exchanges at one O-RU at a time. Returns S, [uav].

    With `lsfd` weights a UAV's SINR is close to S, the sum of the scores of its links, and the
    power that it needs goes with 1 / S. The exchanges lower sum(weight S_0 / S), where S_0 is S
    at the start. No UAV loses its last link.

    Args:
        uav: who is at each place, [oru, place].
        served: with a link for every UAV, [oru, place]. It is changed in place.
        scores: the SINR of each link alone, [oru, place].
        weight: [uav].
        least_gain: an exchange must gain this share more than it loses.
    """
    (orus, places), uavs = scores.shape, len(weight)
    total, cost, links = np.empty(uavs), np.empty(uavs), np.empty(uavs)
    offered, held = np.empty(places), np.empty(places)
    for i in range(uavs):
        total[i], links[i] = 1e-30, 0
    for l in range(orus):
        for j in range(places):
            k = np.uint32(uav[l, j])  # unsigned, an index needs no check for being negative
            total[k] += served[l, j] * scores[l, j]
            links[k] += served[l, j]
    for i in range(uavs):
        cost[i] = weight[i] * total[i]
    for _ in range(sweeps):
        changes = 0
        for l in range(orus):
            who, here, score, count = uav[l], served[l], scores[l], 0
            for j in range(places):
                k = np.uint32(who[j])
                without = max(total[k] - here[j] * score[j], 1e-6 * total[k])
                value = cost[k] * score[j] / (without * (without + score[j]))
                offered[j] = value * (not here[j])
                held[j] = value + _NEVER * (not (here[j] & (links[k] > 1)))
                count += here[j]
            while True:
                leaver, joiner, least, most = 0, 0, _NEVER, 0.0
                for j in range(places):
                    joiner, most = j if offered[j] > most else joiner, max(most, offered[j])
                    leaver, least = j if held[j] < least else leaver, min(least, held[j])
                if not most > (least * (1 + least_gain) if count >= slots else 0):
                    break
                if count >= slots:
                    k, here[leaver], held[leaver] = np.uint32(who[leaver]), False, _NEVER
                    total[k] = max(total[k] - score[leaver], 1e-6 * total[k])
                    links[k] -= 1
                else:
                    count += 1
                k, here[joiner], offered[joiner] = np.uint32(who[joiner]), True, 0
                total[k], links[k] = total[k] + score[joiner], links[k] + 1
                changes += 1
        if changes * 20 <= orus:
            break
    return total
