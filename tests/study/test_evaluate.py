import csv
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from aerocell.runtime.lifecycle import free_ports, own_command
from aerocell.study.plan import Journal, Study
from tests.processes import ROOT, Process, cli, wait_until

STUDY = Study(scenario={}, schemes=["joint"], uavs=[8], drops=2, solver_drops=1)
SMALL = "area_m: [400, 400]\norus: {count: 16}\n"


def flags(folder, out):
    (folder / "small.yaml").write_text(SMALL)
    study = (
        "--uavs",
        "8,20",
        "--drops",
        150,
        "--schemes",
        "pa+pp,joint",
        "--error-sweep",
        "",
        "--seed",
        5,
    )
    return "evaluate", "--scenario", folder / "small.yaml", *study, "--out", folder / out


def table(path):
    with path.open() as file:
        return [
            {k: v for k, v in row.items() if "runtime" not in k} for row in csv.DictReader(file)
        ]


def finished(folder):
    journal = folder / "journal.jsonl"
    return len(journal.read_text().split("\n")) - 1 if journal.exists() else 0


@pytest.fixture(scope="module")
def on_one_worker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert cli(*flags(folder, "out"), "--workers", 1).returncode == 0
    return table(folder / "out/drops.csv")


@pytest.mark.slow
def test_all_schemes_and_a_researchers_own_reach_the_tables_and_figures(tmp_path):
    own = ",".join(f"{ROOT}/examples/own_rule.py:{name}" for name in ("draft", "quick"))
    result = cli(
        *flags(tmp_path, "out"),
        "--drops",
        3,
        "--error-sweep",
        "0,4",
        "--schemes",
        f"ba+fp,pa+tp,joint,{own}",
    )
    assert result.returncode == 0, result.stderr
    assert "pa+tp run on 2 of the 3 drops" in result.stderr
    summary = {
        row["scheme"]: row for row in table(tmp_path / "out/summary.csv") if row["uavs"] == "20"
    }
    assert list(summary) == ["ba+fp", "pa+tp", "joint", "draft", "quick"]
    assert float(summary["draft"]["min_se"]) > float(summary["ba+fp"]["min_se_ci_low"])
    names = {path.stem for path in (tmp_path / "out").glob("*.png")}
    assert names == {"min_se", "success_rate", "jain", "runtime", "se_cdf", "map_error"}
    again = cli(
        "evaluate", "--settings", tmp_path / "out/settings.json", "--out", tmp_path / "again"
    )
    assert table(tmp_path / "again/drops.csv") == table(tmp_path / "out/drops.csv"), again.stderr
    assert "another scenario" in cli(*flags(tmp_path, "out"), "--seed", 6).stderr


@pytest.mark.slow
def test_a_run_survives_a_lost_worker_and_resumes_after_ctrl_c(lab, on_one_worker):
    out = lab.folder / "out"
    run = lab.add(
        Process(own_command(*flags(lab.folder, "out"), "--workers", 2), lab.folder / "log")
    )
    wait_until(lambda: finished(out) > 10)
    next(
        c
        for c in psutil.Process(run.process.pid).children()
        if "spawn_main" in " ".join(c.cmdline())
    ).kill()
    before = finished(out)
    wait_until(lambda: finished(out) > before + 20)
    assert run.stop(signal.SIGINT) == 130
    assert f"Resuming: {finished(out)} of 600" in cli(*flags(lab.folder, "out")).stderr
    assert table(out / "drops.csv") == on_one_worker
    assert (out / "journal.jsonl").read_text().count("], 1]\n") == 600


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_rows(lab, on_one_worker):
    dask, (port,) = Path(sys.executable).with_name("dask"), free_ports(0)
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    scheduler = Process(
        [dask, "scheduler", "--port", str(port), *local], lab.folder / "scheduler.log"
    )
    workers = [
        Process(
            [dask, "worker", address, "--nthreads", "1", "--no-nanny", *local],
            lab.folder / f"{n}.log",
        )
        for n in range(2)
    ]
    try:
        wait_until(lambda: all("Registered to" in worker.output for worker in workers))
        run = lab.add(
            Process(
                own_command(*flags(lab.folder, "out"), "--scheduler", address), lab.folder / "log"
            )
        )
        wait_until(lambda: finished(lab.folder / "out") > 50)
        workers[0].kill()
        assert run.process.wait(200) == 0, run.output
    finally:
        for process in (*workers, scheduler):
            process.kill()
    assert table(lab.folder / "out/drops.csv") == on_one_worker


@pytest.mark.slow
def test_the_benchmark_reports_ratios():
    result = subprocess.run(
        own_command("bench", "--only", "kernel", "--json"), capture_output=True, text=True
    )
    assert '"share_of_peak"' in result.stdout


def test_a_central_study_shows_lsfd_beside_it(tmp_path):
    result = cli(*flags(tmp_path, "out"), "--drops", 2, "--combining", "central")
    assert result.returncode == 0, result.stderr
    least = {
        row["scheme"]: float(row["min_se"])
        for row in table(tmp_path / "out/drops.csv")
        if row["uavs"] == "20"
    }
    assert least["joint"] > least["joint/lsfd"] > least["pa+pp"]


@pytest.mark.parametrize("damage", ["null", '"1.5"', "[]", "NaN"])
def test_a_journal_row_with_a_wrong_value_anywhere_runs_again(tmp_path, damage):
    row = '[["joint", 8, 0.0, 1], [1.5, 1.0, 0.9], 3.0, 12, [1.5], 1]'
    spoilt = [row[: m.start()] + damage + row[m.end() :] for m in re.finditer(r"[\d.]+", row)]
    Journal(tmp_path, STUDY)
    (tmp_path / "journal.jsonl").write_text("\n".join([*spoilt, damage]))
    assert Journal(tmp_path, STUDY).rows == {}
    (tmp_path / "journal.jsonl").write_text(row)
    assert len(Journal(tmp_path, STUDY).rows) == 1
