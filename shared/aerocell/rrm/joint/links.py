"""Step 2: choose links. Every slot goes to the link that helps the fleet most."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled
from aerocell.radio.approx.evaluation import Evaluation, is_local
from aerocell.radio.approx.mean_field import mean_field_sinr
from aerocell.rrm.association import link_the_unserved, strongest_with_room
from aerocell.rrm.joint.backup import Backups
from aerocell.rrm.joint.model import MeanGains, Model
from aerocell.rrm.joint.state import Plan, State
from aerocell.rrm.problem import Problem

MOST_ORUS = 24
"""That serve one UAV with the central combiner, whose work grows with the cube of their number."""

_MOST_CATCHING_UP = 30.0  # more than the links that a UAV can have; beyond it lies a dead spot
_SWEEPS = 4  # over all O-RUs; the fourth seldom changes a link
_FEWEST_ROUNDS = 3  # of the initialisation; links and powers have each answered the other by then
_OVERSHOOT, _MOMENTUM = 1.4, 0.3  # neighbours move alike, and so undo part of each other's steps
_PRICE_EXPONENT = 0.7  # under 1, or links would chase every swing of the prices
_FLATTENING, _SATURATION = 0.4, 2.0  # of the scores, for each dB of prediction error
_LEAST_WEIGHT = 0.3  # a UAV that costs nothing now still needs links for when its best one fades
_NEVER = 1e200  # the value of a link that cannot be given up
_WAITING_WEIGHT = 0.2  # of a UAV on its lifeline, before there are prices
_WAITING_FAVOUR = 2.0  # and over its price after, since on a single link a lifeline is easily lost


def connect(
    problem: Problem, gains: MeanGains, plan: Plan, admitted: BoolArray, wanted: BoolArray
) -> Plan:
    """The plan with a link for each UAV that has none. Such a UAV, and one whose floor is to be
    tried again, starts as loud as the fleet.

    Args:
        wanted: the UAVs that are to be held at their floors, [uav].
    """
    serving, unserved = plan.serving, ~plan.serving.any(axis=1)
    if not (entering := unserved | (wanted & ~admitted)).any():
        return plan
    p_max_mw, fleet = problem.demands.p_max_mw, ~entering & wanted
    if fleet.any():
        level = np.median((plan.power_mw * gains.reach)[fleet])
    else:  # as loud as can be, but the weakest tenth does not set the level
        level = np.sort(p_max_mw * gains.reach)[len(fleet) // 10]
    power_mw = np.where(entering, np.minimum(level / gains.reach, p_max_mw), plan.power_mw)
    if unserved.all() and plan.subbands == 1:
        serving = serving.copy()
        strongest_with_room(gains.over(gains.received(power_mw)), serving, problem.radio.tau_p)
    elif unserved.any():
        serving = link_the_unserved(serving, gains.over(1.0), problem.radio.tau_p, plan.subband)
    return replace(plan, serving=serving, power_mw=power_mw)


class Terms(NamedTuple):
    """How links are chosen.

    Attributes:
        least_gain: an exchange must gain this share more than it loses.
        doubt_db: the more, the less a link counts when a UAV would hang on it.
        backups: whether a UAV's other links are to hold its lifeline without its best one.
        state: in flight, for the links that nothing may depend on.
    """

    least_gain: float
    doubt_db: float = 0.0
    backups: bool = False
    state: State | None = None


def choose(model: Model, plan: Plan, admitted: BoolArray, wanted: BoolArray, terms: Terms) -> Plan:
    """A connected plan with better links."""
    candidates, uav, state = model.candidates, model.candidates.uav, terms.state
    is_sound = state is None or not (barred := state.barred).any()
    counted = plan.serving if is_sound else plan.serving & ~barred
    served, unscored = candidates.take(counted), plan.is_new | ~admitted
    scores = _completed(model, plan, served, unscored, terms.backups)
    scores = scores if is_sound else scores * ~candidates.take(barred)

    weight = np.where(wanted, 1.0, _WAITING_WEIGHT)
    if plan.periods:
        weight = np.maximum(plan.price**_PRICE_EXPONENT, _LEAST_WEIGHT)
        weight[~wanted] *= _WAITING_FAVOUR
        weight[unscored & wanted] = np.median(weight[wanted]) if wanted.any() else 1.0
    values = scores
    if doubt := np.float32(terms.doubt_db):
        values = values ** (1 / (1 + _FLATTENING * doubt))
        held = np.bincount(uav.ravel(), (values * served).ravel(), len(weight)) + 1e-30
        values = values / (1 + (_SATURATION * doubt / held).take(uav) * values)
    # A UAV that has only just got its first link needs as much as the others have.
    total = np.bincount(uav.ravel(), (values * served).ravel(), len(weight))
    if (starting := wanted & (counted.sum(axis=1) <= 1)).any() and not starting.all():
        weight[starting] *= np.maximum(
            np.median(total[~starting]) / (total[starting] + 1e-30), 1
        ).clip(1, _MOST_CATCHING_UP)
    if terms.backups:
        backups = Backups(model, scores, served)
        values, weight = backups.favoured(values), np.maximum(weight, wanted * backups.least_weight)
    if state is not None and not is_sound:  # a lost link keeps its slot, to be heard again
        is_lost = candidates.take(barred & ~state.health.is_out)
        values = np.where(is_lost, total.take(uav), values)
        served |= is_lost & candidates.take(plan.serving)
    limits = _limits(model)
    _reassign(uav, served, values.astype(np.float32), weight, limits, terms.least_gain, _SWEEPS)
    serving = candidates.spread(served)
    if not is_sound:  # a link to an O-RU that is out is still better than none
        serving |= plan.serving & ~serving.any(axis=1, keepdims=True)
    return replace(plan, serving=serving)


def _completed(
    model: Model, plan: Plan, served: BoolArray, unscored: BoolArray, backups: bool
) -> FloatArray:
    """The scores, [row, candidate]. The kernel scores only the loudest UAVs at each O-RU, and those
    that it has seen, so a UAV that is new or lacks a backup gets an estimate."""
    problem, candidates, uav = model.problem, model.candidates, model.candidates.uav
    scores = candidates.take(plan.scores)
    lacking = unscored.take(uav)
    if backups:
        exposed = Backups(model, scores, served).is_exposed
        lacking = lacking | (exposed.take(uav) & (scores == 0))
    if not lacking.any():
        return scores
    heard = model.channel.gain * plan.power_mw.take(uav) * candidates.is_own
    share = heard / model.received(plan.power_mw)[:, None]
    # On the scale of the others' scores, which the central combiner lifts far above this one.
    known = served & ~lacking
    ratio = np.sum(scores[known]) / np.sum(share[known]) if known.any() else problem.radio.antennas
    return np.where(lacking, ratio * share, scores)


def initialise(model: Model, plan: Plan, least_gain: float) -> Plan:
    """Improve a connected plan's links and powers in turn, on scores that need no sampling."""
    problem, candidates, uavs = model.problem, model.candidates, len(plan.serving)
    uav, served, power_mw = candidates.uav, candidates.take(plan.serving), plan.power_mw
    step = np.ones(uavs)
    # A change spreads from neighbour to neighbour, so a large fleet needs more rounds.
    for _ in range(max(uavs.bit_length() - 4, _FEWEST_ROUNDS)):
        scores = mean_field_sinr(model.channel, candidates, model.far, power_mw) * candidates.is_own
        sinr = _reassign(uav, served, scores, np.ones(uavs), _limits(model), least_gain, 1)
        # Everyone aims at the margin of SE over the floor that the fleet has on average.
        margin = np.exp(np.mean(np.log((1 + sinr) / (1 + problem.floor_sinr))))
        aim = max(margin, 1.01) * (1 + problem.floor_sinr) - 1
        step = (aim / sinr) ** _OVERSHOOT * step**_MOMENTUM
        wanted_mw = power_mw * step
        last_mw, power_mw = power_mw, wanted_mw * np.min(problem.demands.p_max_mw / wanted_mw)
    scores *= (power_mw / last_mw).astype(np.float32).take(uav)
    serving, scores = candidates.spread(served), candidates.spread(scores)
    is_new = np.zeros(uavs, np.bool_)
    return replace(plan, serving=serving, power_mw=power_mw, scores=scores, is_new=is_new)


