"""An RMR endpoint on asyncio: it listens, dials, and hands each message to its type's handler."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias, cast

from aerocell.errors import InputError, os_cause
from aerocell.oran.rmr import upkeep
from aerocell.oran.rmr.frames import FrameError, FrameReader, Message, Type
from aerocell.oran.rmr.routes import RouteTable, host_and_port
from aerocell.runtime.access import address

log = logging.getLogger(__name__)

Reply: TypeAlias = Callable[[Message], None]
Handler: TypeAlias = Callable[[Message, Reply], None]

_MOST_CONNECTIONS = 256  # each way
_MOST_UNSENT_BYTES = 8 * 2**20  # a peer so far behind has stopped reading
_DIAL_TIMEOUT_S = 1.0  # peers are in the same cluster
_REDIAL_S = 0.5  # a peer that is down is not dialled for every message


class _Connection(asyncio.Protocol):
    """Whoever dialled it, both ends may send on it."""

    def __init__(
        self, on_message: Callable[[Message, "_Connection"], None], pool: set["_Connection"]
    ) -> None:
        self._on_message, self._pool, self._reader = on_message, pool, FrameReader()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.standing = False, time.monotonic()  # whether it has sent a message, and when
        if len(self._pool) >= _MOST_CONNECTIONS:
            self._pool.remove(idlest := min(self._pool, key=lambda each: each.standing))
            idlest._end(f"there are {_MOST_CONNECTIONS}, and it is the idlest")
        self._pool.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._pool.discard(self)

    def data_received(self, data: bytes) -> None:
        try:
            for message in self._reader.feed(data):
                self.standing = True, time.monotonic()
                self._on_message(message, self)
        except FrameError as error:
            self._end(str(error))

    def write(self, frame: bytes) -> None:
        if self.transport.get_write_buffer_size() > _MOST_UNSENT_BYTES:
            self._end("the other side does not read")
        elif not self.transport.is_closing():
            self.transport.write(frame)

    def _end(self, cause: str) -> None:
        peer = self.transport.get_extra_info("peername")
        log.warning("ending an RMR connection", extra={"peer": peer, "cause": cause})
        self.transport.abort()


Dialling: TypeAlias = "asyncio.Task[_Connection | None]"


class RmrEndpoint:
    """Sending never waits. What cannot be delivered is dropped, as librmr drops it.

    Attributes:
        name: `host:port`, as others dial this endpoint.
        handlers: by message type. Each is given the message, and a way to reply to its sender.
    """

    def __init__(self, name: str, routes: RouteTable) -> None:
        self.name, self.routes = name, routes
        self.handlers: dict[int, Handler] = {Type.TABLE_DATA: self._on_table}
        self.has_pushed_table = False
        self._incoming: set[_Connection] = set()
        self._outgoing: set[_Connection] = set()
        self._lines: dict[str, tuple[float, Dialling]] = {}

    @contextlib.asynccontextmanager
    async def listening(
        self, flag: str, host: str, port: int, only: Type | None = None
    ) -> AsyncIterator[int]:
        """Listen while the block runs, for all types or only one. Yields the port."""
        accept = partial(_Connection, partial(self._dispatch, only), self._incoming)
        try:
            server = await asyncio.get_running_loop().create_server(accept, host, port)
        except OSError as error:
            cause = os_cause(error)
            raise InputError(f"{flag}: cannot listen on {address(host, port)}: {cause}") from None
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            for _, dialling in self._lines.values():
                dialling.cancel()
            for connection in (*self._incoming, *self._outgoing):
                connection.transport.close()

    def send(self, message: Message) -> bool:
        """Send by the route table. Returns whether it has a route."""
        targets = self.routes.targets(message)
        for target in targets:
            self.send_to(target, message)
        return bool(targets)

    async def deliver(self, message: Message) -> bool:
        """As `send`, but returns whether a target could be reached."""
        lines = [self.send_to(target, message) for target in self.routes.targets(message)]
        return any([await asyncio.shield(line) for line in lines])

    def send_to(self, target: str, message: Message, back: _Connection | None = None) -> Dialling:
        """Send to a `host:port`, or if that cannot be dialled, on the connection `back`."""
        frame = replace(message, source=self.name).encode()

        def write(dialled: Dialling) -> None:
            if not dialled.cancelled() and (connection := dialled.result() or back):
                connection.write(frame)

        line = self._line(target)
        line.add_done_callback(write)
        return line

    def _line(self, target: str) -> Dialling:
        now = time.monotonic()
        if target not in self._lines or _is_dead(*self._lines[target], now):
            self._lines = {to: line for to, line in self._lines.items() if not _is_dead(*line, now)}
            self._lines[target] = now, asyncio.create_task(self._dial(target))
        return self._lines[target][1]

    async def _dial(self, target: str) -> _Connection | None:
        if len(self._lines) > _MOST_CONNECTIONS:
            return None
        connect = partial(_Connection, partial(self._dispatch, None), self._outgoing)
        try:
            async with asyncio.timeout(_DIAL_TIMEOUT_S):
                loop = asyncio.get_running_loop()
                return (await loop.create_connection(connect, *host_and_port(target)))[1]
        except (OSError, ValueError) as error:
            log.debug("cannot dial over RMR", extra={"target": target, "cause": repr(error)})
            return None

    def _dispatch(self, only: Type | None, message: Message, connection: _Connection) -> None:
        def reply(answer: Message) -> None:
            self.send_to(message.source, answer, connection)

        if only in (None, message.type) and (handler := self.handlers.get(message.type)):
            handler(message, reply)

    def _on_table(self, message: Message, reply: Reply) -> None:
        if verdict := upkeep.take_table(message, self.routes):
            if verdict.payload.startswith(b"OK"):
                self.has_pushed_table = True
            else:
                log.warning("refused a route table", extra={"cause": verdict.payload[:-2].decode()})
            reply(verdict)


def _is_dead(since: float, dialling: Dialling, now: float) -> bool:
    if not dialling.done():
        return False
    if dialling.cancelled() or (connection := dialling.result()) is None:
        return now - since > _REDIAL_S
    return connection.transport.is_closing()
