"""How SIMD values lie in memory: sixteen real parts, and then their imaginary parts."""

import itertools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from aerocell.numerics.arrays import ComplexArray

WIDTH = 16  # float32 values fill a cache line, or an AVX-512 register
SINGLE = np.dtype([("re", np.float32, WIDTH), ("im", np.float32, WIDTH)])
DOUBLE = np.dtype([("re", np.float64, WIDTH), ("im", np.float64, WIDTH)])

SimdArray: TypeAlias = NDArray[Any]


def zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> SimdArray:
    """Lanes of zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + 64, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % 64)


def zeros_of(**shapes: tuple[tuple[int, ...], np.dtype[Any]]) -> dict[str, SimdArray]:
    """Several such arrays, by name, from one allocation."""
    sizes = [math.prod(shape) * dtype.itemsize for shape, dtype in shapes.values()]
    memory = zeros((sum(sizes),), np.dtype(np.uint8))
    offsets = itertools.accumulate(sizes, initial=0)
    return {
        name: np.ndarray(shape, dtype, memory, offset)
        for (name, (shape, dtype)), offset in zip(shapes.items(), offsets, strict=False)
    }


def pack(values: ComplexArray, dtype: np.dtype[Any]) -> SimdArray:
    """Cut the last axis into lanes, padding it with zeros."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WIDTH)]
    groups = np.pad(values, padding).reshape(*values.shape[:-1], -1, WIDTH)
    packed = np.empty(groups.shape[:-1], dtype)
    packed["re"], packed["im"] = groups.real, groups.imag
    return packed
