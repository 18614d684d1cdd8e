"""The three services' cores in one process, in lockstep: the same loop with no sockets."""

from collections.abc import Iterator
from dataclasses import dataclass

from aerocell.emulator.odu import Odu, Period
from aerocell.emulator.world import World
from aerocell.oran.o1 import MeasurementReport
from aerocell.radio.arrays import FloatArray
from aerocell.rapp.learner import NodeKnowledge
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from aerocell.xapp.session import NodeSession


@dataclass
class Loop:
    world: World
    scheme: Scheme = SCHEMES[DEFAULT_SCHEME]
    with_rapp: bool = True
    knowledge: NodeKnowledge | None = None

    def fly(self, duration_s: float) -> Iterator[tuple[Period, FloatArray]]:
        """Each period, and the SE delivered in it."""
        odu = Odu(self.world, "du-1", lockstep=True)
        session = NodeSession(odu.node, {DEFAULT_SCHEME: self.scheme})
        if earlier := list(odu.surveyor.earlier_traffic()):
            self._learn(earlier)
        for number in range(round(duration_s / odu.period_s)):
            if number:
                odu.advance()
            tracks = self.knowledge.tracks if self.knowledge else None
            control = session.on_indication(odu.indication(), tracks, {})
            if not odu.loses(control):
                odu.accept(control)
            yield odu.now, odu.deliver(odu.now)
            if self.with_rapp and number % odu.surveyor.periods_a_report == 0:
                self._learn([odu.measure(odu.now)])

    def _learn(self, reports: list[MeasurementReport]) -> None:
        known = self.knowledge or NodeKnowledge.first_seen(reports[0], None)
        self.knowledge = known.with_reports(reports, "0-1").with_csi(None)
