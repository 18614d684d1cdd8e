"""What a scheme is given, and what it returns."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from aerocell.errors import InputError
from aerocell.fields import RATE_OF, check_size
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db
from aerocell.radio import Channel, Csi, Fading, Radio, Uplink
from aerocell.radio.approx.evaluation import is_local
from aerocell.radio.rates import ladder
from aerocell.radio.receivers.uplink import Combining
from aerocell.rrm.fidelity import Fidelity

WhenInfeasible: TypeAlias = Literal["protect", "max_min"]

OutOfTime: TypeAlias = Callable[[], bool]

SE_MIN = 1.0  # the paper's floor
SE_LIFELINE = 0.1  # cheap enough that a fleet in overload can still afford it for all
P_MAX_DBM = 23.0  # power class 3 of TS 38.101-1
NO_PILOT = -1
SURE_OF_FAILURE = 14.0
"""The evidence, in nats, at which an O-RU counts as failed: odds of a million to one."""


def never() -> bool:
    """The `out_of_time` of a decision that has no budget."""
    return False


@dataclass(frozen=True)
class Demands:
    """What each UAV needs and may use, each [uav].

    Attributes:
        se_min: the rate floor in bit/s/Hz.
        p_max_mw: the limit on data power, and the power of the pilot.
        priority: under overload, higher numbers are protected first.
        pilot: the pilot that the UAV has now, or `NO_PILOT`.
        se_lifeline: the SE that it keeps even when its floor is given up; None is `SE_LIFELINE`.
        rate_kbps: where it is not 0, the floor is this rate, and `se_min` the SE that carries it.
        lifeline_kbps: likewise for `se_lifeline`.
    """

    se_min: FloatArray
    p_max_mw: FloatArray
    priority: IntArray
    pilot: IntArray
    se_lifeline: FloatArray | None = None
    rate_kbps: FloatArray | None = None
    lifeline_kbps: FloatArray | None = None

    @classmethod
    def alike(
        cls,
        uavs: int,
        se_min: float = SE_MIN,
        p_max_dbm: float = P_MAX_DBM,
        se_lifeline: float | None = None,
    ) -> "Demands":
        return cls(
            np.full(uavs, float(se_min)),
            np.full(uavs, from_db(p_max_dbm)),
            np.zeros(uavs, np.int64),
            np.full(uavs, NO_PILOT),
            None if se_lifeline is None else np.full(uavs, float(se_lifeline)),
        )

    @property
    def lifeline(self) -> FloatArray:
        """The lifelines that count: none is above its UAV's floor."""
        asked = SE_LIFELINE if self.se_lifeline is None else self.se_lifeline
        return np.asarray(np.minimum(asked, self.se_min))

    def on(self, radio: Radio, subbands: int = 1) -> "Demands":
        """With the SEs that its rates need in so many sub-bands."""

        def carrying(rate_kbps: FloatArray | None, se: FloatArray | float) -> FloatArray:
            if rate_kbps is None or not rate_kbps.any():
                return np.broadcast_to(se, self.se_min.shape)
            return np.where(rate_kbps > 0, ladder(radio, subbands).needed_se(rate_kbps), se)

        if self.rate_kbps is None and self.lifeline_kbps is None:
            return self
        asked = SE_LIFELINE if self.se_lifeline is None else self.se_lifeline
        lifeline = carrying(self.lifeline_kbps, asked)
        return replace(self, se_min=carrying(self.rate_kbps, self.se_min), se_lifeline=lifeline)


def in_units(name: str, stated: Sequence[tuple[float | None, float | None]]) -> dict[str, Any]:
    """Arguments of `Demands`, from each UAV's floor or lifeline as an SE and as a rate in kbit/s.
    The rate counts, where there is one."""
    se, rate_kbps = np.array(stated, np.float64).T
    is_rate = ~np.isnan(rate_kbps)
    return {
        name: np.where(is_rate, 0, se),
        RATE_OF[name]: np.nan_to_num(rate_kbps) if is_rate.any() else None,
    }


class Suspects(NamedTuple):
    """What a scheme has stopped believing in.

    Attributes:
        orus: those that it takes to have failed, [oru].
        readings: the UAVs whose measured SINR does not follow their power, [uav].
    """

    orus: BoolArray
    readings: BoolArray


