"""The smallest change of height and track that keeps a mission above the floor.

Stations stand along the route, and at each the UAV may be shifted sideways and up or down on a
grid. The cheapest path through that lattice is found exactly, by dynamic programming. The file is
then rewritten, read back and checked like any other mission.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path as Polygon
from scipy.spatial import cKDTree

from aerocell.files import Source
from aerocell.geo import LocalFrame, Mission, read_mission
from aerocell.geo.missions.editing import Edit, edited
from aerocell.geo.missions.model import Waypoint, Zone, positions
from aerocell.preflight.check import Check, along, check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.radio.arrays import BoolArray, FloatArray, IntArray

_STATION_M = 20.0
_SIDE_STEPS = 6  # each way
_HEIGHT_STEP_M = 10.0
_MOST_HEIGHT_STEPS = 9
_STEEPEST = 0.55  # rise over run
_NEAR_TROUBLE_M = 450.0  # farther from any failing stretch, the route stays as it is
_FENCE_MARGIN_M = 12.0
_MARGINS_DB = (
    0.1,
    0.4,
    0.8,
    1.5,
    2.5,
)  # tried in turn, as the floor must hold between stations too

# Costs, in metres of flight.
_SHIFT_COST = 0.05  # for each metre of shift at a station
_WIGGLE_COST = 0.3  # for each metre by which the shift changes
_FAILURE_COST = 1e5


@dataclass(frozen=True)
class Bounds:
    """How far a route may be changed.

    Attributes:
        max_detour: the greatest share by which the distance flown may grow.
    """

    max_offset_m: float = 150.0
    min_altitude_m: float = 30.0
    max_altitude_m: float = 120.0
    max_detour: float = 0.15


class Rerouted(NamedTuple):
    """The best route found, which is the original if none is better."""

    file: Source
    before: Check
    after: Check


class _Station(NamedTuple):
    position_m: FloatArray
    heading: FloatArray  # [2]
    waypoint: Waypoint | None  # that stands here
    leg: Waypoint | None  # the end of the leg that it lies on; None starts a new chain
    pinned: bool


def reroute(file: Source, mission: Mission, forecast: Forecast, bounds: Bounds) -> Rerouted:
    """Search for a route that holds the floor.

    Args:
        file: a plan or a waypoint file, and `mission` what it holds.
    """
    before = check_mission(mission, forecast)
    best = Rerouted(file, before, before)
    stations = _stations(mission, before.frame)
    if not before.en_route().stretches or not stations:
        return best
    nodes_m, allowed, se = _lattice(stations, before.en_route(), bounds)
    radio = forecast.network.radio
    for margin_db in _MARGINS_DB:
        wanted_se = radio.spectral_efficiency(
            radio.required_sinr(forecast.se_min) * 10 ** (margin_db / 10)
        )
        shortfall = np.where(se < forecast.se_min, 1.0, np.where(se < wanted_se, 0.01, 0.0))
        chosen = _cheapest_path(
            stations, nodes_m, np.where(allowed, _FAILURE_COST * shortfall, np.inf)
        )
        path_m = nodes_m[np.arange(len(stations)), chosen]
        edits = _edits(stations, path_m, before.frame)
        changed = Source(file.name, edited(file, mission, edits))
        after = check_mission(
            replace(read_mission(changed, ground_m=mission.ground_m), fence=mission.fence), forecast
        )
        lawful = after.length_m <= (1 + bounds.max_detour) * before.length_m and _keeps_fence(
            before, after
        )
        lawful = lawful and _is_as_meant(mission, after.mission, edits)
        if lawful and after.en_route().under_floor_m < best.after.en_route().under_floor_m:
            best = Rerouted(changed, before, after)
        if not best.after.en_route().stretches:
            break
    return best


def _stations(mission: Mission, frame: LocalFrame) -> list[_Station]:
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

    stations: list[_Station] = []
    for a, b, a_m, b_m in legs:
        flat_m = float(np.hypot(*(b_m - a_m)[:2]))
        heading = (b_m - a_m)[:2] / max(flat_m, 1e-9)
        if stations and np.array_equal(stations[-1].position_m, a_m):
            stations[-1] = stations[-1]._replace(heading=stations[-1].heading + 1.001 * heading)
        else:
            stations.append(_Station(a_m, heading, a, None, stays(a)))
        steps = max(round(flat_m / _STATION_M), 1)
        stations += [
            _Station(a_m + (b_m - a_m) * n / steps, heading, None, b, b.insert_at is None)
            for n in range(1, steps)
        ]
        stations.append(_Station(b_m, heading, b, b, stays(b)))
    return stations


def _lattice(
    stations: list[_Station], before: Check, bounds: Bounds
) -> tuple[FloatArray, BoolArray, FloatArray]:
    """Every place that a station may move to, whether it is allowed, and its SE, [station, shift].

    Shift 0 is no move, which is always allowed.
    """
    origin_m = np.array([station.position_m for station in stations])
    heading = np.array([station.heading for station in stations])
    heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-9)
    sideways = np.column_stack([heading[:, 1], -heading[:, 0], np.zeros(len(stations))])
    side_m = np.unique(np.linspace(-1, 1, 2 * _SIDE_STEPS + 1) * bounds.max_offset_m)
    up_m = np.arange(-_MOST_HEIGHT_STEPS, _MOST_HEIGHT_STEPS + 1) * _HEIGHT_STEP_M
    shifts = np.array(sorted(itertools.product(side_m, up_m), key=lambda shift: np.hypot(*shift)))
    nodes_m = (
        origin_m[:, None] + sideways[:, None] * shifts[:, :1] + np.outer(shifts[:, 1], [0, 0, 1])
    )

    trouble_m = before.position_m[before.se < before.forecast.se_min][::4]
    near = np.array(
        [np.linalg.norm(trouble_m - place, axis=1).min() < _NEAR_TROUBLE_M for place in origin_m]
    )
    height_m = nodes_m[..., 2]
    allowed = (near & ~np.array([station.pinned for station in stations]))[:, None]
    allowed = allowed & (
        (height_m >= bounds.min_altitude_m) & (height_m <= bounds.max_altitude_m)
        | (shifts[:, 1] == 0)
    )
    for angle in np.arange(8) * np.pi / 4:
        nudged_m = nodes_m[allowed, :2] + _FENCE_MARGIN_M * np.array([np.cos(angle), np.sin(angle)])
        allowed[allowed] = _inside(before.mission.fence, before.frame, nudged_m)
    allowed[:, 0] = True
    se = np.zeros(allowed.shape)
    se[allowed] = before.forecast.se(nodes_m[allowed])[0]
    return nodes_m, allowed, se


def _inside(fence: tuple[Zone, ...], frame: LocalFrame, point_m: FloatArray) -> BoolArray:
    """Within every inclusion zone and no exclusion zone, which satisfies any autopilot."""
    inside = np.ones(len(point_m), np.bool_)
    for zone in fence:
        lat, lon = np.array(zone.corners_deg).T
        corners_m = frame.to_local(lat, lon, 0)[:, :2]
        if zone.radius_m is None:
            inside &= Polygon(corners_m).contains_points(point_m[:, :2]) == zone.inclusion
        else:
            inside &= (
                np.linalg.norm(point_m[:, :2] - corners_m, axis=1) <= zone.radius_m
            ) == zone.inclusion
    return inside


def _is_as_meant(before: Mission, after: Mission, edits: list[Edit]) -> bool:
    """Whether it reads back with no new place but the edits, and the same ends on the ground."""
    meant = [point[:3] for point in before.waypoints] + [edit[2:] for edit in edits]
    meant_m = before.frame.to_local(*np.array(meant).T)
    off_m = cKDTree(meant_m).query(positions(after.waypoints, before.frame))[0]
    ends = ((before.route[n], after.route[n]) for n in (0, -1))
    return bool(off_m.max() < 0.5) and all(a.height_m > 0 or a[:3] == b[:3] for a, b in ends)


def _keeps_fence(before: Check, after: Check) -> bool:
    """Whether the new route is outside the fence for no longer than the old one was."""
    old, new = (
        np.sum(~_inside(c.mission.fence, c.frame, along(c.position_m, 1.0)[1]))
        for c in (before, after)
    )
    return bool(new <= 1.02 * old)


def _cheapest_path(stations: list[_Station], nodes_m: FloatArray, penalty: FloatArray) -> IntArray:
    shift_m = nodes_m - nodes_m[:, :1]
    own_cost = penalty + _SHIFT_COST * np.linalg.norm(shift_m, axis=2)
    options = [np.flatnonzero(np.isfinite(row)) for row in own_cost]
    total, came_from = own_cost[0, options[0]], []
    for n in range(1, len(stations)):
        old, new = options[n - 1], options[n]
        leg_m = nodes_m[n, new, None] - nodes_m[n - 1, old]
        change_m = shift_m[n, new, None] - shift_m[n - 1, old]
        step = np.linalg.norm(leg_m, axis=2) + _WIGGLE_COST * np.linalg.norm(change_m, axis=2)
        # Only the stations are checked, so a step must stay short.
        run_m, planned_m = np.hypot(leg_m[..., 0], leg_m[..., 1]), np.linalg.norm(leg_m[0, 0])
        step[
            (np.abs(change_m[..., 2]) > _STEEPEST * run_m) | (run_m > planned_m + 1.5 * _STATION_M)
        ] = np.inf
        reached = total + (0 if stations[n].leg is None else 1) * np.nan_to_num(step, posinf=1e12)
        came_from.append(reached.argmin(axis=1))
        total = reached.min(axis=1) + own_cost[n, new]
    path = [int(total.argmin())]
    for choices in reversed(came_from):
        path.append(int(choices[path[-1]]))
    return np.array([choices[n] for choices, n in zip(options, reversed(path), strict=True)])


def _edits(stations: list[_Station], path_m: FloatArray, frame: LocalFrame) -> list[Edit]:
    """Move the waypoints that the path has moved, and add one wherever else it bends."""
    lat, lon = frame.to_geodetic(path_m)
    edits = []
    for n, station in enumerate(stations):
        point = (round(float(lat[n]), 8), round(float(lon[n]), 8), round(float(path_m[n, 2]), 2))
        if station.waypoint is not None:
            if np.any(path_m[n] != station.position_m):
                assert station.waypoint.item is not None
                edits.append(Edit(station.waypoint.item, False, *point))
        elif np.linalg.norm(path_m[n - 1] - 2 * path_m[n] + path_m[n + 1]) > 0.5:
            assert station.leg is not None
            if station.leg.insert_at is not None:
                edits.append(Edit(station.leg.insert_at, True, *point))
    return edits
