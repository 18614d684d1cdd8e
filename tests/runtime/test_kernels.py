import subprocess
import sys

CODE = """
from aerocell.runtime import kernels
kernels.prepare(kernels.ALL)
from dataclasses import replace
from aerocell.lockstep import Lockstep
from aerocell.emulator.world import build_world
from aerocell.radio import Radio
from aerocell.rrm import SCHEMES
from aerocell.scenario import load_scenario
from tests.networks import drop

def loaded():
    import gc, numba
    found = (o for o in gc.get_objects() if isinstance(o, numba.core.registry.CPUDispatcher))
    return {(f.__name__, str(s)) for f in found for s in f.signatures}

before = loaded()
for problem in drop(100, 30), drop(4, 3), drop(9, 20, radio=Radio(8)), drop(300, 31):
    for combining in ("sqrt_gain", "lsfd", "central"):
        SCHEMES["joint"](replace(problem, combining=combining))
        SCHEMES["joint"](replace(problem, combining=combining, max_subbands=3))
    SCHEMES["pa+pp"](problem)
for name in ("corridor", "paper"):
    list(Lockstep(build_world(load_scenario(name))).fly(0.4))
print(sorted(loaded() - before))
"""


def test_nothing_is_left_to_compile_once_the_kernels_are_prepared():
    assert subprocess.check_output([sys.executable, "-c", CODE], text=True) == "[]\n"
