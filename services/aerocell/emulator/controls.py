"""What an O-DU checks before it takes a control, and what the control then changes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aerocell import fields
from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.radio.arrays import FloatArray, from_db
from aerocell.rrm.association import link_the_unserved
from aerocell.rrm.problem import SE_LIFELINE, Decision, Demands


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


def controlled(
    control: e2_pb2.Control,
    flying: Sequence[str],
    config: Decision,
    demands: Demands,
    gain_db: FloatArray,
    slots: int,
) -> tuple[Decision, Demands]:
    """The configuration and the demands under a checked control.

    A UAV that has joined since the control was made keeps its power and pilot, and gets its
    strongest O-RU.
    """
    place = {uav_id: k for k, uav_id in enumerate(flying)}
    present = [uav for uav in control.uavs if uav.id in place]
    rows = np.array([place[uav.id] for uav in present], np.int64)
    serving = np.zeros_like(config.serving)
    serving[rows] = e2.serving_matrix([uav.config.orus for uav in present], serving.shape[1])

    def updated(values: np.ndarray, new: object) -> np.ndarray:
        values = values.copy()
        values[rows] = new
        return values

    config = Decision(
        link_the_unserved(serving, gain_db, slots),
        updated(config.power_mw, from_db([uav.config.power_dbm for uav in present])),
        updated(config.pilot, [uav.config.pilot for uav in present]),
        e2.combining_name(control.combining),
        updated(config.se, [uav.se for uav in present]),
        updated(config.admitted, [uav.admitted for uav in present]),
    )
    lifelines = [uav.se_lifeline if uav.HasField("se_lifeline") else SE_LIFELINE for uav in present]
    return config, replace(
        demands,
        se_min=updated(demands.se_min, [uav.se_min for uav in present]),
        p_max_mw=updated(demands.p_max_mw, from_db([uav.pilot_power_dbm for uav in present])),
        se_lifeline=updated(demands.lifeline, lifelines),
    )
