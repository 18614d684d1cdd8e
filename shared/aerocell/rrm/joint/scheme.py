"""One pass: learn from the measurement, choose links, predict, set powers, admit.

In flight each period is one pass, which continues from the last. A cold start has no measurement
to learn from. It initialises links and powers, and makes the other steps once, or under overload
for a few rounds.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio import Uplink
from aerocell.radio.approx.evaluation import Evaluation, evaluate, is_local
from aerocell.rrm.joint import admission, learning, links, pilots, powers, search
from aerocell.rrm.joint.model import MeanGains, Model, cautious, choose_candidates
from aerocell.rrm.joint.prediction import predict
from aerocell.rrm.joint.state import Plan, State
from aerocell.rrm.problem import Decision, Observation, Problem, fidelity_of

_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 12  # under overload, each later round admits only a UAV or two
_LEAST_LINK_GAIN = 0.02  # in a cold start; a smaller gain is within the sampling error


class _Outcome(NamedTuple):
    """A valid decision, and the linear SINR that it is expected to give, [uav]."""

    state: State
    sinr: FloatArray


@dataclass(frozen=True)
class Joint:
    """Chooses association, pilots, weights and powers together. It decides for the problem's
    combiner. Each field can leave an ingredient out, to measure what it is worth.

    Attributes:
        initialise: whether a cold start begins without sampling. Otherwise sampled rounds do that.
        hysteresis: in flight, a link is replaced only by one that is worth this share more.
        diversity: in flight, how much a UAV's links are spread, so that no one of them carries it.
        by_risk: in flight, whether each UAV's margin follows its own risk.
    """

    initialise: bool = True
    choose_pilots: bool = True
    hysteresis: float = 0.25
    diversity: float = 1.0
    by_risk: bool = True

    def __call__(self, problem: Problem) -> Decision:
        observed, state = problem.observed, State.of(problem)
        if observed is not None and observed.is_informative:
            (state, sinr), rounds = self._in_flight(problem, observed, state), 1
        else:
            (state, sinr), rounds = self._cold_start(problem, state)
        plan, se = state.plan, problem.radio.spectral_efficiency(sinr)
        memory = replace(state, plan=replace(plan, periods=plan.periods + 1))
        config = plan.serving, plan.power_mw, plan.pilot, problem.combining
        return Decision(*config, se, state.admission.admitted, rounds, memory)

    def _in_flight(self, problem: Problem, observed: Observation, state: State) -> _Outcome:
        fidelity, reuses = fidelity_of(problem), _can_reuse(problem, observed)
        bias, noise_rise = learning.follow_interference(state.bias, observed.interference)
        gains, record = MeanGains.of(problem, noise_rise), admission.aged(problem, state.admission)
        wanted = admission.wanted(problem, record, state.plan)
        plan = links.connect(problem, gains, state.plan, record.admitted, wanted)
        candidates = choose_candidates(problem, gains, plan.serving | observed.serving)
        csi = cautious(problem.csi, candidates)

        past_csi = cautious(observed.csi, candidates) if observed.csi else csi
        past_gains = MeanGains.under(gains.thermal, observed.interference)
        then = Model.of(problem, past_gains, candidates, past_csi)
        uplink = then.uplink(problem.drawn_pilot, fidelity)
        past = evaluate(uplink, observed.power_mw, observed.serving, observed.combining, reuses)
        bias = learning.learn(bias, observed, then, past)

        model = then if reuses else Model.of(problem, gains, candidates, csi)
        plan, error_db = self._with_pilots(model, plan), bias.prediction_error_db
        spread_db = self.diversity * error_db
        plan = links.choose(model, plan, record.admitted, wanted, self.hysteresis, spread_db)

        if reuses:
            evaluation = past.with_links(plan.serving)
        else:
            uplink = model.uplink(plan.pilot, fidelity)
            evaluation = evaluate(uplink, plan.power_mw, plan.serving, problem.combining, True)
        expected = predict(model, evaluation, bias, self.by_risk)
        plan = _scored(plan, model, evaluation)

        plan = powers.least_outage(problem, expected, plan, record, error_db)

        record, shadowed = admission.watch(problem, expected, plan, record)
        if shadowed is not None:
            plan, record = admission.admit(problem, expected, plan, record, wanted, shadowed)
            plan = powers.least_outage(problem, expected, plan, record, error_db)
        sinr = expected.coupling.sinr(plan.power_mw)
        return _Outcome(State(state.uav_ids, plan, bias, record), sinr)

    def _cold_start(self, problem: Problem, state: State) -> tuple[_Outcome, int]:
        gains = MeanGains.of(problem, problem.observed.interference if problem.observed else None)
        everyone = state.admission.admitted
        plan = links.connect(problem, gains, state.plan, everyone, everyone)
        candidates = choose_candidates(problem, gains, plan.serving)
        model = Model.of(problem, gains, candidates, cautious(problem.csi, candidates))
        state = replace(state, plan=self._with_pilots(model, plan))
        if self.initialise and is_local(problem.combining):
            plan = links.initialise(model, state.plan, _LEAST_LINK_GAIN)
            state, _ = outcome = _finish(model, replace(state, plan=plan))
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
            if (rounds >= _FEWEST_ROUNDS and nothing_to_try) or rounds == _MOST_ROUNDS - 1:
                return _finish(model, best.state), rounds + 1
            last = _round(model, uplink, last.state, wanted)
            best = max(best, last, key=partial(_merit, problem))
        return best, rounds

    def _with_pilots(self, model: Model, plan: Plan) -> Plan:
        if self.choose_pilots:
            return pilots.choose(model, plan)
        return replace(plan, pilot=model.problem.drawn_pilot)


def _can_reuse(problem: Problem, observed: Observation) -> bool:
    """Few links and pilots change in a period, so the model of the last one can serve the next."""
    is_alike = observed.csi is None and observed.combining == problem.combining
    return fidelity_of(problem).reuses_samples and is_alike and bool(observed.power_mw.all())


def _finish(model: Model, state: State) -> _Outcome:
    """The last round of a cold start, which sets the powers on an accurate model."""
    fidelity, admitted = fidelity_of(model.problem), state.admission.admitted
    last_round = partial(_round, model, model.uplink(state.plan.pilot, fidelity.for_the_promise()))
    can_search = is_local(model.problem.combining) and not model.candidates.has_far
    if not (fidelity.searches and can_search and admitted.all()):
        return last_round(state, admitted if admitted.any() else ~admitted, is_last=True)
    for _ in range(2):  # the second search is with the powers that the first one led to
        plan = replace(state.plan, serving=search.best_links(model, state.plan))
        state, sinr = last_round(replace(state, plan=plan), state.admission.admitted, True, np.inf)
    return _Outcome(state, sinr)


def _round(
    model: Model,
    uplink: Uplink,
    state: State,
    wanted: BoolArray,
    is_last: bool = False,
    least_gain: float = _LEAST_LINK_GAIN,
) -> _Outcome:
    problem, record = model.problem, state.admission
    plan = links.connect(problem, model.gains, state.plan, record.admitted, wanted)
    plan = links.choose(model, plan, record.admitted, wanted, least_gain)
    evaluation = evaluate(uplink, plan.power_mw, plan.serving, problem.combining, not is_last)
    expected = predict(model, evaluation, state.bias)
    plan = plan if is_last else _scored(plan, model, evaluation)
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
    return _Outcome(replace(state, plan=plan, admission=record), sinr)


def _scored(plan: Plan, model: Model, evaluation: Evaluation) -> Plan:
    scores = model.candidates.spread(evaluation.scores)
    return replace(plan, scores=scores, is_new=np.zeros_like(plan.is_new))


def _merit(problem: Problem, outcome: _Outcome) -> tuple[list[int], float]:
    """Plans compare by the UAVs that they admit, highest priority first, then by their margin."""
    record = outcome.state.admission
    return sorted(problem.demands.priority[record.admitted].tolist(), reverse=True), record.spare
