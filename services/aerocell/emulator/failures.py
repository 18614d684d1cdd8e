"""What a scenario's failures do to the links, and to what the node reports."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aerocell.emulator import traffic
from aerocell.errors import InputError
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio import Orus
from aerocell.scenario.failures import Failure
from aerocell.world.truth import TrueLinks

_DARK_DB = 200.0  # far under the noise, and still a number
_WEAK_DB = 20.0  # water in a feeder, or a dead low-noise amplifier; or a building in the way
_JAMMED_DB = 40.0  # a transmitter in the band, a few hundred metres away


class Outage(NamedTuple):
    """Of the O-RUs in one period, each [oru].

    Attributes:
        jammed_db: the rise of its noise.
        is_dark: it hears and reports nothing.
        is_down: it is dark, and the node knows.
    """

    loss_db: FloatArray
    jammed_db: FloatArray
    is_dark: BoolArray
    is_down: BoolArray


def check_targets(
    failures: Sequence[Failure], orus: Orus, slots: Sequence[traffic.Slot], period_s: float
) -> None:
    for failure in failures:
        known, what = orus.ids, "an O-RU of this network"
        if not failure.is_of_an_oru:
            known = traffic.positions(slots, failure.start_s, period_s).ids
            what = f"in flight at {failure.start_s:g} s"
        if failure.target not in (None, *known):
            raise InputError(
                f"failures: {failure.target!r} is not {what}, as {', '.join(known[:3])} are"
            )


class Failures:
    def __init__(self, failures: Sequence[Failure], orus: Orus) -> None:
        self._failures, self._orus = failures, orus
        self._held: dict[tuple[Failure, str], FloatArray] = {}

    def outage(self, time_s: float) -> Outage:
        orus = len(self._orus)
        outage = Outage(*np.zeros((2, orus)), *np.zeros((2, orus), np.bool_))
        for failure, l in self._lasting("oru_", self._orus.ids, time_s):
            if failure.kind == "oru_jammed":
                outage.jammed_db[l] = failure.db or _JAMMED_DB
            elif failure.kind == "oru_weak":
                outage.loss_db[l] += failure.db or _WEAK_DB
            else:
                outage.loss_db[l], outage.is_dark[l] = _DARK_DB, True
                outage.is_down[l] |= failure.kind == "oru_down"
        return outage

    def links(self, sound: TrueLinks, ids: Sequence[str], time_s: float) -> TrueLinks:
        if not any(failure.lasts_at(time_s) for failure in self._failures):
            return sound
        outage, rise_db = self.outage(time_s), sound.noise_rise_db
        gain_db = sound.gain_db - outage.loss_db
        for failure, k in self._lasting("uav_shadowed", ids, time_s):
            gain_db[k] -= failure.db or _WEAK_DB
        if outage.jammed_db.any():
            rise_db = np.maximum(outage.jammed_db, 0 if rise_db is None else rise_db)
        return replace(sound, csi=replace(sound.csi, gain_db=gain_db), noise_rise_db=rise_db)

    def reported(self, fleet: traffic.Motion, time_s: float) -> traffic.Motion:
        """A frozen position stays as it was first reported, and so does its velocity."""
        motion = np.array([fleet.start_m, fleet.middle_m, fleet.velocity_mps])
        for failure, k in self._lasting("position_frozen", fleet.ids, time_s):
            motion[:, k] = self._held.setdefault((failure, fleet.ids[k]), motion[[0, 0, 2], k])
        return traffic.Motion(fleet.ids, *motion)

    def readings_db(self, sinr_db: FloatArray, ids: Sequence[str], time_s: float) -> FloatArray:
        """What the node makes of measured SINRs, [uav]; NaN where it has none."""
        read_db = sinr_db.copy()
        for failure, k in self._lasting("sinr_missing", ids, time_s):
            read_db[k] = np.nan if failure.db is None or sinr_db[k] < failure.db else read_db[k]
        for failure, k in self._lasting("sinr_stuck", ids, time_s):
            first_db = self._held.setdefault((failure, ids[k]), sinr_db[k])
            read_db[k] = first_db if failure.db is None else failure.db
        return read_db

    def _lasting(
        self, kind: str, ids: Sequence[str], time_s: float
    ) -> Iterator[tuple[Failure, int]]:
        for failure in self._failures:
            if failure.kind.startswith(kind) and failure.lasts_at(time_s):
                yield from ((failure, n) for n, i in enumerate(ids) if failure.target in (None, i))
