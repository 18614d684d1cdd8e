"""`aerocell demo` and `aerocell emulator`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from aerocell.cli import options
from aerocell.cli.options import listed
from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.emulator.world import World

StartMap = Annotated[
    Path | None, Option(help="Map for the rApp to start from. Default: an empty one.")
]


@dataclass(frozen=True)
class FlightFlags:
    scenario: Annotated[str, Option(help="corridor, city, failures, paper, or a YAML file.")] = (
        "corridor"
    )
    city: Annotated[Path | None, Option(help="Ray-traced city to fly in, as .npz.")] = None
    flaws: Annotated[
        str | None,
        Option(
            help="Of the radios: all, none, or some of sector_antennas, position_error, "
            "late_control, coarse_power, outside_interference and hardware, with commas between."
        ),
    ] = None
    fail: Annotated[
        list[str] | None,
        Option(
            help="KIND:TARGET=DB@START-END, such as oru_dark:ru-3@5-15; may be repeated. Kinds: "
            "oru_down, oru_dark, oru_weak, oru_jammed, uav_shadowed, sinr_missing, sinr_stuck, "
            "position_frozen and controls_lost."
        ),
    ] = None
    earlier_traffic: Annotated[
        float | None, Option(help="Seconds of traffic that the rApp learns from before take-off.")
    ] = None
    mission: Annotated[list[Path] | None, Option(help="Flight plan; may be repeated.")] = None
    altitude: options.Altitude = None
    ground: options.Ground = None
    sites: options.SitesFile = None
    site_column: options.SiteColumns = None
    site_rows: options.SiteRows = None
    site_height: options.SiteHeight = None
    terrain: options.TerrainFiles = None
    void_elevation: options.VoidElevation = None
    uavs: Annotated[int | None, Option(min=1, help="UAVs in flight at a time.")] = None
    scheme: Annotated[
        str | None, Option(help="joint, or pa+pp for the paper's. Default: the policy's.")
    ] = None
    combining: options.Combining = None
    max_subbands: options.MaxSubbands = None
    se_min: options.SeMin = None
    rate_kbps: options.RateKbps = None
    lifeline_kbps: options.LifelineKbps = None
    duration: Annotated[
        float | None, Option(help="Simulated seconds; inf flies until stopped.")
    ] = None
    seed: Annotated[int | None, Option(min=0, help="Of the layout, the channel and the noise.")] = (
        None
    )
    lockstep: Annotated[
        bool, Option("--lockstep", help="Wait for each control and map update.")
    ] = False
    map: Annotated[Path | None, Option(help="Fitted map to take as the true gains.")] = None
    reference_dbm: options.ReferenceDbm = None
    report: Annotated[Path | None, Option(help="Write the figures here as JSON.")] = None

    def world(self) -> "World":
        from aerocell.emulator.world import build_world
        from aerocell.rrm.convex import require_solver
        from aerocell.scenario import load_scenario
        from aerocell.scenario.failures import Failure

        if self.report is not None and (self.report.is_dir() or not self.report.parent.is_dir()):
            raise InputError(f"--report {self.report}: must be a file in a folder that exists")
        scenario = load_scenario(self.scenario)
        if self.city and scenario.city:  # the scenario's missions are those of its own city
            scenario = scenario.changed(uavs={"missions": []})
        scenario = scenario.changed(
            seed=self.seed,
            duration_s=self.duration,
            scheme=self.scheme,
            combining=self.combining,
            max_subbands=self.max_subbands,
            city=self.city and str(self.city),
            flaws=self.flaws,
            failures=[Failure.parse(text) for text in self.fail] if self.fail else None,
            measurements={"earlier_traffic_s": self.earlier_traffic},
            terrain=self.terrain and list(map(str, self.terrain)),
            void_elevation_m=self.void_elevation,
            orus=options.site_plan(self.sites, self.site_column, self.site_rows, self.site_height),
            uavs={
                "count": self.uavs,
                "mission_altitude_m": self.altitude,
                "ground_m": self.ground,
                "se_min": self.se_min,
                "rate_kbps": self.rate_kbps,
                "lifeline_kbps": self.lifeline_kbps,
                "missions": [str(path) for path in self.mission] if self.mission else None,
            },
        )
        if scenario.scheme and scenario.scheme.endswith("+tp"):
            require_solver()
        fit_fleet = self.uavs is None and self.scenario == "corridor"
        world = build_world(scenario, self.map, self.reference_dbm, fit_fleet)
        options.give(world.account)
        return world


def demo(
    flight: FlightFlags,
    port: Annotated[
        int, Option(min=0, max=65535, help="Of the dashboard; another if taken.")
    ] = 8080,
    start_map: StartMap = None,
    record: Annotated[Path | None, Option(help="Record the xApp here, for `explain`.")] = None,
) -> None:
    """Fly the whole loop on this machine, and compare what it delivers with the baseline."""
    from aerocell.ckm import load_map
    from aerocell.ckm.live import gain_map
    from aerocell.cli.local_loop import fly_locally
    from aerocell.runtime.lifecycle import run_until_signalled
    from aerocell.runtime.logs import configure_logs
    from aerocell.world.city import City

    configure_logs("emulator", "warning", "text")
    world = flight.world()
    flags: dict[str, list[object]] = {"xapp": ["--record", record] if record else [], "rapp": []}
    if isinstance(world.channel, City) and world.channel.buildings:
        flags["xapp"] += ["--buildings", world.scenario.city]
    if start_map is not None:
        fitted = load_map(start_map)
        try:  # or the rApp would refuse it, or ignore it, once the flight has begun
            gain_map(fitted, flight.reference_dbm, world.radio, world.orus)
        except InputError as error:
            raise InputError(f"--start-map {start_map}: {error}") from None
        flags["rapp"] += ["--map", start_map]
        if flight.reference_dbm is not None:
            flags["rapp"] += ["--reference-dbm", flight.reference_dbm]
    run_until_signalled(fly_locally(world, flight.lockstep, port, flight.report, flags))


def emulator(
    flight: FlightFlags,
    service: options.ServiceFlags,
    xapp: Annotated[
        str, Option(help="HOST:PORT; several, with commas, are tried in turn.")
    ] = "127.0.0.1:36421",
    ric: Annotated[
        str | None,
        Option(help="HOST:PORT of a RIC's E2 termination, to fly through in place of --xapp."),
    ] = None,
    rapp: Annotated[str, Option(help="URL of the rApp.")] = "http://127.0.0.1:8081",
    node_id: Annotated[str, Option(help="This E2 node's id.")] = "du-1",
    port: Annotated[
        int | None, Option(min=0, max=65535, help="Serve health and metrics here.")
    ] = None,
) -> None:
    """Run the emulator: an O-DU and its UAVs, against a running xApp and rApp."""
    from aerocell.cli.local_loop import fly_and_report
    from aerocell.emulator.flight import FlightSettings
    from aerocell.runtime.lifecycle import run_until_signalled

    access = service.start("emulator")
    settings = FlightSettings(
        listed([xapp]) or ("",), rapp, node_id, flight.lockstep, port, access, ric
    )
    run_until_signalled(fly_and_report(flight.world(), settings, flight.report, lines=False))
