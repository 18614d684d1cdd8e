"""What a ray tracer says of a network's gains, and how far that can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from aerocell.geo.buildings import Buildings
from aerocell.geo.frame import LocalFrame
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio import Orus
from aerocell.radio.antenna import antenna_db

REACH_M = 25.0
"""A trace speaks for the space within this distance of its points."""

_NEIGHBOURS = 4  # the corners of the cell that a position lies in
_FADE_M = 25.0  # beyond the reach: about the width of a building's shadow
_DB_A_METRE = 0.1  # of doubt, with the distance from the nearest point
_UNTRACED_DB = 6.0  # the shadowing of a link that is out of sight
_SAME_SITE_M = 20.0  # a site list is seldom more exact
_SAME_AIM_DEG = 0.5  # as site lists round


def turned(orus: Orus, before: Orus) -> BoolArray:
    """Whether each has another antenna, or points it elsewhere, [oru]."""
    was_plain, is_plain = np.isnan(before.tilts_deg), np.isnan(orus.tilts_deg)
    aside_deg = np.abs((orus.bearing_deg - before.bearing_deg + 180) % 360 - 180)
    off_deg = np.maximum(aside_deg, np.abs(orus.tilts_deg - before.tilts_deg))
    return np.asarray((was_plain != is_plain) | (off_deg > _SAME_AIM_DEG))


@dataclass(frozen=True)
class Traced:
    """Gains at traced points, with the patterns of its O-RUs' antennas in them.

    Attributes:
        position_m: [point, 3].
        excess_db: the gain over that of free space, which changes little with the carrier,
            [point, oru].
        std_db: its standard deviation, [point, oru].
        plain: what it takes to turn an antenna: those two for an isotropic one, and the azimuth and
            the elevation of the strongest path, [4, point, oru]. Older maps lack it.
    """

    orus: Orus
    position_m: FloatArray
    excess_db: FloatArray
    std_db: FloatArray
    frame: LocalFrame | None = None
    buildings: Buildings | None = None
    terrain: Terrain = FLAT
    plain: FloatArray | None = None

    @property
    def antenna(self) -> str:
        return "isotropic" if self.orus.tilt_deg is None else "sector"

    @cached_property
    def _points(self) -> cKDTree:
        return cKDTree(self.position_m)

    @cached_property
    def _untraced(self) -> tuple[FloatArray, FloatArray]:
        """Away from the points, all that is known is how an O-RU's gains vary overall, [oru]."""
        return self.excess_db.mean(axis=0), np.hypot(self.excess_db.std(axis=0), _UNTRACED_DB)

    def in_frame(self, frame: LocalFrame | None) -> "Traced":
        """In another frame. If either is unknown, the metres are taken as they are."""
        if frame is None or self.frame in (None, frame):
            return self
        return replace(
            self,
            orus=replace(self.orus, position_m=frame.adopt(self.orus.position_m, self.frame)),
            position_m=frame.adopt(self.position_m, self.frame),
            frame=frame,
            buildings=self.buildings and self.buildings.in_frame(frame),
            terrain=self.terrain.in_frame(frame),
        )

    def aimed(self, orus: Orus) -> "Traced":
        """For those of some O-RUs that it has, with their antennas. One that has turned hears each
        link as if all of it came along the strongest path."""
        assert self.plain is not None
        column = places(orus.ids, self.orus.ids)
        orus, column = orus[np.flatnonzero(column >= 0)], column[column >= 0]
        plain, is_turned = self.plain[:, :, column], turned(orus, self.orus[column])
        return replace(
            self,
            orus=replace(orus, position_m=self.orus.position_m[column]),
            excess_db=np.where(
                is_turned, plain[0] + antenna_db(orus, *plain[2:]), self.excess_db[:, column]
            ),
            std_db=np.where(is_turned, plain[1], self.std_db[:, column]),
            plain=plain,
        )

    def arrival_deg(self, orus: Orus, position_m: FloatArray) -> FloatArray:
        """The azimuth and the elevation of each link's strongest path, [2, position, oru]."""
        assert self.plain is not None
        return self.plain[2:, self._points.query(position_m)[1]][
            ..., places(orus.ids, self.orus.ids)
        ]

    def columns(self, orus: Orus) -> IntArray:
        """Each O-RU's column, or -1 if none of its id was traced at its place."""
        column = places(orus.ids, self.orus.ids)
        apart_m = np.linalg.norm(self.orus.position_m[column] - orus.position_m, axis=1)
        return np.where(apart_m <= _SAME_SITE_M, column, -1)

    def gap_m(self, position_m: FloatArray) -> FloatArray:
        """The distance from each position to the nearest point."""
        return np.asarray(self._points.query(position_m)[0])

    def at(self, column: IntArray, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The excess gain and its standard deviation in dB. Columns broadcast against positions."""
        count = min(_NEIGHBOURS, len(self.position_m))
        found = self._points.query(position_m, np.arange(count) + 1)
        gap_m, point = (np.moveaxis(each, -1, 0) for each in found)
        weight = 1 / (gap_m**2 + 1)
        weight /= weight.sum(axis=0)
        near_db, near_std = self.excess_db[point, column], self.std_db[point, column]
        mean_db = np.sum(weight * near_db, axis=0)
        variance = np.sum(weight * (near_std**2 + (near_db - mean_db) ** 2), axis=0)
        variance += (_DB_A_METRE * np.minimum(gap_m[0], REACH_M + _FADE_M)) ** 2

        trust = np.exp(-((np.maximum(gap_m[0] - REACH_M, 0) / _FADE_M) ** 2))
        usual_db, usual_std = (each[column] for each in self._untraced)
        variance = trust * variance + (1 - trust) * (
            usual_std**2 + trust * (mean_db - usual_db) ** 2
        )
        return usual_db + trust * (mean_db - usual_db), np.sqrt(variance)
