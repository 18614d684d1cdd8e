"""The SE that a lone UAV can be given at a position, and the risk that it is under the floor.

It sends at full power, and `lsfd` weights add up the SINRs of its links. The errors of the links
are drawn: independently, or in part together if the map comes from a trace. So is the outside
interference at each O-RU.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.surroundings import added_db, is_mapped, with_orus
from aerocell.geo.account import Account
from aerocell.geo.tables.sites import Sites
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.radio import Channel, Csi, Fading, Orus, Radio, Uplink, infer_csi
from aerocell.radio.csi import LOS_SIGMA_DB, NLOS_SIGMA_DB, TYPICAL_K_FACTOR, TYPICAL_SPREAD_DEG
from aerocell.radio.receivers.uplink import Combining
from aerocell.rrm.problem import P_MAX_DBM, SE_LIFELINE, SE_MIN

WILL_FAIL_RISK = 0.7  # so that "will fail" is right at least four times in five
USUAL_INTERFERENCE_DB = 20.0  # what the emulator has, for want of a measurement of the user's
NEAR_THE_PAD_M = 25.0  # lower down a UAV is within its pilot's sight, so that guess is left out
TABLE_STEP_DB = 0.05  # of the SINRs of links, which are looked up

_SURVEYED_DB = 1.5  # the doubt in the SINR that is left where a survey has flown
_SHARED = 0.5  # of the variance of a trace's errors: one building hides many links
_LEAST_DRAWS, _TAIL_DRAWS = 2000, 4  # at each position; and so many lie beyond the confidence
_STRONGEST_LINKS = 12  # are drawn; the many weaker ones count with their median
_MOST_LUCK_DB = 8.0  # a deviation upward: the less a link is known, the more it could only lose
_K_FACTORS = TYPICAL_K_FACTOR * from_db([-np.inf, 0, -6.7, 6.7])  # NLoS, and thirds of 0 to 20 dB
_TABLE_DB = np.arange(-260.0, 0.0, TABLE_STEP_DB)  # with room for any antenna around the next two
_FAINTEST_DB, _STRONGEST_DB = -200.0, -20.0  # far under the noise, and beside an antenna
_FACING_AWAY_DB, _UNHEARD_DB = 25.0, 60.0  # what a sector's back loses, and a site that is hidden
_DRAWN_AT_ONCE = 100_000  # positions times draws, which then stay in the processor's cache


class Outlook(NamedTuple):
    """Each is [position].

    Attributes:
        se: what is reached at the stated confidence, even if every guess is at its worst.
        risk: the probability that the SE is under the floor.
        settled: the probability that a survey would show that the floor holds, or will fail.
        cleared: the probability that it would show that the floor holds.
        guessed_se: what is reached if the guesses are right.
    """

    se: FloatArray
    median_se: FloatArray
    risk: FloatArray
    settled: FloatArray
    cleared: FloatArray
    guessed_se: FloatArray


class SiteDoubts(NamedTuple):
    """What was guessed of the O-RUs, by their ids.

    Attributes:
        lowest_m: the least plausible height of those whose own is not known.
        unaimed: those that may face away.
    """

    lowest_m: dict[str, float]
    unaimed: frozenset[str]

    @classmethod
    def of(cls, sites: Sites | None = None) -> "SiteDoubts":
        if sites is None:
            return cls({}, frozenset())
        low = np.flatnonzero(sites.lowest_m < sites.places.coordinates[:, 2])
        unaimed = frozenset(sites.ids[l] for l in np.flatnonzero(sites.aims.is_unknown))
        return cls({sites.ids[l]: float(sites.lowest_m[l]) for l in low}, unaimed)


@dataclass(frozen=True)
class Forecast:
    """A network, and the terms on which a UAV flies over it.

    Attributes:
        confidence: the probability that the SE is at least the forecast.
        traffic: how many other UAVs fly the same route. `traffic.py` allows for them, and it alone
            needs `combining` and `max_subbands`.
        account: of the files that the network was read from.
        is_made_up: whether its O-RUs stand in for ones that are not known.
        interference_db: each O-RU's noise rises by anything from 0 to this.
        quiet_below_m: the height under which that is left out.
        at_worst: every guess is taken at its worst.
    """

    network: GainMap
    se_min: float = SE_MIN
    confidence: float = 0.99
    traffic: int = 0
    p_max_dbm: float = P_MAX_DBM
    account: Account = field(default_factory=Account)
    is_made_up: bool = False
    terrain: Terrain = FLAT
    interference_db: float = 0.0
    se_lifeline: float = SE_LIFELINE
    combining: Combining = "lsfd"
    max_subbands: int = 1
    doubts: SiteDoubts = field(default_factory=SiteDoubts.of)
    quiet_below_m: float = 0.0
    at_worst: bool = False

    def with_orus(self, orus: Orus) -> "Forecast":
        return replace(self, network=with_orus(self.network, orus))

    @property
    def guesses(self) -> list[str]:
        """Those that may turn the verdict on a link, each with what would settle it."""
        ids, mapped = np.array(self.network.orus.ids), is_mapped(self.network)
        found = {
            "antennas' heights (--site-height)": self.doubts.lowest_m.keys() & {*ids[~mapped]},
            "antennas' azimuths (--site-column)": self.doubts.unaimed.intersection(ids[~mapped]),
            "sites that the map lacks": mapped.any() and not mapped.all(),
            "ground that the terrain lacks (--void-elevation)": self._lacks_ground,
        }
        return [name for name, is_guessed in found.items() if is_guessed]

    @cached_property
    def _lacks_ground(self) -> bool:
        if not self.terrain:
            return False
        is_placed = self.terrain.knows(self.network.orus.position_m).all()
        return bool(np.isnan(self.terrain.elevation_m).any() or not is_placed)

    @cached_property
    def worst(self) -> "Forecast":
        if self.at_worst or not self.guesses:
            return self
        orus, position_m = self.network.orus, self.network.orus.position_m.copy()
        for l in np.flatnonzero(~is_mapped(self.network)):
            position_m[l, 2] = self.doubts.lowest_m.get(orus.ids[l], position_m[l, 2])
        lowered = replace(self.network, orus=replace(orus, position_m=position_m))
        return replace(self, network=lowered, at_worst=True)

    def at(self, position_m: FloatArray) -> Outlook:
        parts = [self._outlook(links.sum(1) + rest) for _, links, rest in self._sinrs(position_m)]
        outlook = Outlook(*np.hstack(parts))
        if self.worst is self:
            return outlook
        return outlook._replace(se=np.minimum(outlook.se, self.worst.at(position_m).se))

    def without_each(self, position_m: FloatArray, group: IntArray) -> FloatArray:
        """The SE that is reached when one group of O-RUs, [oru], is down, [group, position]."""
        parts = []
        for drawn, links, rest in self.worst._sinrs(position_m):
            part = np.tile(self._reached(links.sum(axis=1) + rest), (group.max() + 1, 1))
            for down in np.unique(group[drawn]):
                rows = np.flatnonzero(np.any(group[drawn] == down, axis=1))
                is_up = (group[drawn[rows]] != down).astype(np.float32)
                left = np.einsum("pl,pld->pd", is_up, links[rows]) + rest[rows]
                part[down, rows] = self._reached(left)
            parts.append(part)
        return self.network.radio.spectral_efficiency(np.hstack(parts))

    def _reached(self, sinr: FloatArray) -> FloatArray:
        """From draws, [position, draw]."""
        return np.partition(sinr, self.tail, axis=1)[:, self.tail].astype(np.float64)

    @property
    def draws(self) -> int:
        return max(_LEAST_DRAWS, round(_TAIL_DRAWS / (1 - self.confidence)))

    @property
    def tail(self) -> int:
        """How many draws may be under what is called reached."""
        return round(self.draws * (1 - self.confidence))

    def _outlook(self, sinr: FloatArray) -> Outlook:
        radio = self.network.radio
        floor = max(float(radio.required_sinr(self.se_min)), 1e-30)
        se, median_se = map(
            radio.spectral_efficiency, (self._reached(sinr), np.median(sinr, axis=1))
        )
        # A survey reveals a draw, but for the part of its spread that no measurement removes.
        spare_db = to_db(sinr / np.float32(floor) + np.float32(1e-30))
        mean_db, std_db = spare_db.mean(axis=1, keepdims=True), spare_db.std(axis=1, keepdims=True)
        kept_db = np.hypot(_SURVEYED_DB, self.interference_db / np.sqrt(12 * 4))
        left = np.minimum(kept_db / (std_db + 1e-9), 1)
        found = (mean_db + (spare_db - mean_db) * np.sqrt(1 - left**2)) / (left * std_db + 1e-9)
        cleared = np.mean(found > ndtri(self.confidence), axis=1)
        settled = cleared + np.mean(found < -ndtri(WILL_FAIL_RISK), axis=1)
        return Outlook(se, median_se, np.mean(sinr < floor, axis=1), settled, cleared, se)

    def gains(self, position_m: FloatArray) -> FloatArray:
        """The map's gain, its deviation and what the map lacks, in dB, [3, position, oru]."""
        network = self.network
        more_db = added_db(network, self.terrain, position_m, self.at_worst)
        if self.at_worst:
            mapped = is_mapped(network)
            is_unaimed = np.isin(network.orus.ids, [*self.doubts.unaimed])
            more_db -= ~mapped * (_FACING_AWAY_DB * is_unaimed + _UNHEARD_DB * mapped.any())
        return np.array([*network.gains(position_m), more_db], np.float32)

    def _sinrs(self, position_m: FloatArray) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
        """For some positions at a time: the strongest O-RUs, [position, link]; their SINRs,
        [position, link, draw]; and that of all the others, [position, 1]."""
        gains, count = self.gains(position_m), _DRAWN_AT_ONCE // self.draws
        for rows in (slice(n, n + count) for n in range(0, len(position_m), count)):
            gain_db = gains[0, rows] + gains[2, rows]
            drawn, rest = np.split(np.argsort(-gain_db, axis=1), [_STRONGEST_LINKS], axis=1)
            links = self.table.take(index_of(*self.levels(position_m[rows], gains[:, rows], drawn)))
            rest_db = np.take_along_axis(gain_db, rest, axis=1) - self.interference_db / 2
            yield drawn, links, self.table.take(index_of(rest_db, np.False_)).sum(axis=1)[:, None]

    def levels(
        self, position_m: FloatArray, gains: FloatArray, oru: IntArray, draw: IntArray | None = None
    ) -> tuple[FloatArray, IntArray]:
        """Draws of some links, [position, link], as gains less the rise of the noise, and as
        indices into `_K_FACTORS`, [position, link, draw]. By default, all of the draws."""
        network = self.network

        def of(matrix: FloatArray) -> FloatArray:
            return np.take_along_axis(matrix, oru, axis=1)[..., None].astype(np.float32)

        # The same draws for an O-RU at every position, so that the forecast is smooth.
        chosen = self._draws[:, oru] if draw is None else self._draws[:, oru[..., None], draw]
        normal, skewed, uniform, rise, third = chosen
        if network.channel_map is None:
            loss = network.orus.path_loss(position_m, network.radio)
            los = uniform < of(loss.los_probability)
            level_db = np.where(
                los,
                LOS_SIGMA_DB * normal - of(loss.los_db),
                NLOS_SIGMA_DB * normal - of(loss.nlos_db),
            )
        else:
            los = of(infer_csi(network.orus, position_m, network.radio, gains[0]).k_factor) > 1
            error = np.where(los, skewed, normal)
            level_db = of(gains[0]) + np.minimum(
                of(gains[1]) * error, _MOST_LUCK_DB * np.abs(error)
            )
        most_db = np.float32(self.interference_db) * (position_m[:, 2] >= self.quiet_below_m)
        return level_db + of(gains[2]) - most_db[:, None, None] * rise, los * third.astype(np.int16)

    @cached_property
    def _draws(self) -> FloatArray:
        """Stratified draws, [5, oru, draw]: normal ones; the same with Gumbel's long lower tail,
        since a link that is in sight can lose far more than it can gain; two uniform ones; and
        K-factors. They go by the O-RU's id, so that leaving out one changes no other."""
        strata = (np.arange(self.draws) + 0.5) / self.draws
        seeds = (zlib.crc32(name.encode(errors="replace")) for name in self.network.orus.ids)
        own, uniform, rise, rank = np.stack(
            [np.random.default_rng(seed).permuted([strata] * 4, axis=1) for seed in seeds], axis=1
        )
        shared = _SHARED if self.network.traced else 0.0
        normal = np.sqrt(shared) * ndtri(strata) + np.sqrt(1 - shared) * ndtri(own)
        skewed = (np.log(-log_ndtr(-normal)) + np.euler_gamma) * np.sqrt(6) / np.pi
        return np.array([normal, skewed, uniform, rise, np.ceil(3 * rank)], np.float32)

    @property
    def table(self) -> FloatArray:
        """The SINR of a lone link, by `index_of`."""
        return _table(self.network.radio, self.p_max_dbm)


