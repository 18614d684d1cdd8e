"""What the map does with reports that are wrong, and with O-RUs that fail."""

from dataclasses import replace

import numpy as np
import pytest

from aerocell.bench.failures import sparse_network
from aerocell.emulator.air import Air
from aerocell.emulator.survey import Surveyor
from aerocell.oran.csi import CsiTracks
from aerocell.oran.o1 import MeasurementReport
from aerocell.rapp.node_map import NodeMap
from aerocell.rrm.association import strongest_links
from aerocell.scenario.failures import Failure
from tests.nodes import report


def reports(seconds, *flags):
    world = sparse_network(7)
    failures = [Failure.parse(flag) for flag in flags]
    world = replace(world, scenario=world.scenario.changed(failures=failures))
    air, surveyor = Air(world), Surveyor(world, "du")
    for _ in range(seconds):
        yield surveyor.measure(air.sky, strongest_links(air.sky.truth.gain_db, 10, 10))
        air.advance(10)


def learnt(sent):
    known = None
    for each in sent:
        known = (known or NodeMap.first_seen(each, None)).with_reports([each], "0-1").with_csi(None)
        yield known


@pytest.mark.parametrize("kind", ["oru_dark", "oru_weak"])
def test_a_failed_oru_is_named_and_its_map_stays_as_it_was(kind):
    maps = list(learnt(reports(17, f"{kind}:ru-6@10-15")))
    named = [CsiTracks.decode(each.tracks.encode()).header.failed_orus for each in maps]
    assert named[:10] + named[15:] == [[]] * 12
    assert named[11:15] == [["ru-6"]] * 4
    before, after = (each.network.survey["ru-6"] for each in (maps[9], maps[14]))
    np.testing.assert_allclose(np.sort(after.level_db), np.sort(before.level_db))
    assert bool(maps[-1].dropped["failed_oru"]) == (kind == "oru_weak")


def test_an_oru_that_was_dark_from_the_start_is_named_too():
    named = [each.tracks.header.failed_orus for each in learnt(reports(7, "oru_dark:ru-6@0-6"))]
    assert named[4:] == [["ru-6"], ["ru-6"], []]


def test_csi_of_a_sound_network_has_the_header_that_it_always_had():
    *_, known = learnt(reports(6))
    assert b"oru_doubt" not in known.tracks.encode()


def only_the_best(sent, _):
    for uav in sent["uavs"]:
        uav["gain_db"] = dict(sorted(uav["gain_db"].items(), key=lambda link: -link[1])[:2])


def all_in_one_rota(sent, second):
    for uav in sent["uavs"]:
        uav["gain_db"] = {f"ru-{second % 16 + 1}": -100.0}


def all_weaker(sent, second):
    for uav in sent["uavs"]:
        uav["gain_db"] = {name: db - 20 * (second > 9) for name, db in uav["gain_db"].items()}


@pytest.mark.parametrize("habit", [only_the_best, all_in_one_rota, all_weaker])
def test_another_way_to_report_is_no_failure(habit):
    sent = [each.model_dump() for each in reports(25)]
    for second, each in enumerate(sent):
        habit(each, second)
    maps = learnt(map(MeasurementReport.model_validate, sent))
    assert not any(each.tracks.header.failed_orus for each in maps)


@pytest.mark.parametrize("gain_db", [0, -30, -300, -1000])
def test_a_gain_that_no_receiver_can_have_measured_is_dropped_and_counted(gain_db):
    clean, spoilt = report(), report()
    clean["uavs"][1]["gain_db"] = {}
    spoilt["uavs"][1]["gain_db"] = dict.fromkeys(spoilt["uavs"][1]["gain_db"], gain_db)
    (right,), (known,) = (learnt([MeasurementReport.model_validate(b)]) for b in (clean, spoilt))
    np.testing.assert_array_equal(known.tracks.gain_db, right.tracks.gain_db)
    assert known.dropped == {"outlier": 3}
