"""The rApp's REST routes: measurements and logs in, CSI out."""

import asyncio
import time
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from aerocell import fields
from aerocell.ckm.channel_map import gain_offset_db
from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.survey import by_cell
from aerocell.files import Source
from aerocell.geo import Mission, read_mission
from aerocell.geo.tables.logs import LogOptions, read_log
from aerocell.geo.terrain import FLAT
from aerocell.oran.o1 import MeasurementReport
from aerocell.preflight.check import check_mission
from aerocell.preflight.forecast import NEAR_THE_PAD_M, USUAL_INTERFERENCE_DB, Forecast
from aerocell.preflight.verdict import as_geojson, as_json
from aerocell.radio.rates import check_rate, ladder
from aerocell.rapp.learning_loop import LearningLoop
from aerocell.rapp.map_store import MapStore
from aerocell.rapp.reports import ReportReader
from aerocell.rrm.problem import SE_MIN
from aerocell.runtime.http import body_of, json_body, parse_body, while_connected
from aerocell.runtime.work import Worker

_WAIT_S = 60.0  # enough to learn a backlog of earlier traffic

FILE_BODY = body_of("application/octet-stream", {"type": "string", "format": "binary"})


class Stored(BaseModel):
    entry_id: str


class CsiQuery(fields.Document):
    node_id: fields.Id | None = Field(None, description="Needed when several nodes report")
    positions_m: list[fields.Position] = Field(
        min_length=1, max_length=fields.MAX_UAVS, fail_fast=True, examples=[[[120, 40, 90]]]
    )


class CsiAnswer(BaseModel):
    """Matrices are [position][oru]."""

    orus: list[str]
    gain_db: list[list[float]]
    std_db: list[list[float]]
    failed_orus: list[str] = Field([], description="Their gains are those that they had before")


class Uploaded(BaseModel):
    measurements: int
    cells: list[str]
    warnings: list[str]
    read_as: str = Field("", description="Which columns were taken")


def network_of(maps: MapStore, node_id: str | None) -> tuple[GainMap, list[str]]:
    """A map, and those of its O-RUs that have failed."""
    try:
        network, failed = maps.network(node_id), maps.failed_orus(maps.meant(node_id))
    except LookupError as error:
        raise HTTPException(404, str(error)) from None
    return network, [name for name in failed if name in network.orus.ids]


def map_routes(
    maps: MapStore,
    learning: LearningLoop,
    worker: Worker,
    own_reference_dbm: float | None,
    reader: ReportReader,
) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["map"])
    parser, uploading = Worker("reports", most_waiting=16), asyncio.Lock()

    @router.post("/measurements", status_code=202, openapi_extra=json_body(MeasurementReport))
    async def post_measurements(
        request: Request,
        wait: Annotated[bool, Query(description="Answer once the new CSI is published")] = False,
    ) -> Stored:
        """O1: the report is in the Redis stream when this answers."""
        sent, now_s = await request.body(), time.monotonic()
        report, body = await parser.run(lambda: reader.read(sent, now_s))
        entry_id = await learning.store(report, body)
        if wait:
            try:
                await asyncio.wait_for(learning.published(entry_id), _WAIT_S)
            except TimeoutError:
                raise HTTPException(503, "the report is stored, but not learnt yet") from None
        return Stored(entry_id=entry_id)

    @router.post("/csi", response_model=CsiAnswer, openapi_extra=json_body(CsiQuery))
    async def query_csi(request: Request) -> Response:
        """The gain from any positions to every O-RU, with its standard deviation."""
        query = parse_body(CsiQuery, await request.body())
        network, failed = network_of(maps, query.node_id)
        fields.check_size(len(query.positions_m), len(network.orus), network.radio)

        def answer() -> str:
            gain_db, std_db = np.array(network.gains(np.array(query.positions_m)), float).round(2)
            found = {"gain_db": gain_db.tolist(), "std_db": std_db.tolist()}
            return CsiAnswer(
                orus=list(network.orus.ids), failed_orus=failed, **found
            ).model_dump_json()

        return Response(await worker.run(answer), media_type="application/json")

    @router.get("/nodes")
    async def nodes() -> list[str]:
        """The ids of the nodes that have a map."""
        return sorted(maps.nodes)

    @router.delete("/nodes/{node_id:text}", status_code=204)
    async def retire_node(node_id: str) -> None:
        """Forget a node that is gone. With a data folder its map is set aside."""
        if node_id not in maps.nodes:
            raise HTTPException(404, "node_id: has no map")
        await learning.retire(node_id)

    @router.post("/logs", openapi_extra=FILE_BODY)
    async def upload_log(
        request: Request,
        reference_dbm: Annotated[
            float | None, Query(ge=-100, le=100, description="For RSRP")
        ] = None,
        altitude: Annotated[float | None, Query(ge=0, le=20_000)] = None,
        ground: Annotated[float | None, Query(ge=-500, le=9000)] = None,
        column: Annotated[list[str] | None, Query(description="ROLE=HEADER")] = None,
        missing: Annotated[list[float] | None, Query()] = None,
    ) -> Uploaded:
        """Add a flight log, in any form that `aerocell map fit` reads. Its cells count for the
        O-RUs of the same id. With a data folder it is on disk when this answers."""
        worker.check_room()
        source = Source("body", await request.body())
        options = LogOptions(altitude, column or (), missing or (), ground)
        flown = await worker.run(lambda: read_log(source, options))
        reference_dbm = own_reference_dbm if reference_dbm is None else reference_dbm
        gain_db = flown.level_db + gain_offset_db(flown.quantity, reference_dbm)
        async with uploading:
            frame = maps.base.frame if maps.base else flown.places.own_frame()
            survey = by_cell(flown.cell, flown.places.in_frame(frame, "the map"), gain_db)
            try:
                await worker.run(lambda: maps.extend_base(survey, frame))
                await learning.in_learner(lambda: maps.extend_nodes(survey, frame))
            except OSError as error:
                raise HTTPException(507, f"the log is not stored: {error}") from None
        return Uploaded(
            measurements=len(gain_db),
            cells=list(survey),
            warnings=flown.account.warnings,
            read_as=flown.account.read[0],
        )

    return router


