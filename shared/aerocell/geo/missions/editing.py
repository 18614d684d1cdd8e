"""Writes plans and waypoint files: with waypoints moved or added, and all else as it was."""

import itertools
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from aerocell.files import Source
from aerocell.geo.missions import mavlink, qgc
from aerocell.geo.missions.model import Mission, Waypoint

_HEADER = "QGC WPL 110"
_NO_POSITION = 2  # MAV_FRAME_MISSION


class Edit(NamedTuple):
    """Moves an item; or, if `is_new`, puts a waypoint before it."""

    item: int
    is_new: bool
    lat_deg: float
    lon_deg: float
    height_m: float


def _entry(label: int, command: int, frame: int, params: Sequence[float | None]) -> dict[str, Any]:
    return {
        "autoContinue": True,
        "command": command,
        "doJumpId": label,
        "frame": frame,
        "params": list(params),
        "type": "SimpleItem",
    }


def _params(entry: dict[str, Any]) -> list[Any]:
    return [*entry["params"], *entry.get("coordinate", [])]


def _reference(mission: Mission, edit: Edit) -> Waypoint:
    """The waypoint whose altitude frame an edit takes: its own, or the nearest one in the air."""
    return min(
        mission.waypoints,
        key=lambda w: (
            edit.is_new and w.height_m <= 0,
            abs((w.item or 0) - edit.item + edit.is_new / 2),
        ),
    )


def edited(file: Source, mission: Mission, edits: Sequence[Edit]) -> bytes:
    text = file.text()
    return (_edited_plan if qgc.is_plan(text) else _edited_rows)(text, mission, edits).encode()


def _edited_plan(text: str, mission: Mission, edits: Sequence[Edit]) -> str:
    plan, original = json.loads(text), list(qgc.plan_entries(json.loads(text)))
    entries = list(qgc.plan_entries(plan))
    labels = itertools.count(max(int(entry.get("doJumpId", 0)) for *_, entry in entries) + 1)
    for edit in edits:
        reference = _reference(mission, edit)
        model = original[reference.item or 0][2]
        altitude_m = round((_params(model)[6] or 0) + edit.height_m - reference.height_m, 2)
        place, (_, holder, entry) = [edit.lat_deg, edit.lon_deg, altitude_m], entries[edit.item]
        if edit.is_new:
            new = _entry(next(labels), mavlink.WAYPOINT, model["frame"], [0, 0, 0, None, *place])
            shown = {
                key: model[key]
                for key in ("AMSLAltAboveTerrain", "Altitude", "AltitudeMode")
                if key in model
            }
            at = next((n for n, held in enumerate(holder) if held is entry), len(holder))
            holder.insert(at, entry := shown | new)
        elif "coordinate" in entry:
            entry["coordinate"] = place
        else:
            entry["params"][4:] = place
        # QGroundControl shows these in place of the parameter.
        for key in ("Altitude", "AMSLAltAboveTerrain"):
            if isinstance(model.get(key), int | float):
                entry[key] = round(model[key] + edit.height_m - reference.height_m, 2)
    return json.dumps(plan, indent=4) + "\n"


