"""Policies from the A1 mediator over RMR, and their status back to it."""

import asyncio
import logging
import time
from dataclasses import dataclass, replace

from redis.exceptions import RedisError

from aerocell.errors import InputError
from aerocell.oran.keys import POLICY_TYPE_ID
from aerocell.oran.rmr.a1 import PolicyRequest, Status, policy_query, policy_response
from aerocell.oran.rmr.frames import Message, Type
from aerocell.runtime.rmr import Reply, RmrEndpoint
from aerocell.xapp.a1.enforcement import Enforcement
from aerocell.xapp.ran_db import MAX_POLICIES, RanDb

log = logging.getLogger(__name__)

_MOST_WAITING_BYTES = 16 * 2**20
_QUERY_RETRY_S = 1.0  # a mediator that is starting is not flooded


@dataclass(frozen=True)
class _Asker:
    """Who sent a policy, and so hears of its status."""

    request: Message
    reply: Reply

    def tell(self, policy_id: str, status: Status, type_id: int = POLICY_TYPE_ID) -> None:
        self.reply(policy_response(self.request, type_id, policy_id, status))


class A1OverRmr:
    """The mediator shows `OK` as ENFORCED. So a policy that was only accepted is answered with
    `ERROR`, and `OK` follows once it is delivered."""

    def __init__(self, rmr: RmrEndpoint, db: RanDb, enforcement: Enforcement) -> None:
        self._rmr, self._db, self._enforcement = rmr, db, enforcement
        self._waiting: asyncio.Queue[_Asker] = asyncio.Queue()
        self._waiting_bytes = 0
        self._askers: dict[str, _Asker] = {}
        self._told_ok: set[str] = set()
        self._is_current, self._queried_at, self._lapses = False, 0.0, db.lapses
        rmr.handlers[Type.A1_POLICY_REQ] = self._on_request

    async def take_request(self) -> None:
        """Wait for one request, and carry it out. They must not overtake one another."""
        asker = await self._waiting.get()
        self._waiting_bytes -= _size(asker.request)
        try:
            request = PolicyRequest.of(asker.request)
        except InputError as error:
            log.warning("ignoring an A1 request", extra={"cause": str(error)[:300]})
            return
        policy_id = request.policy_instance_id
        status: Status = "ERROR"
        if request.policy_type_id == POLICY_TYPE_ID:
            self._askers.pop(policy_id, None)
            self._told_ok.discard(policy_id)
        try:
            status = await self._carry_out(request, asker)
        except (InputError, RedisError) as error:
            log.warning("refused a policy", extra={"policy": policy_id, "cause": str(error)[:300]})
            self._is_current &= not isinstance(error, RedisError)
        asker.tell(policy_id, status, request.policy_type_id)

    async def keep_up(self) -> None:
        """Ask for all policies whenever some may have been missed, and report changes of status."""
        self._is_current &= self._lapses == self._db.lapses
        self._lapses = self._db.lapses
        is_due = time.monotonic() - self._queried_at > _QUERY_RETRY_S
        if not self._is_current and self._db.state == "up" and is_due:
            self._queried_at = time.monotonic()
            self._is_current = await self._rmr.deliver(policy_query())
        self._report(self._enforcement.enforced())

    def withdraw(self) -> None:
        """On exit: nothing is enforced any more."""
        self._report(set())

    def _report(self, enforced: set[str]) -> None:
        enforced = enforced & self._askers.keys()
        for policy_id in enforced ^ self._told_ok:
            self._askers[policy_id].tell(policy_id, "OK" if policy_id in enforced else "ERROR")
        self._told_ok = enforced

    def _on_request(self, message: Message, reply: Reply) -> None:
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._is_current = False
            return
        self._waiting_bytes += _size(message)
        self._waiting.put_nowait(_Asker(message, reply))

    async def _carry_out(self, request: PolicyRequest, asker: _Asker) -> Status:
        policy_id, db = request.policy_instance_id, self._db
        if request.operation == "DELETE" and request.policy_type_id == POLICY_TYPE_ID:
            await db.delete_policy(policy_id)
            return "DELETED"
        policy = request.policy()
        await db.refresh()
        if db.policies.get(policy_id) != policy:  # else the mediator shares our Redis
            if not db.has_room_for(policy_id):
                raise InputError(f"there are {MAX_POLICIES:,} policies already")
            await db.put_policy(policy_id, policy)
        if len(self._askers) >= 2 * MAX_POLICIES:  # some were deleted by other ways
            self._askers = {n: each for n, each in self._askers.items() if n in db.policies}
            self._told_ok &= self._askers.keys()
        self._askers[policy_id] = replace(asker, request=replace(asker.request, payload=b""))
        if self._enforcement.status(policy_id, policy).enforceStatus != "ENFORCED":
            return "ERROR"
        self._told_ok.add(policy_id)
        return "OK"


def _size(message: Message) -> int:
    return len(message.payload) + 500
