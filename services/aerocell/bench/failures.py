"""What breaks in flight: how soon the UAVs are held again, and who is blamed."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from aerocell.bench.city import flight_over
from aerocell.bench.timing import Figures, mean_of
from aerocell.emulator import traffic
from aerocell.emulator.world import World, build_world
from aerocell.geo.track import Track
from aerocell.lockstep import Lockstep
from aerocell.radio import Orus
from aerocell.rrm.joint import Joint
from aerocell.scenario import Scenario
from aerocell.scenario.failures import Failure
from aerocell.world.propagation import ChannelField

_SEEDS = range(101, 121)
_START_S, _END_S, _FLOWN_S = 3.0, 9.0, 15.0  # the start moves with the seed, between two reports
_SPACING_M, _BESIDE_M = 750.0, 60.0
# Sector antennas at random bearings and outside interference leave it short even with no failure.
_FLAWS_OF_RADIOS = ("position_error", "late_control", "coarse_power", "hardware")
_NAMED_AS = {
    "oru_down": "oru_down",
    "oru_dark": "oru_suspect",
    "oru_weak": "oru_suspect",
    "sinr_missing": "unmeasured",
    "sinr_stuck": "stuck_reading",
    "position_frozen": "frozen_position",
}
CASES: dict[str, tuple[str, ...]] = {
    "an O-RU down, and reported": ("oru_down:{oru}",),
    "an O-RU dark": ("oru_dark:{oru}",),
    "the same, with no SINR under -5 dB": ("oru_dark:{oru}", "sinr_missing=-5"),
    "an O-RU 20 dB weak": ("oru_weak:{oru}",),
    "a reading missing": ("sinr_missing:{uav}",),
    "a reading stuck": ("sinr_stuck:{uav}",),
    "a reading stuck at 40 dB": ("sinr_stuck:{uav}=40",),
    "a position frozen": ("position_frozen:{uav}",),
}


def sparse_network(seed: int, flaws: object = _FLAWS_OF_RADIOS) -> World:
    """16 O-RUs about 750 m apart, and 32 UAVs. The first circles one O-RU."""
    side_m, rng = 4 * _SPACING_M, np.random.default_rng(seed)
    scenario = Scenario(seed=seed).changed(
        area_m=(side_m, side_m),
        flaws=flaws,
        orus={"count": 16},
        uavs={"count": 32},
        measurements={"earlier_traffic_s": 30},
    )
    world = build_world(scenario)
    sites_m = world.orus.position_m.copy()
    sites_m[:, :2] = (
        np.indices((4, 4)).reshape(2, -1).T + rng.uniform(0.4, 0.6, (16, 2))
    ) * _SPACING_M
    orus = Orus(world.orus.ids, sites_m, world.orus.bearing_deg)
    turn = np.linspace(0, 2 * np.pi, 25)
    circle_m = sites_m[5] + _BESIDE_M * np.column_stack(
        [np.cos(turn), np.sin(turn), 0.6 + 0 * turn]
    )
    beside = traffic.Slot(Track.through(circle_m, 20, loop_from=0), 0.0)
    channel = ChannelField(orus, world.radio, scenario.propagation.build(), rng)
    return replace(world, orus=orus, slots=[beside, *world.slots[1:]], channel=channel)


def _over(city: Path, seed: int, combining: str = "central") -> World:
    return build_world(flight_over(city, 30).changed(seed=seed, combining=combining))


def _targets(world: World, start_s: float) -> dict[str, str]:
    """Of the UAVs that stay to the end, the one that depends most on one O-RU, and that O-RU."""
    first, last = (traffic.positions(world.slots, time_s, 0.1) for time_s in (start_s, _FLOWN_S))
    gain_db = world.truth(first.middle_m).gain_db
    lead_db = np.diff(np.sort(gain_db)[:, -2:])[:, 0] * (np.array(first.ids) == last.ids)
    return {"uav": first.ids[k := lead_db.argmax()], "oru": world.orus.ids[gain_db[k].argmax()]}


def flown_with(world: World, flags: tuple[str, ...]) -> dict[str, float]:
    """One flight in which the first of these failures is to be named."""
    threadpool_limits(1)
    start = round(10 * _START_S) + world.scenario.seed % 10
    end, targets = start + round(10 * (_END_S - _START_S)), _targets(world, start / 10)
    failures = [
        Failure.parse(f"{flag.format(**targets)}@{start / 10}-{end / 10}") for flag in flags
    ]
    loop = Lockstep(replace(world, scenario=world.scenario.changed(failures=failures)))
    fault, rows = failures[0], []
    for period in loop.fly(_FLOWN_S):
        se, demands, faults = period.se, period.in_force.demands, loop.session.faults()
        k, l = period.sky.fleet.ids, world.orus.ids.index(targets["oru"])
        own = k.index(targets["uav"]) if targets["uav"] in k else 0
        blamed = {name for kind, ids in faults.items() for name in ids if kind != "unmeasured"}
        rows.append(
            (
                se[own] >= demands.se_min[own],
                np.mean(se >= demands.se_min),
                np.all(se >= demands.lifeline),
                fault.target in faults.get(_NAMED_AS[fault.kind], ()),
                period.in_force.config.serving[:, l].sum() > 1,
                bool(blamed - {fault.target}),
            )
        )
    held, at_floor, lifelines, named, in_use, misblamed = np.array(rows, float).T
    return {
        "lifelines_kept": lifelines[start],
        "held_after_s": _first_s(held[start:end]),
        "then_held": held[start + 10 : end].mean(),
        "held": held[start:end].mean(),
        "fleet_before": at_floor[10:start].mean(),
        "fleet_then": at_floor[start + 10 : end].mean(),
        "named_after_s": _first_s(named[start:end]),
        "cleared_after_s": _first_s((in_use * (1 - named))[end:]),
        "others_blamed": misblamed.max(),
    }


def _first_s(is_so: np.ndarray) -> float:
    """From when on it is so for three periods on end; the whole span if it never is."""
    lasts = np.convolve(is_so, np.ones(3), "valid") == 3
    return float(lasts.argmax() if lasts.any() else len(is_so)) / 10


def _case(network: Callable[[int], World], flags: tuple[str, ...], seed: int) -> dict[str, float]:
    return flown_with(network(seed), flags)


def _networks(city: Path | None) -> dict[str, Callable[[int], World]]:
    return {"sparse": sparse_network} | ({"city": partial(_over, city)} if city else {})


def failures(city: Path | None = None) -> Figures:
    """Each failure for 6 s, of the UAV that depends most on one O-RU or of that O-RU, in 20 flights
    with all flaws. Times are the median and the longest, and the rest are means."""
    rows = {}
    with ProcessPoolExecutor() as pool:
        for place, network in _networks(city).items():
            for name, flags in CASES.items():
                flights = list(pool.map(partial(_case, network, flags), _SEEDS))
                row = rows[f"{place}: {name}"] = dict[str, float]()
                for key in flights[0]:
                    values = [flight[key] for flight in flights]
                    spread = {key: float(np.median(values)), f"{key}_max": max(values)}
                    row |= spread if key.endswith("_s") else {key: float(np.mean(values))}
    return rows


def _blamed(network: Callable[[int], World], seed: int) -> list[float]:
    threadpool_limits(1)
    loop, blamed, at_floor = Lockstep(network(seed)), set[str](), []
    for period in loop.fly(3600 / len(_SEEDS)):
        blamed.update(*loop.session.faults().values())
        at_floor.append(np.mean(period.se >= period.in_force.demands.se_min))
    return [len(blamed), float(np.mean(at_floor[10:]))]


def false_alarms(city: Path | None = None) -> Figures:
    """O-RUs and UAVs that are blamed in an hour with all flaws and no failure, in 20 flights."""
    rows, networks = {}, _networks(city) | {"sparse": partial(sparse_network, flaws="all")}
    with ProcessPoolExecutor() as pool:
        for place, network in networks.items():
            blamed, at_floor = np.transpose(list(pool.map(partial(_blamed, network), _SEEDS)))
            rows[place] = {"blamed": blamed.sum(), "at_floor": at_floor.mean()}
    return rows


def with_a_loss(world: World, scheme: Joint, duration_s: float) -> dict[str, float]:
    """How often a UAV would keep its lifeline if the worst of its O-RUs for that went dark."""
    threadpool_limits(1)
    loop, rows = Lockstep(world, scheme), []
    for period in loop.fly(duration_s):
        config, demands, kept = period.in_force.config, period.in_force.demands, np.nan
        if period.sky.number % 5 == 0:
            # One UAV's links do not change another's SINR, so all can lose one at once.
            rank = np.argsort(np.argsort(np.where(config.serving, -period.sky.truth.gain_db, 1e9)))
            less = (replace(config, serving=config.serving & (rank != n)) for n in range(4))
            se = np.min([loop.emulation.air.receive(c, demands.p_max_mw)[0] for c in less], axis=0)
            kept = np.mean(se >= demands.lifeline)
        rows.append((kept, np.mean(period.se >= demands.se_min), period.se.min(), period.se.mean()))
    means = np.nanmean(np.array(rows)[len(rows) // 4 :], axis=0).tolist()
    return dict(zip(("lifeline_kept", "at_floor", "min_se", "mean_se"), means, strict=True))


def _backed(network: Callable[[int], World], backups: bool, seed: int) -> dict[str, float]:
    return with_a_loss(network(seed), Joint(backups=backups), 20)


def backups(city: Path | None = None) -> Figures:
    """What backup links buy and cost, in flights with no failure."""
    networks = _networks(city) | (
        {"city, lsfd": partial(_over, city, combining="lsfd")} if city else {}
    )
    with ProcessPoolExecutor() as pool:
        return {
            f"{place}, {name}": mean_of(list(pool.map(partial(_backed, network, has), _SEEDS)))
            for place, network in networks.items()
            for name, has in (("with", True), ("without", False))
        }
