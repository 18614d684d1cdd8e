"""The one way in which the project compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Function) -> Function:
    """Compile with Numba, cache the result on disk, and release the GIL while it runs."""
    jit = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, jit(function))


def inlined(function: Function) -> Function:
    """Compile a small step that `compiled` functions call from their inner loops.

    It cannot allocate: arrays are passed to it without reference counting.
    """
    jit = numba.njit(forceinline=True, _nrt=False, fastmath=_FAST_MATH, error_model="numpy")
    return cast(Function, jit(function))
