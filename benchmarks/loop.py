"""The three services' cores in one process, in lockstep: the same loop with no sockets."""

from collections.abc import Iterator
from dataclasses import dataclass

from aerocell.emulator.odu import Odu, Period
from aerocell.emulator.world import World
from aerocell.radio.arrays import FloatArray
from aerocell.rapp.learner import NodeKnowledge
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from aerocell.xapp.session import NodeSession

PERIODS_A_REPORT = 10


@dataclass
class Loop:
    world: World
    scheme: Scheme = SCHEMES[DEFAULT_SCHEME]
    with_rapp: bool = True

    def fly(self, duration_s: float) -> Iterator[tuple[Period, FloatArray]]:
        """Each period, and the SE delivered in it."""
        odu = Odu(self.world, "du-1", lockstep=True)
        session = NodeSession(odu.node, {DEFAULT_SCHEME: self.scheme})
        knowledge: NodeKnowledge | None = None
        for number in range(int(duration_s / odu.period_s)):
            if number:
                odu.advance()
            tracks = knowledge.tracks if knowledge else None
            odu.apply(session.on_indication(odu.indication(), tracks, {}))
            yield odu.now, odu.deliver(odu.now)
            if self.with_rapp and number % PERIODS_A_REPORT == 0:
                report = odu.measure(odu.now)
                known = knowledge or NodeKnowledge.first_seen(report, None)
                knowledge = known.with_reports([report], "0-1").with_csi(None)
