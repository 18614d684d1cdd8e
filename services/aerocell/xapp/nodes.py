"""The E2 nodes that this replica serves now."""

import itertools
import time
import uuid
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from aerocell.oran import e2
from aerocell.oran.a1 import Policy, PolicySet
from aerocell.oran.csi import CsiTracks
from aerocell.xapp.demands import Verdicts
from aerocell.xapp.session import NodeSession

_HISTORY = 600  # periods
_SILENT_S = 1.5


class Sample(NamedTuple):
    """One period on the dashboard's charts."""

    number: int
    time_s: float
    min_se: float
    floor: float
    at_floor: float
    loop_ms: float


class ServedNode:
    """A session, and what the rest of the xApp knows about it.

    Attributes:
        tracks: the newest CSI from the rApp.
    """

    def __init__(self, node: e2.Node) -> None:
        self.node, self.session = node, NodeSession(node)
        self.stream_id = uuid.uuid4().hex
        self.tracks: CsiTracks | None = None
        self._verdicts: Verdicts = {}
        self.history: deque[Sample] = deque(maxlen=_HISTORY)
        self.heard_at = self.answered_at = time.monotonic()
        self._numbers = itertools.count(1)
        self._unanswered: deque[tuple[int, Verdicts]] = deque(maxlen=16)

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self.heard_at > self._patience_s

    @property
    def is_answering(self) -> bool:
        return time.monotonic() - self.answered_at <= self._patience_s

    @property
    def _patience_s(self) -> float:
        return max(_SILENT_S, 3 * self.node.period_s)

    def verdicts(self, policies: Mapping[str, Policy]) -> Verdicts:
        """As of the last control that was answered. A node that answers none enforces nothing."""
        if self.is_answering:
            return self._verdicts
        scoped = PolicySet(policies, self.node.id).in_scope
        return {name: (policy.digest, "OTHER_REASON") for name, policy in scoped.items()}

    def on_control_sent(self, sequence: int, loop_s: float) -> None:
        step = self.session.last
        self._unanswered.append((sequence, step.verdicts if step else {}))
        if step is not None:
            worst = int((step.se - step.demands.se_min).argmin())
            floor, share = float(step.demands.se_min[worst]), float(step.at_floor.mean())
            number, least = next(self._numbers), float(step.se.min())
            self.history.append(Sample(number, step.time_s, least, floor, share, 1000 * loop_s))

    def on_answer(self, sequence: int, applied: bool) -> None:
        """A policy counts as enforced only once the node has applied a control that follows it."""
        verdicts = dict(self._unanswered).get(sequence)
        if verdicts is not None:
            refused: Verdicts = {name: (v[0], "OTHER_REASON") for name, v in verdicts.items()}
            self._verdicts, self.answered_at = verdicts if applied else refused, time.monotonic()
