"""The O-DU: which configuration is in force. No sockets, no clock, and nothing of the truth."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from aerocell.e2.v1 import e2_pb2
from aerocell.emulator import local_rule
from aerocell.emulator.air import Measurement, Sounding
from aerocell.emulator.controls import check_control, controlled, demanded
from aerocell.errors import InputError
from aerocell.numerics.arrays import BoolArray, FloatArray, from_db, to_db
from aerocell.oran import e2
from aerocell.rrm.problem import Decision, Demands
from aerocell.scenario import Scenario
from aerocell.world import flaws

HOLD_S = 1.0
"""How long the last control stays in force before the local rule takes over."""

_OLDEST_CONTROL_S = 0.5  # the UAVs have flown ten metres since
_LEFT_TOLD_S = 2.0  # a busy xApp skips indications


@dataclass(frozen=True)
class InForce:
    """What holds in a period. Arrays are in the order of the ids.

    Attributes:
        config: as the O-DU reports it.
        asked_mw: the powers that the UAVs are on their way to.
        demands: the floors and lifelines that they are graded by, and their pilot powers.
        is_local: whether the local rule, and not the xApp, chose `config`.
        controlled: the UAVs for which some control has come into force, [uav].
    """

    ids: tuple[str, ...]
    config: Decision
    asked_mw: FloatArray
    demands: Demands
    is_local: bool
    controlled: BoolArray


class Odu:
    def __init__(self, node: e2.Node, scenario: Scenario, first: Sounding) -> None:
        self._node, self._scenario, self._fleet = node, scenario, first
        self._delay = scenario.late_control.periods if "late_control" in scenario.flaws else 0
        self._waiting: deque[e2_pb2.Control] = deque()
        self._controlled = set[str]()
        self._accepted = -1  # the sequence of the newest control
        self._controlled_at = -np.inf
        self._left: deque[set[str]] = deque(maxlen=math.ceil(_LEFT_TOLD_S / node.period_s))
        self._measured: tuple[InForce, Measurement] | None = None

        demands = self._own = scenario.demands(len(first.ids))
        config = local_rule.local_config(first.gain_db, demands.p_max_mw, node.radio.tau_p)
        self._start_mw = config.power_mw  # what the UAVs sent when this period began
        self.now = self._asking(config, demands, is_local=True)

    def on_period(self, fleet: Sounding) -> list[e2_pb2.ControlAck]:
        """Begin the next period. Returns the acknowledgements of controls that come into force."""
        last, self._fleet = self.now, fleet
        self._left.append(set(last.ids).difference(fleet.ids))
        own = fleet.gain_db, last.demands.p_max_mw, self._node.radio.tau_p
        # A control that came after the last period was measured has not moved the powers yet.
        flown = self._measured[0] if self._measured else last
        config = replace(last.config, power_mw=flown.config.power_mw)
        config = local_rule.with_joiners(config, fleet.joined, *own)
        self._start_mw = config.power_mw
        abandoned = (fleet.number - self._controlled_at) * self._node.period_s > HOLD_S
        if abandoned:
            config = local_rule.local_config(*own)
            last = replace(last, demands=last.demands.on(self._node.radio))
        else:
            asked_mw = np.where(fleet.joined, config.power_mw, last.asked_mw)
            config = replace(config, power_mw=asked_mw)
        self.now = self._asking(config, last.demands, abandoned or last.is_local)
        return self._apply_due()

    def on_measured(self, under: InForce, measurement: Measurement) -> None:
        self._measured = under, measurement

    def _asking(self, asked: Decision, demands: Demands, is_local: bool) -> InForce:
        config, ids = asked, self._fleet.ids
        if "coarse_power" in self._scenario.flaws:
            limit_dbm = np.round(to_db(demands.p_max_mw), 6)
            from_dbm, to_dbm = to_db(self._start_mw), to_db(asked.power_mw)
            reached_dbm = flaws.stepped_power_dbm(to_dbm, from_dbm, limit_dbm)
            config = replace(asked, power_mw=from_db(reached_dbm))
        self._controlled.intersection_update(ids)
        covered = np.array([uav_id in self._controlled for uav_id in ids])
        return InForce(ids, config, asked.power_mw, demands, is_local, covered)

    def indication(self) -> e2_pb2.Indication:
        """Today's positions, and the SINR of the last period with what was in force in it."""
        fleet, plan, period_s = self._fleet, self._scenario.uavs, self._node.period_s
        message = e2_pb2.Indication(sequence=fleet.number, time_s=fleet.number * period_s)
        message.down_orus.extend(np.flatnonzero(fleet.is_down).tolist())
        message.left_uavs.extend(sorted(set[str]().union(*self._left)))
        motion = zip(fleet.position_m.tolist(), fleet.velocity_mps.tolist(), strict=True)
        for k, (position, velocity) in enumerate(motion):
            message.uavs.add(
                id=fleet.ids[k],
                position_m=e2.vector(position),
                velocity_mps=e2.vector(velocity),
                p_max_dbm=plan.p_max_dbm,
                se_min=plan.se_min,
                se_lifeline=plan.se_lifeline,
                rate_kbps=plan.rate_kbps,
                lifeline_kbps=plan.lifeline_kbps,
                priority=1 if self.now.demands.priority[k] else None,
            )
        if self._measured is not None:
            last, (sinr_db, interference_db) = self._measured
            message.combining = e2.COMBINING[last.config.combining]
            message.subbands = e2.on_wire(last.config.subbands)
            for k, config in enumerate(_configs(last.config)):
                if last.ids[k] == fleet.ids[k]:
                    message.uavs[k].config.CopyFrom(config)
                    if not np.isnan(sinr_db[k]):
                        message.uavs[k].sinr_db = sinr_db[k]
            message.interference_db.extend(() if interference_db is None else interference_db)
        return message

    def accept(self, control: e2_pb2.Control) -> list[e2_pb2.ControlAck]:
        """Take a control, whole or not at all. Returns its acknowledgement if it counts at once.

        Raises:
            InputError: naming the constraint that it breaks.
        """
        number, flying = self._fleet.number, self._fleet.ids
        if control.sequence <= self._accepted or control.sequence > number:
            raise InputError(f"sequence {control.sequence} is repeated, out of order or unasked")
        if (number - control.sequence) * self._node.period_s > _OLDEST_CONTROL_S:
            raise InputError(f"sequence {control.sequence} is over {_OLDEST_CONTROL_S} s old")
        left_out = set(flying).difference(uav.id for uav in control.uavs)
        if control.sequence == number and left_out:
            raise InputError(f"{min(left_out)} is left out")
        check_control(control, self._node, flying, self._scenario.uavs.p_max_dbm)
        self._accepted = control.sequence
        self._waiting.append(control)
        return self._apply_due()

    def _apply_due(self) -> list[e2_pb2.ControlAck]:
        acks, flying = [], self._fleet.ids
        while self._waiting and self._waiting[0].sequence + self._delay <= self._fleet.number:
            control = self._waiting.popleft()
            asked = replace(self.now.config, power_mw=self.now.asked_mw)
            asked = controlled(
                control, self._fleet, asked, self.now.demands.p_max_mw, self._node.radio.tau_p
            )
            own = self._own.on(self._node.radio, asked.subbands)
            demands = demanded(control, flying, self.now.demands, own, self._scenario.uavs)
            self._controlled.update(uav.id for uav in control.uavs)
            self.now = self._asking(asked, demands, is_local=False)
            self._controlled_at = control.sequence + self._delay
            applied = zip(flying, _configs(self.now.config), strict=True)
            uavs = [e2_pb2.AppliedConfig(id=uav_id, config=config) for uav_id, config in applied]
            acks.append(e2_pb2.ControlAck(sequence=control.sequence, uavs=uavs))
        return acks


def _configs(config: Decision) -> list[e2_pb2.UavConfig]:
    configs = [e2_pb2.UavConfig() for _ in config.pilot]
    power_dbm = np.round(to_db(config.power_mw), 10)
    e2.write_configs(configs, e2.Config.each(config, power_dbm))
    return configs
