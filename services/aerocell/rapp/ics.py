"""The rApp as a producer of CSI at the Information Coordinator Service (ICS)."""

import asyncio
import contextlib
import logging

import httpx
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ValidationError
from redis.asyncio import Redis

from aerocell import fields
from aerocell.errors import InputError
from aerocell.oran import keys
from aerocell.oran.csi import CsiDelivery
from aerocell.rapp.a1_publisher import Refused, expect_success
from aerocell.runtime.access import Access
from aerocell.runtime.http import json_body, parse_body
from aerocell.runtime.logs import Link
from aerocell.runtime.work import Busy

log = logging.getLogger(__name__)

INFO_TYPE_ID = "aerocell-csi"
PRODUCER_ID = "aerocell-rapp"

_MOST_JOBS = 256
_JOB_SCHEMA = {
    "$schema": "http://json-schema.org/draft-07/schema#",
    "type": "object",
    "properties": {"node_id": {"type": "string", "description": "Leave it out for all nodes"}},
    "additionalProperties": False,
}


class JobData(fields.Document):
    node_id: fields.Id | None = None


class Job(BaseModel):
    """ICS's `producer_info_job_request`, of which other fields are ignored."""

    info_job_identity: fields.Id
    target_uri: str
    info_job_data: JobData = JobData()


class CsiProducer:
    def __init__(
        self, redis: Redis, http: httpx.AsyncClient, callbacks: httpx.AsyncClient, access: Access
    ) -> None:
        self._redis, self._http, self._callbacks, self._access = redis, http, callbacks, access
        self._jobs: dict[str, Job] = {}
        self._sending: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._targets: dict[str, Link] = {}
        self._loaded = self._registered = False
        self.link = Link("ICS", log)

    async def register(self, ics_url: str, own_url: str) -> None:
        """Register unless ICS knows us. It then sends every job of our type again."""
        producer_url = f"{ics_url}/data-producer/v1/info-producers/{PRODUCER_ID}"
        try:
            if not self._registered or (await self._http.get(producer_url)).status_code == 404:
                type_url = f"{ics_url}/data-producer/v1/info-types/{INFO_TYPE_ID}"
                expect_success(
                    await self._http.put(type_url, json={"info_job_data_schema": _JOB_SCHEMA})
                )
                producer = {
                    "supported_info_types": [INFO_TYPE_ID],
                    "info_job_callback_url": f"{own_url}/v1/ics/jobs",
                    "info_producer_supervision_callback_url": f"{own_url}/ric/v1/health/alive",
                }
                expect_success(await self._http.put(producer_url, json=producer))
                self._registered = True
            self.link.up()
        except (httpx.HTTPError, Refused) as error:
            self.link.down(error)

    async def deliver(self, node_id: str, blob: bytes) -> None:
        """Start sending to each job. One whose last delivery still hangs misses this one."""
        if not self._loaded:
            for text in await self._redis.hvals(keys.ICS_JOBS):
                with contextlib.suppress(ValidationError, InputError):
                    job = Job.model_validate_json(text)
                    self._access.check_callback("target_uri", job.target_uri)
                    self._jobs.setdefault(job.info_job_identity, job)
            self._loaded = True
        self._sending = {key: task for key, task in self._sending.items() if not task.done()}
        for job_id, job in self._jobs.items():
            if (
                job.info_job_data.node_id in (None, node_id)
                and (job_id, node_id) not in self._sending
            ):
                self._sending[job_id, node_id] = asyncio.create_task(self._send(job, blob))

    async def _send(self, job: Job, blob: bytes) -> None:
        job_id = job.info_job_identity
        link = self._targets.setdefault(job_id, Link(f"the target of job {job_id!r}", log))
        body = CsiDelivery.of(blob).model_dump()
        try:
            async with (
                asyncio.timeout(3),
                self._callbacks.stream("POST", job.target_uri, json=body) as response,
            ):
                expect_success(response)
            link.up()
        except (httpx.HTTPError, Refused, TimeoutError) as error:
            link.down(error)

    def routes(self) -> APIRouter:
        router = APIRouter(prefix="/v1/ics/jobs", tags=["ICS"], default_response_class=Response)

        @router.post("", openapi_extra=json_body(Job))
        async def start_job(request: Request) -> None:
            job = parse_body(Job, await request.body())
            self._access.check_callback("target_uri", job.target_uri)
            if len(self._jobs) >= _MOST_JOBS and job.info_job_identity not in self._jobs:
                raise Busy(f"there are {_MOST_JOBS} jobs already")
            await self._redis.hset(keys.ICS_JOBS, job.info_job_identity, job.model_dump_json())
            self._jobs[job.info_job_identity] = job

        @router.delete("/{job_id}")
        async def stop_job(job_id: str) -> None:
            await self._redis.hdel(keys.ICS_JOBS, job_id)
            self._jobs.pop(job_id, None)
            self._targets.pop(job_id, None)

        return router
