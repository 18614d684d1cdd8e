"""The CSI matrices of a request, from lists to arrays."""

import struct
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from aerocell import fields
from aerocell.errors import InputError
from aerocell.numerics.arrays import FloatArray

Matrices: TypeAlias = dict[str, FloatArray]

RANGES = {
    "gain_db": (-1000, 0, "a gain is minus the path loss"),
    "k_factor": (0, 1e30, "it is linear, not in dB"),
    "angle_deg": (-360, 360, "it is in degrees"),
    "spread_deg": (0, 180, "it is in degrees"),
    "std_db": (0, 50, "it is a standard deviation"),
}


def checked(name: str, rows: list[list[float]], shape: tuple[int, int]) -> FloatArray:
    """Validated numbers as a float32 matrix, or an error that names the place."""
    if len(rows) != shape[0]:
        raise InputError(f"csi.{name}: has {len(rows)} rows, but there are {shape[0]} UAVs")
    for k, row in enumerate(rows):
        if len(row) != shape[1]:
            raise InputError(
                f"csi.{name}[{k}]: has {len(row)} values, but there are {shape[1]} O-RUs"
            )
    matrix, (least, greatest, hint) = _packed(rows, np.float64), RANGES[name]
    if matrix.min() < least or matrix.max() > greatest:
        k, l = np.argwhere((matrix < least) | (matrix > greatest))[0]
        raise InputError(
            f"csi.{name}[{k}][{l}]: {matrix[k, l]:g} is not between {least:g} and {greatest:g}; "
            + hint
        )
    return matrix.astype(np.float32)


def if_faultless(request: Any) -> Matrices | None:
    """The matrices of a request that is not validated yet, five times as fast as by validating it.
    None if it has none, or if anything about them is in doubt: validation then finds the words."""
    try:
        given = {name: rows for name, rows in request["csi"].items() if rows is not None}
        shape = len(request["uavs"]), len(request["orus"])
        known = isinstance(request["csi"], Mapping) and request["csi"].keys() <= RANGES.keys()
        if not known or "gain_db" not in given or shape[0] * shape[1] > fields.MAX_LINKS:
            return None
        matrices = {name: _faultless(name, rows, shape) for name, rows in given.items()}
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError, struct.error):
        return None
    return matrices


def _faultless(name: str, rows: Any, shape: tuple[int, int]) -> FloatArray:
    if type(rows) is not list or set(map(type, rows)) != {list}:
        raise TypeError
    if (len(rows), len(rows[0])) != shape:
        raise ValueError
    matrix, (least, greatest, _) = _packed(rows, np.float32), RANGES[name]
    if not (least <= matrix.min() and matrix.max() <= greatest):  # so is NaN
        raise ValueError
    # True and False have passed as 1 and 0, and a value just out of range as its edge.
    edges = [value for value in {0, 1, least, greatest} if matrix.min() <= value <= matrix.max()]
    if edges:
        uav, oru = np.divmod(np.flatnonzero(np.isin(matrix, edges)), shape[1])
        found = [rows[k][l] for k, l in zip(uav.tolist(), oru.tolist(), strict=True)]
        if bool in map(type, found) or not set(found) <= {*edges}:
            raise ValueError
    return matrix


def _packed(rows: list[list[float]], dtype: type[np.floating[Any]]) -> FloatArray:
    matrix = np.empty((len(rows), len(rows[0])), dtype)
    row_format = struct.Struct(f"{matrix.shape[1]}{matrix.dtype.char}")
    memory = matrix.data.cast("B")
    for k, row in enumerate(rows):
        memory[k * row_format.size : (k + 1) * row_format.size] = row_format.pack(*row)
    return matrix
