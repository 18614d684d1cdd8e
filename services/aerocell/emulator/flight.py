"""Flies a world against the two apps, in real time or in lockstep."""

import asyncio
import contextlib
import itertools
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from aerocell.emulator.e2.agent import E2Agent
from aerocell.emulator.e2.over_e2ap import RicAddress, stay_with_ric
from aerocell.emulator.e2.over_grpc import stay_with_xapp
from aerocell.emulator.emulation import Emulation
from aerocell.emulator.o1_agent import O1Agent
from aerocell.emulator.report import Tally
from aerocell.emulator.world import World
from aerocell.errors import InputError
from aerocell.runtime import kernels
from aerocell.runtime.access import Access, base_url, without_secrets
from aerocell.runtime.http import Health, create_app, serving
from aerocell.runtime.lifecycle import tune_for_latency, until_one_ends
from aerocell.runtime.registry import Registry
from aerocell.runtime.work import in_daemon_thread

_BASELINE_EVERY = 10  # periods
_PROBE_EVERY = 2  # reports
_REPEAT_S = 1.0  # in lockstep, an indication that a RIC may have lost


@dataclass(frozen=True)
class FlightSettings:
    """Whom the emulator talks to, and how.

    Attributes:
        xapps: addresses of xApp replicas.
        port: for health and metrics; None serves nothing.
        ric: the address of a RIC's E2 termination, to fly through in place of `xapps`.
    """

    xapps: tuple[str, ...] = ("127.0.0.1:36421",)
    rapp_url: str = field(default="http://127.0.0.1:8081", repr=False)
    node_id: str = "du-1"
    lockstep: bool = False
    port: int | None = None
    access: Access = field(default_factory=Access)
    ric: str | None = None


class Flight:
    def __init__(self, world: World, settings: FlightSettings) -> None:
        settings.access.check(listens=settings.port is not None)
        for address in settings.xapps:
            if not re.fullmatch(r"[^/\s]+:\d{1,5}", address):
                raise InputError(f"--xapp {address}: write HOST:PORT")
        self._settings, self._world = settings, world
        self._ric = RicAddress.parse(settings.ric) if settings.ric else None
        self._rapp_url = base_url("--rapp", settings.rapp_url)
        self.period_s = world.scenario.period_ms / 1000
        self.tally = Tally(world, settings.lockstep)
        self._wall_s = 0.0
        self._ready = asyncio.Event()

    def report(self) -> dict[str, Any]:
        return self.tally.report(self._wall_s)

    async def fly(self, on_period: Callable[[Tally], None] = lambda tally: None) -> None:
        """Take off once an xApp has subscribed, and fly until the scenario ends."""
        settings = self._settings
        await in_daemon_thread(kernels.prepare)
        emulation = await asyncio.to_thread(
            Emulation, self._world, settings.node_id, settings.lockstep
        )
        async with contextlib.AsyncExitStack() as stack:
            http = await stack.enter_async_context(
                settings.access.http_client(1.5, settings.access.peer_token)
            )
            e2 = E2Agent(emulation, self.tally)
            o1 = O1Agent(emulation, self.tally, self._rapp_url, http)
            if settings.port is not None:
                await stack.enter_async_context(
                    serving(self._app(emulation, e2, o1), settings.access, settings.port)
                )
            tune_for_latency()
            if self._ric is None:
                transport = stay_with_xapp(e2, settings.xapps, settings.access)
            else:
                transport = self._through_ric(e2, self._ric)
            await until_one_ends(transport, o1.run(), self._periods(emulation, e2, o1, on_period))

    async def _through_ric(self, e2: E2Agent, address: RicAddress) -> None:
        await self._ready.wait()  # an xApp takes a subscribed node that is silent for lost
        await stay_with_ric(e2, address)

    async def _periods(
        self, emulation: Emulation, e2: E2Agent, o1: O1Agent, on_period: Callable[[Tally], None]
    ) -> None:
        scenario, lockstep, period_s = self._world.scenario, self._settings.lockstep, self.period_s
        report_every = emulation.surveyor.periods_a_report
        count = scenario.duration_s / period_s
        probing: asyncio.Task[None] | None = None
        await o1.report_earlier_traffic()
        self._ready.set()
        await e2.subscribed.wait()
        started = due = time.monotonic()
        for number in range(round(count)) if math.isfinite(count) else itertools.count():
            self.tally.on_period_start(number)
            e2.acknowledge(emulation.begin())
            await self._exchange(e2)

            period = await asyncio.to_thread(emulation.finish, emulation.odu.now)
            self.tally.on_delivered(period)
            if number % _BASELINE_EVERY == 3:  # not in a period that sends a report
                self.tally.on_baseline(period, await asyncio.to_thread(emulation.baseline_se))
            if period.report is not None:
                o1.report(period.report)
                if lockstep:
                    await o1.sent.wait()
            # Halfway between reports, so that the map is not asked about what it was just told.
            if number % (_PROBE_EVERY * report_every) == report_every // 2 and (
                not probing or probing.done()
            ):
                probing = asyncio.create_task(o1.probe(period))
                if lockstep:
                    await probing
            on_period(self.tally)
            if not lockstep:
                due = max(due + period_s, time.monotonic() - period_s / 2)  # never in a burst
                await asyncio.sleep(due - time.monotonic())
            self._wall_s = time.monotonic() - started
        if probing:
            await probing

    async def _exchange(self, e2: E2Agent) -> None:
        """Send the indication, and wait for its control until the middle of the period, where the
        channel is evaluated. A control that comes later counts from the next period."""
        if not self._settings.lockstep:
            e2.indicate()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(e2.answered.wait(), self.period_s / 2)
            return
        while not e2.has_answer:
            await e2.subscribed.wait()
            e2.indicate()
            # A RIC may lose an indication, and does not tell a node that its xApp has restarted.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(e2.answered.wait(), _REPEAT_S if self._ric else None)

    def _app(self, emulation: Emulation, e2: E2Agent, o1: O1Agent) -> Any:
        def health() -> Health:
            control = "local" if emulation.odu.now.is_local else "xapp" if e2.link.is_up else "held"
            parts = {"e2": e2.link.state, "o1": o1.link.state, "control": control}
            sound = control == "xapp" and o1.link.is_up
            return Health(ready=True, status="ok" if sound else "degraded", parts=parts)

        registry, tally, odu = Registry(), self.tally, emulation.odu

        def gauge(name: str, meaning: str, read: Callable[[], float]) -> None:
            registry.gauge(name, meaning).set_function(read)

        gauge("e2_up", "Whether an xApp is subscribed", lambda: e2.link.is_up)
        gauge("o1_up", "Whether the rApp takes the reports", lambda: o1.link.is_up)
        gauge("local_rule", "Whether the local rule is in force", lambda: odu.now.is_local)
        gauge("periods", "Periods flown", lambda: tally.periods)
        gauge("controls_applied", "Controls applied", lambda: tally.controls_applied)
        gauge("deadline_misses", "Periods with no control in time", lambda: tally.deadline_misses)
        gauge("unserved_uavs", "UAVs with no O-RU", lambda: (~odu.now.config.serving.any(1)).sum())
        gauge("delivered_min_se", "Least true SE", lambda: (tally.latest or [math.nan])[0])
        settings = self._settings
        config = {
            "node_id": settings.node_id,
            "xapp": settings.xapps,
            "ric": settings.ric,
            "rapp": without_secrets(self._rapp_url),
        }
        return create_app("aerocell emulator", settings.access, health, config, registry)
