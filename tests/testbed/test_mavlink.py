import json
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20.common import MAVLink

from aerocell.e2.v1 import e2_pb2
from aerocell.geo import LocalFrame
from aerocell.geo.telemetry import Telemetry
from aerocell.oran import keys
from aerocell.rapp.reports import ReportReader
from aerocell.runtime.lifecycle import free_ports
from tests.nodes import Node, indication, report, setup
from tests.processes import cli, wait_until

FIELD = LocalFrame(-35.3622388, 149.1657979)  # the first fix of the real flight
ALPS = LocalFrame(46.5, 7.5)


@pytest.fixture(scope="module")
def flight(data):
    """Each frame of the real log, after the time at which the ground station got it."""
    log, frames = (data / "e2/copter-flight.tlog").read_bytes(), []
    while log:
        end = 16 + log[9]
        frames.append((int.from_bytes(log[:8]) / 1e6, log[8:end]))
        log = log[end:]
    return frames


def position(boot_s=1.0, north_m=0.0, height_m=90.0, north_mps=0, down_mps=0, system=1):
    link = MAVLink(None, system, 1)
    lat = round((46.5 + north_m / 111_170) * 1e7)
    heights = round(1000 * (610 + height_m)), round(1000 * height_m)
    speeds = 100 * north_mps, 0, 100 * down_mps
    fields = round(1000 * boot_s), lat, 75_000_000, *heights, *speeds, 0
    return link.global_position_int_encode(*fields).pack(link)


def test_the_real_flight_is_followed_between_its_fixes(flight):
    telemetry, rows = Telemetry({1: "uav"}, FIELD, None), []
    for time_s, frame in flight:
        message = MAVLink(None).decode(bytearray(frame))
        if message.get_type() == "GLOBAL_POSITION_INT" and message.lat == 0:
            telemetry.on_datagram(frame, time_s)
            assert telemetry.locate("uav", None, time_s) is None
        elif message.get_type() == "GLOBAL_POSITION_INT":
            guess = telemetry.locate("uav", None, time_s)
            telemetry.on_datagram(frame, time_s)
            rows.append((guess, telemetry.locate("uav", None, time_s), message.time_boot_ms / 1000))
    guessed_m, found_m = (np.array([row[n][0] for row in rows[1:]]) for n in (0, 1))
    assert len(rows) == 538
    assert (found_m[:, 2].min(), found_m[:, 2].max()) == (0, pytest.approx(13.3, abs=0.6))
    # Flying on beats holding the last position.
    held_m = np.linalg.norm(np.diff(found_m, axis=0), axis=1).mean()
    assert np.linalg.norm(guessed_m - found_m, axis=1).mean() < 0.6 * held_m
    # This autopilot's vz is upwards, against the definition.
    climb_mps = np.gradient(found_m[:, 2], [row[2] for row in rows[1:]])
    assert np.corrcoef(climb_mps, [row[1][1][2] for row in rows[1:]])[0, 1] > 0.6


def test_a_drone_that_keeps_to_the_definition():
    telemetry = Telemetry({1: "uav"}, None, None)
    for n in range(10):
        telemetry.on_datagram(position(100 + n, 20 * n, 90 + 2 * n, 20, -2), n)
    telemetry.on_datagram(position(108.5, north_m=999), 9.1)  # overtaken on its way
    telemetry.on_datagram(position(110, north_m=999, system=255), 9.1)
    assert telemetry.locate("uav", None, 9.5) is None  # no origin
    found = telemetry.locate("uav", ALPS, 9.5)
    np.testing.assert_allclose(found, [[0, 190, 109], [0, 20, 2]], atol=0.1)
    np.testing.assert_allclose(
        telemetry.locate("uav", ALPS, 13), [[0, 210, 111], [0] * 3], atol=0.1
    )
    assert (telemetry.locate("uav", ALPS, 15), telemetry.state(15)) == (None, "0 of 1 heard")

    telemetry.on_datagram(position(2, north_m=5), 16)  # it has rebooted
    telemetry.on_datagram(position(3, north_m=25, north_mps=20), 17.4)  # and this was delayed
    assert telemetry.locate("uav", ALPS, 17.4)[0][1] == pytest.approx(33, abs=0.1)


def test_a_home_on_a_roof_needs_the_ground():
    telemetry = Telemetry({1: "uav"}, ALPS, 580.0)
    telemetry.on_datagram(position(height_m=90), 0)
    assert telemetry.locate("uav", None, 0)[0][2] == 120


@given(st.binary(max_size=80), st.integers(0, 30))
def test_a_damaged_datagram_spoils_no_other(junk, cut):
    telemetry = Telemetry({1: "uav"}, ALPS, None)
    telemetry.on_datagram(junk + position(north_m=999)[:cut], 0)
    telemetry.on_datagram(position(2, north_m=7), 0)
    assert telemetry.locate("uav", None, 0)[0][1] == pytest.approx(7, abs=0.1)


def unplaced(time_s):
    body = report(time_s=time_s)
    for uav in body["uavs"][:2]:
        del uav["position_m"]
    return body


def test_a_report_that_waited_is_not_given_the_position_of_now():
    reader = ReportReader(telemetry := Telemetry({1: "uav-0"}, ALPS, None))

    def placed(time_s, now_s):
        telemetry.on_datagram(position(now_s), now_s)
        return [uav.id for uav in reader.read(json.dumps(unplaced(time_s)).encode(), now_s)[0].uavs]

    assert placed(0, 50) == placed(1, 51.1) == ["uav-0", "uav-2"]
    assert placed(2, 54) == placed(3, 54.1) == ["uav-2"]
    placed(4, 54.2)
    assert placed(5, 55) == ["uav-0", "uav-2"]


