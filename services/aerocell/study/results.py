"""A study's rows as tables: one line a drop, and means with 95% intervals."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from aerocell.files import spreadsheet_safe, write_atomically
from aerocell.study.drops import Row, scheme_label

METRICS = ("min_se", "success_rate", "jain", "runtime_ms")


class Estimate(NamedTuple):
    """A mean and its 95% interval, which one drop alone leaves at the mean."""

    mean: float
    low: float
    high: float


class Point(NamedTuple):
    scheme: str
    uavs: int
    csi_error_db: float
    drops: int
    estimates: dict[str, Estimate]
    all_at_floor: float


def _estimate(values: Sequence[float], ceiling: float) -> Estimate:
    mean, count = float(np.mean(values)), len(values)
    error = np.std(values, ddof=1) / np.sqrt(count) if count > 1 else 0.0
    half = float(stdtrit(max(count - 1, 1), 0.975) * error)
    return Estimate(mean, max(mean - half, 0.0), min(mean + half, ceiling))


def summarise(rows: Iterable[Row]) -> list[Point]:
    groups: dict[tuple[str, int, float], list[Row]] = {}
    for row in rows:
        groups.setdefault((scheme_label(row.task.scheme), *row.task[1:3]), []).append(row)
    points = []
    for key, group in groups.items():
        columns = zip(*((*row.quality, row.runtime_ms) for row in group), strict=True)
        estimates = dict(zip(METRICS, map(_estimate, columns, (np.inf, 1, 1, np.inf)), strict=True))
        whole = float(np.mean([row.quality.success_rate == 1 for row in group]))
        points.append(Point(*key, len(group), estimates, whole))
    return points


def _write_csv(path: Path, header: Sequence[str], lines: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [f"{v:.6g}" if isinstance(v, float) else spreadsheet_safe(str(v)) for v in line]
        for line in lines
    )
    write_atomically(path, text.getvalue().encode())


def write_summary(path: Path, points: Iterable[Point]) -> None:
    bounds = [f"{metric}_ci_{end}" for metric in METRICS for end in ("low", "high")]
    header = ["scheme", "uavs", *METRICS, *bounds, "all_at_floor", "drops", "csi_error_db"]

    def line(p: Point) -> list[object]:
        estimates = [p.estimates[metric] for metric in METRICS]
        figures = [each.mean for each in estimates] + [b for each in estimates for b in each[1:]]
        return [p.scheme, p.uavs, *figures, p.all_at_floor, p.drops, p.csi_error_db]

    _write_csv(path, header, map(line, points))


def write_drops(path: Path, rows: Iterable[Row]) -> None:
    def line(r: Row) -> list[object]:
        return [scheme_label(r.task[0]), *r.task[1:], *r.quality, r.runtime_ms, r.links, r.subbands]

    header = ["scheme", "uavs", "csi_error_db", "drop", *METRICS, "links", "subbands"]
    _write_csv(path, header, map(line, rows))
