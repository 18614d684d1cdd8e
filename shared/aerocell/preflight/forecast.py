"""The SE that a UAV can be given at a position, and the risk that it is under the floor.

It sends at full power, and `lsfd` weights add up the SINRs of its links. Other traffic raises the
noise at each O-RU by what it needs to hold its own floors, and takes its share of the slots. The
errors of the links are drawn: independently, or in part together if the map comes from a trace.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from aerocell import fields
from aerocell.ckm.gain_map import GainMap
from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.radio import Channel, Csi, Fading, Uplink, infer_csi
from aerocell.radio.csi import LOS_SIGMA_DB, NLOS_SIGMA_DB, TYPICAL_K_FACTOR, TYPICAL_SPREAD_DEG
from aerocell.rrm import SCHEMES, Demands, Problem, Snapshot
from aerocell.rrm.power import least_power
from aerocell.rrm.problem import P_MAX_DBM, SE_MIN

WILL_FAIL_RISK = 0.7  # so that "will fail" is right at least four times in five

_SURVEYED_DB = 1.5  # the doubt in the SINR that is left where a survey has flown
_SHARED = 0.5  # of the variance of a trace's errors: one building hides many links
_DRAWS = 3000  # at each position, shared by its links: a few links need more each
_STRONGEST_LINKS = 12  # are drawn; the many weaker ones count with their median
_TRAFFIC_DROPS = 6  # their median is steady to about a dB
_ADMISSION_MARGIN_DB = 1.0  # what `joint` wants in hand before it holds a UAV among others
_MOST_LUCK_DB = 8.0  # a deviation upward: the less a link is known, the more it could only lose
_GAINS_DB = np.arange(-170.0, -19.0, 2.5)  # from far under the noise to beside an antenna
_POINTS_AT_ONCE = 1000  # bounds the memory of the draws


class Outlook(NamedTuple):
    """Each is [position].

    Attributes:
        se: what is reached at the stated confidence.
        risk: the probability that the SE is under the floor.
        settled: the probability that a survey would show that the floor holds, or will fail.
    """

    se: FloatArray
    median_se: FloatArray
    risk: FloatArray
    settled: FloatArray


@dataclass(frozen=True)
class Forecast:
    """A network, and the terms on which a UAV flies over it.

    Attributes:
        confidence: the probability that the SE is at least the forecast.
        traffic: how many other UAVs fly over the network.
        notes: what had to be assumed about the network.
        is_made_up: whether its O-RUs stand in for ones that are not known.
    """

    network: GainMap
    se_min: float = SE_MIN
    confidence: float = 0.99
    traffic: int = 0
    p_max_dbm: float = P_MAX_DBM
    notes: tuple[str, ...] = ()
    is_made_up: bool = False

    def at(self, position_m: FloatArray) -> Outlook:
        gain_db, std_db = self.network.gains(position_m)
        chunks = (slice(n, n + _POINTS_AT_ONCE) for n in range(0, len(position_m), _POINTS_AT_ONCE))
        drawn = (self._sinr(position_m[c], gain_db[c], std_db[c]) for c in chunks)
        return Outlook(*np.hstack([self._outlook(sinr) for sinr in drawn]))

    def _outlook(self, sinr: FloatArray) -> Outlook:
        """From draws, [position, draw]."""
        radio = self.network.radio
        floor = max(float(radio.required_sinr(self.se_min)), 1e-30)
        se, median_se = radio.spectral_efficiency(
            np.quantile(sinr, [1 - self.confidence, 0.5], axis=1)
        )
        # A survey reveals a draw, but for the part of its spread that no measurement removes.
        spare_db = to_db(sinr / floor)
        mean_db, std_db = spare_db.mean(axis=1, keepdims=True), spare_db.std(axis=1, keepdims=True)
        left = np.minimum(_SURVEYED_DB / (std_db + 1e-9), 1)
        found = (mean_db + (spare_db - mean_db) * np.sqrt(1 - left**2)) / (left * std_db + 1e-9)
        is_settled = (found > ndtri(self.confidence)) | (found < -ndtri(WILL_FAIL_RISK))
        return Outlook(se, median_se, np.mean(sinr < floor, axis=1), is_settled.mean(axis=1))

    def _sinr(self, position_m: FloatArray, gain_db: FloatArray, std_db: FloatArray) -> FloatArray:
        """Draws, [position, draw]."""
        network, orus = self.network, len(self.network.orus)
        links = int(np.clip(orus * network.radio.tau_p // (self.traffic + 1), 1, orus))
        order = np.argsort(self._noise_rise_db - gain_db, axis=1)[:, :links]
        drawn, rest = order[:, :_STRONGEST_LINKS], order[:, _STRONGEST_LINKS:]

        def of(matrix: FloatArray, which: np.ndarray = drawn) -> FloatArray:
            return np.take_along_axis(matrix, which, axis=1)[..., None]

        # The same draws for an O-RU at every position, so that the forecast is smooth.
        normal, skewed, uniform = self._draws[:, drawn]
        if network.channel_map is None:
            loss = network.orus.path_loss(position_m, network.radio)
            los = uniform < of(loss.los_probability)
            level_db = np.where(
                los,
                LOS_SIGMA_DB * normal - of(loss.los_db),
                NLOS_SIGMA_DB * normal - of(loss.nlos_db),
            )
        else:
            k_factor = of(infer_csi(network.orus, position_m, network.radio, gain_db).k_factor)
            los = k_factor > 1
            error = np.where(los, skewed, normal)
            level_db = of(gain_db) + np.minimum(of(std_db) * error, _MOST_LUCK_DB * np.abs(error))
        sinr = self._link_sinr(level_db - self._noise_rise_db[drawn, None], los).sum(axis=1)
        sinr += self._link_sinr(of(gain_db - self._noise_rise_db, rest), np.False_).sum(axis=1)
        margin = from_db(_ADMISSION_MARGIN_DB if self.traffic else 0.0)
        return np.asarray(sinr / margin)

    @cached_property
    def _draws(self) -> FloatArray:
        """Stratified draws, [3, oru, draw]: normal ones; the same with Gumbel's long lower tail,
        since a link that is in sight can lose far more than it can gain; and uniform ones."""
        orus = len(self.network.orus)
        draws = _DRAWS // min(orus, _STRONGEST_LINKS)
        strata = (np.arange(draws) + 0.5) / draws
        own, uniform = np.random.default_rng(0).permuted(np.tile(strata, (2, orus, 1)), axis=2)
        shared = _SHARED if self.network.traced else 0.0
        normal = np.sqrt(shared) * ndtri(strata) + np.sqrt(1 - shared) * ndtri(own)
        skewed = (np.log(-log_ndtr(-normal)) + np.euler_gamma) * np.sqrt(6) / np.pi
        return np.array([normal, skewed, uniform])

    def _link_sinr(self, gain_db: FloatArray, los: np.ndarray | np.bool_) -> FloatArray:
        place = np.clip((gain_db - _GAINS_DB[0]) / 2.5, 0, len(_GAINS_DB) - 1.001)
        below = place.astype(np.intp) + los * len(_GAINS_DB)
        table = self._link_table_db
        return from_db(table[below] + (table[below + 1] - table[below]) * (place % 1))

    @cached_property
    def _link_table_db(self) -> FloatArray:
        """The SINR of a lone link at each of `_GAINS_DB`: first NLoS, then LoS."""
        radio, gain_db = self.network.radio, np.tile(_GAINS_DB, 2)[None]
        k_factor = np.repeat([0, TYPICAL_K_FACTOR], len(_GAINS_DB))[None]
        csi = Csi(gain_db, k_factor, 0 * gain_db, 0 * gain_db + TYPICAL_SPREAD_DEG, 0 * gain_db)
        power_mw = from_db([self.p_max_dbm])
        fading = Fading.draw(np.random.default_rng(0), 2048, 1, radio)
        uplink = Uplink(
            Channel.from_csi(csi, radio), fading, np.zeros(1, np.int64), radio.tau_p * power_mw
        )
        return to_db(uplink.moments(power_mw, np.ones(gain_db.shape, np.bool_)).solo_sinr[:, 0])

    @cached_property
    def _noise_rise_db(self) -> FloatArray:
        """What other traffic adds to the noise at each O-RU, [oru]."""
        network, rng = self.network, np.random.default_rng(0)
        if not self.traffic:
            return np.zeros(len(network.orus))
        fields.check_size(self.traffic + 1, len(network.orus), network.radio)
        low = network.orus.position_m.min(axis=0) - 100
        high = network.orus.position_m.max(axis=0) + 100
        low[2], high[2], received = 50, 150, []
        for _ in range(_TRAFFIC_DROPS):
            position_m = rng.uniform(low, high, (self.traffic + 1, 3))
            csi = infer_csi(network.orus, position_m, network.radio, network.gains(position_m)[0])
            problem = Problem(
                network.radio, csi, Demands.alike(len(position_m), self.se_min, self.p_max_dbm)
            )
            decision = SCHEMES["joint"](problem)
            coupling = Snapshot(problem.uplink(decision.pilot), decision.power_mw).coupling(
                decision.serving, "lsfd"
            )
            held = np.where(decision.admitted, problem.floor_sinr, problem.lifeline_sinr)
            target = np.maximum(held, 1e-6) * from_db(_ADMISSION_MARGIN_DB)
            needed_mw = least_power(coupling, target, problem.demands.p_max_mw)
            received.append(
                problem.channel.gain @ (decision.power_mw if needed_mw is None else needed_mw)
            )
        return to_db(1 + np.median(received, axis=0) * self.traffic / (self.traffic + 1))
