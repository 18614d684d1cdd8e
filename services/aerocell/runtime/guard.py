"""What stands before every route: the token, the origin, the size of the body, and the load."""

import asyncio
import contextlib
import ipaddress
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import urlsplit

from pydantic import BaseModel
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from aerocell.runtime.access import Access, Role
from aerocell.runtime.work import Busy

MAX_BODY_BYTES = 64 * 2**20
SMALL_BODY_BYTES = 2**20

_OPEN = re.compile(r"/ric/v1/health/(alive|ready)|/docs|/openapi\.json|/static/[\w.-]+|/")
_MOST_BODIES = 32  # that have arrived, and are being worked on
_MOST_BODY_BYTES = 3 * MAX_BODY_BYTES
_BUSY = "too many requests are under way"
_BODY_TIMEOUT_S = 30.0  # the largest body, at 20 Mbit/s
# A refusal that came at once would let a client that retries at once keep the event loop busy.
REFUSAL_DELAY_S = 0.2


class Fault(BaseModel):
    field: str
    detail: str


class ProblemDetails(BaseModel):
    """RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] | None = None


def problem(status: int, detail: str, errors: list[Fault] | None = None) -> Response:
    detail = detail.encode(errors="backslashreplace").decode()
    body = ProblemDetails(
        title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors
    )
    headers = {"Retry-After": "1"} if status in (429, 503) else {}
    headers |= {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return Response(
        body.model_dump_json(exclude_none=True), status, headers, "application/problem+json"
    )


async def refusal(detail: str) -> Response:
    await asyncio.sleep(REFUSAL_DELAY_S)
    return problem(429, detail)


@dataclass
class _Load:
    """What the requests under way hold. A body counts as it arrives, so a stalled one is free."""

    bodies: int = 0
    size: int = 0

    def has_room_for(self, size: int) -> bool:
        return self.bodies < _MOST_BODIES and self.size + size <= _MOST_BODY_BYTES

    @contextlib.contextmanager
    def counting(self, receive: Receive) -> Iterator[Receive]:
        own = _Load()

        async def receive_and_count() -> Message:
            message = await receive()
            size = len(message.get("body", b""))
            is_whole = message["type"] == "http.request" and not message.get("more_body")
            if message["type"] == "http.request" and not self.has_room_for(size):
                raise Busy(_BUSY)
            for load in (self, own):
                load.size, load.bodies = load.size + size, load.bodies + is_whole
            return message

        try:
            yield receive_and_count
        finally:
            self.size, self.bodies = self.size - own.size, self.bodies - own.bodies


class Guard:
    """ASGI middleware.

    Args:
        queries: the paths at which a POST changes nothing, so that a reader may send it.
        uploads: the paths that take large bodies. Any other takes 1 MiB.
        tokenless: the paths for callers that cannot show a token, as a RIC's services cannot.
    """

    def __init__(
        self,
        app: ASGIApp,
        access: Access,
        queries: Collection[str],
        uploads: Collection[str],
        tokenless: Collection[str],
    ) -> None:
        self._tokenless = tokenless
        self._app, self._access, self._queries, self._uploads = app, access, queries, uploads
        # By path, so that a flood of queries leaves room for the loop's own reports.
        self._loads = {path: _Load() for path in uploads}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        response = self._denial(scope["method"], scope["path"], headers)
        if response is not None:
            return await response(scope, receive, send)
        if scope["path"] not in self._uploads:
            return await self._app(scope, _limited(receive, SMALL_BODY_BYTES), send)

        size = int(headers.get("content-length") or 0)
        if size > MAX_BODY_BYTES:
            return await _too_large(MAX_BODY_BYTES)(scope, receive, send)
        if not (load := self._loads[scope["path"]]).has_room_for(size):
            return await (await refusal(_BUSY))(scope, receive, send)
        with load.counting(_limited(receive, MAX_BODY_BYTES)) as counted:
            return await self._app(scope, counted, send)

    def _denial(self, method: str, path: str, headers: Headers) -> Response | None:
        reads = method in ("GET", "HEAD")
        if reads and _OPEN.fullmatch(path):
            return None
        if not self._same_origin(headers):
            return problem(403, "a page from another origin may not send this request")
        if path in self._tokenless:
            return None
        role = self._access.role(headers.get("authorization"))
        if role == Role.NONE:
            return problem(401, "send the token as `Authorization: Bearer TOKEN`")
        if role == Role.READER and not (reads or path in self._queries):
            return problem(403, "this token is read-only")
        return None

    def _same_origin(self, headers: Headers) -> bool:
        origin, host = headers.get("origin"), headers.get("host", "")
        if origin is None and not self._access.token and "referer" in headers:
            # A page sends no origin when it reads from its own, which a rebound name can be.
            origin = "/".join(headers["referer"].split("/")[:3])
        if origin is None:
            return True  # not a browser
        if origin.partition("://")[2] != host:
            return False
        if self._access.token:
            return True
        # Any site can point its own name at this address, so a name alone proves nothing.
        try:
            name = urlsplit(origin).hostname or ""
            return name == "localhost" or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


def _too_large(limit: int) -> Response:
    return problem(413, f"body: is larger than the limit of {limit >> 20} MiB")


def _limited(receive: Receive, limit: int) -> Receive:
    received = 0
    deadline: float | None = asyncio.get_running_loop().time() + _BODY_TIMEOUT_S

    async def receive_within_limit() -> Message:
        nonlocal received, deadline
        try:
            async with asyncio.timeout_at(deadline):
                message = await receive()
        except TimeoutError:
            raise HTTPException(
                408, f"body: did not arrive within {_BODY_TIMEOUT_S:.0f} s"
            ) from None
        received += len(message.get("body", b""))
        deadline = deadline if message.get("more_body") else None
        if received > limit:
            raise HTTPException(413, f"body: is larger than the limit of {limit >> 20} MiB")
        return message

    return receive_within_limit
