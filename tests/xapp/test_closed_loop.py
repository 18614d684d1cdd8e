"""The xApp's core against the emulator's, with radios that are late, coarse and deaf."""

import numpy as np
import pytest

from aerocell.emulator.world import build_world
from aerocell.lockstep import Lockstep
from aerocell.oran.a1 import Policy
from aerocell.scenario import load_scenario


class Loop(Lockstep):
    """With no map, and with a hand on each indication and each control."""

    def learn(self, reports):
        pass

    def decide(self, indication):
        self.spoil(indication)
        self.controls.append(super().decide(indication))
        return None if self.refuses(len(self.controls) - 1) else self.controls[-1]


def make_loop(uavs=16, p_max_dbm=23, **changes):
    small = {
        "area_m": (1500, 300),
        "orus": {"count": 20},
        "uavs": {"count": uavs, "p_max_dbm": p_max_dbm},
        "flaws": "none",
        "combining": "lsfd",
    }
    return Loop(build_world(load_scenario("corridor").changed(**small | changes)))


def fly(loop, periods, policies=None, spoil=lambda indication: None, refuses=lambda n: False):
    """The delivered SE, [period, uav], and the controls."""
    loop.policies, loop.spoil, loop.refuses, loop.controls = policies or {}, spoil, refuses, []
    flown = loop.fly(periods / 10)
    return np.array([np.where(p.in_force.controlled, p.se, np.nan) for p in flown]), loop.controls


def measuring(uav, off_db):
    def spoil(indication):
        indication.uavs[uav].sinr_db += off_db

    return spoil


@pytest.mark.parametrize("delay", range(4))
@pytest.mark.parametrize("lost_share", [0, 0.25])
def test_any_delay_is_found_and_does_no_harm(delay, lost_share):
    late = {"periods": delay, "lost_share": lost_share}
    loop = make_loop(flaws=["late_control", "coarse_power"], late_control=late)
    se, _ = fly(loop, 70)
    at_once, _ = fly(make_loop(flaws=["coarse_power"]), 70)
    assert loop.session.actuation.delay == delay
    assert np.nanmin(se[25:], axis=1).mean() > 0.85 * np.nanmin(at_once[25:], axis=1).mean()


def test_refused_controls_do_not_wind_the_model_up():
    loop = make_loop()
    se, _ = fly(loop, 50, refuses=lambda number: 25 <= number < 33)
    obeyed, _ = fly(make_loop(), 50)
    assert np.nanmin(se[33:38]) > 0.9 * np.nanmin(obeyed[33:38])


def test_the_steps_of_the_node_are_found_and_kept_to():
    loop = make_loop(flaws=["coarse_power"])
    fly(loop, 20)
    before_dbm = 10 * np.log10(loop.emulation.odu.now.config.power_mw)
    assert loop.session.actuation.step_db[0] == pytest.approx(3)
    # The UAV is suddenly heard 30 dB too well, which asks for a long step down.
    _, controls = fly(loop, 12, spoil=measuring(0, 30))
    asked_dbm = np.array([before_dbm[0], *(c.uavs[0].config.power_dbm for c in controls)])
    assert asked_dbm[-1] < asked_dbm[0] - 6
    assert np.diff(asked_dbm).min() >= -4.51


def test_a_node_that_obeys_is_not_taken_to_have_steps():
    loop = make_loop()
    fly(loop, 30)
    assert loop.session.actuation.delay == 0
    assert loop.session.actuation.reachable_mw() is None


def test_reported_interference_is_planned_for():
    def promised(spoil):
        loop = make_loop(uavs=30, p_max_dbm=10)
        control = fly(loop, 3, spoil=spoil)[1][-1]
        return np.mean([uav.se for uav in control.uavs])

    def jam(indication):
        indication.interference_db.extend([30.0] * 20)
        for uav in indication.uavs:
            uav.ClearField("sinr_db")

    assert promised(jam) < 0.5 * promised(lambda _: None)


def test_a_passing_shadow_gives_nobody_up_and_pulls_nobody_down():
    loop = make_loop()
    fly(loop, 20)
    se, controls = fly(loop, 8, spoil=measuring(3, -35))
    assert all(uav.admitted for control in controls for uav in control.uavs)
    assert controls[-1].uavs[3].config.power_dbm == pytest.approx(23)
    assert np.nanmin(se) >= 1


def test_asking_too_much_in_flight_costs_the_uav_nothing():
    greedy = {"more": Policy(scope={"uav_id": "uav-2"}, se_min=12)}
    loop = make_loop(uavs=10)
    before, _ = fly(loop, 20)
    se, controls = fly(loop, 30, greedy)
    assert not any(control.uavs[1].admitted for control in controls)
    assert se[:, 1].min() > 0.75 * before[-5:].min()
    assert se[:, 1].mean() > 0.9 * np.nanmedian(se)
    assert loop.session.last.verdicts["more"][1] == "OTHER_REASON"
    _, controls = fly(loop, 2)
    assert controls[-1].uavs[1].admitted


def test_in_overload_nobody_falls_under_the_lifeline_that_the_policy_sets():
    policies = {"all": Policy(se_min=1.5, se_lifeline=0.25)}
    loop = make_loop(uavs=60)
    se, controls = fly(loop, 50, policies)
    admitted = np.array([[uav.admitted for uav in control.uavs] for control in controls])
    assert 0.1 < admitted[20:].mean() < 0.9
    assert np.nanquantile(se[20:], 0.005) >= 0.25
    assert np.mean(se[20:][admitted[20:]] >= 1.5) > 0.9
    assert controls[-1].lifelines_met
    assert {uav.se_lifeline for uav in controls[-1].uavs} == {0.25}


def test_the_control_says_when_the_lifelines_do_not_fit():
    _, controls = fly(make_loop(uavs=60), 5, {"all": Policy(se_min=5, se_lifeline=4)})
    assert not controls[-1].lifelines_met
