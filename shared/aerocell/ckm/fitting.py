"""Fits a map, and validates one, on spatial blocks.

Measurements lie along tracks, so a randomly held-out row always has a neighbour a few metres away
and every method looks good. Whole blocks are held out instead.
"""

from collections.abc import Mapping, Sequence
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
from aerocell.radio.arrays import FloatArray, IntArray

BLEND = "blend"
NAMES = (*METHODS, BLEND)
FOLDS = 5
Z_90 = 1.645  # half the width of a 90% interval, in standard deviations

_BLENDED = ("path_loss", "inverse_distance", "kernel_regression", "kriging", "plain_kriging")
_MOST_ROWS = 20_000  # a cell
_VOXEL_M = 8.0
_NEIGHBOURS = 32
_HELD_OUT_ROWS = 6000
_FEWEST_HELD_OUT = 30
_FEW_ROWS_STD_SCALE = 1.5
_PULL_TO_EVEN = 0.1
_ROWS_TO_TRUST_A_SITE = 300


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
    names = _members(method)
    return replace(_fit_all(survey, names, sites_m, [names])[0], quantity=quantity, frame=frame)


def _members(method: str) -> tuple[str, ...]:
    if method not in NAMES:
        raise InputError(f"method: {method!r} is not one of {', '.join(NAMES)}")
    return _BLENDED if method == BLEND else (method,)


def _fit_all(
    survey: Survey,
    names: Sequence[str],
    sites_m: Mapping[str, FloatArray] | None,
    blends: Sequence[Sequence[str]],
) -> list[ChannelMap]:
    """Learn some methods once, and make a calibrated map of each blend of them."""
    levels = {cell: samples.at_most(_MOST_ROWS, _VOXEL_M) for cell, samples in survey.items()}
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
    errors, std_db = _held_out_errors(draft, survey, trusted)

    maps = []
    for blend in blends:
        own = errors[[names.index(name) for name in blend]]
        if len(std_db) < _FEWEST_HELD_OUT:
            weights, scale = np.full(len(blend), 1 / len(blend)), _FEW_ROWS_STD_SCALE
        else:
            weights = _blend_weights(own)
            error_db = weights @ own
            deviations = np.abs(error_db) / np.hypot(std_db, error_db - errors[-1])
            scale = max(float(np.quantile(deviations, 0.9)) / Z_90, 0.1)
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


def block_folds(position_m: FloatArray, block_m: float) -> IntArray:
    """The fold of each position's horizontal block, [row], by a hash of the block."""
    east, north = np.floor(position_m[:, :2] / block_m).astype(np.int64).T
    mixed = (east * 73_856_093 ^ north * 19_349_663) * 2_654_435_761
    return np.asarray((mixed >> 16) % FOLDS)


def _held_out_errors(
    draft: ChannelMap, survey: Survey, sites_m: Mapping[str, FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The errors and the deviation of `ChannelMap.by_method`, on a sample of the rows."""
    rng, block_m = np.random.default_rng(0), default_block_m(survey)
    share = _HELD_OUT_ROWS / sum(map(len, survey.values()))
    tested = {cell: s[rng.random(len(s)) < share] for cell, s in survey.items()}
    errors: list[FloatArray] = [np.empty((len(draft.weights) + 1, 0))]
    stds: list[FloatArray] = [np.empty(0)]
    for fold in range(FOLDS):
        training = _nonempty(
            {
                cell: s[block_folds(s.position_m, block_m) != fold]
                for cell, s in draft.evidence.levels.items()
            }
        )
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
    return np.concatenate(errors, axis=1), np.concatenate(stds)


def _nonempty(survey: dict[str, Samples]) -> Survey:
    return {cell: samples for cell, samples in survey.items() if len(samples)}


def _blend_weights(errors: FloatArray) -> FloatArray:
    """The convex weights with the least squared error, pulled a little toward even ones."""
    count = len(errors)
    scaled = errors.T / (np.linalg.norm(errors, axis=1).min() + 1e-9)
    system = np.vstack([scaled, np.sqrt(_PULL_TO_EVEN) * np.eye(count), np.full(count, 1e3)])
    weights, _ = nnls(system, np.append(np.zeros(len(system) - 1), 1e3))
    weights[weights < 0.02] = 0
    return np.asarray(weights / weights.sum())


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
    blends = [_members(method) for method in methods]
    names = list(dict.fromkeys(name for blend in blends for name in blend))
    results: list[list[FloatArray]] = [[] for _ in methods]
    for fold in np.unique(np.concatenate(list(folds.values()))):
        training = _nonempty({cell: s[folds[cell] != fold] for cell, s in survey.items()})
        tested = _nonempty({cell: survey[cell][folds[cell] == fold] for cell in training})
        if not tested:
            continue
        for result, fitted in zip(results, _fit_all(training, names, sites_m, blends), strict=True):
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