@dataclass(frozen=True)
class Decision:
    """Who serves each UAV, and how it transmits.

    Attributes:
        serving: [uav, oru].
        power_mw: data power, [uav].
        pilot: counted from 0, [uav].
        se: the promised SE in bit/s/Hz, as the CSI predicts it, [uav].
        admitted: False for a UAV whose floor was given up to protect the others, [uav].
        memory: the scheme's own, which it gets back with the next period's `Observation`.
        subbands: into how many equal parts the carrier is split.
        subband: each UAV's, counted from 0, [uav]; None puts all in the first.
    """

    serving: BoolArray
    power_mw: FloatArray
    pilot: IntArray
    combining: Combining
    se: FloatArray
    admitted: BoolArray
    iterations: int = 1
    memory: object = field(default=None, repr=False)
    subbands: int = 1
    subband: IntArray | None = None
    suspects: Suspects | None = None

    def fault(self, problem: "Problem") -> str | None:
        """The constraint that the decision breaks, if any."""
        slots, band = problem.radio.tau_p, subband_of(self)
        if not self.serving.any(axis=1).all():
            return "a UAV has no O-RU"
        if not 0 <= band.min() <= band.max() < self.subbands <= problem.max_subbands:
            return "a sub-band does not exist"
        if load(self.serving, band).max() > slots:
            return f"an O-RU serves more than {slots} UAVs{' in a sub-band' * (self.subbands > 1)}"
        if not np.all(
            (self.power_mw > 0) & (self.power_mw <= problem.demands.p_max_mw * (1 + 1e-9))
        ):
            return "a power is not between 0 and its limit"
        return (
            None if np.all((self.pilot >= 0) & (self.pilot < slots)) else "a pilot does not exist"
        )


@dataclass(frozen=True)
class Observation:
    """The last period, as the node reports it: what was in force, and what was measured under it.

    Attributes:
        serving: [uav, oru]; a UAV may have none yet.
        power_mw: [uav].
        sinr_db: NaN where there is no measurement, [uav].
        noise_db: the standard deviation of a measurement.
        memory: that of the last decision.
        uav_ids: without them, the fleet is taken to be that of the last decision.
        csi: where the UAVs were in that period; by default the problem's.
        interference_db: each O-RU's noise and outside interference over thermal noise, [oru].
        reachable_mw: the least and the greatest power that each UAV can step to in the period in
            which this decision will count, [2, uav].
        subbands: as in a `Decision`, as is `subband`.
        overdue: the UAVs whose measurement has stopped, or stopped changing, [uav].
        oru_doubt: the evidence from elsewhere that each O-RU has failed, in nats; infinite for
            one that is known to be down, [oru].
    """

    serving: BoolArray
    power_mw: FloatArray
    combining: Combining
    sinr_db: FloatArray
    noise_db: float = 0.5
    memory: object = None
    uav_ids: Sequence[str] = ()
    csi: Csi | None = None
    interference_db: FloatArray | None = None
    reachable_mw: FloatArray | None = None
    subbands: int = 1
    subband: IntArray | None = None
    overdue: BoolArray | None = None
    oru_doubt: FloatArray | None = None

    @property
    def interference(self) -> FloatArray | None:
        """Each O-RU's noise rise, linear, [oru]."""
        return None if self.interference_db is None else from_db(self.interference_db)

    @property
    def is_informative(self) -> bool:
        """Whether there is anything to continue from."""
        known = self.memory is not None or np.isfinite(self.sinr_db).any()
        return bool(known and self.serving.any())


def subband_of(config: Decision | Observation) -> IntArray:
    return np.zeros(len(config.serving), np.int64) if config.subband is None else config.subband


def load(serving: BoolArray, subband: IntArray | None = None) -> IntArray:
    """How many UAVs each O-RU serves, [oru]; or in each sub-band, one after the other."""
    uav, oru = np.divmod(np.flatnonzero(serving), orus := serving.shape[1])
    return np.bincount(oru if subband is None else oru + orus * subband[uav], minlength=orus)


