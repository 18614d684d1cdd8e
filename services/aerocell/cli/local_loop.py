"""The demo: both apps as child processes, and a flight with live progress and a closing table."""

import asyncio
import contextlib
import json
import math
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import httpx
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table

from aerocell.cli.options import warn
from aerocell.emulator.flight import Flight, FlightSettings
from aerocell.emulator.report import Tally
from aerocell.emulator.world import World
from aerocell.errors import Failed, InputError
from aerocell.files import write_atomically
from aerocell.runtime import kernels
from aerocell.runtime.lifecycle import (
    free_ports,
    own_command,
    spawn,
    stop,
    until_one_ends,
    without_settings,
)
from aerocell.runtime.store import redis_url_or_embedded
from aerocell.runtime.work import in_daemon_thread

_LINE_EVERY_S = 5
_FEWEST_APPLIED = 0.1  # of the controls; a flight with fewer has failed


async def fly_locally(
    world: World,
    lockstep: bool,
    dashboard_port: int,
    report: Path | None,
    app_flags: Mapping[str, Sequence[object]],
) -> None:
    console = Console(stderr=True, highlight=False)
    # Compile here, so that the apps find the cache instead of each compiling for itself.
    with kernels.showing_progress():
        await in_daemon_thread(lambda: kernels.prepare(kernels.ALL))
    xapp_port, e2_port, rapp_port = free_ports(dashboard_port, 0, 0)
    async with contextlib.AsyncExitStack() as stack:
        redis_url = await stack.enter_async_context(redis_url_or_embedded(None, announce=False))
        environment = without_settings()
        environment |= {
            "AEROCELL_REDIS_URL": redis_url,
            "AEROCELL_LOG_LEVEL": "warning",
            "AEROCELL_LOG_FORMAT": "text",
        }
        apps: dict[str, subprocess.Popen[bytes]] = {}
        stack.callback(lambda: stop(*apps.values()))
        for name, *flags in (
            ("xapp", "--port", xapp_port, "--e2-port", e2_port),
            ("rapp", "--port", rapp_port),
        ):
            apps[name] = spawn(own_command(name, *flags, *app_flags[name]), env=environment)

        async def fly() -> None:
            await _ready(xapp_port)
            await _ready(rapp_port)
            console.print(f"Dashboard: http://127.0.0.1:{xapp_port}/")
            addresses = (f"127.0.0.1:{e2_port}",)
            settings = FlightSettings(addresses, f"http://127.0.0.1:{rapp_port}", lockstep=lockstep)
            await fly_and_report(world, settings, report, lines=True)

        await until_one_ends(fly(), _watch(apps))


async def _ready(port: int) -> None:
    async with httpx.AsyncClient(trust_env=False) as http:
        while True:
            with contextlib.suppress(httpx.HTTPError):
                if (await http.get(f"http://127.0.0.1:{port}/ric/v1/health/ready")).is_success:
                    return
            await asyncio.sleep(0.1)


async def _watch(apps: dict[str, subprocess.Popen[bytes]]) -> None:
    while True:
        for name, process in apps.items():
            if process.poll() is not None:
                raise InputError(f"the {name} ended with status {process.returncode}")
        await asyncio.sleep(0.25)


async def fly_and_report(
    world: World, settings: FlightSettings, report: Path | None, lines: bool
) -> None:
    """Fly, and report on what was flown even if the flight is interrupted.

    Args:
        lines: whether to print progress as plain lines where there is no terminal.
    """
    flight = Flight(world, settings)
    try:
        with _progress(world.scenario.duration_s, flight.period_s, lines) as show:
            await flight.fly(show)
    finally:
        if flight.tally.periods:
            figures = flight.report()
            _print_table(figures)
            if report is not None:
                write_atomically(report, json.dumps(figures, indent=2).encode() + b"\n")
            if shortfall := _few_controls(figures):
                warn(shortfall)
    if flight.tally.controls_applied < _FEWEST_APPLIED * flight.tally.periods:
        raise Failed


def _few_controls(figures: dict[str, Any]) -> str | None:
    applied, periods, refused = (
        figures[n] for n in ("controls_applied", "periods", "controls_refused")
    )
    if 2 * applied >= periods:
        return None
    cause = (
        f"{refused} were refused" if 2 * refused > periods - applied else "the others never came"
    )
    return (
        f"only {applied} of {periods} controls were applied, and {cause}. These figures are mostly "
        "those of held controls and the O-DU's own rule; the xApp's log should say why"
    )


@contextlib.contextmanager
def _progress(duration_s: float, period_s: float, lines: bool) -> Iterator[Callable[[Tally], None]]:
    console = Console(stderr=True)
    columns = BarColumn(20), TextColumn("{task.description}")
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(
            "waiting for the xApp", total=duration_s if math.isfinite(duration_s) else None
        )

        def show(tally: Tally) -> None:
            assert tally.latest is not None
            time_s = tally.periods * period_s
            least, share, _ = tally.latest
            text = f"{time_s:5.1f} s   now: minimum SE {least:.2f}   at the floor {share:4.0%}"
            bar.update(task, completed=time_s, description=text)
            is_due = tally.periods % max(round(_LINE_EVERY_S / period_s), 1) == 0
            if lines and is_due and not console.is_terminal:
                print(text, file=sys.stderr)

        yield show


def _print_table(report: dict[str, Any]) -> None:
    def shown(value: float | None, style: str, scale: float = 1) -> str:
        return "-" if value is None else format(scale * value, style)

    def counted(key: str, noun: str) -> str:
        return f"{report[key]} {noun}{'s' * (report[key] != 1)}"

    table = Table("delivered", box=box.SIMPLE_HEAD)
    flown = f"{report['scheme'] or 'local rule'}, {report['combining']}"
    for name in (flown, "baseline (ba+fp)"):
        table.add_column(name, justify="right")
    for label, key, style, *scale in (
        ("minimum rate, Mbit/s", "min_kbps", ".1f", 1e-3),
        ("mean rate, Mbit/s", "mean_kbps", ".1f", 1e-3),
        ("minimum SE, bit/s/Hz", "min_se", ".2f"),
        ("UAV-periods at the floor", "success_rate", ".2%"),
        ("UAV-periods under the lifeline", "under_lifeline_rate", ".2%"),
        ("lowest 0.1% of SE", "lowest_permille_se", ".2f"),
        ("  once under control", "lowest_permille_controlled_se", ".2f"),
        ("longest spell under the floor, s", "longest_under_floor_s", ".1f"),
        ("Jain fairness", "jain", ".3f"),
    ):
        sides = (report[side].get(key) for side in ("delivered", "baseline"))
        table.add_row(label, *(shown(value, style, *scale) for value in sides))
    Console().print(table)
    print(
        f"{counted('uavs', 'UAV')}, {counted('orus', 'O-RU')}; mean number of sub-bands: "
        f"{shown(report['subbands'], '.2g')}\n{report['controls_applied']} of "
        f"{report['periods']} controls applied; deadlines missed: {report['deadline_misses']}\n"
        f"loop: {shown(report['loop_ms']['p50'], '.0f')} ms median, "
        f"{shown(report['loop_ms']['p99'], '.0f')} ms p99; "
        f"{shown(report['link_changes_per_uav_s'], '.1f')} link changes per UAV per second\n"
        f"gain error: map {shown(report['map_rmse_db'], '.1f')} dB, "
        f"3GPP model {shown(report['model_rmse_db'], '.1f')} dB"
    )
