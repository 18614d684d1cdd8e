"""Each UAV's CSI along its predicted track, and the binary form in which the rApp publishes it.

Little-endian, in this order:

    4 bytes   "ACSI"
    uint16    format version, 1
    uint16    points a track
    uint32    length of the header
    header    JSON: node_id, time_s, step_s, uav_ids, oru_ids, map_error_db, and any oru_doubt
    float32   positions in metres, [uav, point, 3]
    int16     gains in 0.01 dB, [uav, point, oru]
    uint8     their standard deviations in 0.1 dB, [uav, point, oru]
"""

import base64
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, ValidationError
from scipy.sparse import csr_array

from aerocell import fields
from aerocell.errors import InputError, describe
from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray
from aerocell.oran.o1 import Time
from aerocell.rrm.problem import SURE_OF_FAILURE

ENTRY = ""
"""In place of a UAV's id: a track from where UAVs have joined, for the next one that does."""

_MAGIC, _VERSION = b"ACSI", 1
_PREFIX = struct.Struct("<4sHHI")
_LEEWAY_S = 0.5  # 10 m past a track's end, which is still on it
_ON_TRACK_M = 10.0  # a reported position is no better
_OFF_TRACK_M = 50.0  # shadowing has decorrelated so much farther out


class CsiHeader(fields.Document):
    """Which node, UAVs, O-RUs and times the arrays are of.

    Attributes:
        time_s: of the first point, on the node's clock.
        map_error_db: how far the last CSI was from the measurements that followed it.
        oru_doubt: by id, the evidence in nats that an O-RU has failed. The gains stay those of a
            sound one.
    """

    node_id: str
    time_s: Time
    step_s: fields.Number = Field(gt=0, le=3600)
    uav_ids: tuple[str, ...] = Field(max_length=fields.MAX_UAVS)
    oru_ids: tuple[str, ...] = Field(min_length=1, max_length=fields.MAX_ORUS)
    map_error_db: fields.Number | None = None
    oru_doubt: dict[str, fields.Number] = Field(default_factory=dict, max_length=fields.MAX_ORUS)

    @property
    def failed_orus(self) -> list[str]:
        return [name for name, doubt in self.oru_doubt.items() if doubt >= SURE_OF_FAILURE]


class CsiDelivery(fields.Document):
    """CSI as enrichment information, which is JSON."""

    version: Literal[1] = 1
    csi: str = Field(description="The binary CSI, in base64")

    @classmethod
    def of(cls, blob: bytes) -> "CsiDelivery":
        return cls(csi=base64.b64encode(blob).decode())

    def blob(self) -> bytes:
        try:
            return base64.b64decode(self.csi, validate=True)
        except ValueError:
            raise InputError("csi: is not base64") from None


