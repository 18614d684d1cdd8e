"""The node's side of the E2 stream. It dials, subscribes, and dials again when the xApp goes."""

import asyncio
import itertools
import logging
import time
from collections.abc import Sequence
from typing import Any

import grpc

from aerocell.e2.v1 import e2_pb2, e2_pb2_grpc
from aerocell.emulator.odu import Odu
from aerocell.emulator.report import Tally
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.runtime.access import Access
from aerocell.runtime.lifecycle import background
from aerocell.runtime.logs import Link

log = logging.getLogger(__name__)

_REDIAL_S = 0.2
_SILENCE_S = 1.5  # a frozen xApp keeps its socket open, so only silence shows it
_LOCKSTEP_SILENCE_S = 300.0
_HOPELESS = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
_OPTIONS = (
    ("grpc.max_receive_message_length", e2.MAX_MESSAGE_BYTES),
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel does not inherit a back-off
    ("grpc.enable_http_proxy", 0),
)


class E2Agent:
    def __init__(self, odu: Odu, tally: Tally, addresses: Sequence[str], access: Access) -> None:
        """Prepare to dial.

        Args:
            addresses: xApp replicas, tried in turn.
        """
        self._odu, self._tally, self._addresses, self._access = odu, tally, addresses, access
        self.link = Link("E2", log)
        self.subscribed, self.answered = asyncio.Event(), asyncio.Event()
        self._outbox: asyncio.Queue[e2_pb2.ConnectRequest] = asyncio.Queue()
        self._sent_at: dict[int, float] = {}

    def indicate(self) -> None:
        """Send this period's indication. `answered` is set once no more can come of it."""
        if not self.link.is_up:
            self.answered.set()
            return
        self.answered.clear()
        number = self._odu.now.number
        self._outbox.put_nowait(e2_pb2.ConnectRequest(indication=self._odu.indication()))
        self._sent_at[number] = time.monotonic()
        self._sent_at.pop(number - 100, None)

    def acknowledge(self, acks: Sequence[e2_pb2.ControlAck]) -> None:
        """Tell the xApp of controls that have come into force."""
        for ack in acks if self.link.is_up else ():
            self._outbox.put_nowait(e2_pb2.ConnectRequest(control_ack=ack))

    async def run(self) -> None:
        """Keep a stream open until cancelled.

        Raises:
            InputError: if the xApp refuses this node for good before it has ever been served.
        """
        for address in itertools.cycle(self._addresses):
            try:
                async with self._channel(address) as channel:
                    await self._converse(channel)
                cause = "the xApp closed the stream"
            except grpc.aio.AioRpcError as error:
                if error.code() in _HOPELESS and self._tally.periods == 0:
                    raise InputError(
                        f"--xapp {address}: {error.details()}; see --peer-token"
                    ) from None
                cause = str(error.details())
            except (TimeoutError, asyncio.InvalidStateError):
                cause = "the xApp does not answer"
            self.link.down(cause if len(self._addresses) == 1 else "no replica answers")
            self.subscribed.clear()
            self.answered.set()
            await asyncio.sleep(_REDIAL_S)

    def _channel(self, address: str) -> grpc.aio.Channel:
        ca, key, cert = self._access.pem_files()
        if ca is None and cert is None:
            return grpc.aio.insecure_channel(address, _OPTIONS)
        return grpc.aio.secure_channel(
            address, grpc.ssl_channel_credentials(ca, key, cert), _OPTIONS
        )

    async def _converse(self, channel: grpc.aio.Channel) -> None:
        token, node = self._access.peer_token, self._odu.node
        stub: Any = e2_pb2_grpc.E2ServiceStub(channel)
        call = stub.Connect(metadata=[("authorization", f"Bearer {token}")] if token else None)
        self._outbox, self._sent_at = asyncio.Queue(), {}
        self._outbox.put_nowait(e2_pb2.ConnectRequest(setup_request=node.to_message()))

        async def write() -> None:
            while True:
                await call.write(await self._outbox.get())

        async with background(write()):
            while True:
                waits = node.lockstep and self.link.is_up
                async with asyncio.timeout(
                    _LOCKSTEP_SILENCE_S if waits else max(_SILENCE_S, 3 * node.period_s)
                ):
                    message = await call.read()
                if not isinstance(message, e2_pb2.ConnectResponse):
                    return
                self._handle(message)

    def _handle(self, message: e2_pb2.ConnectResponse) -> None:
        match message.WhichOneof("message"):
            case "setup_failure" if not message.setup_failure.retry and self._tally.periods == 0:
                raise InputError(f"the xApp refused this node: {message.setup_failure.cause}")
            case "subscription_request":
                response = e2_pb2.SubscriptionResponse()
                self._outbox.put_nowait(e2_pb2.ConnectRequest(subscription_response=response))
                self.link.up()
                self.subscribed.set()
            case "control":
                if not self._odu.loses(message.control):
                    self._take(message.control)
                self._on_answer(message.control.sequence)
            case "error_indication":
                log.warning(
                    "the xApp has no control", extra={"cause": message.error_indication.cause}
                )
                self._on_answer(message.error_indication.sequence)

    def _on_answer(self, sequence: int) -> None:
        if sequence == self._odu.now.number:
            self.answered.set()

    def _take(self, control: e2_pb2.Control) -> None:
        loop_s = time.monotonic() - self._sent_at.get(control.sequence, 0)
        try:
            self.acknowledge(self._odu.accept(control))
        except InputError as error:
            self._tally.controls_refused += 1
            log.warning("refused a control", extra={"cause": str(error)})
            failure = e2_pb2.ControlFailure(sequence=control.sequence, cause=str(error))
            self._outbox.put_nowait(e2_pb2.ConnectRequest(control_failure=failure))
        else:
            self._tally.on_control(control.sequence, control.scheme, loop_s)
