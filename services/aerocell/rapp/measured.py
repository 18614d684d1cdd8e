"""From the gains of O1 reports to the rows that the map learns from."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from aerocell.ckm.live import near_orus
from aerocell.ckm.survey import Samples, Survey
from aerocell.oran.o1 import MeasurementReport
from aerocell.radio import Orus
from aerocell.radio.arrays import FloatArray, IntArray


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

    def rows(self, orus: Orus) -> tuple[FloatArray, IntArray, FloatArray]:
        """The position, O-RU and value of each gain that is worth keeping. In a large fleet, an
        O-RU's rows are spent on the UAVs that are near it."""
        position_m, oru, gain_db = self.position_m.take(self.uav, axis=0), self.oru, self.gain_db
        if (near := 2 * near_orus(len(self.position_m))) >= len(orus):
            return position_m, oru, gain_db
        reach_m = cKDTree(orus.position_m).query(self.position_m, [near])[0][:, 0]
        square_m2 = np.square(position_m - orus.position_m.take(oru, axis=0)) @ np.ones(3)
        kept = np.flatnonzero(square_m2 <= reach_m.take(self.uav) ** 2)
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
