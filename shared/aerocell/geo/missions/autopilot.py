"""Flies a list of MAVLink mission items on paper, as an autopilot would."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from aerocell.errors import InputError
from aerocell.geo.frame import LocalFrame
from aerocell.geo.missions import commands as mav
from aerocell.geo.missions.commands import Item, Program
from aerocell.geo.missions.heights import Height, above_ground, above_sea
from aerocell.geo.missions.model import Mission, Waypoint, grounded
from aerocell.geo.terrain import Terrain

_MOST_STEPS = 100_000  # items that are flown, each time that they are: bounds the time it takes
_MOST_POINTS = 4 * _MOST_STEPS
_LOITER_RADIUS_M = 50.0  # for a plan that leaves it to the autopilot
_CORNERS = 36  # of a circle
_MOST_LAPS = 20  # are drawn; further ones are a wait
_DAY_S = 86_400


def fly(
    name: str, program: Program, ground_m: float | None, terrain: Terrain, notes: list[str]
) -> Mission:
    """The mission that a program describes.

    Args:
        ground_m: the elevation of the ground, if the user gave it.
    """
    if not any(item.is_located for item in program.items):
        raise InputError("has no waypoints")
    if len(program.items) > _MOST_STEPS:
        raise InputError(f"has {len(program.items):,} items, over the limit of {_MOST_STEPS:,}")
    if program.home is not None and program.home[:2] == (0, 0):
        program = program._replace(home=None)
    heights = _heights(program, ground_m, terrain, notes)
    flight = _Flight(program, heights, terrain, notes)
    loop_from = flight.run()
    flown = {point.item: point for point in reversed(flight.route)}
    waypoints = [
        flown[n]._replace(wait_s=0.0, insert_at=None) if n in flown else flight.planned(n)
        for n, item in enumerate(program.items)
        if item.is_located and not item.implied
    ]
    if terrain and any(point.follows for point in flight.route):
        notes.append(
            "follows the terrain between its waypoints, as ArduPilot does and PX4 does not"
        )
    mission = Mission(
        name,
        grounded(waypoints, terrain),
        grounded(flight.route, terrain),
        loop_from,
        notes=list(dict.fromkeys(notes)),
        ground_m=ground_m,
        not_understood=tuple(dict.fromkeys(flight.not_understood)),
        program=program,
        on_terrain=frozenset(
            n
            for n, item in enumerate(program.items)
            if item.stated and item.stated.datum == "terrain"
        ),
        terrain=terrain,
    )
    if not program.rally or flight.returns_from is None:
        return mission
    # The autopilot's settings, which no plan holds, say whether home competes with these.
    *_, last = way = flight.route[: flight.returns_from + 1]
    off_m = LocalFrame(*last[:2]).to_local(*np.array(program.rally).T, 0)  # type: ignore[call-arg]
    lat, lon = program.rally[nearest := int(np.linalg.norm(off_m, axis=1).argmin())]
    for height_m in (last.height_m, float(terrain.at(lat, lon)[0])):
        way.append(Waypoint(lat, lon, height_m, last.speed_mps, fixed=True))
    condition = f"if its return ends at rally point {nearest + 1}, which is the nearest"
    return replace(
        mission, alternatives=((condition, replace(mission, route=grounded(way, terrain))),)
    )


def _heights(
    program: Program, ground_m: float | None, terrain: Terrain, notes: list[str]
) -> list[float]:
    """Each item's height above flat ground, or its altitude over terrain; NaN where it gives none,
    which an altitude of 0 means."""
    first = next(item.params[4:6] for item in program.items if item.is_located)
    heights, places_deg = [], [program.home[:2] if program.home else first]
    for item in program.items:
        flies = item.moves and item.command not in mav.LANDINGS
        if flies and item.is_located and item.frame not in mav.DATUMS:
            raise InputError(f"{item.place}: frame {item.frame} is not latitude and longitude")
        given = flies and item.params[6] and (item.is_located or item.command in mav.UNDERSTOOD)
        own = Height(item.params[6] if given else math.nan, mav.DATUMS.get(item.frame, "home"))
        # Over real terrain, what counts is the altitude that a ground station has calculated.
        is_sent = terrain and item.frame == mav.SEA_LEVEL_FRAME
        heights.append(item.stated if flies and item.stated and not is_sent else own)
        places_deg.append(item.params[4:6] if item.is_located else places_deg[-1])
    home_m = program.home.elevation_m if program.home else None
    if not terrain:
        return list(above_ground(heights, ground_m, home_m, notes).tolist())
    under_m = terrain.at(*np.array(places_deg).T)
    return list(above_sea(heights, under_m[1:], under_m[0], ground_m, home_m, notes).tolist())


class _Flight:
    """Its heights are those of `_heights`."""

    def __init__(
        self, program: Program, heights: list[float], terrain: Terrain, notes: list[str]
    ) -> None:
        self._terrain = terrain
        self.returns_from: int | None = None  # the point of the route at which a return begins
        self._items, self._heights, self._notes = program.items, heights, notes
        self._default_mps = self._speed_mps = program.speed_mps
        self._has_wings = program.has_wings
        self._bend_at: int | None = None  # where a waypoint could be put on the way to the next
        self.not_understood: list[str] = []
        backwards = list(enumerate(self._items))[::-1]  # so that the first of a name counts
        self._labelled = {item.label: n for n, item in backwards}
        self._tagged = {item.params[0]: n for n, item in backwards if item.command == mav.TAG}
        approach = (
            n for n, item in backwards if item.command in (mav.LAND_START, mav.LOITER_TO_HEIGHT)
        )
        self._approach_from = min(approach, default=len(backwards))
        first = self.planned(next(n for n, item in enumerate(self._items) if item.is_located))
        self._home = (program.home or first)[:2]
        if next(item for item in self._items if item.moves).command in mav.TAKE_OFFS:
            first = Waypoint(*self._home, self._ground_m(*self._home), fixed=True)
        elif self._home != first[:2]:  # with no take-off it still has to get there
            first = Waypoint(*self._home, first.height_m, fixed=True)
        self.route = [first]

    def planned(self, n: int) -> Waypoint:
        lat, lon = self._items[n].params[4:6]
        height_m = self._ground_m(lat, lon) if math.isnan(self._heights[n]) else self._heights[n]
        return Waypoint(lat, lon, height_m, item=n, fixed=self._is_fixed(n))

    def _ground_m(self, lat_deg: float, lon_deg: float) -> float:
        return float(self._terrain.at(lat_deg, lon_deg)[0])

    def run(self) -> int | None:
        """Fill the route. Returns the point that it repeats from, if it never ends."""
        n, jumps, endless, jumped = 0, Counter[int](), dict[int, int](), False
        for _ in range(_MOST_STEPS + 1):
            if n >= len(self._items):
                return None
            if len(self.route) > _MOST_POINTS:
                raise InputError(f"its laps and landings make more than {_MOST_POINTS:,} points")
            item, repeats = self._items[n], self._items[n].params[1]
            if item.command in (mav.JUMP, mav.JUMP_TO_TAG):
                target = self._target(item)
                if n in endless:
                    self._notes.append(f"{item.place}: repeats for ever")
                    return endless[n]
                if repeats < 0 or jumps[n] < repeats:
                    if repeats < 0:
                        endless[n] = len(self.route) - 1
                    # A jump that ends also falls through, so a waypoint before it bends two legs.
                    self._bend_at, jumped = n if repeats < 0 else None, True
                    jumps[n] += 1
                    n = target
                    continue
            elif item.moves or item.command == mav.RETURN:
                if not jumped:
                    self._bend_at = n if item.movable else None
                jumped, laps_from = False, self._navigate(n)
                if item.command in (mav.RETURN, mav.LOITER_FOREVER):
                    return laps_from
            else:
                self._adjust(item)
            n += 1
        raise InputError(f"its jumps make more than {_MOST_STEPS:,} steps")

    def _target(self, jump: Item) -> int:
        is_tag, name = jump.command == mav.JUMP_TO_TAG, jump.params[0]
        if (n := self._tagged.get(name) if is_tag else self._labelled.get(int(name))) is not None:
            return n
        kind = "tag" if is_tag else "item"
        raise InputError(f"{jump.place}: jumps to {kind} {jump.params[0]:g}, which does not exist")

    def _adjust(self, item: Item) -> None:
        first, second = item.params[:2]
        if item.command == mav.CHANGE_SPEED and first in (0, 1) and (second > 0 or second == -2):
            self._speed_mps = max(second, 0.1) if second > 0 else self._default_mps
        elif item.command == mav.DELAY:
            self._hold(first)
        elif item.command == mav.SET_HOME and (first == 1 or item.params[4:6] != (0, 0)):
            self._home = self.route[-1][:2] if first == 1 else (item.params[4], item.params[5])

    def _navigate(self, n: int) -> int | None:
        """Fly an item that moves the vehicle. Returns where the laps of a loiter begin."""
        item, here = self._items[n], self.route[-1]
        command, own = item.command, n if item.is_located else None
        lat, lon = item.params[4:6] if item.is_located else here[:2]
        height_m = here.height_m if math.isnan(self._heights[n]) else self._heights[n]
        if item.is_located and math.isnan(self._heights[n]) and command not in mav.LANDINGS:
            self._notes.append(f"{item.place}: an altitude of 0 is taken to keep the last one")
        if command == mav.RETURN:
            self.returns_from = len(self.route) - 1
            self._go(*self._home, here.height_m)
            self._go(*self._home, self._ground_m(*self._home))
        elif command in mav.LANDINGS:
            if command == mav.VTOL_LAND or not self._glides(n):
                self._go(lat, lon, here.height_m)
            self._go(lat, lon, self._ground_m(lat, lon), own)
        else:
            if command == mav.VTOL_TAKE_OFF or (command == mav.TAKE_OFF and not self._has_wings):
                self._go(*here[:2], height_m)
            self._go(lat, lon, height_m, own)
            follows = item.follows or mav.DATUMS.get(item.frame) == "terrain"
            self.route[-1] = self.route[-1]._replace(follows=follows)
        if command in mav.LOITERS:
            return self._loiter(item, here)
        if command in mav.PLAIN:
            self._hold(item.params[0])
        elif command == mav.PLACE_PAYLOAD:
            self._go(
                lat,
                lon,
                max(height_m - (abs(item.params[0]) or math.inf), self._ground_m(lat, lon)),
            )
            self._go(lat, lon, height_m)
        elif command not in mav.UNDERSTOOD | {mav.RETURN}:
            self.not_understood.append(
                f"{item.place}: command {command} moves the vehicle in a way that is not known"
            )
        return None

    def _glides(self, n: int) -> bool:
        if self._has_wings is not None:
            return self._has_wings
        if glides := self._approach_from < n:
            self._notes.append(f"{self._items[n].place}: is taken for a fixed wing's glide to land")
        return glides

    def _loiter(self, item: Item, came_from: Waypoint) -> int:
        """From the centre, where a multirotor would wait, out to the circle and around it."""
        centre, command, amount = self.route[-1], item.command, item.params[0]
        radius_m = item.params[1 if command == mav.LOITER_TO_HEIGHT else 2]
        if not radius_m and (self._has_wings or command == mav.LOITER_TURNS):
            radius_m = _LOITER_RADIUS_M
            self._notes.append(f"{item.place}: gives no radius, so {radius_m:.0f} m is used")
        if abs(radius_m) < 1:
            start = len(self.route) - 1
            self._hold({mav.LOITER_FOREVER: 60, mav.LOITER_TIME: amount}.get(command, 0))
            return start
        if abs(radius_m) > 100_000:
            raise InputError(f"{item.place}: a radius of {radius_m:g} m is not a loiter")
        lap_s = 2 * math.pi * abs(radius_m) / self._speed_mps
        laps = max({mav.LOITER_TURNS: amount, mav.LOITER_TIME: amount / lap_s}.get(command, 1), 0)
        # Where it joins the circle is not known, so even part of a lap is checked as a whole one.
        drawn = min(max(laps, 1), _MOST_LAPS)
        frame = LocalFrame(*centre[:2])
        east, north, _ = frame.to_local(*came_from[:3])[0]
        turned = np.linspace(0, 2 * np.pi * drawn, math.ceil(drawn * _CORNERS) + 1)
        bearing = math.atan2(east, north) + np.sign(radius_m) * turned
        circle_m = abs(radius_m) * np.column_stack([np.sin(bearing), np.cos(bearing)])
        start = len(self.route)
        for lat, lon in zip(*frame.to_geodetic(circle_m), strict=True):
            self._go(float(lat), float(lon), centre.height_m)
        self._hold((laps - drawn) * lap_s)
        return start

    def _is_fixed(self, n: int | None) -> bool:
        return n is None or self._items[n].command not in mav.PLAIN or not self._items[n].movable

    def _go(self, lat_deg: float, lon_deg: float, height_m: float, item: int | None = None) -> None:
        fixed, speed_mps = self._is_fixed(item), self._speed_mps
        self.route.append(
            Waypoint(lat_deg, lon_deg, height_m, speed_mps, 0.0, item, fixed, self._bend_at)
        )
        self._bend_at = None

    def _hold(self, wait_s: float) -> None:
        if wait_s > 0:
            self.route.append(self.route[-1]._replace(wait_s=min(wait_s, _DAY_S)))
