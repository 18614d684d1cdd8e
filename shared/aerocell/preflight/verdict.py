"""A check's verdict as text, as JSON and as GeoJSON."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.check import Check, Stretch, SurveyLeg
from aerocell.preflight.evidence import evidence_of

WORDS = {
    "will_fail": "will fail",
    "not_known": "not known well enough",
    "too_few_sites": "too few sites",
    "overload": "overload",
}
# `figures` has these too, and would load Matplotlib.
COLOURS = {
    "will_fail": "#d55e00",
    "not_known": "#e69f00",
    "too_few_sites": "#cc79a7",
    "overload": "#7f3c8d",
}

_MOST_TOLD = 12  # hazards of one kind; the JSON has all


def _place(check: Check, position_m: FloatArray) -> dict[str, float]:
    (lat,), (lon,) = check.frame.to_geodetic(position_m[None])
    return {"lat_deg": round(lat, 7), "lon_deg": round(lon, 7), "height_m": round(position_m[2], 1)}


def _span(check: Check, from_m: float, to_m: float, position_m: FloatArray) -> dict[str, Any]:
    return {
        "from_m": round(from_m, 1),
        "to_m": round(to_m, 1),
        "start": _place(check, position_m[0]),
        "end": _place(check, position_m[-1]),
    }


def _part(check: Check, part: Stretch | SurveyLeg) -> dict[str, Any]:
    return _span(check, part.from_m, part.to_m, check.position_m[part.points])


def as_json(check: Check) -> dict[str, Any]:
    return _findings(check) | evidence_of(check)


def _findings(check: Check) -> dict[str, Any]:
    forecast, terrain = check.forecast, check.obstacles.terrain
    return {
        "ok": check.ok,
        "se_min": forecast.se_min,
        "confidence": forecast.confidence,
        "traffic": forecast.traffic,
        "interference_db": forecast.interference_db,
        "csi_source": "model" if forecast.network.channel_map is None else "map",
        "flown_m": round(check.length_m, 1),
        "under_floor_m": round(check.under_floor_m, 1),
        **{f"{verdict}_m": round(check.metres(verdict), 1) for verdict in WORDS},
        "min_se": round(float(check.outlook.se.min()), 3),
        "not_understood": check.not_understood,
        "not_checked": check.not_checked,
        "assumed": check.assumed,
        "unread": check.account.unread,
        "read": check.account.read,
        "stretches": [
            _part(check, each)
            | {
                "min_se": round(each.min_se, 3),
                "risk": round(each.risk, 3),
                "verdict": each.verdict,
                "cause": each.cause,
            }
            for each in check.stretches
        ],
        "surveys": [
            _part(check, leg)
            | {"not_known_m": round(leg.not_known_m, 1), "settles_m": round(leg.settles_m, 1)}
            for leg in check.surveys
        ],
        "terrain_checked": bool(terrain and terrain.knows(check.position_m).all()),
        "buildings_checked": bool(check.obstacles.buildings)
        and all(each.kind != "no_footprints" for each in check.hazards),
        "hazards": [
            _span(check, *each[2:5])
            | {"kind": each.kind, "verdict": each.verdict, "text": f"The route {each}."}
            for each in check.hazards
        ],
        "through_buildings": [
            _span(check, each.from_m, each.to_m, each.position_m)
            | {"roof_m": round(each.roof_m or 0, 1)}
            for each in check.strikes
        ],
    }


def as_geojson(check: Check) -> dict[str, Any]:
    """The route, what was found on it, and the O-RUs. Heights, above ground, are properties."""

    def feature(position_m: FloatArray, **properties: Any) -> dict[str, Any]:
        points = np.column_stack(check.frame.to_geodetic(position_m)[::-1]).round(7).tolist()
        shape = {"type": "LineString", "coordinates": points}
        geometry = shape if len(points) > 1 else {"type": "Point", "coordinates": points[0]}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    found, route_m, orus = _findings(check), check.position_m, check.forecast.network.orus
    se, risk = (each.round(3).tolist() for each in (check.outlook.se, check.outlook.risk))
    height_m = route_m[:, 2].round(1).tolist()
    features = [feature(route_m, kind="route", height_m=height_m, se=se, risk=risk)]
    for each, own in zip(check.stretches, found["stretches"], strict=True):
        stroke = COLOURS[each.verdict]
        features.append(feature(route_m[each.points], kind="under_floor", stroke=stroke, **own))
    for strike, own in zip(check.strikes, found["through_buildings"], strict=True):
        features.append(
            feature(strike.position_m, kind="through_building", stroke="#000000", **own)
        )
    for hazard, own in zip(check.hazards, found["hazards"], strict=True):
        if hazard[:2] != ("building", "fails") and hazard.kind not in ("pad", "no_footprints"):
            features.append(feature(hazard.position_m[:: len(hazard.position_m) // 200 + 1], **own))
    features += [
        feature(orus.position_m[l : l + 1], kind="oru", id=i) for l, i in enumerate(orus.ids)
    ]
    return {"type": "FeatureCollection", "features": features}


def headline(check: Check) -> str:
    if check.ok:
        return "It passes, within what was checked."
    is_sure = check.will_fail_m or any(each.verdict == "fails" for each in check.hazards)
    return "It fails." if is_sure else "It does not pass."


def finding_lines(check: Check) -> list[str]:
    lines, told = list(_floor_lines(check)), Counter[tuple[str, str]]()
    for each in check.hazards:
        if each.kind not in ("pad", "no_footprints"):
            told[each[:2]] += 1
            lead = "Not known: the route" if each.verdict == "not_known" else "The route"
            lines += [f"{lead} {each}."] * (told[each[:2]] <= _MOST_TOLD)
    if more := sum(max(count - _MOST_TOLD, 0) for count in told.values()):
        lines.append(f"{more} more such places are in the JSON.")
    return lines


def caveats(check: Check) -> dict[str, list[str]]:
    return {
        "Not understood, so the flight may not hold": check.not_understood,
        "Not checked": check.not_checked,
        "Assumed": check.assumed,
        "Not read": check.account.unread,
    }


def as_text(check: Check) -> str:
    made_up = "THE O-RUS ARE MADE UP. For a verdict on your network, give --map or --sites."
    lines = [*[made_up] * check.forecast.is_made_up, *finding_lines(check)]
    lines += [f"{title}: {item}" for title, items in caveats(check).items() for item in items]
    return "\n".join([*lines, headline(check)])


def _floor_lines(check: Check) -> Iterator[str]:
    forecast, length_m = check.forecast, check.length_m
    floor = f"the floor of {forecast.se_min:.3g} bit/s/Hz"
    if not check.stretches:
        which = f"All {length_m:,.0f} m"
        if check.mission.not_understood:
            which = f"The {length_m:,.0f} m that are known"
        terms = f"{floor} at {100 * forecast.confidence:g}% confidence"
        yield f"{which} hold {terms}; the least SE is {check.outlook.se.min():.2f}."
        return
    over = f"with a risk of over {100 * (1 - forecast.confidence):.3g}%"
    yield f"{check.under_floor_m:,.0f} of {length_m:,.0f} m may fall under {floor}, {over}:"
    yield f"{'from, m':>10}{'to, m':>10}{'least SE':>10}{'risk':>7}   {'verdict':<24}starting at"
    for each in check.stretches:
        yield (
            f"{each.from_m:>10,.0f}{each.to_m:>10,.0f}{each.min_se:>10.2f}{each.risk:>7.0%}"
            f"   {WORDS[each.verdict]:<24}{start_of(check, each)}"
        )
    metres = Counter[str]()
    for each in check.stretches:
        metres[each.cause] += round(each.length_m)
    advice = {
        "too_few_sites": "have too few sites, which no survey mends: move the route, or see "
        "`aerocell corridor sites`",
        "overload": f"are in overload, or too near it, among {forecast.traffic} other UAVs, which "
        "no survey mends: see `aerocell corridor capacity`",
        "guess": f"hold only if the guesses are right of the {' and the '.join(forecast.guesses)}",
        "not_known": "are not known well enough",
    }
    yield from (f"{metres[cause]:,} m {words}." for cause, words in advice.items() if metres[cause])
    for leg in check.surveys:
        yield (
            f"A survey flight from {leg.from_m:,.0f} to {leg.to_m:,.0f} m should settle about "
            f"{leg.settles_m:,.0f} of the {leg.not_known_m:,.0f} m that are not known there."
        )
    if (left_m := metres["not_known"] - sum(leg.not_known_m for leg in check.surveys)) > 3:
        is_blocked = any(each.verdict != "listed" for each in check.hazards)
        why = "the SE is close to the floor" + " or something is in the way" * is_blocked
        yield f"No survey is proposed for {left_m:,.0f} m, where {why}."


def start_of(check: Check, stretch: Stretch) -> str:
    return "{lat_deg:.6f}, {lon_deg:.6f}, {height_m:.0f} m up".format(
        **_part(check, stretch)["start"]
    )
