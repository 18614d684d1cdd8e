"""One real xApp on a real Redis."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import jsonschema
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from aerocell.e2.v1 import common_pb2, decision_pb2, decision_pb2_grpc, e2_pb2
from aerocell.oran import keys
from aerocell.oran.e2 import vector
from aerocell.rrm import decide
from tests.nodes import Node, indication, setup
from tests.processes import POLICIES, ROOT, cli, peer, wait_until

REQUEST = json.loads((ROOT / "examples/request.json").read_text())


@pytest.fixture(scope="module")
def store(shared_lab):
    return shared_lab.redis()


@pytest.fixture(scope="module")
def running(shared_lab, store):
    flags = "--redis-url", store.url, "--callback-host", "127.0.0.1"
    return shared_lab.xapp(*flags).ready()


@pytest.fixture
def xapp(running, store):
    yield running
    store.client.flushall()
    running.reaches(e2="no nodes", redis_values="valid")
    wait_until(lambda: running.http.get(POLICIES).json() == [])


def in_a1_terms(status):
    return tuple(value for name, value in status.items() if name != "detail")


def status(xapp, policy_id):
    return in_a1_terms(xapp.http.get(f"{POLICIES}/{policy_id}/status").json())


def test_rest_grpc_and_the_library_give_the_same_decision(xapp):
    expected = decide(REQUEST).model_dump()["uavs"]
    assert xapp.http.post("/v1/decisions", json=REQUEST).json()["uavs"] == expected
    message = decision_pb2.DecideRequest(
        orus=[
            common_pb2.Oru(**oru | {"position_m": vector(oru["position_m"])})
            for oru in REQUEST["orus"]
        ],
        uavs=[
            decision_pb2.Uav(**uav | {"position_m": vector(uav["position_m"])})
            for uav in REQUEST["uavs"]
        ],
    )
    with grpc.insecure_channel(xapp.e2) as channel:
        call = decision_pb2_grpc.DecisionServiceStub(channel).Decide
        assert [uav.se for uav in call(message).uavs] == [uav["se"] for uav in expected]
        assert call(message).combining == common_pb2.COMBINING_LSFD
        message.combining = common_pb2.COMBINING_CENTRAL
        assert call(message).combining == common_pb2.COMBINING_CENTRAL
        message.csi.gain_db.extend([-80] * 8)
        with pytest.raises(grpc.RpcError, match=r"(?s)INVALID_ARGUMENT.*csi.gain_db\[2\]"):
            call(message)


def test_the_openapi_example_works_as_it_is(xapp):
    (example,) = xapp.http.get("/openapi.json").json()["components"]["schemas"]["DecisionRequest"][
        "examples"
    ]
    assert xapp.http.post("/v1/decisions", json=example).json()["qos_met"]
    page = xapp.http.get("/docs").text
    assert "POST /v1/decisions" in page
    assert "se_lifeline" in page
    assert "//" not in page.replace(str(xapp.http.base_url).rstrip("/"), "")


@pytest.mark.parametrize(
    ("body", "code", "named"),
    [
        (json.dumps(REQUEST | {"radio": {"carrier_ghz": 2.6e9}}), 422, "radio.carrier_ghz"),
        (json.dumps(REQUEST).replace("120", "NaN"), 422, "uavs[0].position_m[0]"),
        (json.dumps(REQUEST).replace("survey-2", "survey-1"), 422, "'survey-1' appears 2"),
        ("[" * 5000, 422, "recursion"),
        (b"\xff\xfe", 422, "JSON"),
        ("[" + "[]," * 600_000 + "[]]", 413, "arrays and objects"),
        (" " * (64 * 2**20 + 1), 413, "64 MiB"),
    ],
    ids=range(7),
)
def test_a_mistake_gets_problem_details(xapp, body, code, named):
    response = xapp.http.post("/v1/decisions", content=body)
    assert (response.status_code, response.headers["content-type"]) == (
        code,
        "application/problem+json",
    )
    assert named in response.json()["detail"]


def test_a_flood_is_turned_away_while_e2_keeps_its_controls(xapp):
    grid = [{"id": str(n), "position_m": [100 * (n % 14), 100 * (n // 14), 50]} for n in range(196)]
    with Node(xapp.e2) as node, ThreadPoolExecutor(40) as pool:
        calls = [
            pool.submit(xapp.http.post, "/v1/decisions", json={"orus": grid, "uavs": grid})
            for _ in range(80)
        ]
        while not all(call.done() for call in calls):
            assert len(node.control().uavs) == 3
    answers = {
        (call.result().status_code, call.result().headers.get("retry-after")) for call in calls
    }
    assert answers == {(200, None), (429, "1")}


def test_controls_follow_a_policy_changed_in_redis(xapp, store):
    with Node(xapp.e2) as node, Node(xapp.e2, setup("other")) as other:
        assert node.control().scheme == "joint"
        policy = {"scope": {"node_id": "du"}, "scheme": "ba+fp", "p_max_dbm": 11}
        store.client.set("{A1m_ns},a1.policy_instance.21001.from-mediator", json.dumps(policy))
        wait_until(lambda: node.control().scheme == "ba+fp")
        assert {uav.config.power_dbm for uav in node.control().uavs} == {11}
        assert other.control().scheme == "joint"
        handler = "{A1m_ns},a1.policy_handler.21001.from-mediator"
        wait_until(lambda: node.control() and store.client.get(handler) == b"OK")


def test_corrupt_values_in_redis_are_reported_and_ignored(xapp, store):
    with Node(xapp.e2) as node:
        store.client.mset(
            {
                keys.policy("bad"): '{"se_min": "high"}',
                keys.policy("worse"): b"\xff",
                keys.csi("du"): "ACSI?",
            }
        )
        store.client.lpush(keys.policy("a-list"), "x")
        store.client.hset(keys.ENFORCEMENT, "ghost", "?")
        xapp.reaches(redis_values="3 invalid")
        assert [uav.se_min for uav in node.control().uavs] == [1, 1, 1]
    assert status(xapp, "bad") == ("NOT_ENFORCED", "OTHER_REASON")
    wait_until(lambda: store.client.get(keys.policy_handler("bad")) == b"ERROR")
    assert any("se_min" in json.loads(line).get("cause", "") for line in xapp.output.splitlines())


def test_a1_policies_are_created_updated_and_deleted(xapp):
    url, policy = f"{POLICIES}/p", {"scope": {"uav_id": "uav-1"}, "se_min": 2.5}
    assert xapp.http.get("/A1-P/v2/policytypes").json() == ["21001"]
    jsonschema.validate(policy, xapp.http.get("/A1-P/v2/policytypes/21001").json()["policySchema"])
    created = xapp.http.put(url, json=policy)
    assert (created.status_code, created.headers["location"]) == (201, url)
    assert (xapp.http.put(url, json=policy).status_code, xapp.http.get(url).json()) == (200, policy)
    with Node(xapp.e2) as node:
        assert [uav.se_min for uav in node.control().uavs] == [1, 2.5, 1]
    assert xapp.http.put(url, json={"floor": 1}).status_code == 400
    assert xapp.http.put(url.replace("21001", "7"), json=policy).status_code == 404
    assert [xapp.http.delete(url).status_code for _ in range(2)] == [204, 404]


def test_the_status_is_true_and_is_notified(xapp):
    with peer() as listener, Node(xapp.e2) as node:

        def comes_to(*expected, **options):
            wait_until(
                lambda: node.control(**options) and status(xapp, "p") == expected, str(expected)
            )
            wait_until(
                lambda: listener.requests and in_a1_terms(listener.requests[-1][2]) == expected
            )

        destination = {"notificationDestination": f"{listener.url}/status"}
        xapp.http.put(f"{POLICIES}/p", json={"se_min": 1.2}, params=destination)
        comes_to("NOT_ENFORCED", "OTHER_REASON", acknowledge=False)
        assert xapp.health()["parts"]["e2"] == "uncontrolled"
        comes_to("ENFORCED")
        xapp.http.put(f"{POLICIES}/p", json={"se_min": 15}, params=destination)
        comes_to("NOT_ENFORCED", "OTHER_REASON")
        xapp.http.put(f"{POLICIES}/q", json={"scope": {"node_id": "du"}, "se_min": 1})
        comes_to("NOT_ENFORCED", "STATEMENT_NOT_APPLICABLE")


def test_callbacks_go_only_to_allowed_hosts_and_follow_no_redirect(xapp):
    with peer() as hidden, peer(lambda *_: (307, {"location": hidden.url})) as redirecting:
        for refused in (
            f"http://localhost:{hidden.server_port}",
            f"http://127.0.0.1@localhost:{hidden.server_port}",
            "file:///x",
        ):
            response = xapp.http.put(
                f"{POLICIES}/p", json={}, params={"notificationDestination": refused}
            )
            assert response.status_code == 400
        xapp.http.put(f"{POLICIES}/p", json={}, params={"notificationDestination": redirecting.url})
        wait_until(lambda: "got 307" in xapp.output)
        assert hidden.requests == []


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://localhost:1"},
        {"origin": "null"},
        {"origin": "http://a.test", "host": "a.test"},
    ],
)
def test_a_page_from_another_origin_can_neither_read_nor_write(xapp, headers):
    assert xapp.http.put(f"{POLICIES}/p", json={}, headers=headers).status_code == 403
    assert xapp.http.get("/dashboard/live", headers=headers).status_code == 403
    rebound = {"host": "a.test", "referer": "http://a.test/"}
    assert xapp.http.get("/dashboard/live", headers=rebound).status_code == 403
    assert xapp.http.put(f"{POLICIES}/p", json={}, headers={"origin": xapp.url}).status_code == 201


@pytest.mark.parametrize(
    ("first", "code", "words"),
    [
        (setup(versions=[7]), "FAILED_PRECONDITION", "the node speaks [7], this xApp [1]"),
        (setup(orus=[]), "INVALID_ARGUMENT", "orus"),
        (setup(radio=common_pb2.Radio(antennas=64)), "INVALID_ARGUMENT", "radio.antennas"),
    ],
)
def test_a_bad_setup_is_refused_in_words(xapp, first, code, words):
    node = Node(xapp.e2, first)
    assert words in next(node.stream).setup_failure.cause
    with pytest.raises(grpc.RpcError, match=code):
        next(node.stream)


def test_a_second_node_with_the_same_id_waits_until_the_first_falls_silent(xapp):
    with Node(xapp.e2, setup(period_ms=1000)) as first:
        first.control()
        refused = Node(xapp.e2)
        assert next(refused.stream).setup_failure.retry
        assert len(first.control().uavs) == 3
        xapp.reaches(e2="silent")
        with Node(xapp.e2) as second:
            assert len(second.control().uavs) == 3
            with pytest.raises(grpc.RpcError, match="ABORTED"):
                first.control()


def test_the_newest_indication_wins_and_old_ones_are_ignored(xapp):
    with Node(xapp.e2) as node:
        for sequence in [*range(1, 201), 200, 150]:
            node.send(indication=indication(sequence, uavs=30))
        answered = []
        while not answered or answered[-1] < 200:
            answered.append(next(node.stream).control.sequence)
        assert answered == sorted(set(answered))
        assert len(answered) < 200
        wait_until(lambda: xapp.metric("ignored_indications_total") == 2)
        node.send(indication=indication(300, uavs=31))
        assert "slots" in next(node.stream).error_indication.cause
        node.send(indication=indication(301, time_s=-1e18))
        assert next(node.stream).control.csi_source == "model"


def test_a_node_that_never_reads_is_dropped_and_holds_up_no_other(xapp):
    with (
        Node(xapp.e2, setup("deaf"), options=[("grpc.http2.bdp_probe", 0)]) as deaf,
        Node(xapp.e2) as node,
    ):

        def deaf_is_gone():
            message = indication(node.sequence, uavs=30)
            for uav in message.uavs:
                uav.id = uav.id.ljust(250, "x")
            deaf.send(indication=message)
            assert len(node.control().uavs) == 3
            return xapp.metric("e2_nodes") == 1

        wait_until(deaf_is_gone, timeout_s=90)


def test_a_refused_control_shows_in_the_metrics(xapp):
    with Node(xapp.e2) as node:
        node.send(
            control_failure=e2_pb2.ControlFailure(sequence=node.control(False).sequence, cause="no")
        )
        wait_until(lambda: xapp.metric("refused_controls_total", node="du") == 1)
        assert xapp.metric("loop_latency_seconds_count") == 1


def test_grpc_health_and_reflection_are_on(xapp):
    with grpc.insecure_channel(xapp.e2) as channel:
        assert (
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == 1
        )
        assert (
            "aerocell.e2.v1.E2Service" in ProtoReflectionDescriptorDatabase(channel).get_services()
        )


def test_the_examples_run(xapp):
    for script, address, expected in (
        ("e2_agent", xapp.e2, "9: uav-1 at"),
        ("rest_client", xapp.url, "floor is met"),
    ):
        command = [sys.executable, ROOT / f"examples/{script}.py", address]
        assert (
            expected
            in subprocess.run(
                command, capture_output=True, text=True, check=True, timeout=60
            ).stdout
        )


def test_a_recording_keeps_the_offer_of_sub_bands(lab):
    recording = lab.folder / "inputs.jsonl"
    xapp = lab.xapp("--record", recording).ready()
    with Node(xapp.e2, setup(lockstep=True, combinings=[3], max_subbands=4)) as node:
        sent = [node.control(uavs=24) for _ in range(3)]
    xapp.kill()
    replayed = [json.loads(line) for line in cli("replay", recording).stdout.splitlines()]
    assert sent[0].subbands > 1
    assert [c["subbands"] for c in replayed] == [c.subbands for c in sent]
    assert [u["se"] for u in replayed[-1]["uavs"]] == [u.se for u in sent[-1].uavs]


def test_a_recording_replays_to_the_same_controls_or_with_another_scheme(lab):
    recording = lab.folder / "inputs.jsonl"
    xapp = lab.xapp("--record", recording).ready()
    with Node(xapp.e2, setup(lockstep=True, combinings=[1, 2, 3])) as node:
        sent = [node.control()]
        xapp.http.put(f"{POLICIES}/p", json={"scheme": "pa+pp", "p_max_dbm": 9})
        sent += [node.control(), node.control()]
    xapp.kill()
    with recording.open("a") as file:
        file.write('{"node": "du", "indic')
    same, other = (cli("replay", recording, *flags) for flags in ([], ["--scheme", "ba+fp"]))
    replayed = [json.loads(line) for line in same.stdout.splitlines()]
    assert [[u["se"] for u in c["uavs"]] for c in replayed] == [
        [u.se for u in c.uavs] for c in sent
    ]
    assert replayed[0]["combining"] == "COMBINING_CENTRAL"
    assert "cut short" in same.stderr
    assert {json.loads(line)["scheme"] for line in other.stdout.splitlines()} == {"ba+fp"}


def test_lifelines_that_cannot_be_met_show_in_the_health_and_the_metrics(xapp):
    with Node(xapp.e2) as node:
        assert node.control().lifelines_met
        assert xapp.http.put(f"{POLICIES}/p", json={"se_min": 20, "se_lifeline": 19}).is_success
        wait_until(lambda: not node.control().lifelines_met)
        health = xapp.http.get("/ric/v1/health/ready").json()
        metrics = xapp.http.get("/ric/v1/metrics").text
    assert (health["status"], health["parts"]["lifelines"]) == ("degraded", "not met")
    assert 'aerocell_lifelines_met{node="du"} 0.0' in metrics
