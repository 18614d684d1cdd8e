"""Every benchmark, by name. A part's parameters are the flags of `aerocell bench` that it takes."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from aerocell.bench.timing import Figures
from aerocell.runtime import kernels

_BY_MODULE = {
    "decisions": ("power_control", "decisions", "combiners", "kernel"),
    "services": ("rest", "loop", "ric", "flood", "soak", "recovery"),
    "scale": ("scale", "growth"),
    "versions": ("start", "requests", "large_requests", "large_central", "first_commands"),
    "paper": ("paper_flights", "ingredients"),
    "fidelity": ("fidelity",),
    "city": ("city", "flaws", "steps", "live_map"),
    "subbands": ("subbands", "fleets"),
    "failures": ("failures", "false_alarms", "backups"),
    "events": ("causes", "warnings", "event_cost"),
    "traced": ("traced_map",),
    "maps": ("map_error", "map_speed", "map_scale"),
    "preflight": ("risk", "rerouting"),
    "siting": ("siting",),
}
PARTS: dict[str, Callable[..., Figures]] = {
    name: getattr(import_module(f"aerocell.bench.{module}"), name)
    for module, names in _BY_MODULE.items()
    for name in names
}
USUAL = ("power_control", "decisions", "combiners", "rest", "loop", "scale", "kernel", "start")
NEED_SOLVER = ("power_control", "decisions")


def needed_flags(name: str) -> list[str]:
    parameters = inspect.signature(PARTS[name]).parameters.values()
    return [each.name for each in parameters if each.default is each.empty]


def run_part(name: str, flags: Mapping[str, Path]) -> Figures:
    threadpool_limits(1)
    kernels.prepare(kernels.ALL)
    taken = inspect.signature(PARTS[name]).parameters
    return PARTS[name](**{flag: value for flag, value in flags.items() if flag in taken})
