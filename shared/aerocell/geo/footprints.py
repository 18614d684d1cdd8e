"""Reads buildings from GeoJSON, as OpenStreetMap's tools and Overture export them."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from aerocell.files import Source
from aerocell.geo import tags as tagging
from aerocell.geo.account import Account
from aerocell.geo.buildings import TALLEST_PLAUSIBLE_M, Buildings
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tags import STOREY_M, HeightReader, Heights
from aerocell.numerics.arrays import FloatArray

_USUAL_HEIGHT_M = 10.0  # three floors
_NEIGHBOURHOOD_M = 1000.0  # a building of no known height may be as tall as any within it
_POINT_M, _LINE_M = 3.0, 0.5  # half the width of a mast and of a wall that are drawn with none
_SLIVER_M = 0.3  # half the width of what is only a gap between two drawings of one wall
_NEARLY = 0.9  # of an outline's height, for a part that is taken to be what it speaks of


class _Found(NamedTuple):
    """One shape of a structure, in longitude and latitude."""

    shape: Any
    heights: Heights
    is_part: bool


def read_footprints(
    source: Source, height_key: str | None = None, unknown_m: float | None = None
) -> Buildings:
    """The buildings of a file, in a frame of their own.

    Args:
        height_key: KEY, KEY:ft or KEY:levels, which goes before the usual keys.
        unknown_m: the height of those that have none, if the user states it.
    """
    if mistake := source.mistaken_for("GeoJSON"):
        raise mistake
    account, heights = Account(), HeightReader(height_key)
    features = [(each, tagging.tags_of(each)) for each in _features(source, account.guessed)]
    if height_key and not any(heights.key in tags for _, tags in features):
        raise source.error(f"no feature has the key {heights.key!r} of --height-key")
    is_tagged = any("building" in tags or "building_part" in tags for _, tags in features)
    found, skipped = list[_Found](), Counter[str]()
    for number, (feature, tags) in enumerate(features, 1):
        if not (tagging.stands(tags, is_tagged) or heights.key in tags):
            kind = "have a height but are" if tagging.has_height(tags) else "are"
            skipped[f"{kind} not buildings above ground"] += 1
            continue
        try:
            shapes = list(_shapes(feature.get("geometry")))
        except (TypeError, ValueError, KeyError, IndexError, OverflowError) as error:
            cause = error if type(error) is _BadPlaceError else "its geometry is not valid GeoJSON"
            raise source.error(f"feature {number}: {cause}") from None
        if not (tagging.has_height(tags) or tagging.is_slender(tags) or heights.key in tags):
            shapes = [shape for shape in shapes if shape.geom_type == "Polygon"]
        if not shapes:
            skipped["have no outline"] += 1
            continue
        own = heights.of(tags)
        found += [_Found(shape, own, tagging.is_part(tags)) for shape in shapes]
    if not found:
        raise source.error("holds no building with an outline")
    for key, count in heights.only_unused.most_common(1):
        if 2 * count > len(features) - skipped.total() and not height_key and unknown_m is None:
            raise source.error(
                f"its heights seem to be under {key!r}, whose unit is not known; choose it with "
                f"--height-key {key}, {key}:ft or {key}:levels"
            )
    unread = [f"left out {n:,} features that {why}" for why, n in skipped.items()]
    if values := heights.unreadable:
        unread.append(f"ignored {len(values):,} heights such as {values[0]}")
    unread += [
        f"{key!r}, on {n:,} features, looks like a height; to use it, add --height-key {key}"
        for key, n in heights.unused.most_common(5)
    ]
    account.unread.extend(f"{source.name}: {line}" for line in unread)
    return _assembled(source, found, unknown_m, account)


def _features(source: Source, notes: list[str]) -> list[dict[str, Any]]:
    """Of a collection, a single feature, or a sequence with one on each line."""
    lines = [line for line in source.text(notes).replace("\x1e", "").split("\n") if line.strip()]
    if not lines or not lines[0].lstrip().startswith(("{", "[")):
        raise source.error("is not GeoJSON; convert it with ogr2ogr -f GeoJSON")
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


class _BadPlaceError(ValueError):
    pass


def _degrees(points: Any) -> FloatArray:
    degrees = np.array([(point[0], point[1]) for point in points], float).reshape(-1, 2)
    if not np.all(np.abs(degrees) <= (180, 90)):
        raise _BadPlaceError("its coordinates are not degrees of longitude, then latitude")
    return degrees


def _shapes(geometry: Any) -> Iterator[Any]:
    """A line that closes is an outline."""
    kind = str(geometry["type"]) if geometry else ""
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _shapes(member)
    elif kind.startswith("Multi"):
        for own in geometry["coordinates"]:
            yield from _shapes({"type": kind.removeprefix("Multi"), "coordinates": own})
    elif kind == "Polygon":
        rings = [_degrees(ring) for ring in geometry["coordinates"]]
        if rings and len(rings[0]) > 2:
            yield shapely.Polygon(rings[0], [ring for ring in rings[1:] if len(ring) > 2])
    elif kind == "LineString" and len(line := _degrees(geometry["coordinates"])) > 1:
        is_closed = len(line) > 3 and np.array_equal(line[0], line[-1])
        yield (shapely.Polygon if is_closed else shapely.LineString)(line)
    elif kind == "Point":
        yield shapely.Point(_degrees([geometry["coordinates"]])[0])


def _assembled(
    source: Source, found: list[_Found], unknown_m: float | None, account: Account
) -> Buildings:
    lon, lat = np.array([shapely.get_coordinates(each.shape)[0] for each in found]).T
    frame = LocalFrame.around(lat, lon)
    outlines = shapely.transform(
        [each.shape for each in found],
        lambda degrees: frame.to_local(degrees[:, 1], degrees[:, 0], 0)[:, :2].round(2),
    )
    for dimensions, half_m in enumerate((_POINT_M, _LINE_M)):
        is_thin = shapely.get_dimensions(outlines) == dimensions
        outlines[is_thin] = shapely.buffer(outlines[is_thin], half_m, cap_style="square")
    # An outline that crosses itself falls into several.
    outlines = shapely.make_valid(outlines, method="structure", keep_collapsed=False)
    heights = np.array([each.heights for each in found])
    _give_way_to_parts(outlines, heights, np.array([each.is_part for each in found]))
    footprint, origin = shapely.get_parts(outlines, return_index=True)
    if not (kept := shapely.area(footprint) > 0).any():
        raise source.error("holds no building with an outline")
    footprint, (bottom_m, top_m, doubt, highest_m) = footprint[kept], heights[origin[kept]].T
    account.read.append(f"{source.name}: {len(footprint):,} buildings and parts")
    if (lacks := np.isnan(top_m)).any():
        # The few that have a height are mostly the towers, unless many have one.
        usual_m = float(np.median(top_m[~lacks])) if lacks.mean() < 0.9 else _USUAL_HEIGHT_M
        is_tall = top_m > TALLEST_PLAUSIBLE_M
        near, tall = shapely.STRtree(footprint[is_tall]).query(
            footprint, "dwithin", _NEIGHBOURHOOD_M
        )
        may_be_tall = (lacks & (highest_m >= TALLEST_PLAUSIBLE_M))[near]
        np.maximum.at(highest_m, near, top_m[is_tall][tall] * may_be_tall)
        if unknown_m is not None:
            usual_m = highest_m[lacks] = unknown_m
        top_m[lacks] = np.maximum(np.minimum(usual_m, highest_m), bottom_m + STOREY_M)[lacks]
        account.guessed.append(
            f"{source.name}: {lacks.sum():,} of {len(lacks):,} buildings have neither a height nor "
            f"levels, and are taken to be {usual_m:.0f} m high"
            + ("; --building-height states it" if unknown_m is None else ", as stated")
        )
    highest_m = np.maximum(highest_m, top_m)
    return Buildings(footprint, bottom_m, top_m, doubt, highest_m, frame, account)


def _give_way_to_parts(outlines: Any, heights: FloatArray, is_part: np.ndarray) -> None:
    """An outline has the height of its tallest part, so it stands only where no part of a known
    height does. But if they cover it and none is so tall, the tallest reading stands."""
    top_m, highest_m = heights[:, 1], heights[:, 3]
    parts = np.flatnonzero(is_part)
    whole, part = shapely.STRtree(outlines[parts]).query(outlines, "intersects")
    for n in np.unique(whole[~is_part[whole]]):
        own = parts[part[whole == n]]
        shared = shapely.area(shapely.intersection(outlines[own], outlines[n]))
        own = own[shared > shapely.area(outlines[own]) / 2]  # and not a neighbour's
        known, unknown = own[np.isfinite(top_m[own])], own[np.isnan(top_m[own])]
        if np.isfinite(top_m[n]):
            heights[unknown, 1:] = heights[n, 1:]
            heights[unknown, 0] *= heights[unknown, 0] < top_m[n]
        if len(known):
            rest = shapely.difference(outlines[n], shapely.union_all(outlines[known]))
            rest = rest.buffer(-_SLIVER_M, join_style="mitre").buffer(_SLIVER_M, join_style="mitre")
            if (
                rest.area
                or not max(top_m[known].max(), highest_m[known].max()) < _NEARLY * top_m[n]
            ):
                outlines[n] = rest
