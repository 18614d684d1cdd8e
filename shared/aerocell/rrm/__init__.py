"""Radio resource management: who serves each UAV, on which pilot, and at what power.

`decide` answers a request. The other names are for research: pair an association rule and a power
rule in an `Alternating` scheme, or write any function from a `Problem` to a `Decision`.
"""

from aerocell.errors import InputError
from aerocell.rrm.alternating import Alternating, Snapshot
from aerocell.rrm.api import DecisionRequest, DecisionResponse, decide
from aerocell.rrm.association import baseline_association, proposed_association
from aerocell.rrm.power import bg_fppc
from aerocell.rrm.problem import Decision, Demands, Problem
from aerocell.rrm.schemes import SCHEMES

__all__ = [
    "SCHEMES",
    "Alternating",
    "Decision",
    "DecisionRequest",
    "DecisionResponse",
    "Demands",
    "InputError",
    "Problem",
    "Snapshot",
    "baseline_association",
    "bg_fppc",
    "decide",
    "proposed_association",
]
