"""Fits a map, and validates one, on spatial blocks.

Measurements lie along tracks, so a randomly held-out row always has a neighbour a few metres away
and every method looks good. Whole blocks are held out instead.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from aerocell.ckm.channel_map import ChannelMap
from aerocell.ckm.methods import METHODS, Evidence
from aerocell.ckm.survey import Samples, Survey, concatenated
from aerocell.ckm.trend import Trend, find_site
from aerocell.errors import InputError
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.logs import Quantity
from aerocell.numerics.arrays import FloatArray, IntArray

BLEND = "blend"
NAMES = (*METHODS, BLEND)
FOLDS = 5  # each fit then has four fifths of the rows
Z_90 = 1.645  # half the width of a 90% interval, in standard deviations

# What each method weighs, on a small log and on a large one, until held-out blocks tell otherwise.
# Those that rest on the trend alone must earn their weight: a few tracks can put a site anywhere.
_SMALL_BLEND = {
    "path_loss": 0,
    "inverse_distance": 2,
    "kernel_regression": 0,
    "kriging": 1,
    "plain_kriging": 2,
    "extra_trees": 3,
    "gradient_boosting": 2,
}
_LARGE_BLEND = {
    "path_loss": 0,
    "inverse_distance": 2,
    "kernel_regression": 1,
    "kriging": 5,
    "plain_kriging": 2,
}
_BLOCKS_TO_DOUBT_IT = 15  # with so many held out, they count as much as those weights
_MOST_ROWS_FOR_TREES = 1000, 10_000  # a cell, and in all; with more they only cost time
_MOST_ROWS = 20_000  # a cell
_VOXEL_M = 8.0  # a few times the error of a position
_NEIGHBOURS = 32  # enough to reach the next track, past the rows of the nearest
_HELD_OUT_ROWS = 6000  # they know an RMSE to about 1%
_FEWEST_HELD_OUT = 30  # fewer cannot tell where 90% of the errors end
_FEW_ROWS_STD_SCALE = 1.5  # a map that cannot be calibrated errs on the wide side
_ROWS_TO_TRUST_A_SITE = 300  # then a fifth fewer hardly moves it


class Score(NamedTuple):
    """Held-out error, and the share of rows inside the 90% interval."""

    rmse_db: float
    coverage: float


def fit_map(
    survey: Survey,
    method: str = BLEND,
    sites_m: Mapping[str, FloatArray] | None = None,
    quantity: Quantity = "gain_db",
    frame: LocalFrame | None = None,
) -> ChannelMap:
    """Fit one of `METHODS`, or by default the blend that validates best on the survey itself.

    Args:
        sites_m: the antenna positions that are known. The others are estimated.
    """
    if not survey:
        raise InputError("there are no measurements to fit a map to")
    return replace(_fit_all(survey, [method], sites_m)[0], quantity=quantity, frame=frame)


def _members(method: str, levels: Survey) -> dict[str, int]:
    if method not in NAMES:
        raise InputError(f"method: {method!r} is not one of {', '.join(NAMES)}")
    if method != BLEND:
        return {method: 1}
    sizes, (a_cell, in_all) = [len(rows) for rows in levels.values()], _MOST_ROWS_FOR_TREES
    is_small = max(sizes) <= a_cell and sum(sizes) <= in_all
    return _SMALL_BLEND if is_small else _LARGE_BLEND


def _fit_all(
    survey: Survey, methods: Sequence[str], sites_m: Mapping[str, FloatArray] | None
) -> list[ChannelMap]:
    """A calibrated map by each method. What they have in common is learnt once."""
    levels = {cell: samples.at_most(_MOST_ROWS, _VOXEL_M) for cell, samples in survey.items()}
    blends = [_members(method, levels) for method in methods]
    names = list(dict.fromkeys(name for blend in blends for name in blend))
    known = sites_m or {}
    evidence = _evidence(levels, known)
    parameters = {name: METHODS[name].learn(evidence) for name in {*names, "kriging"}}
    draft = ChannelMap(evidence, parameters, dict.fromkeys(names, 0.0), _scatter_db(survey, levels))
    # A site estimated from few rows fits those rows too well, so validation estimates it again.
    trusted = {
        c: evidence.trends[c].site_m
        for c in levels
        if c in known or len(levels[c]) >= _ROWS_TO_TRUST_A_SITE
    }
    errors, std_db, block = _held_out_errors(draft, survey, trusted)

    # The rows of a block share their errors. So a crowded block, such as one with a hover in it,
    # counts for less than its rows.
    _, place, rows = np.unique(block, return_inverse=True, return_counts=True)
    worth, maps = rows[place] ** -0.5, []
    for blend in blends:
        own = errors[[names.index(name) for name in blend]]
        usual = np.array(list(blend.values()))
        weights, scale = usual / usual.sum(), _FEW_ROWS_STD_SCALE
        if len(std_db) >= _FEWEST_HELD_OUT:
            weights = _blend_weights(own, worth, weights)
            error_db = weights @ own
            deviations = np.abs(error_db) / np.hypot(std_db, error_db - errors[-1])
            widest = np.quantile(deviations, 0.9, weights=worth, method="inverted_cdf")
            scale = max(float(widest) / Z_90, 0.1)
        used = {name: float(w) for name, w in zip(blend, weights, strict=True) if w > 0}
        kept = {name: parameters[name] for name in {*used, "kriging"}}
        maps.append(replace(draft, parameters=kept, weights=used, std_scale=scale))
    return maps


def _evidence(levels: Survey, sites_m: Mapping[str, FloatArray]) -> Evidence:
    trends = {
        cell: Trend.fit(samples, sites_m[cell] if cell in sites_m else find_site(samples))
        for cell, samples in levels.items()
    }
    return Evidence(levels, trends, _NEIGHBOURS)


def _scatter_db(survey: Survey, pooled: Survey) -> float:
    """The standard deviation of measurements about the mean of their voxel."""
    lost = sum(
        s.count @ s.level_db**2 - pooled[cell].count @ pooled[cell].level_db ** 2
        for cell, s in survey.items()
    )
    return float(np.sqrt(max(lost, 0) / sum(s.count.sum() for s in survey.values())))


def default_block_m(survey: Survey) -> float:
    """A block size that cuts the surveyed area into about a dozen strips each way."""
    horizontal_m = concatenated(survey.values()).position_m[:, :2]
    low, high = np.quantile(horizontal_m, [0.01, 0.99], axis=0)
    return float(np.clip(np.max(high - low) / 12, 20, 300))


def _blocks(position_m: FloatArray, block_m: float) -> IntArray:
    """A hash of each position's horizontal block, [row]."""
    east, north = np.floor(position_m[:, :2] / block_m).astype(np.int64).T
    return np.asarray((east * 73_856_093 ^ north * 19_349_663) * 2_654_435_761 >> 16)


