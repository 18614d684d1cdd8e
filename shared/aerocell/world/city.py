"""A ray-traced city: its file, and the links that its paths make."""

import io
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from aerocell import fields
from aerocell.files import Source
from aerocell.radio import Csi, Orus
from aerocell.radio.arrays import FloatArray, IntArray, from_db, to_db
from aerocell.radio.links import TYPICAL_SPREAD_DEG
from aerocell.radio.pathloss import free_space_db
from aerocell.world.antenna import Antenna
from aerocell.world.links import TrueLinks

FORMAT_VERSION = 1

_PATH_SPREAD_RAD, _DIFFUSE_SPREAD_RAD = 0.03, 0.25
_DIFFUSE_SHARE = 0.02  # of the power of all paths
_DIFFUSE_FLOOR_DB = -45.0  # against free space: what gets through where no path was traced
_FARTHEST_M = 1e7

_AXES = {
    "version": (),
    "carrier_ghz": (),
    "oru_position_m": ("O-RUs", 3),
    "position_m": ("points", 3),
    "track": ("points",),
    "gain_db": ("points", "O-RUs", "paths"),
    "azimuth_deg": ("points", "O-RUs", "paths"),
    "elevation_deg": ("points", "O-RUs", "paths"),
}


@dataclass(frozen=True)
class City:
    """The paths between points along tracks and the O-RUs. Path 0 is the line of sight.

    Attributes:
        oru_position_m: [oru, 3].
        position_m: in flying order within each track, [point, 3].
        track: the track that each point is on, [point].
        gain_db: between isotropic antennas, and -inf where there is no path, [point, oru, path].
        azimuth_deg: of arrival at the O-RU, clockwise from north, [point, oru, path].
        elevation_deg: up from the horizon, [point, oru, path].
    """

    carrier_ghz: float
    oru_position_m: FloatArray
    position_m: FloatArray
    track: IntArray
    gain_db: FloatArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray

    def tracks_m(self) -> list[FloatArray]:
        """The points of each track, [point, 3]."""
        return [self.position_m[self.track == number] for number in np.unique(self.track)]

    @cached_property
    def _points(self) -> cKDTree:
        return cKDTree(self.position_m)

    def links(
        self, position_m: FloatArray, orus: Orus, antenna: Antenna, antennas: int
    ) -> TrueLinks:
        """The links of UAVs at the traced points that are nearest to these positions, [uav, 3].

        The line of sight is a link's mean. Each other path is a narrow cluster of scattering, and
        a wide and weak one lies around the strongest path.
        """
        point = self._points.query(position_m)[1]
        offset_m = self.position_m[point, None] - orus.position_m
        azimuth_deg = self.azimuth_deg[point] - orus.bearing_deg[:, None]
        elevation_deg = self.elevation_deg[point].astype(np.float64)
        power = from_db(self.gain_db[point] + antenna(azimuth_deg, elevation_deg))
        sine = np.cos(np.radians(elevation_deg)) * np.cos(np.radians(azimuth_deg))

        strongest = np.take_along_axis(sine, power.argmax(axis=2)[..., None], axis=2)[..., 0]
        straight = np.sin(np.radians(orus.angle_deg(self.position_m[point])))
        main_sine = np.where(power.any(axis=2), strongest, straight)
        loss_db = free_space_db(np.linalg.norm(offset_m, axis=2), self.carrier_ghz)
        diffuse = _DIFFUSE_SHARE * power.sum(axis=2) + from_db(_DIFFUSE_FLOOR_DB - loss_db)
        gain, los = power.sum(axis=2) + diffuse, power[..., 0]

        lag = np.pi * np.arange(antennas)

        def cluster(sine: FloatArray, spread_rad: float) -> np.ndarray:
            blur = (spread_rad * lag) ** 2 / 2 * (1 - sine[..., None] ** 2)
            return np.asarray(np.exp(1j * lag * sine[..., None] - blur))

        column = diffuse[..., None] * cluster(main_sine, _DIFFUSE_SPREAD_RAD)
        column += np.sum(power[..., 1:, None] * cluster(sine[..., 1:], _PATH_SPREAD_RAD), axis=2)
        mean = np.sqrt(los / gain)[..., None] * cluster(sine[..., 0], 0)
        csi = Csi(
            gain_db=to_db(gain),
            k_factor=los / (gain - los),
            angle_deg=np.degrees(np.arcsin(main_sine)),
            spread_deg=np.full(gain.shape, TYPICAL_SPREAD_DEG),
            std_db=np.zeros(gain.shape),
        )
        return TrueLinks(csi, (mean, column / gain[..., None]))


