"""Writes plans and waypoint files: with waypoints moved or added, and all else as it was."""

import itertools
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aerocell.files import Source
from aerocell.geo.frame import LocalFrame
from aerocell.geo.missions import commands as mav
from aerocell.geo.missions import qgc
from aerocell.geo.missions.model import Mission, Waypoint, positions


class Edit(NamedTuple):
    """Moves an item; or, if `is_new`, puts a waypoint before it."""

    item: int
    is_new: bool
    lat_deg: float
    lon_deg: float
    height_m: float


def _reference(mission: Mission, edit: Edit) -> Waypoint:
    """The waypoint whose altitude frame an edit takes: its own, or the nearest one in the air."""
    return min(
        mission.waypoints,
        key=lambda w: (
            edit.is_new and w.height_m == 0,
            abs((w.item or 0) - edit.item + edit.is_new / 2),
        ),
    )


def _altitude_m(mission: Mission, edit: Edit) -> float:
    """The edit's height as a parameter, in the frame of its reference."""
    assert mission.program is not None
    items, reference = mission.program.items, _reference(mission, edit)
    item, terrain = items[reference.item or 0], mission.terrain
    if terrain and mav.DATUMS[item.frame] != "terrain":
        # The reference shows where its frame's zero is, unless it only keeps the last altitude.
        alike = (w for w in mission.waypoints if items[w.item or 0].frame == item.frame)
        known = next((w for w in alike if w.height_m and items[w.item or 0].params[6]), reference)
        under_m = terrain.at([edit.lat_deg, known.lat_deg], [edit.lon_deg, known.lon_deg])
        rise_m = edit.height_m - known.height_m + float(under_m[0] - under_m[1])
        return round(items[known.item or 0].params[6] + rise_m, 2) or 0.01
    if mav.DATUMS[item.frame] != "sea":
        return round(max(edit.height_m, 0.01), 2)  # since 0 would keep the last altitude
    # The ground is known only under the waypoints. Between two, the flight was a straight line.
    placed = [w for w in mission.waypoints if w.height_m > 0 and items[w.item or 0].params[6]]
    placed = [w for w in placed if mav.DATUMS[items[w.item or 0].frame] == "sea"] or [reference]
    ends = [w for w in placed if (w.item or 0) < edit.item][-1:]
    ends += [w for w in placed if (w.item or 0) >= edit.item][:1]
    ends = [w for w in ends if w.item == edit.item and not edit.is_new] or ends
    frame = LocalFrame(edit.lat_deg, edit.lon_deg)
    nearness = 1 / (np.linalg.norm(positions(tuple(ends), frame)[:, :2], axis=1) + 1e-3)
    ground_m = [items[w.item or 0].params[6] - w.height_m for w in ends]
    return round(float(np.average(ground_m, weights=nearness)) + edit.height_m, 2)


def edited(file: Source, mission: Mission, edits: Sequence[Edit]) -> bytes:
    text = file.text()
    return (_edited_plan if qgc.is_plan(text) else _edited_rows)(text, mission, edits).encode()


def _edited_plan(text: str, mission: Mission, edits: Sequence[Edit]) -> str:
    plan, original = json.loads(text), list(qgc.plan_entries(json.loads(text)))
    entries = list(qgc.plan_entries(plan))
    labels = itertools.count(max(int(stored.entry.get("doJumpId", 0)) for stored in entries) + 1)
    for edit in edits:
        model = original[_reference(mission, edit).item or 0]
        altitude_m = _altitude_m(mission, edit)
        place, (_, holder, entry, _) = [edit.lat_deg, edit.lon_deg, altitude_m], entries[edit.item]
        assert holder is not None
        if edit.is_new:
            at = next(n for n, held in enumerate(holder) if held is entry)
            entry = qgc.entry(
                next(labels), mav.WAYPOINT, model.entry["frame"], [0, 0, 0, None, *place]
            )
            holder.insert(at, entry)
        elif "coordinate" in entry:
            entry["coordinate"] = place
        else:
            entry["params"][4:] = place
        # QGroundControl shows these in place of the parameter.
        if model.above_terrain_m is not None:
            shown = {"Altitude": round(edit.height_m, 2), "AMSLAltAboveTerrain": altitude_m}
            entry.update(shown, AltitudeMode=qgc.CALCULATED_ABOVE_TERRAIN)
        elif "AltitudeMode" in model.entry:
            entry.update(
                Altitude=altitude_m,
                AltitudeMode=model.entry["AltitudeMode"],
                AMSLAltAboveTerrain=None,
            )
    _redraw_surveys(plan, json.loads(text))
    return json.dumps(plan, indent=4) + "\n"


def _redraw_surveys(plan: Any, original: Any) -> None:
    """QGroundControl draws a survey from a list of its own, not from the items that it sends."""
    old = [item for item in original["mission"]["items"] if "TransectStyleComplexItem" in item]
    new = [item for item in plan["mission"]["items"] if "TransectStyleComplexItem" in item]
    for before, after in zip(old, new, strict=True):
        if before != after:
            survey = after["TransectStyleComplexItem"]
            flown = (each for each in survey["Items"] if each["command"] in mav.PLAIN)
            survey["VisualTransectPoints"] = [qgc.params_of(each)[4:6] for each in flown]


def _edited_rows(text: str, mission: Mission, edits: Sequence[Edit]) -> str:
    lines, found = text.split("\n"), list(qgc.waypoint_rows(text))
    rows = [list(fields) for _, fields in found]
    added: list[list[list[str]]] = [[] for _ in rows]
    for edit in edits:
        model = found[_reference(mission, edit).item or 0][1]
        altitude_m = _altitude_m(mission, edit)
        place = [f"{edit.lat_deg:.8f}", f"{edit.lon_deg:.8f}", f"{altitude_m:.2f}"]
        if edit.is_new:
            added[edit.item].append(["", "0", model[2], str(mav.WAYPOINT), *["0"] * 4, *place, "1"])
        else:
            rows[edit.item][8:11] = place
    labels = [int(float(row[0])) for row in rows]
    numbers = [
        labels[0] + n + inserted for n, inserted in enumerate(itertools.accumulate(map(len, added)))
    ]
    renumbered = dict(zip(labels, numbers, strict=True))
    for (line, _), row, new_rows, number in zip(found, rows, added, numbers, strict=True):
        if int(float(row[3])) == mav.JUMP:
            row[4] = str(renumbered.get(int(float(row[4])), row[4]))
        numbered = enumerate([*new_rows, row], number - len(new_rows))
        _, mark, remark = lines[line - 1].partition("#")
        lines[line - 1] = "\n".join(qgc.as_row([n, *r[1:]]) for n, r in numbered) + (
            f" #{remark}" if mark else ""
        )
    return "\n".join(lines)
