"""A FastAPI application with the RIC's standard routes and problem details, and its server."""

import asyncio
import contextlib
import socket
from collections.abc import (
    AsyncIterator,
    Callable,
    Collection,
    Coroutine,
    Iterator,
    Mapping,
    Sequence,
)
from importlib.metadata import version
from typing import Any, TypeVar

import httpx
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from pydantic import BaseModel, ValidationError
from pydantic.json_schema import models_json_schema
from redis.exceptions import RedisError
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from aerocell.errors import InputError, describe, faults, field_path
from aerocell.runtime.access import Access, Role, address
from aerocell.runtime.api_page import api_page
from aerocell.runtime.guard import Fault, Guard, ProblemDetails, problem, refusal
from aerocell.runtime.work import Busy

Model = TypeVar("Model", bound=BaseModel)
Result = TypeVar("Result")

_MOST_NAMED = 10
_MOST_CONTAINERS = 500_000
_MOST_VALUES = 10_500_000  # five CSI matrices of the most links


class _AnyText(PathConvertor):
    """Starlette's own `path` stops at a line break, which an id may hold."""

    regex = "(?s:.+)"


register_url_convertor("text", _AnyText())


class Health(BaseModel):
    """The body of the readiness route.

    Attributes:
        ready: whether the service can do its work, if only in a degraded way.
        parts: the state of each thing that it depends on. What follows a colon names O-RUs or
            UAVs, and is shown only to a caller that may read.
    """

    ready: bool
    status: str
    parts: dict[str, str]


def naming(faults: Mapping[str, Sequence[str]], sound: str) -> str:
    """The state of a part, from the ids that have each fault: `1 down, 2 suspect: ru-3, ...`."""
    faults = {fault: ids for fault, ids in faults.items() if ids}
    counts = ", ".join(f"{len(ids)} {fault}" for fault, ids in faults.items())
    names = "; ".join(
        ", ".join(ids[:_MOST_NAMED]) + ", ..." * (len(ids) > _MOST_NAMED) for ids in faults.values()
    )
    return f"{counts}: {names}" if faults else sound


def create_app(
    title: str,
    access: Access,
    health: Callable[[], Health],
    config: dict[str, Any],
    registry: CollectorRegistry,
    queries: Collection[str] = (),
    uploads: Collection[str] = (),
    tokenless: Collection[str] = (),
) -> FastAPI:
    """See `Guard` for `queries`, `uploads` and `tokenless`."""
    details = {"application/problem+json": {"schema": _reference(ProblemDetails)}}
    errors: dict[int | str, dict[str, Any]] = {
        status: {"description": "Problem details", "content": details} for status in ("4XX", 503)
    }
    app = FastAPI(
        title=title, version=version("aerocell"), responses=errors, docs_url=None, redoc_url=None
    )
    app.router.redirect_slashes = False
    app.add_middleware(Guard, access=access, queries=queries, uploads=uploads, tokenless=tokenless)
    for kind in (InputError, ValidationError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _mistake)
    for trouble in (Busy, RedisError, ClientDisconnect):
        app.add_exception_handler(trouble, _trouble)

    @app.get("/docs", include_in_schema=False)
    async def docs(request: Request) -> HTMLResponse:
        base_url = str(request.base_url).rstrip("/")
        return HTMLResponse(api_page(app.openapi(), base_url, bool(access.token)))

    @app.get("/ric/v1/health/alive", tags=["operations"])
    async def alive() -> dict[str, str]:
        return {"status": "alive"}

    @app.get("/ric/v1/health/ready", tags=["operations"], responses={503: {"model": Health}})
    async def ready(request: Request, response: Response) -> Health:
        state = health()
        response.status_code = 200 if state.ready else 503
        if access.role(request.headers.get("authorization")) == Role.NONE:
            state.parts = {name: part.partition(":")[0] for name, part in state.parts.items()}
        return state

    @app.get("/ric/v1/config", tags=["operations"])
    async def settings() -> dict[str, Any]:
        """The settings in force, without secrets."""
        return {"name": title, "version": app.version} | access.public() | config

    text: dict[int | str, dict[str, Any]] = {200: {"content": {"text/plain": {}}}}

    @app.get("/ric/v1/metrics", tags=["operations"], response_class=Response, responses=text)
    async def metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


