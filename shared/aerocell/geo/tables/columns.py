"""What the columns of users' tables are usually called, and in which units they come."""

import re
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

_ABOVE_GROUND = (
    "alt agl, altitude agl, height agl, agl, rel alt, relative alt, relative altitude, "
    "height above takeoff, height above ground, altitude above ground"
)
_ABOVE_SEA = (
    "gps alt, gps altitude, alt msl, altitude msl, alt amsl, altitude amsl, height msl, "
    "height amsl, altitude above sea level, altitude above sealevel, absolute altitude, abs alt"
)
_ANTENNA = ", ".join(
    f"{whose}{antenna}{gap}{height}"
    for whose in ("", "tx ")
    for antenna in ("antenna", "ant")
    for gap in (" ", "")
    for height in ("height", "ht", "hgt", "height agl")
)
_PHYSICAL = (
    "pci, physical cell identity, physical cell id, physcellid, physical layer identity, "
    "physical layer cell identity"
)
_GLOBAL = "cell id, cellid, cid, ci, eci, nci, cell identity"
# A role's meanings, the best first, with a semicolon after each; within one, its names.
_NAMES = {
    "lat_deg": "lat, latitude; site lat, site latitude, sitelat",
    "lon_deg": "lon, longitude, lng, long; site lon, site longitude, sitelon, sitelng, sitelong",
    "x_m": "x, east, easting",
    "y_m": "y, north, northing",
    "alt_m": f"{_ANTENNA}, {_ABOVE_GROUND}, tower height, mast height; height, "
    f"structure height; alt, altitude, z; {_ABOVE_SEA}",
    "ground_m": "ground, ground elevation, ground level, ground altitude, terrain elevation",
    "cell": f"cell; {_PHYSICAL}; {_GLOBAL}; oru, oru id, receiver, site",
    "rsrp_dbm": "rsrp, ss rsrp, ssrsrp; rss, rx power, rxlev, level, dbm, signal, "
    "signal strength; rssi",
    "gain_db": "gain, channel gain, path gain",
    "path_loss_db": "path loss, pathloss",
    "node": "node, enb, enb id, enbid, enodeb, enodeb id, gnb, gnb id, gnodeb, gnodeb id",
    "carrier": "earfcn, arfcn, nrarfcn, narfcn, channel number, frequency, band; "
    "freq, transmit freq, tx freq, tx frequency, frequency mhz, freq mhz, carrier, channel",
    "technology": "networktech, network tech, network type, net type, technology, tech, rat, "
    "radio; type, subtype, transtype, system",
    "country": "mcc",
    "operator": "mnc, net, plmn, operator, operatorname, operator name; licensee",
    "area": "tac, lac, area",
    "id": "id; site id, siteid, oru id, oru; cell, cell id, cellid, sector id, ecellid, "
    "cell name, sector; pci; site, name, site name",
    "bearing_deg": "bearing",
    "azimuth_deg": "azimuth, antenna azimuth, azi, azim, az, ant azimuth, tx ant azimuth, "
    "tx ant azim",
    "downtilt_deg": "downtilt, down tilt, antenna downtilt, total downtilt; mechanical downtilt, "
    "electrical downtilt",
    "uptilt_deg": "uptilt, up tilt, elevation angle, tx ant elevation angle",
    "tilt_deg": "tilt, antenna tilt, ant tilt, total tilt; mechanical tilt, mech tilt, mtilt, "
    "electrical tilt, elec tilt, etilt",
    "speed_mps": "speed",
    "fix": "fix, fix type",
    "fold": "fold",
}
NAMES: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {role: tuple(re.split("[,;] ", names)) for role, names in _NAMES.items()}
)
ABOVE_GROUND = {*_NAMES["alt_m"].partition(";")[0].split(", ")}
OF_THE_MAST = {"tower height", "mast height", "structure height"}
ABOVE_SEA, PHYSICAL_IDS = {*_ABOVE_SEA.split(", ")}, {*_PHYSICAL.split(", ")}

