"""The state of the xApp's nodes, part by part."""

from collections import defaultdict
from collections.abc import Collection

from aerocell.runtime.http import naming
from aerocell.xapp.e2.nodes import ServedNode

SOUND = {"up", "ok", "map", "unused", "met", "valid", "standby", "none"}
"""The states that are no fault. `none` says of measurements that a node has never made any."""

_FAULTS_OF = {
    "orus": {"oru_down": "down", "oru_suspect": "suspect"},
    "measurements": {"unmeasured": "missing", "stuck_reading": "stuck"},
    "positions": {"frozen_position": "frozen", "no_position": "unknown"},
    "uavs": {"lost": "lost", "claimed_twice": "claimed by two nodes"},
}


def node_parts(nodes: Collection[ServedNode], claimed: Collection[str]) -> dict[str, str]:
    steps = [step for node in nodes if (step := node.session.last)]
    silent = any(node.is_silent for node in nodes)
    e2 = "silent" if silent else "up" if all(n.is_controlled for n in nodes) else "uncontrolled"
    on_model = any(step.csi_age_s is None for step in steps)
    are_met = all(s.control.lifelines_met and not s.under_lifeline.any() for s in steps)
    parts = {
        "e2": e2 if nodes else "no nodes",
        "csi": "model" if on_model else "map" if steps else "unused",
        "lifelines": "met" if are_met else "not met",
    }
    faults = defaultdict[str, list[str]](list, claimed_twice=list(claimed))
    for node in nodes:
        for fault, ids in node.session.faults().items():
            faults[fault] += [
                f"{name} of {node.node.id}" if len(nodes) > 1 else name for name in ids
            ]
    for part, words in _FAULTS_OF.items():
        parts[part] = naming({word: faults[fault] for fault, word in words.items()}, "ok")
    is_blind = any(n.session.last and not n.session.readings.has_measured for n in nodes)
    return parts | ({"measurements": "none"} if is_blind and parts["measurements"] == "ok" else {})
