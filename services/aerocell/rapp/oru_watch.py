"""Which O-RUs have gone silent or weak, by the O1 reports. Evidence is in nats."""

from dataclasses import dataclass, field

import numpy as np

from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.rapp.measured import Measured
from aerocell.rrm.problem import SURE_OF_FAILURE

_WORTH_TELLING = 6.0  # odds of 400 to one; chance seldom gets there
_WORTH_A_WAIT = 4.0  # low gains are held back from the map, which would soon explain them away
_MOST_DOUBT = 2 * SURE_OF_FAILURE
_MOST_STAYING = 0.9  # however steady a node's links seem, one in ten may end between two reports
_STANDING_FADE, _PASSING_FADE = 0.7, 0.9  # a report: UAVs fly on, and a node's rota may change
_HISTORY = 4  # reports, from which an O-RU's habits are known
_QUIETEST = 0.1  # the share of O-RUs that may have fewer links than one whose habits are not known
_WEAK_DB = 15.0  # the loss that is looked for; it also finds those from 10 dB up
_RECENT_DB = 6.0  # most links that were just measured change less, however young the map
_NOISE_DB = 2.0  # of a gain, with the error in its position
_OF_A_GAIN = (-4.0, 3.0)  # a gain that fits nearly clears an O-RU; one in 20 is low by a shadow


@dataclass(frozen=True)
class OruWatch:
    """Arrays are [oru] unless said.

    A *standing* link was in each of the last two reports, as a serving one is. A *passing* link is
    any other that is reported, as one in a rota is.

    Attributes:
        streak: in how many reports on end each link has been, [uav, oru].
        passing: how many passing links it had in each of its last reports, [report, oru].
        expected: the evidence of silence that the next report can bring, by kind of link, [2, oru].
        heard: in how many reports, since the map was last out of date.
    """

    oru_ids: tuple[str, ...] = ()
    uav_ids: tuple[str, ...] = ()
    streak: IntArray = field(default_factory=lambda: np.zeros((0, 0), np.int8))
    passing: FloatArray = field(default_factory=lambda: np.zeros((_HISTORY, 0)))
    expected: FloatArray = field(default_factory=lambda: np.zeros((2, 0)))
    heard: FloatArray = field(default_factory=lambda: np.zeros(0))
    doubt: FloatArray = field(default_factory=lambda: np.zeros(0))

    @property
    def doubts(self) -> dict[str, float]:
        told = np.flatnonzero(self.doubt >= _WORTH_TELLING)
        return {self.oru_ids[l]: round(float(self.doubt[l]), 1) for l in told}

    @property
    def is_doubted(self) -> BoolArray:
        return self.doubt > 0

    def after(
        self,
        uav_ids: tuple[str, ...],
        oru_ids: tuple[str, ...],
        measured: Measured,
        excess_db: FloatArray,
        std_db: FloatArray,
        best_oru: IntArray,
        backlog: int,
    ) -> "OruWatch":
        """After one report.

        Args:
            excess_db: of each gain over the map's, whose deviation is `std_db`, [gain].
            best_oru: of each UAV, by the map, [uav].
            backlog: how many earlier reports the map has not learnt yet.
        """
        row, column = places(uav_ids, self.uav_ids), places(oru_ids, self.oru_ids)
        passing, expected, heard, doubt = (
            np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, 1)])[..., column]
            for each in (self.passing, self.expected, self.heard, self.doubt)
        )
        streak = np.pad(self.streak, (0, 1)).take(row, axis=0).take(column, axis=1)
        is_reported = np.zeros(streak.shape, np.bool_)
        is_reported[measured.uav, measured.oru] = True
        count, stood = is_reported.sum(axis=0), streak >= 2
        is_heard, standing, stayed = (
            count > 0,
            stood.sum(axis=0),
            np.sum(stood & is_reported, axis=0),
        )

        # How well the other O-RUs' links have lasted tells what it means that none of these did.
        staying = min(stayed.sum() / (standing[is_heard].sum() + 1), _MOST_STAYING)
        was_heard = doubt == 0
        fresh = [-np.log1p(-staying) * standing, passing.min(axis=0)]
        expected = np.where(was_heard, fresh, expected * [[_STANDING_FADE], [_PASSING_FADE]])
        # One that was dark from the start has no habits, but should be heard as the others are.
        is_stranger = (heard < _HISTORY) & (np.bincount(best_oru, minlength=len(count)) > 0)
        usual = is_stranger * np.quantile(count, _QUIETEST, method="higher")
        silent = doubt + np.maximum(expected.sum(axis=0), usual) * is_heard.any()

        common_db = float(np.median(excess_db)) if len(excess_db) else 0.0
        is_recent = streak[measured.uav, measured.oru] > 0
        std_db = np.where(is_recent, np.minimum(std_db, _RECENT_DB), std_db)
        heard = (heard + is_heard) * (abs(common_db) < _WEAK_DB / 3)  # else all of the map is off
        can_tell = (heard - backlog > _HISTORY) & ((backlog < _HISTORY) | ~was_heard)
        weak = can_tell * _weakness(measured.oru, excess_db - common_db, std_db, len(oru_ids))
        is_sound = is_heard & (weak <= _WORTH_A_WAIT * was_heard)
        doubt = np.where(is_sound, 0, np.where(is_heard, doubt + weak, silent))
        passing = np.where(was_heard, np.vstack([passing[1:], count - stayed]), passing)
        streak = np.minimum(streak + 1, 2) * is_reported
        rest = passing, expected, heard, np.minimum(doubt, _MOST_DOUBT)
        return OruWatch(oru_ids, uav_ids, streak.astype(np.int8), *rest)


def _weakness(oru: IntArray, excess_db: FloatArray, std_db: FloatArray, orus: int) -> FloatArray:
    """The evidence that each O-RU's gains have fallen."""
    ratio = -_WEAK_DB * (excess_db + _WEAK_DB / 2) / (std_db**2 + _NOISE_DB**2)
    return np.bincount(oru, np.clip(ratio, *_OF_A_GAIN), orus).astype(float)
