"""Power control for fixed combiners and weights.

All of it rests on one fact. Scale any powers until some UAV is at its limit: if every UAV then
reaches its target, the targets are feasible, and if none does, they are not. So an iterate carries
its own proof, and nothing is judged on an iteration that has merely been stopped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aerocell.radio import Coupling
from aerocell.radio.arrays import BoolArray, FloatArray
from aerocell.radio.jit import compiled

BISECTION_TOLERANCE = 1e-4

_MOST_ITERATIONS = 400
_LEAST_SINR = 1e-6  # a target of exactly 0 would switch a UAV off
_INFEASIBLE, _FEASIBLE, _UNDECIDED = range(3)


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
def _disturb(coupling: Coupling, power: FloatArray, out: FloatArray) -> None:
    """out = B p + c."""
    np.dot(coupling.interference, power, out)
    for k in range(len(out)):
        out[k] += coupling.noise[k]


@compiled
def _fixed_point(coupling: Coupling, target: FloatArray, p_max: FloatArray, p: FloatArray) -> int:
    """Iterate p <- target (B p + c), scaled to the limits, until it settles the question."""
    disturbance = np.empty(len(p))
    for _ in range(_MOST_ITERATIONS):
        _disturb(coupling, p, disturbance)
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


def bg_fppc(coupling: Coupling, p_max_mw: FloatArray, floor_sinr: FloatArray) -> FloatArray:
    """Bisection-guided fixed-point power control, the paper's Algorithm 2.

    Maximises the least SINR while every UAV keeps its floor. Where the floors cannot all be met,
    it maximises the least SINR without them.
    """
    iterate = p_max_mw.copy()

    def power_for(target: FloatArray) -> FloatArray | None:
        verdict = _fixed_point(coupling, target, p_max_mw, iterate)
        if verdict == _UNDECIDED:
            return least_power(coupling, target, p_max_mw)
        return iterate.copy() if verdict == _FEASIBLE else None

    return bisect_sinr(power_for, coupling, p_max_mw, floor_sinr)


def bisect_sinr(
    power_for: Callable[[FloatArray], FloatArray | None],
    coupling: Coupling,
    p_max_mw: FloatArray,
    floor_sinr: FloatArray,
) -> FloatArray:
    """The paper's outer bisection, around any way to find powers for SINR targets, [uav]."""
    floors = np.maximum(floor_sinr, _LEAST_SINR)
    # Equal floors cannot change the optimum.
    best = power_for(floors) if np.ptp(floors) > 0 else None
    if best is None:
        best, floors = p_max_mw, np.zeros(len(floors))
    low, high = 0.0, 1.5 * float(coupling.sinr(p_max_mw).max())
    while high - low > BISECTION_TOLERANCE * high and high > _LEAST_SINR**2:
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
        headroom: the least (1 + SINR) / (1 + floor SINR). Its logarithm is the worst margin of SE
            over the floor, so the floors are met when it is at least 1.
    """

    power_mw: FloatArray
    headroom: float


@compiled
def _equalise(
    coupling: Coupling,
    p_max: FloatArray,
    floor_sinr: FloatArray,
    free: BoolArray,
    tolerance: float,
    p: FloatArray,
) -> tuple[float, float]:
    """Give all free UAVs the greatest common headroom that the last interference allows, and
    repeat. Returns bounds on the optimum, of which `p` achieves the lower."""
    disturbance = np.empty(len(p))
    _disturb(coupling, p, disturbance)
    low, high = 0.0, np.inf
    for _ in range(_MOST_ITERATIONS):
        headroom = np.inf
        for k in range(len(p)):
            if free[k]:
                headroom = min(headroom, (1 + p_max[k] / disturbance[k]) / (1 + floor_sinr[k]))
        for k in range(len(p)):
            if free[k]:
                target = max(headroom * (1 + floor_sinr[k]) - 1, _LEAST_SINR)
                p[k] = min(target * disturbance[k], p_max[k])
        _disturb(coupling, p, disturbance)
        low, high = np.inf, 0.0
        for k in range(len(p)):
            if free[k]:
                sinr = p[k] / disturbance[k]
                low = min(low, (1 + sinr) / (1 + floor_sinr[k]))
                if sinr > 2 * _LEAST_SINR:
                    high = max(high, (1 + sinr) / (1 + floor_sinr[k]))
        if high - low <= tolerance * low:
            break
    return low, high


def max_min_margin(
    coupling: Coupling,
    p_max_mw: FloatArray,
    floor_sinr: FloatArray,
    start_mw: FloatArray | None = None,
    free: BoolArray | None = None,
    tolerance: float = 1e-6,
) -> Balance:
    """The powers that maximise the worst margin of SE over the floor.

    Args:
        start_mw: where the iteration starts; full power by default.
        free: the UAVs to optimise. The others keep their power and do not count.
        tolerance: on the headroom, relative.
    """
    power = (p_max_mw if start_mw is None else start_mw).copy()
    free = np.ones(len(power), np.bool_) if free is None else free
    low, high = _equalise(coupling, p_max_mw, floor_sinr, free, tolerance, power)
    if high - low <= tolerance * low:
        return Balance(power, low)

    # Groups of UAVs that hardly hear each other settle slowly; bisect what is left of the gap.
    rows = coupling.interference[free]
    inner = Coupling(rows[:, free], coupling.noise[free] + rows[:, ~free] @ power[~free])
    while high - low > tolerance * low:
        middle = float(np.sqrt(low * high))
        target = np.maximum(middle * (1 + floor_sinr[free]) - 1, _LEAST_SINR)
        found = least_power(inner, target, p_max_mw[free])
        if found is None:
            high = middle
        else:
            low, power[free] = middle, found
    return Balance(power, low)


@compiled
def prices(
    coupling: Coupling, p_max_mw: FloatArray, power_mw: FloatArray, free: BoolArray
) -> FloatArray:
    """What 1% more SINR for one UAV adds, in percent, to the max-min SINR of all, [uav].

    These are the Lagrange multipliers at balanced powers, and sum to 1. A UAV hands its price on to
    its interferers by their share of its disturbance, and the share of noise to the UAV whose power
    limit binds. A few steps of that rank the UAVs well enough.
    """
    uavs = len(power_mw)
    disturbance, passed = np.empty(uavs), np.empty(uavs)
    _disturb(coupling, power_mw, disturbance)
    price, binding, load = np.empty(uavs), 0, 0.0
    for k in range(uavs):
        price[k] = free[k] / uavs
        if free[k] and power_mw[k] / p_max_mw[k] > load:
            binding, load = k, power_mw[k] / p_max_mw[k]
    for _ in range(8):
        passed[:] = 0.0
        for k in range(uavs):
            row, weight = coupling.interference[k], price[k] / disturbance[k]
            for i in range(uavs):
                passed[i] += weight * row[i]
        left = 1.0
        for k in range(uavs):
            price[k] = passed[k] * power_mw[k] * free[k]
            left -= price[k]
        price[binding] += max(left, 0.0)
    return price
