"""What real services say, and leave out, while the radio network fails."""

import json

import pytest

from aerocell.oran import keys
from tests.nodes import Node, setup
from tests.processes import POLICIES, ROOT, wait_until

pytestmark = pytest.mark.slow

VALLEY = "--scenario", ROOT / "examples/scenarios/valley.yaml"


@pytest.fixture(scope="module")
def store(shared_lab):
    return shared_lab.redis()


def test_a_failed_oru_is_named_and_left_out_of_checks_and_decisions(lab, store):
    xapp, rapp = lab.xapp("--redis-url", store.url), lab.rapp("--redis-url", store.url)
    failures = "oru_down:{0}", "sinr_stuck:uav-2@1", "position_frozen:uav-3"
    site = (ROOT / "examples/missions/valley-sites.csv").read_text().splitlines()[1].split(",")[0]
    flags = [part for each in failures for part in ("--fail", each.format(site))]
    lab.emulator(xapp.ready().e2, rapp.ready().url, *VALLEY, *flags, uavs=3)
    xapp.reaches(orus=f"1 down: {site}", measurements="1 stuck: uav-2", positions="1 frozen: uav-3")
    rapp.reaches(orus=f"1 failed: {site}")
    assert (xapp.health()["status"], rapp.health()["status"]) == ("degraded", "degraded")
    assert xapp.metric("orus_failed") == 1

    plan = (ROOT / "examples/missions/valley.plan").read_bytes()
    check = rapp.http.post("/v1/missions/check", content=plan).json()
    drawn = [f["properties"] for f in check["geojson"]["features"]]
    assert check["failed_orus"] == [site]
    assert len([each for each in drawn if each["kind"] == "oru" and each["id"] != site]) == 2
    network = xapp.http.get("/dashboard/network", params={"node": "du-1"}).json()
    orus = [
        {"id": i, "position_m": p}
        for i, p in zip(network["id"], network["position_m"], strict=True)
    ]
    request = {"orus": orus, "uavs": [{"id": "u", "position_m": [*orus[0]["position_m"][:2], 60]}]}

    def on_the_map():
        answer = xapp.http.post("/v1/decisions", json=request).json()
        return answer["csi_source"] == "map" and answer

    answer = wait_until(on_the_map)
    assert answer["failed_orus"] == [site]
    assert site not in answer["uavs"][0]["orus"]


def test_a_lost_uav_and_one_that_two_replicas_control_are_named_to_those_who_may_read(lab, store):
    token = {"authorization": "Bearer secret"}
    first = lab.xapp("--redis-url", store.url, "--token", "secret", headers=token)
    second = lab.xapp("--redis-url", store.url).ready()
    with Node(first.ready().e2, setup("a"), list(token.items())) as one:

        def reaches(state, *periods):
            wait_until(
                lambda: (
                    all(period() for period in periods) and first.health()["parts"]["uavs"] == state
                )
            )

        one.control()
        reaches("1 lost: uav-2", lambda: one.control(uavs=2, time_s=1))
        assert first.metric("uavs_lost") == 1
        shown = first.http.get("/ric/v1/health/ready", headers={"authorization": ""}).json()
        assert (shown["status"], shown["parts"]["uavs"]) == ("degraded", "1 lost")
        with Node(second.e2, setup("b")) as other:
            periods = lambda: one.control(uavs=2, time_s=1), other.control
            reaches("2 claimed by two nodes: uav-0, uav-1", *periods)


def test_events_are_logged_filtered_counted_and_outlive_their_xapp(lab):
    store = lab.redis()
    first = lab.xapp("--redis-url", store.url).ready()
    first.http.put(f"{POLICIES}/all", json={"se_min": 1})

    def events(xapp, **query):
        return xapp.http.get("/v1/events", params=query).json()

    with Node(first.e2) as node:
        wait_until(lambda: node.control(short={"uav-1": -3}) and events(first, kind="under_floor"))
        assert first.metric("event", uav="uav-1", kind="under_floor") == 1
        status = f"{POLICIES}/all/status"
        wait_until(
            lambda: (
                node.control(short={"uav-1": -3})
                and first.http.get(status).json().get("detail", "").startswith("uav-1 is ")
            )
        )
        (ended,) = wait_until(
            lambda: (
                node.control(short={"uav-1": 20}) and events(first, kind="under_floor", lasts=False)
            )
        )
    (lost,) = wait_until(lambda: events(first, kind="node_lost"))
    assert ended["time"] < ended["end"] <= lost["time"]
    assert events(first, uav_id="uav-0") == events(first, until="2020-01-01T00:00:00Z") == []
    assert events(first, since=lost["time"], node_id="du", limit=1) == [lost]
    assert first.metric("events_total", kind="under_floor") == 1
    logged = [json.loads(line) for line in first.output.splitlines() if ended["id"] in line]
    assert logged[0]["message"].startswith("uav-1 is under the floor: ")

    wait_until(lambda: lost["id"].encode() in store.client.xrevrange(keys.EVENTS)[0][1][b"event"])
    first.kill()
    second = lab.xapp("--redis-url", store.url).ready()
    assert wait_until(lambda: events(second, kind="under_floor")) == [ended]
    wait_until(lambda: events(second, kind="node_lost") == [lost | {"lasts": False}])
