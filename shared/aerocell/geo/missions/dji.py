"""DJI's WPML, as the MAVLink items that fly the same way."""

import math
from xml.etree.ElementTree import Element

from aerocell.errors import InputError
from aerocell.geo.missions import commands as mav
from aerocell.geo.missions.commands import Home, Item, Program
from aerocell.geo.missions.heights import Datum, Height, above_ground
from aerocell.geo.missions.markup import coordinates, value
from aerocell.geo.missions.model import DEFAULT_SPEED_MPS

_DATUMS: dict[str, Datum] = {
    "": "home",
    "relativeToStartPoint": "home",
    "WGS84": "ellipsoid",
    "EGM96": "sea",
    "aboveGroundLevel": "terrain",
    "realTimeFollowSurface": "terrain",
}
_ENDINGS = {"goHome": mav.RETURN, "autoLand": mav.LAND}


def is_wpml(root: Element) -> bool:
    return root.find(".//missionConfig") is not None or root.find(".//executeHeight") is not None


def read_wpml(
    root: Element, template: Element | None, ground_m: float | None, notes: list[str]
) -> Program:
    """The executable `waylines.wpml`, or the waypoints of a `template.kml`.

    Args:
        template: the one beside the waylines, which alone may hold the take-off point.
        ground_m: the elevation of the ground, if the user gave it.
    """
    home = _take_off_point(root) or (None if template is None else _take_off_point(template))
    items = [item for folder in root.iter("Folder") for item in _wayline(folder, home)]
    points = [item for item in items if item.command == mav.WAYPOINT]
    if sum(folder.find("Placemark") is not None for folder in root.iter("Folder")) > 1:
        notes.append("holds several waylines, which are flown one after another")
    if points and (config := root.find(".//missionConfig")) is not None:
        if home is None:
            notes.append("gives no take-off point, so that is taken to be under the first waypoint")
        stated = [point.stated for point in points if point.stated]
        height_m = above_ground(stated, ground_m, home.elevation_m if home else None, [])
        way_out = _way_out(config, home, points[0], height_m[0])
        items = [*way_out, *items, *_ending(config, points, height_m[-1])]
    labelled = [item._replace(label=n) for n, item in enumerate(items, 1)]
    return Program(labelled, home, DEFAULT_SPEED_MPS, has_wings=False)


def _take_off_point(root: Element) -> Home | None:
    """Latitude, longitude and height above the ellipsoid."""
    text = root.findtext(".//takeOffRefPoint", "").strip()
    numbers = [float(part) for part in text.split(",")] if text else []
    if numbers and (len(numbers) != 3 or not all(map(math.isfinite, numbers))):
        raise InputError(f"takeOffRefPoint: {text[:60]!r} is not a latitude, longitude and height")
    return Home(*numbers) if any(numbers[:2]) else None


def _wayline(folder: Element, home: Home | None) -> list[Item]:
    mode = (folder.findtext("executeHeightMode") or folder.findtext(".//heightMode") or "").strip()
    if mode not in _DATUMS:
        raise InputError(f"the height mode {mode[:40]!r} is not one of WPML's")
    speed_mps = cruise_mps = value(folder, "autoFlightSpeed", default=DEFAULT_SPEED_MPS)
    items, set_mps = [], None
    for n, mark in enumerate(
        sorted(folder.findall("Placemark"), key=lambda m: value(m, "index", default=0))
    ):
        height = Height(value(mark, "executeHeight", "height"), _DATUMS[mode])
        if value(mark, "useGlobalHeight") == 1:
            height = height._replace(metres=value(folder, "globalHeight"))
        if height.datum == "sea" and home is not None:  # which is on another datum
            height = Height(value(mark, "ellipsoidHeight"), "ellipsoid")
        for lat, lon, _ in coordinates(mark.findtext("Point/coordinates", "")):
            if not math.isfinite(height.metres):
                raise InputError(f"waypoint {n + 1}: has no height that can be placed")
            if speed_mps != set_mps and 0.1 <= speed_mps <= 1000:
                set_mps = speed_mps
                items.append(
                    Item(0, "", mav.CHANGE_SPEED, mav.MISSION_FRAME, (1, set_mps, -1, 0, 0, 0, 0))
                )
            params = (value(mark, ".//hoverTime", default=0), 0, 0, 0, lat, lon, 0)
            item = Item(0, f"waypoint {n + 1}", mav.WAYPOINT, mav.RELATIVE_FRAME, params, height)
            items.append(item._replace(follows=mode == "realTimeFollowSurface"))
        speed_mps = value(mark, "waypointSpeed", default=cruise_mps)  # of the leg that follows
    return items


def _way_out(config: Element, home: Home | None, first: Item, first_m: float) -> list[Item]:
    """It climbs to its safe height at least, and flies on either level or straight to the point."""
    safe_m = _configured_m(config, "takeOffSecurityHeight")
    is_straight = config.findtext("flyToWaylineMode", "").strip() == "pointToPoint"
    if safe_m > 0 and is_straight and home is not None:
        turn = _over(home[:2], safe_m)
    elif safe_m > first_m:
        turn = _over(first.params[4:6], safe_m)
    else:
        return [_implied(mav.TAKE_OFF, first.stated)]
    return [_implied(mav.TAKE_OFF, turn.stated), turn]


def _ending(config: Element, points: list[Item], last_m: float) -> list[Item]:
    action = config.findtext("finishAction", "").strip()
    if action == "gotoFirstWaypoint":
        return [points[0]._replace(implied=True)]
    if action not in ("", "noAction", *_ENDINGS):
        raise InputError(f"finishAction: {action[:40]!r} is not one of WPML's")
    if action == "goHome" and (return_m := _configured_m(config, "globalRTHHeight")) > 0:
        climb = [_over(points[-1].params[4:6], return_m)] if return_m > last_m else []
        return [*climb, _implied(mav.RETURN, Height(return_m, "home"))]
    return [_implied(_ENDINGS[action])] if action in _ENDINGS else []


def _over(place_deg: tuple[float, ...], height_m: float) -> Item:
    point = _implied(mav.WAYPOINT, Height(height_m, "home"))
    return point._replace(params=(0, 0, 0, 0, *place_deg, 0))


def _configured_m(config: Element, tag: str) -> float:
    """A height over the take-off point; 0 if it is not given."""
    if not math.isfinite(height_m := value(config, tag, default=0)):
        raise InputError(f"{tag}: {height_m} is not a height")
    return height_m


def _implied(command: int, height: Height | None = None) -> Item:
    frame = mav.MISSION_FRAME if command == mav.RETURN else mav.RELATIVE_FRAME
    return Item(0, "missionConfig", command, frame, (0,) * 7, height, implied=True)
