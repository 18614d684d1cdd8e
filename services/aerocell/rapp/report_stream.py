"""The O1 reports in Redis, from their arrival until they are learnt and saved."""

import contextlib
import json
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

from redis.asyncio import Redis

from aerocell.oran import keys
from aerocell.runtime import store
from aerocell.runtime.work import Busy

_BATCH, _BATCH_BYTES = 200, 2**25  # learnt in one fit, which makes a backlog quick
_KEPT_ENTRIES = 120  # after they are learnt and saved; an rApp with no data folder restarts on them
_MOST_ENTRIES = 20_000  # five hours of one node, which bounds Redis's memory


class Entry(NamedTuple):
    id: str
    report: bytes


def ordinal(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))


class ReportStream:
    """It is read from its beginning, one entry at a time: only so is a reply bounded in bytes."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._read: deque[str] = deque(["0-0"], maxlen=_KEPT_ENTRIES)

    @property
    def last_read(self) -> str:
        return self._read[-1]

    async def append(self, report: bytes, learnt_ids: Iterable[str]) -> str:
        """Returns the new entry's id, which is later than those that are learnt already."""
        if await self._redis.xlen(keys.MEASUREMENTS) >= _MOST_ENTRIES:
            raise Busy(f"{_MOST_ENTRIES:,} reports are waiting to be learnt or saved")
        newest = max(map(ordinal, [self.last_read, *learnt_ids]))
        entry_id = store.text(await self._redis.xadd(keys.MEASUREMENTS, {"report": report}))
        if ordinal(entry_id) > newest:
            return entry_id
        # Redis came back empty with its clock behind, and that id would count as learnt.
        later = f"{newest[0] + 1}-0"
        return store.text(await self._redis.xadd(keys.MEASUREMENTS, {"report": report}, later))

    async def read(self) -> tuple[list[Entry], bool]:
        """The next batch, after a short wait if there is none, and whether no more are waiting."""
        entries, size, found = list[Entry](), 0, cast(Any, True)
        while found and len(entries) < _BATCH and size < _BATCH_BYTES:
            after, block_ms = (entries[-1].id, None) if entries else (self.last_read, 300)
            found = cast(Any, await self._redis.xread({keys.MEASUREMENTS: after}, 1, block_ms))
            if found:
                entries += _entries(found[0][1])
                size += len(entries[-1].report)
        self._read.extend(entry.id for entry in entries)
        return entries, not found

    async def trim(self) -> None:
        await self._redis.xtrim(keys.MEASUREMENTS, minid=self._read[0], approximate=False)

    async def remove(self, node_id: str) -> None:
        after = "-"
        while entries := _entries(await self._redis.xrange(keys.MEASUREMENTS, after, count=1)):
            if _sender(entries[0]) == node_id:
                await self._redis.xdel(keys.MEASUREMENTS, entries[0].id)
            after = f"({entries[-1].id}"


def _entries(found: Any) -> list[Entry]:
    return [Entry(store.text(entry_id), values.get(b"report", b"")) for entry_id, values in found]


def _sender(entry: Entry) -> object:
    with contextlib.suppress(ValueError, LookupError, TypeError):
        return json.loads(entry.report)["node_id"]
    return None
