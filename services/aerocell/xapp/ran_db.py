"""The xApp's view of Redis. It is polled in the background, so the loop never waits for it."""

import asyncio
import contextlib
import json
import logging
import re
import time
import uuid
from collections.abc import Mapping
from weakref import WeakKeyDictionary

from pydantic import ValidationError
from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from aerocell.errors import InputError
from aerocell.oran import a1, keys
from aerocell.oran.a1 import Policy
from aerocell.oran.csi import CsiTracks
from aerocell.oran.o1 import MAPPED_NETWORKS, MappedNetwork, MapQuery, Positions, UavState
from aerocell.oran.outlook import WaysAhead
from aerocell.rrm.api import DecisionRequest
from aerocell.runtime import store
from aerocell.runtime.logs import Link
from aerocell.xapp.a1.policy_store import PolicyStore
from aerocell.xapp.e2.nodes import ServedNode

log = logging.getLogger(__name__)

MAX_POLICIES = 10_000

_BESIDE_A_POLICY = (
    keys.policy_metadata,
    keys.policy_handler,
    keys.policy_destination,
    keys.notified,
)
_CSI_HEAD_BYTES = 400  # enough to tell one publication from the next
_CSI_TTL_S = 10  # longer than its tracks reach
_POSITIONS_TTL_S = 3  # as far as a track is extrapolated
_MAP_PATIENCE_S = 3.0  # then the model answers, and the answer says so
_SAME_SITE_M = 1.0  # a request may round its positions


