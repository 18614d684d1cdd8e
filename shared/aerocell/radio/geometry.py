"""Where the radio units stand, and the distance and direction of each link."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.numerics.threads import by_rows
from aerocell.radio.config import Radio
from aerocell.radio.pathloss import PathLoss, path_loss

ORU_HEIGHT_M = 25.0  # a macro site of TR 38.901


class Geometry(NamedTuple):
    """Links as their O-RUs see them. The arrays broadcast against one another.

    Attributes:
        up_m: with `east_m` and `north_m`, from the O-RU to the UAV.
        flat_m: the horizontal distance.
        uav_height_m: above the ground under it, as is `oru_height_m`.
        bearing_deg: of the array's axis, clockwise from north.
    """

    east_m: FloatArray
    north_m: FloatArray
    up_m: FloatArray
    flat_m: FloatArray
    uav_height_m: FloatArray
    oru_height_m: FloatArray
    bearing_deg: FloatArray | float

    @property
    def distance_m(self) -> FloatArray:
        return np.asarray(np.sqrt(self.flat_m**2 + self.up_m**2))

    @property
    def sine(self) -> FloatArray:
        """Of the angle of arrival from broadside."""
        bearing = np.radians(self.bearing_deg)
        along_axis = self.east_m * np.sin(bearing) + self.north_m * np.cos(bearing)
        return np.asarray(np.clip(along_axis / np.maximum(self.distance_m, 1e-9), -1, 1))

    @property
    def angle_deg(self) -> FloatArray:
        return np.asarray(np.arcsin(self.sine) * (180 / np.pi))

    @property
    def direction_deg(self) -> tuple[FloatArray, FloatArray]:
        """The azimuth, clockwise from the array's axis, and the elevation."""
        azimuth_deg = np.arctan2(self.east_m, self.north_m) * (180 / np.pi) - self.bearing_deg
        return azimuth_deg, np.arctan2(self.up_m, self.flat_m) * (180 / np.pi)

    def path_loss(self, radio: Radio) -> PathLoss:
        heights_m = self.uav_height_m, self.oru_height_m
        return path_loss(*heights_m, self.flat_m, radio.carrier_ghz, radio.environment)


def link_geometry(
    site_m: FloatArray, uav_m: FloatArray, bearing_deg: FloatArray | float = 0.0
) -> Geometry:
    """From places, each east, north and height above ground on its last axis.

    Heights differ as altitudes do, as on flat ground. `geo.relief` adds what terrain changes.
    """
    site, uav = (np.ascontiguousarray(np.moveaxis(place_m, -1, 0)) for place_m in (site_m, uav_m))
    east_m, north_m, up_m = (uav[axis] - site[axis] for axis in range(3))
    flat_m = np.sqrt(east_m**2 + north_m**2)
    return Geometry(east_m, north_m, up_m, flat_m, uav[2], site[2], bearing_deg)


@dataclass(frozen=True)
class Orus:
    """The radio units of a network. Each is a half-wavelength uniform linear array.

    Attributes:
        ids: [oru].
        position_m: east, north and height above ground, [oru, 3].
        bearing_deg: direction of the array's axis, clockwise from north, [oru].
        tilt_deg: of a sector antenna, up from the horizon, [oru]. NaN, or None for all of them,
            stands for an isotropic one.
    """

    ids: tuple[str, ...]
    position_m: FloatArray
    bearing_deg: FloatArray
    tilt_deg: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: IntArray) -> "Orus":
        ids = tuple(self.ids[l] for l in which)
        tilt_deg = None if self.tilt_deg is None else self.tilt_deg[which]
        return Orus(ids, self.position_m[which], self.bearing_deg[which], tilt_deg)

    @property
    def is_aimed(self) -> bool:
        """Whether anything is known of where they point."""
        return self.tilt_deg is not None or bool(self.bearing_deg.any())

    @property
    def tilts_deg(self) -> FloatArray:
        return np.full(len(self), np.nan) if self.tilt_deg is None else self.tilt_deg

    @classmethod
    def at(cls, position_m: FloatArray) -> "Orus":
        """O-RUs named ru-1, ru-2 and so on, with their axes to the north."""
        ids = tuple(f"ru-{l + 1}" for l in range(len(position_m)))
        return cls(ids, position_m, np.zeros(len(ids)))

    def geometry(self, uav_position_m: FloatArray) -> Geometry:
        """Of every link, [uav, oru]. Positions are [uav, 3], or each O-RU's own, [uav, oru, 3]."""
        by_link = uav_position_m[:, None] if uav_position_m.ndim == 2 else uav_position_m
        return link_geometry(self.position_m, by_link, self.bearing_deg)

    def path_loss(self, uav_position_m: FloatArray, radio: Radio) -> PathLoss:
        """The 3GPP statistics of every link, [uav, oru]."""
        return self.geometry(uav_position_m).path_loss(radio)

    def angle_deg(self, uav_position_m: FloatArray) -> FloatArray:
        """The angle of arrival from broadside, [uav, oru]."""
        return self.geometry(uav_position_m).angle_deg

    def direction_deg(self, uav_position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The azimuth, clockwise from the array's axis, and the elevation, each [uav, oru]."""
        return self.geometry(uav_position_m).direction_deg


def in_single_precision(orus: Orus, uav_position_m: FloatArray) -> tuple[Orus, FloatArray]:
    """The same geometry about the O-RUs' middle, where float32 is fine enough for it."""
    centre_m = orus.position_m.mean(axis=0) * [1, 1, 0]
    sites_m, bearing_deg = (orus.position_m - centre_m).astype(np.float32), orus.bearing_deg
    centred = Orus(orus.ids, sites_m, bearing_deg.astype(np.float32))
    return centred, (uav_position_m - centre_m).astype(np.float32)


def far_sines(orus: Orus, uav_m: FloatArray) -> FloatArray:
    """`Geometry.sine` in float32, [oru, uav], as two matrix products. They take a third of the
    time, and lose the precision of short links, which a far sum does not hold."""
    site_m, bearing = orus.position_m, np.radians(orus.bearing_deg)
    axis = np.column_stack([np.sin(bearing), np.cos(bearing), 0 * bearing])
    uav = np.vstack([uav_m.T, np.ones(len(uav_m), np.float32), np.sum(uav_m**2, axis=1)])
    to_along = np.column_stack([axis, -np.sum(axis * site_m, axis=1)])
    to_square = np.column_stack([-2 * site_m, np.sum(site_m**2, axis=1), 0 * bearing + 1])
    sine = np.empty((len(site_m), len(uav_m)), np.float32)

    def work(rows: slice) -> None:
        along, distance = to_along[rows] @ uav[:4], np.sqrt(np.abs(to_square[rows] @ uav) + 1)
        np.clip(along / distance, -1, 1, out=sine[rows])

    by_rows(work, sine.shape)
    return sine
