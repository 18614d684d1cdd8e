"""A check's verdict as text, as JSON and as GeoJSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aerocell.numerics.arrays import FloatArray
from aerocell.preflight.check import Check, Stretch, SurveyLeg

WORDS = {"will_fail": "will fail", "not_known": "not known well enough"}
COLOURS = {"will_fail": "#d55e00", "not_known": "#e69f00"}  # `figures` would load Matplotlib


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
    forecast = check.forecast
    return {
        "ok": check.ok,
        "se_min": forecast.se_min,
        "confidence": forecast.confidence,
        "traffic": forecast.traffic,
        "csi_source": "model" if forecast.network.channel_map is None else "map",
        "flown_m": round(check.length_m, 1),
        "under_floor_m": round(check.under_floor_m, 1),
        "will_fail_m": round(check.will_fail_m, 1),
        "not_known_m": round(check.not_known_m, 1),
        "min_se": round(float(check.outlook.se.min()), 3),
        "not_understood": list(check.mission.not_understood),
        "not_checked": check.mission.left_out,
        "assumed": check.assumed,
        "stretches": [
            _part(check, each)
            | {
                "min_se": round(each.min_se, 3),
                "risk": round(each.risk, 3),
                "verdict": each.verdict,
            }
            for each in check.stretches
        ],
        "surveys": [
            _part(check, leg)
            | {"not_known_m": round(leg.not_known_m, 1), "settles_m": round(leg.settles_m, 1)}
            for leg in check.surveys
        ],
        "buildings_checked": bool(check.buildings),
        "through_buildings": [
            _span(check, each.from_m, each.to_m, each.position_m)
            | {"roof_m": round(each.roof_m, 1)}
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

    found, route_m, orus = as_json(check), check.position_m, check.forecast.network.orus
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
    features += [
        feature(orus.position_m[l : l + 1], kind="oru", id=i) for l, i in enumerate(orus.ids)
    ]
    return {"type": "FeatureCollection", "features": features}


def as_text(check: Check) -> str:
    lines = [*_floor_lines(check), *(f"The route {strike}." for strike in check.strikes)]
    if check.forecast.is_made_up:
        lines.insert(
            0, "THE O-RUS ARE MADE UP. For a verdict on your network, give --map or --sites."
        )
    left_out = [*check.mission.left_out, *["buildings, as none are known"][: not check.buildings]]
    for title, items in (
        ("Not understood, so the flight may not hold", check.mission.not_understood),
        ("Not checked", left_out),
        ("Assumed", check.assumed),
    ):
        lines += [f"{title}: {item}" for item in items]
    return "\n".join(lines)


def of_change(before: Check, after: Check) -> str:
    """What rerouting has done, to stand above the new route's verdict."""
    if after.en_route().stretches or after.strikes:
        clear = " and clears the buildings" if before.strikes else ""
        return f"No route within the bounds holds the floor{clear} all the way. On the best one:"
    short_m, struck = before.en_route().under_floor_m, len(before.strikes)
    cleared = [f"{short_m:,.0f} m under the floor"] * bool(short_m)
    cleared += [f"{struck} building{'s' * (struck > 1)}"] * bool(struck)
    added = len(after.mission.waypoints) - len(before.mission.waypoints)
    longer = after.length_m / before.length_m - 1
    text = "The route needs no change."
    if cleared:
        text = (
            f"The new route avoids {' and '.join(cleared)}. It has {added} more waypoints, is "
            f"{abs(longer):.1%} {'longer' if longer > 0 else 'shorter'}, and rises to "
            f"{after.position_m[:, 2].max():.0f} m."
        )
    if after.stretches:
        text += "\nThe climb from the ground and the descent to it cannot be moved, and there:"
    return text


def _floor_lines(check: Check) -> Iterator[str]:
    forecast, length_m = check.forecast, check.length_m
    floor = f"the floor of {forecast.se_min:g} bit/s/Hz"
    if not check.stretches:
        which = f"All {length_m:,.0f} m"
        if check.mission.not_understood:
            which = f"The {length_m:,.0f} m that are known"
        terms = f"{floor} at {100 * forecast.confidence:g}% confidence"
        yield f"{which} hold {terms}; the least SE is {check.outlook.se.min():.2f}."
        return
    not_known_m = check.not_known_m
    over = f"with a risk of over {100 * (1 - forecast.confidence):.3g}%"
    yield f"{check.under_floor_m:,.0f} of {length_m:,.0f} m may fall under {floor}, {over}:"
    yield f"{'from, m':>10}{'to, m':>10}{'least SE':>10}{'risk':>7}   {'':<24}starting at"
    for each in check.stretches:
        start = "{lat_deg:.6f}, {lon_deg:.6f}, {height_m:.0f} m up".format(
            **_part(check, each)["start"]
        )
        yield (
            f"{each.from_m:>10,.0f}{each.to_m:>10,.0f}{each.min_se:>10.2f}{each.risk:>7.0%}"
            f"   {WORDS[each.verdict]:<24}{start}"
        )
    failing = f"{check.will_fail_m:,.0f} m will fail"
    yield f"{failing}, and {not_known_m:,.0f} m are not known well enough."
    for leg in check.surveys:
        yield (
            f"A survey flight from {leg.from_m:,.0f} to {leg.to_m:,.0f} m should settle about "
            f"{leg.settles_m:,.0f} of the {leg.not_known_m:,.0f} m that are not known there."
        )
    if (left_m := not_known_m - sum(leg.not_known_m for leg in check.surveys)) > 1:
        why = "the SE is close to the floor" + " or a building is in the way" * bool(check.strikes)
        yield f"No survey is proposed for {left_m:,.0f} m, where {why}."
