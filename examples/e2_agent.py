"""A small E2 node that uses nothing but gRPC and the generated stubs.

python examples/e2_agent.py [HOST:PORT]
"""

import os
import queue
import sys
import time

import grpc

from aerocell.e2.v1 import common_pb2 as common
from aerocell.e2.v1 import e2_pb2 as e2
from aerocell.e2.v1 import e2_pb2_grpc

PERIODS, PERIOD_S, SPEED_MPS = 10, 0.1, 20


def indication(sequence, in_force):
    """One UAV flying east. A real node adds `sinr_db`, measured under the `config` in force."""
    time_s = sequence * PERIOD_S
    uav = e2.UavReport(
        id="uav-1",
        position_m=common.Vector3(east=50 + SPEED_MPS * time_s, north=40, up=90),
        velocity_mps=common.Vector3(east=SPEED_MPS),
        config=in_force.get("uav-1"),
    )
    return e2.ConnectRequest(indication=e2.Indication(sequence=sequence, time_s=time_s, uavs=[uav]))


def main(address):
    orus = [
        common.Oru(id=f"ru-{n}", position_m=common.Vector3(east=300 * n, up=25)) for n in range(3)
    ]
    outbox, token = queue.Queue(), os.environ.get("AEROCELL_PEER_TOKEN")
    outbox.put(
        e2.ConnectRequest(setup_request=e2.SetupRequest(node_id="example", versions=[1], orus=orus))
    )
    with grpc.insecure_channel(address, [("grpc.max_reconnect_backoff_ms", 1000)]) as channel:
        metadata = [("authorization", f"Bearer {token}")] if token else []
        stream = e2_pb2_grpc.E2ServiceStub(channel).Connect(
            iter(outbox.get, None),
            metadata=metadata,
            wait_for_ready=True,  # the xApp may still be starting
        )
        for message in stream:
            kind = message.WhichOneof("message")
            if kind in ("setup_failure", "error_indication"):
                sys.exit(getattr(message, kind).cause)
            if kind == "subscription_request":
                outbox.put(e2.ConnectRequest(subscription_response=e2.SubscriptionResponse()))
                outbox.put(indication(0, {}))
            if kind == "control":
                control = message.control
                in_force = {uav.id: uav.config for uav in control.uavs}
                applied = [e2.AppliedConfig(id=name, config=c) for name, c in in_force.items()]
                outbox.put(
                    e2.ConnectRequest(
                        control_ack=e2.ControlAck(sequence=control.sequence, uavs=applied)
                    )
                )
                for uav in control.uavs:
                    names = ", ".join(orus[l].id for l in uav.config.orus)
                    print(
                        f"{control.sequence}: {uav.id} at {uav.config.power_dbm:.1f} dBm to {names}"
                    )
                time.sleep(PERIOD_S)
                following = control.sequence + 1
                outbox.put(indication(following, in_force) if following < PERIODS else None)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:36421")
