"""The paper's Monte Carlo study, from a plan to tables and figures."""

import sys
import warnings
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from aerocell.numerics.threads import cores
from aerocell.study import results, workers
from aerocell.study.drops import find_scheme
from aerocell.study.plan import RELEASE, Journal, Study
from aerocell.study.plots import Plotter


def run_study(
    study: Study, folder: Path, scheduler: str | None, local_workers: int | None
) -> list[results.Point]:
    """Run what the folder's journal lacks, then write everything. Returns the points against K."""
    for scheme in study.schemes:
        find_scheme(scheme)
    journal, tasks = Journal(folder, study), study.tasks()
    missing = [task for task in tasks if task not in journal.rows]
    done = len(tasks) - len(missing)
    if done:
        print(f"Resuming: {done} of {len(tasks)} decisions are done.", file=sys.stderr)
    if missing and journal.release != RELEASE:
        warnings.warn(
            f"{folder}: was begun with release {journal.release}, whose rows are now mixed with "
            f"those of {RELEASE}; use a new folder to compare schemes",
            stacklevel=1,
        )
    if missing:
        if scheduler:
            arriving = workers.run_on_cluster(study.scenario, missing, scheduler)
        else:
            arriving = workers.run_locally(study.scenario, missing, local_workers or cores())
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
        ) as bar:
            counter = bar.add_task("decisions", total=len(tasks), completed=done)
            for row in arriving:
                journal.add(row)
                bar.advance(counter)

    order = sorted(tasks, key=lambda task: (study.schemes.index(task.scheme), *task[1:]))
    rows = [journal.rows[task] for task in order]
    points = results.summarise(rows)
    by_uavs = [point for point in points if point.csi_error_db == study.csi_error_db]
    results.write_drops(folder / "drops.csv", rows)
    results.write_summary(folder / "summary.csv", by_uavs)
    plotter = Plotter(study, folder)
    plotter.against_uavs(by_uavs)
    plotter.distribution(
        row for row in rows if row.task[1:3] == (study.focus_uavs, study.csi_error_db)
    )
    if study.error_sweep_db:
        by_error = [point for point in points if point.uavs == study.focus_uavs]
        results.write_summary(folder / "map_error.csv", by_error)
        plotter.against_error(by_error)
    return by_uavs
