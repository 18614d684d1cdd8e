"""All of the rApp's maps: one for each E2 node, and the base map that nodes start from."""

import hashlib
import logging
import os
import re
import threading
import time
from dataclasses import replace
from pathlib import Path

from aerocell.ckm import ChannelMap, fit_map, load_map, save_map
from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.live import LiveMap, gain_map
from aerocell.ckm.mapfile import NewerFormat
from aerocell.ckm.survey import Survey, merged
from aerocell.errors import InputError
from aerocell.fields import MAX_ORUS
from aerocell.geo import LocalFrame
from aerocell.radio import Radio
from aerocell.rapp.node_map import NodeMap
from aerocell.rrm.problem import SURE_OF_FAILURE

log = logging.getLogger(__name__)

MAX_NODES = 64  # one thread learns them all
_LEFT_AFTER_S = 10.0  # ten reports missed
_MOST_SET_ASIDE = 5  # files of one node
_OWN = r"(base|node-[0-9a-f]{16})\.(map|copy)"
_DRAFT = rf"\.{_OWN}\.\w{{8}}"  # what a crash leaves of a save
BASE = ""
"""Stands for the base map where a node id is asked for. No node has an empty id."""


def _file_name(node_id: str) -> str:
    return (
        "base" if node_id == BASE else f"node-{hashlib.sha256(node_id.encode()).hexdigest()[:16]}"
    )


def _radio_of(channel_map: ChannelMap) -> Radio:
    return channel_map.prior.radio if channel_map.prior else Radio()


