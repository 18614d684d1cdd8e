"""The stretches of a mission on which the floor is not assured, and the buildings in its way."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from aerocell.ckm.traced import REACH_M
from aerocell.errors import InputError
from aerocell.geo import LocalFrame, Mission
from aerocell.geo.buildings import Buildings
from aerocell.geo.track import along, reached_m, runs
from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.forecast import WILL_FAIL_RISK, Forecast, Outlook
from aerocell.preflight.obstacles import Strike, strikes

_STEP_M = 5.0  # finer than a map's voxels
_MOST_POINTS = 10_000  # 50 km; a longer flight is checked in longer steps, and says so
_IN_REACH_M = 10_000.0  # as far as any of the 3GPP models holds
_SURVEY_GAP_M = 100.0  # doubtful stretches that are closer than this make one survey
_SURVEY_CLEAR_M = 10.0  # along the route, from a building that it runs through
_WORTH_A_SURVEY = 0.3  # the share of their length that it is expected to settle


class Stretch(NamedTuple):
    """A part of the route on which the floor is not assured.

    Attributes:
        points: its part of the check's arrays.
        from_m: distance flown, in three dimensions.
        risk: the share of its length that is expected to be under the floor.
        verdict: whether failure is likely, or only cannot be ruled out.
    """

    points: slice
    from_m: float
    to_m: float
    min_se: float
    risk: float
    verdict: Literal["will_fail", "not_known"]

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m


class SurveyLeg(NamedTuple):
    """A part of the route on which measurements would help.

    Attributes:
        not_known_m: how much of it is not known well enough.
        settles_m: how much of that is expected to be shown to hold, or to fail.
    """

    points: slice
    from_m: float
    to_m: float
    not_known_m: float
    settles_m: float


@dataclass(frozen=True)
class Check:
    """The forecast at even steps along a mission's route; arrays are [point]."""

    mission: Mission
    forecast: Forecast
    frame: LocalFrame
    distance_m: FloatArray
    position_m: FloatArray
    outlook: Outlook
    buildings: Buildings | None = None

    @property
    def length_m(self) -> float:
        return float(self.distance_m[-1])

    @cached_property
    def _borders_m(self) -> list[float]:
        """Where each point's part of the route begins, and then the end."""
        return [0.0, *((self.distance_m[1:] + self.distance_m[:-1]) / 2).tolist(), self.length_m]

    @cached_property
    def stretches(self) -> list[Stretch]:
        """Each reaches halfway to the next point with another verdict."""
        se, risk = self.outlook.se, self.outlook.risk
        borders_m = self._borders_m
        is_short, is_likely = se < self.forecast.se_min, risk >= WILL_FAIL_RISK
        stretches = []
        for a, b in sorted(runs(is_short & is_likely) + runs(is_short & ~is_likely)):
            found = borders_m[a], borders_m[b], float(se[a:b].min()), float(risk[a:b].mean())
            stretches.append(
                Stretch(slice(a, b), *found, "will_fail" if is_likely[a] else "not_known")
            )
        return stretches

    @property
    def under_floor_m(self) -> float:
        return sum(stretch.length_m for stretch in self.stretches)

    @property
    def will_fail_m(self) -> float:
        return sum(each.length_m for each in self.stretches if each.verdict == "will_fail")

    @property
    def not_known_m(self) -> float:
        return self.under_floor_m - self.will_fail_m

    @property
    def surveys(self) -> list[SurveyLeg]:
        """Where the doubt is the map's, and does not come from an SE that is close to the floor."""
        own_m, in_doubt = np.diff(self._borders_m), np.zeros(len(self.distance_m), np.bool_)
        for each in self.stretches:
            in_doubt[each.points] = each.verdict == "not_known"
        is_free = np.ones(len(own_m), np.bool_)
        for strike in self.strikes:
            is_free &= np.abs(self.distance_m - self.distance_m.clip(*strike[:2])) > _SURVEY_CLEAR_M
        spans: list[list[int]] = []
        for a, b in runs(in_doubt & is_free):
            between = slice(spans[-1][1] if spans else 0, a)
            if spans and is_free[between].all() and own_m[between].sum() < _SURVEY_GAP_M:
                spans[-1][1] = b
            else:
                spans.append([a, b])
        doubt_m, legs = own_m * in_doubt, []
        for a, b in spans:
            metres = float(doubt_m[a:b].sum()), float(doubt_m[a:b] @ self.outlook.settled[a:b])
            legs.append(SurveyLeg(slice(a, b), self._borders_m[a], self._borders_m[b], *metres))
        return [leg for leg in legs if leg.settles_m >= _WORTH_A_SURVEY * leg.not_known_m]

    @cached_property
    def _all_strikes(self) -> list[Strike]:
        route_m = self.mission.track(self.frame).position_m
        return strikes(self.buildings, route_m) if self.buildings else []

    @property
    def strikes(self) -> list[Strike]:
        return [strike for strike in self._all_strikes if not strike.is_at_a_pad]

    @property
    def ok(self) -> bool:
        return not self.stretches and not self.strikes and not self.mission.not_understood

    @property
    def assumed(self) -> list[str]:
        """What the verdict rests on, beyond what the files say."""
        notes = [*self.mission.notes, *self.forecast.notes]
        if self.mission.guesses_return_height:
            notes.append("it returns to launch at its last height; the autopilot may climb first")
        step_m = self.length_m / (len(self.distance_m) - 1)
        if step_m > 2 * _STEP_M:
            notes.append(f"the flight is so long that it is checked only every {step_m:,.0f} m")
        traced = self.forecast.network.traced
        if traced and (off := int(np.sum(traced.gap_m(self.position_m) > REACH_M))):
            notes.append(f"{off * step_m:,.0f} m of the route were not traced; trace this mission")
        if pads := [strike for strike in self._all_strikes if strike.is_at_a_pad]:
            notes.append(
                f"it takes off or lands on a building of {pads[0].roof_m:.0f} m, and its heights "
                "are taken from the ground all the same"
            )
        return notes

    def en_route(self) -> "Check":
        """The same without the climbs from the ground and the descents to it, which no change of
        route can move."""
        corners_m = self.mission.track(self.frame).position_m
        corner_at_m = reached_m(corners_m)
        leg = np.clip(np.searchsorted(corner_at_m, self.distance_m), 1, len(corners_m) - 1)
        route = self.mission.route
        bound = [
            a.fixed and b.fixed and min(a.height_m, b.height_m) == 0 for a, b in pairwise(route)
        ]
        first_moving = int(np.argmax(np.diff(corner_at_m) > 0)) + 1
        on_ground_leg = np.array(bound or [False])[np.maximum(leg, first_moving) - 1]
        se = np.where(on_ground_leg, np.inf, self.outlook.se)
        return replace(self, outlook=self.outlook._replace(se=se))


def check_mission(
    mission: Mission, forecast: Forecast, buildings: Buildings | None = None
) -> Check:
    """The buildings are by default those of the map's trace, if it has one."""
    network, frame = forecast.network, forecast.network.frame
    if frame is None:
        raise InputError(
            f"{mission.name}: is in degrees, but the network is in metres from no known origin"
        )
    distance_m, position_m = along(mission.track(frame).position_m, _STEP_M, _MOST_POINTS)
    if distance_m[-1] < 1:
        raise InputError(f"{mission.name}: is a single place, so there is no flight to check")
    nearest_m = min(
        np.linalg.norm(position_m - site, axis=1).min() for site in network.orus.position_m
    )
    if nearest_m > _IN_REACH_M:
        raise InputError(f"{mission.name}: lies {nearest_m / 1000:,.0f} km from the nearest O-RU")
    if buildings is not None:
        buildings = buildings.in_frame(frame).around(position_m, _IN_REACH_M / 5)
        if not buildings:
            raise InputError(
                f"{mission.name}: no building is near it; GeoJSON has the longitude first"
            )
    elif network.traced is not None:
        buildings = network.traced.buildings
    return Check(
        mission, forecast, frame, distance_m, position_m, forecast.at(position_m), buildings
    )
