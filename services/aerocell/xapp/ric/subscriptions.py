"""Keeps one subscription to each of the RIC's nodes that offers our service model."""

import asyncio
import contextlib
import itertools
import logging
import random
import time
from collections.abc import AsyncIterator
from functools import partial

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.oran.e2ap import MOST_NODE_BYTES
from aerocell.runtime.http import Refused
from aerocell.runtime.lifecycle import cancel, until_one_ends
from aerocell.runtime.logs import Link
from aerocell.runtime.rmr import RmrEndpoint
from aerocell.xapp.e2.loop import ControlLoops
from aerocell.xapp.e2.over_rmr import NodeChannel, route_to_channels
from aerocell.xapp.ric.leases import Lease, Leases
from aerocell.xapp.ric.managers import FAILURES, E2Manager, SubscriptionManager, SubscriptionOutcome

log = logging.getLogger(__name__)

_RETRY_S = 0.25  # a node that returns is controlled again within a second
_LOOK_AGAIN_S = 5.0  # at a node that had nothing for us
_OUTCOME_PATIENCE_S = 10.0  # the manager asks a node three times, 2 s apart
_SILENCE_S = 1.5  # a RIC that has lost a subscription does not say so
_LOCKSTEP_SILENCE_S = 60.0  # such a node also waits for the rApp
_QUIET_S = 0.4  # with no acknowledgement of another's control: its last, however late, is in force
_NOTHING_COMES = (
    f"no indication comes: the E2 termination drops a PDU of over {MOST_NODE_BYTES:,} bytes, so a "
    "node must send a long one in parts; else check the node, and the RMR routes"
)
_PARTS_LOST = "no indication comes whole: some of its parts are lost"


