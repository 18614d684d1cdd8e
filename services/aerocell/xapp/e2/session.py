"""One E2 node's control loop. No sockets and no clock: `ControlLoops` brings both."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, from_db, to_db
from aerocell.oran import e2
from aerocell.oran.a1 import Policy, PolicySet
from aerocell.oran.csi import CsiTracks
from aerocell.radio import Csi
from aerocell.radio.csi import NLOS_SIGMA_DB, InferredCsi, model_gains
from aerocell.rrm.association import without_orus
from aerocell.rrm.fidelity import MOST_SHARP_LINKS
from aerocell.rrm.problem import (
    SURE_OF_FAILURE,
    Decision,
    Demands,
    Observation,
    OutOfTime,
    Problem,
    never,
)
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from aerocell.xapp.e2.actuation import Actuation
from aerocell.xapp.e2.demands import Rulings, Verdicts
from aerocell.xapp.e2.departures import LOST_FOR_S, Lost, has_left
from aerocell.xapp.e2.fleet import Fleet, read_fleet
from aerocell.xapp.e2.readings import Readings
from aerocell.xapp.e2.step import Fault, Step

_SMOOTHING = 0.3  # of measured SINR, for status and display only
_DOWN_DB = -250.0  # the gain to an O-RU that is down, so that no scheme counts on it


class NodeSession:
    """Decides for one node, period by period.

    Attributes:
        last: None while no UAV is in flight.
        lost: the UAVs that have lately vanished in mid-air, by id.
        found_elsewhere: those of them that another node reports.
        verdicts: on the policies, as of the last indication.
    """

    def __init__(self, node: e2.Node, schemes: Mapping[str, Scheme] = SCHEMES) -> None:
        self.node, self._schemes = node, schemes
        self.last: Step | None = None
        self.lost: dict[str, Lost] = {}
        self.found_elsewhere: set[str] = set()
        self.verdicts: Verdicts = {}
        self.actuation, self.readings = Actuation(), Readings()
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
        self.lost = self._lost(fleet, set(indication.left_uavs))
        policy_set = self.policy_set(policies)
        step = self._step(indication, fleet, tracks, policy_set, out_of_time) if fleet.ids else None
        self.verdicts = (step.verdicts if step else {}) | {
            name: (policy.digest, "OTHER_REASON")
            for name, policy in policy_set.reaching(self.lost).items()
            if any(name in lost.policy_ids for lost in self.lost.values())
        }
        self.last = step
        return step.control if step else e2_pb2.Control(sequence=indication.sequence)

    def faults(self) -> dict[str, list[str]]:
        """The ids of the O-RUs or UAVs that have each fault now, if any has."""
        step, named = self.last, {"lost": list(self.lost)}
        for fault, has_it in step.faults.items() if step else ():
            ids = self.node.orus.ids if fault.startswith("oru_") or not step else step.fleet.ids
            named[fault] = [ids[n] for n in np.flatnonzero(has_it)]
        return {fault: ids for fault, ids in named.items() if ids}

    def policy_set(self, policies: Mapping[str, Policy]) -> PolicySet:
        """Sorted out once for each mapping, which must therefore not be changed."""
        if (known := self._policy_set).source is not policies:
            known = self._policy_set = PolicySet(policies, self.node.id)
        return known

    def _step(
        self,
        indication: e2_pb2.Indication,
        fleet: Fleet,
        tracks: CsiTracks | None,
        policies: PolicySet,
        out_of_time: OutOfTime,
    ) -> Step:
        node, radio = self.node, self.node.radio
        self.actuation.on_report(fleet)
        self.readings.on_report(fleet)
        ignored = self.actuation.ignored()
        rulings = Rulings.of(policies, fleet, node.scheme)
        demands = rulings.demands(fleet, radio)

        tracks = tracks if tracks is not None and tracks.is_fresh(fleet.time_s) else None
        csi, gain_db, csi_age_s = self._csi(fleet, tracks, self.actuation.delay)
        observed = self._observed(indication, fleet, tracks)
        problem = Problem(
            radio,
            csi,
            demands,
            rulings.when_infeasible.value,
            out_of_time=out_of_time,
            observed=observed,
            combining=node.combinings[-1],
            max_subbands=node.max_subbands,
        )
        scheme, decision = self._decide(rulings.scheme.value, problem)
        decision = replace(decision, serving=without_orus(decision.serving, fleet.is_down))
        self.actuation.on_control(fleet.ids, decision)

        asked = demands.on(radio, decision.subbands)
        control, configs = _control(indication.sequence, fleet, asked, decision)
        control.scheme, control.csi_source = scheme, "model" if csi_age_s is None else "map"
        faults = self._faults(fleet, observed, decision)
        smoothed_db = np.where(faults["stuck_reading"], np.nan, self._smoothed_db(fleet))
        demands = demands.on(radio, fleet.subbands)
        se = radio.spectral_efficiency(from_db(smoothed_db), fleet.subbands)
        verdicts = rulings.verdicts(fleet, *self._holding(fleet, demands, decision, se), scheme)
        changes = int(np.count_nonzero(decision.serving != fleet.serving))
        decided, seen = (demands, decision, control, configs), (smoothed_db, se, verdicts)
        return Step(fleet, rulings, *decided, *seen, csi_age_s, changes, faults, gain_db, ignored)

    def _lost(self, fleet: Fleet, said_to_have_left: set[str]) -> dict[str, Lost]:
        lost, step = dict(self.lost), self.last
        for k in np.flatnonzero(places(step.fleet.ids, fleet.ids) < 0) if step else ():
            assert step is not None
            motion = step.fleet.position_m[k], step.fleet.velocity_mps[k]
            if not has_left(*motion, self.node.orus, not step.under_lifeline[k]):
                ruled = step.rulings.se_min[k].policy_id, step.rulings.se_lifeline[k].policy_id
                lost[step.fleet.ids[k]] = Lost(step.time_s, motion[0], set(ruled))
        found = said_to_have_left.union(fleet.ids, self.found_elsewhere) if lost else ()
        return {
            uav_id: each
            for uav_id, each in list(lost.items())[-fields.MAX_UAVS :]
            if uav_id not in found and abs(fleet.time_s - each.time_s) < LOST_FOR_S
        }

    def _faults(
        self, fleet: Fleet, seen: Observation, decision: Decision
    ) -> dict[Fault, BoolArray]:
        assert seen.oru_doubt is not None
        orus, readings = decision.suspects or (False, False)
        return {
            "oru_down": fleet.is_down,
            "oru_suspect": (orus | (seen.oru_doubt >= SURE_OF_FAILURE)) & ~fleet.is_down,
            "unmeasured": self.readings.missing,
            "stuck_reading": (self.readings.stuck | readings) & ~self.readings.missing,
            "frozen_position": fleet.fixes.is_frozen & fleet.is_placed,
            "no_position": ~fleet.is_placed,
        }

    def _observed(
        self, indication: e2_pb2.Indication, fleet: Fleet, tracks: CsiTracks | None
    ) -> Observation:
        told = tracks.header.oru_doubt if tracks else {}
        doubt = np.append(list(told.values()), 0)[places(self.node.orus.ids, tuple(told))]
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
            None if is_coarse else self._csi(fleet, tracks, -1)[0],
            fleet.interference_db,
            self.actuation.reachable_mw(),
            fleet.subbands,
            fleet.subband,
            self.readings.overdue,
            np.where(fleet.is_down, np.inf, doubt),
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
        self, fleet: Fleet, tracks: CsiTracks | None, ahead: int
    ) -> tuple[Csi, FloatArray, float | None]:
        """The CSI where the UAVs are in the middle of a period so far ahead, its gains with
        no O-RU down, and its age."""
        orus, radio, age_s = self.node.orus, self.node.radio, None
        position_m = fleet.position_m + fleet.velocity_mps * self.node.period_s * (ahead + 0.5)
        model = partial(model_gains, orus, radio=radio)
        if tracks is None:
            gain_db, std_db = model(position_m)
        else:
            gain_db, std_db, covered = tracks.gains(fleet.ids, orus.ids, position_m, model)
            age_s = max(fleet.time_s - tracks.header.time_s, 0.0) if covered.any() else None
        left_db = np.where(fleet.is_down, _DOWN_DB, gain_db) if fleet.is_down.any() else gain_db
        guessed = fleet.fixes.is_frozen | ~fleet.is_placed
        std_db[guessed] = np.maximum(std_db[guessed], NLOS_SIGMA_DB)  # it may be in any shadow
        return InferredCsi(orus, position_m, radio, left_db, std_db), gain_db, age_s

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
