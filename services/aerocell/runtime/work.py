"""Computation off the event loop, with a short queue instead of a long wait."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class Busy(Exception):
    """The queue is full. The caller should try again later."""


class Worker:
    """One thread, so that its work never takes more than one core from the control loop."""

    def __init__(self, name: str, most_waiting: int) -> None:
        self._name, self._most_waiting, self._waiting = name, most_waiting, 0
        self._thread = ThreadPoolExecutor(1, name)

    def check_room(self) -> None:
        if self._waiting > self._most_waiting:
            raise Busy(f"{self._waiting} {self._name} are under way; try again shortly")

    async def run(self, work: Callable[[], Result]) -> Result:
        self.check_room()
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        finally:
            self._waiting -= 1
