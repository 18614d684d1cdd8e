import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aerocell.radio import Radio
from aerocell.rrm import SCHEMES, InputError, decide
from aerocell.rrm.joint import Joint
from aerocell.rrm.joint.links import MOST_ORUS
from tests.networks import assert_valid, delivered_se, demanding, drop, of_uavs
from tests.rrm.test_api import request

joint = SCHEMES["joint"]


def offered(uavs, orus=100, seed=0, **options):
    return drop(uavs, orus, seed, **{"combining": "central", "max_subbands": 8} | options)


@settings(max_examples=40)
@given(
    st.integers(1, 60),
    st.integers(1, 12),
    st.integers(1, 16),
    st.sampled_from(["sqrt_gain", "lsfd", "central"]),
    st.sampled_from([0.0, 1.0, 8.0]),
)
def test_every_decision_is_valid_whatever_is_offered(uavs, orus, most, combining, se_min):
    uavs = min(uavs, 10 * orus)
    problem = offered(uavs, orus, max_subbands=most, combining=combining)
    problem = demanding(problem, se_min=np.full(uavs, se_min))
    assert_valid(problem, joint(problem))


@pytest.mark.parametrize("scheme", ["pa+pp", "ba+fp"])
def test_the_papers_schemes_take_no_notice_of_an_offer(scheme):
    one, many = (SCHEMES[scheme](offered(30, 20, max_subbands=most)) for most in (1, 8))
    assert many.subbands == 1
    np.testing.assert_array_equal(one.power_mw, many.power_mw)


@pytest.mark.parametrize("uavs", [10, 50, 100, 200])
def test_the_chosen_number_is_within_three_percent_of_the_best(uavs):
    problem = offered(uavs, seed=7, when_infeasible="max_min")
    fixed = [delivered_se(problem, Joint(subbands=g)(problem)).min() for g in range(1, 6)]
    decision = joint(problem)
    assert delivered_se(problem, decision).min() > 0.97 * max(fixed)
    assert (decision.subbands == 1) == (np.argmax(fixed) == 0)


def test_the_papers_network_holds_350_uavs_at_the_floor():
    problem = offered(350, seed=7)
    assert delivered_se(problem, joint(problem)).min() >= 1


def test_at_the_papers_size_it_gives_two_and_a_half_times_the_papers_scheme_as_promised():
    problems = [offered(100, seed=seed, when_infeasible="max_min") for seed in range(7, 11)]
    ours, papers = (
        np.mean([delivered_se(p, SCHEMES[name](p)).min() for p in problems])
        for name in ("joint", "pa+pp")
    )
    assert ours > 2.5 * papers
    assert np.mean([joint(p).se.min() for p in problems]) < 1.05 * ours


def test_uavs_that_fly_together_are_kept_apart():
    problem = offered(20, 20)
    pairs = of_uavs(problem, np.arange(20) // 2)
    subband = Joint(subbands=2)(pairs).subband
    assert (subband[::2] != subband[1::2]).all()


def test_uavs_with_high_floors_are_spread_over_the_sub_bands():
    problem = demanding(offered(60, 30), se_min=np.where(np.arange(60) < 6, 2.0, 0.3))
    decision = Joint(subbands=3)(problem)
    assert np.bincount(decision.subband[:6]).tolist() == [2, 2, 2]
    assert (delivered_se(problem, decision) >= problem.demands.se_min).all()


def test_the_central_combiner_gets_a_bounded_number_of_orus():
    assert joint(offered(10)).serving.sum(axis=1).max() == MOST_ORUS


def with_rate(radio=None, **stated):
    asked = request(6, radio=radio or {"uplink_share": 0.2})
    asked["uavs"][0] |= stated
    return asked


@pytest.mark.parametrize("most", [1, 4])
def test_a_floor_in_kbps_is_answered_with_a_rate_and_an_mcs(most):
    answer = decide(with_rate(rate_kbps=12_000, lifeline_kbps=100) | {"max_subbands": most})
    video, *others = answer.uavs
    assert answer.qos_met and video.rate_kbps >= 12_000 > max(uav.rate_kbps for uav in others)
    assert (video.mcs_table, video.mcs) >= (1, 20)
    assert video.rate_kbps < video.se * Radio().bandwidth_mhz * 1000 * 0.2


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"rate_kbps": 4000, "se_min": 1}, "se_min.*rate_kbps"),
        ({"lifeline_kbps": 100, "se_lifeline": 0.1}, "se_lifeline.*lifeline_kbps"),
        ({"rate_kbps": 30_000}, "30,000 kbit/s is more than the 24,114 .* 20 MHz, with 20%"),
        ({"lifeline_kbps": 30_000}, "lifeline_kbps: 30,000"),
        ({"rate_kbps": -1}, "rate_kbps"),
    ],
)
def test_a_rate_that_cannot_be_meant_is_refused_with_the_reason(stated, cause):
    with pytest.raises(InputError, match=cause):
        decide(with_rate(**stated))
