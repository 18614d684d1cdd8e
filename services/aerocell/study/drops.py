"""One drop of a study: a random network, a scheme's decision on it, and what that delivers."""

import functools
import importlib
import importlib.util
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from aerocell.errors import InputError
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Csi, Fading, Orus, infer_csi
from aerocell.rrm import SCHEMES, Decision, Problem
from aerocell.rrm.quality import Quality
from aerocell.rrm.schemes import Scheme, warm_up
from aerocell.scenario import Scenario
from aerocell.world.flaws import IDEAL, Hardware, hardware_of
from aerocell.world.reception import receive
from aerocell.world.truth import TrueLinks

WITH_LESS: dict[str, dict[str, Any]] = {
    "joint/lsfd": {"combining": "lsfd", "max_subbands": 1},
    "joint/one-band": {"max_subbands": 1},
}
"""They run beside `joint`, to tell the gains of the receiver and the sub-bands from its own."""

_DELIVERY_SAMPLES = 256  # four times those of a decision, so that the judge errs less


class Task(NamedTuple):
    """One scheme on one drop.

    Attributes:
        csi_error_db: the standard deviation of the error in each gain; 0 is perfect CSI.
    """

    scheme: str
    uavs: int
    csi_error_db: float
    drop: int


class Row(NamedTuple):
    task: Task
    quality: Quality
    runtime_ms: float
    links: int
    se: list[float]
    subbands: int = 1


class Drop(NamedTuple):
    problem: Problem
    truth: Csi
    hardware: Hardware = IDEAL

    def delivered_se(self, decision: Decision, samples: int = _DELIVERY_SAMPLES) -> FloatArray:
        radio, pilot_mw = self.problem.radio, self.problem.demands.p_max_mw
        rng = np.random.default_rng([self.problem.seed, 2])
        fading = Fading.draw(rng, samples, len(pilot_mw), radio)
        return receive(TrueLinks(self.truth), decision, radio, pilot_mw, fading, self.hardware).se


def make_drop(scenario: Scenario, uavs: int, drop: int, csi_error_db: float = 0.0) -> Drop:
    """The network depends on the seed, the number of UAVs and the drop, and on nothing else.

    With an error, the scheme gets what a map would give it: noisy gains and their standard
    deviation, with LoS state, K-factor and spread left to be inferred.
    """
    rng, radio = np.random.default_rng([scenario.seed, uavs, drop]), scenario.radio.build()
    orus: Orus = scenario.random_orus(rng)
    position_m = scenario.random_positions_m(uavs, rng)
    csi = truth = scenario.propagation.build().draw(orus, position_m, radio, rng)
    seed = int(rng.integers(2**31))
    if csi_error_db:
        gain_db = truth.gain_db + csi_error_db * rng.standard_normal(truth.gain_db.shape)
        csi = infer_csi(orus, position_m, radio, gain_db, np.full(gain_db.shape, csi_error_db))
    offered: dict[str, Any] = {
        "combining": scenario.combining,
        "max_subbands": scenario.max_subbands,
    }
    problem = Problem(radio, csi, scenario.demands(uavs), seed=seed, **offered)
    return Drop(problem, truth, hardware_of(scenario.flaws))


def scheme_label(spec: str) -> str:
    return spec.rpartition(":")[2]


@functools.cache
def find_scheme(spec: str) -> Scheme:
    """A built-in scheme by name, or a researcher's own as `module:name` or `file.py:name`."""
    if spec in SCHEMES:
        return SCHEMES[spec]
    if spec in WITH_LESS:
        return lambda problem: SCHEMES["joint"](replace(problem, **WITH_LESS[spec]))
    where, _, name = spec.rpartition(":")
    if not where:
        raise InputError(
            f"--schemes: {spec!r} is not one of {', '.join(SCHEMES)}, nor FILE.py:NAME"
        )
    try:
        if where.endswith(".py"):
            found = importlib.util.spec_from_file_location(
                f"aerocell_rule_{Path(where).stem}", where
            )
            assert found is not None and found.loader is not None
            module = sys.modules[found.name] = importlib.util.module_from_spec(found)
            found.loader.exec_module(module)
        else:
            module = importlib.import_module(where)
        scheme: Scheme = getattr(module, name)
    except (OSError, ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"--schemes: {spec}: {error}") from None
    if not callable(scheme):
        raise InputError(f"--schemes: {spec} is not a scheme")
    return scheme


@functools.cache
def _prepare(spec: str, combining: str) -> Scheme:
    """Keep compiling and importing out of the first drop's run time."""
    threadpool_limits(1)
    warm_up()
    scheme = find_scheme(spec)
    scheme(make_drop(Scenario().changed(orus={"count": 16}, combining=combining), 12, 0).problem)
    return scheme


def run_task(scenario: Scenario, task: Task) -> Row:
    scheme = _prepare(task.scheme, scenario.combining)
    drop = make_drop(scenario, task.uavs, task.drop, task.csi_error_db)
    started = time.perf_counter()
    decision = scheme(drop.problem)
    runtime_ms = 1000 * (time.perf_counter() - started)
    if fault := decision.fault(drop.problem):
        raise InputError(f"{task.scheme}: in drop {task.drop} of {task.uavs} UAVs, {fault}")
    se = drop.delivered_se(decision)
    quality = Quality.of(se, drop.problem.demands.on(drop.problem.radio, decision.subbands).se_min)
    return Row(
        task,
        quality,
        runtime_ms,
        int(decision.serving.sum()),
        se.round(4).tolist(),
        decision.subbands,
    )
