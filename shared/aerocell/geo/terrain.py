"""The elevation of the ground, on a grid of latitude and longitude."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from aerocell.geo.account import Account
from aerocell.geo.frame import LocalFrame
from aerocell.numerics.arrays import BoolArray, FloatArray

METRES_A_DEGREE = 111_200.0
ARRAYS = ("terrain_grid_deg", "terrain_elevation_m")
"""The names under which city files and map files hold it."""

_VOID_M = -32768.0  # as stored
_STEEPEST, _MOST_RISE_M = 1.0, 1000.0  # how the ground may climb inside a void


@dataclass(frozen=True, eq=False)
class Terrain:
    """Between its nodes the ground is bilinear. Beyond its edge it is a void. `FLAT` is false.

    Attributes:
        grid_deg: the latitude and longitude of the north-west node, and the step of each.
        elevation_m: above sea level, north row first, and NaN in a void, [row, column].
        frame: of the positions that it is asked about, [point, 3].
    """

    grid_deg: tuple[float, float, float, float]
    elevation_m: FloatArray
    frame: LocalFrame | None = None
    account: Account = field(default_factory=Account)

    def __bool__(self) -> bool:
        return self.elevation_m.size > 0

    def in_frame(self, frame: LocalFrame | None) -> "Terrain":
        return replace(self, frame=frame) if self and frame != self.frame else self

    @property
    def cell_m(self) -> tuple[float, float]:
        """From row to row, and from column to column."""
        lat, _, lat_step, lon_step = self.grid_deg
        return METRES_A_DEGREE * lat_step, METRES_A_DEGREE * lon_step * np.cos(np.radians(lat))

    @cached_property
    def filled(self) -> tuple[FloatArray, FloatArray]:
        """The grid with each void at its nearest known elevation, and at the highest plausible."""
        if not (is_void := np.isnan(self.elevation_m)).any():
            return (self.elevation_m.astype(np.float64),) * 2
        gap_m, nearest = ndimage.distance_transform_edt(is_void, self.cell_m, return_indices=True)
        likely_m = self.elevation_m[tuple(nearest)].astype(np.float64)
        return likely_m, likely_m + np.minimum(_STEEPEST * gap_m, _MOST_RISE_M)

    def node(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> FloatArray:
        """The fractional row and column, [2, point]."""
        north, west, lat_step, lon_step = self.grid_deg
        east_deg = (np.atleast_1d(np.asarray(lon_deg, float)) - west + 180) % 360 - 180
        return np.array(
            [(north - np.atleast_1d(np.asarray(lat_deg))) / lat_step, east_deg / lon_step]
        )

    def node_under(self, position_m: FloatArray) -> FloatArray:
        assert self.frame is not None
        return self.node(*self.frame.to_geodetic(position_m))

    def at(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> FloatArray:
        """The likely elevation, [point]."""
        if not self:
            return np.zeros(np.size(lat_deg))
        return sampled(self.filled[0], self.node(lat_deg, lon_deg))

    def under(self, position_m: FloatArray) -> FloatArray:
        """The likely elevation, [point]."""
        if not self:
            return np.zeros(len(position_m))
        return sampled(self.filled[0], self.node_under(position_m))

    def knows(self, position_m: FloatArray) -> BoolArray:
        node = self.node_under(position_m)
        is_void = sampled(np.isnan(self.elevation_m).astype(np.float32), node) > 1e-3
        return np.asarray(is_on(self.elevation_m, node) & ~is_void)

    def lifted(self, position_m: FloatArray) -> FloatArray:
        """With altitudes above sea level in place of heights above the ground."""
        return position_m + np.outer(self.under(position_m), [0, 0, 1])

    def around(self, position_m: FloatArray, margin_m: float) -> "Terrain":
        """The part within a margin of the box around some positions."""
        if not self:
            return self
        node, margin = self.node_under(position_m), margin_m / np.array(self.cell_m) + 1
        most = np.array(self.elevation_m.shape)
        top, left = np.clip(node.min(axis=1) - margin, 0, most - 2).astype(int)
        bottom, right = np.clip(node.max(axis=1) + margin + 1, (top + 2, left + 2), most).astype(
            int
        )
        north, west, lat_step, lon_step = self.grid_deg
        grid_deg = north - top * lat_step, west + left * lon_step, lat_step, lon_step
        part_m = self.elevation_m[top:bottom, left:right]
        return (
            self if np.isnan(part_m).all() else replace(self, grid_deg=grid_deg, elevation_m=part_m)
        )

    def nodes_m(self) -> FloatArray:
        """East, north and the likely elevation, [row, column, 3]."""
        assert self.frame is not None
        (north, west, lat_step, lon_step), shape = self.grid_deg, self.elevation_m.shape
        row, column = np.indices(shape).reshape(2, -1)
        lat, lon = north - row * lat_step, west + column * lon_step
        return self.frame.to_local(lat, lon, self.filled[0].ravel()).reshape(*shape, 3)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        stored_m = np.nan_to_num(self.elevation_m, nan=_VOID_M).astype(np.float32)
        return dict(zip(ARRAYS, (np.array(self.grid_deg), stored_m), strict=True)) if self else {}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], frame: LocalFrame | None) -> "Terrain":
        """Raises `ValueError` if they are not sound."""
        grid_deg, stored_m = (arrays[name].astype(np.float64) for name in ARRAYS)
        is_grid = (
            grid_deg.shape == (4,) and np.all(np.abs(grid_deg) <= 360) and min(grid_deg[2:]) > 0
        )
        if not is_grid or stored_m.ndim != 2 or min(stored_m.shape) < 2 or frame is None:
            raise ValueError("its terrain is not a grid at a known place")
        if np.isnan(elevation_m := on_earth(stored_m)).all():
            raise ValueError("its terrain has no elevation")
        return cls(tuple(grid_deg.tolist()), elevation_m, frame)


FLAT = Terrain((0, 0, 1, 1), np.empty((0, 0)))


def on_earth(elevation_m: FloatArray) -> FloatArray:
    """With NaN for what no land has, since files mark their voids in many ways."""
    return np.where((elevation_m > -500) & (elevation_m < 9000), elevation_m, np.nan)


def sampled(grid: NDArray[Any], node: FloatArray) -> FloatArray:
    """Bilinear, at fractional rows and columns, [2, ...]. Beyond the edge it is the edge's."""
    return np.asarray(ndimage.map_coordinates(grid, node, np.float64, order=1, mode="nearest"))


def is_on(grid: NDArray[Any], node: FloatArray) -> BoolArray:
    """A node speaks for half a cell around it."""
    rows, columns = (
        (at > -0.501) & (at < n - 0.499) for at, n in zip(node, grid.shape, strict=True)
    )
    return np.asarray(rows & columns)