def _edited_rows(text: str, mission: Mission, edits: Sequence[Edit]) -> str:
    lines, found = text.split("\n"), list(qgc.waypoint_rows(text))
    rows = [list(fields) for _, fields in found]
    added: list[list[list[str]]] = [[] for _ in rows]
    for edit in edits:
        reference = _reference(mission, edit)
        model = found[reference.item or 0][1]
        altitude_m = float(model[10]) + edit.height_m - reference.height_m
        place = [f"{edit.lat_deg:.8f}", f"{edit.lon_deg:.8f}", f"{altitude_m:.2f}"]
        if edit.is_new:
            added[edit.item].append(
                ["", "0", model[2], str(mavlink.WAYPOINT), *["0"] * 4, *place, "1"]
            )
        else:
            rows[edit.item][8:11] = place
    labels = [int(float(row[0])) for row in rows]
    numbers = [
        labels[0] + n + inserted for n, inserted in enumerate(itertools.accumulate(map(len, added)))
    ]
    renumbered = dict(zip(labels, numbers, strict=True))
    for (line, _), row, new_rows, number in zip(found, rows, added, numbers, strict=True):
        if int(float(row[3])) == mavlink.DO_JUMP:
            row[4] = str(renumbered.get(int(float(row[4])), row[4]))
        numbered = enumerate([*new_rows, row], number - len(new_rows))
        _, mark, remark = lines[line - 1].partition("#")
        lines[line - 1] = "\n".join("\t".join([str(n), *r[1:]]) for n, r in numbered) + (
            f" #{remark}" if mark else ""
        )
    return "\n".join(lines)


def converted(file: Source, mission: Mission, to_plan: bool) -> Source:
    """Any mission as a plan or a waypoint file. One that is so already is returned untouched."""
    text = "" if file.is_zip else file.text()
    if qgc.is_plan(text) if to_plan else qgc.is_waypoint_file(text):
        return file
    home, entries = _home_and_entries(text, mission)
    if to_plan:
        body = {"firmwareType": 0, "items": entries, "plannedHomePosition": home, "version": 2}
        fence = {"circles": [], "polygons": [], "version": 2}
        plan = {"fileType": "Plan", "groundStation": "aerocell", "version": 1, "mission": body}
        plan |= {"geoFence": fence, "rallyPoints": {"points": [], "version": 2}}
        return Source(file.name, json.dumps(plan, indent=4).encode() + b"\n")
    numbers = {entry.get("doJumpId"): n for n, entry in enumerate(entries, 1)}
    rows: list[list[Any]] = [[_HEADER], [0, 1, 0, mavlink.WAYPOINT, 0, 0, 0, 0, *home, 1]]
    for n, entry in enumerate(entries, 1):
        params = ["nan" if value is None else value for value in _params(entry)]
        if entry["command"] == mavlink.DO_JUMP:
            params[0] = numbers.get(params[0], params[0])
        rows.append(
            [n, 0, entry["frame"], entry["command"], *params, int(entry.get("autoContinue", 1))]
        )
    return Source(file.name, "".join("\t".join(map(str, row)) + "\n" for row in rows).encode())


def _home_and_entries(text: str, mission: Mission) -> tuple[list[float], list[dict[str, Any]]]:
    home = [*mission.waypoints[0][:2], 0.0]
    if qgc.is_plan(text):
        plan = json.loads(text)
        return plan["mission"].get("plannedHomePosition") or home, [
            e for *_, e in qgc.plan_entries(plan)
        ]
    entries = []
    if qgc.is_waypoint_file(text):
        for _, fields in qgc.waypoint_rows(text):
            label, _, frame, command = (int(float(field)) for field in fields[:4])
            params = [None if field.lower() == "nan" else float(field) for field in fields[4:11]]
            if label == 0 and command in (0, mavlink.WAYPOINT):
                home = [value or 0.0 for value in params[4:]]
            else:
                entries.append(
                    _entry(label, command, frame, params) | {"autoContinue": float(fields[11]) != 0}
                )
        return home, entries
    waits_s, speed_mps = {point.item: point.wait_s for point in mission.route}, None
    for point in mission.waypoints:
        if point.speed_mps != speed_mps:
            speed_mps = point.speed_mps
            entries.append(
                _entry(
                    len(entries) + 1,
                    mavlink.CHANGE_SPEED,
                    _NO_POSITION,
                    [1, speed_mps, -1, 0, 0, 0, 0],
                )
            )
        params = [waits_s[point.item], 0, 0, None, *point[:3]]
        entries.append(_entry(len(entries) + 1, mavlink.WAYPOINT, mavlink.RELATIVE[0], params))
    return home, entries
