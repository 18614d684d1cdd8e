"""The SINR of a cell-free uplink, for each way in which the O-DU can combine its O-RUs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np

from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio.channel import Channel, Fading
from aerocell.radio.estimation import Estimates
from aerocell.radio.receivers.central import sampled_sinr
from aerocell.radio.receivers.local import LinkMoments, Weights, link_moments
from aerocell.radio.receivers.moments import FarSum, Transmission

Combining: TypeAlias = Literal["sqrt_gain", "lsfd", "central"]

LEAST_POWER_MW = 1e-9  # estimates are scaled by the power's root, so it must not be 0


@dataclass(frozen=True)
class Uplink:
    """A channel with its pilots and fading samples: all that SINR needs but powers and links.

    With the defaults it gives what is delivered. The other fields are for decisions.

    Attributes:
        pilot: counted from 0, [uav].
        pilot_energy: tau_p times the pilot power in mW, [uav].
        sampled_uavs: how many of the strongest UAVs each O-RU samples; None samples all. The rest
            count as interference that the combiner does not adapt to, which errs on the safe side.
        sweeps: how far the equivalent of the central combiner is iterated.
        far: with it, `channel` holds only each O-RU's candidates, and only those can serve.
        corrected: whether that equivalent is corrected by samples.
    """

    channel: Channel
    fading: Fading
    pilot: IntArray
    pilot_energy: FloatArray
    sampled_uavs: int | None = None
    sweeps: int = 3
    far: Callable[[Transmission], FarSum] | None = None
    corrected: bool = True

    def sinr(self, power_mw: FloatArray, serving: BoolArray, combining: Combining) -> FloatArray:
        """Linear SINR, [uav], of UAVs with these powers and serving O-RUs, [uav, oru]."""
        return _RECEIVERS[combining](self, power_mw, serving)

    def moments(self, power_mw: FloatArray, links: BoolArray, rank: bool = False) -> LinkMoments:
        """One pass of the kernel, with the local combiners that these powers give.

        Args:
            links: the links to compute, [uav, oru].
            rank: whether to compute `solo_sinr` for sampled UAVs outside `links` too.
        """
        tx, far = self.sending(power_mw)
        return link_moments(self.channel, far, self.fading, tx, self.sampled_uavs, rank, links)

    def sending(self, power_mw: FloatArray) -> tuple[Transmission, FarSum]:
        power_mw = np.maximum(power_mw, LEAST_POWER_MW, dtype=np.float64)
        pilots = np.array(self.pilot_energy, np.float64), np.array(self.pilot, np.int64)
        tx = Transmission(power_mw, *pilots)
        return tx, self.far(tx) if self.far else FarSum.of_nobody(self.channel, None, tx)

    @cached_property
    def estimates(self) -> Estimates:
        tx, far = self.sending(np.ones(len(self.pilot)))
        own = tx.pilot.take(far.candidates), tx.pilot_energy.take(far.candidates)
        return Estimates.of(self.channel, *own, far.pilots[..., None] * far.shape[:, None])


Receiver: TypeAlias = Callable[[Uplink, FloatArray, BoolArray], FloatArray]
"""Takes powers in mW, [uav], and serving links, [uav, oru]. Gives the linear SINR, [uav]."""


def _local(weights: Weights, uplink: Uplink, power_mw: FloatArray, links: BoolArray) -> FloatArray:
    moments = uplink.moments(power_mw, links)
    return moments.sinr(links, weights) * (power_mw / moments.tx.power_mw)


def _central(uplink: Uplink, power_mw: FloatArray, links: BoolArray) -> FloatArray:
    pilots = uplink.pilot, uplink.pilot_energy
    return sampled_sinr(uplink.channel, uplink.fading, *pilots, power_mw, links)


_RECEIVERS: Mapping[Combining, Receiver] = {
    "sqrt_gain": partial(_local, "sqrt_gain"),
    "lsfd": partial(_local, "lsfd"),
    "central": _central,
}
