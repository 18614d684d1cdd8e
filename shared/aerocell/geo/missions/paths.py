"""Missions that are plain paths: GPX, KML, DJI WPML, and Litchi or any other table of points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from aerocell.files import Source
from aerocell.geo.missions.model import DEFAULT_HEIGHT_M, DEFAULT_SPEED_MPS, Mission, Waypoint
from aerocell.geo.places import read_places
from aerocell.geo.table import read_table

_HIGHEST_FLIGHT_M = 300.0
_LITCHI_STAY = 0


@dataclass
class _Path:
    """Points whose heights may be NaN, or above sea level. `wait_s` is a hold at the point."""

    points: list[Waypoint]
    datum: Literal["ground", "sea"] = "ground"
    notes: list[str] = field(default_factory=list)


def read_xml(
    source: Source, text: str, altitude_m: float | None, ground_m: float | None
) -> Mission:
    try:
        root = fromstring(text.lstrip())
    except DefusedXmlException:
        raise source.error("declares XML entities, which are refused") from None
    except (ParseError, ValueError) as error:
        raise source.error(f"is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ("gpx", "kml"):
        raise source.error(f"is XML, but <{root.tag}> is not GPX, KML or WPML")
    is_wpml = root.find(".//missionConfig") is not None or root.find(".//executeHeight") is not None
    try:
        path = (_gpx if root.tag == "gpx" else _wpml if is_wpml else _kml)(root)
    except ValueError as error:
        raise source.error(f"a point is malformed: {error}") from None
    return _mission(source, path, altitude_m, ground_m)


def _value(element: Element, *tags: str, default: float = math.nan) -> float:
    texts = (element.findtext(tag, "").strip() for tag in tags)
    return next((float(text) for text in texts if text), default)


def _gpx(root: Element) -> _Path:
    found = next((f for tag in ("rtept", "trkpt", "wpt") if (f := list(root.iter(tag)))), [])
    points = [
        Waypoint(float(p.get("lat", "")), float(p.get("lon", "")), _value(p, "ele")) for p in found
    ]
    return _Path(points, "sea")


def _coordinates(text: str) -> Iterator[Waypoint]:
    """KML's tuples, which put the longitude first."""
    for point in ",".join(part.strip() for part in text.split(",")).split():
        lon, lat, *height = map(float, point.split(",")[:3])
        yield Waypoint(lat, lon, height[0] if height else math.nan)


def _kml(root: Element) -> _Path:
    shapes = next(
        (s for tag in ("LineString", "Track", "Point") if (s := list(root.iter(tag)))), []
    )
    path = _Path([])
    if len(shapes) > 1 and shapes[0].tag != "Point":
        path.notes.append(f"holds {len(shapes)} lines, which are flown one after another")
    for shape in shapes:
        track = (",".join((c.text or "").split()) for c in shape.iter("coord"))
        mode = shape.findtext("altitudeMode", "clampToGround").strip()
        for point in _coordinates(shape.findtext("coordinates") or " ".join(track)):
            path.points.append(point._replace(height_m=math.nan) if "clamp" in mode else point)
        if mode == "absolute":
            path.datum = "sea"
    return path


def _wpml(root: Element) -> _Path:
    """The executable `waylines.wpml`, or the waypoints of a `template.kml`."""
    path = _Path([])
    for folder in root.iter("Folder"):
        mode = folder.findtext("executeHeightMode") or folder.findtext(".//heightMode") or ""
        if mode.strip() in ("WGS84", "EGM96"):
            path.datum = "sea"
        speed_mps = cruise_mps = _value(folder, "autoFlightSpeed", default=DEFAULT_SPEED_MPS)
        for mark in sorted(
            folder.findall("Placemark"), key=lambda m: _value(m, "index", default=0)
        ):
            height_m = _value(mark, "executeHeight", "height")
            if _value(mark, "useGlobalHeight") == 1:
                height_m = _value(folder, "globalHeight")
            wait_s = _value(mark, ".//hoverTime", default=0)
            for point in _coordinates(mark.findtext("Point/coordinates", "")):
                path.points.append(Waypoint(*point[:2], height_m, speed_mps, wait_s))
            speed_mps = _value(mark, "waypointSpeed", default=cruise_mps)  # of the leg that follows
    return path


def read_points(source: Source, altitude_m: float | None, ground_m: float | None) -> Mission:
    """A table of waypoints, such as Litchi's. A speed holds from its waypoint on."""
    table = read_table(source)
    places = read_places(table, altitude_m or DEFAULT_HEIGHT_M)
    if not places.geodetic:
        raise table.error("a mission needs latitude and longitude")
    if not places.located.all():
        raise table.error("has no usable position", int(places.located.argmin()))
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
    if table.find("alt_m") is None:
        places.coordinates[:, 2] = np.nan
    rows = np.column_stack([places.coordinates, speed_mps, wait_s]).tolist()
    mission = _mission(source, _Path([Waypoint(*row) for row in rows]), altitude_m, ground_m)
    mission.notes.extend(table.notes)
    return mission


def _mission(
    source: Source, path: _Path, altitude_m: float | None, ground_m: float | None
) -> Mission:
    points = [point for point in path.points if point[:2] != (0, 0)]
    if not points:
        raise source.error("has no waypoints")
    height_m = np.array([point.height_m for point in points])
    given = np.isfinite(height_m)
    if path.datum == "sea" and given.any():
        if ground_m is None:
            ground_m = _likely_ground_m(source, height_m[given], path.notes)
        height_m -= ground_m
    if not given.any():
        height_m[:] = altitude_m or DEFAULT_HEIGHT_M
        if altitude_m is None:
            path.notes.append(
                f"gives no heights, so {DEFAULT_HEIGHT_M:.0f} m is used; see --altitude"
            )
    elif not given.all():
        height_m = np.interp(np.arange(len(points)), np.flatnonzero(given), height_m[given])
        path.notes.append(f"{np.sum(~given)} points have no height, and take their neighbours'")

    waypoints, route = [], []
    for n, point in enumerate(points):
        speed_mps = point.speed_mps if 0.1 <= point.speed_mps <= 1000 else DEFAULT_SPEED_MPS
        waypoints.append(Waypoint(*point[:2], max(float(height_m[n]), 0.0), speed_mps, item=n))
        route.append(waypoints[-1])
        if 0 < point.wait_s < 86_400:
            route.append(waypoints[-1]._replace(wait_s=point.wait_s))
    notes = [f"{source.name}: {note}" for note in path.notes]
    return Mission(source.name, tuple(waypoints), tuple(route), notes=notes)


def _likely_ground_m(source: Source, elevation_m: np.ndarray, notes: list[str]) -> float:
    """These formats mean sea level, but drone tools often write heights above ground into them."""
    if elevation_m.max() <= _HIGHEST_FLIGHT_M:
        notes.append("its altitudes are taken as above ground; if above sea level, give --ground")
        return 0.0
    ground_m = float(min(elevation_m[0], elevation_m[-1]))
    if elevation_m.max() - ground_m < 10:
        raise source.error(
            f"flies at {ground_m:.0f} m above sea level; give the ground's elevation with --ground"
        )
    notes.append(
        f"the ground is taken to be at {ground_m:.0f} m, where it starts or ends; see --ground"
    )
    return ground_m
