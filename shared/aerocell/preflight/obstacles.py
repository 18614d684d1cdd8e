"""What is in a route's way: buildings, the ground and airspace, and what is not known of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import shapely
from scipy.spatial import cKDTree

from aerocell.geo.buildings import Buildings
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.geo.track import along, runs
from aerocell.geo.zones import Volume
from aerocell.numerics.arrays import BoolArray, FloatArray

GROUND_CLEARANCE_M = 15.0  # about the stated error of SRTM

_STEP_M, _MOST_POINTS = 1.0, 200_000  # thinner than any building; 200 km
_ONE_HAZARD_M = 150.0  # doubts that are closer than this along the route are told as one
_PAD_M, _GLIDE = 30.0, 0.04  # the clearance grows from none at so far from a pad, at this slope
_PAD_ERROR_M = 2.0  # how far a take-off on a slope may seem to be under it
_EDGE_M, _HOLE_M = 100.0, 300.0  # from all footprints' outline, and from the nearest one

Kind: TypeAlias = Literal[
    "building", "pad", "no_footprints", "ground", "fence", "zone", "permission", "alternative"
]


class Hazard(NamedTuple):
    """A part of a route. Distances are flown ones, in three dimensions.

    Attributes:
        verdict: one that is only `listed` does not stop a pass.
        what: as a sentence has it, after "the route".
        why: what it adds to that, if anything.
    """

    kind: Kind
    verdict: Literal["fails", "not_known", "listed"]
    from_m: float
    to_m: float
    position_m: FloatArray  # [point, 3]
    what: str
    why: str = ""
    roof_m: float | None = None

    def __str__(self) -> str:
        span = f"from {self.from_m:,.0f} to {self.to_m:,.0f} m"
        if "," in self.what:
            return f"{span} {self.what}" + f": {self.why}" * bool(self.why)
        return f"{self.what} {span}" + f": {self.why}" * bool(self.why)


class _Points(NamedTuple):
    """Along a route, each [point] or [point, 3]."""

    distance_m: FloatArray
    position_m: FloatArray
    ground_m: FloatArray

    def span(self, first: int, end: int) -> tuple[float, float, FloatArray]:
        reached_m = self.distance_m[first : end + 1]
        return float(reached_m[0]), float(reached_m[-1]), self.position_m[first : end + 1]

    def joined(self, flags: BoolArray) -> list[tuple[int, int]]:
        spans: list[tuple[int, int]] = []
        for a, b in runs(flags):
            if spans and self.distance_m[a] - self.distance_m[spans[-1][1]] < _ONE_HAZARD_M:
                a = spans.pop()[0]
            spans.append((a, b))
        return spans

    def is_at_a_pad(self, first: int, end: int) -> bool:
        """Whether it is only a climb from the ground or a descent to it."""
        own_m = self.span(first, end)[2]
        return bool(own_m[:, 2].min() <= _STEP_M and np.hypot(*np.ptp(own_m, axis=0)[:2]) < _STEP_M)


@dataclass(frozen=True)
class Obstacles:
    """All in one frame.

    Attributes:
        flat_m: the elevation of flat ground, if the user gave it.
    """

    buildings: Buildings | None = None
    terrain: Terrain = FLAT
    volumes: Sequence[Volume] = ()
    clearance_m: float = GROUND_CLEARANCE_M
    flat_m: float | None = None

    @cached_property
    def standing(self) -> Buildings | None:
        """The buildings, with altitudes."""
        return self.buildings.over(self.terrain) if self.buildings else None

    def elevation_m(self, position_m: FloatArray) -> FloatArray:
        """Of the ground; NaN where it is not known."""
        if not self.terrain:
            return np.full(len(position_m), np.nan if self.flat_m is None else self.flat_m)
        return np.where(self.terrain.knows(position_m), self.terrain.under(position_m), np.nan)

    def on(self, route_m: FloatArray) -> list[Hazard]:
        """Along a route, [corner, 3]."""
        distance_m, position_m = along(route_m, _STEP_M, _MOST_POINTS, self.terrain)
        points = _Points(distance_m, position_m, self.terrain.under(position_m))
        found = [*self._ground(points, route_m), *self._buildings(points), *self._airspace(points)]
        return sorted(found, key=lambda hazard: hazard.from_m)

    def _ground(self, points: _Points, route_m: FloatArray) -> Iterator[Hazard]:
        if not self.terrain:
            return
        height_m, is_known = points.position_m[:, 2], self.terrain.knows(points.position_m)
        pads_m = route_m[np.abs(route_m[:, 2]) < 1e-3, :2]
        from_pad_m = cKDTree(pads_m).query(points.position_m[:, :2])[0]
        needed_m = np.minimum(_GLIDE * (from_pad_m - _PAD_M), self.clearance_m)
        needed_m[from_pad_m < _PAD_M] = -_PAD_ERROR_M
        for a, b in points.joined(is_known & (height_m < needed_m - 1e-3)):
            least_m = height_m[a:b].min()
            what, why = "runs under the ground", f"by up to {-least_m:,.0f} m"
            if least_m >= 0:
                what = "barely clears the ground"
                why = f"by {least_m:.0f} m, where --ground-clearance is {self.clearance_m:g} m"
            yield Hazard("ground", "fails", *points.span(a, b), what, why)
        for a, b in points.joined(~is_known):
            why = (
                "the terrain has a void or lacks a tile; add it, or state it with --void-elevation"
            )
            what = "is over ground that is not known"
            yield Hazard("ground", "not_known", *points.span(a, b), what, why)

    def _buildings(self, points: _Points) -> Iterator[Hazard]:
        if (standing := self.standing) is None:
            return
        path_m = points.position_m + np.outer(points.ground_m, [0, 0, 1])
        next_m, height_m = np.vstack([path_m[1:], path_m[-1:]]), points.position_m[:, 2]
        lowest_m = np.minimum(path_m[:, 2], next_m[:, 2])
        roof_m, highest_m = (
            each.roof_m(path_m, next_m)
            for each in (standing, replace(standing, top_m=standing.highest_m))
        )
        is_in_doubt = np.zeros(len(path_m), np.bool_)
        for first, end in runs(lowest_m < highest_m):
            is_struck = False
            for a, b in np.add(runs(lowest_m[first:end] < roof_m[first:end]), first).reshape(-1, 2):
                top_m = float(np.max(roof_m[a:b] - points.ground_m[a:b]))
                if points.is_at_a_pad(a, b):
                    what = f"takes off or lands on a building of {top_m:.0f} m"
                    yield Hazard("pad", "listed", *points.span(a, b), what)
                    continue
                why = f"it flies at {height_m[a:b].min():.0f} m, and the roof is at {top_m:.0f} m"
                is_struck, what = True, "runs through a building"
                yield Hazard("building", "fails", *points.span(a, b), what, why, top_m)
            is_in_doubt[first:end] = not (is_struck or points.is_at_a_pad(first, end))
        for a, b in points.joined(is_in_doubt):
            own = np.flatnonzero(is_in_doubt[a:b]) + a
            why = (
                f"it flies at {height_m[own].min():.0f} m, and the roof, whose height is not "
                f"known, may be at {np.max((highest_m - points.ground_m)[own]):.0f} m; give it in "
                "the file, or with --height-key or --building-height"
            )
            yield Hazard("building", "not_known", *points.span(a, b), "may hit a building", why)
        area = shapely.convex_hull(shapely.geometrycollections(standing.footprint)).buffer(_EDGE_M)
        is_bare = ~shapely.intersects_xy(area, *path_m[:, :2].T) | (
            standing.gap_m(path_m) > _HOLE_M
        )
        for a, b in points.joined(is_bare):
            yield Hazard(
                "no_footprints", "listed", *points.span(a, b), "is not covered by the footprints"
            )

    def _airspace(self, points: _Points) -> Iterator[Hazard]:
        elevation_m = self.elevation_m(points.position_m)
        box = shapely.box(
            *points.position_m[:, :2].min(axis=0) - 1, *points.position_m[:, :2].max(axis=0) + 1
        )
        for volume in (each for each in self.volumes if each.area.intersects(box)):
            surely, maybe = volume.holds(points.position_m, elevation_m)
            for a, b in runs(maybe):
                span, is_sure = points.span(a, b), surely[a:b].any()
                why = (
                    ""
                    if is_sure
                    else "its limit is not above the ground; see --terrain or --ground"
                )
                if volume.rule == "permission":
                    yield Hazard("permission", "listed", *span, volume.name, why)
                else:
                    kind: Kind = "fence" if volume.rule == "fence" else "zone"
                    yield Hazard(kind, "fails" if is_sure else "not_known", *span, volume.name, why)
