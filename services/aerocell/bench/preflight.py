"""`mission check` and `mission reroute` against what the emulator then delivers to a lone UAV."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np

from aerocell import figures
from aerocell.bench.timing import Figures
from aerocell.bench.traced import map_of, rough_city
from aerocell.ckm import fit_map
from aerocell.ckm.gain_map import GainMap, ModelMap
from aerocell.ckm.live import LiveMap, gain_map
from aerocell.ckm.survey import Samples, Survey, merged
from aerocell.emulator import traffic
from aerocell.emulator.survey import Surveyor
from aerocell.emulator.world import World, build_world
from aerocell.files import Source
from aerocell.geo import LocalFrame, Mission, read_mission
from aerocell.lockstep import Lockstep
from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.check import Check, check_mission
from aerocell.preflight.forecast import WILL_FAIL_RISK, Forecast
from aerocell.preflight.lattice import Bounds
from aerocell.preflight.reroute import reroute
from aerocell.rapp.node_map import NodeMap
from aerocell.scenario import load_scenario
from aerocell.world.city import City

_Flights: TypeAlias = Callable[[int], Iterable[tuple[World, Check]]]  # those of one seed

_SEEDS = range(5000, 5040)
_PERIOD_MS = 250  # a lone UAV has all links, so nothing hangs on a prompt control
_RISK_BINS = np.array([0, 0.01, 0.05, 0.15, 0.3, 0.5, WILL_FAIL_RISK, 0.85, 1.001])
_FEWEST_DRAWN_M = 200
_CITY_FLOORS = (1.0, 2.0, 4.0, 8.0)
_METRES = np.dtype([("m", float), ("risk", float), ("verdict", "U13"), ("failed", bool)])


def _learnt(world: World) -> GainMap:
    """From 20 UAVs that crossed the mission's area for 15 minutes."""
    flown_m = world.slots[0].track.position_m
    low, high = flown_m.min(axis=0) - 150, flown_m.max(axis=0) + 150
    low[2], high[2] = 30, 120
    plan = world.scenario.uavs.model_copy(update={"count": 20})
    slots = traffic.KINDS["random_legs"](
        plan, low, high, np.random.default_rng(world.scenario.seed)
    )
    crossed = world.scenario.changed(measurements={"earlier_traffic_s": 900})
    reports = list(Surveyor(replace(world, slots=slots, scenario=crossed), "du").earlier_traffic())
    return NodeMap.first_seen(reports[0], None).with_reports(reports, "0-1").network


class _WithNoMap(Lockstep):
    def learn(self, reports: object) -> None:
        """A lone UAV has all links and full power, whatever the map."""


def _fly(world: World, check: Check) -> np.ndarray:
    """For each period: the metres flown, what the check said of them, and whether they failed."""
    track, rows, reached_m = check.mission.track(check.frame), [], 0.0
    alone = replace(world, slots=[traffic.Slot(track, 0.0)])
    for period in _WithNoMap(alone).fly(track.duration_s):
        step_m = float(np.linalg.norm(period.sky.fleet.velocity_mps)) * _PERIOD_MS / 1000
        own = [s for s in check.stretches if s.from_m <= reached_m + step_m / 2 < s.to_m]
        said = (own[0].risk, own[0].verdict) if own else (0.0, "")
        rows.append((step_m, *said, period.se[0] < check.forecast.se_min))
        reached_m += step_m
    return np.array(rows, _METRES)


def _fitted(network: GainMap, measured: Survey) -> GainMap:
    """As `aerocell map fit` makes it of all that there is."""
    if isinstance(network, LiveMap) and network.traced is not None:
        return network.learn(measured)
    sites_m = dict(zip(network.orus.ids, network.orus.position_m, strict=True))
    fitted = fit_map(merged(network.survey, measured), sites_m=sites_m, frame=network.frame)
    return gain_map(fitted, None, network.radio, network.orus)


def _surveyed(world: World, check: Check) -> tuple[float, float]:
    """The metres that its surveys were to settle, and those that one pass over each did settle."""
    if not (legs := check.surveys):
        return 0.0, 0.0
    position_m = np.concatenate([check.position_m[leg.points] for leg in legs])
    noise_db = world.scenario.measurements.gain_noise_db
    gain_db = np.random.default_rng(0).normal(world.truth(position_m).csi.gain_db, noise_db)
    measured = {oru: Samples.of(position_m, gain_db[:, l]) for l, oru in enumerate(world.orus.ids)}
    forecast = replace(check.forecast, network=_fitted(check.forecast.network, measured))

    def in_doubt(of: Check) -> np.ndarray:
        return (of.outlook.se < forecast.se_min) & (of.outlook.risk < WILL_FAIL_RISK)

    settled = in_doubt(check) & ~in_doubt(check_mission(check.mission, forecast))
    step_m = float(check.distance_m[1])
    return sum(leg.settles_m for leg in legs), step_m * sum(
        settled[leg.points].sum() for leg in legs
    )


def _over_a_valley(scenario: Path, is_learnt: bool, seed: int) -> list[tuple[World, Check]]:
    chosen = load_scenario(scenario).changed(period_ms=_PERIOD_MS, seed=seed)
    world = build_world(chosen)
    network = _learnt(world) if is_learnt else ModelMap(world.orus, world.radio, world.frame)
    return [(world, check_mission(chosen.uavs.read_missions()[0], Forecast(network)))]


def _along(track_m: FloatArray, frame: LocalFrame) -> Mission:
    rows = zip(*frame.to_geodetic(track_m[::10]), track_m[::10, 2], strict=True)
    lines = (f"{n} 0 3 16 0 0 0 0 {lat} {lon} {up} 1" for n, (lat, lon, up) in enumerate(rows, 1))
    return read_mission(Source("track", "\n".join(["QGC WPL 110", *lines]).encode()))


