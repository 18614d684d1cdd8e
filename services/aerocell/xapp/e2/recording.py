"""Records the xApp's inputs and controls, and reads them back.

A recording is JSON Lines. The first line names the format. Each other line has a `node` and one of
`setup`, `policies`, `csi` and `indication`; protobuf messages and CSI are in base64. Policies and
CSI are written only when they change. Beside an indication stand `at`, in seconds since the epoch,
the `control` that was sent, and any `faults` and `refusal`; older recordings lack these.
"""

import base64
import contextlib
import json
import logging
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.oran.a1 import Policy
from aerocell.oran.csi import CsiTracks
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.e2.session import NodeSession
from aerocell.xapp.e2.step import Step

log = logging.getLogger(__name__)

MOST_BYTES = 2**31

_HEADER = {"format": "aerocell-recording", "version": 1}


class Recorder:
    """Appends to a file. If the disk fills, recording stops and the loop goes on.

    At half of `most_bytes` the file becomes FILE.1, and a new one begins that can be read alone.
    """

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        self._path, self._most_bytes, self._lock = path, most_bytes, threading.Lock()
        self._written: dict[str, tuple[e2.Node, CsiTracks | None, Mapping[str, Policy]]] = {}
        self._earlier: dict[str, e2.Node] = {}  # the nodes of FILE.1
        try:
            self._open()
        except OSError as error:
            raise InputError(f"--record {path}: {error.strerror}") from None

    def record(
        self,
        served: ServedNode,
        indication: e2_pb2.Indication,
        tracks: CsiTracks | None,
        policies: Mapping[str, Policy],
        control: e2_pb2.Control,
    ) -> None:
        refusal = served.refusal or ("it answers none" if served.is_refusing else None)
        period = {
            "indication": _base64(indication.SerializeToString()),
            "at": round(time.time(), 3),
            "control": _base64(control.SerializeToString()),
        } | {k: v for k, v in (("faults", served.session.faults()), ("refusal", refusal)) if v}
        with self._lock:
            try:
                if not self._file.closed:
                    self._make_room()
                    lines = [*self._changes(served.node, tracks, policies), period]
                    text = "".join(json.dumps({"node": served.node.id} | e) + "\n" for e in lines)
                    self._file.write(text.encode())
            except OSError as error:
                log.error("recording has stopped", extra={"cause": error.strerror})
                self._file.close()

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _open(self) -> None:
        self._file = self._path.open("ab", buffering=0)
        self._is_a_file = self._path.is_file()
        # A crash may have cut the last line short.
        has_lines = self._is_a_file and self._file.tell() > 0
        self._file.write(b"\n" * has_lines + json.dumps(_HEADER).encode() + b"\n")

    def _make_room(self) -> None:
        if self._is_a_file and 2 * self._file.tell() >= self._most_bytes:
            log.info(f"the recording is full, and replaces {_older(self._path)}")
            self._file.close()
            self._path.replace(_older(self._path))
            self._earlier = {name: node for name, (node, *_) in self._written.items()}
            self._written = {}
            self._open()

    def _changes(
        self, node: e2.Node, tracks: CsiTracks | None, policies: Mapping[str, Policy]
    ) -> Iterator[dict[str, Any]]:
        last, self._written[node.id] = self._written.get(node.id), (node, tracks, policies)
        if last is None or last[0] is not node:
            goes_on = {"continues": True} if self._earlier.get(node.id) is node else {}
            last = None
            yield {"setup": _base64(node.to_message().SerializeToString())} | goes_on
        if last is None or (last[2] is not policies and last[2] != policies):
            yield {"policies": {n: p.model_dump(exclude_unset=True) for n, p in policies.items()}}
        if tracks is not None and (last is None or last[1] is not tracks):
            yield {"csi": _base64(tracks.encode())}


def _older(path: Path) -> Path:
    return path.with_name(f"{path.name}.1")


def _base64(blob: bytes) -> str:
    return base64.b64encode(blob).decode()


def _entries(path: Path, notes: list[str]) -> Iterator[tuple[int, Any]]:
    try:
        with path.open("rb") as file:
            if file.readline(200).strip() != json.dumps(_HEADER).encode():
                raise InputError(
                    f"{path}: is not a recording of format version {_HEADER['version']}"
                )
            for number, line in enumerate(file, 2):
                try:
                    if line.strip() and (entry := json.loads(line)) != _HEADER:
                        yield number, entry
                except (ValueError, RecursionError):
                    notes.append(f"{path}: line {number} is cut short, and was skipped")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


@dataclass(frozen=True)
class Recorded:
    """One period. `node` is the same object for as long as its session lasted.

    Attributes:
        csi: in base64, which is decoded only for the periods that are looked at.
        beside: what stood beside the indication.
    """

    place: str
    node: e2.Node
    policies: Mapping[str, Policy]
    csi: str | None
    beside: Mapping[str, Any]

    @property
    def indication(self) -> e2_pb2.Indication:
        return e2_pb2.Indication.FromString(base64.b64decode(self.beside["indication"]))

    @property
    def control(self) -> e2_pb2.Control | None:
        sent = self.beside.get("control")
        return None if sent is None else e2_pb2.Control.FromString(base64.b64decode(sent))

    def feed(self, session: NodeSession) -> None:
        tracks = None if self.csi is None else _decoded(self.csi)
        session.on_indication(self.indication, tracks, self.policies)


@lru_cache(maxsize=8)
def _decoded(csi: str) -> CsiTracks:
    return CsiTracks.decode(base64.b64decode(csi))


@contextlib.contextmanager
def naming_faults(place: str) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError, ValueError, DecodeError) as error:
        raise InputError(f"{place}: {' '.join(str(error).split())[:200]}") from None


def periods(path: Path, notes: list[str], scheme: str | None = None) -> Iterator[Recorded]:
    """Those of FILE.1, if there is one, and then those of the file.

    Args:
        scheme: to take the place of the recorded ones.
    """
    nodes, policies, csi = dict[str, e2.Node](), dict[str, dict[str, Policy]](), dict[str, Any]()
    overruled = {"scheme": None} if scheme else {}
    for part in [_older(path), path] if _older(path).is_file() and path.is_file() else [path]:
        for number, entry in _entries(part, notes):
            with naming_faults(place := f"{part}: line {number}"):
                name = entry["node"]
                if "setup" in entry and not (entry.get("continues") and name in nodes):
                    setup = e2_pb2.SetupRequest.FromString(base64.b64decode(entry["setup"]))
                    node = e2.Node.from_message(setup)
                    nodes[name] = replace(node, scheme=scheme or node.scheme)
                    csi[name], policies[name] = None, {}
                elif "policies" in entry:
                    stated = entry["policies"].items()
                    policies[name] = {i: Policy(**policy | overruled) for i, policy in stated}
                elif "csi" in entry:
                    csi[name] = entry["csi"]
                elif "setup" not in entry:
                    yield Recorded(place, nodes[name], policies[name], csi[name], entry)


def replay(path: Path, scheme: str | None, notes: list[str]) -> Iterator[tuple[e2.Node, Step]]:
    """Decide again on recorded inputs, with the recorded scheme or another.

    The UAVs flew the recorded controls, so what another scheme decides here never acts on them.
    """
    sessions: dict[str, NodeSession] = {}
    for period in periods(path, notes, scheme):
        if (session := sessions.get(period.node.id)) is None or session.node is not period.node:
            session = sessions[period.node.id] = NodeSession(period.node)
        with naming_faults(period.place):
            period.feed(session)
        if session.last is not None:
            yield session.node, session.last
