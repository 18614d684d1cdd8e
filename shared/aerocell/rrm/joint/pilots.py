"""Step 2, for pilots: UAVs that are heard at the same O-RUs get different ones."""

from dataclasses import replace

import numpy as np

from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.numerics.jit import compiled
from aerocell.rrm.joint.model import Model
from aerocell.rrm.joint.state import Plan

_LEAST_GAIN = 0.2  # the share of its overlap that a UAV must shed to give up a pilot
_PERIODS_A_TURN = 10  # a move changes its neighbours' estimates too, so few may move at once


def choose(model: Model, plan: Plan, by_overlap: bool) -> Plan:
    """The plan with a pilot for each new UAV, and a better one for those whose turn it is."""
    problem, uav = model.problem, model.candidates.uav
    if not by_overlap:
        return replace(plan, pilot=problem.drawn_pilot)
    pilot = np.where(plan.is_new, problem.demands.pilot, plan.pilot)
    turn = (np.arange(len(pilot)) - plan.periods) % _PERIODS_A_TURN == 0
    movers = np.flatnonzero(plan.is_new | turn)
    # The LoS part is known without pilots, so only the scattered part is contaminated.
    reach = model.gains.reach.astype(np.float32).take(uav)
    heard = model.channel.gain / (1 + model.k_factor) / reach
    footprint = np.zeros((len(movers), len(heard)), np.float32)
    on_pilot = np.zeros((problem.radio.tau_p, len(heard)), np.float32)
    row = np.full(len(pilot), -1)
    row[movers] = np.arange(len(movers))
    _spread(uav, heard.astype(np.float32), row, footprint, on_pilot, pilot)
    return replace(plan, pilot=pilot)


@compiled
def _spread(
    uav: IntArray,
    heard: FloatArray,
    row: IntArray,
    footprint: FloatArray,
    on_pilot: FloatArray,
    pilot: IntArray,
) -> None:
    """Move UAVs, in turn and twice over, to the pilot whose users overlap least with them.

    Args:
        uav: each O-RU's candidates, [oru, candidate].
        heard: how much of that UAV the O-RU hears, [oru, candidate].
        row: of `footprint` for a UAV that may move, and -1 for any other, [uav].
        footprint: zeros, to hold what each O-RU hears of those, [mover, oru].
        on_pilot: zeros, to hold what it hears on each pilot, [pilot, oru].
        pilot: negative for a UAV that has none yet, [uav]. It is changed in place.
    """
    orus, candidates = uav.shape
    for l in range(orus):
        for j in range(candidates):
            k = uav[l, j]
            if pilot[k] >= 0:
                on_pilot[pilot[k], l] += heard[l, j]
            if row[k] >= 0:
                footprint[row[k], l] = heard[l, j]
    for turn in range(2 * len(row)):
        k = turn % len(row)
        if row[k] < 0:
            continue
        own, held = footprint[row[k]], pilot[k]
        if held >= 0:
            for l in range(orus):
                on_pilot[held, l] -= own[l]
        least = np.float32(np.inf)
        for t in range(len(on_pilot)):
            overlap, others = np.float32(0), on_pilot[t]
            for l in range(orus):
                overlap += own[l] * others[l]
            if t == held:
                overlap *= np.float32(1 - _LEAST_GAIN)
            if overlap < least:
                pilot[k], least = t, overlap
        chosen = on_pilot[pilot[k]]
        for l in range(orus):
            chosen[l] += own[l]
