"""`aerocell map`."""

import csv
import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from aerocell.cli import options
from aerocell.cli.options import finite, listed, warn, with_groups
from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.ckm.campaign import Campaign
    from aerocell.geo.tables.sites import Sites

app = Typer(help="Fit, query, validate and plot channel knowledge maps.", no_args_is_help=True)

MapFile = Annotated[Path, Argument(help="Written by `aerocell map fit`.", metavar="MAP")]
Columns = Annotated[
    list[str] | None,
    Option(
        help="ROLE=HEADER, such as lat=tx_x_coord, cell=Node+CellID or alt=none; may be repeated."
    ),
]


@dataclass(frozen=True)
class LogFlags:
    logs: Annotated[
        list[Path],
        Argument(help="Measurements as CSV, JSON Lines or xlsx. `fit` also takes one traced city."),
    ]
    sites: options.SitesFile = None
    site_column: options.SiteColumns = None
    altitude: Annotated[
        list[str] | None,
        Option(help="Metres above ground where a log has none: one, or one for each log."),
    ] = None
    ground: options.Ground = None
    column: Columns = None
    missing: Annotated[
        list[float] | None, Option(help="A level that stands for no measurement.")
    ] = None

    def read(self) -> "Campaign":
        from aerocell.ckm.campaign import Campaign
        from aerocell.files import Source
        from aerocell.geo.tables.logs import LogOptions, read_log

        try:
            heights_m: list[float | None] = [float(text) for text in listed(self.altitude)] or [
                None
            ]
        except ValueError:
            raise InputError("--altitude: must be metres, as a plain number") from None
        if len(heights_m) not in (1, len(self.logs)):
            raise InputError(
                f"--altitude: is given {len(heights_m)} times for {len(self.logs)} logs"
            )
        chosen = self.column or (), self.missing or (), self.ground
        logs = [
            read_log(Source.read(path), LogOptions(heights_m[n % len(heights_m)], *chosen))
            for n, path in enumerate(self.logs)
        ]
        campaign = Campaign.of(logs, self.read_sites())
        options.give(campaign.account)
        return campaign

    def read_sites(self) -> "Sites | None":
        from aerocell.files import Source
        from aerocell.geo.tables.sites import SiteOptions, read_sites

        chosen = SiteOptions(self.site_column or (), are_cells=True)
        return read_sites(Source.read(self.sites), chosen) if self.sites else None


@app.command()
@with_groups
def fit(
    flags: LogFlags,
    out: Annotated[Path, Option(help="The map file to write.")],
    method: Annotated[str, Option(help="One method alone; `validate` lists them.")] = "blend",
    antenna: Annotated[
        Literal["isotropic", "sector"] | None,
        Option(help="The O-RUs' antenna in a traced city. Default: the site list's."),
    ] = None,
    reference_dbm: options.ReferenceDbm = None,
) -> None:
    """Fit a map to flight logs, to a traced city, or to both."""
    from aerocell.ckm import fit_map, save_map
    from aerocell.world.cityfile import is_city_file

    if any(out.resolve() == log.resolve() for log in flags.logs):
        raise InputError(f"--out {out}: is one of the logs")
    if cities := [path for path in flags.logs if is_city_file(path)]:
        if len(cities) > 1:
            raise InputError(f"{cities[1]}: is a second city; trace all missions into one")
        if method != "blend":
            raise InputError(f"{cities[0]}: a city takes no --method")
        logs = replace(flags, logs=[path for path in flags.logs if path not in cities])
        _fit_city(cities[0], logs, out, antenna, reference_dbm)
        return
    if antenna is not None or reference_dbm is not None:
        raise InputError("--antenna and --reference-dbm are for a traced city, and none is given")
    campaign = flags.read()
    fitted = fit_map(campaign.survey, method, campaign.sites_m, campaign.quantity, campaign.frame)
    save_map(replace(fitted, labels=campaign.account.to_texts()), out)
    blend = ", ".join(f"{name} {weight:.0%}" for name, weight in fitted.weights.items())
    rows = sum(map(len, campaign.survey.values()))
    print(f"{out}: {len(fitted.cells)} cells from {rows:,} rows of {fitted.quantity} ({blend})")


