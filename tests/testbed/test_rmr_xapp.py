"""A real xApp, and a mediator's and a routing manager's messages on real sockets."""

import contextlib
import json
import socket

import pytest

from aerocell.oran import keys
from aerocell.oran.rmr.frames import Message, Type
from aerocell.runtime.lifecycle import free_ports
from tests.nodes import Node
from tests.processes import POLICIES, cli, wait_until
from tests.testbed.peers import RmrPeer


@pytest.fixture
def peer():
    with contextlib.closing(RmrPeer()) as made:
        yield made


def request(operation, name, policy=None, kind="21001"):
    body = {
        "operation": operation,
        "policy_type_id": kind,
        "policy_instance_id": name,
        "payload": "" if policy is None else json.dumps(policy),
    }
    return Message(Type.A1_POLICY_REQ, json.dumps(body).encode(), int(kind))


def status(peer):
    """With the casts of the mediator, which would crash on any other type."""
    answer = json.loads(peer.receive(Type.A1_POLICY_RESP).payload)
    assert (type(answer["policy_type_id"]), answer["handler_id"]) == (int, "aerocell")
    return answer["policy_instance_id"], answer["status"]


def test_policies_and_health_with_no_route_table(lab, peer):
    port, nobody = free_ports(0, 0)
    xapp = lab.xapp("--rmr-port", port).ready()
    call = Message(Type.RIC_HEALTH_CHECK_REQ, xid=bytes(range(32)), call_id=3, is_call=True)
    peer.send(port, call)
    answer = peer.receive(Type.RIC_HEALTH_CHECK_RESP)
    assert (answer.payload, answer.xid, answer.call_id) == (b"OK\n", call.xid, 3)
    assert (answer.is_call, answer.source, peer.way) == (False, f"127.0.0.1:{port}", "dialled")
    peer.send(port, Message(Type.RIC_HEALTH_CHECK_REQ, source=f"127.0.0.1:{nobody}"))
    assert (peer.receive(Type.RIC_HEALTH_CHECK_RESP).payload, peer.way) == (b"OK\n", "back")

    # OK would show as ENFORCED, so it waits until a node delivers the floor.
    peer.send(port, request("CREATE", "floor", {"se_min": 1.5}))
    assert status(peer) == ("floor", "ERROR")
    with Node(xapp.e2) as node:
        url = f"{POLICIES}/floor/status"
        wait_until(
            lambda: node.control() and xapp.http.get(url).json()["enforceStatus"] == "ENFORCED"
        )
        assert (status(peer), node.control().uavs[0].se_min) == (("floor", "OK"), 1.5)
    assert status(peer) == ("floor", "ERROR")

    for wrong in (request("UPDATE", "floor", {"se_min": -1}), request("DELETE", "floor", kind="7")):
        peer.send(port, Message(Type.A1_POLICY_REQ, b"{"))
        peer.send(port, wrong)
        assert status(peer) == ("floor", "ERROR")
        assert xapp.http.get(f"{POLICIES}/floor").json() == {"se_min": 1.5}
    assert "payload: se_min" in xapp.output
    peer.send(port, request("DELETE", "floor"))
    assert (status(peer), xapp.http.get(POLICIES).json()) == (("floor", "DELETED"), [])


def test_a_bad_frame_ends_its_own_connection_and_nothing_else(lab, peer):
    (port,) = free_ports(0)
    xapp = lab.xapp("--rmr-port", port).ready()
    health = Message(Type.RIC_HEALTH_CHECK_REQ)
    for junk in (b"GET / HTTP/1.1\r\n\r\n", bytes(400), health.encode().replace(b"\3", b"\7")):
        with socket.create_connection(("127.0.0.1", port), 30) as bad:
            peer.send(port, health)
            peer.receive(Type.RIC_HEALTH_CHECK_RESP)
            bad.sendall(junk)
            with contextlib.suppress(ConnectionResetError):
                assert bad.recv(1) == b""
    for kind in (*Type, 0, -5):
        peer.send(port, Message(kind, b"\xff junk", meid="nobody"))
    assert peer.receive(Type.RIC_HEALTH_CHECK_RESP).payload == b"OK\n"
    assert xapp.output.count("ending an RMR connection") == 3


