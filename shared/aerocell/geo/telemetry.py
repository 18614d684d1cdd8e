"""Where drones are, by the MAVLink that their ground stations pass on. No sockets and no clock."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aerocell.errors import missing_extra
from aerocell.geo.frame import LocalFrame
from aerocell.numerics.arrays import FloatArray

_LONGEST_GUESS_S = 1.5  # a drone is flown on at its last velocity for so long, and then held
_STALE_S = 5.0  # 100 m of flight: no guess from it is worth having
_REBOOT_S = 3.0  # a boot clock that goes back further has restarted; else the message is old
_CLOCK_WINDOW_S = 4.0  # long enough to hold a message that was not delayed
_SIGN_MEMORY = 0.99  # about a hundred messages
_SURE_OF_SIGN = 0.5  # m^2; a climb of 1 m/s for two seconds gives more


class _Fix(NamedTuple):
    """`vz_mps` is as sent. By the definition it is downwards, but not from every autopilot."""

    boot_s: float
    lat_deg: float
    lon_deg: float
    height_m: float
    east_mps: float
    north_mps: float
    vz_mps: float


@dataclass
class _Drone:
    """One vehicle's newest fix.

    Attributes:
        arrivals: when its recent fixes came, each with how far that was ahead of its boot clock.
        climbing: positive when `vz` has gone with the height, and negative when against it.
    """

    fix: _Fix
    arrivals: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=200))
    climbing: float = 0.0

    def take(self, fix: _Fix, now_s: float) -> None:
        last, step_s = self.fix, fix.boot_s - self.fix.boot_s
        if self.arrivals and step_s <= 0:
            if step_s > -_REBOOT_S and now_s - self.arrivals[-1][0] < _REBOOT_S:
                return
            self.arrivals.clear()
        if 0 < step_s < _STALE_S:
            claimed_m = (fix.vz_mps + last.vz_mps) / 2 * step_s
            agreement = claimed_m * (fix.height_m - last.height_m)
            self.climbing = _SIGN_MEMORY * self.climbing + float(np.clip(agreement, -0.25, 0.25))
        self.fix = fix
        self.arrivals.append((now_s, now_s - fix.boot_s))
        while now_s - self.arrivals[0][0] > _CLOCK_WINDOW_S:
            self.arrivals.popleft()

    def age_s(self, now_s: float) -> float:
        """A telemetry radio delays each fix differently. The least delayed one sets the clock."""
        leads_s = [lead_s for _, lead_s in list(self.arrivals)]  # another thread may be adding one
        return now_s - self.fix.boot_s - min(leads_s, default=-np.inf)


class Telemetry:
    """Reads `GLOBAL_POSITION_INT`, in MAVLink 1 and 2.

    Args:
        uav_ids: by MAVLink system id. Other systems, such as the ground station, are ignored.
        frame: for nodes that name no origin of their own.
        ground_m: the elevation of the ground. With None, each drone's home is taken to be on it.
    """

    def __init__(
        self, uav_ids: Mapping[int, str], frame: LocalFrame | None, ground_m: float | None
    ) -> None:
        try:
            from pymavlink.dialects.v20.common import MAVLink
        except ImportError:
            raise missing_extra("MAVLink", "pymavlink", "ric") from None
        self._new_parser, self._uav_ids, self._ground_m = MAVLink, uav_ids, ground_m
        self.frame = frame
        self._drones: dict[str, _Drone] = {}

    def on_datagram(self, datagram: bytes, now_s: float) -> None:
        """A datagram stands alone, so that a damaged one cannot swallow the next."""
        parser = self._new_parser(None)
        parser.robust_parsing = True
        for message in parser.parse_buffer(datagram) or ():
            if message.get_type() != "GLOBAL_POSITION_INT":
                continue
            uav_id, fix = self._uav_ids.get(message.get_srcSystem()), self._fix(message)
            if uav_id is not None and fix is not None:
                self._drones.setdefault(uav_id, _Drone(fix)).take(fix, now_s)

    def _fix(self, message: Any) -> _Fix | None:
        lat_deg, lon_deg = message.lat / 1e7, message.lon / 1e7
        if (lat_deg == 0 and lon_deg == 0) or abs(lat_deg) > 90 or abs(lon_deg) > 180:
            return None  # it has no fix
        height_m = message.relative_alt / 1000
        if self._ground_m is not None:
            height_m = message.alt / 1000 - self._ground_m
        speeds_mps = message.vy / 100, message.vx / 100, message.vz / 100
        return _Fix(message.time_boot_ms / 1000, lat_deg, lon_deg, height_m, *speeds_mps)

    def locate(
        self, uav_id: str, frame: LocalFrame | None, now_s: float
    ) -> tuple[FloatArray, FloatArray] | None:
        """A UAV's position and velocity now, each [3]; None with no fresh fix, or no frame."""
        drone, frame = self._drones.get(uav_id), frame or self.frame
        if drone is None or frame is None or (age_s := drone.age_s(now_s)) > _STALE_S:
            return None
        fix = drone.fix
        up_mps = fix.vz_mps if drone.climbing > _SURE_OF_SIGN else -fix.vz_mps
        velocity_mps = np.array([fix.east_mps, fix.north_mps, up_mps])
        position_m = frame.to_local(fix.lat_deg, fix.lon_deg, fix.height_m)[0]
        position_m += velocity_mps * np.clip(age_s, 0, _LONGEST_GUESS_S)
        position_m[2] = max(position_m[2], 0)  # a barometer drifts below the ground
        return position_m, velocity_mps * (age_s <= _LONGEST_GUESS_S)

    def state(self, now_s: float) -> str:
        fresh = sum(drone.age_s(now_s) <= _STALE_S for drone in list(self._drones.values()))
        return f"{fresh} of {len(self._uav_ids)} heard"
