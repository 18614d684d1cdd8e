"""A stand-in for an O-RAN SC RIC, for the benchmark and the tests. It listens on loopback only.

One process plays the E2 termination (over TCP, not SCTP) and the four managers, and keeps the
habits and limits of their sources that an xApp can trip on. It has no A1 mediator.

    python -m aerocell.bench.stand_in_ric E2_PORT HTTP_PORT RMR_PORT [XAPP_ROUTE_PORT]
"""

import asyncio
import contextlib
import itertools
import json
import sys
import time
import uuid
from collections.abc import Coroutine
from dataclasses import dataclass, field
from typing import Any

import httpx
from fastapi import FastAPI, Response

from aerocell.errors import InputError
from aerocell.oran.e2ap import MAX_PDU_BYTES, MOST_NODE_BYTES, Pdu, PduReader, element, items
from aerocell.oran.e2sm import Request
from aerocell.oran.rmr.frames import Message, Type
from aerocell.oran.rmr.routes import RouteTable
from aerocell.runtime.access import Access
from aerocell.runtime.http import serving
from aerocell.runtime.lifecycle import run_until_signalled
from aerocell.runtime.rmr import RmrEndpoint

_HOST = "127.0.0.1"
_CLEAN_UP_S = 10.0  # after a node has left, the E2 manager refuses its setup for so long
_REQUESTOR = 123
_UPWARDS = {
    "RICindication": Type.RIC_INDICATION,
    "RICcontrolAcknowledge": Type.RIC_CONTROL_ACK,
    "RICcontrolFailure": Type.RIC_CONTROL_FAILURE,
}


@dataclass
class _Node:
    functions: list[dict[str, Any]]
    stream: asyncio.StreamWriter
    left_at: float | None = None


@dataclass
class _Subscription:
    """One on E2. Equal requests are merged into it, and each has its own id in REST."""

    meid: str
    details: dict[str, Any]
    request: Request
    endpoints: dict[str, str] = field(default_factory=dict)
    answer: asyncio.Future[bool] = field(default_factory=asyncio.Future)


