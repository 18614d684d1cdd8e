"""The one place where a height, measured from its file's datum, is placed over the ground."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from aerocell.errors import InputError
from aerocell.numerics.arrays import FloatArray

Datum: TypeAlias = Literal[
    "home", "terrain", "sea", "ellipsoid", "home or sea", "terrain or sea", "sea or home"
]
"""What a height is measured from. Of two, the format says the first, and tools write either."""

_USUAL_M = 300.0  # few flights are higher above the ground
_HOME_ERROR_M = 16.0  # SRTM's stated error
_HIGHEST_M = 500.0  # and drones' own apps allow no more


class Height(NamedTuple):
    metres: float
    datum: Datum


def above_ground(
    heights: Sequence[Height], ground_m: float | None, home_m: float | None, notes: list[str]
) -> FloatArray:
    """Heights above a flat ground. NaN stays NaN, and what had to be assumed goes into the notes.

    Args:
        ground_m: the ground's elevation, if the user gave it.
        home_m: the take-off point's, on the datum of the heights, if the file gives it.

    Raises:
        InputError: if only the user can know the ground's elevation.
    """
    result = np.array([height.metres for height in heights], np.float64)
    for datum in dict.fromkeys(height.datum for height in heights):
        own = np.array([height.datum == datum for height in heights]) & np.isfinite(result)
        if own.any():
            result[own] -= _zero_m(datum, result[own], ground_m, home_m, notes)
    if np.any(result < -1):
        notes.append(
            "goes under the height of its home, which is taken as ground level; see --terrain"
        )
    if np.any(result > _HIGHEST_M):
        notes.append(
            f"flies {np.nanmax(result):,.0f} m above the ground, which is higher than drones do; "
            "if its altitudes are above sea level, give the ground's elevation with --ground"
        )
    return np.maximum(result, 0)


def above_sea(
    heights: Sequence[Height],
    under_m: FloatArray,
    start_m: float,
    ground_m: float | None,
    home_m: float | None,
    notes: list[str],
) -> FloatArray:
    """Altitudes over real terrain. The other arguments are those of `above_ground`.

    Args:
        under_m: the ground's elevation under each height, and `start_m` that at the take-off.
    """
    result = np.array([height.metres for height in heights], np.float64)
    for datum in dict.fromkeys(height.datum for height in heights):
        own = np.array([height.datum == datum for height in heights]) & np.isfinite(result)
        if not own.any() or datum == "sea":
            continue
        if datum == "sea or home" or (
            datum.endswith("or sea") and _is_over(result[own], under_m[own].max())
        ):
            notes.append("its altitudes are taken as above sea level")
        elif datum.startswith("terrain"):
            result[own] += under_m[own]
        elif datum == "ellipsoid":
            result[own] += start_m - _zero_m(datum, result[own], ground_m, home_m, notes)
        else:
            result[own] += start_m if ground_m is None else ground_m
            if ground_m is None and home_m and abs(home_m - start_m) > _HOME_ERROR_M:
                notes.append(
                    f"its home is taken to be on the ground at {start_m:.0f} m, though it says "
                    f"{home_m:.0f} m; --ground states it"
                )
    return result


def _is_over(metres: FloatArray, ground_m: float | None) -> bool:
    return ground_m is not None and bool(metres.min() > max(ground_m, _USUAL_M))


def _zero_m(
    datum: Datum, metres: FloatArray, ground_m: float | None, home_m: float | None, notes: list[str]
) -> float:
    """The ground's own height on a datum."""
    match datum:
        case "terrain":
            notes.append("follows the terrain, which is taken to be flat; see --terrain")
        case "home or sea" | "terrain or sea" if _is_over(metres, ground_m):
            notes.append("its altitudes are taken as above sea level, since all pass --ground")
            return ground_m or 0.0
        case "ellipsoid" if home_m is not None:
            return home_m
        case "ellipsoid" if ground_m is None:
            raise InputError(
                "has heights above the WGS 84 ellipsoid but no take-off point; give the ground's "
                "with --ground METRES, which may be 100 m from its elevation above sea level"
            )
        case "sea" | "ellipsoid" | "sea or home" if ground_m is not None:
            if datum == "ellipsoid":
                notes.append("--ground is taken as a height above the WGS 84 ellipsoid, as its are")
            return ground_m
        case "sea":
            return _home_above_sea_m(metres, home_m, notes)
        case "sea or home":
            return _likely_ground_m(metres, notes)
    return 0.0


def _home_above_sea_m(metres: FloatArray, home_m: float | None, notes: list[str]) -> float:
    if home_m is None or (home_m == 0 and metres.max() > _USUAL_M):
        raise InputError(
            "has altitudes above sea level, but no home with an elevation; give the ground's with "
            "--ground METRES"
        )
    if home_m == 0:
        notes.append("its home is at exactly 0 m, as one that was never set is; see --ground")
    elif metres.max() < home_m:
        notes.append(
            f"says sea level, but every altitude is under the home's {home_m:.0f} m, so they are "
            "taken as relative to home"
        )
        return 0.0
    return home_m


def _likely_ground_m(metres: FloatArray, notes: list[str]) -> float:
    if metres.max() <= _USUAL_M:
        notes.append("its altitudes are taken as above ground; if above sea level, give --ground")
        return 0.0
    ground_m = float(min(metres[0], metres[-1]))
    if metres.max() - ground_m < 10:
        raise InputError(
            f"flies at {ground_m:.0f} m above sea level; give the ground's elevation with --ground"
        )
    notes.append(
        f"the ground is taken to be at {ground_m:.0f} m, where it starts or ends; see --ground"
    )
    return ground_m
