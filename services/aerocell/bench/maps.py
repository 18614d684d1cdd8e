"""The default map beside scikit-learn's regressors and PyKrige, and on a million rows."""

import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
)
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.neighbors import KNeighborsRegressor

from aerocell.bench.probe import peak_mb
from aerocell.bench.timing import Figures
from aerocell.ckm import fit_map, fitting
from aerocell.ckm.campaign import Campaign
from aerocell.ckm.survey import Samples
from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo.tables.logs import read_log
from aerocell.numerics.arrays import FloatArray
from aerocell.runtime.lifecycle import own_command

_Predict: TypeAlias = Callable[[str, FloatArray], FloatArray]


def _ours(survey: Mapping[str, Samples]) -> _Predict:
    fitted = fit_map(dict(survey))
    return lambda cell, position_m: fitted.predict(cell, position_m).level_db


def _gaussian_process(survey: Mapping[str, Samples]) -> _Predict:
    """Tuned on 600 rows a cell, which is all that it needs, and then conditioned on every row."""
    models, rng = {}, np.random.default_rng(0)
    for cell, rows in survey.items():
        kernel = ConstantKernel() * Matern([100, 100, 30], nu=0.5) + WhiteKernel(0.1)
        few = rows[rng.permutation(len(rows))[:600]]
        tuned = GaussianProcessRegressor(kernel, normalize_y=True).fit(few.position_m, few.level_db)
        model = GaussianProcessRegressor(tuned.kernel_, normalize_y=True, optimizer=None)
        models[cell] = model.fit(rows.position_m, rows.level_db)
    return lambda cell, position_m: models[cell].predict(position_m, return_std=True)[0]


def _pykrige(survey: Mapping[str, Samples]) -> _Predict:
    from pykrige import ok3d

    # Its constructor spends minutes on statistics that no prediction needs, so spare it those.
    ok3d._find_statistics = lambda *_, **__: np.ones((3, 3))
    models = {}
    for cell, rows in survey.items():
        distinct = rows.pooled(1.0)  # repeated positions make its matrix singular
        models[cell] = ok3d.OrdinaryKriging3D(
            *distinct.position_m.T, distinct.level_db, variogram_model="exponential"
        )
    return lambda cell, position_m: models[cell].execute("points", *position_m.T)[0]


def _one_a_cell(make: Callable[[int], Any]) -> Callable[[Mapping[str, Samples]], _Predict]:
    def fit(survey: Mapping[str, Samples]) -> _Predict:
        twice = {c: s[np.resize(np.arange(len(s)), max(len(s), 2))] for c, s in survey.items()}
        models = {c: make(len(s)).fit(s.position_m, s.level_db) for c, s in twice.items()}
        return lambda cell, position_m: models[cell].predict(position_m)

    return fit


_PEERS = {
    "inverse distance": _one_a_cell(lambda n: KNeighborsRegressor(min(n, 20), weights="distance")),
    "Gaussian process": _gaussian_process,
    "gradient boosting": _one_a_cell(lambda _: GradientBoostingRegressor(random_state=0)),
    "histogram boosting": _one_a_cell(lambda _: HistGradientBoostingRegressor(random_state=0)),
    "extra trees": _one_a_cell(lambda _: ExtraTreesRegressor(min_samples_leaf=3, random_state=0)),
}
_MOST_ROWS_OF_A_PROCESS = 8000  # in a cell; its memory grows with their square


def map_error(log: Path) -> Figures:
    """Held-out error on a log, by its folds or else on blocks of 100 m, beside five peers."""
    campaign = Campaign.of([read_log(Source.read(log))])
    survey = campaign.survey
    folds = campaign.folds or {c: fitting.block_folds(s.position_m, 100) for c, s in survey.items()}
    ours = fitting.validate(survey, folds, methods=[fitting.BLEND])[fitting.BLEND]
    figures = {"in the 90% interval": ours.coverage, "aerocell, dB": ours.rmse_db}
    for name, fit in _PEERS.items():
        if fit is _gaussian_process and max(map(len, survey.values())) > _MOST_ROWS_OF_A_PROCESS:
            continue
        errors = []
        for training, tested in fitting.splits(survey, folds):
            with warnings.catch_warnings(action="ignore"):
                predict = fit(training)
            errors += [predict(cell, s.position_m) - s.level_db for cell, s in tested.items()]
        figures[f"{name}, dB"] = float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    return figures


def map_speed(log: Path) -> Figures:
    """Fit and query on a log's first fold. PyKrige takes part if it is installed."""
    campaign = Campaign.of([read_log(Source.read(log))])
    if not campaign.folds:
        raise InputError(f"{log}: needs a column `fold`")
    training, testing = next(fitting.splits(campaign.survey, campaign.folds))
    figures = {}
    for fit in (_ours, _gaussian_process, *([_pykrige] if find_spec("pykrige") else [])):
        with warnings.catch_warnings(action="ignore"):
            started = time.perf_counter()
            predict = fit(training)
            fitted = time.perf_counter()
            errors = np.concatenate(
                [predict(c, s.position_m) - s.level_db for c, s in testing.items()]
            )
        figures[fit.__name__.lstrip("_")] = {
            "fit_s": fitted - started,
            "query_us": 1e6 * (time.perf_counter() - fitted) / len(errors),
            "rmse_db": float(np.sqrt(np.mean(errors**2))),
        }
    return figures


def _write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    position_m = rng.uniform([0, 0, 30], [3000, 3000, 150], (rows, 3))
    cell = rng.integers(20, size=rows)
    site_m = rng.uniform([0, 0, 25], [3000, 3000, 25], (20, 3))[cell]
    level_db = -30 - 22 * np.log10(np.linalg.norm(position_m - site_m, axis=1))
    level_db += 4 * np.sin(position_m[:, 0] / 40 + cell) + rng.normal(0, 1, rows)
    header = "x_m,y_m,z_m,cell,gain_db"
    np.savetxt(path, np.c_[position_m, cell, level_db], "%.1f", ",", header=header, comments="")


def map_scale() -> Figures:
    """`aerocell map fit` on made-up logs of 20 cells."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in (250_000, 500_000, 1_000_000):
            _write_log(log := Path(folder) / "log.csv", rows)
            started = time.perf_counter()
            command = own_command("map", "fit", log, "--out", log.with_suffix(".map"))
            subprocess.run(command, check=True, capture_output=True)
            figures[f"{rows:,} rows"] = {
                "s": time.perf_counter() - started,
                "peak_mb": peak_mb(resource.RUSAGE_CHILDREN),
            }
    return figures
