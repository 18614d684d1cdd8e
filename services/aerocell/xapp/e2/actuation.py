"""How a node obeys: how late its controls count, and how far a UAV's power moves in a period.

No message says either. Both are worked out from the controls that were sent and the configurations
that the node reports, so a recording replays to the same decisions.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.rrm.problem import Decision
from aerocell.xapp.e2.fleet import Fleet

MOST_DELAY = 4  # periods

_MEMORY = 0.9  # of the evidence for each delay; a lost control must not outweigh it
_PROBE_DB = 1.0  # asked beyond the largest step seen, so that a limit set too low is found out
_IGNORED = 2.5  # links and dB: rounding, and a link that went to a joiner, come to less
_ROUNDING_DB = 0.75  # more than a radio that sets whole dB can round by


class _Config(NamedTuple):
    """Links as bits, [uav, byte], and powers and pilots, [uav]."""

    ids: Sequence[str]
    serving: IntArray
    power_dbm: FloatArray
    pilot: IntArray

    def power_dbm_of(self, ids: Sequence[str]) -> FloatArray:
        """NaN for a UAV that it lacks."""
        return np.append(self.power_dbm, np.nan)[places(ids, self.ids)]

    def shortfall(self, asked: "_Config") -> FloatArray:
        """The links and the dB that each UAV lacks of what was asked; 0 if nothing was, [uav]."""
        row = places(self.ids, asked.ids)
        links = np.bitwise_count(asked.serving[row] & ~self.serving).sum(axis=1)
        lacking_db = np.fmax(asked.power_dbm[row] - self.power_dbm, 0)
        return np.asarray((links + lacking_db) * (row >= 0))

    def distance(self, other: "_Config") -> float:
        """How much two configurations differ, for the mean UAV that is in both."""
        theirs = places(self.ids, other.ids)
        ours = np.flatnonzero((theirs >= 0) & np.isfinite(self.power_dbm))
        theirs = theirs[ours]
        links = np.bitwise_count(self.serving[ours] ^ other.serving[theirs]).sum()
        pilots = np.count_nonzero(self.pilot[ours] != other.pilot[theirs])
        power_db = np.minimum(np.abs(self.power_dbm[ours] - other.power_dbm[theirs]), 1).sum()
        return float(links + pilots + power_db) / max(len(ours), 1)


class Actuation:
    """Call `on_report` with each indication, and `on_control` with its answer."""

    def __init__(self) -> None:
        self._sent: deque[_Config] = deque(maxlen=MOST_DELAY + 1)  # the newest first
        self._reported: _Config | None = None
        self._misfit = np.zeros(MOST_DELAY + 1)
        self._largest_db = np.zeros(2)  # of the steps down and up
        self._is_limited = np.zeros(2, np.bool_)

    @property
    def delay(self) -> int:
        """The periods between an indication and the one in which its control counts."""
        return int(self._misfit.argmin())

    @property
    def step_db(self) -> FloatArray:
        """The largest steps down and up in one period; infinite until one has fallen short."""
        return np.where(self._is_limited, self._largest_db, np.inf)

    def ignored(self) -> BoolArray:
        """The UAVs whose reported configuration is none of those that were lately sent, [uav].
        Ask between a report and its control."""
        assert self._reported is not None
        if len(self._sent) <= MOST_DELAY:
            return np.zeros(len(self._reported.ids), np.bool_)
        return np.asarray(
            np.min([self._reported.shortfall(s) for s in self._sent], axis=0) > _IGNORED
        )

    def on_report(self, fleet: Fleet) -> None:
        power_dbm = to_db(np.where(fleet.power_mw > 0, fleet.power_mw, np.nan))
        last, links = self._reported, np.packbits(fleet.serving, axis=1)
        self._reported = _Config(fleet.ids, links, power_dbm, fleet.pilot)
        if not self._sent or last is None:
            return
        misfit = [self._reported.distance(sent) for sent in self._sent]
        # A delay too long to have shown yet is no better than the worst of those that have.
        misfit += [max(misfit)] * (len(self._misfit) - len(misfit))
        self._misfit = _MEMORY * self._misfit + misfit

        before_dbm = last.power_dbm_of(fleet.ids)
        asked_db = self._sent[self.delay].power_dbm_of(fleet.ids) - before_dbm
        made_db = power_dbm - before_dbm
        for way, sign in enumerate((-1, 1)):
            moved = sign * made_db > _ROUNDING_DB
            largest_db = np.max(sign * made_db, where=moved, initial=self._largest_db[way])
            # Only the largest step can be the limit. A smaller one has met the end of the range.
            short = (sign * made_db >= largest_db - 0.1) & (
                sign * (asked_db - made_db) > _ROUNDING_DB
            )
            is_larger = largest_db > self._largest_db[way] + 0.1
            self._is_limited[way] = np.any(moved & short) or (
                self._is_limited[way] and not is_larger
            )
            self._largest_db[way] = largest_db

    def on_control(self, ids: Sequence[str], decision: Decision) -> None:
        links = np.packbits(decision.serving, axis=1)
        self._sent.appendleft(_Config(ids, links, to_db(decision.power_mw), decision.pilot))

    def reachable_mw(self) -> FloatArray | None:
        """The least and the greatest power that the next control can get of each UAV, [2, uav],
        after the controls that are still on their way."""
        if self._reported is None or not self._is_limited.any():
            return None
        ids, power_dbm, (down_db, up_db) = (
            self._reported.ids,
            self._reported.power_dbm,
            self.step_db,
        )
        for sent in reversed(list(self._sent)[: self.delay]):
            asked_dbm = sent.power_dbm_of(ids)
            reached_dbm = np.clip(asked_dbm, power_dbm - down_db, power_dbm + up_db)
            power_dbm = np.where(np.isnan(asked_dbm), power_dbm, reached_dbm)
        ends_dbm = power_dbm + np.array([[-down_db - _PROBE_DB], [up_db + _PROBE_DB]])
        return np.where(np.isnan(ends_dbm), np.array([[0], [np.inf]]), from_db(ends_dbm))
