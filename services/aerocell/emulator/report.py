"""The figures of a flight."""

from collections import deque
from typing import Any

import numpy as np

from aerocell.emulator.emulation import Period
from aerocell.emulator.world import World
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio import Radio
from aerocell.radio.rates import ladder
from aerocell.rrm.problem import subband_of
from aerocell.rrm.quality import Quality

_MOST_PERIODS = 36_000  # an endless flight reports on its last hour
_COLUMNS = ("loop_ms", "link_changes", "map_db2", "model_db2", "spell", "subbands", "moves")
_FIGURES = (*Quality._fields, "mean_se", "under_lifeline_rate", "min_kbps", "mean_kbps")
_TAILS = ("success_rate_controlled", "lowest_permille_se", "lowest_permille_controlled_se")


class _Service:
    """What one scheme delivered, period by period."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self._controlled = radio, deque[tuple[int, int, int]](maxlen=_MOST_PERIODS)
        self._periods: deque[tuple[int, FloatArray, BoolArray, tuple[float, ...]]] = deque()

    def add(self, period: Period, se: FloatArray, subbands: int) -> None:
        demands, controlled = period.in_force.demands, period.in_force.controlled
        if subbands != period.in_force.config.subbands:
            demands = demands.on(self._radio, subbands)
        rates = ladder(self._radio, subbands)
        kbps, cut_off = rates.rate_kbps[rates.rung(se)], np.mean(se < demands.lifeline)
        figures = (*Quality.of(se, demands.se_min), se.mean(), cut_off, kbps.min(), kbps.mean())
        self._periods.append(
            (period.sky.number, se.astype(np.float16), controlled, tuple(map(float, figures)))
        )
        held = np.sum(controlled & (se >= demands.se_min))
        self._controlled.append((period.sky.number, int(held), int(controlled.sum())))
        while self._periods[0][0] <= period.sky.number - _MOST_PERIODS:
            self._periods.popleft()

    def report(self, first: int) -> dict[str, float | None]:
        counted = [row for number, *row in self._periods if number >= first]
        if not counted:
            return dict.fromkeys((*_FIGURES, *_TAILS))
        se, controlled, figures = zip(*counted, strict=True)
        every_se = np.concatenate(se, dtype=np.float32)
        _, held, of = np.sum([row for row in self._controlled if row[0] >= first], axis=0).tolist()
        return dict(
            zip(_FIGURES, np.mean(figures, axis=0).round(5).tolist(), strict=True),
            success_rate_controlled=round(held / of, 5) if of else None,
            lowest_permille_se=_lowest_permille(every_se),
            lowest_permille_controlled_se=_lowest_permille(every_se[np.concatenate(controlled)]),
        )


def _lowest_permille(se: FloatArray) -> float | None:
    return round(float(np.quantile(se, 0.001)), 3) if len(se) else None


class Tally:
    """Counts cover the whole flight, and every other figure its last three quarters."""

    def __init__(self, world: World, lockstep: bool = False) -> None:
        self._lockstep = lockstep  # its clock waits, so no control that comes is late
        self._uavs, self._orus = len(world.slots), len(world.orus)
        self._period_s = world.scenario.period_ms / 1000
        self._rows = np.full(_MOST_PERIODS, np.nan, [(name, np.float64) for name in _COLUMNS])
        self._delivered, self._baseline = _Service(world.radio), _Service(world.radio)
        self._spell = np.zeros(self._uavs, np.int64)  # periods on end under the floor
        self._last: Period | None = None
        self.periods = self.controls_applied = self.controls_refused = self.local_periods = 0
        self.scheme: str | None = None
        self.latest: Quality | None = None
        self._on_time = 0

    @property
    def deadline_misses(self) -> int:
        return max(self.periods - self._on_time, 0)

    def note(self, number: int, **figures: float) -> None:
        for name, value in figures.items():
            self._rows[name][number % _MOST_PERIODS] = value

    def on_period_start(self, number: int) -> None:
        self._rows[number % _MOST_PERIODS] = np.nan

    def on_control(self, number: int, scheme: str, loop_s: float) -> None:
        self.controls_applied += 1
        self._on_time += self._lockstep or loop_s <= self._period_s
        self.scheme = scheme
        self.note(number, loop_ms=1000 * loop_s)

    def on_delivered(self, period: Period) -> None:
        se, config = period.se, period.in_force.config
        self.latest = Quality.of(se, period.in_force.demands.se_min)
        self._delivered.add(period, se, config.subbands)
        stayed = ~period.sky.joined
        self._spell = (self._spell * stayed + 1) * (se < period.in_force.demands.se_min)
        self.note(period.sky.number, spell=self._spell.max(), subbands=config.subbands)
        if self._last is not None:
            last = self._last.in_force.config
            changed, moved = config.serving != last.serving, subband_of(config) != subband_of(last)
            self.note(
                period.sky.number, link_changes=changed[stayed].sum(), moves=moved[stayed].sum()
            )
        self._last, self.periods = period, period.sky.number + 1
        self.local_periods += period.in_force.is_local

    def on_baseline(self, period: Period, se: FloatArray) -> None:
        self._baseline.add(period, se, 1)

    def report(self, wall_s: float) -> dict[str, Any]:
        first = max(self.periods // 4, self.periods - _MOST_PERIODS + 1)
        rows = self._rows[np.arange(first, self.periods) % _MOST_PERIODS]

        def figure(
            name: str, summary: Any = np.mean, power: float = 1, scale: float = 1
        ) -> float | None:
            values = rows[name][np.isfinite(rows[name])]
            return round(float(summary(values)) ** power * scale, 5) if len(values) else None

        a_uav_second = 1 / (self._uavs * self._period_s)
        return {
            "scheme": self.scheme,
            "combining": self._last and self._last.in_force.config.combining,
            "uavs": self._uavs,
            "orus": self._orus,
            "periods": self.periods,
            "controls_applied": min(self.controls_applied, self.periods),
            "controls_refused": self.controls_refused,
            "deadline_misses": self.deadline_misses,
            "local_periods": self.local_periods,
            "wall_s": round(wall_s, 2),
            "loop_ms": {
                "p50": figure("loop_ms", np.median),
                "p99": figure("loop_ms", lambda values: np.quantile(values, 0.99)),
            },
            "map_rmse_db": figure("map_db2", power=0.5),
            "model_rmse_db": figure("model_db2", power=0.5),
            "link_changes_per_uav_s": figure("link_changes", scale=a_uav_second),
            "subbands": figure("subbands"),
            "subband_moves_per_uav_s": figure("moves", scale=a_uav_second),
            "delivered": self._delivered.report(first)
            | {"longest_under_floor_s": figure("spell", np.max, scale=self._period_s)},
            "baseline": self._baseline.report(first),
        }
