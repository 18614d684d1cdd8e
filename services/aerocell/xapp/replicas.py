"""What the nodes of all replicas report together."""

from collections import defaultdict
from collections.abc import Mapping

from redis.exceptions import RedisError

from aerocell.oran import keys
from aerocell.oran.o1 import NodeState
from aerocell.runtime.board import Board
from aerocell.xapp.e2.nodes import ServedNode
from aerocell.xapp.ran_db import RanDb


class Replicas:
    """Tells the other replicas and the rApp of this one's nodes, and hears of theirs.

    Attributes:
        claimed: the nodes of each UAV that one of ours and another both report. There is no
            handover, so each of them controls it.
        heard: the nodes that report to any replica.
    """

    def __init__(self, db: RanDb, nodes: Mapping[str, ServedNode]) -> None:
        self._nodes, self._board = nodes, Board(db.redis, keys.NODE_STATES, NodeState)
        self.claimed: dict[str, list[str]] = {}
        self.heard, self._own = set[str](), set[str]()

    async def update(self) -> None:
        own = {name: _state(served) for name, served in self._nodes.items() if not served.is_silent}
        gone, self._own = self._own - own.keys(), set(own)
        try:
            await self._board.withdraw(gone)
            states = await self._board.exchange(own)
        except RedisError:
            states = own
        self.heard = set(states)
        nodes_of = defaultdict[str, list[str]](list)
        for node_id, state in sorted(states.items()):
            for uav_id in state.uav_ids:
                nodes_of[uav_id].append(node_id)
        self.claimed = {
            uav_id: nodes
            for uav_id, nodes in nodes_of.items()
            if len(nodes) > 1 and not own.keys().isdisjoint(nodes)
        }
        for served in self._nodes.values():
            served.session.found_elsewhere = nodes_of.keys() & served.session.lost.keys()


def _state(served: ServedNode) -> NodeState:
    step, faults = served.session.last, served.session.faults()
    return NodeState(
        uav_ids=list(step.fleet.ids) if step else [],
        failed_orus=[*faults.get("oru_down", ()), *faults.get("oru_suspect", ())],
    )
