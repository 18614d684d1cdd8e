"""The schemes by name: the paper's six pairings of association and power, and ours."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Literal, TypeAlias

import numpy as np

from aerocell.radio import Orus, Radio, infer_csi
from aerocell.rrm.alternating import Alternating
from aerocell.rrm.association import baseline_association, proposed_association
from aerocell.rrm.convex import solver_bisection
from aerocell.rrm.joint import Joint
from aerocell.rrm.power import bg_fppc
from aerocell.rrm.problem import Decision, Demands, Observation, Problem

Scheme: TypeAlias = Callable[[Problem], Decision]
SchemeName: TypeAlias = Literal["ba+fp", "pa+fp", "ba+pp", "ba+tp", "pa+pp", "pa+tp", "joint"]

DEFAULT_SCHEME: SchemeName = "joint"
PAPER_ROUNDS = 15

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


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by solving a small overloaded network."""
    radio, rng = Radio(tau_p=2), np.random.default_rng(0)
    csi = infer_csi(Orus.at(rng.uniform(0, 100, (3, 3))), rng.uniform(0, 100, (5, 3)), radio)
    demands = Demands.alike(5, se_min=4.0)
    SCHEMES["pa+pp"](Problem(radio, csi, demands))
    first = SCHEMES["joint"](Problem(radio, csi, demands))
    SCHEMES["joint"](Problem(radio, csi, demands, combining="central"))
    serving = first.serving & (np.arange(5) > 0)[:, None]
    observed = Observation(serving, first.power_mw, first.combining, np.zeros(5), 0.5, first.memory)
    SCHEMES["joint"](Problem(radio, csi, demands, observed=observed))
