"""A checked mission from above, and its SE, risk and height along the way."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aerocell import figures
from aerocell.figures import draw_buildings, new_figure, plain, tidy
from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.check import Check
from aerocell.preflight.verdict import COLOURS, WORDS, headline
from aerocell.radio import Orus
from aerocell.radio.antenna import AXIS_TO_FACE_DEG

_HAZARDS: dict[str, dict[str, Any]] = {
    "fails": {"color": "black", "marker": "X", "markevery": [0], "label": "in the way"},
    "not_known": {"color": "0.3", "marker": "$?$", "markevery": [0], "label": "may be in the way"},
}
_EARTH = "#b59b7a"


def draw_check(check: Check) -> Figure:
    figure = new_figure(11, 5.6)
    axes = figure.subplot_mosaic(
        [["map", "se"], ["map", "risk"], ["map", "height"]],
        width_ratios=[2, 3],
        height_ratios=[4, 2, 3],
    )
    plan, profiles = axes.pop("map"), list(axes.values())
    _draw_plan(plan, check)
    _draw_profiles(check, *profiles)
    for each in check.stretches:
        colour, width = COLOURS[each.verdict], 5 if each.verdict == "will_fail" else 3
        flat_m = check.position_m[each.points, :2].T
        plan.plot(*flat_m, ".-", color=colour, linewidth=width, label=WORDS[each.verdict])
        for profile in profiles:
            profile.axvspan(each.from_m, each.to_m, color=colour, alpha=0.08 * width, linewidth=0)
    for leg in check.surveys:
        span_m = leg.from_m, leg.to_m
        axes["risk"].axvspan(
            *span_m, fill=False, hatch="//", ec=figures.GREEN, label="worth a survey"
        )
    for hazard in check.hazards:
        if hazard.verdict != "listed" and hazard.kind != "alternative":
            style = _HAZARDS[hazard.verdict]
            altitude_m = check.obstacles.terrain.lifted(hazard.position_m)[:, 2]
            flown_m = np.linspace(hazard.from_m, hazard.to_m, len(altitude_m))
            plan.plot(*hazard.position_m[:, :2].T, **style)
            axes["height"].plot(flown_m, altitude_m, **style)

    named = {
        label: handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(named.values(), named, loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(_title(check))
    return figure


def _title(check: Check) -> str:
    traffic, length_m = check.forecast.traffic, check.length_m
    company = f"among {traffic} other UAVs" if traffic else "alone"
    held = f"{length_m - check.under_floor_m:,.0f} of {length_m:,.0f} m hold the floor"
    return f"{plain(Path(check.mission.name).name)}, flown {company}: {held}. {headline(check)}"


def _draw_plan(plan: Axes, check: Check) -> None:
    obstacles, route_m = check.obstacles, check.position_m
    plan.plot(*route_m[:, :2].T, color=figures.BLUE, linewidth=1.2, label="route")
    plan.plot(*route_m[0, :2], "o", color=figures.BLUE, label="start")
    sites_m = check.forecast.network.orus.position_m
    plan.plot(*sites_m[:, :2].T, "^", color="0.2", markersize=5, label="O-RU")
    tidy(plan, "east, m", "north, m")
    plan.locator_params(nbins=5)
    plan.set_aspect("equal", adjustable="datalim")
    seen_m, limits = np.vstack([route_m, sites_m]), plan.dataLim.frozen()
    reach_m = float(np.ptp(seen_m[:, :2], axis=0).max())
    if obstacles.buildings:
        draw_buildings(plan, obstacles.buildings)
    if obstacles.terrain:
        near = obstacles.terrain.around(seen_m, reach_m / 2)
        east_m, north_m, _ = np.moveaxis(near.nodes_m(), 2, 0)
        if np.nanmax(near.elevation_m) > np.nanmin(near.elevation_m):
            lines = plan.contour(
                east_m, north_m, near.elevation_m, 8, colors=_EARTH, linewidths=0.5
            )
            plan.clabel(lines, fontsize=6)
    view = shapely.multipoints(seen_m[:, :2]).envelope.buffer(reach_m)
    for volume in obstacles.volumes:
        colour = figures.ORANGE if volume.rule == "permission" else figures.VERMILION
        name = (
            "zone that needs permission"
            if volume.rule == "permission"
            else "fence or prohibited zone"
        )
        for line in shapely.get_parts(shapely.intersection(volume.area.boundary, view)):
            if not line.is_empty:
                plan.plot(
                    *shapely.get_coordinates(line).T, "--", color=colour, linewidth=1, label=name
                )
    plan.dataLim.set(limits)
    plan.autoscale_view()


def _draw_profiles(check: Check, se: Axes, risk: Axes, height: Axes) -> None:
    forecast, outlook, distance_m = check.forecast, check.outlook, check.distance_m
    assured = f"SE at {100 * forecast.confidence:g}% confidence"
    se.plot(distance_m, outlook.median_se, "--", color="0.5", linewidth=1, label="median SE")
    se.plot(distance_m, outlook.se, color=figures.BLUE, label=assured)
    se.axhline(forecast.se_min, color="black", linewidth=0.8, label="floor")
    risk.plot(distance_m, 100 * outlook.risk, color=figures.BLUE)
    terrain, standing = check.obstacles.terrain, check.obstacles.standing
    route_m, ground_m = terrain.lifted(check.position_m), terrain.under(check.position_m)
    height.plot(distance_m, route_m[:, 2], color=figures.BLUE)
    low_m, roof_m = min(ground_m.min(), route_m[:, 2].min()), ground_m[1:]
    if standing:
        roof_m = np.maximum(standing.roof_m(route_m[:-1], route_m[1:]), roof_m)
        height.stairs(
            roof_m, distance_m, baseline=ground_m[1:], fill=True, color="0.7", label="buildings"
        )
    high_m = max(route_m[:, 2].max(), roof_m.max())
    if terrain:
        low_m -= 0.1 * (high_m - low_m)
        known_m = check.obstacles.elevation_m(route_m)
        height.fill_between(distance_m, low_m, known_m, color=_EARTH, linewidth=0, label="ground")
    tidy(se, "", "SE, bit/s/Hz")
    tidy(risk, "", "risk, %")
    tidy(height, "distance flown, m", "above sea level, m" if terrain else "height, m")
    for upper in (se, risk):
        upper.sharex(height)
        upper.tick_params(labelbottom=False)
    se.set_ylim(bottom=0)
    risk.set(ylim=(-4, 104), yticks=[0, 50, 100])
    height.set_ylim(low_m, high_m + 0.15 * (high_m - low_m) + 1)


def draw_sites(
    check: Check, candidates: Orus, routes_m: list[FloatArray], held: list[float]
) -> Figure:
    """The sites of a check from above, and the share of the routes held with each further one."""
    figure, orus = new_figure(11, 4.8), check.forecast.network.orus
    plan, gain = figure.subplots(1, 2)
    plan.plot(*candidates.position_m[:, :2].T, ".", color="0.6", markersize=4, label="candidate")
    for route_m in routes_m[1:]:
        plan.plot(*route_m[:, :2].T, color=figures.BLUE, linewidth=1.2)
    _draw_plan(plan, check)
    facing = np.radians(orus.bearing_deg + AXIS_TO_FACE_DEG) + 0 * orus.tilts_deg
    plan.quiver(
        *orus.position_m[:, :2].T, np.sin(facing), np.cos(facing), scale=14, width=0.005, zorder=3
    )
    for n, site_m in enumerate(orus.position_m, 1):
        plan.annotate(str(n), site_m[:2], (5, -11), textcoords="offset points", fontweight="bold")
    names = [f"{n}. {plain(name[:16])}" for n, name in enumerate(orus.ids, 1)]
    gain.bar(names, 100 * np.array(held), color=figures.BLUE)
    gain.bar_label(gain.containers[0], fmt="%.0f")
    gain.tick_params(axis="x", labelrotation=60)
    tidy(gain, "with each further site", "share of the routes that holds, %")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(f"{len(orus)} of {len(candidates)} candidates, and where their antennas face")
    return figure
