"""Reads buildings from GeoJSON, as OpenStreetMap's tools and Overture export them."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from aerocell.files import Source
from aerocell.geo.buildings import Buildings
from aerocell.geo.frame import LocalFrame
from aerocell.numerics.arrays import FloatArray

_STOREY_M, _USUAL_HEIGHT_M = 3.2, 10.0  # one floor, and three
_TALLEST_M = 1000.0  # over any tower
_DOUBT_OF_HEIGHT, _DOUBT_OF_LEVELS, _DOUBT_OF_GUESS = 0.2, 0.25, 0.5  # shares of it
_COVERED = 0.9  # of an outline, by parts that then stand for it

# Keys as `_tags` spells them, the best first.
_HEIGHT = ("height", "building_height", "height_m", "render_height", "est_height")
_LEVELS = ("building_levels", "num_floors", "levels", "floors")
_BOTTOM = ("min_height", "building_min_height", "render_min_height", "base_height")
_BOTTOM_LEVEL = ("building_min_level", "min_floor")
_OTHER_THINGS = {
    *("aeroway", "amenity", "area_highway", "barrier", "boundary", "highway", "indoor"),
    *("landcover", "landuse", "leisure", "natural", "place", "power", "public_transport"),
    *("railway", "tourism", "water", "waterway"),
}
_NO = ("no", "false", "0", "none", "demolished", "razed", "destroyed", "proposed")
_METRES = {"": 1.0, "m": 1.0, "meter": 1.0, "metre": 1.0, "ft": 0.3048, "feet": 0.3048}
_LENGTH = re.compile(r"[~≈]?\s*(\d*\.?\d+|\d+,\d\d?|\d+\.)\s*([a-z]*?)s?\.?")
_FEET_AND_INCHES = re.compile(r"(\d*\.?\d+)\s*['′]\s*(?:(\d*\.?\d+)\s*(?:\"|″|''))?")  # noqa: RUF001
_HSTORE = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')


class _Found(NamedTuple):
    """One polygon of a building. `top_m` is NaN if the file does not tell."""

    rings_deg: list[FloatArray]
    bottom_m: float
    top_m: float
    doubt: float
    is_part: bool


def read_footprints(source: Source) -> Buildings:
    """The buildings of a file, in a frame of their own."""
    if mistake := source.mistaken_for("GeoJSON"):
        raise mistake
    notes: list[str] = []
    features = [(feature, _tags(feature)) for feature in _features(source, notes)]
    is_tagged = any("building" in tags or "building_part" in tags for _, tags in features)
    found, skipped, unread = [], Counter[str](), list[str]()
    for number, (feature, tags) in enumerate(features, 1):
        if not _is_building(tags, is_tagged):
            skipped["are not buildings above ground"] += 1
            continue
        try:
            polygons = list(_polygons(feature.get("geometry")))
        except (TypeError, ValueError, KeyError, OverflowError) as error:
            cause = error if type(error) is _BadPlaceError else "its geometry is not valid GeoJSON"
            raise source.error(f"feature {number}: {cause}") from None
        if not polygons:
            skipped["have no outline"] += 1
            continue
        heights = _heights(tags, unread)
        is_part = _says(tags, "building_part") or tags.get("type") == "building_part"
        found += [_Found(rings, *heights, is_part) for rings in polygons]
    notes += [f"{source.name}: left out {n:,} features that {why}" for why, n in skipped.items()]
    if unread:
        notes.append(f"{source.name}: ignored {len(unread):,} heights such as {unread[0]}")
    return _assembled(source, found, notes)


def _features(source: Source, notes: list[str]) -> list[dict[str, Any]]:
    """Of a collection, a single feature, or a sequence with one on each line."""
    lines = [line for line in source.text(notes).replace("\x1e", "").split("\n") if line.strip()]
    try:
        documents = [json.loads(line) for line in lines]
    except (ValueError, RecursionError):
        documents = [source.json()]
    features = []
    for document in documents:
        kind = document.get("type") if isinstance(document, dict) else None
        if kind not in ("FeatureCollection", "Feature"):
            raise source.error("is not GeoJSON: it holds no FeatureCollection or Feature")
        if (system := document.get("crs")) and not re.search(r"CRS84|\b4326", json.dumps(system)):
            raise source.error("is not in WGS 84; convert it with ogr2ogr -t_srs EPSG:4326")
        own = [document] if kind == "Feature" else document.get("features")
        if not isinstance(own, list) or not all(isinstance(each, dict) for each in own):
            raise source.error("features: is not a list of features")
        features += own
    return features


def _tags(feature: Mapping[str, Any]) -> dict[str, str]:
    """As lower-case text, wherever the exporter has put them."""
    given = feature.get("properties")
    given = dict(given) if isinstance(given, dict) else {}
    if isinstance(given.get("tags"), dict):
        given |= given["tags"]
    if isinstance(given.get("other_tags"), str):
        given |= {key: text.replace("\\", "") for key, text in _HSTORE.findall(given["other_tags"])}
    texts = {re.sub(r"[:\s]", "_", k.lower()): str(v).strip().lower() for k, v in given.items()}
    return {key: text for key, text in texts.items() if text not in ("", "none", "null", "nan")}


def _says(tags: Mapping[str, str], key: str) -> bool:
    return tags.get(key, "no") not in _NO


def _is_building(tags: Mapping[str, str], is_tagged: bool) -> bool:
    """Where no feature is tagged as a building, each is one unless it says otherwise."""
    if _says(tags, "is_underground") or tags.get("location") == "underground":
        return False
    if "building" in tags or "building_part" in tags:
        return _says(tags, "building") or _says(tags, "building_part")
    if tags.get("theme", "buildings") != "buildings" or tags.keys() & _OTHER_THINGS:
        return False
    return not is_tagged or any(key in tags for key in _HEIGHT + _LEVELS)


class _BadPlaceError(ValueError):
    pass


def _polygons(geometry: Any) -> Iterator[list[FloatArray]]:
    """Each as rings of longitude and latitude."""
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _polygons(member)
    elif kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            rings = [np.array([point[:2] for point in ring], float) for ring in polygon]
            if any(len(ring) and ring.shape[1:] != (2,) for ring in rings):
                raise ValueError
            if not all(np.all(np.abs(ring) <= (180, 90)) for ring in rings if len(ring)):
                raise _BadPlaceError("its coordinates are not degrees of longitude, then latitude")
            if rings and len(rings[0]) > 2:
                yield [ring for ring in rings if len(ring) > 2]


def _length(text: str) -> float:
    """In metres, and the greatest of a list or a range. NaN if it cannot be read."""
    values = []
    for part in re.sub(r"^[\d.]+\s*-\s*(?=\d)", "", text).split(";"):
        if imperial := _FEET_AND_INCHES.fullmatch(part.strip()):
            values.append(0.3048 * float(imperial[1]) + 0.0254 * float(imperial[2] or 0))
        elif (plain := _LENGTH.fullmatch(part.strip())) and plain[2] in _METRES:
            values.append(float(plain[1].replace(",", ".")) * _METRES[plain[2]])
        else:
            return np.nan
    return max(values)


def _heights(tags: Mapping[str, str], unread: list[str]) -> tuple[float, float, float]:
    """The bottom, the top and its doubt. What cannot be read is added to `unread`."""

    def first(keys: tuple[str, ...], unit_m: float = 1.0) -> float:
        for key in (key for key in keys if key in tags):
            metres = unit_m * _length(tags[key])
            if 0 < metres <= _TALLEST_M:
                return metres
            if metres != 0:  # which exports write for an unknown value
                unread.append(f"{key} = {tags[key][:40]!r}")
        return 0.0

    bottom_m = first(_BOTTOM) or first(_BOTTOM_LEVEL, _STOREY_M)
    if top_m := first(_HEIGHT):
        return bottom_m, top_m, _DOUBT_OF_HEIGHT
    if top_m := first(_LEVELS, _STOREY_M):
        roof_m = first(("roof_height",)) or first(("roof_levels",), _STOREY_M)
        return bottom_m, top_m + roof_m, _DOUBT_OF_LEVELS
    return bottom_m, np.nan, _DOUBT_OF_GUESS


def _assembled(source: Source, found: list[_Found], notes: list[str]) -> Buildings:
    if not found:
        raise source.error("holds no building with an outline")
    lon, lat = np.array([each.rings_deg[0][0] for each in found]).T
    frame = LocalFrame.around(lat, lon)
    outlines = shapely.transform(
        [shapely.Polygon(each.rings_deg[0], each.rings_deg[1:]) for each in found],
        lambda degrees: frame.to_local(degrees[:, 1], degrees[:, 0], 0)[:, :2].round(2),
    )
    # An outline that crosses itself falls into several.
    mended = shapely.make_valid(outlines, method="structure", keep_collapsed=False)
    footprint, origin = shapely.get_parts(mended, return_index=True)
    bottom_m, top_m, doubt, is_part = np.array([each[1:] for each in found], float)[origin].T
    is_known = np.isfinite(top_m)
    kept = (shapely.area(footprint) > 0) & ~_stood_for(footprint, (is_part > 0) & is_known)
    if not kept.any():
        raise source.error("holds no building with an outline")
    if lacking := np.count_nonzero(kept & ~is_known):
        # The few that have a height are mostly the towers, unless many have one.
        is_common = is_known.mean() > 0.1
        usual_m = float(np.median(top_m[is_known])) if is_common else _USUAL_HEIGHT_M
        top_m = np.where(is_known, top_m, np.maximum(usual_m, bottom_m + _STOREY_M))
        notes.append(
            f"{source.name}: {lacking:,} of {kept.sum():,} buildings have neither a height nor "
            f"levels, and are taken to be {usual_m:.0f} m high"
        )
    bottom_m = np.where(bottom_m < top_m, bottom_m, 0)
    return Buildings(footprint, bottom_m, top_m, doubt, frame, tuple(notes))[kept]


def _stood_for(footprint: Any, is_part: np.ndarray) -> np.ndarray:
    """The outlines that parts fill. Such an outline has the height of its tallest part."""
    covered, parts = np.zeros(len(footprint), np.bool_), footprint[is_part]
    outline, part = shapely.STRtree(parts).query(footprint, "intersects")
    for n in np.unique(outline[~is_part[outline]]):
        filled = shapely.intersection(footprint[n], shapely.union_all(parts[part[outline == n]]))
        covered[n] = filled.area >= _COVERED * footprint[n].area
    return covered
