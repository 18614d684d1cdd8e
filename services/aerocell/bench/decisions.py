"""One decision beside the paper's solver. Each is timed whole, with its expectations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

from aerocell.bench.timing import Figures, mean_of, median_ms
from aerocell.numerics import threads
from aerocell.numerics.arrays import to_db
from aerocell.radio import Fading
from aerocell.radio.receivers.uplink import Combining
from aerocell.rrm import SCHEMES, Alternating, Problem, Snapshot, proposed_association
from aerocell.rrm.convex import INTERIOR_POINT, solver_bisection
from aerocell.rrm.power import BISECTION_TOLERANCE, max_min_margin
from aerocell.rrm.problem import Observation, fidelity_of
from aerocell.rrm.schemes import PAPER_ROUNDS
from aerocell.scenario import Scenario
from aerocell.study.drops import make_drop

_DROPS = 5
SIZE = 100  # the paper's K and L
# The tp schemes as they ship, cvxpy left to its defaults, and the simplex method of HiGHS.
_SOLVERS: dict[str, Mapping[str, str]] = {
    "tp": INTERIOR_POINT,
    "cvxpy_defaults": {},
    "highs": {"solver": "HIGHS"},
}

_COMBININGS: tuple[Combining, ...] = ("lsfd", "central")

joint = SCHEMES["joint"]


def problems() -> list[Problem]:
    return [make_drop(Scenario(), SIZE, drop).problem for drop in range(_DROPS)]


def afresh(scheme: Callable[[Problem], object], problem: Problem) -> Callable[[], object]:
    return lambda: scheme(replace(problem))  # a copy has no channel cached


def power_control() -> Figures:
    """Max-min power alone, from full power, on the paper's association and to its tolerance."""
    rows, gap = [], 0.0
    for problem in problems():
        p_max = problem.demands.p_max_mw
        snapshot = Snapshot(problem.uplink(np.arange(SIZE) % problem.radio.tau_p), p_max)
        coupling = snapshot.coupling(proposed_association(problem, snapshot))
        inputs = coupling, p_max, problem.floor_sinr
        peers = {
            f"{name}_ms": partial(solver_bisection, *inputs, s) for name, s in _SOLVERS.items()
        }
        ours = partial(max_min_margin, *inputs, tolerance=BISECTION_TOLERANCE)
        best = coupling.sinr(ours().power_mw).min()
        gap = max(gap, *(abs(coupling.sinr(peer()).min() / best - 1) for peer in peers.values()))
        rows.append(median_ms(200, ours_ms=ours) | median_ms(1, **peers))
    return _beside_solvers(rows, "ours_ms") | {"largest_sinr_gap": float(gap)}


def _beside_solvers(rows: list[dict[str, float]], ours: str) -> Figures:
    ms = mean_of(rows)
    return ms | {f"times_faster_than_{name}": ms[f"{name}_ms"] / ms[ours] for name in _SOLVERS}


def _one_period_on(problem: Problem) -> Problem:
    """After a decision every gain has drifted, and the SINR comes back with noise."""
    last, rng = joint(problem), np.random.default_rng(0)
    gain_db = problem.csi.gain_db + rng.normal(0, 0.25, problem.csi.gain_db.shape)
    sinr_db = rng.normal(to_db(problem.radio.required_sinr(last.se)), 0.5)
    return replace(
        problem,
        csi=replace(problem.csi, gain_db=gain_db, std_db=np.full_like(gain_db, 2)),
        demands=replace(problem.demands, pilot=last.pilot),
        observed=Observation(
            last.serving, last.power_mw, last.combining, sinr_db, 0.5, last.memory
        ),
    )


def combiners() -> Figures:
    """A decision for the central combiner beside one for lsfd: cold, and in flight."""
    rows = []
    for problem in problems():
        cold = {f"{name}_cold_ms": replace(problem, combining=name) for name in _COMBININGS}
        work = cold | {name.replace("cold", "warm"): _one_period_on(p) for name, p in cold.items()}
        rows.append(median_ms(30, **{name: afresh(joint, p) for name, p in work.items()}))
    figures = mean_of(rows)
    return figures | {
        f"central_over_lsfd_{kind}": figures[f"central_{kind}_ms"] / figures[f"lsfd_{kind}_ms"]
        for kind in ("cold", "warm")
    }


def _papers(solver: Mapping[str, str]) -> Alternating:
    return Alternating(proposed_association, partial(solver_bisection, solver=solver), PAPER_ROUNDS)


def decisions() -> Figures:
    """Whole decisions: a cold start, one in flight, and the paper's."""
    rows = []
    for problem in problems():
        later = _one_period_on(problem)
        peers = {f"{name}_ms": afresh(_papers(s), problem) for name, s in _SOLVERS.items()}
        ours = median_ms(30, cold_ms=afresh(joint, problem), warm_ms=afresh(joint, later))
        rows.append(ours | median_ms(1, **{"pa+pp_ms": afresh(SCHEMES["pa+pp"], problem)}, **peers))
    figures = _beside_solvers(rows, "cold_ms")
    return figures | {"warm_over_cold": figures["warm_ms"] / figures["cold_ms"]}


def kernel() -> Figures:
    """The kernel's useful arithmetic, against a float32 matrix product on the same core."""
    problem = problems()[0]
    decision, antennas = joint(problem), problem.radio.antennas
    fine = fidelity_of(problem).for_the_promise()
    uplink = problem.uplink(decision.pilot, fine)
    emulated = replace(
        uplink,
        sampled_uavs=None,
        fading=Fading.draw(np.random.default_rng(0), 256, SIZE, problem.radio),
    )
    square = np.ones((1024, 1024), np.float32)
    with patch.object(threads, "cores", lambda: 1):
        times = median_ms(
            15,
            product=lambda: square @ square,
            fine=lambda: uplink.moments(decision.power_mw, decision.serving),
            dense=lambda: emulated.moments(decision.power_mw, decision.serving),
        )

    def gflops(samples: int, sampled: int, time_ms: float) -> float:
        """Complex multiply-adds for the estimates, their outer products, and the combining."""
        each = antennas * (antennas + 1) * 1.5 + problem.radio.tau_p * (antennas + 0.5)
        return 8 * each * sampled * samples * SIZE / time_ms / 1e6

    peak = 2 * len(square) ** 3 / times["product"] / 1e6
    return {
        "peak_gflops": peak,
        "share_of_peak": gflops(fine.samples, fine.sampled_uavs or SIZE, times["fine"]) / peak,
        "share_of_peak_dense": gflops(256, SIZE, times["dense"]) / peak,
    }
