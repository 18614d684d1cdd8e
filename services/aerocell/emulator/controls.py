"""What an O-DU checks before it takes a control, and what the control then changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.emulator.air import Sounding
from aerocell.errors import InputError
from aerocell.ids import places
from aerocell.numerics.arrays import from_db
from aerocell.oran import e2
from aerocell.rrm.association import link_the_unserved
from aerocell.rrm.problem import SE_LIFELINE, Decision, Demands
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
    orus, slots, ids = len(node.orus), node.radio.tau_p, set(flying)
    present = [uav for uav in control.uavs if uav.id in ids]
    configs = [e2.Config.of(uav.config) for uav in present]
    for uav, config in zip(present, configs, strict=True):
        if fault := config.fault(orus, slots) or _limit_fault(uav, limit_dbm):
            raise InputError(f"{uav.id} {fault}")
    load = e2.serving_matrix([config.orus for config in configs], orus).sum(axis=0)
    if load.max() > slots:
        busiest = node.orus.ids[load.argmax()]
        raise InputError(f"{busiest} would serve {load.max()} UAVs, but tau_p is {slots}")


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


def controlled(control: e2_pb2.Control, fleet: Sounding, config: Decision, slots: int) -> Decision:
    """The configuration under a checked control. A UAV that has joined since the control was made
    keeps its power and pilot, and gets its strongest O-RU."""
    present, updated = _covered(control, fleet.ids)
    links = e2.serving_matrix([uav.config.orus for uav in present], config.serving.shape[1])
    return Decision(
        link_the_unserved(updated(np.zeros_like(config.serving), links), fleet.gain_db, slots),
        updated(config.power_mw, from_db([uav.config.power_dbm for uav in present])),
        updated(config.pilot, [uav.config.pilot for uav in present]),
        e2.combining_name(control.combining),
        updated(config.se, [uav.se for uav in present]),
        updated(config.admitted, [uav.admitted for uav in present]),
    )


def demanded(
    control: e2_pb2.Control, flying: Sequence[str], demands: Demands, plan: UavPlan
) -> Demands:
    """What the UAVs are graded by under a checked control, and their pilot powers.

    A node hears of a policy's floor only from the control. What a control leaves out, or sets
    lower than the scenario has stated, is graded by the scenario.
    """
    present, updated = _covered(control, flying)
    floors = [max(uav.se_min or plan.floor, plan.se_min or 0) for uav in present]
    stated = [uav.se_lifeline if uav.HasField("se_lifeline") else None for uav in present]
    lifelines = [
        max((se for se in (own, plan.se_lifeline) if se is not None), default=SE_LIFELINE)
        for own in stated
    ]
    return replace(
        demands,
        se_min=updated(demands.se_min, floors),
        p_max_mw=updated(demands.p_max_mw, from_db([uav.pilot_power_dbm for uav in present])),
        se_lifeline=updated(demands.lifeline, lifelines),
    )
