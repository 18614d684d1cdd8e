"""Speed, side by side in one run. Every decision is timed whole, with its expectations."""

import http.client
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aerocell.radio import Fading, ModelRangeWarning
from aerocell.radio.arrays import to_db
from aerocell.rrm import SCHEMES, Alternating, Problem, Snapshot, decide, proposed_association
from aerocell.rrm.convex import INTERIOR_POINT, solver_bisection
from aerocell.rrm.power import BISECTION_TOLERANCE, max_min_margin
from aerocell.rrm.problem import FINE, Observation
from aerocell.rrm.schemes import PAPER_ROUNDS, warm_up
from aerocell.runtime.lifecycle import free_ports, own_command, spawn, stop, without_settings
from aerocell.scenario import Scenario
from aerocell.study.drops import make_drop

Figures = dict[str, Any]

_DROPS = 5
_SIZE = 100
_LARGE = 1000
# The tp schemes as they ship, cvxpy left to its defaults, and the simplex method of HiGHS.
_SOLVERS: dict[str, Mapping[str, str]] = {
    "tp": INTERIOR_POINT,
    "cvxpy_defaults": {},
    "highs": {"solver": "HIGHS"},
}

joint = SCHEMES["joint"]


def _problems() -> list[Problem]:
    return [make_drop(Scenario(), _SIZE, drop).problem for drop in range(_DROPS)]


def _median_ms(repeats: int, **work: Callable[[], object]) -> dict[str, float]:
    """The median time of each piece of work. They take turns, so that noise hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(repeats):
        for name, run in work.items():
            started = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - started)
    return {name: 1000 * float(np.median(spans)) for name, spans in times.items()}


def _mean(rows: list[dict[str, float]]) -> Figures:
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def _afresh(scheme: Callable[[Problem], object], problem: Problem) -> Callable[[], object]:
    return lambda: scheme(replace(problem))  # a copy has no channel cached


def power_control() -> Figures:
    """Max-min power alone, from full power, on the paper's association and to its tolerance."""
    rows, gap = [], 0.0
    for problem in _problems():
        p_max = problem.demands.p_max_mw
        snapshot = Snapshot(problem.uplink(np.arange(_SIZE) % problem.radio.tau_p), p_max)
        coupling = snapshot.coupling(proposed_association(problem, snapshot))
        inputs = coupling, p_max, problem.floor_sinr
        peers = {
            f"{name}_ms": partial(solver_bisection, *inputs, s) for name, s in _SOLVERS.items()
        }
        ours = partial(max_min_margin, *inputs, tolerance=BISECTION_TOLERANCE)
        best = coupling.sinr(ours().power_mw).min()
        gap = max(gap, *(abs(coupling.sinr(peer()).min() / best - 1) for peer in peers.values()))
        rows.append(_median_ms(200, ours_ms=ours) | _median_ms(1, **peers))
    figures = _mean(rows)
    ratios = {
        f"times_faster_than_{name}": figures[f"{name}_ms"] / figures["ours_ms"] for name in _SOLVERS
    }
    return figures | ratios | {"largest_sinr_gap": float(gap)}


def _one_period_on(problem: Problem) -> Problem:
    """After a decision every gain has drifted, and the SINR comes back with noise."""
    last, rng = joint(problem), np.random.default_rng(0)
    gain_db = problem.csi.gain_db + rng.normal(0, 0.25, problem.csi.gain_db.shape)
    sinr_db = rng.normal(to_db(problem.radio.required_sinr(last.se)), 0.5)
    return replace(
        problem,
        csi=replace(problem.csi, gain_db=gain_db, std_db=np.full_like(gain_db, 2)),
        demands=replace(problem.demands, pilot=last.pilot),
        observed=Observation(
            last.serving, last.power_mw, last.combining, sinr_db, 0.5, last.memory
        ),
    )


def combiners() -> Figures:
    """A decision for the central combiner beside one for lsfd: from nothing, and in the loop."""
    rows = []
    for local in _problems():
        central = replace(local, combining="central")
        work = {
            "lsfd_cold_ms": local,
            "central_cold_ms": central,
            "lsfd_warm_ms": _one_period_on(local),
            "central_warm_ms": _one_period_on(central),
        }
        rows.append(_median_ms(30, **{name: _afresh(joint, p) for name, p in work.items()}))
    figures = _mean(rows)
    return figures | {
        f"central_over_lsfd_{kind}": figures[f"central_{kind}_ms"] / figures[f"lsfd_{kind}_ms"]
        for kind in ("cold", "warm")
    }


def decisions() -> Figures:
    """Whole decisions: from nothing, continuing in the loop, and the paper's."""
    rows = []
    for problem in _problems():
        later = _one_period_on(problem)
        peers = {
            f"{name}_ms": _afresh(
                Alternating(
                    proposed_association, partial(solver_bisection, solver=s), PAPER_ROUNDS
                ),
                problem,
            )
            for name, s in _SOLVERS.items()
        }
        ours = _median_ms(30, cold_ms=_afresh(joint, problem), warm_ms=_afresh(joint, later))
        rows.append(
            ours | _median_ms(1, **{"pa+pp_ms": _afresh(SCHEMES["pa+pp"], problem)}, **peers)
        )
    figures = _mean(rows)
    ratios = {
        f"times_faster_than_{name}": figures[f"{name}_ms"] / figures["cold_ms"] for name in _SOLVERS
    }
    return figures | ratios | {"warm_over_cold": figures["warm_ms"] / figures["cold_ms"]}


