"""Records the xApp's inputs, and replays them offline.

A recording is JSON Lines. The first line names the format. Each other line has a `node` and one of
`setup`, `policies`, `csi` and `indication`; protobuf messages and CSI are in base64. Policies and
CSI are written only when they change.
"""

import base64
import json
import logging
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError

from aerocell.e2.v1 import e2_pb2
from aerocell.errors import InputError
from aerocell.oran import e2
from aerocell.oran.a1 import Policy
from aerocell.oran.csi import CsiTracks
from aerocell.xapp.e2.session import NodeSession
from aerocell.xapp.e2.step import Step

log = logging.getLogger(__name__)

_HEADER = {"format": "aerocell-recording", "version": 1}


class Recorder:
    """Appends to a file. If the disk fills, recording stops and the loop goes on."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"--record {path}: {error.strerror}") from None
        self._lock = threading.Lock()
        self._written: dict[str, tuple[e2.Node, CsiTracks | None, Mapping[str, Policy]]] = {}
        if self._file.tell():
            self._file.write(b"\n")  # a crash may have cut the last line short
        self._write([_HEADER])

    def record(
        self,
        node: e2.Node,
        indication: e2_pb2.Indication,
        tracks: CsiTracks | None,
        policies: Mapping[str, Policy],
    ) -> None:
        last = self._written.get(node.id)
        entries: dict[str, Any] = {}
        if last is None or last[0] is not node:
            last, entries["setup"] = None, _base64(node.to_message().SerializeToString())
        if last is None or (last[2] is not policies and last[2] != policies):
            entries["policies"] = {
                name: p.model_dump(exclude_unset=True) for name, p in policies.items()
            }
        if tracks is not None and (last is None or last[1] is not tracks):
            entries["csi"] = _base64(tracks.encode())
        entries["indication"] = _base64(indication.SerializeToString())
        self._written[node.id] = node, tracks, policies
        self._write([{"node": node.id, kind: value} for kind, value in entries.items()])

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _write(self, lines: list[dict[str, Any]]) -> None:
        with self._lock:
            try:
                if not self._file.closed:
                    self._file.write("".join(json.dumps(line) + "\n" for line in lines).encode())
            except OSError as error:
                log.error("recording has stopped", extra={"cause": error.strerror})
                self._file.close()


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


def replay(path: Path, scheme: str | None, notes: list[str]) -> Iterator[tuple[e2.Node, Step]]:
    """Decide again on recorded inputs, with the recorded scheme or another.

    The UAVs flew the recorded controls, so what another scheme decides here never acts on them.
    """
    sessions: dict[str, NodeSession] = {}
    tracks: dict[str, CsiTracks | None] = {}
    policies: dict[str, dict[str, Policy]] = {}
    overruled = {"scheme": None} if scheme else {}
    for number, entry in _entries(path, notes):
        try:
            name = entry["node"]
            if "setup" in entry:
                setup = e2_pb2.SetupRequest.FromString(base64.b64decode(entry["setup"]))
                node = e2.Node.from_message(setup)
                sessions[name] = NodeSession(replace(node, scheme=scheme or node.scheme))
                tracks[name], policies[name] = None, {}
            elif "policies" in entry:
                policies[name] = {i: Policy(**p | overruled) for i, p in entry["policies"].items()}
            elif "csi" in entry:
                tracks[name] = CsiTracks.decode(base64.b64decode(entry["csi"]))
            else:
                indication = e2_pb2.Indication.FromString(base64.b64decode(entry["indication"]))
                session = sessions[name]
                session.on_indication(indication, tracks[name], policies[name])
                if session.last is not None:
                    yield session.node, session.last
        except (KeyError, TypeError, AttributeError, ValueError, DecodeError) as error:
            raise InputError(
                f"{path}: line {number}: {' '.join(str(error).split())[:200]}"
            ) from None
