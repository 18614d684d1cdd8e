"""The UDP port on which ground stations send their drones' MAVLink."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Any

from aerocell.errors import InputError
from aerocell.geo import LocalFrame
from aerocell.geo.telemetry import Telemetry
from aerocell.runtime.access import Access, address
from aerocell.runtime.http import naming
from aerocell.runtime.registry import Registry


@dataclass(frozen=True)
class MavlinkSettings:
    """A port, and the arguments of `Telemetry`."""

    port: int
    uav_ids: Mapping[int, str]
    frame: LocalFrame | None = None
    ground_m: float | None = None


class _Receiver(asyncio.DatagramProtocol):
    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._telemetry.on_datagram(data, time.monotonic(), addr)


@contextlib.asynccontextmanager
async def listening(
    settings: MavlinkSettings | None, access: Access
) -> AsyncIterator[Telemetry | None]:
    """Yields what has been heard, on the monotonic clock; or None with no settings."""
    if settings is None:
        yield None
        return
    access.check_unguarded("--mavlink-port")
    telemetry = Telemetry(settings.uav_ids, settings.frame, settings.ground_m)
    try:
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: _Receiver(telemetry), (access.host, settings.port)
        )
    except OSError as error:
        place = address(access.host, settings.port)
        raise InputError(f"--mavlink-port: cannot listen on {place}: {error.strerror}") from None
    with contextlib.closing(transport):
        yield telemetry


def mavlink_part(telemetry: Telemetry | None) -> tuple[dict[str, str], bool]:
    """What health says of it, and whether that is sound. A drone that is off is no fault."""
    if telemetry is None:
        return {}, True
    now_s = time.monotonic()
    faults = naming(telemetry.faults(now_s), "")
    return {"mavlink": ", ".join(filter(None, [telemetry.state(now_s), faults]))}, not faults


def count_dropped(telemetry: Telemetry | None, registry: Registry) -> None:
    if telemetry is not None:
        meaning = "Fixes that were repeated, or older than one that had come"
        registry.gauge("mavlink_dropped", meaning).set_function(lambda: telemetry.dropped)
