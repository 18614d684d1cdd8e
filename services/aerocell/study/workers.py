"""Runs tasks on the local cores or on a Dask cluster, and yields rows as they finish."""

import itertools
import logging
import multiprocessing
import signal
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from aerocell.errors import InputError
from aerocell.rrm.convex import INSTALL_STUDY
from aerocell.runtime import kernels
from aerocell.runtime.lifecycle import end_with_parent
from aerocell.scenario import Scenario
from aerocell.study.drops import Row, Task, run_task

_MOST_FRUITLESS_POOLS = 3  # then it is the task that kills its worker
_QUEUED_ON_CLUSTER = 2000  # keeps a large cluster busy, and its scheduler small


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    end_with_parent()


def run_locally(scenario: Scenario, tasks: Sequence[Task], workers: int) -> Iterator[Row]:
    """If a worker dies, what was unfinished runs again on a new pool."""
    kernels.prepare()  # fills the cache, or every worker would compile for itself
    waiting, fruitless = deque(tasks), 0
    while waiting:
        running: dict[Future[Row], Task] = {}
        with ProcessPoolExecutor(
            workers, multiprocessing.get_context("spawn"), _start_worker
        ) as pool:
            try:
                while waiting or running:
                    while waiting and len(running) < 2 * workers:
                        running[pool.submit(run_task, scenario, waiting[0])] = waiting[0]
                        waiting.popleft()
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        row, fruitless = future.result(), 0
                        del running[future]
                        yield row
            except BrokenProcessPool:
                waiting.extendleft(running.values())
                if (fruitless := fruitless + 1) == _MOST_FRUITLESS_POOLS:
                    raise InputError("the workers keep dying; is there enough memory?") from None
            finally:
                pool.shutdown(cancel_futures=True)


def run_on_cluster(scenario: Scenario, tasks: Sequence[Task], scheduler: str) -> Iterator[Row]:
    """The scheduler itself reruns the tasks of a worker that it loses."""
    try:
        import distributed
    except ImportError:
        raise InputError(f"--scheduler needs Dask: run {INSTALL_STUDY}") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        with distributed.Client(scheduler, timeout=10) as client:
            queue, finished = iter(tasks), distributed.as_completed()

            def submit(count: int) -> None:
                for task in itertools.islice(queue, count):
                    finished.add(
                        client.submit(_run_packed, scenario.model_dump_json(), *task, pure=False)
                    )

            submit(_QUEUED_ON_CLUSTER)
            for future in finished:
                yield future.result()
                submit(1)
    except InputError:
        raise
    except (OSError, ValueError, distributed.CancelledError, distributed.KilledWorker) as error:
        raise InputError(
            f"--scheduler {scheduler}: {error}; run the command again to resume"
        ) from None


def _run_packed(scenario: str, scheme: str, uavs: int, csi_error_db: float, drop: int) -> Row:
    return run_task(Scenario.model_validate_json(scenario), Task(scheme, uavs, csi_error_db, drop))
