"""Wires the xApp together."""

import asyncio
import contextlib
import logging
from dataclasses import dataclass, field
from pathlib import Path

from fastapi import FastAPI

from aerocell.geo.buildings import Buildings
from aerocell.geo.telemetry import Telemetry
from aerocell.oran import keys
from aerocell.oran.a1 import Policy
from aerocell.oran.csi import CsiDelivery
from aerocell.rrm.api import DecisionRequest
from aerocell.runtime import kernels, store
from aerocell.runtime.access import Access, without_secrets
from aerocell.runtime.http import Health, create_app, document_models, serving
from aerocell.runtime.lifecycle import background, every, tune_for_latency
from aerocell.runtime.mavlink import MavlinkSettings, count_dropped, listening, mavlink_part
from aerocell.runtime.work import in_daemon_thread
from aerocell.xapp.a1.enforcement import Enforcement
from aerocell.xapp.a1.notifications import Notifier
from aerocell.xapp.a1.routes import a1_routes
from aerocell.xapp.decisions import Decider, decision_routes
from aerocell.xapp.e2.loop import ControlLoops
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.e2.over_grpc import E2Service
from aerocell.xapp.e2.recording import MOST_BYTES, Recorder
from aerocell.xapp.events.journal import EventLog
from aerocell.xapp.events.routes import event_routes
from aerocell.xapp.events.watchers import Watchers
from aerocell.xapp.grpc_server import serving_grpc
from aerocell.xapp.health import SOUND, node_parts
from aerocell.xapp.metrics import Metrics
from aerocell.xapp.ran_db import RanDb
from aerocell.xapp.replicas import Replicas
from aerocell.xapp.ric.attachment import TOKENLESS, Attachment, RicSettings
from aerocell.xapp.ric.managers import SubscriptionOutcome
from aerocell.xapp.web.dashboard import dashboard_routes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class XappSettings:
    port: int = 8080
    e2_port: int = 36421
    redis_url: str | None = field(default=None, repr=False)
    data_dir: Path | None = None
    record: Path | None = None
    access: Access = field(default_factory=Access)
    ric: RicSettings | None = None
    mavlink: MavlinkSettings | None = None
    buildings: Buildings | None = None
    record_bytes: int = MOST_BYTES


class _Xapp:
    def __init__(self, settings: XappSettings, redis_url: str, telemetry: Telemetry | None) -> None:
        self.telemetry = telemetry
        self.settings, self.redis_url, self.ready = settings, redis_url, False
        self.nodes: dict[str, ServedNode] = {}
        self.db = RanDb(store.connect(redis_url), self.nodes)
        access = settings.access
        self.callbacks = access.http_client(2, access.callback_token)
        self.peers = access.http_client(2, access.peer_token)
        self.ric = Attachment(settings.ric, access, self.peers) if settings.ric else None
        self.notifier = Notifier(self.db, access, self.callbacks, for_mediator=self.ric is None)
        self.enforcement = Enforcement(self.db, self.nodes, self.notifier.unsent.update)
        self.replicas, self.metrics = Replicas(self.db, self.nodes), Metrics()
        self.metrics.claimed.set_function(lambda: len(self.replicas.claimed))
        count_dropped(telemetry, self.metrics.registry)
        self.metrics.nodes.set_function(lambda: len(self.nodes))
        self.metrics.redis_up.set_function(lambda: self.db.state == "up")
        self.metrics.invalid_values.set_function(lambda: len(self.db.invalid))
        self.journal = EventLog(self.db.redis)
        self.watchers = Watchers(self.nodes, self.replicas, self.journal, self.metrics.registry)
        self.decider = Decider(self.db, self.metrics)

    def health(self) -> Health:
        """Losing Redis does not make the xApp unready: nodes must keep reaching it."""
        invalid = len(self.db.invalid)
        parts = {"redis": self.db.state} | node_parts(self.nodes.values(), self.replicas.claimed)
        parts["redis_values"] = f"{invalid} invalid" if invalid else "valid"
        parts |= self.ric.parts() if self.ric else {}
        if self.ric and self.ric.stands_by and not self.nodes:
            parts["e2"] = "standby"
        mavlink, is_heard_well = mavlink_part(self.telemetry)
        degraded, parts = not (SOUND.issuperset(parts.values()) and is_heard_well), parts | mavlink
        status = "starting" if not self.ready else "degraded" if degraded else "ok"
        return Health(ready=self.ready, status=status, parts=parts)

    def app(self) -> FastAPI:
        settings = self.settings
        config = {
            "port": settings.port,
            "e2_port": settings.e2_port,
            "redis_url": without_secrets(self.redis_url),
            "data_dir": settings.data_dir,
            "record": settings.record,
            "policy_type_id": keys.POLICY_TYPE_ID,
            "rmr_port": settings.ric and settings.ric.rmr_port,
            "mavlink_port": settings.mavlink and settings.mavlink.port,
        }
        app = create_app(
            "aerocell xApp",
            settings.access,
            self.health,
            config,
            self.metrics.registry,
            queries={"/v1/decisions"},
            uploads={"/v1/decisions", "/v1/enrichment/csi"},
            tokenless=TOKENLESS if self.ric else (),
        )
        app.include_router(decision_routes(self.decider, self.db))
        app.include_router(event_routes(self.journal))
        app.include_router(a1_routes(self.db, self.enforcement, settings.access))
        app.include_router(
            dashboard_routes(
                self.nodes,
                self.db,
                self.enforcement,
                settings.access,
                settings.buildings,
                self.health,
            )
        )
        if self.ric is not None:
            app.include_router(self.ric.routes())
        document_models(app, DecisionRequest, Policy, CsiDelivery, SubscriptionOutcome)
        return app


async def run_xapp(settings: XappSettings) -> None:
    """Serve until cancelled."""
    settings.access.check()
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_async_context
        folder = settings.data_dir and settings.data_dir / "xapp-redis"
        redis_url = await enter(store.redis_url_or_embedded(settings.redis_url, folder))
        telemetry = await enter(listening(settings.mavlink, settings.access))
        xapp = _Xapp(settings, redis_url, telemetry)
        db, enforcement = xapp.db, xapp.enforcement
        stack.push_async_callback(db.close)
        await enter(xapp.callbacks)
        await enter(xapp.peers)
        recorder = Recorder(settings.record, settings.record_bytes) if settings.record else None
        if recorder is not None:
            stack.callback(recorder.close)
        url = await enter(serving(xapp.app(), settings.access, settings.port))

        await in_daemon_thread(kernels.prepare)
        tune_for_latency()
        await db.refresh()
        await db.keep_policy_type()
        stack.push_async_callback(xapp.watchers.update, is_last=True)
        await enter(
            background(
                every(0.1, db.refresh),
                every(0.5, db.write_positions),
                every(0.2, enforcement.update),
                every(0.2, xapp.replicas.update),
                every(0.2, xapp.watchers.update),
                every(0.5, db.read_ways),
                every(0.2, lambda: xapp.notifier.notify(enforcement.explained)),
                every(1, db.keep_policy_type),
            )
        )
        loops = ControlLoops(
            xapp.nodes, db, xapp.metrics, recorder, telemetry, xapp.watchers.on_period
        )
        e2_address = await enter(
            serving_grpc(E2Service(loops), xapp.decider, settings.access, settings.e2_port)
        )
        if xapp.ric is not None:
            await enter(xapp.ric.running(int(url.rpartition(":")[2]), loops, db, enforcement))
        xapp.ready = True
        log.info("ready", extra={"url": url, "e2": e2_address})
        await asyncio.Event().wait()
