"""One pass: learn from the measurement, choose links, predict, set powers, admit.

In flight each period is one pass, which continues from the last. A decision from nothing has no
measurement to learn from. It sketches links and powers, and makes the other steps once, or under
overload for a few rounds.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.rrm import budget
from aerocell.rrm.joint import admission, learning, links, pilots, powers, search
from aerocell.rrm.joint.model import Model, Surroundings
from aerocell.rrm.joint.prediction import Forecast, predict
from aerocell.rrm.joint.state import State
from aerocell.rrm.problem import COARSE, FINE, Decision, Effort, Observation, Problem

_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 12
_LEAST_LINK_GAIN = 0.02


class _Plan(NamedTuple):
    """A valid decision, and the linear SINR that it is expected to give, [uav]."""

    state: State
    sinr: FloatArray


@dataclass(frozen=True)
class Joint:
    """Chooses association, pilots, weights and powers together. It decides for the problem's
    combiner. Each field can leave an ingredient out, to measure what it is worth.

    Attributes:
        sketch: whether a decision from nothing starts with one. Otherwise coarse rounds do.
        search_small: whether a small network's links get a local search.
        hysteresis: in flight, a link is replaced only by one that is worth this share more.
        diversity: in flight, how much a UAV's links are spread, so that no one of them carries it.
        by_risk: in flight, whether each UAV's margin follows its own risk.
    """

    sketch: bool = True
    choose_pilots: bool = True
    search_small: bool = True
    hysteresis: float = 0.25
    diversity: float = 1.0
    by_risk: bool = True

    def __call__(self, problem: Problem) -> Decision:
        observed, state = problem.observed, State.of(problem)
        with budget.until(problem.out_of_time):
            if observed is not None and observed.is_informative:
                (state, sinr), rounds = self._in_flight(problem, observed, state), 1
            else:
                (state, sinr), rounds = self._from_nothing(problem, state)
        return Decision(
            state.serving,
            state.power_mw,
            state.pilot,
            problem.combining,
            problem.radio.spectral_efficiency(sinr),
            state.admitted,
            rounds,
            memory=replace(state, periods=state.periods + 1),
        )

    def _in_flight(self, problem: Problem, observed: Observation, state: State) -> _Plan:
        surroundings = Surroundings(problem, state.serving)
        model = Model.as_measured(surroundings, observed)
        state = learning.learn(model, observed, admission.aged(problem, state))
        if not model.serves_onward:
            interference = learning.expected_interference(observed, state)
            model = Model(surroundings, problem.csi, interference)

        wanted = admission.wanted(problem, state)
        state = self._with_pilots(model, state)
        state = links.choose(model, state, wanted, self.hysteresis, self.diversity)

        forecast = predict(model, state, COARSE, self.by_risk)

        state = powers.least_outage(problem, forecast, state)

        state, shadowed = admission.watch(problem, forecast, state)
        if shadowed is not None:
            state = admission.admit(problem, forecast, state, wanted, shadowed)
            state = powers.least_outage(problem, forecast, state)
        return _plan(problem, state, forecast)

    def _from_nothing(self, problem: Problem, state: State) -> tuple[_Plan, int]:
        interference = learning.expected_interference(problem.observed, state)
        model = Model(Surroundings(problem, state.serving), problem.csi, interference)
        state = self._with_pilots(model, state)
        if self.sketch and problem.combining != "central":
            state = links.sketch(model, state, _LEAST_LINK_GAIN)
            plan = self._finish(model, state)
            if plan.state.admitted.all() or problem.out_of_time():
                return plan, 1
            state = plan.state
        best = last = self._round(model, state, admission.wanted(problem, state), COARSE)
        for rounds in itertools.count(1):
            if problem.out_of_time():
                break
            wanted, admitted = admission.wanted(problem, last.state), last.state.admitted
            nothing_to_try = np.array_equal(wanted, admitted) or not admitted.any()
            if (rounds >= _FEWEST_ROUNDS and nothing_to_try) or rounds == _MOST_ROUNDS - 1:
                return self._finish(model, best.state), rounds + 1
            last = self._round(model, last.state, wanted, COARSE)
            best = max(best, last, key=partial(_merit, problem))
        return best, rounds

    def _finish(self, model: Model, state: State) -> _Plan:
        """The last round, which sets the powers on an accurate model."""
        is_small = state.serving.size <= search.MOST_LINKS
        if not (self.search_small and is_small and state.admitted.all()):
            wanted = state.admitted if state.admitted.any() else ~state.admitted
            return self._round(model, state, wanted, FINE)
        for _ in range(2):
            state = replace(state, serving=search.best_links(model, state))
            state, sinr = self._round(model, state, state.admitted, FINE, np.inf)
        return _Plan(state, sinr)

    def _round(
        self,
        model: Model,
        state: State,
        wanted: BoolArray,
        effort: Effort,
        least_gain: float = _LEAST_LINK_GAIN,
    ) -> _Plan:
        problem = model.problem
        state = links.choose(model, state, wanted, least_gain)
        forecast = predict(model, state, effort)
        if wanted.all():
            state = powers.max_min(problem, forecast, state, 1e-4 if effort == FINE else 1e-3)
        if wanted.all() and (state.spare >= 0 or problem.when_infeasible == "max_min"):
            state = admission.admit_all(state)
        else:
            state = admission.admit(problem, forecast, state, wanted, np.zeros_like(wanted))
        return _plan(problem, state, forecast)

    def _with_pilots(self, model: Model, state: State) -> State:
        if self.choose_pilots:
            return pilots.choose(model, state)
        return replace(state, pilot=model.problem.drawn_pilot)


def _plan(problem: Problem, state: State, forecast: Forecast) -> _Plan:
    return _Plan(state.after(problem, forecast.scores), forecast.coupling.sinr(state.power_mw))


def _merit(problem: Problem, plan: _Plan) -> tuple[list[int], float]:
    """Plans compare by the UAVs that they admit, highest priority first, then by their margin."""
    priorities = problem.demands.priority[plan.state.admitted].tolist()
    return sorted(priorities, reverse=True), plan.state.spare