@dataclass(frozen=True)
class Problem:
    """One instance of the resource management problem.

    Attributes:
        seed: fixes the fading samples and any drawn pilots, so a problem has one answer.
        out_of_time: asked between rounds; once it is true the best decision so far is returned.
        observed: the last period, when deciding in a loop.
        dense: model and sample every link, whatever the fidelity; for comparison only.
        combining: the strongest that the O-DU offers. A scheme may choose a weaker one.
        fidelity: by default, the one that is chosen for its size.
        max_subbands: into how many equal parts the O-DU can split its carrier.
    """

    radio: Radio
    csi: Csi
    demands: Demands
    when_infeasible: WhenInfeasible = "protect"
    seed: int = 0
    out_of_time: OutOfTime = field(default=never, compare=False)
    observed: Observation | None = None
    dense: bool = False
    combining: Combining = "lsfd"
    fidelity: Fidelity | None = None
    max_subbands: int = 1

    def __post_init__(self) -> None:
        uavs, orus = self.csi.gain_db.shape
        check_capacity(uavs, orus, self.radio)

    @cached_property
    def channel(self) -> Channel:
        return Channel.from_csi(self.csi, self.radio)

    @cached_property
    def floor_sinr(self) -> FloatArray:
        """The linear SINR that meets each UAV's floor, [uav]."""
        return self.radio.required_sinr(self.demands.se_min)

    @cached_property
    def lifeline_sinr(self) -> FloatArray:
        """The linear SINR that meets each UAV's lifeline, [uav]."""
        return self.radio.required_sinr(self.demands.lifeline)

    @cached_property
    def drawn_pilot(self) -> IntArray:
        """The pilots that the UAVs have, and a random one for each that has none, [uav]."""
        given = self.demands.pilot
        drawn = np.random.default_rng([self.seed, 1]).integers(self.radio.tau_p, size=len(given))
        return np.where(given == NO_PILOT, drawn, given)

    def uplink(self, pilot: IntArray, effort: Fidelity | None = None) -> Uplink:
        """The radio model that schemes predict with."""
        return uplink_on(self.channel, self, pilot, effort or fidelity_of(self).for_any_links())


def fidelity_of(problem: Problem) -> Fidelity:
    uavs, orus = problem.csi.gain_db.shape
    chosen = problem.fidelity or Fidelity.choose(problem.radio, uavs, orus, problem.combining)
    if problem.fidelity is None and problem.observed is not None and is_local(problem.combining):
        chosen = chosen.in_flight(uavs)
    return chosen.of_every_link() if problem.dense else chosen


def uplink_on(channel: Channel, problem: Problem, pilot: IntArray, fidelity: Fidelity) -> Uplink:
    most_uavs = 1 << (len(pilot) - 1).bit_length()  # so that a fleet which changes keeps its draws
    fading = _fading(problem.seed, fidelity.samples, most_uavs, problem.radio)
    energy = problem.radio.tau_p * problem.demands.p_max_mw
    shortcuts = fidelity.sampled_uavs, fidelity.sweeps, None, fidelity.corrected
    return Uplink(channel, fading, np.array(pilot), energy, *shortcuts)


@lru_cache(maxsize=8)
def _fading(seed: int, samples: int, uavs: int, radio: Radio) -> Fading:
    return Fading.draw(np.random.default_rng([seed, 0]), samples, uavs, radio)


def check_capacity(uavs: int, orus: int, radio: Radio) -> None:
    """Refuse a network in which some UAV could have no O-RU."""
    if uavs > orus * radio.tau_p:
        raise InputError(
            f"uavs: {uavs} UAVs need a link each, but {orus} O-RUs with tau_p = {radio.tau_p} "
            f"have only {orus * radio.tau_p} slots"
        )


def check_network(uavs: int, orus: int, radio: Radio) -> None:
    """The same, and one that is over the stated limits."""
    check_size(uavs, orus, radio)
    check_capacity(uavs, orus, radio)


def deadline(budget_s: float | None) -> OutOfTime:
    """An `out_of_time` that turns true so many seconds from now, or never."""
    end = time.monotonic() + (np.inf if budget_s is None else budget_s)
    return lambda: time.monotonic() >= end
