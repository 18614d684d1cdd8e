"""A warning before a UAV reaches a place where even its full power will not hold its floor.

The rApp gives the gain along each UAV's way. What SINR a gain buys depends on the combiner, the
fleet and the interference, so it is learnt: from the UAVs that fall short at their limit. For any
other, the fleet has not yet made way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.oran.outlook import WaysAhead
from aerocell.radio import Radio
from aerocell.xapp.e2.step import Step

_FLAT_OUT_DB = 1.1  # under its limit, as a radio rounds
_MOST_SAMPLES, _FIRST_SAMPLES = 200, 5  # weights of what was learnt, and of the first guess
_FIRST_LOSS_DB = 10.0  # to interference and fading, against a lone UAV on a clean channel
_MARGIN_DB = 2.0  # for the error of the map; more adds mostly warnings that do not come true
_SOONEST_S = 2.0  # nearer than that, it is no warning
_OLDEST_S = 3.0  # of a way, as of CSI
_MOST_ASKED = 32  # UAVs in a period, which is plenty to learn from


class Weak(NamedTuple):
    uav_id: str
    ahead_s: float
    position_m: FloatArray


class Lookout:
    def __init__(self, radio: Radio) -> None:
        self._radio, self._samples = radio, _FIRST_SAMPLES
        self._worth_db = float(to_db(radio.antennas)) - radio.noise_dbm - _FIRST_LOSS_DB
        self._used: WaysAhead | None = None

    def learn(self, step: Step) -> None:
        """The SINR that a dB of gain and a dBm give, on the whole carrier."""
        fleet, limit_mw = step.fleet, step.demands.p_max_mw
        is_strained = step.smoothed_db < self._needed_db(step)
        uav = np.flatnonzero(is_strained & (fleet.power_mw * from_db(_FLAT_OUT_DB) > limit_mw))
        if len(uav := uav[:_MOST_ASKED]) and step.csi_age_s is not None:
            gain = from_db(step.gain_db[uav].astype(np.float64)) @ ~step.failed_orus + 1e-30
            worth_db = step.smoothed_db[uav] - to_db(gain * fleet.power_mw[uav] * fleet.subbands)
            self._samples = min(self._samples + 1, _MOST_SAMPLES)
            self._worth_db += (float(np.median(worth_db)) - self._worth_db) / self._samples

    def warnings(self, step: Step, ways: WaysAhead | None) -> Iterator[Weak]:
        """Each publication is looked at once."""
        if ways is None or ways is self._used or abs(step.time_s - ways.time_s) > _OLDEST_S:
            return
        self._used, fleet = ways, step.fleet
        best_db = self._worth_db + to_db(step.demands.p_max_mw * fleet.subbands)
        least_db = (self._needed_db(step) + _MARGIN_DB - best_db).tolist()
        for uav_id, weak_db, is_short in zip(fleet.ids, least_db, step.under_floor, strict=True):
            if (way := ways.uavs.get(uav_id)) is None or is_short:
                continue
            for n, (gain_db, place_m) in enumerate(zip(way.gain_db, way.position_m, strict=False)):
                if (
                    gain_db < weak_db
                    and (ahead_s := ways.time_s + n * ways.step_s - step.time_s) > _SOONEST_S
                ):
                    yield Weak(uav_id, ahead_s, np.array(place_m))
                    break

    def _needed_db(self, step: Step) -> FloatArray:
        return to_db(self._radio.required_sinr(step.demands.se_min * step.fleet.subbands) + 1e-30)
