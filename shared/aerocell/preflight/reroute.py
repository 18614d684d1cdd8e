"""The smallest change of height and track that keeps a mission above the floor and the roofs.

The cheapest path through a lattice around the route is written into the file, which is then read
back and checked like any other mission.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from aerocell.files import Source
from aerocell.geo import LocalFrame, Mission, read_mission
from aerocell.geo.buildings import Buildings
from aerocell.geo.missions.editing import Edit, edited
from aerocell.geo.missions.model import positions
from aerocell.geo.track import along
from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.check import Check, check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.preflight.lattice import Bounds, Station, inside, lattice_of, stations_of

_MOST_FENCE_POINTS = 10_000  # every metre of 10 km
# The floor must hold between stations too. So each try wants more to spare at them, and shuns the
# places near which an earlier try fell short.
_MARGINS_DB = (0.1, 0.4, 0.8, 1.5, 2.5, 4.0, 6.0, 9.0)
_SHUNNED_M, _SHUNNED_SHARE = 15.0, 0.02  # under a station's step; a tenth of a doubt

_DOUBT_SHARE = 0.2  # what any doubt counts for, beside the risk itself


class Rerouted(NamedTuple):
    """The best route found, which is the original if none is better."""

    file: Source
    before: Check
    after: Check


def reroute(
    file: Source,
    mission: Mission,
    forecast: Forecast,
    bounds: Bounds,
    buildings: Buildings | None = None,
) -> Rerouted:
    """Search for a route that holds the floor, and runs through no building.

    Args:
        file: a plan or a waypoint file, and `mission` what it holds.
    """
    before = check_mission(mission, forecast, buildings)
    best = Rerouted(file, before, before)
    stations = stations_of(mission, before.frame)
    if not any(_trouble(before)) or not stations:
        return best
    lattice = lattice_of(stations, before.en_route(), bounds)
    se, shunned = lattice.se, np.zeros(lattice.se.shape)
    radio = forecast.network.radio
    for margin_db in _MARGINS_DB:
        wanted_se = radio.spectral_efficiency(
            radio.required_sinr(forecast.se_min) * 10 ** (margin_db / 10)
        )
        shortfall = np.where(
            se < forecast.se_min, _DOUBT_SHARE + lattice.risk, 0.002 * (se < wanted_se)
        )
        edits = _edits(
            stations, lattice.cheapest_path(shortfall + _SHUNNED_SHARE * shunned), before.frame
        )
        changed = Source(file.name, edited(file, mission, edits))
        reread = replace(read_mission(changed, ground_m=mission.ground_m), fence=mission.fence)
        after = check_mission(reread, forecast, buildings)
        lawful = (
            after.length_m <= (1 + bounds.max_detour) * before.length_m
            and _keeps_fence(before, after)
            and _is_as_meant(mission, after.mission, edits)
        )
        if lawful and _trouble(after) < _trouble(best.after):
            best = Rerouted(changed, before, after)
        if not any(_trouble(best.after)):
            break
        short_m = after.position_m[after.en_route().outlook.se < forecast.se_min]
        gap_m = cKDTree(short_m).query(lattice.position_m, distance_upper_bound=_SHUNNED_M)[0]
        shunned += np.isfinite(gap_m)
    return best


def _trouble(check: Check) -> tuple[float, float]:
    """The metres in buildings, and then those under the floor, weighed by their risk."""
    return (
        sum(strike.to_m - strike.from_m + 1 for strike in check.strikes),
        sum(each.length_m * (_DOUBT_SHARE + each.risk) for each in check.en_route().stretches),
    )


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
        np.sum(~inside(c.mission.fence, c.frame, along(c.position_m, 1.0, _MOST_FENCE_POINTS)[1]))
        for c in (before, after)
    )
    return bool(new <= 1.02 * old)


def _edits(stations: list[Station], path_m: FloatArray, frame: LocalFrame) -> list[Edit]:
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
