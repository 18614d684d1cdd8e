"""Wires the rApp together."""

import asyncio
import contextlib
import logging
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import httpx
from fastapi import FastAPI

from aerocell.ckm import live
from aerocell.ckm.mapfile import NewerFormat
from aerocell.errors import InputError
from aerocell.geo.telemetry import Telemetry
from aerocell.oran.a1 import Policy
from aerocell.oran.o1 import MeasurementReport
from aerocell.rapp.a1_publisher import A1Target, Dialect, PmsTarget, PolicyPublisher, RedisTarget
from aerocell.rapp.api import CsiQuery, map_routes, mission_routes
from aerocell.rapp.ics import CsiProducer, Job
from aerocell.rapp.learning_loop import LearningLoop
from aerocell.rapp.map_queries import MapQueries
from aerocell.rapp.map_store import MapStore
from aerocell.rapp.metrics import RappMetrics
from aerocell.rapp.reports import ReportReader
from aerocell.runtime import store
from aerocell.runtime.access import Access, base_url, is_loopback, is_wildcard, without_secrets
from aerocell.runtime.http import Health, create_app, document_models, naming, serving
from aerocell.runtime.lifecycle import background, every, tune_for_latency
from aerocell.runtime.mavlink import MavlinkSettings, count_dropped, listening, mavlink_part
from aerocell.runtime.work import Worker, in_daemon_thread

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RappSettings:
    """The rApp's flags.

    Attributes:
        public_url: how ICS reaches this rApp; by default the address that it listens on.
    """

    policy: Policy
    port: int = 8081
    redis_url: str | None = field(default=None, repr=False)
    data_dir: Path | None = None
    map_file: Path | None = None
    reference_dbm: float | None = None
    a1_url: str | None = field(default=None, repr=False)
    a1_dialect: Dialect = "standard"
    ric_id: str | None = None
    ics_url: str | None = field(default=None, repr=False)
    public_url: str | None = None
    access: Access = field(default_factory=Access)
    mavlink: MavlinkSettings | None = None


class _Rapp:
    def __init__(
        self, settings: RappSettings, maps: MapStore, redis_url: str, telemetry: Telemetry | None
    ) -> None:
        self.telemetry = telemetry
        self.settings, self.maps, self.redis_url, self.started = settings, maps, redis_url, False
        access, self.redis = settings.access, store.connect(redis_url)
        self.http = access.http_client(2, access.peer_token)
        self.callbacks = access.http_client(2, access.callback_token)
        self.producer = CsiProducer(self.redis, self.http, self.callbacks, access)
        self.metrics = RappMetrics()
        self.learning = LearningLoop(self.redis, maps, self.metrics, self.producer.deliver)
        self.metrics.redis_up.set_function(lambda: self.learning.link.is_up)
        self.metrics.map_file_faults.set_function(lambda: len(maps.faults))
        count_dropped(telemetry, self.metrics.registry)
        self.publisher = PolicyPublisher(self._a1_target(), settings.policy, self.redis)
        self.worker = Worker("queries", most_waiting=4)

    def _a1_target(self) -> RedisTarget | A1Target | PmsTarget:
        settings = self.settings
        if settings.a1_url is None:
            return RedisTarget(self.redis)
        url = base_url("--a1-url", settings.a1_url)
        if settings.a1_dialect != "pms":
            return A1Target(self.http, url, settings.a1_dialect)
        if settings.ric_id is None:
            raise InputError(
                "--a1-dialect pms needs --ric-id, the near-RT RIC's name in that service"
            )
        return PmsTarget(self.http, url, settings.ric_id)

    def health(self) -> Health:
        """Without Redis no report can be stored, so the rApp is not ready."""
        links = {"redis": self.learning.link, "a1": self.publisher.link}
        links |= {"ics": self.producer.link} if self.settings.ics_url else {}
        parts = {name: link.state for name, link in links.items()}
        faults = list(self.maps.faults.values())
        is_newer = any(isinstance(fault, NewerFormat) for fault in faults)
        parts["map_files"] = "of a newer format" if is_newer else "faulty" if faults else "ok"
        failed = [name for node in self.maps.reporting() for name in self.maps.failed_orus(node)]
        mavlink, sound = mavlink_part(self.telemetry)
        parts |= {"orus": naming({"failed": failed}, "ok")} | mavlink
        sound &= all(link.is_up for link in links.values()) and not faults and not failed
        status = "starting" if not self.started else "ok" if sound else "degraded"
        return Health(ready=self.started and self.learning.link.is_up, status=status, parts=parts)

    def app(self) -> FastAPI:
        settings = self.settings
        urls = {"redis_url": self.redis_url, "a1_url": settings.a1_url, "ics_url": settings.ics_url}
        config = {name: url and without_secrets(url) for name, url in urls.items()} | {
            "port": settings.port,
            "data_dir": settings.data_dir,
            "map": settings.map_file,
            "a1_dialect": settings.a1_dialect,
            "policy": settings.policy.model_dump(exclude_unset=True),
        }
        app = create_app(
            "aerocell rApp",
            settings.access,
            self.health,
            config,
            self.metrics.registry,
            queries={"/v1/csi", "/v1/missions/check"},
            uploads={"/v1/measurements", "/v1/logs", "/v1/missions/check"},
        )
        reader, dbm = ReportReader(self.telemetry), settings.reference_dbm
        app.include_router(map_routes(self.maps, self.learning, self.worker, dbm, reader))
        app.include_router(mission_routes(self.maps))
        app.include_router(self.producer.routes())
        document_models(app, MeasurementReport, CsiQuery, Job)
        return app


