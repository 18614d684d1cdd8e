"""A check as one page that stands alone, and prints well."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from aerocell.preflight import verdict
from aerocell.preflight.check import Check
from aerocell.preflight.plot import draw_check

_MOST_SITES = 30  # in the table of their losses, the worst first
_STYLE = """
@page { size: A4; margin: 16mm }
body { font: 11pt/1.4 system-ui, sans-serif; color: #1a1a1a; max-width: 56em; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.5em } h2 { font-size: 1.15em; margin: 1.5em 0 .4em; break-after: avoid }
img { width: 100% } img, tr, li { break-inside: avoid }
table { border-collapse: collapse; width: 100%; font-size: .92em }
th, td { text-align: left; padding: .2em .8em .2em 0; border-bottom: 1px solid #ddd }
.verdict { font-size: 1.25em; font-weight: 600; padding: .4em .8em; border: 2px solid #d55e00 }
.passes { border-color: #009e73 }
@media print { body { margin: 0; padding: 0; font-size: 10pt } }
"""


def as_html(check: Check, found: Mapping[str, Any]) -> str:
    """`found` is the check's JSON, with its `version`, `parameters` and `inputs`."""
    title, picture = f"Uplink check of {Path(check.mission.name).name}", io.BytesIO()
    draw_check(check).savefig(picture, format="png", dpi=150)
    findings = [line for line in verdict.finding_lines(check) if not line.startswith(" ")]
    made_up = " The O-RUs are made up, so it says nothing of a real network."
    stretches = [
        (
            f"{each.from_m:,.0f} to {each.to_m:,.0f}",
            f"{each.min_se:.2f}",
            f"{each.risk:.0%}",
            verdict.WORDS[each.verdict],
            verdict.start_of(check, each),
        )
        for each in check.stretches
    ]
    parts = [
        _tag("h1", title),
        f'<p class="verdict{" passes" * check.ok}">{verdict.headline(check)}'
        f"{made_up * check.forecast.is_made_up}</p>",
        _tag("p", " ".join(found["scope"])),
        _list(findings),
        _table(("Flown, m", "Least SE", "Risk", "Verdict", "Starting at"), stretches),
        '<img alt="The route from above, and its SE, risk and height along the way" '
        f'src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">',
        *_outages(found),
        *_losses(found),
    ]
    for heading, items in (verdict.caveats(check) | {"Read": found["read"]}).items():
        parts += [_tag("h2", heading), _list(items)] * bool(items)
    inputs = [(each["flag"], each["name"], each["sha256"]) for each in found["inputs"]]
    parts += [
        _tag("h2", f"Made by aerocell {found['version']}"),
        _table(("Parameter", "Value"), list(found["parameters"].items())),
        _tag("h2", "Inputs"),
        _table(("Given as", "File", "SHA-256"), inputs),
    ]
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', title)}<style>{_STYLE}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )


def _outages(found: Mapping[str, Any]) -> list[str]:
    longest_s = found["longest_outage_s"]
    timers = [
        (name, f"{timer_s} s", "may outlast it" if longest_s >= timer_s else "is shorter")
        for name, timer_s in found["lost_link_timers_s"].items()
    ]
    return [
        _tag("h2", "Availability and outages"),
        _tag(
            "p",
            f"The floor is expected to hold for {found['availability']:.2%} of the flight's "
            f"{found['flight_s']:,.0f} s. The longest outage that cannot be ruled out lasts "
            f"{longest_s:g} s, and the longest likely one {found['longest_likely_outage_s']:g} s. "
            "The autopilots' default timers are given for scale: they watch the downlink.",
        ),
        _table(("Autopilot", "Lost-link timer", "The longest outage"), timers),
    ]


def _losses(found: Mapping[str, Any]) -> list[str]:
    losses = found["site_loss"]
    figures = ("min_se", "under_floor_m", "under_lifeline_m", "longest_outage_s")
    rows = [(", ".join(each["orus"]), *(f"{each[name]:,g}" for name in figures)) for each in losses]
    heads = (
        "Site that is down",
        "Least SE",
        "Under the floor, m",
        "Under the lifeline, m",
        "Longest outage, s",
    )
    text = f"For a lone UAV, at the same confidence. The lifeline is {found['se_lifeline']:g}."
    if len(rows) > _MOST_SITES:
        text += f" These are the worst {_MOST_SITES} of {len(rows)}; the JSON has all."
    return [_tag("h2", "The loss of a site"), _tag("p", text), _table(heads, rows[:_MOST_SITES])]


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(_tag('li', item) for item in items)}</ul>"


def _table(heads: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    head = f"<thead><tr>{''.join(_tag('th', cell) for cell in heads)}</tr></thead>"
    body = "".join(f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>" for row in rows)
    return f"<table>{head}{body}</table>" if rows else ""
