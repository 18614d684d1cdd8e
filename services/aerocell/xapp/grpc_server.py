"""The gRPC port: E2, unary decisions, health and reflection, behind the token."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from aerocell.e2.v1 import decision_pb2, decision_pb2_grpc, e2_pb2_grpc
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.runtime.access import Access, Role, address
from aerocell.runtime.guard import REFUSAL_DELAY_S
from aerocell.runtime.work import Busy
from aerocell.xapp.decisions import Decider
from aerocell.xapp.e2.nodes import MAX_NODES
from aerocell.xapp.e2.over_grpc import E2Service

_SERVICES = ("aerocell.e2.v1.E2Service", "aerocell.e2.v1.DecisionService")
_ROLES = {health.SERVICE_NAME: Role.NONE, _SERVICES[0]: Role.OPERATOR}

_OPTIONS = (
    ("grpc.so_reuseport", 0),  # a second xApp on this port is a mistake, not a replica
    ("grpc.max_receive_message_length", e2.MAX_MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
)


class _DecisionService(decision_pb2_grpc.DecisionServiceServicer):
    def __init__(self, decider: Decider) -> None:
        self._decider = decider
        self._delaying = asyncio.Semaphore(MAX_NODES // 2)  # leaves calls free for E2 nodes

    async def Decide(
        self, request: decision_pb2.DecideRequest, context: Any
    ) -> decision_pb2.DecideResponse:
        try:
            return e2.decision_message(
                await self._decider.decide(lambda: e2.decision_request(request))
            )
        except InputError as error:
            code, cause = grpc.StatusCode.INVALID_ARGUMENT, str(error)
        except Busy as error:
            if not self._delaying.locked():
                async with self._delaying:
                    await asyncio.sleep(REFUSAL_DELAY_S)
            code, cause = grpc.StatusCode.RESOURCE_EXHAUSTED, str(error)
        await context.abort(code, cause[:500])
        raise AssertionError("abort does not return")


class _Authorise(grpc.aio.ServerInterceptor):
    def __init__(self, access: Access) -> None:
        self._access = access

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        metadata = dict(handler_call_details.invocation_metadata or ())
        role = self._access.role(metadata.get("authorization"))
        service = handler_call_details.method.lstrip("/").partition("/")[0]
        if role >= _ROLES.get(service, Role.READER):
            return await continuation(handler_call_details)

        async def deny(_: object, context: Any) -> None:
            if role == Role.NONE:
                cause = "send the token as the metadata `authorization: Bearer TOKEN`"
                await context.abort(grpc.StatusCode.UNAUTHENTICATED, cause)
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, "this token is read-only")

        return grpc.stream_stream_rpc_method_handler(deny)


@contextlib.asynccontextmanager
async def serving_grpc(
    e2_service: E2Service, decider: Decider, access: Access, port: int
) -> AsyncIterator[str]:
    """Serve while the block runs. Yields the address."""
    server = grpc.aio.server(
        interceptors=[_Authorise(access)], options=_OPTIONS, maximum_concurrent_rpcs=2 * MAX_NODES
    )
    checks = health.aio.HealthServicer()
    e2_pb2_grpc.add_E2ServiceServicer_to_server(e2_service, server)
    decision_pb2_grpc.add_DecisionServiceServicer_to_server(_DecisionService(decider), server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        (*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server
    )
    for name in ("", *_SERVICES):
        await checks.set(name, health_pb2.HealthCheckResponse.SERVING)

    ca, key, cert = access.pem_files()
    try:
        if key is None or cert is None:
            port = server.add_insecure_port(address(access.host, port))
        else:
            credentials = grpc.ssl_server_credentials([(key, cert)], ca, ca is not None)
            port = server.add_secure_port(address(access.host, port), credentials)
    except RuntimeError:
        raise InputError(f"--e2-port: cannot listen on {address(access.host, port)}") from None
    await server.start()
    try:
        yield address(access.host, port)
    finally:
        await server.stop(0.2)
