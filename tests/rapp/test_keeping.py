"""Nothing that a real rApp has learnt or accepted is lost without a word."""

import contextlib
import json
import socket
import zipfile
from urllib.parse import quote

import numpy as np
import pytest

from aerocell.ckm import load_map
from aerocell.geo import LocalFrame
from aerocell.oran import keys
from aerocell.oran.o1 import MeasurementReport
from aerocell.rapp.node_map import NodeMap
from tests.nodes import report
from tests.processes import wait_until
from tests.rapp.test_rapp import gain_here, send

pytestmark = pytest.mark.slow

ORIGIN = {"lat_deg": 46.5, "lon_deg": 7.5}


def after(*bodies):
    reports = [MeasurementReport.model_validate(body) for body in bodies]
    knowledge = NodeMap.first_seen(reports[0], None)
    for each in reports:
        knowledge = knowledge.with_reports([each], "0-1")
    return knowledge


@pytest.mark.parametrize("lat_deg", [46.5000001, 46.6])
def test_a_corrected_origin_keeps_the_map(lat_deg):
    knowledge = after(report(origin=ORIGIN), report(origin=ORIGIN | {"lat_deg": lat_deg}, uavs=[]))
    assert knowledge.network.gains(np.array([[150.0, 60, 90]]))[0] == pytest.approx(-100, abs=1.5)
    assert not knowledge.former


def test_rows_follow_an_origin_that_the_metres_have_followed():
    old, new, orus = LocalFrame(46.5, 7.5), LocalFrame(46.51, 7.5), report()["orus"]
    for oru in orus:
        oru["position_m"] = new.adopt(np.array([oru["position_m"]]), old)[0].tolist()
    moved = report(origin=ORIGIN | {"lat_deg": 46.51}, orus=orus, uavs=[])
    network = after(report(origin=ORIGIN), moved).network
    here_m = new.adopt(np.array([[150.0, 60, 90]]), old)
    assert network.gains(here_m)[0] == pytest.approx(-100, abs=1.5)


def test_one_report_of_another_carrier_sets_the_map_aside_and_the_next_brings_it_back(lab):
    rapp = lab.rapp("--data-dir", lab.folder).ready()
    send(rapp, report())
    send(rapp, report(radio={"carrier_ghz": 3.5}, gain_db=-70))
    assert gain_here(rapp) == pytest.approx(-70, abs=2)
    (aside,) = (lab.folder / "maps/set-aside").iterdir()
    assert str(aside) in rapp.output
    assert load_map(aside).predict("ru-0", np.array([[150, 60, 90]]))[0] == pytest.approx(
        -100, abs=2
    )
    send(rapp, report(uavs=[]))
    assert gain_here(rapp) == pytest.approx(-100, abs=2)


def test_a_retired_node_makes_room_and_stays_gone(lab):
    rapp = lab.rapp("--data-dir", lab.folder).ready()
    for n in range(64):
        assert rapp.http.post("/v1/measurements", json=report(f"pod/{n}")).is_success
    wait_until(lambda: len(rapp.http.get("/v1/nodes").json()) == 64)
    assert "DELETE /v1/nodes/ID" in rapp.http.post("/v1/measurements", json=report()).text
    assert [rapp.http.delete("/v1/nodes/pod/63").status_code for _ in range(2)] == [204, 404]
    assert len([*(lab.folder / "maps/set-aside").iterdir()]) == 1
    rapp.stop()
    rapp.start()
    send(rapp.ready(), report())
    assert "pod/63" not in rapp.http.get("/v1/nodes").json()
    wait_until(lambda: send(rapp, report()) or gain_here(rapp) < -90, "the only node that reports")


def test_a_map_with_no_readable_copy_is_said_to_be_lost_and_the_alarm_clears(lab):
    rapp = lab.rapp("--data-dir", lab.folder).ready()
    send(rapp, report())
    rapp.stop()
    for file in (lab.folder / "maps").iterdir():
        file.write_bytes(file.read_bytes()[:300])
    rapp.start()
    rapp.ready().reaches(map_files="ok")
    assert "learnt anew" in rapp.output


def test_an_edit_of_its_policy_outlives_a_restart_but_not_new_flags(lab):
    store, key = lab.redis(), keys.policy("aerocell-rapp")
    lab.rapp("--redis-url", store.url).ready().stop()
    store.client.set(key, '{"se_min": 0.5}')
    lab.rapp("--redis-url", store.url).ready().stop()
    assert json.loads(store.client.get(key)) == {"se_min": 0.5}
    rapp = lab.rapp("--redis-url", store.url, "--se-min", 2).ready()
    assert json.loads(store.client.get(key))["se_min"] == 2
    assert "is replaced" in rapp.output


def test_a_data_folder_of_the_bundled_server_still_opens_beside_one_on_the_path(lab):
    bundled = lab.rapp("--data-dir", lab.folder, environment={"PATH": str(lab.folder)}).ready()
    assert bundled.http.post("/v1/measurements", json=report()).status_code == 202
    bundled.stop()
    for file in (lab.folder / "maps").iterdir():
        file.unlink()
    rapp = lab.rapp("--data-dir", lab.folder).ready()
    wait_until(lambda: gain_here(rapp) == pytest.approx(-100, abs=2))


def test_only_its_own_drafts_are_cleared_and_a_newer_map_is_left_alone(lab):
    rapp, maps = lab.rapp("--data-dir", lab.folder).ready(), lab.folder / "maps"
    send(rapp, report())
    rapp.stop()
    for file in list(maps.iterdir()):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("map.json", '{"format": "aerocell-map", "version": 99}')
    for name in (".keep", "._base.map", "notes.map"):
        (maps / name).write_text("the user's")
    (maps / ".snapshot").mkdir()
    kept = {file: file.is_file() and file.read_bytes() for file in maps.iterdir()}
    (maps / ".base.map.x1y2z3_4").write_text("a draft")
    rapp.start()
    send(rapp.ready(), report(time_s=1))
    rapp.reaches(map_files="of a newer format")
    assert rapp.health()["status"] == "degraded"
    assert "has format version 99" in rapp.output
    rapp.stop()
    assert {file: file.is_file() and file.read_bytes() for file in maps.iterdir()} == kept


def test_a_backlog_is_read_in_replies_of_bounded_size(lab):
    # This server ends a connection whose reply outgrows 16 MB.
    store = lab.redis("--client-output-buffer-limit", "normal 16mb 0 0")
    for n in range(30):
        store.client.xadd(keys.MEASUREMENTS, {"report": json.dumps(report(time_s=n)) + " " * 2**22})
    rapp = lab.rapp("--redis-url", store.url).ready()
    wait_until(lambda: rapp.metric("reports_learnt_total") == 30)
    assert rapp.http.delete("/v1/nodes/du").status_code == 204
    assert store.client.xlen(keys.MEASUREMENTS) == 0


def test_stalled_uploads_hold_no_room_and_any_id_can_be_retired(lab):
    rapp = lab.rapp().ready()
    with contextlib.ExitStack() as stack:
        for framing in [b"Transfer-Encoding: chunked", b"Content-Length: 60000000"] * 20:
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", rapp.port)))
            stalled.sendall(
                b"POST /v1/measurements HTTP/1.1\r\nHost: x\r\n%s\r\n\r\n1\r\n{\r\n" % framing
            )
        for node_id in ("a\nb", "a\n", "a/?#%b"):
            send(rapp, report(node_id))
            assert rapp.http.delete(f"/v1/nodes/{quote(node_id, safe='')}").status_code == 204
    assert rapp.http.get("/v1/nodes").json() == []
