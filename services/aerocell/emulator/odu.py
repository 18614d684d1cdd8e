"""The O-DU and its UAVs, period by period. No sockets and no clock."""

from dataclasses import dataclass, replace

import numpy as np

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.emulator import traffic
from aerocell.emulator.world import World
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.oran.o1 import MeasurementReport, Origin, UavMeasurement
from aerocell.radio import Csi, Fading
from aerocell.radio.arrays import FloatArray, from_db, to_db
from aerocell.rrm.association import link_the_unserved, strongest_links
from aerocell.rrm.delivery import delivered_sinr
from aerocell.rrm.problem import Decision, Demands, Problem
from aerocell.rrm.schemes import SCHEMES

HOLD_S = 1.0
"""How long the last control stays in force before the local rule takes over."""

_OLDEST_CONTROL_S = 0.5
_SAMPLES = 96


@dataclass(frozen=True)
class Period:
    """One period's truth and what is in force in it. Arrays are in the order of `fleet.ids`.

    Attributes:
        truth: at the middle of the period.
        demands: floors and pilot powers, as the last control set them.
        is_local: whether the local rule, and not the xApp, chose `config`.
    """

    number: int
    fleet: traffic.Positions
    truth: Csi
    config: Decision
    demands: Demands
    is_local: bool


