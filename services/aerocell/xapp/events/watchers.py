"""Keeps a watch on each node, also after it has gone, and hands their events on."""

import time
from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from aerocell.ids import places
from aerocell.runtime.registry import Registry
from aerocell.xapp.e2.nodes import MAX_NODES, ServedNode
from aerocell.xapp.events.event import CAUSES
from aerocell.xapp.events.journal import EventLog
from aerocell.xapp.events.watch import Watch
from aerocell.xapp.replicas import Replicas

_MOVED_AFTER_S = 5.0  # a node that is still heard so long after it left is at another replica
_MOST_SERIES = 200  # so that a storm does not fill Prometheus


class Watchers(Collector):
    def __init__(
        self,
        nodes: Mapping[str, ServedNode],
        replicas: Replicas,
        journal: EventLog,
        registry: Registry,
    ) -> None:
        self._nodes, self._replicas, self._journal = nodes, replicas, journal
        self._watches: dict[str, Watch] = {}
        self._ended = registry.counter("events", "Events that have ended", "kind", "cause")
        for cause in CAUSES:  # a series that starts at 1 shows no increase
            self._ended.labels("under_floor", cause)
        registry.register(self)

    def on_period(self, served: ServedNode) -> None:
        watch, node_id = served.watch, served.node.id
        if (before := self._watches.get(node_id)) is not watch:
            # The node has set up again. What lasts goes on, and its absence ends.
            watch.spells.open |= before.spells.open if before else {}
            self._watches[node_id] = watch
        watch.on_period(served.session, time.time(), served.is_refusing, served.ways)

    async def update(self, is_last: bool = False) -> None:
        now_s = time.time()
        for node_id, watch in list(self._watches.items()):
            served, spells = self._nodes.get(node_id), watch.spells
            is_heard = node_id in self._replicas.heard or bool(served and not served.is_silent)
            if not is_heard:
                middle_m = watch.node.orus.position_m.mean(axis=0)
                spells.see("node_lost", node_id, now_s, middle_m).start_s = watch.heard_s
            elif served and (step := served.session.last):
                claimed = list(self._replicas.claimed)
                for uav_id, k in zip(claimed, places(claimed, step.fleet.ids), strict=True):
                    if k >= 0:
                        spells.see("claimed_twice", uav_id, now_s, step.fleet.position_m[k])
            is_forgotten = served is None and len(self._watches) > 2 * MAX_NODES
            events = spells.advance(now_s, is_last or is_forgotten)
            if served is None and not spells.open and now_s - watch.heard_s > _MOVED_AFTER_S:
                del self._watches[node_id]
            self._journal.add(events)
            for event in events:
                self._ended.labels(event.kind, event.cause).inc(not event.lasts)
        await self._journal.exchange()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        labels = ("node", "kind", "cause", "uav", "oru")
        family = GaugeMetricFamily("aerocell_event", "1 for each event that lasts", labels=labels)
        spells = (spell for watch in self._watches.values() for spell in watch.spells.open.values())
        events = sorted((s.event for s in spells if s.event), key=lambda e: e.uav_id is not None)
        for e in events[:_MOST_SERIES]:
            family.add_metric([e.node_id, e.kind, e.cause, e.uav_id or "", e.oru_id or ""], 1)
        yield family
