"""What a real xApp says of itself is what the node reports and measures."""

import asyncio
import json
import math
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import httpx
import numpy as np
import psutil
import pytest

from aerocell.e2.v1 import e2_pb2
from aerocell.oran import keys
from aerocell.oran.e2 import Config
from aerocell.runtime.lifecycle import free_ports
from aerocell.xapp.e2.compliance import departure
from tests.nodes import Node
from tests.processes import POLICIES, ROOT, wait_until
from tests.xapp.test_xapp import REQUEST, running, status, store, xapp  # noqa: F401

# ruff: noqa: F811


def acknowledgement(control, **changes):
    ack = e2_pb2.ControlAck(sequence=control.sequence)
    for uav in control.uavs:
        own = {
            "orus": uav.config.orus,
            "power_dbm": uav.config.power_dbm,
            "pilot": uav.config.pilot,
        }
        ack.uavs.add(id=uav.id, config=e2_pb2.UavConfig(**own | changes))
    return ack


@pytest.mark.parametrize(
    ("changes", "last_dbm", "cause"),
    [
        ({}, 10, None),
        ({"power_dbm": 11}, 11, None),
        ({"power_dbm": 20}, 23, None),
        ({"orus": [0, 1]}, 10, None),
        ({"power_dbm": 23}, 23, "sends 23 dBm, not 10"),
        ({"power_dbm": -35}, -40, None),
        ({"power_dbm": -35}, -35, "sends -35 dBm, not 10"),
        ({"power_dbm": math.nan}, 10, "sends nan"),
        ({"orus": [0, 5]}, 10, "other O-RUs"),
        ({"pilot": 4}, 10, "another pilot"),
    ],
)
def test_rounding_steps_and_a_lent_link_are_obedience_and_the_rest_is_not(changes, last_dbm, cause):
    asked = Config([0, 1, 2], 10, 0)
    before = asked._replace(power_dbm=last_dbm)
    found = departure({"a": asked}, {"a": asked._replace(**changes)}, {"a": before})
    assert found is None if cause is None else cause in found


def test_a_control_that_is_acknowledged_but_not_applied_is_not_enforced(xapp, store):
    xapp.http.put(f"{POLICIES}/cap", json={"scope": {"uav_id": "uav-1"}, "p_max_dbm": 10})
    with Node(xapp.e2) as node:

        def answers(expected, **changes):
            node.send(control_ack=acknowledgement(node.control(False), **changes))
            return status(xapp, "cap") == expected

        wait_until(lambda: answers(("ENFORCED",)))
        wait_until(lambda: answers(("NOT_ENFORCED", "OTHER_REASON"), power_dbm=23))
        assert xapp.metric("refused_controls_total", node="du") >= 1
        wait_until(lambda: store.client.get(keys.policy_handler("cap")) == b"ERROR")


def test_a_node_that_refuses_everything_is_uncontrolled_and_logged_once(xapp):
    with Node(xapp.e2) as node:

        def refuses():
            sequence = node.control(False).sequence
            node.send(control_failure=e2_pb2.ControlFailure(sequence=sequence, cause="never ever"))
            return xapp.health()["parts"]["e2"] == "uncontrolled"

        wait_until(refuses)
    assert xapp.output.count("never ever") == 1


def test_a_floor_is_not_enforced_and_has_no_se_until_it_is_measured(xapp):
    xapp.http.put(f"{POLICIES}/p", json={"se_min": 2})
    with Node(xapp.e2) as node:
        unmeasured = ("NOT_ENFORCED", "OTHER_REASON")
        wait_until(lambda: node.control(measure=False) and status(xapp, "p") == unmeasured)
        assert math.isnan(xapp.metric("min_se"))
        assert xapp.metric("uavs_unmeasured") == 3
        wait_until(lambda: node.control() and status(xapp, "p") == ("ENFORCED",))
        assert xapp.metric("min_se") > 2


def test_idle_policies_are_neither_read_nor_written_again(xapp, store):
    idle = {
        keys.policy(f"p{n}"): json.dumps({"scope": {"uav_id": f"gone-{n}"}}) for n in range(500)
    }
    store.client.mset(idle)
    wait_until(lambda: store.client.get(keys.policy_handler("p499")) == b"ERROR")
    with Node(xapp.e2) as node:

        def calls(command):
            return store.client.info("commandstats").get(f"cmdstat_{command}", {}).get("calls", 0)

        store.client.config_resetstat()
        wait_until(lambda: node.control() and calls("time") >= 4)  # destinations are looked up once
        store.client.config_resetstat()
        wait_until(lambda: node.control() and calls("time") >= 8)  # rounds of enforcement
        assert (calls("scan"), calls("mget")) == (0, 0)
        assert calls("set") < 20  # the node's positions
        store.client.set(keys.policy("p7"), '{"scheme": "ba+fp"}')
        wait_until(lambda: node.control().scheme == "ba+fp")
        store.client.client_kill_filter(_type="pubsub")
        store.client.delete(keys.policy("p7"))
        wait_until(lambda: node.control().scheme == "joint")


def test_policies_are_still_read_from_a_server_that_does_not_allow_tracking(lab):
    server = lab.redis()
    server.client.execute_command("ACL", "SETUSER", "default", "-client")
    strict = lab.xapp("--redis-url", server.url).ready()
    with Node(strict.e2) as node:
        server.client.set(keys.policy("p"), '{"scheme": "ba+fp"}')
        wait_until(lambda: node.control().scheme == "ba+fp")


def test_many_policies_at_once_wait_for_a_connection(xapp):
    async def put_all():
        limits = httpx.Limits(max_connections=None)
        async with httpx.AsyncClient(
            base_url=xapp.url, limits=limits, timeout=60, trust_env=False
        ) as http:
            return await asyncio.gather(
                *(http.put(f"{POLICIES}/p{n}", json={}) for n in range(130))
            )

    assert {response.status_code for response in asyncio.run(put_all())} == {201}


def test_a_solve_stops_when_its_client_leaves(xapp):
    rng = np.random.default_rng(0)
    orus, uavs = (
        [{"id": str(n), "position_m": [*rng.uniform(0, 2000, 2), up]} for n in range(count)]
        for count, up in ((480, 25), (4000, 100))
    )
    uavs = [uav | {"se_lifeline": 0.001} for uav in uavs]  # which leaves room for a long search
    body = json.dumps({"orus": orus, "uavs": uavs, "time_budget_ms": 3_600_000}).encode()
    decided, address = xapp.metric("decisions_total"), urlsplit(xapp.url)
    with socket.create_connection((address.hostname, address.port)) as client:
        head = f"POST /v1/decisions HTTP/1.1\r\nhost: x\r\ncontent-length: {len(body)}\r\n\r\n"
        client.sendall(head.encode() + body)
        process = psutil.Process(xapp.process.pid)
        busy_from = process.cpu_times().user
        wait_until(lambda: process.cpu_times().user > busy_from + 0.5)
    assert xapp.http.post("/v1/decisions", json=REQUEST, timeout=60).status_code == 200
    assert xapp.metric("decisions_total") == decided + 1


def test_the_example_agent_waits_for_an_xapp_that_starts_later(lab):
    (port,) = free_ports(0)
    command = [sys.executable, ROOT / "examples/e2_agent.py", f"127.0.0.1:{port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as agent:
        try:
            lab.xapp(e2_port=port)
            assert "9: uav-1 at" in agent.communicate(timeout=90)[0]
        finally:
            agent.kill()
