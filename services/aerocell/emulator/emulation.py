"""An O-DU in its air. Each period is `begin`, an indication and its control, and `finish`."""

from typing import NamedTuple

from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.air import Air, Draw, Sky, generator
from aerocell.emulator.odu import InForce, Odu
from aerocell.emulator.survey import Surveyor
from aerocell.emulator.world import World
from aerocell.numerics.arrays import FloatArray
from aerocell.oran import e2
from aerocell.oran.o1 import MeasurementReport
from aerocell.rrm import SCHEMES, Problem


class Period(NamedTuple):
    """One that has been flown.

    Attributes:
        se: what each UAV really got, [uav].
        report: for the rApp, if one is due.
    """

    sky: Sky
    in_force: InForce
    se: FloatArray
    report: MeasurementReport | None


class Emulation:
    def __init__(self, world: World, node_id: str = "du-1", lockstep: bool = False) -> None:
        scenario, self.world = world.scenario, world
        self.node = e2.Node(
            node_id,
            world.radio,
            world.orus,
            scenario.period_ms / 1000,
            scenario.measurements.sinr_noise_db,
            scenario.scheme,
            lockstep,
            tuple(dict.fromkeys((*e2.LOCAL_COMBININGS, scenario.combining))),
            world.frame,
            scenario.max_subbands,
        )
        self.air, self.surveyor = Air(world), Surveyor(world, node_id)
        self.odu = Odu(self.node, scenario, self.air.sounding())
        self._has_begun = False

    def begin(self) -> list[e2_pb2.ControlAck]:
        """The first period, or the next. Returns the acknowledgements that are due."""
        if not self._has_begun:
            self._has_begun = True
            return []
        self.air.advance()
        return self.odu.on_period(self.air.sounding())

    def loses(self, control: e2_pb2.Control) -> bool:
        """Whether a control is one of those that the scenario loses on their way."""
        scenario = self.world.scenario
        luck = generator(self.world, Draw.LOST_CONTROL, control.sequence).random()
        time_s = (control.sequence + 0.5) * self.node.period_s
        is_cut = any(f.kind == "controls_lost" and f.lasts_at(time_s) for f in scenario.failures)
        return is_cut or (
            "late_control" in scenario.flaws and luck < scenario.late_control.lost_share
        )

    def finish(self, in_force: InForce) -> Period:
        """Fly the period under what was in force at its middle."""
        sky, config = self.air.sky, in_force.config
        se, measurement = self.air.receive(config, in_force.demands.p_max_mw)
        self.odu.on_measured(in_force, measurement)
        is_due = sky.number % self.surveyor.periods_a_report == 0
        return Period(
            sky, in_force, se, self.surveyor.measure(sky, config.serving) if is_due else None
        )

    def baseline_se(self) -> FloatArray:
        """What `ba+fp` would deliver in this period, with perfect CSI and no delay."""
        sky, own = self.air.sky, self.world.scenario.demands(len(self.world.slots))
        decision = SCHEMES["ba+fp"](Problem(self.world.radio, sky.truth.csi, own, seed=sky.number))
        return self.air.receive(decision, own.p_max_mw)[0]
