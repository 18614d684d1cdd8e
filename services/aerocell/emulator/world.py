"""A scenario made concrete: the O-RUs, the flights and the true channel."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from aerocell.ckm import load_map, traced
from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.surroundings import added_db
from aerocell.emulator import traffic
from aerocell.emulator.failures import check_targets
from aerocell.errors import InputError
from aerocell.geo import LocalFrame, Mission
from aerocell.geo.account import Account
from aerocell.geo.missions import terrain_for
from aerocell.geo.relief import sight
from aerocell.geo.terrain import FLAT, Terrain
from aerocell.geo.track import Track, along
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus, Radio, infer_csi
from aerocell.radio.antenna import antenna_db, as_sectors
from aerocell.rrm.problem import check_network
from aerocell.scenario import Scenario
from aerocell.scenario.network import Network, assemble
from aerocell.world.city import City
from aerocell.world.cityfile import load_city
from aerocell.world.propagation import ChannelField
from aerocell.world.truth import TrueLinks

_LEAST_SIDE_M = 200.0  # room to fly, even over a single site
_OUT_OF_SIGHT_DB = 12.0  # Bullington's loss where a hill just touches the line of sight
_UNDERGROUND_M = 3.0  # deeper than a take-off on a slope seems to be
_METRES_A_UAV = 200  # ten seconds apart at the usual speed


@dataclass(frozen=True)
class World:
    """All that one flight needs.

    Attributes:
        measured: a fitted map that gives the true gains, in place of the random field's.
        terrain: for the links that are not traced.
    """

    scenario: Scenario
    radio: Radio
    orus: Orus
    slots: list[traffic.Slot]
    channel: ChannelField | City
    frame: LocalFrame | None = None
    measured: GainMap | None = None
    account: Account = field(default_factory=Account)
    terrain: Terrain = FLAT

    def __post_init__(self) -> None:
        check_network(len(self.slots), len(self.orus), self.radio)
        check_targets(self.scenario.failures, self.orus, self.slots, self.scenario.period_ms / 1000)

    def truth(self, position_m: FloatArray) -> TrueLinks:
        """The links of UAVs at these positions, [uav, 3]."""
        orus = as_sectors(self.orus) if "sector_antennas" in self.scenario.flaws else self.orus
        if isinstance(self.channel, City):
            return self.channel.links(position_m, orus, self.radio.antennas)
        csi = self.channel.at(position_m)
        if self.measured is None:
            seen = sight(self.terrain, orus, position_m, self.radio.carrier_ghz, at_worst=True)
            gain_db: FloatArray = csi.gain_db + antenna_db(orus, *seen[:2]) - seen.loss_db
            k_factor = csi.k_factor * (seen.loss_db < _OUT_OF_SIGHT_DB)
            return TrueLinks(replace(csi, gain_db=gain_db, k_factor=k_factor))
        # Measured gains hold the patterns of the real antennas already.
        gain_db = added_db(self.measured, self.terrain, position_m, at_worst=True)
        gain_db += self.measured.gains(position_m)[0]
        # Links that the map shows as blocked have no line of sight, whatever the field says.
        blocked = infer_csi(self.orus, position_m, self.radio, gain_db).k_factor < 1
        return TrueLinks(replace(csi, gain_db=gain_db, k_factor=np.where(blocked, 0, csi.k_factor)))


def build_world(
    scenario: Scenario,
    map_file: Path | None = None,
    reference_dbm: float | None = None,
    fit_fleet: bool = False,
) -> World:
    """Read the scenario's files and draw what it leaves to chance.

    Args:
        fit_fleet: fly fewer UAVs than it says where its missions are too short for them.
    """
    city = load_city(scenario.city) if scenario.city else None
    stored = load_map(map_file) if map_file else None
    if scenario.terrain and not scenario.uavs.missions and city is None:
        raise InputError("--terrain: needs a mission to place it")
    terrain = stored.traced.terrain if stored and stored.traced else FLAT
    if city is not None:
        terrain = city.terrain
        if scenario.terrain and not terrain:
            raise InputError(f"{scenario.city}: was traced on flat ground; trace it with --terrain")
    elif scenario.terrain:
        terrain = terrain_for(scenario.uavs.missions, scenario.terrain, scenario.void_elevation_m)
    missions = scenario.uavs.read_missions(terrain)
    for mission in missions:
        if (depth_m := -mission.track(mission.frame).position_m[:, 2].min()) > _UNDERGROUND_M:
            raise InputError(f"{mission.name}: runs up to {depth_m:,.0f} m under the ground")
    if fit_fleet and missions:
        room = int(sum(mission.length_m for mission in missions) / _METRES_A_UAV)
        scenario = scenario.changed(
            uavs={"count": max(min(room, scenario.uavs.count), len(missions))}
        )
    if city is not None:
        return _in_city(scenario, city, missions, map_file)
    layout_rng, traffic_rng, channel_rng = np.random.default_rng(scenario.seed).spawn(3)
    network = assemble(scenario, missions, stored, reference_dbm, layout_rng)
    radio, orus, measured = network.map.radio, network.map.orus, network.map if map_file else None
    if "sector_antennas" in scenario.flaws and measured is None and not orus.is_aimed:
        orus = _turned(orus, layout_rng)
    if network.tracks:
        slots = traffic.on_missions(list(map(_aloft, network.tracks)), scenario.uavs.count)
    else:
        low, high = _volume_m(scenario, network)
        slots = traffic.KINDS[scenario.uavs.traffic](scenario.uavs, low, high, traffic_rng)
    check_network(len(slots), len(orus), radio)  # before a field is drawn for it
    channel = ChannelField(orus, radio, scenario.propagation.build(), channel_rng)
    frame, account = network.map.frame, _account(missions) + network.account
    terrain = terrain.in_frame(frame)
    return World(scenario, radio, orus, slots, channel, frame, measured, account, terrain)


def _account(missions: list[Mission]) -> Account:
    not_understood = [item for mission in missions for item in mission.not_understood]
    return sum((mission.account for mission in missions), Account(unread=not_understood))


def _aloft(track: Track) -> Track:
    return replace(track, position_m=track.position_m.clip([-np.inf, -np.inf, 0]))


def _in_city(
    scenario: Scenario, city: City, missions: list[Mission], map_file: Path | None
) -> World:
    city_file, account = str(scenario.city), _account(missions)
    if map_file:
        raise InputError(
            f"{city_file}: a city brings its own gains, so it takes no map; to start the rApp from "
            "one, give the demo --start-map"
        )
    if sites := scenario.orus.read_sites(are_cells=True):
        city, account = city.with_sites(sites), account + sites.account
    radio = replace(scenario.radio.build(), carrier_ghz=city.carrier_ghz)
    if scenario.radio.carrier_ghz not in (radio.carrier_ghz, Radio.carrier_ghz):
        account.guessed.append(
            f"{city_file}: was traced at {radio.carrier_ghz:g} GHz, and is flown at that"
        )
    orus = city.orus
    if city.bearing_deg is None:
        orus = _turned(orus, np.random.default_rng(scenario.seed))
    tracks = [_traced_track(mission, city, city_file) for mission in missions] or [
        Track.through(points_m, scenario.uavs.speed_mps) for points_m in city.tracks_m()
    ]
    slots = traffic.on_missions(tracks, scenario.uavs.count)
    return World(scenario, radio, orus, slots, city, city.frame, account=account)


def _traced_track(mission: Mission, city: City, city_file: str) -> Track:
    if city.frame is None:
        raise InputError(f"{city_file}: does not say where on Earth it is, so it takes no missions")
    track = _aloft(mission.track(city.frame))
    distance_m, position_m = along(track.position_m, 5.0, 10_000)
    if (gap_m := city.gap_m(position_m)).max() > traced.REACH_M:
        raise InputError(
            f"{mission.name}: after {distance_m[gap_m.argmax()]:,.0f} m it is {gap_m.max():,.0f} m "
            f"from all that {city_file} has traced; trace this mission"
        )
    return track


def _turned(orus: Orus, rng: np.random.Generator) -> Orus:
    """O-RUs that have no bearing of their own, each turned at random."""
    return replace(orus, bearing_deg=rng.uniform(0, 360, len(orus)).round(1))


def _volume_m(scenario: Scenario, network: Network) -> tuple[FloatArray, FloatArray]:
    """The corners of the space to fly in: what was measured, or over the sites, or as given."""
    low_m, high_m = scenario.uavs.altitude_m
    if (stored := network.map.channel_map) is not None:
        low, high = np.quantile(stored.known_m, [0.05, 0.95], axis=0)
    elif not network.is_made_up:
        low, high = np.quantile(network.map.orus.position_m, [0, 1], axis=0)
        low[2], high[2] = low_m, high_m
    else:
        return np.array([0, 0, low_m]), np.array([*scenario.area_m, high_m])
    lacking_m = np.maximum(_LEAST_SIDE_M - (high - low), 0) * [1, 1, 0] / 2
    return low - lacking_m, high + lacking_m
