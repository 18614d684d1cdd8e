"""What the dashboard shows of one node."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from aerocell.numerics.arrays import FloatArray, to_db
from aerocell.oran.a1 import Ruling
from aerocell.radio.rates import ladder
from aerocell.rrm.problem import NO_PILOT
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.e2.step import Step
from aerocell.xapp.events.event import KINDS, Kind
from aerocell.xapp.health import SOUND

_CLOSE_SE = 0.2  # over the floor
_MOST_NAMED = 2  # in the first line, for each kind of trouble
_TROUBLES = {
    "redis": "Redis is {}.",
    "csi": "There is no map, so the 3GPP model stands in.",
    "redis_values": "Values in Redis are ignored: {}.",
}
_OF_A_NODE = ("e2", "orus", "measurements", "positions", "uavs", "lifelines", "mavlink")


def node_view(served: ServedNode, parts: Mapping[str, str], after: int) -> dict[str, Any]:
    """Of its newest period.

    Args:
        parts: of the xApp's health.
        after: the number of the newest chart sample that the page has.
    """
    step, node, lost = served.session.last, served.node, served.session.lost
    return {
        "id": node.id,
        "stream": served.stream_id,
        "silent": served.is_silent,
        "controlled": served.is_controlled,
        "refusal": served.refusal,
        "period_ms": 1000 * node.period_s,
        "history": [sample for sample in served.history if sample.number > after],
        "scheme": step and step.control.scheme,
        "combining": step and step.decision.combining,
        "subbands": step and step.fleet.subbands,
        "csi_age_s": step and step.csi_age_s,
        "uavs": step and _uavs(served, step),
        "failed_orus": np.flatnonzero(step.failed_orus).tolist() if step else [],
        "lost": {uav_id: each.position_m.round(1).tolist() for uav_id, each in lost.items()},
        "in_force": step and _in_force(step),
        "summary": _summary(served, parts),
    }


def _uavs(served: ServedNode, step: Step) -> dict[str, Any]:
    """Columns, not rows: a third of the bytes. A UAV's links, power and pilot are as reported."""
    fleet, decision, radio = step.fleet, step.decision, served.node.radio
    then, now = ladder(radio, fleet.subbands), ladder(radio, decision.subbands)
    measured_kbps = np.where(np.isnan(step.se), np.nan, then.rate_kbps[then.rung(step.se)])
    is_close = step.se < step.demands.se_min + _CLOSE_SE
    standing = np.select([~step.measured, is_close], ["unmeasured", "close"], "good").tolist()
    why: list[str | None] = [None] * len(standing)
    for k, kind in step.shortfalls().items():
        standing[k], why[k] = kind, served.watch.why(fleet.ids[k])
    return {
        "id": fleet.ids,
        "standing": standing,
        "why": why,
        "position_m": fleet.position_m.round(1).tolist(),
        "se_min": step.demands.se_min.tolist(),
        "measured_se": _known(step.se.round(3)),
        "promised_se": decision.se.round(3).tolist(),
        "floor_kbps": then.rate_kbps[then.rung(step.demands.se_min)].round().tolist(),
        "measured_kbps": _known(measured_kbps.round()),
        "promised_kbps": now.rate_kbps[now.rung(decision.se)].round().tolist(),
        "subband": fleet.subband.tolist(),
        "power_dbm": _known(to_db(np.where(fleet.power_mw > 0, fleet.power_mw, np.nan)).round(1)),
        "pilot": [None if pilot == NO_PILOT else pilot for pilot in fleet.pilot.tolist()],
        "admitted": decision.admitted.tolist(),
        "orus": [links.nonzero()[0].tolist() for links in fleet.serving],
    }


def _known(values: FloatArray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _in_force(step: Step) -> dict[str, Any]:
    """Who sets the scheme and each floor, apart from whether that is delivered. The fleet's floor
    comes first: that of most UAVs among those that no policy singles out."""
    rulings, policies = step.rulings, step.rulings.policies.source
    uavs, under, unmeasured = Counter(rulings.se_min), Counter[Ruling](), Counter[Ruling]()
    under.update(rulings.se_min[k] for k in np.flatnonzero(step.under_floor))
    unmeasured.update(rulings.se_min[k] for k in np.flatnonzero(~step.measured & ~step.under_floor))

    def own_uav(ruling: Ruling) -> str | None:
        return policies[ruling.policy_id].scope.uav_id if ruling.policy_id else None

    floors = sorted(uavs, key=lambda ruling: (own_uav(ruling) is not None, -uavs[ruling]))
    return {
        "scheme_by": rulings.scheme.policy_id,
        "floors": [
            dict(zip(("se_min", "rate_kbps"), ruling.value, strict=True))
            | {"by": ruling.policy_id, "uav_id": own_uav(ruling), "uavs": uavs[ruling]}
            | {"under": under[ruling], "unmeasured": unmeasured[ruling]}
            for ruling in floors[:20]
        ],
    }


def _summary(served: ServedNode, parts: Mapping[str, str]) -> dict[str, str]:
    """Whether all is well, and if not, who and why."""
    step, who = served.session.last, defaultdict[Kind, list[str]](list)
    if served.is_silent:
        return {"state": "down", "text": f"{served.node.id} has stopped reporting."}
    for k, shortfall in step.shortfalls().items() if step else ():
        assert step is not None
        who[shortfall].append(step.fleet.ids[k])
    is_grave = bool(who or served.session.lost or served.is_refusing)
    for kind, subject in served.watch.spells.open:
        if kind in ("claimed_twice", "weak_ahead"):
            who[kind].append(subject)
    faults = served.session.faults()
    who |= {kind: faults[kind] for kind in KINDS if kind in faults}
    said = [_named(served, kind, who[kind]) for kind in KINDS if who.get(kind)]
    said += [f"{served.node.id} does not apply its controls."] * served.is_refusing
    said += [
        _TROUBLES.get(name, f"{name} is {{}}.").format(state)
        for name, state in parts.items()
        if state not in SOUND and name not in _OF_A_NODE
    ]
    if step and not step.measured.any():
        said.append("The node gives no SINR, so what the UAVs get is not known.")
    if said:
        return {"state": "down" if is_grave else "degraded", "text": " ".join(said)}
    if not SOUND.issuperset(parts.get(name, "ok") for name in _OF_A_NODE[:-2]):
        return {"state": "degraded", "text": "This node is well, but another is not."}
    held = f"all {len(step.se)} UAVs get their floor or more" if step else "no UAV is in flight"
    return {"state": "up", "text": f"All is well: {held}."}


def _named(served: ServedNode, kind: Kind, ids: list[str]) -> str:
    causes = Counter(filter(None, map(served.watch.why, ids)))
    why = f": {causes.most_common(1)[0][0]}" if causes else ""
    if len(ids) == 1:
        return f"{ids[0]} is {KINDS[kind]}{why}."
    others = f" and {len(ids) - _MOST_NAMED} more" * (len(ids) > _MOST_NAMED)
    names = (", " if others else " and ").join(ids[:_MOST_NAMED])
    return f"{names}{others} are {KINDS[kind]}{why}."