class Odu:
    def __init__(self, world: World, node_id: str, lockstep: bool = False) -> None:
        scenario = world.scenario
        self.world, self.period_s = world, scenario.period_ms / 1000
        noise_db = scenario.measurements.sinr_noise_db
        self.node = e2.Node(
            node_id, world.radio, world.orus, self.period_s, noise_db, scenario.scheme, lockstep
        )
        uavs = len(world.slots)
        self._own = Demands.alike(uavs, scenario.uavs.floor, scenario.uavs.p_max_dbm)
        self._priority = scenario.uavs.priorities(uavs)
        self._applied = -1  # the sequence of the newest control applied
        self._controlled_at = -np.inf
        self._measured: tuple[Period, FloatArray] | None = None
        self._next_oru = self._rng(0, 0).integers(len(world.orus), size=uavs)
        self.now = self._period(0, None)

    def _rng(self, purpose: int, number: int) -> np.random.Generator:
        """Draws depend on the period alone, so that every scheme meets the same noise."""
        return np.random.default_rng([self.world.scenario.seed, 1 + purpose, number])

    def advance(self) -> None:
        self.now = self._period(self.now.number + 1, self.now)

    def _period(self, number: int, last: Period | None) -> Period:
        fleet = traffic.positions(self.world.slots, number * self.period_s, self.period_s)
        truth, radio = self.world.truth(fleet.middle_m), self.world.radio
        # The local rule: the strongest links, and every UAV heard about equally loudly.
        reach = from_db(truth.gain_db).sum(axis=1)
        if last is None or (number - self._controlled_at) * self.period_s > HOLD_S:
            demands = last.demands if last else self._own
            level = np.quantile(reach * demands.p_max_mw, 0.1)
            config = Decision(
                strongest_links(truth.gain_db, radio.tau_p),
                np.minimum(level / reach, demands.p_max_mw),
                np.arange(len(reach)) % radio.tau_p,
                "lsfd",
                np.zeros(len(reach)),
                np.ones(len(reach), np.bool_),
            )
            return Period(number, fleet, truth, config, demands, is_local=True)

        config = last.config
        joined = np.array(fleet.ids) != np.array(last.fleet.ids)
        if joined.any():
            serving = link_the_unserved(
                config.serving & ~joined[:, None], truth.gain_db, radio.tau_p
            )
            like_the_rest = np.minimum(
                np.median(config.power_mw * reach) / reach, last.demands.p_max_mw
            )
            config = replace(
                config, serving=serving, power_mw=np.where(joined, like_the_rest, config.power_mw)
            )
        return Period(number, fleet, truth, config, last.demands, last.is_local)

    def indication(self) -> e2_pb2.Indication:
        """Today's positions, and the SINR of the last period with what was in force in it."""
        now, plan = self.now, self.world.scenario.uavs
        message = e2_pb2.Indication(sequence=now.number, time_s=now.number * self.period_s)
        for k, (position, velocity) in enumerate(
            zip(now.fleet.start_m.tolist(), now.fleet.velocity_mps.tolist(), strict=True)
        ):
            message.uavs.add(
                id=now.fleet.ids[k],
                position_m=e2.vector(position),
                velocity_mps=e2.vector(velocity),
                p_max_dbm=plan.p_max_dbm,
                se_min=plan.se_min,
                priority=1 if self._priority[k] else None,
            )
        if self._measured is not None:
            last, sinr_db = self._measured
            message.combining = e2.COMBINING[last.config.combining]
            for k, config in enumerate(_configs(last.config)):
                if last.fleet.ids[k] == now.fleet.ids[k]:
                    message.uavs[k].config.CopyFrom(config)
                    message.uavs[k].sinr_db = sinr_db[k]
        return message

    def apply(self, control: e2_pb2.Control) -> e2_pb2.ControlAck:
        """Put a control in force, whole or not at all.

        Raises:
            InputError: naming the constraint that it breaks.
        """
        now, radio, orus = self.now, self.world.radio, len(self.world.orus)
        if control.sequence <= self._applied or control.sequence > now.number:
            raise InputError(f"sequence {control.sequence} is repeated, out of order or unasked")
        if (now.number - control.sequence) * self.period_s > _OLDEST_CONTROL_S:
            raise InputError(f"sequence {control.sequence} is over {_OLDEST_CONTROL_S} s old")
        fields.check_unique("uavs", (uav.id for uav in control.uavs))
        slot = {uav_id: k for k, uav_id in enumerate(now.fleet.ids)}
        present = [uav for uav in control.uavs if uav.id in slot]  # the others have left since
        if control.sequence == now.number and len(present) < len(slot):
            raise InputError(f"{min(slot.keys() - {uav.id for uav in present})} is left out")
        for uav in present:
            if fault := e2.config_fault(uav.config, orus, radio.tau_p) or self._limit_fault(uav):
                raise InputError(f"{uav.id} {fault}")

        rows = np.array([slot[uav.id] for uav in present], np.int64)
        serving = np.zeros_like(now.config.serving)
        serving[rows] = e2.serving_matrix([uav.config.orus for uav in present], orus)
        load = serving.sum(axis=0)
        if load.max() > radio.tau_p:
            busiest = self.world.orus.ids[load.argmax()]
            raise InputError(f"{busiest} would serve {load.max()} UAVs, but tau_p is {radio.tau_p}")

        def updated(values: np.ndarray, new: object) -> np.ndarray:
            values = values.copy()
            values[rows] = new
            return values

        config = Decision(
            link_the_unserved(serving, now.truth.gain_db, radio.tau_p),
            updated(now.config.power_mw, from_db([uav.config.power_dbm for uav in present])),
            updated(now.config.pilot, [uav.config.pilot for uav in present]),
            e2.combining_name(control.combining),
            updated(now.config.se, [uav.se for uav in present]),
            updated(now.config.admitted, [uav.admitted for uav in present]),
        )
        demands = replace(
            now.demands,
            se_min=updated(now.demands.se_min, [uav.se_min for uav in present]),
            p_max_mw=updated(
                now.demands.p_max_mw, from_db([uav.pilot_power_dbm for uav in present])
            ),
        )
        self.now = replace(now, config=config, demands=demands, is_local=False)
        self._applied = self._controlled_at = control.sequence
        applied = zip(now.fleet.ids, _configs(config), strict=True)
        return e2_pb2.ControlAck(
            sequence=control.sequence,
            uavs=[e2_pb2.AppliedConfig(id=i, config=c) for i, c in applied],
        )

    def _limit_fault(self, uav: e2_pb2.UavControl) -> str | None:
        limit_dbm = self.world.scenario.uavs.p_max_dbm
        for power_dbm in (uav.config.power_dbm, uav.pilot_power_dbm):
            if not -200 <= power_dbm <= limit_dbm + 1e-6:
                return f"would send {power_dbm:g} dBm, but its limit is {limit_dbm:g}"
        return None if 0 <= uav.se_min <= 20 else f"has a floor of {uav.se_min:g}"

    def deliver(self, period: Period) -> FloatArray:
        """The SE that each UAV really gets. Its noisy SINR goes into the next indication."""
        sinr = self._sinr(period, period.config, period.demands)
        noise_db = self._rng(2, period.number).normal(0, self.node.sinr_noise_db, len(sinr))
        self._measured = period, to_db(np.maximum(sinr, 1e-10)) + noise_db
        return self.world.radio.spectral_efficiency(sinr)

    def deliver_baseline(self, period: Period) -> FloatArray:
        """The SE that `ba+fp` would deliver in the same period, given perfect CSI."""
        problem = Problem(self.world.radio, period.truth, self._own, seed=period.number)
        sinr = self._sinr(period, SCHEMES["ba+fp"](problem), self._own)
        return self.world.radio.spectral_efficiency(sinr)

    def _sinr(self, period: Period, config: Decision, demands: Demands) -> FloatArray:
        radio = self.world.radio
        fading = Fading.draw(self._rng(1, period.number), _SAMPLES, len(config.pilot), radio)
        return delivered_sinr(config, period.truth, radio, demands.p_max_mw, fading)

    def measure(self, period: Period) -> MeasurementReport:
        """O1: noisy gains at a share of the O-RUs, the serving ones and then others in turn."""
        world, plan = self.world, self.world.scenario.measurements
        orus, fleet = len(world.orus), period.fleet
        budget = max(round(plan.oru_share * orus), min(orus, 4))
        noise_db = self._rng(3, period.number).normal(
            0, plan.gain_noise_db, period.truth.gain_db.shape
        )
        gain_db = np.clip(period.truth.gain_db + noise_db, -999, 0).round(2)
        uavs = []
        for k, serving in enumerate(period.config.serving):
            # With links to spare, the weakest wait their turn so that the rotation keeps moving.
            own = np.flatnonzero(serving)
            own = own[np.argsort(-period.truth.gain_db[k, own])][: budget - budget // 4]
            turn = np.roll(np.arange(orus), -self._next_oru[k])
            others = turn[~np.isin(turn, own)][: budget - len(own)]
            self._next_oru[k] = others[-1] + 1 if len(others) else self._next_oru[k]
            uavs.append(
                UavMeasurement(
                    id=fleet.ids[k],
                    position_m=fleet.middle_m[k].round(2).tolist(),
                    velocity_mps=fleet.velocity_mps[k].round(2).tolist(),
                    gain_db={world.orus.ids[l]: gain_db[k, l] for l in (*own, *others)},
                )
            )
        return MeasurementReport(
            node_id=self.node.id,
            time_s=(period.number + 0.5) * self.period_s,
            radio=world.scenario.radio,
            origin=world.frame and Origin(lat_deg=world.frame.lat_deg, lon_deg=world.frame.lon_deg),
            orus=fields.oru_specs(world.orus),
            uavs=uavs,
        )


def _configs(config: Decision) -> list[e2_pb2.UavConfig]:
    return e2.configs(config.serving, np.round(to_db(config.power_mw), 10), config.pilot)
