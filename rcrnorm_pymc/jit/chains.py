"""Run chains side by side in threads, with a progress bar and a prompt Ctrl-C."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.jit.progress import progress_bar

# Fills each row of its argument with the chain's next draw.
type Chain = Callable[[np.ndarray], None]

CHUNK_SECONDS = 0.02  # At the end of a run, a core may be idle for so long.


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

    Compiled code cannot be interrupted, so each chain runs in short chunks. The chains take turns, so that no core
    waits for a slower one. A chain's draws do not depend on how it is cut up.
    """
    kept, total = np.empty((len(chains), schedule.draws, size)), schedule.tune + schedule.draws
    done, chunk = [0] * len(chains), [1] * len(chains)
    chains[0](kept[0, :0])  # Compiles, or loads the cache, before the clock starts.

    def run_chunk(k: int) -> int:
        position = done[k] - schedule.tune
        rows = kept[k, : min(chunk[k], -position)] if position < 0 else kept[k, position : position + chunk[k]]
        started = time.perf_counter()
        chains[k](rows)
        done[k] += len(rows)
        affordable = len(rows) * CHUNK_SECONDS / (time.perf_counter() - started + 1e-9)
        chunk[k] = max(int(min(affordable, 20 * chunk[k])), 1)
        return k

    with progress_bar(schedule.progressbar) as bar:
        task = bar.add_task(f"Sampling {len(chains)} chains", total=len(chains) * total)
        started = time.perf_counter()
        with ThreadPoolExecutor(schedule.workers) as pool:
            pending = {pool.submit(run_chunk, k) for k in range(len(chains))}
            while pending:
                finished, pending = wait(pending, return_when=FIRST_COMPLETED)
                advanced = [future.result() for future in finished]
                pending |= {pool.submit(run_chunk, k) for k in advanced if done[k] < total}
                bar.update(task, completed=sum(done))
        seconds = time.perf_counter() - started
    if not np.isfinite(kept.sum()):
        raise InputError("The sampler left the range of numbers. Check the priors and the transform.")
    return kept, seconds
