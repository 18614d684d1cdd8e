"""The REST calls to the RIC's E2 manager, subscription manager and app manager."""

import json
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any
from urllib.parse import quote

import httpx
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2, e2sm
from aerocell.oran.keys import POLICY_TYPE_ID
from aerocell.oran.rmr.frames import Type
from aerocell.runtime.access import address
from aerocell.runtime.http import Refused, expect_success

APP_NAME = "aerocell"
"""The app manager derives the host of the xApp's routes from it, so it must be the descriptor's."""
DESCRIPTOR_PATH = "/ric/v1/descriptor"
OUTCOME_PATH = "/ric/v1/subscriptions/response"
FAILURES = (httpx.HTTPError, Refused, ValidationError)

_RECEIVED = (
    Type.RIC_INDICATION,
    Type.RIC_CONTROL_ACK,
    Type.RIC_CONTROL_FAILURE,
    Type.A1_POLICY_REQ,
    Type.RIC_HEALTH_CHECK_REQ,
)
_SENT = (
    Type.RIC_CONTROL_REQ,
    Type.A1_POLICY_RESP,
    Type.A1_POLICY_QUERY,
    Type.RIC_HEALTH_CHECK_RESP,
)


@dataclass(frozen=True)
class Endpoints:
    """How the RIC reaches this xApp."""

    host: str
    http_port: int
    rmr_port: int

    @property
    def rmr(self) -> str:
        """The subscription manager names the RMR service after the HTTP one in this way."""
        return address(self.host.replace("http", "rmr"), self.rmr_port)

    def descriptor(self) -> dict[str, Any]:
        """The part of the xApp's descriptor from which the RIC makes routes."""
        data = {
            "name": "rmrdata",
            "container": APP_NAME,
            "port": self.rmr_port,
            "rxMessages": [kind.name for kind in _RECEIVED],
            "txMessages": [kind.name for kind in _SENT],
            "policies": [POLICY_TYPE_ID],
        }
        return {"name": APP_NAME, "version": version("aerocell"), "messaging": {"ports": [data]}}


class _NodeState(BaseModel):
    inventoryName: str
    connectionStatus: str = ""


class _RanFunction(BaseModel):
    ranFunctionId: int = 0  # the manager leaves out what is zero or empty
    ranFunctionOid: str = ""
    ranFunctionDefinition: str = ""


class _Gnb(BaseModel):
    ranFunctions: list[_RanFunction] = Field(default_factory=list)


class _Nodeb(BaseModel):
    gnb: _Gnb = _Gnb()


class _Instance(BaseModel):
    XappEventInstanceId: int
    E2EventInstanceId: int
    ErrorCause: str = ""


class SubscriptionOutcome(BaseModel):
    """The subscription manager's answer, and what it POSTs once the node has answered."""

    SubscriptionId: str
    SubscriptionInstances: list[_Instance] | None = None


class _Named(BaseModel):
    name: str | None = None
    instances: list["_Named | None"] | None = None


_NODE_STATES = TypeAdapter(list[_NodeState])
_XAPPS = TypeAdapter(list[_Named])


@dataclass(frozen=True)
class E2Manager:
    http: httpx.AsyncClient
    url: str

    async def connected(self) -> set[str]:
        """The meids of the nodes."""
        response = expect_success(await self.http.get(f"{self.url}/v1/nodeb/states"))
        states = _NODE_STATES.validate_json(response.content)
        return {node.inventoryName for node in states if node.connectionStatus == "CONNECTED"}

    async def our_function(self, meid: str) -> tuple[int, e2_pb2.SetupRequest] | None:
        """The id of a node's RAN function with our service model, and the setup in it."""
        response = await self.http.get(f"{self.url}/v1/nodeb/{quote(meid, safe='')}")
        for offered in _Nodeb.model_validate_json(
            expect_success(response).content
        ).gnb.ranFunctions:
            if offered.ranFunctionOid == e2sm.OID:
                try:
                    definition = bytes.fromhex(offered.ranFunctionDefinition)
                except ValueError:
                    raise InputError("ranFunctionDefinition: is not hexadecimal") from None
                setup = e2sm.parsed(e2_pb2.SetupRequest, definition)
                e2.check_versions(setup)
                return offered.ranFunctionId, setup
        return None


@dataclass(frozen=True)
class SubscriptionManager:
    http: httpx.AsyncClient
    url: str
    own: Endpoints

    async def subscribe(self, meid: str, function: int, period_s: float, attempt: int) -> str:
        """Returns the subscription's id in REST. Its outcome comes to `OUTCOME_PATH`.

        Args:
            attempt: comes back in the outcome. A request equal to one that is still being deleted
                would be taken for a repeat of it, so each needs its own number.
        """
        trigger = e2_pb2.SubscriptionRequest(period_ms=round(1000 * period_s))
        action = {"ActionID": 1, "ActionType": "report", "ActionDefinition": [max(e2.VERSIONS)]}
        body = {
            "ClientEndpoint": {
                "Host": self.own.host,
                "HTTPPort": self.own.http_port,
                "RMRPort": self.own.rmr_port,
            },
            "Meid": meid,
            "RANFunctionID": function,
            "SubscriptionDetails": [
                {
                    "XappEventInstanceId": attempt,
                    "EventTriggers": list(trigger.SerializeToString()),
                    "ActionToBeSetupList": [action],
                }
            ],
        }
        response = await self.http.post(f"{self.url}/ric/v1/subscriptions", json=body)
        answer = SubscriptionOutcome.model_validate_json(expect_success(response).content)
        return answer.SubscriptionId

    async def unsubscribe(self, rest_id: str) -> None:
        url = f"{self.url}/ric/v1/subscriptions/{quote(rest_id, safe='')}"
        expect_success(await self.http.delete(url))


@dataclass(frozen=True)
class AppManager:
    http: httpx.AsyncClient
    url: str
    own: Endpoints

    async def lists_us(self) -> bool:
        response = expect_success(await self.http.get(f"{self.url}/ric/v1/xapps"))
        instances = (
            each for app in _XAPPS.validate_json(response.content) for each in app.instances or ()
        )
        return any(instance and instance.name == APP_NAME for instance in instances)

    async def register(self) -> None:
        """It does not store `config`, and after a restart fetches it from `configPath`."""
        body = {
            "appName": APP_NAME,
            "appInstanceName": APP_NAME,
            "appVersion": version("aerocell"),
            "httpEndpoint": address(self.own.host, self.own.http_port),
            "rmrEndpoint": self.own.rmr,
            "configPath": DESCRIPTOR_PATH,
            "config": json.dumps(self.own.descriptor()),
        }
        expect_success(await self.http.post(f"{self.url}/ric/v1/register", json=body))

    async def deregister(self) -> None:
        body = {"appName": APP_NAME, "appInstanceName": APP_NAME}
        expect_success(await self.http.post(f"{self.url}/ric/v1/deregister", json=body))
