"""The xApp's Prometheus metrics."""

import math

import numpy as np
from prometheus_client import Counter, Gauge, Histogram

from aerocell.runtime.registry import Registry
from aerocell.xapp.e2.nodes import ServedNode

_LATENCY_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.2, 0.5, 1, 5)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = Registry()

        def gauge(name: str, meaning: str) -> Gauge:
            return registry.gauge(name, meaning, "node")

        def counter(name: str, meaning: str) -> Counter:
            return registry.counter(name, meaning, "node")

        self.loop_s = Histogram(
            "aerocell_loop_latency_seconds",
            "From an indication received to its control sent",
            ["node"],
            buckets=_LATENCY_BUCKETS_S,
            registry=registry,
        )
        self.missed = counter("missed_periods", "Indications skipped, or answered after the period")
        self.ignored = counter("ignored_indications", "Indications repeated or out of order")
        self.refused = counter("refused_controls", "Controls that the node did not apply")
        self.repairs = counter("repaired_reports", "Reports with a bad id, position or SINR")
        self.link_changes = counter("link_changes", "Links added or removed")
        self.uavs = gauge("uavs", "UAVs in flight")
        self.min_se = gauge("min_se", "Least measured SE in bit/s/Hz")
        self.under_floor = gauge("uavs_under_floor", "UAVs whose measured SE is under their floor")
        self.under_lifeline = gauge("uavs_under_lifeline", "UAVs measured under their lifeline")
        self.unmeasured = gauge("uavs_unmeasured", "UAVs with no SINR, or a stuck one")
        self.lost = gauge("uavs_lost", "UAVs that have lately vanished in mid-air")
        self.failed = gauge("orus_failed", "O-RUs that are down or suspect")
        self.lifelines_met = gauge("lifelines_met", "1 if every UAV is promised its lifeline")
        self.controlled = gauge("node_controlled", "1 if the node applies its controls")
        self.delay = gauge("control_delay_periods", "How late the node applies its controls")
        self.csi_from_map = gauge("csi_from_map", "1 on the rApp's CSI, 0 on the 3GPP model")
        self.csi_age_s = gauge("csi_age_seconds", "Age of the CSI in use, on the node's clock")
        self.map_error_db = gauge("map_error_db", "RMS error of the CSI against later measurements")
        self._by_node = [each for each in vars(self).values() if each is not registry]
        self.nodes = registry.gauge("e2_nodes", "E2 nodes connected")
        self.claimed = registry.gauge("uavs_claimed_twice", "UAVs that two nodes report")
        self.redis_up = registry.gauge("redis_up", "Whether Redis answers")
        self.invalid_values = registry.gauge("invalid_redis_values", "Policies and CSI ignored")
        self.decisions = registry.counter("decisions", "REST and gRPC decisions")

    def on_connected(self, node_id: str) -> None:
        for metric in self._by_node:
            metric.labels(node_id)

    def on_control_sent(self, served: ServedNode, loop_s: float) -> None:
        node_id, step = served.node.id, served.session.last
        self.loop_s.labels(node_id).observe(loop_s)
        self.missed.labels(node_id).inc(loop_s > served.node.period_s)
        self.uavs.labels(node_id).set(len(step.se) if step else 0)
        self.under_floor.labels(node_id).set(int(step.under_floor.sum()) if step else 0)
        self.under_lifeline.labels(node_id).set(int(step.under_lifeline.sum()) if step else 0)
        self.lifelines_met.labels(node_id).set(step is None or step.control.lifelines_met)
        self.controlled.labels(node_id).set(served.is_controlled)
        self.delay.labels(node_id).set(served.session.actuation.delay)
        self.min_se.labels(node_id).set(np.fmin.reduce(step.se) if step else math.nan)
        self.unmeasured.labels(node_id).set(int((~step.measured).sum()) if step else 0)
        self.lost.labels(node_id).set(len(served.session.lost))
        if step is not None:
            self.failed.labels(node_id).set(int(step.failed_orus.sum()))
            error_db = served.tracks.header.map_error_db if served.tracks else None
            self.repairs.labels(node_id).inc(step.fleet.repairs)
            self.link_changes.labels(node_id).inc(step.link_changes)
            self.csi_from_map.labels(node_id).set(step.csi_age_s is not None)
            for gauge, value in ((self.csi_age_s, step.csi_age_s), (self.map_error_db, error_db)):
                gauge.labels(node_id).set(math.nan if value is None else value)

    def on_disconnected(self, node_id: str) -> None:
        for metric in self._by_node:
            metric.remove(node_id)
