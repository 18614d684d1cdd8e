"""Prints the milliseconds of a cold start and of a period in flight, with the central combiner.

It runs under any release from 0.2.0 on.
"""

import json
import sys
import time
import warnings
from dataclasses import replace
from importlib import import_module

import numpy as np

from aerocell.bench.versions import dense_scenario
from aerocell.emulator.world import build_world
from aerocell.rrm import SCHEMES, Decision, Problem
from aerocell.study.drops import make_drop

try:
    from aerocell.lockstep import Lockstep
except ImportError:
    Lockstep = import_module("aerocell.bench.lockstep").Loop  # type: ignore[misc]  # in 0.2.0


def main(size: int) -> None:
    warnings.simplefilter("ignore")  # a few links are longer than the 3GPP model allows
    times_ms: list[float] = []

    def timed(problem: Problem) -> Decision:
        started, decision = time.perf_counter(), SCHEMES["joint"](problem)
        times_ms.append(1000 * (time.perf_counter() - started))
        return decision

    scenario = dense_scenario(size, size).changed(combining="central")
    problem = make_drop(scenario, size, 0).problem
    for _ in range(6):
        timed(replace(problem))
    cold_ms = float(np.median(times_ms[1:]))
    list(Lockstep(build_world(scenario), timed).fly(1.2))
    print(json.dumps({"cold_ms": cold_ms, "in_flight_ms": float(np.median(times_ms[-8:]))}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
