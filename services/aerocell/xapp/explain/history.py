"""Goes through a stretch of a recording again, with the controls that were really sent."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aerocell.errors import InputError
from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.oran import e2
from aerocell.radio.rates import ladder
from aerocell.rrm.problem import Decision, Problem, Suspects
from aerocell.rrm.schemes import SCHEMES
from aerocell.xapp.e2.recording import Recorded, naming_faults, periods
from aerocell.xapp.e2.session import NodeSession
from aerocell.xapp.events.event import Event, in_utc
from aerocell.xapp.events.watch import Watch
from aerocell.xapp.explain.moment import Moment

_LEAD_S = 10.0  # before the stretch, to learn what is usual


class Reading(NamedTuple):
    """The UAV in one period. Rates are in Mbit/s, and what is not known is NaN.

    Attributes:
        gain_db: by the map, to all O-RUs together.
        rise_db: of the noise at its best O-RU.
    """

    time_s: float
    measured: float
    promised: float
    floor: float
    power_dbm: float
    asked_dbm: float
    limit_dbm: float
    gain_db: float
    rise_db: float
    best_oru: str
    links: int
    position_m: FloatArray


@dataclass
class History:
    """Times are since the epoch if `has_clock`, and else the node's own."""

    uav_id: str
    node_id: str
    has_clock: bool
    has_controls: bool
    readings: list[Reading] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


def history_of(
    path: Path, uav_id: str, moment: Moment, node_id: str | None, notes: list[str]
) -> History:
    stretch = _stretch(path, uav_id, moment, node_id, notes)
    has_clock, has_controls = (all(n in each.beside for each in stretch) for n in ("at", "control"))
    history, events = (
        History(uav_id, stretch[0].node.id, has_clock, has_controls),
        dict[str, Event](),
    )
    watch, session, sent = Watch(stretch[0].node), None, _Sent()
    for period in stretch:
        if session is None or session.node is not period.node:
            schemes = dict.fromkeys(SCHEMES, sent) if history.has_controls else SCHEMES
            session = NodeSession(period.node, schemes)
        with naming_faults(period.place):
            sent.period = period
            period.feed(session)
            now_s = float(period.beside["at"]) if history.has_clock else period.indication.time_s
            if session.last is not None and not history.has_controls:
                session.last.ignored[:] = False  # what was sent is not known
            watch.on_period(session, now_s, "refusal" in period.beside)
        for key in [key for key in watch.spells.open if key[0].startswith(("under", "given"))]:
            if key[1] != uav_id:  # so that no storm of others leaves its own out
                del watch.spells.open[key]
        events |= {event.id: event for event in watch.spells.advance(now_s)}
        if moment.covers(moment.offset_s(period) or 0):
            history.readings += _reading(session, uav_id, now_s, history.has_controls)
    first_s = history.readings[0].time_s if history.readings else -np.inf
    for event in watch.spells.advance(now_s, is_last=True):
        events[event.id] = event
    history.events = sorted(
        (
            e
            for e in events.values()
            if e.uav_id in (uav_id, None) and (e.end is None or e.end.timestamp() > first_s)
        ),
        key=lambda event: event.time,
    )
    return history


def _stretch(
    path: Path, uav_id: str, moment: Moment, node_id: str | None, notes: list[str]
) -> list[Recorded]:
    """The periods around the moment of the node that had the UAV, the last time that fits."""
    by_node, last_s, span = dict[str, list[Recorded]](), dict[str, float](), list[Recorded]()
    for period in periods(path, notes):
        span = [*(span[:1] or [period]), period]
        with naming_faults(period.place):
            offset_s = moment.offset_s(period)
        name = period.node.id
        if offset_s is not None and moment.covers(offset_s, _LEAD_S) and node_id in (None, name):
            if offset_s < last_s.get(name, -np.inf) - 1:
                by_node[name] = []
                notes.append(f"{path}: has that time more than once, and the last is shown")
            by_node.setdefault(name, []).append(period)
            last_s[name] = offset_s
    if not by_node:
        raise InputError(f"{path}: {_span(span, moment)}")
    flown = {name: _uav_ids(own, moment) for name, own in by_node.items()}
    nodes = [name for name, ids in flown.items() if uav_id in ids]
    if not nodes:
        some = ", ".join(sorted(set[str]().union(*flown.values()))[:5]) or "none"
        raise InputError(f"--uav {uav_id}: was not in flight then; those that were include {some}")
    if len(nodes) > 1:
        raise InputError(f"--uav {uav_id}: was reported by {' and '.join(nodes)}; give --node")
    return by_node[nodes[0]]


