"""The places to which a route may be moved, and the cheapest path through them.

Stations stand along the route, and at each the UAV may be shifted sideways and up or down on a
grid. The path is found exactly, by dynamic programming.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path as Polygon
from scipy.spatial import cKDTree

from aerocell.geo import LocalFrame, Mission
from aerocell.geo.buildings import Buildings
from aerocell.geo.missions.model import Waypoint, Zone, positions
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.preflight.check import Check

_STATION_M = 20.0  # under the correlation distance of shadowing
_SIDE_STEPS = 6  # each way
_HEIGHT_STEP_M = 10.0  # one step a station is within the steepest climb
_MOST_HEIGHT_STEPS = 9  # each way, which spans the default 30 to 120 m
_STEEPEST = 0.55  # rise over run
_NEAR_TROUBLE_M = 450.0  # farther from any trouble, the route stays as it is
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
    position_m: FloatArray
    heading: FloatArray  # [2]
    waypoint: Waypoint | None  # that stands here
    leg: Waypoint | None  # the end of the leg that it lies on; None starts a new chain
    pinned: bool


def stations_of(mission: Mission, frame: LocalFrame) -> list[Station]:
    """Along each distinct leg. A point where legs fork or meet, as around a jump, stays put."""
    points = zip(mission.route, positions(mission.route, frame), strict=True)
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
        stations += [
            Station(a_m + (b_m - a_m) * n / steps, heading, None, b, b.insert_at is None)
            for n in range(1, steps)
        ]
        stations.append(Station(b_m, heading, b, b, stays(b)))
    return stations


@dataclass(frozen=True)
class Lattice:
    """Arrays are [station, shift]. Shift 0 is no move, which is always allowed.

    Attributes:
        position_m: [station, shift, 3].
        side: the number of each shift's sideways part, [shift].
        lowest_m: the least height of a changed step to a station from the one before,
            [station - 1, new side, old side].
        is_struck: whether that step, unchanged, runs through a building, [station - 1].
    """

    stations: list[Station]
    position_m: FloatArray
    allowed: BoolArray
    se: FloatArray
    risk: FloatArray
    side: IntArray
    lowest_m: FloatArray
    is_struck: BoolArray

    def cheapest_path(self, shortfall: FloatArray) -> FloatArray:
        """Its positions, [station, 3]. A shortfall of 1 is that of a place that is sure to fail."""
        shift_m = np.linalg.norm(self.position_m - self.position_m[:, :1], axis=2)
        own_cost = _FAILURE_COST * shortfall + _SHIFT_COST * shift_m
        options = [np.flatnonzero(row) for row in self.allowed]
        total, came_from = own_cost[0, options[0]], []
        for n in range(1, len(options)):
            reached = total + self._step_cost(n, options[n - 1], options[n])
            came_from.append(reached.argmin(axis=1))
            total = reached.min(axis=1) + own_cost[n, options[n]]
        path = [int(total.argmin())]
        for choices in reversed(came_from):
            path.append(int(choices[path[-1]]))
        chosen = [choices[n] for choices, n in zip(options, reversed(path), strict=True)]
        return self.position_m[np.arange(len(chosen)), chosen]

    def _step_cost(self, n: int, old: IntArray, new: IntArray) -> FloatArray:
        """From shifts of the station before to shifts of station n, [new, old]."""
        if self.stations[n].leg is None:
            return np.zeros((len(new), len(old)))
        start_m, end_m = self.position_m[n - 1, old], self.position_m[n, new, None]
        leg_m = end_m - start_m
        change_m = leg_m - leg_m[0, 0]
        cost = np.linalg.norm(leg_m, axis=2) + _WIGGLE_COST * np.linalg.norm(change_m, axis=2)
        run_m, planned_m = np.hypot(leg_m[..., 0], leg_m[..., 1]), np.linalg.norm(leg_m[0, 0])
        lowest_m = self.lowest_m[n - 1][np.ix_(self.side[new], self.side[old])]
        cost[
            (np.abs(change_m[..., 2]) > _STEEPEST * run_m)
            | (run_m > planned_m + 1.5 * _STATION_M)  # the SE is known only at the stations
            | (np.minimum(start_m[:, 2], end_m[..., 2]) < lowest_m)
        ] = _FORBIDDEN
        cost[0, 0] = planned_m + _STRIKE_COST * self.is_struck[n - 1]
        return np.asarray(cost)


def lattice_of(stations: list[Station], before: Check, bounds: Bounds) -> Lattice:
    origin_m = np.array([station.position_m for station in stations])
    heading = np.array([station.heading for station in stations])
    heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-9)
    sideways = np.column_stack([heading[:, 1], -heading[:, 0], np.zeros(len(stations))])
    side_m = np.unique(np.linspace(-1, 1, 2 * _SIDE_STEPS + 1) * bounds.max_offset_m)
    up_m = np.arange(-_MOST_HEIGHT_STEPS, _MOST_HEIGHT_STEPS + 1) * _HEIGHT_STEP_M
    shifts = np.array(sorted(itertools.product(side_m, up_m), key=lambda shift: np.hypot(*shift)))
    side = np.searchsorted(side_m, shifts[:, 0])
    beside_m = origin_m[:, None] + sideways[:, None] * side_m[:, None]
    nodes_m = beside_m[:, side] + np.outer(shifts[:, 1], [0, 0, 1])

    short_m = before.position_m[before.outlook.se < before.forecast.se_min]
    trouble_m = np.vstack([short_m, *(strike.position_m for strike in before.strikes)])
    is_free = cKDTree(trouble_m).query(origin_m)[0] < _NEAR_TROUBLE_M
    is_free &= ~np.array([station.pinned for station in stations])
    height_m = nodes_m[..., 2]
    is_in_bounds = (height_m >= bounds.min_altitude_m) & (height_m <= bounds.max_altitude_m)
    allowed = is_free[:, None] & (is_in_bounds | (shifts[:, 1] == 0))
    for angle in np.arange(8) * np.pi / 4:
        nudged_m = nodes_m[allowed, :2] + _FENCE_MARGIN_M * np.array([np.cos(angle), np.sin(angle)])
        allowed[allowed] = inside(before.mission.fence, before.frame, nudged_m)
    allowed[:, 0] = True
    se, risk = np.zeros((2, *allowed.shape))
    se[allowed], _, risk[allowed], _ = before.forecast.at(nodes_m[allowed])

    lowest_m = np.full((len(stations) - 1, len(side_m), len(side_m)), -np.inf)
    is_struck, moves = np.zeros(len(lowest_m), np.bool_), is_free[1:] | is_free[:-1]
    if before.buildings and moves.any():
        is_struck = before.buildings.struck(origin_m)[:-1]
        steps_m = beside_m[:-1][moves], beside_m[1:][moves]
        lowest_m[moves] = _lowest_m(before.buildings, *steps_m, bounds.clearance_m)
    return Lattice(stations, nodes_m, allowed, se, risk, side, lowest_m, is_struck)


def _lowest_m(
    buildings: Buildings, old_m: FloatArray, new_m: FloatArray, clearance_m: float
) -> FloatArray:
    """Between places, each [step, side, 3]. Each roof is raised by its own deviation."""
    tall = replace(buildings, top_m=buildings.top_m * (1 + buildings.doubt))
    start_m, end_m = np.broadcast_arrays(old_m[:, None], new_m[:, :, None])
    roof_m = tall.roof_m(start_m.reshape(-1, 3), end_m.reshape(-1, 3), clearance_m)
    return roof_m.reshape(start_m.shape[:3]) + clearance_m


def inside(fence: tuple[Zone, ...], frame: LocalFrame, point_m: FloatArray) -> BoolArray:
    """Within every inclusion zone and no exclusion zone, which satisfies any autopilot."""
    is_in = np.ones(len(point_m), np.bool_)
    for zone in fence:
        lat, lon = np.array(zone.corners_deg).T
        corners_m = frame.to_local(lat, lon, 0)[:, :2]
        if zone.radius_m is None:
            is_in &= Polygon(corners_m).contains_points(point_m[:, :2]) == zone.inclusion
        else:
            is_in &= (
                np.linalg.norm(point_m[:, :2] - corners_m, axis=1) <= zone.radius_m
            ) == zone.inclusion
    return is_in
