"""Records a release's surface, and data that it writes, in a folder named after its version.

Copy this file into a checkout of the release, install that, and run there:

    python -m tests.released.record FOLDER
"""

import base64
import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import aerocell.scenario
from tests.nodes import SITES, Node, report
from tests.processes import POLICIES, ROOT, Lab, cli, wait_until
from tests.released import surface

POLICY = {"scope": {"node_id": "du", "uav_id": "uav-1"}, "se_min": 1.5, "priority": 2}
TOWN = ROOT / "examples/town"
PLACES = {"positions_m": [[0, 60, 90], [150, 60, 90]]}
STUDY = "evaluate", "--uavs", "6,10", "--schemes", "pa+pp,joint", "--error-sweep", "", "--seed", 3


def _write(path, document):
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in document.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _services(lab, out):
    """Returns both apps' routes."""
    # A dump opens only in its own version of the server and later ones, so take an old one.
    store, maps = lab.redis(binary=shutil.which("redis-server")), lab.folder / "data"
    xapp = lab.xapp("--redis-url", store.url, "--record", out / "recording.jsonl").ready()
    rapp = lab.rapp("--redis-url", store.url, "--data-dir", maps).ready()
    xapp.http.put(f"{POLICIES}/medical", json=POLICY).raise_for_status()
    rapp.http.post("/v1/measurements", json=report(gain_db=-97.0)).raise_for_status()
    wait_until(lambda: store.client.exists("aerocell:v1:csi:du"))
    with Node(xapp.e2) as node:
        for _ in range(5):
            node.control()
        dumps = {key.decode(): store.client.dump(key) for key in store.client.scan_iter()}
    _write(out / "redis.json", {k: base64.b64encode(v).decode() for k, v in dumps.items() if v})
    _write(out / "csi.json", rapp.http.post("/v1/csi", json=PLACES).json())
    routes = {
        f"{name} {route}": parts
        for name, app in (("xapp", xapp), ("rapp", rapp))
        for route, parts in surface.routes(app.http.get("/openapi.json").json()).items()
    }
    rapp.stop()
    shutil.copytree(maps / "maps", out / "rapp/maps")
    return routes


def _files(folder, out):
    rng, rows = np.random.default_rng(0), ["x_m,y_m,z_m,cell,gain_db"]
    for cell, site_m in SITES.items():
        for place_m in rng.uniform([0, 0, 40], [400, 200, 100], (60, 3)):
            gain_db = -40 - 22 * np.log10(np.linalg.norm(place_m - site_m)) + rng.normal()
            rows.append("{:.0f},{:.0f},{:.0f},{},{:.1f}".format(*place_m, cell, gain_db))
    (folder / "log.csv").write_text("\n".join(rows))
    (folder / "points.csv").write_text(
        "cell,x_m,y_m,z_m\nru-0,50,50,60\nru-2,300,90,80\nru-1,900,0,70"
    )
    cli("map", "fit", folder / "log.csv", "--out", out / "field.map", check=True)
    predicted = cli("map", "predict", out / "field.map", folder / "points.csv", check=True)
    (out / "predicted.csv").write_text(predicted.stdout)
    cli(*STUDY, "--drops", 2, "--out", folder / "study", check=True)
    (out / "study").mkdir()
    for name in ("settings.json", "journal.jsonl", "summary.csv"):
        shutil.copy(folder / "study" / name, out / "study")
    shutil.copy(Path(aerocell.scenario.__file__).with_name("paper.yaml"), out / "scenario.yaml")


def _city(folder, out):
    """A small trace of the example town, its map, and what that predicts."""
    files = "--buildings", TOWN / "buildings.geojson", "--sites", TOWN / "sites.csv"
    flight = "--mission", TOWN / "patrol.kml", "--step", 25
    cli("trace", *files, *flight, "--out", out / "city.npz", check=True)
    cli(
        "map",
        "fit",
        out / "city.npz",
        "--antenna",
        "sector",
        "--out",
        out / "traced.map",
        check=True,
    )
    points = "".join((ROOT / "examples/town-survey.csv").read_text().splitlines(True)[:13])
    (folder / "points.csv").write_text(points)
    predicted = cli("map", "predict", out / "traced.map", folder / "points.csv", check=True)
    (out / "traced.csv").write_text(predicted.stdout)


if __name__ == "__main__":
    out = Path(sys.argv[1]).resolve()
    out.mkdir()
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Lab(Path(name))) as lab:
        program = [sys.executable, Path(__file__).with_name("program.py")]
        (out / "program.json").write_bytes(subprocess.check_output(program) + b"\n")
        _files(lab.folder, out)
        _city(lab.folder, out)
        _write(out / "routes.json", _services(lab, out))
    _write(out / "python.json", surface.python_names())
    _write(out / "commands.json", surface.command_lines())
