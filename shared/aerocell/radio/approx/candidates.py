"""Each O-RU's candidate set, link by link, and all other UAVs as one far sum.

In the air nothing blocks a distant UAV, so the far ones together are about as loud as the
candidates. None of them matters alone, though. Their sum needs only each one's gain and direction,
and takes its K-factor and spread from the O-RU's candidates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from aerocell.numerics.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from aerocell.numerics.jit import compiled
from aerocell.numerics.threads import by_rows
from aerocell.radio.channel import Channel
from aerocell.radio.csi import Csi
from aerocell.radio.receivers.moments import FarSum, Transmission

_SILENT_DB = np.float32(-400)  # under the least gain that a `Channel` keeps


@dataclass(frozen=True)
class Candidates:
    """The UAVs that each O-RU models link by link. Only those can be served by it.

    Each sub-band is a network of its own, so an O-RU counts once for each: `row` counts all O-RUs
    in the first sub-band, then all in the next. A row with too few UAVs is filled up with others.

    Attributes:
        uav: in rising order, [row, candidate].
        far_gain: over noise, and 0 for a candidate, [row, uav]; [row, 0] if every UAV is one.
        sine: of each link's angle of arrival, [oru, uav]; likewise.
        subband: of each UAV, [uav].
    """

    uav: IntArray
    far_gain: FloatArray
    sine: FloatArray
    subband: IntArray
    subbands: int

    @classmethod
    def everyone(cls, orus: int, subband: IntArray, subbands: int = 1) -> Self:
        elsewhere = subband != np.arange(subbands)[:, None]
        first = np.argsort(elsewhere, axis=1, kind="stable")[:, : np.bincount(subband).max()]
        uav = np.sort(first, axis=1).astype(np.int32).repeat(orus, axis=0)
        nobody = np.empty((len(uav), 0), np.float32)
        return cls(uav, nobody, nobody, subband, subbands)

    @classmethod
    def loudest(
        cls,
        gain: FloatArray,
        sine: FloatArray,
        links: BoolArray,
        count: int,
        subband: IntArray,
        subbands: int = 1,
    ) -> Self:
        """The UAVs that each O-RU hears best once power control has made all equally loud.

        Args:
            gain: over noise, in float32, [oru, uav].
            links: these are candidates in any case, [uav, oru].
        """
        orus, uavs = gain.shape
        weight, low_bits = 1 / (np.ones(orus, np.float32) @ gain), (1 << uavs.bit_length()) - 1
        if subbands > 1:
            gain = np.vstack([gain * (subband == g) for g in range(subbands)])
        uav, far_gain = np.empty((len(gain), count), np.int32), np.empty_like(gain)
        wanted_uav, wanted_oru = np.divmod(np.flatnonzero(links), orus)
        wanted_oru += orus * subband[wanted_uav]

        def work(rows: slice) -> None:
            share = np.multiply(gain[rows], weight, out=far_gain[rows])
            here = np.flatnonzero((wanted_oru >= rows.start) & (wanted_oru < rows.stop))
            far_gain[wanted_oru[here], wanted_uav[here]] = 2
            # Positive floats sort as their bits do. With the UAV in the lowest bits, none are tied.
            key = share.view(np.int32)
            key |= low_bits
            key -= np.arange(uavs, dtype=np.int32)
            key.partition(uavs - count, axis=1)
            uav[rows] = np.sort(low_bits - (key[:, -count:] & low_bits), axis=1)
            share[:] = gain[rows]
            share.put(uav[rows] + np.arange(0, share.size, uavs)[:, None], 0)

        by_rows(work, gain.shape)
        return cls(uav, far_gain, sine, subband, subbands)

    @property
    def has_far(self) -> bool:
        return self.far_gain.size > 0

    @property
    def orus(self) -> int:
        return len(self.uav) // self.subbands

    @property
    def is_whole(self) -> bool:
        """Whether [row, candidate] is simply [oru, uav]."""
        return self.subbands == 1 and not self.has_far

    @cached_property
    def is_own(self) -> BoolArray:
        """False for the UAVs that only fill a row up, [row, candidate]."""
        return np.asarray(
            self.subband.take(self.uav) == np.arange(len(self.uav))[:, None] // self.orus
        )

    @cached_property
    def _link(self) -> IntArray:
        """Each candidate's index in a flat [uav, oru]."""
        return self.uav * np.intp(self.orus) + np.arange(len(self.uav))[:, None] % self.orus

    def take(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """From [uav, oru] to [row, candidate], with 0 for the UAVs that only fill a row up."""
        taken = matrix.T.copy() if self.is_whole else matrix.take(self._link)
        return taken if self.subbands == 1 else taken * self.is_own

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From [row, candidate] to [uav, oru], with 0 for the far links."""
        if self.is_whole:
            return values.T.copy()
        matrix = np.zeros((len(self.subband), self.orus), values.dtype)
        own = self.is_own if self.subbands > 1 else slice(None)
        matrix.put(self._link[own], values[own])
        return matrix

    def by_row(self, links: BoolArray) -> BoolArray:
        """From [uav, oru] to [uav, row]."""
        if self.subbands == 1:
            return links
        wide = np.zeros((len(links), self.subbands, self.orus), np.bool_)
        wide[np.arange(len(links)), self.subband] = links
        return wide.reshape(len(links), -1)

    def csi(self, whole: Csi) -> Csi:
        """Of the candidates' links, [candidate, row]."""
        if self.is_whole:
            return whole
        by_band = self.uav.reshape(self.subbands, self.orus, -1).transpose(2, 0, 1)
        own = whole.of_uavs(by_band.reshape(-1, self.orus))
        gain_db, *rest = (matrix.reshape(self.uav.T.shape) for matrix in vars(own).values())
        return Csi(
            np.where(self.is_own.T, gain_db, _SILENT_DB) if self.subbands > 1 else gain_db, *rest
        )


@dataclass(frozen=True)
class Far:
    """The UAVs that a channel of candidates leaves out.

    Attributes:
        scale: of `candidates.far_gain`, for noise that has risen, [oru].
        scattered: the share of their power that is, [oru].
        coherence: how much of a direct path's correlation is left at each lag, [oru, antenna].
    """

    candidates: Candidates
    scale: FloatArray
    scattered: FloatArray
    coherence: FloatArray

    @classmethod
    def beside(cls, channel: Channel, candidates: Candidates, scale: FloatArray) -> "Far":
        lags = channel.covariance.reshape(*channel.covariance.shape[:2], -1)
        power = np.sqrt(lags["re"] ** 2 + lags["im"] ** 2).reshape(*lags.shape[:2], -1)
        shares = (power @ (1 / channel.gain[..., None]))[..., 0] / candidates.uav.shape[1]
        return cls(candidates, scale, shares[:, 0], 1 - shares[:, :1] + shares)

    def heard(self, power_mw: FloatArray) -> ComplexArray:
        """The first column of their covariance, over thermal noise, [oru, antenna]."""
        lags = np.empty(self.coherence.shape, np.complex128)
        gain, sine = self.candidates.far_gain, self.candidates.sine
        power = power_mw.astype(np.float32)

        def work(rows: slice) -> None:
            _sum_lags(gain[rows], sine, rows.start, power, lags[rows])

        by_rows(work, gain.shape)
        return np.asarray(lags * self.coherence)

    def sum(self, tx: Transmission) -> FarSum:
        uav, gain = self.candidates.uav, self.candidates.far_gain
        energy = np.zeros((len(tx.pilot), tx.pilot.max() + 1), np.float32)
        energy[np.arange(len(tx.pilot)), tx.pilot] = tx.pilot_energy
        pilots = gain @ energy * (self.scale * self.scattered)[:, None]
        heard = self.heard(tx.power_mw)
        data = heard[:, 0].real + 1e-300
        return FarSum(uav, gain, self.scale, heard / data[:, None], data * self.scale, pilots)


@compiled
def _sum_lags(
    gain: FloatArray, sine: FloatArray, first: int, power_mw: FloatArray, out: ComplexArray
) -> None:
    """out[l, n] = sum over UAVs of p beta exp(j pi n sine)."""
    f, uavs = np.float32, len(power_mw)
    work = np.empty((4, uavs), np.float32)
    cos, sin, re, im = work[0], work[1], work[2], work[3]
    for l in range(len(gain)):
        own_gain, own_sine = gain[l], sine[(first + l) % len(sine)]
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
