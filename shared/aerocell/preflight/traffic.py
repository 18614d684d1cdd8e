"""Whether a route carries a fleet: the real controller's decisions on snapshots of it.

A snapshot has no delay, no error in the map and no flaw of the radios. A margin stands for those,
and a test holds it against flights.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aerocell import fields
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.preflight.forecast import Forecast, index_of
from aerocell.radio import infer_csi
from aerocell.rrm import SCHEMES, Demands, Problem

_SNAPSHOTS = 12  # each with the UAVs a little farther along, and other draws of their links
_SE_MARGIN = 1.4  # for a fleet that interference limits
_GAIN_MARGIN_DB = 4.0  # and for one that noise does
_NEAR_M = 100.0  # a UAV that is given up speaks for at least so much of the route to either side
_BY_CHANCE = 0.02  # if a greater share is given up, the next one may be anywhere


class Load(NamedTuple):
    """Each is [point].

    Attributes:
        is_safe: whether every UAV near it holds its floor with the margin.
        risk: the share of them that does not hold it. One that lacks only the margin counts half.
        se: the least that they are given.
    """

    is_safe: BoolArray
    risk: FloatArray
    se: FloatArray


def load_on(
    forecast: Forecast,
    position_m: FloatArray,
    distance_m: FloatArray,
    time_s: FloatArray,
    holds_alone: BoolArray,
) -> Load:
    """Of a fleet that is evenly spaced in time along a route's points."""
    network, uavs = forecast.network, forecast.traffic + 1
    if uavs > len(network.orus) * network.radio.tau_p:  # some would have no link at all
        return Load(np.zeros(len(time_s), np.bool_), np.ones(len(time_s)), np.zeros(len(time_s)))
    fields.check_size(uavs, len(network.orus), network.radio)
    share = (np.arange(uavs) + (np.arange(_SNAPSHOTS)[:, None] + 0.5) / _SNAPSHOTS) / uavs
    point = np.searchsorted(time_s, share * time_s[-1]).clip(max=len(time_s) - 1)
    quiet = replace(forecast.worst, interference_db=0.0)  # a burst hits an O-RU's links alike
    found = [
        _snapshot(quiet, forecast.interference_db, position_m[p], n) for n, p in enumerate(point)
    ]
    se, is_spare = np.array(found).swapaxes(0, 1)
    at_m, se, is_tight = distance_m[point].ravel(), se.ravel(), ~is_spare.astype(np.bool_).ravel()
    is_tight &= holds_alone[point].ravel()
    reach_m = max(_NEAR_M, distance_m[-1] / uavs / 2)
    first, end = (np.searchsorted(np.sort(at_m), distance_m + m) for m in (-reach_m, reach_m))
    order = np.argsort(at_m)
    near = [order[min(a, len(order) - 1) : max(b, a + 1)] for a, b in zip(first, end, strict=True)]
    fails = np.where(se < forecast.se_min, 1, is_tight / 2)
    return Load(
        np.array([not is_tight[own].any() for own in near]) & (is_tight.mean() <= _BY_CHANCE),
        np.array([max(fails[own].mean(), _BY_CHANCE) for own in near]),
        np.array([se[own].min() for own in near]),
    )


def _snapshot(
    forecast: Forecast, rise_db: float, position_m: FloatArray, number: int
) -> tuple[FloatArray, BoolArray]:
    """Each UAV's SE, and whether it holds its floor with the margin."""
    network, uavs = forecast.network, len(position_m)
    gains, rng = forecast.gains(position_m), np.random.default_rng(number)
    every, draw = np.indices(gains.shape[1:])[1], rng.integers(forecast.draws, size=(uavs, 1, 1))
    level_db = forecast.levels(position_m, gains, every, draw)[0][..., 0].astype(np.float64)
    csi = infer_csi(network.orus, position_m, network.radio, level_db - gains[2])
    level_db -= rng.uniform(0, rise_db, len(network.orus))

    def decided(se_min: FloatArray, loss_db: float) -> FloatArray:
        alike = Demands.alike(uavs, 0, forecast.p_max_dbm, forecast.se_lifeline)
        problem = Problem(
            network.radio,
            replace(csi, gain_db=level_db - loss_db),
            replace(alike, se_min=se_min),
            combining=forecast.combining,
            max_subbands=forecast.max_subbands,
        )
        return SCHEMES["joint"](problem).se

    # What a UAV lacks even when it is alone is not the traffic's doing.
    alone = forecast.table.take(index_of(level_db - _GAIN_MARGIN_DB, csi.k_factor > 1)).sum(axis=1)
    room_se = network.radio.spectral_efficiency(alone) / _SE_MARGIN
    se, wanted = (
        decided(np.full(uavs, forecast.se_min), 0),
        np.minimum(_SE_MARGIN * forecast.se_min, room_se),
    )
    is_held = se >= 0.999 * np.minimum(forecast.se_min, room_se)
    return se, is_held & (decided(wanted, _GAIN_MARGIN_DB) >= 0.999 * wanted)