def scored(plan: Plan, model: Model, evaluation: Evaluation) -> Plan:
    """With the scores that the next choice of links is made on."""
    scores = model.candidates.spread(evaluation.scores)
    return replace(plan, scores=scores, is_new=np.zeros_like(plan.is_new))


def _limits(model: Model) -> tuple[int, int]:
    """The most UAVs at an O-RU in a sub-band, and the most O-RUs for a UAV."""
    return model.problem.radio.tau_p, most_orus(model.problem)


def most_orus(problem: Problem) -> int:
    return problem.csi.gain_db.shape[1] if is_local(problem.combining) else MOST_ORUS


@compiled
def _reassign(
    uav: IntArray,
    served: BoolArray,
    scores: FloatArray,
    weight: FloatArray,
    limits: tuple[int, int],
    least_gain: float,
    sweeps: int,
) -> FloatArray:
    """Improve an association by exchanges at one O-RU at a time. Returns S, [uav].

    With `lsfd` weights a UAV's SINR is close to S, the sum of the scores of its links, and the
    power that it needs goes with 1 / S. The exchanges lower sum(weight S_0 / S), where S_0 is S
    at the start. No UAV loses its last link.

    Args:
        uav: each O-RU's candidates, [oru, candidate].
        served: with a link for every UAV, [oru, candidate]. It is changed in place.
        scores: the SINR of each link alone, [oru, candidate].
        weight: [uav].
        least_gain: an exchange must gain this share more than it loses.
    """
    (orus, candidates), uavs = scores.shape, len(weight)
    slots, most_links = limits
    total, cost, links = np.empty(uavs), np.empty(uavs), np.empty(uavs)
    offered, held = np.empty(candidates), np.empty(candidates)
    for i in range(uavs):
        total[i], links[i] = 1e-30, 0
    for l in range(orus):
        for j in range(candidates):
            k = np.uint32(uav[l, j])  # unsigned, an index needs no check for being negative
            total[k] += served[l, j] * scores[l, j]
            links[k] += served[l, j]
    for i in range(uavs):
        cost[i] = weight[i] * total[i]
    for _ in range(sweeps):
        changes = 0
        for l in range(orus):
            who, here, score, count = uav[l], served[l], scores[l], 0
            for j in range(candidates):
                k = np.uint32(who[j])
                without = max(total[k] - here[j] * score[j], 1e-6 * total[k])
                value = cost[k] * score[j] / (without * (without + score[j]))
                offered[j] = value * ((not here[j]) & (links[k] < most_links))
                held[j] = value + _NEVER * (not (here[j] & (links[k] > 1)))
                count += here[j]
            while True:
                leaver, joiner, least, most = 0, 0, _NEVER, 0.0
                for j in range(candidates):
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
