"""The default map beside scikit-learn's GP and PyKrige, and on a million rows.

python benchmarks/map_peers.py LOG.csv      the log needs a `fold` column; needs pykrige
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from pykrige import ok3d
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from aerocell.ckm import fit_map, live
from aerocell.ckm.campaign import Campaign
from aerocell.files import Source
from aerocell.geo.tables.logs import read_log

rng = np.random.default_rng(0)


def ours(survey):
    fitted = fit_map(survey)
    return lambda cell, position_m: fitted.predict(cell, position_m).level_db


def gaussian_process(survey):
    """Tuned on 600 rows a cell, which is all that it needs, and then conditioned on every row."""
    models = {}
    for cell, rows in survey.items():
        kernel = ConstantKernel() * Matern([100, 100, 30], nu=0.5) + WhiteKernel(0.1)
        few = rows[rng.permutation(len(rows))[:600]]
        tuned = GaussianProcessRegressor(kernel, normalize_y=True).fit(few.position_m, few.level_db)
        model = GaussianProcessRegressor(tuned.kernel_, normalize_y=True, optimizer=None)
        models[cell] = model.fit(rows.position_m, rows.level_db)
    return lambda cell, position_m: models[cell].predict(position_m, return_std=True)[0]


def pykrige(survey):
    # Its constructor spends minutes on statistics that no prediction needs, so spare it those.
    ok3d._find_statistics = lambda *_, **__: np.ones((3, 3))
    models = {}
    for cell, rows in survey.items():
        distinct = rows.pooled(1.0)  # repeated positions make its matrix singular
        models[cell] = ok3d.OrdinaryKriging3D(
            *distinct.position_m.T, distinct.level_db, variogram_model="exponential"
        )
    return lambda cell, position_m: models[cell].execute("points", *position_m.T)[0]


def compare(path):
    campaign = Campaign.of([read_log(Source.read(path))])
    held_out = {
        cell: folds == min(map(min, campaign.folds.values()))
        for cell, folds in campaign.folds.items()
    }
    training = {cell: rows[~held_out[cell]] for cell, rows in campaign.survey.items()}
    testing = {
        cell: rows[held_out[cell]] for cell, rows in campaign.survey.items() if held_out[cell].any()
    }
    for fit in (ours, gaussian_process, pykrige):
        started = time.perf_counter()
        predict = fit(training)
        fitted = time.perf_counter()
        errors = np.concatenate([predict(c, s.position_m) - s.level_db for c, s in testing.items()])
        query_us = 1e6 * (time.perf_counter() - fitted) / len(errors)
        rmse_db = np.sqrt(np.mean(errors**2))
        print(
            f"{fit.__name__}: fit {fitted - started:.1f} s,",
            f"query {query_us:.0f} us, {rmse_db:.2f} dB on one fold",
        )


def scale(rows, folder):
    position_m, cell = (
        rng.uniform([0, 0, 30], [3000, 3000, 150], (rows, 3)),
        rng.integers(20, size=rows),
    )
    site_m = rng.uniform([0, 0, 25], [3000, 3000, 25], (20, 3))[cell]
    level_db = -30 - 22 * np.log10(np.linalg.norm(position_m - site_m, axis=1))
    level_db += 4 * np.sin(position_m[:, 0] / 40 + cell) + rng.normal(0, 1, rows)
    log = folder / "log.csv"
    np.savetxt(
        log,
        np.c_[position_m, cell, level_db],
        "%.1f",
        ",",
        header="x_m,y_m,z_m,cell,gain_db",
        comments="",
    )
    started = time.perf_counter()
    command = [sys.executable, "-m", "aerocell.cli", "map", "fit", log, "--out", folder / "log.map"]
    subprocess.run(command, check=True, capture_output=True)
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
    print(f"map fit on {rows:,} rows: {time.perf_counter() - started:.1f} s, {peak_mb:.0f} MB")


warnings.simplefilter("ignore")
threadpool_limits(1)
live.warm_up()
with tempfile.TemporaryDirectory() as scratch:
    for size in (250_000, 500_000, 1_000_000):
        scale(size, Path(scratch))
compare(sys.argv[1])
