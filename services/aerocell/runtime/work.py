"""Computation off the event loop, with a short queue instead of a long wait."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


class Busy(Exception):
    """The queue is full. The caller should try again later."""


async def in_daemon_thread(work: Callable[[], Result]) -> Result:
    """Run slow work in a thread that a stopping service need not wait for."""
    done: Future[Result] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            done.set_result(work())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(done)


class Worker:
    """One piece of work at a time, so that it never takes more than one core from the loop."""

    def __init__(self, name: str, most_waiting: int, longest_wait_s: float | None = None) -> None:
        self._name, self._most_waiting, self._waiting = name, most_waiting, 0
        self._turn, self._longest_wait_s = asyncio.Lock(), longest_wait_s

    def check_room(self) -> None:
        if self._waiting > self._most_waiting:
            raise self._busy()

    def _busy(self) -> Busy:
        return Busy(f"{self._waiting} {self._name} are under way; try again shortly")

    async def run(self, work: Callable[[], Result]) -> Result:
        """Work whose caller leaves before its turn is not begun."""
        self.check_room()
        self._waiting += 1
        try:
            async with asyncio.timeout(self._longest_wait_s):
                await self._turn.acquire()
        except BaseException as error:
            self._waiting -= 1
            raise (self._busy() if isinstance(error, TimeoutError) else error) from None
        # Shielded: a caller that leaves cannot stop the thread, so it must not free its turn.
        running = asyncio.create_task(in_daemon_thread(work))
        running.add_done_callback(self._on_done)
        return await asyncio.shield(running)

    def _on_done(self, task: "asyncio.Task[Result]") -> None:
        self._waiting -= 1
        self._turn.release()
        if not task.cancelled():
            task.exception()
