"""From the gains of O1 reports to the rows that the map learns from."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from aerocell.ckm.survey import Samples, Survey
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.oran.o1 import MeasurementReport
from aerocell.radio import Radio
from aerocell.radio.geometry import Orus, link_geometry
from aerocell.radio.pathloss import free_space_db

_ORUS_KEPT_WHOLE = 128  # with more, an O-RU's rows are too few to cover the whole network
_FEWEST_ORUS = 32  # the nearest so many hold most of the links that can serve a UAV
_OVER_FREE_SPACE_DB = 30.0  # a sector antenna, a reflection in phase, and the UAV's own antenna
_MISPLACED_M = 20.0  # a UAV may be so much nearer than it says
_FAINTEST_DB = -220.0  # the strongest UE then arrives under the noise of one hertz


class Measured(NamedTuple):
    """One report as arrays: the positions, [uav, 3], and each gain with its link, [gain]."""

    position_m: FloatArray
    uav: IntArray
    oru: IntArray
    gain_db: FloatArray

    @classmethod
    def of(cls, report: MeasurementReport, orus: Orus) -> "Measured":
        gains = [uav.gain_db for uav in report.uavs]
        index = {oru_id: l for l, oru_id in enumerate(orus.ids)}
        return cls(
            np.array([uav.position_m for uav in report.uavs]).reshape(-1, 3),
            np.repeat(np.arange(len(gains)), [len(own) for own in gains]),
            np.fromiter(map(index.__getitem__, chain.from_iterable(gains)), np.int64),
            np.fromiter(chain.from_iterable(map(dict.values, gains)), np.float64),
        )

    def only(self, kept: BoolArray) -> "Measured":
        return Measured(self.position_m, self.uav[kept], self.oru[kept], self.gain_db[kept])

    def is_possible(self, orus: Orus, radio: Radio) -> BoolArray:
        """Whether a receiver can have measured each gain, [gain]."""
        ends_m = orus.position_m.take(self.oru, axis=0), self.position_m.take(self.uav, axis=0)
        distance_m = np.maximum(link_geometry(*ends_m).distance_m - _MISPLACED_M, 1)
        most_db = _OVER_FREE_SPACE_DB - free_space_db(distance_m, radio.carrier_ghz)
        return np.asarray((self.gain_db > _FAINTEST_DB) & (self.gain_db < most_db))

    def rows(self, orus: Orus) -> tuple[FloatArray, IntArray, FloatArray]:
        """The position, O-RU and value of each gain that is worth keeping. In a large network, an
        O-RU's few rows are spent on the UAVs that are near it."""
        position_m, oru, gain_db = self.position_m.take(self.uav, axis=0), self.oru, self.gain_db
        if (near := max(_ORUS_KEPT_WHOLE**2 // len(orus), _FEWEST_ORUS)) >= len(orus):
            return position_m, oru, gain_db
        reach_m = cKDTree(orus.position_m).query(self.position_m, [near])[0][:, 0]
        distance_m = link_geometry(orus.position_m.take(oru, axis=0), position_m).distance_m
        kept = np.flatnonzero(distance_m <= reach_m.take(self.uav) + 0.01)
        return position_m[kept], oru[kept], gain_db[kept]


def as_survey(reports: Sequence[Measured], orus: Orus) -> Survey:
    columns = zip(*(report.rows(orus) for report in reports), strict=True)
    position_m, oru, gain_db = map(np.concatenate, columns)
    order = np.argsort(oru, kind="stable")
    used, first = np.unique(oru[order], return_index=True)
    return {
        orus.ids[l]: Samples.of(position_m[rows], gain_db[rows])
        for l, rows in zip(used, np.split(order, first[1:]), strict=False)
    }
