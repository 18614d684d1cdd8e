"""This version beside another: whole requests, and the first start."""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aerocell.bench.timing import Figures, median_ms
from aerocell.errors import InputError
from aerocell.numerics.arrays import from_db
from aerocell.radio import infer_csi
from aerocell.rrm import Decision, Demands, Problem
from aerocell.runtime.lifecycle import own_command, without_settings
from aerocell.scenario import Scenario
from aerocell.study.drops import Drop

_MATRICES = ("gain_db", "k_factor", "angle_deg", "spread_deg")


def environments(against: Path | None) -> dict[str, dict[str, str]]:
    """For child processes, by the name of the version that they are to run."""
    ours = without_settings() | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    if against is None:
        return {"ours": ours}
    roots = [against.resolve() / root for root in ("shared", "services")]
    if not all((root / "aerocell").is_dir() for root in roots):
        raise InputError(f"--against {against}: is not a checkout of aerocell")
    return {"ours": ours, "other": ours | {"PYTHONPATH": os.pathsep.join(map(str, roots))}}


def dense_scenario(uavs: int, orus: int) -> Scenario:
    """The paper's, grown at the same density of O-RUs."""
    side_m = 100 * float(np.sqrt(orus))
    return Scenario().changed(area_m=(side_m, side_m), orus={"count": orus}, uavs={"count": uavs})


def write_request(path: Path, uavs: int, orus: int, with_csi: bool, seed: int = 0) -> Drop:
    scenario, rng = dense_scenario(uavs, orus), np.random.default_rng([uavs, seed])
    sites, radio = scenario.random_orus(rng), scenario.radio.build()
    position_m = scenario.random_positions_m(uavs, rng)
    csi = scenario.propagation.build().draw(sites, position_m, radio, rng)
    rows = zip(sites.ids, sites.position_m.tolist(), sites.bearing_deg.tolist(), strict=True)
    request: dict[str, Any] = {
        "orus": [{"id": i, "position_m": p, "bearing_deg": b} for i, p, b in rows],
        "uavs": [{"id": f"uav-{k}", "position_m": p} for k, p in enumerate(position_m.tolist())],
    }
    if with_csi:
        request["csi"] = {name: getattr(csi, name).round(3).tolist() for name in _MATRICES}
    else:
        csi = infer_csi(sites, position_m, radio)  # what such a request takes to be true
    path.write_text(json.dumps(request))
    return Drop(Problem(radio, csi, Demands.alike(uavs)), csi)


