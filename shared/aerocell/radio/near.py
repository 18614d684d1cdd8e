"""Each O-RU's near UAVs, link by link, and all others as one sum.

In the air nothing blocks a distant UAV, so the far ones together are about as loud as the near
ones. None of them matters alone, though. Their sum needs only each one's gain and direction, and
takes its K-factor and spread from the O-RU's near links.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aerocell.radio.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.radio.channel import Channel
from aerocell.radio.jit import compiled
from aerocell.radio.threads import by_rows


@dataclass(frozen=True)
class Near:
    """Who has a place at each O-RU.

    Attributes:
        uav: in rising order, [oru, place].
        far_gain: over noise, and 0 for a near link, [oru, uav]; [oru, 0] if every UAV is near.
        sine: of each link's angle of arrival, shaped alike.
    """

    uav: IntArray
    far_gain: FloatArray
    sine: FloatArray

    @classmethod
    def everyone(cls, orus: int, uavs: int) -> "Near":
        nobody = np.empty((orus, 0), np.float32)
        return cls(np.tile(np.arange(uavs, dtype=np.int32), (orus, 1)), nobody, nobody)

    @classmethod
    def loudest(cls, gain: FloatArray, sine: FloatArray, links: BoolArray, places: int) -> "Near":
        """The UAVs that each O-RU hears best once power control has made all equally loud.

        Args:
            gain: over noise, in float32, [oru, uav].
            links: these get a place in any case, [uav, oru].
        """
        orus, uavs = gain.shape
        weight, low_bits = 1 / (np.ones(orus, np.float32) @ gain), (1 << uavs.bit_length()) - 1
        uav, far_gain = np.empty((orus, places), np.int32), np.empty_like(gain)
        wanted_uav, wanted_oru = np.divmod(np.flatnonzero(links), orus)

        def work(rows: slice) -> None:
            share = np.multiply(gain[rows], weight, out=far_gain[rows])
            here = np.flatnonzero((wanted_oru >= rows.start) & (wanted_oru < rows.stop))
            far_gain[wanted_oru[here], wanted_uav[here]] = 2
            # Positive floats sort as their bits do. With the UAV in the lowest bits, none are tied.
            key = share.view(np.int32)
            key |= low_bits
            key -= np.arange(uavs, dtype=np.int32)
            key.partition(uavs - places, axis=1)
            uav[rows] = np.sort(low_bits - (key[:, -places:] & low_bits), axis=1)
            share[:] = gain[rows]
            share.put(uav[rows] + np.arange(0, share.size, uavs)[:, None], 0)

        by_rows(work, gain.shape)
        return cls(uav, far_gain, sine)

    @property
    def has_far(self) -> bool:
        return self.far_gain.size > 0

    @cached_property
    def _link(self) -> IntArray:
        """Each place's index in a flat [uav, oru]."""
        orus = len(self.uav)
        return self.uav * np.intp(orus) + np.arange(orus)[:, None]

    def take(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """From [uav, oru] to [oru, place]."""
        return matrix.take(self._link) if self.has_far else matrix.T.copy()

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From [oru, place] to [uav, oru], with 0 for the far links."""
        if not self.has_far:
            return values.T.copy()
        matrix = np.zeros(self.far_gain.shape[::-1], values.dtype)
        matrix.put(self._link, values)
        return matrix

    def covers(self, links: BoolArray) -> bool:
        return not self.has_far or np.count_nonzero(self.take(links)) == np.count_nonzero(links)


class FarSum(NamedTuple):
    """What the far UAVs add at each O-RU.

    Attributes:
        shape: its covariance for each unit of power, as `Channel` keeps one, [oru, entry].
        data: its power, [oru].
        pilots: the scattered energy on each pilot, [oru, pilot].
    """

    shape: ComplexArray
    data: FloatArray
    pilots: FloatArray


@dataclass(frozen=True)
class Far:
    """The UAVs that a channel of near links leaves out.

    Attributes:
        scale: of `near.far_gain`, for noise that has risen, [oru].
        scattered: the share of their power that is, [oru].
        coherence: how much of a direct path's correlation is left at each lag, [oru, antenna].
    """

    near: Near
    scale: FloatArray
    scattered: FloatArray
    coherence: FloatArray

    @classmethod
    def beside(cls, channel: Channel, near: Near, scale: FloatArray) -> "Far":
        lags = channel.covariance.reshape(*channel.covariance.shape[:2], -1)
        power = np.sqrt(lags["re"] ** 2 + lags["im"] ** 2).reshape(*lags.shape[:2], -1)
        shares = (power @ (1 / channel.gain[..., None]))[..., 0] / near.uav.shape[1]
        return cls(near, scale, shares[:, 0], 1 - shares[:, :1] + shares)

    def heard(self, power_mw: FloatArray) -> ComplexArray:
        """The first column of their covariance, over thermal noise, [oru, antenna]."""
        lags = np.empty(self.coherence.shape, np.complex128)
        gain, sine, power = self.near.far_gain, self.near.sine, power_mw.astype(np.float32)
        by_rows(lambda rows: _sum_lags(gain[rows], sine[rows], power, lags[rows]), gain.shape)
        return np.asarray(lags * self.coherence)

    def sum(self, power_mw: FloatArray, pilot: IntArray, pilot_energy: FloatArray) -> FarSum:
        energy = np.zeros((len(pilot), pilot.max() + 1), np.float32)
        energy[np.arange(len(pilot)), pilot] = pilot_energy
        pilots = self.near.far_gain @ energy * (self.scale * self.scattered)[:, None]
        heard = self.heard(power_mw)
        data = heard[:, 0].real + 1e-300
        return FarSum(heard / data[:, None], data * self.scale, pilots)


@compiled
def _sum_lags(gain: FloatArray, sine: FloatArray, power_mw: FloatArray, out: ComplexArray) -> None:
    """out[l, n] = sum over UAVs of p beta exp(j pi n sine)."""
    f, uavs = np.float32, len(power_mw)
    work = np.empty((4, uavs), np.float32)
    cos, sin, re, im = work[0], work[1], work[2], work[3]
    for l in range(len(gain)):
        own_gain, own_sine = gain[l], sine[l]
        for k in range(uavs):
            # Taylor series of the half angle, which unlike the library's functions vectorise.
            x = own_sine[k] * f(np.pi / 2)
            y = x * x
            c = f(1) + y * (f(-1 / 2) + y * (f(1 / 24) + y * (f(-1 / 720) + y * f(1 / 40320))))
            s = x + x * y * (f(-1 / 6) + y * (f(1 / 120) + y * f(-1 / 5040)))
            cos[k], sin[k] = c * c - s * s, f(2) * c * s
        for k in range(uavs):
            re[k], im[k] = own_gain[k] * power_mw[k], 0
        for n in range(out.shape[1]):
            sum_re = sum_im = f(0)
            for k in range(uavs):
                a, b = re[k], im[k]
                sum_re, sum_im = sum_re + a, sum_im + b
                re[k], im[k] = a * cos[k] - b * sin[k], a * sin[k] + b * cos[k]
            out[l, n] = complex(sum_re, sum_im)
