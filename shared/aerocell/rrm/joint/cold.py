"""A cold start: a decision with no measurement to learn from, and no plan to go on from.

It drafts a plan for a few numbers of sub-bands, and finishes the best: with one accurate round of
the steps, or under overload with a few more. In flight, a draft tells what another number is worth.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, from_db
from aerocell.radio import Uplink
from aerocell.radio.approx.evaluation import evaluate, is_local
from aerocell.rrm.joint import admission, links, pilots, powers, search, subbands
from aerocell.rrm.joint.model import MeanGains, Model, cautious, choose_candidates
from aerocell.rrm.joint.prediction import Expectation, predict
from aerocell.rrm.joint.state import Plan, State
from aerocell.rrm.power import Targets, balanced
from aerocell.rrm.problem import Problem, fidelity_of

_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 12  # under overload, each later round admits only a UAV or two
_LEAST_LINK_GAIN = 0.02  # a smaller gain is within the sampling error
_RISKS = 3.0  # under its expected SINR lies the worst of a few dozen UAVs
_WEAKEST = 0.1  # the share of the fleet that may be in a shadow, and so does not set the level
_EVENING_STEPS, _LARGEST_STEP = 3, 3.0  # they make up for biases of up to 14 dB
_SHORT_OF_FLOORS = 0.2  # under overload the floors that are held count, and the margin breaks ties
_NOISE_LIMITED = 2.0  # a UAV so near its floor in noise alone is in a shadow that no split mends


@dataclass(frozen=True)
class Start:
    """Each field can leave an ingredient out, to measure what it is worth.

    Attributes:
        initialise: whether it begins without sampling. Otherwise sampled rounds do that.
        subbands: a fixed number of them, in place of the best.
    """

    initialise: bool = True
    choose_pilots: bool = True
    subbands: int | None = None


class Outcome(NamedTuple):
    """A valid decision, and the linear SINR that it is expected to give, [uav]."""

    state: State
    sinr: FloatArray


class Draft(NamedTuple):
    """A plan in some number of sub-bands.

    Attributes:
        merit: the margin of SE over the floors that the UAVs could have, less any lost floors.
        se: the usual floor with that margin.
    """

    model: Model
    state: State
    merit: float
    se: float


def start(problem: Problem, gains: MeanGains, state: State, how: Start) -> tuple[Outcome, int]:
    """The decision, and how many rounds it took."""
    if how.subbands or subbands.most(problem) == 1:
        model, state = _initialised(problem, gains, state, how.subbands or 1, how)
    else:
        model, state, *_ = _best_draft(problem, gains, state, how)
    problem = model.problem
    if how.initialise and is_local(problem.combining):
        state, _ = outcome = _finish(model, state)
        if state.admission.admitted.all() or problem.out_of_time():
            return outcome, 1
    uplink = model.uplink(state.plan.pilot, fidelity_of(problem))
    wanted = admission.wanted(problem, state.admission, state.plan)
    best = last = _round(model, uplink, state, wanted)
    for rounds in itertools.count(1):
        if problem.out_of_time():
            break
        admitted = last.state.admission.admitted
        wanted = admission.wanted(problem, last.state.admission, last.state.plan)
        nothing_to_try = np.array_equal(wanted, admitted) or not admitted.any()
        is_settled = rounds >= _FEWEST_ROUNDS or (how.initialise and admitted.all())
        if (is_settled and nothing_to_try) or rounds == _MOST_ROUNDS - 1:
            return _finish(model, best.state), rounds + 1
        last = _round(model, uplink, last.state, wanted)
        best = max(best, last, key=partial(_merit, problem))
    return best, rounds


def _best_draft(problem: Problem, gains: MeanGains, state: State, how: Start) -> Draft:
    """From a first guess, go on to more sub-bands, or else to fewer, for as long as that helps."""
    count = guess = subbands.first_guess(problem)
    best = draft(problem, gains, state, count, how)
    for step in (1, -1):
        while 0 < count + step <= subbands.most(problem) and not problem.out_of_time():
            other = draft(problem, gains, state, count + step, how)
            if other.merit <= best.merit or problem.out_of_time():  # then it was cut short
                break
            best, count = other, count + step
        if count != guess:
            break
    return best


def _initialised(
    whole: Problem, gains: MeanGains, state: State, count: int, how: Start
) -> tuple[Model, State]:
    problem, everyone = subbands.in_band(whole, count), np.ones_like(state.plan.is_new)
    plan = subbands.divide(problem, gains, replace(state.plan, periods=0), count)
    plan = links.connect(problem, gains, plan, everyone, everyone)
    candidates = choose_candidates(problem, gains, plan.serving, plan.subband, count)
    csi = cautious(problem.csi, candidates)
    model = Model.of(problem, gains, candidates, csi, state.bias.hardware, plan.power_mw)
    plan = pilots.choose(model, plan, how.choose_pilots)
    plan = links.initialise(model, plan, _LEAST_LINK_GAIN) if how.initialise else plan
    return model, replace(state, plan=plan)


def draft(whole: Problem, gains: MeanGains, state: State, count: int, how: Start) -> Draft:
    model, state = _initialised(whole, gains, state, count, how)
    problem, plan, p_max_mw = model.problem, state.plan, whole.demands.p_max_mw
    plan = replace(plan, power_mw=_loudest(plan.power_mw, p_max_mw))
    uplink = model.uplink(plan.pilot, fidelity_of(problem))
    serving = model.candidates.by_row(plan.serving)
    evaluation = evaluate(uplink, plan.power_mw, serving, problem.combining, True)
    expected, plan = predict(model, evaluation, state.bias), links.scored(plan, model, evaluation)
    floor = problem.demands.se_min / count
    usual = float(np.median(floor))
    if state.bias.is_measured.any():
        power_mw, sinr = _evened(problem, expected, plan.power_mw)
        margin = np.mean(np.maximum(problem.radio.spectral_efficiency(sinr, count) - floor, -usual))
    else:
        coupling, needed = expected.coupling.worsened(expected.margin), problem.floor_sinr
        counts = p_max_mw / coupling.noise > _NOISE_LIMITED * whole.floor_sinr * count
        targets = Targets(needed, needed, counts if counts.any() else ~counts, 1.0)
        power_mw, headroom = balanced(
            coupling, p_max_mw, targets, plan.power_mw, 1e-2, problem.out_of_time
        )
        margin = problem.radio.data_share * np.log2(max(headroom, 1e-300)) / count
    plan, merit = replace(plan, power_mw=power_mw), float(margin)
    if problem.when_infeasible == "protect":
        merit = max(merit, _SHORT_OF_FLOORS * merit) - usual * _lost(problem, expected, plan, state)
    return Draft(model, replace(state, plan=plan), merit, max(usual + float(margin), 0.1))


def _evened(
    problem: Problem, expected: Expectation, power_mw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Powers that give about equal margins, and the SINRs that they give at a few risks under the
    expected. An error in dB costs less SE in more sub-bands, so it counts in their favour."""
    coupling = expected.coupling.worsened(from_db(_RISKS * expected.risk_db))
    for _ in range(_EVENING_STEPS):
        surplus = (1 + coupling.sinr(power_mw)) / (1 + problem.floor_sinr)
        step = np.clip(np.median(surplus) / surplus, 1 / _LARGEST_STEP, _LARGEST_STEP)
        power_mw = _loudest(step * power_mw, problem.demands.p_max_mw)
    return power_mw, coupling.sinr(power_mw)


