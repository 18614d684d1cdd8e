"""The SINR that uncertain CSI stands for, and how far the truth may be from it.

Learning and prediction both use this model, so what one learns of its error holds for the other.
Nothing here changes once it is made: what a later step uses again, it is handed.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from aerocell.numerics.arrays import NEPER_PER_DB, BoolArray, FloatArray, IntArray, to_db
from aerocell.radio import Channel, Coupling, Csi, Uplink
from aerocell.radio.approx.candidates import Candidates, Far
from aerocell.radio.approx.evaluation import Evaluation, is_local
from aerocell.radio.approx.mean_gain import MOST_STD_DB, lift, mean_gains
from aerocell.radio.receivers.local import HOPELESS
from aerocell.radio.receivers.moments import FarSum
from aerocell.rrm.fidelity import Fidelity
from aerocell.rrm.joint.state import Allowance
from aerocell.rrm.problem import Problem, fidelity_of, uplink_on

_UNSEEN_STD_DB = 2.0  # a link can fade in ways that no map shows
_SCATTER_OF_DOUBT = 0.15  # scattered over direct power, for each dB of deviation
_DEEPEST_FADE = 0.95  # of a UAV's SINR: 13 dB, so that a lone link's risk stays finite


class MeanGains(NamedTuple):
    """The mean gain of every link, which is enough for what needs no SINR.

    Attributes:
        thermal: over thermal noise, in float32, [oru, uav].
        scale: thermal noise over each O-RU's noise with its interference, [oru].
        reach: each UAV's gain to all O-RUs together, [uav].
    """

    thermal: FloatArray
    scale: FloatArray
    reach: FloatArray

    @classmethod
    def of(cls, problem: Problem, noise_rise: FloatArray | None) -> "MeanGains":
        csi, noise_dbm = problem.csi, problem.radio.noise_dbm
        return cls.under(mean_gains(csi.gain_db, csi.std_db, noise_dbm), noise_rise)

    @classmethod
    def under(cls, thermal: FloatArray, noise_rise: FloatArray | None) -> "MeanGains":
        scale = np.ones(len(thermal)) if noise_rise is None else 1 / noise_rise
        return cls(thermal, scale, (scale.astype(np.float32) @ thermal).astype(np.float64))

    def received(self, power_mw: FloatArray) -> FloatArray:
        """All that each O-RU hears, over its noise, [oru]."""
        return 1 + self.scale * (self.thermal @ power_mw.astype(np.float32))

    def heard(self, power_mw: FloatArray, subband: IntArray, subbands: int) -> FloatArray:
        """What each O-RU hears in each sub-band, over the carrier's thermal noise, [band, oru]."""
        sent_mw = power_mw * (subband == np.arange(subbands)[:, None])
        return np.asarray(sent_mw.astype(np.float32) @ self.thermal.T, np.float64)

    def over(self, level: FloatArray | float) -> FloatArray:
        """Over a multiple of each O-RU's noise, [uav, oru]."""
        return self.thermal.T * (self.scale / level).astype(np.float32)


def choose_candidates(
    problem: Problem, gains: MeanGains, links: BoolArray, subband: IntArray, subbands: int
) -> Candidates:
    """For one whole pass. They include these links, [uav, oru]."""
    fidelity, size = fidelity_of(problem), np.bincount(subband).max()
    is_sampled = fidelity.corrected and not is_local(problem.combining)
    if (
        fidelity.candidates is None
        or size <= max(fidelity.in_full, fidelity.candidates)
        or is_sampled
    ):
        return Candidates.everyone(links.shape[1], subband, subbands)
    chosen = links, fidelity.candidates, subband, subbands
    return Candidates.loudest(gains.thermal, problem.csi.sine(), *chosen)


def cautious(csi: Csi, candidates: Candidates) -> Csi:
    """The candidates' links as they are planned on, [candidate, row].

    A gain that is uncertain in dB has a mean in mW above its estimate, and that mean is what
    interferes. Its line of sight is in doubt too, so no combiner can count on nulling it.
    """
    own = candidates.csi(csi)
    std_db = np.minimum(own.std_db, MOST_STD_DB, dtype=np.float32)
    k_factor = own.k_factor / (1 + _SCATTER_OF_DOUBT * std_db * own.k_factor)
    return Csi(own.gain_db + to_db(lift(std_db)), k_factor, own.angle_deg, own.spread_deg, std_db)


class Shares(NamedTuple):
    """How much of its UAV's SINR each serving link carries.

    Attributes:
        uav: [link], as are `oru` and `share`.
        best_oru: the one that carries most, [uav].
        best_share: 0 for a UAV with no link, [uav].
    """

    uav: IntArray
    oru: IntArray
    share: FloatArray
    best_oru: IntArray
    best_share: FloatArray


class Comparison(NamedTuple):
    """One period's measurements beside the model of that period, each [uav].

    Attributes:
        reading_db: NaN where there is none to learn from.
        model_db: the SINR by the model, with no bias.
        innovation_db: the reading less what was expected with the bias; 0 where there is none.
        error_db: the deviation that the CSI's errors give the model.
    """

    reading_db: FloatArray
    model_db: FloatArray
    innovation_db: FloatArray
    error_db: FloatArray


class Doubts(NamedTuple):
    """What the CSI's errors mean for each UAV's SINR, [uav].

    Attributes:
        lifted: by how much caution has raised it. That is undone, because a UAV's own signal must
            hold in the bad half of the cases too.
        error_db: its standard deviation.
        exposure_db: what it loses when its links fade by their deviations. That is much for a UAV
            that hangs on one uncertain link, and little for one that has many.
    """

    lifted: FloatArray
    error_db: FloatArray
    exposure_db: FloatArray


