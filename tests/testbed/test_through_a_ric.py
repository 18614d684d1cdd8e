"""The emulator, the stand-in RIC and the apps as processes."""

import base64
import json
import re
import subprocess
import sys
import time

import httpx
import pytest

from aerocell.bench.versions import dense_scenario
from aerocell.e2.v1 import e2_pb2
from aerocell.oran import e2sm
from aerocell.oran.e2ap import Pdu
from aerocell.oran.parts import Joiner, Splitter
from aerocell.oran.rmr.frames import Message, Type
from aerocell.runtime.lifecycle import free_ports
from tests.nodes import indication, setup
from tests.processes import cli, peer, wait_until
from tests.testbed.peers import RmrPeer, Testbed, vector


@pytest.mark.slow
@pytest.mark.parametrize(("size", "periods"), [(100, 12), (1000, 3)])
def test_in_lockstep_a_ric_gives_the_same_controls_as_grpc(lab, size, periods):
    flights, scenario = {}, lab.folder / "scenario.yaml"
    scenario.write_text(dense_scenario(size, size).model_dump_json())
    for way in ("grpc", "ric"):
        bed, store, record = Testbed(lab), lab.redis(), lab.folder / f"{way}.jsonl"
        rapp = lab.rapp("--redis-url", store.url)
        xapp = bed.xapp("--redis-url", store.url, "--record", record)
        ric = bed.ric()
        rapp.ready(), xapp.ready()
        link = ("--xapp", xapp.e2) if way == "grpc" else ("--ric", f"tcp://127.0.0.1:{bed.e2}")
        flight = "--lockstep", "--duration", periods / 10, "--scenario", scenario
        report = lab.folder / "report.json"
        flown = cli("emulator", *link, "--rapp", rapp.url, *flight, "--report", report)
        assert flown.returncode == 0, flown.stderr
        lines = [json.loads(line) for line in record.read_text().splitlines()]
        controls = [line["control"] for line in lines if "control" in line]
        delivered = json.loads(report.read_text())["delivered"]
        flights[way] = controls, delivered
    last = e2_pb2.Control.FromString(base64.b64decode(controls[-1]))
    assert (len(controls), len(last.uavs), last.csi_source) == (periods, size, "map")
    assert "dropped" not in ric.output
    assert flights["ric"] == flights["grpc"]


def controls_resume(emulator):
    before = emulator.metric("controls_applied")
    wait_until(lambda: emulator.metric("controls_applied") > before, "a control")


def listed(ric, what):
    return ric.http.get(f"/ric/v1/{what}").json()


@pytest.mark.slow
def test_the_loop_starts_in_any_order_and_returns_after_each_restart(lab):
    bed, rapp = Testbed(lab), lab.rapp()
    emulator, xapp = bed.emulator(rapp.url).ready(), bed.xapp().ready()
    xapp.reaches(subscriptions="down", registration="down", routes="none")
    ric = bed.ric()
    wait_until(lambda: listed(ric, "xapps"))
    controls_resume(emulator)
    xapp.reaches(subscriptions="up", registration="up", routes="up", e2="up")

    xapp.kill()
    xapp.start()
    xapp.ready()
    controls_resume(emulator)

    ric.kill()
    ric.start()
    wait_until(lambda: listed(ric, "xapps") is not None)
    controls_resume(emulator)

    # The E2 manager takes a node back only 10 s after it left; one that is early must wait 60 s.
    emulator.kill()
    left_at = time.monotonic()
    xapp.reaches(e2="no nodes")
    emulator.start()
    wait_until(lambda: "asks to wait 60 s" in emulator.output or time.monotonic() > left_at + 10)
    emulator.kill()
    time.sleep(max(left_at + 10 - time.monotonic(), 0))
    emulator.start()
    wait_until(lambda: "DISCONNECTED" not in ric.http.get("/v1/nodeb/states").text)
    controls_resume(emulator)

    assert (len(listed(ric, "subscriptions")), len(listed(ric, "xapps"))) == (1, 1)
    assert xapp.stop() == 0
    assert (listed(ric, "subscriptions"), listed(ric, "xapps")) == ([], [])
    emulator.reaches(e2="down")


@pytest.mark.slow
def test_with_no_routes_and_no_registration_controls_go_back_the_way_indications_came(lab):
    bed, rapp = Testbed(lab, pushes_routes=False), lab.rapp()
    bed.ric()
    xapp, emulator = bed.xapp("--token", "secret"), bed.emulator(rapp.url)
    wait_until(lambda: emulator.metric("controls_applied") > 20)
    xapp.reaches(e2="up", subscriptions="up")
    assert "not subscribed" not in xapp.output
    (fetched,) = xapp.http.get("/ric/v1/descriptor").json()
    assert json.loads(fetched["config"])["messaging"]["ports"][0]["policies"] == [21001]
    assert xapp.http.get("/ric/v1/config").status_code == 401


@pytest.fixture
def termination():
    made = RmrPeer()
    yield made
    made.close()


