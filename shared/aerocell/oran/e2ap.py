"""E2AP's messages in aligned PER, by pycrate. Its PDU is one shared object: keep to one thread."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from aerocell.errors import InputError, missing_extra

MOST_NODE_BYTES = 8192
"""What the released E2 terminations of an O-RAN SC RIC read of a node's PDU."""
MAX_PDU_BYTES = 128 * 1024
"""What they pass on to a node."""

_KINDS = ("initiatingMessage", "successfulOutcome", "unsuccessfulOutcome")
# By procedure code: its criticality, and its message of each kind.
_PROCEDURES = {
    1: ("reject", "E2setupRequest", "E2setupResponse", "E2setupFailure"),
    3: ("reject", "ResetRequest", "ResetResponse"),
    4: ("reject", "RICcontrolRequest", "RICcontrolAcknowledge", "RICcontrolFailure"),
    5: ("ignore", "RICindication"),
    6: ("ignore", "RICserviceQuery"),
    7: ("reject", "RICserviceUpdate"),
    8: ("reject", "RICsubscriptionRequest", "RICsubscriptionResponse", "RICsubscriptionFailure"),
    9: (
        "reject",
        "RICsubscriptionDeleteRequest",
        "RICsubscriptionDeleteResponse",
        "RICsubscriptionDeleteFailure",
    ),
}
_MESSAGES = {
    name: (kind, code, criticality)
    for code, (criticality, *names) in _PROCEDURES.items()
    for kind, name in zip(_KINDS, names, strict=False)
}
_IE_IDS = {
    "Cause": 1,
    "GlobalE2node-ID": 3,
    "GlobalRIC-ID": 4,
    "RANfunctionID": 5,
    "RANfunctionID-Item": 6,
    "RANfunction-Item": 8,
    "RANfunctionsID-List": 9,
    "RANfunctions-List": 10,
    "RICaction-Admitted-Item": 14,
    "RICactionID": 15,
    "RICaction-Admitted-List": 17,
    "RICaction-ToBeSetup-Item": 19,
    "RICcontrolAckRequest": 21,
    "RICcontrolHeader": 22,
    "RICcontrolMessage": 23,
    "RICindicationHeader": 25,
    "RICindicationMessage": 26,
    "RICindicationType": 28,
    "RICrequestID": 29,
    "RICsubscriptionDetails": 30,
    "TimeToWait": 31,
    "RICcontrolOutcome": 32,
    "TransactionID": 49,
    "E2nodeComponentConfigAddition-List": 50,
    "E2nodeComponentConfigAddition-Item": 51,
    "E2nodeComponentConfigAdditionAck-List": 52,
    "E2nodeComponentConfigAdditionAck-Item": 53,
}
_IGNORABLE = (1, 6, 8, 14, 19, 31)  # the criticality of all others is `reject`
_FRAGMENT_BYTES = 16_384


@cache
def codec() -> Any:
    try:
        from pycrate_asn1dir import E2AP
    except ImportError:
        raise missing_extra("E2AP", "pycrate", "ric") from None
    logging.getLogger("pycrate.asn1rt").setLevel(logging.CRITICAL)  # a line for each damaged PDU
    return E2AP.E2AP_PDU_Descriptions.E2AP_PDU


def element(name: str, value: Any, criticality: str | None = None) -> dict[str, Any]:
    """An information element, as it stands in a message or a list."""
    usual = "ignore" if _IE_IDS[name] in _IGNORABLE else "reject"
    return {"id": _IE_IDS[name], "criticality": criticality or usual, "value": (name, value)}


def items(elements: list[dict[str, Any]]) -> list[Any]:
    return [each["value"][1] for each in elements]


@dataclass(frozen=True)
class Pdu:
    """A message, and its information elements by the names of their types, in E2AP's order."""

    name: str
    elements: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        if name not in self.elements:
            raise InputError(f"{self.name}: has no {name}")
        return self.elements[name]

    def encode(self) -> bytes:
        kind, code, criticality = _MESSAGES[self.name]
        # The one message in which a cause may not be ignored.
        strict = "reject" if self.name == "RICsubscriptionFailure" else None
        body = {"protocolIEs": [element(name, v, strict) for name, v in self.elements.items()]}
        header = {"procedureCode": code, "criticality": criticality}
        blob: bytes = codec().to_aper((kind, header | {"value": (self.name, body)}))
        if len(blob) > MAX_PDU_BYTES:
            raise InputError(
                f"{self.name}: its {len(blob):,} bytes are more than a RIC takes, {MAX_PDU_BYTES:,}"
            )
        return blob

    @classmethod
    def decode(cls, blob: bytes) -> "Pdu":
        pdu = codec()
        try:
            pdu.from_aper(blob)
            name, body = pdu.get_val()[1]["value"]
            return cls(name, dict(each["value"] for each in body["protocolIEs"]))
        except Exception as error:  # pycrate raises many kinds on damaged bytes
            raise InputError(f"not an E2AP message: {' '.join(str(error).split())[:200]}") from None


class PduReader:
    """Cuts a stream into PDUs by their own lengths. SCTP too may deliver a large one in pieces."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[bytes]:
        self._buffer += data
        while (size := self._size()) <= len(self._buffer):
            blob = bytes(self._buffer[:size])
            del self._buffer[:size]
            yield blob
        if size > 2 * MAX_PDU_BYTES:
            raise InputError(f"an E2AP message is longer than {2 * MAX_PDU_BYTES:,} bytes")

    def _size(self) -> int:
        """Three bytes name the message. Its body follows in counted fragments (X.691, 11.9)."""
        buffer, at = self._buffer, 3
        while at < len(buffer):
            if buffer[at] < 0x80:
                return at + 1 + buffer[at]
            if buffer[at] < 0xC0:
                return at + 2 + (int.from_bytes(buffer[at : at + 2].ljust(2, b"\0")) & 0x3FFF)
            at += 1 + (buffer[at] & 0x3F) * _FRAGMENT_BYTES
        return at + 1
