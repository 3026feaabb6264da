"""Read, draw and write side by side.

These jobs hold the GIL, so this takes processes, and only forked ones start quickly enough. Forking is not safe in a
notebook or on macOS, so jobs run one after another unless the command, on Linux, allows it.
"""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits

from rcrnorm_pymc.errors import InputError

MOST_WORKERS = 4  # The slowest figure takes about a quarter of a report's time.

_workers = ContextVar("workers", default=1)
_inherited: dict[str, Callable[[], Any]] = {}


@contextmanager
def forking(cores: int) -> Iterator[None]:
    """Let `both` and `side_by_side` use so many cores."""
    token = _workers.set(min(cores, MOST_WORKERS) if sys.platform == "linux" else 1)
    try:
        yield
    finally:
        _workers.reset(token)


def _inherit(jobs: Mapping[str, Callable[[], Any]]) -> None:
    """Keep the jobs, which a fork hands over without copying a fit, and leave Ctrl-C to the parent."""
    _inherited.update(jobs)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _attempt(job: Callable[[], object], parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        parent.send(job())
    except InputError as error:  # Input that came through a pipe could not be read again.
        parent.send(error)
    except Exception:  # The parent then does the job itself, and so meets the same error with its traceback.
        sys.exit(1)


def both[T, U](job: Callable[[], T], own_job: Callable[[], U]) -> tuple[T, U]:
    """Return the results of a `job` that can be repeated, which a worker does, and of this process's `own_job`."""
    if _workers.get() < 2:
        return job(), own_job()
    receiver, sender = multiprocessing.Pipe(duplex=False)
    worker = multiprocessing.get_context("fork").Process(target=_attempt, args=(job, sender))
    with sender:
        worker.start()
    try:
        own_result = own_job()
        try:
            result = receiver.recv()
        except EOFError:
            result = job()
    finally:
        worker.kill()
        worker.join()
        receiver.close()
    if isinstance(result, InputError):
        raise result
    return result, own_result


def _run(name: str) -> Any:
    return _inherited[name]()


def side_by_side[T](jobs: Mapping[str, Callable[[], T]]) -> dict[str, T]:
    """Return each job's result."""
    if (workers := min(_workers.get(), len(jobs))) < 2:
        return {name: job() for name, job in jobs.items()}
    with (
        threadpool_limits(1),  # Each worker has one core. More threads for linear algebra would wait for each other.
        ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _inherit, (jobs,)) as pool,
    ):
        return dict(zip(jobs, pool.map(_run, jobs), strict=True))
