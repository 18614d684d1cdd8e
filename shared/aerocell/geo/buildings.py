"""Buildings as upright prisms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from aerocell.geo.account import Account
from aerocell.geo.frame import LocalFrame
from aerocell.geo.terrain import Terrain
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray

ARRAYS = ("building_corner_m", "building_ring_start", "building_first_ring", "building_height_m")
"""The names under which city files and map files hold them."""
HIGHEST_ARRAY = "building_highest_m"
"""Older files lack it."""

DOUBT_OF_GUESS = 0.5
TALLEST_PLAUSIBLE_M = 100.0
"""Of a building of which nothing is known, unless its neighbours are taller."""

_AROUND = np.exp(2j * np.pi * np.arange(8) / 8)
_FOOTING_M = 30.0  # walls go so far under a building's ground, so that no slope leaves a gap


@dataclass(frozen=True)
class Buildings:
    """Arrays are [building].

    Attributes:
        footprint: Shapely polygons, in metres east and north. They may have courtyards.
        bottom_m: above 0 for a part that rests on another, or overhangs.
        doubt: the standard deviation of `top_m`, as a share of it.
        highest_m: the greatest top that is plausible. It is `top_m` where the file gives that.
        frame: where east 0, north 0 is, if that is known.
    """

    footprint: NDArray[Any]
    bottom_m: FloatArray
    top_m: FloatArray
    doubt: FloatArray
    highest_m: FloatArray
    frame: LocalFrame | None = None
    account: Account = field(default_factory=Account, compare=False)

    @classmethod
    def none(cls, frame: LocalFrame | None) -> "Buildings":
        return cls(np.empty(0, object), np.empty(0), np.empty(0), np.empty(0), np.empty(0), frame)

    def __len__(self) -> int:
        return len(self.footprint)

    def __getitem__(self, which: BoolArray | IntArray) -> "Buildings":
        names = ("footprint", "bottom_m", "top_m", "doubt", "highest_m")
        return replace(self, **{name: getattr(self, name)[which] for name in names})

    @cached_property
    def _index(self) -> Any:
        return shapely.STRtree(self.footprint)

    def in_frame(self, frame: LocalFrame | None) -> "Buildings":
        """In another frame. If either is unknown, the metres are taken as they are."""
        if frame is None or self.frame in (None, frame) or not len(self):
            return self
        moved = shapely.transform(
            self.footprint,
            lambda flat_m: frame.adopt(np.pad(flat_m, ((0, 0), (0, 1))), self.frame)[:, :2],
        )
        return replace(self, footprint=moved, frame=frame)

    def around(self, position_m: FloatArray, reach_m: float) -> "Buildings":
        """Those within reach of the area that some positions, [point, 3], span."""
        area = shapely.convex_hull(shapely.multipoints(position_m[:, :2]))
        return self[np.sort(self._index.query(area, "dwithin", reach_m))]

    def gap_m(self, position_m: FloatArray) -> FloatArray:
        """From each position to the nearest footprint, seen from above."""
        points = shapely.points(position_m[:, :2])
        return np.asarray(self._index.query_nearest(points, None, True, all_matches=False)[1])

    def ground_m(self, terrain: Terrain) -> FloatArray:
        """The elevation on which each stands.

        SRTM and Copernicus see roofs in part. So the ground is continued inward from two rings
        around a building, which keeps a slope or a summit and leaves out a bump of its own size.
        """
        if not terrain or not len(self):
            return np.zeros(len(self))
        middle = shapely.get_coordinates(shapely.centroid(self.footprint)) @ [1, 1j]
        radius_m = shapely.minimum_bounding_radius(self.footprint) + max(terrain.cell_m)
        at = middle + radius_m * np.multiply.outer([0, 1, 2], _AROUND)[..., None]
        ground_m = terrain.under(np.column_stack([at.real.ravel(), at.imag.ravel()]))
        surface_m, near_m, far_m = ground_m.reshape(at.shape).mean(axis=1)
        return np.asarray(np.clip(2 * near_m - far_m, surface_m - self.top_m, surface_m))

    def raised(self, ground_m: FloatArray) -> "Buildings":
        """With altitudes in place of heights."""
        if not ground_m.any():
            return self
        bottom_m = ground_m + np.where(self.bottom_m > 0, self.bottom_m, -_FOOTING_M)
        tops = {"top_m": self.top_m + ground_m, "highest_m": self.highest_m + ground_m}
        return replace(self, bottom_m=bottom_m, **tops)  # type: ignore[arg-type]

    def over(self, terrain: Terrain) -> "Buildings":
        return self.raised(self.ground_m(terrain))

    def stated(self, unknown_m: float) -> "Buildings":
        """With a height for those whose own was guessed."""
        top_m, is_guess = np.maximum(unknown_m, self.bottom_m + 1), self.doubt >= DOUBT_OF_GUESS
        return replace(
            self,
            top_m=np.where(is_guess, top_m, self.top_m),
            highest_m=np.where(is_guess, top_m, self.highest_m),
        )

    def under(self, position_m: FloatArray) -> tuple[IntArray, IntArray]:
        """The pairs of a position, [point, 3], and a building on whose footprint it lies."""
        point, building = self._index.query(shapely.points(position_m[:, :2]), "intersects")
        return point, building

    def roof_m(self, start_m: FloatArray, end_m: FloatArray, margin_m: float = 0.0) -> FloatArray:
        """The highest roof within a margin of each leg, seen from above; -inf where none is."""
        # A vertical leg would be a line of no length, which is not a valid one.
        legs = shapely.linestrings(np.stack([start_m[:, :2], end_m[:, :2] + 1e-6], axis=1))
        leg, building = self._index.query(legs, "dwithin", margin_m)
        highest_m = np.full(len(legs), -np.inf)
        np.maximum.at(highest_m, leg, self.top_m[building])
        return highest_m

    def rings_m(self) -> list[list[FloatArray]]:
        """Each building's outline, anticlockwise, and then its courtyards, each [corner, 2]."""
        return [
            [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
            for polygon in shapely.orient_polygons(self.footprint)
        ]

    def redrawn(self, rng: np.random.Generator, shift_m: float) -> "Buildings":
        """As they might really be: each height drawn anew by its doubt, and each one shifted."""
        scale = np.exp(self.doubt * rng.standard_normal(len(self)))
        shifts_m = rng.normal(0, shift_m, (len(self), 2))
        corners = shapely.get_num_coordinates(self.footprint)
        moved = shapely.transform(self.footprint, lambda m: m + shifts_m.repeat(corners, axis=0))
        return replace(
            self, footprint=moved, bottom_m=self.bottom_m * scale, top_m=self.top_m * scale
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        if not len(self):
            return {}
        _, corner_m, offsets = shapely.to_ragged_array(self.footprint)
        heights = np.column_stack([self.bottom_m, self.top_m, self.doubt])
        arrays = dict(zip(ARRAYS, (corner_m.round(2), *offsets, heights), strict=True))
        return arrays | {HIGHEST_ARRAY: self.highest_m}

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, NDArray[Any]], frame: LocalFrame | None
    ) -> "Buildings":
        """From what `to_arrays` gave.

        Raises:
            ValueError: if they do not fit one another.
        """
        corner_m, ring_start, first_ring, heights = (arrays[name] for name in ARRAYS)
        offsets = []
        for starts, items, least in ((ring_start, len(corner_m), 4), (first_ring, None, 1)):
            items = len(ring_start) - 1 if items is None else items
            whole = starts.ndim == 1 and len(starts) > 1 and np.all(starts == np.floor(starts))
            if not (whole and (starts[0], starts[-1]) == (0, items)):
                raise ValueError("the buildings' rings do not fit their corners")
            if np.diff(starts.astype(np.int64)).min() < least:
                raise ValueError("a building has no outline")
            offsets.append(starts.astype(np.int64))
        shapes = corner_m.shape[1:], heights.shape
        if shapes != ((2,), (len(first_ring) - 1, 3)):
            raise ValueError("the buildings' heights do not fit their outlines")
        if not (np.all(np.abs(corner_m) < 1e7) and np.all((heights >= 0) & (heights < 1e4))):
            raise ValueError("a building has a corner or a height that is out of range")
        kind = shapely.GeometryType.POLYGON
        try:
            footprint = shapely.from_ragged_array(kind, corner_m.astype(np.float64), offsets)
        except (shapely.errors.ShapelyError, RuntimeError) as error:
            raise ValueError(f"a building's outline is not valid: {error}") from None
        bottom_m, top_m, doubt = heights.astype(np.float64).T
        highest_m = arrays.get(HIGHEST_ARRAY, TALLEST_PLAUSIBLE_M * (doubt >= DOUBT_OF_GUESS))
        if highest_m.shape != top_m.shape or not np.isfinite(highest_m).all():
            raise ValueError("the buildings' greatest heights do not fit their outlines")
        return cls(footprint, bottom_m, top_m, doubt, np.maximum(highest_m, top_m), frame)
