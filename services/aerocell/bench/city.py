"""Flights over a traced city: what each flaw costs, and what each step of `joint` is worth."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from aerocell.bench.flights import SEEDS, Case, table
from aerocell.bench.timing import Figures, mean_of
from aerocell.emulator.air import Air
from aerocell.emulator.survey import Surveyor
from aerocell.emulator.world import build_world
from aerocell.radio import Csi
from aerocell.rapp.node_map import NodeMap
from aerocell.rrm import SCHEMES, Decision, Problem
from aerocell.rrm.joint import Joint
from aerocell.scenario import Scenario, load_scenario
from aerocell.world.flaws import FLAWS
from aerocell.xapp.e2.actuation import Actuation

_VERY_LATE = {"periods": 3, "lost_share": 0.1}
_STRONGEST = 8  # of each UAV's links, in truth or by either map


def flight_over(city: Path, earlier_s: float = 120) -> Scenario:
    over = load_scenario("corridor").changed(city=str(city), flaws="all", combining="lsfd")
    return over.changed(duration_s=60, measurements={"earlier_traffic_s": earlier_s})


def city(city: Path) -> Figures:
    """All flaws, after two minutes of earlier traffic, and with an empty map."""
    used, empty = flight_over(city), flight_over(city, earlier_s=0)
    return table(
        [
            Case("joint, central", used.changed(combining="central")),
            Case("joint, central, empty map", empty.changed(combining="central")),
            Case("joint, central, one band", used.changed(combining="central", max_subbands=1)),
            Case("joint, lsfd", used),
            Case("joint, lsfd, one band", used.changed(max_subbands=1)),
            Case("joint, lsfd, empty map", empty),
            Case("pa+pp", used, SCHEMES["pa+pp"]),
        ]
    )


def flaws(city: Path) -> Figures:
    """Each flaw alone."""
    used = flight_over(city)
    return table(
        [
            Case("no flaw", used.changed(flaws="none")),
            *(Case(f"{flaw} alone", used.changed(flaws=[flaw])) for flaw in FLAWS),
            Case("all, 3 periods late, a tenth lost", used.changed(late_control=_VERY_LATE)),
        ]
    )


@dataclass(frozen=True)
class _Withheld:
    """`joint`, but not told one of the things that the node reports."""

    name: str

    def __call__(self, problem: Problem) -> Decision:
        seen = problem.observed
        assert seen is not None
        blank = {self.name: seen.sinr_db * np.nan if self.name == "sinr_db" else None}
        return Joint()(replace(problem, observed=replace(seen, **blank)))  # type: ignore[arg-type]


def _sure_of_the_map(problem: Problem) -> Decision:
    assert problem.observed is not None and problem.observed.csi is not None
    now, then = (
        Csi(csi.gain_db, csi.k_factor, csi.angle_deg, csi.spread_deg, 0 * csi.std_db)
        for csi in (problem.csi, problem.observed.csi)
    )
    return Joint()(replace(problem, csi=now, observed=replace(problem.observed, csi=then)))


class _Prompt(Actuation):
    """Takes every control to count at once."""

    delay = 0


def steps(city: Path) -> Figures:
    """All flaws, with one thing left out of `joint` at a time."""
    used = flight_over(city)
    very_late = used.changed(late_control=_VERY_LATE)
    return table(
        [
            Case("learn: no measured SINR", used, _Withheld("sinr_db")),
            Case("learn: no interference_db", used, _Withheld("interference_db")),
            Case("links: no diversity", used, Joint(diversity=0)),
            Case("links: no hysteresis", used, Joint(hysteresis=0)),
            Case("links: random pilots", used, Joint(choose_pilots=False)),
            Case("predict: no use of the map's error", used, _sure_of_the_map),
            Case("predict: no look ahead", used, actuation=_Prompt),
            Case("the same, 3 periods late", very_late, actuation=_Prompt),
            Case("powers: the same risk for all", used, Joint(by_risk=False)),
            Case("powers: no regard for the steps", used, _Withheld("reachable_mw")),
        ]
    )


def _map_errors(scenario: Scenario) -> dict[str, float]:
    world = build_world(scenario)
    reports = list(Surveyor(world, "du").earlier_traffic())
    network = NodeMap.first_seen(reports[0], None).with_reports(reports, "0-1").network
    skies = [Air(world, number).sky for number in range(3, 200, 7)]
    reported_m = np.concatenate([sky.reported.middle_m for sky in skies])
    true_db = np.concatenate([sky.truth.gain_db for sky in skies])
    ours_db, std_db = network.gains(reported_m)

    peer_db, uavs = np.empty_like(true_db), [uav for report in reports for uav in report.uavs]
    for l, oru in enumerate(world.orus.ids):
        rows = np.array([[*uav.position_m, uav.gain_db[oru]] for uav in uavs if oru in uav.gain_db])
        distance_m, nearest = cKDTree(rows[:, :3]).query(reported_m, 6)
        peer_db[:, l] = np.average(rows[nearest, 3], axis=1, weights=1 / (distance_m + 1))

    ranks = [np.argsort(np.argsort(-gain_db)) for gain_db in (true_db, ours_db, peer_db)]
    matter = np.min(ranks, axis=0) < _STRONGEST
    ours, peer, std_db = (ours_db - true_db)[matter], (peer_db - true_db)[matter], std_db[matter]
    fifths = np.array_split(ours[np.argsort(std_db)], 5)
    errors = {"map_db": ours, "peer_db": peer, "surest_db": fifths[0], "least_sure_db": fifths[-1]}
    rmse_db = {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}
    return rmse_db | {"in_90_interval": float(np.mean(np.abs(ours) < 1.645 * std_db))}


def live_map(city: Path) -> Figures:
    """The rApp's map on the links that matter, beside a mean of the six nearest measurements."""
    corridor = load_scenario("corridor")
    rows = {}
    for name, scenario, earlier_s in (
        ("the city", corridor.changed(city=str(city)), 120),
        ("the city", corridor.changed(city=str(city)), 12),
        ("corridor", corridor, 120),
        ("paper", load_scenario("paper"), 120),
    ):
        learnt = scenario.changed(measurements={"earlier_traffic_s": earlier_s})
        errors = [_map_errors(learnt.changed(seed=seed)) for seed in SEEDS[:2]]
        rows[f"{name}, {earlier_s} s"] = mean_of(errors)
    return rows
