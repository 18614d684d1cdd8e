"""What GPX, KML and WPML have in common."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from aerocell.errors import InputError


def parse(text: str) -> Element:
    """The root, with no namespace on any tag."""
    try:
        root: Element = fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError("declares XML entities, which are refused") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ("gpx", "kml"):
        raise InputError(f"is XML, but <{root.tag[:40]}> is not GPX, KML or WPML")
    return root


def value(element: Element, *tags: str, default: float = math.nan) -> float:
    """The number in the first of these children that has one."""
    texts = (element.findtext(tag, "").strip() for tag in tags)
    return next((float(text) for text in texts if text), default)


def coordinates(text: str) -> Iterator[tuple[float, float, float]]:
    """Latitude, longitude and height of KML's tuples, which put the longitude first."""
    for point in ",".join(part.strip() for part in text.split(",")).split():
        lon, lat, *height = map(float, point.split(",")[:3])
        yield lat, lon, height[0] if height else math.nan
