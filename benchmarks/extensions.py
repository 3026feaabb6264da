"""Checking and changing the count model on a whole panel. Name sections to run only those; the last lines list them."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show
from benchmarks.speed import with_imports

MODELS = Path(__file__).parents[1] / "models"
QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}


def brain() -> rcr.Counts:
    """Return the brain study with the columns that the examples need."""
    data = rcr.read(data_folder() / "brain/rcc", samples=data_folder() / "brain/samples.csv")
    sheet = data.samples.assign(patient=data.lanes.str.split("_").str[-2], group=data.samples["diagnosis"])
    return replace(data, samples=sheet)


def timed[T](job: Callable[[], T]) -> tuple[T, dict[str, Any]]:
    """Return what a job returns, and the time that it took."""
    started, cpu = time.perf_counter(), time.process_time()
    return job(), {"seconds": time.perf_counter() - started, "CPU seconds": time.process_time() - cpu}


def edited_blocks() -> rcr.Blocks:
    """Return the count model with heavier tails on the genes' log SDs. One constant is new, so it must be compiled."""
    rate = 6 + np.random.default_rng().random() / 1000

    def gene_sds(study: rcr.Study) -> Any:
        typical = pm.Normal("log_typical_sd", -1.6, 1, shape=2)[study.housekeeping.astype(int)]
        return pm.math.exp(pm.Laplace("log_sd", typical, pm.Gamma("scale", 3, rate), dims="gene"))

    return replace(rcr.COUNT_BLOCKS, gene_sds=gene_sds)


def edit_and_fit() -> pd.DataFrame:
    """Time the way from an edited block to its fit, and give the values' gap to the built-in fit in relative SDs."""
    rcr.fit(rcr.simulate("probes", lanes=12, regular=12, random_seed=1).data, edited_blocks(), draws=10, **QUIET)
    rows = {}
    for name, data in {"lung": rcr.read(data_folder() / "lung/counts.csv"), "brain": brain()}.items():
        mine, times = timed(lambda data=data: rcr.fit(data, edited_blocks(), **QUIET))  # type: ignore[misc]
        built_in = rcr.fit(data, "counts", **QUIET)
        gap = mine.expression() - built_in.expression()
        gap = gap.sub(gap.mean(axis=1), axis=0) / built_in.expression_sd(relative=True)
        about = {"draws": mine.settings["draws"], "converged": mine.converged, "gap": (gap**2).mean(axis=None) ** 0.5}
        rows[name] = times | about
    return pd.DataFrame.from_dict(with_imports(rows), orient="index")


def checks() -> pd.DataFrame:
    """Time the residuals and the log likelihood of brain, once the integral is compiled."""
    fit = rcr.fit(brain(), "counts", **QUIET).add_log_likelihood(100)
    jobs = {"residuals": fit.residuals, "add_log_likelihood": fit.add_log_likelihood}
    return pd.DataFrame.from_dict(with_imports({name: timed(job)[1] for name, job in jobs.items()}), orient="index")


def examples() -> pd.DataFrame:
    """Rank each change to the count model against the built-in model with the same options, on brain."""
    data, rows = brain(), {}
    for name, keep in {"group_spread": None, "donors": None, "horseshoe": "~ group"}.items():
        started = time.process_time()
        mine = rcr.fit(data, MODELS / f"{name}.py", keep=keep, **QUIET)
        about = {"CPU seconds": time.process_time() - started, "draws": mine.settings["draws"]}
        fits = {"built in": rcr.fit(data, "counts", keep=keep, **QUIET), name: mine}
        table = rcr.rank({label: fit.add_log_likelihood(400) for label, fit in fits.items()})
        gain = {"gain in elpd": table.loc[name, "elpd"] - table.loc["built in", "elpd"], "its SE": table["dse"].max()}
        rows[name] = gain | {"high k": table.loc[name, "high_k"], "converged": mine.converged} | about
        print(name, rows[name], file=sys.stderr)
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (edit_and_fit, checks, examples)}
    for chosen in sys.argv[1:] or sections:
        show(sections[chosen](), 2)
