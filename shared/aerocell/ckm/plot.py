"""A horizontal cut through a map."""

import numpy as np
from matplotlib.figure import Figure

from aerocell.ckm.channel_map import ChannelMap
from aerocell.ckm.survey import concatenated
from aerocell.figures import draw_buildings, new_figure, plain

_PIXELS = 110  # along the longer side
_SAME_HEIGHT_M = 10.0  # measurements so near the drawn height are marked as at it


def draw_map(channel_map: ChannelMap, cell: str | None, altitude_m: float | None) -> Figure:
    """The level of a cell, or of the best cell at each place, beside its uncertainty."""
    levels, traced = channel_map.evidence.levels, channel_map.traced
    if cell is not None:
        channel_map.check_cell(cell)
    rows = concatenated(levels.values() if cell is None else [levels[cell]])
    track_m = rows.at_most(20_000).position_m
    known_m = np.vstack([track_m, traced.position_m]) if traced else track_m
    height_m = float(np.median(known_m[:, 2])) if altitude_m is None else altitude_m
    low, high = known_m[:, :2].min(axis=0), known_m[:, :2].max(axis=0)
    longest_m = max(float(np.max(high - low)), 100.0)
    margin_m = np.maximum(0.08 * longest_m, (0.45 * longest_m - (high - low)) / 2)
    axes_m = (
        np.arange(a, b, longest_m / _PIXELS)
        for a, b in zip(low - margin_m, high + margin_m, strict=True)
    )
    east, north = np.meshgrid(*axes_m)
    grid_m = np.column_stack([east.ravel(), north.ravel(), np.full(east.size, height_m)])
    predicted = (
        channel_map.predict_best(grid_m) if cell is None else channel_map.predict(cell, grid_m)
    )

    figure = new_figure(11, float(np.clip(4.2 * east.shape[0] / east.shape[1], 2.5, 6)) + 1.3)
    figure.suptitle(
        f"{'Best cell' if cell is None else 'Cell ' + plain(cell)} at {height_m:.0f} m above ground"
    )
    level_name = "RSRP, dBm" if channel_map.quantity == "rsrp_dbm" else "gain, dB"
    here = np.abs(track_m[:, 2] - height_m) <= _SAME_HEIGHT_M
    names, scales = (level_name, "standard deviation, dB"), ("viridis", "magma_r")
    panels = zip(figure.subplots(1, 2), predicted, names, scales, strict=True)
    for axes, values, name, colours in panels:
        mesh = axes.pcolormesh(
            east, north, values.reshape(east.shape), cmap=colours, rasterized=True
        )
        figure.colorbar(mesh, label=name, shrink=0.85)
        if traced and traced.buildings:
            draw_buildings(axes, traced.buildings, filled=False)
        for own, size, colour, label in (
            (~here, 1.5, "0.6", "measured at other heights"),
            (here, 3, "black", f"measured within {_SAME_HEIGHT_M:.0f} m of this height"),
        ):
            flat_m = track_m[own, :2].T
            axes.scatter(*flat_m, size, colour, linewidths=0, label=label, rasterized=True)
        axes.set(xlabel="east, m", ylabel="north, m", aspect="equal")
    if len(track_m):
        figure.legend(
            *axes.get_legend_handles_labels(),
            loc="outside lower center",
            ncols=2,
            markerscale=4,
            frameon=False,
        )
    return figure
