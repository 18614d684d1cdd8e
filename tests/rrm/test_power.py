import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from aerocell.radio import Coupling
from aerocell.rrm import Snapshot, baseline_association, bg_fppc
from aerocell.rrm.convex import solver_bisection
from aerocell.rrm.power import BISECTION_TOLERANCE, Targets, balanced, max_min_margin, prices
from tests.networks import drop


@st.composite
def systems(draw):
    """Couplings from dense to nearly isolated groups, with unequal limits."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    uavs = draw(st.integers(1, 10))
    group = rng.integers(draw(st.integers(1, 3)), size=uavs)
    interference = rng.lognormal(-3, 1.5, (uavs, uavs)) * np.where(group == group[:, None], 1, 1e-7)
    noise = rng.lognormal(draw(st.sampled_from([-6, 0, 3])), 1, uavs)
    return Coupling(interference, noise), rng.uniform(20, 200, uavs)


def lp_feasible(coupling, target, p_max):
    unit = coupling.noise * target
    rows = coupling.interference * unit / coupling.noise[:, None] - np.eye(len(unit))
    bounds = [(0, limit) for limit in p_max / unit]
    return linprog(np.ones(len(unit)), rows, -np.ones(len(unit)), bounds=bounds).status == 0


@given(systems())
def test_bg_fppc_reaches_the_lp_optimum_within_its_tolerance(system):
    coupling, p_max = system
    power = bg_fppc(coupling, p_max, np.ones(len(p_max)))
    assert np.all(power <= p_max)
    better = coupling.sinr(power).min() * (1 + 1.5 * BISECTION_TOLERANCE)
    assert not lp_feasible(coupling, np.full(len(p_max), better), p_max)


@given(systems(), st.integers(0, 100))
def test_max_min_margin_is_exact_with_unequal_floors(system, seed):
    coupling, p_max = system
    floor = np.random.default_rng(seed).uniform(0, 3, len(p_max))
    power, headroom = max_min_margin(coupling, p_max, floor)
    assert np.all((power > 0) & (power <= p_max))
    assert np.min((1 + coupling.sinr(power)) / (1 + floor)) == pytest.approx(headroom, rel=1e-5)
    better = np.maximum(headroom * (1 + 1e-4) * (1 + floor) - 1, 1e-6)
    assert not lp_feasible(coupling, better, p_max)


def test_bg_fppc_keeps_a_high_floor_and_equalises_the_rest():
    coupling = Coupling(np.full((3, 3), 0.1), np.ones(3))
    sinr = coupling.sinr(bg_fppc(coupling, np.full(3, 200.0), np.array([6.0, 1, 1])))
    assert sinr[0] == pytest.approx(6, rel=1e-3)
    assert sinr[1] == pytest.approx(sinr[2], rel=1e-3)
    assert sinr[1] > 1.8


def test_uavs_that_are_not_free_keep_their_power():
    coupling, free = Coupling(np.full((3, 3), 0.1), np.ones(3)), np.array([True, True, False])
    targets = Targets(np.ones(3), np.ones(3), free, 1.0)
    balance = balanced(coupling, np.full(3, 200.0), targets, np.full(3, 7.0), 1e-6, lambda: False)
    np.testing.assert_allclose(balance.power_mw, [200, 200, 7])


def network_coupling(uavs):
    problem = drop(uavs, 30)
    p_max = problem.demands.p_max_mw
    snapshot = Snapshot(problem.uplink(np.arange(uavs) % 10), p_max)
    return snapshot.coupling(baseline_association(problem, snapshot)), p_max, problem.floor_sinr


def test_the_convex_solver_finds_the_same_optimum():
    coupling, *rest = network_coupling(25)
    ours = coupling.sinr(bg_fppc(coupling, *rest)).min()
    assert coupling.sinr(solver_bisection(coupling, *rest)).min() == pytest.approx(ours, rel=3e-4)


def test_prices_predict_what_a_better_link_is_worth():
    coupling, p_max, floor = network_coupling(25)
    power = max_min_margin(coupling, p_max, floor).power_mw
    price = prices(coupling, p_max, power, np.ones(25, bool))
    k = price.argmax()
    scale = np.where(np.arange(25) == k, 1 / 1.01, 1)
    helped = Coupling(coupling.interference * scale[:, None], coupling.noise * scale)
    after = helped.sinr(max_min_margin(helped, p_max, floor, tolerance=1e-9).power_mw).min()
    assert 100 * (after / coupling.sinr(power).min() - 1) == pytest.approx(price[k], rel=0.25)
