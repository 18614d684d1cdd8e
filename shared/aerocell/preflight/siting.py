"""The fewest sites that hold the floor along some routes, and where their antennas point.

What is reached at a confidence is no sum over sites, so this is no linear programme. It is a local
search on the forecast's own draws at some of the routes' points. The check has the last word: the
points that it fails are added, and the search goes on.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from aerocell.ckm.surroundings import can_turn
from aerocell.geo import Mission
from aerocell.geo.relief import sight
from aerocell.geo.tables.sites import masts
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db, to_db
from aerocell.preflight.check import Check, check_mission
from aerocell.preflight.forecast import TABLE_STEP_DB, Forecast, index_of
from aerocell.radio import Orus
from aerocell.radio.antenna import antenna_db

Choice: TypeAlias = dict[int, int]  # the aim of each chosen site

BEARINGS_DEG = np.arange(0.0, 360, 30)  # under half a beam apart, as are the tilts
TILTS_DEG = (-10.0, 0.0, 10.0, 20.0, 35.0)

_FIRST_POINTS = 200  # of all routes; the check adds those that matter
_TRIED_SITES, _TRIED_AIMS = 6, 3  # by the draws, after a ranking of all by one quantile of theirs
_RANKING_QUANTILE = 0.1  # links seldom fade together, so it is milder than the confidence
_SHAKES = 12  # fresh starts for one site fewer
_MOST_WORK = 40_000  # subsets times the square of their size: all are tried, in under a minute
_ROUNDS = 12  # of checks
_RAISE_DB = 0.5  # what the first adds where it fails; later ones add more
_WORTH_DB = 0.01  # the least that a step must gain


class SitePlan(NamedTuple):
    """Chosen sites, those that buy the most first.

    Attributes:
        checks: of each mission over them.
        lacks: where the floor, or the lifeline with a site down, is not held: for each, [point].
    """

    orus: Orus
    checks: list[Check]
    lacks: list[BoolArray]

    @property
    def holds(self) -> bool:
        return not any(lacks.any() for lacks in self.lacks)

    @property
    def held_share(self) -> float:
        return 1 - float(np.concatenate(self.lacks).mean())


def plan_of(
    orus: Orus, missions: Sequence[Mission], forecast: Forecast, survives: bool
) -> SitePlan:
    """What the check says of some sites.

    Args:
        survives: whether the lifeline must hold with any one site down.
    """
    own = forecast.with_orus(orus)
    checks = [check_mission(mission, own) for mission in missions]
    lacks = [check.outlook.se < own.se_min for check in checks]
    for check, short in zip(checks if survives else (), lacks, strict=False):
        left_se = own.without_each(check.position_m, masts(orus.position_m))
        short |= left_se.min(axis=0) < own.se_lifeline
    return SitePlan(orus, checks, lacks)


def choose_sites(
    missions: Sequence[Mission],
    forecast: Forecast,
    survives: bool = False,
    tilts_deg: Sequence[float] = TILTS_DEG,
) -> SitePlan:
    """From the O-RUs of a forecast. With no tilts, each keeps the antenna that it has."""
    candidates, lone = forecast.network.orus, replace(forecast, traffic=0)
    aims = [candidates]
    if tilts_deg and can_turn(forecast.network):
        ones, pairs = np.ones(len(candidates)), itertools.product(BEARINGS_DEG, tilts_deg)
        aims = [replace(candidates, bearing_deg=b * ones, tilt_deg=t * ones) for b, t in pairs]
        aims += [candidates] * bool(np.isfinite(candidates.tilts_deg).all())
        forecast = replace(forecast, doubts=forecast.doubts._replace(unaimed=frozenset()))
        lone = replace(lone, doubts=forecast.doubts)

    def planned(choice: Choice) -> SitePlan:
        bearing_deg, tilt_deg = np.array(
            [(aims[aim].bearing_deg[l], aims[aim].tilts_deg[l]) for l, aim in choice.items()]
        ).T
        tilts = None if np.isnan(tilt_deg).all() else tilt_deg
        orus = replace(candidates[np.array([*choice])], bearing_deg=bearing_deg, tilt_deg=tilts)
        return plan_of(orus, missions, forecast, survives)

    route_m = np.vstack([check_mission(mission, lone).position_m for mission in missions])
    is_asked = np.arange(len(route_m)) % (len(route_m) // _FIRST_POINTS + 1) == 0
    margin_db, choice = np.zeros(len(route_m)), Choice()
    is_given_up = np.zeros(len(route_m), np.bool_)
    for number in range(_ROUNDS):
        asked = np.flatnonzero(is_asked)
        search = _Search(lone, route_m[asked], margin_db[asked], aims, survives)
        choice = search.grown(choice)
        if search.cost(choice) == 0 and not search.is_hopeless.any() and number < _ROUNDS // 2:
            choice = search.shrunk(choice)
        is_given_up[asked] = search.is_hopeless
        lacks = np.concatenate((plan := planned(choice)).lacks)
        if not lacks.any() or (number and (is_given_up.any() or search.cost(choice))):
            break
        margin_db += _RAISE_DB * (1 + number) * (lacks & is_asked)
        is_asked |= lacks & ((np.cumsum(lacks) % 3 == 1) | (number > 0))
    for site in reversed(search.in_order(choice)) if plan.holds else ():
        fewer = {l: aim for l, aim in choice.items() if l != site}
        choice = fewer if fewer and planned(fewer).holds else choice
    return planned(search.in_order(choice))


class _Search:
    """Its cost is the sum over its points of the dB by which they fall short.

    Attributes:
        is_hopeless: the points that fall short even if every site points at them, and do not count.
    """

    def __init__(
        self,
        forecast: Forecast,
        position_m: FloatArray,
        margin_db: FloatArray,
        aims: list[Orus],
        survives: bool,
    ) -> None:
        position_m, orus = position_m.clip([-np.inf, -np.inf, 0]), aims[0]
        aim_db = np.zeros((len(aims), len(position_m), len(orus)))
        if len(aims) > 1:
            forecast = forecast.with_orus(replace(orus, tilt_deg=None))
            network = forecast.network
            angles_deg = np.array(sight(forecast.terrain, orus, position_m, 1.0)[:2])
            if network.traced is not None:
                angles_deg = network.traced.arrival_deg(orus, position_m)
            aim_db = np.array([antenna_db(aim, *angles_deg) for aim in aims])
        forecast, radio = forecast.worst, forecast.network.radio
        gains, one = forecast.gains(position_m), np.ones((len(position_m), 1), np.int64)
        self._index = [
            index_of(*forecast.levels(position_m, gains, l * one))[:, 0] for l in range(len(orus))
        ]
        self._shift = np.rint(aim_db / TABLE_STEP_DB).astype(np.int16).transpose(2, 0, 1)
        self._table, self._tail = forecast.table, forecast.tail
        rank = int(_RANKING_QUANTILE * forecast.draws)
        low = [
            np.take_along_axis(own, np.argpartition(self._table.take(own), rank)[:, [rank]], 1).T
            for own in self._index
        ]
        self._low = self._table.take(np.array(low) + self._shift)  # [site, aim, point]
        floors = [forecast.se_min, *[forecast.se_lifeline] * survives]
        self._needed = np.outer(radio.required_sinr(np.array(floors)), from_db(margin_db)) + 1e-20
        self._every = np.arange(len(position_m))
        self.is_hopeless = self._short_at_best_db(range(len(orus))) > 0
        self._every = self._every[~self.is_hopeless]
        self._rng = np.random.default_rng(0)

    def _sinr(self, site: int, shift: IntArray, points: IntArray) -> FloatArray:
        return self._table.take(self._index[site][points] + shift[points, None])

    def _sum(self, shifts: dict[int, IntArray]) -> tuple[FloatArray, FloatArray]:
        """The SINR of all links and that of the strongest, each [point, draw]."""
        total, strongest = np.zeros((2, len(self._every), self._index[0].shape[1]), np.float32)
        for site, shift in shifts.items():
            total += (sinr := self._sinr(site, shift, self._every))
            np.maximum(strongest, sinr, out=strongest)
        return total, strongest

    def _sum_of(self, choice: Choice) -> tuple[FloatArray, FloatArray]:
        return self._sum({site: self._shift[site, aim] for site, aim in choice.items()})

    def _reached(self, total: FloatArray, strongest: FloatArray) -> FloatArray:
        """With all sites, and if it is asked for, without the strongest, [floor, point]."""
        cases = [total, total - strongest] if len(self._needed) > 1 else [total]
        return np.array([np.partition(sinr, self._tail)[:, self._tail] for sinr in cases])

    def _short_db(self, reached: FloatArray, points: IntArray) -> FloatArray:
        short_db = to_db(
            self._needed[:, points] / np.maximum(reached, 1e-6 * self._needed[:, points])
        )
        return np.asarray(short_db.clip(0).sum(axis=-2))

    def _short_at_best_db(self, sites: Sequence[int]) -> FloatArray:
        best = self._sum({site: self._shift[site].max(axis=0) for site in sites})
        return self._short_db(self._reached(*best), self._every)

    def cost(self, choice: Choice) -> float:
        return float(self._short_db(self._reached(*self._sum_of(choice)), self._every).sum())

    def _best_added(self, choice: Choice, sites: Sequence[int]) -> tuple[float, Choice]:
        total, strongest = self._sum_of(choice)
        reached = self._reached(total, strongest)
        short = np.flatnonzero(self._short_db(reached, self._every))
        if not len(short):
            return 0.0, choice
        points, total, strongest = self._every[short], total[short], strongest[short]
        low = self._low[sites][..., None, points]
        rough = self._short_db(reached[:, short] + low, points).sum(axis=-1)
        tried = []
        for n in np.argsort(rough.min(axis=1))[:_TRIED_SITES]:
            for aim in np.argsort(rough[n])[: _TRIED_AIMS * (1 + 2 * (len(sites) == 1))]:
                sinr = self._sinr(sites[n], self._shift[sites[n], aim], points)
                after = self._reached(total + sinr, np.maximum(strongest, sinr))
                tried.append((float(self._short_db(after, points).sum()), sites[n], int(aim)))
        cost, site, best_aim = min(tried)
        return cost, choice | {site: best_aim}

    def _others(self, choice: Choice) -> list[int]:
        return [site for site in range(len(self._index)) if site not in choice]

    def _improved(self, choice: Choice, may_move: bool = True) -> tuple[float, Choice]:
        """Each site in turn gives way to the best one in its place, which may be itself."""
        cost, settled = self.cost(choice), 0
        while cost and settled < len(choice):
            (site, aim), *others = choice.items()
            rest = dict(others)
            new_cost, new = self._best_added(rest, self._others(rest) if may_move else [site])
            if new_cost < cost - _WORTH_DB or not new_cost:
                cost, choice, settled = new_cost, new, 1
            else:
                choice, settled = rest | {site: aim}, settled + 1
        return cost, choice

    def grown(self, choice: Choice) -> Choice:
        cost, choice = self._improved(choice)
        while cost and (others := self._others(choice)):
            new_cost, new = self._improved(self._best_added(choice, others)[1])
            if choice and new_cost > cost - _WORTH_DB / 10 and new_cost:
                break
            cost, choice = new_cost, new
        return choice or {int(self._low.max(axis=1).sum(axis=1).argmax()): 0}

    def shrunk(self, choice: Choice) -> Choice:
        while len(choice) > 1 and (fewer := self._one_fewer(choice)):
            choice = fewer
        return choice

    def _one_fewer(self, choice: Choice) -> Choice | None:
        count, sites = len(choice) - 1, range(len(self._index))
        if math.comb(len(sites), count) * max(count, 4) ** 2 <= _MOST_WORK:
            for subset in itertools.combinations(sites, count):
                if (
                    self._low[[*subset]].max(axis=1).sum(axis=0)[self._every].min(initial=np.inf)
                    < (self._needed[0].min() / 10)
                    or self._short_at_best_db(subset).any()
                ):
                    continue
                cost, found = self._improved(dict.fromkeys(subset, 0), may_move=False)
                if not cost:
                    return found
        best = min(
            ((self.cost(fewer), fewer) for site in choice for fewer in [_without(choice, site)]),
            key=lambda pair: pair[0],
        )
        best = self._improved(best[1])
        for _ in range(_SHAKES):
            if not best[0]:
                break
            shaken = _without(best[1], *self._rng.permutation([*best[1]])[:2])
            while len(shaken) < count:
                others = self._others(shaken | best[1]) or self._others(shaken)
                some = self._rng.permutation(others)[: len(others) // 3 + 1].tolist()
                cost, shaken = self._best_added(shaken, some)
                if not cost:
                    return shaken
            best = min(best, self._improved(shaken), key=lambda pair: pair[0])
        return None if best[0] else best[1]

    def in_order(self, choice: Choice) -> Choice:
        """Each is the one that buys the most after those before it."""

        def lacks(some: Choice) -> tuple[int, float]:
            short_db = self._short_db(self._reached(*self._sum_of(some)), self._every)
            return int(np.count_nonzero(short_db)), short_db.sum()

        ordered = Choice()
        while left := [site for site in choice if site not in ordered]:
            site = min(left, key=lambda site: lacks(ordered | {site: choice[site]}))
            ordered[site] = choice[site]
        return ordered


def _without(choice: Choice, *sites: int) -> Choice:
    return {site: aim for site, aim in choice.items() if site not in sites}