def _uav_ids(stretch: list[Recorded], moment: Moment) -> set[str]:
    ids = set[str]()
    for period in stretch:
        with naming_faults(period.place):
            if moment.covers(moment.offset_s(period) or 0):
                ids.update(uav.id for uav in period.indication.uavs)
    return ids


def _span(ends: list[Recorded], moment: Moment) -> str:
    if not ends:
        return "holds no period"
    with naming_faults(ends[-1].place):
        own = f"from {ends[0].indication.time_s:g} to {ends[-1].indication.time_s:g} s"
        if "at" not in ends[-1].beside:
            lack = "has no wall-clock time, so " * (moment.clock != "node")
            return f"{lack}--at must be on the node's clock, {own}"
        first, last = (
            in_utc(e.beside.get("at", ends[-1].beside["at"])) for e in (ends[0], ends[-1])
        )
    return f"has nothing of that time: it runs from {first:%F %T} to {last:%F %T} UTC, or {own}"


class _Sent:
    """In the place of a scheme: what was decided then."""

    period: Recorded

    def __call__(self, problem: Problem) -> Decision:
        control, orus, seen = self.period.control, self.period.node.orus, problem.observed
        assert control is not None and seen is not None
        uavs, faults = control.uavs, self.period.beside.get("faults", {})
        links, power_dbm, pilot, subband = zip(*(e2.Config.of(u.config) for u in uavs), strict=True)
        suspects = Suspects(
            np.isin(orus.ids, faults.get("oru_suspect", [])),
            np.isin(seen.uav_ids, faults.get("stuck_reading", [])),
        )
        return Decision(
            e2.serving_matrix(links, len(orus)),
            from_db(power_dbm),
            np.array(pilot),
            e2.combining_name(control.combining),
            np.array([uav.se for uav in uavs]),
            np.array([uav.admitted for uav in uavs]),
            subbands=control.subbands or 1,
            subband=np.array(subband),
            suspects=suspects,
        )


def _reading(session: NodeSession, uav_id: str, now_s: float, was_sent: bool) -> Iterator[Reading]:
    if (step := session.last) is None or uav_id not in step.fleet.ids:
        return
    fleet, decision, k = step.fleet, step.decision, step.fleet.ids.index(uav_id)

    def mbps(se: float, subbands: int) -> float:
        rates = ladder(session.node.radio, subbands)
        return float(rates.rate_kbps[rates.rung(se)]) / 1000 if np.isfinite(se) else np.nan

    best, sent = int(step.gain_db[k].argmax()), 1 if was_sent else np.nan
    yield Reading(
        now_s,
        mbps(step.se[k], fleet.subbands),
        mbps(decision.se[k], decision.subbands) * sent,
        mbps(step.demands.se_min[k], fleet.subbands),
        float(to_db(fleet.power_mw[k] or np.nan)),
        float(to_db(decision.power_mw[k])) * sent,
        float(to_db(step.demands.p_max_mw[k])),
        float(to_db(from_db(step.gain_db[k].astype(np.float64)).sum())),
        np.nan if fleet.interference_db is None else float(fleet.interference_db[best]),
        session.node.orus.ids[best],
        int(fleet.serving[k].sum()),
        fleet.position_m[k],
    )
