"""Numerical work on several cores. Each part writes its own rows, so no result depends on it."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

_MOST_THREADS = 8  # a period's work has no more parts than that
_PARTS_A_THREAD = 3  # more even out a busy core, and each costs a call from Python
_ENTRIES_AT_ONCE = 60_000  # a few float32 temporaries of this size fit a core's cache


def cores() -> int:
    """Those that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@cache
def _helpers(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, "kernel")


def _share_out(work: Callable[[int, int], None], count: int, parts: int) -> None:
    """Each thread takes the next part when it is free, so a core that is busy delays nothing."""
    waiting = iter(range(parts))

    def take() -> None:
        for part in waiting:
            work(count * part // parts, count * (part + 1) // parts)

    threads = min(parts, cores(), _MOST_THREADS)
    helpers = [_helpers(os.getpid()).submit(take) for _ in range(threads - 1)]
    try:
        take()
    finally:
        started = wait([helper for helper in helpers if not helper.cancel()]).done
    for helper in started:
        helper.result()


def in_parts(work: Callable[[int, int], None], count: int, least: int) -> None:
    """Call `work(first, end)` on ranges that cover `count` items, each of at least `least`."""
    parts = min(count // max(least, 1), _PARTS_A_THREAD * min(cores(), _MOST_THREADS))
    if parts > 1 and cores() > 1:
        _share_out(work, count, parts)
    else:
        work(0, count)


def by_rows(work: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Call `work` on slices that cover the rows of a matrix, each small enough for the cache."""
    parts = min(shape[0] * shape[1] // _ENTRIES_AT_ONCE, shape[0])
    if parts > 1:
        _share_out(lambda first, end: work(slice(first, end)), shape[0], parts)
    else:
        work(slice(0, shape[0]))
