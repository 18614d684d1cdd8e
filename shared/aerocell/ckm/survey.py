"""Measurements, as the map's methods take them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.spatial import cKDTree

from aerocell.geo.frame import LocalFrame
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray

_FINEST_VOXEL_M = 2.0  # the error of a position
_STRETCH, _PLACE_VALUE = np.array([1.0, 1, 3]), 2_097_143 ** np.array([2, 1, 0])


@dataclass(frozen=True)
class Samples:
    """The measurements of one cell.

    Attributes:
        position_m: east, north and height, [row, 3].
        level_db: [row].
        count: how many measurements a row is the mean of, [row].
    """

    position_m: FloatArray
    level_db: FloatArray
    count: FloatArray

    @classmethod
    def of(cls, position_m: FloatArray, level_db: FloatArray) -> "Samples":
        return cls(position_m, level_db, np.ones(len(level_db)))

    def __len__(self) -> int:
        return len(self.level_db)

    def __getitem__(self, rows: BoolArray | IntArray) -> "Samples":
        return Samples(self.position_m[rows], self.level_db[rows], self.count[rows])

    def with_levels(self, level_db: FloatArray) -> "Samples":
        return Samples(self.position_m, level_db, self.count)

    def pooled(self, voxel_m: float) -> "Samples":
        """One row for each occupied voxel: the mean of what was measured in it."""
        voxel = voxel_index(self.position_m, voxel_m)
        count = np.asarray(np.bincount(voxel, self.count), np.float64)
        columns = (*self.position_m.T, self.level_db)
        means = np.column_stack([np.bincount(voxel, self.count * c) / count for c in columns])
        return Samples(means[:, :3].copy(), means[:, 3].copy(), count)

    def at_most(self, rows: int, voxel_m: float = _FINEST_VOXEL_M) -> "Samples":
        """Pooled in voxels of at least this size, and large enough to leave so many rows."""
        return self.pooled_to(rows, voxel_m)[0]

    def pooled_to(self, rows: int, voxel_m: float) -> tuple["Samples", float]:
        """The same, and the size that it took."""
        pooled = self.pooled(voxel_m)
        while len(pooled) > rows:
            voxel_m *= max(1.2, (len(pooled) / rows) ** (1 / 3))
            pooled = pooled.pooled(voxel_m)
        return pooled, voxel_m

    @cached_property
    def _trees(self) -> dict[float, cKDTree]:
        return {}

    def nearest(
        self, position_m: FloatArray, rows: int, height_weight: float = 1.0
    ) -> tuple[FloatArray, IntArray]:
        """Distances to the nearest rows, and those rows, each [query, neighbour].

        Args:
            height_weight: how many horizontal metres one metre of height counts for.
        """
        stretch = np.array([1, 1, height_weight])
        if height_weight not in self._trees:
            self._trees[height_weight] = cKDTree(self.position_m * stretch, balanced_tree=False)
        rows = min(rows, len(self))
        distance_m, index = self._trees[height_weight].query(position_m * stretch, rows)
        return distance_m.reshape(-1, rows), index.reshape(-1, rows)


Survey: TypeAlias = dict[str, Samples]
"""Measurements by cell. Every cell has at least one."""


def voxel_index(position_m: FloatArray, voxel_m: float) -> IntArray:
    """Numbers the occupied voxels from 0, and returns each row's number.

    A voxel is a third as high as it is wide, because level changes faster with height.
    """
    key = np.rint(position_m * _STRETCH / voxel_m).astype(np.int64) @ _PLACE_VALUE
    return np.unique(key, return_inverse=True)[1]


def concatenated(parts: Iterable[Samples]) -> Samples:
    columns = zip(*((s.position_m, s.level_db, s.count) for s in parts), strict=True)
    return Samples(*map(np.concatenate, columns))


def merged(first: Survey, second: Survey) -> Survey:
    both = {
        cell: concatenated([first[cell], second[cell]]) for cell in first.keys() & second.keys()
    }
    return first | second | both


def reframed(survey: Survey, old: LocalFrame | None, new: LocalFrame | None) -> Survey:
    """In another frame. If either is not known, they are taken to be the same."""
    if new is None:
        return survey
    return {cell: replace(s, position_m=new.adopt(s.position_m, old)) for cell, s in survey.items()}


def by_cell(cell: list[str], position_m: FloatArray, level_db: FloatArray) -> Survey:
    """Sort a table with one measurement a row into cells."""
    return {
        name: Samples.of(position_m[rows], level_db[rows]) for name, rows in rows_of(cell).items()
    }


def rows_of(cell: list[str]) -> dict[str, IntArray]:
    """The rows that hold each name, with the names sorted."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(cell):
        rows.setdefault(name, []).append(row)
    return {name: np.array(rows[name]) for name in sorted(rows)}
