"""Draw figures and write files side by side.

Matplotlib holds the GIL, so this takes processes, and only forked ones start quickly enough. Forking is not safe in a
notebook or on macOS, so jobs run one after another unless the command, on Linux, allows it.
"""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

MOST_WORKERS = 4  # The slowest figure takes about a quarter of a report's time.

_workers = ContextVar("workers", default=1)
_inherited: dict[str, Callable[[], Any]] = {}


@contextmanager
def forking(cores: int) -> Iterator[None]:
    """Let `side_by_side` use so many cores."""
    token = _workers.set(min(cores, MOST_WORKERS) if sys.platform == "linux" else 1)
    try:
        yield
    finally:
        _workers.reset(token)


def _inherit(jobs: Mapping[str, Callable[[], Any]]) -> None:
    """Keep the jobs, which a fork hands over without copying a fit, and leave Ctrl-C to the parent."""
    _inherited.update(jobs)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(name: str) -> Any:
    return _inherited[name]()


def side_by_side[T](jobs: Mapping[str, Callable[[], T]]) -> dict[str, T]:
    """Return each job's result."""
    if (workers := min(_workers.get(), len(jobs))) < 2:
        return {name: job() for name, job in jobs.items()}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _inherit, (jobs,)) as pool:
        return dict(zip(jobs, pool.map(_run, jobs), strict=True))
