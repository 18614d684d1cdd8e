"""E2 on a gRPC stream, which the node dials."""

import asyncio
import logging
from functools import partial
from typing import NoReturn, TypeAlias

import grpc

from aerocell.e2.v1 import e2_pb2, e2_pb2_grpc
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.oran.e2sm import Command
from aerocell.runtime.lifecycle import background
from aerocell.xapp.e2.loop import ControlLoops, Full, IdInUse, Inbox

log = logging.getLogger(__name__)

Context: TypeAlias = "grpc.aio.ServicerContext[e2_pb2.ConnectRequest, e2_pb2.ConnectResponse]"

_SETUP_TIMEOUT_S = 10.0  # a stream that never sets up must not hold a place
_WRITE_TIMEOUT_S = 5.0  # fifty controls unread


class E2Service(e2_pb2_grpc.E2ServiceServicer):
    def __init__(self, loops: ControlLoops) -> None:
        self._loops = loops

    async def Connect(self, _: object, context: Context) -> None:  # type: ignore[override]
        node = await self._set_up(context)
        with self._loops.serving(node) as inbox:
            version = e2_pb2.SetupResponse(version=max(e2.VERSIONS))
            await context.write(e2_pb2.ConnectResponse(setup_response=version))
            subscription = e2_pb2.SubscriptionRequest(period_ms=round(1000 * node.period_s))
            await context.write(e2_pb2.ConnectResponse(subscription_request=subscription))
            async with background(_read(context, inbox)):
                try:
                    await self._loops.run(inbox, partial(_write, context, node.id))
                except IdInUse as error:
                    await context.abort(grpc.StatusCode.ABORTED, str(error))

    async def _set_up(self, context: Context) -> e2.Node:
        try:
            first = await asyncio.wait_for(context.read(), _SETUP_TIMEOUT_S)
        except TimeoutError:
            await context.abort(grpc.StatusCode.DEADLINE_EXCEEDED, "no setup_request arrived")
        try:
            if not isinstance(first, e2_pb2.ConnectRequest) or not first.HasField("setup_request"):
                raise InputError("the first message must be setup_request")
            e2.check_versions(first.setup_request)
        except InputError as error:
            await _refuse(context, grpc.StatusCode.FAILED_PRECONDITION, error)
        try:
            node = e2.Node.from_message(first.setup_request)
            self._loops.check_room(node)
        except IdInUse as error:
            await _refuse(context, grpc.StatusCode.ALREADY_EXISTS, error, retry=True)
        except Full as error:
            await _refuse(context, grpc.StatusCode.RESOURCE_EXHAUSTED, error, retry=True)
        except InputError as error:
            await _refuse(context, grpc.StatusCode.INVALID_ARGUMENT, error)
        return node


async def _refuse(
    context: Context, code: grpc.StatusCode, error: InputError, retry: bool = False
) -> NoReturn:
    log.warning("refused an E2 setup", extra={"cause": str(error)})
    failure = e2_pb2.SetupFailure(cause=str(error), versions=e2.VERSIONS, retry=retry)
    await context.write(e2_pb2.ConnectResponse(setup_failure=failure))
    await context.abort(code, str(error)[:500])


async def _read(context: Context, inbox: Inbox) -> None:
    try:
        while isinstance(message := await context.read(), e2_pb2.ConnectRequest):
            match message.WhichOneof("message"):
                case "indication":
                    inbox.on_indication(message.indication)
                case "control_ack" | "control_failure" as kind:
                    inbox.on_outcome(getattr(message, kind))
    finally:
        inbox.close()


async def _write(context: Context, node_id: str, command: Command) -> None:
    if isinstance(command, e2_pb2.Control):
        response = e2_pb2.ConnectResponse(control=command)
    else:
        response = e2_pb2.ConnectResponse(error_indication=command)
    writing = asyncio.ensure_future(context.write(response))
    writing.add_done_callback(lambda done: done.cancelled() or done.exception())
    if not (await asyncio.wait([writing], timeout=_WRITE_TIMEOUT_S))[0]:
        log.warning("dropping a node that does not read its stream", extra={"node": node_id})
        raise asyncio.CancelledError  # a status would only queue behind the unread control
