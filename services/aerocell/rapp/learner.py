"""What the rApp knows about one E2 node. No sockets and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aerocell import fields
from aerocell.ckm.live import NetworkMap
from aerocell.ckm.survey import Samples, Survey, by_cell, merged
from aerocell.geo import LocalFrame
from aerocell.oran.csi import CsiHeader, CsiTracks
from aerocell.oran.o1 import Coverage, MeasurementReport, Positions, UavState

_STEP_S = 1.0
_POINTS = 4  # so CSI outlasts two missed updates
_COVERAGE_POINTS = 1200
_COVERAGE_MARGIN_M = 100.0


@dataclass(frozen=True)
class NodeKnowledge:
    """A node's map, and the CSI that follows from it.

    Attributes:
        fleet: the newest positions.
        tracks: the CSI that was last inferred.
        error_db: the RMS error of inferred CSI against the measurements that came after it.
        entry_id: of the newest stream entry that is in the map.
    """

    node_id: str
    network: NetworkMap
    fleet: Positions | None = None
    tracks: CsiTracks | None = None
    error_db: float | None = None
    entry_id: str = "0-0"

    @classmethod
    def first_seen(cls, report: MeasurementReport, base: NetworkMap | None) -> "NodeKnowledge":
        """What is known of a node before its first report is learnt.

        Args:
            base: a map to start from, whose cells count for the O-RUs of the same id.
        """
        knowledge = cls(report.node_id, _described(report, None))
        return knowledge if base is None else knowledge.with_survey(base.survey, base.frame)

    def with_survey(self, survey: Survey, frame: LocalFrame | None) -> "NodeKnowledge":
        """Learn from gains that were measured elsewhere, in their own frame."""
        own = self.network.frame
        adopted = {
            cell: Samples(
                own.adopt(s.position_m, frame) if own else s.position_m, s.level_db, s.count
            )
            for cell, s in survey.items()
        }
        return replace(self, network=self.network.learn(adopted))

    def with_reports(self, reports: Sequence[MeasurementReport], entry_id: str) -> "NodeKnowledge":
        newest, survey = reports[-1], Survey()
        for report in reports:
            survey = merged(survey, _survey(report))
        return replace(
            self,
            network=_described(newest, self.network).learn(survey),
            fleet=Positions.model_construct(time_s=newest.time_s, uavs=list[UavState](newest.uavs)),
            error_db=self._error_db(newest),
            entry_id=entry_id,
        )

    def with_csi(self, reported: Positions | None) -> "NodeKnowledge":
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
        state = np.array([(uav.position_m, uav.velocity_mps) for uav in fleet.uavs]).reshape(
            -1, 2, 1, 3
        )
        track_m = state[:, 0] + state[:, 1] * _STEP_S * np.arange(_POINTS)[:, None]
        track_m[..., 2] = np.maximum(track_m[..., 2], 0)
        gain_db, std_db = self.network.gains(track_m.reshape(-1, 3))
        header = CsiHeader(
            node_id=self.node_id,
            time_s=fleet.time_s,
            step_s=_STEP_S,
            uav_ids=tuple(uav.id for uav in fleet.uavs),
            oru_ids=orus.ids,
            map_error_db=self.error_db,
        )
        shape = (len(track_m), _POINTS, len(orus))
        return replace(
            self, tracks=CsiTracks(header, track_m, gain_db.reshape(shape), std_db.reshape(shape))
        )

    def coverage(self) -> Coverage:
        """The best O-RU's gain around the network, at the UAVs' median height."""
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
        best_db = self.network.gains(grid_m, nearest=4)[0].max(axis=1).reshape(east.shape)
        return Coverage(
            west_m=low[0],
            south_m=low[1],
            step_m=step_m,
            height_m=height_m,
            gain_db=best_db.round(1).tolist(),
        )

    def _error_db(self, report: MeasurementReport) -> float | None:
        if self.tracks is None or not report.uavs or not self.tracks.is_fresh(report.time_s):
            return None
        oru_ids = self.tracks.header.oru_ids
        measured_db = np.array(
            [[uav.gain_db.get(oru, np.nan) for oru in oru_ids] for uav in report.uavs]
        )
        position_m = np.array([uav.position_m for uav in report.uavs])
        inferred_db = np.nan_to_num(measured_db)
        covered = self.tracks.overlay(
            [uav.id for uav in report.uavs],
            oru_ids,
            position_m,
            inferred_db,
            np.zeros_like(inferred_db),
        )
        squares = (inferred_db - measured_db)[covered] ** 2
        return float(np.sqrt(np.nanmean(squares))) if np.isfinite(squares).any() else None


def _described(report: MeasurementReport, known: NetworkMap | None) -> NetworkMap:
    """The network as the report describes it. A new carrier or origin voids what was learnt, and
    so does, for one O-RU, a new position."""
    orus, radio = fields.build_orus(report.orus), report.radio.build()
    frame = LocalFrame(report.origin.lat_deg, report.origin.lon_deg) if report.origin else None
    fresh = NetworkMap(orus, radio, frame)
    if known is None or known.channel_map is None:
        return fresh
    if known.radio.carrier_ghz != radio.carrier_ghz or (
        frame and known.frame and frame != known.frame
    ):
        return fresh
    trends = known.channel_map.evidence.trends
    moved = {
        oru_id
        for oru_id, site_m in zip(orus.ids, orus.position_m, strict=True)
        if oru_id in trends and np.abs(trends[oru_id].site_m - site_m).max() > 1
    }
    if moved:
        return fresh.learn({cell: rows for cell, rows in known.survey.items() if cell not in moved})
    return replace(known, orus=orus, radio=radio, frame=frame or known.frame)


def _survey(report: MeasurementReport) -> Survey:
    counts = [len(uav.gain_db) for uav in report.uavs]
    return by_cell(
        [oru_id for uav in report.uavs for oru_id in uav.gain_db],
        np.repeat(np.array([uav.position_m for uav in report.uavs]).reshape(-1, 3), counts, axis=0),
        np.array([gain for uav in report.uavs for gain in uav.gain_db.values()], np.float64),
    )