@contextmanager
def _xapp() -> Iterator[http.client.HTTPConnection]:
    port, e2_port = free_ports(0, 0)
    command = own_command("xapp", "--port", port, "--e2-port", e2_port, "--log-level", "error")
    process = spawn(command, env=without_settings(), stdout=subprocess.DEVNULL)
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        while process.poll() is None:
            with suppress(OSError):
                connection.request("GET", "/ric/v1/health/ready")
                if json.load(connection.getresponse())["ready"]:
                    break
            connection.close()
            time.sleep(0.1)
        yield connection
    finally:
        connection.close()
        stop(process)


def rest() -> Figures:
    """One cold decision with four CSI matrices, by `decide` and over HTTP on loopback."""
    csi = _problems()[0].csi
    request = {
        "orus": [{"id": f"ru-{n}", "position_m": [n, 0, 25]} for n in range(_SIZE)],
        "uavs": [{"id": f"uav-{n}", "position_m": [n, 0, 90]} for n in range(_SIZE)],
        "csi": {
            name: values.round(3).tolist() for name, values in vars(csi).items() if name != "std_db"
        },
    }
    body = json.dumps(request).encode()
    with _xapp() as connection:

        def post() -> None:
            connection.request("POST", "/v1/decisions", body, {"content-type": "application/json"})
            assert json.load(connection.getresponse())["csi_source"] == "request"

        figures = _median_ms(100, library_ms=lambda: decide(request), rest_ms=post)
    return figures | {"rest_over_library": figures["rest_ms"] / figures["library_ms"]}


def loop() -> Figures:
    """The three services in real time, on the paper's scenario."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.json"
        command = own_command(
            "demo", "--scenario", "paper", "--duration", 40, "--port", 0, "--report", report
        )
        subprocess.run(command, check=True, capture_output=True, env=without_settings())
        flown = json.loads(report.read_text())
    return {f"{name}_ms": value for name, value in flown["loop_ms"].items()} | {
        name: flown[name] for name in ("periods", "deadline_misses", "wall_s")
    }


def _large() -> Figures:
    warnings.simplefilter("ignore", ModelRangeWarning)  # a few links are longer than 4 km
    threadpool_limits(1)
    warm_up()
    side_m = 1000 * np.sqrt(_LARGE / _SIZE)
    drop = make_drop(Scenario().changed(area_m=(side_m, side_m), orus={"count": _LARGE}), _LARGE, 0)
    small = _problems()

    def all_small() -> None:
        for problem in small:
            joint(replace(problem))

    figures = _median_ms(7, large_ms=_afresh(joint, drop.problem), small_ms=all_small)
    figures["small_ms"] /= len(small)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    sparse, dense = (
        drop.delivered_se(joint(replace(drop.problem, dense=d))).min() for d in (False, True)
    )
    return figures | {
        "large_over_small": figures["large_ms"] / figures["small_ms"],
        "peak_memory_mb": peak_mb,
        "min_se": float(sparse),
        "share_of_dense_se": float(sparse / dense),
    }


def scale() -> Figures:
    """1,000 UAVs and O-RUs at the same density, in a process of its own for the memory figure."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_large).result()


def kernel() -> Figures:
    """The kernel's useful arithmetic, against a float32 matrix product on the same core."""
    problem = _problems()[0]
    decision, antennas = joint(problem), problem.radio.antennas
    uplink = problem.uplink(decision.pilot, FINE)
    emulated = replace(
        uplink,
        sampled_uavs=None,
        fading=Fading.draw(np.random.default_rng(0), 256, _SIZE, problem.radio),
    )
    square = np.ones((1024, 1024), np.float32)
    times = _median_ms(
        15,
        product=lambda: square @ square,
        fine=lambda: uplink.moments(decision.power_mw, decision.serving),
        dense=lambda: emulated.moments(decision.power_mw, decision.serving),
    )

    def gflops(samples: int, sampled: int, time_ms: float) -> float:
        """Complex multiply-adds for the estimates, their outer products, and the combining."""
        each = antennas * (antennas + 1) * 1.5 + problem.radio.tau_p * (antennas + 0.5)
        return 8 * each * sampled * samples * _SIZE / time_ms / 1e6

    peak = 2 * len(square) ** 3 / times["product"] / 1e6
    return {
        "peak_gflops": peak,
        "share_of_peak": gflops(FINE.samples, FINE.sampled_uavs, times["fine"]) / peak,
        "share_of_peak_dense": gflops(256, _SIZE, times["dense"]) / peak,
    }


def start() -> Figures:
    """From a new process to kernels that are ready: with an empty cache, and then with it full."""
    code = "from aerocell.rrm.schemes import warm_up; warm_up()"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(
            subprocess.run,
            [sys.executable, "-c", code],
            check=True,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        return {
            name: time_ms / 1000
            for name, time_ms in _median_ms(1, first_s=run, second_s=run).items()
        }


PARTS: dict[str, Callable[[], Figures]] = {
    part.__name__: part
    for part in (power_control, decisions, combiners, rest, loop, scale, kernel, start)
}
NEED_SOLVER = ("power_control", "decisions")


def run_part(name: str) -> Figures:
    threadpool_limits(1)
    warm_up()
    return PARTS[name]()
