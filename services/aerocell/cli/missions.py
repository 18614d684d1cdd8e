"""`aerocell mission`."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from aerocell.cli import options
from aerocell.cli.options import bounded, metres, read_buildings, tell, warn, with_groups
from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.files import Source
    from aerocell.geo import Mission
    from aerocell.geo.buildings import Buildings
    from aerocell.preflight.forecast import Forecast

app = Typer(help="Read, check and reroute flight plans.", no_args_is_help=True)


@dataclass(frozen=True)
class MissionFlags:
    file: Annotated[
        Path, Argument(help="QGC plan or waypoints, GPX, KML, KMZ, DJI WPML or Litchi CSV.")
    ]
    altitude: options.Altitude = None
    ground: options.Ground = None

    def read(self) -> "tuple[Source, Mission]":
        from aerocell.files import Source
        from aerocell.geo.missions import MAX_MISSION_BYTES, read_mission

        source = Source.read(self.file, MAX_MISSION_BYTES)
        mission = read_mission(source, self.altitude, self.ground)
        warn(*mission.notes, *mission.not_understood)
        return source, mission


@dataclass(frozen=True)
class ForecastFlags:
    sites: options.SitesFile = None
    site_column: options.SiteColumns = None
    map: Annotated[Path | None, Option(help="Fitted map. Default: the 3GPP model.")] = None
    reference_dbm: options.ReferenceDbm = None
    se_min: options.SeMin = None
    rate_kbps: options.RateKbps = None
    confidence: Annotated[float, bounded(0.5, 0.99, "Probability that the SE is reached.")] = 0.99
    traffic: Annotated[int, Option(min=0, help="Other UAVs over the network.")] = 0
    scenario: Annotated[str, Option(help="Scenario that gives the radio and the UAV's power.")] = (
        "corridor"
    )
    buildings: Annotated[
        Path | None, Option(help="GeoJSON footprints or a traced city. Default: the map's, if any.")
    ] = None

    def read_buildings(self) -> "Buildings | None":
        return read_buildings(self.buildings) if self.buildings else None

    def forecast(self, mission: "Mission") -> "Forecast":
        import numpy as np

        from aerocell.preflight.forecast import Forecast
        from aerocell.scenario import load_scenario
        from aerocell.scenario.network import assemble

        sites = {"sites": self.sites and str(self.sites), "site_columns": self.site_column or None}
        floor = {"se_min": self.se_min, "rate_kbps": self.rate_kbps}
        scenario = load_scenario(self.scenario).changed(uavs=floor, orus=sites)
        rng, plan = np.random.default_rng(scenario.seed).spawn(1)[0], scenario.uavs
        network = assemble(scenario, [mission], self.map, self.reference_dbm, rng)
        notes = list(network.notes)
        if network.map.traced and network.map.traced.antenna == "isotropic":
            notes.append(
                "where nothing was measured the antennas are isotropic; sector antennas hear "
                "far less from above (`map fit --antenna sector`)"
            )
        if network.is_made_up:
            notes.append(f"with no --sites or --map, {scenario.orus.count} O-RUs are made up")
        tell(*network.taken)
        warn(*notes)
        terms = float(scenario.demands(1).se_min[0]), self.confidence, self.traffic, plan.p_max_dbm
        return Forecast(network.map, *terms, tuple(notes), network.is_made_up)


@app.command()
@with_groups
def show(flags: MissionFlags, as_json: options.AsJson = False) -> None:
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


@app.command()
@with_groups
def check(
    flags: MissionFlags,
    radio: ForecastFlags,
    plot: Annotated[Path | None, Option(help="Default: NAME-check.png in this folder.")] = None,
    geojson: Annotated[
        Path | None, Option(help="Default: NAME-check.geojson in this folder.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Predict the SE along a mission. Exits 1 unless all of it is understood and safe."""
    from aerocell.figures import save_figure
    from aerocell.files import write_atomically
    from aerocell.preflight import verdict
    from aerocell.preflight.check import check_mission
    from aerocell.preflight.plot import draw_check

    _, mission = flags.read()
    result = check_mission(mission, radio.forecast(mission), radio.read_buildings())
    print(json.dumps(verdict.as_json(result), indent=2) if as_json else verdict.as_text(result))
    plot = plot or Path(f"{flags.file.stem}-check.png")
    geojson = geojson or Path(f"{flags.file.stem}-check.geojson")
    save_figure(draw_check(result), plot)
    write_atomically(geojson, json.dumps(verdict.as_geojson(result)).encode())
    print(f"Wrote {plot} and {geojson}", file=sys.stderr)
    raise Exit(0 if result.ok else 1)


@app.command()
@with_groups
def reroute(
    flags: MissionFlags,
    radio: ForecastFlags,
    out: Annotated[Path, Option(help="A .plan, or else a waypoint file.")],
    max_offset: Annotated[float, metres("Metres to either side of the track.")] = 150.0,
    min_altitude: Annotated[float, metres("Lowest height to move to.")] = 30.0,
    max_altitude: Annotated[float, metres("Greatest height to move to.")] = 120.0,
    max_detour: Annotated[float, metres("Percent more distance.")] = 15.0,
    clearance: Annotated[
        float, metres("Metres from buildings, where the route is changed.")
    ] = 10.0,
    best_effort: Annotated[
        bool, Option("--best-effort", help="Write the best route even if it fails.")
    ] = False,
) -> None:
    """Find the smallest change of height and track that holds the floor. Exits 1 if there is none.

    It knows no obstacles but the buildings that it is given, and nothing of terrain or airspace:
    review the result before you fly it.
    """
    from aerocell.files import write_atomically
    from aerocell.geo import read_mission
    from aerocell.geo.missions.converting import converted
    from aerocell.preflight import reroute as rerouting
    from aerocell.preflight import verdict
    from aerocell.preflight.lattice import Bounds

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
    bounds = Bounds(max_offset, min_altitude, max_altitude, max_detour / 100, clearance)
    forecast, buildings = radio.forecast(original), radio.read_buildings()
    changed, before, after = rerouting.reroute(file, mission, forecast, bounds, buildings)

    is_failing = bool(after.en_route().stretches or after.strikes)
    print(verdict.of_change(before, after))
    print(verdict.as_text(replace(after, mission=replace(after.mission, notes=original.notes))))
    if best_effort or not is_failing:
        write_atomically(out, changed.content)
        unknown = "other obstacles" if after.buildings else "obstacles"
        tell(f"Wrote {out}. It is not checked against {unknown}, terrain or airspace.")
    raise Exit(1 if is_failing or after.mission.not_understood else 0)
