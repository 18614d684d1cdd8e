"""The SINR of a cell-free uplink, for each way in which the O-DU can combine its O-RUs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from aerocell.radio import central, equivalent, local
from aerocell.radio.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.coupling import Coupling
from aerocell.radio.estimation import Estimates
from aerocell.radio.kernel import Transmission
from aerocell.radio.near import Far

Combining: TypeAlias = Literal["sqrt_gain", "lsfd", "central"]

_LEAST_POWER_MW = 1e-9
_SMALL_NETWORK = 16  # O-RUs


@dataclass(frozen=True)
class Uplink:
    """A channel with its pilots and fading samples: all that SINR needs but powers and links.

    Attributes:
        pilot: counted from 0, [uav].
        pilot_energy: tau_p times the pilot power in mW, [uav].
        sampled_uavs: how many of the strongest UAVs each O-RU samples; None samples all. The rest
            count as interference that the combiner does not adapt to, which errs on the safe side.
        sweeps: how far the equivalent of the central combiner is iterated.
        far: with it, `channel` holds only each O-RU's near links, and only those can serve.
    """

    channel: Channel
    fading: Fading
    pilot: IntArray
    pilot_energy: FloatArray
    sampled_uavs: int | None = None
    sweeps: int = 3
    far: Far | None = None

    def sinr(self, power_mw: FloatArray, serving: BoolArray, combining: Combining) -> FloatArray:
        """Linear SINR, [uav], of UAVs with these powers and serving O-RUs, [uav, oru]."""
        return COMBINERS[combining].sinr(self, power_mw, serving)

    def moments(
        self, power_mw: FloatArray, links: BoolArray, rank: bool = False
    ) -> local.LinkMoments:
        """One pass of the kernel, with the local combiners that these powers give.

        Args:
            links: the links to compute, [uav, oru].
            rank: whether to compute `solo_sinr` for sampled UAVs outside `links` too.
        """
        power_mw = np.maximum(power_mw, _LEAST_POWER_MW, dtype=np.float64)
        tx = Transmission(
            power_mw, np.array(self.pilot_energy, np.float64), np.array(self.pilot, np.int64)
        )
        return local.link_moments(
            self.channel, self.far, self.fading, tx, links, self.sampled_uavs, rank
        )

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates.of(self.channel, self.pilot, self.pilot_energy)


class Prediction(NamedTuple):
    """What a scheme needs to know of an association, at the powers that it has now.

    Attributes:
        scores: what each link adds, or would add, to its UAV's SINR, [oru, place]; 0 if unknown.
        coupling: in float32.
    """

    scores: FloatArray
    coupling: Coupling


class Check(NamedTuple):
    """A `Prediction` for the serving links at these very powers, to hold a measurement against.

    Attributes:
        predict: for other links at the same powers and pilots, with what can be used again.
    """

    scores: FloatArray
    sinr: FloatArray
    predict: Callable[[BoolArray], Prediction]


class Combiner(Protocol):
    """A way to combine. Powers are [uav], and links [uav, oru]."""

    def sinr(self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray) -> FloatArray:
        """The linear SINR that is delivered, by Monte Carlo, [uav]."""

    def check(
        self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray, score_all: bool
    ) -> Check: ...

    def predict(
        self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray, score_all: bool
    ) -> Prediction:
        """The model to decide on. Without `score_all`, only the serving links need scores."""

    def couplings(
        self, uplink: Uplink, power_mw: FloatArray
    ) -> Callable[[BoolArray], Coupling] | None:
        """The coupling of any association at these powers, if each one comes cheap."""


@dataclass(frozen=True)
class _Local:
    """L-MMSE at each O-RU, and a weighted sum at the O-DU."""

    weights: local.Weights

    def sinr(self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray) -> FloatArray:
        moments = uplink.moments(power_mw, serving)
        return moments.sinr(serving, self.weights) * (power_mw / moments.tx.power_mw)

    def check(
        self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray, score_all: bool
    ) -> Check:
        moments = uplink.moments(power_mw, serving, score_all)
        return Check(
            moments.solo_sinr,
            moments.sinr(serving, self.weights),
            lambda other: self._prediction(moments.with_links(other), other),
        )

    def predict(
        self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray, score_all: bool
    ) -> Prediction:
        return self._prediction(uplink.moments(power_mw, serving, score_all), serving)

    def _prediction(self, moments: local.LinkMoments, serving: BoolArray) -> Prediction:
        return Prediction(moments.solo_sinr, moments.compact_coupling(serving, self.weights))

    def couplings(self, uplink: Uplink, power_mw: FloatArray) -> Callable[[BoolArray], Coupling]:
        moments = uplink.moments(power_mw, np.ones(uplink.channel.gain.T.shape, np.bool_))
        return lambda serving: moments.compact_coupling(serving, self.weights)


class _Central:
    """One MMSE combiner at the O-DU, over all antennas of a UAV's serving O-RUs."""

    def sinr(self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray) -> FloatArray:
        return central.sampled_sinr(
            uplink.channel, uplink.fading, uplink.pilot, uplink.pilot_energy, power_mw, serving
        )

    def predict(
        self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray, score_all: bool
    ) -> Prediction:
        power_mw = np.maximum(power_mw, _LEAST_POWER_MW)
        scores, coupling = equivalent.predict(uplink.estimates, power_mw, serving, uplink.sweeps)
        if serving.shape[1] <= _SMALL_NETWORK:
            # With few antennas the equivalent is decibels off, but then samples are cheap.
            sampled = np.maximum(self.sinr(uplink, power_mw, serving), 1e-30)
            coupling = coupling.worsened(coupling.sinr(power_mw) / sampled)
        interference = np.minimum(coupling.interference, local.HOPELESS).astype(np.float32)
        return Prediction(scores, Coupling(interference, coupling.noise))

    def check(
        self, uplink: Uplink, power_mw: FloatArray, serving: BoolArray, score_all: bool
    ) -> Check:
        predict = partial(self.predict, uplink, power_mw, score_all=score_all)
        scores, coupling = predict(serving)
        return Check(scores, coupling.sinr(power_mw), predict)

    def couplings(self, uplink: Uplink, power_mw: FloatArray) -> None:
        return None


COMBINERS: Mapping[Combining, Combiner] = MappingProxyType(
    {"sqrt_gain": _Local("sqrt_gain"), "lsfd": _Local("lsfd"), "central": _Central()}
)
"""From the weakest to the strongest."""
