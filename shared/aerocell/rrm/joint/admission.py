"""Step 5: admit. When not all floors can be held, decide whose are, and what the others get.

Lifelines come first, then floors by priority. What is left goes to the UAVs that were given up,
until they do as well as the rest.

For a set A of admitted UAVs, with the others on their lifelines, the *headroom* is

    h(A) = max over p of  min over k of  SINR_k(p) / (floor_k if k is in A, else lifeline_k)

A fits if h(A) >= 1. A UAV's *price*, -d log h / d log floor_k, tells whose leaving helps most.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio import Coupling
from aerocell.rrm.joint.prediction import Expectation
from aerocell.rrm.joint.state import Admission, Plan
from aerocell.rrm.power import Balance, Targets, balanced, prices
from aerocell.rrm.problem import Problem

_PATIENCE = 20  # periods for which a shortfall counts as a passing shadow
_SHADOW = 0.9  # of the usual headroom: under it, a UAV is short for a reason of its own
_RESERVE = 0.01  # spare SINR that is not offered to waiting UAVs, so that they do not flap
_COST_MEMORY = 0.9  # UAVs move, so a refusal is soon out of date
_LEAST_COST = 0.5  # of an equal share: no UAV is tried as if it were free
_UAVS_A_CHALLENGER = 100  # each trial that fails costs a search
_HYSTERESIS = 1.3  # an admitted UAV gives way only to one that is so much cheaper
_NOISE_LIMITED = 10.0  # a lifeline within this factor of the noise would silence the whole fleet
_SWAMPED = 0.1  # under this headroom, even the lifelines may not fit
_RANKS_OUT_OF_TIME = 3  # priorities that are still tried
_LEAST_SINR = 1e-4  # a target of 0 would switch a UAV off
_SEARCH_STEPS = 6  # of a bisection: they narrow 13 dB to 0.2
_TOLERANCE = 1e-3  # on the headroom, well under `_RESERVE`


def aged(problem: Problem, record: Admission) -> Admission:
    """The record one period later."""
    if problem.when_infeasible == "max_min":
        return admit_all(record)
    cost = np.maximum(_COST_MEMORY * record.cost, _LEAST_COST / len(record.cost))
    return replace(record, cost=cost * ~record.admitted)


def admit_all(record: Admission) -> Admission:
    return replace(record, admitted=np.ones_like(record.admitted), cost=np.zeros_like(record.cost))


def wanted(problem: Problem, record: Admission, plan: Plan) -> BoolArray:
    """The admitted UAVs, and the waiting ones that are worth a trial, [uav].

    They are tried by priority, then cheapest first, while they fit. A UAV may count on the spare
    SINR, and on the share of the admitted UAVs of lower priority.
    """
    priority, cost, chosen = problem.demands.priority, record.cost, record.admitted.copy()
    if chosen.all() or not chosen.any():
        return np.ones_like(chosen)
    waiting, admitted_priority, spent = np.flatnonzero(~chosen), np.sort(priority[chosen]), _RESERVE
    for k in waiting[np.lexsort((cost[waiting], -priority[waiting]))]:
        outranked = np.searchsorted(admitted_priority, priority[k]) / len(admitted_priority)
        if spent + cost[k] <= record.spare + outranked:
            chosen[k] = True
            spent += cost[k]
    if plan.periods:
        # UAVs move, so one that waits may have become much cheaper than one that is admitted.
        rested = waiting[cost[waiting] <= _LEAST_COST / len(cost)]
        unit_price = plan.price[rested] / record.target_sinr[rested].clip(_LEAST_SINR)
        challengers = rested[np.lexsort((unit_price, -priority[rested]))]
        chosen[challengers[: -(-len(cost) // _UAVS_A_CHALLENGER)]] = True
    return chosen


def watch(
    problem: Problem,
    expected: Expectation,
    plan: Plan,
    record: Admission,
    floor: FloatArray,
    unknown: BoolArray,
) -> tuple[Admission, BoolArray | None]:
    """In flight, tell overload from passing shadows.

    A UAV is in a passing shadow when it is short of a floor that it has lately held, while most of
    the fleet is not. It keeps its floor, and nobody is given up for it.

    Args:
        floor: as an SE on one band, [uav].
        unknown: the UAVs that have no reading to believe. Nobody is given up on a guess, [uav].

    Returns:
        The record, and the UAVs in passing shadows; None if admission has nothing to decide.
    """
    headroom = expected.coupling.sinr(plan.power_mw) / np.maximum(expected.floor_sinr, _LEAST_SINR)
    short, never_held = record.admitted & (headroom < 1), floor > record.floor
    periods = np.where(short, np.where(never_held, _PATIENCE, record.periods_short + 1), 0)
    usual = np.median(headroom[record.admitted]) if record.admitted.any() else 0.0
    alone = (usual * _SHADOW >= 1) | (headroom < _SHADOW * usual)
    shadowed = short & ((alone & (periods < _PATIENCE)) | unknown)
    calm = record.admitted.all() and np.array_equal(short, shadowed)
    record = replace(record, periods_short=periods, floor=floor)
    return record, None if calm or problem.when_infeasible == "max_min" else shadowed


def admit(
    problem: Problem,
    expected: Expectation,
    plan: Plan,
    record: Admission,
    wanted: BoolArray,
    shadowed: BoolArray,
) -> tuple[Plan, Admission]:
    """Give each UAV a target, with powers that reach all targets if any do.

    Args:
        wanted: the UAVs whose floors are to be tried, [uav].
        shadowed: those that keep their floor and their power without being counted, [uav].
    """
    coupling, floor = expected.coupling, np.maximum(expected.floor_sinr, _LEAST_SINR)
    lifeline = np.maximum(expected.lifeline_sinr, _LEAST_SINR)
    over_noise = problem.demands.p_max_mw / coupling.noise / lifeline
    network = _Network(problem, coupling, floor, lifeline, over_noise > _NOISE_LIMITED, ~shadowed)

    favour = np.where(record.admitted, _HYSTERESIS, 1.0)
    admitted, balance, cost = _shed(network, plan.power_mw, wanted & ~shadowed, favour)
    network, balance = _reach_the_weak(network, balance, admitted, over_noise > 1)
    spare = balance.headroom - 1
    level, balance = _share_what_is_left(network, balance, admitted)

    sinr = coupling.sinr(balance.power_mw)
    admitted |= shadowed | (sinr >= floor)
    # A UAV that is refused again and again waits ever longer for its next trial.
    cost = np.where(wanted, np.minimum(cost + 2 * record.cost, 1), record.cost)
    left = np.clip(np.minimum(level, sinr), lifeline, floor)
    return replace(plan, power_mw=balance.power_mw), replace(
        record,
        admitted=admitted,
        cost=cost * ~admitted,
        target_sinr=np.where(admitted, problem.floor_sinr, left / expected.margin),
        in_reach=admitted | network.in_reach,
        spare=spare,
    )


@dataclass(frozen=True)
class _Network:
    """What admission asks its questions of. Arrays are [uav], and SINRs include their margins.

    Attributes:
        in_reach: whether a UAV's lifeline binds the others.
        free: whether its power may be changed.
        easing: divides the lifelines that bind, so that they do not grow with the headroom.
    """

    problem: Problem
    coupling: Coupling
    floor: FloatArray
    lifeline: FloatArray
    in_reach: BoolArray
    free: BoolArray
    easing: float = 1.0

    def balance(
        self,
        start_mw: FloatArray,
        admitted: BoolArray,
        level: float = 0.0,
        tolerance: float = _TOLERANCE,
    ) -> Balance:
        """The powers with these UAVs at their floors, and the others aiming at a common level."""
        needed = np.where(admitted, self.floor, self.lifeline * self.in_reach / self.easing)
        aim = np.where(admitted, self.floor, np.clip(level, self.lifeline, self.floor))
        targets, p_max_mw = Targets(needed, aim, self.free, 0.0), self.problem.demands.p_max_mw
        limits = tolerance, self.problem.out_of_time
        return balanced(self.coupling, p_max_mw, targets, start_mw, *limits)


class _Shed(NamedTuple):
    admitted: BoolArray
    balance: Balance
    cost: FloatArray


def _shed(network: _Network, start_mw: FloatArray, wanted: BoolArray, favour: FloatArray) -> _Shed:
    """Keep as many of the wanted UAVs at their floor as fit, highest rank first.

    A rank is admitted whole, then its costliest members leave until the floors hold again. So a UAV
    in a dead spot leaves first and alone, whatever its rank, and never displaces a lower one.
    """
    problem, rank, uavs = network.problem, network.problem.demands.priority, len(wanted)
    admitted, cost = np.zeros(uavs, np.bool_), np.zeros(uavs)
    balance = network.balance(start_mw, wanted)
    if balance.headroom >= 1:
        return _Shed(wanted.copy(), balance, cost)
    if balance.headroom < _SWAMPED:
        lifelines = network.balance(balance.power_mw, admitted)
        if lifelines.headroom < 1:  # so no floor can be held, and there is nothing to search for
            return _Shed(admitted, lifelines, wanted / uavs)
    boldness = 0.5
    for level in np.unique(rank[wanted])[::-1]:
        if problem.out_of_time() and np.sum(np.unique(rank[wanted]) > level) >= _RANKS_OUT_OF_TIME:
            cost[wanted & (rank <= level)] = 1 / uavs
            break
        members = wanted & (rank == level)
        admitted |= members
        while True:
            # Far from fitting, a rough answer tells as well how many must leave.
            tolerance = max(_TOLERANCE, 0.05 * (1 - balance.headroom))
            balance = network.balance(balance.power_mw, admitted, tolerance=tolerance)
            if tolerance > _TOLERANCE and (
                balance.headroom > 1 - 2 * tolerance or not members.any()
            ):
                balance = network.balance(balance.power_mw, admitted)
            if balance.headroom >= 1 or not members.any():
                break
            counted = network.free & (admitted | network.in_reach)
            price = prices(network.coupling, problem.demands.p_max_mw, balance.power_mw, counted)
            order = np.flatnonzero(members)[np.argsort(-(price / favour)[members], kind="stable")]
            # Prices hold only for small steps, so close half of the gap at a time.
            gap = boldness * (1 - balance.headroom)
            # Out of time, take ever bolder steps, which give up more floors than need be.
            boldness *= 2 if problem.out_of_time() else 1
            leaving = order[: 1 + np.searchsorted(np.cumsum(price[order]), gap)]
            members[leaving] = admitted[leaving] = False
            cost[leaving] = np.maximum(price[leaving], 1 / uavs)
    return _Shed(admitted, balance, cost)


def _reach_the_weak(
    network: _Network, balance: Balance, admitted: BoolArray, audible: BoolArray
) -> tuple[_Network, Balance]:
    """A UAV that is barely above the noise gets its lifeline only if the whole fleet is quieter.
    For that the fleet gives up its surplus, and no more of it than it must, but not its floors."""
    if not np.any(audible & ~network.in_reach & ~admitted):
        return network, balance
    hopeful = replace(network, in_reach=audible)
    tried = hopeful.balance(balance.power_mw, admitted)
    if tried.headroom < 1:
        return network, balance
    for _ in range(_SEARCH_STEPS if admitted.any() else 0):
        hopeful = replace(hopeful, easing=tried.headroom)
        tried = hopeful.balance(tried.power_mw, admitted)
    return hopeful, tried


def _share_what_is_left(
    network: _Network, balance: Balance, admitted: BoolArray
) -> tuple[float, Balance]:
    """The highest common SINR for the UAVs that were given up, up to the usual floor."""
    others = network.free & ~admitted
    if not admitted.any():  # the lifelines have been scaled up together as far as they go
        return np.inf, balance
    if not others.any() or balance.headroom < 1 + 4 * _RESERVE:
        return 0.0, balance
    low = float(network.lifeline[others].min())
    high = level = float(np.median(network.floor[admitted]))
    for _ in range(_SEARCH_STEPS):
        tried = network.balance(balance.power_mw, admitted, level)
        if tried.headroom < 1:
            high = level
        else:
            low, balance = level, tried
        if low >= high or network.problem.out_of_time():
            break
        level = float(np.sqrt(low * high))
    return low, balance