def test_early_answers_other_xapps_messages_and_refusals(lab, data, termination):
    (port,), refusing = free_ports(0), [True]
    kpm = {"ranFunctionId": 2, "ranFunctionOid": "1.3.6.1.4.1.53148.1.2.2.2"}
    ours = {"ranFunctionOid": e2sm.OID, "ranFunctionDefinition": setup().SerializeToString().hex()}

    def managers(method, path, body):
        if path == "/v1/nodeb/states":
            names = {"srsran": "CONNECTED", "du": "CONNECTED", "gone": "DISCONNECTED"}
            return 200, {}, [{"inventoryName": n, "connectionStatus": s} for n, s in names.items()]
        if method == "GET":
            return 200, {}, {"gnb": {"ranFunctions": [kpm, ours] if "du" in path else [kpm]}}
        if method == "DELETE":
            return 204, {}
        instance = {"XappEventInstanceId": body["SubscriptionDetails"][0]["XappEventInstanceId"]}
        instance |= {"E2EventInstanceId": 0, "ErrorCause": "E2 timeout"}
        instance |= {} if refusing else {"E2EventInstanceId": 7, "ErrorCause": ""}
        url = f"http://127.0.0.1:{body['ClientEndpoint']['HTTPPort']}/ric/v1/subscriptions/response"
        early = {"SubscriptionId": "id", "SubscriptionInstances": [instance]}
        assert httpx.post(url, json=early, trust_env=False).status_code == 200
        return 201, {}, {"SubscriptionId": "id", "SubscriptionInstances": None}

    def indicate(sequence, instance):
        (pdu,) = e2sm.indication_pdus(
            e2sm.Request(123, instance, 0), 1, indication(sequence), Splitter()
        )
        termination.send(port, Message(Type.RIC_INDICATION, pdu.encode(), instance, "du"))

    with peer(managers) as server:
        xapp = lab.xapp("--rmr-port", port, "--e2mgr-url", server.url, "--submgr-url", server.url)
        xapp.reaches(subscriptions="1 failing")
        assert "E2 timeout" in xapp.output
        refusing.clear()
        sequences = iter(range(1, 10_000))
        wait_until(
            lambda: indicate(next(sequences), 7) or xapp.metric("loop_latency_seconds_count") > 9
        )
        indicate(20_000, 8)
        kpm_report = vector(data, "rmr-ric-indication")[334:]
        for payload in (kpm_report, b"junk"):
            termination.send(port, Message(Type.RIC_INDICATION, payload, 7, "du"))
        indicate(10_000, 7)
        answered = 0
        while answered < 10_000:
            control = termination.receive(Type.RIC_CONTROL_REQ)
            answered = e2sm.read_command(Pdu.decode(control.payload), Joiner()).sequence
        assert (answered, control.meid, control.subscription) == (10_000, "du", -1)
        assert e2sm.Request.of(Pdu.decode(control.payload)) == e2sm.Request(123, 7, 0)
        assert {body["Meid"] for method, _, body in server.requests if method == "POST"} == {"du"}


@pytest.mark.slow
def test_an_agent_that_sends_long_pdus_is_dropped_and_both_ends_say_so(lab):
    bed, rapp = Testbed(lab), lab.rapp()
    ric, xapp = bed.ric(), bed.xapp().ready()
    whole = (
        "import aerocell.oran.parts as p, aerocell.cli.main as m; p.PART_BYTES = 10**5; m.main()"
    )
    flags = (
        "--ric",
        f"tcp://127.0.0.1:{bed.e2}",
        "--rapp",
        rapp.ready().url,
        "--uavs",
        100,
        "--duration",
        3,
    )
    flown = subprocess.run(
        [sys.executable, "-c", whole, "emulator", *map(str, flags)],
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (flown.returncode, "dropped a PDU" in ric.output) == (1, True)
    assert re.search(
        r"only [0-2] of 30 controls were applied, and the others never came", flown.stderr
    )
    assert "drops a PDU of over 8,192 bytes" in xapp.output


@pytest.mark.slow
def test_one_replica_controls_a_node_and_another_takes_over(lab):
    bed, store, rapp = Testbed(lab, pushes_routes=False), lab.redis(), lab.rapp()
    bed.ric()
    records = [lab.folder / f"{n}.jsonl" for n in range(2)]
    first = bed.xapp("--redis-url", store.url, "--record", records[0])
    emulator = bed.emulator(rapp.url)
    first.reaches(e2="up")
    (bed.rmr,) = free_ports(0)
    second = bed.xapp("--redis-url", store.url, "--record", records[1])
    second.reaches(e2="standby", subscriptions="up")

    def flies_on(periods):
        before = emulator.metric("controls_applied")
        wait_until(lambda: emulator.metric("controls_applied") > before + periods)

    first.freeze()
    second.reaches(e2="up")
    flies_on(5)
    first.thaw()
    first.reaches(e2="standby")

    store.kill()
    flies_on(40)  # by now the other has given up on Redis, and listens
    assert (first.metric("e2_nodes"), second.metric("e2_nodes")) == (0, 1)
    second.kill()
    first.reaches(e2="up")
    flies_on(5)
    assert "refused a control" not in emulator.output
