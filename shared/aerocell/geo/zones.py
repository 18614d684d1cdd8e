"""Airspace: the UAS geographical zones of EUROCAE ED-318 and ED-269, and a plan's own fence."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import shapely

from aerocell.files import Source
from aerocell.geo.account import Account
from aerocell.geo.frame import LocalFrame
from aerocell.geo.missions.model import Zone
from aerocell.numerics.arrays import BoolArray, FloatArray

Rule: TypeAlias = Literal["fence", "prohibited", "permission"]

_NO_LIMIT = 99999
_GEOID_M = 110.0  # the sea lies within so much of the ellipsoid
_WORLD_M = 1e6  # beyond every flight
_SEGMENT_DEG = 0.01  # a longer edge would not be straight in the frame
_FAR_M = 50_000.0
_PERMITTED = {"REQ_AUTHORIZATION", "REQ_AUTHORISATION", "CONDITIONAL", "USPACE"}
_METRES = {"m": 1.0, "ft": 0.3048}


class Limit(NamedTuple):
    metres: float
    reference: str = "AGL"


class Volume(NamedTuple):
    """A prism that a flight is to keep out of.

    Attributes:
        name: as a sentence has it, after "the route".
        area: a Shapely geometry, in metres.
    """

    name: str
    rule: Rule
    area: Any
    lower: Limit = Limit(-math.inf)
    upper: Limit = Limit(math.inf)

    def holds(
        self, position_m: FloatArray, ground_m: FloatArray, margin_m: float = 0.0
    ) -> tuple[BoolArray, BoolArray]:
        """Which positions are surely in it, and which may be.

        Args:
            ground_m: the elevation under each; NaN where it is not known.
        """
        area = self.area.buffer(margin_m) if margin_m else self.area
        surely = shapely.intersects_xy(area, position_m[:, 0], position_m[:, 1])
        maybe = surely.copy()
        for sign, (limit_m, reference) in ((1, self.lower), (-1, self.upper)):
            if math.isfinite(limit_m):
                height_m = position_m[:, 2] + (0 if reference == "AGL" else ground_m)
                within_m = sign * (height_m - limit_m) + margin_m / 2
                doubt_m = _GEOID_M * (reference == "WGS84")
                surely &= within_m >= doubt_m
                maybe &= ~(within_m < -doubt_m)
        return surely, maybe


def fence_of(fence: Sequence[Zone], frame: LocalFrame, is_union: bool = False) -> list[Volume]:
    """By default a vehicle must be within every inclusion zone, which satisfies any autopilot."""
    areas = []
    for zone in fence:
        corners_m = frame.to_local(*np.array(zone.corners_deg).T, 0)[:, :2]  # type: ignore[call-arg]
        if zone.radius_m is None:
            areas.append(shapely.make_valid(shapely.Polygon(corners_m)))
        else:
            areas.append(_circle(corners_m[0], zone.radius_m))
    pairs = list(zip(fence, areas, strict=True))
    found = [("enters an exclusion zone of its fence", a) for z, a in pairs if not z.inclusion]
    if included := [area for zone, area in pairs if zone.inclusion]:
        world, anywhere = shapely.Point(0, 0).buffer(_WORLD_M), shapely.union_all(included)
        found.append(("leaves its fence", world.difference(anywhere)))
        if len(included) > 1 and not is_union:
            name = (
                "leaves its fence, whose inclusion zones count only where they overlap, unless the "
                "autopilot joins them (--fence-union)"
            )
            found.append((name, anywhere.difference(shapely.intersection_all(included))))
    return [Volume(name, "fence", area) for name, area in found]


def read_zones(source: Source, frame: LocalFrame) -> tuple[list[Volume], Account]:
    """Each is taken to be active at all times."""
    document, account, volumes = source.json(), Account(), list[Volume]()
    zones = [document]
    if isinstance(document, list):
        zones = document
    elif isinstance(document, dict):
        lists = (document.get(key) for key in ("features", "UASZoneList", "ZoneList"))
        zones = next((own for own in lists if isinstance(own, list)), zones)
    for number, zone in enumerate(zones, 1):
        try:
            guesses: list[str] = []
            volumes += _volumes(zone, f"{number}", frame, guesses)
        except (
            TypeError,
            ValueError,
            KeyError,
            IndexError,
            AttributeError,
            OverflowError,
        ) as error:
            cause = (
                f"lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
            )
            raise source.error(f"zone {number}: is not of ED-318 or ED-269: {cause}") from None
        account.guessed.extend(f"{source.name}: {guess}" for guess in guesses)
    account.read.append(f"{source.name}: {len(zones):,} zones")
    origin = shapely.Point(0, 0)
    if min((each.area.distance(origin) for each in volumes), default=math.inf) > _FAR_M:
        account.guessed.append(
            f"{source.name}: has no restricted zone within {_FAR_M / 1000:.0f} km, and is taken to "
            "cover this place all the same; GeoJSON has the longitude first"
        )
    return volumes, account


def _volumes(zone: Any, number: str, frame: LocalFrame, guesses: list[str]) -> Iterator[Volume]:
    said = zone.get("properties") or zone
    title = said.get("name")
    title = title[0]["text"] if isinstance(title, list) and title else title
    label = " ".join(f"{said.get('identifier') or number}{f' ({title})' if title else ''}".split())
    kind = str(said.get("restriction") or said.get("type")).upper().replace("-", "")
    if kind == "NO_RESTRICTION":
        return
    if kind != "PROHIBITED" and kind not in _PERMITTED:
        guesses.append(f"zone {label[:100]} has no known restriction, and is taken as prohibited")
    name = f"enters the prohibited zone {label[:100]}"
    if kind in _PERMITTED:
        name = f"needs permission in the zone {label[:100]}"
    times = said.get("limitedApplicability") or said.get("applicability")
    if times and not re.search(r'"permanent": "YES"', json.dumps(times)):
        name += ", whose times are not checked"
    for shape, layer in _layers(zone["geometry"], said):
        if shape["type"] == "Circle" and _unit(layer) == "ft":  # other readers differ on this
            guesses.append(f"zone {label[:100]} is in feet, but its radius is taken as metres")
        area, rule = _area(shape, frame), "permission" if kind in _PERMITTED else "prohibited"
        yield Volume(name, rule, area, *_limits(layer))  # type: ignore[arg-type]


def _layers(geometry: Any, outer: Any) -> Iterator[tuple[Any, Any]]:
    """Each shape, and what holds its limits."""
    if isinstance(geometry, list):
        if not geometry:
            raise ValueError("it has no geometry")
        yield from ((each["horizontalProjection"], each) for each in geometry)
    elif geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _layers(member, geometry.get("layer") or outer)
    else:
        yield geometry, geometry.get("layer") or outer


def _unit(layer: Any) -> str:
    return str(layer.get("uom") or layer.get("uomDimensions") or "m").lower()


def _limits(layer: Any) -> Iterator[Limit]:
    if (unit := _unit(layer)) not in _METRES:
        raise ValueError(f"its limits are in {unit[:20]!r}, and not in m or ft")
    for side, none_m in (("lower", -math.inf), ("upper", math.inf)):
        value = layer.get(side, layer.get(f"{side}Limit"))
        reference = layer.get(f"{side}Reference") or layer.get(f"{side}VerticalReference")
        reference = str(reference or "AGL").upper()
        if value in (None, "") or not abs(float(value)) < _NO_LIMIT:
            yield Limit(none_m)
        elif reference not in ("AGL", "AMSL", "WGS84"):
            raise ValueError(f"its {side} limit is above {reference[:20]!r}, not AGL or AMSL")
        elif side == "lower" and float(value) <= 0 and reference != "WGS84":
            yield Limit(none_m)
        else:
            yield Limit(float(value) * _METRES[unit], reference)


def _circle(centre_m: FloatArray, radius_m: float) -> Any:
    if not 0 < radius_m < _WORLD_M:
        raise ValueError(f"its radius is {radius_m:g} m")
    return shapely.Point(centre_m).buffer(radius_m, quad_segs=90)


def _area(shape: Any, frame: LocalFrame) -> Any:
    def in_frame(degrees: FloatArray) -> FloatArray:
        return frame.to_local(degrees[:, 1], degrees[:, 0], 0)[:, :2]

    def checked(points: Any) -> FloatArray:
        degrees = np.array([point[:2] for point in points], float)
        if degrees.shape[1:] != (2,) or not np.all(np.abs(degrees) <= (180, 90)):
            raise ValueError("its coordinates are not degrees of longitude, then latitude")
        return degrees

    match shape["type"]:
        case "Circle":
            return _circle(in_frame(checked([shape["center"]]))[0], float(shape["radius"]))
        case "Point":
            radius_m = float(shape["extent"]["radius"])
            return _circle(in_frame(checked([shape["coordinates"]]))[0], radius_m)
        case "Polygon":
            outline, *holes = map(checked, shape["coordinates"])
            drawn = shapely.segmentize(shapely.Polygon(outline, holes), _SEGMENT_DEG)
            return shapely.make_valid(shapely.transform(drawn, in_frame))
        case "MultiPolygon":
            parts = ({"type": "Polygon", "coordinates": own} for own in shape["coordinates"])
            return shapely.union_all([_area(part, frame) for part in parts])
    raise ValueError(f"a {str(shape['type'])[:40]} has no area")
