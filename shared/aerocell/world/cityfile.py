"""The city file: a NumPy `.npz`, with no pickle."""

import io
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aerocell import fields
from aerocell.files import Source, write_atomically
from aerocell.geo import buildings, terrain
from aerocell.geo.account import Account
from aerocell.geo.frame import LocalFrame
from aerocell.world.city import City

FORMAT_VERSION = 2
"""Version 2 adds terrain, which changes what a height means. A flat city stays at version 1."""
MOST_LINKS = 2_000_000  # points times O-RUs, which then unpack to under 256 MiB

_FARTHEST_M = 1e7
_REQUIRED: dict[str, tuple[str | int, ...]] = {
    "version": (),
    "carrier_ghz": (),
    "oru_position_m": ("O-RUs", 3),
    "position_m": ("points", 3),
    "track": ("points",),
    "gain_db": ("points", "O-RUs", "paths"),
    "azimuth_deg": ("points", "O-RUs", "paths"),
    "elevation_deg": ("points", "O-RUs", "paths"),
}
_OPTIONAL: dict[str, tuple[str | int, ...]] = {
    "origin_deg": (2,),
    "oru_id": ("O-RUs",),
    "oru_bearing_deg": ("O-RUs",),
    "oru_tilt_deg": ("O-RUs",),
    "los_share": ("points", "O-RUs"),
}
# The band around the tracks has these arrays once more, so that a reader may ignore it.
_BY_POINT = ("position_m", "gain_db", "azimuth_deg", "elevation_deg", "los_share")
_BUILDING_ARRAYS, _TEXTS = (*buildings.ARRAYS, buildings.HIGHEST_ARRAY), tuple(vars(Account()))


def is_city_file(path: Path) -> bool:
    """By its name or its content. Nothing is taken from a pipe, which can be read only once."""
    if path.suffix.lower() == ".npz":
        return True
    try:
        if path.is_file():
            with zipfile.ZipFile(path) as archive:
                return "oru_position_m.npy" in archive.namelist()
    except Exception:  # whoever reads it next says what is wrong with it
        pass
    return False


def save_city(city: City, path: str | Path) -> None:
    """Write the city whole or not at all."""
    arrays: dict[str, Any] = {
        "version": FORMAT_VERSION if city.terrain else 1,
        "carrier_ghz": city.carrier_ghz,
        "oru_position_m": city.oru_position_m,
        "track": city.track,
        "origin_deg": city.frame and (city.frame.lat_deg, city.frame.lon_deg),
        "oru_id": city.oru_ids,
        "oru_bearing_deg": city.bearing_deg,
        "oru_tilt_deg": city.tilt_deg,
        **city.terrain.to_arrays(),
        **city.account.to_texts(),
    }
    for name in _BY_POINT:
        if (array := getattr(city, name)) is not None:
            arrays[name], band = np.split(array, [len(city.track)])
            arrays[f"band_{name}"] = band if len(band) else None
    arrays |= city.buildings.to_arrays() if city.buildings else {}
    content = io.BytesIO()
    np.savez_compressed(content, **{name: a for name, a in arrays.items() if a is not None})
    write_atomically(path, content.getvalue())


def load_city(path: str | Path) -> City:
    source = Source.read(path)
    if mistake := source.mistaken_for("a traced city from `aerocell trace`"):
        raise mistake
    if not source.is_zip:
        raise source.error("is not a city file, which is a NumPy .npz")
    members = source.members()
    arrays = _shaped(source, members)
    links = sum(math.prod(a.shape[:2]) for name, a in arrays.items() if name.endswith("gain_db"))
    if links > MOST_LINKS:
        raise source.error(
            f"has {links:,} links (points x O-RUs), over the limit of {MOST_LINKS:,}"
        )
    for name, array in arrays.items():
        if name.endswith("gain_db"):
            # A path that is not there has no direction, so whatever stands for one is no fault.
            for angle in (name.replace("gain_db", a) for a in ("azimuth_deg", "elevation_deg")):
                arrays[angle] = np.where(np.isneginf(array), 0, arrays[angle])
    for name, array in arrays.items():
        _check_values(source, name, array)
    if np.isneginf(arrays["gain_db"]).all():
        raise source.error("gain_db: has no path at all")
    if len(arrays["oru_position_m"]) > fields.MAX_ORUS:
        raise source.error(f"oru_position_m: has more than {fields.MAX_ORUS:,} O-RUs")

    def with_band(name: str) -> Any:
        parts = [arrays[key] for key in (name, f"band_{name}") if key in arrays]
        return np.concatenate(parts) if parts else None

    frame = LocalFrame(*arrays["origin_deg"].tolist()) if "origin_deg" in arrays else None
    ids = tuple(map(str, arrays["oru_id"].tolist())) if "oru_id" in arrays else None
    fields.check_unique(f"{source.name}: oru_id", ids or ())
    city = City(
        float(arrays["carrier_ghz"]),
        arrays["oru_position_m"].astype(np.float64),
        with_band("position_m").astype(np.float64),
        arrays["track"].astype(np.int64),
        with_band("gain_db"),
        with_band("azimuth_deg"),
        with_band("elevation_deg"),
        with_band("los_share"),
        ids,
        arrays["oru_bearing_deg"].astype(np.float64) if "oru_bearing_deg" in arrays else None,
        frame,
        _part(source, members, _BUILDING_ARRAYS, buildings.Buildings, frame),
        arrays["oru_tilt_deg"].astype(np.float64) if "oru_tilt_deg" in arrays else None,
        _part(source, members, terrain.ARRAYS, terrain.Terrain, frame) or terrain.FLAT,
        Account.from_texts(
            {n: str(_array(source, members, n)) for n in _TEXTS if f"{n}.npy" in members}
        ),
    )
    for number, points_m in zip(np.unique(city.track), city.tracks_m(), strict=True):
        if not np.ptp(points_m, axis=0).any():
            raise source.error(f"track {number}: has only one place, so it cannot be flown")
    return city


