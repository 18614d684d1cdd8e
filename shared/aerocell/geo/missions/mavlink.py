"""Flies a list of MAVLink mission items on paper, as an autopilot would."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from aerocell.files import Source
from aerocell.geo.missions.model import Mission, Waypoint, Zone

WAYPOINT, DO_JUMP = 16, 177
_LOITER_FOREVER, _LOITER_TURNS, _LOITER_TIME, _RETURN = 17, 18, 19, 20
_LOITER_TO_ALT, _SPLINE, _DELAY, CHANGE_SPEED = 31, 82, 93, 178
_TAKE_OFF, _LAND = {22, 84}, {21, 85}
_NAVIGATION = {WAYPOINT, _SPLINE, _LOITER_FOREVER, _LOITER_TURNS, _LOITER_TIME, _LOITER_TO_ALT}
_NAVIGATION |= _TAKE_OFF | _LAND

# MAV_FRAME
SEA_LEVEL, RELATIVE, TERRAIN = (0, 5), (3, 6), (10, 11)

_MOST_STEPS = 100_000
_LOITER_RADIUS_M = 50.0


class Item(NamedTuple):
    """One MAVLink mission item.

    Attributes:
        label: what a jump calls it.
        place: where it stands in its file, for messages.
        params: the seven MAVLink parameters, with 0 for those left out.
    """

    label: int
    place: str
    command: int
    frame: int
    params: tuple[float, ...]


class Home(NamedTuple):
    lat_deg: float
    lon_deg: float
    elevation_m: float


def _is_located(item: Item) -> bool:
    return item.command in _NAVIGATION and item.params[4:6] != (0, 0)


def interpret(
    source: Source,
    items: Sequence[Item],
    home: Home | None,
    speed_mps: float,
    ground_m: float | None,
    fence: tuple[Zone, ...] = (),
) -> Mission:
    """The mission that a list of items describes.

    Args:
        ground_m: the elevation of the ground above sea level, if the user gave it.
    """
    notes: list[str] = []
    if home is not None and home[:2] == (0, 0):
        home = None
    heights = _heights(source, items, home.elevation_m if home else None, ground_m, notes)
    waypoints = tuple(
        Waypoint(
            item.params[4],
            item.params[5],
            heights[n],
            item=n,
            fixed=item.command not in (WAYPOINT, _SPLINE),
        )
        for n, item in enumerate(items)
        if _is_located(item)
    )
    if not waypoints:
        raise source.error("has no waypoints")
    first = next(item for item in items if item.command in _NAVIGATION)
    start = waypoints[0]
    if first.command in _TAKE_OFF:
        start = Waypoint(*(home or start)[:2], 0.0, fixed=True)
    route, loop_from = _fly(source, items, heights, start, home or start, speed_mps, notes)
    return Mission(source.name, waypoints, tuple(route), loop_from, fence, notes, ground_m)


def _heights(
    source: Source,
    items: Sequence[Item],
    home_m: float | None,
    ground_m: float | None,
    notes: list[str],
) -> list[float]:
    """Each item's height above ground."""
    flown = [i for i in items if i.command in _NAVIGATION and i.command not in _LAND]
    for item in flown:
        if _is_located(item) and item.frame not in SEA_LEVEL + RELATIVE + TERRAIN:
            raise source.error(f"{item.place}: frame {item.frame} is not latitude and longitude")
    if any(item.frame in TERRAIN for item in flown):
        notes.append(f"{source.name}: follows the terrain, which is taken to be flat")
    absolute = [item.params[6] for item in flown if item.frame in SEA_LEVEL and item.params[6]]
    if ground_m is None:
        ground_m = home_m
        if absolute and home_m is None:
            raise source.error(
                "has altitudes above sea level but no home; give its elevation with --ground METRES"
            )
        if absolute and home_m is not None and max(absolute) < home_m:
            notes.append(
                f"{source.name}: says sea level, but every altitude is under the home's "
                f"{home_m:.0f} m, so they are taken as relative to home"
            )
            ground_m = 0.0
    heights = [
        0.0
        if i.command in _LAND
        else i.params[6] - ((ground_m or 0) if i.frame in SEA_LEVEL else 0)
        for i in items
    ]
    if any(h < -1 and _is_located(i) for h, i in zip(heights, items, strict=True)):
        notes.append(f"{source.name}: goes under the height of its home, taken as ground level")
    return [max(height, 0.0) for height in heights]


def _fly(
    source: Source,
    items: Sequence[Item],
    heights: list[float],
    start: Waypoint,
    home: Home | Waypoint,
    speed_mps: float,
    notes: list[str],
) -> tuple[list[Waypoint], int | None]:
    route, index_of = [start], {item.label: n for n, item in enumerate(items)}
    jumps_taken: dict[int, int] = {}
    endless_seen: dict[int, int] = {}
    bend_at: int | None = None  # where a waypoint could be put on the way to the next point
    jumped = False

    def go(lat_deg: float, lon_deg: float, height_m: float, item: int | None = None) -> None:
        nonlocal bend_at
        fixed = item is None or items[item].command not in (WAYPOINT, _SPLINE)
        route.append(Waypoint(lat_deg, lon_deg, height_m, speed_mps, 0.0, item, fixed, bend_at))
        bend_at = None

    def hold(wait_s: float) -> None:
        if wait_s > 0:
            route.append(route[-1]._replace(wait_s=min(wait_s, 86_400)))

    n = 0
    for _ in range(_MOST_STEPS):
        if n >= len(items):
            return route, None
        item, here = items[n], route[-1]
        command, (first, second, third, *_) = item.command, item.params
        lat, lon = item.params[4:6] if _is_located(item) else here[:2]
        own = n if _is_located(item) else None
        if command in _NAVIGATION or command == _RETURN:
            bend_at, jumped = bend_at if jumped else n, False
        if command == DO_JUMP:
            if int(first) not in index_of:
                raise source.error(f"{item.place}: jumps to item {first:g}, which does not exist")
            if second < 0 and n in endless_seen:
                notes.append(f"{source.name}: {item.place}: repeats for ever")
                return route, endless_seen[n]
            if second < 0 or jumps_taken.get(n, 0) < second:
                if second < 0:
                    endless_seen[n] = len(route) - 1
                jumps_taken[n] = jumps_taken.get(n, 0) + 1
                bend_at, jumped = (
                    n if second < 0 else None,
                    True,
                )  # a jump that ends also falls through
                n = index_of[int(first)]
                continue
        elif command == CHANGE_SPEED and first in (0, 1) and second > 0:
            speed_mps = max(second, 0.1)
        elif command == _DELAY:
            hold(first)
        elif command == _RETURN:
            go(*home[:2], here.height_m)
            go(*home[:2], 0.0)
            return route, None
        elif command in _TAKE_OFF:
            go(*here[:2], heights[n])
            go(lat, lon, heights[n], own)
        elif command in _LAND:
            go(lat, lon, here.height_m)
            go(lat, lon, 0.0, own)
        elif command in _NAVIGATION:
            go(lat, lon, heights[n] if own is not None or item.params[6] else here.height_m, own)
            if command == _LOITER_FOREVER:
                hold(60)
                return route, len(route) - 2
            lap_s = 2 * math.pi * (abs(third) or _LOITER_RADIUS_M) / speed_mps
            hold({_LOITER_TURNS: first * lap_s, _LOITER_TO_ALT: 0}.get(command, first))
        n += 1
    raise source.error(f"its jumps make more than {_MOST_STEPS:,} steps")