@dataclass(frozen=True)
class CsiTracks:
    """Gains at a few points along each UAV's predicted track.

    Attributes:
        position_m: [uav, point, 3].
        gain_db: [uav, point, oru].
        std_db: [uav, point, oru].
    """

    header: CsiHeader
    position_m: FloatArray
    gain_db: FloatArray
    std_db: FloatArray

    def encode(self) -> bytes:
        unused = set() if self.header.oru_doubt else {"oru_doubt"}
        header = self.header.model_dump_json(exclude=unused).encode()
        return b"".join(
            [
                _PREFIX.pack(_MAGIC, _VERSION, self.position_m.shape[1], len(header)),
                header,
                self.position_m.astype("<f4").tobytes(),
                _in_steps(self.gain_db, -320, 0, 100).astype("<i2").tobytes(),
                _in_steps(self.std_db, 0, 25, 10).astype("u1").tobytes(),
            ]
        )

    @classmethod
    def decode(cls, blob: bytes) -> "CsiTracks":
        if len(blob) < _PREFIX.size or not blob.startswith(_MAGIC):
            raise InputError("csi: does not start with ACSI")
        _, version, points, header_size = _PREFIX.unpack_from(blob)
        if version != _VERSION:
            raise InputError(f"csi: has format version {version}; this release reads {_VERSION}")
        start = _PREFIX.size + header_size
        try:
            header = CsiHeader.model_validate_json(blob[_PREFIX.size : start])
        except ValidationError as error:
            raise InputError(f"csi: header: {describe(error)}") from None
        shape = (len(header.uav_ids), points, len(header.oru_ids))
        spots, links = shape[0] * points, shape[0] * points * shape[2]
        if points == 0 or len(blob) != start + 12 * spots + 3 * links:
            raise InputError(f"csi: {len(blob)} bytes do not fit the shape {shape}")
        position_m = np.frombuffer(blob, "<f4", 3 * spots, start).reshape(*shape[:2], 3)
        gain = np.frombuffer(blob, "<i2", links, start + 12 * spots).reshape(shape)
        std = np.frombuffer(blob, "u1", links, start + 12 * spots + 2 * links).reshape(shape)
        if not np.all(np.abs(position_m) < 1e8) or np.any(gain > 0):
            raise InputError("csi: holds a position that is not finite, or a gain above 0 dB")
        return cls(header, position_m, gain * np.float32(0.01), std * np.float32(0.1))

    def is_fresh(self, time_s: float) -> bool:
        horizon_s = self.header.step_s * (self.position_m.shape[1] - 1)
        return -3 * _LEEWAY_S <= time_s - self.header.time_s <= horizon_s + _LEEWAY_S

    def gains(
        self,
        uav_ids: Sequence[str],
        oru_ids: Sequence[str],
        position_m: FloatArray,
        model: Callable[[FloatArray], tuple[FloatArray, FloatArray]],
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The gains and their deviations at the UAVs' positions, each [uav, oru].

        Args:
            model: gives both for positions. It answers for UAVs and O-RUs that have no track, and
                the more for a UAV, the farther that is off its track.

        Returns:
            Those, and the UAVs that got CSI, [uav].
        """
        rows, columns = self._tracks_of(uav_ids, position_m), places(oru_ids, self.header.oru_ids)
        if rows.max() < 0 or columns.max() < 0:
            return *model(position_m), np.zeros(len(uav_ids), np.bool_)
        before, after, along, off_m = _nearest_on_track(self.position_m[rows], position_m)
        off_m[rows < 0] = np.inf
        gain_db, std_db = self._between(np.maximum(rows, 0), before, after, along)
        if oru_ids != self.header.oru_ids:
            gain_db, std_db = gain_db.take(columns, axis=1), std_db.take(columns, axis=1)
        mixed = np.flatnonzero((off_m > _ON_TRACK_M) | (columns.min() < 0))
        if len(mixed):
            astray = np.maximum(off_m[mixed, None] - _ON_TRACK_M, 0) / _OFF_TRACK_M
            trust, (model_db, model_std) = (
                np.exp(-(astray**2)) * (columns >= 0),
                model(position_m[mixed]),
            )
            gain_db[mixed] = trust * gain_db[mixed] + (1 - trust) * model_db
            std_db[mixed] = np.sqrt((trust * std_db[mixed]) ** 2 + (1 - trust**2) * model_std**2)
        return gain_db, std_db, off_m < 2 * _OFF_TRACK_M

    def _between(
        self, rows: IntArray, before: IntArray, after: IntArray, along: FloatArray
    ) -> list[FloatArray]:
        """Gains and deviations between two points of tracks. A sparse product reads each once."""
        tracks, points, orus = self.gain_db.shape
        share = np.column_stack([1 - along, along]).astype(self.gain_db.dtype)
        point = points * rows[:, None] + np.column_stack([before, after])
        mix = csr_array(
            (share.ravel(), point.ravel(), 2 * np.arange(len(rows) + 1)),
            shape=(len(rows), tracks * points),
        )
        return [mix @ matrix.reshape(-1, orus) for matrix in (self.gain_db, self.std_db)]

    def _tracks_of(self, uav_ids: Sequence[str], position_m: FloatArray) -> IntArray:
        """Each UAV's row, or -1. A new one takes the nearest entry."""
        rows = places(uav_ids, self.header.uav_ids)
        entries = np.flatnonzero([uav_id == ENTRY for uav_id in self.header.uav_ids])
        if len(entries) and len(joined := np.flatnonzero(rows < 0)):
            offset_m = self.position_m[entries] - position_m[joined, None, None]
            rows[joined] = entries[np.linalg.norm(offset_m, axis=3).min(axis=2).argmin(axis=1)]
        return rows


def _in_steps(level_db: FloatArray, least_db: float, most_db: float, steps: int) -> FloatArray:
    """Rounded to so many steps a dB, with one copy of what may be a large matrix."""
    scaled: FloatArray = np.clip(level_db, least_db, most_db)
    return np.rint(np.multiply(scaled, steps, out=scaled), out=scaled)


def _nearest_on_track(
    track_m: FloatArray, position_m: FloatArray
) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """The points either side of each UAV, its share of the way between them, and how far off."""
    ends = np.minimum(np.arange(track_m.shape[1]) + 1, track_m.shape[1] - 1)
    leg, offset = track_m[:, ends] - track_m, position_m[:, None] - track_m
    along = np.clip(np.sum(leg * offset, axis=2) / (np.sum(leg**2, axis=2) + 1e-9), 0, 1)
    off_m = np.linalg.norm(offset - along[..., None] * leg, axis=2)
    uav, nearest = np.arange(len(track_m)), off_m.argmin(axis=1)
    return nearest, ends[nearest], along[uav, nearest], off_m[uav, nearest]
