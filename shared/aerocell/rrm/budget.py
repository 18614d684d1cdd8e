"""The time budget of the decision that this thread is making.

A power rule takes only a coupling and limits, yet one solve can outlast any budget. So a scheme
sets its budget here, and the solvers ask between their steps.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_CURRENT: ContextVar[Callable[[], bool]] = ContextVar("out_of_time", default=lambda: False)


@contextlib.contextmanager
def until(out_of_time: Callable[[], bool]) -> Iterator[None]:
    token = _CURRENT.set(out_of_time)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def is_spent() -> bool:
    return _CURRENT.get()()
