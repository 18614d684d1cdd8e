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
_START, _LASTS, _FLOWN_S = 20, 50, 14.0  # periods, and seconds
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
    """Of the UAVs that stay, the one that depends most on one O-RU, and its best O-RUs."""
    first, last = (traffic.positions(world.slots, start_s + s, 0.1) for s in (0, _LASTS / 10))
    gain_db = world.truth(first.middle_m).gain_db
    lead_db = np.diff(np.sort(gain_db)[:, -2:])[:, 0] * (np.array(first.ids) == last.ids)
    k = lead_db.argmax()
    best = (world.orus.ids[l] for l in np.argsort(-gain_db[k]))
    return {"uav": first.ids[k]} | dict(zip(("oru", "second", "third"), best, strict=False))


def broken(world: World, flags: tuple[str, ...], is_lasting: bool = False) -> tuple[World, slice]:
    """With failures of its `_targets`, and the periods that they last."""
    start = _START + world.scenario.seed % 10  # anywhere between two O1 reports
    targets, span = _targets(world, start / 10), f"@{start / 10}-{(start + _LASTS) / 10}"
    failures = [Failure.parse(flag.format(**targets) + span * (not is_lasting)) for flag in flags]
    scenario = world.scenario.changed(failures=failures)
    return replace(world, scenario=scenario), slice(start, start + _LASTS)


def flown_with(sound: World, flags: tuple[str, ...]) -> dict[str, float]:
    """One flight, in which the first of these failures is to be named."""
    threadpool_limits(1)
    world, failed = broken(sound, flags)
    loop, fault, rows = Lockstep(world), world.scenario.failures[0], []
    targets = _targets(sound, fault.start_s)
    for period in loop.fly(_FLOWN_S):
        se, demands, faults = period.se, period.in_force.demands, loop.session.faults()
        is_held, ids = se >= demands.se_min, period.sky.fleet.ids
        links = period.in_force.config.serving[:, world.orus.ids.index(targets["oru"])].sum()
        is_named = fault.target in faults.get(_NAMED_AS[fault.kind], ())
        blamed = {name for kind, names in faults.items() for name in names if kind != "unmeasured"}
        own = is_held[np.array(ids) == targets["uav"]].all(), is_held.mean()
        told = is_named, links > 1 and not is_named, bool(blamed - {fault.target})
        rows.append((*own, np.all(se >= demands.lifeline), *told))
        if len(rows) > failed.stop + 3 and all(row[4] for row in rows[-3:]):
            break
    held, at_floor, lifelines, named, cleared, misblamed = np.array(rows, float).T
    return {
        "lifelines_kept": lifelines[failed.start],
        "held_after_s": _first_s(held[failed]),
        "held": held[failed].mean(),
        "then_held": held[failed][10:].mean(),
        "fleet_then": at_floor[failed][10:].mean(),
        "named_after_s": _first_s(named[failed]),
        "cleared_after_s": _first_s(cleared[failed.stop :]),
        "others_blamed": misblamed.max(),
    }


def _first_s(is_so: np.ndarray) -> float:
    """From when on it is so for three periods on end; the whole span if it never is."""
    lasts = np.convolve(is_so, np.ones(3), "valid") == 3
    return float(lasts.argmax() if lasts.any() else len(is_so)) / 10


def _can_hold(sound: World) -> bool:
    """Whether the UAV is held in those periods by a network that never had the O-RU."""
    world, failed = broken(sound, ("oru_down:{oru}",), is_lasting=True)
    uav = _targets(sound, failed.start / 10)["uav"]
    flown = list(Lockstep(world).fly(failed.stop / 10))[failed]
    held = [(p.se >= p.in_force.demands.se_min)[p.sky.fleet.ids.index(uav)] for p in flown]
    return bool(np.mean(held) >= 0.95)


def _cases(network: Callable[[int], World], seed: int) -> dict[str, dict[str, float]]:
    """An O-RU's failures count only where the rest of the network can hold its UAV."""
    can_hold = _can_hold(world := network(seed))
    chosen = (case for case in CASES.items() if can_hold or "{oru}" not in case[1][0])
    return {name: flown_with(world, flags) for name, flags in chosen}


def _networks(city: Path | None) -> dict[str, Callable[[int], World]]:
    return {"sparse": sparse_network} | ({"city": partial(_over, city)} if city else {})


def failures(city: Path | None = None) -> Figures:
    """Each failure for 5 s, of the UAV that depends most on one O-RU or of that O-RU, on 20 seeds.
    Times are the median and the longest, and the rest are means."""
    rows = {}
    with ProcessPoolExecutor() as pool:
        for place, network in _networks(city).items():
            by_seed = list(pool.map(partial(_cases, network), _SEEDS))
            for name in CASES:
                flights = [each[name] for each in by_seed if name in each]
                row = rows[f"{place}: {name}"] = {"flights": float(len(flights))}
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
    return with_a_loss(network(seed), Joint(backups=backups), 12)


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
