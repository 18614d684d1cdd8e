"""`aerocell mission`."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from aerocell.cli.options import (
    Altitude,
    AsJson,
    Ground,
    ReferenceDbm,
    SeMin,
    SiteColumns,
    SitesFile,
    finite,
    tell,
    warn,
    with_groups,
)
from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.files import Source
    from aerocell.geo import Mission
    from aerocell.preflight.check import Check
    from aerocell.preflight.forecast import Forecast

app = Typer(help="Read, check and reroute flight plans.", no_args_is_help=True)


@dataclass(frozen=True)
class MissionFlags:
    file: Annotated[
        Path, Argument(help="QGC plan or waypoints, GPX, KML, KMZ, DJI WPML or Litchi CSV.")
    ]
    altitude: Altitude = None
    ground: Ground = None

    def read(self) -> "tuple[Source, Mission]":
        from aerocell.files import Source
        from aerocell.geo.missions import MAX_MISSION_BYTES, read_mission

        source = Source.read(self.file, MAX_MISSION_BYTES)
        mission = read_mission(source, self.altitude, self.ground)
        warn(*mission.notes, *mission.not_understood)
        return source, mission


@dataclass(frozen=True)
class ForecastFlags:
    sites: SitesFile = None
    site_column: SiteColumns = None
    map: Annotated[Path | None, Option(help="Fitted map. Default: the 3GPP model.")] = None
    reference_dbm: ReferenceDbm = None
    se_min: SeMin = None
    confidence: Annotated[
        float,
        Option(
            min=0.5, max=0.99, callback=finite, help="Probability that the forecast is reached."
        ),
    ] = 0.99
    traffic: Annotated[int, Option(min=0, help="Other UAVs over the network.")] = 0
    scenario: Annotated[str, Option(help="Scenario that gives the radio and the UAV's power.")] = (
        "corridor"
    )

    def forecast(self, mission: "Mission") -> "Forecast":
        import numpy as np

        from aerocell.ckm import load_map
        from aerocell.ckm.live import NetworkMap
        from aerocell.files import Source
        from aerocell.geo.tables.sites import read_sites
        from aerocell.preflight.forecast import Forecast
        from aerocell.scenario import load_scenario
        from aerocell.scenario.layout import orus_around

        scenario = load_scenario(self.scenario).changed(uavs={"se_min": self.se_min})
        radio, sites_file = scenario.radio.build(), self.sites or scenario.orus.sites
        sites = (
            read_sites(Source.read(sites_file), self.site_column or scenario.orus.site_columns)
            if sites_file
            else None
        )
        notes = list(sites.notes if sites else ())
        tell(*sites.taken if sites else ())
        if self.map is not None:
            fitted = load_map(self.map)
            orus = sites.orus(fitted.frame, "the map") if sites else None
            network = NetworkMap.of(fitted, self.reference_dbm, radio, orus)
        elif sites is not None:
            network = NetworkMap(sites.orus(mission.frame, "the mission"), radio, mission.frame)
        else:
            notes.append(f"with no --sites or --map, {scenario.orus.count} O-RUs are made up")
            rng = np.random.default_rng(scenario.seed).spawn(1)[0]
            network = NetworkMap(
                orus_around([mission.track(mission.frame)], scenario.orus, rng),
                radio,
                mission.frame,
            )
        warn(*notes)
        return Forecast(
            network,
            scenario.uavs.floor,
            self.confidence,
            self.traffic,
            scenario.uavs.p_max_dbm,
            tuple(notes),
        )


@app.command()
@with_groups
def show(flags: MissionFlags, as_json: AsJson = False) -> None:
    """Print a mission's waypoints and length."""
    _, mission = flags.read()
    if as_json:
        points = [
            dict(zip(("lat_deg", "lon_deg", "height_m"), w[:3], strict=True))
            for w in mission.waypoints
        ]
        shown = {"waypoints": points, "length_m": round(mission.length_m, 2)}
        doubts = {"assumed": mission.notes, "not_understood": mission.not_understood}
        print(json.dumps(shown | doubts, indent=2))
        return
    print(f"{'':>4}{'latitude':>14}{'longitude':>14}{'height, m':>11}")
    for n, point in enumerate(mission.waypoints, 1):
        print(f"{n:>4}{point.lat_deg:>14.7f}{point.lon_deg:>14.7f}{point.height_m:>11.1f}")
    print(f"{len(mission.waypoints)} waypoints, {mission.length_m:,.0f} m")


def _print_verdict(result: "Check") -> None:
    _print_stretches(result)
    for title, lines in (
        ("Not understood, so the flight may not hold", result.mission.not_understood),
        ("Not checked", result.mission.left_out),
        ("Assumed", result.assumed),
    ):
        for line in lines:
            print(f"{title}: {line}")


