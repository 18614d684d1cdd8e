"""A fitted channel knowledge map: a level and its uncertainty, for any cell at any position."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aerocell.ckm.corrected import NEIGHBOURS, CorrectedPrior
from aerocell.ckm.methods import METHODS, Evidence, Parameters, Query, kriged
from aerocell.ckm.prior import Prior
from aerocell.ckm.survey import concatenated
from aerocell.ckm.traced import Traced
from aerocell.ckm.trend import Trend
from aerocell.errors import InputError
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.logs import Quantity
from aerocell.numerics.arrays import FloatArray, IntArray

_TRUSTED_M = 200.0  # from the nearest measurement; beyond it the trend takes over
_FADE_M = 400.0  # so gradually that no edge shows in the map
_EXTRAPOLATION_DB = 12.0  # the error of a trend far from all that it was fitted to
_QUERIES_AT_ONCE = 20_000  # bounds the memory of their neighbours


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
        return None

    @property
    def traced(self) -> Traced | None:
        return self.prior.traced if self.prior else None

    @property
    def is_live(self) -> bool:
        """Whether it is the rApp's kind, which has a prior."""
        return self.prior is not None

    @property
    def known_m(self) -> FloatArray:
        """Where it was measured or traced, [point, 3]."""
        measured_m = concatenated(self.evidence.levels.values()).position_m
        return np.vstack([measured_m, self.traced.position_m]) if self.traced else measured_m

    def predict_each(
        self, cells: Sequence[str], sizes: IntArray, position_m: FloatArray
    ) -> Prediction:
        """`predict` for many cells: each for so many of the positions, in turn."""
        parts = map(self.predict, cells, np.split(position_m, np.cumsum(sizes)[:-1]))
        return Prediction(*np.concatenate(list(parts), axis=1))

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
        query = Query(evidence, cell, position_m)
        kriged_db, variance = kriged(query, self.parameters["kriging"])
        others = self.weights.keys() - {"kriging"}
        found = {name: METHODS[name].predict(query, self.parameters[name]) for name in others}
        levels = np.array([found.get(name, kriged_db) for name in (*self.weights, "kriging")])
        gap_m = evidence.levels[cell].nearest(position_m, 1)[0][:, 0]
        remote = 1 - np.exp(-((np.maximum(gap_m - _TRUSTED_M, 0) / _FADE_M) ** 2))
        levels += remote * (query.trend - levels)
        return levels, np.sqrt(variance + self.scatter_db**2 + remote * _EXTRAPOLATION_DB**2)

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


@dataclass(frozen=True, kw_only=True)
class StoredLiveMap(ChannelMap):
    """A live map in the form of a map file. Its evidence is only there to be saved and drawn."""

    corrected: CorrectedPrior

    @classmethod
    def of(cls, corrected: CorrectedPrior, frame: LocalFrame | None) -> "StoredLiveMap":
        parts = corrected.prior.orus.position_m, corrected.coefficients, corrected.top_m.tolist()
        trends = dict(zip(corrected.levels, map(Trend, *parts), strict=True))
        parameters: dict[str, Parameters] = {
            "kriging": {"covariance": np.array(corrected.covariance)}
        }
        evidence = Evidence(corrected.levels, trends, NEIGHBOURS)
        return cls(evidence, parameters, {"kriging": 1.0}, frame=frame, corrected=corrected)

    @property
    def prior(self) -> Prior:
        return self.corrected.prior

    def by_method(self, cell: str, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        self.check_cell(cell)
        found = self.corrected.at(np.array([self.cells.index(cell)]), position_m)
        return np.tile(found.trend_db + found.shadow_db, (2, 1)), found.std_db[0]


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
