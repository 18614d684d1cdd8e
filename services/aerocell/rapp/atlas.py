"""All of the rApp's maps: one for each E2 node, and the base map that nodes start from."""

import hashlib
import logging
import threading
from dataclasses import replace
from pathlib import Path

from aerocell.ckm import ChannelMap, fit_map, load_map, save_map
from aerocell.ckm.live import NetworkMap
from aerocell.ckm.survey import Survey, merged
from aerocell.errors import InputError
from aerocell.fields import MAX_ORUS
from aerocell.geo import LocalFrame
from aerocell.radio import Radio
from aerocell.rapp.learner import NodeKnowledge

log = logging.getLogger(__name__)

MAX_NODES = 64
BASE = ""
"""Stands for the base map where a node id is asked for. No node has an empty id."""


class Atlas:
    """Maps are replaced whole, never changed, so any thread may read them.

    Attributes:
        faults: by file, why it could not be read or written.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.base: NetworkMap | None = None
        self.nodes: dict[str, NodeKnowledge] = {}
        self.faults: dict[str, str] = {}
        self._saved: dict[str, NetworkMap] = {}
        self._keeps_base = False  # one that only came from --map needs no copy
        self._saving = threading.Lock()

    @property
    def is_durable(self) -> bool:
        return self._folder is not None

    def networks(self) -> dict[str, NetworkMap]:
        named = {node_id: knowledge.network for node_id, knowledge in list(self.nodes.items())}
        return named | ({BASE: self.base} if self.base else {})

    def network(self, node_id: str | None) -> NetworkMap:
        """A node's map. With no id: the only node's, or else the base map."""
        networks = self.networks()
        if node_id is None:
            node_id = next(iter(self.nodes)) if len(self.nodes) == 1 else BASE
        if node_id not in networks:
            known = ", ".join(map(repr, self.nodes))[:300]
            raise LookupError(
                f"node_id: must be one of {known}" if known else "there is no map yet"
            )
        return networks[node_id]

    def open(self, start_from: Path | None, reference_dbm: float | None) -> None:
        """Load what was saved. A saved base map already holds the one that it started from."""
        if start_from is not None:
            self.base = NetworkMap.of(load_map(start_from), reference_dbm, Radio())
        if self._folder is None:
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--data-dir: {self._folder}: {error.strerror}") from None
        for draft in self._folder.glob(".*"):
            draft.unlink()
        files = [*self._folder.glob("*.map"), *self._folder.glob("*.copy")]
        for path in sorted({file.with_suffix(".map") for file in files}):
            if loaded := self._load(path) or self._load(path.with_suffix(".copy")):
                self._adopt(loaded)

    def _load(self, path: Path) -> ChannelMap | None:
        try:
            return load_map(path) if path.exists() else None
        except InputError as error:
            self._fault(path, error)
            path.replace(path.with_name(f"{path.name}.damaged"))
            return None

    def _adopt(self, loaded: ChannelMap) -> None:
        radio = next(iter(loaded.evidence.trends.values())).radio or Radio()
        network, node_id = NetworkMap.of(loaded, 0.0, radio), loaded.labels.get("node_id", BASE)
        if node_id == BASE:
            if self.base is not None:
                log.warning("--map gives way to the base map in --data-dir, which holds uploads")
            self.base, self._keeps_base = network, True
        else:
            entry_id = loaded.labels.get("entry_id", "0-0")
            self.nodes[node_id] = NodeKnowledge(node_id, network, entry_id=entry_id)

    def extend_base(self, survey: Survey, frame: LocalFrame | None) -> None:
        """Add gains from a log to the base map. If it cannot be saved, it stays as it was."""
        whole = merged(self.base.survey, survey) if self.base else survey
        if len(whole) > MAX_ORUS:
            raise InputError(
                f"body: would make {len(whole):,} cells, over the limit of {MAX_ORUS:,}"
            )
        base = NetworkMap.of(fit_map(whole, frame=frame), None, Radio())
        with self._saving:
            self._save(BASE, base, {})
            self.base, self._keeps_base = base, True

    def extend_nodes(self, survey: Survey, frame: LocalFrame | None) -> None:
        """Add them to every node that has such O-RUs."""
        for node_id, knowledge in list(self.nodes.items()):
            if survey.keys() & set(knowledge.network.orus.ids):
                self.nodes[node_id] = knowledge.with_survey(survey, frame)
        if not self.save():
            raise OSError("; ".join(self.faults.values()))

    def save(self) -> bool:
        """Write the maps that have changed. Returns whether all are on disk."""
        maps = [
            (node_id, known.network, {"node_id": node_id, "entry_id": known.entry_id})
            for node_id, known in list(self.nodes.items())
        ]
        complete = True
        with self._saving:
            for entry in maps + ([(BASE, self.base, {})] if self._keeps_base and self.base else []):
                try:
                    self._save(*entry)
                except OSError:
                    complete = False
        return complete

    def _save(self, node_id: str, network: NetworkMap, labels: dict[str, str]) -> None:
        if (
            self._folder is None
            or network.channel_map is None
            or self._saved.get(node_id) is network
        ):
            return
        name = (
            "base"
            if node_id == BASE
            else f"node-{hashlib.sha256(node_id.encode()).hexdigest()[:16]}"
        )
        path = self._folder / f"{name}.map"
        try:
            # Twice, so that a file damaged later is not the only one.
            for target in (path, path.with_suffix(".copy")):
                save_map(replace(network.channel_map, labels=labels), target)
        except InputError as error:
            self._fault(path, error)
            raise OSError(str(error)) from None
        self._saved[node_id] = network
        self.faults.pop(str(path), None)

    def _fault(self, path: Path, error: InputError) -> None:
        if self.faults.get(str(path)) != str(error):
            log.error(f"{error}; keeping the last good map")
        self.faults[str(path)] = str(error)
