"""Conversions between the protobuf messages and the library's types."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import Message
from pydantic import Field

from aerocell import fields
from aerocell.e2.v1 import common_pb2, decision_pb2, e2_pb2
from aerocell.errors import InputError, validated
from aerocell.geo.frame import LocalFrame
from aerocell.ids import served_by
from aerocell.numerics.arrays import BoolArray, FloatArray
from aerocell.oran.o1 import Origin
from aerocell.radio import Orus, Radio
from aerocell.radio.receivers.uplink import Combining
from aerocell.rrm.api import DecisionRequest, DecisionResponse
from aerocell.rrm.problem import Decision, subband_of
from aerocell.rrm.schemes import SchemeName

VERSIONS = (1,)
MAX_MESSAGE_BYTES = 64 * 2**20

COMBINING: dict[Combining, common_pb2.Combining.ValueType] = {
    "sqrt_gain": common_pb2.COMBINING_SQRT_GAIN,
    "lsfd": common_pb2.COMBINING_LSFD,
    "central": common_pb2.COMBINING_CENTRAL,
}
LOCAL_COMBININGS: tuple[Combining, ...] = ("sqrt_gain", "lsfd")

_COMBINING_NAMES = {int(value): name for name, value in COMBINING.items()}


def combining_name(value: int) -> Combining:
    return _COMBINING_NAMES.get(value, "sqrt_gain")


def on_wire(subbands: int) -> int:
    """One band is 0, which protobuf leaves out. So a node that has no sub-bands never sees any."""
    return subbands if subbands > 1 else 0


def vector(xyz: Sequence[float]) -> common_pb2.Vector3:
    return common_pb2.Vector3(east=xyz[0], north=xyz[1], up=xyz[2])


def triple(message: common_pb2.Vector3) -> tuple[float, float, float]:
    return message.east, message.north, message.up


def _plain(message: Message) -> Any:
    """The fields that are set, as the JSON API would have them."""
    if isinstance(message, common_pb2.Vector3):
        return triple(message)
    document = {}
    for field, value in message.ListFields():
        if isinstance(value, Message):
            value = _plain(value)
        elif not isinstance(value, str | int | float):
            # Two bytes on the wire can become a dict here, so count first.
            most = max(fields.MAX_UAVS, fields.MAX_ORUS) if field.message_type else fields.MAX_LINKS
            if len(value) > most:
                raise InputError(
                    f"{field.name}: has {len(value):,} items, over the limit of {most:,}"
                )
            value = [_plain(item) for item in value] if field.message_type else list(value)
        document[field.name] = value
    return document


@dataclass(frozen=True)
class Node:
    """An E2 node, as its setup describes it.

    Attributes:
        combinings: those that it offers, from the weakest to the strongest.
    """

    id: str
    radio: Radio
    orus: Orus
    period_s: float
    sinr_noise_db: float
    scheme: str | None = None
    lockstep: bool = False
    combinings: tuple[Combining, ...] = LOCAL_COMBININGS
    frame: LocalFrame | None = None
    max_subbands: int = 1

    def to_message(self) -> e2_pb2.SetupRequest:
        return e2_pb2.SetupRequest(
            node_id=self.id,
            versions=VERSIONS,
            radio=common_pb2.Radio(**asdict(self.radio)),
            orus=[
                common_pb2.Oru(
                    id=oru.id, position_m=vector(oru.position_m), bearing_deg=oru.bearing_deg
                )
                for oru in fields.oru_specs(self.orus)
            ],
            period_ms=round(1000 * self.period_s),
            sinr_noise_db=self.sinr_noise_db,
            scheme=self.scheme,
            lockstep=self.lockstep,
            combinings=[COMBINING[name] for name in self.combinings],
            origin=e2_pb2.Origin(**asdict(self.frame)) if self.frame else None,
            max_subbands=on_wire(self.max_subbands),
        )

    @classmethod
    def from_message(cls, message: e2_pb2.SetupRequest) -> "Node":
        document = _plain(message)
        if "origin" in document:  # protobuf leaves a zero out
            document["origin"] = {"lat_deg": 0.0, "lon_deg": 0.0} | document["origin"]
        setup = validated(_Setup, document)
        offered = {value or common_pb2.COMBINING_SQRT_GAIN for value in setup.combinings}
        combinings = tuple(name for name, value in COMBINING.items() if value in offered)
        if offered and not combinings:
            raise InputError(f"combinings: this xApp knows none of {sorted(offered)[:10]}")
        return cls(
            setup.node_id,
            setup.radio.build(),
            fields.build_orus(setup.orus),
            setup.period_ms / 1000,
            setup.sinr_noise_db,
            setup.scheme,
            setup.lockstep,
            combinings or LOCAL_COMBININGS,
            setup.origin.frame() if setup.origin else None,
            setup.max_subbands,
        )


class _Setup(fields.Document):
    node_id: fields.Id
    versions: list[int] = Field(default_factory=list)
    radio: fields.RadioSpec = fields.RadioSpec()
    orus: fields.OruList
    period_ms: int = Field(100, ge=10, le=60_000)
    sinr_noise_db: fields.Number = Field(0.5, ge=0, le=20)
    scheme: SchemeName | None = None
    lockstep: bool = False
    combinings: list[int] = Field(default_factory=list)
    origin: Origin | None = None
    max_subbands: fields.MaxSubbands = 1
    takes_parts: bool = False


def check_versions(setup: e2_pb2.SetupRequest) -> None:
    if not set(setup.versions) & set(VERSIONS):
        raise InputError(
            f"versions: the node speaks {setup.versions[:10]}, this xApp {list(VERSIONS)}"
        )


def write_configs(messages: Iterable[e2_pb2.UavConfig], configs: Iterable["Config"]) -> None:
    """Fill in an empty message for each UAV."""
    for message, (orus, power_dbm, pilot, subband) in zip(messages, configs, strict=True):
        message.power_dbm, message.pilot, message.subband = power_dbm, pilot, subband
        message.orus.extend(orus)


class Config(NamedTuple):
    """A `UavConfig`, read once: each look into a message costs as much as a Python call."""

    orus: list[int]
    power_dbm: float
    pilot: int
    subband: int = 0

    @classmethod
    def of(cls, message: e2_pb2.UavConfig) -> "Config":
        return cls(message.orus[:], message.power_dbm, message.pilot, message.subband)

    @classmethod
    def each(cls, decision: Decision, power_dbm: FloatArray) -> list["Config"]:
        columns = power_dbm, decision.pilot, subband_of(decision)
        return list(map(cls, served_by(decision.serving), *(column.tolist() for column in columns)))

    def fault(self, orus: int, pilots: int, subbands: int) -> str | None:
        """Why no UAV can have this configuration; None if one can."""
        if not self.orus:
            return "has no serving O-RU"
        if max(self.orus) >= orus:
            return f"names O-RU {max(self.orus)}, but they count from 0 to {orus - 1}"
        if self.pilot >= pilots:
            return f"has pilot {self.pilot}, but they count from 0 to {pilots - 1}"
        if self.subband >= subbands:
            return f"has sub-band {self.subband}, but they count from 0 to {subbands - 1}"
        if not -200 <= self.power_dbm <= 60:
            return f"has a power of {self.power_dbm:g} dBm"
        return None


def serving_matrix(links: Sequence[Sequence[int]], orus: int) -> BoolArray:
    """From each UAV's O-RUs to [uav, oru]."""
    serving = np.zeros((len(links), orus), np.bool_)
    uav = np.repeat(np.arange(len(links)), [len(own) for own in links])
    serving[uav, np.fromiter(itertools.chain.from_iterable(links), np.int64)] = True
    return serving


def decision_request(message: decision_pb2.DecideRequest) -> DecisionRequest:
    request, orus = _plain(message), max(len(message.orus), 1)
    for name, flat in request.get("csi", {}).items():
        if len(flat) > orus * fields.MAX_UAVS:
            raise InputError(f"csi.{name}: has more values than UAVs times O-RUs")
        request["csi"][name] = [flat[start : start + orus] for start in range(0, len(flat), orus)]
    if "combining" in request:
        request["combining"] = _COMBINING_NAMES.get(message.combining, message.combining)
    return validated(DecisionRequest, request)


def decision_message(response: DecisionResponse) -> decision_pb2.DecideResponse:
    document = response.model_dump()
    document["combining"] = COMBINING[response.combining]
    return decision_pb2.DecideResponse(**document)
