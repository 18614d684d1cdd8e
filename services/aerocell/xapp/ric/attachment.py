"""Everything that `--rmr-port` turns on, wired together."""

import asyncio
import contextlib
import json
import logging
import socket
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import httpx
from fastapi import APIRouter, Request, Response

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.oran import e2ap
from aerocell.oran.rmr import upkeep
from aerocell.oran.rmr.frames import Message, Type
from aerocell.oran.rmr.routes import RouteTable, host_and_port
from aerocell.runtime.access import Access, address, base_url, is_wildcard
from aerocell.runtime.http import json_body, parse_body
from aerocell.runtime.lifecycle import background, every
from aerocell.runtime.logs import Link
from aerocell.runtime.rmr import Reply, RmrEndpoint
from aerocell.xapp.a1.enforcement import Enforcement
from aerocell.xapp.a1.over_rmr import A1OverRmr
from aerocell.xapp.e2.loop import ControlLoops
from aerocell.xapp.ran_db import RanDb
from aerocell.xapp.ric import managers
from aerocell.xapp.ric.leases import Leases
from aerocell.xapp.ric.managers import AppManager, E2Manager, Endpoints, SubscriptionManager
from aerocell.xapp.ric.subscriptions import Subscriptions

log = logging.getLogger(__name__)

TOKENLESS = (managers.DESCRIPTOR_PATH, managers.OUTCOME_PATH)


@dataclass(frozen=True)
class RicSettings:
    """The xApp's flags of the same names."""

    rmr_port: int
    rmr_route_port: int | None = None
    rmr_routes: Path | None = None
    rmr_route_manager: str | None = None
    public_host: str | None = None
    e2mgr_url: str | None = None
    submgr_url: str | None = None
    appmgr_url: str | None = None

    def check(self, access: Access) -> None:
        access.check_unguarded("--rmr-port")
        if (self.e2mgr_url is None) != (self.submgr_url is None):
            raise InputError("--e2mgr-url and --submgr-url go together")
        if self.e2mgr_url:
            e2ap.codec()
        if self.submgr_url or self.appmgr_url:
            if is_wildcard(self.public_host or access.host):
                raise InputError(f"--host {access.host} needs --public-host, for the RIC to call")
            if access.tls_cert:
                raise InputError("--tls-cert: a RIC's services call an xApp over plain HTTP only")
        if self.rmr_route_manager:
            try:
                host_and_port(self.rmr_route_manager)
            except InputError as error:
                raise InputError(f"--rmr-route-manager: {error}") from None


