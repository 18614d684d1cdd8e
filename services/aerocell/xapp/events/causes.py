"""Why a UAV is short, by what has changed since it was not.

Its SINR less its power tells how well it is heard. A fall in that which the rest of the fleet does
not share is a shadow, unless the noise at its O-RUs has risen or one of them has failed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.xapp.e2.step import Step
from aerocell.xapp.events.event import Cause

_PACE = 0.03  # a period: "usually" is the last three seconds
_SLOW_PACE = 0.005  # for what the whole network usually has
_NOTABLE_DB = 5.0  # more than the margin that a UAV usually has
_MOST_USUAL_DB = 20.0  # of a noise rise: more is a jammer, however long it lasts
_DEPENDS = 0.2  # the share of a UAV's gain that makes an O-RU's failure its own
_TOUCHES = 0.03  # and the share that makes it one more suspect
_CROWDED, _CROWD = 0.15, 3  # so many of a fleet, and at least so many UAVs, are in no one shadow
_FLAT_OUT_DB = 3.0  # under its limit
_STRONGEST = 8  # links of a UAV, which hold nearly all of its gain


class Explained(NamedTuple):
    """Of some UAVs.

    Attributes:
        failed_oru: the failed O-RU that each depends on most, or -1.
    """

    causes: list[Cause]
    failed_oru: IntArray


class Causes:
    def __init__(self) -> None:
        self._ids: Sequence[str] = ()
        self._usual_db = np.empty(0)  # SINR less power, while the UAV was held
        self._usual_rise_db: FloatArray | None = None
        self._usually_crowded = 0.0  # while no O-RU had failed

    def of(self, step: Step, short: BoolArray, asked: IntArray, is_refused: bool) -> Explained:
        """Call it once in each period.

        Args:
            short: the UAVs that are under their floors or given up, [uav].
            asked: the UAVs to explain.
        """
        fleet, failed = step.fleet, step.failed_orus
        heard_db = step.smoothed_db - to_db(fleet.power_mw * fleet.subbands + 1e-30)
        fall_db, risen_db = self._fall_db(fleet.ids, heard_db, short), self._risen_db(step)
        is_crowded = short.sum() >= max(_CROWDED * len(short), _CROWD)
        if not failed.any():
            self._usually_crowded += _SLOW_PACE * (is_crowded - self._usually_crowded)
        if not len(asked):
            return Explained([], asked)

        oru, share = _strongest(step.gain_db[asked])
        of_failed = share * failed[oru]
        depends = of_failed.sum(axis=1) > _DEPENDS
        failed_oru = np.where(depends, oru[np.arange(len(oru)), of_failed.argmax(axis=1)], -1)
        jammed_db = -to_db(np.sum(share * from_db(-risen_db[oru]), axis=1))
        is_jammed = jammed_db > np.fmax(_NOTABLE_DB * (1 + 2 * is_crowded), fall_db[asked] / 3)
        is_flat_out = (fleet.power_mw * from_db(_FLAT_OUT_DB) > step.demands.p_max_mw)[asked]
        is_weak = fall_db[asked] > _NOTABLE_DB * np.where(is_crowded, 3, 1)
        was_expected = (~step.decision.admitted | (step.decision.se < step.demands.se_min))[asked]
        has_failure, has_jammer = bool(failed.any()), bool(risen_db.max() > _MOST_USUAL_DB)
        has_shadow = bool(np.any(is_weak & is_flat_out))
        is_touched = np.any(
            (failed | (risen_db > _MOST_USUAL_DB))[oru] & (share > _TOUCHES), axis=1
        )
        # What crowds a network that had room is what has gone wrong in it.
        is_new = is_crowded and self._usually_crowded < 0.5
        in_order: list[tuple[Cause, BoolArray | bool]] = [
            (
                "controls_not_applied",
                is_refused or step.ignored[asked] | (step.ignored.mean() > 0.25),
            ),
            ("failed_oru", depends),
            ("interference", is_jammed),
            ("failed_oru", is_new and has_failure),
            ("interference", is_new and has_jammer),
            ("shadow", is_weak & (is_flat_out | (not is_crowded)) & ~is_touched),
            ("unknown", (has_failure or has_jammer) and not is_crowded),
            ("unknown", has_shadow and (is_new or not is_crowded)),  # it may drag the others down
            ("overload", is_crowded or (was_expected & (fall_db[asked] < _NOTABLE_DB / 2))),
            ("unknown", True),
        ]
        first = np.argmax([np.broadcast_to(holds, len(asked)) for _, holds in in_order], axis=0)
        return Explained([in_order[n][0] for n in first.tolist()], failed_oru)

    def _fall_db(self, ids: Sequence[str], heard_db: FloatArray, short: BoolArray) -> FloatArray:
        """How much worse than usually each UAV is heard, beyond what most of the fleet is."""
        usual_db, self._ids = np.append(self._usual_db, np.nan)[places(ids, self._ids)], ids
        is_held = ~short & np.isfinite(heard_db)
        moved_db = np.where(np.isnan(usual_db), heard_db, usual_db + _PACE * (heard_db - usual_db))
        self._usual_db = np.where(is_held, moved_db, usual_db)
        if not short.any() or not is_held.any():
            return np.asarray(usual_db - heard_db)
        fall_db = np.where(np.isnan(usual_db), np.median(heard_db[is_held]), usual_db) - heard_db
        return np.asarray(fall_db - max(float(np.median(fall_db[is_held])), 0))

    def _risen_db(self, step: Step) -> FloatArray:
        """Each O-RU's noise over what is usual there, [oru]."""
        if (rise_db := step.fleet.interference_db) is None:
            return np.zeros(len(step.fleet.is_down))
        bounded_db = np.minimum(rise_db, _MOST_USUAL_DB)
        if self._usual_rise_db is None:
            self._usual_rise_db = np.full(len(rise_db), np.quantile(bounded_db, 0.25))
        self._usual_rise_db += _SLOW_PACE * (bounded_db - self._usual_rise_db)
        return np.asarray(rise_db - self._usual_rise_db)


def _strongest(gain_db: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each UAV's strongest O-RUs, and the share of its gain that each has, [uav, link]."""
    oru = np.argpartition(gain_db, -min(_STRONGEST, gain_db.shape[1]), axis=1)[:, -_STRONGEST:]
    gain = from_db(np.take_along_axis(gain_db, oru, axis=1).astype(np.float64))
    return oru, gain / gain.sum(axis=1, keepdims=True)
