"""The events of all replicas: in a capped Redis stream, in the log, and at hand in memory."""

import contextlib
import logging
import uuid
from collections import deque
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ValidationError
from redis.asyncio import Redis
from redis.exceptions import RedisError

from aerocell.oran import keys
from aerocell.runtime.board import Board
from aerocell.xapp.events.event import Event

log = logging.getLogger(__name__)

MOST_ENTRIES = 20_000  # of the stream; an event has one for its start and one for its end

_MOST_EVENTS = MOST_ENTRIES // 2
_AT_ONCE = 500  # entries, which take a few milliseconds to read


class _Open(BaseModel):
    ids: set[str]


class EventLog:
    def __init__(self, redis: Redis) -> None:
        self._redis, self._board = redis, Board(redis, keys.OPEN_EVENTS, _Open)
        self._replica, self._last_read = uuid.uuid4().hex, "0-0"
        self._events: dict[str, Event] = {}
        self._unsent: deque[Event] = deque(maxlen=MOST_ENTRIES)
        self._own, self._others = set[str](), set[str]()  # the ids of those that last

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self._keep(event)
            self._unsent.append(event)
            (self._own.add if event.lasts else self._own.discard)(event.id)
            details = event.model_dump(mode="json", exclude_none=True, exclude={"text", "version"})
            log.log(
                logging.WARNING if event.lasts else logging.INFO,
                event.text,
                extra={"node": event.node_id, "event": details},
            )

    def newest_first(self) -> list[Event]:
        """An event whose xApp has died neither lasts nor has an end."""
        lasting = self._own | self._others
        events = sorted(self._events.values(), key=lambda event: event.time, reverse=True)
        return [
            e.model_copy(update={"lasts": False}) if e.lasts and e.id not in lasting else e
            for e in events
        ]

    async def exchange(self) -> None:
        """Write ours, and read the others'. While Redis is away, ours wait."""
        with contextlib.suppress(RedisError):
            while self._unsent:
                entry = {"event": self._unsent[0].model_dump_json(exclude_none=True)}
                await self._redis.xadd(keys.EVENTS, entry, maxlen=MOST_ENTRIES)  # type: ignore[arg-type]
                self._unsent.popleft()
            posted = await self._board.exchange({self._replica: _Open(ids=self._own)})
            self._others = set[str]().union(
                *(e.ids for n, e in posted.items() if n != self._replica)
            )
            found: Any = await self._redis.xread({keys.EVENTS: self._last_read}, _AT_ONCE)
            for entry_id, values in found[0][1] if found else ():
                self._last_read = entry_id
                with contextlib.suppress(ValidationError):
                    event = Event.model_validate_json(values.get(b"event", b""))
                    known = self._events.get(event.id)
                    if known is None or (known.lasts and event.id not in self._own):
                        self._keep(event)

    def _keep(self, event: Event) -> None:
        self._events.pop(event.id, None)
        self._events[event.id] = event
        if len(self._events) > _MOST_EVENTS:
            oldest = next((name for name in self._events if name not in self._own), event.id)
            del self._events[oldest]
