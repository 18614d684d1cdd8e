"""One pass: learn from the measurement, choose links, predict, set powers, admit.

In flight each period is one pass, which continues from the last. A decision from nothing has no
measurement to learn from, and repeats the other steps for a few rounds.
"""

from dataclasses import dataclass, replace

import numpy as np

from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.radio.sinr import Combining
from aerocell.rrm.joint import admission, learning, links, model, pilots, powers, search
from aerocell.rrm.joint.prediction import Forecast, predict
from aerocell.rrm.joint.state import State
from aerocell.rrm.power import max_min_margin
from aerocell.rrm.problem import COARSE, FINE, Decision, Effort, Observation, Problem

_MOST_ROUNDS = 12
_LEAST_LINK_GAIN = 0.02
_PRICE_MEMORY = 0.7


@dataclass(frozen=True)
class Joint:
    """Chooses association, pilots, weights and powers together.

    Attributes:
        rounds: coarse rounds from nothing, before the final fine one. Overload takes more.
        hysteresis: in flight, a link is replaced only by one that is worth this share more.
    """

    combining: Combining = "lsfd"
    rounds: int = 2
    hysteresis: float = 0.25

    def __call__(self, problem: Problem) -> Decision:
        observed, (uavs, orus) = problem.observed, problem.csi.gain_db.shape
        uav_ids = observed.uav_ids if observed and observed.uav_ids else range(uavs)
        if observed is None or not observed.is_informative:
            return self._from_nothing(problem, State.blank(uav_ids, orus))
        if isinstance(observed.memory, State):
            return self._in_flight(problem, observed, observed.memory.for_fleet(uav_ids))
        taken_over = replace(
            State.blank(uav_ids, orus), serving=observed.serving, power_mw=observed.power_mw
        )
        return self._in_flight(problem, observed, taken_over)

    def _in_flight(self, problem: Problem, observed: Observation, state: State) -> Decision:
        state = learning.learn(problem, observed, admission.aged(state))
        problem = model.cautious(problem, learning.expected_interference(observed, state))

        wanted = state.admitted | admission.on_trial(problem, state)
        state = pilots.choose(problem, state)
        state = links.choose(problem, state, wanted, self.hysteresis)

        forecast = predict(problem, state, self.combining, COARSE)

        state = _with_least_outage(problem, forecast, state)

        state, shadowed = admission.watch(problem, forecast, state)
        if shadowed is not None:
            state = admission.admit(problem, forecast, state, wanted, shadowed)
            state = _with_least_outage(problem, forecast, state)
        return self._decision(problem, forecast, replace(state, periods=state.periods + 1), 1)

    def _from_nothing(self, problem: Problem, state: State) -> Decision:
        problem = model.cautious(problem, learning.expected_interference(problem.observed, state))
        state = pilots.choose(problem, state)
        rounds: list[tuple[Forecast, State]] = []
        while not rounds or not problem.out_of_time():
            wanted = state.admitted | admission.on_trial(problem, state)
            settled = len(rounds) >= self.rounds and np.array_equal(wanted, state.admitted)
            if settled or len(rounds) == _MOST_ROUNDS - 1:
                _, best = max(rounds, key=lambda made: _merit(problem, made[1]))
                return self._decision(problem, *self._finish(problem, best), len(rounds) + 1)
            rounds.append(self._round(problem, state, wanted, COARSE, _LEAST_LINK_GAIN))
            _, state = rounds[-1]
        made = max(rounds, key=lambda made: _merit(problem, made[1]))
        return self._decision(problem, *made, len(rounds))

    def _finish(self, problem: Problem, state: State) -> tuple[Forecast, State]:
        """The last round, which sets the powers on an accurate model."""
        if state.serving.size > search.MOST_LINKS or not state.admitted.all():
            wanted = state.admitted if state.admitted.any() else ~state.admitted
            return self._round(problem, state, wanted, FINE, _LEAST_LINK_GAIN)
        for _ in range(2):
            state = replace(state, serving=search.best_links(problem, state, self.combining))
            forecast, state = self._round(problem, state, state.admitted, FINE, np.inf)
        return forecast, state

    def _round(
        self, problem: Problem, state: State, wanted: BoolArray, effort: Effort, least_gain: float
    ) -> tuple[Forecast, State]:
        state = links.choose(problem, state, wanted, least_gain)
        forecast = predict(problem, state, self.combining, effort)
        balance = None
        if wanted.all():
            balance = max_min_margin(
                forecast.coupling,
                problem.demands.p_max_mw,
                forecast.floor_sinr,
                state.power_mw,
                tolerance=1e-6 if effort == FINE else 1e-3,
            )
        if balance and (balance.headroom >= 1 or problem.when_infeasible == "max_min"):
            state = replace(
                state,
                power_mw=balance.power_mw,
                admission_cost=np.zeros(len(wanted)),
                spare=balance.headroom - 1,
            )
        else:
            state = admission.admit(problem, forecast, state, wanted, np.zeros_like(wanted))
        scores = state.scores if effort == FINE else forecast.scores
        return forecast, replace(state, scores=scores, floor_sinr=problem.floor_sinr)

    def _decision(self, problem: Problem, forecast: Forecast, state: State, rounds: int) -> Decision:
        se = problem.radio.spectral_efficiency(forecast.coupling.sinr(state.power_mw))
        state = replace(state, floor_sinr=problem.floor_sinr)
        return Decision(
            state.serving,
            state.power_mw,
            state.pilot,
            self.combining,
            se,
            state.admitted,
            rounds,
            memory=state,
        )


def _with_least_outage(problem: Problem, forecast: Forecast, state: State) -> State:
    target_sinr: FloatArray = np.where(state.admitted, problem.floor_sinr, state.target_sinr)
    in_reach = state.in_reach | state.admitted
    power_mw, price = powers.least_outage(problem, forecast, target_sinr, in_reach, state.power_mw)
    price += _PRICE_MEMORY * (state.price - price)
    return replace(state, power_mw=power_mw, price=price, scores=forecast.scores)


def _merit(problem: Problem, state: State) -> tuple[list[int], float]:
    """Plans compare by the UAVs that they admit, highest priority first, then by their margin."""
    return sorted(problem.demands.priority[state.admitted].tolist(), reverse=True), state.spare
