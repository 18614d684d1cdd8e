"""The smallest change of height and track that keeps a mission above the floor and out of harm.

The cheapest path through a lattice around the route is written into the file, which is then read
back and checked like any other mission.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from aerocell.files import Source
from aerocell.geo import Mission, read_mission
from aerocell.geo.missions.editing import Edit, edited
from aerocell.geo.missions.model import positions
from aerocell.numerics.arrays import IntArray
from aerocell.preflight.check import Check, Surroundings, check_mission
from aerocell.preflight.forecast import Forecast
from aerocell.preflight.lattice import Bounds, Lattice, lattice_of, stations_of
from aerocell.preflight.obstacles import Hazard

# The floor must hold between stations too. So each try wants more to spare at them, and shuns the
# places near which an earlier try fell short.
_MARGINS_DB = (0.1, 0.4, 0.8, 1.5, 2.5, 4.0, 6.0, 9.0)
_SHUNNED_M, _SHUNNED_SHARE = 15.0, 0.02  # under a station's step; a tenth of a doubt

_DOUBT_SHARE = 0.2  # what any doubt counts for, beside the risk itself
_AVOIDED = {
    "building": "the buildings",
    "ground": "the ground",
    "fence": "its fence",
    "zone": "the prohibited zones",
    "permission": "the zones that need permission",
}


class Rerouted(NamedTuple):
    """The best route found, which is the original if none is better.

    Attributes:
        survey_moved_m: the most that a line of a survey was moved by.
    """

    file: Source
    before: Check
    after: Check
    survey_moved_m: float = 0.0

    @property
    def is_failing(self) -> bool:
        return bool(self.after.en_route().stretches or in_the_way(self.after))

    def __str__(self) -> str:
        """What rerouting has done, to stand above the new route's verdict."""
        before, after = self.before, self.after
        if self.is_failing:
            ways = list(dict.fromkeys(each.what for each in in_the_way(after)))
            ways += ["does not hold the floor"] * bool(after.en_route().stretches)
            return f"No route within the bounds will do. The best one {', and '.join(ways)}:"
        short_m, kinds = before.en_route().under_floor_m, [each.kind for each in in_the_way(before)]
        cleared = [f"{short_m:,.0f} m under the floor"] * bool(short_m)
        cleared += [words for kind, words in _AVOIDED.items() if kind in kinds]
        added = len(after.mission.waypoints) - len(before.mission.waypoints)
        longer = after.length_m / before.length_m - 1
        text = "The route needs no change."
        if cleared:
            text = (
                f"The new route avoids {' and '.join(cleared)}. It has {added} more waypoints, is "
                f"{abs(longer):.1%} {'longer' if longer > 0 else 'shorter'}, and rises to "
                f"{after.position_m[:, 2].max():.0f} m."
            )
        if self.survey_moved_m:
            text += (
                f"\nA survey has changed: its lines moved by up to {self.survey_moved_m:.0f} m, so "
                "its pictures may leave gaps. Editing it in QGroundControl undoes that."
            )
        if after.stretches:
            text += "\nThe climb from the ground and the descent to it cannot be moved, and there:"
        return text


def in_the_way(check: Check) -> list[Hazard]:
    """A zone in which a flight starts or ends needs its permission whatever the route."""
    granted = _granted(check)
    return [
        each
        for each in check.hazards
        if each.verdict != "listed" or (each.kind == "permission" and each.what not in granted)
    ]


def _granted(check: Check) -> set[str]:
    asked = (each for each in check.hazards if each.kind == "permission")
    return {each.what for each in asked if each.from_m == 0 or each.to_m >= check.length_m - 1e-6}


def reroute(
    file: Source,
    mission: Mission,
    forecast: Forecast,
    bounds: Bounds,
    around: Surroundings | None = None,
) -> Rerouted:
    """Search for a route that holds the floor, and keeps clear of all that is known. Other traffic
    moves with the route, so it counts only in the verdict.

    Args:
        file: a plan or a waypoint file, and `mission` what it holds.
    """
    found = _search(file, mission, replace(forecast, traffic=0), bounds, around)
    return found._replace(after=replace(found.after, forecast=forecast))


