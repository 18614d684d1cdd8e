"""Answers xApps' map queries through Redis, so that they need not know the rApp's address."""

import asyncio
import contextlib

import numpy as np
from pydantic import ValidationError
from redis.asyncio import Redis
from redis.exceptions import RedisError

from aerocell import fields
from aerocell.oran import keys
from aerocell.oran.csi import CsiHeader, CsiTracks
from aerocell.oran.o1 import MAPPED_NETWORKS, MappedNetwork, MapQuery, NodeState
from aerocell.rapp.map_store import BASE, MapStore
from aerocell.rrm.problem import SURE_OF_FAILURE
from aerocell.runtime.board import Board
from aerocell.runtime.work import Busy, Worker


class MapQueries:
    def __init__(self, redis: Redis, maps: MapStore, worker: Worker) -> None:
        self._redis, self._maps, self._worker = redis, maps, worker
        self._board = Board(redis, keys.NODE_STATES, NodeState)

    async def hear_of_failures(self) -> None:
        """What an xApp last said of a node stands until one says otherwise."""
        with contextlib.suppress(RedisError):
            told = {name: s.failed_orus for name, s in (await self._board.exchange({})).items()}
            known = (self._maps.told_failed | told).items()
            self._maps.told_failed = {name: ids for name, ids in known if name in self._maps.nodes}

    async def step(self) -> None:
        mapped = {
            node_id: MappedNetwork(
                orus=fields.oru_specs(network.orus),
                carrier_ghz=None if node_id == BASE else network.radio.carrier_ghz,
            )
            for node_id, network in self._maps.networks().items()
            if network.channel_map is not None
        }
        try:
            await self._redis.set(keys.MAPPED_ORUS, MAPPED_NETWORKS.dump_json(mapped), ex=3)
            if waiting := await self._redis.blpop([keys.MAP_QUERIES], 0.5):
                query = MapQuery.model_validate_json(waiting[1])
                try:
                    blob = await self._worker.run(lambda: self._answer(query))
                except (Busy, LookupError, ValueError):
                    blob = b""  # the xApp then uses the model at once
                async with self._redis.pipeline() as pipeline:
                    key = keys.map_answer(query.id)
                    pipeline.rpush(key, blob)
                    pipeline.expire(key, 10)
                    await pipeline.execute()
        except (RedisError, ValidationError):
            await asyncio.sleep(0.3)  # the learning loop reports on Redis

    def _answer(self, query: MapQuery) -> bytes:
        network, position_m = self._maps.network(query.node_id), np.array(query.positions_m)
        fields.check_size(len(position_m), len(network.orus), network.radio)
        columns = [network.orus.ids.index(oru_id) for oru_id in query.oru_ids]
        gain_db, std_db = (matrix[:, None, columns] for matrix in network.gains(position_m))
        names = ("",) * len(position_m)
        failed = sorted(set(query.oru_ids).intersection(self._maps.failed_orus(query.node_id)))
        header = CsiHeader(
            node_id=query.node_id,
            time_s=0,
            step_s=1,
            uav_ids=names,
            oru_ids=tuple(query.oru_ids),
            oru_doubt=dict.fromkeys(failed, SURE_OF_FAILURE),
        )
        return CsiTracks(header, position_m[:, None], gain_db, std_db).encode()
