"""The closed loop in one process: the three services' cores, with no sockets and no clock."""

from collections.abc import Iterator, Mapping

from aerocell.ckm.gain_map import GainMap
from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.emulation import Emulation, Period
from aerocell.emulator.world import World
from aerocell.oran.a1 import Policy
from aerocell.oran.o1 import MeasurementReport
from aerocell.rapp.node_map import NodeMap
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from aerocell.xapp.e2.session import NodeSession


class Lockstep:
    """Simulated time waits for each control and each map. To put something else in the place of
    the xApp or of the rApp, override `decide` or `learn`.

    Args:
        base: a map for the rApp to start from.
    """

    def __init__(
        self, world: World, scheme: Scheme = SCHEMES[DEFAULT_SCHEME], base: GainMap | None = None
    ) -> None:
        self.emulation, self._base = Emulation(world, lockstep=True), base
        self.session = NodeSession(self.emulation.node, {**SCHEMES, DEFAULT_SCHEME: scheme})
        self.policies: Mapping[str, Policy] = {}
        self.knowledge: NodeMap | None = None
        self.acks: list[e2_pb2.ControlAck] = []  # since the last indication
        self._earlier = self.emulation.surveyor.earlier_traffic()

    def fly(self, duration_s: float) -> Iterator[Period]:
        """From where the last call ended."""
        emulation = self.emulation
        if earlier := list(self._earlier):
            self.learn(earlier)
        for _ in range(round(duration_s / emulation.node.period_s)):
            self.acks += emulation.begin()
            control, self.acks = self.decide(emulation.odu.indication()), []
            if control is not None and not emulation.loses(control):
                self.acks += emulation.odu.accept(control)
            period = emulation.finish(emulation.odu.now)
            if period.report is not None:
                self.learn([period.report])
            yield period

    def decide(self, indication: e2_pb2.Indication) -> e2_pb2.Control | None:
        tracks = self.knowledge.tracks if self.knowledge else None
        return self.session.on_indication(indication, tracks, self.policies)

    def learn(self, reports: list[MeasurementReport]) -> None:
        known = self.knowledge or NodeMap.first_seen(reports[0], self._base)
        self.knowledge = known.with_reports(reports, "0-1").with_csi(None)
