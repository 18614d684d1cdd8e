"""What is expected of a known network's gains, before the measurements nearby are asked."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from aerocell.ckm.traced import Traced
from aerocell.numerics.arrays import FloatArray, IntArray
from aerocell.radio import Orus, Radio
from aerocell.radio.csi import expected_gain
from aerocell.radio.geometry import Geometry, in_single_precision, link_geometry
from aerocell.radio.pathloss import free_space_db

_USUAL_STD_DB = 5.0  # of shadowing; it only makes the sizes of errors about 1
_ELEVATION_DEG, _AZIMUTH_DEG = np.arange(-30, 91, 5), np.arange(0, 360, 20)  # resolve a side lobe
PATTERN_KNOTS = len(_ELEVATION_DEG) + len(_AZIMUTH_DEG)

_STEPS_A_DEGREE = 8  # a pattern is looked up in a table, to within a tenth of a dB or so
_PATTERN_ROWS = 5000  # a hundred for each knot
_ROW_DB = 16.0  # what one row is worth: more than its error, since neighbours share theirs
_KNOT_DB, _KNOT_STEP_DB = 8.0, 2.5  # how far a knot is expected from 0, and from the next


@cache
def _curves() -> FloatArray:
    """Each knot's share at each step of elevation, and of azimuth, [2, step, knot]. The steps span
    two turns each way, so that no angle needs wrapping."""
    angle_deg = (np.arange(4 * 360 * _STEPS_A_DEGREE) + 0.5) / _STEPS_A_DEGREE - 720
    high, around = np.split(np.eye(PATTERN_KNOTS), [len(_ELEVATION_DEG)])
    by_elevation = [np.interp(angle_deg, _ELEVATION_DEG, knot) for knot in high.T]
    by_azimuth = [np.interp(angle_deg, _AZIMUTH_DEG, knot, period=360) for knot in around.T]
    return np.array([by_elevation, by_azimuth], np.float32).transpose(0, 2, 1).copy()


def _steps(links: Geometry) -> list[IntArray]:
    return [((a + 720) * _STEPS_A_DEGREE).astype(np.intp) for a in reversed(links.direction_deg)]


@dataclass(frozen=True)
class Prior:
    """A trace where there is one, else the 3GPP model; and the pattern of the antennas.

    Attributes:
        pattern_db: what all O-RUs' antennas add to that, as the sum of two curves: at even steps
            of elevation, and then of azimuth from the array's axis.
    """

    orus: Orus
    radio: Radio
    traced: Traced | None = None
    pattern_db: FloatArray | None = None

    @cached_property
    def traced_column(self) -> IntArray:
        """-1 for an O-RU that was not traced, [oru]."""
        return self.traced.columns(self.orus) if self.traced else np.full(len(self.orus), -1)

    @cached_property
    def _tables_db(self) -> FloatArray:
        return np.asarray(_curves() @ np.asarray(self.pattern_db, np.float32))

    def links(self, oru: IntArray, position_m: FloatArray) -> Geometry:
        """In float32. The O-RUs broadcast against the positions, [..., 3]."""
        orus, position_m = in_single_precision(self.orus, position_m)
        return link_geometry(orus.position_m.take(oru, 0), position_m, orus.bearing_deg.take(oru))

    def at(
        self, oru: IntArray, position_m: FloatArray, links: Geometry
    ) -> tuple[FloatArray, FloatArray]:
        """The gain in dB of those `links`, and the relative size of its error."""
        gain_db, std_db = expected_gain(links.path_loss(self.radio))
        if self.traced is not None:
            column = self.traced_column[oru]
            excess_db, traced_std = self.traced.at(column, position_m)
            traced_db = excess_db - free_space_db(links.distance_m, self.radio.carrier_ghz)
            gain_db, std_db = np.where(column >= 0, (traced_db, traced_std), (gain_db, std_db))
        return gain_db + self.antenna_db(links), std_db / _USUAL_STD_DB

    def antenna_db(self, links: Geometry) -> FloatArray | float:
        if self.pattern_db is None:
            return 0.0
        high, around = _steps(links)
        return np.asarray(self._tables_db[0].take(high) + self._tables_db[1].take(around))

    def with_pattern(self, links: Geometry, excess_db: FloatArray, size: FloatArray) -> "Prior":
        """With the smooth pattern that best explains what links have over `at`, each [link].

        All O-RUs share it, so the first report tells of directions in which most never measured.
        """
        rows = slice(None, None, len(size) // _PATTERN_ROWS + 1)
        high, around = _steps(Geometry(*(np.asarray(part)[rows] for part in links)))
        worth = 1 / (_ROW_DB * size[rows].astype(np.float64))
        terms = (_curves()[0, high] + _curves()[1, around]) * worth[:, None]
        up, turn = np.split(np.eye(PATTERN_KNOTS), [len(_ELEVATION_DEG)])
        steps = np.vstack([np.diff(up, axis=0), turn - np.roll(turn, 1, axis=0)])
        penalty = np.eye(PATTERN_KNOTS) / _KNOT_DB**2 + steps.T @ steps / _KNOT_STEP_DB**2
        pattern_db = np.linalg.solve(terms.T @ terms + penalty, terms.T @ (excess_db[rows] * worth))
        return replace(self, pattern_db=pattern_db)
