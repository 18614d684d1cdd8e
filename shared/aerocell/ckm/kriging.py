"""Local kriging: each answer is a Gaussian process conditioned on the nearest measurements.

The covariance is a rough part, a smooth part and noise. Each part has its own horizontal and
vertical range, because level falls off with height differently from along a track, and flights at
different heights are often different flights:

    rough^2 / (1 + r)^2  +  smooth^2 / (1 + s^2 / 2)^2      r and s are distances in ranges

Both parts are scale mixtures of valid covariances, so they are valid in three dimensions.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from aerocell.ckm.neighbours import Neighbours
from aerocell.ckm.survey import Samples, Survey, concatenated
from aerocell.numerics.algebra import abs2
from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.numerics.jit import compiled, inlined
from aerocell.numerics.packing import DOUBLE, WIDTH, SimdArray
from aerocell.numerics.simd import double, inverse_sqrt, lane, real, set_lane, store

_TUNING_TARGETS = 3000  # more change the fitted ranges little
_TUNING_NEIGHBOURS = 20  # those beyond are screened by the nearer ones
_TUNING_CELLS = 128  # each costs a search tree
_WIDEST_GAP_M = 120.0  # about the spacing of survey tracks
_SAME_PLACE_M = 3.0  # a reported position is no more exact
_LOCAL_REACH_M = 50.0  # the map's usual variance counts as much as a row at this distance
# The local variance is these shares of the rows' scatter, of their innovations, and of the usual
# one. They sum to over 1, which puts 90% of the errors in the 90% interval.
_OF_SCATTER, _OF_INNOVATION, _OF_USUAL = 0.3, 0.7, 0.2
LOCAL_WIDENING = _OF_SCATTER + _OF_INNOVATION + _OF_USUAL


class Covariance(NamedTuple):
    rough_db: float = 3.0
    rough_range_m: float = 100.0
    rough_height_m: float = 40.0
    smooth_db: float = 3.0
    smooth_range_m: float = 100.0
    smooth_height_m: float = 100.0
    noise_db: float = 1.5

    @property
    def height_weight(self) -> float:
        """How many horizontal metres a metre of height counts for, in the search for neighbours."""
        rough = self.rough_range_m / self.rough_height_m
        smooth = self.smooth_range_m / self.smooth_height_m
        share = self.rough_db**2 / (self.rough_db**2 + self.smooth_db**2)
        return float(np.clip(rough**share * smooth ** (1 - share), 0.3, 5))


class _Points(NamedTuple):
    """The neighbours of sixteen queries, one in each lane, and last the queries; each [point]."""

    flat: SimdArray  # east + j north
    up: SimdArray
    level: SimdArray
    noise: SimdArray  # until the point is factorised, and then the reciprocal of its pivot
    fade: SimdArray
    innovation: SimdArray  # given the points before it, in standard deviations


@inlined
def _reciprocal(x: Any) -> Any:
    return abs2(inverse_sqrt(x, 1e-30))


@inlined
def _root(x: Any) -> Any:
    return real(x) * inverse_sqrt(x, 1e-30)


@inlined
def _covariance(p: _Points, i: int, j: int, c: Covariance) -> Any:
    flat, up = abs2(p.flat[i] - p.flat[j]), abs2(real(p.up[i] - p.up[j]))
    rough = abs2(_root(flat * c.rough_range_m**-2 + up * c.rough_height_m**-2) + 1.0)
    smooth = abs2((flat * c.smooth_range_m**-2 + up * c.smooth_height_m**-2) * 0.5 + 1.0)
    return (smooth * c.rough_db**2 + rough * c.smooth_db**2) * _reciprocal(rough * smooth)


@inlined
def _local_variance(p: _Points, mean: Any, usual: Any) -> Any:
    """The variance by the evidence nearby. One covariance serves the whole map, but the level is
    smooth in the open and jumps at the edge of a shadow or a side lobe. There the neighbours stray
    from the mean, and each has a large innovation."""
    query, total = len(p.up) - 1, double(1 / _LOCAL_REACH_M)
    scatter, innovation = total * usual, total
    for j in range(query):
        square = abs2(p.flat[j] - p.flat[query]) + abs2(real(p.up[j] - p.up[query]))
        weight = real(p.fade[j]) * _reciprocal(_root(square) + _SAME_PLACE_M)
        total = total + weight
        scatter = scatter + weight * abs2(real(p.level[j]) - mean)
        innovation = innovation + weight * abs2(real(p.innovation[j]))
    local = scatter * _OF_SCATTER + usual * innovation * _OF_INNOVATION
    return local * _reciprocal(total) + usual * _OF_USUAL


@inlined
def _within_rows(mean: float, p: _Points, n: int) -> float:
    """A smooth covariance with little noise can carry a slope far beyond all that was measured."""
    low = high = 0.0
    for i in range(len(p.level) - 1):
        level = lane(p.level[i], n).real * (lane(p.fade[i], n).real > 0)
        low, high = min(low, level), max(high, level)
    return min(max(mean, low), high)


@compiled
def _krige(
    rows: tuple[FloatArray, FloatArray, FloatArray],
    query_m: FloatArray,
    found: Neighbours,
    c: Covariance,
    local: bool,
    out: FloatArray,
) -> None:
    """The query is the last row of a Cholesky factorisation, which then holds its weights."""
    (position_m, level_db, count), (queries, size) = rows, found.row.shape
    work, sill = np.empty((size + 7, size + 1), DOUBLE), c.rough_db**2 + c.smooth_db**2
    p, factor = _Points(work[0], work[1], work[2], work[3], work[4], work[5]), work[6:]
    for first in range(0, queries, WIDTH):
        for n in range(WIDTH):
            q = min(first + n, queries - 1)
            for i in range(size):  # the nearest comes last
                r, fade = found.row[q, size - 1 - i], found.fade[q, size - 1 - i]
                set_lane(p.flat[i], n, complex(position_m[r, 0], position_m[r, 1]))
                set_lane(p.up[i], n, position_m[r, 2])
                set_lane(p.level[i], n, level_db[r])
                set_lane(p.noise[i], n, count[r])
                set_lane(p.fade[i], n, fade)
            set_lane(p.flat[size], n, complex(query_m[q, 0], query_m[q, 1]))
            set_lane(p.up[size], n, query_m[q, 2])
        for i in range(size + 1):
            explained, mean = double(0.0), double(0.0)
            for j in range(i):
                rest = _covariance(p, i, j, c)
                for m in range(j):
                    rest = rest - real(factor[i, m]) * real(factor[j, m])
                rest = rest * real(p.noise[j])
                store(factor[i, j], rest)
                explained, mean = explained + abs2(rest), mean + rest * real(p.innovation[j])
            if i < size:
                # Repeats in one voxel share much of their error, so they count for less than all.
                noise = inverse_sqrt(p.noise[i] * abs2(real(p.fade[i])), 1e-30) * c.noise_db**2
                store(p.noise[i], inverse_sqrt(noise - explained + sill, 1e-30))
                store(p.innovation[i], (real(p.level[i]) - mean) * real(p.noise[i]))
        variance = double(sill + c.noise_db**2) - explained
        store(factor[0, 0], mean)
        store(factor[0, 1], _local_variance(p, mean, variance) if local else variance)
        for n in range(min(WIDTH, queries - first)):
            out[0, first + n] = lane(factor[0, 0], n).real
            out[1, first + n] = lane(factor[0, 1], n).real
            if local:
                out[0, first + n] = _within_rows(out[0, first + n], p, n)


def krige(
    rows: Samples, position_m: FloatArray, found: Neighbours, c: Covariance, local: bool = False
) -> FloatArray:
    """The mean and the variance of a new measurement, [2, query], of a field with mean 0.

    Args:
        local: let the variance follow how rough the field is near each position, and keep the mean
            within the range of the rows there.
    """
    out = np.empty((2, len(position_m)))
    _krige((rows.position_m, rows.level_db, rows.count), position_m, found, c, local, out)
    return out


def fit_covariance(survey: Survey, targets: int = _TUNING_TARGETS) -> Covariance:
    """One covariance for all cells, by the likelihood of rows given their neighbours.

    Half of the rows lose their neighbours out to a random distance. Measurements lie along tracks,
    so the fit would otherwise learn only the next few metres, and nothing of the gaps between.
    """
    start = Covariance()
    usable = {cell: rows for cell, rows in survey.items() if len(rows) > 2 * _TUNING_NEIGHBOURS}
    if not usable:
        return start
    usable = dict(list(usable.items())[:: -(-len(usable) // _TUNING_CELLS)])
    known, target, neighbours = _tuning_set(usable, targets, start.height_weight)
    if len(target) == 0:
        return start
    prior, found = np.log(start), Neighbours.at_any_distance(neighbours[:, ::-1].copy())

    def misfit(logarithms: FloatArray) -> float:
        mean, variance = krige(known, target.position_m, found, Covariance(*np.exp(logarithms)))
        deviance = np.sum(np.log(variance) + (target.level_db - mean) ** 2 / variance)
        return float(deviance + 0.25 * np.sum((logarithms - prior) ** 2)) / len(target)

    bounds = np.log([(0.1, 40), (3, 1e4), (1, 1e4)] * 2 + [(0.2, 20)])
    options = {"maxiter": 15, "ftol": 2e-4, "eps": 1e-4}
    best = minimize(misfit, np.log(start), method="L-BFGS-B", bounds=bounds, options=options)
    return Covariance(*np.exp(best.x).tolist())


def _tuning_set(
    survey: Mapping[str, Samples], count: int, height_weight: float
) -> tuple[Samples, Samples, IntArray]:
    """Known rows, target rows, and the known rows that predict each target."""
    rng, total = np.random.default_rng(0), sum(map(len, survey.values()))
    known, targets = [], []
    for samples in survey.values():
        wanted = min(-(-count * len(samples) // total), len(samples))
        chosen = rng.choice(len(samples), wanted, replace=False)
        _, rows = samples.nearest(samples.position_m[chosen], 400, height_weight)
        offset_m = samples.position_m[rows, :2] - samples.position_m[chosen, None, :2]
        gap_m = rng.uniform(-_WIDEST_GAP_M, _WIDEST_GAP_M, (wanted, 1))
        hidden = (np.linalg.norm(offset_m, axis=2) < gap_m) | (rows == chosen[:, None])
        visible_first = np.argsort(hidden, axis=1, kind="stable")[:, :_TUNING_NEIGHBOURS]
        enough = np.sum(~hidden, axis=1) >= _TUNING_NEIGHBOURS
        known.append(samples[np.take_along_axis(rows, visible_first, axis=1)[enough].ravel()])
        targets.append(samples[chosen[enough]])
    rows_known, target = concatenated(known), concatenated(targets)
    return rows_known, target, np.arange(len(rows_known)).reshape(-1, _TUNING_NEIGHBOURS)
