"""What the columns of users' tables are usually called, and in which units they come."""

import re
from collections.abc import Mapping
from types import MappingProxyType

# Earlier names win when a table has several.
_NAMES = {
    "lat_deg": "lat, latitude, gps lat, gps latitude",
    "lon_deg": "lon, longitude, lng, long, gps lon, gps longitude, gps lng, gps long",
    "x_m": "x, east, easting",
    "y_m": "y, north, northing",
    "alt_m": "alt agl, altitude agl, height agl, agl, rel alt, relative alt, relative altitude, "
    "height above takeoff, height above ground, alt, altitude, z, height, antenna height, "
    "gps alt, gps altitude, alt msl, altitude msl, alt amsl, altitude amsl",
    "cell": "cell, pci, physical cell identity, physical cell id, physcellid, cell id, cellid, "
    "cid, ci, eci, nci, cell identity, oru, oru id, receiver, site",
    "rsrp_dbm": "rsrp, ss rsrp, ssrsrp, rss, rx power, rxlev, level, signal, signal strength, rssi",
    "gain_db": "gain, channel gain, path gain",
    "path_loss_db": "path loss, pathloss",
    "id": "id, site id, siteid, oru id, oru, cell, cell id, pci, site, name, site name",
    "bearing_deg": "bearing",
    "speed_mps": "speed",
    "fix": "fix, gps fix, fix type, gps fix type",
    "fold": "fold",
}
NAMES: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {role: tuple(names.split(", ")) for role, names in _NAMES.items()}
)

_LENGTHS = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "km": 1000.0}
_LENGTHS |= {"cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048}
_ANGLES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 57.29577951308232, "e7": 1e-7}
_SPEEDS = {"mps": 1.0, "kmh": 1 / 3.6, "mph": 0.44704, "kn": 0.514444, "knots": 0.514444}
_LEVELS = {"db": 1.0, "dbm": 1.0}
_UNITS = _LENGTHS | _ANGLES | _SPEEDS | _LEVELS


def parse_header(header: str) -> tuple[str, float]:
    """A header's name in lower-case words, and the factor from its unit to ours."""
    header = header.lower().replace("km/h", "kmh").replace("m/s", "mps")
    words = re.findall(r"[^\W\d_]+7?(?<=e7)|[^\W\d_]+|\d+", header)
    units = [word for word in words[1:] if word in _UNITS]
    name = words[:1] + [word for word in words[1:] if word not in _UNITS and word != "in"]
    return " ".join(name), _UNITS[units[0]] if units else 1.0


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a row of units under the header."""
    return bool(re.fullmatch(r"[^\d]+", text)) and parse_header(f"x {text}")[0] == "x"


def role_named(name: str) -> str | None:
    """The role that a user means by a name such as `lat`, `lat_deg` or `Latitude`."""
    if name in NAMES:
        return name
    plain = parse_header(name)[0]
    return next((role for role, names in NAMES.items() if plain in names), None)