class Attachment:
    def __init__(self, settings: RicSettings, access: Access, http: httpx.AsyncClient) -> None:
        settings.check(access)
        self._settings, self._access, self._http = settings, access, http
        default = socket.gethostname() if is_wildcard(access.host) else access.host
        self._own = Endpoints(settings.public_host or default, 0, settings.rmr_port)
        self.rmr = RmrEndpoint(self._own.rmr, self._seeded_routes())
        self._subscriptions: Subscriptions | None = None
        self._registration = Link("The app manager", log)

    def _seeded_routes(self) -> RouteTable:
        names = (self._own.rmr, address(self._access.host, self._own.rmr_port))
        routes = RouteTable(names)
        if self._settings.rmr_routes is not None:
            seed = Source.read(self._settings.rmr_routes)
            text = seed.text()
            try:
                routes.read_whole(text)
            except InputError as error:
                raise seed.error(str(error)) from None
        return routes

    def parts(self) -> dict[str, str]:
        """For the health route. Each is `up` when all is well."""
        parts = {"subscriptions": self._subscriptions.state} if self._subscriptions else {}
        if self._settings.appmgr_url:
            parts["registration"] = self._registration.state
        if self._settings.rmr_route_port or self._settings.rmr_route_manager:
            parts["routes"] = "none" if self.rmr.routes.is_empty else "up"
        return parts

    @property
    def stands_by(self) -> bool:
        """For a node that another replica controls."""
        return bool(self._subscriptions and self._subscriptions.leases.elsewhere)

    def routes(self) -> APIRouter:
        router = APIRouter(tags=["RIC"])

        @router.get(managers.DESCRIPTOR_PATH)
        async def descriptor() -> list[dict[str, Any]]:
            """The `configPath` for the app manager, which wants the descriptor as a string."""
            metadata = {"xappName": managers.APP_NAME, "configType": "json"}
            return [{"metadata": metadata, "config": json.dumps(self._own.descriptor())}]

        @router.post(managers.OUTCOME_PATH, openapi_extra=json_body(managers.SubscriptionOutcome))
        async def subscription_outcome(request: Request) -> Response:
            """The subscription manager repeats this until it gets 200."""
            outcome = parse_body(managers.SubscriptionOutcome, await request.body())
            if self._subscriptions is not None:
                self._subscriptions.on_outcome(outcome)
            return Response()

        return router

    @contextlib.asynccontextmanager
    async def running(
        self,
        http_port: int,
        loops: ControlLoops,
        db: RanDb,
        enforcement: Enforcement,
    ) -> AsyncIterator[None]:
        """Take part in the RIC while the block runs, and then take leave of it."""
        settings, rmr, host = self._settings, self.rmr, self._access.host
        self._own = own = Endpoints(self._own.host, http_port, settings.rmr_port)

        def on_health_check(request: Message, reply: Reply) -> None:
            fault = None if db.state == "up" else f"Redis is {db.state}"
            reply(upkeep.health_answer(request, fault))

        rmr.handlers[Type.RIC_HEALTH_CHECK_REQ] = on_health_check
        a1 = A1OverRmr(rmr, db, enforcement)
        steps = [(0.0, a1.take_request), (0.2, a1.keep_up), (2.0, self._ask_for_routes)]
        async with contextlib.AsyncExitStack() as stack:
            enter = stack.enter_async_context
            await enter(rmr.listening("--rmr-port", host, settings.rmr_port))
            if port := settings.rmr_route_port:
                await enter(rmr.listening("--rmr-route-port", host, port, Type.TABLE_DATA))
            stack.push_async_callback(asyncio.sleep, 0)  # lets the last words out
            stack.callback(a1.withdraw)
            if settings.appmgr_url:
                apps = AppManager(self._http, base_url("--appmgr-url", settings.appmgr_url), own)
                stack.push_async_callback(self._deregister, apps)
                steps.append((0.5, partial(self._register, apps)))
            if settings.e2mgr_url and settings.submgr_url:
                nodes = E2Manager(self._http, base_url("--e2mgr-url", settings.e2mgr_url))
                url = base_url("--submgr-url", settings.submgr_url)
                manager = SubscriptionManager(self._http, url, own)
                self._subscriptions = Subscriptions(rmr, loops, nodes, manager, Leases(db.redis))
                stack.push_async_callback(self._subscriptions.close)
                steps.append((0.5, self._subscriptions.find_nodes))
            await enter(background(*(every(*step) for step in steps)))
            yield

    async def _ask_for_routes(self) -> None:
        """The table comes back to the address in the request."""
        if self._settings.rmr_route_manager and not self.rmr.has_pushed_table:
            request = upkeep.table_request(self.rmr.name, time.time())
            self.rmr.send_to(self._settings.rmr_route_manager, request)

    async def _register(self, apps: AppManager) -> None:
        """At the start even if an earlier process is still listed, as that makes routes come."""
        try:
            if not (self._registration.is_up and await apps.lists_us()):
                await apps.register()
            self._registration.up()
        except managers.FAILURES as error:
            self._registration.down(error)

    async def _deregister(self, apps: AppManager) -> None:
        if self._registration.is_up:
            with contextlib.suppress(*managers.FAILURES):
                await apps.deregister()