def test_it_asks_for_routes_and_then_for_policies_and_again_when_redis_returns(lab, peer):
    store, (port, route_port) = lab.redis(), free_ports(0, 0)
    flags = "--rmr-port", port, "--rmr-route-port", route_port, "--rmr-route-manager", peer.name
    xapp = lab.xapp(*flags, "--redis-url", store.url).ready()
    assert xapp.health()["parts"]["routes"] == "none"
    assert peer.receive(Type.TABLE_REQUEST).payload.startswith(f"127.0.0.1:{port} ts=".encode())
    table = f"newrt|start|t1\nmse|20012|-1|{peer.name}\nnewrt|end|1\n".encode()
    peer.send(route_port, Message(Type.TABLE_DATA, table, call_id=5, is_call=True))
    assert peer.receive(Type.TABLE_STATE).payload.startswith(b"OK t1")
    assert json.loads(peer.receive(Type.A1_POLICY_QUERY).payload) == {"policy_type_id": 21001}

    store.kill()
    xapp.reaches(redis="down", routes="up")
    peer.send(port, Message(Type.RIC_HEALTH_CHECK_REQ))
    assert peer.receive(Type.RIC_HEALTH_CHECK_RESP).payload == b"ERROR Redis is down\n"
    store.start()
    peer.receive(Type.A1_POLICY_QUERY)
    wait_until(lambda: store.client.exists(keys.POLICY_TYPE))
    store.client.flushall()
    peer.receive(Type.A1_POLICY_QUERY)


def test_a_seed_file_routes_and_the_last_word_is_that_nothing_is_enforced(lab, peer):
    (port,), seed = free_ports(0), lab.folder / "routes.rt"
    seed.write_text(f"newrt|start\nrte|20012|{peer.name}  # the mediator\nnewrt|end\n")
    xapp = lab.xapp("--rmr-port", port, "--rmr-routes", seed).ready()
    peer.receive(Type.A1_POLICY_QUERY)
    peer.send(port, request("CREATE", "p", {"priority": 1}))
    assert status(peer) == ("p", "ERROR")
    with Node(xapp.e2) as node:
        node.control()
        assert status(peer) == ("p", "OK")
        assert (xapp.stop(), status(peer)) == (0, ("p", "ERROR"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rmr-port 4560 --host 0.0.0.0 --token t", "--rmr-port has no authentication"),
        ("--e2mgr-url http://127.0.0.1:1", "--e2mgr-url needs --rmr-port"),
        ("--rmr-port 4560 --e2mgr-url http://127.0.0.1:1", "go together"),
        ("--rmr-port 4560 --rmr-routes README.md", "README.md: line 3: "),
        ("--mavlink-port 14550", "needs --mavlink-uav"),
        ("--mavlink-port 14550 --mavlink-uav 1=a,1=b", "given twice"),
        ("--mavlink-port 14550 --mavlink-uav 1=a --origin 95,0", "write LAT,LON"),
    ],
)
def test_flags_that_cannot_work_are_refused_in_one_line(flags, cause):
    result = cli("xapp", "--port", 0, "--e2-port", 0, *flags.split())
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert cause in result.stderr


def test_idle_connections_do_not_keep_a_peer_out(lab, peer):
    (port,) = free_ports(0)
    lab.xapp("--rmr-port", port).ready()
    with contextlib.ExitStack() as held:
        idle = [
            held.enter_context(socket.create_connection(("127.0.0.1", port), 30))
            for _ in range(300)
        ]
        peer.send(port, Message(Type.RIC_HEALTH_CHECK_REQ))
        assert peer.receive(Type.RIC_HEALTH_CHECK_RESP).payload == b"OK\n"
        assert idle[0].recv(1) == b""