@contextlib.contextmanager
def prober(environment: dict[str, str], folder: Path) -> Iterator[Callable[[Path], Any]]:
    """Yields a call that decides a request in a fresh process, whose kernels are loaded."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("probe.py"))]
    write_request(small := folder / "small.json", 90, 10, with_csi=False)
    for is_cached in (False, True):  # compiling would count in the peak of memory
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
        ) as process:

            def ask(path: Path, process: subprocess.Popen[str] = process) -> Any:
                assert process.stdin is not None and process.stdout is not None
                print(path, file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())

            ask(small)
            if is_cached:
                yield ask


def _delivered(drop: Drop, answer: dict[str, Any]) -> tuple[float, float]:
    """The minimum SE, and the share at the floor."""
    uavs, serving = answer["uavs"], np.zeros(drop.truth.gain_db.shape, np.bool_)
    for k, uav in enumerate(uavs):
        serving[k, [int(name.removeprefix("ru-")) - 1 for name in uav["orus"]]] = True
    power_dbm, pilot, se, admitted = (
        np.array([uav[name] for uav in uavs]) for name in ("power_dbm", "pilot", "se", "admitted")
    )
    se = drop.delivered_se(Decision(serving, from_db(power_dbm), pilot, "lsfd", se, admitted))
    return float(se.min()), float(np.mean(se >= 1))


def _side_by_side(
    against: Path | None, uavs: int, orus: int, with_csi: bool, drops: int, repeats: int
) -> Figures:
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        probes = {
            v: stack.enter_context(prober(e, folder)) for v, e in environments(against).items()
        }
        results: dict[str, list[Any]] = {version: [] for version in probes}
        quality: dict[str, list[tuple[float, float]]] = {version: [] for version in probes}
        for seed in range(drops):
            drop = write_request(path := folder / f"{seed}.json", uavs, orus, with_csi, seed)
            for _ in range(repeats):
                for version, ask in probes.items():
                    results[version].append(ask(path))
            for version, own in results.items():
                quality[version].append(_delivered(drop, own[-1]["answer"]))
    ms = {version: np.array([result["ms"] for result in own]) for version, own in results.items()}
    return {
        version: {
            "ms": float(np.median(ms[version])),
            "times_ours": float(np.median(ms[version] / ms["ours"])),
            "process_mb": own[0]["peak_mb"],
            "decision_mb": own[0]["peak_mb"] - own[0]["before_mb"],
            "min_se": float(np.mean(quality[version], axis=0)[0]),
            "at_floor": float(np.mean(quality[version], axis=0)[1]),
        }
        for version, own in results.items()
    }


def _table(against: Path | None, cases: dict[str, tuple[int, int, bool, int, int]]) -> Figures:
    rows: Figures = {}
    for case, arguments in cases.items():
        found = _side_by_side(against, *arguments)
        rows |= {f"{case}, {version}": figures for version, figures in found.items()}
    return rows


def requests(against: Path | None = None) -> Figures:
    """`decide` at K = L = 100, with reading the request: positions alone, and four CSI matrices."""
    return _table(against, {"positions": (100, 100, False, 12, 8), "CSI": (100, 100, True, 12, 8)})


def large_requests(against: Path | None = None) -> Figures:
    """The same at K = L = 1,000, and for 4,000 UAVs on 480 O-RUs."""
    cases = {
        "1,000, positions": (1000, 1000, False, 1, 7),
        "1,000, CSI": (1000, 1000, True, 1, 7),
        "4,000, positions": (4000, 480, False, 1, 1),
    }
    return _table(against, cases)


def large_central(against: Path | None = None) -> Figures:
    """`joint` with the central combiner at K = L = 1,000, cold and in flight."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("central_probe.py")), "1000"]
    rows = {
        version: json.loads(subprocess.check_output(command, env=environment))
        for version, environment in environments(against).items()
    }
    return {
        version: row | {f"{name}_over_ours": ms / rows["ours"][name] for name, ms in row.items()}
        for version, row in rows.items()
    }


def _run(environment: dict[str, str], *arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and its CPU seconds."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    subprocess.run(own_command(*arguments), env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - started, sum(after[:2]) - sum(before[:2])


def start() -> Figures:
    """From a new process to kernels that are ready: with an empty cache, and then with it full."""
    code = "from aerocell.runtime import kernels; kernels.prepare()"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        run = partial(subprocess.run, [sys.executable, "-c", code], check=True, env=environment)
        return {name: ms / 1000 for name, ms in median_ms(1, first_s=run, second_s=run).items()}


def first_commands(against: Path | None = None) -> Figures:
    """`aerocell decide` and a demo of one second: with no kernel compiled, and then again."""
    rows = {}
    for version, environment in environments(against).items():
        with tempfile.TemporaryDirectory() as folder:
            write_request(request := Path(folder) / "request.json", 8, 12, with_csi=False)
            cold = environment | {"NUMBA_CACHE_DIR": f"{folder}/decide"}
            first_s, later_s = (_run(cold, "decide", request)[1] for _ in range(2))
            cold = environment | {"NUMBA_CACHE_DIR": f"{folder}/demo"}
            demo_s = [_run(cold, "demo", "--duration", 1, "--port", 0)[0] for _ in range(2)]
        rows[version] = {
            "first_decide_cpu_s": first_s,
            "later_decide_cpu_s": later_s,
            "first_over_later": first_s / later_s,
            "first_demo_s": demo_s[0],
            "later_demo_s": demo_s[1],
        }
    return rows
