"""`aerocell mission`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from aerocell.cli import options
from aerocell.cli.checking import CheckFlags, check_outputs
from aerocell.cli.options import metres, tell, warn, with_groups
from aerocell.errors import InputError

app = Typer(help="Read, check and reroute flight plans.", no_args_is_help=True)

MissionFile = Annotated[
    Path, Argument(help="QGC plan or waypoints, GPX, KML, KMZ, DJI WPML or Litchi CSV.")
]


@app.command()
def show(
    file: MissionFile,
    altitude: options.Altitude = None,
    ground: options.Ground = None,
    terrain: options.TerrainFiles = None,
    as_json: options.AsJson = False,
) -> None:
    """Print a mission's waypoints and length."""
    from aerocell.files import Source
    from aerocell.geo.missions import MAX_MISSION_BYTES, read_mission, terrain_for

    source = Source.read(file, MAX_MISSION_BYTES)
    mission = read_mission(source, altitude, ground, terrain_for([source], terrain or (), None))
    options.give(mission.account)
    warn(*mission.not_understood)
    if (
        terrain
        and not mission.terrain.in_frame(mission.frame)
        .knows(mission.track(mission.frame).position_m)
        .all()
    ):
        warn("the terrain lacks some of the ground under it, so its heights there are not known")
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
    file: MissionFile,
    flags: CheckFlags,
    sites: options.SitesFile = None,
    plot: Annotated[Path | None, Option(help="Default: NAME-check.png in this folder.")] = None,
    geojson: Annotated[
        Path | None, Option(help="Default: NAME-check.geojson in this folder.")
    ] = None,
    report: Annotated[
        Path | None, Option(help="Write the evidence here, as one HTML page.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Predict the uplink along a mission, and find what is in its way. Exits 1 if it fails."""
    from aerocell.figures import save_figure
    from aerocell.files import write_atomically
    from aerocell.preflight import verdict
    from aerocell.preflight.check import check_mission
    from aerocell.preflight.plot import draw_check
    from aerocell.preflight.report import as_html

    plot = plot or Path(f"{file.stem}-check.png")
    geojson = geojson or Path(f"{file.stem}-check.geojson")
    check_outputs(
        {"--plot": plot, "--geojson": geojson, "--report": report}, file, sites, *flags.paths
    )
    inputs = flags.read([file], sites)
    result = check_mission(inputs.missions[0], inputs.forecast, inputs.surroundings)
    found = verdict.as_json(result) | flags.provenance(inputs, sites) if as_json or report else {}
    print(json.dumps(found, indent=2) if as_json else verdict.as_text(result))
    save_figure(draw_check(result), plot)
    write_atomically(geojson, json.dumps(verdict.as_geojson(result)).encode())
    if report:
        write_atomically(report, as_html(result, found).encode(errors="replace"))
    tell(f"Wrote {f'{report}, ' * bool(report)}{plot} and {geojson}")
    raise Exit(0 if result.ok else 1)


@app.command()
@with_groups
def reroute(
    file: MissionFile,
    flags: CheckFlags,
    out: Annotated[Path, Option(help="A .plan, or else a waypoint file.")],
    sites: options.SitesFile = None,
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

    It knows only the buildings, terrain and zones that it is given: review the result.
    """
    from aerocell.files import write_atomically
    from aerocell.geo import read_mission
    from aerocell.geo.missions.converting import converted
    from aerocell.preflight import reroute as rerouting
    from aerocell.preflight import verdict
    from aerocell.preflight.lattice import Bounds

    if min_altitude > max_altitude:
        raise InputError("--min-altitude: is above --max-altitude")
    check_outputs({"--out": out}, file, sites, *flags.paths)
    (source,), (original,), forecast, around, _ = flags.read([file], sites)
    written, mission = converted(source, original, out.suffix.lower() == ".plan"), original
    if written is not source:
        warn(f"{out}: is of another format, so it keeps no fence, rally points or camera settings")
        mission = read_mission(written, None, flags.ground, original.terrain)
        mission = replace(mission, fence=original.fence)
    bounds = Bounds(max_offset, min_altitude, max_altitude, max_detour / 100, clearance)
    found = rerouting.reroute(written, mission, forecast, bounds, around)
    after = found.after
    print(found)
    print(verdict.as_text(replace(after, mission=replace(after.mission, notes=original.notes))))
    if best_effort or not found.is_failing:
        write_atomically(out, found.file.content)
        tell(f"Wrote {out}. Review it before you fly: trees, cranes and wires are not known.")
    raise Exit(1 if found.is_failing or after.not_understood else 0)
