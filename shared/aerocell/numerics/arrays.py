"""Array types and decibel conversions. Docstrings name an array's axes, such as [uav, oru]."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]

NEPER_PER_DB = float(np.log(10) / 10)


def from_db(level_db: ArrayLike) -> FloatArray:
    """Decibels to a power ratio, or dBm to mW."""
    return np.asarray(np.exp(np.multiply(level_db, NEPER_PER_DB)))


def to_db(ratio: ArrayLike) -> FloatArray:
    """A power ratio to decibels, or mW to dBm."""
    return np.asarray(10 * lg(ratio))


def lg(x: ArrayLike) -> FloatArray:
    """The logarithm to base 10. In float32, NumPy vectorises only the natural one for AVX2."""
    is_single = getattr(x, "dtype", None) == np.float32
    return np.asarray(np.log(x) * (0.1 / NEPER_PER_DB) if is_single else np.log10(x))
