"""The one way in which the project compiles a function."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# Numba watches only a function's own file. These hold code or constants that others compile in.
_ROOT = Path(__file__).parents[1]
_SHARED_FILES = sorted(_ROOT.glob("numerics/*.py")) + [
    _ROOT / f"radio/{name}.py" for name in ("channel", "coupling", "estimation")
]
_SHARED_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SHARED_FILES))).hexdigest()


def compiled(function: Function) -> Function:
    """Compile at the first call, cache the result on disk, and release the GIL while it runs."""
    dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        index._source_stamp = index._source_stamp, _SHARED_DIGEST
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A small step that `compiled` functions call from their inner loops, and Python never does.

    It cannot allocate: arrays are passed to it without reference counting.
    """
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))
