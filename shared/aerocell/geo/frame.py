"""The flat local frame in which all positions are metres east, north and above ground."""

from dataclasses import dataclass

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from aerocell.numerics.arrays import FloatArray


@dataclass(frozen=True)
class LocalFrame:
    """The plane that touches the WGS 84 ellipsoid at an origin. The ground is taken to be flat."""

    lat_deg: float
    lon_deg: float

    @classmethod
    def around(cls, lat_deg: ArrayLike, lon_deg: ArrayLike) -> "LocalFrame":
        """A frame in the middle of some points, even if they lie across the date line."""
        lon = np.atleast_1d(np.asarray(lon_deg, np.float64))
        middle = lon[0] + np.median((lon - lon[0] + 180) % 360 - 180)
        return cls(float(np.median(np.asarray(lat_deg))), float((middle + 180) % 360 - 180))

    def to_local(self, lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> FloatArray:
        """Positions, [point, 3]. A point on the far side of the Earth comes out far away."""
        lat, lon, height = np.broadcast_arrays(*map(np.atleast_1d, (lat_deg, lon_deg, height_m)))
        east, north, up = pymap3d.geodetic2enu(lat, lon, 0, self.lat_deg, self.lon_deg, 0)
        flat_m = np.maximum(np.hypot(east, north), 1e-9)
        stretch = np.where(up < -1e4, np.hypot(flat_m, up) / flat_m, 1)
        return np.column_stack([east * stretch, north * stretch, height]).astype(np.float64)

    def to_geodetic(self, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude in degrees, each [point]."""
        east, north = position_m[:, 0], position_m[:, 1]
        below_plane_m = (east**2 + north**2) / (2 * 6.371e6)
        lat, lon, _ = pymap3d.enu2geodetic(
            east, north, -below_plane_m, self.lat_deg, self.lon_deg, 0
        )
        return np.atleast_1d(lat), np.atleast_1d(lon)

    def adopt(self, position_m: FloatArray, frame: "LocalFrame | None") -> FloatArray:
        """Positions of another frame in this one. Those with no frame are taken as they are."""
        if frame is None or frame == self:
            return position_m
        return self.to_local(*frame.to_geodetic(position_m), position_m[:, 2])
