"""`GET /v1/events`."""

import itertools
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import AwareDatetime

from aerocell.xapp.events.event import Cause, Event, Kind
from aerocell.xapp.events.journal import EventLog


def event_routes(journal: EventLog) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["events"])

    @router.get("/events")
    async def events(
        node_id: str | None = None,
        uav_id: str | None = None,
        oru_id: str | None = None,
        kind: Kind | None = None,
        cause: Cause | None = None,
        lasts: bool | None = None,
        since: Annotated[
            AwareDatetime | None, Query(description="Not those that ended before")
        ] = None,
        until: Annotated[
            AwareDatetime | None, Query(description="Not those that began after")
        ] = None,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    ) -> list[Event]:
        """What has happened at the nodes of all replicas, the newest first."""
        given = {
            "node_id": node_id,
            "uav_id": uav_id,
            "oru_id": oru_id,
            "kind": kind,
            "cause": cause,
            "lasts": lasts,
        }
        wanted = {name: value for name, value in given.items() if value is not None}
        found = (
            event
            for event in journal.newest_first()
            if wanted.items() <= vars(event).items()
            and (since is None or event.lasts or (event.end or event.time) >= since)
            and (until is None or event.time <= until)
        )
        return list(itertools.islice(found, limit))

    return router
