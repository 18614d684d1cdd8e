"""The dashboard's page and its data. The page polls, so one that stalls costs nothing."""

import contextlib
import json
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import ValidationError
from redis.exceptions import RedisError

from aerocell.geo.buildings import Buildings
from aerocell.oran import keys
from aerocell.oran.e2 import Node
from aerocell.oran.o1 import Coverage
from aerocell.runtime.access import Access, Role
from aerocell.runtime.http import Health
from aerocell.xapp.a1.enforcement import Enforcement
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.ran_db import RanDb
from aerocell.xapp.web.view import node_view

_MOST_POLICIES, _MOST_BUILDINGS = 200, 5000  # more would slow the page
_BUILDING_REACH_M = 500.0  # about as far as UAVs fly from the outer O-RUs
_MEDIA_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _outlines(buildings: Buildings, node: Node) -> list[dict[str, Any]]:
    """Those around a node's O-RUs; the highest, if there are too many to draw."""
    near = buildings.in_frame(node.frame).around(node.orus.position_m, _BUILDING_REACH_M)
    near = near[np.argsort(near.top_m)[-_MOST_BUILDINGS:]]
    return [
        {"top_m": round(top_m, 1), "rings_m": [ring.round(1).tolist() for ring in rings]}
        for top_m, rings in zip(near.top_m.tolist(), near.rings_m(), strict=True)
    ]


def dashboard_routes(
    nodes: Mapping[str, ServedNode],
    db: RanDb,
    enforcement: Enforcement,
    access: Access,
    buildings: Buildings | None,
    health: Callable[[], Health],
) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {
        file.name: file.read_bytes() for file in (resources.files(__package__) / "static").iterdir()
    }

    def static(name: str, status: int = 200) -> Response:
        return Response(files[name], status, _PAGE_HEADERS, _MEDIA_TYPES[name.rpartition(".")[2]])

    def connected(node: str) -> ServedNode:
        if node not in nodes:
            raise HTTPException(404, "node: is not connected")
        return nodes[node]

    @router.get("/")
    async def page(request: Request) -> Response:
        """With no token the status says so, and the page, which holds no data, asks for one."""
        known = access.role(request.headers.get("authorization")) != Role.NONE
        response = static("index.html", 200 if known else 401)
        if not known:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response

    @router.get("/static/{name}")
    async def asset(name: str) -> Response:
        if name not in files:
            raise HTTPException(404, "there is no such file")
        return static(name)

    @router.get("/dashboard/live")
    async def live(request: Request, node: str = "", after: int = 0) -> Response:
        """The state of the loop, and one node's newest period.

        Args:
            after: the number of the newest chart sample that the page has.
        """
        served = nodes.get(node) or next(iter(nodes.values()), None)
        state: dict[str, Any] = {
            "nodes": sorted(nodes),
            "redis": db.link.is_up,
            "operator": access.role(request.headers.get("authorization")) == Role.OPERATOR,
            "has_tokens": bool(access.token),
            "policy_type": keys.POLICY_TYPE_ID,
        }
        if served is not None:
            state["node"] = node_view(served, health().parts, after)
        return Response(json.dumps(state, separators=(",", ":")), media_type="application/json")

    @router.get("/dashboard/policies")
    async def policies(node: str) -> list[dict[str, Any]]:
        """Those that reach a node or its UAVs."""
        session = connected(node).session
        policy_set = session.policy_set(db.policies)
        reaching = policy_set.reaching(session.last.fleet.ids if session.last else ())
        return [
            {
                "id": name,
                "policy": policy.model_dump(exclude_none=True),
                "overridden_by": policy_set.overriding(name),
            }
            | enforcement.explained(name, policy).model_dump()
            for name, policy in list(reaching.items())[:_MOST_POLICIES]
        ]

    @router.get("/dashboard/network")
    async def network(node: str) -> dict[str, Any]:
        """What changes slowly: the O-RUs, and the learnt coverage."""
        orus, coverage = connected(node).node.orus, None
        with contextlib.suppress(RedisError, ValidationError):
            coverage = Coverage.model_validate_json(await db.redis.get(keys.coverage(node)) or "")
        return {
            "id": orus.ids,
            "position_m": orus.position_m.round(1).tolist(),
            "coverage": coverage,
        }

    @router.get("/dashboard/buildings")
    def outlines(node: str) -> Response:  # not async, so that a large city does not hold the loop
        served = connected(node)
        drawn = _outlines(buildings, served.node) if buildings else []
        return Response(json.dumps(drawn, separators=(",", ":")), media_type="application/json")

    return router
