"""Events against the truth: their causes, the warnings ahead, and what they cost."""

import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from aerocell.bench.failures import broken, sparse_network
from aerocell.bench.timing import Figures
from aerocell.bench.versions import dense_scenario
from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.emulation import Period
from aerocell.emulator.world import World, build_world
from aerocell.lockstep import Lockstep
from aerocell.numerics.arrays import from_db, to_db
from aerocell.oran.a1 import Policy
from aerocell.oran.o1 import MeasurementReport
from aerocell.oran.outlook import WaysAhead
from aerocell.rapp.ways import ways_ahead
from aerocell.scenario import load_scenario
from aerocell.xapp.events.event import Cause, Event
from aerocell.xapp.events.watch import Watch

_SEEDS = range(101, 111)
_WARNED_SEEDS = range(101, 131)  # with some bearings there is hardly a shadow
_SHORT = ("under_floor", "under_lifeline", "given_up")
_BEST = ("{oru}", "{second}", "{third}")  # of one UAV; the loop rides out the loss of fewer
_FAILURES: dict[Cause, tuple[tuple[str, ...], ...]] = {
    "shadow": (("uav_shadowed:{uav}=30",),),
    "interference": (tuple(f"oru_jammed:{oru}=50" for oru in _BEST),),
    "failed_oru": tuple(tuple(f"oru_{how}:{oru}" for oru in _BEST) for how in ("dark", "down")),
    "controls_not_applied": (("controls_lost",),),
    "overload": ((),),
}
_SOON_S, _LATEST_S = 5.0, 25.0  # a warning is of use so long before its spell
_SHADOW_DB = 6.0  # under the median of a UAV's true gain to all O-RUs
_TOWN_POWER_DBM = 5.0  # at its usual 23 dBm the patrol has no spell to warn of


