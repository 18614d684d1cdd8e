"""One decision from one request: the same for Python, the command line, REST and gRPC."""

import time
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_serializer, model_validator
from pydantic_core.core_schema import SerializerFunctionWrapHandler

from aerocell import fields
from aerocell.errors import InputError, validated
from aerocell.fields import Document, Integer, Number
from aerocell.ids import served_by
from aerocell.numerics.arrays import FloatArray, from_db, to_db
from aerocell.radio import Csi, Orus, Radio
from aerocell.radio.csi import InferredCsi, model_gains
from aerocell.radio.rates import check_rate, ladder
from aerocell.radio.receivers.uplink import Combining
from aerocell.rrm import matrices
from aerocell.rrm.problem import (
    NO_PILOT,
    P_MAX_DBM,
    SE_LIFELINE,
    SE_MIN,
    Demands,
    OutOfTime,
    Problem,
    WhenInfeasible,
    check_network,
    deadline,
    in_units,
    never,
    subband_of,
)
from aerocell.rrm.quality import Quality
from aerocell.rrm.schemes import DEFAULT_SCHEME, SCHEMES, SchemeName

CsiSource: TypeAlias = Literal["request", "map", "model"]

_Row = Annotated[list[Number], Field(max_length=fields.MAX_ORUS, fail_fast=True)]
_Matrix = Annotated[list[_Row], Field(max_length=fields.MAX_UAVS, fail_fast=True)]

_EXAMPLE: dict[str, Any] = {
    "orus": [
        {"id": "ru-1", "position_m": [0, 0, 25]},
        {"id": "ru-2", "position_m": [300, 0, 25]},
    ],
    "uavs": [
        {"id": "uav-1", "position_m": [120, 40, 90]},
        {"id": "uav-2", "position_m": [260, -80, 60], "se_min": 2.0, "priority": 1},
    ],
}