# Words that may stand beside a name and leave it what it is.
_IDLE = {
    "all",
    "serving",
    "cell",
    "primary",
    "gps",
    "gnss",
    "drone",
    "uav",
    "aircraft",
    "osd",
    "ue",
}
_IDLE |= {"decimal", "dd", "wgs", "84", "dl", "ss"}
_TECHNOLOGY = {"lte", "nr", "4g", "5g", "pcell", "detected"}
# These names are so particular that any other word only says whose they are, but for a few.
_PARTICULAR = {*NAMES["rsrp_dbm"][:3], *PHYSICAL_IDS, *_GLOBAL.split(", "), *NAMES["carrier"][:4]}
_ANOTHER_THING = {
    "threshold",
    "offset",
    "min",
    "max",
    "std",
    "delta",
    "diff",
    "asu",
    "count",
    "mod",
}

_LENGTHS = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "km": 1000.0}
_LENGTHS |= {"cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048}
_ANGLES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 57.29577951308232, "e7": 1e-7}
_SPEEDS = {"mps": 1.0, "kmh": 1 / 3.6, "mph": 0.44704, "kn": 0.514444, "knots": 0.514444}
_LEVELS = {"db": 1.0, "dbm": 1.0}
_UNITS = _LENGTHS | _ANGLES | _SPEEDS | _LEVELS
# What a header that no role has taken may yet be, by the role that would take it.
_LOOKALIKES = {
    "tilt": r"tilt|elev.*angle|neigung",
    "azimuth": r"azi|\baz\b|bearing|heading|orient|direction|richtung",
    "height": r"height|hgt|ht\b|\balt|\bagl|elev|h(oe|ö)he|hauteur|altura|altezza|hoogte",
    "lat": r"lat\b|latit|northing|breite",
    "lon": r"(lon|lng|long)\b|longit|easting|l(ae|ä)nge",
}


def lookalike(header: str) -> str | None:
    name = parse_header(header[:200])[0]
    return next((role for role, like in _LOOKALIKES.items() if re.search(like, name)), None)


def parse_header(header: str) -> tuple[str, float]:
    """A header's name in lower-case words, and the factor from its unit to ours."""
    header = header.lower().replace("km/h", "kmh").replace("m/s", "mps")
    words = re.findall(r"[^\W\d_]+7?(?<=e7)|[^\W\d_]+|\d+", header)
    units = [word for word in words[1:] if word in _UNITS]
    name = words[:1] + [word for word in words[1:] if word not in _UNITS and word != "in"]
    return " ".join(name), _UNITS[units[0]] if units else 1.0


class Match(NamedTuple):
    """How a header fits a role. The least is the best.

    Attributes:
        meaning: its place among the role's meanings.
        subject: the words that say whose value it is, such as those of a neighbour's number.
    """

    meaning: int
    extra_words: int
    order: int
    alias: str
    subject: frozenset[str]


@lru_cache(maxsize=20_000)
def match(role: str, header: str) -> Match | None:
    name = re.sub(r"\b([45]) g\b", r"\1g", parse_header(header[:200])[0])
    found = []
    for meaning, aliases in enumerate(_NAMES[role].split("; ")):
        for order, alias in enumerate(aliases.split(", ")):
            if f" {alias} " in f" {name} ":
                extra = f" {name} ".replace(f" {alias} ", " ", 1).split()
                subject = frozenset(extra) - _IDLE
                if not (
                    subject & _ANOTHER_THING if alias in _PARTICULAR else subject - _TECHNOLOGY
                ):
                    found.append(Match(meaning, len(extra), order, alias, subject))
    return min(found, key=lambda m: (m.extra_words, m.meaning), default=None)


def same_subject(first: Match, second: Match) -> bool:
    """Whether both are of one cell, like `N1 PCI` and `N1 RSRP`, or `PCI` and `LTE RSRP`."""
    plain = not first.subject or not second.subject
    return first.subject == second.subject or (
        plain and first.subject | second.subject <= _TECHNOLOGY
    )


def is_known(header: str) -> bool:
    return any(map(str.isalpha, header[:200])) and any(match(role, header) for role in NAMES)


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a row of units under the header."""
    return bool(re.fullmatch(r"[^\d]+", text)) and parse_header(f"x {text}")[0] == "x"


def role_named(name: str) -> str | None:
    """The role that a user means by a name such as `lat`, `lat_deg` or `Latitude`."""
    if name in NAMES:
        return name
    plain = parse_header(name)[0]
    return next((role for role, names in NAMES.items() if plain in names), None)
