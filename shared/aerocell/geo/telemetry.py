"""Where drones are, by the MAVLink that their ground stations pass on. No sockets and no clock."""

import contextlib
import math
import re
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aerocell.errors import missing_extra
from aerocell.geo.frame import LocalFrame
from aerocell.numerics.arrays import FloatArray

_LONGEST_GUESS_S = 1.5  # a drone is flown on at its last velocity for so long, and then held
_STALE_S = 5.0  # 100 m of flight: no guess from it is worth having
_REBOOT_S = 1.0  # no autopilot restarts in less, and no radio's delay varies by more
_LONGEST_DELAY_S = 10.0  # a stream that is further behind is not a copy of this one
_CLOCK_WINDOW_S = 4.0  # long enough to hold a message that was not delayed
_CLOCK_DRIFT = 0.05  # a simulated autopilot's clock may run so much slower than ours
_HASTE, _FIX_ERROR_M = 1.5, 30.0  # how far fixes may lie apart: times the speed, and beyond that
_CONFLICTS, _CONFLICT_WINDOW_S = 3, 5.0  # one bad fix makes two: there and back
_METRES_A_DEGREE = 111_200.0
_PACE_WINDOW_S, _PACE_LAG_S, _PACE_ERROR = 8.0, 1.0, 0.1  # a jump in the delay spans few lags
_MAVLINK_2, _LONGEST_FRAME, _MOST_SENDERS = 0xFD, 53, 1024
_POSITION_START = re.compile(rb"(?s)(?=\xfd[\x01-\x1c][\0\1]....\x21\0\0|\xfe\x1c...\x21)")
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

    def can_follow(self, other: "_Fix") -> bool:
        """Whether one vehicle can have been at both."""
        east_deg = (self.lon_deg - other.lon_deg + 180) % 360 - 180
        apart_deg = math.hypot(
            self.lat_deg - other.lat_deg, east_deg * math.cos(math.radians(self.lat_deg))
        )
        speed_mps = max(math.hypot(fix.east_mps, fix.north_mps) for fix in (self, other))
        reach_m = _FIX_ERROR_M + _HASTE * speed_mps * abs(self.boot_s - other.boot_s)
        return _METRES_A_DEGREE * apart_deg <= reach_m


@dataclass
class _Drone:
    """One vehicle's newest fix.

    Attributes:
        heard_s: when it came.
        lead_s: of our clock over the boot clock. A telemetry radio delays each fix differently,
            and the least delayed one sets this, at `set_s`.
        refused: the last fix that was older.
        is_refusing: whether that came well after `fix`.
        conflicts: when the last few fixes came that another vehicle must have sent.
        climbing: positive when `vz` has gone with the height, and negative when against it.
        pace: of the boot clock against ours, which is not 1 in a simulator.
        arrivals: our clock and the boot clock at some of the last fixes.
    """

    fix: _Fix
    heard_s: float
    lead_s: float
    set_s: float
    refused: _Fix | None = None
    is_refusing: bool = False
    conflicts: deque[float] = field(
        default_factory=lambda: deque([-math.inf] * _CONFLICTS, _CONFLICTS)
    )
    climbing: float = 0.0
    pace: float = 1.0
    arrivals: deque[tuple[float, float]] = field(default_factory=deque)

    def take(self, fix: _Fix, now_s: float) -> bool:
        """Returns False for a fix that is no news."""
        last, step_s, silence_s = self.fix, fix.boot_s - self.fix.boot_s, now_s - self.heard_s
        if step_s <= 0 and not self._has_rebooted(fix, silence_s):
            is_running = self.refused is not None and fix.boot_s > self.refused.boot_s
            if is_running and (step_s < -_LONGEST_DELAY_S or not fix.can_follow(last)):
                self.conflicts.append(now_s)
            self.refused, self.is_refusing = fix, silence_s >= _REBOOT_S
            return False
        if 0 < step_s < _STALE_S:
            if not fix.can_follow(last):
                self.conflicts.append(now_s)
            claimed_m = (fix.vz_mps + last.vz_mps) / 2 * step_s
            agreement = claimed_m * (fix.height_m - last.height_m)
            self.climbing = _SIGN_MEMORY * self.climbing + float(np.clip(agreement, -0.25, 0.25))
        self._keep_pace(fix.boot_s, now_s, step_s > 0 and silence_s < _STALE_S)
        if step_s <= 0 or self.pace != 1 or now_s - fix.boot_s <= self.lead_s:
            self.lead_s, self.set_s = now_s - fix.boot_s, now_s
        elif now_s - self.set_s > _CLOCK_WINDOW_S:
            self.lead_s = min(self.lead_s + _CLOCK_DRIFT * silence_s, now_s - fix.boot_s)
        self.fix, self.heard_s, self.is_refusing = fix, now_s, False
        return True

    def _keep_pace(self, boot_s: float, now_s: float, goes_on: bool) -> None:
        arrivals = self.arrivals
        while arrivals and (not goes_on or arrivals[0][0] < now_s - _PACE_WINDOW_S):
            arrivals.popleft()
        if not arrivals or now_s - arrivals[-1][0] >= _PACE_LAG_S:
            arrivals.append((now_s, boot_s))
            ours_s, its_s = np.diff(arrivals, axis=0).T
            off = its_s / ours_s - 1
            is_steady = len(off) > 2 and abs(
                np.sum(np.sign(off) * (abs(off) > _PACE_ERROR))
            ) > 0.7 * len(off)
            self.pace = 1 + float(np.median(off)) if is_steady else 1.0

    def _has_rebooted(self, fix: _Fix, silence_s: float) -> bool:
        """A clock that has restarted did so during the silence, and runs on. An old message that is
        sent again does neither."""
        if silence_s < _REBOOT_S or fix.boot_s == self.fix.boot_s:
            return False
        is_young = fix.boot_s <= silence_s + _REBOOT_S
        is_far_behind = self.fix.boot_s - fix.boot_s > _LONGEST_DELAY_S
        if self.refused is None or not self.is_refusing:
            return is_young and is_far_behind
        is_running = fix.boot_s > self.refused.boot_s
        return is_running and (is_young or (is_far_behind and silence_s > _STALE_S))

    def age_s(self, now_s: float) -> float:
        return now_s - self.fix.boot_s - self.lead_s

    def is_doubled(self, now_s: float) -> bool:
        return now_s - self.conflicts[0] < _CONFLICT_WINDOW_S


