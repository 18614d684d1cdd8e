"""MAVLink mission items: the form of a mission that an autopilot takes. See its `common.xml`."""

from typing import NamedTuple

from aerocell.geo.missions.heights import Datum, Height

WAYPOINT, LOITER_FOREVER, LOITER_TURNS, LOITER_TIME, RETURN, LAND, TAKE_OFF = range(16, 23)
LOITER_TO_HEIGHT, SPLINE, VTOL_TAKE_OFF, VTOL_LAND = 31, 82, 84, 85
DELAY, PLACE_PAYLOAD, JUMP, CHANGE_SPEED, SET_HOME, LAND_START = 93, 94, 177, 178, 179, 189
TAG, JUMP_TO_TAG = 600, 601

PLAIN = {WAYPOINT, SPLINE}
TAKE_OFFS, LANDINGS = {TAKE_OFF, VTOL_TAKE_OFF}, {LAND, VTOL_LAND}
LOITERS = {LOITER_FOREVER, LOITER_TURNS, LOITER_TIME, LOITER_TO_HEIGHT}
UNDERSTOOD = PLAIN | TAKE_OFFS | LANDINGS | LOITERS | {PLACE_PAYLOAD}

# Commands up to 95 navigate, but for a region of interest. So do a change of height or mode, a
# reposition, a rally landing, a go-around, a heading, a payload's release, and scripted moves.
_MOVING = {
    *range(1, 95),
    113,
    176,
    186,
    190,
    191,
    192,
    213,
    30001,
    *range(31000, 31005),
    42702,
    42703,
}
_MOVING -= {80, RETURN, DELAY}

SEA_LEVEL_FRAME, MISSION_FRAME, RELATIVE_FRAME, TERRAIN_FRAME = 0, 2, 3, 10
DATUMS: dict[int, Datum] = {0: "sea", 5: "sea", 3: "home", 6: "home", 10: "terrain", 11: "terrain"}


class Item(NamedTuple):
    """One mission item.

    Attributes:
        label: what a jump calls it.
        place: where it stands in its file, for messages.
        params: the seven MAVLink parameters, with 0 for those left out.
        stated: its height, where the file says more than the frame and the last parameter do.
        implied: whether the file means it without listing it as a waypoint.
        movable: False if a change of its parameters would not be kept.
        follows: whether the vehicle keeps its height over the terrain on the way to it.
    """

    label: int
    place: str
    command: int
    frame: int
    params: tuple[float, ...]
    stated: Height | None = None
    implied: bool = False
    movable: bool = True
    follows: bool = False

    @property
    def moves(self) -> bool:
        return self.command in _MOVING

    @property
    def is_located(self) -> bool:
        placed = self.command in UNDERSTOOD or self.frame in DATUMS
        return self.moves and placed and self.params[4:6] != (0, 0)


class Home(NamedTuple):
    lat_deg: float
    lon_deg: float
    elevation_m: float


class Program(NamedTuple):
    """Items, and what a file says about how they are flown.

    Attributes:
        has_wings: whether the vehicle cannot hover on its way; None if the file does not say.
        rally: the latitude and longitude of each place that a return may end at in place of home.
    """

    items: list[Item]
    home: Home | None
    speed_mps: float
    has_wings: bool | None = None
    rally: tuple[tuple[float, float], ...] = ()
