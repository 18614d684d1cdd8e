"""Flight plans, recognised by their content."""

from pathlib import Path

import numpy as np

from aerocell.files import Source
from aerocell.geo.missions import paths, qgc
from aerocell.geo.missions.model import Mission, positions

__all__ = ["MAX_MISSION_BYTES", "Mission", "read_mission"]

MAX_MISSION_BYTES = 32 * 2**20
_FARTHEST_M = 500_000.0
_HIGHEST_M = 20_000.0


def read_mission(
    file: Source | str | Path, altitude_m: float | None = None, ground_m: float | None = None
) -> Mission:
    """Read a QGroundControl plan, a waypoint file, GPX, KML, KMZ, DJI WPML or Litchi CSV.

    Args:
        altitude_m: the height to fly at, if the file gives none.
        ground_m: the elevation of the ground, for altitudes above sea level.
    """
    source = file if isinstance(file, Source) else Source.read(file, MAX_MISSION_BYTES)
    if source.is_zip:
        source = _unpacked(source)
    text = "" if source.is_zip else source.text()
    if qgc.is_plan(text):
        mission = qgc.read_plan(source, ground_m)
    elif qgc.is_waypoint_file(text):
        mission = qgc.read_waypoints(source, text, ground_m)
    elif text.lstrip().startswith("<"):
        mission = paths.read_xml(source, text, altitude_m, ground_m)
    else:
        mission = paths.read_points(source, altitude_m, ground_m)
    _check_points(source, mission)
    return mission


def _unpacked(source: Source) -> Source:
    """The mission inside a KMZ. DJI's holds a template too, but the waylines are what is flown."""
    members = source.members()
    for suffix in (".wpml", ".kml"):
        for name, member in members.items():
            if name.lower().endswith(suffix) and not name.startswith("__MACOSX"):
                if len(member.content) > MAX_MISSION_BYTES:
                    raise member.error(f"is larger than the limit of {MAX_MISSION_BYTES >> 20} MiB")
                return member
    return source


def _check_points(source: Source, mission: Mission) -> None:
    points = mission.waypoints + mission.route
    for lat, lon, height_m, *_ in points:
        if not (abs(lat) <= 90 and abs(lon) <= 180 and height_m <= _HIGHEST_M):
            swapped = abs(lon) <= 90 < abs(lat) <= 180
            raise source.error(
                f"latitude {lat:g}, longitude {lon:g}, height {height_m:g} m is not a place to fly"
                + ("; latitude and longitude seem to be swapped" if swapped else "")
            )
    distance_m = np.linalg.norm(positions(points, mission.frame), axis=1)
    if distance_m.max() > _FARTHEST_M:
        lat, lon, *_ = points[distance_m.argmax()]
        raise source.error(
            f"the point {lat:g}, {lon:g} lies {distance_m.max() / 1000:,.0f} km from the others"
        )
