"""Where each UAV is going, and how well the map says that it will be heard there."""

from collections.abc import Collection

import numpy as np

from aerocell.numerics.arrays import from_db, to_db
from aerocell.oran.outlook import Way, WaysAhead
from aerocell.rapp.node_map import NodeMap

_HORIZON_S, _STEP_S = 20.0, 0.5  # time for a pilot to act; 10 m, the length of a short shadow
_DOUBT = 0.5  # deviations in a way's favour: where nobody has flown, this UAV may turn off too
_MOST_LINKS = 400_000  # a report; in a larger network the UAVs take turns


def ways_ahead(known: NodeMap, failed_orus: Collection[str] = ()) -> WaysAhead:
    fixes, network, points = known.fixes, known.network, round(_HORIZON_S / _STEP_S) + 1
    count = min(max(_MOST_LINKS // (points * len(network.orus)), 1), len(fixes.ids))
    uav = (network.updates * count + np.arange(count)) % max(len(fixes.ids), 1)
    time_s = _STEP_S * np.arange(points)[:, None]
    way_m = fixes.position_m[uav, None] + fixes.velocity_mps[uav, None] * time_s
    way_m[..., 2] = np.maximum(way_m[..., 2], 0)
    works = np.array([name not in failed_orus for name in network.orus.ids])
    mean_db, std_db = network.gains(way_m.reshape(-1, 3))
    gain_db = (mean_db + _DOUBT * std_db).astype(np.float64)
    total_db = to_db(from_db(gain_db) @ works + 1e-30).reshape(count, points)
    rows = zip(uav.tolist(), way_m.round().tolist(), total_db.round(1).tolist(), strict=True)
    uavs = {fixes.ids[k]: Way(position_m=at_m, gain_db=own_db) for k, at_m, own_db in rows}
    return WaysAhead(time_s=fixes.time_s, step_s=_STEP_S, uavs=uavs)