class UavSpec(Document):
    id: fields.Id
    position_m: fields.Position
    se_min: fields.SeMin = SE_MIN
    se_lifeline: fields.SeLifeline = SE_LIFELINE
    rate_kbps: fields.RateKbps | None = None
    lifeline_kbps: fields.LifelineKbps | None = None
    p_max_dbm: fields.PowerDbm = P_MAX_DBM
    priority: fields.Priority = 0
    pilot: Integer | None = Field(None, ge=0, description="From 0; `joint` may change it")

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        if self.rate_kbps is not None or self.lifeline_kbps is not None:
            fields.check_stated_once(
                {n for n in self.model_fields_set if getattr(self, n) is not None}
            )
        return self

    @model_serializer(mode="wrap")
    def _without_unused_defaults(self, plainly: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a request with a rate can be written and read again."""
        unused = [se for se, rate in fields.RATE_OF.items() if getattr(self, rate) is not None]
        return {name: value for name, value in plainly(self).items() if name not in unused}


class CsiSpec(Document):
    """Matrices are [uav][oru]. What is left out is inferred from the geometry."""

    gain_db: _Matrix = Field(description="Minus the path loss, per antenna")
    k_factor: _Matrix | None = Field(None, description="Linear; 0 is Rayleigh")
    angle_deg: _Matrix | None = Field(None, description="From broadside")
    spread_deg: _Matrix | None = None
    std_db: _Matrix | None = Field(None, description="Standard deviation of the error in gain_db")


class PolicySpec(Document):
    when_infeasible: WhenInfeasible = "protect"


class DecisionRequest(Document):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    scheme: SchemeName = DEFAULT_SCHEME
    radio: fields.RadioSpec = fields.RadioSpec()
    orus: fields.OruList
    uavs: list[UavSpec] = Field(min_length=1, max_length=fields.MAX_UAVS, fail_fast=True)
    csi: CsiSpec | None = None
    policy: PolicySpec = PolicySpec()
    combining: Combining = Field(
        "lsfd", description="The strongest that the O-DU offers. The paper's schemes use sqrt_gain"
    )
    seed: fields.Seed = Field(0, description="Of the fading samples and drawn pilots")
    time_budget_ms: Number | None = Field(
        None, ge=0, le=3_600_000, description="Return the best decision so far after this time"
    )
    max_subbands: fields.MaxSubbands = 1


class UavDecision(BaseModel):
    id: str
    orus: list[str]
    power_dbm: float
    pilot: int
    se: float = Field(description="Promised SE in bit/s/Hz")
    admitted: bool = Field(description="False if its floor was given up to protect the others")
    subband: int = Field(0, description="From 0")
    rate_kbps: float = Field(0.0, description="What its promised SE carries at 1% block errors")
    mcs: int | None = Field(None, description="Of that rate; null if no MCS holds")
    mcs_table: int | None = Field(None, description="Of TS 38.214, 5.1.3.1, that `mcs` is in")


class DecisionResponse(BaseModel):
    scheme: str
    combining: Combining
    csi_source: CsiSource
    qos_met: bool = Field(description="Whether every UAV is promised its floor")
    lifelines_met: bool = Field(True, description="Whether every UAV is promised its lifeline")
    min_se: float
    jain: float
    iterations: int
    solve_ms: float
    uavs: list[UavDecision]
    subbands: int = Field(1, description="Equal parts that the carrier is to be split in")
    failed_orus: list[str] = Field([], description="Left out, as the map knows them to have failed")


def decide(
    request: DecisionRequest | Mapping[str, Any],
    *,
    map_gains: tuple[FloatArray, FloatArray] | None = None,
    out_of_time: OutOfTime = never,
) -> DecisionResponse:
    """Choose serving O-RUs, pilots and powers. The same request gives the same decision.

    Args:
        request: the body of `POST /v1/decisions`.
        map_gains: gain and standard deviation in dB from a channel knowledge map, each [uav, oru].
            They take the place of the 3GPP model when the request has no `csi`.
        out_of_time: once true, it acts as the request's time budget does.

    Raises:
        InputError: naming the field that is wrong.
    """
    started = time.perf_counter()
    given = matrices.if_faultless(request)
    request = validated(
        DecisionRequest, request if given is None else dict(request) | {"csi": None}
    )
    spent = deadline(None if request.time_budget_ms is None else request.time_budget_ms / 1000)
    radio, orus = request.radio.build(), fields.build_orus(request.orus)
    demands = _demands(request.uavs, len(orus), radio)
    position_m = np.array([uav.position_m for uav in request.uavs], np.float64)
    source: CsiSource
    if request.csi is not None:
        shape = len(position_m), len(orus)
        given = {n: matrices.checked(n, rows, shape) for n, rows in request.csi if rows is not None}
    if given is not None:
        source = "request"
    elif map_gains is not None:
        source, given = "map", {"gain_db": map_gains[0], "std_db": map_gains[1]}
    else:
        source, given = "model", {"gain_db": model_gains(orus, position_m, radio)[0]}
    csi = _csi(given, orus, position_m, radio)

    terms = request.policy.when_infeasible, request.seed, lambda: spent() or out_of_time()
    offered: dict[str, Any] = {"combining": request.combining, "max_subbands": request.max_subbands}
    decision = SCHEMES[request.scheme](Problem(radio, csi, demands, *terms, **offered))

    demands, rates = demands.on(radio, decision.subbands), ladder(radio, decision.subbands)
    rung = rates.rung(decision.se)
    quality = Quality.of(decision.se, demands.se_min)
    limit_dbm = [uav.p_max_dbm for uav in request.uavs]
    power_dbm = np.minimum(to_db(decision.power_mw), limit_dbm)
    columns = {
        "id": [uav.id for uav in request.uavs],
        "orus": served_by(decision.serving, orus.ids),
        "power_dbm": power_dbm.tolist(),
        "pilot": decision.pilot.tolist(),
        "se": decision.se.tolist(),
        "admitted": decision.admitted.tolist(),
        "subband": subband_of(decision).tolist(),
        "rate_kbps": rates.rate_kbps[rung].tolist(),
        "mcs": [mcs if n else None for mcs, n in zip(rates.mcs[rung].tolist(), rung, strict=True)],
        "mcs_table": [table or None for table in rates.table[rung].tolist()],
    }
    uavs: Any = [
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    ]
    return DecisionResponse(
        scheme=request.scheme,
        combining=decision.combining,
        csi_source=source,
        qos_met=quality.success_rate == 1,
        lifelines_met=bool(np.all(decision.se >= demands.lifeline)),
        min_se=quality.min_se,
        jain=quality.jain,
        iterations=decision.iterations,
        solve_ms=1000 * (time.perf_counter() - started),
        uavs=uavs,
        subbands=decision.subbands,
    )


def _demands(uavs: list[UavSpec], orus: int, radio: Radio) -> Demands:
    fields.check_unique("uavs", (uav.id for uav in uavs))
    check_network(len(uavs), orus, radio)
    for k, uav in enumerate(uavs):
        if uav.pilot is not None and uav.pilot >= radio.tau_p:
            raise InputError(f"uavs[{k}].pilot: {uav.pilot} is not below tau_p = {radio.tau_p}")
        for name in fields.RATE_OF.values():
            check_rate(f"uavs[{k}].{name}", getattr(uav, name), radio)
    return Demands(
        p_max_mw=from_db([uav.p_max_dbm for uav in uavs]),
        priority=np.array([uav.priority for uav in uavs]),
        pilot=np.array([NO_PILOT if uav.pilot is None else uav.pilot for uav in uavs]),
        **in_units("se_min", [(uav.se_min, uav.rate_kbps) for uav in uavs]),
        **in_units("se_lifeline", [(uav.se_lifeline, uav.lifeline_kbps) for uav in uavs]),
    ).on(radio)


def _csi(given: matrices.Matrices, orus: Orus, position_m: FloatArray, radio: Radio) -> Csi:
    """What is not given is inferred from the geometry."""
    exact = np.zeros(given["gain_db"].shape, np.float32)
    inferred = InferredCsi(orus, position_m, radio, given["gain_db"], given.get("std_db", exact))
    if given.keys() <= {"gain_db", "std_db"}:
        return inferred
    return Csi(*(given[n] if n in given else getattr(inferred, n) for n in matrices.RANGES))
