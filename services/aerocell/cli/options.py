"""Flags that several commands share. A dataclass of flags stands in a command as one parameter."""

import dataclasses
import functools
import inspect
import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Option

from aerocell.errors import InputError

if TYPE_CHECKING:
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


def read_buildings(path: Path) -> "Buildings":
    from aerocell.files import Source
    from aerocell.geo.footprints import read_footprints
    from aerocell.world.cityfile import is_city_file, load_city

    buildings = (
        load_city(path).buildings if is_city_file(path) else read_footprints(Source.read(path))
    )
    if buildings is None:
        raise InputError(f"{path}: holds no buildings")
    warn(*buildings.notes)
    return buildings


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
Combining = Annotated[
    str | None, Option(help="The strongest combiner that the O-DU offers: lsfd or central.")
]
SeMin = Annotated[float | None, bounded(0, 20, "The floor in bit/s/Hz.")]
RateKbps = Annotated[float | None, bounded(0, 1e8, "The floor in kbit/s, in place of --se-min.")]
LifelineKbps = Annotated[float | None, bounded(0, 1e8, "What a UAV keeps whatever happens.")]
MaxSubbands = Annotated[
    int | None, Option(min=1, max=16, help="Equal parts that the O-DU can split its carrier in.")
]
Altitude = Annotated[float | None, metres("Height above ground in metres, if the file has none.")]
Ground = Annotated[
    float | None,
    Option(callback=finite, help="Elevation of the ground, for altitudes above sea level."),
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
