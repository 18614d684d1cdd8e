"""Sub-bands, rates and joining UAVs, between the xApp's core and the emulator's."""

from dataclasses import replace

import numpy as np
import pytest

from aerocell.emulator.local_rule import with_joiners
from aerocell.errors import InputError
from aerocell.oran.a1 import Policy
from aerocell.radio.rates import ladder
from aerocell.rrm.joint import Joint
from aerocell.rrm.problem import Observation
from aerocell.world.flaws import hardware_of
from tests.emulator.test_odu import control_for, emulate
from tests.networks import assert_valid, delivered_se, demanding, drop, of_uavs
from tests.xapp.test_closed_loop import fly, make_loop

CROWDED = {"orus": {"count": 12}, "area_m": (1000, 300), "combining": "central"}


def test_a_node_that_offers_none_never_sees_a_sub_band():
    _, controls = fly(make_loop(60, max_subbands=1, **CROWDED), 15)
    assert not any(c.subbands or uav.config.subband for c in controls for uav in c.uavs)


def test_a_crowd_is_held_in_sub_bands_that_seldom_change():
    one, _ = fly(make_loop(48, max_subbands=1, flaws=["hardware"], **CROWDED), 80)
    se, controls = fly(make_loop(48, flaws=["hardware"], **CROWDED), 80)
    assert np.nanquantile(se[20:], 0.02) > 1.3 * np.nanquantile(one[20:], 0.02)
    assert len({control.subbands for control in controls[30:]}) == 1
    bands = np.array([[uav.config.subband for uav in c.uavs] for c in controls[30:]])
    assert np.mean(bands[1:] != bands[:-1]) < 0.02


@pytest.mark.slow
def test_the_number_follows_the_fleet_with_no_dip_and_no_flapping():
    whole, decision, counts, lowest = (
        drop(120, 40, combining="central", max_subbands=8),
        None,
        [],
        [],
    )
    se = None
    sizes = [*range(10, 120), *[120] * 30, *range(120, 10, -1), *[10] * 30]
    for uavs in sizes:
        problem = of_uavs(whole, np.arange(uavs))
        decision = Joint()(measured(problem, decision, se) if decision else problem)
        se = delivered_se(problem, decision, 64, hardware_of(["hardware"]))
        counts.append(decision.subbands)
        lowest.append(se.min())
    growing, shrinking = np.diff(counts[:140]), np.diff(counts[140:])
    assert (counts[0], counts[-1]) == (1, 1) and max(counts) >= 3
    assert growing.min() == 0 == shrinking.max()
    changes = np.flatnonzero(np.diff(counts))
    assert all(lowest[n + 1] > 0.9 * min(lowest[n - 2 : n + 1]) for n in changes)


def measured(problem, last, se):
    """With the last period, for a fleet that has since gained or lost a UAV at its end."""
    uavs = len(problem.demands.se_min)

    def resized(values, blank):
        return np.concatenate([values, np.full_like(values[:1], blank)])[:uavs]

    sinr_db = 10 * np.log10(problem.radio.required_sinr(se, last.subbands))
    links = resized(last.serving, False), resized(last.power_mw, 0), "central"
    bands = {"subbands": last.subbands, "subband": resized(last.subband, 0)}
    ids = [str(k) for k in range(uavs)]
    seen = Observation(*links, resized(sinr_db, np.nan), uav_ids=ids, memory=last.memory, **bands)
    return replace(demanding(problem, pilot=resized(last.pilot, -1)), observed=seen)


def test_a_policys_rate_is_delivered_and_overrides_the_nodes_se():
    loop = make_loop(40, radio={"uplink_share": 0.25}, **CROWDED)
    policies = {
        "all": Policy(scope={"node_id": loop.session.node.id}, se_min=0.3),
        "video": Policy(scope={"uav_id": "uav-3"}, rate_kbps=4000, priority=1),
    }
    se, controls = fly(loop, 40, policies)
    k = [uav.id for uav in controls[-1].uavs].index("uav-3")
    rates = ladder(loop.session.node.radio, controls[-1].subbands)
    assert controls[-1].uavs[k].se_min == pytest.approx(rates.needed_se(4000))
    assert rates.rate_kbps[rates.rung(np.median(se[-10:, k]))] >= 4000


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda c: setattr(c, "subbands", 9), "offers 8"),
        (lambda c: setattr(c.uavs[0].config, "subband", 7), "sub-band 7"),
    ],
)
def test_the_odu_refuses_a_sub_band_that_is_not_there(spoil, cause):
    emulation = emulate()
    spoil(control := control_for(emulation))
    with pytest.raises(InputError, match=cause):
        emulation.odu.accept(control)


def test_a_joiner_gets_links_the_emptiest_sub_band_and_its_floor():
    problem = drop(48, 32, combining="central", max_subbands=2)
    decision, joined = Joint(subbands=2)(problem), np.arange(48) == 5
    gain_db, limit_mw = problem.csi.gain_db, problem.demands.p_max_mw
    config = with_joiners(decision, joined, gain_db, limit_mw, problem.radio.tau_p)
    assert_valid(problem, config)
    assert config.subband[5] == np.bincount(decision.subband[~joined]).argmin()
    assert config.serving[5].sum() >= 3
    assert delivered_se(problem, config).min() > 1
