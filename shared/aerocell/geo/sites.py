"""Lists of O-RU sites."""

from dataclasses import dataclass

import numpy as np

from aerocell.errors import InputError
from aerocell.fields import MAX_ORUS, check_unique
from aerocell.files import Source
from aerocell.geo.frame import LocalFrame
from aerocell.geo.places import Places, read_places
from aerocell.geo.table import read_table
from aerocell.radio import Orus
from aerocell.radio.arrays import FloatArray
from aerocell.radio.links import ORU_HEIGHT_M

_IN_REACH_M = 10_000.0


@dataclass(frozen=True)
class Sites:
    ids: tuple[str, ...]
    places: Places
    bearing_deg: FloatArray
    notes: list[str]

    def orus(self, frame: LocalFrame | None, of: str) -> Orus:
        """The sites in a frame; `of` says in messages whose frame it is."""
        return Orus(self.ids, self.places.in_frame(frame, of), self.bearing_deg)

    def orus_for_flight(self, frame: LocalFrame | None, flown_m: FloatArray) -> Orus:
        """The same, refused if no site is in radio reach of the points flown, [point, 3]."""
        orus = self.orus(frame, "the mission")
        nearest_m = min(np.linalg.norm(flown_m - site, axis=1).min() for site in orus.position_m)
        if nearest_m > _IN_REACH_M:
            raise InputError(
                f"{self.places.name}: the nearest site is {nearest_m / 1000:.0f} km from the flight"
            )
        return orus


def read_sites(source: Source) -> Sites:
    """Read `id`, a position, and optionally `height_m` and `bearing_deg`."""
    table = read_table(source)
    places = read_places(table, ORU_HEIGHT_M)
    rows = np.flatnonzero(places.located)
    if len(rows) < len(table):
        line = table.lines[int(places.located.argmin())]
        table.note(
            f"dropped {len(table) - len(rows)} sites with no position, the first on line {line}"
        )
    if len(rows) > MAX_ORUS:
        raise table.error(f"has {len(rows):,} sites, over the limit of {MAX_ORUS:,}")
    id_column, bearing_column = table.find("id"), table.find("bearing_deg")
    names = [""] * len(table) if id_column is None else table.names(id_column)
    ids = tuple(names[row][:256] or f"ru-{row + 1}" for row in rows)
    check_unique(table.name, ids)
    bearing_deg = np.zeros(len(table)) if bearing_column is None else table.numbers(bearing_column)
    return Sites(
        ids,
        Places(table.name, places.coordinates[rows], places.geodetic),
        np.nan_to_num(bearing_deg[rows], posinf=0, neginf=0) % 360,
        table.notes,
    )
