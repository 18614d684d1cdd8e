"""`corridor sites` against the usual way of placing sites."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from aerocell.bench.timing import Figures
from aerocell.ckm.live import LiveMap
from aerocell.geo.missions import terrain_for
from aerocell.geo.track import along
from aerocell.preflight.forecast import NEAR_THE_PAD_M, USUAL_INTERFERENCE_DB, Forecast
from aerocell.preflight.siting import choose_sites
from aerocell.radio.antenna import USUAL_TILT_DEG
from aerocell.scenario import load_scenario
from aerocell.scenario.network import assemble
from aerocell.trace.allowance import with_allowance
from aerocell.world.cityfile import load_city

_MOST_SITES = 30  # that are spaced evenly


def siting(scenario: Path, city: Path | None = None) -> Figures:
    """The sites that a scenario's first mission needs, of its own or a city's: as chosen, and
    evenly spaced with 10 degrees of downtilt and the best azimuths. NaN is too many."""
    plan, traced = load_scenario(scenario), with_allowance(load_city(city)) if city else None
    terrain = traced.terrain if traced else terrain_for(plan.uavs.missions, plan.terrain, None)
    missions, rows = plan.uavs.read_missions(terrain)[:1], {}
    network = assemble(plan, missions, None, None, np.random.default_rng(0)).map
    network = LiveMap.from_trace(traced, network.radio, {}) if traced else network
    assert network.frame is not None
    route_m = along(missions[0].track(network.frame).position_m, 1, 10_000)[1]
    usual = Forecast(network, terrain=terrain.in_frame(network.frame))
    usual = replace(usual, interference_db=USUAL_INTERFERENCE_DB, quiet_below_m=NEAR_THE_PAD_M)

    def holds_evenly(forecast: Forecast, count: int) -> bool:
        spots_m = route_m[((np.arange(count) + 0.5) * len(route_m) / count).astype(int), :2]
        nearest = linear_sum_assignment(cdist(spots_m, network.orus.position_m[:, :2]))[1]
        even = forecast.with_orus(network.orus[nearest])
        return choose_sites(missions, even, tilts_deg=[USUAL_TILT_DEG]).holds

    for se_min in (1.0, 2.0, 4.0):
        forecast, started = replace(usual, se_min=se_min), time.perf_counter()
        chosen, counts = choose_sites(missions, forecast), range(1, _MOST_SITES + 1)
        rows[f"a floor of {se_min:g}"] = {
            "chosen": len(chosen.orus) if chosen.holds else np.nan,
            "seconds": time.perf_counter() - started,
            "evenly_spaced": next(
                (n for n in counts[: len(network.orus)] if holds_evenly(forecast, n)), np.nan
            ),
        }
    return rows