class RanDb:
    """What was last read from Redis.

    Attributes:
        invalid: why each key that is being ignored is invalid.
        lapses: rises whenever Redis may have lost a policy, or refused one.
    """

    def __init__(self, redis: Redis, nodes: Mapping[str, ServedNode]) -> None:
        self.redis, self._nodes = redis, nodes
        self.link = Link("Redis", log)
        self._writes = Link("Writing to Redis", log)
        self._refuses_writes = False
        self.lapses = 0
        self._store = PolicyStore(redis)
        self.invalid: dict[str, str] = {}
        self._csi_heads: dict[ServedNode, bytes] = {}
        self._ways_read = WeakKeyDictionary[ServedNode, int]()
        self._refreshing, self._reads = asyncio.Lock(), 0

    @property
    def policies(self) -> dict[str, Policy]:
        """The valid ones, by id. They stay as they were while Redis is away."""
        return self._store.policies

    @property
    def state(self) -> str:
        """`up`, `down`, or `read-only` for a replica and a server that is full."""
        return "read-only" if self.link.is_up and self._refuses_writes else self.link.state

    async def keep_policy_type(self) -> None:
        """The mediator takes no policy without its type, which is lost when the database restarts.
        An older version of ours is replaced. This is also how refused writes are noticed."""
        ours = json.dumps(a1.osc_policy_type())
        try:
            if await self.redis.set(keys.POLICY_TYPE, ours, nx=True):
                self.lapses += 1
            else:
                stored = store.text(await self.redis.get(keys.POLICY_TYPE) or "")
                if stored != ours and re.search(r'"name": ?"aerocell"', stored):
                    await self.redis.set(keys.POLICY_TYPE, ours)
        except ResponseError as error:
            self._refuses_writes = True
            self.lapses += 1
            self._writes.down(error)
        except RedisError:
            pass  # `refresh` reports on Redis
        else:
            if self._refuses_writes:
                self._writes.up()
            self._refuses_writes = False

    async def put_policy(self, policy_id: str, policy: Policy, destination: str = "") -> bool:
        """Store a policy as the mediator would. Returns whether it replaced one."""
        async with self.redis.pipeline() as transaction:
            transaction.exists(keys.policy(policy_id))
            for key, value in a1.redis_entries(policy_id, policy).items():
                transaction.set(key, value, nx=key == keys.POLICY_TYPE)
            transaction.delete(keys.notified(policy_id))
            transaction.hdel(keys.NOTIFICATIONS, policy_id)
            if destination:
                transaction.hset(keys.NOTIFICATIONS, policy_id, destination)
            existed, *_ = await transaction.execute()
        await self.refresh()
        return bool(existed)

    async def delete_policy(self, policy_id: str) -> bool:
        """Returns whether there was one."""
        async with self.redis.pipeline() as transaction:
            transaction.delete(keys.policy(policy_id))
            for key in _BESIDE_A_POLICY:
                transaction.delete(key(policy_id))
            transaction.hdel(keys.NOTIFICATIONS, policy_id)
            existed, *_ = await transaction.execute()
        await self.refresh()
        return bool(existed)

    def has_room_for(self, policy_id: str) -> bool:
        return len(self.policies) < MAX_POLICIES or policy_id in self.policies

    async def close(self) -> None:
        await self._store.close()
        await self.redis.aclose()

    async def refresh(self) -> None:
        """Read the policies, and any new CSI."""
        begun = self._reads
        async with self._refreshing:
            if self._reads > begun:
                return  # a read that began after this call has served it too
            self._reads += 1
            try:
                await self._store.read()
                invalid = self._store.invalid | await self._read_csi()
            except RedisError as error:
                self.link.down(error)
                self.lapses += 1
                return
            self.link.up()
            for key, cause in invalid.items() - self.invalid.items():
                log.warning(
                    "ignoring an invalid value in Redis", extra={"key": key, "cause": cause}
                )
            self.invalid = invalid

    async def _read_csi(self) -> dict[str, str]:
        served, heads, invalid = list(self._nodes.values()), {}, {}
        async with self.redis.pipeline(transaction=False) as pipeline:
            for node in served:
                pipeline.getrange(keys.csi(node.node.id), 0, _CSI_HEAD_BYTES)
            found = await pipeline.execute(raise_on_error=False)
        for node, head in zip(served, found, strict=True):
            key = keys.csi(node.node.id)
            try:
                if isinstance(head, Exception):
                    raise InputError(str(head))
                if head and head != self._csi_heads.get(node):
                    blob = await self.redis.get(key)
                    if isinstance(blob, bytes):
                        node.tracks = CsiTracks.decode(blob)
                heads[node] = head
            except InputError as error:
                invalid[key] = str(error)[:300]
        self._csi_heads = heads
        return invalid

    async def read_ways(self) -> None:
        """The rApp's look ahead. With none there are no warnings, and health shows why."""
        for served in list(self._nodes.values()):
            with contextlib.suppress(RedisError, ValidationError):
                text = await self.redis.get(keys.ways_ahead(served.node.id))
                if text and hash(text) != self._ways_read.get(served):
                    served.ways, self._ways_read[served] = (
                        WaysAhead.model_validate_json(text),
                        hash(text),
                    )

    async def write_positions(self) -> None:
        """Tell the rApp where the UAVs are. In lockstep only the O1 reports may do that."""
        for served in list(self._nodes.values()):
            step = served.session.last
            if step is None or served.node.lockstep or served.is_silent:
                continue
            fleet = step.fleet
            rows = zip(
                fleet.ids, fleet.position_m.tolist(), fleet.velocity_mps.tolist(), strict=True
            )
            with contextlib.suppress(RedisError, ValidationError):  # `refresh` reports on Redis
                uavs = [UavState(id=i, position_m=p, velocity_mps=v) for i, p, v in rows]
                positions = Positions(time_s=step.time_s, uavs=uavs).model_dump_json()
                await self.redis.set(keys.positions(served.node.id), positions, ex=_POSITIONS_TTL_S)

    async def accept_csi(self, blob: bytes) -> None:
        """Take CSI that came by HTTP, and pass it on to the other replicas if Redis is there."""
        tracks = CsiTracks.decode(blob)
        if served := self._nodes.get(tracks.header.node_id):
            served.tracks = tracks
        if self.link.is_up:
            with contextlib.suppress(RedisError):
                await self.redis.set(keys.csi(tracks.header.node_id), blob, ex=_CSI_TTL_S)

    async def map_gains(self, request: DecisionRequest) -> CsiTracks | None:
        """Ask the rApp about a request's links, if it has a map of all of its O-RUs."""
        if not self.link.is_up:
            return None
        try:
            mapped = MAPPED_NETWORKS.validate_json(await self.redis.get(keys.MAPPED_ORUS) or "{}")
            node_id = next((n for n, network in mapped.items() if _covers(network, request)), None)
            if node_id is None:
                return None
            query = MapQuery(
                id=uuid.uuid4().hex,
                node_id=node_id,
                oru_ids=[oru.id for oru in request.orus],
                positions_m=[uav.position_m for uav in request.uavs],
            )
            async with self.redis.pipeline() as pipeline:
                pipeline.rpush(keys.MAP_QUERIES, query.model_dump_json())
                pipeline.expire(keys.MAP_QUERIES, 5)
                await pipeline.execute()
            deadline = time.monotonic() + _MAP_PATIENCE_S
            while time.monotonic() < deadline:
                if answer := await self.redis.blpop([keys.map_answer(query.id)], 0.5):
                    assert isinstance(answer[1], bytes)
                    tracks = CsiTracks.decode(answer[1])
                    if tracks.gain_db.shape != (len(request.uavs), 1, len(request.orus)):
                        break
                    return tracks
        except (RedisError, ValidationError, InputError) as error:
            log.warning("the map gave no answer", extra={"cause": str(error)[:200]})
        return None


def _covers(mapped: MappedNetwork, asked: DecisionRequest) -> bool:
    site_m = {oru.id: oru.position_m for oru in mapped.orus}
    return mapped.carrier_ghz in (None, asked.radio.carrier_ghz) and all(
        oru.id in site_m
        and max(abs(a - b) for a, b in zip(oru.position_m, site_m[oru.id], strict=True))
        <= _SAME_SITE_M
        for oru in asked.orus
    )
