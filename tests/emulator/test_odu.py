import numpy as np
import pytest

from aerocell.emulator import traffic
from aerocell.emulator.emulation import Emulation
from aerocell.emulator.report import Tally
from aerocell.emulator.world import build_world
from aerocell.errors import InputError
from aerocell.scenario import Scenario, load_scenario
from aerocell.scenario.failures import Failure
from aerocell.xapp.e2.session import NodeSession
from tests.processes import ROOT


def emulate(**changes):
    small = {"flaws": "none", "area_m": (200, 200), "orus": {"count": 8}, "uavs": {"count": 12}}
    emulation = Emulation(build_world(load_scenario("corridor").changed(**small | changes)))
    emulation.begin()
    return emulation


def control_for(emulation):
    return NodeSession(emulation.node).on_indication(emulation.odu.indication(), None, {})


def assert_served(emulation):
    assert emulation.odu.now.config.serving.any(axis=1).all()
    assert emulation.odu.now.config.serving.sum(axis=0).max() <= 10


def test_the_ack_holds_what_is_in_force_and_the_next_indication_measures_it():
    emulation = emulate()
    control = control_for(emulation)
    (ack,) = emulation.odu.accept(control)
    assert [u.config.orus for u in ack.uavs] == [u.config.orus for u in control.uavs]
    sinr_db = 10 * np.log10(
        emulation.world.radio.required_sinr(emulation.finish(emulation.odu.now).se)
    )
    emulation.begin()
    reports = emulation.odu.indication().uavs
    assert [u.config for u in reports] == [u.config for u in ack.uavs]
    assert 0.2 < np.std([u.sinr_db for u in reports] - sinr_db) < 0.9


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda c: c.uavs[0].config.ClearField("orus"), "no serving O-RU"),
        (lambda c: c.uavs[0].config.orus.append(8), "names O-RU 8"),
        (lambda c: [uav.config.orus.append(0) for uav in c.uavs], "would serve 12 UAVs"),
        (lambda c: setattr(c.uavs[0].config, "power_dbm", 23.5), "limit is 23"),
        (lambda c: setattr(c.uavs[0].config, "power_dbm", np.nan), "nan dBm"),
        (lambda c: setattr(c.uavs[0].config, "pilot", 10), "pilot 10"),
        (lambda c: c.uavs.pop(), "left out"),
        (lambda c: setattr(c, "sequence", 5), "unasked"),
    ],
)
def test_a_control_that_breaks_a_constraint_changes_nothing(spoil, cause):
    emulation = emulate()
    control, before = control_for(emulation), emulation.odu.now
    spoil(control)
    with pytest.raises(InputError, match=cause):
        emulation.odu.accept(control)
    assert emulation.odu.now is before


def test_late_controls_apply_but_repeated_overtaken_and_stale_ones_do_not():
    emulation, controls = emulate(), []
    for _ in range(9):
        controls.append(control_for(emulation))
        emulation.begin()
    with pytest.raises(InputError, match="old"):
        emulation.odu.accept(controls[0])
    emulation.odu.accept(controls[7])
    for control in controls[6:8]:
        with pytest.raises(InputError, match="repeated, out of order"):
            emulation.odu.accept(control)
    assert_served(emulation)


def test_with_no_xapp_the_last_control_is_held_and_then_a_local_rule_serves_all():
    emulation = emulate()
    emulation.odu.accept(control_for(emulation))
    local, seen = [], set()
    for _ in range(120):
        emulation.begin()
        assert_served(emulation)
        local.append(emulation.odu.now.is_local)
        seen.update(emulation.air.sky.fleet.ids)
    assert local.index(True) == 10
    assert len(seen) > 20  # UAVs left and joined meanwhile


def test_o1_measures_a_quarter_of_the_orus_and_reaches_all_in_turn():
    emulation, seen = emulate(orus={"count": 40}, uavs={"count": 60}), set()
    for _ in range(14):
        uav = emulation.surveyor.measure(emulation.air.sky, emulation.odu.now.config.serving).uavs[
            0
        ]
        assert len(uav.gain_db) == 10
        seen |= uav.gain_db.keys()
    assert len(seen) == 40


def test_uavs_on_one_mission_fly_it_spaced_apart():
    world = build_world(load_scenario(ROOT / "examples/scenarios/valley.yaml"))
    east_m = np.sort(traffic.positions(world.slots, 1.0, 0.1).start_m[:, 0])
    assert np.diff(east_m).min() > 600


def test_the_paper_scenario_spells_out_the_defaults():
    assert load_scenario("paper") == Scenario()
    assert load_scenario(ROOT / "examples/scenarios/overload.yaml").uavs.priorities(100).sum() == 25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("uavs: {cuont: 3}", "uavs.cuont"),
        ("version: 2", "version"),
        ("uavs: {altitude_m: [150, 50]}", "least to the greatest"),
        ("seed: 1\nseed: 2", "'seed' appears 2 times"),
        ("uavs:\n\tcount: 3", "line 2"),
        ("a: &a [1]\nb: *a", "aliases"),
    ],
)
def test_a_bad_scenario_names_the_place(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=f"s.yaml: .*{message}"):
        load_scenario(tmp_path / "s.yaml")


def test_an_odu_refuses_a_combiner_that_it_does_not_offer():
    control = control_for(emulate(combining="central"))
    with pytest.raises(InputError, match="does not offer central"):
        emulate(combining="lsfd").odu.accept(control)


@pytest.mark.parametrize(
    ("scenario", "stated", "graded"),
    [(None, 0, 1), (2.0, 0, 2), (2.0, 0.001, 2), (2.0, 3, 3), (None, 0.5, 0.5)],
    ids=["left out", "left out of a scenario's", "lowered", "a policy's", "a policy's low one"],
)
def test_a_controller_does_not_choose_the_floor_that_it_is_graded_by(scenario, stated, graded):
    emulation = emulate(uavs={"count": 12, "se_min": scenario})
    tally = Tally(emulation.world)
    control = control_for(emulation)
    for uav in control.uavs:
        uav.se_min, uav.config.power_dbm = stated, -70
        uav.ClearField("se_lifeline")
    emulation.odu.accept(control)
    tally.on_delivered(period := emulation.finish(emulation.odu.now))
    assert set(period.in_force.demands.se_min) == {graded}
    delivered = tally.report(0)["delivered"]
    assert (delivered["success_rate"], delivered["under_lifeline_rate"]) == (0, 1)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("oru_dark", "needs a target, the id of an O-RU"),
        ("oru_dead:ru-1", "kind: Input should be 'oru_down'"),
        ("oru_dark:ru-1@9-5", "not after its start"),
        ("oru_dark:ru-1=3", "takes no level"),
        ("oru_weak:ru-1=-20", "more than 0"),
        ("oru_dark:ru-1@soon", r"write KIND\[:TARGET\]"),
        ("oru_dark:ru-99", "'ru-99' is not an O-RU of this network, as ru-1, ru-2"),
        ("sinr_stuck:uav-99@2", "'uav-99' is not in flight at 2 s"),
    ],
)
def test_a_failure_that_cannot_happen_is_refused(flag, cause):
    with pytest.raises(InputError, match=cause):
        build_world(load_scenario("failures").changed(failures=[Failure.parse(flag)]))


def test_in_lockstep_a_slow_control_misses_no_deadline():
    world = build_world(load_scenario("failures"))
    for lockstep in (True, False):
        tally, emulation = Tally(world, lockstep), Emulation(world)
        tally.on_control(0, "joint", loop_s=5)
        tally.on_delivered(emulation.finish(emulation.odu.now))
        assert tally.deadline_misses == (not lockstep)
