"""An E2 node and O1 reports that a test writes by hand."""

import math
import queue

import grpc

from aerocell.e2.v1 import common_pb2, e2_pb2, e2_pb2_grpc
from aerocell.oran.e2 import vector

SITES = {f"ru-{l}": [200.0 * l, 0.0, 25.0] for l in range(3)}


def setup(node_id="du", **changes):
    orus = [common_pb2.Oru(id=name, position_m=vector(site)) for name, site in SITES.items()]
    return e2_pb2.SetupRequest(**{"node_id": node_id, "versions": [1], "orus": orus} | changes)


def indication(sequence, uavs=3, time_s=None, **more):
    reports = [
        e2_pb2.UavReport(id=f"uav-{k}", position_m=vector([150 * (k % 4), 60, 90]))
        for k in range(uavs)
    ]
    return e2_pb2.Indication(
        sequence=sequence, time_s=sequence / 10 if time_s is None else time_s, uavs=reports, **more
    )


def report(node_id="du", time_s=0.0, gain_db=-100.0, **changes):
    uavs = [
        {
            "id": f"uav-{k}",
            "position_m": [150 * k, 60, 90],
            "gain_db": dict.fromkeys(SITES, gain_db),
        }
        for k in range(3)
    ]
    orus = [{"id": name, "position_m": site} for name, site in SITES.items()]
    return {"node_id": node_id, "time_s": time_s, "orus": orus, "uavs": uavs} | changes


class Node:
    def __init__(self, address, first=None, metadata=None, credentials=None, options=None):
        self.channel = (
            grpc.secure_channel(address, credentials)
            if credentials
            else grpc.insecure_channel(address, options)
        )
        self._outbox, self.sequence = queue.Queue(), 0
        self._last = e2_pb2.Control()
        stub = e2_pb2_grpc.E2ServiceStub(self.channel)
        self.stream = stub.Connect(iter(self._outbox.get, None), metadata=metadata, timeout=120)
        self.send(setup_request=first or setup())

    def __enter__(self):
        try:
            assert next(self.stream).setup_response.version == 1
        except BaseException:
            self.__exit__()
            raise
        assert next(self.stream).HasField("subscription_request")
        return self

    def __exit__(self, *_):
        self._outbox.put(None)
        self.channel.close()

    def send(self, **message):
        self._outbox.put(e2_pb2.ConnectRequest(**message))

    def control(self, acknowledge=True, measure=True, short=(), **options):
        """One period, in which the last control is in force and delivers what it promised.

        `short` has other SINRs in dB, by UAV.
        """
        self.sequence += 1
        message = indication(self.sequence, **options)
        for report, last in zip(message.uavs, self._last.uavs if measure else (), strict=False):
            report.config.CopyFrom(last.config)
            report.sinr_db = 10 * math.log10(
                2 ** (last.se * (self._last.subbands or 1) / 0.95) - 1 + 1e-9
            )
            if report.id in short:
                report.sinr_db = short[report.id] + math.sin(self.sequence) / 10
        message.combining, message.subbands = self._last.combining, self._last.subbands
        self.send(indication=message)
        self._last = next(self.stream).control
        if acknowledge:
            self.send(control_ack=e2_pb2.ControlAck(sequence=self._last.sequence))
        return self._last
