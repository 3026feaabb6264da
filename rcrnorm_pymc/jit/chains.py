"""Run chains side by side in threads, with a progress bar and a prompt Ctrl-C."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.jit.progress import progress_bar

# Fills each row of its argument with the chain's next draw.
type Chain = Callable[[np.ndarray], None]

CHUNK_SECONDS = 0.1


@dataclass(frozen=True)
class Schedule:
    """How long to sample, and on how many cores. With `until_precise`, the sampler may choose its own draws."""

    draws: int = 1000
    tune: int = 1000
    thin: int = 1
    chains: int = 4
    cores: int | None = None
    progressbar: bool = False
    until_precise: bool = False

    def __post_init__(self) -> None:
        """Refuse a run that could give nothing."""
        for name, least in (("draws", 4), ("tune", 0), ("chains", 1), ("thin", 1), ("cores", 1)):
            value = getattr(self, name)
            if (value is not None or name != "cores") and not (isinstance(value, int | np.integer) and value >= least):
                raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")

    @property
    def workers(self) -> int:
        """The number of cores to use: those asked for, or all that this process may use."""
        return self.cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def run_chains(chains: Sequence[Chain], size: int, schedule: Schedule) -> tuple[np.ndarray, float]:
    """Return the kept draws, as chain x draw x `size`, and the seconds that tuning and drawing took.

    Compiled code cannot be interrupted, so each chain runs in short chunks. A chain's draws do not depend on
    how it is cut up.
    """
    kept = np.empty((len(chains), schedule.draws, size))
    done, stop = [0] * len(chains), threading.Event()
    chains[0](kept[0, :0])  # Compiles, or loads the cache, before the clock starts.

    def run(k: int) -> None:
        chunk, total = 1, schedule.tune + schedule.draws
        while done[k] < total and not stop.is_set():
            position = done[k] - schedule.tune
            rows = kept[k, : min(chunk, -position)] if position < 0 else kept[k, position : position + chunk]
            started = time.perf_counter()
            chains[k](rows)
            done[k] += len(rows)
            chunk = int(np.clip(len(rows) * CHUNK_SECONDS / (time.perf_counter() - started + 1e-9), 1, 20 * chunk))

    with progress_bar(schedule.progressbar) as bar:
        task = bar.add_task(f"Sampling {len(chains)} chains", total=len(chains) * (schedule.tune + schedule.draws))
        started = time.perf_counter()
        with ThreadPoolExecutor(schedule.workers) as pool:
            try:
                pending = {pool.submit(run, k) for k in range(len(chains))}
                while pending:
                    finished, pending = wait(pending, CHUNK_SECONDS, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    bar.update(task, completed=sum(done))
            finally:
                stop.set()
        seconds = time.perf_counter() - started
    if not np.isfinite(kept.sum()):
        raise InputError("The sampler left the range of numbers. Check the priors and the transform.")
    return kept, seconds
