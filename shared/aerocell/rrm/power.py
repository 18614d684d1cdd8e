"""Power control for fixed combiners and weights.

All of it rests on one fact. Scale any powers until some UAV is at its limit: if every UAV then
reaches its target, the targets are feasible, and if none does, they are not. So an iterate carries
its own proof, and nothing is judged on an iteration that has merely been stopped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.numerics.jit import compiled
from aerocell.radio import Coupling
from aerocell.radio.coupling import add_multiple, disturb
from aerocell.rrm.problem import OutOfTime, never

BISECTION_TOLERANCE = 1e-4  # the paper's

_MOST_ITERATIONS = 400  # then elimination is the quicker way
_WORK_AT_ONCE = 10_000_000  # multiplications between two looks at the time budget
_LEAST_SINR = 1e-6  # a target of exactly 0 would switch a UAV off
_PRICE_STEPS = 8  # enough to rank the UAVs, though not for the prices to settle
_INFEASIBLE, _FEASIBLE, _UNDECIDED = range(3)


def _steps(uavs: int) -> int:
    return int(np.clip(_WORK_AT_ONCE // uavs**2, 4, _MOST_ITERATIONS))


def least_power(coupling: Coupling, target: FloatArray, p_max_mw: FloatArray) -> FloatArray | None:
    """The fixed point p = target (B p + c), by elimination; None if it is not within the limits."""
    # In units of each UAV's power alone in noise, which balances the system.
    unit = target * coupling.noise
    system = np.eye(len(unit)) - coupling.interference * unit / coupling.noise[:, None]
    try:
        power = unit * np.linalg.solve(system, np.ones(len(unit)))
    except np.linalg.LinAlgError:
        return None
    return power if np.all((power > 0) & (power <= p_max_mw)) else None


@compiled
def _fixed_point(
    coupling: Coupling, target: FloatArray, p_max: FloatArray, steps: int, p: FloatArray
) -> int:
    """Iterate p <- target (B p + c), scaled to the limits, until it settles the question."""
    disturbance = np.empty(len(p))
    for _ in range(steps):
        disturb(coupling, p, disturbance)
        short, load = 0, 0.0
        for k in range(len(p)):
            short += target[k] * disturbance[k] > p[k]
            load = max(load, target[k] * disturbance[k] / p_max[k])
        if short == 0:
            return _FEASIBLE
        if short == len(p):
            return _INFEASIBLE
        for k in range(len(p)):
            p[k] = min(target[k] * disturbance[k] / load, p_max[k])
    return _UNDECIDED


def bg_fppc(
    coupling: Coupling, p_max_mw: FloatArray, floor_sinr: FloatArray, out_of_time: OutOfTime = never
) -> FloatArray:
    """Bisection-guided fixed-point power control, the paper's Algorithm 2.

    Maximises the least SINR while every UAV keeps its floor. Where the floors cannot all be met,
    it maximises the least SINR without them.
    """
    iterate = p_max_mw.copy()

    def power_for(target: FloatArray) -> FloatArray | None:
        steps = _steps(len(iterate))
        for _ in range(0, _MOST_ITERATIONS, steps):
            verdict = _fixed_point(coupling, target, p_max_mw, steps, iterate)
            if verdict != _UNDECIDED or out_of_time():
                return iterate.copy() if verdict == _FEASIBLE else None
        return least_power(coupling, target, p_max_mw)

    return bisect_sinr(power_for, coupling, p_max_mw, floor_sinr, out_of_time)


def bisect_sinr(
    power_for: Callable[[FloatArray], FloatArray | None],
    coupling: Coupling,
    p_max_mw: FloatArray,
    floor_sinr: FloatArray,
    out_of_time: OutOfTime,
) -> FloatArray:
    """The paper's outer bisection, around any way to find powers for SINR targets, [uav]."""
    floors = np.maximum(floor_sinr, _LEAST_SINR)
    # Equal floors cannot change the optimum.
    best = power_for(floors) if np.ptp(floors) > 0 else None
    if best is None:
        best, floors = p_max_mw, np.zeros(len(floors))
    low, high = 0.0, 1.5 * float(coupling.sinr(p_max_mw).max())
    while high - low > BISECTION_TOLERANCE * high and high > _LEAST_SINR**2:
        if low and out_of_time():
            break
        middle = (low + high) / 2
        power = power_for(np.maximum(floors, middle))
        if power is None:
            high = middle
        else:
            low, best = middle, power
    return best


class Balance(NamedTuple):
    """Max-min powers, [uav], and what they achieve.

    Attributes:
        headroom: how far the worst UAV is over what it needs, as a ratio; 1 is just enough.
    """

    power_mw: FloatArray
    headroom: float


class Targets(NamedTuple):
    """At a headroom h, a UAV aims at the SINR h (offset + aim) - offset. Arrays are [uav].

    Attributes:
        needed: takes the place of `aim` in what limits the headroom; 0 sets no limit.
        aim: at least as much. A UAV gets it as far as its power reaches.
        free: the UAVs to optimise. The others keep their power and do not count.
    """

    needed: FloatArray
    aim: FloatArray
    free: BoolArray
    offset: float


