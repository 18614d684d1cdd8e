"""What the policies ask of a node's UAVs, and whether they get it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aerocell.numerics.arrays import BoolArray, from_db
from aerocell.oran.a1 import Policy, PolicySet, Reason, Ruling
from aerocell.rrm.problem import P_MAX_DBM, SE_LIFELINE, SE_MIN, Demands
from aerocell.rrm.schemes import DEFAULT_SCHEME
from aerocell.xapp.e2.fleet import Fleet

_ROUNDING_DB = 0.5  # a radio may round its limit to whole dB
_SENSIBLE = {
    "se_min": (0, 20),
    "se_lifeline": (0, 20),
    "priority": (-1e6, 1e6),
    "p_max_dbm": (-40, 46),
}

Verdicts = dict[str, tuple[int, Reason | None]]
"""By policy id: the digest of the policy, and why it is not enforced at a node, or None."""


@dataclass(frozen=True)
class Rulings:
    """The winning statement for the node and for each UAV."""

    policies: PolicySet
    scheme: Ruling
    when_infeasible: Ruling
    se_min: list[Ruling]
    se_lifeline: list[Ruling]
    priority: list[Ruling]
    p_max_dbm: list[Ruling]

    @classmethod
    def of(cls, policies: PolicySet, fleet: Fleet, node_scheme: str | None) -> "Rulings":
        # Most UAVs have no policy of their own and state the same values, so they rule alike.
        scopes = [uav_id if policies.names(uav_id) else None for uav_id in fleet.ids]

        def each(name: str, rule: Callable[[Any, str | None], Ruling]) -> list[Ruling]:
            stated = [getattr(uav, name) if uav.HasField(name) else None for uav in fleet.reports]  # type: ignore[arg-type]
            cases, (low, high) = list(zip(stated, scopes, strict=True)), _SENSIBLE[name]
            ruled = {
                (own, scope): rule(own if own is not None and low <= own <= high else None, scope)
                for own, scope in set(cases)
            }
            return [ruled[case] for case in cases]

        def limit(able_dbm: float | None, scope: str | None) -> Ruling:
            """A policy may lower a UAV's power limit, but cannot raise it."""
            able_dbm = P_MAX_DBM if able_dbm is None else able_dbm
            ruling = policies.rule("p_max_dbm", able_dbm, uav_id=scope)
            return Ruling(min(ruling.value, able_dbm), ruling.policy_id)

        return cls(
            policies,
            policies.rule("scheme", DEFAULT_SCHEME, node_scheme),
            policies.rule("when_infeasible", "protect"),
            each("se_min", partial(policies.rule, "se_min", SE_MIN)),
            each("se_lifeline", partial(policies.rule, "se_lifeline", SE_LIFELINE)),
            each("priority", partial(policies.rule, "priority", 0)),
            each("p_max_dbm", limit),
        )

    def demands(self, fleet: Fleet) -> Demands:
        return Demands(
            se_min=np.array([ruling.value for ruling in self.se_min], np.float64),
            p_max_mw=from_db([float(ruling.value) for ruling in self.p_max_dbm]),
            priority=np.array([ruling.value for ruling in self.priority], np.int64),
            pilot=fleet.pilot,
            se_lifeline=np.array([ruling.value for ruling in self.se_lifeline], np.float64),
        )

    def verdicts(
        self, fleet: Fleet, at_floor: BoolArray, at_lifeline: BoolArray, scheme_used: str
    ) -> Verdicts:
        """A policy is enforced when it decides something, and all that it decides is delivered."""
        rulings = [self.scheme, self.when_infeasible, *self.se_min, *self.se_lifeline]
        rulings += [*self.priority, *self.p_max_dbm]
        deciding = {ruling.policy_id for ruling in rulings}
        failing = {self.se_min[k].policy_id for k in np.flatnonzero(~at_floor)}
        failing |= {self.se_lifeline[k].policy_id for k in np.flatnonzero(~at_lifeline)}
        limit_mw = from_db([ruling.value + _ROUNDING_DB for ruling in self.p_max_dbm])
        failing |= {self.p_max_dbm[k].policy_id for k in np.flatnonzero(fleet.power_mw > limit_mw)}
        if scheme_used != self.scheme.value:
            failing.add(self.scheme.policy_id)
        in_force = (None, scheme_used, self.when_infeasible.value)

        def reason(policy_id: str, policy: Policy) -> Reason | None:
            if policy_id in failing:
                return "OTHER_REASON"
            # One UAV cannot have a scheme of its own.
            ignored = policy.scope.uav_id and not {policy.scheme, policy.when_infeasible} <= {
                *in_force
            }
            return None if policy_id in deciding and not ignored else "STATEMENT_NOT_APPLICABLE"

        return {
            policy_id: (policy.digest, reason(policy_id, policy))
            for policy_id, policy in self.policies.reaching(fleet.ids).items()
        }
