"""The node's association with a RIC's E2 termination."""

import asyncio
import re
import socket
import struct
from dataclasses import dataclass

from aerocell.emulator.e2.agent import E2Agent
from aerocell.emulator.e2.procedures import Procedures, SetupRefused
from aerocell.errors import InputError, os_cause
from aerocell.oran import e2ap
from aerocell.runtime.lifecycle import until_one_ends

_REDIAL_S = 0.2  # two periods, well within the time for which a control is held
_SETUP_TIMEOUT_S = 5.0  # the E2 manager answers within a second when it answers at all
_MOST_UNSENT = 5000  # PDUs: two of the longest messages
_SCTP, _SCTP_NODELAY, _SCTP_DEFAULT_SNDINFO = 132, 3, 34  # as in linux/sctp.h
_E2AP_PROTOCOL_ID = 70  # IANA's SCTP payload protocol identifier


@dataclass(frozen=True)
class RicAddress:
    """A RIC speaks SCTP. Over TCP the same PDUs follow each other, for tests and relays."""

    host: str
    port: int
    is_sctp: bool

    @classmethod
    def parse(cls, text: str) -> "RicAddress":
        match = re.fullmatch(r"(?:(sctp|tcp)://)?([^/\s]+):([0-9]{1,5})", text)
        if match is None or int(match[3]) > 65535:
            raise InputError(f"--ric {text}: write HOST:PORT for SCTP, or tcp://HOST:PORT")
        address = cls(match[2].strip("[]"), int(match[3]), match[1] != "tcp")
        e2ap.codec()
        try:
            address.new_socket().close()
        except OSError as error:
            raise InputError(
                f"--ric {text}: this kernel has no SCTP ({error.strerror}); try `modprobe sctp`"
            ) from None
        return address

    def new_socket(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        stream = socket.socket(family, socket.SOCK_STREAM, _SCTP if self.is_sctp else 0)
        if self.is_sctp:
            defaults = struct.pack("=HHIIi", 0, 0, socket.htonl(_E2AP_PROTOCOL_ID), 0, 0)
            stream.setsockopt(_SCTP, _SCTP_DEFAULT_SNDINFO, defaults)
            stream.setsockopt(_SCTP, _SCTP_NODELAY, 1)
        else:
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stream.setblocking(False)
        return stream


async def stay_with_ric(agent: E2Agent, address: RicAddress) -> None:
    """Keep an association up until cancelled."""
    while True:
        cause, wait_s = "the RIC ended the association", _REDIAL_S
        try:
            with address.new_socket() as stream:
                await _associate(agent, stream, address)
        except SetupRefused as refusal:
            cause, wait_s = str(refusal), refusal.wait_s
        except OSError as error:
            cause = os_cause(error)
        agent.on_unsubscribed(cause or "the RIC does not answer")
        await asyncio.sleep(wait_s)


async def _associate(agent: E2Agent, stream: socket.socket, address: RicAddress) -> None:
    loop, outbox = asyncio.get_running_loop(), asyncio.Queue[bytes]()
    procedures = Procedures(agent, lambda pdu: outbox.put_nowait(pdu.encode()))

    async def write() -> None:
        while True:  # one PDU a call, since SCTP makes a message of each
            await loop.sock_sendall(stream, await outbox.get())

    async def read() -> None:
        reader = e2ap.PduReader()
        while data := await loop.sock_recv(stream, e2ap.MAX_PDU_BYTES):
            try:
                for blob in reader.feed(data):
                    procedures.on_pdu(e2ap.Pdu.decode(blob))
            except InputError as error:
                raise OSError(str(error)) from None

    async def watch() -> None:
        await asyncio.sleep(_SETUP_TIMEOUT_S)
        while procedures.is_set_up and outbox.qsize() < _MOST_UNSENT:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        raise TimeoutError

    await asyncio.wait_for(
        loop.sock_connect(stream, (address.host, address.port)), _SETUP_TIMEOUT_S
    )
    procedures.set_up()
    await until_one_ends(write(), read(), watch())