def load_city(path: str | Path) -> City:
    """Read a city file, a NumPy `.npz`."""
    source = Source.read(path)
    arrays = _arrays(source)
    carrier_ghz, gain_db = float(arrays["carrier_ghz"]), arrays["gain_db"]
    absent = np.isneginf(gain_db)
    # A path that is not there has no direction, so whatever stands for one is of no account.
    azimuth_deg, elevation_deg = (
        np.where(absent, 0, arrays[name]) for name in ("azimuth_deg", "elevation_deg")
    )
    track = arrays["track"]
    for name, sound, rule in (
        ("carrier_ghz", np.array(0.1 <= carrier_ghz <= 100), "between 0.1 and 100"),
        ("oru_position_m", np.abs(arrays["oru_position_m"]) <= _FARTHEST_M, "a place in metres"),
        ("position_m", np.abs(arrays["position_m"]) <= _FARTHEST_M, "a place in metres"),
        ("track", np.isfinite(track) & (track == np.floor(track)), "a whole number"),
        ("gain_db", gain_db < 0, "under 0 dB, or -inf for no path; a gain is minus the path loss"),
        ("azimuth_deg", np.abs(azimuth_deg) <= 360, "between -360 and 360"),
        ("elevation_deg", np.abs(elevation_deg) <= 90, "between -90 and 90, from the horizon"),
    ):
        if not sound.all():
            place = np.argwhere(~sound)[0].tolist()
            value = arrays[name][*place]
            raise source.error(f"{name}{place or ''}: {value:g} is not {rule}")
    if absent.all():
        raise source.error("gain_db: has no path at all")
    if len(arrays["oru_position_m"]) > fields.MAX_ORUS:
        raise source.error(f"oru_position_m: has more than {fields.MAX_ORUS:,} O-RUs")
    city = City(
        carrier_ghz,
        arrays["oru_position_m"].astype(np.float64),
        arrays["position_m"].astype(np.float64),
        track.astype(np.int64),
        gain_db,
        azimuth_deg,
        elevation_deg,
    )
    for number, points_m in zip(np.unique(city.track), city.tracks_m(), strict=True):
        if not np.ptp(points_m, axis=0).any():
            raise source.error(f"track {number}: has only one place, so it cannot be flown")
    return city


def _arrays(source: Source) -> dict[str, np.ndarray]:
    """The arrays of the format, each of real numbers and of a shape that fits the others."""
    if not source.is_zip:
        raise source.error("is not a city file, which is a NumPy .npz")
    members, arrays, sizes = source.members(), {}, dict[str | int, int]({3: 3})
    for name, axes in _AXES.items():
        if f"{name}.npy" not in members:
            raise source.error(f"is not a city file: it has no array {name}")
        try:
            array = np.load(io.BytesIO(members[f"{name}.npy"].content), allow_pickle=False)
        except Exception as error:  # NumPy parses a header as Python, which can raise anything
            raise source.error(f"{name}: cannot be read: {' '.join(str(error).split())}") from None
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "iuf":
            raise source.error(f"{name}: does not hold real numbers")
        fitting = [sizes.setdefault(axis, n) for axis, n in zip(axes, array.shape, strict=False)]
        if array.ndim != len(axes) or list(array.shape) != fitting or array.size == 0:
            wanted = ", ".join(str(sizes.get(axis) or axis) for axis in axes)
            raise source.error(f"{name}: has the shape {list(array.shape)}, not [{wanted}]")
        if name == "version" and array != FORMAT_VERSION:
            raise source.error(f"has format version {array:g}; this release reads {FORMAT_VERSION}")
        arrays[name] = array
    return arrays