def index_of(level_db: FloatArray, k_index: IntArray | BoolArray | np.bool_) -> IntArray:
    steps = (level_db.clip(_FAINTEST_DB, _STRONGEST_DB) - float(_TABLE_DB[0])) / TABLE_STEP_DB
    return np.asarray(steps.astype(np.int16) + k_index * np.int16(len(_TABLE_DB)))


@cache
def _table(radio: Radio, p_max_dbm: float) -> FloatArray:
    """At each of `_TABLE_DB`: for one of `_K_FACTORS` after another."""
    knots_db = np.arange(-170.0, _STRONGEST_DB + 1, 2.5)
    gain_db, k_factor = np.tile(knots_db, len(_K_FACTORS))[None], _K_FACTORS.repeat(len(knots_db))
    csi = Csi(gain_db, k_factor[None], 0 * gain_db, 0 * gain_db + TYPICAL_SPREAD_DEG, 0 * gain_db)
    power_mw, fading = from_db([p_max_dbm]), Fading.draw(np.random.default_rng(0), 2048, 1, radio)
    channel = Channel.from_csi(csi, radio)
    uplink = Uplink(channel, fading, np.zeros(1, np.int64), radio.tau_p * power_mw)
    sinr_db = to_db(uplink.moments(power_mw, np.ones(gain_db.shape, np.bool_)).solo_sinr[:, 0])
    parts = [np.interp(_TABLE_DB, knots_db, part) for part in np.split(sinr_db, len(_K_FACTORS))]
    return from_db(np.concatenate(parts)).astype(np.float32)
