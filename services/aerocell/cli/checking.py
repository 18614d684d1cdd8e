"""The flags of the commands that check a route, and the files that they name."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from aerocell.cli import options
from aerocell.cli.options import bounded, metres
from aerocell.errors import InputError

if TYPE_CHECKING:
    from aerocell.files import Source
    from aerocell.geo import Mission
    from aerocell.geo.tables.sites import Sites
    from aerocell.preflight.check import Surroundings
    from aerocell.preflight.forecast import Forecast


class Inputs(NamedTuple):
    files: "list[Source]"
    missions: "list[Mission]"
    forecast: "Forecast"
    surroundings: "Surroundings"
    sites: "Sites | None"


@dataclass(frozen=True)
class CheckFlags:
    altitude: options.Altitude = None
    ground: options.Ground = None
    site_column: options.SiteColumns = None
    site_rows: options.SiteRows = None
    site_height: options.SiteHeight = None
    map: Annotated[Path | None, Option(help="Fitted map. Default: the 3GPP model.")] = None
    reference_dbm: options.ReferenceDbm = None
    se_min: options.SeMin = None
    rate_kbps: options.RateKbps = None
    lifeline_kbps: options.LifelineKbps = None
    confidence: Annotated[float, bounded(0.5, 0.999, "Probability that the SE is reached.")] = 0.99
    traffic: Annotated[int, Option(min=0, help="Other UAVs on the same route.")] = 0
    interference_db: Annotated[
        float | None,
        bounded(
            0, 60, "The most that outside interference raises the noise. Default: the scenario's."
        ),
    ] = None
    scenario: Annotated[str, Option(help="Scenario that gives the radio and the UAV's power.")] = (
        "corridor"
    )
    carrier_ghz: Annotated[float | None, bounded(0.1, 100, "Default: the scenario's.")] = None
    buildings: Annotated[
        Path | None, Option(help="GeoJSON footprints or a traced city. Default: the map's, if any.")
    ] = None
    height_key: options.HeightKey = None
    building_height: options.BuildingHeight = None
    terrain: options.TerrainFiles = None
    void_elevation: options.VoidElevation = None
    ground_clearance: Annotated[float, metres("Least height over the terrain, in metres.")] = 15.0
    zones: Annotated[
        list[Path] | None, Option(help="Airspace zones, in ED-318 or ED-269; may be repeated.")
    ] = None
    fence_union: Annotated[
        bool, Option("--fence-union", help="Any one of the fence's inclusion zones will do.")
    ] = False

    @property
    def paths(self) -> list[Path | None]:
        return [self.map, self.buildings, *(self.terrain or ()), *(self.zones or ())]

    def read(self, plans: Sequence[Path], sites: Path | None) -> Inputs:
        import numpy as np

        from aerocell.ckm import load_map
        from aerocell.files import Source
        from aerocell.geo.missions import MAX_MISSION_BYTES, read_mission, terrain_for
        from aerocell.preflight.forecast import NEAR_THE_PAD_M, Forecast, SiteDoubts
        from aerocell.scenario import load_scenario
        from aerocell.scenario.network import assemble
        from aerocell.world.flaws import MOST_NOISE_RISE_DB

        files = [Source.read(path, MAX_MISSION_BYTES) for path in plans]
        stored = load_map(self.map) if self.map else None
        terrain = terrain_for(files, self.terrain or (), self.void_elevation)
        if not terrain and stored and stored.traced:
            terrain = stored.traced.terrain
        missions = [read_mission(file, self.altitude, self.ground, terrain) for file in files]
        scenario = load_scenario(self.scenario).changed(
            uavs={
                "se_min": self.se_min,
                "rate_kbps": self.rate_kbps,
                "lifeline_kbps": self.lifeline_kbps,
            },
            orus=options.site_plan(sites, self.site_column, self.site_rows, self.site_height),
            radio={"carrier_ghz": self.carrier_ghz},
        )
        rng = np.random.default_rng(scenario.seed).spawn(1)[0]
        network, demands = (
            assemble(scenario, missions, stored, self.reference_dbm, rng),
            scenario.demands(1),
        )
        if network.is_made_up:
            network.account.guessed.append(
                f"with no --sites or --map, {scenario.orus.count} O-RUs are made up"
            )
        usual_db = MOST_NOISE_RISE_DB * ("outside_interference" in scenario.flaws)
        forecast = Forecast(
            network.map,
            float(demands.se_min[0]),
            self.confidence,
            self.traffic,
            scenario.uavs.p_max_dbm,
            network.account,
            network.is_made_up,
            terrain.in_frame(network.map.frame),
            usual_db if self.interference_db is None else self.interference_db,
            float(demands.lifeline[0]),
            scenario.combining,
            scenario.max_subbands,
            SiteDoubts.of(network.sites),
            NEAR_THE_PAD_M * (self.interference_db is None),
        )
        around = self._surroundings(forecast)
        for mission in missions:
            options.give(mission.account)
            options.warn(*mission.not_understood)
        if network.sites:
            options.give(network.sites.account)
        options.give(around.account)
        return Inputs(files, missions, forecast, around, network.sites)

    def _surroundings(self, forecast: "Forecast") -> "Surroundings":
        from aerocell.files import Source
        from aerocell.geo.account import Account
        from aerocell.geo.zones import Volume, read_zones
        from aerocell.preflight.check import Surroundings

        network, account, volumes = forecast.network, Account(), list[Volume]()
        buildings = network.traced.buildings if network.traced else None
        if self.buildings:
            buildings = options.read_buildings(
                self.buildings, self.height_key, self.building_height
            )
            account += buildings.account
        elif self.height_key:
            raise InputError("--height-key: needs --buildings")
        if buildings and self.building_height is not None:
            buildings = buildings.stated(self.building_height)
        elif not self.buildings:
            buildings = None
        for path in self.zones or ():
            assert network.frame is not None
            found, told = read_zones(Source.read(path), network.frame)
            volumes, account = volumes + found, account + told
        zones = volumes if self.zones else None
        return Surroundings(buildings, zones, account, self.ground_clearance, self.fence_union)

    def provenance(self, inputs: Inputs, sites: Path | None) -> dict[str, Any]:
        """What it takes to make the same check again."""
        forecast, radio = inputs.forecast, inputs.forecast.network.radio
        flags = vars(self) | {
            "sites": sites,
            "scenario": Path(self.scenario) if Path(self.scenario).is_file() else self.scenario,
        }
        hashes = [
            ("mission", file.name, hashlib.sha256(file.content).hexdigest())
            for file in inputs.files
        ]
        parameters = vars(radio) | {"p_max_dbm": forecast.p_max_dbm}
        for name, value in flags.items():
            if isinstance(value, Path) or (
                isinstance(value, list) and value and isinstance(value[0], Path)
            ):
                hashes += [
                    (f"--{name}", str(path), _sha256(path))
                    for path in (value if isinstance(value, list) else [value])
                ]
            elif value not in (None, []) and value is not False:
                parameters[name] = value
        parameters |= {
            name: getattr(forecast, name)
            for name in ("se_min", "interference_db", "combining", "max_subbands")
        }
        return {
            "version": version("aerocell"),
            "parameters": parameters,
            "inputs": [
                {"flag": flag, "name": Path(name).name, "sha256": digest}
                for flag, name, digest in hashes
            ],
        }


def _sha256(path: Path) -> str:
    if not path.is_file():
        return "not known: it came through a pipe"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_outputs(outputs: dict[str, Path | None], *inputs: Path | None) -> None:
    for flag, path in outputs.items():
        if path and path.resolve() in [each.resolve() for each in inputs if each]:
            raise InputError(f"{flag} {path}: is one of the inputs; keep the original")
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} {path}: must be a file in a folder that exists")
