"""What a map may not know of a network: the hills around it, and where its antennas point."""

from dataclasses import replace

import numpy as np

from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.live import LiveMap
from aerocell.geo.relief import sight
from aerocell.geo.terrain import Terrain
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.radio import Orus
from aerocell.radio.antenna import antenna_db

_HOLDS_HILLS_M = 75.0  # a measurement, or a trace over terrain, has the hills in it for so far


def is_mapped(network: GainMap) -> BoolArray:
    """The O-RUs that do not get the 3GPP model, [oru]."""
    return np.isin(network.orus.ids, network.channel_map.cells if network.channel_map else ())


def added_db(
    network: GainMap, terrain: Terrain, position_m: FloatArray, at_worst: bool = False
) -> FloatArray:
    """What antennas and terrain add to a map's gains wherever it lacks them, [position, oru]."""
    orus, traced, mapped = network.orus, network.traced, is_mapped(network)
    seen = sight(terrain, orus, position_m, network.radio.carrier_ghz, at_worst)
    gap_m = np.full(seen.loss_db.shape, np.inf)
    if terrain and traced and traced.terrain:
        gap_m[:, mapped] = traced.gap_m(position_m)[:, None]
    for l, oru_id in enumerate(orus.ids if terrain else ()):
        if len(rows := network.survey.get(oru_id, ())):
            gap_m[:, l] = np.minimum(gap_m[:, l], rows.nearest(position_m, 1)[0][:, 0])  # type: ignore[union-attr]
    lacking = 1 - np.exp(-((gap_m / _HOLDS_HILLS_M) ** 2))
    return np.asarray(antenna_db(orus, *seen[:2]) * ~mapped - seen.loss_db * lacking)


def can_turn(network: GainMap) -> bool:
    """Measurements hold the antennas as they stood, so only the model and a bare trace can."""
    is_bare = network.traced is not None and network.traced.plain is not None and not network.survey
    return is_bare or network.channel_map is None


def with_orus(network: GainMap, orus: Orus) -> GainMap:
    """For some of its O-RUs, whose antennas point anew if they can."""
    if network.traced is not None and can_turn(network):
        network = LiveMap.from_trace(network.traced.aimed(orus), network.radio, {})
    return replace(network, orus=orus)
