"""Programs keep working, and stored data keeps opening. Each release wrote its folder here."""

import base64
import contextlib
import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from aerocell.oran.csi import CsiTracks
from aerocell.scenario import load_scenario
from tests.nodes import Node
from tests.processes import POLICIES, Lab, cli, wait_until
from tests.released import surface
from tests.released.record import PLACES, POLICY, STUDY

LATEST = Path(__file__).with_name("0.2.0")


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def release(request):
    return Path(__file__).with_name(request.param)


def released(path):
    return json.loads(path.read_text())


def breaks(old, new, in_order=False):
    """What is gone or has moved, and what a caller could leave out then and cannot now."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name in old.keys() & new.keys():
        then, now = ([part.rstrip("=") for part in parts[name]] for parts in (old, new))
        placed = [part for part in then if in_order and part[0] != "*"]
        if now[: len(placed)] != placed or not set(then) <= set(now):
            found.append(f"{name} had {then}, and has {now}")
        found += [f"{name} needs {p}" for p in new[name] if p[-1] != "=" and p not in old[name]]
    return found


def test_the_comparison_sees_each_kind_of_break():
    old = {"f": ["a", "b="]}
    assert not breaks(old, {"f": ["a=", "b=", "c="], "g": []}, in_order=True)
    for new in (
        {},
        {"f": ["a"]},
        {"f": ["a", "b"]},
        {"f": ["a", "b=", "c"]},
        {"f": ["a", "c=", "b="]},
    ):
        assert breaks(old, new, in_order=True)


def test_every_python_name_takes_the_same_arguments(release):
    assert breaks(released(release / "python.json"), surface.python_names(), in_order=True) == []


def test_every_command_takes_the_same_flags(release):
    assert breaks(released(release / "commands.json"), surface.command_lines()) == []


def test_a_program_finds_what_it_found_and_joint_is_no_worse(release):
    program = [sys.executable, Path(__file__).with_name("program.py")]
    then, now = released(release / "program.json"), json.loads(subprocess.check_output(program))
    for name in ("joint", "decided_se"):
        assert now.pop(name) > 0.98 * then.pop(name)
    assert now == pytest.approx(then, rel=0.02)


@pytest.fixture(scope="module")
def apps(tmp_path_factory, release):
    """Today's, on the Redis and the data folder that the release left."""
    with contextlib.closing(Lab(tmp_path_factory.mktemp("lab"))) as lab:
        yield started_on(lab, release)


def started_on(lab, release):
    store, folder = (
        lab.redis(),
        shutil.copytree(release / "rapp", lab.folder / "data"),
    )
    for key, dump in released(release / "redis.json").items():
        store.client.restore(key, 0, base64.b64decode(dump))
    xapp = lab.xapp("--redis-url", store.url)
    rapp = lab.rapp("--redis-url", store.url, "--data-dir", folder)
    return store.client.get("aerocell:v1:csi:du"), xapp.ready(), rapp.ready()


def test_every_route_takes_the_same_parameters_and_documents(apps, release):
    _, xapp, rapp = apps
    now = {
        f"{name} {route}": parts
        for name, app in (("xapp", xapp), ("rapp", rapp))
        for route, parts in surface.routes(app.http.get("/openapi.json").json()).items()
    }
    assert breaks(released(release / "routes.json"), now) == []


def test_the_policies_and_csi_in_redis_still_steer_a_node(apps):
    csi, xapp, _ = apps
    assert CsiTracks.decode(csi).gain_db[:, 0] == pytest.approx(-97, abs=1.5)
    assert xapp.http.get(f"{POLICIES}/medical").json().items() >= POLICY.items()
    with Node(xapp.e2) as node:
        status = f"{POLICIES}/medical/status"
        wait_until(lambda: node.control(time_s=0.5) and "NOT_" not in xapp.http.get(status).text)
        assert node.control(time_s=0.5).csi_source == "map"
    assert xapp.health()["parts"]["redis_values"] == "valid"


def test_the_rapps_saved_map_gives_the_same_gains(apps, release):
    *_, rapp = apps
    then, now = released(release / "csi.json"), rapp.http.post("/v1/csi", json=PLACES).json()
    assert now["orus"] == then["orus"]
    assert np.array(now["gain_db"]) == pytest.approx(np.array(then["gain_db"]), abs=0.5)
    assert rapp.health()["status"] == "ok"


def test_a_fitted_map_predicts_the_same(release):
    predicted = cli("map", "predict", release / "field.map", release / "predicted.csv")
    assert predicted.stdout == (release / "predicted.csv").read_text()


def test_a_recording_replays_whole(release):
    result = cli("replay", release / "recording.jsonl")
    controls = [json.loads(line) for line in result.stdout.splitlines()]
    assert ([len(each["uavs"]) for each in controls], controls[-1]["csi_source"]) == (
        [3] * 5,
        "map",
    )
    assert "warning" not in result.stderr


def test_a_scenario_keeps_every_value(release):
    written = yaml.safe_load((release / "scenario.yaml").read_text())
    read = load_scenario(release / "scenario.yaml").model_dump(mode="json")
    written["flaws"] = []  # 0.1.0 has no such field, and 0.2.0 writes `none`
    for name, value in written.items():
        assert read[name] == (read[name] | value if isinstance(value, dict) else value)
    assert (read["flaws"], read["combining"]) == ([], "lsfd")


@pytest.mark.slow
def test_a_study_gives_the_same_tables_and_can_be_extended(tmp_path, release):
    def summary(folder):
        return list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))

    folder = shutil.copytree(release / "study", tmp_path / "study")
    again = cli("evaluate", "--settings", folder / "settings.json", "--out", folder)
    assert "Resuming: 8 of 8" in again.stderr
    assert summary(folder) == summary(release / "study")
    more = cli(*STUDY, "--drops", 3, "--out", folder)
    assert "Resuming: 8 of 12" in more.stderr
    assert f"begun with release {release.name}" in more.stderr
    assert {row["drops"] for row in summary(folder)} == {"3"}


def test_a_traced_map_predicts_the_same_and_its_city_makes_it_again(tmp_path):
    cli(
        "map",
        "fit",
        LATEST / "city.npz",
        "--antenna",
        "sector",
        "--out",
        tmp_path / "a",
        check=True,
    )
    for path in (LATEST / "traced.map", tmp_path / "a"):
        assert (
            cli("map", "predict", path, LATEST / "traced.csv").stdout
            == (LATEST / "traced.csv").read_text()
        )
