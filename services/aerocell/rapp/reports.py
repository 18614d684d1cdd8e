"""O1 reports as they arrive, with positions from MAVLink for the UAVs that bring none."""

import logging

from pydantic import Field

from aerocell import fields
from aerocell.errors import InputError, validated
from aerocell.geo.telemetry import Telemetry
from aerocell.oran.o1 import MeasurementReport, UavMeasurement
from aerocell.runtime.http import parse_body

log = logging.getLogger(__name__)

_ON_TIME_S = 0.5  # 10 m of flight, about the size of a voxel
_MOST_CLOCKS = 1000  # bounds what made-up node ids can cost


class _Unplaced(UavMeasurement):
    position_m: fields.Position | None = None  # type: ignore[assignment]


class _Incoming(MeasurementReport):
    uavs: list[_Unplaced] = Field(max_length=fields.MAX_UAVS, fail_fast=True)  # type: ignore[assignment]


class ReportReader:
    """A gain at a wrong place would stay in the map. So a UAV is left out if it has no fresh fix,
    or if its report has waited somewhere while it flew on."""

    def __init__(self, telemetry: Telemetry | None) -> None:
        self._telemetry = telemetry
        self._lead_s: dict[str, float] = {}  # of our clock over each node's, at its last report
        self._left_out: set[str] = set()

    def read(self, body: bytes, now_s: float) -> tuple[MeasurementReport, bytes]:
        """The report, and its text for the stream, where it must stand alone."""
        if self._telemetry is None:
            return parse_body(MeasurementReport, body), body
        report = parse_body(_Incoming, body)
        is_prompt = self._is_prompt(report, now_s)
        if all(uav.position_m is not None for uav in report.uavs):
            return report, body
        frame = report.origin.frame() if report.origin else self._telemetry.frame
        if frame is None:
            raise InputError("origin: is needed to place UAVs by MAVLink, here or as --origin")
        document = report.model_dump(exclude_unset=True)
        document["origin"] = vars(frame)
        for uav in document["uavs"]:
            if uav.get("position_m") is None:
                found = self._telemetry.locate(uav["id"], frame, now_s, exact=True)
                if found is not None and is_prompt:
                    uav["position_m"], uav["velocity_mps"] = (each.tolist() for each in found)
        left_out = {uav["id"] for uav in document["uavs"] if uav.get("position_m") is None}
        if left_out - self._left_out:
            cause = "no fresh position from MAVLink" if is_prompt else "the report is late"
            log.warning(
                "UAVs are left out of a report", extra={"uav": min(left_out), "cause": cause}
            )
        self._left_out = left_out
        document["uavs"] = [uav for uav in document["uavs"] if uav["id"] not in left_out]
        placed = validated(MeasurementReport, document)
        return placed, placed.model_dump_json(exclude_unset=True).encode()

    def _is_prompt(self, report: MeasurementReport, now_s: float) -> bool:
        lead_s = now_s - report.time_s
        before_s = self._lead_s.get(report.node_id, lead_s)
        if len(self._lead_s) > _MOST_CLOCKS:
            self._lead_s.clear()
        self._lead_s[report.node_id] = lead_s
        return abs(lead_s - before_s) <= _ON_TIME_S
