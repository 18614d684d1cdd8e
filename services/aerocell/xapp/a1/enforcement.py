"""The true status of each policy, over all replicas."""

import time
from collections.abc import Callable, Mapping

from pydantic import BaseModel
from redis.exceptions import RedisError

from aerocell.oran import keys
from aerocell.oran.a1 import Policy, PolicyStatus, Reason
from aerocell.runtime.board import Board
from aerocell.xapp.e2.demands import Verdicts
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.ran_db import RanDb

_HANDLER_TTL_S = 5  # so that "OK" does not outlive the last xApp


class _NodeVerdicts(BaseModel):
    verdicts: Verdicts
    details: dict[str, str] = {}


class Enforcement:
    def __init__(
        self, db: RanDb, nodes: Mapping[str, ServedNode], on_change: Callable[[set[str]], None]
    ) -> None:
        """Start with no verdict.

        Args:
            on_change: is given the ids of policies that were written, or whose status changed.
        """
        self._db, self._nodes, self._on_change = db, nodes, on_change
        self._board = Board(db.redis, keys.ENFORCEMENT, _NodeVerdicts)
        self._all_nodes: list[Verdicts] = []
        self._details: dict[str, str] = {}
        self._seen: Mapping[str, Policy] = {}
        self._existing: set[str] = set()
        self._statuses: dict[str, PolicyStatus] = {}  # of the policies that reach a node
        self._renewed_at = 0.0

    def status(self, policy_id: str, policy: Policy | None) -> PolicyStatus:
        """The status over all nodes of all replicas.

        Args:
            policy: None for one that is invalid.
        """
        reasons: set[Reason | None] = {
            verdict[1] if policy and verdict[0] == policy.digest else "OTHER_REASON"
            for verdicts in self._all_nodes
            if (verdict := verdicts.get(policy_id))
        }
        reason: Reason = "SCOPE_NOT_APPLICABLE"
        if policy is None or "OTHER_REASON" in reasons:
            reason = "OTHER_REASON"
        elif None in reasons:
            return PolicyStatus(enforceStatus="ENFORCED")
        elif reasons:
            reason = "STATEMENT_NOT_APPLICABLE"
        return PolicyStatus(enforceStatus="NOT_ENFORCED", enforceReason=reason)

    def explained(self, policy_id: str, policy: Policy | None) -> PolicyStatus:
        """With its detail, which may change often, and so is no reason to send it."""
        status = self.status(policy_id, policy)
        is_short = policy is not None and status.enforceReason == "OTHER_REASON"
        return status.model_copy(
            update={"detail": self._details.get(policy_id) if is_short else None}
        )

    def enforced(self) -> set[str]:
        """The ids of the policies that are enforced now."""
        policies = self._db.policies
        reached = {name for verdicts in self._all_nodes for name in verdicts}
        return {n for n in reached if self.status(n, policies.get(n)).enforceStatus == "ENFORCED"}

    async def update(self) -> None:
        """Share this replica's verdicts, gather the others', and write the mediator's keys."""
        own = {name: self._of(node) for name, node in self._nodes.items()}
        try:
            self._take(await self._board.exchange(own))
            await self._write_handlers()
        except RedisError:
            self._take(own)

    def _of(self, node: ServedNode) -> _NodeVerdicts:
        verdicts, details = node.verdicts(self._db.policies), node.shortfalls()
        if node.is_refusing:
            why = node.refusal or "it answers none"
            details = dict.fromkeys(verdicts, f"{node.node.id} does not apply its controls: {why}")
        return _NodeVerdicts(verdicts=verdicts, details=details)

    def _take(self, by_node: Mapping[str, _NodeVerdicts]) -> None:
        self._all_nodes = [entry.verdicts for entry in by_node.values()]
        self._details = {name: why for e in by_node.values() for name, why in e.details.items()}

    async def _write_handlers(self) -> None:
        """Write what has changed. A policy that reaches no node costs nothing while it stands."""
        policies, seen = self._db.policies, self._seen
        written: set[str] = set()
        if policies is not seen:
            prefix = keys.policy("")
            invalid = {
                key.removeprefix(prefix) for key in self._db.invalid if key.startswith(prefix)
            }
            written = invalid | {name for name, p in policies.items() if seen.get(name) is not p}
            existing = invalid | policies.keys()
        else:
            existing = self._existing
        reached = {name for verdicts in self._all_nodes for name in verdicts}
        statuses = {
            name: self.status(name, policies.get(name))
            for name in (reached | written | self._statuses.keys())
            if name in existing
        }
        changed = {
            n for n, status in statuses.items() if n in written or status != self._statuses.get(n)
        }
        is_due = time.monotonic() - self._renewed_at > _HANDLER_TTL_S / 4
        async with self._db.redis.pipeline(transaction=False) as pipeline:
            for name, status in statuses.items():
                if status.enforceStatus == "ENFORCED" and (is_due or name in changed):
                    pipeline.set(keys.policy_handler(name), "OK", ex=_HANDLER_TTL_S)
                elif name in changed:
                    pipeline.set(keys.policy_handler(name), "ERROR")
            for name in () if existing is self._existing else self._existing - existing:
                pipeline.delete(keys.policy_handler(name))
                pipeline.delete(keys.notified(name))
            await pipeline.execute()
        self._seen, self._existing = policies, existing
        self._statuses = {name: status for name, status in statuses.items() if name in reached}
        self._on_change(changed)
        self._renewed_at = time.monotonic() if is_due else self._renewed_at
