"""What the properties of a GeoJSON feature say: whether it stands in the way, and how high."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aerocell.errors import InputError
from aerocell.geo.buildings import DOUBT_OF_GUESS, TALLEST_PLAUSIBLE_M

STOREY_M = 3.2

_LEAST_STOREY_M = 2.5
_TALLEST_M = 1000.0  # over any tower
_DOUBT_OF_HEIGHT, _DOUBT_OF_LEVELS = 0.2, 0.25  # shares of it
_LOW_M, _SLENDER_M = 20.0, 300.0  # the greatest plausible heights of two kinds of structure

# Keys as `tags_of` spells them, the best first.
_HEIGHT = ("height", "building_height", "height_m", "render_height", "est_height")
_LEVELS = ("building_levels", "num_floors", "levels", "floors")
_BOTTOM = ("min_height", "building_min_height", "render_min_height", "base_height")
_BOTTOM_LEVEL = ("building_min_level", "min_floor")
_KNOWN = {*_HEIGHT, *_LEVELS, *_BOTTOM, *_BOTTOM_LEVEL, "roof_height", "roof_levels"}
_LIKE_HEIGHT = re.compile(
    r"height|hgt|h(oe|ö)he|hauteur|altura|altezza|hoogte|floors|stor(e?y|ie)s|levels|etage"
    r"|(^|_)(h|ht|z|dz|zmax|agl)(_|$)|(roof|top|max)_?(elev|z|alt)|(elev|z|alt)\w*(roof|top|max)"
)
_NO_HEIGHT = re.compile(r"^max_?height$|underground|source|date")  # the first is a road's headroom
_OVERTURE = {"sources", "theme", "building_id", "has_parts"}
_AREAS = {
    *("area_highway", "boundary", "highway", "indoor", "landcover", "landuse", "natural"),
    *("place", "water", "waterway"),
}
_USES = {
    "aeroway",
    "amenity",
    "barrier",
    "leisure",
    "power",
    "public_transport",
    "railway",
    "tourism",
}
_LOW = {
    *("bungalow", "cabin", "carport", "detached", "garage", "garages", "greenhouse", "house"),
    *("hut", "kiosk", "roof", "semidetached_house", "shed", "terrace", "toilets"),
}
_SLENDER = re.compile(r"tower|mast|chimney|crane|cathedral|skyscraper|minaret|antenna|^wind")
_NO = ("no", "false", "0", "none", "demolished", "razed", "destroyed", "proposed")
_METRES = {"": 1.0, "m": 1.0, "meter": 1.0, "metre": 1.0, "ft": 0.3048, "feet": 0.3048}
_LENGTH = re.compile(r"[~≈]?\s*(\d*\.?\d+|\d+,\d\d?|\d+\.)\s*([a-z]*?)s?\.?")
_FEET_AND_INCHES = re.compile(r"(\d*\.?\d+)\s*['′]\s*(?:(\d*\.?\d+)\s*(?:\"|″|''))?")  # noqa: RUF001
_HSTORE = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')


def _spelled(key: str) -> str:
    return re.sub(r"[:\s]", "_", key.lower())


def tags_of(feature: Mapping[str, Any]) -> dict[str, str]:
    """As lower-case text, wherever the exporter has put them."""
    given = feature.get("properties")
    given = dict(given) if isinstance(given, dict) else {}
    if isinstance(given.get("tags"), dict):
        given |= given["tags"]
    if isinstance(given.get("other_tags"), str):
        given |= {key: text.replace("\\", "") for key, text in _HSTORE.findall(given["other_tags"])}
    texts = {_spelled(key): str(value).strip().lower() for key, value in given.items()}
    return {key: text for key, text in texts.items() if text not in ("", "none", "null", "nan")}


def _says(tags: Mapping[str, str], key: str) -> bool:
    return tags.get(key, "no") not in _NO


def is_part(tags: Mapping[str, str]) -> bool:
    """Overture's parts name their building."""
    return (
        _says(tags, "building_part") or tags.get("type") == "building_part" or "building_id" in tags
    )


def is_slender(tags: Mapping[str, str]) -> bool:
    kinds = (
        "building",
        "building_part",
        "man_made",
        "power",
        "generator_source",
        "aeroway",
        "class",
    )
    return any(_SLENDER.search(tags.get(key, "")) for key in kinds)


def has_height(tags: Mapping[str, str]) -> bool:
    return any(_LIKE_HEIGHT.search(key) and not _NO_HEIGHT.search(key) for key in tags)


