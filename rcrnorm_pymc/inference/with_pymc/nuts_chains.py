"""Chains of nutpie's NUTS that can be paused, looked at and continued. Nothing here is statistics.

nutpie would run one chain to its end before it starts the next. So each chain is a sampler of its own here. Its first
n draws depend only on its seed and its start, and not on the number of cores or on when it was paused.
"""

import time
from typing import Any, Self

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.with_pymc.density import Density
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.jit.progress import progress_bar

POLL_SECONDS = 0.02
# nutpie estimates the mass matrix in windows of 80 draws, which suits its 400 tuning draws. A shorter tuning needs
# shorter windows, or the last one would still hold the way from the start. Under 10 draws would say too little.
WINDOWS, SHORTEST_WINDOW, LONGEST_WINDOW = 5, 10, 80
# nutpie asks for another start if the density is zero at one, or any element of its gradient. A small jitter mends the
# latter, and keeps a start that lies within the posterior there. The last is PyMC's own.
JITTERS = (0, 0.01, 0.1, 1)


class _Chain:
    """One chain in a background thread. `done` counts its iterations, those of tuning included."""

    def __init__(self, density: Density, start: np.ndarray, **settings: Any) -> None:
        reaches = iter(JITTERS)

        def initial_point(seed: int) -> np.ndarray:
            return start + next(reaches, JITTERS[-1]) * np.random.default_rng(seed).uniform(-1, 1, len(start))

        # nutpie sees only the vector, and so neither the model's labels nor the types of its variables.
        self.compiled = from_pyfunc(
            len(start),
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *seeds: lambda vector: {"vector": np.array(vector)},
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[start.shape],
            expanded_names=["vector"],
            make_initial_point_fn=initial_point,
        )
        self.settings = settings
        self.done = 0
        self.sampler: Any = None
        self.whole: xr.DataTree | None = None

    def _note(self, progress: list[Any]) -> None:
        self.done = progress[0].finished_draws

    def resume(self) -> None:
        if self.sampler is None:
            watch = {"progress_bar": False, "progress_callback": self._note, "progress_rate": int(1000 * POLL_SECONDS)}
            self.sampler = nutpie.sample(self.compiled, chains=1, cores=1, blocking=False, **watch, **self.settings)
        elif self.whole is None:
            self.sampler.resume()

    def has_reached(self, iterations: int) -> bool:
        """Return whether the chain has made so many iterations, and pause it if so."""
        try:
            if self.whole is None:
                self.whole = self.sampler.wait(timeout=0.001)
        except TimeoutError:
            pass  # It is still running.
        except RuntimeError as error:
            raise InputError(
                f"NUTS could not sample this model ({str(error).splitlines()[0]}). Its density may be zero or not a "
                "number where the chains start. Look for the variable at fault with model.debug()."
            ) from error
        if self.whole is None and iterations <= self.done < self.settings["tune"] + self.settings["draws"]:
            self.sampler.pause()
            return True
        return self.whole is not None

    def trace(self) -> xr.DataTree:
        return self.sampler.inspect() if self.whole is None else self.whole


class NutsChains:
    """The chains of one model, each of up to `most` draws, with any of nutpie's `settings`.

    Use them in a ``with`` block, which ends them.
    """

    def __init__(
        self,
        density: Density,
        starts: list[np.ndarray],
        schedule: Schedule,
        most: int,
        rng: np.random.Generator,
        **settings: Any,
    ) -> None:
        self.schedule, self.tune, self.seconds = schedule, max(schedule.tune, 1), 0.0
        settings |= {"draws": most, "tune": self.tune, "save_warmup": False}
        settings["mass_matrix_switch_freq"] = int(np.clip(self.tune // WINDOWS, SHORTEST_WINDOW, LONGEST_WINDOW))
        seeds = rng.integers(2**31, size=len(starts)).tolist()
        self.chains = [_Chain(density, start, seed=seed, **settings) for start, seed in zip(starts, seeds, strict=True)]

    def __enter__(self) -> Self:
        """Return the chains, none of which has started."""
        return self

    def __exit__(self, *_: object) -> None:
        """End the chains' threads, also after Ctrl-C."""
        for chain in self.chains:
            if chain.sampler is not None and chain.whole is None:
                chain.sampler.cancel()

    def first(self, draws: int) -> tuple[np.ndarray, xr.Dataset]:
        """Return the first so many vectors of each chain and their statistics, sampling any that are still missing."""
        goal, started = self.tune + draws, time.perf_counter()
        waiting, running = (
            [chain for chain in self.chains if chain.sampler is None or not chain.has_reached(goal)],
            list[_Chain](),
        )
        with progress_bar(self.schedule.progressbar) as bar:
            task = bar.add_task(f"Sampling {len(self.chains)} chains with NUTS", total=goal * len(self.chains))
            while waiting or running:
                while waiting and len(running) < self.schedule.workers:
                    running.append(waiting.pop(0))
                    running[-1].resume()
                time.sleep(POLL_SECONDS)
                running = [chain for chain in running if not chain.has_reached(goal)]
                bar.update(task, completed=sum(min(chain.done, goal) for chain in self.chains))
        self.seconds += time.perf_counter() - started
        traces = [chain.trace() for chain in self.chains]

        def joined(group: str) -> xr.Dataset:
            parts = [trace[group].to_dataset().isel(draw=slice(draws)) for trace in traces]
            return xr.concat(parts, "chain").assign_coords(chain=np.arange(len(parts))).drop_attrs()

        return joined("posterior")["vector"].to_numpy(), joined("sample_stats")