def _loudest(power_mw: FloatArray, p_max_mw: FloatArray) -> FloatArray:
    return np.minimum(power_mw * np.quantile(p_max_mw / power_mw, _WEAKEST), p_max_mw)


def _lost(problem: Problem, expected: Expectation, plan: Plan, state: State) -> float:
    """The share of the floors that would be given up, where a higher priority counts for more."""
    everyone = np.ones_like(plan.is_new)
    record = admission.admit_all(state.admission)
    _, record = admission.admit(problem, expected, plan, record, everyone, ~everyone)
    ranks, rank = np.unique(problem.demands.priority, return_inverse=True)
    # Each priority as a whole outweighs the next lower one.
    weight = 2.0 ** (rank - len(ranks)) / np.bincount(rank)[rank]
    return float(np.average(~record.admitted, weights=weight))


def _finish(model: Model, state: State) -> Outcome:
    """The last round of a cold start, which sets the powers on an accurate model."""
    fidelity, admitted = fidelity_of(model.problem), state.admission.admitted
    last_round = partial(_round, model, model.uplink(state.plan.pilot, fidelity.for_the_promise()))
    can_search = is_local(model.problem.combining) and not model.candidates.has_far
    if not (fidelity.searches and can_search and admitted.all()):
        return last_round(state, admitted if admitted.any() else ~admitted, is_last=True)
    for _ in range(2):  # the second search is with the powers that the first one led to
        plan = replace(state.plan, serving=search.best_links(model, state.plan))
        state, sinr = last_round(replace(state, plan=plan), state.admission.admitted, True, np.inf)
    return Outcome(state, sinr)


def _round(
    model: Model,
    uplink: Uplink,
    state: State,
    wanted: BoolArray,
    is_last: bool = False,
    least_gain: float = _LEAST_LINK_GAIN,
) -> Outcome:
    problem, record = model.problem, state.admission
    plan = links.connect(problem, model.gains, state.plan, record.admitted, wanted)
    plan = links.choose(model, plan, record.admitted, wanted, links.Terms(least_gain))
    serving = model.candidates.by_row(plan.serving)
    evaluation = evaluate(uplink, plan.power_mw, serving, problem.combining, not is_last)
    expected = predict(model, evaluation, state.bias)
    plan = plan if is_last else links.scored(plan, model, evaluation)
    if wanted.all():
        power_mw, headroom = powers.max_min(problem, expected, plan, 1e-4 if is_last else 1e-3)
        plan, record = replace(plan, power_mw=power_mw), replace(record, spare=headroom - 1)
    if wanted.all() and (record.spare >= 0 or problem.when_infeasible == "max_min"):
        record = admission.admit_all(record)
    else:
        plan, record = admission.admit(
            problem, expected, plan, record, wanted, np.zeros_like(wanted)
        )
    sinr = expected.coupling.sinr(plan.power_mw)
    return Outcome(replace(state, plan=plan, admission=record), sinr)


def _merit(problem: Problem, outcome: Outcome) -> tuple[list[int], float]:
    """Plans compare by the UAVs that they admit, highest priority first, then by their margin."""
    record = outcome.state.admission
    return sorted(problem.demands.priority[record.admitted].tolist(), reverse=True), record.spare