class _Ric:
    def __init__(self, rmr_port: int, xapp_route_port: int | None) -> None:
        self.rmr = RmrEndpoint(f"{_HOST}:{rmr_port}", RouteTable(()))
        self.rmr.handlers[Type.RIC_CONTROL_REQ] = lambda m, _: self._to_node(m.meid, m.payload)
        self._xapp_route_port = xapp_route_port
        self._nodes: dict[str, _Node] = {}
        self._subscriptions: dict[int, _Subscription] = {}
        self._xapps: dict[str, dict[str, Any]] = {}
        self._instances = itertools.count(1)
        self._tasks: set[asyncio.Task[None]] = set()

    # The E2 termination

    async def on_node(self, reader: asyncio.StreamReader, stream: asyncio.StreamWriter) -> None:
        meid, pdus = None, PduReader()
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(stream):
            while data := await reader.read(MAX_PDU_BYTES):
                for blob in pdus.feed(data):
                    if len(blob) > MOST_NODE_BYTES:  # the real one reads no more, and joins nothing
                        print(f"dropped a PDU of {len(blob):,} bytes", file=sys.stderr, flush=True)
                        continue
                    try:
                        pdu = Pdu.decode(blob)
                    except InputError:
                        continue
                    if pdu.name == "E2setupRequest":
                        meid = self._set_up(pdu, stream)
                    elif meid is not None:
                        self._from_node(meid, pdu, blob)
        if meid is not None and self._nodes[meid].stream is stream:
            self._nodes[meid].left_at = time.monotonic()
            self._subscriptions = {n: s for n, s in self._subscriptions.items() if s.meid != meid}

    def _set_up(self, pdu: Pdu, stream: asyncio.StreamWriter) -> str | None:
        gnb = pdu["GlobalE2node-ID"][1]
        meid = f"gnbd_001_001_{gnb['global-gNB-ID']['gnb-id'][1][0]:08x}_{gnb['gNB-DU-ID']:x}"
        answer = {"TransactionID": pdu["TransactionID"]}
        left_at = self._nodes[meid].left_at if meid in self._nodes else None
        if left_at is not None and time.monotonic() - left_at < _CLEAN_UP_S:
            answer |= {"Cause": ("misc", "control-processing-overload"), "TimeToWait": "v60s"}
            stream.write(Pdu("E2setupFailure", answer).encode())
            return None
        functions = items(pdu["RANfunctions-List"])
        self._nodes[meid] = _Node(functions, stream)
        accepted = [{k: f[k] for k in ("ranFunctionID", "ranFunctionRevision")} for f in functions]
        components = [
            {k: each[k] for k in ("e2nodeComponentInterfaceType", "e2nodeComponentID")}
            | {"e2nodeComponentConfigurationAck": {"updateOutcome": "success"}}
            for each in items(pdu["E2nodeComponentConfigAddition-List"])
        ]
        answer |= {
            "GlobalRIC-ID": {"pLMN-Identity": gnb["global-gNB-ID"]["plmn-id"], "ric-ID": (1, 20)},
            "RANfunctionsID-List": [element("RANfunctionID-Item", f) for f in accepted],
            "E2nodeComponentConfigAdditionAck-List": [
                element("E2nodeComponentConfigAdditionAck-Item", each) for each in components
            ],
        }
        stream.write(Pdu("E2setupResponse", answer).encode())
        self._push_routes()
        return meid

    def _from_node(self, meid: str, pdu: Pdu, blob: bytes) -> None:
        instance = pdu.elements.get("RICrequestID", {}).get("ricInstanceID")
        if (subscription := self._subscriptions.get(instance)) is None:
            return
        if pdu.name in _UPWARDS:
            for endpoint in set(subscription.endpoints.values()):
                self.rmr.send_to(endpoint, Message(_UPWARDS[pdu.name], blob, instance, meid))
        elif not subscription.answer.done():
            subscription.answer.set_result(pdu.name == "RICsubscriptionResponse")

    def _to_node(self, meid: str, blob: bytes) -> None:
        if meid in self._nodes and self._nodes[meid].left_at is None:
            self._nodes[meid].stream.write(blob)

    # The routing manager

    def _push_routes(self) -> None:
        """An xApp gets a route for its controls only if it registered with its messages."""
        for xapp in self._xapps.values() if self._xapp_route_port else ():
            ports = json.loads(xapp["config"])["messaging"]["ports"]
            lines = ["newrt|start"]
            if any(port.get("txMessages") for port in ports):
                lines.append(f"mse|{Type.RIC_CONTROL_REQ},{xapp['rmrEndpoint']}|-1|%meid")
            lines += ["newrt|end", "meid_map|start"]
            lines += [f"mme_ar|{self.rmr.name}|{meid}" for meid in self._nodes]
            lines += [f"meid_map|end|{len(self._nodes)}", ""]
            table = Message(Type.TABLE_DATA, "\n".join(lines).encode(), call_id=1, is_call=True)
            self.rmr.send_to(f"{_HOST}:{self._xapp_route_port}", table)

    # The subscription manager

    def _subscribe(self, body: dict[str, Any]) -> str:
        client, (asked,), meid = body["ClientEndpoint"], body["SubscriptionDetails"], body["Meid"]
        actions = [
            {
                "ricActionID": action["ActionID"],
                "ricActionType": action["ActionType"],
                "ricActionDefinition": bytes(action["ActionDefinition"]),
            }
            for action in asked["ActionToBeSetupList"]
        ]
        details = {
            "ricEventTriggerDefinition": bytes(asked["EventTriggers"]),
            "ricAction-ToBeSetup-List": [element("RICaction-ToBeSetup-Item", a) for a in actions],
        }
        equal = (s for s in self._subscriptions.values() if (s.meid, s.details) == (meid, details))
        if (subscription := next(equal, None)) is None:
            request = Request(_REQUESTOR, next(self._instances), body["RANFunctionID"])
            subscription = _Subscription(meid, details, request)
            self._subscriptions[request.instance] = subscription
            pdu = request.pdu("RICsubscriptionRequest", {"RICsubscriptionDetails": details})
            self._to_node(meid, pdu.encode())
        rest_id = uuid.uuid4().hex
        rmr_host = client["Host"].replace("http", "rmr")
        subscription.endpoints[rest_id] = f"{rmr_host}:{client['RMRPort']}"
        self._later(self._tell_outcome(subscription, rest_id, client, asked["XappEventInstanceId"]))
        return rest_id

    async def _tell_outcome(
        self, subscription: _Subscription, rest_id: str, client: dict[str, Any], event: int
    ) -> None:
        outcome: dict[str, Any] = {"XappEventInstanceId": event, "E2EventInstanceId": 0}
        if await asyncio.shield(subscription.answer):
            outcome["E2EventInstanceId"] = subscription.request.instance
        else:
            outcome |= {"ErrorCause": "RICSubscriptionFailure", "ErrorSource": "E2Node"}
            self._subscriptions.pop(subscription.request.instance, None)
        url = f"http://{client['Host']}:{client['HTTPPort']}/ric/v1/subscriptions/response"
        body = {"SubscriptionId": rest_id, "SubscriptionInstances": [outcome]}
        async with Access().http_client(2, None) as http:
            with contextlib.suppress(httpx.HTTPError):
                await http.post(url, json=body)

    def _unsubscribe(self, rest_id: str) -> None:
        """It is the endpoint that leaves, however many requests have named it."""
        for instance, each in list(self._subscriptions.items()):
            if leaving := each.endpoints.get(rest_id):
                each.endpoints = {n: e for n, e in each.endpoints.items() if e != leaving}
                if not each.endpoints:
                    del self._subscriptions[instance]
                    self._to_node(
                        each.meid, each.request.pdu("RICsubscriptionDeleteRequest").encode()
                    )

    def _later(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    # REST, for all managers on one port

    def app(self) -> FastAPI:
        app = FastAPI()

        def status(meid: str) -> str:
            return "CONNECTED" if self._nodes[meid].left_at is None else "DISCONNECTED"

        @app.get("/v1/nodeb/states")
        async def states() -> Any:
            return [{"inventoryName": n, "connectionStatus": status(n)} for n in self._nodes]

        @app.get("/v1/nodeb/{meid}")
        async def nodeb(meid: str) -> Any:
            if meid not in self._nodes:
                return Response(status_code=404)
            functions = [
                {
                    "ranFunctionId": each["ranFunctionID"],
                    "ranFunctionDefinition": each["ranFunctionDefinition"].hex().upper(),
                    "ranFunctionOid": each["ranFunctionOID"],
                }
                for each in self._nodes[meid].functions
            ]
            return {"ranName": meid, "nodeType": "GNB", "gnb": {"ranFunctions": functions}}

        @app.get("/ric/v1/subscriptions")
        async def subscriptions() -> Any:
            return [{"SubscriptionId": n, "Meid": s.meid} for n, s in self._subscriptions.items()]

        @app.post("/ric/v1/subscriptions", status_code=201)
        async def subscribe(body: dict[str, Any]) -> Any:
            if body["Meid"] not in self._nodes or status(body["Meid"]) != "CONNECTED":
                return Response(status_code=503)
            return {"SubscriptionId": self._subscribe(body), "SubscriptionInstances": None}

        @app.delete("/ric/v1/subscriptions/{rest_id}", status_code=204)
        async def unsubscribe(rest_id: str) -> None:
            self._unsubscribe(rest_id)

        @app.get("/ric/v1/xapps")
        async def xapps() -> Any:
            return [
                {"name": xapp["appName"], "instances": [{"name": name, "status": "deployed"}]}
                for name, xapp in self._xapps.items()
            ]

        @app.post("/ric/v1/register", status_code=201)
        async def register(body: dict[str, Any]) -> None:
            self._xapps[body["appInstanceName"]] = body
            self._push_routes()

        @app.post("/ric/v1/deregister")
        async def deregister(body: dict[str, Any]) -> Response:
            return Response(None, 204 if self._xapps.pop(body["appInstanceName"], None) else 400)

        return app


async def _run(e2_port: int, http_port: int, rmr_port: int, route_port: int | None = None) -> None:
    ric = _Ric(rmr_port, route_port)
    async with (
        ric.rmr.listening("RMR_PORT", _HOST, rmr_port),
        serving(ric.app(), Access(), http_port),
    ):
        with contextlib.closing(await asyncio.start_server(ric.on_node, _HOST, e2_port)):
            await asyncio.Event().wait()


if __name__ == "__main__":
    run_until_signalled(_run(*map(int, sys.argv[1:])))
