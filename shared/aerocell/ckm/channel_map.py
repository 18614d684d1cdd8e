"""A fitted channel knowledge map: a level and its uncertainty, for any cell at any position."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aerocell.ckm.kriging import Covariance, krige
from aerocell.ckm.methods import METHODS, Evidence, Parameters, Query, kriged
from aerocell.ckm.prior import Prior
from aerocell.ckm.survey import concatenated
from aerocell.ckm.traced import Traced
from aerocell.ckm.trend import corrected_at
from aerocell.errors import InputError
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.logs import Quantity
from aerocell.radio.arrays import FloatArray, IntArray
from aerocell.radio.threads import in_parts

_TRUSTED_M = 200.0  # from the nearest measurement; beyond it the trend takes over
_FADE_M = 400.0
_EXTRAPOLATION_DB = 12.0  # the error of a trend far from all that it was fitted to
_QUERIES_AT_ONCE = 20_000
_QUERIES_A_PART = 20_000


class Prediction(NamedTuple):
    level_db: FloatArray
    std_db: FloatArray


@dataclass(frozen=True)
class ChannelMap:
    """A blend of methods. Its uncertainty is kriging's, widened by how far the blend is from
    kriging, and calibrated on held-out blocks.

    Attributes:
        parameters: by method. Kriging's are always there.
        weights: by method; they sum to 1.
        scatter_db: how much measurements differ within one pooled row.
        std_scale: the calibration.
        frame: where the positions are on Earth, if that is known.
        labels: whatever its owner wants kept with it in the map file.
    """

    evidence: Evidence
    parameters: dict[str, Parameters]
    weights: dict[str, float]
    scatter_db: float = 0.0
    std_scale: float = 1.0
    quantity: Quantity = "gain_db"
    frame: LocalFrame | None = None
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def cells(self) -> tuple[str, ...]:
        return tuple(self.evidence.levels)

    @property
    def prior(self) -> Prior | None:
        return next(iter(self.evidence.trends.values())).prior

    @property
    def traced(self) -> Traced | None:
        return self.prior.traced if self.prior else None

    @property
    def is_live(self) -> bool:
        """Whether it is the rApp's kind: a prior, and kriging alone."""
        return self.prior is not None and self.weights.keys() == {"kriging"}

    @property
    def known_m(self) -> FloatArray:
        """Where it was measured or traced, [point, 3]."""
        measured_m = concatenated(self.evidence.levels.values()).position_m
        return np.vstack([measured_m, self.traced.position_m]) if self.traced else measured_m

    def predict_each(
        self, cells: Sequence[str], sizes: IntArray, position_m: FloatArray
    ) -> Prediction:
        """`predict` for many cells: each for so many of the positions, in turn."""
        parts = list(zip(cells, np.split(position_m, np.cumsum(sizes)[:-1]), strict=True))
        if not self.is_live:
            return Prediction(*np.concatenate([self.predict(*part) for part in parts], axis=1))
        evidence = self.evidence
        covariance = Covariance(*self.parameters["kriging"]["covariance"].tolist())
        found: list[tuple[FloatArray, FloatArray]] = [(np.empty(0), np.empty(0))] * len(parts)

        def work(first: int, end: int) -> None:
            for n, (cell, own_m) in enumerate(parts[first:end], first):
                found[n] = krige(
                    evidence.residuals[cell], own_m, covariance, evidence.neighbours, True
                )

        in_parts(work, len(parts), len(parts) * _QUERIES_A_PART // len(position_m))
        residual, std = np.concatenate(found, axis=1)
        trend_db, size = corrected_at([evidence.trends[c] for c in cells], sizes, position_m)
        return Prediction(
            trend_db + size * residual, self.std_scale * np.hypot(size * std, self.scatter_db)
        )

    def predict(self, cell: str, position_m: FloatArray) -> Prediction:
        """The level, and the standard deviation of a new measurement, at positions, [query, 3]."""
        position_m = np.ascontiguousarray(position_m, np.float64)
        level_db, std_db = np.empty(len(position_m)), np.empty(len(position_m))
        for first in range(0, len(position_m), _QUERIES_AT_ONCE):
            rows = slice(first, first + _QUERIES_AT_ONCE)
            levels, unscaled_db = self.by_method(cell, position_m[rows])
            level_db[rows] = np.fromiter(self.weights.values(), float) @ levels[:-1]
            std_db[rows] = self.std_scale * np.hypot(unscaled_db, level_db[rows] - levels[-1])
        return Prediction(level_db, std_db)

    def by_method(self, cell: str, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each weighted method's level and then kriging's, [method + 1, query]; and kriging's
        deviation, uncalibrated."""
        evidence = self.evidence
        self.check_cell(cell)
        is_live = self.is_live
        query = Query(evidence, cell, position_m)
        kriged_db, std_db = kriged(query, self.parameters["kriging"], is_live)
        levels = np.array(
            [
                kriged_db
                if name == "kriging"
                else METHODS[name].predict(query, self.parameters[name])
                for name in (*self.weights, "kriging")
            ]
        )
        variance = std_db**2 + self.scatter_db**2
        if is_live:
            # Kriging fades to the trend by itself, and a prior holds far from the data too.
            return levels, np.sqrt(variance)
        gap_m = evidence.levels[cell].nearest(position_m, 1)[0][:, 0]
        remote = 1 - np.exp(-((np.maximum(gap_m - _TRUSTED_M, 0) / _FADE_M) ** 2))
        levels += remote * (query.trend[0] - levels)
        return levels, np.sqrt(variance + remote * _EXTRAPOLATION_DB**2)

    def check_cell(self, cell: str) -> None:
        if cell not in self.evidence.levels:
            known = ", ".join(self.cells[:8]) + (", ..." if len(self.cells) > 8 else "")
            raise InputError(f"the map has no cell {cell!r}; it has {known}")

    def predict_best(self, position_m: FloatArray) -> Prediction:
        """For the best cell at each position. Cells compete one deviation under their level, so
        that a guess far from a cell's measurements does not beat a cell that was heard."""
        best = np.array([np.full(len(position_m), -np.inf), np.zeros(len(position_m))])
        for cell in self.cells:
            own = np.array(self.predict(cell, position_m))
            best = np.where(own[0] - own[1] > best[0] - best[1], own, best)
        return Prediction(*best)

    def predict_unseen(self, position_m: FloatArray) -> Prediction:
        """For a cell that was never measured: the level and spread of all cells together."""
        everything = concatenated(self.evidence.levels.values()).level_db
        if not len(everything):
            few_m = self.known_m[:: len(self.known_m) // 100 + 1]
            everything = np.array([self.predict(cell, few_m).level_db for cell in self.cells])
        std_db = np.hypot(everything.std(), _EXTRAPOLATION_DB)
        return Prediction(
            np.full(len(position_m), everything.mean()), np.full(len(position_m), std_db)
        )


def gain_offset_db(quantity: Quantity, reference_dbm: float | None) -> float:
    """What to add to levels to make them channel gains."""
    if quantity == "gain_db":
        return 0.0
    if reference_dbm is None:
        raise InputError(
            "RSRP needs --reference-dbm to become a gain: the power at which the reference signal "
            "is sent, per resource element (15 to 18 dBm in a typical macro cell)"
        )
    return -reference_dbm
