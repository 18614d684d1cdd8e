"""The schemes by name: the paper's six pairings of association and power, and ours."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Literal, TypeAlias

import numpy as np

from aerocell.numerics.algebra import USUAL_ANTENNAS
from aerocell.radio import Orus, Radio, infer_csi
from aerocell.radio.estimation import Estimates
from aerocell.rrm.alternating import Alternating
from aerocell.rrm.association import baseline_association, proposed_association
from aerocell.rrm.convex import solver_bisection
from aerocell.rrm.joint import Joint
from aerocell.rrm.power import bg_fppc
from aerocell.rrm.problem import Decision, Demands, Observation, Problem

Scheme: TypeAlias = Callable[[Problem], Decision]
SchemeName: TypeAlias = Literal["ba+fp", "pa+fp", "ba+pp", "ba+tp", "pa+pp", "pa+tp", "joint"]

DEFAULT_SCHEME: SchemeName = "joint"
PAPER_ROUNDS = 15  # the most that its alternation makes

SCHEMES: Mapping[str, Scheme] = MappingProxyType(
    {
        "ba+fp": Alternating(baseline_association),
        "pa+fp": Alternating(proposed_association),
        "ba+pp": Alternating(baseline_association, bg_fppc),
        "ba+tp": Alternating(baseline_association, solver_bisection),
        "pa+pp": Alternating(proposed_association, bg_fppc, PAPER_ROUNDS),
        "pa+tp": Alternating(proposed_association, solver_bisection, PAPER_ROUNDS),
        "joint": Joint(),
    }
)


def _overloaded(uavs: int, orus: int, antennas: int = USUAL_ANTENNAS) -> Problem:
    radio, rng = Radio(antennas, tau_p=-(-uavs // orus)), np.random.default_rng(0)
    sites_m, position_m = rng.uniform(0, 100, (orus, 3)), rng.uniform(0, 100, (uavs, 3))
    return Problem(radio, infer_csi(Orus.at(sites_m), position_m, radio), Demands.alike(uavs, 4.0))


def _warm_up_local() -> None:
    """What the local combiners need beyond the central one."""
    problem, other = _overloaded(70, 20), _overloaded(5, 3, antennas=2)
    SCHEMES["ba+pp"](problem)
    SCHEMES["ba+fp"](other)
    Estimates.of(other.channel, other.drawn_pilot, other.demands.p_max_mw)


def _warm_up_central() -> None:
    """The steps of `joint`, with the central combiner: on sub-bands, and with a far sum."""
    problem = replace(_overloaded(5, 3), combining="central", max_subbands=2)
    first = Joint(subbands=2)(problem)
    seen = Observation(first.serving, first.power_mw, "central", np.zeros(5), memory=first.memory)
    SCHEMES["joint"](replace(problem, observed=replace(seen, subbands=2, subband=first.subband)))
    SCHEMES["joint"](replace(problem, demands=Demands.alike(5, 12), max_subbands=1))  # sheds
    SCHEMES["joint"](replace(_overloaded(130, 20), combining="central", when_infeasible="max_min"))


WARM_UPS: Mapping[str, Callable[[], None]] = MappingProxyType(
    {"local": _warm_up_local, "central": _warm_up_central}
)
"""Each compiles a group of kernels, or loads it from the cache, by solving a small network."""


def warm_up() -> None:
    for group in WARM_UPS.values():
        group()
