"""The UAVs of one indication, as arrays. What one UAV gets wrong is repaired, not refused."""

import math
from dataclasses import dataclass

import numpy as np

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.geo.fixes import Fixes
from aerocell.geo.telemetry import Telemetry
from aerocell.ids import places
from aerocell.numerics.arrays import BoolArray, FloatArray, IntArray, from_db
from aerocell.oran import e2
from aerocell.rrm.problem import NO_PILOT, check_capacity, load

_FARTHEST_M = 200_000.0  # from the O-RUs
_HEIGHTS_M = (-500.0, 20_000.0)  # outside these, a height is in another unit or datum
_LARGEST_SINR_DB = 150.0  # no receiver measures more; and less than minus this is as bad
_NOISE_RISES_DB = (-20.0, 100.0)  # a measurement's error can take it under 0; 100 is deaf
_ASSUMED_HEIGHT_M = 75.0  # above its O-RUs, for a UAV that never gave a position


@dataclass(frozen=True)
class Fleet:
    """The UAVs in flight, in the order of their reports.

    Attributes:
        position_m: flown on from `fixes` where those are old, [uav, 3].
        is_placed: False where the position is a guess, as none or nonsense was reported, [uav].
        sinr_db: NaN where none was measured, [uav].
        serving: as in force, [uav, oru]; a UAV with no valid configuration has no link.
        interference_db: the rise of each O-RU's noise, [oru]; None if the node does not give it.
        is_down: the O-RUs that the node knows to be out of service, [oru].
        repairs: how many reports held nonsense.
    """

    time_s: float
    ids: tuple[str, ...]
    reports: list[e2_pb2.UavReport]
    fixes: Fixes
    position_m: FloatArray
    is_placed: BoolArray
    velocity_mps: FloatArray
    sinr_db: FloatArray
    serving: BoolArray
    power_mw: FloatArray
    pilot: IntArray
    interference_db: FloatArray | None
    is_down: BoolArray
    repairs: int
    subbands: int
    subband: IntArray


def fill_positions(
    indication: e2_pb2.Indication, node: e2.Node, telemetry: Telemetry, now_s: float
) -> None:
    """Give the UAVs whose reports bring no position the one from their own telemetry."""
    for uav in indication.uavs:
        if not uav.HasField("position_m") and (
            found := telemetry.locate(uav.id, node.frame, now_s)
        ):
            uav.position_m.CopyFrom(e2.vector(found[0].tolist()))
            uav.velocity_mps.CopyFrom(e2.vector(found[1].tolist()))


def read_fleet(indication: e2_pb2.Indication, node: e2.Node, last: Fleet | None) -> Fleet:
    """A UAV whose position is nonsense stays where it was, or is put above its O-RUs."""
    fields.check_size(len(indication.uavs), len(node.orus), node.radio)
    by_id = {uav.id: uav for uav in indication.uavs}
    ids = tuple(name for name in by_id if 0 < len(name) <= 256)
    reports, orus, radio = [by_id[name] for name in ids], len(node.orus), node.radio
    check_capacity(len(ids), orus, radio)

    configs = [e2.Config.of(uav.config) for uav in reports]
    subbands = indication.subbands or 1
    bands = subbands * (subbands <= node.max_subbands)  # in more than it offers, nothing is valid
    links = [() if config.fault(orus, radio.tau_p, bands) else config.orus for config in configs]
    valid = np.array([len(own) > 0 for own in links], np.bool_)
    serving = e2.serving_matrix(links, orus)
    subband = np.array([config.subband for config in configs], np.int64) * valid
    if load(serving, subband).max() > radio.tau_p:
        serving[:], valid[:] = False, False

    position_m = np.array([e2.triple(uav.position_m) for uav in reports]).reshape(-1, 3)
    placed = np.array([uav.HasField("position_m") for uav in reports], np.bool_)
    placed &= np.all(np.abs(position_m - node.orus.position_m.mean(axis=0)) < _FARTHEST_M, axis=1)
    placed &= (position_m[:, 2] > _HEIGHTS_M[0]) & (position_m[:, 2] < _HEIGHTS_M[1])
    lost = np.flatnonzero(~placed)
    for k, before in zip(
        lost, places([ids[k] for k in lost], last.ids if last else ()), strict=True
    ):
        around_m = node.orus.position_m[serving[k] if valid[k] else slice(None)].mean(axis=0)
        around_m[2] += _ASSUMED_HEIGHT_M
        position_m[k] = last.position_m[before] if last and before >= 0 else around_m
    velocity_mps = np.array([e2.triple(uav.velocity_mps) for uav in reports]).reshape(-1, 3)
    velocity_mps[~np.all(np.abs(velocity_mps) <= 1000, axis=1)] = 0
    time_s = indication.time_s if math.isfinite(indication.time_s) else 0.0
    fixes = (last.fixes if last else Fixes()).after(time_s, ids, position_m, velocity_mps)

    measured = np.array([uav.HasField("sinr_db") for uav in reports], np.bool_)
    sinr_db = np.maximum([uav.sinr_db for uav in reports], -_LARGEST_SINR_DB)
    credible = sinr_db < _LARGEST_SINR_DB
    interference_db, misreported = _interference_db(indication, orus)
    down = np.array(indication.down_orus, np.int64)
    is_down, misreported = np.isin(np.arange(orus), down), misreported + bool(np.any(down >= orus))
    twice = sum(uav.HasField("rate_kbps") and uav.HasField("se_min") for uav in reports)
    return Fleet(
        time_s,
        ids,
        reports,
        fixes,
        fixes.position_m,
        placed,
        velocity_mps,
        np.where(measured & credible & valid, sinr_db, np.nan),
        serving,
        from_db(np.where(valid, [c.power_dbm for c in configs], -np.inf)),
        np.where(valid, np.array([c.pilot for c in configs], np.int64), NO_PILOT),
        interference_db,
        is_down,
        len(indication.uavs) - len(ids) + int(np.sum(~placed | ~credible)) + misreported + twice,
        bands or 1,
        subband,
    )


def _interference_db(indication: e2_pb2.Indication, orus: int) -> tuple[FloatArray | None, int]:
    """The noise rises within their range, and 1 if some were not. Nonsense counts as the worst."""
    rise_db, (least_db, most_db) = np.array(indication.interference_db), _NOISE_RISES_DB
    if len(rise_db) != orus:
        return None, len(rise_db) > 0
    is_read, is_whole = rise_db > least_db, np.all((rise_db > least_db) & (rise_db <= most_db))
    rise_db = np.where(is_read, rise_db, np.max(rise_db, where=is_read, initial=0))
    return np.clip(rise_db, 0, most_db), not is_whole
