"""The network of a scenario: from its site list, from a map file, or made up."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aerocell.ckm import load_map
from aerocell.ckm.gain_map import GainMap, ModelMap
from aerocell.ckm.live import gain_map
from aerocell.errors import InputError
from aerocell.files import Source
from aerocell.geo import LocalFrame, Mission
from aerocell.geo.tables.sites import read_sites
from aerocell.geo.track import Track
from aerocell.radio import Orus
from aerocell.scenario.schema import OruPlan, Scenario

_REACH_M = 250.0  # made-up O-RUs stand within so much of a track
_FARTHEST_MISSION_M = 100_000.0  # the local frame is no longer flat enough


class Network(NamedTuple):
    """O-RUs with their gains, and missions as tracks in the same frame.

    Attributes:
        notes: what had to be assumed of the site list.
        taken: which of its columns were read as what.
    """

    map: GainMap
    tracks: list[Track]
    is_made_up: bool
    notes: tuple[str, ...]
    taken: tuple[str, ...]


def assemble(
    scenario: Scenario,
    missions: Sequence[Mission],
    map_file: Path | None,
    reference_dbm: float | None,
    rng: np.random.Generator,
) -> Network:
    plan, radio = scenario.orus, scenario.radio.build()
    sites = read_sites(Source.read(plan.sites), plan.site_columns) if plan.sites else None
    stored = load_map(map_file) if map_file else None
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
    read = (tuple(sites.notes), sites.taken) if sites else ((), ())
    if stored is not None:
        radio = (
            replace(radio, carrier_ghz=stored.prior.radio.carrier_ghz) if stored.prior else radio
        )
        return Network(gain_map(stored, reference_dbm, radio, orus), tracks, False, *read)
    orus = orus or (_orus_around(tracks, plan, rng) if tracks else scenario.random_orus(rng))
    return Network(ModelMap(orus, radio, frame), tracks, sites is None, *read)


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