def test_the_real_log_over_udp_moves_a_uav_in_both_apps(lab, flight):
    store, ports, record = lab.redis(), free_ports(0, 0), lab.folder / "flight.jsonl"
    flags = "--redis-url", store.url, "--mavlink-uav", "1=uav-0", "--mavlink-port"
    xapp = lab.xapp(*flags, ports[0], "--record", record)
    rapp = lab.rapp(*flags, ports[1], f"--origin={FIELD.lat_deg},{FIELD.lon_deg}")
    xapp.reaches(mavlink="0 of 1 heard")
    xapp.ready(), rapp.ready()
    origin = e2_pb2.Origin(lat_deg=FIELD.lat_deg, lon_deg=FIELD.lon_deg)
    fixes = [n for n, (_, frame) in enumerate(flight) if frame[5] == 33]

    def planned_at(node):
        node.sequence += 1
        message = indication(node.sequence)
        message.uavs[0].ClearField("position_m")
        node.send(indication=message)
        next(node.stream)
        return np.array(xapp.http.get("/dashboard/live").json()["node"]["uavs"]["position_m"])

    with Node(xapp.e2, setup(origin=origin)) as node, socket.socket(type=socket.SOCK_DGRAM) as udp:
        sent, seen_m = 0, []
        for end in fixes[14:330:35]:
            for _, frame in flight[sent : end + 1]:
                for port in ports:
                    udp.sendto(frame, ("127.0.0.1", port))
            sent, last = end + 1, MAVLink(None).decode(bytearray(flight[end][1]))
            true_m = FIELD.to_local(last.lat / 1e7, last.lon / 1e7, last.relative_alt / 1000)[0]
            wait_until(lambda m=true_m: np.linalg.norm(planned_at(node)[0] - m) < 3)
            seen_m.append(planned_at(node))
    assert np.ptp(seen_m, axis=0)[0, :2].min() > 15
    assert np.ptp(seen_m, axis=0)[1:].max() == 0  # the others bring their own positions
    assert cli("replay", record).returncode == 0

    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.sendto(flight[fixes[500]][1], ("127.0.0.1", ports[1]))
    rapp.reaches(mavlink="1 of 1 heard")
    assert rapp.http.post("/v1/measurements", json=unplaced(0), params={"wait": True}).is_success
    ((_, entry),) = store.client.xrange(keys.MEASUREMENTS)
    first, third = json.loads(entry[b"report"])["uavs"]
    assert (first["id"], third["position_m"]) == ("uav-0", [300, 60, 90])
    assert np.linalg.norm(first["position_m"]) < 15


def fed(telemetry, *streams, until_s=20):
    """Each stream gives the arguments of `position` at a time, or None. Ten a second."""
    for now_s in np.arange(0, until_s, 0.1):
        for arguments in filter(None, (stream(now_s) for stream in streams)):
            telemetry.on_datagram(position(*arguments), now_s)
    return telemetry.locate("uav", ALPS, now_s, exact=True), telemetry.faults(now_s)


def northwards(boot_s=100, late_s=0, north_m=0, until_s=99):
    def stream(now_s):
        return now_s < until_s and (
            boot_s + now_s - late_s,
            north_m + 20 * (now_s - late_s),
            90,
            20,
        )

    return stream


@pytest.mark.parametrize("boot_s", [0.5, 100])
@pytest.mark.parametrize("repeated_s", [4.9, 3])
def test_an_old_message_that_is_repeated_is_no_reboot(boot_s, repeated_s):
    telemetry, flight = Telemetry({1: "uav"}, None, None), northwards(boot_s, until_s=4.95)
    found, _ = fed(
        telemetry, flight, lambda now_s: now_s > 4.95 and flight(repeated_s), until_s=200
    )
    assert (found, telemetry.state(200)) == (None, "0 of 1 heard")
    assert telemetry.dropped == 1950


def test_a_copy_of_the_stream_that_comes_late_is_dropped_and_alone_it_is_flagged():
    telemetry = Telemetry({1: "uav"}, None, None)
    found, faults = fed(telemetry, northwards(), northwards(late_s=4))
    assert (found[0][1], faults, telemetry.dropped) == (pytest.approx(398, abs=1), {}, 200)
    streams = northwards(until_s=10), northwards(late_s=4)
    assert fed(Telemetry({1: "uav"}, None, None), *streams) == (None, {"late": ["uav"]})


@pytest.mark.parametrize("boot_s", [5, 97, 100, 100.05, 103, 900])
def test_two_vehicles_with_one_system_id_place_nobody(boot_s):
    streams = northwards(), northwards(boot_s, north_m=800)
    assert fed(Telemetry({1: "uav"}, None, None), *streams) == (None, {"doubled": ["uav"]})


@pytest.mark.parametrize("size", [1, 7, 32])
def test_a_stream_that_is_cut_anywhere_is_heard(size):
    telemetry, stream = Telemetry({1: "a"}, ALPS, None), position(1) + position(2, north_m=7)
    for start in range(0, len(stream), size):
        telemetry.on_datagram(stream[start : start + size], 0, "bridge")
        telemetry.on_datagram(b"noise", 0, "another")
    assert telemetry.locate("a", None, 0)[0][1] == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize("pace", [0.5, 0.8, 2])
def test_a_simulators_clock_may_run_at_any_pace(pace):
    telemetry = Telemetry({1: "a"}, ALPS, None)
    for now_s in np.arange(0, 6, 0.2):
        telemetry.on_datagram(position(60 + pace * now_s, 15 * pace * now_s, 50, 15), now_s)
    assert telemetry.locate("a", None, 5.9)[0][1] == pytest.approx(15 * pace * 5.9, abs=0.5)
