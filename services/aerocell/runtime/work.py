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

    def __init__(self, name: str, most_waiting: int) -> None:
        self._name, self._most_waiting, self._waiting = name, most_waiting, 0
        self._turn = asyncio.Lock()

    def check_room(self) -> None:
        if self._waiting > self._most_waiting:
            raise Busy(f"{self._waiting} {self._name} are under way; try again shortly")

    async def run(self, work: Callable[[], Result]) -> Result:
        self.check_room()
        self._waiting += 1
        # Shielded: a caller that leaves cannot stop the thread, so it must not free its turn.
        running = asyncio.create_task(self._in_turn(work))
        running.add_done_callback(lambda task: task.cancelled() or task.exception())
        return await asyncio.shield(running)

    async def _in_turn(self, work: Callable[[], Result]) -> Result:
        try:
            async with self._turn:
                return await in_daemon_thread(work)
        finally:
            self._waiting -= 1
