"""QGroundControl `.plan` files and `QGC WPL` waypoint files."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.missions import commands as mav
from aerocell.geo.missions.commands import Home, Item, Program
from aerocell.geo.missions.heights import Height
from aerocell.geo.missions.model import DEFAULT_SPEED_MPS, Zone

_HOVERING_VEHICLES, _WINGED_VEHICLES = {2, 3, 4, 13, 14, 15}, {1, *range(19, 26)}  # MAV_TYPE
CALCULATED_ABOVE_TERRAIN = 3  # QGroundControl's altitude mode, which it sends as sea level


class StoredItem(NamedTuple):
    """A MAVLink item of a plan.

    Attributes:
        holder: the list that it stands in; None for one that a pattern only implies.
        above_terrain_m: the height that its altitude was calculated from.
    """

    place: str
    holder: list[Any] | None
    entry: dict[str, Any]
    above_terrain_m: float | None = None


def entry(label: int, command: int, frame: int, params: Sequence[Any]) -> dict[str, Any]:
    return {
        "autoContinue": True,
        "command": command,
        "doJumpId": label,
        "frame": frame,
        "params": list(params),
        "type": "SimpleItem",
    }


def params_of(stored: dict[str, Any]) -> list[Any]:
    return [*stored["params"], *stored.get("coordinate", [])]


def is_plan(text: str) -> bool:
    return text.lstrip().startswith("{")


def is_waypoint_file(text: str) -> bool:
    return text.lstrip()[:3].upper() == "QGC"


def _params(values: list[Any]) -> tuple[float, ...]:
    if len(values) != 7:
        raise ValueError(f"it has {len(values)} parameters, not 7")
    numbers = [0.0 if value is None else float(value) for value in values]
    return tuple(number if math.isfinite(number) else 0.0 for number in numbers)


def plan_entries(plan: Any) -> Iterator[StoredItem]:
    items = plan["mission"]["items"]
    for n, item in enumerate(items):
        place = f"mission.items[{n}]"
        if item.get("type") != "ComplexItem":
            calculated = item.get("AltitudeMode") == CALCULATED_ABOVE_TERRAIN
            yield StoredItem(place, items, item, item.get("Altitude") if calculated else None)
        elif "landCoordinate" in item:
            yield from (StoredItem(place, None, implied) for implied in _landing_pattern(item))
        elif stored := (survey := item.get("TransectStyleComplexItem", {})).get("Items"):
            camera = survey.get("CameraCalc", {})
            calculated = camera.get("DistanceMode") == CALCULATED_ABOVE_TERRAIN
            height_m = (
                camera.get("DistanceToSurface")
                if calculated or survey.get("FollowTerrain")
                else None
            )
            for m, inner in enumerate(stored):
                yield StoredItem(
                    f"{place}.Items[{m}]", stored if height_m is None else None, inner, height_m
                )
        else:
            raise InputError(
                f"{place}: a {item.get('complexItemType', 'complex item')} stores no waypoints; "
                "upload the plan to a vehicle or a simulator, then download and save it"
            )


def _landing_pattern(pattern: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A pattern stores no items. These are the ones that QGroundControl sends for it."""
    relative = pattern.get("altitudesAreRelative", pattern.get("landAltitudeRelative", True))
    frame = mav.RELATIVE_FRAME if relative else mav.SEA_LEVEL_FRAME
    approach = pattern.get("landingApproachCoordinate") or pattern["loiterCoordinate"]
    yield entry(-1, mav.LAND_START, mav.MISSION_FRAME, [0] * 7)
    if pattern.get("useDoChangeSpeed"):
        yield entry(
            -1,
            mav.CHANGE_SPEED,
            mav.MISSION_FRAME,
            [0, pattern["finalApproachSpeed"], -1, 0, 0, 0, 0],
        )
    if pattern.get("useLoiterToAlt", True):
        radius_m = pattern.get("loiterRadius", 0) * (
            1 if pattern.get("loiterClockwise", True) else -1
        )
        yield entry(-1, mav.LOITER_TO_HEIGHT, frame, [1, radius_m, 0, 1, *approach])
    else:
        yield entry(-1, mav.WAYPOINT, frame, [0, 0, 0, None, *approach])
    is_vtol = "vtol" in pattern.get("complexItemType", "").lower()
    command, yaw = (mav.VTOL_LAND, None) if is_vtol else (mav.LAND, 0)
    yield entry(-1, command, frame, [0, 0, 0, yaw, *pattern["landCoordinate"]])


