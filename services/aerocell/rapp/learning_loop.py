"""From the stream of O1 reports to the map, and from the map to published CSI."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from pydantic import ValidationError
from redis.asyncio import Redis
from redis.exceptions import RedisError

from aerocell.errors import describe
from aerocell.oran import keys
from aerocell.oran.csi import CsiTracks
from aerocell.oran.o1 import MeasurementReport, Positions
from aerocell.rapp.map_store import MAX_NODES, MapStore
from aerocell.rapp.metrics import RappMetrics
from aerocell.rapp.node_map import NodeMap
from aerocell.rapp.report_stream import Entry, ReportStream, ordinal
from aerocell.rapp.ways import ways_ahead
from aerocell.runtime.logs import Link
from aerocell.runtime.work import Busy

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_SAVE_EVERY_S = 20.0  # the stream keeps the reports since, so a crash loses none
_COVERAGE_EVERY_S = 5.0  # it is only for display, and costs as much as CSI
_CSI_TTL_S = 30  # long after it is stale, so that Redis forgets a node that has left
_REPUBLISH_S = 1.3  # a little over the usual time between two reports


class LearningLoop:
    def __init__(
        self,
        redis: Redis,
        maps: MapStore,
        metrics: RappMetrics,
        deliver: Callable[[str, bytes], Awaitable[None]],
    ) -> None:
        """`deliver` is given each node's encoded CSI, after Redis has it."""
        self._redis, self._maps, self._metrics, self._deliver = redis, maps, metrics, deliver
        self._stream, self.link = ReportStream(redis), Link("Redis", log)
        self._thread = ThreadPoolExecutor(1, "learner")  # the only writer of the maps
        self._published_id, self._progress = "0-0", asyncio.Condition()
        self._saved_at = self._drawn_at = 0.0
        self._published_at: dict[str, float] = {}
        self._moved: list[str] = []  # nodes with a report since their last look ahead
        self._newest: tuple[bytes, MeasurementReport] | None = None

    async def in_learner(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def store(self, report: MeasurementReport, body: bytes) -> str:
        """Append a report to the stream. Returns its entry's id."""
        if report.node_id not in self._maps.nodes and len(self._maps.nodes) >= MAX_NODES:
            raise Busy(
                f"node_id: this rApp maps {MAX_NODES} nodes already; "
                "retire one with DELETE /v1/nodes/ID"
            )
        self._newest = body, report
        return await self._stream.append(
            body, [n.entry_id for n in list(self._maps.nodes.values())]
        )

    async def retire(self, node_id: str) -> None:
        """Forget a node, and its reports in the stream, which a restart would learn again."""
        await self._stream.remove(node_id)
        await self._redis.delete(
            keys.csi(node_id), keys.coverage(node_id), keys.ways_ahead(node_id)
        )
        await self.in_learner(lambda: self._maps.retire(node_id))
        self._published_at.pop(node_id, None)
        self._metrics.on_retired(node_id)

    async def published(self, entry_id: str) -> None:
        """Wait until the CSI in Redis reflects an entry."""
        async with self._progress:
            await self._progress.wait_for(lambda: ordinal(self._published_id) >= ordinal(entry_id))

    async def step(self) -> None:
        try:
            await self._learn_and_publish()
            await self._housekeep()
            self.link.up()
        except RedisError as error:
            self.link.down(error)
            await asyncio.sleep(0.2)

    async def _learn_and_publish(self) -> None:
        entries, is_all = await self._stream.read()
        updated = await self.in_learner(lambda: self._learn(entries)) if entries else set()
        if is_all:
            self._moved = list(updated)
            for node_id in list(self._maps.nodes):
                await self._publish(node_id, node_id in updated)
            async with self._progress:
                self._published_id = self._stream.last_read
                self._progress.notify_all()

    def _learn(self, entries: list[Entry]) -> set[str]:
        nodes, fresh = self._maps.nodes, dict[str, list[tuple[str, MeasurementReport]]]()
        for entry_id, text in entries:
            try:
                report = self._parsed(text)
            except ValidationError as error:
                self._metrics.skipped.inc()
                log.warning(
                    "skipping a corrupt O1 report",
                    extra={"entry": entry_id, "cause": describe(error)[:200]},
                )
                continue
            known = nodes.get(report.node_id)
            if known is None or ordinal(entry_id) > ordinal(known.entry_id):
                fresh.setdefault(report.node_id, []).append((entry_id, report))
        for node_id, numbered in fresh.items():
            known = nodes.get(node_id) or NodeMap.first_seen(numbered[0][1], self._maps.base)
            dropped = known.dropped
            for _, alike in itertools.groupby(numbered, key=lambda entry: _network(entry[1])):
                entry_ids, reports = zip(*alike, strict=True)
                before, known = known, known.with_reports(reports, entry_ids[-1])
                if known.former is not before.former:
                    self._maps.set_aside(node_id, before.network, "a new carrier or O-RU position")
            nodes[node_id], self._maps.heard_at[node_id] = known, time.monotonic()
            self._metrics.on_learnt(known, len(numbered), known.dropped - dropped)
        return set(fresh)

    def _parsed(self, text: bytes) -> MeasurementReport:
        """A large report takes a tenth of a second to read, and the newest was read on arrival."""
        if (newest := self._newest) and newest[0] == text:
            return newest[1]
        return MeasurementReport.model_validate_json(text)

    async def _publish(self, node_id: str, updated: bool) -> None:
        """After each report; and between reports, if they stay away while the UAVs move on."""
        if not updated and time.monotonic() - self._published_at.get(node_id, 0) < _REPUBLISH_S:
            return
        reported = None
        with contextlib.suppress(ValidationError):
            (text,) = await self._redis.mget([keys.positions(node_id)])
            reported = Positions.model_validate_json(text or "")
        if not updated and reported is None:
            return

        def infer() -> CsiTracks | None:
            if node_id not in self._maps.nodes:  # it was retired meanwhile
                return None
            self._maps.nodes[node_id] = self._maps.nodes[node_id].with_csi(reported)
            return self._maps.nodes[node_id].tracks

        self._published_at[node_id] = time.monotonic()
        if tracks := await self.in_learner(infer):
            blob = tracks.encode()
            await self._redis.set(keys.csi(node_id), blob, ex=_CSI_TTL_S)
            await self._deliver(node_id, blob)

    async def _housekeep(self) -> None:
        now = time.monotonic()
        while self._moved and (known := self._maps.nodes.get(self._moved.pop())):
            ways = await self.in_learner(
                partial(ways_ahead, known, self._maps.failed_orus(known.node_id))
            )
            await self._redis.set(
                keys.ways_ahead(known.node_id), ways.model_dump_json(), ex=_CSI_TTL_S
            )
        if now - self._drawn_at > _COVERAGE_EVERY_S:
            self._drawn_at = now
            for node_id, knowledge in list(self._maps.nodes.items()):
                if now - self._published_at.get(node_id, 0) < _COVERAGE_EVERY_S:
                    coverage = await self.in_learner(
                        partial(knowledge.coverage, self._maps.failed_orus(node_id))
                    )
                    await self._redis.set(keys.coverage(node_id), coverage.model_dump_json(), ex=60)
        if not self._maps.is_durable or now - self._saved_at > _SAVE_EVERY_S:
            self._saved_at = now
            if await self.in_learner(self._maps.save):
                await self._stream.trim()


def _network(report: MeasurementReport) -> object:
    return report.radio.carrier_ghz, report.origin, report.orus