def _search(
    file: Source, mission: Mission, forecast: Forecast, bounds: Bounds, around: Surroundings | None
) -> Rerouted:
    before = check_mission(mission, forecast, around)
    best, stations = Rerouted(file, before, before), stations_of(mission, before.frame)
    hazards = [each for each in in_the_way(before) if each.kind != "alternative"]
    if not (hazards or before.en_route().stretches) or not stations:
        return best
    volumes = [each for each in before.obstacles.volumes if each.name not in _granted(before)]
    obstacles = replace(before.obstacles, volumes=volumes)
    lattice = lattice_of(stations, before.en_route(), bounds, obstacles, hazards)
    se, shunned = lattice.se, np.zeros(lattice.se.shape)
    radio = forecast.network.radio
    for margin_db in _MARGINS_DB:
        wanted_se = radio.spectral_efficiency(
            radio.required_sinr(forecast.se_min) * 10 ** (margin_db / 10)
        )
        shortfall = np.where(
            se < forecast.se_min, _DOUBT_SHARE + lattice.risk, 0.002 * (se < wanted_se)
        )
        path = lattice.cheapest_path(shortfall + _SHUNNED_SHARE * shunned)
        edits, moved_m = _edits(lattice, path, before)
        changed = Source(file.name, edited(file, mission, edits))
        reread = read_mission(changed, None, mission.ground_m, mission.terrain)
        after = check_mission(replace(reread, fence=mission.fence), forecast, around)
        is_lawful = after.length_m <= (1 + bounds.max_detour) * before.length_m
        if (
            is_lawful
            and _is_as_meant(mission, reread, edits)
            and _trouble(after) < _trouble(best.after)
        ):
            best = Rerouted(changed, before, after, moved_m)
        if not any(_trouble(best.after)):
            break
        short_m = [after.position_m[after.en_route().outlook.se < forecast.se_min]]
        short_m += [each.position_m for each in in_the_way(after)]
        tree = cKDTree(obstacles.terrain.lifted(np.vstack(short_m)))
        shunned += np.isfinite(tree.query(lattice.position_m, distance_upper_bound=_SHUNNED_M)[0])
    return best


def _trouble(check: Check) -> tuple[float, float]:
    """The metres in hazards, and then those under the floor, weighed by their risk."""
    hazards = (each for each in in_the_way(check) if each.kind != "alternative")
    return (
        sum(each.to_m - each.from_m + 1 for each in hazards),
        sum(each.length_m * (_DOUBT_SHARE + each.risk) for each in check.en_route().stretches),
    )


def _is_as_meant(before: Mission, after: Mission, edits: list[Edit]) -> bool:
    """Whether it reads back with no new place but the edits, and the same ends on the ground."""
    meant = [point[:3] for point in before.waypoints] + [edit[2:] for edit in edits]
    meant_m = before.frame.to_local(*np.array(meant).T)
    off_m = cKDTree(meant_m).query(positions(after.waypoints, before.frame))[0]
    ends = ((before.route[n], after.route[n]) for n in (0, -1))
    return bool(off_m.max() < 0.5) and all(a.height_m > 0 or a[:3] == b[:3] for a, b in ends)


def _edits(lattice: Lattice, path: IntArray, before: Check) -> tuple[list[Edit], float]:
    """Move the waypoints that the path has moved, and add one wherever else it bends. Also returns
    the greatest shift within a survey."""
    path_m, shift_m = (
        each[np.arange(len(path)), path] for each in (lattice.position_m, lattice.shift_m)
    )
    (lat, lon), program = before.frame.to_geodetic(path_m), before.mission.program
    assert program is not None
    height_m, edits, moved_m = path_m[:, 2] - before.obstacles.terrain.under(path_m), [], 0.0
    for n, station in enumerate(lattice.stations):
        point = (round(float(lat[n]), 8), round(float(lon[n]), 8), round(float(height_m[n]), 2))
        item = station.leg and station.leg.item
        if item is not None and ".Items[" in program.items[item].place:
            moved_m = max(moved_m, float(np.linalg.norm(shift_m[n])))
        if station.waypoint is not None:
            if path[n]:
                assert station.waypoint.item is not None
                edits.append(Edit(station.waypoint.item, False, *point))
        elif np.linalg.norm(shift_m[n - 1] - 2 * shift_m[n] + shift_m[n + 1]) > 0.5:
            assert station.leg is not None
            if station.leg.insert_at is not None:
                edits.append(Edit(station.leg.insert_at, True, *point))
    return edits, moved_m
