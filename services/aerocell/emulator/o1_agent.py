"""The node's HTTP calls to the rApp: measurement reports, and probes of its map."""

import asyncio
import contextlib
import logging
from collections import deque

import httpx
import numpy as np

from aerocell.emulator.emulation import Emulation, Period
from aerocell.emulator.report import Tally
from aerocell.errors import InputError
from aerocell.oran.o1 import MeasurementReport
from aerocell.radio.csi import expected_gain
from aerocell.runtime.logs import Link

log = logging.getLogger(__name__)

_MOST_WAITING = 120  # reports kept while the rApp is away
_RETRY_S = 0.2  # several tries before the next report is due
_LEARNING_TIMEOUT_S = 90.0  # longer than the rApp itself waits


class O1Agent:
    def __init__(
        self, emulation: Emulation, tally: Tally, url: str, http: httpx.AsyncClient
    ) -> None:
        self._emulation, self._tally, self._url, self._http = emulation, tally, url, http
        self.link = Link("O1", log)
        self._waiting: deque[str] = deque(maxlen=_MOST_WAITING)
        self._pending, self.sent = asyncio.Event(), asyncio.Event()

    def report(self, report: MeasurementReport) -> None:
        """Queue a report. `sent` is set once the rApp has all of them."""
        self._waiting.append(report.model_dump_json())
        self._pending.set()
        self.sent.clear()

    async def report_earlier_traffic(self) -> None:
        """Give the rApp what was measured before the flight, and wait until it is learnt."""
        reports = self._emulation.surveyor.earlier_traffic()
        report = await asyncio.to_thread(next, reports, None)
        while report is not None:
            body, report = report.model_dump_json(), await asyncio.to_thread(next, reports, None)
            await self._deliver(body, wait=report is None or self._emulation.node.lockstep)

    async def _deliver(self, body: str, wait: bool) -> None:
        while True:
            if await self._post(body, wait):
                return
            await asyncio.sleep(_RETRY_S)

    async def run(self) -> None:
        while await self._pending.wait():
            self._pending.clear()
            while self._waiting:
                body = self._waiting[0]
                if not await self._post(body, wait=self._emulation.node.lockstep):
                    await asyncio.sleep(_RETRY_S)
                elif self._waiting[0] is body:
                    self._waiting.popleft()
            self.sent.set()

    async def _post(self, body: str, wait: bool) -> bool:
        """Returns whether the report is done with.

        Args:
            wait: until the published CSI reflects it.
        """
        try:
            response = await self._http.post(
                f"{self._url}/v1/measurements",
                content=body,
                params={"wait": wait},
                headers={"content-type": "application/json"},
                timeout=_LEARNING_TIMEOUT_S if wait else self._http.timeout,
            )
        except httpx.HTTPError as error:
            self.link.down(error)
            return False
        if response.is_success:
            self.link.up()
        elif wait and response.is_client_error and response.status_code != 429:
            raise InputError(f"--rapp: refuses the reports: {response.text[:300]}")
        else:
            self.link.down(f"{response.status_code}: {response.text}")
        return response.is_success or response.status_code in (413, 422)  # no use trying again

    async def probe(self, period: Period) -> None:
        """Compare the map, and the 3GPP model, with the truth on all links that O-RUs can hear."""
        world, position_m = self._emulation.world, period.sky.fleet.middle_m
        true_db, works = period.sky.truth.gain_db, ~period.sky.outage.is_dark
        if not works.any():
            return
        model_db = expected_gain(world.orus.path_loss(position_m, world.radio))[0]
        self._tally.note(
            period.sky.number, model_db2=float(np.mean((model_db - true_db) ** 2, where=works))
        )
        if not self.link.is_up:
            return
        query = {"node_id": self._emulation.node.id, "positions_m": position_m.tolist()}
        with contextlib.suppress(httpx.HTTPError, ValueError, KeyError):
            response = await self._http.post(f"{self._url}/v1/csi", json=query, timeout=10)
            error_db = np.array(response.raise_for_status().json()["gain_db"]) - true_db
            self._tally.note(period.sky.number, map_db2=float(np.mean(error_db**2, where=works)))
