"""One xApp owns a node. Replicas on one RIC settle which, by a lease in Redis."""

import asyncio
import contextlib
import logging
import math
import time
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from redis.asyncio import Redis
from redis.exceptions import RedisError

from aerocell.oran import keys

log = logging.getLogger(__name__)

_TERM_S, _RENEW_S = 1.5, 0.2  # a dead owner's node is taken over about a second into its local rule
_ANSWER_S = 0.4  # a Redis that takes longer counts as lost
_PATIENCE_S = 1.5  # with no Redis, before a replica listens for the owner itself
_TRUSTED_S = 1.0  # an owner that has stalled for longer asks again before it sends
_MODESTY_S, _MOST_MODESTY_S = 0.05, 0.5  # for each node that it has, a replica lets others go first
_TAKE = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""
_GIVE_UP = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"


@dataclass
class Lease:
    """This replica's claim to a node.

    Attributes:
        is_contested: whether another replica may still be controlling it.
        is_confirmed: False while Redis is away.
        checked_at: on the monotonic clock.
    """

    is_contested: bool
    is_confirmed: bool
    checked_at: float

    @property
    def is_current(self) -> bool:
        return time.monotonic() - self.checked_at < _TRUSTED_S


class Leases:
    """With no Redis an owner goes on, and others may claim its node too. They then listen to the
    node first, and keep still for as long as it acknowledges controls that are not theirs.

    Attributes:
        elsewhere: the nodes that this replica stands by for.
    """

    def __init__(self, redis: Redis) -> None:
        self._redis, self._replica = redis, uuid.uuid4().hex
        self._held, self.elsewhere = set[str](), set[str]()

    @contextlib.asynccontextmanager
    async def claimed(self, meid: str) -> AsyncIterator[Lease]:
        """Waits until no other replica holds it."""
        is_contested, held_at = False, -math.inf
        try:
            while True:
                await asyncio.sleep(min(_MODESTY_S * len(self._held), _MOST_MODESTY_S))
                asked_at, taken = time.monotonic(), await self._take(meid)
                if taken or (taken is None and asked_at - held_at > _PATIENCE_S):
                    break
                is_contested, held_at = True, held_at if taken is None else asked_at
                self.elsewhere.add(meid)
                await asyncio.sleep(_RENEW_S)
        finally:
            self.elsewhere.discard(meid)
        self._held.add(meid)
        try:
            yield Lease(is_contested or not taken, bool(taken), asked_at)
        finally:
            self._held.discard(meid)
            await self._run(_GIVE_UP, meid)

    async def keep(self, meid: str, lease: Lease) -> None:
        """Returns once another replica has it."""
        while True:
            await asyncio.sleep(_RENEW_S)
            asked_at = time.monotonic()
            if (taken := await self._take(meid)) is False:
                log.warning("another xApp has taken a node over", extra={"meid": meid})
                return
            lease.is_contested |= not lease.is_current and not taken
            lease.is_confirmed, lease.checked_at = bool(taken), asked_at

    async def _take(self, meid: str) -> bool | None:
        """None if Redis does not say."""
        answer = await self._run(_TAKE, meid, round(1000 * _TERM_S))
        return None if answer is None else bool(answer)

    async def _run(self, script: str, meid: str, *arguments: int) -> Any:
        with contextlib.suppress(RedisError, TimeoutError):
            async with asyncio.timeout(_ANSWER_S):
                return await self._redis.eval(
                    script, 1, keys.lease(meid), self._replica, *arguments
                )
        return None
