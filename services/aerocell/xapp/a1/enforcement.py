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

    def enforced(self) -> set[str]:
        """The ids of the policies that are enforced now."""
        policies = self._db.policies
        reached = {name for verdicts in self._all_nodes for name in verdicts}
        return {n for n in reached if self.status(n, policies.get(n)).enforceStatus == "ENFORCED"}

    async def update(self) -> None:
        """Share this replica's verdicts, gather the others', and write the mediator's keys."""
        own = {name: node.verdicts(self._db.policies) for name, node in self._nodes.items()}
        try:
            posted = {name: _NodeVerdicts(verdicts=verdicts) for name, verdicts in own.items()}
            self._all_nodes = [e.verdicts for e in (await self._board.exchange(posted)).values()]
            await self._write_handlers()
        except RedisError:
            self._all_nodes = list(own.values())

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
