"""A checked mission from above, and its SE and height along the way."""

from pathlib import Path

from matplotlib.figure import Figure

from aerocell import figures
from aerocell.figures import new_figure, plain, tidy
from aerocell.preflight.check import Check


def draw_check(check: Check) -> Figure:
    forecast, figure = check.forecast, new_figure(11, 4.8)
    axes = figure.subplot_mosaic(
        [["map", "se"], ["map", "height"]], width_ratios=[2, 3], height_ratios=[5, 2]
    )
    plan, se, height = axes["map"], axes["se"], axes["height"]
    plan.plot(*check.position_m[:, :2].T, color=figures.BLUE, linewidth=1.2, label="route")
    plan.plot(*check.position_m[0, :2], "o", color=figures.BLUE, label="start")
    plan.plot(
        *forecast.network.orus.position_m[:, :2].T, "^", color="0.3", markersize=5, label="O-RU"
    )
    se.plot(
        check.distance_m, check.median_se, color="0.55", linewidth=1, linestyle="--", label="median"
    )
    se.plot(
        check.distance_m,
        check.se,
        color=figures.BLUE,
        label=f"at {100 * forecast.confidence:g}% confidence",
    )
    se.axhline(forecast.se_min, color="black", linewidth=0.8, label="floor")
    height.plot(check.distance_m, check.position_m[:, 2], color=figures.BLUE)
    for n, stretch in enumerate(check.stretches):
        label = None if n else "under the floor"
        plan.plot(
            *check.position_m[stretch.points, :2].T,
            ".-",
            color=figures.VERMILION,
            linewidth=4,
            label=label,
        )
        for profile in (se, height):
            profile.axvspan(
                stretch.from_m, stretch.to_m, color=figures.VERMILION, alpha=0.25, linewidth=0
            )

    tidy(plan, "east, m", "north, m")
    tidy(se, "", "SE, bit/s/Hz")
    tidy(height, "distance flown, m", "height, m")
    plan.set_aspect("equal", adjustable="datalim")
    height.sharex(se)
    se.set_ylim(bottom=0)
    height.set_ylim(0, 1.15 * float(check.position_m[:, 2].max()) + 1)
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    verdict = f"{check.under_floor_m:,.0f} of {check.length_m:,.0f} m under the floor"
    company = f"among {forecast.traffic} other UAVs" if forecast.traffic else "alone"
    figure.suptitle(f"{plain(Path(check.mission.name).name)}, flown {company}: {verdict}")
    return figure
