"""A hash in Redis on which each xApp replica posts what it knows of its nodes."""

import contextlib
import json
from collections.abc import Collection, Mapping
from typing import Generic, TypeVar

from pydantic import BaseModel
from redis.asyncio import Redis

from aerocell.runtime import store

Entry = TypeVar("Entry", bound=BaseModel)

_STALE_S = 2.0  # several updates missed: the replica or the node is gone


class Board(Generic[Entry]):
    """An entry is its model as JSON, with `at_s` on Redis's clock, which all replicas share."""

    def __init__(self, redis: Redis, key: str, model: type[Entry]) -> None:
        self._redis, self._key, self._model = redis, key, model

    async def withdraw(self, node_ids: Collection[str]) -> None:
        if node_ids:
            await self._redis.hdel(self._key, *node_ids)

    async def exchange(self, own: Mapping[str, Entry]) -> dict[str, Entry]:
        """Post entries by node id. Returns all that are fresh, and removes the others."""
        seconds, microseconds = await self._redis.time()
        now_s, fresh = seconds + microseconds / 1e6, dict(own)
        for node_id, entry in own.items():
            text = json.dumps({"at_s": now_s} | entry.model_dump(mode="json"))
            await self._redis.hset(self._key, node_id, text)
        for field, stored in (await self._redis.hgetall(self._key)).items():
            if (node_id := store.text(field)) in own:
                continue
            with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
                if abs(now_s - (document := json.loads(stored))["at_s"]) < _STALE_S:
                    fresh[node_id] = self._model.model_validate(document)
                    continue
            await self._redis.hdel(self._key, field)
        return fresh
