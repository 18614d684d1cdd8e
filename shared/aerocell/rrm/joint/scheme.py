"""One pass: learn from the measurement, choose links, predict, set powers, admit.

In flight each period is one pass, which continues from the last. A decision from nothing has no
measurement to learn from, and repeats the other steps for a few rounds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aerocell.radio.arrays import BoolArray
from aerocell.rrm import budget
from aerocell.rrm.joint import admission, learning, links, model, pilots, powers, search
from aerocell.rrm.joint.prediction import Forecast, predict
from aerocell.rrm.joint.state import State
from aerocell.rrm.problem import COARSE, FINE, Decision, Effort, Observation, Problem

_MOST_ROUNDS = 12
_LEAST_LINK_GAIN = 0.02


class _Plan(NamedTuple):
    """A valid decision, and the forecast that it was made on."""

    state: State
    forecast: Forecast


@dataclass(frozen=True)
class Joint:
    """Chooses association, pilots, weights and powers together. It decides for the problem's
    combiner. Each field can leave an ingredient out, to measure what it is worth.

    Attributes:
        rounds: coarse rounds from nothing, before the final fine one. Overload takes more.
        search_small: whether a small network's links get a local search.
        hysteresis: in flight, a link is replaced only by one that is worth this share more.
        diversity: in flight, how much a UAV's links are spread, so that no one of them carries it.
        by_risk: in flight, whether each UAV's margin follows its own risk.
    """

    rounds: int = 2
    choose_pilots: bool = True
    search_small: bool = True
    hysteresis: float = 0.25
    diversity: float = 1.0
    by_risk: bool = True

    def __call__(self, problem: Problem) -> Decision:
        observed, state = problem.observed, State.of(problem)
        with budget.until(problem.out_of_time):
            if observed is not None and observed.is_informative:
                (state, forecast), rounds = self._in_flight(problem, observed, state), 1
            else:
                (state, forecast), rounds = self._from_nothing(problem, state)
        return Decision(
            state.serving,
            state.power_mw,
            state.pilot,
            problem.combining,
            problem.radio.spectral_efficiency(forecast.coupling.sinr(state.power_mw)),
            state.admitted,
            rounds,
            memory=replace(state, periods=state.periods + 1),
        )

    def _in_flight(self, problem: Problem, observed: Observation, state: State) -> _Plan:
        state = learning.learn(problem, observed, admission.aged(problem, state))
        problem = model.cautious(problem, learning.expected_interference(observed, state))

        wanted = admission.wanted(problem, state)
        state = self._with_pilots(problem, state)
        state = links.choose(problem, state, wanted, self.hysteresis, self.diversity)

        forecast = predict(problem, state, COARSE, self.by_risk)

        state = powers.least_outage(problem, forecast, state)

        state, shadowed = admission.watch(problem, forecast, state)
        if shadowed is not None:
            state = admission.admit(problem, forecast, state, wanted, shadowed)
            state = powers.least_outage(problem, forecast, state)
        return _Plan(state.after(problem, forecast.scores), forecast)

    def _from_nothing(self, problem: Problem, state: State) -> tuple[_Plan, int]:
        problem = model.cautious(problem, learning.expected_interference(problem.observed, state))
        state, plans = self._with_pilots(problem, state), list[_Plan]()
        while not plans or not problem.out_of_time():
            wanted = admission.wanted(problem, state)
            nothing_to_try = np.array_equal(wanted, state.admitted) or not state.admitted.any()
            settled = len(plans) >= self.rounds and nothing_to_try
            if settled or len(plans) == _MOST_ROUNDS - 1:
                return self._finish(problem, _best(problem, plans).state), len(plans) + 1
            plans.append(self._round(problem, state, wanted, COARSE, _LEAST_LINK_GAIN))
            state = plans[-1].state
        return _best(problem, plans), len(plans)

    def _finish(self, problem: Problem, state: State) -> _Plan:
        """The last round, which sets the powers on an accurate model."""
        is_small = state.serving.size <= search.MOST_LINKS
        if not (self.search_small and is_small and state.admitted.all()):
            wanted = state.admitted if state.admitted.any() else ~state.admitted
            return self._round(problem, state, wanted, FINE, _LEAST_LINK_GAIN)
        for _ in range(2):
            state = replace(state, serving=search.best_links(problem, state))
            state, forecast = self._round(problem, state, state.admitted, FINE, np.inf)
        return _Plan(state, forecast)

    def _round(
        self, problem: Problem, state: State, wanted: BoolArray, effort: Effort, least_gain: float
    ) -> _Plan:
        state = links.choose(problem, state, wanted, least_gain)
        forecast = predict(problem, state, effort)
        if wanted.all():
            state = powers.max_min(problem, forecast, state, 1e-6 if effort == FINE else 1e-3)
        if wanted.all() and (state.spare >= 0 or problem.when_infeasible == "max_min"):
            state = admission.admit_all(state)
        else:
            state = admission.admit(problem, forecast, state, wanted, np.zeros_like(wanted))
        # The fine pass scores no link that is not in use.
        scores = state.scores if effort == FINE else forecast.scores
        return _Plan(state.after(problem, scores), forecast)

    def _with_pilots(self, problem: Problem, state: State) -> State:
        if self.choose_pilots:
            return pilots.choose(problem, state)
        return replace(state, pilot=problem.drawn_pilot)


def _best(problem: Problem, plans: list[_Plan]) -> _Plan:
    """Plans compare by the UAVs that they admit, highest priority first, then by their margin."""

    def merit(plan: _Plan) -> tuple[list[int], float]:
        priorities = problem.demands.priority[plan.state.admitted].tolist()
        return sorted(priorities, reverse=True), plan.state.spare

    return max(plans, key=merit)
