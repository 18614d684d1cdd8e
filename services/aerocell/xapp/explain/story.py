"""A UAV's history in a few sentences, and in one plot."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aerocell import figures
from aerocell.xapp.events.event import HAVE_CAUSES, KINDS, Event, because, in_utc
from aerocell.xapp.explain.history import History, Reading

_MOST_TOLD = 6  # events; the plot shows all
_NOTABLE_DB = 3.0


def sentences(history: History) -> Iterator[str]:
    readings, uav = history.readings, history.uav_id
    first, last = readings[0], readings[-1]
    rates = np.array([reading.measured for reading in readings])
    flown_m = np.linalg.norm(np.diff([r.position_m for r in readings], axis=0), axis=1).sum()
    yield (
        f"From {_clock(history, first.time_s)} to {_clock(history, last.time_s)}"
        f"{' UTC' * history.has_clock}, {uav} flew {flown_m:,.0f} m under {history.node_id}, about "
        f"{np.median([r.position_m[2] for r in readings]):.0f} m up."
    )
    if np.isnan(rates).all():
        yield "The node gave no SINR of it that can be believed, so what it got is not known."
    else:
        worst, unknown = readings[np.nanargmin(rates)], int(np.isnan(rates).sum())
        yield (
            f"It usually got {np.nanmedian(rates):.1f} Mbit/s, and {worst.measured:.1f} at the "
            f"least, against a floor of {worst.floor:.1f}."
            + f" For {unknown} of {len(rates)} periods there is no measurement."
            * (unknown > 1)
        )
    for event in history.events[:_MOST_TOLD]:
        yield _told(history, event)
    if (more := len(history.events) - _MOST_TOLD) > 0:
        yield f"The plot shows {more} more events."
    if not any(event.uav_id for event in history.events):
        yield "It had no event of its own."
    lacks = ["wall-clock time"] * (not history.has_clock)
    lacks += ["controls that were sent"] * (not history.has_controls)
    if lacks:
        unknown_too = " What was promised, and whether the node obeyed, are not known."
        yield f"This recording lacks the {' and the '.join(lacks)}." + unknown_too * (
            not history.has_controls
        )


def _clock(history: History, time_s: float) -> str:
    return f"{in_utc(time_s):%T}" if history.has_clock else f"{time_s:.1f} s"


def _told(history: History, event: Event) -> str:
    start_s, end_s = event.time.timestamp(), event.end.timestamp() if event.end else np.inf
    length = f"for {end_s - start_s:.1f} s" if event.end else "to the end of this stretch"
    text = f"At {_clock(history, start_s)}, {event.subject} was {KINDS[event.kind]} {length}"
    during = [r for r in history.readings if start_s <= r.time_s <= end_s]
    if event.kind in HAVE_CAUSES:
        text += f": {because(event.cause, event.oru_id)}"
    if event.kind != "under_floor" or not during:
        return f"{text}."
    return f"{text}. {_circumstances(history.readings, during)}"


def _circumstances(readings: list[Reading], during: list[Reading]) -> str:
    rates = np.nan_to_num([reading.measured for reading in during], nan=np.inf)
    lowest = np.flatnonzero(rates == rates.min())  # rates come in steps, so there are many
    worst = during[lowest[len(lowest) // 2]]
    fall_db = np.median([r.gain_db for r in readings]) - worst.gain_db
    east, north, _ = worst.position_m
    facts = [
        f"At its worst it was at {east:.0f} m east and {north:.0f} m north",
        f"sent {worst.power_dbm:.0f} of its {worst.limit_dbm:.0f} dBm to {worst.links} O-RUs",
    ]
    if worst.asked_dbm > worst.power_dbm + _NOTABLE_DB:
        facts.append(f"had been asked for {worst.asked_dbm:.0f} dBm")
    if worst.rise_db > _NOTABLE_DB:
        facts.append(f"had {worst.rise_db:.0f} dB of interference at {worst.best_oru}, its best")
    mapped = f"{fall_db:.0f} dB less gain than usual" if fall_db > _NOTABLE_DB else "no weak place"
    return f"{', '.join(facts[:-1])} and {facts[-1]}. The map shows {mapped} there."


def draw(history: History, path: Path) -> None:
    figure = figures.new_figure(8, 6.5)
    rate, power, gain = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    readings, start_s = history.readings, history.readings[0].time_s * history.has_clock
    time_s = [reading.time_s - start_s for reading in readings]
    for axes, name, label, colour, dashes in (
        (rate, "promised", "promised", figures.SKY, "-"),
        (rate, "measured", "measured", figures.BLUE, "-"),
        (rate, "floor", "floor", "black", "--"),
        (power, "asked_dbm", "asked", figures.SKY, "-"),
        (power, "power_dbm", "sent", figures.BLUE, "-"),
        (power, "limit_dbm", "limit", "black", "--"),
        (gain, "gain_db", "gain by the map, against its median", figures.GREEN, "-"),
        (gain, "rise_db", "interference at its best O-RU", figures.PURPLE, "-"),
    ):
        values = np.array([getattr(reading, name) for reading in readings])
        if np.isfinite(values).any():
            values -= np.median(values) if name == "gain_db" else 0
            axes.plot(time_s, values, dashes, color=colour, label=label, linewidth=1.3)
    for n, event in enumerate(history.events):
        span = (
            np.clip(
                [event.time.timestamp(), event.end.timestamp() if event.end else np.inf],
                readings[0].time_s,
                readings[-1].time_s,
            )
            - start_s
        )
        colour = figures.VERMILION if event.uav_id else figures.ORANGE
        for axes in (rate, power, gain):
            axes.axvspan(*span, color=colour, alpha=0.12, linewidth=0)
        label = figures.plain(f" {event.subject} {KINDS[event.kind]}")
        rate.text(
            span[0],
            0.97 - 0.075 * (n % 5),
            label,
            transform=rate.get_xaxis_transform(),
            va="top",
            fontsize=8,
            clip_on=True,
        )
    since = (
        f"Seconds after {_clock(history, start_s)} UTC"
        if history.has_clock
        else "The node's clock (s)"
    )
    for axes, x_label, y_label in (
        (rate, "", "Rate (Mbit/s)"),
        (power, "", "Power (dBm)"),
        (gain, since, "dB"),
    ):
        figures.tidy(axes, x_label, y_label)
        axes.legend(
            frameon=False,
            fontsize=8,
            ncols=3,
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            borderaxespad=0,
        )
    rate.set_ylim(0, 1.35 * rate.get_ylim()[1])
    rate.set_title(figures.plain(history.uav_id), loc="left")
    figures.save_figure(figure, path)
