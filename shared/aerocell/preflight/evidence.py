"""What an authority asks of a link: its availability, its longest outage, and a site's loss."""

from typing import Any

import numpy as np

from aerocell.geo.tables.sites import masts
from aerocell.geo.track import runs
from aerocell.numerics.arrays import BoolArray
from aerocell.preflight.check import Check
from aerocell.preflight.forecast import WILL_FAIL_RISK

LOST_LINK_S = {"PX4": 10, "ArduPilot Copter": 5, "DJI, the shortest by model": 3}
"""Their defaults. They watch what the drone receives, which is the downlink."""

SCOPE = (
    "Only the uplink is checked, which carries telemetry, acknowledgements and video.",
    "Commands travel on the downlink, which is not checked.",
    "This is a prediction, and not an approval.",
)


def evidence_of(check: Check) -> dict[str, Any]:
    outlook, own_s, forecast = check.outlook, check.own_s, check.forecast

    def longest_s(is_out: BoolArray) -> float:
        return round(max((float(own_s[a:b].sum()) for a, b in runs(is_out)), default=0.0), 1)

    orus, step_m = forecast.network.orus, check.length_m / len(own_s)
    mast = masts(orus.position_m)
    left_se = forecast.without_each(check.position_m.clip([-np.inf, -np.inf, 0]), mast)
    losses = [
        {
            "orus": [orus.ids[l] for l in np.flatnonzero(mast == number)],
            "min_se": round(float(se.min()), 3),
            "under_floor_m": round(step_m * np.sum(se < forecast.se_min), 1),
            "under_lifeline_m": round(step_m * np.sum(se < forecast.se_lifeline), 1),
            "longest_outage_s": longest_s(se < forecast.se_min),
        }
        for number, se in enumerate(left_se)
    ]
    # No draw under the floor shows only that the risk is under one in so many.
    risk = np.maximum(outlook.risk, 1 / forecast.draws)
    return {
        "flight_s": round(float(own_s.sum()), 1),
        "availability": round(1 - float(risk @ own_s / own_s.sum()), 5),
        "longest_outage_s": longest_s(outlook.se < forecast.se_min),
        "longest_likely_outage_s": longest_s(outlook.risk >= WILL_FAIL_RISK),
        "lost_link_timers_s": LOST_LINK_S,
        "se_lifeline": forecast.se_lifeline,
        "site_loss": sorted(losses, key=lambda loss: (-loss["under_floor_m"], loss["min_se"])),
        "scope": SCOPE,
    }
