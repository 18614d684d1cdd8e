"""Whether a node's acknowledgement shows that it did what a control asked."""

from collections.abc import Mapping

from aerocell.oran.e2 import Config

_POWER_TOLERANCE_DB = 1.01  # a radio may round
_QUIET_DBM = -30.0  # and may go no lower


def departure(
    asked: Mapping[str, Config], applied: Mapping[str, Config], before: Mapping[str, Config]
) -> str | None:
    """How what is in force differs from what was asked; None if it does not, or is not said.

    A power may be on its way in steps, and a link or two may have gone to a UAV that has joined.

    Args:
        before: what was in force at the acknowledgement before. All three are by UAV id.
    """
    for uav_id, config in applied.items():
        if (wanted := asked.get(uav_id)) is None:
            continue
        if config.orus != wanted.orus and not _are_most_of(set(config.orus), set(wanted.orus)):
            return f"{uav_id} is served by other O-RUs"
        if config.subband != wanted.subband:
            return f"{uav_id} is in another sub-band"
        if config.pilot != wanted.pilot:
            return f"{uav_id} has another pilot"
        if not _follows(config.power_dbm, wanted.power_dbm, before.get(uav_id)):
            return f"{uav_id} sends {config.power_dbm:.0f} dBm, not {wanted.power_dbm:.0f}"
    return None


def _are_most_of(orus: set[int], wanted: set[int]) -> bool:
    return bool(orus) and orus <= wanted and len(wanted - orus) <= max(2, len(orus))


def _follows(power_dbm: float, wanted_dbm: float, before: Config | None) -> bool:
    """Whether a power is the wanted one, as far as a radio can, or is on its way there."""
    off_db = abs(power_dbm - wanted_dbm)
    if off_db <= _POWER_TOLERANCE_DB or before is None:
        return True
    if off_db < abs(before.power_dbm - wanted_dbm) - 0.1:
        return True
    return abs(max(power_dbm, _QUIET_DBM) - max(wanted_dbm, _QUIET_DBM)) <= _POWER_TOLERANCE_DB
