"""What is left of a node's map when a report describes its network anew."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aerocell import fields
from aerocell.ckm.live import LiveMap
from aerocell.ckm.survey import Survey, reframed
from aerocell.geo import LocalFrame
from aerocell.ids import places
from aerocell.oran.o1 import MeasurementReport

_SAME_SITE_M = 1.0  # more than a change of origin rounds by


def described(
    report: MeasurementReport, known: LiveMap | None, former: Sequence[LiveMap] = ()
) -> tuple[LiveMap, bool]:
    """The network as the report describes it, and whether rows of the known map had to go.

    Rows follow a new origin. Those of another carrier, or of a moved O-RU, no longer hold.

    Args:
        former: maps that were set aside. One report may have been wrong, so their rows come back.
    """
    orus, radio = fields.build_orus(report.orus), report.radio.build()
    frame = report.origin.frame() if report.origin else None
    fresh = LiveMap(orus, radio, frame)
    if known is not None:
        fresh = replace(fresh, frame=frame or known.frame, traced=known.traced)
    if known is None or known.learnt is None:
        return fresh, False
    if known.radio.carrier_ghz == radio.carrier_ghz and not _moved(known, fresh, None):
        return replace(known, orus=orus, radio=radio, frame=fresh.frame), False
    kept = _still_true(known, fresh)
    lost = len(kept) < len(known.survey)
    for earlier in former:
        for cell, rows in _still_true(earlier, fresh).items():
            kept[cell] = max(rows, kept.get(cell, rows), key=len)
    return fresh.learn(kept), lost


def _moved(old: LiveMap, new: LiveMap, frame: LocalFrame | None) -> set[str]:
    """The O-RUs that stand elsewhere, if the old metres are from this frame's origin."""
    known = old.learnt.prior.orus if old.learnt else old.orus[np.arange(0)]
    shared = np.flatnonzero((column := places(new.orus.ids, known.ids)) >= 0)
    old_m = known.position_m[column[shared]]
    old_m = new.frame.adopt(old_m, frame) if new.frame and len(shared) else old_m
    apart_m = np.abs(old_m - new.orus.position_m[shared]).max(axis=1)
    return {new.orus.ids[n] for n, m in zip(shared, apart_m, strict=True) if m > _SAME_SITE_M}


def _still_true(old: LiveMap, new: LiveMap) -> Survey:
    """Either the metres have followed the origin, or the origin was only corrected. The O-RUs'
    positions tell which."""
    if old.radio.carrier_ghz != new.radio.carrier_ghz:
        return {}
    frame = min((None, old.frame), key=lambda origin: len(_moved(old, new, origin)))
    moved = _moved(old, new, frame)
    return reframed({c: s for c, s in old.survey.items() if c not in moved}, frame, new.frame)
