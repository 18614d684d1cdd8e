"""One E2 node's control loop. No sockets and no clock: `ControlLoops` brings both."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, from_db, to_db
from aerocell.oran import e2
from aerocell.oran.a1 import Policy, PolicySet
from aerocell.oran.csi import CsiTracks
from aerocell.radio import Csi
from aerocell.radio.csi import InferredCsi, model_gains
from aerocell.rrm.fidelity import MOST_SHARP_LINKS
from aerocell.rrm.problem import Decision, Demands, Observation, OutOfTime, Problem, never
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from aerocell.xapp.e2.actuation import Actuation
from aerocell.xapp.e2.demands import Rulings, Verdicts
from aerocell.xapp.e2.fleet import Fleet, read_fleet

_SMOOTHING = 0.3  # of measured SINR, for status and display only


@dataclass(frozen=True)
class Step:
    """One period: what was reported, and what was decided.

    Attributes:
        demands: in the sub-bands of the measurements.
        configs: what the control asks of each UAV, by its id.
        smoothed_db: the measured SINR, averaged over a few periods; NaN if unmeasured, [uav].
        se: the SE that this stands for, [uav].
        csi_age_s: None when the 3GPP model stood in for the map.
        link_changes: links added or removed.
    """

    time_s: float
    fleet: Fleet
    demands: Demands
    decision: Decision
    control: e2_pb2.Control
    configs: dict[str, e2.Config]
    smoothed_db: FloatArray
    se: FloatArray
    verdicts: Verdicts
    csi_age_s: float | None
    link_changes: int

    @property
    def measured(self) -> BoolArray:
        return np.isfinite(self.se)

    @property
    def under_floor(self) -> BoolArray:
        return self.se < self.demands.se_min

    @property
    def under_lifeline(self) -> BoolArray:
        return self.se < self.demands.lifeline


class NodeSession:
    def __init__(self, node: e2.Node, schemes: Mapping[str, Scheme] = SCHEMES) -> None:
        self.node, self._schemes = node, schemes
        self.last: Step | None = None
        self.actuation = Actuation()
        self._policy_set = PolicySet({}, node.id)

    def on_indication(
        self,
        indication: e2_pb2.Indication,
        tracks: CsiTracks | None,
        policies: Mapping[str, Policy],
        out_of_time: OutOfTime = never,
    ) -> e2_pb2.Control:
        """Decide one period.

        Raises:
            InputError: if no valid control exists, as with more UAVs than slots.
        """
        fleet = read_fleet(indication, self.node, self.last.fleet if self.last else None)
        if not fleet.ids:
            self.last = None
            return e2_pb2.Control(sequence=indication.sequence)
        self.actuation.on_report(fleet)
        rulings = Rulings.of(self.policy_set(policies), fleet, self.node.scheme)
        demands = rulings.demands(fleet, self.node.radio)

        time_s = indication.time_s if math.isfinite(indication.time_s) else 0.0
        tracks = tracks if tracks is not None and tracks.is_fresh(time_s) else None
        csi, csi_age_s = self._csi(fleet, tracks, time_s, self.actuation.delay)
        problem = Problem(
            self.node.radio,
            csi,
            demands,
            rulings.when_infeasible.value,
            out_of_time=out_of_time,
            observed=self._observed(indication, fleet, tracks, time_s),
            combining=self.node.combinings[-1],
            max_subbands=self.node.max_subbands,
        )
        scheme, decision = self._decide(rulings.scheme.value, problem)
        self.actuation.on_control(fleet.ids, decision)

        radio = self.node.radio
        control, configs = _control(
            indication.sequence, fleet, demands.on(radio, decision.subbands), decision
        )
        control.scheme, control.csi_source = scheme, "model" if csi_age_s is None else "map"
        smoothed_db = self._smoothed_db(fleet)
        demands = demands.on(radio, fleet.subbands)
        se = radio.spectral_efficiency(from_db(smoothed_db), fleet.subbands)
        verdicts = rulings.verdicts(fleet, *self._holding(fleet, demands, decision, se), scheme)
        changes = int(np.count_nonzero(decision.serving != fleet.serving))
        decided, seen = (demands, decision, control, configs), (smoothed_db, se, verdicts)
        self.last = Step(time_s, fleet, *decided, *seen, csi_age_s, changes)
        return control

    def policy_set(self, policies: Mapping[str, Policy]) -> PolicySet:
        """Sorted out once for each mapping, which must therefore not be changed."""
        if (known := self._policy_set).source is not policies:
            known = self._policy_set = PolicySet(policies, self.node.id)
        return known

    def _observed(
        self, indication: e2_pb2.Indication, fleet: Fleet, tracks: CsiTracks | None, time_s: float
    ) -> Observation:
        # The measurements are of the last period, and the control is for a later one. A large
        # network's CSI is too coarse in time to tell the two apart.
        is_coarse = fleet.serving.size > MOST_SHARP_LINKS
        return Observation(
            fleet.serving,
            fleet.power_mw,
            e2.combining_name(indication.combining),
            fleet.sinr_db,
            self.node.sinr_noise_db,
            self.last.decision.memory if self.last else None,
            fleet.ids,
            None if is_coarse else self._csi(fleet, tracks, time_s, -1)[0],
            fleet.interference_db,
            self.actuation.reachable_mw(),
            fleet.subbands,
            fleet.subband,
        )

    def _holding(
        self, fleet: Fleet, demands: Demands, decision: Decision, se: FloatArray
    ) -> tuple[BoolArray, BoolArray]:
        """Who holds the floor, and who the lifeline. A UAV that has only just joined a measured
        fleet cannot have been measured yet, and is excused."""
        is_new = places(fleet.ids, self.last.fleet.ids if self.last else ()) < 0
        excused = is_new & np.isfinite(se).any()
        at_floor = ((se >= demands.se_min) | excused) & decision.admitted
        return at_floor, (se >= demands.lifeline) | excused

    def _decide(self, scheme: str, problem: Problem) -> tuple[str, Decision]:
        """The default stands in for a scheme that lacks its solver, or its combiner."""
        with contextlib.suppress(InputError):
            decision = self._schemes[scheme](problem)
            if decision.combining in self.node.combinings:
                return scheme, decision
        return DEFAULT_SCHEME, self._schemes[DEFAULT_SCHEME](problem)

    def _csi(
        self, fleet: Fleet, tracks: CsiTracks | None, time_s: float, ahead: int
    ) -> tuple[Csi, float | None]:
        """The CSI where the UAVs are in the middle of a period so far ahead, and its age."""
        orus, radio, age_s = self.node.orus, self.node.radio, None
        position_m = fleet.position_m + fleet.velocity_mps * self.node.period_s * (ahead + 0.5)
        model = partial(model_gains, orus, radio=radio)
        if tracks is None:
            gain_db, std_db = model(position_m)
        else:
            gain_db, std_db, covered = tracks.gains(fleet.ids, orus.ids, position_m, model)
            age_s = max(time_s - tracks.header.time_s, 0.0) if covered.any() else None
        return InferredCsi(orus, position_m, radio, gain_db, std_db), age_s

    def _smoothed_db(self, fleet: Fleet) -> FloatArray:
        if self.last is None or self.last.fleet.subbands != fleet.subbands:
            return fleet.sinr_db
        before_db = np.append(self.last.smoothed_db, np.nan)[places(fleet.ids, self.last.fleet.ids)]
        step_db = fleet.sinr_db - before_db
        is_noise = np.abs(step_db) < 4 * self.node.sinr_noise_db
        return np.where(is_noise, before_db + _SMOOTHING * step_db, fleet.sinr_db)


def _control(
    sequence: int, fleet: Fleet, demands: Demands, decision: Decision
) -> tuple[e2_pb2.Control, dict[str, e2.Config]]:
    # Rounding undoes the trip through mW, so that a limit of 23 dBm is sent as exactly 23.
    limit_dbm = np.round(to_db(demands.p_max_mw), 10)
    power_dbm = np.minimum(to_db(decision.power_mw), limit_dbm)
    control = e2_pb2.Control(sequence=sequence, combining=e2.COMBINING[decision.combining])
    control.subbands = e2.on_wire(decision.subbands)
    lifeline, uavs = demands.lifeline, [control.uavs.add() for _ in fleet.ids]
    control.lifelines_met = bool(np.all(decision.se >= lifeline))
    columns = limit_dbm, demands.se_min, lifeline, decision.se, decision.admitted
    rows = zip(uavs, fleet.ids, *(column.tolist() for column in columns), strict=True)
    for uav, uav_id, pilot_dbm, se_min, se_lifeline, se, admitted in rows:
        uav.id, uav.pilot_power_dbm, uav.admitted = uav_id, pilot_dbm, admitted
        uav.se_min, uav.se_lifeline, uav.se = se_min, se_lifeline, se
    configs = e2.Config.each(decision, power_dbm)
    e2.write_configs([uav.config for uav in uavs], configs)
    return control, dict(zip(fleet.ids, configs, strict=True))
