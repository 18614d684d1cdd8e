"""What a scheme needs to know of an association, whichever combiner the O-DU has."""

from dataclasses import dataclass, replace
from typing import Protocol, TypeGuard

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio.approx import equivalent
from aerocell.radio.channel import Channel
from aerocell.radio.coupling import Coupling
from aerocell.radio.receivers.local import HOPELESS, LinkMoments, Weights
from aerocell.radio.receivers.uplink import LEAST_POWER_MW, Combining, Uplink


class Evaluation(Protocol):
    """Serving links, [uav, oru], at one set of powers and pilots."""

    @property
    def serving(self) -> BoolArray: ...

    @property
    def scores(self) -> FloatArray:
        """What each link adds, or would add, to its UAV's SINR, [oru, candidate]; 0 if unknown."""

    def sinr(self) -> FloatArray:
        """Linear, at these very powers, [uav]."""

    def coupling(self, penalty: FloatArray | None = None) -> Coupling:
        """The SINR at powers near these, in float32, divided by any penalty, [uav]."""

    def with_links(self, serving: BoolArray) -> "Evaluation":
        """Of other links. It uses again what this one has computed, as far as it can."""


def is_local(combining: Combining) -> TypeGuard[Weights]:
    """Whether each O-RU combines by itself, so that a link does not depend on the other links."""
    return combining != "central"


def evaluate(
    uplink: Uplink, power_mw: FloatArray, serving: BoolArray, combining: Combining, rank: bool
) -> Evaluation:
    """Without `rank`, only the serving links need have scores."""
    if is_local(combining):
        return _Sampled(uplink.moments(power_mw, serving, rank), combining, serving)
    return _Equivalent.of(uplink, np.maximum(power_mw, LEAST_POWER_MW), serving)


@dataclass(frozen=True)
class _Sampled:
    """The local receiver itself, on the uplink's few samples and candidates."""

    moments: LinkMoments
    weights: Weights
    serving: BoolArray

    @property
    def scores(self) -> FloatArray:
        return self.moments.solo_sinr

    def sinr(self) -> FloatArray:
        return self.moments.sinr(self.serving, self.weights)

    def coupling(self, penalty: FloatArray | None = None) -> Coupling:
        interference, noise = self.moments.compact_coupling(self.serving, self.weights)
        if penalty is not None:  # in place, since a large fleet's matrix is slow to allocate
            interference *= penalty.astype(np.float32)[:, None]
            noise *= penalty
        return Coupling(interference, noise)

    def with_links(self, serving: BoolArray) -> Evaluation:
        return replace(self, moments=self.moments.with_links(serving), serving=serving)


@dataclass(frozen=True)
class _Equivalent:
    """The large-system equivalent of the central receiver."""

    uplink: Uplink
    power_mw: FloatArray
    serving: BoolArray
    scores: FloatArray
    compact: Coupling

    @classmethod
    def of(cls, uplink: Uplink, power_mw: FloatArray, serving: BoolArray) -> Evaluation:
        _, far = uplink.sending(power_mw)
        scores, coupling = equivalent.predict(
            uplink.estimates, far, power_mw, serving, uplink.sweeps
        )
        if uplink.corrected and not far.gain.size:
            sampled = np.maximum(_sampled(uplink, far.candidates, power_mw, serving), 1e-30)
            coupling = coupling.worsened(np.minimum(coupling.sinr(power_mw) / sampled, HOPELESS))
        return cls(uplink, power_mw, serving, scores, coupling)

    def sinr(self) -> FloatArray:
        return self.compact.sinr(self.power_mw)

    def coupling(self, penalty: FloatArray | None = None) -> Coupling:
        return self.compact if penalty is None else self.compact.worsened(penalty)

    def with_links(self, serving: BoolArray) -> Evaluation:
        return self.of(self.uplink, self.power_mw, serving)


def _sampled(uplink: Uplink, uav: IntArray, power_mw: FloatArray, serving: BoolArray) -> FloatArray:
    """The central receiver itself, on each run of rows that have the same candidates."""
    sinr, (*by_row, entry) = np.zeros(len(power_mw)), uplink.channel
    borders = np.flatnonzero(np.any(uav[1:] != uav[:-1], axis=1)) + 1
    for rows in np.split(np.arange(len(uav)), borders):
        own, links = uav[rows[0]], serving[np.ix_(uav[rows[0]], rows)]
        channel = Channel._make([*(part[rows] for part in by_row), entry])
        band = Uplink(channel, uplink.fading, uplink.pilot[own], uplink.pilot_energy[own])
        sinr[own] += band.sinr(power_mw[own], links, "central") if links.any() else 0
    return sinr