class Refused(Exception):
    """The other side answered, but not with success."""


def expect_success(response: httpx.Response) -> httpx.Response:
    if not response.is_success:
        request = response.request
        raise Refused(f"{request.method} {request.url.path} got {response.status_code}")
    return response


def _reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def body_of(media_type: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    """OpenAPI for a route that parses its own body, in a worker thread or with its own status."""
    return body_of("application/json", _reference(model))


def document_models(app: FastAPI, *models: type[BaseModel]) -> None:
    """Finish the OpenAPI document, with the models of `json_body`. Call it after the last route."""
    every: list[type[BaseModel]] = [ProblemDetails, *models]
    _, schemas = models_json_schema(
        [(model, "validation") for model in every],
        ref_template="#/components/schemas/{model}",
    )
    document = app.openapi()
    document["components"]["schemas"].update(schemas["$defs"])
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"token": []}]


def parse_body(model: type[Model], body: bytes) -> Model:
    # Tiny arrays and objects take fifty times their text in memory, so count them first.
    if len(body) > _MOST_CONTAINERS and body.count(b"[") + body.count(b"{") > _MOST_CONTAINERS:
        raise HTTPException(413, f"body: has more than {_MOST_CONTAINERS:,} arrays and objects")
    if len(body) > _MOST_VALUES and body.count(b",") > _MOST_VALUES:
        raise HTTPException(413, f"body: has more than {_MOST_VALUES:,} values")
    return model.model_validate_json(body)


async def while_connected(request: Request, work: Coroutine[Any, Any, Result]) -> Result:
    """Cancels the work if the client leaves. The request's body must have been read."""
    working, leaving = asyncio.create_task(work), asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        leaving.cancel()


def mistake(error: ValidationError, status: int = 422) -> Response:
    found = [Fault(field=field[:200], detail=cause) for field, cause in faults(error)[:20]]
    return problem(status, describe(error)[:1000], found)


async def _mistake(request: Request, error: Exception) -> Response:
    if isinstance(error, ValidationError):
        return mistake(error)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return problem(422, f"{field_path(first['loc'][1:]) or 'body'}: {first['msg']}")
    if isinstance(error, HTTPException):
        response = problem(error.status_code, error.detail)
        if error.status_code == 405:
            response.headers["Allow"] = ", ".join(_allowed_methods(request))
        return response
    return problem(422, str(error))


def _allowed_methods(request: Request) -> Iterator[str]:
    for method in ("GET", "PUT", "POST", "DELETE"):
        scope = dict(request.scope, method=method)
        if any(route.matches(scope)[0] == Match.FULL for route in request.app.routes):
            yield method


async def _trouble(request: Request, error: Exception) -> Response:
    if isinstance(error, Busy):
        return await refusal(str(error))
    if isinstance(error, ClientDisconnect):
        return problem(400, "body: the client left before sending all of it")
    return problem(503, "Redis did not take the request, so it may not have been stored; try again")


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the service handles signals, and stops all of its parts in order


@contextlib.asynccontextmanager
async def serving(app: FastAPI, access: Access, port: int) -> AsyncIterator[str]:
    """Serve while the block runs. Yields the base URL."""
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        listener = socket.create_server((access.host, port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"--port: cannot listen on {address(access.host, port)}: {error.strerror}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        ssl_certfile=access.tls_cert,
        ssl_keyfile=access.tls_key,
        timeout_graceful_shutdown=1,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        scheme = "https" if access.tls_cert else "http"
        yield f"{scheme}://{address(access.host, listener.getsockname()[1])}"
    finally:
        server.should_exit = True
        await task