class Subscriptions:
    """A RIC tells no xApp that a subscription is lost. So silence ends one, and the next begins
    with the node's setup, which a restart may have changed."""

    def __init__(
        self,
        rmr: RmrEndpoint,
        loops: ControlLoops,
        nodes: E2Manager,
        manager: SubscriptionManager,
        leases: Leases,
    ) -> None:
        self.leases = leases
        self._rmr, self._loops, self._nodes, self._manager = rmr, loops, nodes, manager
        self._link = Link("The E2 manager", log)
        self._followers: dict[str, asyncio.Task[None]] = {}
        self._channels: dict[str, NodeChannel] = {}
        self._faults: dict[str, str] = {}
        self._attempts = itertools.cycle(range(1, 2**16))
        self._outcomes: dict[int, asyncio.Future[int]] = {}
        self._leaving: set[asyncio.Task[None]] = set()  # apart, so that no cancellation ends them
        route_to_channels(rmr, self._channels)

    @property
    def state(self) -> str:
        if self._link.is_up and (failing := self._faults.keys() - self.leases.elsewhere):
            return f"{len(failing)} failing"
        return self._link.state

    async def find_nodes(self) -> None:
        """While the E2 manager is away, what runs goes on."""
        try:
            connected = await self._nodes.connected()
        except FAILURES as error:
            self._link.down(error)
            return
        self._link.up()
        await cancel(*(self._followers.pop(meid) for meid in self._followers.keys() - connected))
        for meid in connected - self._followers.keys():
            self._followers[meid] = asyncio.create_task(self._follow(meid))

    def on_outcome(self, outcome: SubscriptionOutcome) -> None:
        for each in outcome.SubscriptionInstances or ():
            waiting = self._outcomes.get(each.XappEventInstanceId)
            if waiting is not None and not waiting.done():
                if each.E2EventInstanceId:
                    waiting.set_result(each.E2EventInstanceId)
                else:
                    waiting.set_exception(Refused(each.ErrorCause or "no cause is given"))

    async def close(self) -> None:
        await cancel(*self._followers.values())
        await asyncio.gather(*self._leaving)

    async def _follow(self, meid: str) -> None:
        try:
            while True:
                pause_s = _RETRY_S
                try:
                    await asyncio.shield(asyncio.gather(*self._leaving))
                    if offer := await self._nodes.our_function(meid):
                        await self._serve(meid, *offer)
                    else:
                        pause_s = _LOOK_AGAIN_S
                except (*FAILURES, InputError) as error:
                    self._on_fault(meid, str(error)[:300] or type(error).__name__)
                except Exception:
                    log.exception("a node's loop failed")
                await asyncio.sleep(pause_s)
        finally:
            self._faults.pop(meid, None)

    def _on_fault(self, meid: str, cause: str) -> None:
        if self._faults.get(meid) != cause:
            log.warning("a node is not subscribed; retrying", extra={"meid": meid, "cause": cause})
        self._faults[meid] = cause

    async def _serve(self, meid: str, function: int, offer: e2_pb2.SetupRequest) -> None:
        if not offer.orus_follow:
            self._loops.check_room(e2.Node.from_message(offer))
        period_s = min(max(offer.period_ms or 100, 10), 60_000) / 1000
        async with self.leases.claimed(meid) as lease:
            channel = self._channels[meid] = NodeChannel(self._rmr, meid, function, offer)
            may_control = partial(_may_control, lease, channel, period_s, random.random())
            try:
                await until_one_ends(
                    channel.run(self._loops, may_control),
                    self._hold(meid, channel, period_s, offer.lockstep),
                    self.leases.keep(meid, lease),
                )
            finally:
                del self._channels[meid]

    async def _hold(self, meid: str, channel: NodeChannel, period_s: float, lockstep: bool) -> None:
        """Subscribe, and stay so until the node falls silent."""
        async with self._subscribed(meid, channel.function, period_s) as outcome:
            asked_at, told_at = time.monotonic(), None
            silence_s = max(_LOCKSTEP_SILENCE_S if lockstep else _SILENCE_S, 3 * period_s)
            while True:
                await asyncio.sleep(0.05)
                if outcome.done() and told_at is None:
                    channel.instance, told_at = outcome.result(), time.monotonic()
                if channel.heard_at is not None:
                    self._faults.pop(meid, None)
                if since := channel.heard_at or told_at:
                    if time.monotonic() - since > silence_s:
                        raise Refused(_PARTS_LOST if channel.joiner.abandoned else _NOTHING_COMES)
                elif time.monotonic() - asked_at > _OUTCOME_PATIENCE_S:
                    raise Refused("no outcome and no indication came; see --public-host")

    @contextlib.asynccontextmanager
    async def _subscribed(
        self, meid: str, function: int, period_s: float
    ) -> AsyncIterator[asyncio.Future[int]]:
        """Yields the outcome, which may come before the answer to the request does."""
        attempt, rest_id = next(self._attempts), None
        self._outcomes[attempt] = outcome = asyncio.get_running_loop().create_future()
        try:
            rest_id = await self._manager.subscribe(meid, function, period_s, attempt)
            yield outcome
        finally:
            del self._outcomes[attempt]
            if not outcome.cancel():
                outcome.exception()  # marks it as seen
            if rest_id is not None:
                self._leaving.add(task := asyncio.create_task(self._unsubscribe(rest_id)))
                task.add_done_callback(self._leaving.discard)

    async def _unsubscribe(self, rest_id: str) -> None:
        with contextlib.suppress(*FAILURES):  # the RIC drops it itself when the node goes
            await self._manager.unsubscribe(rest_id)


def _may_control(lease: Lease, channel: NodeChannel, period_s: float, luck: float) -> bool:
    """Of replicas that Redis cannot tell apart, the luckiest ends its wait first."""
    now = time.monotonic()
    if lease.is_contested and channel.heard_at is not None:
        lease.is_contested, channel.rival_at = False, now  # it begins to listen
    quiet_s = max(_QUIET_S, 4 * period_s) * (1 if lease.is_confirmed else 2 + 2 * luck)
    return lease.is_current and not lease.is_contested and now - channel.rival_at > quiet_s
