"""A mission, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aerocell.geo.account import Account
from aerocell.geo.frame import LocalFrame
from aerocell.geo.missions.commands import RETURN, Program
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.geo.track import Track
from aerocell.numerics.arrays import FloatArray

DEFAULT_SPEED_MPS = 10.0  # a multirotor's usual cruise
DEFAULT_HEIGHT_M = 50.0  # QGroundControl's default

_GROUND_M = 2.0  # about the error of a barometric height
_GROUND_STEP_M, _MOST_GROUND_POINTS = 2.0, 100_000


class Waypoint(NamedTuple):
    """A point, and the leg that leads to it.

    Attributes:
        height_m: above the ground under it. Over terrain it is negative inside a hill.
        wait_s: the least time for the leg.
        item: where it stands among the file's items; None for a point that the file only implies,
            such as the end of a climb.
        fixed: a take-off, a landing or a loiter, which rerouting must leave where it is.
        insert_at: the item before which a new waypoint would bend this leg and no other.
        follows: whether the leg keeps its height over the terrain, or else is a straight line.
    """

    lat_deg: float
    lon_deg: float
    height_m: float
    speed_mps: float = DEFAULT_SPEED_MPS
    wait_s: float = 0.0
    item: int | None = None
    fixed: bool = False
    insert_at: int | None = None
    follows: bool = False


class Zone(NamedTuple):
    """Part of a geofence: a polygon, or with `radius_m` a circle around its one corner."""

    corners_deg: tuple[tuple[float, float], ...]
    inclusion: bool
    radius_m: float | None = None


@dataclass(frozen=True)
class Mission:
    """A flight plan.

    Attributes:
        waypoints: the navigation points in file order.
        route: the points as they are flown, with take-off, jumps, holds and the return.
        loop_from: if the mission never ends, the point of the route that its last one repeats.
        notes: what had to be assumed to read the file.
        ground_m: the elevation of the ground, if the user gave it.
        not_understood: items that move the vehicle in ways that the route does not show.
        program: the mission as MAVLink items, unless it is a plain path.
        on_terrain: the items whose heights the file gives above the terrain under them.
        terrain: the ground that it was read over.
        alternatives: other flights that the file may mean, each with the condition for it.
    """

    name: str
    waypoints: tuple[Waypoint, ...]
    route: tuple[Waypoint, ...]
    loop_from: int | None = None
    fence: tuple[Zone, ...] = ()
    notes: list[str] = field(default_factory=list)
    ground_m: float | None = None
    not_understood: tuple[str, ...] = ()
    program: Program | None = field(default=None, repr=False)
    on_terrain: frozenset[int] = field(default=frozenset(), repr=False)
    terrain: Terrain = field(default=FLAT, repr=False)
    alternatives: tuple[tuple[str, "Mission"], ...] = field(default=(), repr=False)
    unread: tuple[str, ...] = ()

    @property
    def account(self) -> Account:
        return Account([], list(self.notes), list(self.unread)) + self.terrain.account

    @property
    def left_out(self) -> list[str]:
        """The parts of a flight from take-off to landing that the file does not describe."""
        first, last = self.route[0].height_m, self.route[-1].height_m
        parts = [f"the take-off: the mission starts {first:.0f} m up"] if first > _GROUND_M else []
        if self.loop_from is not None:
            parts.append("the way home and the landing: the mission never ends")
        elif last > _GROUND_M:
            parts.append(f"the way home and the landing: the mission ends {last:.0f} m up")
        if self.program and self.program.rally:
            parts.append("a failsafe's way to its rally points")
        return parts

    @property
    def guesses_return_height(self) -> bool:
        """Whether it returns to launch at a height that only the autopilot's settings hold."""
        items = self.program.items if self.program else []
        return any(item.command == RETURN and item.stated is None for item in items)

    @property
    def frame(self) -> LocalFrame:
        return LocalFrame.around(*np.array([point[:2] for point in self.waypoints]).T)

    @property
    def length_m(self) -> float:
        """The horizontal path through the waypoints, with no home leg and no jump followed."""
        leg_m = np.diff(positions(self.waypoints, self.frame)[:, :2], axis=0)
        return float(np.linalg.norm(leg_m, axis=1).sum())

    def track(self, frame: LocalFrame) -> Track:
        """Its heights are above the ground. Over terrain, each leg has points for the ground's."""
        route = self.route if len(self.route) > 1 else self.route * 2
        speed_mps, wait_s, follows = np.array(
            [(p.speed_mps, p.wait_s, p.follows) for p in route[1:]]
        ).T
        corners_m, terrain = positions(route, frame), self.terrain.in_frame(frame)
        track = Track.through(terrain.lifted(corners_m), speed_mps, wait_s, self.loop_from)
        if not terrain:
            return track
        flat_m = np.hypot(*np.diff(corners_m, axis=0)[:, :2].T)
        step_m = max(min(*terrain.cell_m, _GROUND_STEP_M), flat_m.sum() / _MOST_GROUND_POINTS)
        steps = (flat_m // step_m + 1).astype(int)
        time_s = np.interp(np.arange(steps.sum() + 1), np.cumsum([0, *steps]), track.time_s)
        position_m = track.at(time_s)
        kept_m = np.interp(time_s, track.time_s, corners_m[:, 2])
        is_kept = np.append(False, follows.repeat(steps))
        position_m[:, 2] = np.where(is_kept, kept_m, position_m[:, 2] - terrain.under(position_m))
        return Track(time_s, position_m, track.loop_from_s)


def grounded(points: Sequence[Waypoint], terrain: Terrain) -> tuple[Waypoint, ...]:
    """With heights above the ground in place of altitudes."""
    under_m = terrain.at(*np.array([point[:2] for point in points]).reshape(-1, 2).T).tolist()
    if not terrain:
        return tuple(points)
    pairs = zip(points, under_m, strict=True)
    return tuple(p._replace(height_m=round(p.height_m - m, 6) + 0.0) for p, m in pairs)


def positions(points: tuple[Waypoint, ...], frame: LocalFrame) -> FloatArray:
    return frame.to_local(*np.array([point[:3] for point in points]).T)
