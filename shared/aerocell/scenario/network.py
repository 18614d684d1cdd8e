"""The network of a scenario: from its site list, from a map file, or made up."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aerocell.ckm import ChannelMap
from aerocell.ckm.gain_map import GainMap, ModelMap
from aerocell.ckm.live import gain_map
from aerocell.ckm.surroundings import can_turn, with_orus
from aerocell.ckm.traced import turned
from aerocell.errors import InputError
from aerocell.geo import LocalFrame, Mission
from aerocell.geo.account import Account
from aerocell.geo.tables.sites import Sites
from aerocell.geo.track import Track
from aerocell.ids import places
from aerocell.radio import Orus
from aerocell.radio.antenna import as_sectors
from aerocell.scenario.schema import OruPlan, Scenario

_REACH_M = 250.0  # made-up O-RUs stand within so much of a track
_FARTHEST_MISSION_M = 100_000.0  # the local frame is no longer flat enough


class Network(NamedTuple):
    """O-RUs with their gains, and missions as tracks in the same frame.

    Attributes:
        account: of the site list, and of the files that the map was made from.
    """

    map: GainMap
    tracks: list[Track]
    is_made_up: bool
    account: Account
    sites: Sites | None = None


def assemble(
    scenario: Scenario,
    missions: Sequence[Mission],
    stored: ChannelMap | None,
    reference_dbm: float | None,
    rng: np.random.Generator,
) -> Network:
    plan, radio = scenario.orus, scenario.radio.build()
    sites = plan.read_sites(are_cells=stored is not None)
    if stored is not None:
        frame = stored.frame
    else:
        frame = missions[0].frame if missions else sites.places.own_frame() if sites else None
    tracks, orus = [_track(mission, frame) for mission in missions], None
    if sites is not None and tracks:
        flown_m = np.concatenate([t.at(np.linspace(0, t.duration_s, 200)) for t in tracks])
        orus = sites.orus_for_flight(frame, flown_m)
    elif sites is not None:
        orus = sites.orus(frame, "the map")
    if stored is None:
        orus = orus or (_orus_around(tracks, plan, rng) if tracks else scenario.random_orus(rng))
        account = sites.account if sites else Account()
        return Network(ModelMap(orus, radio, frame), tracks, sites is None, account, sites)
    if stored.prior is not None:
        radio = replace(radio, carrier_ghz=stored.prior.radio.carrier_ghz)
    network, account = (
        gain_map(stored, reference_dbm, radio, orus),
        Account.from_texts(stored.labels),
    )
    if sites is not None and stored.prior is not None:
        sites.check_places(
            stored.prior.orus, frame, stored.traced.buildings if stored.traced else None
        )
        network = _aimed(network, stored.traced.orus if stored.traced else stored.prior.orus, sites)
    return Network(network, tracks, False, account + sites.account if sites else account, sites)


def _aimed(network: GainMap, known: Orus, sites: Sites) -> GainMap:
    """With the antennas of a site list, where the map has others."""
    orus = network.orus if known.tilt_deg is None else as_sectors(network.orus)
    if not network.orus.is_aimed:
        return network
    if can_turn(network):
        return with_orus(network, orus)
    column = places(orus.ids, known.ids)
    if known.tilt_deg is None:  # it has learnt their pattern, or else it has none
        known = replace(known, tilt_deg=np.full(len(known), np.nan))
        known.tilts_deg[column] = orus.tilts_deg
        if not network.survey:
            sites.account.unread.append(
                f"{sites.places.name}: the map is too old to take its antennas"
            )
            return network
    if known.bearing_deg.any() and (is_turned := turned(orus, known[column]) & (column >= 0)).any():
        raise InputError(
            f"{sites.places.name}: site {orus.ids[is_turned.argmax()]!r} points elsewhere than in "
            "the map, which cannot turn it; fit the city alone again, with no logs"
        )
    return network


def _track(mission: Mission, frame: LocalFrame | None) -> Track:
    if frame is None:
        raise InputError(
            f"{mission.name}: is in degrees, but the map is in metres from no known origin"
        )
    track = mission.track(frame)
    distance_m = np.linalg.norm(track.position_m, axis=1).min()
    if distance_m > _FARTHEST_MISSION_M:
        raise InputError(
            f"{mission.name}: lies {distance_m / 1000:,.0f} km from the map or the first mission"
        )
    return track


def _orus_around(tracks: Sequence[Track], plan: OruPlan, rng: np.random.Generator) -> Orus:
    """Spread O-RUs evenly along the tracks, each at a random place near its own."""
    along_m = np.concatenate([t.at(np.linspace(0, t.duration_s, 4 * plan.count)) for t in tracks])
    anchor_m = along_m[((np.arange(plan.count) + 0.5) * len(along_m) / plan.count).astype(int)]
    offset_m = (
        _REACH_M * np.sqrt(rng.random(plan.count)) * np.exp(2j * np.pi * rng.random(plan.count))
    )
    height_m = np.full(plan.count, plan.height_m)
    return Orus.at(
        np.column_stack([anchor_m[:, 0] + offset_m.real, anchor_m[:, 1] + offset_m.imag, height_m])
    )
