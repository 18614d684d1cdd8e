"""Starting and stopping: signals, background tasks, and child processes that never outlive us."""

import asyncio
import contextlib
import ctypes
import gc
import logging
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

log = logging.getLogger(__name__)

_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
_PR_SET_PDEATHSIG, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 1, -1, -3
_GRACE_S = 5.0  # for a child to save its maps, before it is killed


def run_until_signalled(main: Coroutine[Any, Any, None]) -> None:
    """Run a service. SIGINT, SIGTERM and SIGHUP cancel it, so that its `finally` blocks run."""

    async def supervise() -> None:
        task = asyncio.create_task(main)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervise())


def tune_for_latency() -> None:
    """Call once everything is loaded."""
    threadpool_limits(1)  # idle BLAS threads spin, and there may be only two cores
    sys.setswitchinterval(0.0005)  # the solver gives up the GIL often, and must get it back soon
    if _mallopt is not None:  # or each period gives its arrays back to the system, page by page
        _mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
        _mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
    gc.set_threshold(20_000)  # what a period makes for each UAV is gone again before it is counted
    gc.freeze()  # a full collection of what was imported takes most of a period


@contextlib.asynccontextmanager
async def background(*work: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    """Run coroutines while the block runs."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        yield tasks
    finally:
        await cancel(*tasks)


async def cancel(*tasks: asyncio.Task[None]) -> None:
    # A library may swallow one cancellation that meets its own timeout.
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=0.2)
    await asyncio.gather(*tasks, return_exceptions=True)


async def until_one_ends(*work: Coroutine[Any, Any, None]) -> None:
    """Run coroutines together. The first to return or raise ends them all."""
    async with background(*work) as tasks:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()


async def every(interval_s: float, step: Callable[[], Awaitable[None]]) -> None:
    """Repeat a step for ever. A bug in one round is logged, and does not end the service."""
    while True:
        try:
            await step()
        except Exception:
            log.exception("a background step failed")
            await asyncio.sleep(1)
        await asyncio.sleep(interval_s)


def free_ports(*preferred: int) -> list[int]:
    """Distinct free loopback ports: the preferred ones where possible. 0 prefers none."""
    with contextlib.ExitStack() as held:
        ports = []
        for port in preferred:
            try:
                listener = socket.create_server(("127.0.0.1", port))
            except OSError:
                listener = socket.create_server(("127.0.0.1", 0))
            ports.append(held.enter_context(listener).getsockname()[1])
        return ports


def end_with_parent() -> None:
    """On Linux, have this process told to stop when its parent ends, even by `kill -9`."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def own_command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "aerocell.cli", *map(str, arguments)]


def without_settings() -> dict[str, str]:
    """The environment for a child service, which must not take flags meant for its parent."""
    return {name: value for name, value in os.environ.items() if not name.startswith("AEROCELL_")}


def spawn(command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a child that Ctrl-C does not reach, so that it is stopped in its turn."""
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=end_with_parent,
        **options,
    )


def stop(*children: subprocess.Popen[bytes]) -> None:
    for child in children:
        child.terminate()
    for child in children:
        try:
            child.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
