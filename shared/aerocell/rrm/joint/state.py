"""What `joint` carries from one pass to the next. Nothing outside this package looks into it.

Arrays are [uav] unless said.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.rrm.problem import SURE_OF_FAILURE, Problem, subband_of

NONE = -1
"""In place of an O-RU."""

_LEAST_ERROR_DB = 0.25  # a calm spell must not take the margins away


@dataclass(frozen=True)
class Plan:
    """What was last decided, which a node with a delay has not applied yet.

    Attributes:
        serving: [uav, oru].
        scores: the SINR of each link alone, [uav, oru].
        price: what a dB more for the UAV costs the others, against the fleet's mean.
        is_new: whether no pass has covered the UAV yet.
        subbands: how many there are; `subband` is each UAV's.
        periods: how many have been decided.
    """

    serving: BoolArray
    power_mw: FloatArray
    pilot: IntArray
    scores: FloatArray
    price: FloatArray
    is_new: BoolArray
    subband: IntArray
    subbands: int = 1
    periods: int = 0


class Allowance(NamedTuple):
    """For the imperfections that matter at the high SINRs of sub-bands.

    Attributes:
        leakage: the share of a UAV's power that falls into each other sub-band.
        distortion: the transmitter's own, which adds to 1 / SINR.
        known_share: of a line of sight's power, given the error in its phase.
    """

    leakage: float = 0.0
    distortion: float = 0.0
    known_share: float = 1.0

    @classmethod
    def of(cls, problem: Problem) -> "Allowance":
        """A single problem whose CSI is given as exact is taken to have ideal radios too."""
        is_real = problem.observed is not None or problem.csi.std_db.any()
        return USUAL_RADIOS if problem.max_subbands > 1 and is_real else cls()


USUAL_RADIOS = Allowance(1e-3, 10**-2.5, 0.97)  # about those of a UE that can send 64QAM


@dataclass(frozen=True)
class BiasFilter:
    """What has been learnt of the model's error.

    Attributes:
        bias_db: by how much the true SINR exceeds the model's.
        variance_db2: of that bias, for a UAV that `is_measured`.
        innovation_db: the last measurement less what was expected of it.
        unrest_db2: the mean square of its last few innovations, less the measurements' noise.
        error_db2: the mean square of the fleet's innovations, less the measurements' noise.
        mean_interference: each O-RU's noise rise over time, linear, [oru], if the node reports it.
        hardware: what is allowed for, until measurements show the radios to be better.
    """

    is_measured: BoolArray
    bias_db: FloatArray
    variance_db2: FloatArray
    innovation_db: FloatArray
    unrest_db2: FloatArray
    hardware: Allowance
    error_db2: float = 1.0
    mean_interference: FloatArray | None = None

    @property
    def prediction_error_db(self) -> float:
        return float(np.sqrt(max(self.error_db2, _LEAST_ERROR_DB**2)))


@dataclass(frozen=True)
class Trust:
    """How far each UAV's measurements, and its best link, are believed.

    Attributes:
        proven_db: the bias that it had when its readings last followed its power.
        doubt: the evidence that they no longer do, in nats.
        is_stuck: whether that has become sure.
        last_db: its last reading, the model's SINR for that, and its power, [uav, 3].
        caution_db: by how much it is planned under its bias.
        lost: the O-RU whose link to it has collapsed, or `NONE`.
        level_db, steady: its readings have stayed near this one for so many periods.
    """

    proven_db: FloatArray
    doubt: FloatArray
    is_stuck: BoolArray
    last_db: FloatArray
    caution_db: FloatArray
    lost: IntArray
    level_db: FloatArray
    steady: IntArray


@dataclass(frozen=True)
class OruHealth:
    """Arrays are [oru], and evidence is in nats.

    Attributes:
        told: the evidence from elsewhere that it has failed.
        seen: that from the last few periods' SINRs.
        is_blamed: whether the two together have become sure.
        idle: for how many periods it has been out with no link in force.
        revival: the evidence from probes that it works again.
    """

    told: FloatArray
    seen: FloatArray
    is_blamed: BoolArray
    idle: FloatArray
    revival: FloatArray

    @property
    def is_out(self) -> BoolArray:
        return self.is_blamed | (self.told >= SURE_OF_FAILURE)


@dataclass(frozen=True)
class Admission:
    """Whose floors are held, and what the others get.

    Attributes:
        cost: the share of the network that a waiting UAV's floor is thought to need.
        floor: the SE that the UAV asked for on one band, to tell when that is raised.
        target_sinr: what is left for a waiting UAV.
        in_reach: False where not even the lifeline can be held.
        periods_short: for how long an admitted UAV has been expected under its floor.
        spare: the share by which the SINR of the admitted UAVs could grow.
    """

    admitted: BoolArray
    cost: FloatArray
    floor: FloatArray
    target_sinr: FloatArray
    in_reach: BoolArray
    periods_short: IntArray
    spare: float = 0.0


@dataclass(frozen=True)
class Trials:
    """What other numbers of sub-bands would give, as a margin of SE.

    Attributes:
        turn: counts the periods of a round of trials; the first tries the number in force.
        merit: of that one.
        lead: of one fewer and one more over it, averaged over the last rounds.
        uavs: the size of the fleet when the round began.
    """

    turn: int = 0
    merit: float = 0.0
    lead: tuple[float, float] = (0.0, 0.0)
    uavs: int = 0


@dataclass(frozen=True)
class State:
    uav_ids: Sequence[Hashable]
    plan: Plan
    bias: BiasFilter
    admission: Admission
    trust: Trust
    health: OruHealth
    trials: Trials = Trials()

    @classmethod
    def of(cls, problem: Problem) -> "State":
        """The state to start from: the last one, or what another scheme has put in force."""
        observed, uavs = problem.observed, len(problem.floor_sinr)
        uav_ids = observed.uav_ids if observed and observed.uav_ids else range(uavs)
        if observed is None or not observed.is_informative:
            return cls._joining(problem, uav_ids)
        if not isinstance(last := observed.memory, State):
            new = cls._joining(problem, uav_ids)
            in_force = replace(new.plan, serving=observed.serving, power_mw=observed.power_mw)
            in_force = replace(in_force, subband=subband_of(observed), subbands=observed.subbands)
            return replace(new, plan=in_force)
        if not last.bias.is_measured.any():  # a single problem has become a flight
            last = replace(last, bias=replace(last.bias, hardware=Allowance.of(problem)))
        if uav_ids == last.uav_ids:
            return last
        new, row = cls._joining(problem, uav_ids), places(uav_ids, last.uav_ids)
        plan, bias = _in_rows(last.plan, new.plan, row), _in_rows(last.bias, new.bias, row)
        record = _in_rows(last.admission, new.admission, row)
        trust = _in_rows(last.trust, new.trust, row)
        return cls(uav_ids, plan, bias, record, trust, last.health, last.trials)

    @property
    def barred(self) -> BoolArray:
        """The links that nothing may depend on, [uav, oru]."""
        barred = np.tile(self.health.is_out, (len(self.uav_ids), 1))
        uav = np.flatnonzero(self.trust.lost != NONE)
        barred[uav, self.trust.lost[uav]] = True
        return barred

    @classmethod
    def _joining(cls, problem: Problem, uav_ids: Sequence[Hashable]) -> "State":
        """The state of a fleet that has only just joined."""
        links, floor = problem.csi.gain_db.shape, problem.floor_sinr
        zero, yes = np.zeros(len(floor)), np.ones(len(floor), np.bool_)
        serving, scores = np.zeros(links, np.bool_), np.zeros(links, np.float32)
        radio, none = (problem.demands.p_max_mw, problem.drawn_pilot), zero.astype(np.int64)
        no_evidence, unread_db = np.zeros(links[1]), np.full((len(floor), 3), np.nan)
        return cls(
            uav_ids,
            Plan(serving, *radio, scores, zero + 1, yes, none),
            BiasFilter(~yes, zero, zero, zero, zero, Allowance.of(problem)),
            Admission(yes, zero, problem.demands.se_min, floor, yes, none),
            Trust(zero, zero, ~yes, unread_db, zero, none + NONE, zero, none),
            OruHealth(no_evidence, no_evidence, no_evidence > 0, no_evidence, no_evidence),
        )


_Record = TypeVar("_Record", Plan, BiasFilter, Admission, Trust)


def _in_rows(last: _Record, joining: _Record, row: IntArray) -> _Record:
    """A record in the order of a fleet that has changed. A UAV with no row has joined."""
    arrays: dict[str, Any] = {}
    for name, fresh in vars(joining).items():
        if isinstance(fresh, np.ndarray):
            arrays[name] = getattr(last, name)[row]
            arrays[name][row < 0] = fresh[row < 0]
    return replace(last, **arrays)
