"""The node's gRPC stream. It dials an xApp, and dials the next when that one goes."""

import asyncio
import itertools
from collections.abc import Sequence
from typing import Any

import grpc

from aerocell.e2.v1 import e2_pb2, e2_pb2_grpc
from aerocell.emulator.e2.agent import E2Agent
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.runtime.access import Access
from aerocell.runtime.lifecycle import background

_REDIAL_S = 0.2  # two periods, well within the time for which a control is held
_SILENCE_S = 1.5  # a frozen xApp keeps its socket open, so only silence shows it
_LOCKSTEP_SILENCE_S = 300.0  # a cvxpy scheme on a large network can take minutes
_HOPELESS = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
_OPTIONS = (
    ("grpc.max_receive_message_length", e2.MAX_MESSAGE_BYTES),
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel does not inherit a back-off
    ("grpc.enable_http_proxy", 0),
)
_FIELDS = {
    field.message_type.name: field.name
    for field in e2_pb2.ConnectRequest.DESCRIPTOR.fields
    if field.message_type
}


async def stay_with_xapp(agent: E2Agent, addresses: Sequence[str], access: Access) -> None:
    """Keep a stream open to one of some replicas, until cancelled.

    Raises:
        InputError: if the xApp refuses this node for good before it has ever been served.
    """
    for address in itertools.cycle(addresses):
        try:
            async with _channel(address, access) as channel:
                await _converse(agent, channel, access.peer_token)
            cause = "the xApp closed the stream"
        except grpc.aio.AioRpcError as error:
            if error.code() in _HOPELESS and not agent.has_flown:
                raise InputError(f"--xapp {address}: {error.details()}; see --peer-token") from None
            cause = str(error.details())
        except (TimeoutError, asyncio.InvalidStateError):
            cause = "the xApp does not answer"
        agent.on_unsubscribed(cause if len(addresses) == 1 else "no replica answers")
        await asyncio.sleep(_REDIAL_S)


def _channel(address: str, access: Access) -> grpc.aio.Channel:
    ca, key, cert = access.pem_files()
    if ca is None and cert is None:
        return grpc.aio.insecure_channel(address, _OPTIONS)
    return grpc.aio.secure_channel(address, grpc.ssl_channel_credentials(ca, key, cert), _OPTIONS)


async def _converse(agent: E2Agent, channel: grpc.aio.Channel, token: str | None) -> None:
    stub: Any = e2_pb2_grpc.E2ServiceStub(channel)
    call = stub.Connect(metadata=[("authorization", f"Bearer {token}")] if token else None)
    node, outbox = agent.node, asyncio.Queue[Any]()
    outbox.put_nowait(node.to_message())

    async def write() -> None:
        while True:
            message = await outbox.get()
            await call.write(e2_pb2.ConnectRequest(**{_FIELDS[message.DESCRIPTOR.name]: message}))

    async with background(write()):
        while True:
            waits = node.lockstep and agent.link.is_up
            async with asyncio.timeout(
                _LOCKSTEP_SILENCE_S if waits else max(_SILENCE_S, 3 * node.period_s)
            ):
                message = await call.read()
            if not isinstance(message, e2_pb2.ConnectResponse):
                return
            match message.WhichOneof("message"):
                case "setup_failure" if not message.setup_failure.retry and not agent.has_flown:
                    raise InputError(f"the xApp refused this node: {message.setup_failure.cause}")
                case "subscription_request":
                    outbox.put_nowait(e2_pb2.SubscriptionResponse())
                    agent.on_subscribed(outbox.put_nowait)
                case "control" | "error_indication" as kind:
                    agent.on_command(getattr(message, kind))
