"""Overload: which UAVs keep their floor when not all can."""

import numpy as np

from aerocell.radio import Coupling
from aerocell.radio.arrays import BoolArray, FloatArray, IntArray
from aerocell.rrm.power import Balance, max_min_margin, prices
from aerocell.rrm.problem import Problem

_LOW_POWER = 0.01  # of what an admitted UAV in the same place would send
_RESERVE = 0.01  # spare SINR that is not offered to waiting UAVs, so that they do not flap
_TOLERANCE = 1e-3


def spare_sinr(headroom: float, floor_sinr: FloatArray) -> float:
    """The share by which SINR exceeds the floors at a `Balance.headroom`; negative if short."""
    floor = max(float(floor_sinr.mean()), 1e-3)
    return (headroom - 1) * (1 + floor) / floor


def typical_power(problem: Problem, power_mw: FloatArray, fleet: BoolArray) -> FloatArray:
    """The power at which each UAV would be heard as loudly as the fleet is, [uav]."""
    reach = problem.channel.gain.sum(axis=0, dtype=np.float64)
    level = np.median((power_mw * reach)[fleet])
    return np.asarray(np.minimum(level / reach, problem.demands.p_max_mw))


def aged(debt: FloatArray) -> FloatArray:
    """Debts one period later. UAVs move, so a refusal is soon out of date."""
    return np.where(debt > 0, np.maximum(0.9 * debt, 0.5 / len(debt)), 0.0)


def candidates(problem: Problem, debt: FloatArray, spare: float) -> BoolArray:
    """The waiting UAVs that are worth a trial: by priority, then cheapest first, while they fit.

    A UAV may count on the spare SINR, and on the share of the admitted UAVs of lower priority.
    """
    priority, waiting = problem.demands.priority, np.flatnonzero(debt > 0)
    admitted_priority = np.sort(priority[debt == 0])
    chosen, spent = np.zeros(len(debt), np.bool_), _RESERVE
    for k in waiting[np.lexsort((debt[waiting], -priority[waiting]))]:
        outranked = np.searchsorted(admitted_priority, priority[k]) / max(len(admitted_priority), 1)
        if spent + debt[k] <= spare + outranked:
            chosen[k] = True
            spent += debt[k]
    return chosen


def shed(
    problem: Problem, coupling: Coupling, start_mw: FloatArray, wanted: BoolArray, rank: IntArray
) -> tuple[Balance, FloatArray]:
    """Keep as many of the wanted UAVs at their floor as fit, highest rank first.

    A rank is admitted whole, then its costliest members leave until the floors hold again. So a UAV
    in a dead spot leaves first and alone, whatever its rank, and never displaces a lower one.

    Returns:
        The powers, low for those left out; and what each UAV that had to leave cost, else 0.
    """
    p_max, floor_sinr = problem.demands.p_max_mw, problem.floor_sinr
    admitted, cost = np.zeros(len(wanted), np.bool_), np.zeros(len(wanted))
    balance = Balance(start_mw, 0.0)
    for level in np.unique(rank[wanted])[::-1]:
        members = wanted & (rank == level)
        admitted |= members
        while admitted.any():
            balance = _balance(problem, coupling, balance.power_mw, admitted)
            if balance.headroom >= 1 or not members.any():
                break
            price = prices(coupling, p_max, balance.power_mw, admitted)
            order = np.flatnonzero(members)[np.argsort(-price[members], kind="stable")]
            # Prices hold only for small steps, so close half of the gap at a time.
            gap = -spare_sinr(balance.headroom, floor_sinr[admitted])
            leaving = order[: 1 + np.searchsorted(np.cumsum(price[order]), gap / 2)]
            members[leaving] = admitted[leaving] = False
            cost[leaving] = np.maximum(price[leaving], 1 / len(price))
    return balance, cost


def _balance(
    problem: Problem, coupling: Coupling, power_mw: FloatArray, admitted: BoolArray
) -> Balance:
    p_max, floor_sinr = problem.demands.p_max_mw, problem.floor_sinr
    # The level of the fleet depends on who is in it, and the low powers follow that level.
    for _ in range(2):
        power_mw = with_low_powers(problem, power_mw, admitted)
        balance = max_min_margin(coupling, p_max, floor_sinr, power_mw, admitted, _TOLERANCE)
        moved = np.median(balance.power_mw[admitted] / power_mw[admitted])
        if 0.5 < moved < 2:
            break
        power_mw = balance.power_mw
    return balance


def with_low_powers(problem: Problem, power_mw: FloatArray, admitted: BoolArray) -> FloatArray:
    """The powers, with those of UAVs that are not admitted turned down."""
    if admitted.all():
        return power_mw
    return np.where(admitted, power_mw, _LOW_POWER * typical_power(problem, power_mw, admitted))
