"""Missions that are plain paths: GPX, KML, and Litchi's or any other table of points."""

import math
import re
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from aerocell.errors import InputError
from aerocell.geo.missions.heights import Datum, Height, above_ground, above_sea
from aerocell.geo.missions.markup import coordinates, value
from aerocell.geo.missions.model import (
    DEFAULT_HEIGHT_M,
    DEFAULT_SPEED_MPS,
    Mission,
    Waypoint,
    grounded,
)
from aerocell.geo.tables.places import height_column, read_flat
from aerocell.geo.tables.table import Table
from aerocell.geo.terrain import Terrain

_LITCHI_STAY, _LITCHI_ABOVE_GROUND = 0, 1
_PLAUSIBLE_M = (20.0, 120.0)  # for a flight with no heights: over the trees, and the legal ceiling


class Vertex(NamedTuple):
    """The height may be NaN. The speed is that of the leg to the point, and the wait is at it."""

    lat_deg: float
    lon_deg: float
    height: Height
    speed_mps: float = DEFAULT_SPEED_MPS
    wait_s: float = 0.0


def read_gpx(root: Element, notes: list[str]) -> list[Vertex]:
    """The routes, or else the tracks, or else the waypoints."""
    if routes := [r for r in root.iter("rte") if r.find("rtept") is not None]:
        lines, tag = routes, "rtept"
        if root.find(".//trkpt") is not None:
            notes.append("holds tracks beside its route, which are left out")
    elif segments := [s for s in root.iter("trkseg") if s.find("trkpt") is not None]:
        lines, tag = segments, "trkpt"
    else:
        lines, tag = [root], "wpt"
    _note_joins(len(lines), notes)
    return [
        Vertex(
            float(p.get("lat", "")), float(p.get("lon", "")), Height(value(p, "ele"), "sea or home")
        )
        for line in lines
        for p in line.iter(tag)
    ]


def read_kml(root: Element, notes: list[str]) -> list[Vertex]:
    """The lines and tracks, or else the pins."""
    shapes = [element for element in root.iter() if element.tag in ("LineString", "Track")]
    _note_joins(len(shapes), notes)
    if not shapes:
        shapes = list(root.iter("Point"))
        if root.find(".//Polygon") is not None:
            raise InputError("holds an area, and no line to fly; export the route that covers it")
        if len(shapes) > 1:
            notes.append(f"holds no line, so its {len(shapes)} pins are flown in their order")
    parent = {child: element for element in root.iter() for child in element}
    points = []
    for shape in shapes:
        mode = shape.findtext("altitudeMode") or parent[shape].findtext("altitudeMode") or "clamp"
        datum: Datum = "sea or home" if mode.strip() == "absolute" else "terrain or sea"
        track = (",".join((c.text or "").split()) for c in shape.iter("coord"))
        points += [
            Vertex(lat, lon, Height(math.nan if "clamp" in mode else metres, datum))
            for lat, lon, metres in coordinates(shape.findtext("coordinates") or " ".join(track))
        ]
    return points


def _note_joins(lines: int, notes: list[str]) -> None:
    if lines > 1:
        notes.append(f"holds {lines} lines, which are flown one after another, with straight joins")


def read_points(table: Table) -> list[Vertex]:
    """A table of waypoints, such as Litchi's. A speed holds from its waypoint on."""
    degrees, geodetic = read_flat(table)
    if not geodetic:
        raise table.error("a mission needs latitude and longitude")
    if np.isnan(degrees).any():
        raise table.error("has no usable position", int(np.isnan(degrees).any(axis=1).argmax()))
    speed_mps, wait_s = np.full(len(table), DEFAULT_SPEED_MPS), np.zeros(len(table))
    if (column := table.find("speed_mps")) is not None:
        speed_mps[1:] = table.numbers(column)[:-1]
    headers = [header.lower() for header in table.header]
    for column, header in enumerate(headers):
        if (
            header.startswith("actiontype")
            and (argument := header.replace("type", "param")) in headers
        ):
            stays = table.numbers(column) == _LITCHI_STAY
            wait_s += np.where(stays, table.numbers(headers.index(argument)) / 1000, 0)
    column, said = height_column(table)
    metres = np.full(len(table), np.nan) if column is None else table.numbers(column)
    datums: list[Datum] = ["sea" if said == "sea" else "home or sea"] * len(table)
    if column is not None:
        table.tell("height", column)
        if re.search(r"agl|ground", headers[column]):
            datums = ["terrain or sea"] * len(table)
    if "altitudemode" in headers:
        on_terrain = table.numbers(headers.index("altitudemode")) == _LITCHI_ABOVE_GROUND
        datums = ["terrain" if on else datum for on, datum in zip(on_terrain, datums, strict=True)]
    rows = np.column_stack([degrees, metres, speed_mps, wait_s]).tolist()
    return [
        Vertex(lat, lon, Height(height_m, datum), speed, wait)
        for (lat, lon, height_m, speed, wait), datum in zip(rows, datums, strict=True)
    ]


def fly(
    name: str,
    listed: list[Vertex],
    altitude_m: float | None,
    ground_m: float | None,
    terrain: Terrain,
    notes: list[str],
) -> Mission:
    """The mission that goes straight from point to point."""
    points = [point for point in listed if point[:2] != (0, 0)]
    if not points:
        raise InputError("has no waypoints")
    if len(points) < len(listed):
        notes.append(f"{len(listed) - len(points)} points at latitude and longitude 0 are left out")
    heights, under_m = [p.height for p in points], terrain.at(*np.array([p[:2] for p in points]).T)
    height_m = (
        above_sea(heights, under_m, under_m[0], ground_m, None, notes)
        if terrain
        else above_ground(heights, ground_m, None, notes)
    )
    given = np.isfinite(height_m)
    if not given.any():
        height_m = under_m + (altitude_m or DEFAULT_HEIGHT_M)
        if altitude_m is None:
            notes.append(f"gives no heights, so {DEFAULT_HEIGHT_M:.0f} m is used; see --altitude")
    elif not given.all():
        height_m = np.interp(np.arange(len(points)), np.flatnonzero(given), height_m[given])
        notes.append(f"{np.sum(~given)} points have no height, and take their neighbours'")
    elif altitude_m is not None:
        notes.append("gives its own heights, so --altitude is not used")

    waypoints, route, has_none = [], [], not given.any()
    for n, point in enumerate(points):
        speed_mps = point.speed_mps if 0.1 <= point.speed_mps <= 1000 else DEFAULT_SPEED_MPS
        place = point.lat_deg, point.lon_deg, float(height_m[n])
        waypoints.append(Waypoint(*place, speed_mps, item=n, follows=has_none))
        route.append(waypoints[-1])
        if 0 < point.wait_s < 86_400:
            route.append(waypoints[-1]._replace(wait_s=point.wait_s))
    on_terrain = frozenset(n for n, point in enumerate(points) if point.height.datum == "terrain")
    placed = grounded(waypoints, terrain), grounded(route, terrain)
    mission = Mission(name, *placed, notes=notes, on_terrain=on_terrain, terrain=terrain)
    if not has_none or altitude_m is not None:
        return mission
    others = tuple(
        (f"if it flies at {m:.0f} m, as it gives no heights (--altitude states one)", other)
        for m in _PLAUSIBLE_M
        for other in [fly(name, listed, m, ground_m, terrain, [])]
    )
    return replace(mission, alternatives=others)
