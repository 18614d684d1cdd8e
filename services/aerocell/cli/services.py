"""`aerocell xapp` and `aerocell rapp`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from aerocell.cli.options import (
    LifelineKbps,
    RateKbps,
    ReferenceDbm,
    SeMin,
    ServiceFlags,
    read_buildings,
    warn,
)
from aerocell.cli.testbed import MavlinkFlags, RicFlags
from aerocell.errors import validated

Port = Annotated[int, Option(min=0, max=65535, help="HTTP port.")]
RedisUrl = Annotated[
    str | None, Option(help="redis://, rediss://, unix:// or redis+sentinel://. Default: embedded.")
]
DataDir = Annotated[Path | None, Option(help="Folder for what must outlive the process.")]


def xapp(
    service: ServiceFlags,
    ric: RicFlags,
    mavlink: MavlinkFlags,
    port: Port = 8080,
    e2_port: Annotated[int, Option(min=0, max=65535, help="gRPC port.")] = 36421,
    redis_url: RedisUrl = None,
    data_dir: DataDir = None,
    record: Annotated[
        Path | None,
        Option(help="Append all inputs and controls to this file, for `explain` and `replay`."),
    ] = None,
    record_mb: Annotated[
        int, Option(min=1, help="The most that is kept, in that file and in FILE.1.")
    ] = 2048,
    buildings: Annotated[
        Path | None, Option(help="GeoJSON footprints or a traced city, for the dashboard to draw.")
    ] = None,
) -> None:
    """Run the xApp: E2, A1, decisions and the dashboard."""
    from aerocell.runtime.lifecycle import run_until_signalled
    from aerocell.xapp.service import XappSettings, run_xapp

    access = service.start("xapp")
    drawn = read_buildings(buildings) if buildings else None
    if drawn:
        warn(*drawn.account.unread)
    parts = access, ric.settings(), mavlink.settings(), drawn, record_mb << 20
    run_until_signalled(run_xapp(XappSettings(port, e2_port, redis_url, data_dir, record, *parts)))


def rapp(
    service: ServiceFlags,
    mavlink: MavlinkFlags,
    port: Port = 8081,
    redis_url: RedisUrl = None,
    data_dir: DataDir = None,
    map: Annotated[Path | None, Option(help="Map file to start from.")] = None,
    reference_dbm: ReferenceDbm = None,
    se_min: SeMin = None,
    rate_kbps: RateKbps = None,
    lifeline_kbps: LifelineKbps = None,
    scheme: Annotated[str, Option(help="Scheme in the policy.")] = "joint",
    when_infeasible: Annotated[
        Literal["protect", "max_min"], Option(help="Under overload.")
    ] = "protect",
    a1_url: Annotated[str | None, Option(help="Publish the policy here, not in Redis.")] = None,
    a1_dialect: Annotated[
        Literal["standard", "osc-sim", "osc-mediator", "pms"], Option(help="What --a1-url speaks.")
    ] = "standard",
    ric_id: Annotated[
        str | None, Option(help="The near-RT RIC's name, for the dialect pms.")
    ] = None,
    ics_url: Annotated[
        str | None, Option(help="Information Coordinator Service to produce CSI for.")
    ] = None,
    public_url: Annotated[str | None, Option(help="How that service reaches this rApp.")] = None,
) -> None:
    """Run the rApp: learn the map, and publish CSI and the A1 policy."""
    from aerocell.oran.a1 import Policy
    from aerocell.rapp.service import RappSettings, run_rapp
    from aerocell.rrm.problem import SE_MIN
    from aerocell.runtime.lifecycle import run_until_signalled

    floor = {"se_min": SE_MIN if se_min is None and rate_kbps is None else se_min}
    given = floor | {"rate_kbps": rate_kbps, "lifeline_kbps": lifeline_kbps}
    stated: dict[str, object] = {name: value for name, value in given.items() if value is not None}
    stated |= {"scheme": scheme, "when_infeasible": when_infeasible}
    own = validated(Policy, stated), port, redis_url, data_dir, map, reference_dbm
    peers = a1_url, a1_dialect, ric_id, ics_url, public_url
    settings = RappSettings(*own, *peers, service.start("rapp"), mavlink.settings())
    run_until_signalled(run_rapp(settings))
