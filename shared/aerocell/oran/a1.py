"""The A1 policy type, and how several policies combine."""

import json
import time
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

from pydantic import BaseModel, Field, model_validator

from aerocell import fields
from aerocell.fields import Document
from aerocell.oran import keys
from aerocell.rrm.problem import WhenInfeasible
from aerocell.rrm.schemes import SchemeName

RAPP_POLICY_ID = "aerocell-rapp"
"""The rApp's own policy; `@` and a RIC's name may follow. Any other is an operator's."""

NODE_STATEMENTS = ("scheme", "when_infeasible")
UAV_STATEMENTS = ("se_min", "se_lifeline", "priority", "p_max_dbm")

Reason: TypeAlias = Literal["SCOPE_NOT_APPLICABLE", "STATEMENT_NOT_APPLICABLE", "OTHER_REASON"]


class Scope(Document):
    node_id: fields.Id | None = None
    uav_id: fields.Id | None = None


class Policy(Document):
    """Field by field, the narrower scope wins, and an operator's policy wins over the rApp's."""

    scope: Scope = Scope()
    se_min: fields.SeMin | None = None
    se_lifeline: fields.SeLifeline | None = None
    rate_kbps: fields.RateKbps | None = None
    lifeline_kbps: fields.LifelineKbps | None = None
    priority: fields.Priority | None = None
    p_max_dbm: fields.PowerDbm | None = None
    scheme: SchemeName | None = Field(None, description="Of the whole node")
    when_infeasible: WhenInfeasible | None = Field(None, description="Of the whole node")

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        fields.check_stated_once(self.model_dump(exclude_none=True))
        return self

    def to_json(self) -> str:
        return self.model_dump_json(exclude_unset=True)

    @cached_property
    def digest(self) -> int:
        """Tells one version of a policy from the next."""
        return zlib.crc32(self.model_dump_json().encode())


class PolicyStatus(BaseModel):
    enforceStatus: Literal["ENFORCED", "NOT_ENFORCED"]
    enforceReason: Reason | None = None
    detail: str | None = Field(None, description="Which UAV does not get what it sets, and why")


def _standalone_schema(model: type[BaseModel]) -> dict[str, Any]:
    """A draft-07 schema with no references, which every A1 implementation can read."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})
    for field in schema["properties"].values():
        field.update(definitions.get(field.pop("$ref", "").rpartition("/")[2], {}))
    return {"$schema": "http://json-schema.org/draft-07/schema#"} | schema


def standard_policy_type() -> dict[str, Any]:
    return {
        "policySchema": _standalone_schema(Policy),
        "statusSchema": _standalone_schema(PolicyStatus),
    }


def osc_policy_type() -> dict[str, Any]:
    return {
        "name": "aerocell",
        "description": "Rate floors, priorities and power limits of UAVs in a cell-free uplink",
        "policy_type_id": keys.POLICY_TYPE_ID,
        "create_schema": _standalone_schema(Policy),
    }


def redis_entries(policy_id: str, policy: Policy) -> dict[str, str]:
    """The keys and values that the OSC mediator would store for a policy."""
    created = {"created_at": time.strftime("%Y-%m-%d %H:%M:%S"), "has_been_deleted": "False"}
    return {
        keys.POLICY_TYPE: json.dumps(osc_policy_type()),
        keys.policy(policy_id): policy.to_json(),
        keys.policy_metadata(policy_id): json.dumps([created]),
    }


def statement(source: object, name: str) -> Any:
    """What a policy states under a name, or None. A floor or a lifeline is one statement in either
    unit, so that one can override the other: the pair of an SE and a rate, one of them None."""
    if name not in fields.RATE_OF:
        return getattr(source, name)
    pair = getattr(source, name), getattr(source, fields.RATE_OF[name])
    return None if pair == (None, None) else pair


def _is_rapps(policy_id: str) -> bool:
    return policy_id.partition("@")[0] == RAPP_POLICY_ID


@dataclass(frozen=True)
class Ruling:
    """The value of a statement, and the policy that set it; None if the node itself did."""

    value: Any
    policy_id: str | None


class PolicySet:
    """The policies that reach one node."""

    def __init__(self, policies: Mapping[str, Policy], node_id: str) -> None:
        def strength(name: str) -> tuple[bool, bool, str]:
            return policies[name].scope.node_id is not None, not _is_rapps(name), name

        self._rulings: dict[str | None, dict[str, Ruling]] = {None: {}}
        self.source = policies
        self._by_uav: dict[str | None, list[str]] = {}
        for policy_id in sorted(policies, key=strength):
            policy = policies[policy_id]
            if policy.scope.node_id in (None, node_id):
                self._by_uav.setdefault(policy.scope.uav_id, []).append(policy_id)
                self._rulings.setdefault(policy.scope.uav_id, {}).update(
                    (name, Ruling(value, policy_id))
                    for name in NODE_STATEMENTS + UAV_STATEMENTS
                    if (value := statement(policy, name)) is not None
                )

    def names(self, uav_id: str) -> bool:
        return uav_id in self._by_uav

    def reaching(self, uav_ids: Iterable[str]) -> dict[str, Policy]:
        """Those of the whole node and of these UAVs, by id."""
        scopes = (None, *uav_ids)
        return {name: self.source[name] for uav in scopes for name in self._by_uav.get(uav, ())}

    def overriding(self, policy_id: str) -> list[str]:
        """The ids of the policies that win over statements of one."""
        policy = self.source[policy_id]
        stated = [n for n in NODE_STATEMENTS + UAV_STATEMENTS if statement(policy, n) is not None]
        winners = {self.rule(name, None, uav_id=policy.scope.uav_id).policy_id for name in stated}
        return sorted(winner for winner in winners if winner not in (None, policy_id) and winner)

    def rule(self, name: str, default: Any, own: Any = None, uav_id: str | None = None) -> Ruling:
        """What holds for a UAV, or with no `uav_id` for the node.

        Args:
            own: what the node asked for. It beats the rApp's policy, and yields to an operator's.
        """
        ruling = self._rulings.get(uav_id, {}).get(name) or self._rulings[None].get(name)
        if own is not None and (ruling is None or _is_rapps(ruling.policy_id or "")):
            return Ruling(own, None)
        return ruling or Ruling(default, None)
