"""The rows that are nearest to each query, within a reach."""

from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.numerics.jit import compiled


class Neighbours(NamedTuple):
    """Each is [query, neighbour], the nearest first.

    Attributes:
        fade: how much a row counts. It falls to 0 at the reach, and is 0 where a row is lacking.
    """

    row: IntArray
    fade: FloatArray

    @classmethod
    def at_any_distance(cls, row: IntArray) -> "Neighbours":
        return cls(row, np.ones(row.shape))

    @classmethod
    def within(
        cls, reach_m: float, count: int, rows_m: FloatArray, at_m: FloatArray
    ) -> "Neighbours":
        """For queries along tracks, it is three times as fast as a k-d tree."""
        axis = int(np.ptp(rows_m[:, 1]) > np.ptp(rows_m[:, 0]))
        order, axes = np.argsort(rows_m[:, axis]), [axis, 1 - axis, 2]
        rows_m, at_m = rows_m.take(order, axis=0).take(axes, axis=1), at_m.take(axes, axis=1)
        row, square = np.zeros((len(at_m), count), np.intp), np.empty((len(at_m), count))
        _sweep(rows_m, at_m, np.searchsorted(rows_m[:, 0], at_m[:, 0]), reach_m**2, row, square)
        return cls(order.take(row), (1 - square / reach_m**2) ** 2)


@compiled
def _sweep(
    rows_m: FloatArray,
    at_m: FloatArray,
    start: IntArray,
    farthest: float,
    row: IntArray,
    square: FloatArray,
) -> None:
    """Walk both ways through rows that are sorted by their first axis, as far as one can be near.
    The rows of the query before are so many rows, so none that is farther than all is wanted."""
    last = row.shape[1] - 1
    for q in range(len(at_m)):
        x, y, z, bound = at_m[q, 0], at_m[q, 1], at_m[q, 2], 0.0
        for j in range(last + 1):
            r, square[q, j] = row[q - 1, j], farthest
            d = (rows_m[r, 0] - x) ** 2 + (rows_m[r, 1] - y) ** 2 + (rows_m[r, 2] - z) ** 2
            bound = max(bound, d * 1.000001 + 1e-9)
        bound = min(bound, farthest) if q and square[q - 1, last] < farthest else farthest
        held = 0
        for step in (1, -1):
            r = start[q] - (step < 0)
            while 0 <= r < len(rows_m) and (rows_m[r, 0] - x) ** 2 < bound:
                d = (rows_m[r, 0] - x) ** 2 + (rows_m[r, 1] - y) ** 2 + (rows_m[r, 2] - z) ** 2
                if d < bound:
                    j, held = min(held, last), held + 1
                    while j and square[q, j - 1] > d:
                        row[q, j], square[q, j] = row[q, j - 1], square[q, j - 1]
                        j -= 1
                    row[q, j], square[q, j] = r, d
                    bound = min(bound, square[q, last])
                r += step
