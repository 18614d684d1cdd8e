"""Single decisions, over REST and gRPC. They share one thread, apart from the control loop's."""

import threading
from collections.abc import Callable

from fastapi import APIRouter, Request, Response

from aerocell import fields
from aerocell.errors import InputError
from aerocell.oran.csi import CsiDelivery, CsiTracks
from aerocell.rrm.api import DecisionRequest, DecisionResponse, decide
from aerocell.rrm.problem import OutOfTime, deadline
from aerocell.runtime.http import json_body, parse_body, while_connected
from aerocell.runtime.work import Worker
from aerocell.xapp.metrics import Metrics
from aerocell.xapp.ran_db import RanDb

_DEFAULT_BUDGET_S, _LONGEST_SOLVE_S, _LONGEST_WAIT_S = 10.0, 60.0, 20.0


class Decider:
    def __init__(self, db: RanDb, metrics: Metrics) -> None:
        self._db, self._metrics = db, metrics
        self.worker = Worker("decisions", most_waiting=8, longest_wait_s=_LONGEST_WAIT_S)

    async def decide(self, parse: Callable[[], DecisionRequest]) -> DecisionResponse:
        """The solve stops when its time is up, or when this is cancelled."""
        left = threading.Event()

        def solve(request: DecisionRequest, mapped: CsiTracks | None = None) -> DecisionResponse:
            late = deadline(_LONGEST_SOLVE_S if request.time_budget_ms else _DEFAULT_BUDGET_S)
            return _on_map(request, mapped, lambda: left.is_set() or late())

        def parse_and_solve() -> DecisionRequest | DecisionResponse:
            request = parse()
            fields.check_size(len(request.uavs), len(request.orus), request.radio.build())
            return request if request.csi is None else solve(request)

        try:
            outcome = await self.worker.run(parse_and_solve)
            if isinstance(request := outcome, DecisionRequest):
                gains = await self._db.map_gains(request)
                outcome = await self.worker.run(lambda: solve(request, gains))
        finally:
            left.set()
        assert isinstance(outcome, DecisionResponse)
        self._metrics.decisions.inc()
        return outcome


def _on_map(
    request: DecisionRequest, mapped: CsiTracks | None, late: OutOfTime
) -> DecisionResponse:
    """Without the O-RUs that the map knows to have failed."""
    if mapped is None:
        return decide(request, out_of_time=late)
    failed = mapped.header.failed_orus
    working = [l for l, oru in enumerate(request.orus) if oru.id not in failed]
    if failed and len(request.uavs) > len(working) * request.radio.tau_p:
        raise InputError(
            f"orus: too few slots are left without those that have failed, as {failed[0]!r} has"
        )
    request = request.model_copy(update={"orus": [request.orus[l] for l in working]})
    gain_db, std_db = (
        each[:, 0, working].astype(float) for each in (mapped.gain_db, mapped.std_db)
    )
    answer = decide(request, map_gains=(gain_db, std_db), out_of_time=late)
    return answer.model_copy(update={"failed_orus": failed})


def decision_routes(decider: Decider, db: RanDb) -> APIRouter:
    router = APIRouter(prefix="/v1")

    @router.post(
        "/decisions",
        tags=["decisions"],
        response_model=DecisionResponse,
        openapi_extra=json_body(DecisionRequest),
    )
    async def post_decision(request: Request) -> Response:
        """Choose serving O-RUs, pilots and powers. A floor that cannot be met is an answer, with
        `qos_met` false. Without `csi` it uses the map if that has these O-RUs, else the model."""
        decider.worker.check_room()
        body = await request.body()
        response = await while_connected(
            request, decider.decide(lambda: parse_body(DecisionRequest, body))
        )
        return Response(response.model_dump_json(), media_type="application/json")

    @router.post(
        "/enrichment/csi", tags=["A1"], status_code=204, openapi_extra=json_body(CsiDelivery)
    )
    async def post_csi(request: Request) -> None:
        """The `job_result_uri` for a CSI job at the Information Coordinator Service."""
        await db.accept_csi(parse_body(CsiDelivery, await request.body()).blob())

    return router
