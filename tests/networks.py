"""Random networks for tests."""

from dataclasses import replace

import numpy as np

from aerocell.radio import Fading, Orus, Propagation, Radio
from aerocell.rrm import Demands, Problem
from aerocell.world.flaws import IDEAL
from aerocell.world.reception import receive
from aerocell.world.truth import TrueLinks


def drop(uavs, orus=100, seed=0, side_m=None, radio=None, **options):
    """A problem with perfect CSI, at the paper's density of O-RUs unless a side is given."""
    rng, radio = np.random.default_rng([seed, uavs, orus]), radio or Radio()
    side_m = side_m or 100 * np.sqrt(orus)
    sites = Orus.at(rng.uniform([0, 0, 25], [side_m, side_m, 25], (orus, 3)))
    position_m = rng.uniform([0, 0, 50], [side_m, side_m, 150], (uavs, 3))
    csi = Propagation().draw(sites, position_m, radio, rng)
    return Problem(radio, csi, Demands.alike(uavs), seed=seed, **options)


def demanding(problem, **demands):
    return replace(problem, demands=replace(problem.demands, **demands))


def of_uavs(problem, uavs):
    """The same network with these UAVs, which may repeat."""
    csi = problem.csi.of_uavs(np.tile(uavs[:, None], problem.csi.gain_db.shape[1]))
    return replace(problem, csi=csi, demands=Demands.alike(len(uavs)))


def with_gains(problem, gain_db):
    return replace(problem, csi=replace(problem.csi, gain_db=gain_db))


def delivered_se(problem, decision, samples=256, hardware=IDEAL):
    radio = problem.radio
    fading = Fading.draw(np.random.default_rng(777), samples, len(decision.se), radio)
    truth, pilot_mw = TrueLinks(problem.csi), problem.demands.p_max_mw
    return receive(truth, decision, radio, pilot_mw, fading, hardware).se


def assert_valid(problem, decision):
    assert decision.fault(problem) is None
    assert np.all(np.isfinite(decision.se) & (decision.se >= 0))
