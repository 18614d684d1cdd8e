"""The look of every plot, and how one is saved."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import path as paths
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from aerocell.errors import InputError
from aerocell.files import write_atomically
from aerocell.geo.buildings import Buildings

# Okabe and Ito's colours, which people with any colour vision can tell apart.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
VERMILION, PURPLE, SKY = "#D55E00", "#CC79A7", "#56B4E9"


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


def tidy(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid(color="0.9", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def draw_buildings(axes: Axes, buildings: Buildings, filled: bool = True) -> None:
    """From above, darker where they are higher. They do not widen the view."""
    shapes = [
        PathPatch(paths.Path.make_compound_path(*(paths.Path(r, closed=True) for r in rings)))
        for rings in buildings.rings_m()
    ]
    grey = np.interp(buildings.top_m, [0, 60], [0.9, 0.55]).repeat(3).reshape(-1, 3)
    style: dict[str, Any] = {"facecolor": grey, "edgecolor": "none", "zorder": 0.8}
    if not filled:
        style = {"facecolor": "none", "edgecolor": "0.35", "linewidth": 0.35}
    axes.add_collection(PatchCollection(shapes, **style), autolim=False)


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: Path) -> None:
    kind = path.suffix.lstrip(".").lower()
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a plot must end in .png, .pdf or .svg")
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=200)
    write_atomically(path, content.getvalue())
