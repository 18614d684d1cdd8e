"""A long message in parts, each of which fits a PDU that a RIC's E2 termination reads.

A whole message has a header of one byte, its kind. A part has seven: the kind, and then as
big-endian uint16 the number of its message, its own index from 0, and the count of parts.
"""

import struct

from aerocell.errors import InputError

PART_BYTES = 8000  # E2AP adds under 100
MOST_MESSAGE_BYTES = 16 * 2**20  # more than the largest network's indication

_HEADER = struct.Struct(">BHHH")
_MOST_UNFINISHED = 2  # messages: one whose last part is late, and the next


class Splitter:
    def __init__(self) -> None:
        self._number = 0

    def split(self, kind: int, message: bytes) -> list[tuple[bytes, bytes]]:
        """The header and the content of each PDU."""
        if len(message) <= PART_BYTES:
            return [(bytes([kind]), message)]
        if len(message) > MOST_MESSAGE_BYTES:
            raise InputError(f"a message of {len(message):,} bytes is over {MOST_MESSAGE_BYTES:,}")
        self._number, starts = (self._number + 1) % 2**16, range(0, len(message), PART_BYTES)
        return [
            (_HEADER.pack(kind, self._number, index, len(starts)), message[at : at + PART_BYTES])
            for index, at in enumerate(starts)
        ]


class Joiner:
    """Takes parts in any order.

    Attributes:
        abandoned: how many messages never became whole.
    """

    def __init__(self) -> None:
        self._unfinished: dict[tuple[int, int, int], dict[int, bytes]] = {}
        self._sizes: dict[tuple[int, int, int], int] = {}
        self.abandoned = 0

    def join(self, header: bytes, content: bytes) -> tuple[int, bytes] | None:
        """The kind and the bytes of a message, once it is whole."""
        if len(header) == 1:
            return header[0], content
        if len(header) != _HEADER.size:
            raise InputError(f"the header has {len(header)} bytes, not 1 or {_HEADER.size}")
        kind, number, index, count = _HEADER.unpack(header)
        if index >= count:
            raise InputError(f"the header names part {index}, but they count from 0 to {count - 1}")
        parts = self._unfinished.setdefault(key := (kind, number, count), {})
        self._sizes[key] = self._sizes.get(key, 0) + len(content) - len(parts.get(index, b""))
        parts[index] = content
        if self._sizes[key] > MOST_MESSAGE_BYTES:
            self._forget(key)
            raise InputError(f"the parts of a message are over {MOST_MESSAGE_BYTES:,} bytes")
        if len(parts) == count:
            self._forget(key)
            return kind, b"".join(parts[n] for n in range(count))
        if len(self._unfinished) > _MOST_UNFINISHED:
            self._forget(next(iter(self._unfinished)))
            self.abandoned += 1
        return None

    def _forget(self, key: tuple[int, int, int]) -> None:
        del self._unfinished[key], self._sizes[key]
