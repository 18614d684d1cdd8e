"""Runs in a guest whose kernel has SCTP: the node's own E2 layer, and a listener for it that hands
each SCTP message to the stand-in RIC outside. It prints what it sees.

The guest is slow, so the node repeats messages that were made outside, and loads no radio model.
"""

import asyncio
import contextlib
import os
import socket
import struct
import sys
import threading
import types
from pathlib import Path

from aerocell.e2.v1 import e2_pb2
from aerocell.oran.e2ap import PduReader, codec

sys.modules["aerocell.emulator.e2.agent"] = types.SimpleNamespace(E2Agent=object)
from aerocell.emulator.e2.over_e2ap import RicAddress, stay_with_ric  # noqa: E402

HOST, PORT = "10.0.2.2", 36422  # the first is qemu's name for the loopback outside
SCTP, RECEIVE_INFO, LONGEST = 132, 32, 8192


def say(line):
    os.write(1, f"{line}\n".encode())  # at once, since several threads speak


def pass_on(association, ric_port):
    def downwards():
        pdus = PduReader()
        with contextlib.suppress(OSError):
            while data := ric.recv(65536):
                for blob in pdus.feed(data):
                    association.send(blob)
        with contextlib.suppress(OSError):
            association.shutdown(socket.SHUT_RDWR)

    with (
        contextlib.suppress(OSError),
        association,
        socket.create_connection((HOST, ric_port)) as ric,
    ):
        threading.Thread(target=downwards, daemon=True).start()
        while (received := association.recvmsg(LONGEST, 100))[0]:
            blob, ((*_, info),), flags, _ = received
            is_one_pdu = flags & socket.MSG_EOR and list(PduReader().feed(blob)) == [blob]
            say(f"message {bool(is_one_pdu)} {struct.unpack_from('>I', info, 8)[0]}")
            ric.sendall(blob)


def listen(listener, ric_port):
    while True:
        threading.Thread(target=pass_on, args=(listener.accept()[0], ric_port), daemon=True).start()


class Agent:
    def __init__(self, folder, name):
        setup = e2_pb2.SetupRequest.FromString((folder / f"{name}.setup").read_bytes())
        self.indication = e2_pb2.Indication.FromString((folder / f"{name}.report").read_bytes())
        self.node, self.send = types.SimpleNamespace(id=name, to_message=lambda: setup), None

    def on_subscribed(self, send):
        self.send = send

    def on_unsubscribed(self, cause):
        self.send = None

    def on_command(self, control):
        uavs = [e2_pb2.AppliedConfig(id=uav.id, config=uav.config) for uav in control.uavs]
        self.send(e2_pb2.ControlAck(sequence=control.sequence, uavs=uavs))
        say(f"control {len(uavs)}")

    async def report(self):
        while True:
            await asyncio.sleep(1)
            self.indication.sequence += 1
            if self.send:
                self.send(self.indication)


async def fly(folder):
    agents, address = (
        [Agent(folder, name) for name in ("small", "large")],
        RicAddress.parse(f"127.0.0.1:{PORT}"),
    )
    await asyncio.gather(
        *(work for a in agents for work in (stay_with_ric(a, address), a.report()))
    )


if __name__ == "__main__":
    codec()
    if sys.argv[1:]:  # with none it has only made its bytecode
        server = socket.socket(socket.AF_INET, socket.SOCK_STREAM, SCTP)
        server.setsockopt(SCTP, RECEIVE_INFO, 1)
        server.bind(("127.0.0.1", PORT))
        server.listen()
        threading.Thread(target=listen, args=(server, int(sys.argv[1])), daemon=True).start()
        asyncio.run(fly(Path(sys.argv[2])))
