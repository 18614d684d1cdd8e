"""Writes any mission as a plan or a waypoint file, and refuses if it would be another flight."""

import itertools
import json
from typing import Any

import numpy as np

from aerocell.files import Source
from aerocell.geo.missions import commands as mav
from aerocell.geo.missions import qgc, read_mission
from aerocell.geo.missions.model import Mission, Waypoint, positions

_SAME_PLACE_M = 0.5  # more than the formats round by


def converted(file: Source, mission: Mission, to_plan: bool) -> Source:
    """Any mission as a plan or a waypoint file. One that is so already is returned untouched.

    Raises:
        InputError: if the new file, read back, would start, end or fly elsewhere.
    """
    text = "" if file.is_zip else file.text()
    if qgc.is_plan(text) if to_plan else qgc.is_waypoint_file(text):
        return file
    if qgc.is_plan(text):
        entries = [stored.entry for stored in qgc.plan_entries(json.loads(text))]
    elif qgc.is_waypoint_file(text):
        entries = qgc.waypoint_entries(text)
    else:
        entries = _entries(mission)
    home = mission.program and mission.program.home
    if home is None or not (qgc.is_plan(text) or qgc.is_waypoint_file(text)):
        home = mav.Home(*(home or mission.route[0])[:2], _home_m(mission))
    if to_plan:
        _place(entries, home)
    written = Source(file.name, (_as_plan if to_plan else _as_rows)(list(home), entries).encode())
    if change := difference(
        mission, read_mission(written, None, mission.ground_m, mission.terrain)
    ):
        kind = "plan" if to_plan else "waypoint file"
        raise file.error(
            f"cannot be written as a {kind}, since {change}; keep it in its own format"
        )
    return written


def difference(before: Mission, after: Mission) -> str | None:
    """How a flight's start, end or waypoints have changed; None if they have not."""

    def stops(mission: Mission) -> tuple[Waypoint, ...]:
        items = mission.program.items if mission.program else []
        ends = {n for n, item in enumerate(items) if item.command in mav.TAKE_OFFS | mav.LANDINGS}
        listed = [point for point in mission.route if point.item not in {None, *ends}]
        points = (mission.route[0], mission.route[-1], *listed)
        return points[:3] + tuple(b for a, b in itertools.pairwise(listed) if a[:3] != b[:3])

    old, new = stops(before), stops(after)
    count = min(len(old), len(new))
    apart_m = np.abs(positions(old[:count], before.frame) - positions(new[:count], before.frame))
    if len(moved := np.flatnonzero(apart_m.max(axis=1) > _SAME_PLACE_M)) == 0:
        return None if len(old) == len(new) else "it would fly to other waypoints"
    n = int(moved[0])
    what = ("its start", "its end")[n] if n < 2 else f"the point {old[n][0]:.6f}, {old[n][1]:.6f}"
    if apart_m[n, 2] > _SAME_PLACE_M:
        return f"{what} would be {new[n].height_m:.0f} m up, not {old[n].height_m:.0f} m"
    return f"{what} would move by {np.linalg.norm(apart_m[n]):,.0f} m"


def _home_m(mission: Mission) -> float:
    if mission.ground_m is not None:
        return mission.ground_m
    home = mission.program and mission.program.home
    return round(float(mission.terrain.at(*(home or mission.route[0])[:2])[0]), 2)


def _place(entries: list[dict[str, Any]], home: mav.Home) -> None:
    """QGroundControl sends a missing latitude as a number that the autopilot refuses."""
    here = list(home[:2])
    for entry in entries:
        if entry["command"] in mav.UNDERSTOOD:
            if None in (place := entry["params"][4:6]):
                is_an_end = entry["command"] in mav.TAKE_OFFS | mav.LANDINGS
                entry["params"][4:6] = here if is_an_end else [0, 0]
            elif any(place):
                here = place


def _as_plan(home: list[float], entries: list[dict[str, Any]]) -> str:
    body = {"firmwareType": 0, "items": entries, "plannedHomePosition": home, "version": 2}
    fence = {"circles": [], "polygons": [], "version": 2}
    plan = {"fileType": "Plan", "groundStation": "aerocell", "version": 1, "mission": body}
    plan |= {"geoFence": fence, "rallyPoints": {"points": [], "version": 2}}
    return json.dumps(plan, indent=4) + "\n"


def _as_rows(home: list[float], entries: list[dict[str, Any]]) -> str:
    numbers = {entry.get("doJumpId"): n for n, entry in enumerate(entries, 1)}
    rows: list[list[Any]] = [["QGC WPL 110"], [0, 1, 0, mav.WAYPOINT, 0, 0, 0, 0, *home, 1]]
    for n, entry in enumerate(entries, 1):
        params = qgc.params_of(entry)
        if entry["command"] == mav.JUMP:
            params[0] = numbers.get(params[0], params[0])
        goes_on = int(entry.get("autoContinue", 1))
        rows.append([n, 0, entry["frame"], entry["command"], *params, goes_on])
    return "".join(qgc.as_row(row) + "\n" for row in rows)


def _entries(mission: Mission) -> list[dict[str, Any]]:
    """Items for a mission of another format."""

    def over_home_m(point: Waypoint) -> float:
        rise_m = mission.terrain.at(*point[:2])[0] - _home_m(mission) if mission.terrain else 0
        return round(point.height_m + float(rise_m), 3)

    program, rows, speed_mps = mission.program, list[tuple[int, int, list[Any]]](), None
    items = program.items if program else []
    listed = [point for point in mission.route if point.item is not None]
    last = {point.item: point for point in listed}  # which holds the wait
    if items and items[0].command == mav.TAKE_OFF:
        rows.append(
            (mav.TAKE_OFF, mav.RELATIVE_FRAME, [0, 0, 0, None, None, None, over_home_m(listed[0])])
        )
    for n, point in last.items():
        if point.speed_mps != speed_mps:
            speed_mps = point.speed_mps
            rows.append((mav.CHANGE_SPEED, mav.MISSION_FRAME, [1, speed_mps, -1, 0, 0, 0, 0]))
        frame, height_m = mav.RELATIVE_FRAME, over_home_m(point)
        if point.follows if mission.terrain else n in mission.on_terrain:
            frame, height_m = mav.TERRAIN_FRAME, point.height_m
        rows.append((mav.WAYPOINT, frame, [point.wait_s, 0, 0, None, *point[:2], height_m]))
    if items and items[-1].command == mav.RETURN:
        rows.append((mav.RETURN, mav.MISSION_FRAME, [0] * 7))
    elif items and items[-1].command == mav.LAND:
        rows.append((mav.LAND, mav.RELATIVE_FRAME, [0, 0, 0, None, None, None, 0]))
    return [qgc.entry(n, *row) for n, row in enumerate(rows, 1)]
