"""Measurements that have stopped coming, or stopped changing.

A node may measure only every few periods, or in steps so coarse that values repeat. So a run with
no news is weighed by how often this node's readings have been missing or repeated so far.
"""

from collections.abc import Sequence

import numpy as np

from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray
from aerocell.xapp.e2.fleet import Fleet

_OVERDUE, _SURE = 4.0, 20.0  # nats: to act, and to tell the operator
_RAREST = 0.01  # share of readings, so that five periods make sure
_MEMORY = 0.99  # a period


class Readings:
    """Its arrays are [uav], in the order of the last fleet.

    Attributes:
        has_measured: whether the node has ever given a SINR.
    """

    def __init__(self) -> None:
        self.has_measured = False
        self._ids: Sequence[str] = ()
        self._last_db = np.empty(0)
        self._run = np.empty((0, 2))  # of missing and of repeated readings, since the last new one
        self._usual = np.array([1.0, 1.0, 1.0])  # missing, repeated and new ones, in ended runs
        self._surprise, self._is_missing = np.empty(0), np.empty(0, np.bool_)

    @property
    def overdue(self) -> BoolArray:
        return self._surprise > _OVERDUE

    @property
    def missing(self) -> BoolArray:
        return (self._surprise > _SURE) & self._is_missing

    @property
    def stuck(self) -> BoolArray:
        return (self._surprise > _SURE) & ~self._is_missing

    def on_report(self, fleet: Fleet) -> None:
        row, self._ids = places(fleet.ids, self._ids), fleet.ids
        last_db, run = np.append(self._last_db, np.nan)[row], np.vstack([self._run, [0, 0]])[row]
        was_sure = np.append(self._surprise > _SURE, False)[row]
        is_read, is_repeat = np.isfinite(fleet.sinr_db), fleet.sinr_db == last_db
        is_new, self.has_measured = is_read & ~is_repeat, self.has_measured or bool(is_read.any())
        ended = is_new & ~was_sure
        if ended.any():
            self._usual = _MEMORY * self._usual + [*run[ended].sum(axis=0), ended.sum()]
        # A UAV has no reading in the period in which it joins.
        self._is_missing = ~is_read & (row >= 0) & self.has_measured
        self._run = (run + np.column_stack([self._is_missing, is_repeat])) * ~is_new[:, None]
        self._last_db = np.where(is_read, fleet.sinr_db, last_db)
        share = self._usual[:2] / (self._usual[:2] + self._usual[2])
        self._surprise = self._run @ -np.log(np.maximum(share, _RAREST))
