"""Large networks: one decision, and the whole loop as the network grows."""

import multiprocessing
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from aerocell import figures as style
from aerocell.bench.decisions import SIZE, afresh, joint, problems
from aerocell.bench.probe import peak_mb
from aerocell.bench.timing import Figures, median_ms
from aerocell.bench.versions import dense_scenario, environments, prober, write_request
from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.world import World, build_world
from aerocell.lockstep import Lockstep
from aerocell.oran.csi import CsiTracks
from aerocell.oran.o1 import MeasurementReport
from aerocell.rapp.node_map import NodeMap
from aerocell.rapp.reports import ReportReader
from aerocell.runtime import kernels
from aerocell.runtime.lifecycle import tune_for_latency
from aerocell.study.drops import make_drop
from aerocell.xapp.e2.nodes import ServedNode

_LARGE = 1000
_SIZES = (100, 300, _LARGE)
_EARLIER_S, _FLOWN_S = 12, 2


def _fresh_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("forkserver"), _start)


def _start() -> None:
    warnings.simplefilter("ignore")  # a few links are longer than the 3GPP model allows
    kernels.prepare(kernels.ALL)
    tune_for_latency()


def _large() -> Figures:
    drop, small = make_drop(dense_scenario(_LARGE, _LARGE), _LARGE, 0), problems()[0]
    figures = median_ms(7, large_ms=afresh(joint, drop.problem), small_ms=afresh(joint, small))
    return figures | {
        "large_over_small": figures["large_ms"] / figures["small_ms"],
        "peak_memory_mb": peak_mb(),
        "min_se": float(drop.delivered_se(joint(drop.problem)).min()),
    }


def scale() -> Figures:
    """A cold start for 1,000 UAVs and O-RUs, beside one for 100."""
    with _fresh_process() as process:
        return process.submit(_large).result()


class _Xapp:
    """From the bytes of an indication to those of its control, and the last acknowledgement."""

    def __init__(self, node: Any) -> None:
        self._node = node

    @cached_property
    def _served(self) -> ServedNode:
        return ServedNode(self._node)

    def __call__(self, indication: bytes, acks: list[bytes], csi: bytes) -> bytes:
        served = self._served
        if csi:
            served.tracks = CsiTracks.decode(csi)
        for ack in acks:
            served.on_answer(e2_pb2.ControlAck.FromString(ack))
        message = e2_pb2.Indication.FromString(indication)
        control = served.session.on_indication(message, served.tracks, {})
        served.on_control_sent(control, 0)
        return control.SerializeToString()


class _Rapp:
    """From the bytes of a report to those of CSI."""

    def __init__(self) -> None:
        self._known: NodeMap | None = None

    def __call__(self, body: bytes) -> bytes:
        report = ReportReader(None).read(body, 0)[0]
        known = self._known or NodeMap.first_seen(report, None)
        self._known = known.with_reports([report], "0-1").with_csi(None)
        assert self._known.tracks is not None
        return self._known.tracks.encode()


_core: list[Callable[..., bytes]] = []  # the one service of a child process


def _become(core: Callable[..., bytes]) -> None:
    _core.append(core)


def _serve(*arguments: object) -> tuple[bytes, float, float]:
    started = time.perf_counter()
    return _core[0](*arguments), 1000 * (time.perf_counter() - started), peak_mb()


class _InProcesses(Lockstep):
    """Each app's core runs in a process of its own, and is timed there."""

    def __init__(self, world: World, xapp: Executor, rapp: Executor) -> None:
        super().__init__(world)
        self._apps, self._csi = {"xapp": xapp, "rapp": rapp}, b""
        self.taken: dict[str, list[float]] = defaultdict(list)
        self.apart_ms = 0.0
        xapp.submit(_become, _Xapp(self.emulation.node)).result()
        rapp.submit(_become, _Rapp()).result()

    def _ask(self, app: str, *arguments: object) -> bytes:
        started = time.perf_counter()
        answer, ms, held_mb = self._apps[app].submit(_serve, *arguments).result()
        self.apart_ms += 1000 * (time.perf_counter() - started)
        self.taken[f"{app}_ms"].append(ms)
        self.taken[f"{app}_mb"] = [held_mb]
        return answer

    def decide(self, indication: e2_pb2.Indication) -> e2_pb2.Control:
        acks, csi, self._csi = [ack.SerializeToString() for ack in self.acks], self._csi, b""
        return e2_pb2.Control.FromString(
            self._ask("xapp", indication.SerializeToString(), acks, csi)
        )

    def learn(self, reports: list[MeasurementReport]) -> None:
        for report in reports:
            self._csi = self._ask("rapp", report.model_dump_json().encode())


def _loop(size: int, yardstick: Callable[[], float]) -> Figures:
    scenario = dense_scenario(size, size).changed(measurements={"earlier_traffic_s": _EARLIER_S})
    with _fresh_process() as xapp, _fresh_process() as rapp:
        loop = _InProcesses(build_world(scenario), xapp, rapp)
        taken, started = loop.taken, time.perf_counter()
        for period in loop.fly(_FLOWN_S):
            taken["emulator_ms"].append(1000 * (time.perf_counter() - started) - loop.apart_ms)
            taken["cold_decisions"].append(taken["xapp_ms"][-1] / yardstick())
            taken["min_se"].append(period.se.min())
            started, loop.apart_ms = time.perf_counter(), 0.0
    figures = {name: float(np.median(each[len(each) // 4 :])) for name, each in taken.items()}
    return dict(sorted(figures.items())) | {"emulator_mb": peak_mb()}


def _loop_beside(size: int, against: Path | None) -> Figures:
    with tempfile.TemporaryDirectory() as name:
        write_request(request := Path(name) / "request.json", SIZE, SIZE, with_csi=True)
        with prober([*environments(against).values()][-1], Path(name)) as ask:
            return _loop(size, lambda: float(min(ask(request)["ms"] for _ in range(2))))


def _draw(rows: list[Figures], path: Path) -> None:
    figure = style.new_figure(8, 3.2)
    times, memory = figure.subplots(1, 2)
    for name, label, colour in (
        ("xapp", "xApp, a period", style.BLUE),
        ("rapp", "rApp, a report", style.ORANGE),
        ("emulator", "emulator, a period", style.GREEN),
    ):
        times.plot(_SIZES, [row[f"{name}_ms"] for row in rows], "o-", color=colour, label=label)
        memory.plot(_SIZES, [row[f"{name}_mb"] for row in rows], "o-", color=colour)
    for axes, label in ((times, "Time (ms)"), (memory, "Peak memory (MB)")):
        axes.set_xscale("log")
        axes.set_xticks(_SIZES, [f"{size:,}" for size in _SIZES])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        style.tidy(axes, "UAVs, and as many O-RUs", label)
    times.set_yscale("log")
    times.set_yticks([10, 30, 100, 300, 1000, 3000])
    times.yaxis.set_major_formatter("{x:,.0f}")
    memory.legend(*times.get_legend_handles_labels(), frameon=False, loc="lower right")
    memory.set_ylim(bottom=0)
    style.save_figure(figure, path)


def growth(against: Path | None = None, plot: Path | None = None) -> Figures:
    """Each service's core in a process of its own, in lockstep. `cold_decisions` is the xApp's
    time in requests at K = L = 100, of the other version if one is given."""
    rows = {}
    for size in _SIZES:
        with _fresh_process() as emulator:
            rows[f"{size:,}"] = emulator.submit(_loop_beside, size, against).result()
    if plot is not None:
        _draw(list(rows.values()), plot)
    return rows