@cache
def _with_rough_map(file: Path) -> tuple[World, GainMap]:
    whole = build_world(load_scenario("paper").changed(city=str(file), period_ms=_PERIOD_MS))
    return whole, map_of(rough_city(file), "isotropic", whole)


def _in_a_city(file: Path, seed: int) -> Iterator[tuple[World, Check]]:
    """With all its O-RUs no lone UAV would fail, so each flight has two of the lowest third."""
    whole, rough = _with_rough_map(file)
    city = whole.channel
    assert isinstance(city, City) and city.frame is not None
    lowest = np.argsort(city.oru_position_m[:, 2], kind="stable")[: len(whole.orus) // 3 + 2]
    kept = np.random.default_rng(seed).choice(lowest, 2, replace=False)
    paths = {n: getattr(city, n)[:, kept] for n in ("gain_db", "azimuth_deg", "elevation_deg")}
    world = replace(whole, orus=whole.orus[kept], channel=replace(city, **paths))
    forecast = Forecast(replace(rough, orus=world.orus), _CITY_FLOORS[seed % 4])
    for track_m in city.tracks_m():
        yield world, check_mission(_along(track_m, city.frame), forecast)


def _outcomes(flights: _Flights, seed: int) -> list[tuple[np.ndarray, tuple[float, float]]]:
    return [(_fly(world, check), _surveyed(world, check)) for world, check in flights(seed)]


def _judged(flights: _Flights) -> tuple[dict[str, float], np.ndarray]:
    with ProcessPoolExecutor() as pool:
        results = list(chain.from_iterable(pool.map(partial(_outcomes, flights), _SEEDS)))
    rows = np.concatenate([flown for flown, _ in results])
    promised_m, settled_m = np.sum([surveyed for _, surveyed in results], axis=0)
    is_sure = rows["verdict"] == "will_fail"
    is_flagged = rows["verdict"] != ""
    failed = rows["failed"]

    def share(part: np.ndarray, whole: np.ndarray) -> float:
        return float(rows["m"][part & whole].sum() / max(rows["m"][whole].sum(), 1e-9))

    return {
        "flown_m": rows["m"].sum(),
        "failed_m": rows["m"][failed].sum(),
        "will_fail_m": rows["m"][is_sure].sum(),
        "it_is_right": share(failed, is_sure),
        "it_catches": share(is_sure, failed),
        "not_known_m": rows["m"][is_flagged & ~is_sure].sum(),
        "both_catch": share(is_flagged, failed),
        "surveys_promise_m": promised_m,
        "they_settle_m": settled_m,
    }, rows


def _draw(cases: dict[str, np.ndarray], plot: Path) -> None:
    figure = figures.new_figure(5.6, 4.6)
    axes = figure.subplots()
    axes.plot([0, 100], [0, 100], color="0.6", linewidth=0.8, label="calibrated")
    axes.axvline(100 * WILL_FAIL_RISK, color="0.6", linewidth=0.8, linestyle=":")
    axes.text(100 * WILL_FAIL_RISK + 1, 2, "will fail", color="0.35")
    axes.text(100 * WILL_FAIL_RISK - 1, 2, "not known well enough", color="0.35", ha="right")
    colours = (figures.ORANGE, figures.BLUE, figures.GREEN)
    for (name, rows), colour in zip(cases.items(), colours, strict=False):
        place = np.digitize(rows["risk"], _RISK_BINS)
        metres, said, found = (
            np.bincount(place, rows["m"] * each) for each in (1, rows["risk"], rows["failed"])
        )
        shown = metres >= _FEWEST_DRAWN_M
        percent = 100 * np.array([said, found])[:, shown] / metres[shown]
        axes.plot(*percent, "o-", color=colour, label=name)
    figures.tidy(axes, "a stretch's risk, %", "its metres that failed, %")
    axes.legend(frameon=False, loc="upper left")
    figures.save_figure(figure, plot)


def risk(scenario: Path, city: Path | None = None, plot: Path | None = None) -> Figures:
    """What `mission check` says of a scenario's first mission over 40 channels, and of a city's
    tracks by a trace of rough footprints, beside what then fails."""
    cases = {
        "3GPP model": _judged(partial(_over_a_valley, scenario, False)),
        "learnt map": _judged(partial(_over_a_valley, scenario, True)),
    }
    if city is not None:
        _with_rough_map(city)  # once, and not in every process
        cases["rough trace"] = _judged(partial(_in_a_city, city))
    if plot is not None:
        _draw({name: rows for name, (_, rows) in cases.items()}, plot)
    return {name: own for name, (own, _) in cases.items()}


def _rerouted(scenario: Path, seed: int) -> tuple[float, float, float]:
    ((world, before),) = _over_a_valley(scenario, True, seed)
    file = Source.read(world.scenario.uavs.missions[0])
    after = reroute(file, before.mission, before.forecast, Bounds()).after
    old, new = _fly(world, before), _fly(world, after)
    return old["m"].sum(), old["m"] @ old["failed"], new["m"] @ new["failed"]


def rerouting(scenario: Path) -> Figures:
    """The metres of a scenario's first mission that fail, as planned and once it is rerouted on a
    learnt map, over 40 channels."""
    with ProcessPoolExecutor() as pool:
        total = np.sum(list(pool.map(partial(_rerouted, scenario), _SEEDS)), axis=0)
    return dict(zip(("flown_m", "failed_m", "failed_once_rerouted_m"), total.tolist(), strict=True))
