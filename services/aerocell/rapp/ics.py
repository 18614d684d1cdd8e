"""The rApp as a producer of CSI at the Information Coordinator Service (ICS)."""

import asyncio
import contextlib
import logging
from typing import Any

import httpx
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, TypeAdapter, ValidationError
from redis.asyncio import Redis
from redis.exceptions import RedisError

from aerocell import fields
from aerocell.errors import InputError
from aerocell.oran import keys
from aerocell.oran.csi import CsiDelivery
from aerocell.runtime.access import Access
from aerocell.runtime.http import Refused, expect_success, json_body, parse_body
from aerocell.runtime.logs import Link
from aerocell.runtime.work import Busy

log = logging.getLogger(__name__)

INFO_TYPE_ID = "aerocell-csi"
PRODUCER_ID = "aerocell-rapp"

_MOST_JOBS = 256  # each is a POST for every publication
_CALL_PATIENCE = 3  # rounds in which ICS may list jobs without having sent us one
_LISTING = TypeAdapter(list[dict[str, Any]])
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
        self._loaded = self._registered = self._was_called = False
        self._uncalled_rounds = 0
        self.link = Link("ICS", log)

    async def keep_up(self, ics_url: str, own_url: str) -> None:
        """Register unless ICS knows us, and take its list of jobs for the truth. It tells of a
        deleted job only once, and does not check that it can reach the URL which it accepts."""
        producer_url = f"{ics_url}/data-producer/v1/info-producers/{PRODUCER_ID}"
        try:
            status = await self._http.get(f"{producer_url}/status")
            if not self._registered or status.status_code == 404:
                await self._register(ics_url, producer_url, own_url)
            listed = expect_success(await self._http.get(f"{producer_url}/info-jobs"))
            jobs = _LISTING.validate_json(listed.content)
            await self._adopt(jobs)
            self._uncalled_rounds += bool(jobs) and not self._was_called
            is_unheard = self._uncalled_rounds > _CALL_PATIENCE and not self._was_called
            if is_unheard or "DISABLED" in status.text:
                raise Refused(f"it cannot call {own_url}; see --host, --public-url and the token")
            self.link.up()
        except (httpx.HTTPError, Refused, ValidationError, RedisError) as error:
            self.link.down(error)

    async def _register(self, ics_url: str, producer_url: str, own_url: str) -> None:
        """ICS then sends every job of our type again."""
        type_url = f"{ics_url}/data-producer/v1/info-types/{INFO_TYPE_ID}"
        expect_success(await self._http.put(type_url, json={"info_job_data_schema": _JOB_SCHEMA}))
        producer = {
            "supported_info_types": [INFO_TYPE_ID],
            "info_job_callback_url": f"{own_url}/v1/ics/jobs",
            "info_producer_supervision_callback_url": f"{own_url}/ric/v1/health/alive",
        }
        expect_success(await self._http.put(producer_url, json=producer))
        self._registered = True

    async def _adopt(self, listed: list[dict[str, Any]]) -> None:
        jobs = {}
        for entry in listed[:_MOST_JOBS]:
            with contextlib.suppress(ValidationError, InputError):  # its callback got the cause
                job = Job.model_validate(entry)
                self._access.check_callback("target_uri", job.target_uri)
                jobs[job.info_job_identity] = job
        if jobs != self._jobs or not self._loaded:
            self._jobs, self._loaded = jobs, True
            async with self._redis.pipeline() as transaction:
                transaction.delete(keys.ICS_JOBS)
                for job_id, job in jobs.items():
                    transaction.hset(keys.ICS_JOBS, job_id, job.model_dump_json())
                await transaction.execute()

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
            self._was_called = True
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