class Watched(Lockstep):
    """With the xApp's events, on the node's clock."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.watch, self.events = Watch(self.emulation.node), dict[str, Event]()
        self.ways: WaysAhead | None = None
        self.times_s: list[tuple[float, float]] = []  # of a decision, and of its events
        self._unanswered = 0

    def decide(self, indication: e2_pb2.Indication) -> e2_pb2.Control | None:
        self._unanswered = 0 if self.acks else self._unanswered + 1
        started, control = time.perf_counter(), super().decide(indication)
        decided = time.perf_counter()
        self.watch.on_period(self.session, indication.time_s, self._unanswered > 15, self.ways)
        if indication.sequence % 2:
            self.events |= {e.id: e for e in self.watch.spells.advance(indication.time_s)}
        self.times_s.append((decided - started, time.perf_counter() - decided))
        return control

    def learn(self, reports: list[MeasurementReport]) -> None:
        super().learn(reports)
        assert self.knowledge is not None
        self.ways = ways_ahead(self.knowledge)

    def of_kind(self, *kinds: str) -> Iterator[tuple[float, Event]]:
        return ((e.time.timestamp(), e) for e in self.events.values() if e.kind in kinds)


def _town(seed: int, power_dbm: float) -> World:
    town = load_scenario("city").changed(seed=seed, measurements={"earlier_traffic_s": 300})
    return build_world(town.changed(uavs={"p_max_dbm": power_dbm}))


def stated_causes(seed: int, in_town: bool = False) -> Counter[tuple[Cause, Cause]]:
    """By true and stated cause. The true one is what was broken: a spell counts if it began then,
    and the same flight with nothing broken has none of that UAV."""
    threadpool_limits(1)
    world = _town(seed, _TOWN_POWER_DBM + 5) if in_town else sparse_network(seed)
    sound, found = Watched(world), Counter[tuple[Cause, Cause]]()
    list(sound.fly(11))
    anyway = {event.uav_id for _, event in sound.of_kind(*_SHORT)}
    for cause, flights in _FAILURES.items():
        for flags in flights:
            spoilt, periods = broken(world, flags)
            list((loop := Watched(spoilt)).fly(periods.start / 10))
            loop.policies = (
                {"more": Policy(se_min=5 if in_town else 2.5)} if cause == "overload" else {}
            )
            list(loop.fly((periods.stop - periods.start) / 10))
            found.update(
                (cause, event.cause)
                for start_s, event in loop.of_kind(*_SHORT)
                if 10 * start_s >= periods.start and event.uav_id not in anyway
            )
    return found


def causes() -> Figures:
    """Events of UAVs on the sparse network and over the town, by true cause and stated one."""
    with ProcessPoolExecutor() as pool:
        towns = [False] * len(_SEEDS) + [True] * len(_SEEDS)
        found = sum(pool.map(stated_causes, [*_SEEDS, *_SEEDS], towns), Counter())
    return {true: {said: found[true, said] for said in get_args(Cause)} for true in _FAILURES}


def warned(seed: int, duration_s: float = 90) -> Counter[str]:
    """Over the example town, how many spells in a shadow were warned of, and warnings came true."""
    threadpool_limits(1)
    loop = Watched(_town(seed, _TOWN_POWER_DBM))
    warnings, dips = dict[str, list[float]](), dict[str, list[float]]()
    gain_db: dict[tuple[int, str], float] = {}
    for period in loop.fly(duration_s):
        now_s = period.sky.number / 10
        for kind, uav_id in loop.watch.spells.open:
            warnings.setdefault(uav_id, []).extend([now_s] * (kind == "weak_ahead"))
        for uav_id in _under_floor(period):
            dips.setdefault(uav_id, []).append(now_s)
        true_db = to_db(from_db(period.sky.truth.gain_db).sum(axis=1))
        gain_db |= {
            (period.sky.number, i): db for i, db in zip(period.sky.fleet.ids, true_db, strict=True)
        }
    found, shadow_db = Counter[str](), np.median(list(gain_db.values())) - _SHADOW_DB
    for start_s, event in loop.of_kind("under_floor"):
        if start_s > _LATEST_S and gain_db[round(10 * start_s), event.subject] < shadow_db:
            leads_s = start_s - np.array(warnings.get(event.subject, []))
            found.update(
                spells=1, warned=int(np.any((leads_s >= _SOON_S) & (leads_s <= _LATEST_S)))
            )
    for start_s, event in loop.of_kind("weak_ahead"):
        if (due_s := start_s + (event.ahead_s or 0)) < duration_s - _SOON_S:
            off_s = np.abs(np.array(dips.get(event.subject, [])) - due_s)
            found.update(warnings=1, true=int(np.any(off_s <= _SOON_S)))
    return found


def _under_floor(period: Period) -> list[str]:
    return [
        period.sky.fleet.ids[k] for k in np.flatnonzero(period.se < period.in_force.demands.se_min)
    ]


def warnings() -> Figures:
    """Of twelve UAVs on the example town's patrol, with all flaws and little power."""
    with ProcessPoolExecutor() as pool:
        found = sum(pool.map(warned, _WARNED_SEEDS), Counter())
    return {name: found[name] for name in ("spells", "warned", "warnings", "true")}


def event_cost() -> Figures:
    """The events' share of the xApp's time for 1,000 UAVs: when all is well, and in overload."""
    scenario = dense_scenario(1000, 1000).changed(measurements={"earlier_traffic_s": 4})
    loop, rows = Watched(build_world(scenario)), {}
    for name, policies in (("calm", {}), ("overload", {"more": Policy(se_min=1.6)})):
        loop.policies = policies
        short = np.mean([len(_under_floor(period)) for period in loop.fly(3)][10:])
        decision_s, events_s = np.mean(loop.times_s[-20:], axis=0)
        rows[name] = {
            "uavs_short": short,
            "events_ms": 1000 * events_s,
            "share": events_s / decision_s,
        }
    return rows