class Telemetry:
    """Reads `GLOBAL_POSITION_INT`, in MAVLink 1 and 2.

    Args:
        uav_ids: by MAVLink system id. Other systems, such as the ground station, are ignored.
        frame: for nodes that name no origin of their own.
        ground_m: the elevation of the ground. With None, each drone's home is taken to be on it.

    Attributes:
        dropped: how many fixes were repeated, or older than one that had come.
    """

    def __init__(
        self, uav_ids: Mapping[int, str], frame: LocalFrame | None, ground_m: float | None
    ) -> None:
        try:
            from pymavlink.dialects.v20.common import MAVError, MAVLink
        except ImportError:
            raise missing_extra("MAVLink", "pymavlink", "ric") from None
        self._parser, self._damage, self._tails = MAVLink(None), MAVError, dict[Hashable, bytes]()
        self._uav_ids, self._ground_m = uav_ids, ground_m
        self.frame = frame
        self.dropped = 0
        self._drones: dict[str, _Drone] = {}

    def on_datagram(self, datagram: bytes, now_s: float, sender: Hashable = None) -> None:
        for message in self._positions(datagram, sender):
            uav_id, fix = self._uav_ids.get(message.get_srcSystem()), self._fix(message)
            if uav_id is None or fix is None:
                continue
            if uav_id in self._drones:
                self.dropped += not self._drones[uav_id].take(fix, now_s)
            else:
                self._drones[uav_id] = _Drone(fix, now_s, now_s - fix.boot_s, now_s)

    def _positions(self, datagram: bytes, sender: Hashable) -> Iterator[Any]:
        """A serial bridge cuts its stream anywhere, so each sender's last bytes are kept. Every
        place that may begin a position is tried, so that damage cannot swallow the next."""
        stream, used = self._tails.pop(sender, b"") + datagram, 0
        for found in _POSITION_START.finditer(stream):
            start = found.start()
            is_signed = stream[start] == _MAVLINK_2 and stream[start + 2]
            end = (
                start
                + stream[start + 1]
                + (12 if stream[start] == _MAVLINK_2 else 8)
                + 13 * is_signed
            )
            if start >= used and end <= len(stream):
                with contextlib.suppress(self._damage):
                    message, used = self._parser.decode(bytearray(stream[start:end])), end
                    yield message
        self._tails[sender] = stream[used:][-_LONGEST_FRAME:]
        if len(self._tails) > _MOST_SENDERS:
            del self._tails[next(iter(self._tails))]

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
        self, uav_id: str, frame: LocalFrame | None, now_s: float, exact: bool = False
    ) -> tuple[FloatArray, FloatArray] | None:
        """A UAV's position and velocity now, each [3]; None with no fresh fix, or no frame.

        Args:
            exact: None also where it would be held at an old place.
        """
        drone, frame = self._drones.get(uav_id), frame or self.frame
        if drone is None or frame is None or (age_s := drone.age_s(now_s)) > _STALE_S:
            return None
        if drone.is_doubled(now_s) or (exact and age_s > _LONGEST_GUESS_S):
            return None
        fix = drone.fix
        up_mps = fix.vz_mps if drone.climbing > _SURE_OF_SIGN else -fix.vz_mps
        velocity_mps = drone.pace * np.array([fix.east_mps, fix.north_mps, up_mps])
        position_m = frame.to_local(fix.lat_deg, fix.lon_deg, fix.height_m)[0]
        position_m += velocity_mps * np.clip(age_s, 0, _LONGEST_GUESS_S)
        position_m[2] = max(position_m[2], 0)  # a barometer drifts below the ground
        return position_m, velocity_mps * (age_s <= _LONGEST_GUESS_S)

    def faults(self, now_s: float) -> dict[str, list[str]]:
        """The UAVs whose system id two vehicles use, and those whose fixes still come, but late."""
        found: dict[str, list[str]] = {}
        for uav_id, drone in list(self._drones.items()):  # another thread may be adding one
            if drone.is_doubled(now_s):
                found.setdefault("doubled", []).append(uav_id)
            elif drone.age_s(drone.heard_s) > _LONGEST_GUESS_S > now_s - drone.heard_s:
                found.setdefault("late", []).append(uav_id)
        return found

    def state(self, now_s: float) -> str:
        drones = list(self._drones.values())
        fresh = sum(d.age_s(now_s) <= _STALE_S and not d.is_doubled(now_s) for d in drones)
        return f"{fresh} of {len(self._uav_ids)} heard"
