"""The ways to estimate a cell's level between measurements, behind one interface."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Literal, TypeAlias

import numpy as np

from aerocell.ckm import trees
from aerocell.ckm.kriging import Covariance, fit_covariance, krige
from aerocell.ckm.neighbours import Neighbours
from aerocell.ckm.survey import Samples, Survey, concatenated, voxel_index
from aerocell.ckm.trend import Trend
from aerocell.numerics.arrays import FloatArray

MethodName: TypeAlias = Literal[
    "path_loss",
    "inverse_distance",
    "kernel_regression",
    "kriging",
    "plain_kriging",
    "low_rank",
    "neural_network",
    "extra_trees",
    "gradient_boosting",
]
Parameters: TypeAlias = dict[str, FloatArray]


@dataclass(frozen=True)
class Evidence:
    """What every method works from.

    Attributes:
        neighbours: how many measurements kriging consults for each answer.
    """

    levels: Survey
    trends: dict[str, Trend]
    neighbours: int

    @cached_property
    def residuals(self) -> Survey:
        """What the trends leave unexplained."""
        return {
            cell: rows.with_levels(rows.level_db - self.trends[cell].at(rows.position_m))
            for cell, rows in self.levels.items()
        }

    @cached_property
    def deviations(self) -> Survey:
        """Levels less their cell's mean."""
        return {c: s.with_levels(s.level_db - s.level_db.mean()) for c, s in self.levels.items()}

    @cached_property
    def grown(self) -> dict[tuple[trees.Grow, str], trees.Estimator]:
        return {}


@dataclass(frozen=True)
class Query:
    """A cell and positions, [query, 3], that several methods are asked about."""

    evidence: Evidence
    cell: str
    position_m: FloatArray

    @cached_property
    def trend(self) -> FloatArray:
        return self.evidence.trends[self.cell].at(self.position_m)

    @property
    def cell_index(self) -> int:
        return list(self.evidence.levels).index(self.cell)


@dataclass(frozen=True)
class Method:
    """One family of estimators.

    Attributes:
        predict: the level in dB.
        learn: its parameters, as plain arrays so that a map file can hold them.
        memorises: whether the parameters hold the measurements themselves, so that validation must
            learn them again without the held-out rows.
    """

    predict: Callable[[Query, Parameters], FloatArray]
    learn: Callable[[Evidence], Parameters] = lambda evidence: {}
    memorises: bool = False


def _path_loss(query: Query, _: Parameters) -> FloatArray:
    return query.trend


def _inverse_distance(query: Query, _: Parameters) -> FloatArray:
    samples = query.evidence.levels[query.cell]
    distance_m, rows = samples.nearest(query.position_m, 48)
    weight = np.sqrt(samples.count[rows]) / (distance_m**2 + 10**2)
    return np.asarray(np.average(samples.level_db[rows], axis=1, weights=weight))


def _kernel_regression(query: Query, _: Parameters) -> FloatArray:
    """Nadaraya-Watson on the residuals, with a bandwidth that grows where data is sparse."""
    samples = query.evidence.residuals[query.cell]
    distance_m, rows = samples.nearest(query.position_m, 48, height_weight=3.0)
    bandwidth_m = 5 + 0.5 * distance_m.mean(axis=1, keepdims=True)
    weight = np.exp(-0.5 * (distance_m / bandwidth_m) ** 2) * np.sqrt(samples.count[rows])
    residual = np.average(samples.level_db[rows], axis=1, weights=weight)
    return query.trend + residual


def _kriged(rows: Samples, query: Query, parameters: Parameters) -> FloatArray:
    covariance, at_m = Covariance(*parameters["covariance"].tolist()), query.position_m
    _, nearest = rows.nearest(at_m, query.evidence.neighbours, covariance.height_weight)
    return krige(rows, at_m, Neighbours.at_any_distance(nearest), covariance)


def kriged(query: Query, parameters: Parameters) -> tuple[FloatArray, FloatArray]:
    """The trend plus kriged residuals, and the variance of that, in dB."""
    residual, variance = _kriged(query.evidence.residuals[query.cell], query, parameters)
    return query.trend + residual, variance


def _plain_kriging(query: Query, parameters: Parameters) -> FloatArray:
    """Kriging with no trend, which a wrong site or pattern cannot mislead."""
    deviation = _kriged(query.evidence.deviations[query.cell], query, parameters)[0]
    return np.asarray(deviation + query.evidence.levels[query.cell].level_db.mean())


