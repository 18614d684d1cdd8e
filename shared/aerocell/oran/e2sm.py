"""Our service model inside E2AP. Each of E2AP's opaque fields holds one protobuf message, or one
of its `parts`. The manual's page on E2 has the table.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError, Message

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran.e2ap import Pdu
from aerocell.oran.parts import PART_BYTES, Joiner, Splitter

OID = "2.25.186365288078079500935948732312097615957"
"""Names the service model. Arcs under 2.25 are UUIDs, and need no registry."""

Command: TypeAlias = e2_pb2.Control | e2_pb2.ErrorIndication
Report: TypeAlias = e2_pb2.Indication | e2_pb2.SetupRequest | e2_pb2.ControlAck
Outcome: TypeAlias = e2_pb2.ControlAck | e2_pb2.ControlFailure
Content = TypeVar("Content", bound=Message)

_REPORTS: dict[int, type[Message]] = {
    1: e2_pb2.Indication,
    3: e2_pb2.SetupRequest,
    4: e2_pb2.ControlAck,
}
_COMMANDS: dict[int, type[Message]] = {1: e2_pb2.Control, 2: e2_pb2.ErrorIndication, 3: Empty}
_LONGEST_DEFINITION = 7000  # leaves the rest of a setup room for other RAN functions
_LONGEST_CAUSE = 1000  # characters


@dataclass(frozen=True)
class Request:
    """Which subscription a message belongs to. A RIC routes acknowledgements by `instance`."""

    requestor: int
    instance: int
    function: int

    @classmethod
    def of(cls, pdu: Pdu) -> "Request":
        ids = pdu["RICrequestID"]
        return cls(ids["ricRequestorID"], ids["ricInstanceID"], pdu["RANfunctionID"])

    def pdu(self, name: str, elements: dict[str, Any] | None = None) -> Pdu:
        ids = {"ricRequestorID": self.requestor, "ricInstanceID": self.instance}
        return Pdu(name, {"RICrequestID": ids, "RANfunctionID": self.function} | (elements or {}))


def parsed(kind: type[Content], blob: bytes) -> Content:
    try:
        return kind.FromString(blob)
    except DecodeError:
        raise InputError(f"the content is no {kind.__name__}") from None


def definition(setup: e2_pb2.SetupRequest) -> bytes:
    """For the RAN function. The O-RUs are left out if they do not fit."""
    stated = e2_pb2.SetupRequest(takes_parts=True)
    stated.MergeFrom(setup)
    if stated.ByteSize() > _LONGEST_DEFINITION:
        stated.ClearField("orus")
        stated.orus_follow = True
    return stated.SerializeToString()


def indication_pdus(request: Request, action: int, report: Report, splitter: Splitter) -> list[Pdu]:
    kind = next(kind for kind, model in _REPORTS.items() if isinstance(report, model))
    always = {"RICactionID": action, "RICindicationType": "report"}
    return [
        request.pdu(
            "RICindication", always | {"RICindicationHeader": header, "RICindicationMessage": part}
        )
        for header, part in splitter.split(kind, report.SerializeToString())
    ]


def read_report(pdu: Pdu, joiner: Joiner) -> Report | None:
    """What an indication brings; None until its last part."""
    return _read(_REPORTS, pdu, "RICindication", joiner)  # type: ignore[return-value]


def command_pdus(
    request: Request, command: Command | Empty, splitter: Splitter | None
) -> list[Pdu]:
    """`Empty` asks for the whole setup. With no splitter, the node takes no parts."""
    kind = next(kind for kind, model in _COMMANDS.items() if isinstance(command, model))
    content = command.SerializeToString()
    parts = splitter.split(kind, content) if splitter else [(bytes([kind]), content)]
    ack = {"RICcontrolAckRequest": "ack" if isinstance(command, e2_pb2.Control) else "noAck"}
    return [
        request.pdu(
            "RICcontrolRequest", {"RICcontrolHeader": header, "RICcontrolMessage": part} | ack
        )
        for header, part in parts
    ]


def read_command(pdu: Pdu, joiner: Joiner) -> Command | Empty | None:
    return _read(_COMMANDS, pdu, "RICcontrol", joiner)  # type: ignore[return-value]


def _read(
    kinds: Mapping[int, type[Message]], pdu: Pdu, name: str, joiner: Joiner
) -> Message | None:
    header = pdu[f"{name}Header"]
    if not header or header[0] not in kinds:
        raise InputError(f"{name}Header: does not begin with one of the bytes {list(kinds)}")
    whole = joiner.join(header, pdu[f"{name}Message"])
    return parsed(kinds[whole[0]], whole[1]) if whole else None


def outcome_pdus(request: Request, action: int, outcome: Outcome, splitter: Splitter) -> list[Pdu]:
    """An acknowledgement has no header, so a long one follows as an indication."""
    if isinstance(outcome, e2_pb2.ControlFailure):
        cut = e2_pb2.ControlFailure(sequence=outcome.sequence, cause=outcome.cause[:_LONGEST_CAUSE])
        cause = {"Cause": ("ricRequest", "control-message-invalid")}
        return [
            request.pdu("RICcontrolFailure", cause | {"RICcontrolOutcome": cut.SerializeToString()})
        ]
    is_long = outcome.ByteSize() > PART_BYTES
    brief = e2_pb2.ControlAck(sequence=outcome.sequence, uavs_follow=True) if is_long else outcome
    first = request.pdu("RICcontrolAcknowledge", {"RICcontrolOutcome": brief.SerializeToString()})
    return [first, *(indication_pdus(request, action, outcome, splitter) if is_long else ())]


def read_outcome(pdu: Pdu, newest_sequence: int) -> Outcome:
    """E2AP lets a node leave the outcome out. It is then taken to speak of the newest control."""
    content = pdu.elements.get("RICcontrolOutcome")
    if pdu.name == "RICcontrolAcknowledge":
        if content is None:
            return e2_pb2.ControlAck(sequence=newest_sequence)
        return parsed(e2_pb2.ControlAck, content)
    if content is None:
        return e2_pb2.ControlFailure(sequence=newest_sequence, cause=cause_of(pdu))
    return parsed(e2_pb2.ControlFailure, content)


def cause_of(pdu: Pdu) -> str:
    return "/".join(map(str, pdu["Cause"]))
