"""Standard A1-P v2, for the one policy type."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from pydantic import ValidationError

from aerocell.errors import InputError
from aerocell.oran import a1, keys
from aerocell.oran.a1 import Policy, PolicyStatus
from aerocell.runtime.access import Access
from aerocell.runtime.guard import problem
from aerocell.runtime.http import json_body, mistake, parse_body
from aerocell.xapp.a1.enforcement import Enforcement
from aerocell.xapp.ran_db import MAX_POLICIES, RanDb

_TYPE_ID = str(keys.POLICY_TYPE_ID)

PolicyId = Annotated[str, Path(max_length=256, examples=["corridor-floor"])]


async def _known_type(policy_type_id: Annotated[str, Path(examples=[_TYPE_ID])]) -> None:
    if policy_type_id != _TYPE_ID:
        raise HTTPException(404, f"policy_type_id: the only policy type is {_TYPE_ID}")


def a1_routes(db: RanDb, enforcement: Enforcement, access: Access) -> APIRouter:
    router = APIRouter(prefix="/A1-P/v2/policytypes", tags=["A1"])
    typed = APIRouter(prefix="/{policy_type_id}", dependencies=[Depends(_known_type)])

    async def current() -> dict[str, Policy]:
        """Read through, since another replica may have written a moment ago."""
        if db.link.is_up:
            await db.refresh()
        return db.policies

    async def existing(policy_id: str) -> Policy | None:
        policy = (await current()).get(policy_id)
        if policy is None and keys.policy(policy_id) not in db.invalid:
            raise HTTPException(404, f"policy_id: there is no policy {policy_id!r}")
        return policy

    @router.get("")
    async def policy_types() -> list[str]:
        return [_TYPE_ID]

    @typed.get("")
    async def policy_type(dialect: Literal["standard", "osc"] = "standard") -> dict[str, Any]:
        """`osc` gives the body with which the OSC mediator and simulator create the type."""
        return a1.osc_policy_type() if dialect == "osc" else a1.standard_policy_type()

    @typed.get("/policies")
    async def policy_ids() -> list[str]:
        return sorted(await current())

    @typed.get("/policies/{policy_id}", response_model_exclude_unset=True)
    async def get_policy(policy_id: PolicyId) -> Policy:
        policy = await existing(policy_id)
        if policy is None:
            raise HTTPException(
                409, f"the stored policy is invalid: {db.invalid[keys.policy(policy_id)]}"
            )
        return policy

    @typed.put(
        "/policies/{policy_id}",
        openapi_extra=json_body(Policy),
        responses={200: {"description": "Updated"}, 201: {"description": "Created"}},
    )
    async def put_policy(
        policy_id: PolicyId,
        request: Request,
        destination: Annotated[str, Query(alias="notificationDestination", max_length=2000)] = "",
    ) -> Response:
        """Stored in Redis before the answer, and in force from the next period."""
        try:
            policy = parse_body(Policy, await request.body())
            if destination:
                access.check_callback("notificationDestination", destination)
        except ValidationError as error:
            return mistake(error, 400)
        except InputError as error:
            return problem(400, str(error))
        if not db.has_room_for(policy_id):
            return problem(507, f"there are {MAX_POLICIES:,} policies already")
        existed = await db.put_policy(policy_id, policy, destination)
        location = f"{router.prefix}/{_TYPE_ID}/policies/{quote(policy_id, safe='')}"
        headers = None if existed else {"Location": location}
        return Response(policy.to_json(), 200 if existed else 201, headers, "application/json")

    @typed.delete("/policies/{policy_id}", status_code=204)
    async def delete_policy(policy_id: PolicyId) -> None:
        if not await db.delete_policy(policy_id):
            raise HTTPException(404, f"policy_id: there is no policy {policy_id!r}")

    @typed.get("/policies/{policy_id}/status", response_model_exclude_none=True)
    async def policy_status(policy_id: PolicyId) -> PolicyStatus:
        """`ENFORCED` only while the nodes apply the policy and its floor is measured as met."""
        return enforcement.explained(policy_id, await existing(policy_id))

    router.include_router(typed)
    return router
