from dataclasses import replace

import numpy as np
import pytest

from aerocell.emulator.emulation import Period
from aerocell.emulator.report import Tally
from aerocell.oran import e2
from aerocell.scenario import load_scenario
from tests.emulator.test_odu import control_for, emulate


def flown(emulation, periods):
    for _ in range(periods):
        emulation.finish(emulation.odu.now)
        emulation.begin()
        yield emulation.odu.indication()


def test_a_scenario_file_that_names_no_flaw_has_none(tmp_path):
    (tmp_path / "s.yaml").write_text("version: 1\nuavs: {count: 3, traffic: lanes}")
    assert not load_scenario(tmp_path / "s.yaml").flaws
    assert len(load_scenario("corridor").flaws) == 6


@pytest.mark.parametrize("delay", [1, 3])
def test_a_late_control_is_applied_and_acknowledged_when_it_is_due(delay):
    emulation = emulate(flaws=["late_control"], late_control={"periods": delay})
    control = control_for(emulation)
    assert emulation.odu.accept(control) == []
    assert not emulation.odu.now.controlled.any()
    *early, (ack,) = [emulation.begin() for _ in range(delay)]
    assert not any(early)
    assert ack.sequence == control.sequence
    sent = {uav.id: uav.config.power_dbm for uav in control.uavs}
    assert all(u.config.power_dbm == pytest.approx(sent[u.id]) for u in ack.uavs if u.id in sent)


def test_coarse_power_moves_in_whole_and_bounded_steps():
    emulation, reported = emulate(flaws=["coarse_power"], area_m=(4000, 200)), []
    for asked_dbm in [-70.0] * 25 + [22.6] * 9:
        control = control_for(emulation)
        control.uavs[0].config.power_dbm = asked_dbm
        emulation.odu.accept(control)
        reported.append(next(flown(emulation, 1)).uavs[0].config.power_dbm)
    steps_db = np.diff(reported)
    assert reported == pytest.approx(np.rint(reported))
    assert (steps_db.min(), steps_db.max()) == pytest.approx((-3, 8))
    assert (min(reported), max(reported)) == pytest.approx((-40, 23))
    assert 0.4 < emulation.air.sky.power_error_db.std() < 1.6


def test_positions_are_off_by_two_metres_and_the_error_wanders_slowly():
    emulation = emulate(flaws=["position_error"], area_m=(40_000, 200), uavs={"count": 60})
    error_m = np.array(
        [
            [e2.triple(uav.position_m) for uav in indication.uavs] - emulation.air.sky.fleet.start_m
            for indication in flown(emulation, 20)
        ]
    )
    assert error_m.std() == pytest.approx(2, rel=0.15)
    assert np.diff(error_m, axis=0).std() == pytest.approx(2 * np.sqrt(2 * 0.005), rel=0.1)


def test_outside_interference_comes_in_bursts_and_is_reported_a_period_later():
    emulation = emulate(flaws=["outside_interference"], orus={"count": 30})
    rows = [
        (i.interference_db, emulation.air.sky.truth.noise_rise_db) for i in flown(emulation, 60)
    ]
    reported_db, true_db = np.array(rows).transpose(1, 0, 2)
    assert np.all((true_db >= 0) & (true_db <= 20))
    assert np.mean(np.diff(true_db, axis=0) != 0) == pytest.approx(0.1, abs=0.03)
    assert np.std(reported_db[1:] - true_db[:-1]) == pytest.approx(1, rel=0.1)
    assert not next(flown(emulate(), 1)).interference_db


def test_earlier_traffic_is_reported_in_order_and_ends_at_the_start():
    emulation = emulate(measurements={"earlier_traffic_s": 5})
    assert [round(r.time_s) for r in emulation.surveyor.earlier_traffic()] == [-5, -4, -3, -2, -1]


@pytest.mark.parametrize("traffic", ["lanes", "random_legs"])
def test_earlier_traffic_flies(traffic):
    emulation = emulate(uavs={"traffic": traffic}, measurements={"earlier_traffic_s": 60})
    speeds = [uav.velocity_mps for r in emulation.surveyor.earlier_traffic() for uav in r.uavs]
    assert np.linalg.norm(speeds, axis=1).min() > 1


def test_the_report_shows_the_tail_and_the_longest_spell():
    emulation = emulate(area_m=(40_000, 200))
    tally = Tally(emulation.world)
    for number in range(100):
        se = np.full(12, 2.0)
        se[0] = 0.5 if 50 <= number < 57 else 2
        se[1] = 0.05 if number in (60, 62, 64) else 2
        in_force = replace(emulation.odu.now, controlled=np.arange(12) != 1)
        tally.on_delivered(Period(emulation.air.sky, in_force, se, None))
        emulation.begin()
    delivered = tally.report(0)["delivered"]
    assert delivered["longest_under_floor_s"] == pytest.approx(0.7)
    assert delivered["under_lifeline_rate"] == pytest.approx(3 / 900, abs=1e-5)
    assert delivered["lowest_permille_se"] == 0.05
    assert delivered["lowest_permille_controlled_se"] == 0.5
