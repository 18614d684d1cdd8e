"""Flight plans, recognised by their content."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.elevations import read_terrain
from aerocell.geo.missions import autopilot, dji, markup, paths, qgc
from aerocell.geo.missions.model import Mission, positions
from aerocell.geo.tables.table import read_table
from aerocell.geo.terrain import FLAT, Terrain

__all__ = ["MAX_MISSION_BYTES", "Mission", "read_mission", "terrain_for"]

MAX_MISSION_BYTES = 32 * 2**20
_FARTHEST_M = 500_000.0  # a waypoint beyond it is a typing error
_HIGHEST_M = 20_000.0


def read_mission(
    file: Source | str | Path,
    altitude_m: float | None = None,
    ground_m: float | None = None,
    terrain: Terrain = FLAT,
) -> Mission:
    """Read a QGroundControl plan, a waypoint file, GPX, KML, KMZ, DJI WPML or Litchi CSV.

    Args:
        altitude_m: the height to fly at, if the file gives none.
        ground_m: the elevation of the ground, for altitudes above sea level. Over terrain it is
            that of the take-off point.
    """
    source = file if isinstance(file, Source) else Source.read(file, MAX_MISSION_BYTES)
    source, template = _unpacked(source) if source.is_zip else (source, None)
    try:
        mission = _read(source, template, altitude_m, ground_m, terrain)
    except InputError as error:
        raise source.error(str(error).removeprefix(f"{source.name}:").strip()) from None
    except ValueError as error:
        raise source.error(f"a point is malformed: {' '.join(str(error).split())[:200]}") from None
    _check_points(source, mission)

    def named(notes: Iterable[str]) -> list[str]:
        return [f"{source.name}: {note.removeprefix(f'{source.name}: ')}" for note in notes]

    return replace(
        mission, notes=named(mission.notes), not_understood=tuple(named(mission.not_understood))
    )


def terrain_for(
    missions: Sequence[Source | str | Path], files: Sequence[str | Path], void_m: float | None
) -> Terrain:
    """The ground around some missions, from `.hgt` files and GeoTIFFs; `FLAT` with no file."""
    if not files:
        return FLAT
    points = [point[:2] for file in missions for point in read_mission(file, None, 0.0).route]
    return read_terrain([Source.read(file) for file in files], np.array(points), void_m)


def _read(
    source: Source,
    template: Source | None,
    altitude_m: float | None,
    ground_m: float | None,
    terrain: Terrain,
) -> Mission:
    text, notes = "" if source.is_zip else source.text(), list[str]()
    if qgc.is_plan(text):
        program, fence = qgc.read_plan(source)
        return replace(autopilot.fly(source.name, program, ground_m, terrain, notes), fence=fence)
    if qgc.is_waypoint_file(text):
        return autopilot.fly(source.name, qgc.read_waypoints(text), ground_m, terrain, notes)
    if not text.lstrip().startswith("<"):
        if mistake := source.mistaken_for("a mission"):
            raise mistake
        table = read_table(source, flag=None)
        points, account = paths.read_points(table), table.account
        mission = paths.fly(source.name, points, altitude_m, ground_m, terrain, account.guessed)
        table.lookalikes("height")
        return replace(mission, unread=tuple(account.unread))
    root = markup.parse(text)
    if dji.is_wpml(root):
        program = dji.read_wpml(root, template and markup.parse(template.text()), ground_m, notes)
        return autopilot.fly(source.name, program, ground_m, terrain, notes)
    points = (paths.read_gpx if root.tag == "gpx" else paths.read_kml)(root, notes)
    return paths.fly(source.name, points, altitude_m, ground_m, terrain, notes)


def _unpacked(source: Source) -> tuple[Source, Source | None]:
    """The mission inside a KMZ. DJI's holds a template too, but the waylines are what is flown."""
    found = [
        member
        for suffix in (".wpml", ".kml")
        for name, member in source.members().items()
        if name.lower().endswith(suffix) and not name.startswith("__MACOSX")
    ]
    for member in found:
        if len(member.content) > MAX_MISSION_BYTES:
            raise member.error(f"is larger than the limit of {MAX_MISSION_BYTES >> 20} MiB")
    template = next((m for m in found[1:] if m.name.lower().endswith("template.kml")), None)
    return (found[0] if found else source), template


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
