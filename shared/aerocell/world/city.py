"""A ray-traced city, and the links that its paths make."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from aerocell.errors import InputError
from aerocell.geo.account import Account
from aerocell.geo.buildings import Buildings
from aerocell.geo.frame import LocalFrame
from aerocell.geo.tables.sites import Sites
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.ids import places
from aerocell.numerics.arrays import FloatArray, IntArray, from_db, to_db
from aerocell.radio import Csi, Orus
from aerocell.radio.antenna import antenna_db
from aerocell.radio.csi import TYPICAL_SPREAD_DEG
from aerocell.radio.pathloss import free_space_db
from aerocell.world.truth import TrueLinks

_PATH_SPREAD_RAD, _DIFFUSE_SPREAD_RAD = 0.03, 0.25  # a facade, and a street
_DIFFUSE_SHARE = 0.02  # of the power of all paths
_DIFFUSE_FLOOR_DB = -45.0  # against free space: what gets through where no path was traced


@dataclass(frozen=True)
class City:
    """The paths between points along tracks and the O-RUs. Path 0 is the line of sight.

    Attributes:
        oru_position_m: [oru, 3].
        position_m: the tracks' points in flying order, and then any others, [point, 3].
        track: the track that each of the former is on.
        gain_db: between isotropic antennas, and -inf where there is no path, [point, oru, path].
        azimuth_deg: of arrival at the O-RU, clockwise from north, [point, oru, path].
        elevation_deg: up from the horizon, [point, oru, path].
        los_share: how likely the line of sight is, given the doubt in the buildings, [point, oru].
        bearing_deg: of the arrays' axes, if the site list gave them, [oru].
        frame: where east 0, north 0 is.
        tilt_deg: of sector antennas, if the site list had any, [oru].
        terrain: over which it was traced. Heights are above the ground all the same.
        account: of the files that it was traced from.
    """

    carrier_ghz: float
    oru_position_m: FloatArray
    position_m: FloatArray
    track: IntArray
    gain_db: FloatArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    los_share: FloatArray | None = None
    oru_ids: tuple[str, ...] | None = None
    bearing_deg: FloatArray | None = None
    frame: LocalFrame | None = None
    buildings: Buildings | None = None
    tilt_deg: FloatArray | None = None
    terrain: Terrain = FLAT
    account: Account = field(default_factory=Account)

    @property
    def orus(self) -> Orus:
        unnamed = Orus.at(self.oru_position_m)
        bearing_deg = unnamed.bearing_deg if self.bearing_deg is None else self.bearing_deg
        return Orus(self.oru_ids or unnamed.ids, self.oru_position_m, bearing_deg, self.tilt_deg)

    def with_sites(self, sites: Sites) -> "City":
        """With only these O-RUs, whose antennas point as the list says. No new trace is needed."""
        column, listed = places(sites.ids, self.orus.ids), sites.orus(self.frame, "the city")
        if column.min() < 0:
            raise InputError(
                f"{sites.places.name}: site {sites.ids[column.argmin()]!r} was not traced; the "
                f"city has {self.orus.ids[0]!r}, for example"
            )
        sites.check_places(self.orus, self.frame, self.buildings)
        aimed = listed if listed.is_aimed else self.orus[column]
        return replace(
            self,
            oru_position_m=self.oru_position_m[column],
            gain_db=self.gain_db[:, column],
            azimuth_deg=self.azimuth_deg[:, column],
            elevation_deg=self.elevation_deg[:, column],
            los_share=None if self.los_share is None else self.los_share[:, column],
            oru_ids=sites.ids,
            bearing_deg=aimed.bearing_deg if aimed.is_aimed else None,
            tilt_deg=aimed.tilt_deg,
            account=self.account + sites.account,
        )

    def gap_m(self, position_m: FloatArray) -> FloatArray:
        """The distance from each position to the nearest point that was traced."""
        return np.asarray(self._points.query(position_m)[0])

    def tracks_m(self) -> list[FloatArray]:
        """The points of each track, [point, 3]."""
        order = np.argsort(self.track, kind="stable")
        return np.split(self.position_m[order], np.flatnonzero(np.diff(self.track[order])) + 1)

    @cached_property
    def _points(self) -> cKDTree:
        return cKDTree(self.position_m)

    def links(self, position_m: FloatArray, orus: Orus, antennas: int) -> TrueLinks:
        """The links of UAVs at the traced points that are nearest to these positions, [uav, 3].

        The line of sight is a link's mean. Each other path is a narrow cluster of scattering, and
        a wide and weak one lies around the strongest path.
        """
        point = self._points.query(position_m)[1]
        direct = orus.geometry(self.position_m[point])
        azimuth_deg = self.azimuth_deg[point] - orus.bearing_deg[:, None]
        elevation_deg = self.elevation_deg[point].astype(np.float64)
        power = from_db(
            self.gain_db[point] + antenna_db(orus, self.azimuth_deg[point], elevation_deg)
        )
        sine = np.cos(np.radians(elevation_deg)) * np.cos(np.radians(azimuth_deg))

        strongest = np.take_along_axis(sine, power.argmax(axis=2)[..., None], axis=2)[..., 0]
        main_sine = np.where(power.any(axis=2), strongest, direct.sine)
        loss_db = free_space_db(direct.distance_m, self.carrier_ghz)
        diffuse = _DIFFUSE_SHARE * power.sum(axis=2) + from_db(_DIFFUSE_FLOOR_DB - loss_db)
        gain, los = power.sum(axis=2) + diffuse, power[..., 0]

        lag = np.pi * np.arange(antennas)

        def cluster(sine: FloatArray, spread_rad: float) -> np.ndarray:
            blur = (spread_rad * lag) ** 2 / 2 * (1 - sine[..., None] ** 2)
            return np.asarray(np.exp(1j * lag * sine[..., None] - blur))

        column = diffuse[..., None] * cluster(main_sine, _DIFFUSE_SPREAD_RAD)
        column += np.sum(power[..., 1:, None] * cluster(sine[..., 1:], _PATH_SPREAD_RAD), axis=2)
        mean = np.sqrt(los / gain)[..., None] * cluster(sine[..., 0], 0)
        csi = Csi(
            gain_db=to_db(gain),
            k_factor=los / (gain - los),
            angle_deg=np.degrees(np.arcsin(main_sine)),
            spread_deg=np.full(gain.shape, TYPICAL_SPREAD_DEG),
            std_db=np.zeros(gain.shape),
        )
        return TrueLinks(csi, (mean, column / gain[..., None]))
