import csv
import json
from collections import Counter

import numpy as np
import pytest
import typer.main

from aerocell.cli.main import app
from aerocell.cli.panels import arrange
from tests.processes import ROOT, cli


def demo(folder, *flags):
    result = cli("demo", "--lockstep", "--port", 0, "--report", folder / "report.json", *flags)
    assert result.returncode == 0, result.stderr
    assert "baseline" in result.stdout
    return json.loads((folder / "report.json").read_text())


@pytest.mark.slow
def test_lockstep_gives_the_same_figures_twice(tmp_path):
    first, second = (demo(tmp_path, "--duration", 4, "--uavs", 20, "--seed", 3) for _ in range(2))
    assert first["combining"] == "central"
    assert first["periods"] == first["controls_applied"] == 40
    for figure in ("delivered", "baseline", "map_rmse_db", "link_changes_per_uav_s"):
        assert first[figure] == second[figure]


@pytest.mark.parametrize(
    ("flag", "file"),
    [("--mission", "missions/corridor.plan"), ("--sites", "sites/site-optus-melbCBD.csv")],
)
@pytest.mark.slow
def test_real_input_beats_the_baseline_and_the_model(tmp_path, data, flag, file):
    report = demo(tmp_path, flag, data / file, "--uavs", 40, "--duration", 10, "--flaws", "none")
    assert report["delivered"]["min_se"] > 2 * report["baseline"]["min_se"]
    assert report["delivered"]["success_rate"] > 0.99
    assert report["map_rmse_db"] < report["model_rmse_db"]


@pytest.mark.slow
def test_the_floor_holds_in_a_traced_city_with_all_flaws(tmp_path, data):
    city = "--city", data / "cities/munich.npz", "--flaws", "all", "--earlier-traffic", 60
    delivered = demo(tmp_path, *city, "--combining", "lsfd", "--duration", 12, "--seed", 55)[
        "delivered"
    ]
    assert delivered["success_rate"] > 0.94  # one short flight strays from the mean of long ones
    assert delivered["lowest_permille_controlled_se"] > 0.3


@pytest.mark.slow
def test_a_log_is_fitted_queried_validated_plotted_and_flown_over(tmp_path):
    rng = np.random.default_rng(0)
    rows = ["x_m;y_m;z_m;cell;rsrp_dbm"]
    for cell, site in (("a", (0, 0, 25)), ("=b", (500, 300, 25))):
        for point in rng.uniform([0, 0, 40], [500, 300, 100], (200, 3)):
            level = -35 - 25 * np.log10(np.linalg.norm(point - site)) + 4 * np.sin(point[0] / 40)
            rows.append("{:.1f};{:.1f};{:.1f};{};{:.1f}".format(*point, cell, level))
    (tmp_path / "log.csv").write_text("\n".join(rows))
    (tmp_path / "points.csv").write_text(
        "cell,x_m,y_m,z_m\n=b,450,280,50\nnew,1,1,50\na,,,\na,450,280,50\n"
    )

    def run(*arguments):
        result = cli("map", *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result

    assert "2 cells" in run("fit", "log.csv", "--out", "a.map").stdout
    predicted = run("predict", "a.map", "points.csv")
    near, unseen, nowhere, far = csv.DictReader(predicted.stdout.splitlines())
    assert (near["cell"], nowhere["predicted_db"]) == ("'=b", "")
    assert float(near["predicted_db"]) > float(far["predicted_db"]) + 15
    assert float(unseen["std_db"]) > 10
    assert "never seen the cells 'new'" in predicted.stderr
    scores = json.loads(run("validate", "log.csv", "--method", "path_loss,blend", "--json").stdout)
    assert scores["blend"]["rmse_db"] < scores["path_loss"]["rmse_db"]
    run("plot", "a.map", "--cell", "=b", "--altitude", 60)
    assert (tmp_path / "a.png").stat().st_size > 10_000
    flown = demo(
        tmp_path, "--map", tmp_path / "a.map", "--reference-dbm", 15, "--uavs", 3, "--duration", 6
    )
    assert flown["orus"] == 2
    assert flown["map_rmse_db"] < flown["model_rmse_db"] / 2


def test_decide_and_mission_show_print_json():
    assert json.loads(cli("decide", ROOT / "examples/request.json").stdout)["qos_met"]
    shown = json.loads(
        cli("mission", "show", ROOT / "examples/missions/valley.plan", "--json").stdout
    )
    assert shown["waypoints"][0] == {"lat_deg": 46.5, "lon_deg": 7.5, "height_m": 35}


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("decide nothing.json", "nothing.json: No such file"),
        ("decide README.md", "README.md: line 1"),
        ("demo --scheme best", "scheme"),
        ("demo --uavs many", "--uavs"),
        ("demo --uavs 401", "only 400 slots"),
        ("demo --duration nan", "duration_s"),
        ("demo --scenario papre", "papre"),
        ("xapp --redis-url localhost", "--redis-url"),
        ("map plot README.md", "not a map file"),
        ("map fit tests/ckm/version-1.map --out a.map", "is a map, where a table is wanted"),
        ("demo --city tests/ckm/version-1.map", "is a map, where a traced city"),
        ("demo --sites examples/town/buildings.geojson", "is GeoJSON, where a table is wanted"),
        ("demo --scenario city --start-map tests/ckm/version-1.map", "1.map: no site has the id"),
        ("evaluate --schemes best", "best"),
        ("evaluate --uavs 2.5", "uavs"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(arguments, named):
    result = cli(*arguments.split(), cwd=ROOT)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert named in result.stderr


def test_help_groups_every_command_and_leaves_no_long_list_of_flags():
    program = typer.main.get_command(app)
    names = set(program.commands)
    arrange(program)
    assert set(program.commands) == names
    for name, command in program.commands.items():
        for each in getattr(command, "commands", {name: command}).values():
            assert max(Counter(flag.rich_help_panel for flag in each.params).values()) <= 12
    assert "Plan a corridor" in cli("--help").stdout
