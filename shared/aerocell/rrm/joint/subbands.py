"""Step 2, for sub-bands: how many there are, and who sends in which.

In G sub-bands a UAV has G times the antennas against 1/G of the interferers, but needs G times the
SE in its own. Which G is best is found by trial: see `review`.
"""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled
from aerocell.radio.approx.evaluation import is_local
from aerocell.rrm.joint.model import MeanGains
from aerocell.rrm.joint.state import Admission, Allowance, Plan, Trials
from aerocell.rrm.problem import Problem

_ANTENNAS_AN_INTERFERER = 1.6, 0.3  # at the best G on the paper's network: central, and local
_LEAST_GAIN = 0.25  # the share of its overlap that a UAV must shed to move
_PERIODS_A_TURN = 20  # a move costs a UAV its links and its pilot, so few may move at once
_NEED_EXPONENT = 0.5  # of a floor's SINR in a UAV's weight: under 1, since its power helps too
_MOST_NEED = 10.0  # a floor that cannot be held must not empty a sub-band
_BEST_SINR = 1000.0  # 30 dB, which the highest MCS does not need
_OVER_DISTORTION = 0.16  # of the SINR that distortion alone allows: the rest is others' and margin
_PERIODS_A_ROUND = 10  # of trials, each of which costs about as much as a period's pass
_SURE_LEAD, _LEAST_LEAD = 0.15, 0.02  # of SE: a change is made at once, or once it has lasted
_LEAD_MEMORY = 0.7  # a round's lead varies by a few percent with the bursts of interference
_FLEET_CHANGE = 0.15  # moves the best G by one in a large fleet


def in_band(problem: Problem, subbands: int) -> Problem:
    """The problem inside a sub-band: its floors are those that the SINR there must meet."""
    if subbands == 1:
        return problem
    own = problem.demands.on(problem.radio, subbands)
    floor, lifeline = (np.minimum(subbands * se, 60) for se in (own.se_min, own.lifeline))
    return replace(problem, demands=replace(own, se_min=floor, se_lifeline=lifeline))


def first_guess(problem: Problem) -> int:
    """A UAV has L tau_p N G / K antennas against K / G interferers."""
    (uavs, orus), radio = problem.csi.gain_db.shape, problem.radio
    ratio = _ANTENNAS_AN_INTERFERER[is_local(problem.combining)]
    best = uavs * np.sqrt(ratio / (orus * radio.tau_p * radio.antennas))
    return int(np.clip(round(best), 1, most(problem)))


def most(problem: Problem) -> int:
    """No more than leave the usual floor within reach, where floors are to be protected."""
    count = min(problem.max_subbands, len(problem.demands.se_min))
    if problem.when_infeasible == "protect" and count > 1:
        best = min(_BEST_SINR, _OVER_DISTORTION / (Allowance.of(problem).distortion or 1e-9))
        reach = problem.radio.spectral_efficiency(best) / np.median(problem.demands.se_min + 1e-9)
        return int(np.clip(reach, 1, count))
    return count


def divide(problem: Problem, gains: MeanGains, plan: Plan, subbands: int) -> Plan:
    """A plan with no links, whose UAVs are dealt anew to so many sub-bands."""
    blank = replace(plan, serving=np.zeros_like(plan.serving), is_new=np.ones_like(plan.is_new))
    return choose(problem, gains, replace(blank, subbands=subbands, subband=0 * plan.subband))


def choose(problem: Problem, gains: MeanGains, plan: Plan) -> Plan:
    """The plan with a sub-band for each UAV that has no link, and a better one for those whose
    turn it is. A UAV that moves has no link."""
    if plan.subbands == 1:
        return plan
    is_placed = np.asarray(plan.serving.any(axis=1))
    turn = (np.arange(len(is_placed)) - plan.periods) % _PERIODS_A_TURN == 0
    movers = np.flatnonzero(~is_placed | turn)
    # UAVs that the same O-RUs hear best compete for their slots, and for their antennas.
    heard = gains.thermal * (gains.scale[:, None] / gains.reach).astype(np.float32)
    heard /= heard.sum(axis=1, keepdims=True)
    heard /= np.linalg.norm(heard, axis=0)
    need = (1 + problem.floor_sinr) ** _NEED_EXPONENT
    need = np.clip(need / np.median(need), 1 / _MOST_NEED, _MOST_NEED)
    overlap = heard[:, movers].T @ heard * (need[movers, None] + need)
    subband = np.where(is_placed, plan.subband, -1)
    order = np.argsort(-need[movers], kind="stable")
    _deal(overlap[order], movers[order], is_placed, plan.subbands, subband)
    stays = is_placed & (subband == plan.subband)
    serving = plan.serving if stays.all() else plan.serving & stays[:, None]
    return replace(plan, subband=subband, serving=serving, is_new=plan.is_new | ~stays)


@compiled
def _deal(
    overlap: FloatArray, movers: IntArray, is_placed: BoolArray, subbands: int, subband: IntArray
) -> None:
    """Move UAVs in turn to the sub-band whose UAVs overlap least with them, until none moves.

    Args:
        overlap: [mover, uav].
        subband: negative for a UAV that has none yet, [uav]. It is changed in place.
    """
    total = np.empty(subbands)
    for _ in range(8):
        moves = 0
        for row, k in enumerate(movers):
            total[:] = 0
            for i in range(len(subband)):
                if i != k and subband[i] >= 0:
                    total[subband[i]] += overlap[row, i]
            if subband[k] >= 0:
                total[subband[k]] *= 1 - _LEAST_GAIN if is_placed[k] else 0.999
            best = np.argmin(total)
            moves += best != subband[k]
            subband[k] = best
        if moves == 0:
            break


def due(problem: Problem, plan: Plan, trials: Trials) -> tuple[Trials, int | None]:
    """In flight, the number to try in this period, if any. Each round tries the one in force, one
    more and one fewer. A fleet that has grown or shrunk begins a round at once."""
    uavs = len(plan.subband)
    has_changed = abs(uavs - trials.uavs) > _FLEET_CHANGE * trials.uavs
    if trials.turn >= _PERIODS_A_ROUND or (has_changed and trials.turn > 2):
        trials = replace(trials, turn=0)
    if trials.turn == 0:
        trials = replace(trials, uavs=uavs)
    tried = plan.subbands + (0, 1, -1)[trials.turn] if trials.turn <= 2 else 0
    is_allowed = 0 < tried <= max(most(problem), plan.subbands)  # a floor may have been raised
    return replace(trials, turn=trials.turn + 1), tried if is_allowed else None


def review(trials: Trials, step: int, merit: float, scale: float) -> tuple[Trials, bool]:
    """After the trial of so many more sub-bands than are in force, whether to change to that.

    Args:
        scale: the SE that the fleet has, against which a lead is measured.
    """
    if step == 0:
        return replace(trials, merit=merit), False
    now, lead = (merit - trials.merit) / scale, list(trials.lead)
    lead[step > 0] = now + _LEAD_MEMORY * (max(lead[step > 0], -_SURE_LEAD) - now)
    if now > _SURE_LEAD or min(now, lead[step > 0]) > _LEAST_LEAD:
        # Going back must first make up for the lead, and going on is tried at once.
        back = -max(now, _SURE_LEAD / 2)
        return Trials(lead=(back, 0.0) if step > 0 else (0.0, back)), True
    return replace(trials, lead=(lead[0], lead[1])), False


def converted(record: Admission, old: int, new: int) -> Admission:
    """With the targets that give the same SEs in another number of sub-bands."""
    return replace(record, target_sinr=(1 + record.target_sinr) ** (new / old) - 1)
