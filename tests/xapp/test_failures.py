"""The loop on a sparse network, in which uav-1 circles ru-6, while things break or lie."""

from dataclasses import replace

import numpy as np
import pytest

from aerocell.bench.failures import CASES, flown_with, sparse_network, with_a_loss
from aerocell.lockstep import Lockstep
from aerocell.oran.a1 import Policy
from aerocell.rrm.joint import Joint
from aerocell.scenario.failures import Failure

BESIDE = 5  # the index of ru-6


class Loop(Lockstep):
    def __init__(self, *flags, spoil=None, has_rapp=True, seed=7, **changes):
        world = sparse_network(seed)
        scenario = world.scenario.changed(failures=[Failure.parse(f) for f in flags], **changes)
        super().__init__(replace(world, scenario=scenario))
        self.spoil, self.has_rapp = spoil, has_rapp

    def decide(self, indication):
        if self.spoil and indication.time_s >= 3:
            self.spoil(indication)
        return super().decide(indication)

    def learn(self, reports):
        if self.has_rapp:
            super().learn(reports)

    def flown(self, duration_s):
        """The delivered SE, [period, uav], the links of ru-6, and the faults that are named."""
        rows = [
            (p.se, p.in_force.config.serving[:, BESIDE].sum(), self.session.faults())
            for p in self.fly(duration_s)
        ]
        se, links, faults = zip(*rows, strict=True)
        return np.array(se), np.array(links), faults


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_failure_is_ridden_out_named_and_cleared(case):
    found = flown_with(sparse_network(8), CASES[case])
    assert found["lifelines_kept"]
    assert found["held_after_s"] <= (0.2 if "reported" in case else 1)
    assert min(found["then_held"], found["fleet_then"]) >= 0.95
    assert found["named_after_s"] <= 2
    assert found["cleared_after_s"] <= 5
    assert not found["others_blamed"]


def test_with_no_rapp_a_uav_still_finds_that_its_link_is_lost():
    se, *_ = Loop("oru_dark:ru-6@3.3", "sinr_missing=-5", has_rapp=False).flown(7)
    assert np.mean(se[43:, 0] >= 1) >= 0.95


def test_an_oru_that_several_uavs_lose_is_found_and_found_again_by_sinr_alone():
    _, links, faults = Loop("oru_dark:ru-6@3-5", has_rapp=False, seed=3).flown(8)
    named = [each.get("oru_suspect") for each in faults]
    assert named[40:50] == [["ru-6"]] * 10
    assert (named[-1], links[-1]) == (None, 10)


def test_a_dark_oru_carries_only_probes_until_it_is_heard_again():
    se, links, faults = Loop("oru_dark:ru-6@3.3-7", "sinr_missing=-5").flown(10)
    assert np.mean(se[43:70, 0] >= 1) >= 0.95
    assert all(each == {"oru_suspect": ["ru-6"]} for each in faults[53:70])
    assert (links[55:70].max(), np.median(links[55:70])) == (1, 0)
    assert (links[-1], faults[-1]) == (10, {})


@pytest.mark.parametrize("scheme", ["joint", "pa+pp"])
def test_no_scheme_uses_an_oru_that_is_reported_down(scheme):
    _, links, faults = Loop("oru_down:ru-6@0.5", scheme=scheme).flown(1)
    assert links[4] > 0
    assert not links[6:].any()
    assert faults[5] == {"oru_down": ["ru-6"]}


@pytest.mark.parametrize("noise_db", [0, 0.5])
@pytest.mark.parametrize("stuck_db", [-20, 7, 10, 40])
def test_a_stuck_reading_never_takes_its_uav_under_the_floor(stuck_db, noise_db):
    def stick(indication):
        indication.uavs[9].sinr_db = rng.normal(stuck_db, noise_db)

    rng, loop = np.random.default_rng(0), Loop(spoil=stick)
    loop.policies = {"all": Policy(se_min=1)}
    se, _, faults = loop.flown(6)
    assert se[30:, 9].min() >= 1
    assert np.mean(se[30:] >= 1) > 0.99
    if not noise_db or stuck_db == 40:
        assert faults[-1] == {"stuck_reading": ["uav-10"]}
        assert loop.session.verdicts["all"][1] == "OTHER_REASON"


def test_a_reading_that_wanders_is_distrusted_but_not_called_stuck():
    def wander(indication):
        indication.uavs[9].sinr_db = 45 + 4 * np.sin(indication.sequence / 2)

    se, _, faults = Loop(spoil=wander).flown(6)
    assert se[30:, 9].min() >= 1
    assert not any("stuck_reading" in each for each in faults)


def test_a_measurement_that_stops_brings_more_power_and_an_alarm():
    def flown(*flags):
        loop = Loop(*flags)
        se, _, faults = loop.flown(4.5)
        return se[35:, 9].mean(), faults[-1], loop.session.last

    (usual, *_), (se, faults, step) = flown(), flown("sinr_missing:uav-10@3")
    assert se > 1.2 * usual
    assert faults == {"unmeasured": ["uav-10"]}
    assert np.flatnonzero(step.under_lifeline).tolist() == [9]


def in_whole_db(indication):
    for uav in indication.uavs:
        uav.sinr_db = round(uav.sinr_db)


def each_in_turn(indication):
    for k, uav in enumerate(indication.uavs):
        if (k + indication.sequence) % 3:
            uav.ClearField("sinr_db")


@pytest.mark.parametrize("habit", [in_whole_db, each_in_turn])
def test_a_node_that_measures_coarsely_or_seldom_is_not_blamed_for_it(habit):
    se, _, faults = Loop(spoil=habit).flown(8)
    assert not any(faults)
    assert np.mean(se[40:] >= 1) > 0.99


def test_a_uav_with_a_frozen_position_is_flown_on_and_teaches_the_map_nothing():
    loop = Loop("position_frozen:uav-10@1")
    *_, faults = loop.flown(4)
    true_m = loop.emulation.air.sky.fleet.start_m[9]
    assert faults[-1] == {"frozen_position": ["uav-10"]}
    assert np.linalg.norm(loop.session.last.fleet.position_m[9] - true_m) < 10
    assert loop.knowledge.dropped == {"frozen_position": 8}


def test_backups_keep_the_lifeline_through_the_loss_of_any_oru():
    backed, bare = (with_a_loss(sparse_network(7), Joint(backups=b), 6) for b in (True, False))
    assert backed["lifeline_kept"] > 0.99 > 0.96 > bare["lifeline_kept"]
    assert backed["at_floor"] > 0.99
