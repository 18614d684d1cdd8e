"""Regression trees from position to level.

They assume no site and no covariance, and so hold up where a few tracks are too little to find one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from aerocell.ckm.survey import Samples
from aerocell.numerics.arrays import FloatArray

_TREES, _MOST_ROWS = 30, 3000  # more of either costs time, and gains little on a small log
_STEPS, _STEP = 60, 0.15  # of boosting


@dataclass(frozen=True)
class Estimator:
    """A level, and trees that each add a share of their answer to it."""

    level_db: float
    share: float
    trees: list[Any]

    def __call__(self, position_m: FloatArray) -> FloatArray:
        # Scikit-learn's checks would cost many times what the trees do.
        inputs = np.ascontiguousarray(position_m, np.float32)
        total = sum(tree.predict(inputs, check_input=False) for tree in self.trees)
        return np.asarray(self.level_db + self.share * total)


Grow: TypeAlias = Callable[[Samples], Estimator]


def _table(samples: Samples) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Inputs, targets and weights."""
    rows = samples if len(samples) <= _MOST_ROWS else samples.at_most(_MOST_ROWS)
    return np.ascontiguousarray(rows.position_m, np.float32), rows.level_db, np.sqrt(rows.count)


def extra_trees(samples: Samples) -> Estimator:
    from sklearn.tree import ExtraTreeRegressor

    table, rng = _table(samples), np.random.RandomState(0)
    grown = [
        ExtraTreeRegressor(min_samples_leaf=2, random_state=rng).fit(*table, check_input=False)
        for _ in range(_TREES)
    ]
    return Estimator(0.0, 1 / _TREES, grown)


def gradient_boosting(samples: Samples) -> Estimator:
    from sklearn.ensemble import GradientBoostingRegressor

    inputs, level_db, weight = _table(samples)
    model = GradientBoostingRegressor(n_estimators=_STEPS, learning_rate=_STEP, random_state=0)
    rows = np.resize(np.arange(len(inputs)), max(len(inputs), 2))  # it refuses a single row
    model.fit(inputs[rows], level_db[rows], weight[rows])
    return Estimator(float(np.average(level_db, weights=weight)), _STEP, [*model.estimators_[:, 0]])