@compiled
def _equalise(
    coupling: Coupling, p_max: FloatArray, t: Targets, tolerance: float, steps: int, p: FloatArray
) -> tuple[float, float]:
    """Give all free UAVs the greatest common headroom that the last interference allows, and
    repeat. Returns bounds on the optimum, of which `p` achieves the lower."""
    disturbance = np.empty(len(p))
    disturb(coupling, p, disturbance)
    low, high = 0.0, np.inf
    for _ in range(steps):
        headroom = np.inf
        for k in range(len(p)):
            if t.free[k]:
                most = (t.offset + p_max[k] / disturbance[k]) / (t.offset + t.needed[k])
                headroom = min(headroom, most)
        for k in range(len(p)):
            if t.free[k]:
                target = max(headroom * (t.offset + t.aim[k]) - t.offset, _LEAST_SINR)
                p[k] = min(target * disturbance[k], p_max[k])
        disturb(coupling, p, disturbance)
        low, high = np.inf, 0.0
        for k in range(len(p)):
            if t.free[k]:
                sinr = p[k] / disturbance[k]
                low = min(low, (t.offset + sinr) / (t.offset + t.needed[k]))
                if sinr > 2 * _LEAST_SINR:
                    high = max(high, (t.offset + sinr) / (t.offset + t.aim[k]))
        if high - low <= tolerance * low:
            break
    return low, high


def balanced(
    coupling: Coupling,
    p_max_mw: FloatArray,
    t: Targets,
    start_mw: FloatArray,
    tolerance: float,
    out_of_time: OutOfTime,
) -> Balance:
    """The powers that give every free UAV the greatest common headroom."""
    power = start_mw.copy()
    steps = _steps(len(power))
    for _ in range(0, _MOST_ITERATIONS, steps):
        low, high = _equalise(coupling, p_max_mw, t, tolerance, steps, power)
        if not high - low > tolerance * low > 0 or out_of_time():
            return Balance(power, low)

    # Groups of UAVs that hardly hear each other settle slowly; bisect what is left of the gap.
    free = t.free & (t.offset + t.needed > 0)
    needed = np.where(power < p_max_mw, t.aim, t.needed)[free]
    rows = coupling.interference[free]
    inner = Coupling(rows[:, free], coupling.noise[free] + rows[:, ~free] @ power[~free])
    while high - low > tolerance * low and not out_of_time():
        middle = float(np.sqrt(low * high))
        target = np.maximum(middle * (t.offset + needed) - t.offset, _LEAST_SINR)
        found = least_power(inner, target, p_max_mw[free])
        if found is None:
            high = middle
        else:
            low, power[free] = middle, found
    return Balance(power, low)


def max_min_margin(
    coupling: Coupling,
    p_max_mw: FloatArray,
    floor_sinr: FloatArray,
    start_mw: FloatArray | None = None,
    tolerance: float = 1e-6,
    out_of_time: OutOfTime = never,
) -> Balance:
    """The powers that maximise the worst margin of SE over the floor.

    The headroom is the least (1 + SINR) / (1 + floor SINR), whose logarithm is that margin.

    Args:
        start_mw: where the iteration starts; full power by default.
        tolerance: on the headroom, relative.
    """
    start_mw = p_max_mw if start_mw is None else start_mw
    targets = Targets(floor_sinr, floor_sinr, np.ones(len(p_max_mw), np.bool_), 1.0)
    return balanced(coupling, p_max_mw, targets, start_mw, tolerance, out_of_time)


@compiled
def prices(
    coupling: Coupling, p_max_mw: FloatArray, power_mw: FloatArray, free: BoolArray
) -> FloatArray:
    """What 1% more SINR for one UAV adds, in percent, to the max-min SINR of all, [uav].

    These are the Lagrange multipliers at balanced powers, and sum to 1. A UAV hands its price on to
    its interferers by their share of its disturbance, and the share of noise to the UAV whose power
    limit binds.
    """
    uavs = len(power_mw)
    disturbance, passed = np.empty(uavs), np.empty(uavs, coupling.interference.dtype)
    disturb(coupling, power_mw, disturbance)
    price, binding, load = np.empty(uavs), 0, 0.0
    for k in range(uavs):
        price[k] = free[k] / uavs
        if free[k] and power_mw[k] / p_max_mw[k] > load:
            binding, load = k, power_mw[k] / p_max_mw[k]
    for _ in range(_PRICE_STEPS):
        for k in range(uavs):
            passed[k] = 0
        for k in range(uavs):
            add_multiple(price[k] / disturbance[k], coupling.interference[k], passed)
        left = 1.0
        for k in range(uavs):
            price[k] = passed[k] * power_mw[k] * free[k]
            left -= price[k]
        price[binding] += max(left, 0.0)
    return price
