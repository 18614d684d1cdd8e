"""Channel state information (CSI): four numbers a link, and what geometry says about them."""

from dataclasses import dataclass

import numpy as np

from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.numerics.threads import by_rows
from aerocell.radio.config import Radio
from aerocell.radio.geometry import Geometry, Orus, far_sines, in_single_precision
from aerocell.radio.pathloss import PathLoss

TYPICAL_K_FACTOR = 10.0  # the middle, in dB, of the paper's 0 to 20 dB
TYPICAL_SPREAD_DEG = 8.0  # the paper's mean
LOS_SIGMA_DB, NLOS_SIGMA_DB = 4.0, 6.0  # shadowing, as in the paper and TR 38.901's UMa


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
        """The links of some UAVs at each O-RU, [candidate, oru]."""
        link = _flat(uav)
        return Csi(*(matrix.take(link) for matrix in vars(self).values()))

    def sine(self) -> FloatArray:
        """Of every link's angle, in float32, [oru, uav]."""
        return np.sin(np.multiply(self.angle_deg.T, np.pi / 180, dtype=np.float32, order="C"))


def _flat(uav: IntArray) -> IntArray:
    """From UAVs at each O-RU, [candidate, oru], to indices into a flat [uav, oru]."""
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
    links: Geometry, radio: Radio, gain_db: FloatArray | None, std_db: FloatArray
) -> Csi:
    """Gains, with the angles of the geometry and the K-factors that the gains suggest."""
    loss = links.path_loss(radio)
    gain_db = expected_gain(loss)[0] if gain_db is None else gain_db
    spread_deg = np.full(gain_db.shape, TYPICAL_SPREAD_DEG, loss.los_db.dtype)
    return Csi(gain_db, _likely_k_factor(gain_db, loss), links.angle_deg, spread_deg, std_db)


def model_gains(
    orus: Orus, uav_position_m: FloatArray, radio: Radio
) -> tuple[FloatArray, FloatArray]:
    """`expected_gain` of every link in float32, [uav, oru]."""
    gain_db, std_db = np.empty((2, len(uav_position_m), len(orus)), np.float32)
    orus, uav_position_m = in_single_precision(orus, uav_position_m)

    def work(rows: slice) -> None:
        gain_db[rows], std_db[rows] = expected_gain(orus.path_loss(uav_position_m[rows], radio))

    by_rows(work, gain_db.shape)
    return gain_db, std_db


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
        (self._orus, self._position_m), self._radio = in_single_precision(orus, position_m), radio

    def __getattr__(self, name: str) -> FloatArray:
        if name not in ("k_factor", "angle_deg", "spread_deg"):
            raise AttributeError(name)
        self.__dict__.update(vars(self._inferred(self._position_m, self.gain_db, self.std_db)))
        return np.asarray(self.__dict__[name])

    def of_uavs(self, uav: IntArray) -> Csi:
        link, position_m = _flat(uav), self._position_m.take(uav, axis=0)
        return self._inferred(position_m, self.gain_db.take(link), self.std_db.take(link))

    def sine(self) -> FloatArray:
        return far_sines(self._orus, self._position_m)

    def _inferred(self, position_m: FloatArray, gain_db: FloatArray, std_db: FloatArray) -> Csi:
        return _completed(self._orus.geometry(position_m), self._radio, gain_db, std_db)


def infer_csi(
    orus: Orus,
    uav_position_m: FloatArray,
    radio: Radio,
    gain_db: FloatArray | None = None,
    std_db: FloatArray | None = None,
) -> Csi:
    """Full CSI from gains, by default the 3GPP model's. Without `std_db` they count as exact."""
    std_db = np.zeros((len(uav_position_m), len(orus))) if std_db is None else std_db
    return _completed(orus.geometry(uav_position_m), radio, gain_db, std_db)
