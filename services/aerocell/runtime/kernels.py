"""Compiling the kernels before they are needed, on all cores.

Numba compiles one function at a time in a process. So children fill its cache on disk, each with
some groups of kernels, and the parent then loads them from there.

    python -m aerocell.runtime.kernels [GROUP...]
"""

import contextlib
import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

from aerocell.numerics.threads import cores
from aerocell.rrm import schemes
from aerocell.runtime.lifecycle import spawn, stop


def _warm_up_map() -> None:
    from aerocell.ckm import live

    live.warm_up()


_GROUPS = {**schemes.WARM_UPS, "map": _warm_up_map}
SCHEMES = tuple(schemes.WARM_UPS)
ALL = tuple(_GROUPS)


@contextlib.contextmanager
def _on_compiling(tell: Callable[[int], None]) -> Iterator[None]:
    """Count the functions that are not in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        count = 0

        def on_start(self, _: Any) -> None:
            self.count += 1
            tell(self.count)

        def on_end(self, _: Any) -> None:
            pass

    usual = gc.get_threshold()
    gc.set_threshold(200_000)  # the compiler makes millions of objects, and keeps most
    try:
        with event.install_listener("numba:compile", Listener()):
            yield
    finally:
        gc.set_threshold(*usual)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Tell a person at a terminal why the first run is slow."""
    text, is_shown = "Compiling the kernels for this processor. This happens once", False

    def show(count: int) -> None:
        nonlocal is_shown
        is_shown = True
        if sys.stderr.isatty():
            print(f"\r{text}: {count}", end="", file=sys.stderr, flush=True)
        elif count == 1:
            print(f"{text}.", file=sys.stderr)

    try:
        with _on_compiling(show):
            yield
    finally:
        if is_shown and sys.stderr.isatty():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def prepare(groups: tuple[str, ...] = SCHEMES) -> None:
    """Load kernels from the cache. If it lacks one, children take their share of the groups."""
    own, children = list(groups), list[subprocess.Popen[bytes]]()

    def share_out(count: int) -> None:
        processes = min(cores(), len(own)) if count == 1 else 1
        for n in range(1, processes):
            command = [sys.executable, "-m", __spec__.name, *own[n::processes]]
            children.append(spawn(command, stderr=subprocess.DEVNULL))
        own[:] = own[::processes]

    try:
        with _on_compiling(share_out):
            while own:
                _GROUPS[own[0]]()
                del own[0]
            for child in children:
                child.wait()
            for name in groups if children else ():
                _GROUPS[name]()  # what a child has failed at is compiled here
    finally:
        stop(*children)


if __name__ == "__main__":
    with _on_compiling(lambda _: None):
        for name in sys.argv[1:] or ALL:
            _GROUPS[name]()
