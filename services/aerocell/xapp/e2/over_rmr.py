"""E2 through a RIC: E2AP inside RMR, to and from its E2 termination."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping

from google.protobuf.empty_pb2 import Empty

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2, e2sm
from aerocell.oran.e2ap import Pdu
from aerocell.oran.parts import Joiner, Splitter
from aerocell.oran.rmr.frames import Message, Type
from aerocell.runtime.rmr import Reply, RmrEndpoint
from aerocell.xapp.e2.loop import ControlLoops, Inbox

log = logging.getLogger(__name__)

_ASK_AGAIN_S = 0.5  # for a setup, of which a part may be lost
_POLL_S = 0.02  # while it may not control
_REMEMBERED = 32  # controls that were sent: more than a node is late by


class NodeChannel:
    """The messages of one subscription.

    Attributes:
        function: the id under which the node offers our service model.
        instance: the subscription's id in RMR, once the RIC has told it. Indications may be first.
        heard_at: when the last new indication came, on the monotonic clock.
        rival_at: when the node last acknowledged a control that was not ours.
    """

    def __init__(
        self, rmr: RmrEndpoint, meid: str, function: int, offer: e2_pb2.SetupRequest
    ) -> None:
        self._rmr, self._meid, self.function = rmr, meid, function
        self.instance: int | None = None
        self.heard_at: float | None = None
        self.rival_at = self._asked_at = -math.inf
        self._splitter, self.joiner = Splitter() if offer.takes_parts else None, Joiner()
        self._setup: asyncio.Future[e2_pb2.SetupRequest] = asyncio.Future()
        if not offer.orus_follow:
            self._setup.set_result(offer)
        self._inbox: Inbox | None = None
        self._newest: e2_pb2.Indication | None = None
        self._last: tuple[e2sm.Request, Reply] | None = None
        self._sent: deque[int] = deque(maxlen=_REMEMBERED)
        self._faults: set[str] = set()

    async def run(self, loops: ControlLoops, may_control: Callable[[], bool]) -> None:
        """Serve the node, from when its setup is whole and no other xApp controls it."""
        node = e2.Node.from_message(await self._setup)
        await _until(may_control)
        loops.check_room(node)
        with loops.serving(node) as self._inbox:
            inbox = self._inbox
            if self._newest is not None:
                inbox.on_indication(self._newest)

            async def send(command: e2sm.Command) -> None:
                if not may_control():
                    await _until(may_control)
                    if inbox.sequence > command.sequence:
                        return
                self._send(command)

            await loops.run(inbox, send)

    def on_message(self, message: Message, reply: Reply) -> None:
        if self.instance not in (None, message.subscription):
            return  # another xApp's: some RICs send everything to everyone
        try:
            pdu = Pdu.decode(message.payload)
            request = e2sm.Request.of(pdu)
            if request.function != self.function:
                return
            if pdu.name == "RICindication":
                self._on_report(e2sm.read_report(pdu, self.joiner), request, reply)
            elif pdu.name in ("RICcontrolAcknowledge", "RICcontrolFailure"):
                self._on_outcome(e2sm.read_outcome(pdu, self._sent[-1] if self._sent else 0))
        except InputError as error:
            self._warn("ignoring E2AP messages", error)

    def _on_report(self, report: e2sm.Report | None, request: e2sm.Request, reply: Reply) -> None:
        if isinstance(report, e2_pb2.ControlAck):
            self._on_outcome(report)
        elif isinstance(report, e2_pb2.SetupRequest) and not self._setup.done():
            self._setup.set_result(report)
        elif isinstance(report, e2_pb2.Indication):
            if self._inbox is None or self._inbox.on_indication(report):
                self._newest, self._last, self.heard_at = report, (request, reply), time.monotonic()
            if not self._setup.done() and time.monotonic() - self._asked_at > _ASK_AGAIN_S:
                self._asked_at = time.monotonic()
                self._send(Empty())

    def _on_outcome(self, outcome: e2sm.Outcome) -> None:
        is_ack = isinstance(outcome, e2_pb2.ControlAck)
        if is_ack and outcome.sequence not in self._sent:
            self.rival_at = time.monotonic()
        elif self._inbox and not (isinstance(outcome, e2_pb2.ControlAck) and outcome.uavs_follow):
            self._inbox.on_outcome(outcome)

    def _send(self, command: e2sm.Command | Empty) -> None:
        """By the route table, or with no route back to where the indication came from."""
        assert self._last is not None
        request, reply = self._last
        try:
            payloads = [p.encode() for p in e2sm.command_pdus(request, command, self._splitter)]
        except InputError as error:
            assert not isinstance(command, Empty)
            self._warn("a control cannot be sent", error)
            excuse = e2_pb2.ErrorIndication(sequence=command.sequence, cause=str(error))
            payloads = [pdu.encode() for pdu in e2sm.command_pdus(request, excuse, None)]
        if isinstance(command, e2_pb2.Control):
            self._sent.append(command.sequence)
        for payload in payloads:
            message = Message(Type.RIC_CONTROL_REQ, payload, meid=self._meid)
            if not self._rmr.send(message):
                reply(message)

    def _warn(self, what: str, error: InputError) -> None:
        if what not in self._faults:
            log.warning(what, extra={"meid": self._meid, "cause": str(error)})
        self._faults.add(what)


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():  # noqa: ASYNC110  # it is a matter of time passing
        await asyncio.sleep(_POLL_S)


def route_to_channels(rmr: RmrEndpoint, channels: Mapping[str, NodeChannel]) -> None:
    """Hand each E2 message to the channel of its node, by meid."""

    def handle(message: Message, reply: Reply) -> None:
        if channel := channels.get(message.meid):
            channel.on_message(message, reply)

    for kind in (Type.RIC_INDICATION, Type.RIC_CONTROL_ACK, Type.RIC_CONTROL_FAILURE):
        rmr.handlers[kind] = handle