def _fit_city(
    file: Path, flags: LogFlags, out: Path, antenna: str | None, reference_dbm: float | None
) -> None:
    from aerocell.ckm import Samples, save_map
    from aerocell.ckm.live import LiveMap
    from aerocell.radio import Radio
    from aerocell.trace.allowance import with_allowance
    from aerocell.world.cityfile import load_city

    city = load_city(file)
    if sites := flags.read_sites():
        city = city.with_sites(sites)
        options.give(sites.account)
    if antenna == "sector" and city.bearing_deg is None:
        warn(f"{file}: its sites have no bearings, so each antenna may face any way")
    elif antenna == "sector" and city.tilt_deg is None:
        warn(f"{file}: each antenna is taken to face 90 degrees clockwise from its site's bearing")
    traced, account, measured = with_allowance(city, antenna), city.account, dict[str, Samples]()
    if flags.logs:
        campaign = replace(flags, sites=None).read()
        measured, account = campaign.gains_for(traced, reference_dbm), account + campaign.account
    if untraced := [cell for cell in measured if cell not in traced.orus.ids]:
        warn(f"{len(untraced)} cells, such as {untraced[0]!r}, were measured and not traced")
    fitted = LiveMap.from_trace(traced, Radio(carrier_ghz=city.carrier_ghz), measured).channel_map
    assert fitted is not None
    save_map(replace(fitted, labels=account.to_texts()), out)
    rows = sum(map(len, measured.values()))
    print(
        f"{out}: {len(fitted.cells)} O-RUs, from {len(city.position_m):,} traced points with "
        f"{traced.antenna} antennas{f', corrected by {rows:,} rows' if rows else ''}"
    )


@app.command()
def predict(
    map_file: MapFile,
    points: Annotated[Path, Argument(help="A table of positions and cells.")],
    altitude: options.Altitude = None,
    ground: options.Ground = None,
    column: Columns = None,
) -> None:
    """Print the points in order as CSV, with predicted_db and std_db added."""
    import numpy as np

    from aerocell.ckm import load_map
    from aerocell.ckm.campaign import predict_table
    from aerocell.files import Source, spreadsheet_safe
    from aerocell.geo.tables.table import read_table

    fitted, table = load_map(map_file), read_table(Source.read(points), column or ())
    predicted = predict_table(fitted, table, altitude, ground)
    warn(*table.account.warnings)
    kept = [c for c, header in enumerate(table.header) if header not in ("predicted_db", "std_db")]
    added = [
        ["" if np.isnan(value) else f"{value:.2f}" for value in values] for values in predicted
    ]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*(spreadsheet_safe(table.header[c]) for c in kept), "predicted_db", "std_db"])
    writer.writerows(
        zip(*(map(spreadsheet_safe, table.columns[c]) for c in kept), *added, strict=True)
    )


@app.command()
@with_groups
def validate(
    flags: LogFlags,
    block_m: Annotated[
        float | None,
        Option(
            min=1,
            callback=finite,
            help="Side of a block. Default: the logs' fold column, else by extent.",
        ),
    ] = None,
    method: Annotated[list[str] | None, Option(help="Only these methods.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Hold out spatial blocks, and print each method's error and interval coverage."""
    from aerocell.ckm import fitting

    campaign = flags.read()
    folds = campaign.folds if block_m is None else None
    if folds is None:
        block_m = block_m or fitting.default_block_m(campaign.survey)
        folds = {c: fitting.block_folds(s.position_m, block_m) for c, s in campaign.survey.items()}
    held_out = f"blocks of {block_m:.0f} m" if block_m else "the folds of the fold column"
    print(f"Holding out {held_out} ...", file=sys.stderr)
    scores = fitting.validate(
        campaign.survey, folds, campaign.sites_m, listed(method) or fitting.NAMES
    )
    if as_json:
        print(json.dumps({name: score._asdict() for name, score in scores.items()}, indent=2))
        return
    print(f"{'method':<20}{'RMSE, dB':>9}{'in 90% interval':>18}")
    for name, score in scores.items():
        print(f"{name:<20}{score.rmse_db:>9.2f}{score.coverage:>18.1%}")


@app.command()
def plot(
    map_file: MapFile,
    cell: Annotated[str | None, Option(help="Default: the best cell at each place.")] = None,
    altitude: Annotated[
        float | None,
        Option(min=0, max=20_000, callback=finite, help="Metres. Default: the median measured."),
    ] = None,
    out: Annotated[Path | None, Option(help="PNG, PDF or SVG. Default: beside the map.")] = None,
) -> None:
    """Draw the level and its uncertainty at one altitude, with the measured track."""
    from aerocell.ckm import load_map
    from aerocell.ckm.plot import draw_map
    from aerocell.figures import save_figure

    out = out or map_file.with_name(map_file.name.removesuffix(".map") + ".png")
    save_figure(draw_map(load_map(map_file), cell, altitude), out)
    print(out)