def mission_routes(maps: MapStore) -> APIRouter:
    router = APIRouter(prefix="/v1/missions", tags=["missions"])
    worker = Worker("checks", most_waiting=4)  # its own, so that a long one holds up no CSI query

    @router.post("/check", openapi_extra=FILE_BODY)
    async def check(
        request: Request,
        node_id: str | None = None,
        se_min: Annotated[float | None, Query(ge=0, le=20, description="Default: 1")] = None,
        rate_kbps: Annotated[float | None, Query(gt=0, le=1e8)] = None,
        confidence: Annotated[float, Query(ge=0.5, le=0.999)] = 0.99,
        traffic: Annotated[int, Query(ge=0, lt=fields.MAX_UAVS, description="Other UAVs")] = 0,
        interference_db: Annotated[
            float | None, Query(ge=0, le=60, description="The greatest noise rise. Default: 20")
        ] = None,
        altitude: Annotated[float | None, Query(ge=0, le=20_000)] = None,
        ground: Annotated[float | None, Query(ge=-500, le=9000)] = None,
    ) -> dict[str, Any]:
        """`aerocell mission check --json` on the learnt map, without the O-RUs that have failed.
        It adds `failed_orus`, `geojson` and `warnings`. The body is the mission file."""
        worker.check_room()
        source = Source("body", await request.body())

        def work(mission: Mission) -> dict[str, Any]:
            (network, failed), floor = (
                network_of(maps, node_id),
                SE_MIN if se_min is None else se_min,
            )
            working = np.flatnonzero([name not in failed for name in network.orus.ids])
            if not len(working):
                raise HTTPException(409, "every O-RU of this network has failed")
            network = replace(network, orus=network.orus[working]) if failed else network
            if rate_kbps is not None:
                fields.check_stated_once(["rate_kbps", *["se_min"] * (se_min is not None)])
                check_rate("rate_kbps", rate_kbps, network.radio)
                floor = float(ladder(network.radio).needed_se(rate_kbps))
            terrain = network.traced.terrain if network.traced else FLAT
            mission = read_mission(source, altitude, ground, terrain) if terrain else mission
            forecast = Forecast(network, floor, confidence, traffic)
            forecast = replace(
                forecast,
                terrain=terrain,
                interference_db=USUAL_INTERFERENCE_DB
                if interference_db is None
                else interference_db,
                quiet_below_m=NEAR_THE_PAD_M * (interference_db is None),
            )
            result = check_mission(mission, forecast)
            notes = [*mission.notes, *(f"{name} has failed, and is left out" for name in failed)]
            added = {"failed_orus": failed, "geojson": as_geojson(result), "warnings": notes}
            return as_json(result) | added

        # In two steps, so that the second is not begun for a client that has left.
        reading = worker.run(lambda: read_mission(source, altitude, ground))
        mission = await while_connected(request, reading)
        return await while_connected(request, worker.run(lambda: work(mission)))

    return router
