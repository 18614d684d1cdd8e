"""What a trace of rough footprints is worth, in a city whose true buildings differ from them."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from aerocell.bench.city import flight_over
from aerocell.bench.flights import Case, table
from aerocell.bench.timing import Figures
from aerocell.ckm.gain_map import GainMap
from aerocell.ckm.live import LiveMap
from aerocell.emulator.world import World
from aerocell.errors import InputError
from aerocell.trace.allowance import with_allowance
from aerocell.trace.layout import Layout
from aerocell.world.city import City
from aerocell.world.cityfile import load_city

_HEIGHT_ERROR, _SHIFT_M, _SIMPLIFIED_M, _MISSING = 0.2, 1.5, 3.0, 0.05


def rough_city(city: Path) -> City:
    """Traced again with each height 20% off, outlines that are shifted, simplified and have no
    courtyards, and one building in twenty missing."""
    true, rng = load_city(city), np.random.default_rng(1)
    if true.buildings is None:
        raise InputError(f"{city}: has no buildings; make it with `aerocell trace`")
    kept = true.buildings[rng.random(len(true.buildings)) > _MISSING]
    outline = shapely.polygons(shapely.get_exterior_ring(kept.footprint))
    exact = replace(kept, footprint=shapely.simplify(outline, _SIMPLIFIED_M), doubt=0 * kept.doubt)
    scale = 1 + _HEIGHT_ERROR * rng.choice([-1, 1], len(kept))
    rough = replace(
        exact.redrawn(rng, _SHIFT_M),
        bottom_m=scale * kept.bottom_m,
        top_m=scale * kept.top_m,
        highest_m=scale * kept.top_m,
        doubt=np.full(len(kept), _HEIGHT_ERROR),
    )
    return Layout.of(rough, true.orus, true.tracks_m(), 2.0, None, true.terrain).trace(
        true.carrier_ghz
    )


def map_of(rough: City, antenna: str, world: World) -> GainMap:
    """As `aerocell map fit` makes it, from a site list with the true bearings."""
    turned = replace(rough, bearing_deg=world.orus.bearing_deg)
    return LiveMap.from_trace(with_allowance(turned, antenna), world.radio, {})


def traced_map(city: Path) -> Figures:
    """All flaws, on a learnt map, an empty one, and one traced from rough footprints."""
    used, empty, rough = flight_over(city), flight_over(city, earlier_s=0), rough_city(city)
    return table(
        [
            Case("central, learnt map", used.changed(combining="central")),
            Case("lsfd, learnt map", used),
            Case("lsfd, empty map", empty),
            Case("lsfd, rough trace", empty, base=partial(map_of, rough, "isotropic")),
            Case("the same, antennas known", empty, base=partial(map_of, rough, "sector")),
        ]
    )
