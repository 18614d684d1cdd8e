"""What the rApp knows about one E2 node. No sockets and no clock."""

import itertools
import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from aerocell import fields
from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.live import LiveMap
from aerocell.ckm.survey import Survey, reframed
from aerocell.geo import LocalFrame
from aerocell.geo.fixes import Fixes
from aerocell.numerics.arrays import FloatArray
from aerocell.oran.csi import ENTRY, CsiHeader, CsiTracks
from aerocell.oran.o1 import Coverage, MeasurementReport, Positions, UavState
from aerocell.radio.csi import model_gains
from aerocell.rapp.measured import Measured, as_survey
from aerocell.rapp.oru_watch import OruWatch
from aerocell.rapp.rebuilding import described
from aerocell.rrm.fidelity import MOST_SHARP_LINKS

log = logging.getLogger(__name__)

DROP_CAUSES = ("frozen_position", "outlier", "failed_oru")

_HORIZON_S = 3  # so CSI outlasts two missed updates
_POINTS_A_SECOND = 5  # 4 m apart at 20 m/s, so that a shadow's edge stays sharp
_MOST_ENTRIES, _SAME_ENTRY_M = 8, 25.0  # both ends of four lanes; a track speaks for about so far
_LONGEST_UNSEEN_S = 1.5  # a UAV that is new in a report has flown for at most so long
_MOST_FORMER = 3  # each may be as large as the map itself
_COVERAGE_POINTS = 1200  # enough for a backdrop
_COVERAGE_MARGIN_M = 100.0  # so that the outer O-RUs are not on its edge


