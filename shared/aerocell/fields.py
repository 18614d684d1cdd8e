"""Validated fields that requests, policies, reports and scenarios share, and the stated limits."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import asdict
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from aerocell.errors import InputError
from aerocell.radio.config import MAX_ANTENNAS, MAX_SUBBANDS, Environment, Radio
from aerocell.radio.geometry import Orus

MAX_UAVS = 4096
MAX_ORUS = 4096
MAX_LINKS = 2_000_000
_MAX_ANTENNA_LINKS = 16_000_000
_MAX_MOMENTS = 64_000_000

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


def _whole(value: object) -> object:
    """pandas writes 1.0 for a whole number in a column that has gaps."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Integer = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Id = Annotated[str, Field(min_length=1, max_length=256)]
Metres = Annotated[Number, Field(ge=-1e7, le=1e7)]
Position = Annotated[
    tuple[Metres, Metres, Metres], Field(description="East, north and height above ground")
]
SeMin = Annotated[Number, Field(ge=0, le=20, description="Rate floor in bit/s/Hz")]
SeLifeline = Annotated[
    Number, Field(ge=0, le=20, description="SE that is kept even when the floor is given up")
]
RateKbps = Annotated[Number, Field(ge=0, le=1e8, description="The floor, in place of se_min")]
LifelineKbps = Annotated[Number, Field(ge=0, le=1e8, description="In place of se_lifeline")]
MaxSubbands = Annotated[
    Integer,
    Field(ge=1, le=MAX_SUBBANDS, description="Equal parts that the carrier may be split in"),
]
PowerDbm = Annotated[Number, Field(ge=-40, le=46)]
Priority = Annotated[
    Integer, Field(ge=-1_000_000, le=1_000_000, description="Higher is protected first")
]
GainDb = Annotated[Number, Field(ge=-1000, le=0)]
Seed = Annotated[Integer, Field(ge=0, le=2**53)]


class Document(BaseModel):
    """Input from a user: an unknown field is a mistake, not something to ignore."""

    model_config = ConfigDict(extra="forbid", frozen=True)


RATE_OF = {"se_min": "rate_kbps", "se_lifeline": "lifeline_kbps"}


def check_stated_once(stated: Container[str]) -> None:
    """A floor or a lifeline is either an SE or a rate."""
    for se, rate in RATE_OF.items():
        if se in stated and rate in stated:
            raise InputError(f"{se} and {rate} both set the same thing; give one of them")


class RadioSpec(Document):
    antennas: Integer = Field(Radio.antennas, ge=1, le=MAX_ANTENNAS)
    tau_c: Integer = Field(Radio.tau_c, ge=2, le=100_000, description="Symbols a coherence block")
    tau_p: Integer = Field(Radio.tau_p, ge=1, le=256, description="Pilots, and slots an O-RU")
    carrier_ghz: Number = Field(Radio.carrier_ghz, ge=0.1, le=100)
    bandwidth_mhz: Number = Field(Radio.bandwidth_mhz, ge=0.01, le=2000)
    noise_figure_db: Number = Field(Radio.noise_figure_db, ge=0, le=40)
    environment: Environment = Field(Radio.environment, description="3GPP path-loss model")
    uplink_share: Number = Field(Radio.uplink_share, gt=0, le=1, description="Of the time")

    @model_validator(mode="after")
    def _pilots_leave_room_for_data(self) -> Self:
        if self.tau_p >= self.tau_c:
            raise ValueError(f"tau_p ({self.tau_p}) must be less than tau_c ({self.tau_c})")
        return self

    @classmethod
    def of(cls, radio: Radio) -> "RadioSpec":
        return cls(**asdict(radio))

    def build(self) -> Radio:
        return Radio(**self.model_dump())


class OruSpec(Document):
    id: Id
    position_m: Position
    bearing_deg: Number = Field(0.0, ge=-360, le=360, description="Array axis, from north")


OruList = Annotated[list[OruSpec], Field(min_length=1, max_length=MAX_ORUS, fail_fast=True)]


def build_orus(specs: Sequence[OruSpec]) -> Orus:
    check_unique("orus", (spec.id for spec in specs))
    return Orus(
        tuple(spec.id for spec in specs),
        np.array([spec.position_m for spec in specs], np.float64),
        np.array([spec.bearing_deg for spec in specs], np.float64),
    )


def oru_specs(orus: Orus) -> list[OruSpec]:
    rows = zip(orus.ids, orus.position_m.tolist(), orus.bearing_deg.tolist(), strict=True)
    return [OruSpec(id=i, position_m=position, bearing_deg=b) for i, position, b in rows]


def check_unique(field: str, ids: Iterable[str]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"{field}: {name[:80]!r} appears {count} times")


def check_size(uavs: int, orus: int, radio: Radio) -> None:
    """Refuse, before anything is allocated, a network whose solution would not fit in memory."""
    links = uavs * orus
    for size, limit, what in (
        (uavs, MAX_UAVS, "UAVs"),
        (links, MAX_LINKS, "links (UAVs x O-RUs)"),
        (links * radio.antennas, _MAX_ANTENNA_LINKS, "links x antennas"),
        (links * min(radio.tau_p, uavs), _MAX_MOMENTS, "links x tau_p"),
    ):
        if size > limit:
            raise InputError(f"uavs: {size:,} {what} are over the limit of {limit:,}")
