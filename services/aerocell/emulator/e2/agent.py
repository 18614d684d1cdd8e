"""What the node does on E2, whatever carries the messages."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from typing import TypeAlias

from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.emulation import Emulation
from aerocell.emulator.report import Tally
from aerocell.errors import InputError
from aerocell.oran.e2sm import Command, Outcome
from aerocell.runtime.logs import Link

log = logging.getLogger(__name__)

Send: TypeAlias = Callable[[e2_pb2.Indication | Outcome], None]


class E2Agent:
    """A transport calls the `on_` methods, and the flight the others.

    Attributes:
        answered: is set once no more can come of this period's indication.
    """

    def __init__(self, emulation: Emulation, tally: Tally) -> None:
        self._emulation, self._tally, self.node = emulation, tally, emulation.node
        self.link = Link("E2", log)
        self.subscribed, self.answered = asyncio.Event(), asyncio.Event()
        self._send: Send | None = None
        self._sent_at: dict[int, float] = {}
        self._answered_number = -1

    @property
    def has_flown(self) -> bool:
        return self._tally.periods > 0

    @property
    def has_answer(self) -> bool:
        return self._answered_number == self._emulation.air.sky.number

    def indicate(self) -> None:
        if self._send is None:
            self.answered.set()
            return
        self.answered.clear()
        number, indication = self._emulation.air.sky.number, self._emulation.odu.indication()
        self._sent_at[number] = time.monotonic()
        self._sent_at.pop(number - 100, None)
        self._send(indication)

    def acknowledge(self, outcomes: Sequence[Outcome]) -> None:
        """Tell the xApp of controls that have come into force, or never will."""
        if self._send is not None:
            for outcome in outcomes:
                self._send(outcome)

    def on_subscribed(self, send: Send) -> None:
        self._send = send
        self.link.up()
        self.subscribed.set()

    def on_unsubscribed(self, cause: str) -> None:
        self._send, self._sent_at = None, {}
        self.link.down(cause)
        self.subscribed.clear()
        self.answered.set()

    def on_command(self, command: Command) -> None:
        if isinstance(command, e2_pb2.ErrorIndication):
            log.warning("the xApp has no control", extra={"cause": command.cause})
        elif not self._emulation.loses(command):
            self._take(command)
        if command.sequence == self._emulation.air.sky.number:
            self._answered_number = command.sequence
            self.answered.set()

    def _take(self, control: e2_pb2.Control) -> None:
        loop_s = time.monotonic() - self._sent_at.get(control.sequence, 0)
        try:
            self.acknowledge(self._emulation.odu.accept(control))
        except InputError as error:
            self._tally.controls_refused += 1
            log.warning("refused a control", extra={"cause": str(error)})
            self.acknowledge([e2_pb2.ControlFailure(sequence=control.sequence, cause=str(error))])
        else:
            self._tally.on_control(control.sequence, control.scheme, loop_s)
