"""Events with no I/O: spells, storms, causes and warnings."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.bench.events import stated_causes, warned
from aerocell.e2.v1 import e2_pb2
from aerocell.oran.e2 import Node
from aerocell.xapp.e2.session import NodeSession
from aerocell.xapp.events.spells import Spells
from aerocell.xapp.events.watch import Watch
from tests.nodes import indication, setup

NODE = Node.from_message(setup(origin=e2_pb2.Origin(lat_deg=46.5, lon_deg=7.5)))
NOON = 1_777_896_000


def events_of(periods):
    """From the UAVs that are under their floors in each period, the last word on each event."""
    spells, entries = Spells(NODE), []
    for n, uav_ids in enumerate([*periods, *[()] * 50]):
        for uav_id in uav_ids:
            spells.see("under_floor", uav_id, NOON + n / 10)
        entries += spells.advance(NOON + n / 10)
    return list({event.id: event for event in entries}.values()), entries


def test_a_spell_is_one_event_however_it_flickers_and_a_flicker_alone_is_none():
    (event,), entries = events_of([["a", "b"], *[[], ["a"]] * 50])
    assert [entry.lasts for entry in entries] == [True, False]
    assert event.model_dump(mode="json", include={"time", "end", "uav_id", "text"}) == {
        "time": "2026-05-04T12:00:00Z",
        "end": "2026-05-04T12:00:10.100000Z",
        "uav_id": "a",
        "text": "a was under the floor: cause unknown",
    }


def test_a_flicker_long_before_a_spell_is_not_its_start():
    (event,), _ = events_of([["a"], *[[]] * 18, *[["a"]] * 20])
    assert event.time.timestamp() == pytest.approx(NOON + 1.9, abs=0.01)


@given(st.lists(st.lists(st.sampled_from("abc"), unique=True), max_size=80))
def test_every_event_ends_and_those_of_one_uav_never_overlap(periods):
    events, _ = events_of(periods)
    for uav_id in "abc":
        times = [t for event in events if event.uav_id == uav_id for t in (event.time, event.end)]
        assert times == sorted(set(times))
        assert bool(times) >= any(
            all(uav_id in p for p in periods[n : n + 3]) for n in range(len(periods) - 2)
        )


def test_a_storm_is_bounded_and_says_what_it_left_out():
    events, entries = events_of([[f"uav-{k}" for k in range(1000)]] * 100)
    (storm,) = (event for event in events if event.kind == "storm")
    assert len(events) - 1 + storm.unlisted == 1000
    assert len(entries) < 2 * (30 + 2 * 13) + 2


def test_in_a_storm_the_gravest_come_first_and_orus_have_room_of_their_own():
    spells = Spells(NODE)
    for kind, count in (("unmeasured", 100), ("under_lifeline", 30), ("oru_down", 2)):
        for n in range(count):
            spells.see(kind, f"{n}", NOON)
    assert {event.kind for event in spells.advance(NOON)} == {"under_lifeline", "oru_down"}


def test_a_lost_uav_and_a_down_oru_have_a_place_on_earth():
    session, watch, later = NodeSession(NODE), Watch(NODE), indication(1, uavs=2)
    later.down_orus.append(1)
    for message in (indication(0), later):
        session.on_indication(message, None, {})
        watch.on_period(session, NOON, False)
    lost, down = watch.spells.advance(NOON)
    assert (lost.kind, lost.uav_id, lost.position_m) == ("lost", "uav-2", (300, 60, 90))
    assert (down.kind, down.oru_id, down.cause) == ("oru_down", "ru-1", "failed_oru")
    assert (down.lat_deg, down.lon_deg) == pytest.approx((46.5, 7.5026), abs=1e-4)


@pytest.mark.slow
def test_the_stated_cause_is_the_true_one():
    found = stated_causes(8)
    assert len({true for true, said in found if true == said}) >= 4
    assert (
        sum(count for (true, said), count in found.items() if true == said) >= 0.9 * found.total()
    )


@pytest.mark.slow
def test_over_the_town_spells_in_a_shadow_are_warned_of():
    found = warned(1, duration_s=60)
    assert found["warned"] >= 0.8 * found["spells"] > 3
    assert found["true"] >= 0.5 * found["warnings"] > 0