class MapStore:
    """Maps are replaced whole, never changed, so any thread may read them.

    Attributes:
        faults: by file, why it could not be read or written.
        heard_at: when each node last reported, on the monotonic clock.
        told_failed: by node, the O-RUs that its xApp takes to be down or suspect.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.base: GainMap | None = None
        self.nodes: dict[str, NodeMap] = {}
        self.heard_at: dict[str, float] = {}
        self.told_failed: dict[str, list[str]] = {}
        self.faults: dict[str, InputError] = {}
        self._saved: dict[str, GainMap] = {}
        self._foreign: set[str] = set()  # names whose files are not ours to replace
        self._keeps_base = False  # one that only came from --map needs no copy
        self._saving = threading.Lock()

    @property
    def is_durable(self) -> bool:
        return self._folder is not None

    def networks(self) -> dict[str, GainMap]:
        named = {node_id: knowledge.network for node_id, knowledge in list(self.nodes.items())}
        return named | ({BASE: self.base} if self.base else {})

    def network(self, node_id: str | None) -> GainMap:
        return self.networks()[self.meant(node_id)]

    def reporting(self) -> list[str]:
        since = time.monotonic() - _LEFT_AFTER_S
        return [name for name, at in list(self.heard_at.items()) if at > since]

    def failed_orus(self, node_id: str) -> list[str]:
        """By O1 or by E2. Those of a node that has stopped reporting stay so."""
        known = self.nodes.get(node_id)
        doubts = known.watch.doubts.items() if known else ()
        named = {name for name, doubt in doubts if doubt >= SURE_OF_FAILURE}
        if node_id == BASE:
            named = named.union(*map(self.failed_orus, list(self.nodes)))
        return sorted(named.union(self.told_failed.get(node_id, ())))

    def meant(self, node_id: str | None) -> str:
        """With no id: the only node, the only reporting one, or the base.

        Raises:
            LookupError: if that has no map.
        """
        networks = self.networks()
        if node_id is None:
            meant = self.reporting() or [*self.nodes]
            node_id = meant[0] if len(meant) == 1 else BASE
        if node_id not in networks:
            known = ", ".join(map(repr, self.nodes))[:300]
            raise LookupError(
                f"node_id: must be one of {known}" if known else "there is no map yet"
            )
        return node_id

    def open(self, start_from: Path | None, reference_dbm: float | None) -> None:
        """Load what was saved. A saved base map already holds the one that it started from."""
        if start_from is not None:
            loaded_map = load_map(start_from)
            self.base = gain_map(loaded_map, reference_dbm, _radio_of(loaded_map))
        if self._folder is None:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--data-dir: {self._folder}: {error.strerror}") from None
        files = [path for path in self._folder.iterdir() if path.is_file()]
        for draft in files:
            if re.fullmatch(_DRAFT, draft.name):
                draft.unlink()
        maps = {f.with_suffix(".map") for f in files if re.fullmatch(r"[^.].*\.(map|copy)", f.name)}
        for path in sorted(maps):
            if loaded := self._load(path) or self._load(path.with_suffix(".copy")):
                self._adopt(loaded)
            elif path.stem in self._foreign:
                log.error(f"{path}: is left as it is, and what is learnt in its place is not saved")
            else:
                log.error(f"{path}: no copy of this map can be read, so it is learnt anew")

    def _load(self, path: Path) -> ChannelMap | None:
        try:
            return load_map(path) if path.exists() else None
        except InputError as error:
            self._fault(path, error)
            is_readable = os.access(path, os.R_OK) and not isinstance(error, NewerFormat)
            if is_readable and re.fullmatch(_OWN, path.name):
                path.replace(path.with_name(f"{path.name}.damaged"))
            else:
                self._foreign.add(path.stem)
            return None

    def _adopt(self, loaded: ChannelMap) -> None:
        network = gain_map(loaded, 0.0, _radio_of(loaded))
        node_id = loaded.labels.get("node_id", BASE)
        if node_id == BASE or not isinstance(network, LiveMap):
            if self.base is not None:
                log.warning("--map gives way to the base map in --data-dir, which holds uploads")
            self.base, self._keeps_base = network, True
        else:
            entry_id = loaded.labels.get("entry_id", "0-0")
            self.nodes[node_id] = NodeMap(node_id, network, entry_id=entry_id)

    def set_aside(self, node_id: str, network: GainMap, cause: str) -> None:
        """Keep a copy of a map that is about to lose rows, and say so."""
        kept = "is kept only until the rApp stops, as there is no --data-dir"
        if self._folder is not None and network.channel_map is not None:
            stem = self._folder / "set-aside" / _file_name(node_id)
            path = stem.with_name(f"{stem.name}-{time.time_ns()}.map")
            try:
                path.parent.mkdir(exist_ok=True)
                save_map(replace(network.channel_map, labels={"node_id": node_id}), path)
                # The largest stay, so that reports which flip back and forth cannot push them out.
                older = sorted(
                    {*path.parent.glob(f"{stem.name}-*")} - {path}, key=lambda f: f.stat().st_size
                )
                for small in older[: 1 - _MOST_SET_ASIDE]:
                    small.unlink()
                kept = f"is set aside as {path}"
            except (InputError, OSError) as error:
                kept = f"could not be set aside: {error}"
        log.warning(f"{cause} ends a node's map; the old one {kept}", extra={"node": node_id})

    def retire(self, node_id: str) -> None:
        with self._saving:
            if (knowledge := self.nodes.pop(node_id, None)) is None:
                return
            self.heard_at.pop(node_id, None)
            self._saved.pop(node_id, None)
            self.set_aside(node_id, knowledge.network, "retiring")
            name = _file_name(node_id)
            for path in self._folder.glob(f"{name}.*") if self._folder else ():
                if name in self._foreign:
                    continue
                path.unlink()
                self.faults.pop(str(path), None)

    def extend_base(self, survey: Survey, frame: LocalFrame | None) -> None:
        """Add gains from a log to the base map. If it cannot be saved, it stays as it was."""
        whole = merged(self.base.survey, survey) if self.base else survey
        if len(whole) > MAX_ORUS:
            raise InputError(
                f"body: would make {len(whole):,} cells, over the limit of {MAX_ORUS:,}"
            )
        if self.base is not None and self.base.traced is not None:
            base: GainMap = LiveMap.from_trace(self.base.traced, self.base.radio, whole)
        else:
            base = gain_map(fit_map(whole, frame=frame), None, Radio())
        with self._saving:
            self._save(BASE, base, {})
            self.base, self._keeps_base = base, True

    def extend_nodes(self, survey: Survey, frame: LocalFrame | None) -> None:
        """Add them to every node that has such O-RUs."""
        for node_id, knowledge in list(self.nodes.items()):
            if survey.keys() & set(knowledge.network.orus.ids):
                self.nodes[node_id] = knowledge.with_survey(survey, frame)
        if not self.save():
            raise OSError("; ".join(map(str, self.faults.values())))

    def save(self) -> bool:
        """Write the maps that have changed. Returns whether all are on disk."""
        maps: list[tuple[str, GainMap, dict[str, str]]] = [
            (node_id, known.network, {"node_id": node_id, "entry_id": known.entry_id})
            for node_id, known in list(self.nodes.items())
        ]
        complete = True
        with self._saving:
            for entry in maps + ([(BASE, self.base, {})] if self._keeps_base and self.base else []):
                try:
                    self._save(*entry)
                except OSError:
                    # Reports must not pile up for a map that will never be saved.
                    complete &= _file_name(entry[0]) in self._foreign
        return complete

    def _save(self, node_id: str, network: GainMap, labels: dict[str, str]) -> None:
        if (
            self._folder is None
            or network.channel_map is None
            or self._saved.get(node_id) is network
        ):
            return
        path = self._folder / f"{_file_name(node_id)}.map"
        if path.stem in self._foreign:
            raise OSError(f"{path} cannot be read by this release, and is left as it is")
        try:
            # Twice, so that a file damaged later is not the only one.
            for target in (path, path.with_suffix(".copy")):
                save_map(replace(network.channel_map, labels=labels), target)
        except InputError as error:
            self._fault(path, error)
            raise OSError(str(error)) from None
        self._saved[node_id] = network
        for target in (path, path.with_suffix(".copy")):
            self.faults.pop(str(target), None)

    def _fault(self, path: Path, error: InputError) -> None:
        if str(self.faults.get(str(path))) != str(error):
            log.error(str(error))
        self.faults[str(path)] = error
