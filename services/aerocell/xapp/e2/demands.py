"""What the policies ask of a node's UAVs, and whether they get it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aerocell.fields import RATE_OF
from aerocell.numerics.arrays import BoolArray, from_db
from aerocell.oran.a1 import Policy, PolicySet, Reason, Ruling
from aerocell.radio import Radio
from aerocell.rrm.problem import P_MAX_DBM, SE_LIFELINE, SE_MIN, Demands, in_units
from aerocell.rrm.schemes import DEFAULT_SCHEME
from aerocell.xapp.e2.fleet import Fleet

_ROUNDING_DB = 0.5  # a radio may round its limit to whole dB
_SENSIBLE = {
    "se_min": (0, 20),
    "se_lifeline": (0, 20),
    "rate_kbps": (0, 1e8),
    "lifeline_kbps": (0, 1e8),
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

        def own(name: str) -> list[Any]:
            low, high = _SENSIBLE[name]
            said = (getattr(uav, name) if uav.HasField(name) else None for uav in fleet.reports)  # type: ignore[arg-type]
            return [value if value is not None and low <= value <= high else None for value in said]

        def each(stated: list[Any], rule: Callable[[Any, str | None], Ruling]) -> list[Ruling]:
            cases = list(zip(stated, scopes, strict=True))
            ruled = {case: rule(*case) for case in set(cases)}
            return [ruled[case] for case in cases]

        def in_either_unit(name: str, default: float) -> list[Ruling]:
            pairs = zip(own(name), own(RATE_OF[name]), strict=True)
            stated = [None if pair == (None, None) else pair for pair in pairs]
            return each(stated, partial(policies.rule, name, (default, None)))

        def limit(able_dbm: float | None, scope: str | None) -> Ruling:
            """A policy may lower a UAV's power limit, but cannot raise it."""
            able_dbm = P_MAX_DBM if able_dbm is None else able_dbm
            ruling = policies.rule("p_max_dbm", able_dbm, uav_id=scope)
            return Ruling(min(ruling.value, able_dbm), ruling.policy_id)

        return cls(
            policies,
            policies.rule("scheme", DEFAULT_SCHEME, node_scheme),
            policies.rule("when_infeasible", "protect"),
            in_either_unit("se_min", SE_MIN),
            in_either_unit("se_lifeline", SE_LIFELINE),
            each(own("priority"), partial(policies.rule, "priority", 0)),
            each(own("p_max_dbm"), limit),
        )

    def demands(self, fleet: Fleet, radio: Radio) -> Demands:
        return Demands(
            p_max_mw=from_db([float(ruling.value) for ruling in self.p_max_dbm]),
            priority=np.array([ruling.value for ruling in self.priority], np.int64),
            pilot=fleet.pilot,
            **in_units("se_min", [ruling.value for ruling in self.se_min]),
            **in_units("se_lifeline", [ruling.value for ruling in self.se_lifeline]),
        ).on(radio)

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
