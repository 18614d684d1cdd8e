"""Keeps the rApp's policy published: in Redis, or over HTTP in one of the A1 dialects."""

import contextlib
import logging
from dataclasses import dataclass
from typing import Literal, TypeAlias

import httpx
from redis.asyncio import Redis
from redis.exceptions import RedisError

from aerocell.oran import a1, keys
from aerocell.oran.a1 import RAPP_POLICY_ID, Policy
from aerocell.runtime.logs import Link

log = logging.getLogger(__name__)

Dialect: TypeAlias = Literal["standard", "osc-sim", "osc-mediator", "pms"]

_PREFIXES = {"standard": "/A1-P/v2", "osc-sim": "/a1-p", "osc-mediator": "/A1-P/v2"}


class Refused(Exception):
    """The other side answered, but not with success."""


def expect_success(response: httpx.Response) -> None:
    if not response.is_success:
        request = response.request
        raise Refused(f"{request.method} {request.url.path} got {response.status_code}")


@dataclass(frozen=True)
class RedisTarget:
    redis: Redis

    async def holds_policy(self) -> bool:
        return bool(await self.redis.exists(keys.policy(RAPP_POLICY_ID)))

    async def publish(self, policy: Policy) -> None:
        await self.redis.mset(a1.redis_entries(RAPP_POLICY_ID, policy))


@dataclass(frozen=True)
class A1Target:
    http: httpx.AsyncClient
    url: str
    dialect: Dialect

    @property
    def _type_url(self) -> str:
        return f"{self.url}{_PREFIXES[self.dialect]}/policytypes/{keys.POLICY_TYPE_ID}"

    async def holds_policy(self) -> bool:
        # The mediator answers 503, not 404, for a policy whose type it lacks.
        if self.dialect != "standard" and not await _exists(self.http, self._type_url):
            return False
        return await _exists(self.http, f"{self._type_url}/policies/{RAPP_POLICY_ID}")

    async def publish(self, policy: Policy) -> None:
        # In the standard the near-RT RIC owns its types. The OSC dialects refuse a type twice.
        if self.dialect != "standard" and not await _exists(self.http, self._type_url):
            expect_success(await self.http.put(self._type_url, json=a1.osc_policy_type()))
        body = policy.model_dump(exclude_unset=True)
        expect_success(
            await self.http.put(f"{self._type_url}/policies/{RAPP_POLICY_ID}", json=body)
        )


@dataclass(frozen=True)
class PmsTarget:
    """The Policy Management Service of a non-RT RIC."""

    http: httpx.AsyncClient
    url: str
    ric_id: str

    async def holds_policy(self) -> bool:
        return await _exists(self.http, f"{self.url}/a1-policy/v2/policies/{RAPP_POLICY_ID}")

    async def publish(self, policy: Policy) -> None:
        # An interval of 0 turns supervision off: the floor must outlive the rApp.
        service = {"service_id": RAPP_POLICY_ID, "keep_alive_interval_seconds": 0}
        expect_success(await self.http.put(f"{self.url}/a1-policy/v2/services", json=service))
        body = {
            "ric_id": self.ric_id,
            "policy_id": RAPP_POLICY_ID,
            "service_id": RAPP_POLICY_ID,
            "policytype_id": str(keys.POLICY_TYPE_ID),
            "policy_data": policy.model_dump(exclude_unset=True),
        }
        expect_success(await self.http.put(f"{self.url}/a1-policy/v2/policies", json=body))


async def _exists(http: httpx.AsyncClient, url: str) -> bool:
    response = await http.get(url)
    if response.status_code != 404:
        expect_success(response)
    return response.is_success


class PolicyPublisher:
    """Publishes a policy that is new, and again whenever it has gone. So an operator's edit of it
    stands until the rApp is started with other flags."""

    def __init__(
        self, target: RedisTarget | A1Target | PmsTarget, policy: Policy, redis: Redis
    ) -> None:
        self._target, self._policy, self._redis, self._published = target, policy, redis, False
        self.link = Link("A1", log)

    async def step(self) -> None:
        try:
            is_held = await self._target.holds_policy()
            if not is_held or not (self._published or await self._was_published()):
                if is_held:
                    log.warning(f"the policy {RAPP_POLICY_ID} is replaced by that of the flags")
                await self._target.publish(self._policy)
                with contextlib.suppress(RedisError):
                    await self._redis.set(keys.RAPP_POLICY, self._policy.to_json())
            self._published = True
            self.link.up()
        except (RedisError, httpx.HTTPError, Refused) as error:
            self.link.down(error)

    async def _was_published(self) -> bool:
        return bool(await self._redis.get(keys.RAPP_POLICY) == self._policy.to_json().encode())