def _learn_low_rank(evidence: Evidence) -> Parameters:
    """Complete the matrix of residuals, [place, cell], by alternating ridge regressions."""
    rank, ridge, most_places = 4, 6.0, 4000
    everything, voxel_m = concatenated(evidence.residuals.values()), 25.0
    while (place := voxel_index(everything.position_m, voxel_m)).max() >= most_places:
        voxel_m *= 1.3
    cells = len(evidence.residuals)
    cell = np.repeat(np.arange(cells), [len(s) for s in evidence.residuals.values()])
    shape = (int(place.max()) + 1, cells)
    total, count = (
        np.bincount(place * cells + cell, weights, shape[0] * cells).reshape(shape)
        for weights in (everything.level_db, None)
    )
    matrix, seen = total / np.maximum(count, 1), (count > 0).astype(float)

    def regress(other: FloatArray, values: FloatArray, mask: FloatArray) -> FloatArray:
        outer = (other[:, :, None] * other[:, None, :]).reshape(len(other), -1)
        gram = (mask @ outer).reshape(-1, rank, rank) + ridge * np.eye(rank)
        return np.asarray(np.linalg.solve(gram, (values @ other)[..., None])[..., 0])

    by_cell: FloatArray = np.random.default_rng(0).standard_normal((cells, rank))
    for _ in range(15):
        by_place = regress(by_cell, matrix, seen)
        by_cell = regress(by_place, matrix.T, seen.T)
    return {"place_m": everything.pooled(voxel_m).position_m, "places": by_place, "cells": by_cell}


def _low_rank(query: Query, parameters: Parameters) -> FloatArray:
    """What other cells measured at a place tells of this one, as they share its clutter."""
    completed = parameters["places"] @ parameters["cells"][query.cell_index]
    distance_m, rows = Samples.of(parameters["place_m"], completed).nearest(query.position_m, 12)
    residual = np.average(completed[rows], axis=1, weights=1 / (distance_m**2 + 15**2))
    return query.trend + residual


def _network_inputs(samples: Samples, position_m: FloatArray) -> FloatArray:
    low, high = samples.position_m.min(axis=0), samples.position_m.max(axis=0)
    return np.asarray(4 * (np.clip(position_m, low, high) - (low + high) / 2) / (high - low + 10))


def _learn_network(evidence: Evidence) -> Parameters:
    """A perceptron for each cell, with one hidden layer, from position to residual."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    layers = []
    for samples in evidence.residuals.values():
        rows = samples.at_most(600)
        network = MLPRegressor(
            hidden_layer_sizes=32,
            activation="tanh",
            solver="lbfgs",
            alpha=3.0,
            max_iter=100,
            random_state=0,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early is the point
            network.fit(_network_inputs(samples, rows.position_m), rows.level_db)
        layers.append([*network.coefs_, *network.intercepts_])
    names = ("hidden", "output", "hidden_bias", "output_bias")
    return {name: np.array([cell[i] for cell in layers]) for i, name in enumerate(names)}


def _network(query: Query, parameters: Parameters) -> FloatArray:
    own = {name: layer[query.cell_index] for name, layer in parameters.items()}
    inputs = _network_inputs(query.evidence.residuals[query.cell], query.position_m)
    hidden = np.tanh(inputs @ own["hidden"] + own["hidden_bias"])
    return np.asarray(query.trend + (hidden @ own["output"] + own["output_bias"])[:, 0])


def _trees(grow: trees.Grow) -> Method:
    """A map file holds no trees: they are grown from its rows, when a cell is first asked for."""

    def predict(query: Query, _: Parameters) -> FloatArray:
        key, grown = (grow, query.cell), query.evidence.grown
        if key not in grown:
            grown[key] = grow(query.evidence.levels[query.cell])
        return grown[key](query.position_m)

    return Method(predict)


METHODS: Mapping[str, Method] = MappingProxyType(
    {
        "path_loss": Method(_path_loss),
        "inverse_distance": Method(_inverse_distance),
        "kernel_regression": Method(_kernel_regression),
        "kriging": Method(
            lambda *arguments: kriged(*arguments)[0],
            lambda evidence: {"covariance": np.array(fit_covariance(evidence.residuals))},
        ),
        "plain_kriging": Method(
            _plain_kriging,
            lambda evidence: {"covariance": np.array(fit_covariance(evidence.deviations))},
        ),
        "low_rank": Method(_low_rank, _learn_low_rank, memorises=True),
        "neural_network": Method(_network, _learn_network, memorises=True),
        "extra_trees": _trees(trees.extra_trees),
        "gradient_boosting": _trees(trees.gradient_boosting),
    }
)