def _array(source: Source, members: dict[str, Source], name: str) -> NDArray[Any]:
    if f"{name}.npy" not in members:
        raise source.error(f"is not a city file: it has no array {name}")
    try:
        array = np.load(io.BytesIO(members[f"{name}.npy"].content), allow_pickle=False)
    except Exception as error:  # NumPy parses a header as Python, which can raise anything
        raise source.error(f"{name}: cannot be read: {' '.join(str(error).split())}") from None
    kinds, what = ("Uiu", "names") if name in ("oru_id", *_TEXTS) else ("iuf", "real numbers")
    if not isinstance(array, np.ndarray) or array.dtype.kind not in kinds:
        raise source.error(f"{name}: does not hold {what}")
    return array


def _shaped(source: Source, members: dict[str, Source]) -> dict[str, NDArray[Any]]:
    """The arrays of the format, each of a shape that fits the others."""
    wanted = _REQUIRED | {n: axes for n, axes in _OPTIONAL.items() if f"{n}.npy" in members}
    if "band_position_m.npy" in members:
        wanted |= {f"band_{n}": ("band points", *wanted[n][1:]) for n in _BY_POINT if n in wanted}
    arrays, sizes = {}, dict[str | int, int]({2: 2, 3: 3})
    for name, axes in wanted.items():
        arrays[name] = array = _array(source, members, name)
        fitting = [sizes.setdefault(axis, n) for axis, n in zip(axes, array.shape, strict=False)]
        if array.ndim != len(axes) or list(array.shape) != fitting or array.size == 0:
            shape = ", ".join(str(sizes.get(axis) or axis) for axis in axes)
            raise source.error(f"{name}: has the shape {list(array.shape)}, not [{shape}]")
        if name == "version" and array not in (1, FORMAT_VERSION):
            raise source.error(f"has format version {array:g}; this release reads {FORMAT_VERSION}")
    return arrays


def _check_values(source: Source, name: str, a: NDArray[Any]) -> None:
    match name.removeprefix("band_"):
        case "carrier_ghz":
            sound, rule = (a >= 0.1) & (a <= 100), "between 0.1 and 100"
        case "oru_position_m" | "position_m":
            sound, rule = np.abs(a) <= _FARTHEST_M, "a place in metres"
        case "track":
            sound, rule = np.isfinite(a) & (a == np.floor(a)), "a whole number"
        case "gain_db":
            sound, rule = a < 0, "under 0 dB, or -inf for no path; a gain is minus the path loss"
        case "azimuth_deg" | "oru_bearing_deg":
            sound, rule = np.abs(a) <= 360, "between -360 and 360"
        case "elevation_deg":
            sound, rule = np.abs(a) <= 90, "between -90 and 90, from the horizon"
        case "oru_tilt_deg":
            sound, rule = ~(np.abs(a) > 90), "between -90 and 90, or NaN for an isotropic antenna"
        case "los_share":
            sound, rule = (a >= 0) & (a <= 1), "between 0 and 1"
        case "origin_deg":
            sound, rule = np.abs(a) <= (90, 180), "a latitude, and then a longitude"
        case "oru_id" if not all(0 < len(str(each)) <= 256 for each in a):
            raise source.error("oru_id: a name must have 1 to 256 characters")
        case _:
            return
    if not sound.all():
        place = np.argwhere(~sound)[0].tolist()
        raise source.error(f"{name}{place or ''}: {a[*place]:g} is not {rule}")


def _part(
    source: Source,
    members: dict[str, Source],
    names: tuple[str, ...],
    kind: type[buildings.Buildings | terrain.Terrain],
    frame: LocalFrame | None,
) -> Any:
    arrays = {name: _array(source, members, name) for name in names if f"{name}.npy" in members}
    try:
        return kind.from_arrays(arrays, frame) if arrays else None
    except KeyError as error:
        raise source.error(f"is not a city file: it has no array {error.args[0]}") from None
    except (ValueError, TypeError) as error:
        raise source.error(str(error)) from None
