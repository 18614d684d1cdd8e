"""QGroundControl `.plan` files and `QGC WPL` waypoint files."""

import math
import re
from collections.abc import Iterator
from typing import Any

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.missions.mavlink import RELATIVE, SEA_LEVEL, WAYPOINT, Home, Item, interpret
from aerocell.geo.missions.model import DEFAULT_SPEED_MPS, Mission, Zone

_HOVERING_VEHICLES = {2, 3, 4, 13, 14, 15}  # MAV_TYPE
_LAND = 21


def is_plan(text: str) -> bool:
    return text.lstrip().startswith("{")


def is_waypoint_file(text: str) -> bool:
    return text.lstrip()[:3].upper() == "QGC"


def _params(values: list[Any]) -> tuple[float, ...]:
    if len(values) != 7:
        raise ValueError(f"it has {len(values)} parameters, not 7")
    numbers = [0.0 if value is None else float(value) for value in values]
    return tuple(number if math.isfinite(number) else 0.0 for number in numbers)


def plan_entries(plan: Any) -> Iterator[tuple[str, list[Any], dict[str, Any]]]:
    """Each MAVLink item of a plan: its place, the list that holds it, and the item.

    A landing pattern stores no items. Its two points come in a list of their own.
    """
    for n, entry in enumerate(plan["mission"]["items"]):
        place = f"mission.items[{n}]"
        if entry.get("type") != "ComplexItem":
            yield place, plan["mission"]["items"], entry
        elif "landCoordinate" in entry:
            approach = entry.get("landingApproachCoordinate") or entry["loiterCoordinate"]
            frame = RELATIVE[0] if entry.get("altitudesAreRelative", True) else SEA_LEVEL[0]
            for command, point in ((31, approach), (_LAND, entry["landCoordinate"])):
                yield place, [], {"command": command, "frame": frame, "params": [0] * 4 + point}
        elif stored := entry.get("TransectStyleComplexItem", {}).get("Items"):
            for m, inner in enumerate(stored):
                yield f"{place}.Items[{m}]", stored, inner
        else:
            raise InputError(
                f"{place}: a {entry.get('complexItemType', 'complex item')} stores no waypoints; "
                "upload the plan to a vehicle or a simulator, then download and save it"
            )


def read_plan(source: Source, ground_m: float | None) -> Mission:
    plan, place = source.json(), "mission"
    if not isinstance(plan, dict) or "mission" not in plan:
        raise source.error("is JSON, but not a QGroundControl plan: it has no `mission`")
    try:
        items = []
        for place, _, entry in plan_entries(plan):
            params = _params([*entry["params"], *entry.get("coordinate", [])])
            label = int(entry.get("doJumpId", -1))
            items.append(Item(label, place, int(entry["command"]), int(entry["frame"]), params))
        mission, place = plan["mission"], "mission"
        planned = mission.get("plannedHomePosition")
        home = Home(*_params([0] * 4 + planned)[4:]) if planned else None
        hovers = mission.get("vehicleType") in _HOVERING_VEHICLES
        speed_mps = float(
            mission.get("hoverSpeed" if hovers else "cruiseSpeed") or DEFAULT_SPEED_MPS
        )
        if not 0.1 <= speed_mps <= 1000:
            raise ValueError(f"its speed is {speed_mps:g} m/s")
        place = "geoFence"
        fence = tuple(_zones(plan.get("geoFence") or {}))
    except InputError as error:
        raise source.error(str(error)) from None
    except KeyError as error:
        raise source.error(f"{place}: lacks {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise source.error(f"{place}: is malformed: {error}") from None
    return interpret(source, items, home, speed_mps, ground_m, fence)


def _zones(fence: dict[str, Any]) -> Iterator[Zone]:
    def corners(points: list[Any]) -> tuple[tuple[float, float], ...]:
        return tuple((float(point[0]), float(point[1])) for point in points)

    for polygon in [*fence.get("polygons", []), fence]:  # version 1 has one polygon, at the top
        if len(polygon.get("polygon", [])) >= 3:
            yield Zone(corners(polygon["polygon"]), bool(polygon.get("inclusion", True)))
    for entry in fence.get("circles", []):
        circle = entry["circle"]
        yield Zone(
            corners([circle["center"]]), bool(entry.get("inclusion", True)), float(circle["radius"])
        )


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


def read_waypoints(source: Source, text: str, ground_m: float | None) -> Mission:
    items = []
    for line, fields in waypoint_rows(text):
        try:
            if len(fields) != 12:
                raise ValueError(f"it has {len(fields)} fields, not 12")
            label, _, frame, command = (int(float(field)) for field in fields[:4])
            items.append(Item(label, f"line {line}", command, frame, _params(fields[4:11])))
        except (ValueError, OverflowError) as error:
            raise source.error(f"line {line}: is not a mission item: {error}") from None
    home = None
    if items and items[0].label == 0 and items[0].command in (0, WAYPOINT):
        home = Home(*items[0].params[4:])
        items[0] = items[0]._replace(command=0)  # stays as a label, but is not flown
    return interpret(source, items, home, DEFAULT_SPEED_MPS, ground_m)
