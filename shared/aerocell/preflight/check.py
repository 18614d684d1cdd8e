"""The stretches of a mission on which the floor is not assured, and what stands in its way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import shapely

from aerocell.ckm.traced import REACH_M
from aerocell.errors import InputError
from aerocell.geo import LocalFrame, Mission
from aerocell.geo.account import Account
from aerocell.geo.buildings import Buildings
from aerocell.geo.missions.model import positions
from aerocell.geo.track import along, reached_m, runs
from aerocell.geo.zones import Volume, fence_of
from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.forecast import WILL_FAIL_RISK, Forecast, Outlook
from aerocell.preflight.obstacles import GROUND_CLEARANCE_M, Hazard, Obstacles
from aerocell.preflight.traffic import Load, load_on

_STEP_M = 5.0  # finer than a map's voxels
_MOST_POINTS = 10_000  # 50 km; a longer flight is checked in longer steps, and says so
_IN_REACH_M = 10_000.0  # as far as any of the 3GPP models holds
_SURVEY_GAP_M = 100.0  # doubtful stretches that are closer than this make one survey
_SURVEY_CLEAR_M = 10.0  # along the route, from whatever it runs into
_WORTH_A_SURVEY = 0.3  # the share of their length that it is expected to settle
_HOPELESS = 0.15  # if a survey would clear less of a stretch, it is sites that it lacks
_NO_SHADOW_M, _THIN_RISK = 500.0, 0.2  # as it is if one so long is so likely to fail
_CALIBRATED = 0.99  # the greatest confidence that was held against flights
_ROWS_IN_THE_TAIL = 3  # measurements that a map needs beyond a greater one

Cause: TypeAlias = Literal["not_known", "guess", "too_few_sites", "overload"]


class Stretch(NamedTuple):
    """A part of the route on which the floor is not assured.

    Attributes:
        points: its part of the check's arrays.
        from_m: distance flown, in three dimensions.
        risk: the share of its length that is expected to be under the floor.
    """

    points: slice
    from_m: float
    to_m: float
    min_se: float
    risk: float
    cause: Cause

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m

    @property
    def verdict(self) -> str:
        """Whether failure is likely, and otherwise why it cannot be ruled out."""
        if self.risk >= WILL_FAIL_RISK:
            return "will_fail"
        return "not_known" if self.cause == "guess" else self.cause


@dataclass(frozen=True)
class Surroundings:
    """What a check is told of, beside the mission and the network.

    Attributes:
        buildings: by default those of the map's trace, if it has one.
        zones: in the network's frame; None if none were given.
        fence_is_union: whether it is enough to be in one of the fence's inclusion zones.
    """

    buildings: Buildings | None = None
    zones: Sequence[Volume] | None = None
    account: Account = field(default_factory=Account)
    clearance_m: float = GROUND_CLEARANCE_M
    fence_is_union: bool = False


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
    """The forecast at even steps along a mission's route; arrays are [point].

    Attributes:
        alone: for a UAV with no other traffic.
    """

    mission: Mission
    forecast: Forecast
    frame: LocalFrame
    distance_m: FloatArray
    position_m: FloatArray
    alone: Outlook
    surroundings: Surroundings
    obstacles: Obstacles

    @property
    def length_m(self) -> float:
        return float(self.distance_m[-1])

    @cached_property
    def _borders_m(self) -> list[float]:
        """Where each point's part of the route begins, and then the end."""
        return [0.0, *((self.distance_m[1:] + self.distance_m[:-1]) / 2).tolist(), self.length_m]

    @cached_property
    def _route_m(self) -> FloatArray:
        return self.mission.track(self.frame).position_m

    def time_s(self, distance_m: FloatArray | list[float]) -> FloatArray:
        """When the flight has come so far."""
        known_m = reached_m(self.obstacles.terrain.lifted(self._route_m))
        return np.interp(distance_m, known_m, self.mission.track(self.frame).time_s)

    @cached_property
    def own_s(self) -> FloatArray:
        """The time that is spent on each point's part of the route."""
        return np.diff([0, *self.time_s(self._borders_m[1:])])

    @cached_property
    def load(self) -> Load | None:
        if not self.forecast.traffic:
            return None
        route = self.position_m.clip([-np.inf, -np.inf, 0]), self.distance_m, np.cumsum(self.own_s)
        return load_on(self.forecast, *route, self.alone.se >= self.forecast.se_min)

    @cached_property
    def outlook(self) -> Outlook:
        """Among its traffic."""
        alone, load = self.alone, self.load
        if load is None:
            return alone
        shared_se = np.where(load.is_safe, np.maximum(load.se, self.forecast.se_min), load.se)
        shared_se[~load.is_safe] = shared_se[~load.is_safe].clip(max=0.99 * self.forecast.se_min)
        return alone._replace(
            se=np.where(np.isinf(alone.se), alone.se, np.minimum(alone.se, shared_se)),
            median_se=np.minimum(alone.median_se, np.maximum(load.se, shared_se)),
            risk=np.where(load.is_safe, alone.risk, np.maximum(alone.risk, load.risk)),
        )

    @cached_property
    def stretches(self) -> list[Stretch]:
        """Each reaches halfway to the next point with another verdict."""
        alone, (se, _, risk, *_), floor = self.alone, self.outlook, self.forecast.se_min
        is_crowded = np.zeros(len(se), np.bool_) if self.load is None else ~self.load.is_safe
        masks: dict[Cause, np.ndarray] = {
            "too_few_sites": alone.risk >= WILL_FAIL_RISK,
            "overload": is_crowded,
            "not_known": alone.guessed_se < floor,
            "guess": se < floor,
        }
        stretches, left = [], se < floor
        for cause, mask in masks.items():
            own, left = left & mask, left & ~mask
            for a, b in runs(own & (risk >= WILL_FAIL_RISK)) + runs(own & (risk < WILL_FAIL_RISK)):
                is_thin = (b - a) * _STEP_M > _NO_SHADOW_M and risk[a:b].mean() > _THIN_RISK
                is_hopeless = cause == "not_known" and (
                    is_thin or alone.cleared[a:b].mean() < _HOPELESS
                )
                found = *self._borders_m[a : b + 1 : b - a], se[a:b].min(), risk[a:b].mean()
                why = "too_few_sites" if is_hopeless else cause
                stretches.append(Stretch(slice(a, b), *map(float, found), why))  # type: ignore[arg-type, call-arg]
        return sorted(stretches, key=lambda each: each.from_m)

    def metres(self, verdict: str) -> float:
        return sum(each.length_m for each in self.stretches if each.verdict == verdict)

    @property
    def under_floor_m(self) -> float:
        return sum(stretch.length_m for stretch in self.stretches)

    @property
    def will_fail_m(self) -> float:
        return self.metres("will_fail")

    @property
    def surveys(self) -> list[SurveyLeg]:
        """Where the doubt is the map's, and does not come from an SE that is close to the floor."""
        own_m, in_doubt = np.diff(self._borders_m), np.zeros(len(self.distance_m), np.bool_)
        for each in self.stretches:
            in_doubt[each.points] = each.cause == "not_known"
        is_free = np.ones(len(own_m), np.bool_)
        for hazard in (each for each in self.hazards if each.verdict != "listed"):
            off_m = np.abs(self.distance_m - self.distance_m.clip(hazard.from_m, hazard.to_m))
            is_free &= off_m > _SURVEY_CLEAR_M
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
    def hazards(self) -> list[Hazard]:
        """A flight that the file may also mean is looked at for what this one does not show."""
        found = self.obstacles.on(self._route_m)
        if any(hazard.verdict != "listed" for hazard in found):
            return found
        for condition, mission in self.mission.alternatives:
            other = replace(mission, fence=self.mission.fence)
            check = check_mission(other, replace(self.forecast, traffic=0), self.surroundings)
            troubles = [each for each in check.hazards if each.verdict != "listed"]
            troubles += [
                Hazard(
                    "alternative",
                    "fails",
                    *each[1:3],
                    check.position_m[each.points],
                    "may lose the floor",
                )
                for each in check.stretches
                if not self.stretches
            ]
            for each in troubles[:1]:
                why = ", ".join(filter(None, [condition, each.why]))
                found.append(each._replace(kind="alternative", verdict="not_known", why=why))
        return found

    @property
    def strikes(self) -> list[Hazard]:
        return [each for each in self.hazards if each[:2] == ("building", "fails")]

    @property
    def not_understood(self) -> list[str]:
        """What keeps it from a pass, and belongs to no place."""
        found, network = list(self.mission.not_understood), self.forecast.network
        rows, confidence = (
            max(map(len, network.survey.values()), default=0),
            self.forecast.confidence,
        )
        if confidence > _CALIBRATED and rows and not network.traced:
            needed = round(_ROWS_IN_THE_TAIL / (1 - confidence))
            found += [
                f"the map has at most {rows:,} measurements of a cell, and cannot support a "
                f"confidence of {100 * confidence:g}%, which takes {needed:,}"
            ] * (rows < needed)
        return found

    @property
    def ok(self) -> bool:
        is_clear = all(hazard.verdict == "listed" for hazard in self.hazards)
        return is_clear and not self.stretches and not self.not_understood

    @property
    def account(self) -> Account:
        """Of every file."""
        buildings = self.obstacles.buildings
        account = self.mission.account + self.forecast.account + self.surroundings.account
        return account + buildings.account if buildings else account

    @property
    def assumed(self) -> list[str]:
        """What the verdict rests on, beyond what the files say."""
        notes = self.account.guessed
        if self.mission.guesses_return_height:
            notes.append("it returns to launch at its last height; the autopilot may climb first")
        step_m = self.length_m / (len(self.distance_m) - 1)
        if step_m > 2 * _STEP_M:
            notes.append(f"the flight is so long that it is checked only every {step_m:,.0f} m")
        traced = self.forecast.network.traced
        if traced and (off := int(np.sum(traced.gap_m(self.position_m) > REACH_M))):
            notes.append(f"{off * step_m:,.0f} m of the route were not traced; trace this mission")
        if self.forecast.confidence > _CALIBRATED:
            notes.append("a risk under 1% rests on the tails of a model, and on no measurement")
        if self.forecast.traffic:
            notes.append("the other UAVs are evenly spaced on this route, and have the same floor")
        for pad in [each for each in self.hazards if each.kind == "pad"][:1]:
            notes.append(f"it {pad.what}, and its heights are taken from the ground all the same")
        return notes

    @property
    def not_checked(self) -> list[str]:
        network, quiet_m = self.forecast.network, self.forecast.quiet_below_m or -np.inf
        is_isotropic = network.orus.tilt_deg is None and not network.survey
        if network.traced is not None:
            is_isotropic &= network.traced.antenna == "isotropic"
        lacking = {
            "terrain, so the ground is taken to be flat (--terrain)": not self.obstacles.terrain,
            "buildings, as none are known (--buildings)": not self.obstacles.buildings,
            "the buildings' radio shadows, which the 3GPP model knows only on average "
            "(aerocell trace)": self.obstacles.buildings and network.channel_map is None,
            f"outside interference under {quiet_m:.0f} m (see --interference-db)": (
                self.forecast.interference_db and self.position_m[:, 2].min() < quiet_m
            ),
            "airspace zones (--zones)": self.surroundings.zones is None,
            "where the antennas point: they hear equally in all directions, and sector antennas "
            "hear far less from above (give the sites an azimuth)": is_isotropic,
        }
        bare = (
            f"buildings, where it {each}" for each in self.hazards if each.kind == "no_footprints"
        )
        return [*self.mission.left_out, *(name for name, lacks in lacking.items() if lacks), *bare]

    def en_route(self) -> "Check":
        """The same without the climbs from the ground and the descents to it, which no change of
        route can move."""
        route = self.mission.route
        is_bound = np.zeros(len(self.distance_m), np.bool_)
        for (a, b), (a_m, b_m) in zip(
            pairwise(route), pairwise(positions(route, self.frame)), strict=True
        ):
            if a.fixed and b.fixed and 0 in (a.height_m, b.height_m):
                leg = shapely.LineString([a_m[:2], b_m[:2] + 1e-6])
                is_bound |= shapely.dwithin(leg, shapely.points(self.position_m[:, :2]), 0.01)
        return replace(
            self, alone=self.alone._replace(se=np.where(is_bound, np.inf, self.alone.se))
        )


def check_mission(
    mission: Mission, forecast: Forecast, surroundings: Surroundings | None = None
) -> Check:
    """The mission must have been read over the forecast's terrain."""
    network, frame, around = (
        forecast.network,
        forecast.network.frame,
        surroundings or Surroundings(),
    )
    if frame is None:
        raise InputError(
            f"{mission.name}: is in degrees, but the network is in metres from no known origin"
        )
    terrain, buildings = mission.terrain.in_frame(frame), around.buildings
    distance_m, position_m = along(mission.track(frame).position_m, _STEP_M, _MOST_POINTS, terrain)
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
    volumes = [*fence_of(mission.fence, frame, around.fence_is_union), *(around.zones or ())]
    obstacles = Obstacles(buildings, terrain, volumes, around.clearance_m, mission.ground_m)
    outlook = forecast.at(position_m.clip([-np.inf, -np.inf, 0]))
    return Check(mission, forecast, frame, distance_m, position_m, outlook, around, obstacles)
