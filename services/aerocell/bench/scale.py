"""Large networks: what near links give away, and the whole loop as the network grows."""

import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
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
from aerocell.emulator.odu import Odu
from aerocell.emulator.world import build_world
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
_EARLIER_REPORTS, _PERIODS = 12, 20


def _fresh_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("forkserver"), _start)


def _start() -> None:
    warnings.simplefilter("ignore")  # a few links are longer than the 3GPP model allows
    kernels.prepare(kernels.ALL)
    tune_for_latency()


def _large() -> Figures:
    drop, small = make_drop(dense_scenario(_LARGE, _LARGE), _LARGE, 0), problems()[0]
    figures = median_ms(7, large_ms=afresh(joint, drop.problem), small_ms=afresh(joint, small))
    sparse_mb = peak_mb()
    sparse, dense = (
        drop.delivered_se(joint(replace(drop.problem, dense=d))).min() for d in (False, True)
    )
    return figures | {
        "large_over_small": figures["large_ms"] / figures["small_ms"],
        "peak_memory_mb": sparse_mb,
        "min_se": float(sparse),
        "share_of_dense_se": float(sparse / dense),
    }


def scale() -> Figures:
    """`joint` for 1,000 UAVs and O-RUs, and beside it the same with every link modelled."""
    with _fresh_process() as process:
        return process.submit(_large).result()


class _Xapp:
    """From the bytes of an indication to those of its control, and the last acknowledgement."""

    def __init__(self, node: Any) -> None:
        self._node = node

    @cached_property
    def _served(self) -> ServedNode:
        return ServedNode(self._node)

    def __call__(self, indication: bytes, acks: list[bytes], csi: bytes | None) -> bytes:
        served = self._served
        if csi is not None:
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


def _loop(size: int, yardstick: Callable[[], float]) -> Figures:
    scenario = dense_scenario(size, size)
    odu = Odu(
        build_world(scenario.changed(measurements={"earlier_traffic_s": _EARLIER_REPORTS})),
        "du",
        True,
    )
    taken: dict[str, list[float]] = {name: [] for name in ("xapp", "rapp", "emulator", "cold")}
    with _fresh_process() as xapp, _fresh_process() as rapp:
        xapp.submit(_become, _Xapp(odu.node)).result()
        rapp.submit(_become, _Rapp()).result()

        def learn(report: MeasurementReport) -> tuple[bytes, float]:
            csi, ms, held_mb = rapp.submit(_serve, report.model_dump_json().encode()).result()
            taken["rapp"].append(ms)
            return csi, held_mb

        csi: bytes | None = [learn(report)[0] for report in odu.surveyor.earlier_traffic()][-1]
        acks, least = list[bytes](), []
        for number in range(_PERIODS):
            asked = xapp.submit(_serve, odu.indication().SerializeToString(), acks, csi)
            (control, ms, xapp_mb), csi = asked.result(), None
            taken["xapp"].append(ms)
            taken["cold"].append(yardstick())
            started = time.perf_counter()
            acks = [
                ack.SerializeToString() for ack in odu.accept(e2_pb2.Control.FromString(control))
            ]
            least.append(odu.deliver(flown := odu.now).min())
            odu.advance()
            taken["emulator"].append(1000 * (time.perf_counter() - started))
            if number % odu.surveyor.periods_a_report == 0:
                csi, rapp_mb = learn(odu.measure(flown))
    median = {name: float(np.median(each[len(each) // 4 :])) for name, each in taken.items()}
    return {
        "xapp_ms": median["xapp"],
        "cold_decisions": median["xapp"] / median["cold"],
        "rapp_ms": median["rapp"],
        "emulator_ms": median["emulator"],
        "xapp_mb": xapp_mb,
        "rapp_mb": rapp_mb,
        "emulator_mb": peak_mb(),
        "min_se": float(np.mean(least[_PERIODS // 2 :])),
    }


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