@dataclass(frozen=True)
class NodeMap:
    """A node's map, and the CSI that follows from it.

    Attributes:
        fleet: the newest positions.
        entries: the position and velocity with which UAVs have lately joined, [entry, 2, 3].
        former: the maps that a new carrier or a moved O-RU has cut into, the newest first.
        tracks: the CSI that was last inferred.
        error_db: the RMS error of inferred CSI against the measurements that came after it.
        entry_id: of the newest stream entry that is in the map.
        dropped: how many gains were not learnt, by cause.
    """

    node_id: str
    network: LiveMap
    fleet: Positions | None = None
    tracks: CsiTracks | None = None
    error_db: float | None = None
    entry_id: str = "0-0"
    former: tuple[LiveMap, ...] = ()
    entries: FloatArray = field(default_factory=lambda: np.empty((0, 2, 3)))
    watch: OruWatch = field(default_factory=OruWatch)
    fixes: Fixes = field(default_factory=Fixes)
    dropped: Counter[str] = field(default_factory=Counter)

    @classmethod
    def first_seen(cls, report: MeasurementReport, base: GainMap | None) -> "NodeMap":
        """What is known of a node before its first report is learnt.

        Args:
            base: a map to start from, whose cells count for the O-RUs of the same id.
        """
        network = described(report, None)[0]
        if base is None:
            return cls(report.node_id, network)
        traced = base.traced and base.traced.in_frame(network.frame)
        if traced and (lacking := int(np.sum(traced.columns(network.orus) < 0))):
            log.warning(
                f"the map's trace has no O-RU of the same id and place for {lacking} of the node's "
                f"{len(network.orus)}, so those start from the 3GPP model",
                extra={"node": report.node_id},
            )
        knowledge = cls(report.node_id, replace(network, traced=traced))
        return knowledge.with_survey(base.survey, base.frame)

    def with_survey(self, survey: Survey, frame: LocalFrame | None) -> "NodeMap":
        """Learn from gains that were measured elsewhere, in their own frame."""
        return replace(
            self, network=self.network.learn(reframed(survey, frame, self.network.frame))
        )

    def with_reports(self, reports: Sequence[MeasurementReport], entry_id: str) -> "NodeMap":
        """Learn reports that all describe the network alike."""
        newest = reports[-1]
        network, lost = described(newest, self.network, self.former)
        known, measured = replace(self, watch=OruWatch(), tracks=None) if lost else self, []
        for backlog, report in enumerate(reports):
            known, sound = known._screened(report, network, backlog)
            measured.append(sound)
        return replace(
            known,
            network=network.learn(as_survey(measured, network.orus)),
            former=(self.network, *self.former[: _MOST_FORMER - 1]) if lost else self.former,
            fleet=Positions.model_construct(time_s=newest.time_s, uavs=list[UavState](newest.uavs)),
            entry_id=entry_id,
            entries=_with_entries(self.entries, [*filter(None, [self.fleet]), *reports]),
        )

    def with_csi(self, reported: Positions | None) -> "NodeMap":
        """Infer CSI along each UAV's straight track.

        Args:
            reported: positions from the xApp, which count if they are newer than the last report's.
        """
        fleet = self.fleet
        if fleet is None:
            return self
        if reported is not None and reported.time_s > fleet.time_s:
            fleet = reported
        orus = self.network.orus
        fields.check_size(len(fleet.uavs), len(orus), self.network.radio)
        entries = self.entries[: fields.MAX_UAVS - len(fleet.uavs)]
        state = _states(fleet.uavs)
        if fleet is self.fleet and len(self.fixes.ids) == len(state):
            state[:, 0] = self.fixes.position_m
        state = np.concatenate([state, entries])[:, :, None]
        rate = _POINTS_A_SECOND if len(state) * len(orus) <= MOST_SHARP_LINKS else 1
        track_m = state[:, 0] + state[:, 1] * np.arange(_HORIZON_S * rate + 1)[:, None] / rate
        track_m[..., 2] = np.maximum(track_m[..., 2], 0)
        found = self.network.gains(track_m.reshape(-1, 3))
        gain_db, std_db = (matrix.reshape(*track_m.shape[:2], len(orus)) for matrix in found)
        header = CsiHeader(
            node_id=self.node_id,
            time_s=fleet.time_s,
            step_s=1 / rate,
            uav_ids=tuple(uav.id for uav in fleet.uavs) + (ENTRY,) * len(entries),
            oru_ids=orus.ids,
            map_error_db=self.error_db,
            oru_doubt=self.watch.doubts,
        )
        return replace(self, tracks=CsiTracks(header, track_m, gain_db, std_db))

    def coverage(self, failed_orus: Collection[str] = ()) -> Coverage:
        """The best working O-RU's gain around the network, at the UAVs' median height."""
        sites_m = self.network.orus.position_m
        heights_m = [uav.position_m[2] for uav in self.fleet.uavs] if self.fleet else []
        height_m = float(np.median(heights_m or [100]))
        low = sites_m[:, :2].min(axis=0) - _COVERAGE_MARGIN_M
        high = sites_m[:, :2].max(axis=0) + _COVERAGE_MARGIN_M
        step_m = float(
            max(np.sqrt(np.prod(high - low) / _COVERAGE_POINTS), np.max(high - low) / 200)
        )
        east, north = np.meshgrid(
            *(np.arange(a, b + step_m, step_m) for a, b in zip(low, high, strict=True))
        )
        grid_m = np.column_stack([east.ravel(), north.ravel(), np.full(east.size, height_m)])
        works = [name not in failed_orus for name in self.network.orus.ids]
        best_db = self.network.gains(grid_m)[0].max(axis=1, where=works, initial=-200)
        best_db = best_db.reshape(east.shape).astype(float)
        return Coverage(
            west_m=low[0],
            south_m=low[1],
            step_m=step_m,
            height_m=height_m,
            gain_db=best_db.round(1).tolist(),
        )

    def _screened(
        self, report: MeasurementReport, network: LiveMap, backlog: int
    ) -> tuple["NodeMap", Measured]:
        """After a look at one report, and those of its gains that the map is to learn."""
        if not report.uavs:
            return replace(self, fixes=Fixes(), error_db=None), Measured.of(report, network.orus)
        ids, given = tuple(uav.id for uav in report.uavs), Measured.of(report, network.orus)
        fixes = self.fixes.after(report.time_s, ids, *_states(report.uavs).transpose(1, 0, 2))
        placed = given.only(~fixes.is_astray[given.uav])
        possible = placed.only(placed.is_possible(network.orus, network.radio))

        model, covered = (
            partial(model_gains, network.orus, radio=network.radio),
            np.zeros(len(ids), np.bool_),
        )
        if self.tracks is not None and self.tracks.is_fresh(report.time_s):
            map_db, std_db, covered = self.tracks.gains(
                ids, network.orus.ids, given.position_m, model
            )
        else:
            map_db, std_db = network.gains(given.position_m)
        link = possible.uav, possible.oru
        excess_db = possible.gain_db - map_db[link]
        against_map = excess_db, std_db[link], map_db.argmax(axis=1), backlog
        watch = self.watch.after(ids, network.orus.ids, possible, *against_map)
        sound = possible.only(is_sound := ~watch.is_doubted[possible.oru])

        squares = excess_db[is_sound & covered[possible.uav]] ** 2
        error_db = float(np.sqrt(squares.mean())) if len(squares) else None
        counts = -np.diff([len(each.uav) for each in (given, placed, possible, sound)])
        dropped = self.dropped + Counter(dict(zip(DROP_CAUSES, counts.tolist(), strict=True)))
        return replace(self, watch=watch, fixes=fixes, error_db=error_db, dropped=dropped), sound


def _states(uavs: Sequence[UavState]) -> FloatArray:
    return np.array([(uav.position_m, uav.velocity_mps) for uav in uavs]).reshape(-1, 2, 3)


def _with_entries(
    entries: FloatArray, fleets: Sequence[Positions | MeasurementReport]
) -> FloatArray:
    """UAVs join at the same few places, such as a lane's start or a landing pad. CSI is published
    for those places too, or a UAV would fly on the 3GPP model until the next report."""
    for before, after in itertools.pairwise(fleets):
        known = {uav.id for uav in before.uavs}
        for state in _states([uav for uav in after.uavs if uav.id not in known][:_MOST_ENTRIES]):
            state[0] -= state[1] * np.clip(after.time_s - before.time_s, 0, _LONGEST_UNSEEN_S)
            apart = np.linalg.norm(entries[:, 0] - state[0], axis=1) > _SAME_ENTRY_M
            entries = np.concatenate([state[None], entries[apart]])[:_MOST_ENTRIES]
    return entries