def _print_stretches(result: "Check") -> None:
    forecast, summary = result.forecast, result.summary()
    terms = (
        f"the floor of {forecast.se_min:g} bit/s/Hz at {100 * forecast.confidence:g}% confidence"
    )
    if not result.stretches:
        which = (
            f"All {result.length_m:,.0f} m"
            if result.ok
            else f"The {result.length_m:,.0f} m that are known"
        )
        print(f"{which} hold {terms}; the least SE is {summary['min_se']:.2f}.")
        return
    print(f"{result.under_floor_m:,.0f} of {result.length_m:,.0f} m fall under {terms}:")
    print(f"{'from, m':>10}{'to, m':>10}{'least SE':>10}   starting at")
    for stretch in summary["stretches"]:
        start = "{lat_deg:.6f}, {lon_deg:.6f}, {height_m:.0f} m up".format(**stretch["start"])
        print("{from_m:>10,.0f}{to_m:>10,.0f}{min_se:>10.2f}  ".format(**stretch), start)


@app.command()
@with_groups
def check(
    flags: MissionFlags,
    radio: ForecastFlags,
    plot: Annotated[Path | None, Option(help="Default: NAME-check.png in this folder.")] = None,
    geojson: Annotated[
        Path | None, Option(help="Default: NAME-check.geojson in this folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Predict the SE along a mission. Exits 1 if it falls under the floor, or is not understood."""
    from aerocell.figures import save_figure
    from aerocell.files import write_atomically
    from aerocell.preflight.check import check_mission
    from aerocell.preflight.plot import draw_check

    _, mission = flags.read()
    result = check_mission(mission, radio.forecast(mission))
    if as_json:
        print(json.dumps(result.summary(), indent=2))
    else:
        _print_verdict(result)
    plot, geojson = (
        plot or Path(f"{flags.file.stem}-check.png"),
        geojson or Path(f"{flags.file.stem}-check.geojson"),
    )
    save_figure(draw_check(result), plot)
    write_atomically(geojson, json.dumps(result.geojson()).encode())
    print(f"Wrote {plot} and {geojson}", file=sys.stderr)
    raise Exit(0 if result.ok else 1)


def _metres(text: str) -> object:
    return Option(min=0, max=20_000, callback=finite, help=text)


@app.command()
@with_groups
def reroute(
    flags: MissionFlags,
    radio: ForecastFlags,
    out: Annotated[Path, Option(help="A .plan, or else a waypoint file.")],
    max_offset: Annotated[float, _metres("Metres to either side of the track.")] = 150.0,
    min_altitude: Annotated[float, _metres("Lowest height to move to.")] = 30.0,
    max_altitude: Annotated[float, _metres("Greatest height to move to.")] = 120.0,
    max_detour: Annotated[float, _metres("Percent more distance.")] = 15.0,
    best_effort: Annotated[
        bool, Option("--best-effort", help="Write the best route even if it fails.")
    ] = False,
) -> None:
    """Find the smallest change of height and track that holds the floor. Exits 1 if there is none.

    It knows nothing of obstacles, terrain or airspace: review the result before you fly it.
    """
    from aerocell.files import write_atomically
    from aerocell.geo import read_mission
    from aerocell.geo.missions.converting import converted
    from aerocell.preflight import reroute as rerouting

    if min_altitude > max_altitude:
        raise InputError("--min-altitude: is above --max-altitude")
    if out.resolve() == flags.file.resolve():
        raise InputError(f"--out {out}: is the mission itself; keep the original")
    source, original = flags.read()
    file = converted(source, original, to_plan=out.suffix.lower() == ".plan")
    if file is not source:
        warn(f"{out}: is of another format, so it keeps no geofence and no camera settings")
    mission = original
    if file is not source:
        mission = replace(read_mission(file, ground_m=flags.ground), fence=original.fence)
    bounds = rerouting.Bounds(max_offset, min_altitude, max_altitude, max_detour / 100)
    changed, before, after = rerouting.reroute(file, mission, radio.forecast(original), bounds)

    failed, failing = before.en_route().under_floor_m, after.en_route().stretches
    if not failed:
        print("The route needs no change.")
    elif failing:
        print("No route within the bounds holds the floor all the way. On the best one:")
    else:
        added = len(after.mission.waypoints) - len(mission.waypoints)
        print(
            f"Cleared {failed:,.0f} m under the floor with {added} more waypoints "
            f"and {after.length_m / before.length_m - 1:+.1%} distance."
        )
    if after.stretches and not failing:
        print("The climb from the ground and the descent to it cannot be moved, and there:")
    _print_verdict(replace(after, mission=replace(after.mission, notes=original.notes)))
    if best_effort or not failing:
        write_atomically(out, changed.content)
        print(
            f"Wrote {out}. It is not checked against obstacles, terrain or airspace.",
            file=sys.stderr,
        )
    raise Exit(1 if failing or after.mission.not_understood else 0)
