"""`aerocell trace`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aerocell.cli import options
from aerocell.cli.checking import check_outputs
from aerocell.cli.options import finite, metres, warn
from aerocell.errors import InputError


def trace(
    sites: Annotated[Path, Option(help="Table of O-RU sites.")],
    mission: Annotated[list[Path], Option(help="Flight plan; may be repeated.")],
    out: Annotated[Path, Option(help="The city file to write, as .npz.")],
    buildings: Annotated[Path | None, Option(help="Footprints in GeoJSON.")] = None,
    more_missions: Annotated[list[Path] | None, Argument(hidden=True, metavar="")] = None,
    height_key: options.HeightKey = None,
    building_height: options.BuildingHeight = None,
    terrain: options.TerrainFiles = None,
    void_elevation: options.VoidElevation = None,
    site_column: options.SiteColumns = None,
    site_rows: options.SiteRows = None,
    site_height: options.SiteHeight = None,
    altitude: options.Altitude = None,
    ground: options.Ground = None,
    carrier_ghz: Annotated[float, options.bounded(0.1, 100, "The carrier.")] = 2.6,
    step: Annotated[
        float, Option(min=0.25, max=100, callback=finite, help="Metres between a route's points.")
    ] = 2.0,
    rays: Annotated[
        int, Option(min=1000, max=10_000_000, help="From each site. More find more weak paths.")
    ] = 100_000,
    band: Annotated[float, metres("Also trace so many metres to either side, to reroute in.")] = 0,
    min_altitude: Annotated[float, metres("Lowest height of the band.")] = 30.0,
    max_altitude: Annotated[float, metres("Greatest height of the band.")] = 120.0,
) -> None:
    """Ray-trace missions among buildings and hills, and write a city file."""
    import numpy as np

    from aerocell.files import Source
    from aerocell.geo import read_mission
    from aerocell.geo.account import Account
    from aerocell.geo.buildings import Buildings
    from aerocell.geo.footprints import read_footprints
    from aerocell.geo.missions import terrain_for
    from aerocell.geo.tables.sites import SiteOptions, read_sites
    from aerocell.preflight.obstacles import Obstacles
    from aerocell.trace.layout import Band, Layout
    from aerocell.trace.tracer import require_tracer
    from aerocell.world.cityfile import save_city

    plans = [*mission, *(more_missions or ())]
    if min_altitude > max_altitude:
        raise InputError("--min-altitude: is above --max-altitude")
    check_outputs({"--out": out}, buildings, sites, *plans, *(terrain or ()))
    if not buildings and not terrain:
        raise InputError("--buildings or --terrain: give one or both, or there is nothing to trace")
    require_tracer()
    hills = terrain_for(plans, terrain or (), void_elevation)
    missions = [read_mission(path, altitude, ground, hills) for path in plans]
    frame = missions[0].frame
    routes_m = [each.track(frame).position_m for each in missions]
    for each, route_m in zip(missions, routes_m, strict=True):
        if np.ptp(route_m.clip([-np.inf, -np.inf, 1]), axis=0).max() < 1:
            raise InputError(f"{each.name}: is a single place, so there is no flight to trace")
    listed = read_sites(
        Source.read(sites), SiteOptions(site_column or (), site_rows or (), site_height)
    )
    town = Buildings.none(frame)
    if buildings:
        town = read_footprints(Source.read(buildings), height_key, building_height).in_frame(frame)
    layout = Layout.of(
        town,
        listed.orus_for_flight(frame, np.concatenate(routes_m)),
        routes_m,
        step,
        Band(band, min_altitude, max_altitude) if band else None,
        hills.in_frame(frame),
    )
    if buildings and not layout.buildings:
        raise InputError(
            f"{buildings}: no building is near the flights; GeoJSON has the longitude first"
        )
    account = listed.account + town.account + hills.account + Account(guessed=[*layout.notes])
    options.give(account)
    for each, route_m in zip(missions, routes_m, strict=True):
        warn(*each.notes, *each.unread, *each.not_understood)
        found = Obstacles(layout.buildings, layout.terrain).on(route_m)
        warn(*(f"{each.name}: {hazard}" for hazard in found if hazard.verdict == "fails"))
    with options.progress("Traced", len(layout.position_m) * len(layout.orus)) as advance:
        city = replace(layout.trace(carrier_ghz, advance, rays), account=account)
    save_city(city, out)
    in_sight = np.isfinite(city.gain_db[: len(city.track), :, 0]).mean()
    print(
        f"{out}: {len(city.position_m):,} points, {len(layout.orus)} O-RUs and "
        f"{len(layout.buildings):,} buildings; {in_sight:.0%} of the flights' links are in sight"
    )
