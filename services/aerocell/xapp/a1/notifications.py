"""Word of a policy's status to its `notificationDestination`."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Callable

import httpx
from redis.exceptions import RedisError

from aerocell.errors import InputError
from aerocell.oran import keys
from aerocell.oran.a1 import Policy, PolicyStatus
from aerocell.runtime import store
from aerocell.runtime.access import Access, without_secrets
from aerocell.xapp.ran_db import RanDb

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 500


class Notifier:
    """The mediator calls a destination only on an answer over RMR. With no RMR, this does.

    Attributes:
        unsent: the ids of the policies whose status may have changed.
    """

    def __init__(
        self, db: RanDb, access: Access, http: httpx.AsyncClient, for_mediator: bool
    ) -> None:
        self._db, self._access, self._http, self._for_mediator = db, access, http, for_mediator
        self.unsent: set[str] = set()

    async def notify(self, status_of: Callable[[str, Policy | None], PolicyStatus]) -> None:
        """Send each status that has changed. Swapping it into Redis elects one replica to do so."""
        due = list(itertools.islice(self.unsent, _MOST_AT_ONCE))
        with contextlib.suppress(RedisError):
            sending = []
            for policy_id, url in zip(due, await self._destinations(due), strict=True):
                if url:
                    status = status_of(policy_id, self._db.policies.get(policy_id))
                    text = status.model_dump_json(exclude_none=True, exclude={"detail"})
                    if await self._db.redis.getset(keys.notified(policy_id), text) != text.encode():
                        sending.append(
                            (policy_id, store.text(url), status.model_dump_json(exclude_none=True))
                        )
                self.unsent.discard(policy_id)
            if not all(await asyncio.gather(*(self._send(*each) for each in sending))):
                await asyncio.sleep(1)

    async def _destinations(self, policy_ids: list[str]) -> list[bytes | str | None]:
        if not policy_ids:
            return []
        own = await self._db.redis.hmget(keys.NOTIFICATIONS, policy_ids)
        if not self._for_mediator:
            return own
        mediators = await self._db.redis.mget([keys.policy_destination(n) for n in policy_ids])
        return [ours or theirs for ours, theirs in zip(own, mediators, strict=True)]

    async def _send(self, policy_id: str, url: str, status: str) -> bool:
        """Returns False if it should be tried again."""
        details = {"policy": policy_id, "url": without_secrets(url)}
        try:
            self._access.check_callback("notificationDestination", url)
            headers = {"content-type": "application/json"}
            async with (
                asyncio.timeout(2),
                self._http.stream("POST", url, content=status, headers=headers) as response,
            ):
                if not response.is_success:
                    log.warning(f"a status notification got {response.status_code}", extra=details)
                if not response.is_server_error:
                    return True
        except InputError as error:
            log.warning(str(error), extra=details)
            return True
        except (httpx.HTTPError, TimeoutError) as error:
            log.warning(f"a status notification failed: {type(error).__name__}", extra=details)
        self.unsent.add(policy_id)
        await self._db.redis.delete(keys.notified(policy_id))
        return False
