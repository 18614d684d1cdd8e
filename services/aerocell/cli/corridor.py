"""`aerocell corridor`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from aerocell.cli import options
from aerocell.cli.checking import CheckFlags, check_outputs
from aerocell.cli.flights import FlightFlags, StartMap
from aerocell.cli.options import bounded, tell, warn, with_groups
from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.emulator.world import World
    from aerocell.lockstep.capacity import Capacity
    from aerocell.preflight.siting import SitePlan

app = Typer(help="Design a corridor: its sites, and how many UAVs it holds.", no_args_is_help=True)

_CAUSES = {
    "overload": "overload: the UAVs interfere with each other",
    "weak_signal": "a weak signal, as in a shadow or far from the sites",
    "interference": "outside interference",
    "joining": "UAVs that join, before their first control",
}


@app.command()
@with_groups
def sites(
    mission: Annotated[list[Path], Option(help="Flight plan; may be repeated.")],
    candidates: Annotated[Path, Option(help="Table of the sites to choose from.")],
    out: Annotated[Path, Option(help="The site list to write, as CSV.")],
    flags: CheckFlags,
    more_missions: Annotated[list[Path] | None, Argument(hidden=True, metavar="")] = None,
    any_one_down: Annotated[
        bool, Option("--any-one-down", help="Also hold the lifeline with any one site down.")
    ] = False,
    as_listed: Annotated[
        bool, Option("--as-listed", help="Keep the candidates' antennas, and turn none.")
    ] = False,
    plot: Annotated[Path | None, Option(help="Default: beside --out, as PNG.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose the fewest sites, with azimuth and tilt, that hold the floor. Exits 1 if none do."""
    from dataclasses import replace

    import numpy as np

    from aerocell.ckm.surroundings import can_turn, is_mapped
    from aerocell.figures import save_figure
    from aerocell.files import write_atomically
    from aerocell.preflight import verdict
    from aerocell.preflight.check import check_mission
    from aerocell.preflight.plot import draw_sites
    from aerocell.preflight.siting import TILTS_DEG, choose_sites, plan_of

    plans, plot = [*mission, *(more_missions or ())], plot or out.with_suffix(".png")
    check_outputs({"--out": out, "--plot": plot}, candidates, *plans, *flags.paths)
    _, missions, forecast, around, listed = flags.read(plans, candidates)
    assert listed is not None
    if (mapped := is_mapped(forecast.network)).any() and not mapped.all():
        warn(f"{candidates}: left out {np.sum(~mapped)} candidates that the map lacks")
        forecast = forecast.with_orus(forecast.network.orus[np.flatnonzero(mapped)])
    if not can_turn(forecast.network) and not as_listed:
        warn(f"{flags.map}: holds its antennas as they stood, so none is turned")
    plan = choose_sites(missions, forecast, any_one_down, () if as_listed else TILTS_DEG)
    if not plan.holds:
        lacking = _lacking(plan)
        lines = [
            "{mission}: from {from_m:,.0f} to {to_m:,.0f} m, around {lat_deg:.6f}, {lon_deg:.6f}, "
            "it needs another site, or a higher one.".format(**each)
            for each in lacking
        ]
        text = "\n".join(["The candidates cannot do it, so no list is written.", *lines])
        print(json.dumps({"ok": False, "needs_a_site": lacking}, indent=2) if as_json else text)
        raise Exit(1)

    orus, lone = plan.orus, replace(plan.checks[0].forecast, traffic=0)
    firsts = (orus[np.arange(n + 1)] for n in range(len(orus)))
    held = [plan_of(first, missions, lone, any_one_down).held_share for first in firsts]
    checks = [check_mission(each.mission, each.forecast, around) for each in plan.checks]
    write_atomically(out, table := listed.written(orus))
    routes_m = [each.position_m for each in checks]
    save_figure(draw_sites(checks[0], forecast.network.orus, routes_m, held), plot)
    if as_json:
        found = {"ok": all(each.ok for each in checks), "sites": orus.ids, "held_share": held}
        print(json.dumps(found | {"checks": [*map(verdict.as_json, checks)]}, indent=2))
    else:
        print(f"{len(orus)} of {len(forecast.network.orus)} candidates hold the floor:")
        print(table.decode(), *map(verdict.as_text, checks), sep="\n")
    tell(f"Wrote {out} and {plot}")
    raise Exit(0 if all(each.ok for each in checks) else 1)