def read_plan(source: Source) -> tuple[Program, tuple[Zone, ...]]:
    plan, place = source.json(), "mission"
    if not isinstance(plan, dict) or "mission" not in plan:
        raise InputError("is JSON, but not a QGroundControl plan: it has no `mission`")
    try:
        items = []
        for place, holder, stored, height_m in plan_entries(plan):
            label, params = int(stored.get("doJumpId", -1)), _params(params_of(stored))
            item = Item(label, place, int(stored["command"]), int(stored["frame"]), params)
            if height_m is not None and item.frame == mav.SEA_LEVEL_FRAME:
                item = item._replace(stated=Height(float(height_m), "terrain"))
            items.append(item._replace(movable=holder is not None))
        mission, place = plan["mission"], "mission"
        planned = mission.get("plannedHomePosition")
        home = Home(*_params([0] * 4 + planned)[4:]) if planned else None
        hovers = mission.get("vehicleType") in _HOVERING_VEHICLES
        has_wings = False if hovers else mission.get("vehicleType") in _WINGED_VEHICLES or None
        speed_mps = float(
            mission.get("hoverSpeed" if hovers else "cruiseSpeed") or DEFAULT_SPEED_MPS
        )
        if not 0.1 <= speed_mps <= 1000:
            raise ValueError(f"its speed is {speed_mps:g} m/s")
        place = "geoFence"
        fence = tuple(_zones(plan.get("geoFence") or {}))
        place = "rallyPoints"
        rally = _places((plan.get("rallyPoints") or {}).get("points", []))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{place}: lacks {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{place}: is malformed: {error}") from None
    return Program(items, home, speed_mps, has_wings, rally), fence


def _places(points: list[Any]) -> tuple[tuple[float, float], ...]:
    places = tuple((float(point[0]), float(point[1])) for point in points)
    if not all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in places):
        raise ValueError("a point is not a latitude and a longitude")
    return places


def _zones(fence: dict[str, Any]) -> Iterator[Zone]:
    for polygon in [*fence.get("polygons", []), fence]:  # version 1 has one polygon, at the top
        if len(polygon.get("polygon", [])) >= 3:
            yield Zone(_places(polygon["polygon"]), bool(polygon.get("inclusion", True)))
    for zone in fence.get("circles", []):
        circle = zone["circle"]
        if not 0 < (radius_m := float(circle["radius"])) < 1e6:
            raise ValueError(f"a circle's radius is {radius_m:g} m")
        yield Zone(_places([circle["center"]]), bool(zone.get("inclusion", True)), radius_m)


def as_row(fields: Iterable[Any]) -> str:
    """Mission Planner skips a line that holds `nan`, and 0 means the same to ArduPilot."""
    return "\t".join("0" if str(f).lower() in ("nan", "-nan", "none") else str(f) for f in fields)


def waypoint_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the fields of each item of a waypoint file."""
    for line, row in enumerate(text.split("\n"), 1):
        row = row.partition("#")[0].strip()
        if row and not row.upper().startswith("QGC"):
            fields = re.split(r"[\s;]+", row)
            yield (
                line,
                [f.replace(",", ".") for f in fields]
                if len(fields) >= 12
                else re.split(r"[\s,]+", row),
            )


def read_waypoints(text: str) -> Program:
    items = []
    for line, fields in waypoint_rows(text):
        try:
            if len(fields) != 12:
                raise ValueError(f"it has {len(fields)} fields, not 12")
            label, _, frame, command = (int(float(field)) for field in fields[:4])
            items.append(Item(label, f"line {line}", command, frame, _params(fields[4:11])))
        except (ValueError, OverflowError) as error:
            raise InputError(f"line {line}: is not a mission item: {error}") from None
    home = None
    if items and _is_home(text, items[0].label, items[0].command):
        home = Home(*items[0].params[4:])
        items[0] = items[0]._replace(command=0)  # stays as a label, but is not flown
    return Program(items, home, DEFAULT_SPEED_MPS)


def _is_home(text: str, label: int, command: int) -> bool:
    """Version 110 starts with the home, and 120 with the first item."""
    is_120 = re.match(r"\s*QGC\s+WPL\s+120", text[:100], re.IGNORECASE)
    return label == 0 and command in (0, mav.WAYPOINT) and not is_120


def waypoint_entries(text: str) -> list[dict[str, Any]]:
    """The items of a waypoint file that has been read, as those of a plan."""
    entries = []
    for n, (_, fields) in enumerate(waypoint_rows(text)):
        label, _, frame, command = (int(float(field)) for field in fields[:4])
        params = [value if math.isfinite(value) else None for value in map(float, fields[4:11])]
        if n or not _is_home(text, label, command):
            goes_on = fields[11] not in ("0", "0.0")
            entries.append(entry(label, command, frame, params) | {"autoContinue": goes_on})
    return entries
