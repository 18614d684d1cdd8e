"""The E2 nodes that this replica serves now."""

import itertools
import logging
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aerocell.e2.v1 import e2_pb2
from aerocell.oran import e2
from aerocell.oran.a1 import Policy
from aerocell.oran.csi import CsiTracks
from aerocell.oran.outlook import WaysAhead
from aerocell.xapp.e2.compliance import departure
from aerocell.xapp.e2.demands import Verdicts
from aerocell.xapp.e2.session import NodeSession
from aerocell.xapp.events.event import KINDS
from aerocell.xapp.events.watch import Watch

log = logging.getLogger(__name__)

MAX_NODES = 256

_HISTORY = 600  # periods
_SILENT_S = 1.5  # a node has gone over to its own rule by then


class Sample(NamedTuple):
    """One period on the dashboard's charts. SE and floor are of the UAV with least margin."""

    number: int
    time_s: float
    se: float | None
    floor: float | None
    at_floor: float | None
    loop_ms: float
    is_new_policy: bool


class _Sent(NamedTuple):
    sequence: int
    configs: dict[str, e2.Config]
    verdicts: Verdicts


class ServedNode:
    """A session, and what the rest of the xApp knows about it.

    Attributes:
        tracks: the newest CSI from the rApp, and `ways` its newest look ahead.
        refusal: why the last control that was answered is not in force.
    """

    def __init__(self, node: e2.Node) -> None:
        self.node, self.session = node, NodeSession(node)
        self.stream_id = uuid.uuid4().hex
        self.tracks: CsiTracks | None = None
        self.ways: WaysAhead | None = None
        self.watch = Watch(node)
        self._verdicts: Verdicts = {}
        self.history: deque[Sample] = deque(maxlen=_HISTORY)
        self.heard_at = self.answered_at = time.monotonic()
        self._numbers = itertools.count(1)
        self._unanswered: deque[_Sent] = deque(maxlen=16)
        self._in_force: dict[str, int] = {}
        self._applied: dict[str, e2.Config] = {}
        self.refusal: str | None = None

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self.heard_at > self._patience_s

    @property
    def is_controlled(self) -> bool:
        return time.monotonic() - self.answered_at <= self._patience_s

    @property
    def is_refusing(self) -> bool:
        return self.refusal is not None or not self.is_controlled

    @property
    def _patience_s(self) -> float:
        return max(_SILENT_S, 3 * self.node.period_s)

    def verdicts(self, policies: Mapping[str, Policy]) -> Verdicts:
        """As of the last control that was answered. A node that applies none enforces nothing."""
        if self.is_controlled:
            return self._verdicts
        step = self.session.last
        scoped = self.session.policy_set(policies).reaching(step.fleet.ids if step else ())
        return {name: (policy.digest, "OTHER_REASON") for name, policy in scoped.items()}

    def shortfalls(self) -> dict[str, str]:
        """By policy id, in words: which UAV does not get what the policy sets, and why."""
        step, short = self.session.last, defaultdict[str | None, list[str]](list)
        for uav_id, lost in self.session.lost.items():
            for policy_id in lost.policy_ids:
                short[policy_id].append(f"{uav_id} is {KINDS['lost']}")
        for k, kind in step.shortfalls().items() if step else ():
            assert step is not None
            uav_id, ruled = step.fleet.ids[k], step.rulings
            words = ": ".join(filter(None, [f"{uav_id} is {KINDS[kind]}", self.watch.why(uav_id)]))
            lifeline = [ruled.se_lifeline[k].policy_id] * (kind not in ("under_floor", "given_up"))
            for policy_id in {ruled.se_min[k].policy_id, *lifeline}:
                short[policy_id].append(words)
        return {
            policy_id: first + f"; and {len(more)} more" * bool(more)
            for policy_id, (first, *more) in short.items()
            if policy_id is not None
        }

    def on_control_sent(self, control: e2_pb2.Control, loop_s: float) -> None:
        step = self.session.last
        configs = step.configs if step else {}
        self._unanswered.append(_Sent(control.sequence, configs, self.session.verdicts))
        if step is None:
            return
        in_force = {name: digest for name, (digest, _) in self.session.verdicts.items()}
        is_new, self._in_force = bool(self.history) and in_force != self._in_force, in_force
        sample = Sample(next(self._numbers), step.time_s, None, None, None, 1000 * loop_s, is_new)
        if step.measured.any():
            worst = int(np.nanargmin(step.se - step.demands.se_min))
            share = 1 - float(step.under_floor.sum() / (step.measured | step.under_floor).sum())
            se, floor = float(step.se[worst]), float(step.demands.se_min[worst])
            sample = sample._replace(se=se, floor=floor, at_floor=share)
        self.history.append(sample)

    def on_answer(self, answer: e2_pb2.ControlAck | e2_pb2.ControlFailure) -> bool:
        """A policy counts as enforced only once the node has applied a control that follows it.

        Returns:
            False if the control was refused, or what is in force is not what it asked.
        """
        sent = [control for control in self._unanswered if control.sequence == answer.sequence]
        if isinstance(answer, e2_pb2.ControlFailure):
            cause: str | None = answer.cause[:200] or "no cause is given"
        else:
            applied = {uav.id: e2.Config.of(uav.config) for uav in answer.uavs}
            cause = departure(sent[0].configs, applied, self._applied) if sent else self.refusal
            self._applied = applied
        if cause is not None and self.refusal is None:
            log.warning(
                "a node does not apply its control", extra={"node": self.node.id, "cause": cause}
            )
        self.refusal = cause
        for _, _, verdicts in sent:
            refused: Verdicts = {name: (v[0], "OTHER_REASON") for name, v in verdicts.items()}
            self._verdicts = refused if cause else verdicts
            self.answered_at = self.answered_at if cause else time.monotonic()
        return cause is None
