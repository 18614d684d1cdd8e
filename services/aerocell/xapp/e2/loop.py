"""From an indication to its control, whatever carries them: a thin adapter around `NodeSession`."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.geo.telemetry import Telemetry
from aerocell.oran import e2
from aerocell.oran.e2sm import Command, Outcome
from aerocell.rrm.problem import deadline
from aerocell.xapp.e2.fleet import fill_positions
from aerocell.xapp.e2.nodes import MAX_NODES, ServedNode
from aerocell.xapp.e2.recording import Recorder
from aerocell.xapp.metrics import Metrics
from aerocell.xapp.ran_db import RanDb

log = logging.getLogger(__name__)

_SOLVING_SHARE = 0.3  # of the period; a round that has begun still ends


class IdInUse(InputError):
    """Another node that is alive has this id."""


class Full(InputError):
    """This xApp can serve no more nodes."""


class Inbox:
    """What one node sends. A newer indication replaces an unanswered one, so no queue builds."""

    def __init__(self, served: ServedNode, metrics: Metrics) -> None:
        self.served, self._metrics = served, metrics
        self.sequence = -1
        self._waiting: asyncio.Queue[tuple[e2_pb2.Indication, float] | None] = asyncio.Queue()

    def on_indication(self, indication: e2_pb2.Indication) -> bool:
        """Returns False for one that repeats or goes back, which is ignored."""
        node_id, self.served.heard_at = self.served.node.id, time.monotonic()
        if indication.sequence <= self.sequence:
            self._metrics.ignored.labels(node_id).inc()
            return False
        self.sequence = indication.sequence
        if not self._waiting.empty():
            self._waiting.get_nowait()
            self._metrics.missed.labels(node_id).inc()
        self._waiting.put_nowait((indication, self.served.heard_at))
        return True

    def on_outcome(self, outcome: Outcome) -> None:
        self.served.heard_at = time.monotonic()
        self._metrics.refused.labels(self.served.node.id).inc(not self.served.on_answer(outcome))

    def close(self) -> None:
        self._waiting.put_nowait(None)

    async def newest(self) -> tuple[e2_pb2.Indication, float] | None:
        """An indication and when it came; None once this is closed."""
        return await self._waiting.get()


class ControlLoops:
    def __init__(
        self,
        nodes: dict[str, ServedNode],
        db: RanDb,
        metrics: Metrics,
        recorder: Recorder | None,
        telemetry: Telemetry | None,
        on_period: Callable[[ServedNode], None],
    ) -> None:
        self._on_period = on_period
        self._nodes, self._db, self._metrics = nodes, db, metrics
        self._recorder, self._telemetry = recorder, telemetry
        self._solvers = ThreadPoolExecutor(4, "e2")

    def check_room(self, node: e2.Node) -> None:
        """A silent holder of the id is the same node's dead stream; a live one is another node."""
        if node.id in self._nodes and not self._nodes[node.id].is_silent:
            raise IdInUse(f"node_id: {node.id!r} is in use by another node")
        if node.id not in self._nodes and len(self._nodes) >= MAX_NODES:
            raise Full(f"this xApp serves {MAX_NODES} nodes already")

    @contextlib.contextmanager
    def serving(self, node: e2.Node) -> Iterator[Inbox]:
        served = self._nodes[node.id] = ServedNode(node)
        self._metrics.on_connected(node.id)
        log.info("an E2 node connected", extra={"node": node.id, "orus": len(node.orus)})
        if self._telemetry and not (node.frame or self._telemetry.frame):
            log.warning("MAVLink cannot place UAVs with no --origin", extra={"node": node.id})
        try:
            yield Inbox(served, self._metrics)
        finally:
            if self._nodes.get(node.id) is served:
                del self._nodes[node.id]
                self._metrics.on_disconnected(node.id)
            log.info("an E2 node left", extra={"node": node.id})

    async def run(self, inbox: Inbox, send: Callable[[Command], Awaitable[None]]) -> None:
        """Answer indications until the inbox is closed.

        Raises:
            IdInUse: if a newer stream has taken the node's id.
        """
        served = inbox.served
        while (waiting := await inbox.newest()) is not None:
            if self._nodes.get(served.node.id) is not served:
                raise IdInUse("a newer stream has this node_id")
            indication, received_at = waiting
            command = await self._answer(served, indication, received_at)
            loop_s = time.monotonic() - received_at
            if isinstance(command, e2_pb2.Control) and self._nodes.get(served.node.id) is served:
                served.on_control_sent(command, loop_s)
                self._metrics.on_control_sent(served, loop_s)
            await send(command)
            if isinstance(command, e2_pb2.Control) and self._nodes.get(served.node.id) is served:
                self._on_period(served)

    async def _answer(
        self, served: ServedNode, indication: e2_pb2.Indication, received_at: float
    ) -> Command:
        node = served.node
        if node.lockstep:
            await self._db.refresh()
        if self._telemetry is not None:  # before it is recorded, so that a replay has them too
            fill_positions(indication, node, self._telemetry, received_at)
        tracks, policies = served.tracks, self._db.policies
        out_of_time = deadline(None if node.lockstep else _SOLVING_SHARE * node.period_s)

        def solve() -> e2_pb2.Control:
            control = served.session.on_indication(indication, tracks, policies, out_of_time)
            if self._recorder is not None:
                self._recorder.record(served, indication, tracks, policies, control)
            return control

        try:
            return await asyncio.get_running_loop().run_in_executor(self._solvers, solve)
        except InputError as error:
            return e2_pb2.ErrorIndication(sequence=indication.sequence, cause=str(error))
