"""The SINR that uncertain CSI stands for, and how far the truth may be from it.

Learning and prediction both use this model, so what one learns of its error holds for the other.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aerocell.radio import Channel, Coupling, Csi, Uplink
from aerocell.radio.arrays import NEPER_PER_DB, BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.radio.lanes import WIDTH
from aerocell.radio.mean_gain import MOST_STD_DB, lift, mean_gains
from aerocell.radio.near import Far, Near
from aerocell.radio.sinr import COMBINERS, Prediction
from aerocell.rrm.joint.state import State
from aerocell.rrm.problem import COARSE, FINE, Effort, Observation, Problem, sampled_uavs, uplink_on

_LINKS_FOR_TWO_MODELS = 250_000
_FEW_UAVS = 64  # so many are all near
_FLEET_SIZES = (128, 512)  # past each, a decision from nothing has more places
_UNSEEN_STD_DB = 2.0  # a link can fade in ways that no map shows
_SCATTER_OF_DOUBT = 0.15  # scattered over direct power, for each dB of deviation


class Estimate(NamedTuple):
    """The model's view of one association. Arrays are [uav] unless said.

    Attributes:
        scores: the SINR of each link alone, [uav, oru], if asked for; 0 where it is not known.
        error_db: the standard deviation that the CSI's errors give the SINR.
        exposure_db: what the SINR loses when its links fade by their deviations. It is large for
            a UAV that hangs on one uncertain link, and small for one that has many.
    """

    coupling: Coupling
    scores: FloatArray | None
    error_db: FloatArray
    exposure_db: FloatArray


class Surroundings:
    """Who is near each O-RU. One pass chooses that once, for all of its models."""

    def __init__(self, problem: Problem, planned: BoolArray) -> None:
        self.problem, self._planned = problem, planned
        self._near: Near | None = None
        in_force = problem.observed.combining if problem.observed else None
        # In flight, measurements correct what fewer places leave out.
        times_sampled = 2 if planned.any() else 2 + bisect_left(_FLEET_SIZES, len(planned))
        self._places = -(-times_sampled * sampled_uavs(problem.radio, FINE) // WIDTH) * WIDTH
        self._last: tuple[Csi, Near, Csi] | None = None
        # The central combiner cancels a UAV by what all of a victim's O-RUs hear of it.
        is_dense = problem.dense or "central" in (problem.combining, in_force)
        if is_dense or len(planned) <= max(self._places, _FEW_UAVS):
            self._near = Near.everyone(*planned.T.shape)

    @cached_property
    def gain(self) -> FloatArray:
        """The mean gain of every link over thermal noise, [oru, uav]."""
        csi = self.problem.csi
        return mean_gains(csi.gain_db, csi.std_db, self.problem.radio.noise_dbm)

    def near(self, links: BoolArray) -> Near:
        """Places for these links, [uav, oru], and others. They stay while they have all."""
        if self._near is None or not self._near.covers(links):
            sine = self.problem.csi.sine() if self._near is None else self._near.sine
            self._near = Near.loudest(self.gain, sine, links | self._planned, self._places)
        return self._near

    def cautious(self, csi: Csi, near: Near) -> Csi:
        """The near links as they are planned on, [place, oru].

        A gain that is uncertain in dB has a mean in mW above its estimate, and that mean is what
        interferes. Its line of sight is in doubt too, so no combiner can count on nulling it.
        """
        if self._last is None or self._last[0] is not csi or self._last[1] is not near:
            own = csi.of_uavs(near.uav.T) if near.has_far else csi
            std_db = np.minimum(own.std_db, MOST_STD_DB, dtype=np.float32)
            k_factor = own.k_factor / (1 + _SCATTER_OF_DOUBT * std_db * own.k_factor)
            gain_db = own.gain_db + to_db(lift(std_db))
            self._last = csi, near, Csi(gain_db, k_factor, own.angle_deg, own.spread_deg, std_db)
        return self._last[2]


class _Links(NamedTuple):
    """The near links, as they are planned on. Arrays are [oru, place]."""

    near: Near
    channel: Channel
    far: Far | None
    k_factor: FloatArray
    std_db: FloatArray


class Model:
    """The channel to plan on, at one time.

    Args:
        csi: of the near links. The far sum changes slowly, and is that of the problem's CSI.
        interference: each O-RU's noise rise, linear, [oru].
        serves_onward: whether what `expectation` has sampled is also to be predicted with.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        csi: Csi,
        interference: FloatArray | None,
        serves_onward: bool = False,
    ) -> None:
        self.serves_onward = serves_onward
        self.problem, self._surroundings, self._csi = surroundings.problem, surroundings, csi
        self._scale = np.ones(csi.gain_db.shape[1]) if interference is None else 1 / interference
        self._links: _Links | None = None
        self._uplink: tuple[object, Uplink] | None = None
        self._predict: Callable[[BoolArray], Prediction] | None = None

    @classmethod
    def as_measured(cls, surroundings: Surroundings, observed: Observation) -> "Model":
        """The model of the last period. A large network has no time for a second one. Few of its
        links and pilots change in a period, so this one is good for the next period too."""
        problem = surroundings.problem
        serves_onward = (
            observed.serving.size > _LINKS_FOR_TWO_MODELS
            and observed.csi is None
            and observed.combining == problem.combining
            and bool(observed.power_mw.all())
        )
        return cls(surroundings, observed.csi or problem.csi, observed.interference, serves_onward)

    @cached_property
    def reach(self) -> FloatArray:
        """Each UAV's gain to all O-RUs together, [uav]."""
        return (self._scale.astype(np.float32) @ self._surroundings.gain).astype(np.float64)

    def received(self, power_mw: FloatArray) -> FloatArray:
        """All that each O-RU hears, over its noise, [oru]."""
        return 1 + self._scale * (self._surroundings.gain @ power_mw.astype(np.float32))

    def gain(self, level: FloatArray | float = 1.0) -> FloatArray:
        """Of every link, over a multiple of each O-RU's noise, [uav, oru]."""
        return self._surroundings.gain.T * (self._scale / level).astype(np.float32)

    def links(self, serving: BoolArray) -> _Links:
        """The near links, which include these, [uav, oru]."""
        near = self._surroundings.near(serving)
        if self._links is None or self._links.near is not near:
            csi = self._surroundings.cautious(self._csi, near)
            over_noise = replace(csi, gain_db=csi.gain_db + to_db(self._scale).astype(np.float32))
            channel = Channel.from_csi(over_noise, self.problem.radio)
            far = Far.beside(channel, near, self._scale) if near.has_far else None
            self._links = _Links(near, channel, far, csi.k_factor.T, csi.std_db.T.copy())
            self._uplink = self._predict = None
        return self._links

    def uplink(self, serving: BoolArray, pilot: IntArray, effort: Effort) -> Uplink:
        """Rounds that keep their pilots share it."""
        links, key = self.links(serving), (pilot.tobytes(), effort)
        if self._uplink is None or self._uplink[0] != key:
            self._uplink = key, uplink_on(links.channel, links.far, self.problem, pilot, effort)
        return self._uplink[1]

    def estimate(self, state: State, effort: Effort) -> Estimate:
        """One pass of the kernel over the state's plan. The fine one scores no other links."""
        serving, score_all = state.serving, effort != FINE
        links = self.links(serving)
        if self._predict is not None:
            scores, coupling = self._predict(serving)
        else:
            scores, coupling = COMBINERS[self.problem.combining].predict(
                self.uplink(serving, state.pilot, effort), state.power_mw, serving, score_all
            )
        lifted, error_db, exposure_db = _doubts(links, serving, scores)
        # A UAV's own signal is not lifted: it must hold in the bad half of the cases too.
        coupling = coupling.worsened(lifted * from_db(-state.bias_db))
        scores_of_all = links.near.spread(scores) if score_all else None
        return Estimate(coupling, scores_of_all, error_db, exposure_db)

    def expectation(self, observed: Observation) -> tuple[FloatArray, FloatArray]:
        """The SINR under what was in force, with no bias, and its error, each in dB, [uav]."""
        serving = observed.serving
        uplink = self.uplink(serving, self.problem.drawn_pilot, COARSE)
        scores, sinr, predict = COMBINERS[observed.combining].check(
            uplink, observed.power_mw, serving, self.serves_onward
        )
        self._predict = predict if self.serves_onward else None
        lifted, error_db, _ = _doubts(self.links(serving), serving, scores)
        return to_db(np.maximum(sinr / lifted, 1e-30)), error_db


def _doubts(
    links: _Links, serving: BoolArray, scores: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """By how much caution has lifted each UAV's SINR, its error, and its exposure."""
    own, uavs = np.flatnonzero(links.near.take(serving)), len(serving)
    uav, lifted, std_db = links.near.uav.take(own), scores.take(own), links.std_db.take(own)
    score, std = lifted.astype(np.float64) / lift(std_db), NEPER_PER_DB * std_db
    fade = 1 - np.exp(-np.sqrt(std**2 + (NEPER_PER_DB * _UNSEEN_STD_DB) ** 2))
    sums = (lifted, score, (score * std) ** 2, (score * fade) ** 2)
    top, total, error, loss = (np.bincount(uav, values, uavs).astype(float) for values in sums)
    top, total = top + 1e-300, total + 1e-300
    exposure = -np.log(1 - np.minimum(np.sqrt(loss) / total, 0.95))
    return top / total, np.sqrt(error) / total / NEPER_PER_DB, exposure / NEPER_PER_DB
