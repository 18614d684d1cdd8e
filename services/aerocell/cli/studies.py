"""`aerocell evaluate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from aerocell.cli.options import Combining, MaxSubbands, listed, warn
from aerocell.errors import InputError, validated


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return sorted({float(part) for part in listed([text])})
    except ValueError:
        raise InputError(f"{flag} {text}: write numbers with commas between them") from None


def evaluate(
    out: Annotated[Path, Option(help="Folder for the results. Run again to resume.")] = Path(
        "study"
    ),
    uavs: Annotated[str, Option(help="The values of K.")] = "20,40,60,80,100",
    drops: Annotated[
        int, Option(min=1, help="Random networks for each K; the paper has 500.")
    ] = 50,
    solver_drops: Annotated[
        int | None, Option(min=1, help="Of those, for the slow cvxpy schemes. Default: a tenth.")
    ] = None,
    schemes: Annotated[
        str | None, Option(help="Names, or FILE.py:NAME for your own. Default: all seven.")
    ] = None,
    scenario: Annotated[str, Option(help="A scenario file with the model's parameters.")] = "paper",
    seed: Annotated[int | None, Option(min=0, help="Of the drops.")] = None,
    combining: Combining = None,
    max_subbands: MaxSubbands = None,
    csi_error: Annotated[float, Option(help="Map error in dB for the figures against K.")] = 0.0,
    error_sweep: Annotated[
        str, Option(help="Map errors in dB for one more figure; '' for none.")
    ] = "0,2,4,6",
    settings: Annotated[
        Path | None, Option(help="Repeat the study of a settings.json instead.")
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local processes. Default: all cores.")
    ] = None,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler to run on.")] = None,
) -> None:
    """Run the paper's Monte Carlo study, and write its tables and figures."""
    from aerocell.rrm import SCHEMES
    from aerocell.rrm.convex import INSTALL_STUDY, has_solver
    from aerocell.scenario import load_scenario
    from aerocell.study.evaluate import run_study
    from aerocell.study.plan import Study, read_study

    chosen = load_scenario(scenario).changed(seed=seed, combining=combining)
    chosen = chosen.changed(max_subbands=max_subbands)
    names = list(listed([schemes]) if schemes else SCHEMES)
    beside = {
        "joint/lsfd": chosen.combining == "central",
        "joint/one-band": chosen.max_subbands > 1,
    }
    for name, differs in beside.items():
        if differs and "joint" in names and name not in names:
            names.insert(names.index("joint"), name)
    plan = {
        "scenario": chosen,
        "schemes": names,
        "uavs": _numbers("--uavs", uavs),
        "drops": drops,
        "solver_drops": solver_drops or max(drops // 10, 2),
        "csi_error_db": csi_error,
        "error_sweep_db": _numbers("--error-sweep", error_sweep),
    }
    plan = read_study(settings).model_dump(exclude={"release"}) if settings else plan
    study = validated(Study, plan)
    if set(study.scenario.flaws) - {"hardware"}:
        warn("a study decides single drops, so it leaves out the scenario's flaws but hardware")
    if slow := [scheme for scheme in study.schemes if scheme.endswith("+tp")]:
        if not has_solver():
            lacking = f"{' and '.join(slow)} need cvxpy: run {INSTALL_STUDY}"
            if slow == study.schemes:
                raise InputError(lacking)
            warn(f"{lacking}; running the other schemes")
            study = validated(
                Study, plan | {"schemes": [s for s in study.schemes if s not in slow]}
            )
        elif study.solver_drops < study.drops:
            warn(f"{' and '.join(slow)} run on {study.solver_drops} of the {study.drops} drops")

    points = run_study(study, out, scheduler, workers)
    width = max(len(point.scheme) for point in points) + 5
    print(f"{'scheme':<{width}} UAVs  drops   min SE  at floor    Jain        ms")
    for point in points:
        means = (estimate.mean for estimate in point.estimates.values())
        figures = "{:>9.2f}{:>10.1%}{:>8.3f}{:>10.1f}".format(*means)
        print(f"{point.scheme:<{width}}{point.uavs:>5}{point.drops:>7}{figures}")
    print(f"Tables and figures are in {out}", file=sys.stderr)
