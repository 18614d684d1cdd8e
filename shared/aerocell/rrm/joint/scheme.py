"""One pass: learn from the measurement, choose sub-bands and links, predict, set powers, admit.

In flight each period is one pass, which continues from the last. The first decision is `cold`'s.
"""

from dataclasses import dataclass, replace

import numpy as np

from aerocell.numerics.arrays import BoolArray, IntArray
from aerocell.radio.approx.evaluation import Evaluation, evaluate
from aerocell.rrm.association import without_orus
from aerocell.rrm.joint import (
    admission,
    backup,
    cold,
    health,
    learning,
    links,
    pilots,
    powers,
    subbands,
    trust,
)
from aerocell.rrm.joint.cold import Outcome, Start
from aerocell.rrm.joint.model import MeanGains, Model, cautious, choose_candidates
from aerocell.rrm.joint.prediction import predict
from aerocell.rrm.joint.state import Plan, State
from aerocell.rrm.problem import Decision, Observation, Problem, Suspects, fidelity_of, subband_of


@dataclass(frozen=True)
class Joint(Start):
    """Chooses sub-bands, links, pilots and powers together. It decides for the problem's
    combiner. Each field can leave an ingredient out, to measure what it is worth.

    Attributes:
        hysteresis: in flight, a link is replaced only by one that is worth this share more.
        diversity: in flight, how much a UAV's links are spread, so that no one of them carries it.
        by_risk: in flight, whether each UAV's margin follows its own risk.
        backups: in flight, whether each UAV is to keep its lifeline without its best link.
    """

    hysteresis: float = 0.25
    diversity: float = 1.5
    by_risk: bool = True
    backups: bool = True

    def __call__(self, problem: Problem) -> Decision:
        observed, state = problem.observed, State.of(problem)
        state = replace(state, health=health.told(state.health, observed))
        if observed is not None and observed.is_informative:
            (state, sinr), serving = self._in_flight(problem, observed, state)
            rounds = 1
        else:
            rise = health.deafened(state.health, observed.interference if observed else None)
            (state, sinr), rounds = cold.start(problem, MeanGains.of(problem, rise), state, self)
            serving = without_orus(state.plan.serving, state.health.is_out)
        plan = state.plan
        se = problem.radio.spectral_efficiency(sinr, plan.subbands)
        memory = replace(state, plan=replace(plan, periods=plan.periods + 1))
        config = serving, plan.power_mw, plan.pilot, problem.combining
        rest = (
            plan.subbands,
            plan.subband,
            Suspects(state.health.is_out, trust.is_blamed(state.trust, problem)),
        )
        return Decision(*config, se, state.admission.admitted, rounds, memory, *rest)

    def _in_flight(
        self, whole: Problem, observed: Observation, state: State
    ) -> tuple[Outcome, BoolArray]:
        """Returns also the links to send, which include those that are not counted on."""
        thermal = MeanGains.of(whole, None)
        bias, outside = learning.without_leakage(state.bias, observed, thermal)
        bias, noise_rise = learning.follow_interference(bias, outside)
        gains = MeanGains.under(thermal.thermal, health.deafened(state.health, noise_rise))
        state = self._reviewed(whole, thermal, replace(state, bias=bias))

        problem, fidelity = subbands.in_band(whole, state.plan.subbands), fidelity_of(whole)
        record = admission.aged(problem, state.admission)
        wanted = admission.wanted(problem, record, state.plan)
        plan = subbands.choose(problem, gains, health.vacated(state.plan, state.health))
        plan = links.connect(problem, gains, plan, record.admitted, wanted)
        bands, past_bands = (plan.subband, plan.subbands), _bands_of(observed, plan)
        is_alike = past_bands[1] == plan.subbands and np.array_equal(past_bands[0], plan.subband)
        counted = observed.serving & ~state.barred
        candidates = choose_candidates(problem, gains, plan.serving | counted, *bands)
        csi = cautious(problem.csi, candidates)

        seen = candidates if is_alike else choose_candidates(problem, gains, counted, *past_bands)
        past_csi = (
            csi if is_alike and not observed.csi else cautious(observed.csi or problem.csi, seen)
        )
        past_gains = MeanGains.under(gains.thermal, outside)
        then = Model.of(problem, past_gains, seen, past_csi, bias.hardware, observed.power_mw)
        uplink, in_force = then.uplink(problem.drawn_pilot, fidelity), seen.by_row(counted)
        reuses = is_alike and _can_reuse(problem, observed)
        past = evaluate(uplink, observed.power_mw, in_force, observed.combining, reuses)
        state = _learnt(state, observed, then, past)
        bias, barred = state.bias, state.barred

        model = (
            then
            if reuses
            else Model.of(problem, gains, candidates, csi, bias.hardware, plan.power_mw)
        )
        plan, error_db = pilots.choose(model, plan, self.choose_pilots), bias.prediction_error_db
        terms = links.Terms(self.hysteresis, self.diversity * error_db, self.backups, state)
        plan = links.choose(model, plan, record.admitted, wanted, terms)

        serving = candidates.by_row(plan.serving & ~barred)
        if reuses:
            evaluation = past.with_links(serving)
        else:
            uplink = model.uplink(plan.pilot, fidelity)
            evaluation = evaluate(uplink, plan.power_mw, serving, problem.combining, True)
        expected = predict(model, evaluation, bias, self.by_risk, state.trust.caution_db)
        plan = links.scored(plan, model, evaluation)

        least_mw = backup.least_mw(model, evaluation, plan, record) if self.backups else None
        plan = powers.least_outage(problem, expected, plan, record, error_db, least_mw)

        unknown = trust.is_unknown(state.trust, observed)
        floor = whole.demands.se_min
        record, shadowed = admission.watch(problem, expected, plan, record, floor, unknown)
        if shadowed is not None:
            plan, record = admission.admit(problem, expected, plan, record, wanted, shadowed)
            plan = powers.least_outage(problem, expected, plan, record, error_db)
        state = replace(state, plan=plan, admission=record)
        sent = health.with_probes(state, observed, past_gains, links.most_orus(problem))
        return Outcome(state, expected.coupling.sinr(plan.power_mw)), sent

    def _reviewed(self, problem: Problem, thermal: MeanGains, state: State) -> State:
        """After this period's trial of a number of sub-bands, with its plan if that has won."""
        trials, tried = subbands.due(problem, state.plan, state.trials)
        if tried is None or self.subbands or subbands.most(problem) == state.plan.subbands == 1:
            return replace(state, trials=trials)
        rise = health.deafened(state.health, state.bias.mean_interference)
        gains = MeanGains.under(thermal.thermal, rise)
        draft, now = cold.draft(problem, gains, state, tried, self), state.plan.subbands
        trials, wins = subbands.review(trials, tried - now, draft.merit, draft.se)
        if not wins:
            return replace(state, trials=trials)
        plan = replace(draft.state.plan, periods=state.plan.periods, price=state.plan.price)
        record = subbands.converted(state.admission, now, tried)
        return replace(state, plan=plan, admission=record, trials=trials)