def _lacking(plan: "SitePlan") -> list[dict[str, Any]]:
    from aerocell.geo.track import runs

    found = []
    for check, lacks in zip(plan.checks, plan.lacks, strict=True):
        for a, b in runs(lacks):
            (lat,), (lon,) = check.frame.to_geodetic(check.position_m[[(a + b) // 2]])
            from_m, to_m = check.distance_m[[max(a - 1, 0), min(b, len(lacks) - 1)]].round()
            place = {"lat_deg": round(lat, 6), "lon_deg": round(lon, 6)}
            found.append({"mission": check.mission.name, "from_m": from_m, "to_m": to_m} | place)
    return found


@app.command()
@with_groups
def capacity(
    flight: FlightFlags,
    share: Annotated[
        float, bounded(0.5, 0.9999, "Of the time, that the floors must hold.")
    ] = 0.999,
    start_map: StartMap = None,
    as_json: options.AsJson = False,
) -> None:
    """Find the largest fleet that holds its floors, by flying it. The search starts at --uavs."""
    import math
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from aerocell.files import write_atomically
    from aerocell.lockstep import capacity as search
    from aerocell.numerics.threads import cores
    from aerocell.runtime import kernels

    world, done = flight.world(), 0
    if not math.isfinite(world.scenario.duration_s):
        raise InputError("--duration: must end, since the fleet is flown several times")
    trial = search.Trial(world.scenario, share, flight.map, flight.reference_dbm, start_map)
    with kernels.showing_progress():
        kernels.prepare(kernels.ALL)
    workers = min(cores(), search.FLIGHTS)
    with (
        ProcessPoolExecutor(workers, get_context("spawn")) as pool,
        options.progress("Searched", 100) as advance,
    ):

        def on_size(uavs: int, held: float, part: float) -> None:
            nonlocal done
            tell(f"{uavs} UAVs: at the floor for {held:.2%} of the time, in their worst flight")
            advance(more := max(round(100 * part) - done, 0))
            done += more

        found = _capacity_json(search.capacity(trial, pool, workers, on_size), world, share)
    if flight.report:
        write_atomically(flight.report, json.dumps(found, indent=2).encode())
    print(json.dumps(found, indent=2) if as_json else _capacity_text(found))
    raise Exit(0 if found["uavs"] else 1)


def _capacity_json(capacity: "Capacity", world: "World", share: float) -> dict[str, Any]:
    from aerocell.lockstep.capacity import FLIGHTS

    found: dict[str, Any] = {
        "uavs": capacity.uavs,
        "share": share,
        "flights": FLIGHTS,
        "duration_s": world.scenario.duration_s,
        "flaws": world.scenario.flaws,
        "flown": [
            {"uavs": n, "share": round(capacity.share(n), 5)} for n in sorted(capacity.flown)
        ],
        "gives_way": None,
        "assumed": world.account.warnings,
    }
    if weakest := capacity.gives_way():
        uavs, place_m, near, causes = weakest
        found["gives_way"] = {
            "uavs": uavs,
            "position_m": place_m.round().tolist(),
            "share_of_failures_there": round(near, 2),
            "cause": causes.most_common(1)[0][0],
            "causes": {cause: round(n / causes.total(), 2) for cause, n in causes.most_common()},
        }
        if world.frame is not None:
            (lat,), (lon,) = world.frame.to_geodetic(place_m[None])
            found["gives_way"] |= {"lat_deg": round(lat, 6), "lon_deg": round(lon, 6)}
    return found


def _capacity_text(found: dict[str, Any]) -> str:
    flights = "in each of {flights} flights of {duration_s:g} s.".format(**found)
    terms = f"for at least {found['share']:.2%} of the time, {flights}"
    text = f"{found['uavs']} UAVs hold their floors {terms}"
    if not found["uavs"]:
        text = f"Not even one UAV holds its floor {terms}"
    if (way := found["gives_way"]) is None:
        return f"{text} The O-RUs have slots for no more."
    place = "{:.0f} m east, {:.0f} m north".format(*way["position_m"])
    if "lat_deg" in way:
        place = "{lat_deg:.6f}, {lon_deg:.6f}".format(**way)
    causes = "; ".join(
        f"{share:.0%} {_CAUSES[cause]}" for cause, share in way["causes"].items() if share
    )
    return (
        f"{text}\nWith {way['uavs']}, it gives way first at {place}, "
        f"{way['position_m'][2]:.0f} m up, which has {way['share_of_failures_there']:.0%} of the "
        f"failures.\nWhy: {causes}."
    )
