"""A scenario made concrete: the O-RUs, the flights and the true channel."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from aerocell.ckm import traced
from aerocell.ckm.gain_map import GainMap
from aerocell.emulator import traffic
from aerocell.emulator.failures import check_targets
from aerocell.errors import InputError
from aerocell.geo import LocalFrame, Mission
from aerocell.geo.track import Track, along
from aerocell.numerics.arrays import FloatArray
from aerocell.radio import Orus, Radio, infer_csi
from aerocell.rrm.problem import check_network
from aerocell.scenario import Scenario
from aerocell.scenario.network import Network, assemble
from aerocell.world import antenna
from aerocell.world.city import City
from aerocell.world.cityfile import load_city
from aerocell.world.propagation import ChannelField
from aerocell.world.truth import TrueLinks

_LEAST_SIDE_M = 200.0  # room to fly, even over a single site
_METRES_A_UAV = 200  # ten seconds apart at the usual speed


@dataclass(frozen=True)
class World:
    """All that one flight needs.

    Attributes:
        measured: a fitted map that gives the true gains, in place of the random field's.
        notes: what the user should hear about how the files were read.
        taken: which columns of the site list were read as what.
    """

    scenario: Scenario
    radio: Radio
    orus: Orus
    slots: list[traffic.Slot]
    channel: ChannelField | City
    frame: LocalFrame | None = None
    measured: GainMap | None = None
    notes: list[str] = field(default_factory=list)
    taken: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_network(len(self.slots), len(self.orus), self.radio)
        check_targets(self.scenario.failures, self.orus, self.slots, self.scenario.period_ms / 1000)

    def truth(self, position_m: FloatArray) -> TrueLinks:
        """The links of UAVs at these positions, [uav, 3]."""
        has_sectors = "sector_antennas" in self.scenario.flaws
        pattern = antenna.sector if has_sectors else antenna.isotropic
        if isinstance(self.channel, City):
            return self.channel.links(position_m, self.orus, pattern, self.radio.antennas)
        csi = self.channel.at(position_m)
        if self.measured is None:
            antenna_db = pattern(*self.orus.direction_deg(position_m))
            return TrueLinks(replace(csi, gain_db=csi.gain_db + antenna_db))
        # Measured gains hold the patterns of the real antennas already.
        gain_db = self.measured.gains(position_m)[0]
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
    missions = scenario.uavs.read_missions()
    if fit_fleet and missions:
        room = int(sum(mission.length_m for mission in missions) / _METRES_A_UAV)
        scenario = scenario.changed(
            uavs={"count": max(min(room, scenario.uavs.count), len(missions))}
        )
    if scenario.city is not None:
        return _in_city(scenario, scenario.city, missions, map_file)
    layout_rng, traffic_rng, channel_rng = np.random.default_rng(scenario.seed).spawn(3)
    network = assemble(scenario, missions, map_file, reference_dbm, layout_rng)
    radio, orus, measured = network.map.radio, network.map.orus, network.map if map_file else None
    if "sector_antennas" in scenario.flaws and measured is None and not orus.bearing_deg.any():
        orus = _turned(orus, layout_rng)
    if network.tracks:
        slots = traffic.on_missions(network.tracks, scenario.uavs.count)
    else:
        low, high = _volume_m(scenario, network)
        slots = traffic.KINDS[scenario.uavs.traffic](scenario.uavs, low, high, traffic_rng)
    check_network(len(slots), len(orus), radio)  # before a field is drawn for it
    channel = ChannelField(orus, radio, scenario.propagation.build(), channel_rng)
    read = [*_notes(missions), *network.notes], network.taken
    return World(scenario, radio, orus, slots, channel, network.map.frame, measured, *read)


def _notes(missions: list[Mission]) -> list[str]:
    return [note for mission in missions for note in (*mission.notes, *mission.not_understood)]


def _in_city(
    scenario: Scenario, city_file: str, missions: list[Mission], map_file: Path | None
) -> World:
    if map_file or scenario.orus.sites:
        raise InputError(
            f"{city_file}: a city brings its own O-RUs and gains, so it takes no sites or map; "
            "to start the rApp from a map, give the demo --start-map"
        )
    city = load_city(city_file)
    notes = _notes(missions)
    radio = replace(scenario.radio.build(), carrier_ghz=city.carrier_ghz)
    if scenario.radio.carrier_ghz not in (radio.carrier_ghz, Radio.carrier_ghz):
        notes.append(f"{city_file}: was traced at {radio.carrier_ghz:g} GHz, and is flown at that")
    orus = city.orus
    if city.bearing_deg is None:
        orus = _turned(orus, np.random.default_rng(scenario.seed))
    tracks = [_traced_track(mission, city, city_file) for mission in missions] or [
        Track.through(points_m, scenario.uavs.speed_mps) for points_m in city.tracks_m()
    ]
    slots = traffic.on_missions(tracks, scenario.uavs.count)
    return World(scenario, radio, orus, slots, city, city.frame, notes=notes)


def _traced_track(mission: Mission, city: City, city_file: str) -> Track:
    if city.frame is None:
        raise InputError(f"{city_file}: does not say where on Earth it is, so it takes no missions")
    track = mission.track(city.frame)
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
