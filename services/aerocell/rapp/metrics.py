"""The rApp's Prometheus metrics."""

import contextlib
import math
from collections.abc import Mapping

from aerocell.rapp.node_map import DROP_CAUSES, NodeMap
from aerocell.runtime.registry import Registry


class RappMetrics:
    def __init__(self) -> None:
        self.registry = Registry()
        gauge, counter = self.registry.gauge, self.registry.counter
        self._learnt = counter("reports_learnt", "O1 reports in the map")
        self.skipped = counter("reports_skipped", "Corrupt stream entries")
        self._dropped = counter("gains_dropped", "Reported gains that were not learnt", "cause")
        self._error_db = gauge("map_error_db", "RMS error of CSI against later reports", "node")
        self._rows = gauge("map_rows", "Rows that a map holds", "node")
        self.redis_up = gauge("redis_up", "Whether Redis answers")
        self.map_file_faults = gauge("map_file_faults", "Map files that cannot be read or written")

    def on_learnt(self, known: NodeMap, reports: int, dropped: Mapping[str, int]) -> None:
        for cause in DROP_CAUSES:
            self._dropped.labels(cause).inc(dropped.get(cause, 0))
        self._learnt.inc(reports)
        error_db = math.nan if known.error_db is None else known.error_db
        self._error_db.labels(known.node_id).set(error_db)
        self._rows.labels(known.node_id).set(sum(map(len, known.network.survey.values())))

    def on_retired(self, node_id: str) -> None:
        for gauge in (self._error_db, self._rows):
            with contextlib.suppress(KeyError):
                gauge.remove(node_id)
