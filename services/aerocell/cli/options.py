"""Flags that several commands share. A dataclass of flags stands in a command as one parameter."""

import contextlib
import dataclasses
import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Option

from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.geo.account import Account
    from aerocell.geo.buildings import Buildings
    from aerocell.runtime.access import Access

FROM_ENVIRONMENT = {"auto_envvar_prefix": "AEROCELL"}


def warn(*notes: str) -> None:
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)


def tell(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def finite(value: float | None) -> float | None:
    """A flag's callback: NaN passes every range check, so it needs one of its own."""
    if value is not None and not math.isfinite(value):
        raise BadParameter("must be a finite number")
    return value


def bounded(least: float, most: float, text: str) -> object:
    return Option(min=least, max=most, callback=finite, help=text)


def metres(text: str) -> object:
    return bounded(0, 20_000, text)


def listed(values: Iterable[str] | None) -> tuple[str, ...]:
    """The values of a flag that may be repeated, or hold several with commas between."""
    return tuple(
        part.strip() for value in values or () for part in value.split(",") if part.strip()
    )


def give(account: "Account") -> None:
    tell(*account.read)
    warn(*account.warnings)


@contextlib.contextmanager
def progress(word: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar at a terminal, and otherwise a line for each tenth."""
    from rich.console import Console
    from rich.progress import Progress

    console, done = Console(stderr=True), 0
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(word, total=total)

        def advance(more: int) -> None:
            nonlocal done
            bar.advance(task, more)
            if not console.is_terminal and 10 * (done + more) // total > 10 * done // total:
                print(f"{word} {(done + more) / total:.0%}", file=sys.stderr)
            done += more

        yield advance


def site_plan(
    sites: Path | None, columns: list[str] | None, rows: list[str] | None, height_m: float | None
) -> dict[str, Any]:
    """The flags of a site list, as a scenario's `orus` has them."""
    named = {"site_columns": columns or None, "site_rows": rows or None, "site_height_m": height_m}
    return {"sites": sites and str(sites)} | named


def read_buildings(
    path: Path, height_key: str | None = None, unknown_m: float | None = None
) -> "Buildings":
    from aerocell.files import Source
    from aerocell.geo.footprints import read_footprints
    from aerocell.world.cityfile import is_city_file, load_city

    if not is_city_file(path):
        return read_footprints(Source.read(path), height_key, unknown_m)
    if (city := load_city(path)).buildings is None:
        raise InputError(f"{path}: holds no buildings")
    return dataclasses.replace(city.buildings, account=city.account)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags of the command itself."""
    groups: dict[str, Any] = {}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            groups[name] = group
        else:
            parameters.append(parameter)
    for group in groups.values():
        parameters += inspect.signature(group).parameters.values()

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{f.name: flags.pop(f.name) for f in dataclasses.fields(group)})
        command(**flags)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _access(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Access and logs")


ReferenceDbm = Annotated[
    float | None, bounded(-100, 100, "Power of the reference signal, to turn RSRP into gain.")
]
SitesFile = Annotated[Path | None, Option(help="Table of O-RU sites.")]
SiteColumns = Annotated[
    list[str] | None,
    Option(help="ROLE=HEADER for the sites, such as id=PCI or height=none; may be repeated."),
]
SiteRows = Annotated[
    list[str] | None,
    Option(help="HEADER=VALUE: only such sites, as of one carrier; may be repeated."),
]
SiteHeight = Annotated[float | None, metres("Height of the antennas that have none, in metres.")]
TerrainFiles = Annotated[
    list[Path] | None, Option(help="SRTM .hgt, plain or zipped, or GeoTIFF; may be repeated.")
]
VoidElevation = Annotated[
    float | None, bounded(-499, 8999, "Elevation of what the terrain lacks, such as 0 for the sea.")
]
HeightKey = Annotated[
    str | None, Option(help="KEY, KEY:ft or KEY:levels that holds the buildings' heights.")
]
BuildingHeight = Annotated[
    float | None, bounded(0, 1000, "Of the buildings that have none, in metres.")
]
Combining = Annotated[
    str | None, Option(help="The strongest combiner that the O-DU offers: lsfd or central.")
]
SeMin = Annotated[float | None, bounded(0, 20, "The floor in bit/s/Hz; by default 1.")]
RateKbps = Annotated[float | None, bounded(0, 1e8, "The floor in kbit/s, in place of --se-min.")]
LifelineKbps = Annotated[
    float | None, bounded(0, 1e8, "Kept in overload; by default an SE of 0.1.")
]
MaxSubbands = Annotated[
    int | None, Option(min=1, max=16, help="Equal parts that the O-DU can split its carrier in.")
]
Altitude = Annotated[float | None, metres("Height above ground in metres, if the file has none.")]
Ground = Annotated[
    float | None,
    Option(callback=finite, help="Elevation of the ground, or with terrain of the take-off point."),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


@dataclasses.dataclass(frozen=True)
class ServiceFlags:
    host: Annotated[str, _access("Address to listen on.")] = "127.0.0.1"
    token: Annotated[
        str | None, _access("Bearer token that callers must show. Prefer the variable.")
    ] = None
    read_token: Annotated[str | None, _access("Token for callers that may only read.")] = None
    peer_token: Annotated[str | None, _access("Token that this service shows to others.")] = None
    callback_token: Annotated[str | None, _access("Token that it sends with callbacks.")] = None
    allow_anonymous: Annotated[
        bool, _access("Listen beyond loopback with no token.", "--allow-anonymous")
    ] = False
    tls_cert: Annotated[Path | None, _access("This service's certificate, as PEM.")] = None
    tls_key: Annotated[Path | None, _access("Its key.")] = None
    tls_ca: Annotated[Path | None, _access("Authority of its peers. Makes gRPC TLS mutual.")] = None
    callback_host: Annotated[list[str] | None, _access("HOST[:PORT] that callbacks may go to.")] = (
        None
    )
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], _access("Least level to log.")
    ] = "info"
    log_format: Annotated[
        Literal["auto", "json", "text"], _access("auto is text at a terminal.")
    ] = "auto"

    def start(self, service: str) -> "Access":
        """Set up the logs, and return the access settings."""
        from aerocell.runtime.access import Access
        from aerocell.runtime.logs import configure_logs

        configure_logs(service, self.log_level, self.log_format)
        flags: dict[str, Any] = vars(self) | {"callback_hosts": listed(self.callback_host)}
        return Access(**{each.name: flags[each.name] for each in dataclasses.fields(Access)})
