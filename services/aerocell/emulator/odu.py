"""The O-DU and its UAVs, period by period. No sockets and no clock."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from aerocell.e2.v1 import e2_pb2
from aerocell.emulator import local_rule
from aerocell.emulator.controls import check_control, controlled
from aerocell.emulator.sky import Draw, Sky, generator, sky_at
from aerocell.emulator.survey import Surveyor
from aerocell.emulator.world import World
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.oran.o1 import MeasurementReport
from aerocell.radio import Fading
from aerocell.radio.arrays import BoolArray, FloatArray, from_db, to_db
from aerocell.rrm.delivery import delivered_sinr
from aerocell.rrm.problem import Decision, Demands, Problem
from aerocell.rrm.schemes import SCHEMES
from aerocell.world import flaws

HOLD_S = 1.0
"""How long the last control stays in force before the local rule takes over."""

_OLDEST_CONTROL_S = 0.5
_SAMPLES = 96


@dataclass(frozen=True)
class Period:
    """One period's truth and what is in force in it. Arrays are in the order of the sky's fleet.

    Attributes:
        config: as the O-DU reports it.
        asked_mw: the powers that the UAVs are on their way to.
        demands: floors, lifelines and pilot powers, as the last control set them.
        is_local: whether the local rule, and not the xApp, chose `config`.
        controlled: the UAVs for which some control has come into force, [uav].
    """

    sky: Sky
    config: Decision
    asked_mw: FloatArray
    demands: Demands
    is_local: bool
    controlled: BoolArray

    @property
    def number(self) -> int:
        return self.sky.number


class Odu:
    def __init__(self, world: World, node_id: str, lockstep: bool = False) -> None:
        scenario, plan = world.scenario, world.scenario.uavs
        self.world, self.period_s = world, scenario.period_ms / 1000
        noise_db = scenario.measurements.sinr_noise_db
        offered = tuple(dict.fromkeys((*e2.LOCAL_COMBININGS, scenario.combining)))
        self.node = e2.Node(
            node_id,
            world.radio,
            world.orus,
            self.period_s,
            noise_db,
            scenario.scheme,
            lockstep,
            offered,
            world.frame,
        )
        self.surveyor = Surveyor(world, node_id)
        uavs = len(world.slots)
        self._own = Demands.alike(uavs, plan.floor, plan.p_max_dbm, plan.se_lifeline)
        self._priority = plan.priorities(uavs)
        self._delay = scenario.late_control.periods if "late_control" in scenario.flaws else 0
        self._waiting: deque[e2_pb2.Control] = deque()
        self._controlled = set[str]()
        self._accepted = -1  # the sequence of the newest control
        self._controlled_at = -np.inf
        self._measured: tuple[Period, FloatArray] | None = None

        sky = sky_at(world, 0, None)
        config = local_rule.local_config(sky.truth.gain_db, self._own.p_max_mw, world.radio.tau_p)
        self._start_mw = config.power_mw  # what the UAVs sent when this period began
        self.now = self._asking(sky, config, self._own, is_local=True)

    def advance(self) -> list[e2_pb2.ControlAck]:
        """Begin the next period. Returns the acknowledgements of controls that come into force."""
        last, slots = self.now, self.world.radio.tau_p
        sky = sky_at(self.world, last.number + 1, last.sky)
        gain_db, p_max_mw = sky.truth.gain_db, last.demands.p_max_mw
        # A control that came after the last period was measured has not moved the powers yet.
        flown = self._measured[0] if self._measured else last
        config = replace(last.config, power_mw=flown.config.power_mw)
        config = local_rule.with_joiners(config, sky.joined, gain_db, p_max_mw, slots)
        self._start_mw = config.power_mw
        abandoned = (sky.number - self._controlled_at) * self.period_s > HOLD_S
        if abandoned:
            config = local_rule.local_config(gain_db, p_max_mw, slots)
        else:
            config = replace(config, power_mw=np.where(sky.joined, config.power_mw, last.asked_mw))
        self.now = self._asking(sky, config, last.demands, abandoned or last.is_local)
        return self._apply_due()

    def _asking(self, sky: Sky, asked: Decision, demands: Demands, is_local: bool) -> Period:
        config = asked
        if "coarse_power" in self.world.scenario.flaws:
            limit_dbm = np.round(to_db(demands.p_max_mw), 6)
            reached_dbm = flaws.stepped_power_dbm(
                to_db(asked.power_mw), to_db(self._start_mw), limit_dbm
            )
            config = replace(asked, power_mw=from_db(reached_dbm))
        self._controlled.intersection_update(sky.fleet.ids)
        covered = np.array([uav_id in self._controlled for uav_id in sky.fleet.ids])
        return Period(sky, config, asked.power_mw, demands, is_local, covered)

    def indication(self) -> e2_pb2.Indication:
        """Today's positions, and the SINR of the last period with what was in force in it."""
        sky, plan = self.now.sky, self.world.scenario.uavs
        message = e2_pb2.Indication(sequence=sky.number, time_s=sky.number * self.period_s)
        position_m = sky.fleet.start_m + sky.position_error_m
        for k, (position, velocity) in enumerate(
            zip(position_m.tolist(), sky.fleet.velocity_mps.tolist(), strict=True)
        ):
            message.uavs.add(
                id=sky.fleet.ids[k],
                position_m=e2.vector(position),
                velocity_mps=e2.vector(velocity),
                p_max_dbm=plan.p_max_dbm,
                se_min=plan.se_min,
                se_lifeline=plan.se_lifeline,
                priority=1 if self._priority[k] else None,
            )
        if self._measured is not None:
            last, sinr_db = self._measured
            message.combining = e2.COMBINING[last.config.combining]
            for k, config in enumerate(_configs(last.config)):
                if last.sky.fleet.ids[k] == sky.fleet.ids[k]:
                    message.uavs[k].config.CopyFrom(config)
                    message.uavs[k].sinr_db = sinr_db[k]
            if (rise_db := last.sky.truth.noise_rise_db) is not None:
                rng = generator(self.world, Draw.INTERFERENCE_NOISE, last.number)
                message.interference_db.extend(rng.normal(rise_db, flaws.INTERFERENCE_NOISE_DB))
        return message

    def loses(self, control: e2_pb2.Control) -> bool:
        """Whether a control is one of those that the scenario loses on their way."""
        scenario = self.world.scenario
        if "late_control" not in scenario.flaws:
            return False
        luck = generator(self.world, Draw.LOST_CONTROL, control.sequence).random()
        return luck < scenario.late_control.lost_share

    def accept(self, control: e2_pb2.Control) -> list[e2_pb2.ControlAck]:
        """Take a control, whole or not at all. Returns its acknowledgement if it counts at once.

        Raises:
            InputError: naming the constraint that it breaks.
        """
        number, flying = self.now.number, self.now.sky.fleet.ids
        if control.sequence <= self._accepted or control.sequence > number:
            raise InputError(f"sequence {control.sequence} is repeated, out of order or unasked")
        if (number - control.sequence) * self.period_s > _OLDEST_CONTROL_S:
            raise InputError(f"sequence {control.sequence} is over {_OLDEST_CONTROL_S} s old")
        left_out = set(flying).difference(uav.id for uav in control.uavs)
        if control.sequence == number and left_out:
            raise InputError(f"{min(left_out)} is left out")
        check_control(control, self.node, flying, self.world.scenario.uavs.p_max_dbm)
        self._accepted = control.sequence
        self._waiting.append(control)
        return self._apply_due()

    def _apply_due(self) -> list[e2_pb2.ControlAck]:
        acks = []
        while self._waiting and self._waiting[0].sequence + self._delay <= self.now.number:
            control, now = self._waiting.popleft(), self.now
            flying, gain_db = now.sky.fleet.ids, now.sky.truth.gain_db
            asked = replace(now.config, power_mw=now.asked_mw)
            asked, demands = controlled(
                control, flying, asked, now.demands, gain_db, self.world.radio.tau_p
            )
            self._controlled.update(uav.id for uav in control.uavs)
            self.now = self._asking(now.sky, asked, demands, is_local=False)
            self._controlled_at = control.sequence + self._delay
            applied = zip(flying, _configs(self.now.config), strict=True)
            uavs = [e2_pb2.AppliedConfig(id=uav_id, config=config) for uav_id, config in applied]
            acks.append(e2_pb2.ControlAck(sequence=control.sequence, uavs=uavs))
        return acks

    def deliver(self, period: Period) -> FloatArray:
        """The SE that each UAV really gets. Its noisy SINR goes into the next indication."""
        sinr = self._sinr(period.sky, period.config, period.demands)
        rng = generator(self.world, Draw.SINR_NOISE, period.number)
        noise_db = rng.normal(0, self.node.sinr_noise_db, len(sinr))
        self._measured = period, to_db(np.maximum(sinr, 1e-10)) + noise_db
        return self.world.radio.spectral_efficiency(sinr)

    def deliver_baseline(self, period: Period) -> FloatArray:
        """The SE that `ba+fp` would deliver in the same period, with perfect CSI and no delay."""
        problem = Problem(self.world.radio, period.sky.truth.csi, self._own, seed=period.number)
        sinr = self._sinr(period.sky, SCHEMES["ba+fp"](problem), self._own)
        return self.world.radio.spectral_efficiency(sinr)

    def _sinr(self, sky: Sky, config: Decision, demands: Demands) -> FloatArray:
        radio, rng = self.world.radio, generator(self.world, Draw.FADING, sky.number)
        fading = Fading.draw(rng, _SAMPLES, len(config.pilot), radio)
        sent = replace(config, power_mw=config.power_mw * from_db(sky.power_error_db))
        return delivered_sinr(sent, sky.truth.channel(radio), radio, demands.p_max_mw, fading)

    def measure(self, period: Period) -> MeasurementReport:
        return self.surveyor.measure(period.sky, period.config.serving)


def _configs(config: Decision) -> list[e2_pb2.UavConfig]:
    configs = [e2_pb2.UavConfig() for _ in config.pilot]
    power_dbm = np.round(to_db(config.power_mw), 10)
    e2.write_configs(configs, e2.Config.each(config.serving, power_dbm, config.pilot))
    return configs
