"""A prior, corrected by measurements: by a trend for each O-RU, and by kriging what that leaves."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from aerocell.ckm.kriging import LOCAL_WIDENING, Covariance, krige
from aerocell.ckm.neighbours import Neighbours
from aerocell.ckm.prior import Prior
from aerocell.ckm.survey import Survey, concatenated
from aerocell.ckm.trend import SHADOWING_DB, plain_terms
from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.numerics.threads import by_rows

NEIGHBOURS = 12  # more gain little on tracks, and the cost grows with their cube
REACH_M = 200.0  # a row says nothing beyond it: four times the correlation distance of shadowing

_CORRECTION_PRIOR_DB = np.array([1.0, 2.0, 1.0])  # of one O-RU, beyond what all have in common


class Corrected(NamedTuple):
    """Each is [oru, position].

    Attributes:
        shadow_db: what the measurements nearby add to the trend.
        known: 1 where the O-RU has measured, and falling to 0 as shadowing decorrelates.
    """

    trend_db: FloatArray
    shadow_db: FloatArray
    std_db: FloatArray
    known: FloatArray


@dataclass(frozen=True)
class CorrectedPrior:
    """Its O-RUs are the prior's, and a column is an index into them.

    Attributes:
        levels: each one's measured gains, in that order. One may have none.
        coefficients: of the `plain_terms` that it adds to the prior, [oru, term].
        top_m: the greatest height at which it has measured, [oru].
        residuals: what that leaves unexplained of `levels`, in units of the prior's local error.
    """

    prior: Prior
    levels: Survey
    coefficients: FloatArray
    top_m: FloatArray
    residuals: Survey
    covariance: Covariance = field(default_factory=Covariance)

    @classmethod
    def fit(cls, prior: Prior, levels: Survey) -> "CorrectedPrior":
        """All O-RUs share an offset and an antenna pattern. The first few rows of an O-RU are
        mostly shadowing, so its own correction grows slowly."""
        rows, sizes = concatenated(levels.values()), np.array(list(map(len, levels.values())))
        oru, first = np.arange(len(levels)).repeat(sizes), (np.cumsum(sizes) - sizes)[sizes > 0]

        def each_oru(values: FloatArray, reduction: np.ufunc = np.add) -> FloatArray:
            """From [..., row] to [oru, ...]."""
            totals = np.zeros((len(levels), *values.shape[:-1]))
            totals[sizes > 0] = reduction.reduceat(values, first, axis=-1).T
            return totals

        links = prior.links(oru, rows.position_m)
        top_m = each_oru(rows.position_m[:, 2], np.maximum)
        gain_db, size = prior.at(oru, rows.position_m, links)
        excess_db, shared_db = rows.level_db - gain_db, 0.0
        if len(rows):
            shared_db = float(np.mean(excess_db))
            prior = prior.with_pattern(links, excess_db - shared_db, size)
            excess_db -= shared_db + prior.antenna_db(links)

        terms = np.array(np.broadcast_arrays(*plain_terms(links, top_m.take(oru))), np.float64)
        centre = each_oru(terms) / np.maximum(sizes, 1)[:, None] * [0, 1, 1]
        terms -= centre.take(oru, axis=0).T
        ridge = np.diag((SHADOWING_DB / _CORRECTION_PRIOR_DB) ** 2)
        gram, moment = each_oru(terms[:, None] * terms) + ridge, each_oru(terms * excess_db)
        coefficients = np.linalg.solve(gram, moment[..., None])[..., 0]
        residual = (excess_db - np.sum(terms * coefficients.take(oru, axis=0).T, axis=0)) / size
        coefficients[:, 0] += shared_db - np.sum(centre * coefficients, axis=1)
        parts = zip(levels.items(), np.split(residual, np.cumsum(sizes)[:-1]), strict=True)
        residuals = {name: own.with_levels(part) for (name, own), part in parts}
        return cls(prior, levels, coefficients, top_m, residuals)

    def with_residuals(self) -> "CorrectedPrior":
        """Worked out from the rest, as for a map from a file."""
        residuals = {}
        for l, (name, rows) in enumerate(self.levels.items()):
            trend_db, size = self._trend(np.array([l]), rows.position_m)
            residuals[name] = rows.with_levels((rows.level_db - trend_db) / size)
        return replace(self, residuals=residuals)

    def _trend(self, oru: IntArray, position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        links = self.prior.links(oru, position_m)
        gain_db, size = self.prior.at(oru, position_m, links)
        terms = plain_terms(links, self.top_m[oru].astype(np.float32))
        for term, coefficient in zip(terms, self.coefficients.T, strict=True):
            gain_db += term * coefficient[oru].astype(np.float32)
        return gain_db, size

    def at(self, columns: IntArray, position_m: FloatArray) -> Corrected:
        """Of the links between some of its O-RUs and positions, [position, 3]."""
        c, residuals = self.covariance, list(self.residuals.values())
        out = Corrected(*np.zeros((4, len(columns), len(position_m)), np.float32))
        # What `krige` gives where no row is within reach.
        unmeasured = np.sqrt(LOCAL_WIDENING * (c.rough_db**2 + c.smooth_db**2 + c.noise_db**2))
        stretch, flat_m = np.array([1, 1, c.height_weight]), position_m[:, :2].T.copy()

        def work(orus: slice) -> None:
            out.trend_db[orus], sizes = self._trend(columns[orus, None], position_m[None])
            out.std_db[orus] = unmeasured * sizes
            for n, size in enumerate(sizes, orus.start):
                if not len(own := residuals[columns[n]]):
                    continue
                at_m = position_m.take(near := _within_reach(own.position_m, flat_m), axis=0)
                found = Neighbours.within(
                    REACH_M, NEIGHBOURS, own.position_m * stretch, at_m * stretch
                )
                mean, variance = krige(own, at_m, found, c, local=True)
                out.shadow_db[n, near], out.std_db[n, near] = size[near] * (mean, np.sqrt(variance))
                out.known[n, near] = found.fade[:, 0] ** 8  # 1/e at a quarter of the reach

        by_rows(work, out.known.shape)
        return out


def _within_reach(rows_m: FloatArray, flat_m: FloatArray) -> IntArray:
    """Those of some positions, [2, position], that are near the box around the rows."""
    east, north = (
        (own_m > rows_m[:, axis].min() - REACH_M) & (own_m < rows_m[:, axis].max() + REACH_M)
        for axis, own_m in enumerate(flat_m)
    )
    return np.flatnonzero(east & north)
