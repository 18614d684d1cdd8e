"""A real rApp, on a real Redis or its own."""

import resource

import numpy as np
import psutil
import pytest

from aerocell.ckm import load_map
from aerocell.oran import keys
from aerocell.oran.csi import CsiTracks
from tests.nodes import Node, report
from tests.processes import ROOT, cli, wait_until

HERE = {"positions_m": [[150, 60, 90]]}
LOG = "lat,lon,alt,cell,rsrp\n" + "".join(f"46.5,{7.5 + n / 1000},35,ru-0,-99\n" for n in range(27))


def send(rapp, body):
    response = rapp.http.post("/v1/measurements", json=body, params={"wait": True})
    assert response.status_code == 202, response.text


def gain_here(rapp, **query):
    return rapp.http.post("/v1/csi", json=HERE | query).json().get("gain_db", [[0]])[0][0]


def test_it_learns_publishes_and_answers_the_xapp(lab):
    store = lab.redis()
    xapp, rapp = (
        lab.xapp("--redis-url", store.url),
        lab.rapp("--redis-url", store.url, "--se-min", 0.5).ready(),
    )
    assert rapp.http.post("/v1/csi", json=HERE).status_code == 404
    store.client.xadd(keys.MEASUREMENTS, {"report": "junk"})
    send(rapp, report())
    send(rapp, report("other", gain_db=-70))
    assert store.client.xlen(keys.MEASUREMENTS) == 3
    assert rapp.metric("reports_skipped_total") == 1
    assert gain_here(rapp, node_id="du") == pytest.approx(-100, abs=1.5)
    np.testing.assert_allclose(
        CsiTracks.decode(store.client.get(keys.csi("other"))).gain_db, -70, atol=2
    )

    with Node(xapp.ready().e2) as node:
        wait_until(lambda: node.control(time_s=0.5).csi_source == "map")
        assert node.control(time_s=0.5).uavs[0].se_min == 0.5
        # With no new report, CSI follows the positions that the xApp passes on.
        assert node.control(time_s=9e5).csi_source == "model"
        wait_until(lambda: node.control(time_s=9e5).csi_source == "map")

    request = {"orus": report()["orus"][:2], "uavs": [{"id": "a", "position_m": [150, 60, 90]}]}
    wait_until(lambda: xapp.http.post("/v1/decisions", json=request).json()["csi_source"] == "map")
    request["orus"][0]["position_m"] = [5000, 0, 25]
    assert xapp.http.post("/v1/decisions", json=request).json()["csi_source"] == "model"

    request = request | {"orus": report()["orus"], "radio": {"carrier_ghz": 28}}
    assert xapp.http.post("/v1/decisions", json=request).json()["csi_source"] == "model"

    send(rapp, report(orus=report()["orus"][1:], uavs=[], radio={"tau_p": 5}))
    send(rapp, report(uavs=[]))
    assert gain_here(rapp, node_id="du") == pytest.approx(
        -100, abs=1.5
    )  # switched off, not forgotten

    store.client.flushall()
    wait_until(
        lambda: store.client.exists(keys.policy("aerocell-rapp")), "the policy to be replayed"
    )
    unknown = report(uavs=[{"id": "a", "position_m": [0, 0, 9], "gain_db": {"ru-9": -80}}])
    assert (
        "uavs[0].gain_db: 'ru-9'"
        in rapp.http.post("/v1/measurements", json=unknown).json()["detail"]
    )


@pytest.mark.slow
def test_nothing_acknowledged_is_lost_to_kill_9_or_a_cut_off_file(lab):
    rapp = lab.rapp("--data-dir", lab.folder / "data").ready()
    assert "--reference-dbm" in rapp.http.post("/v1/logs", content=LOG).json()["detail"]
    assert (
        rapp.http.post("/v1/logs", content=LOG, params={"reference_dbm": 15}).json()["measurements"]
        == 27
    )
    checked = rapp.http.post(
        "/v1/missions/check",
        content=(ROOT / "examples/missions/valley.plan").read_bytes(),
        params={"se_min": 9},
    )
    assert (checked.json()["ok"], checked.json()["csi_source"]) == (False, "map")
    assert rapp.http.post("/v1/measurements", json=report()).status_code == 202

    (valkey,) = psutil.Process(rapp.process.pid).children()
    valkey.kill()
    rapp.kill()
    base = lab.folder / "data/maps/base.map"
    base.write_bytes(base.read_bytes()[:500])
    rapp.start()
    rapp.ready().reaches(map_files="ok")  # written again from its copy
    assert "cut-off archive" in rapp.output
    assert load_map(base).cells == ("ru-0",)
    wait_until(lambda: gain_here(rapp, node_id="du") == pytest.approx(-100, abs=3))
    assert gain_here(rapp, node_id="du", positions_m=[[400, 0, 35]]) == pytest.approx(-114, abs=2)


def test_a_full_disk_refuses_an_upload_and_keeps_the_last_good_map(lab):
    rapp = lab.rapp(
        "--data-dir", lab.folder, "--redis-url", lab.redis().url, "--reference-dbm", 15
    ).ready()
    assert rapp.http.post("/v1/logs", content=LOG).is_success
    good = (lab.folder / "maps/base.map").read_bytes()
    psutil.Process(rapp.process.pid).rlimit(resource.RLIMIT_FSIZE, (len(good), len(good)))
    refused = rapp.http.post("/v1/logs", content=LOG.replace("ru-0", "ru-1"))
    assert (refused.status_code, "cannot be written" in refused.text) == (507, True)
    assert (lab.folder / "maps/base.map").read_bytes() == good
    assert rapp.http.post("/v1/csi", json=HERE).json()["orus"] == ["ru-0"]
    assert rapp.metric("map_file_faults") == 1


@pytest.mark.slow
def test_it_starts_from_a_map_file(lab):
    (lab.folder / "log.csv").write_text(LOG)
    assert cli("map", "fit", "log.csv", "--out", "a.map", cwd=lab.folder).returncode == 0
    assert "--reference-dbm" in cli("rapp", "--map", lab.folder / "a.map", "--port", 0).stderr
    rapp = lab.rapp("--map", lab.folder / "a.map", "--reference-dbm", 15).ready()
    assert gain_here(rapp, positions_m=[[0, 0, 35]]) == pytest.approx(-114, abs=1)