def block_folds(position_m: FloatArray, block_m: float) -> IntArray:
    return _blocks(position_m, block_m) % FOLDS


def _held_out_errors(
    draft: ChannelMap, survey: Survey, sites_m: Mapping[str, FloatArray]
) -> tuple[FloatArray, FloatArray, IntArray]:
    """For a sample of the rows: the errors and deviation of `ChannelMap.by_method`, and blocks."""
    rng, block_m = np.random.default_rng(0), default_block_m(survey)
    share = _HELD_OUT_ROWS / sum(map(len, survey.values()))
    tested = {cell: s[rng.random(len(s)) < share] for cell, s in survey.items()}
    errors: list[FloatArray] = [np.empty((len(draft.weights) + 1, 0))]
    stds: list[FloatArray] = [np.empty(0)]
    blocks: list[IntArray] = [np.empty(0, np.int64)]
    for fold in range(FOLDS):
        known = draft.evidence.levels.items()
        training = _nonempty({c: s[block_folds(s.position_m, block_m) != fold] for c, s in known})
        if not training:
            continue
        evidence = _evidence(training, sites_m)
        parameters = {
            name: METHODS[name].learn(evidence) if METHODS[name].memorises else learnt
            for name, learnt in draft.parameters.items()
        }
        trained = replace(draft, evidence=evidence, parameters=parameters)
        for cell in training:
            rows = tested[cell][block_folds(tested[cell].position_m, block_m) == fold]
            if len(rows):
                levels, std_db = trained.by_method(cell, rows.position_m)
                errors.append(levels - rows.level_db)
                stds.append(std_db)
                blocks.append(_blocks(rows.position_m, block_m))
    return np.concatenate(errors, axis=1), np.concatenate(stds), np.concatenate(blocks)


def _nonempty(survey: dict[str, Samples]) -> Survey:
    return {cell: samples for cell, samples in survey.items() if len(samples)}


def _blend_weights(errors: FloatArray, worth: FloatArray, usual: FloatArray) -> FloatArray:
    """The convex weights with the least squared error. The fewer blocks there are, the more they
    are pulled toward the usual ones."""
    blocks = worth.sum() ** 2 / len(worth)
    errors, count = errors * np.sqrt(worth), len(errors)
    scaled = errors.T / (np.linalg.norm(errors, axis=1).min() + 1e-9)
    pull = np.sqrt(_BLOCKS_TO_DOUBT_IT / blocks)
    system = np.vstack([scaled, pull * np.eye(count), np.full(count, 1e3)])
    weights, _ = nnls(system, np.concatenate([np.zeros(len(scaled)), pull * usual, [1e3]]))
    weights[weights < 0.02] = 0
    return np.asarray(weights / weights.sum())


def splits(survey: Survey, folds: Mapping[str, IntArray]) -> Iterator[tuple[Survey, Survey]]:
    """For each fold, the other rows, and its own rows of the cells that those have."""
    for fold in np.unique(np.concatenate(list(folds.values()))):
        training = _nonempty({cell: s[folds[cell] != fold] for cell, s in survey.items()})
        if tested := _nonempty({cell: survey[cell][folds[cell] == fold] for cell in training}):
            yield training, tested


def validate(
    survey: Survey,
    folds: Mapping[str, IntArray],
    sites_m: Mapping[str, FloatArray] | None = None,
    methods: Sequence[str] = NAMES,
) -> dict[str, Score]:
    """Fit each method without one fold at a time, and score it on that fold.

    Args:
        folds: for each cell, the fold of each row.
    """
    results: list[list[FloatArray]] = [[] for _ in methods]
    for training, tested in splits(survey, folds):
        for result, fitted in zip(results, _fit_all(training, methods, sites_m), strict=True):
            for cell, rows in tested.items():
                level_db, std_db = fitted.predict(cell, rows.position_m)
                result.append(np.array([level_db - rows.level_db, std_db]))
    if not results[0]:
        raise InputError("all measurements lie in one block, so none can be held out")
    scores = {}
    for method, result in zip(methods, results, strict=True):
        error, std = np.concatenate(result, axis=1)
        scores[method] = Score(
            float(np.sqrt(np.mean(error**2))), float(np.mean(np.abs(error) <= Z_90 * std))
        )
    return scores
