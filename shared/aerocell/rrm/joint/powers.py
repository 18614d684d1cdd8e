"""Step 4: set the powers.

In a cold start they are the exact max-min of SE over the floors. In flight the UAV that is expected
to be the worst is seldom the worst in truth, so they minimise the expected number of UAVs under
their target. That gives each a margin by its risk, and lets no single UAV in a shadow pull the
others down with it.
"""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import NEPER_PER_DB, FloatArray, from_db, to_db
from aerocell.numerics.jit import compiled
from aerocell.radio import Coupling
from aerocell.radio.coupling import add_multiple, weighted_sum
from aerocell.rrm.joint.prediction import Expectation
from aerocell.rrm.joint.state import Admission, Plan
from aerocell.rrm.power import Balance, max_min_margin
from aerocell.rrm.problem import Problem

_PRICE_MEMORY = 0.7  # links follow the prices, and should not follow one period's noise
_ITERATIONS, _SETTLED_DB = 15, 0.01  # the next period goes on from where these stop
_AMPLE_RISKS = 3.3  # a margin of so many risks is enough; what is left over is shared equally
_TAIL = 1.2  # so many times more for each dB of prediction error, which comes with deep fades
_PULL_OUT_OF_REACH = 0.01  # a UAV that cannot be saved takes little from those that can
_LEAST_TARGET = 1e-4  # a target of 0 would switch a UAV off
_LEAST_POWER = 1e-12  # of the limit; its logarithm must be finite


def max_min(problem: Problem, expected: Expectation, plan: Plan, tolerance: float) -> Balance:
    """Maximise the worst margin of SE over the floor."""
    limits = problem.demands.p_max_mw, problem.floor_sinr
    planned = expected.coupling.worsened(expected.margin)
    return max_min_margin(planned, *limits, plan.power_mw, tolerance, problem.out_of_time)


def least_outage(
    problem: Problem,
    expected: Expectation,
    plan: Plan,
    record: Admission,
    error_db: float,
    least_mw: FloatArray | None = None,
) -> Plan:
    """Minimise the sum of softplus(-margin / risk), within the powers that the UAVs can reach.

    Above its target a UAV's term is its chance to fall short. Below, the term grows only in
    proportion, which bounds what one UAV can take from the rest.

    Args:
        error_db: the fleet's prediction error.
        least_mw: what each UAV is to send in any case, [uav].
    """
    low_mw, high_mw = _reachable_mw(problem)
    low_mw = low_mw if least_mw is None else np.clip(least_mw, low_mw, high_mw)
    power_mw = np.clip(plan.power_mw, low_mw, high_mw)
    target = np.where(record.admitted, problem.floor_sinr, record.target_sinr).clip(_LEAST_TARGET)
    pull = np.where(record.in_reach | record.admitted, 1.0, _PULL_OUT_OF_REACH)
    risk = NEPER_PER_DB * expected.risk_db
    ample_db = _AMPLE_RISKS * expected.risk_db * (1 + _TAIL * error_db)
    for _ in range(2):
        power_mw *= np.min(high_mw / power_mw)  # louder together is better for all
        sinr = np.maximum(expected.coupling.sinr(power_mw), 1e-30)
        surplus_db = float(np.median(to_db(sinr / target) - ample_db))
        if problem.when_infeasible == "protect":
            surplus_db = max(surplus_db, 0)
        aim = target * from_db(surplus_db)
        price = _descend(expected.coupling, aim, risk, pull, low_mw, high_mw, power_mw)
    price = _PRICE_MEMORY * plan.price + (1 - _PRICE_MEMORY) * price / price.mean()
    return replace(plan, power_mw=power_mw, price=price)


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
