"""Channel state information (CSI): four numbers a link, and what geometry says about them."""

from dataclasses import dataclass

import numpy as np

from aerocell.radio.arrays import FloatArray, IntArray
from aerocell.radio.config import Radio
from aerocell.radio.pathloss import PathLoss, path_loss
from aerocell.radio.threads import by_rows

ORU_HEIGHT_M = 25.0
TYPICAL_K_FACTOR = 10.0
TYPICAL_SPREAD_DEG = 8.0
LOS_SIGMA_DB, NLOS_SIGMA_DB = 4.0, 6.0


@dataclass(frozen=True)
class Orus:
    """The radio units of a network. Each is a half-wavelength uniform linear array.

    Attributes:
        ids: [oru].
        position_m: east, north and height above ground, [oru, 3].
        bearing_deg: direction of the array's axis, clockwise from north, [oru].
    """

    ids: tuple[str, ...]
    position_m: FloatArray
    bearing_deg: FloatArray

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: IntArray) -> "Orus":
        ids = tuple(self.ids[l] for l in which)
        return Orus(ids, self.position_m[which], self.bearing_deg[which])

    @classmethod
    def at(cls, position_m: FloatArray) -> "Orus":
        """O-RUs named ru-1, ru-2 and so on, with their axes to the north."""
        ids = tuple(f"ru-{l + 1}" for l in range(len(position_m)))
        return cls(ids, position_m, np.zeros(len(ids)))

    def path_loss(self, uav_position_m: FloatArray, radio: Radio) -> PathLoss:
        """The 3GPP statistics of every link, [uav, oru]."""
        east, north, _ = self._offsets_m(uav_position_m)
        return path_loss(
            _by_link(uav_position_m)[..., 2],
            self.position_m[:, 2],
            np.sqrt(east**2 + north**2),
            radio.carrier_ghz,
            radio.environment,
        )

    def angle_deg(self, uav_position_m: FloatArray) -> FloatArray:
        """The angle of arrival from broadside, [uav, oru]."""
        east, north, up = self._offsets_m(uav_position_m)
        bearing = np.radians(self.bearing_deg)
        along_axis = east * np.sin(bearing) + north * np.cos(bearing)
        distance = np.maximum(np.sqrt(east**2 + north**2 + up**2), 1e-9)
        return np.asarray(np.arcsin(np.clip(along_axis / distance, -1, 1)) * (180 / np.pi))

    def direction_deg(self, uav_position_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The azimuth, clockwise from the array's axis, and the elevation, each [uav, oru]."""
        east, north, up = self._offsets_m(uav_position_m)
        azimuth_deg = np.degrees(np.arctan2(east, north)) - self.bearing_deg
        return azimuth_deg, np.degrees(np.arctan2(up, np.sqrt(east**2 + north**2)))

    def _offsets_m(self, uav_position_m: FloatArray) -> list[FloatArray]:
        by_link, by_axis = _by_link(uav_position_m), self.position_m.T.copy()
        return [by_link[..., axis] - by_axis[axis] for axis in range(3)]


def _by_link(position_m: FloatArray) -> FloatArray:
    """Positions are [uav, 3], or [place, oru, 3] where each O-RU has UAVs of its own."""
    return position_m[:, None] if position_m.ndim == 2 else position_m


@dataclass(frozen=True)
class Csi:
    """The state of every link, each [uav, oru].

    Attributes:
        gain_db: channel gain per antenna, so minus the path loss.
        k_factor: linear Rician factor; 0 is Rayleigh fading.
        angle_deg: angle of arrival from broadside.
        spread_deg: standard deviation of the angles of the scattered part.
        std_db: standard deviation of the error in `gain_db`; 0 where it is known exactly.
    """

    gain_db: FloatArray
    k_factor: FloatArray
    angle_deg: FloatArray
    spread_deg: FloatArray
    std_db: FloatArray

    def of_uavs(self, uav: IntArray) -> "Csi":
        """The links of some UAVs at each O-RU, [place, oru]."""
        link = _flat(uav)
        return Csi(*(matrix.take(link) for matrix in vars(self).values()))

    def sine(self) -> FloatArray:
        """Of every link's angle, in float32, [oru, uav]."""
        return np.sin(np.multiply(self.angle_deg.T, np.pi / 180, dtype=np.float32, order="C"))


def _flat(uav: IntArray) -> IntArray:
    """From UAVs at each O-RU, [place, oru], to indices into a flat [uav, oru]."""
    return uav * np.intp(uav.shape[1]) + np.arange(uav.shape[1])


def expected_gain(loss: PathLoss) -> tuple[FloatArray, FloatArray]:
    """Mean and standard deviation of the gain in dB, over LoS state and shadowing."""
    los, nlos = loss.los_probability, 1 - loss.los_probability
    blockage_db = loss.nlos_db - loss.los_db
    variance = los * LOS_SIGMA_DB**2 + nlos * NLOS_SIGMA_DB**2 + los * nlos * blockage_db**2
    return -(loss.los_db + nlos * blockage_db), np.sqrt(variance)


def _likely_k_factor(gain_db: FloatArray, loss: PathLoss) -> FloatArray:
    """The K-factor whose LoS share of the power is the expected one, given the gain."""
    los_misfit = ((gain_db + loss.los_db) / LOS_SIGMA_DB) ** 2
    nlos_misfit = ((gain_db + loss.nlos_db) / NLOS_SIGMA_DB) ** 2
    nlos_evidence = np.exp(np.clip((los_misfit - nlos_misfit) / 2, -30, 30))
    nlos_weight = (1 - loss.los_probability) * nlos_evidence * LOS_SIGMA_DB / NLOS_SIGMA_DB
    los = loss.los_probability / (loss.los_probability + nlos_weight)
    los_share = los * TYPICAL_K_FACTOR / (TYPICAL_K_FACTOR + 1)
    return los_share / (1 - los_share)


def _completed(
    orus: Orus, uav_position_m: FloatArray, loss: PathLoss, gain_db: FloatArray, std_db: FloatArray
) -> Csi:
    """Gains, with the angles of the geometry and the K-factors that the gains suggest."""
    return Csi(
        gain_db=gain_db,
        k_factor=_likely_k_factor(gain_db, loss),
        angle_deg=orus.angle_deg(uav_position_m),
        spread_deg=np.full(gain_db.shape, TYPICAL_SPREAD_DEG, loss.los_db.dtype),
        std_db=std_db,
    )


def model_gains(
    orus: Orus, uav_position_m: FloatArray, radio: Radio
) -> tuple[FloatArray, FloatArray]:
    """`expected_gain` of every link in float32, [uav, oru]."""
    gain_db, std_db = np.empty((2, len(uav_position_m), len(orus)), np.float32)
    orus, uav_position_m = _centred(orus, uav_position_m)

    def work(rows: slice) -> None:
        gain_db[rows], std_db[rows] = expected_gain(orus.path_loss(uav_position_m[rows], radio))

    by_rows(work, gain_db.shape)
    return gain_db, std_db


def _centred(orus: Orus, uav_position_m: FloatArray) -> tuple[Orus, FloatArray]:
    """The same geometry about the O-RUs' middle, where float32 is fine enough for it."""
    centre_m = orus.position_m.mean(axis=0) * [1, 1, 0]
    sites_m, bearing_deg = (orus.position_m - centre_m).astype(np.float32), orus.bearing_deg
    centred = Orus(orus.ids, sites_m, bearing_deg.astype(np.float32))
    return centred, (uav_position_m - centre_m).astype(np.float32)


class InferredCsi(Csi):
    """Gains, with the rest of the CSI inferred from the geometry only for the links that are asked
    about. As a `Csi` it answers for all of them."""

    def __init__(
        self,
        orus: Orus,
        position_m: FloatArray,
        radio: Radio,
        gain_db: FloatArray,
        std_db: FloatArray,
    ) -> None:
        self.__dict__.update(gain_db=gain_db, std_db=std_db)
        (self._orus, self._position_m), self._radio = _centred(orus, position_m), radio

    def __getattr__(self, name: str) -> FloatArray:
        if name not in ("k_factor", "angle_deg", "spread_deg"):
            raise AttributeError(name)
        self.__dict__.update(vars(self._inferred(self._position_m, self.gain_db, self.std_db)))
        return np.asarray(self.__dict__[name])

    def of_uavs(self, uav: IntArray) -> Csi:
        link, position_m = _flat(uav), self._position_m.take(uav, axis=0)
        return self._inferred(position_m, self.gain_db.take(link), self.std_db.take(link))

    def sine(self) -> FloatArray:
        # As two matrix products. They lose the precision of short links, which are not asked about.
        uav_m, site_m, bearing = self._position_m, self._orus.position_m, self._orus.bearing_deg
        axis = np.column_stack(
            [np.sin(np.radians(bearing)), np.cos(np.radians(bearing)), 0 * bearing]
        )
        uav = np.vstack([uav_m.T, np.ones(len(uav_m), np.float32), np.sum(uav_m**2, axis=1)])
        to_along = np.column_stack([axis, -np.sum(axis * site_m, axis=1)])
        to_square = np.column_stack([-2 * site_m, np.sum(site_m**2, axis=1), 0 * bearing + 1])
        sine = np.empty((len(site_m), len(uav_m)), np.float32)

        def work(rows: slice) -> None:
            along, distance = to_along[rows] @ uav[:4], np.sqrt(np.abs(to_square[rows] @ uav) + 1)
            np.clip(along / distance, -1, 1, out=sine[rows])

        by_rows(work, sine.shape)
        return sine

    def _inferred(self, position_m: FloatArray, gain_db: FloatArray, std_db: FloatArray) -> Csi:
        loss = self._orus.path_loss(position_m, self._radio)
        return _completed(self._orus, position_m, loss, gain_db, std_db)


def infer_csi(
    orus: Orus,
    uav_position_m: FloatArray,
    radio: Radio,
    gain_db: FloatArray | None = None,
    std_db: FloatArray | None = None,
) -> Csi:
    """Full CSI from gains, by default the 3GPP model's. Without `std_db` they count as exact."""
    loss = orus.path_loss(uav_position_m, radio)
    gain_db = expected_gain(loss)[0] if gain_db is None else gain_db
    std_db = np.zeros(gain_db.shape) if std_db is None else std_db
    return _completed(orus, uav_position_m, loss, gain_db, std_db)
