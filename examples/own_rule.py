"""A scheme of your own, in the same plots as the paper's.

aerocell evaluate --schemes pa+pp,joint,examples/own_rule.py:draft --out study
"""

import numpy as np

from aerocell.rrm import Alternating, bg_fppc


def take_turns(problem, snapshot):
    """The UAVs take turns, weakest first, to pick their strongest O-RU that has a slot free."""
    gain_db = problem.csi.gain_db  # [uav, oru]
    serving = np.zeros(gain_db.shape, bool)
    room = np.full(gain_db.shape[1], problem.radio.tau_p)
    while (~serving & (room > 0)).any():
        for k in np.argsort(gain_db.max(axis=1)):
            free = np.flatnonzero(~serving[k] & (room > 0))
            if len(free):
                choice = free[gain_db[k, free].argmax()]
                serving[k, choice] = True
                room[choice] -= 1
    return serving


def one_step(coupling, p_max_mw, floor_sinr):
    """Each UAV sends in proportion to the disturbance that it meets at full power."""
    needed_mw = p_max_mw / coupling.sinr(p_max_mw)
    return np.minimum(needed_mw * np.median(p_max_mw / needed_mw), p_max_mw)


draft = Alternating(take_turns, bg_fppc, rounds=2, combining="lsfd")
quick = Alternating(take_turns, one_step)
