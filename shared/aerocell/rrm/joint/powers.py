"""Step 4: set the powers.

In a decision from nothing they are the exact max-min of SE over the floors. In
flight the worst UAV of the forecast is seldom the worst in truth, so they minimise the expected
number of UAVs under their target. That gives each a margin by its risk, and lets no single UAV in a
shadow pull the others down with it.
"""

from dataclasses import replace

import numpy as np

from aerocell.radio import Coupling
from aerocell.radio.arrays import NEPER_PER_DB, FloatArray, from_db, to_db
from aerocell.radio.coupling import add_multiple, weighted_sum
from aerocell.radio.jit import compiled
from aerocell.rrm.joint.prediction import Forecast
from aerocell.rrm.joint.state import State
from aerocell.rrm.power import max_min_margin
from aerocell.rrm.problem import Problem

_PRICE_MEMORY = 0.7
_ITERATIONS, _SETTLED_DB = 15, 0.01
_AMPLE_RISKS = 3.3  # a margin of so many risks is enough; what is left over is shared equally
_TAIL = 1.2  # so many times more for each dB of volatility, since rough air has deep fades
_PULL_OUT_OF_REACH = 0.01
_LEAST_TARGET = 1e-4
_LEAST_POWER = 1e-12  # of the limit


def max_min(problem: Problem, forecast: Forecast, state: State, tolerance: float) -> State:
    """Maximise the worst margin of SE over the floor."""
    planned = forecast.coupling.worsened(forecast.margin)
    p_max_mw, floor_sinr = problem.demands.p_max_mw, problem.floor_sinr
    balance = max_min_margin(planned, p_max_mw, floor_sinr, state.power_mw, None, tolerance)
    return replace(state, power_mw=balance.power_mw, spare=balance.headroom - 1)


def least_outage(problem: Problem, forecast: Forecast, state: State) -> State:
    """Minimise the sum of softplus(-margin / risk), within the powers that the UAVs can reach.

    Above its target a UAV's term is its chance to fall short. Below, the term grows only in
    proportion, which bounds what one UAV can take from the rest.
    """
    low_mw, high_mw = _reachable_mw(problem)
    power_mw = np.clip(state.power_mw, low_mw, high_mw)
    target_sinr = np.where(state.admitted, problem.floor_sinr, state.target_sinr).clip(
        _LEAST_TARGET
    )
    pull = np.where(state.in_reach | state.admitted, 1.0, _PULL_OUT_OF_REACH)
    risk = NEPER_PER_DB * forecast.risk_db
    ample_db = _AMPLE_RISKS * forecast.risk_db * (1 + _TAIL * state.volatility_db)
    for _ in range(2):
        power_mw *= np.min(high_mw / power_mw)  # louder together is better for all
        sinr = np.maximum(forecast.coupling.sinr(power_mw), 1e-30)
        surplus_db = float(np.median(to_db(sinr / target_sinr) - ample_db))
        if problem.when_infeasible == "protect":
            surplus_db = max(surplus_db, 0)
        aim = target_sinr * from_db(surplus_db)
        price = _descend(forecast.coupling, aim, risk, pull, low_mw, high_mw, power_mw)
    price = _PRICE_MEMORY * state.price + (1 - _PRICE_MEMORY) * price / price.mean()
    return replace(state, power_mw=power_mw, price=price)


def _reachable_mw(problem: Problem) -> tuple[FloatArray, FloatArray]:
    p_max_mw, observed = problem.demands.p_max_mw, problem.observed
    if observed is None or observed.reachable_mw is None:
        return _LEAST_POWER * p_max_mw, p_max_mw
    low_mw, high_mw = np.clip(observed.reachable_mw, _LEAST_POWER * p_max_mw, p_max_mw)
    return low_mw, high_mw


@compiled
def _descend(
    coupling: Coupling,
    aim: FloatArray,
    risk: FloatArray,
    pull: FloatArray,
    low: FloatArray,
    high: FloatArray,
    p: FloatArray,
) -> FloatArray:
    """Move each power toward where its UAV's gain equals the harm to the others. Returns the gains.

    The problem is convex in the logarithms of the powers. These are Newton steps for one UAV at a
    time, with momentum for the moves that the fleet must make together.
    """
    uavs = len(p)
    power, harm, weight = np.empty(uavs, np.float32), np.empty(uavs, np.float32), np.empty(uavs)
    gain, stiffness, move = np.empty(uavs), np.empty(uavs), np.zeros(uavs)
    for _ in range(_ITERATIONS):
        for k in range(uavs):
            power[k], harm[k] = p[k], 0
        for k in range(uavs):
            row = coupling.interference[k]
            total = weighted_sum(row, power) + coupling.noise[k]
            safety = np.exp(min(np.log(p[k] / (total * aim[k])) / risk[k], 60.0))
            gain[k] = 1 / (risk[k] * (1 / pull[k] + safety))
            weight[k], stiffness[k] = gain[k] / total, safety * gain[k]
            add_multiple(weight[k], row, harm)  # while the row is in the cache
        largest = 0.0
        for k in range(uavs):
            own = weight[k] * coupling.interference[k, k] * p[k]
            excess = np.log((gain[k] - own + 1e-300) / (max(harm[k] * p[k] - own, 0) + 1e-300))
            step = 0.5 * excess / (1 + max(stiffness[k], 0.3 / risk[k])) + 0.5 * move[k]
            moved = min(max(p[k] * np.exp(min(max(step, -1), 1)), low[k]), high[k])
            move[k], p[k] = np.log(moved / p[k]), moved
            largest = max(largest, abs(move[k]))
        if largest < NEPER_PER_DB * _SETTLED_DB:
            break
    return gain