def stands(tags: Mapping[str, str], is_tagged: bool) -> bool:
    """Where no feature is tagged as a building, each is one unless it says otherwise."""
    if _says(tags, "is_underground") or tags.get("location") == "underground":
        return False
    if _says(tags, "building") or _says(tags, "building_part") or is_slender(tags):
        return True
    is_other = tags.get("theme", "buildings") != "buildings" or tags.keys() & _AREAS
    if "man_made" not in tags and (is_other or "building" in tags or "building_part" in tags):
        return False
    return has_height(tags) or not (is_tagged or tags.keys() & _USES)


def _length(text: str, unit_m: float = 1.0) -> float:
    """In metres, and the greatest of a list or a range. NaN if it cannot be read."""
    values = []
    for part in re.sub(r"^[\d.]+\s*-\s*(?=\d)", "", text).split(";"):
        if imperial := _FEET_AND_INCHES.fullmatch(part.strip()):
            values.append(0.3048 * float(imperial[1]) + 0.0254 * float(imperial[2] or 0))
        elif (plain := _LENGTH.fullmatch(part.strip())) and plain[2] in _METRES:
            scale_m = _METRES[plain[2]] if plain[2] else unit_m
            values.append(float(plain[1].replace(",", ".")) * scale_m)
        else:
            return np.nan
    return max(values)


class Heights(NamedTuple):
    """As `Buildings` has them. `top_m` is NaN if the file does not tell."""

    bottom_m: float
    top_m: float
    doubt: float
    highest_m: float


@dataclass
class HeightReader:
    """Reads the heights of one file's features, and keeps count of what it could not use.

    Attributes:
        choice: KEY, KEY:ft or KEY:levels, if the user names the key.
        unreadable: the values that are no height.
        unused: the keys that look like a height, and how many features have each.
        only_unused: the same, of the features that have no other height.
    """

    choice: str | None = None
    unreadable: list[str] = field(default_factory=list)
    unused: Counter[str] = field(default_factory=Counter)
    only_unused: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        named = re.fullmatch(r"(.*?)(?:[:=](m|ft|levels))?", self.choice or "", re.DOTALL)
        if named is None or (self.choice is not None and not named[1]):
            raise InputError("--height-key: write KEY, KEY:ft or KEY:levels")
        self.key = _spelled(named[1])
        self._unit_m = {"ft": 0.3048, "levels": STOREY_M}.get(named[2], 1.0)

    def of(self, tags: Mapping[str, str]) -> Heights:
        def first(keys: tuple[str, ...], unit_m: float = 1.0) -> float:
            for key in (key for key in keys if key in tags):
                if 0 < (metres := _length(tags[key], unit_m)) <= _TALLEST_M:
                    return metres
                if metres != 0:  # which exports write for an unknown value
                    self.unreadable.append(f"{key} = {tags[key][:40]!r}")
            return 0.0

        base_m, floors_m = first(_BOTTOM), first(_LEVELS, STOREY_M)
        bottom_m = base_m or first(_BOTTOM_LEVEL, STOREY_M)
        top_m = first((self.key,), self._unit_m) or first(_HEIGHT)
        others = {
            key: metres
            for key, text in tags.items()
            if key not in _KNOWN and key != self.key and has_height({key: text})
            if (metres := _length(text)) > 0
        }
        self.unused.update(others.keys())
        if top_m:  # Overture's is from the part's lowest point, and so is any under its own base
            top_m += bottom_m * (top_m <= bottom_m or not _OVERTURE.isdisjoint(tags))
            least_m = floors_m * _LEAST_STOREY_M / STOREY_M
            return Heights(bottom_m, top_m, _DOUBT_OF_HEIGHT, max(top_m, least_m))
        other_m = min(max(others.values(), default=0.0), _TALLEST_M)
        if floors_m:
            top_m = floors_m + (first(("roof_height",)) or first(("roof_levels",), STOREY_M))
            stacked_m = top_m + bottom_m * (top_m <= bottom_m or not _OVERTURE.isdisjoint(tags))
            may_stand_on_m = 0.0 if tags.keys() & _BOTTOM_LEVEL else base_m
            highest_m = max(stacked_m, top_m * (1 + _DOUBT_OF_LEVELS) + may_stand_on_m, other_m)
            return Heights(bottom_m, stacked_m, _DOUBT_OF_LEVELS, highest_m)
        self.only_unused.update(others.keys())
        highest_m = _LOW_M if tags.get("building") in _LOW else TALLEST_PLAUSIBLE_M
        highest_m = _SLENDER_M if is_slender(tags) else highest_m
        return Heights(bottom_m, np.nan, DOUBT_OF_GUESS, max(bottom_m + highest_m, other_m))
