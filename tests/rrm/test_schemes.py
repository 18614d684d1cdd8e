from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.radio import Radio
from aerocell.rrm import SCHEMES, InputError
from tests.networks import assert_valid, delivered_se, demanding, drop, with_gains

FAST_SCHEMES = [name for name in SCHEMES if not name.endswith("tp")]


@pytest.mark.parametrize("scheme", FAST_SCHEMES)
@given(st.data())
def test_any_network_gets_a_valid_decision(scheme, data):
    orus, tau_p = data.draw(st.integers(1, 8)), data.draw(st.integers(1, 6))
    uavs, seed = data.draw(st.integers(1, orus * tau_p)), data.draw(st.integers(0, 999))
    rng, radio = np.random.default_rng(seed), Radio(data.draw(st.integers(1, 5)), tau_p=tau_p)
    problem = demanding(
        drop(uavs, orus, seed, radio=radio),
        se_min=rng.choice([0, 0.5, 1, 6], uavs),
        p_max_mw=rng.uniform(0.1, 200, uavs),
        priority=rng.integers(3, size=uavs),
    )
    gain_db = problem.csi.gain_db - rng.choice([0, 0, 0, 60, 400], (uavs, 1))
    policy = data.draw(st.sampled_from(["protect", "max_min"]))
    problem = replace(with_gains(problem, gain_db), when_infeasible=policy)
    assert_valid(problem, SCHEMES[scheme](problem))


def test_more_uavs_than_slots_is_refused():
    with pytest.raises(InputError, match=r"21 UAVs .* only 20 slots"):
        drop(21, 2)


def test_a_uav_whose_strongest_oru_is_full_takes_the_next():
    problem = drop(3, 3, radio=Radio(tau_p=1))
    problem = with_gains(problem, np.array([[-70.0, -80, -90]] * 3))
    np.testing.assert_array_equal(SCHEMES["ba+fp"](problem).serving, np.eye(3, dtype=bool))


def test_stage_three_adds_the_next_strongest_only_for_uavs_under_their_floor():
    problem = demanding(drop(12, 16), se_min=np.where(np.arange(12) == 4, 19.0, 0.0))
    base, refined = SCHEMES["ba+fp"](problem).serving, SCHEMES["pa+fp"](problem).serving
    strongest_first = [l for l in np.argsort(-problem.csi.gain_db[4]) if not base[4, l]]
    assert np.argwhere(refined & ~base).tolist() == [[4, l] for l in sorted(strongest_first[:8])]


def test_the_paper_keeps_given_pilots():
    problem = demanding(drop(6, 6), pilot=np.array([3, 3, 3, -1, 0, 9]))
    assert SCHEMES["pa+pp"](problem).pilot[[0, 1, 2, 4, 5]].tolist() == [3, 3, 3, 0, 9]


@pytest.mark.parametrize(("uavs", "expected"), [(60, 1.89), (100, 1.31)])
def test_pa_pp_delivers_what_an_independent_prototype_did(uavs, expected):
    problems = [drop(uavs, seed=seed) for seed in range(8)]
    least = [delivered_se(p, SCHEMES["pa+pp"](p), 128).min() for p in problems]
    assert np.mean(least) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("association", ["ba", "pa"])
def test_pp_equals_tp(association):
    problem = drop(20, 16)
    pp, tp = (SCHEMES[f"{association}+{power}"](problem).se.min() for power in ("pp", "tp"))
    assert pp == pytest.approx(tp, rel=2e-3)
