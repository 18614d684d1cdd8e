"""A study's figures. Marker and dash tell the schemes apart, so they survive a grey print."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from aerocell import figures
from aerocell.figures import new_figure, plain, save_figure, tidy
from aerocell.study.drops import Row, scheme_label
from aerocell.study.plan import Study
from aerocell.study.results import Point

# TP lands on PP, so it is a large hollow marker around PP's small one.
_STYLES: dict[str, dict[str, Any]] = {
    "joint": {"color": "black", "marker": "o", "linestyle": "-", "linewidth": 2.2},
    "joint/one-band": {"color": "black", "marker": "s", "linestyle": ":", "fillstyle": "none"},
    "joint/lsfd": {"color": "black", "marker": "o", "linestyle": "--", "fillstyle": "none"},
    "pa+pp": {"color": figures.BLUE, "marker": "s", "linestyle": "--"},
    "pa+tp": {
        "color": figures.BLUE,
        "marker": "s",
        "linestyle": ":",
        "markersize": 10,
        "fillstyle": "none",
    },
    "pa+fp": {"color": figures.GREEN, "marker": "D", "linestyle": "-."},
    "ba+pp": {"color": figures.VERMILION, "marker": "^", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "ba+tp": {
        "color": figures.VERMILION,
        "marker": "^",
        "linestyle": ":",
        "markersize": 11,
        "fillstyle": "none",
    },
    "ba+fp": {"color": "0.45", "marker": "v", "linestyle": (0, (8, 3))},
}
_GUEST_MARKERS = "*PXh<>"
_GUEST_COLOURS = (figures.PURPLE, figures.ORANGE, figures.SKY)

_AXES = {
    "min_se": ("minimum SE, bit/s/Hz", 1),
    "success_rate": ("UAVs at or above the floor, %", 100),
    "jain": ("Jain's fairness index, %", 100),
    "runtime_ms": ("time for one decision, ms", 1),
}


class Plotter:
    def __init__(self, study: Study, folder: Path) -> None:
        self._study, self._folder = study, folder
        labels = [scheme_label(scheme) for scheme in study.schemes]
        guests = [label for label in labels if label not in _STYLES]
        self._styles: dict[str, dict[str, Any]] = {k: v for k, v in _STYLES.items() if k in labels}
        for n, label in enumerate(guests):
            own = {"color": _GUEST_COLOURS[n % 3], "marker": _GUEST_MARKERS[n % 6]}
            self._styles[label] = own | {"markersize": 8, "linestyle": "-"}
        self._drops = {scheme_label(scheme): study.drops_of(scheme) for scheme in study.schemes}

    def against_uavs(self, points: Sequence[Point]) -> None:
        for metric in _AXES:
            figure = new_figure(7.2, 4.2)
            axes = figure.subplots()
            self._curves(axes, points, metric, lambda point: point.uavs, "number of UAVs, K")
            self._finish(figure, metric.removesuffix("_ms"), f"{self._csi}; bars are 95% intervals")

    def against_error(self, points: Sequence[Point]) -> None:
        figure = new_figure(10.5, 4.2)
        for axes, metric in zip(figure.subplots(1, 2), ("min_se", "success_rate"), strict=True):
            self._curves(axes, points, metric, lambda p: p.csi_error_db, "map error per link, dB")
        self._finish(
            figure, "map_error", f"K = {self._study.focus_uavs}; one decision, with no feedback"
        )

    def distribution(self, rows: Iterable[Row]) -> None:
        figure, se = new_figure(7.2, 4.2), dict[str, list[float]]()
        axes, share = figure.subplots(), np.linspace(0, 1, 401)
        for row in rows:
            se.setdefault(scheme_label(row.task.scheme), []).extend(row.se)
        for n, (label, style) in enumerate(self._styles.items()):
            marked = slice(20 + 9 * n, None, 70)
            line = self._line(label, style)
            axes.plot(np.quantile(se[label], share), 100 * share, markevery=marked, **line)
        axes.axvline(
            self._study.scenario.uavs.floor, color="0.6", linewidth=0.8, label="floor", zorder=1
        )
        axes.set_xlim(0, 1.05 * max(np.quantile(values, 0.99) for values in se.values()) + 1e-3)
        tidy(axes, "SE of a UAV, bit/s/Hz", "UAVs at or under this SE, %")
        self._finish(figure, "se_cdf", f"K = {self._study.focus_uavs}; {self._csi}")

    @property
    def _csi(self) -> str:
        error_db = self._study.csi_error_db
        return f"{error_db:g} dB of map error" if error_db else "perfect CSI"

    def _line(self, label: str, style: dict[str, Any]) -> dict[str, Any]:
        fewer = self._drops[label] < self._study.drops
        name = plain(label) + (f" ({self._drops[label]} drops)" if fewer else "")
        return {"label": name, "markersize": 5, "linewidth": 1.3} | style

    def _curves(
        self,
        axes: Axes,
        points: Sequence[Point],
        metric: str,
        x_of: Callable[[Point], float],
        x_label: str,
    ) -> None:
        y_label, scale = _AXES[metric]
        for label, style in self._styles.items():
            own = sorted((point for point in points if point.scheme == label), key=x_of)
            x, (mean, low, high) = (
                [x_of(p) for p in own],
                scale * np.array([p.estimates[metric] for p in own]).T,
            )
            axes.plot(x, mean, **self._line(label, style))
            # A few drops give a bar that hides all the others; the tables have it.
            if self._drops[label] >= min(self._study.drops, 10):
                bars = {"fmt": "none", "ecolor": style["color"], "elinewidth": 0.8, "capsize": 2}
                axes.errorbar(x, mean, (mean - low, high - mean), **bars)
        axes.set_xticks(sorted({x_of(point) for point in points}))
        if metric == "runtime_ms":
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(LogFormatter())
            axes.axhline(
                self._study.scenario.period_ms,
                color="0.6",
                linewidth=0.8,
                label="control period",
                zorder=1,
            )
        elif metric == "min_se":
            axes.axhline(
                self._study.scenario.uavs.floor, color="0.6", linewidth=0.8, label="floor", zorder=1
            )
            axes.set_ylim(bottom=0)
        else:  # a share
            axes.set_ylim(min(axes.get_ylim()[0], 90), 101)
        tidy(axes, x_label, y_label)

    def _finish(self, figure: Figure, name: str, remark: str) -> None:
        study = self._study
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="outside right center",
            frameon=False,
            handlelength=3.5,
            labelspacing=0.9,
        )
        figure.suptitle(
            f"{study.scenario.orus.count} O-RUs, {study.drops} drops; {remark}", fontsize=10
        )
        for suffix in ("png", "pdf"):
            save_figure(figure, self._folder / f"{name}.{suffix}")