def _learnt(state: State, observed: Observation, then: Model, past: Evaluation) -> State:
    """What the readings tell: of themselves, then of links and O-RUs, and the rest of the bias."""
    seen = learning.compare(state.bias, observed, then, past)
    believed, seen = trust.weigh(state.trust, state.bias, observed, seen)
    state = replace(state, trust=believed)
    state, seen = health.examine(state, observed, then.gains, then.shares(past), seen)
    bias = learning.learn(state.bias, observed, seen)
    believed, bias = trust.restrain(state.trust, bias, then.problem, observed, state.plan.periods)
    return replace(state, bias=bias, trust=believed)


def _bands_of(observed: Observation, plan: Plan) -> tuple[IntArray, int]:
    """Those that were in force. A UAV that has joined since was in none, and may count for any."""
    is_same = observed.subbands == plan.subbands
    was_there = observed.serving.any(axis=1) | (not is_same)
    return np.where(was_there, subband_of(observed), plan.subband), observed.subbands


def _can_reuse(problem: Problem, observed: Observation) -> bool:
    """Few links and pilots change in a period, so the model of the last one can serve the next."""
    is_alike = observed.csi is None and observed.combining == problem.combining
    return fidelity_of(problem).reuses_samples and is_alike and bool(observed.power_mw.all())
