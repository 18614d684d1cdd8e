"""The places to which a route may be moved, and the cheapest path through them.

Stations stand along the route, and at each the UAV may be shifted sideways and up or down on a
grid. The path is found exactly, by dynamic programming.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from aerocell.geo import LocalFrame, Mission
from aerocell.geo.buildings import Buildings
from aerocell.geo.missions.model import Waypoint, positions
from aerocell.geo.terrain import Terrain
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.preflight.check import Check
from aerocell.preflight.obstacles import Hazard, Obstacles

_STATION_M = 20.0  # under the correlation distance of shadowing
_SIDE_STEPS = 6  # each way
_HEIGHT_STEP_M = 10.0  # one step a station is within the steepest climb
_MOST_HEIGHTS = 19  # at a station: 180 m between the bounds
_STEEPEST = 0.55  # rise over run
_NEAR_TROUBLE_M = 450.0  # farther from any trouble, the route stays as it is
_RIDGE_M = 5.0  # what the ground may rise by between two stations
_FENCE_MARGIN_M = 12.0  # over half a station's step, so that legs keep it too

# Costs, in metres of flight.
_SHIFT_COST = 0.05  # for each metre of shift at a station
_WIGGLE_COST = 0.3  # for each metre by which the shift changes
_FAILURE_COST, _STRIKE_COST, _FORBIDDEN = 1e5, 1e9, 1e13  # each outweighs any sum of the last


@dataclass(frozen=True)
class Bounds:
    """How far a route may be changed.

    Attributes:
        max_detour: the greatest share by which the distance flown may grow.
        clearance_m: from any building, on the legs that are changed.
    """

    max_offset_m: float = 150.0
    min_altitude_m: float = 30.0
    max_altitude_m: float = 120.0
    max_detour: float = 0.15
    clearance_m: float = 10.0


class Station(NamedTuple):
    position_m: FloatArray  # with its altitude, as all positions here
    heading: FloatArray  # [2]
    waypoint: Waypoint | None  # that stands here
    leg: Waypoint | None  # the end of the leg that it lies on; None starts a new chain
    pinned: bool


def stations_of(mission: Mission, frame: LocalFrame) -> list[Station]:
    """Along each distinct leg. A point where legs fork or meet, as around a jump, stays put."""
    terrain = mission.terrain.in_frame(frame)
    points = zip(mission.route, terrain.lifted(positions(mission.route, frame)), strict=True)
    legs = {
        (a.item, b.item, a[:3], b[:3]): (a, b, a_m, b_m)
        for (a, a_m), (b, b_m) in itertools.pairwise(points)
        if a[:3] != b[:3]
    }.values()
    leaving, arriving = Counter(a.item for a, *_ in legs), Counter(b.item for _, b, *_ in legs)
    upright = {p.item for a, b, a_m, b_m in legs if np.hypot(*(b_m - a_m)[:2]) < 1 for p in (a, b)}

    def stays(point: Waypoint) -> bool:
        return (
            point.fixed
            or point.item in upright
            or max(leaving[point.item], arriving[point.item]) > 1
        )

    stations: list[Station] = []
    for a, b, a_m, b_m in legs:
        flat_m = float(np.hypot(*(b_m - a_m)[:2]))
        heading = (b_m - a_m)[:2] / max(flat_m, 1e-9)
        if stations and np.array_equal(stations[-1].position_m, a_m):
            stations[-1] = stations[-1]._replace(heading=stations[-1].heading + 1.001 * heading)
        else:
            stations.append(Station(a_m, heading, a, None, stays(a)))
        steps = max(round(flat_m / _STATION_M), 1)
        between_m = np.linspace(a_m, b_m, steps + 1)
        if b.follows and terrain:
            between_m[:, 2] = terrain.under(between_m) + np.linspace(
                a.height_m, b.height_m, steps + 1
            )
        stations += [Station(m, heading, None, b, b.insert_at is None) for m in between_m[1:-1]]
        stations.append(Station(b_m, heading, b, b, stays(b)))
    return stations


@dataclass(frozen=True)
class Lattice:
    """Arrays are [station, shift]. Shift 0 is no move, which is always allowed.

    Attributes:
        position_m: [station, shift, 3].
        shift_m: the same less the station's, and less the rise of any ground that its leg follows.
        side: the number of each shift's sideways part, [shift].
        lowest_m: the least height of a changed step to a station from the one before,
            [station - 1, new side, old side].
        is_struck: whether a station that stays is in a hazard, or next to one, [station].
    """

    stations: list[Station]
    position_m: FloatArray
    shift_m: FloatArray
    allowed: BoolArray
    se: FloatArray
    risk: FloatArray
    side: IntArray
    lowest_m: FloatArray
    is_struck: BoolArray

    def cheapest_path(self, shortfall: FloatArray) -> IntArray:
        """Its shift at each station. A shortfall of 1 is that of a place that is sure to fail."""
        own_cost = _FAILURE_COST * shortfall + _SHIFT_COST * np.linalg.norm(self.shift_m, axis=2)
        own_cost[:, 0] += _STRIKE_COST * self.is_struck
        options = [np.flatnonzero(row) for row in self.allowed]
        total, came_from = own_cost[0, options[0]], []
        for n in range(1, len(options)):
            reached = total + self._step_cost(n, options[n - 1], options[n])
            came_from.append(reached.argmin(axis=1))
            total = reached.min(axis=1) + own_cost[n, options[n]]
        path = [int(total.argmin())]
        for choices in reversed(came_from):
            path.append(int(choices[path[-1]]))
        return np.array([choices[n] for choices, n in zip(options, reversed(path), strict=True)])

    def _step_cost(self, n: int, old: IntArray, new: IntArray) -> FloatArray:
        """From shifts of the station before to shifts of station n, [new, old]."""
        if self.stations[n].leg is None:
            return np.zeros((len(new), len(old)))
        start_m, end_m = self.position_m[n - 1, old], self.position_m[n, new, None]
        leg_m = end_m - start_m
        change_m = self.shift_m[n, new, None] - self.shift_m[n - 1, old]
        cost = np.linalg.norm(leg_m, axis=2) + _WIGGLE_COST * np.linalg.norm(change_m, axis=2)
        run_m, planned_m = np.hypot(leg_m[..., 0], leg_m[..., 1]), np.linalg.norm(leg_m[0, 0])
        lowest_m = self.lowest_m[n - 1][np.ix_(self.side[new], self.side[old])]
        cost[
            (np.abs(change_m[..., 2]) > _STEEPEST * run_m)
            | (run_m > planned_m + 1.5 * _STATION_M)  # the SE is known only at the stations
            | (np.minimum(start_m[:, 2], end_m[..., 2]) < lowest_m)
        ] = _FORBIDDEN
        cost[0, 0] = planned_m
        return np.asarray(cost)


def lattice_of(
    stations: list[Station],
    before: Check,
    bounds: Bounds,
    obstacles: Obstacles,
    hazards: list[Hazard],
) -> Lattice:
    """Around the parts of a route that are in trouble.

    Args:
        obstacles: all that a changed route keeps clear of, and `hazards` where this one does not.
    """
    origin_m, terrain = np.array([station.position_m for station in stations]), obstacles.terrain
    heading = np.array([station.heading for station in stations])
    heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-9)
    sideways = np.column_stack([heading[:, 1], -heading[:, 0], np.zeros(len(stations))])
    side_m = np.unique(np.linspace(-1, 1, 2 * _SIDE_STEPS + 1) * bounds.max_offset_m)
    side_m = side_m[np.argsort(np.abs(side_m), kind="stable")]
    aside_m = sideways[:, None] * side_m[:, None]
    beside_m = origin_m[:, None] + aside_m
    ground_m = terrain.under(beside_m.reshape(-1, 3)).reshape(beside_m.shape[:2])
    follows = np.array([bool(station.leg and station.leg.follows) for station in stations])
    beside_m[follows, :, 2] += (ground_m - ground_m[:, :1])[follows]

    level_m = beside_m[..., 2] - ground_m
    up_m = _climbs_m(level_m, bounds)
    side = np.arange(len(side_m)).repeat(up_m.shape[2])
    height_m, up_m = ((each + up_m).reshape(len(stations), -1) for each in (level_m[..., None], 0))
    shift_m, nodes_m = (each[:, side] + up_m[..., None] * [0, 0, 1] for each in (aside_m, beside_m))
    over_ground_m = np.dstack([nodes_m[..., :2], height_m])

    struck_m = np.vstack([np.empty((0, 3)), *(hazard.position_m for hazard in hazards)])
    trouble_m = np.vstack([before.position_m[before.outlook.se < before.forecast.se_min], struck_m])
    is_free = cKDTree(trouble_m[:, :2]).query(origin_m[:, :2])[
        0
    ] < _NEAR_TROUBLE_M + bounds.max_offset_m * bool(hazards)
    is_free &= ~np.array([station.pinned for station in stations])
    is_level = np.arange(len(side)) % (len(side) // len(side_m)) == 0
    is_in_bounds = (height_m <= bounds.max_altitude_m + 1e-6) & (up_m != 0)
    is_in_bounds &= height_m >= bounds.min_altitude_m - 1e-6
    allowed = is_free[:, None] & (is_in_bounds | is_level)
    allowed[allowed] = _is_clear(obstacles, over_ground_m[allowed])
    allowed[:, 0] = True
    se, risk = np.zeros((2, *allowed.shape))
    outlook = before.forecast.at(over_ground_m[allowed].clip([-np.inf, -np.inf, 0]))
    se[allowed], risk[allowed] = outlook.se, outlook.risk

    lowest_m = np.full((len(stations) - 1, len(side_m), len(side_m)), -np.inf)
    if obstacles.buildings and (moves := is_free[1:] | is_free[:-1]).any():
        steps_m = beside_m[:-1][moves], beside_m[1:][moves]
        lowest_m[moves] = _lowest_m(obstacles.buildings, terrain, *steps_m, bounds.clearance_m)
    is_struck = cKDTree(struck_m).query(over_ground_m[:, 0])[0] <= 0.75 * _STATION_M
    return Lattice(stations, nodes_m, shift_m, allowed, se, risk, side, lowest_m, is_struck)


def _climbs_m(level_m: FloatArray, bounds: Bounds) -> FloatArray:
    """No climb, and then those that end between the bounds, [station, side, climb]."""
    room_m = bounds.max_altitude_m - bounds.min_altitude_m
    count = min(int(room_m / _HEIGHT_STEP_M) + 1, _MOST_HEIGHTS)
    # Where the bounds are far apart, the heights are those nearest to the planned one.
    lowest_m = np.clip(
        level_m - _HEIGHT_STEP_M * (count // 2),
        bounds.min_altitude_m,
        max(bounds.max_altitude_m - _HEIGHT_STEP_M * count, bounds.min_altitude_m),
    )
    first = np.ceil((lowest_m - level_m) / _HEIGHT_STEP_M - 1e-6)[..., None]
    return np.dstack([0 * first, _HEIGHT_STEP_M * (first + np.arange(count))])


def _is_clear(obstacles: Obstacles, position_m: FloatArray) -> BoolArray:
    is_clear, elevation_m = np.ones(len(position_m), np.bool_), obstacles.elevation_m(position_m)
    if obstacles.terrain:
        is_clear = np.isfinite(elevation_m) & (position_m[:, 2] > obstacles.clearance_m + _RIDGE_M)
    for volume in obstacles.volumes:
        is_clear &= ~volume.holds(position_m, elevation_m, _FENCE_MARGIN_M)[1]
    return is_clear


def _lowest_m(
    buildings: Buildings, terrain: Terrain, old_m: FloatArray, new_m: FloatArray, clearance_m: float
) -> FloatArray:
    """Between places, each [step, side, 3]. Each roof is raised by its own deviation."""
    top_m = np.maximum(buildings.top_m * (1 + buildings.doubt), buildings.highest_m)
    tall = replace(buildings, top_m=top_m).raised(buildings.ground_m(terrain))
    start_m, end_m = np.broadcast_arrays(old_m[:, None], new_m[:, :, None])
    roof_m = tall.roof_m(start_m.reshape(-1, 3), end_m.reshape(-1, 3), clearance_m)
    return roof_m.reshape(start_m.shape[:3]) + clearance_m