@dataclass(frozen=True)
class Model:
    """The channel to plan on, at one time and in given sub-bands.

    Attributes:
        scale: the whole carrier's thermal noise over each row's noise with leakage, [row].
        k_factor: [row, candidate], as is `std_db`.
    """

    problem: Problem
    gains: MeanGains
    candidates: Candidates
    hardware: Allowance
    scale: FloatArray
    channel: Channel
    far: Far | None
    k_factor: FloatArray
    std_db: FloatArray

    @classmethod
    def of(
        cls,
        problem: Problem,
        gains: MeanGains,
        candidates: Candidates,
        csi: Csi,
        hardware: Allowance,
        power_mw: FloatArray,
    ) -> "Model":
        """From `cautious` CSI, with the leakage of these powers. The far sum changes slowly, and
        is that of the gains."""
        scale = gains.scale
        if candidates.subbands > 1:
            heard = gains.heard(power_mw, candidates.subband, candidates.subbands)
            leakage = hardware.leakage * (heard.sum(axis=0) - heard)
            scale = 1 / (1 / (candidates.subbands * scale) + leakage).ravel()
        over_noise = replace(csi, gain_db=csi.gain_db + to_db(scale).astype(np.float32))
        channel = Channel.from_csi(over_noise, problem.radio, hardware.known_share)
        far = Far.beside(channel, candidates, scale) if candidates.has_far else None
        k_factor = csi.k_factor.T
        if blurred := np.float32(1 - hardware.known_share):
            k_factor = k_factor * (1 - blurred) / (1 + blurred * k_factor)
        links = channel, far, k_factor, csi.std_db.T.copy()
        return cls(problem, gains, candidates, hardware, scale, *links)

    def uplink(self, pilot: IntArray, fidelity: Fidelity) -> Uplink:
        nobody = partial(FarSum.of_nobody, self.channel, self.candidates.uav)
        uplink = uplink_on(self.channel, self.problem, pilot, fidelity)
        return replace(uplink, far=self.far.sum if self.far else nobody)

    def received(self, power_mw: FloatArray) -> FloatArray:
        """All that each row hears, over its noise, [row]."""
        heard = self.gains.heard(power_mw, self.candidates.subband, self.candidates.subbands)
        return 1 + self.scale * heard.ravel()

    def coupling(self, evaluation: Evaluation, penalty: FloatArray) -> Coupling:
        """With each UAV's SINR divided by a penalty, and with the hardware's imperfections.

        The evaluation has the leakage as noise. Here it is laid to the UAVs that cause it.
        """
        (interference, noise), candidates = evaluation.coupling(penalty), self.candidates
        if self.hardware.leakage and candidates.subbands > 1:
            # A UAV's noise comes from its links as its SINR does.
            row, uav, weight = self._own_links(evaluation)
            weight = weight / (np.bincount(uav, weight, len(noise)) + 1e-300)[uav] * self.scale[row]
            oru, share = row % candidates.orus, np.zeros(self.gains.thermal.T.shape, np.float32)
            share[uav, oru] = np.minimum(self.hardware.leakage * weight * noise[uav], HOPELESS)
            elsewhere = candidates.subband[:, None] != candidates.subband
            interference = interference + share @ self.gains.thermal * elsewhere
            thermal = weight / (candidates.subbands * self.gains.scale[oru])
            noise = noise * np.bincount(uav, thermal, len(noise)).clip(1e-9, 1)
        if self.hardware.distortion:
            interference = interference.copy()
            interference.flat[:: len(noise) + 1] += self.hardware.distortion
        return Coupling(interference, noise)

    def shares(self, evaluation: Evaluation) -> Shares:
        (row, uav, score), uavs = self._own_links(evaluation), len(self.gains.reach)
        oru, share = row % self.candidates.orus, score / np.bincount(uav, score, uavs)[uav]
        best_oru, best_share = np.zeros(uavs, np.int64), np.zeros(uavs)
        np.maximum.at(best_share, uav, share)
        is_best = share == best_share[uav]
        best_oru[uav[is_best]] = oru[is_best]
        return Shares(uav, oru, share, best_oru, best_share)

    def _own_links(self, evaluation: Evaluation) -> tuple[IntArray, IntArray, FloatArray]:
        """The row, the UAV and the score of each serving link."""
        own = np.flatnonzero(self.served(evaluation))
        row, uav = own // self.candidates.uav.shape[1], self.candidates.uav.take(own)
        return row, uav, evaluation.scores.take(own) + np.float64(1e-30)

    def served(self, evaluation: Evaluation) -> BoolArray:
        uav = self.candidates.uav
        return evaluation.serving.take(uav * np.intp(len(uav)) + np.arange(len(uav))[:, None])

    def doubts(self, evaluation: Evaluation) -> Doubts:
        own, uavs = np.flatnonzero(self.served(evaluation)), len(self.gains.reach)
        uav, lifted = self.candidates.uav.take(own), evaluation.scores.take(own)
        std_db = self.std_db.take(own)
        score, std = lifted.astype(np.float64) / lift(std_db), NEPER_PER_DB * std_db
        fade = 1 - np.exp(-np.sqrt(std**2 + (NEPER_PER_DB * _UNSEEN_STD_DB) ** 2))
        sums = (lifted, score, (score * std) ** 2, (score * fade) ** 2)
        top, total, error, loss = (np.bincount(uav, values, uavs).astype(float) for values in sums)
        top, total = top + 1e-300, total + 1e-300
        exposure = -np.log(1 - np.minimum(np.sqrt(loss) / total, _DEEPEST_FADE))
        return Doubts(top / total, np.sqrt(error) / total / NEPER_PER_DB, exposure / NEPER_PER_DB)
