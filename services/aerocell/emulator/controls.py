"""What an O-DU checks before it takes a control, and what the control then changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.air import Sounding
from aerocell.emulator.local_rule import with_joiners
from aerocell.errors import InputError
from aerocell.ids import places
from aerocell.numerics.arrays import FloatArray, from_db
from aerocell.oran import e2
from aerocell.rrm.problem import Decision, Demands, load, subband_of
from aerocell.scenario.schema import UavPlan


def check_control(
    control: e2_pb2.Control, node: e2.Node, flying: Sequence[str], limit_dbm: float
) -> None:
    """Refuse a control that breaks a constraint. UAVs that have left since do not count.

    Raises:
        InputError: naming the constraint.
    """
    fields.check_unique("uavs", (uav.id for uav in control.uavs))
    if (combining := e2.combining_name(control.combining)) not in node.combinings:
        raise InputError(f"combining: this O-DU does not offer {combining}")
    if (subbands := control.subbands or 1) > node.max_subbands:
        raise InputError(f"subbands: {subbands}, but this O-DU offers {node.max_subbands}")
    orus, slots, ids = len(node.orus), node.radio.tau_p, set(flying)
    present = [uav for uav in control.uavs if uav.id in ids]
    configs = [e2.Config.of(uav.config) for uav in present]
    for uav, config in zip(present, configs, strict=True):
        if fault := config.fault(orus, slots, subbands) or _limit_fault(uav, limit_dbm):
            raise InputError(f"{uav.id} {fault}")
    subband = np.array([config.subband for config in configs], np.int64)
    served = load(e2.serving_matrix([config.orus for config in configs], orus), subband)
    if served.max() > slots:
        band, oru = divmod(int(served.argmax()), orus)
        whom = f"{served.max()} UAVs" + f" in sub-band {band}" * (subbands > 1)
        raise InputError(f"{node.orus.ids[oru]} would serve {whom}, but tau_p is {slots}")


def _limit_fault(uav: e2_pb2.UavControl, limit_dbm: float) -> str | None:
    for power_dbm in (uav.config.power_dbm, uav.pilot_power_dbm):
        if not -200 <= power_dbm <= limit_dbm + 1e-6:
            return f"would send {power_dbm:g} dBm, but its limit is {limit_dbm:g}"
    for name, se in (("floor", uav.se_min), ("lifeline", uav.se_lifeline)):
        if not 0 <= se <= 20:
            return f"has a {name} of {se:g}"
    return None


def _covered(
    control: e2_pb2.Control, flying: Sequence[str]
) -> tuple[list[e2_pb2.UavControl], Callable[[np.ndarray, object], np.ndarray]]:
    """Its UAVs that are still flying, and a way to write a value for each over the fleet's."""
    rows = places([uav.id for uav in control.uavs], flying)

    def updated(values: np.ndarray, new: object) -> np.ndarray:
        values = values.copy()
        values[rows[rows >= 0]] = new
        return values

    return [uav for uav, k in zip(control.uavs, rows, strict=True) if k >= 0], updated


def controlled(
    control: e2_pb2.Control, fleet: Sounding, config: Decision, p_max_mw: FloatArray, slots: int
) -> Decision:
    """The configuration under a checked control. A UAV that has joined since the control was made
    gets its place by the O-DU's own rule."""
    present, updated = _covered(control, fleet.ids)
    links = e2.serving_matrix([uav.config.orus for uav in present], config.serving.shape[1])
    config = Decision(
        updated(np.zeros_like(config.serving), links),
        updated(config.power_mw, from_db([uav.config.power_dbm for uav in present])),
        updated(config.pilot, [uav.config.pilot for uav in present]),
        e2.combining_name(control.combining),
        updated(config.se, [uav.se for uav in present]),
        updated(config.admitted, [uav.admitted for uav in present]),
        subbands=control.subbands or 1,
        subband=updated(subband_of(config), [uav.config.subband for uav in present]),
    )
    joined = config.serving.sum(axis=1) == 0
    return with_joiners(config, joined, fleet.gain_db, p_max_mw, slots)


def demanded(
    control: e2_pb2.Control, flying: Sequence[str], last: Demands, own: Demands, plan: UavPlan
) -> Demands:
    """What the UAVs are graded by under a checked control, and their pilot powers.

    A node hears of a policy's floor only from the control. What a control leaves out, or sets
    lower than the scenario has stated, is graded by the scenario.

    Args:
        own: the scenario's, in the control's sub-bands.
    """
    (present, updated), stated = _covered(control, flying), plan.model_dump(exclude_none=True)
    floor = updated(last.se_min, [uav.se_min or np.nan for uav in present])
    said = [uav.se_lifeline if uav.HasField("se_lifeline") else np.nan for uav in present]

    def graded(name: str, told: FloatArray, scenarios: FloatArray) -> FloatArray:
        is_stated = name in stated or fields.RATE_OF[name] in stated
        return np.fmax(told, scenarios) if is_stated else np.where(np.isnan(told), scenarios, told)

    return replace(
        own,
        se_min=graded("se_min", floor, own.se_min),
        p_max_mw=updated(last.p_max_mw, from_db([uav.pilot_power_dbm for uav in present])),
        se_lifeline=graded("se_lifeline", updated(last.lifeline, said), own.lifeline),
    )