def _own_url(settings: RappSettings, ics_url: str, listening_url: str) -> str:
    url = base_url("--public-url", settings.public_url) if settings.public_url else listening_url
    host, named = settings.access.host, httpx.URL(url).host
    if not is_loopback(httpx.URL(ics_url).host) and (is_loopback(host) or is_wildcard(named)):
        log.warning(
            f"ICS is told to call {without_secrets(url)} while the rApp listens on {host}: from "
            "another machine that needs --host 0.0.0.0 and a --public-url"
        )
    return url


async def run_rapp(settings: RappSettings) -> None:
    """Serve until cancelled."""
    settings.access.check()
    ics_url = settings.ics_url and base_url("--ics-url", settings.ics_url)
    maps = MapStore(settings.data_dir and settings.data_dir / "maps")
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_async_context
        folder = settings.data_dir and settings.data_dir / "rapp-redis"
        redis_url = await enter(store.redis_url_or_embedded(settings.redis_url, folder))
        await in_daemon_thread(lambda: maps.open(settings.map_file, settings.reference_dbm))
        telemetry = await enter(listening(settings.mavlink, settings.access))
        rapp = _Rapp(settings, maps, redis_url, telemetry)
        stack.push_async_callback(rapp.redis.aclose)
        await enter(rapp.http)
        await enter(rapp.callbacks)
        url = await enter(serving(rapp.app(), settings.access, settings.port))

        await in_daemon_thread(live.warm_up)
        tune_for_latency()
        await rapp.publisher.step()
        queries = MapQueries(rapp.redis, maps, rapp.worker)
        steps = [
            every(0, rapp.learning.step),
            every(0, queries.step),
            every(0.2, queries.hear_of_failures),
            every(0.5, rapp.publisher.step),
        ]
        if ics_url:
            keep_up = partial(rapp.producer.keep_up, ics_url, _own_url(settings, ics_url, url))
            await keep_up()  # before a stored job that has since been deleted gets anything
            steps.append(every(1, keep_up))
        stack.push_async_callback(rapp.learning.in_learner, maps.save)
        await enter(background(*steps))
        rapp.started = True
        log.info("ready", extra={"url": url})
        await asyncio.Event().wait()
