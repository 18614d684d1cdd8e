"""The figures of a flight."""

from collections import deque
from typing import Any

import numpy as np

from aerocell.emulator.emulation import Period
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.rrm.delivery import Quality

_MOST_PERIODS = 36_000  # an endless flight reports on its last hour
_COLUMNS = ("loop_ms", "link_changes", "map_db2", "model_db2", "spell")
_FIGURES = (*Quality._fields, "mean_se", "under_lifeline_rate")


class _Service:
    """What one scheme delivered, period by period."""

    def __init__(self) -> None:
        self._periods: deque[tuple[int, FloatArray, BoolArray, tuple[float, ...]]] = deque()

    def add(self, period: Period, se: FloatArray) -> None:
        cut_off = np.mean(se < period.in_force.demands.lifeline)
        figures = (
            *Quality.of(se, period.in_force.demands.se_min),
            float(se.mean()),
            float(cut_off),
        )
        self._periods.append(
            (period.sky.number, se.astype(np.float16), period.in_force.controlled, figures)
        )
        while self._periods[0][0] <= period.sky.number - _MOST_PERIODS:
            self._periods.popleft()

    def report(self, first: int) -> dict[str, float | None]:
        counted = [row for number, *row in self._periods if number >= first]
        if not counted:
            return dict.fromkeys((*_FIGURES, "lowest_permille_se", "lowest_permille_controlled_se"))
        se, controlled, figures = zip(*counted, strict=True)
        every_se = np.concatenate(se, dtype=np.float32)
        return dict(
            zip(_FIGURES, np.mean(figures, axis=0).round(5).tolist(), strict=True),
            lowest_permille_se=_lowest_permille(every_se),
            lowest_permille_controlled_se=_lowest_permille(every_se[np.concatenate(controlled)]),
        )


def _lowest_permille(se: FloatArray) -> float | None:
    return round(float(np.quantile(se, 0.001)), 3) if len(se) else None


class Tally:
    """Counts cover the whole flight, and every other figure its last three quarters."""

    def __init__(self, uavs: int, orus: int, period_s: float) -> None:
        self._uavs, self._orus, self._period_s = uavs, orus, period_s
        self._rows = np.full(_MOST_PERIODS, np.nan, [(name, np.float64) for name in _COLUMNS])
        self._delivered, self._baseline = _Service(), _Service()
        self._spell = np.zeros(uavs, np.int64)  # periods on end under the floor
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
        self._on_time += loop_s <= self._period_s
        self.scheme = scheme
        self.note(number, loop_ms=1000 * loop_s)

    def on_delivered(self, period: Period) -> None:
        se = period.se
        self.latest = Quality.of(se, period.in_force.demands.se_min)
        self._delivered.add(period, se)
        stayed = ~period.sky.joined
        self._spell = (self._spell * stayed + 1) * (se < period.in_force.demands.se_min)
        self.note(period.sky.number, spell=self._spell.max())
        if self._last is not None:
            changed = period.in_force.config.serving != self._last.in_force.config.serving
            self.note(period.sky.number, link_changes=int(changed[stayed].sum()))
        self._last, self.periods = period, period.sky.number + 1
        self.local_periods += period.in_force.is_local

    def on_baseline(self, period: Period, se: FloatArray) -> None:
        self._baseline.add(period, se)

    def report(self, wall_s: float) -> dict[str, Any]:
        first = max(self.periods // 4, self.periods - _MOST_PERIODS + 1)
        rows = self._rows[np.arange(first, self.periods) % _MOST_PERIODS]

        def figure(
            name: str, summary: Any = np.mean, power: float = 1, scale: float = 1
        ) -> float | None:
            values = rows[name][np.isfinite(rows[name])]
            return round(float(summary(values)) ** power * scale, 5) if len(values) else None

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
            "link_changes_per_uav_s": figure(
                "link_changes", scale=1 / (self._uavs * self._period_s)
            ),
            "delivered": self._delivered.report(first)
            | {"longest_under_floor_s": figure("spell", np.max, scale=self._period_s)},
            "baseline": self._baseline.report(first),
        }
