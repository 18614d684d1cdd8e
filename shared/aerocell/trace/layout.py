"""Which points are traced, and from which O-RUs."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from aerocell.errors import InputError
from aerocell.geo.buildings import Buildings
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.geo.track import along
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.radio import Orus
from aerocell.trace.mesh import hills, prisms
from aerocell.trace.tracer import PATHS, RAYS, Paths, Tracer, in_sight
from aerocell.world.city import City
from aerocell.world.cityfile import MOST_LINKS

_BAND_STEP_M, _BAND_LAYER_M = 20.0, 15.0  # every place is then within a trace's reach
_LOWEST_M = 1.0  # an antenna on the ground would meet its own reflection
_OVER_ROOF_M = 2.0  # a short pole
_SITE_REACH_M, _BUILDING_REACH_M = 3000.0, 200.0  # what is farther changes little
_POINTS_AT_ONCE, _ORUS_AT_ONCE = 200, 16  # bounds the tracer's memory
_REDRAWINGS, _OUTLINE_DOUBT_M = 24, 1.5  # a share to within 0.1; as outlines are mapped
_DEEP_INSIDE = 0.75  # of a building's height; an antenna that is lower may stand in a courtyard


@dataclass(frozen=True)
class Band:
    """The space around the routes in which they may be changed."""

    offset_m: float
    lowest_m: float
    highest_m: float

    def points_m(self, flown_m: FloatArray) -> FloatArray:
        steps = np.arange(-(reach := round(self.offset_m / _BAND_STEP_M) + 1), reach + 1)
        around = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        flown = np.unique(np.rint(flown_m[:, :2] / _BAND_STEP_M), axis=0)
        if len(flown) * len(around) > 10 * MOST_LINKS:
            raise InputError("the band is too wide for so long a route")
        flat_m = _BAND_STEP_M * np.unique((flown[:, None] + around).reshape(-1, 2), axis=0)
        gap_m = cKDTree(flown_m[:, :2]).query(flat_m)[0]
        flat_m = flat_m[gap_m <= self.offset_m + _BAND_STEP_M / 2]
        layers = int(np.ceil((self.highest_m - self.lowest_m) / _BAND_LAYER_M)) + 1
        heights_m = np.linspace(self.lowest_m, self.highest_m, layers).clip(_LOWEST_M)
        return np.column_stack([flat_m.repeat(layers, axis=0), np.tile(heights_m, len(flat_m))])


@dataclass(frozen=True)
class Layout:
    """What there is to trace, all in the buildings' frame. `City` explains the arrays.

    Attributes:
        is_in_doubt: whether an O-RU was raised so far that it may not be on that roof, [oru].
        notes: what had to be changed or left out.
    """

    buildings: Buildings
    orus: Orus
    position_m: FloatArray
    track: IntArray
    is_in_doubt: BoolArray
    notes: Sequence[str] = ()
    terrain: Terrain = FLAT

    @classmethod
    def of(
        cls,
        buildings: Buildings,
        orus: Orus,
        routes_m: Sequence[FloatArray],
        step_m: float,
        band: Band | None = None,
        terrain: Terrain = FLAT,
    ) -> "Layout":
        """Points along routes, each [corner, 3], with the sites and the buildings near them."""
        tracks_m = [along(route_m, step_m, MOST_LINKS, terrain)[1] for route_m in routes_m]
        position_m = np.concatenate(tracks_m).clip([-np.inf, -np.inf, _LOWEST_M])
        is_near = cKDTree(position_m).query(orus.position_m)[0] <= _SITE_REACH_M
        if not is_near.any():
            raise InputError(f"no site is within {_SITE_REACH_M / 1000:g} km of the flights")
        notes = [f"left out {np.sum(~is_near)} sites that are far from the flights"]
        orus = orus[np.flatnonzero(is_near)]
        band_m = band.points_m(position_m) if band else np.empty((0, 3))
        everything_m = np.vstack([position_m, band_m, orus.position_m])
        buildings = buildings.around(everything_m, _BUILDING_REACH_M)
        terrain = terrain.around(everything_m, 2 * _BUILDING_REACH_M)
        if terrain:
            _check_known(terrain, orus, position_m)
        standing = buildings.over(terrain)

        def roof_m(place_m: FloatArray) -> FloatArray:
            return standing.roof_m(place_m, place_m) - terrain.under(place_m)

        position_m = np.vstack([position_m, band_m[band_m[:, 2] > roof_m(band_m)]])
        if len(position_m) * len(orus) > MOST_LINKS:
            raise InputError(
                f"{len(position_m):,} points for each of {len(orus)} O-RUs are over the limit of "
                f"{MOST_LINKS:,} links; take a longer step, a narrower band or fewer sites"
            )
        track = np.repeat(np.arange(len(tracks_m)), [len(own) for own in tracks_m])
        is_in_doubt = orus.position_m[:, 2] < _DEEP_INSIDE * roof_m(orus.position_m)
        orus, raised = _on_roofs(orus, roof_m(orus.position_m))
        notes = notes[: not is_near.all()] + raised
        return cls(buildings, orus, position_m, track, is_in_doubt, notes, terrain)

    def trace(
        self, carrier_ghz: float, on_links: Callable[[int], None] = lambda _: None, rays: int = RAYS
    ) -> City:
        """Run the tracer, and tell how many more links are done each time that some are."""
        sites_m, places_m = map(self.terrain.lifted, (self.orus.position_m, self.position_m))
        points, tracer = (
            len(places_m),
            Tracer(self.buildings.over(self.terrain), self._solid, carrier_ghz),
        )
        paths = Paths(*np.empty((3, points, len(sites_m), PATHS), np.float32))
        for rows, orus in itertools.product(
            _parts(points, _POINTS_AT_ONCE), _parts(len(sites_m), _ORUS_AT_ONCE)
        ):
            found = tracer.paths(sites_m[orus], places_m[rows], rays)
            for whole, own in zip(paths, found, strict=True):
                whole[rows, orus] = np.rint(4 * own) / 4  # which compresses well
            on_links(found.gain_db[..., 0].size)
        return City(
            carrier_ghz,
            self.orus.position_m,
            self.position_m,
            self.track,
            *paths,
            self._los_share(sites_m, places_m),
            self.orus.ids,
            self.orus.bearing_deg if self.orus.is_aimed else None,
            self.buildings.frame,
            self.buildings or None,
            self.orus.tilt_deg,
            self.terrain,
        )

    @property
    def _solid(self) -> Terrain:
        """With each void as high as it may be."""
        terrain = self.terrain
        return terrain and replace(terrain, elevation_m=terrain.filled[1])

    def _los_share(self, sites_m: FloatArray, places_m: FloatArray) -> FloatArray:
        """How often each line of sight is clear, as the buildings are redrawn by their doubt."""
        rng, ground_m = np.random.default_rng(0), self.buildings.ground_m(self.terrain)
        share = np.ones((len(self.position_m), len(sites_m)), np.float32)
        for _ in range(_REDRAWINGS if len(self.buildings) else 0):
            redrawn = self.buildings.redrawn(rng, _OUTLINE_DOUBT_M).raised(ground_m)
            site, building = redrawn.under(sites_m)  # no antenna is indoors
            np.minimum.at(redrawn.top_m, building, sites_m[site, 2] - _OVER_ROOF_M / 2)
            share -= ~in_sight(prisms(redrawn), sites_m, places_m) / np.float32(_REDRAWINGS)
        if self.terrain:
            share *= in_sight(hills(self._solid), sites_m, places_m)
        share[:, self.is_in_doubt] /= 2
        return share.round(3).clip(0)


def _parts(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def _check_known(terrain: Terrain, orus: Orus, position_m: FloatArray) -> None:
    for place_m, names in ((orus.position_m, orus.ids), (position_m, None)):
        if not (is_known := terrain.knows(place_m)).all():
            n = int(is_known.argmin())
            (lat,), (lon,) = terrain.frame.to_geodetic(place_m[[n]])  # type: ignore[union-attr]
            raise InputError(
                f"--terrain: has no ground under {f'site {names[n]!r}' if names else 'the flight'} "
                f"at {lat:.5f}, {lon:.5f}; add its tile, or state it with --void-elevation"
            )


def _on_roofs(orus: Orus, roof_m: FloatArray) -> tuple[Orus, list[str]]:
    """No ray would leave an antenna that the two files put inside a building."""
    sites_m = orus.position_m.copy()
    indoors = np.flatnonzero(sites_m[:, 2] <= roof_m)
    sites_m[:, 2] = sites_m[:, 2].clip(_LOWEST_M)
    sites_m[indoors, 2] = roof_m[indoors] + _OVER_ROOF_M
    notes = [
        f"site {orus.ids[l]!r} is inside a building at {orus.position_m[l, 2]:g} m, and is raised "
        f"to {sites_m[l, 2]:.0f} m"
        for l in indoors
    ]
    return replace(orus, position_m=sites_m), notes
