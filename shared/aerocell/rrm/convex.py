"""The paper's comparison TP: the same bisection as BG-FPPC, with a convex solver inside."""

import importlib.util
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from aerocell.errors import InputError
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Coupling
from aerocell.rrm.power import bisect_sinr
from aerocell.rrm.problem import OutOfTime, never

INSTALL_STUDY = 'pip install ".[study]" in the aerocell checkout'

# An interior-point method, as in the paper. This factorisation is five times as fast here as the
# one that Clarabel chooses by itself.
INTERIOR_POINT = MappingProxyType({"solver": "CLARABEL", "direct_solve_method": "qdldl"})


def has_solver() -> bool:
    return importlib.util.find_spec("cvxpy") is not None


def require_solver() -> None:
    if not has_solver():
        raise InputError(f"scheme: the tp schemes need cvxpy: run {INSTALL_STUDY}")


def solver_bisection(
    coupling: Coupling,
    p_max_mw: FloatArray,
    floor_sinr: FloatArray,
    solver: Mapping[str, str] = INTERIOR_POINT,
    out_of_time: OutOfTime = never,
) -> FloatArray:
    """Max-min power by one linear feasibility program for each bisection step.

    The program is compiled once, with the targets as its parameter. Each power is measured in the
    unit that equalises the SINRs at full-power interference, so that all rows are near 1.

    Args:
        solver: arguments of cvxpy's `solve`.
    """
    require_solver()
    import cvxpy

    unit_mw = coupling.interference @ p_max_mw + coupling.noise
    unit_mw *= np.min(p_max_mw / unit_mw)
    power = cvxpy.Variable(len(unit_mw), bounds=[0, p_max_mw / unit_mw])
    inverse_target = cvxpy.Parameter(len(unit_mw), nonneg=True)
    gains = coupling.interference * unit_mw / unit_mw[:, None]
    reached = cvxpy.multiply(inverse_target, power) >= gains @ power + coupling.noise / unit_mw
    feasibility = cvxpy.Problem(cvxpy.Minimize(0), [reached])

    def power_for(target: FloatArray, program: Any = feasibility) -> FloatArray | None:
        inverse_target.value = 1 / target
        try:
            with warnings.catch_warnings(action="ignore"):  # the status says the same
                program.solve(**solver)
        except (cvxpy.SolverError, ValueError):  # the solver gave no verdict
            return None
        if program.status != cvxpy.OPTIMAL or np.any(power.value <= 0):
            return None
        return np.asarray(np.minimum(power.value * unit_mw, p_max_mw))

    # A merely feasible point may give some UAVs more than they need, so end on the least powers.
    feasible_mw = bisect_sinr(power_for, coupling, p_max_mw, floor_sinr, out_of_time)
    sinr = coupling.sinr(feasible_mw)
    target = np.maximum(
        floor_sinr if np.all(sinr >= floor_sinr) else 0, np.full_like(sinr, sinr.min())
    )
    least_mw = power_for(target, cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(power)), [reached]))
    return feasible_mw if least_mw is None else least_mw
