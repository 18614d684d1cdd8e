"""Local search on the true objective, for networks small enough to afford it.

Scores rank links well when each UAV has many. With two or three, one exchange moves all the powers,
and only solving for them tells whether it helps.
"""

from collections.abc import Callable, Iterator

import numpy as np

from aerocell.numerics.arrays import BoolArray
from aerocell.radio.approx.evaluation import evaluate
from aerocell.rrm.joint.model import Model
from aerocell.rrm.joint.state import Plan
from aerocell.rrm.power import max_min_margin
from aerocell.rrm.problem import fidelity_of

_MOST_TRIALS = 600  # a tenth of a second or so
_LEAST_GAIN = 1e-3  # the tolerance to which a trial's powers are solved


def best_links(model: Model, plan: Plan) -> BoolArray:
    """The association close to the plan's, [uav, oru], that allows the greatest margin."""
    problem, everything = model.problem, model.candidates.by_row(np.ones_like(plan.serving))
    uplink = model.uplink(plan.pilot, fidelity_of(problem).for_any_links())
    evaluation = evaluate(uplink, plan.power_mw, everything, problem.combining, rank=False)

    def headroom(serving: BoolArray) -> float:
        coupling, p_max_mw = (
            evaluation.with_links(model.candidates.by_row(serving)).coupling(),
            problem.demands.p_max_mw,
        )
        return max_min_margin(coupling, p_max_mw, problem.floor_sinr, None, _LEAST_GAIN).headroom

    return _best_nearby(plan.serving, headroom, problem.out_of_time)


def _best_nearby(
    serving: BoolArray, merit: Callable[[BoolArray], float], out_of_time: Callable[[], bool]
) -> BoolArray:
    """Move to the best neighbouring association, [uav, oru], until none is better."""
    best, highest, trials = serving, merit(serving), 0
    while True:
        centre = best
        for neighbour in _neighbours(centre):
            trials += 1
            if trials > _MOST_TRIALS or out_of_time():
                return best
            value = merit(neighbour)
            if value > highest * (1 + _LEAST_GAIN):
                best, highest = neighbour, value
        if best is centre:
            return best


def _neighbours(serving: BoolArray) -> Iterator[BoolArray]:
    """One O-RU replaces one UAV by another, and then perhaps a second O-RU does the reverse."""
    for leaver, l in np.argwhere(serving):
        for joiner in np.flatnonzero(~serving[:, l]):
            replaced = serving.copy()
            replaced[leaver, l], replaced[joiner, l] = False, True
            if replaced[leaver].any():
                yield replaced
            for other in np.flatnonzero(serving[joiner] & ~serving[leaver]):
                if other > l:
                    traded = replaced.copy()
                    traded[leaver, other], traded[joiner, other] = True, False
                    yield traded
