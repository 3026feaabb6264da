"""Time and memory. Name sections to run only those: the functions at the end list them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show

COMMAND = Path(sys.executable).with_name("rcrnorm")
# A child's peak memory starts at its parent's, so a bare interpreter, not this one, launches what is measured.
LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
FIRST_RUN = """
import rcrnorm_pymc as rcr
data = rcr.simulate("probes", random_seed=1).data
fit = rcr.fit(data.select(data.lanes[1:]), "counts", random_seed=1)
fit.expression_interval()
fit.normalize(data.select(data.lanes[:1]))
"""


def measure(*command: object, repeats: int = 1, **environment: str) -> dict[str, Any]:
    """Return a process's median seconds and peak memory, and whether it kept quiet about convergence."""
    launch, figures = [sys.executable, "-c", LAUNCHER, *map(str, command)], []
    for _ in range(repeats):
        done = subprocess.run(launch, capture_output=True, text=True, env=os.environ | environment)
        if done.returncode:
            sys.exit(done.stderr)
        figures.append([float(figure) for figure in done.stdout.split()])
    seconds, peak = np.median(figures, axis=0)
    megabytes = round(peak / (2**20 if sys.platform == "darwin" else 2**10))
    return {"seconds": seconds, "MB": megabytes, "converged": "Not converged" not in done.stderr}


def run(verb: str, source: Path, *options: object, **how: Any) -> dict[str, Any]:
    """Measure the whole command, from files to report."""
    with tempfile.TemporaryDirectory() as out:
        return measure(COMMAND, verb, source, *options, "--out", out, "--seed", 1, **how)


def run_simulated(setting: str, lanes: int, genes: int, *options: object) -> dict[str, Any]:
    """Measure the command on a simulated study."""
    with tempfile.TemporaryDirectory() as folder:
        data = rcr.simulate(setting, lanes=lanes, regular=genes - 10, housekeeping=10, random_seed=1).data
        data.to_frame().to_csv(path := Path(folder, "counts.csv"))
        return run("normalize", path, *options)


def with_imports(rows: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Add each time in units of the time that importing PyMC takes."""
    rows = {"import pymc": measure(sys.executable, "-c", "import pymc", repeats=5)} | rows
    return {name: row | {"imports": row["seconds"] / rows["import pymc"]["seconds"]} for name, row in rows.items()}


def samplers() -> dict[str, dict[str, Any]]:
    """Compare the samplers on the lung data, by the smallest bulk ESS of any stored parameter."""
    data, rows = rcr.read(data_folder() / "lung/counts.csv"), {}
    choices: dict[str, dict[str, Any]] = {
        "collapsed": {},
        "conjugate": {"sweep": "conjugate"},
        "NUTS": {"sampler": "nuts"},
    }
    for name, options in choices.items():
        fit = rcr.fit(data, "paper", **options, random_seed=1, progressbar=False)
        ess = min(float(values.min()) for values in az.ess(fit.idata["posterior"].to_dataset()).values())
        seconds = fit.settings["seconds"]
        rows[name] = {"seconds": seconds, "smallest ESS": round(ess), "ESS per second": round(ess / seconds)}
    return rows


def command() -> dict[str, dict[str, Any]]:
    """Time the command on real studies, beside the time that importing PyMC takes."""
    real = data_folder()
    run("normalize", real / "lung/counts.csv")  # Fills the caches.
    rows = {"--help": measure(COMMAND, "--help", repeats=5)}
    for name in ("lung/counts.csv", "ovarian/counts.csv", "brain/rcc", "breast/GSE74821_RAW.tar"):
        rows[name] = run("normalize", real / name, repeats=3)
    with tempfile.TemporaryDirectory() as empty:
        rows["lung, first run"] = run("normalize", real / "lung/counts.csv", NUMBA_CACHE_DIR=empty)
    sheet = ("--samples", real / "brain/samples.csv")
    rows["brain, differential"] = run("differential", real / "brain/rcc", *sheet, "--formula", "~ region + diagnosis")
    return with_imports(rows)


def scale() -> dict[str, dict[str, Any]]:
    """Time the default model on simulated studies of growing size."""
    sizes = ((260, 800), (1000, 800))
    return with_imports({f"{lanes} x {genes}": run_simulated("I-1", lanes, genes) for lanes, genes in sizes})


def counts() -> dict[str, dict[str, Any]]:
    """Time the count model."""
    real, model = data_folder(), ("--model", "counts")
    run_simulated("counts", 4, 20, *model)  # Fills the caches.
    studies = ("lung/counts.csv", "brain/rcc", "formats/mirna")
    rows = {name: run("normalize", real / name, *model, repeats=3) for name in studies}
    return with_imports(rows | {f"{n} x 800": run_simulated("probes", n, 800, *model) for n in (250, 1000)})


def timed(job: Callable[[], rcr.Fit]) -> dict[str, Any]:
    """Return the seconds that a fit takes in this process, and those of its sampling."""
    started = time.perf_counter()
    fit = job()
    row = {"seconds": time.perf_counter() - started, "sampling": fit.settings["seconds"], "converged": fit.converged}
    if "sample_stats" in fit.idata:
        row["gradients a draw"] = float(fit.idata["sample_stats"]["n_steps"].mean())
    return row


def new_lanes() -> dict[str, dict[str, Any]]:
    """Time 300 new lanes of 800 genes against a cohort of 50."""
    data = rcr.simulate("probes", lanes=350, regular=790, housekeeping=10, programme=0.6, random_seed=1).data
    cohort = rcr.fit(data.select(data.lanes[:50]), "counts", random_seed=1)
    cohort.normalize(data.select(data.lanes[:1]))  # Fills the caches.
    return with_imports({"300 new lanes": timed(lambda: cohort.normalize(data.select(data.lanes[50:])))})


def count_fits() -> dict[str, dict[str, Any]]:
    """Time `fit` alone on the brain study, without formulas and with them."""
    data = rcr.read(data_folder() / "brain/rcc", samples=data_folder() / "brain/samples.csv")
    choices: dict[str, dict[str, Any]] = {"plain": {}, "formulas": {"keep": "~ diagnosis", "remove": "~ region"}}
    rcr.fit(data, "counts", **choices["formulas"], draws=4, tune=4, random_seed=1)  # Fills the caches.
    fits = {name: partial(rcr.fit, data, "counts", **options, random_seed=1) for name, options in choices.items()}
    return with_imports({name: timed(job) for name, job in fits.items()})


def first_run() -> dict[str, dict[str, Any]]:
    """Time a first fit of the count model, its intervals and a new lane, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        return with_imports({"first run": measure(sys.executable, "-c", FIRST_RUN, NUMBA_CACHE_DIR=empty)})


def extensions() -> dict[str, dict[str, Any]]:
    """Time each file in models/ on the lung study, at the defaults."""
    real, rows = data_folder(), {}
    lanes = rcr.read(real / "lung/counts.csv").lanes
    place = np.arange(len(lanes))  # The study has no sample sheet. Any labels serve for timing.
    sheet = pd.DataFrame({"patient": place // 2, "group": np.where(place % 2, "a", "b"), "RIN": place % 7}, lanes)
    with tempfile.TemporaryDirectory() as folder:
        sheet.to_csv(path := Path(folder, "samples.csv"))
        models = Path(__file__).parents[1].glob("models/*.py")
        for model in sorted((path for path in models if path.stem != "outcome"), reverse=True):  # It needs an outcome.
            rows[model.name] = run("normalize", real / "lung/counts.csv", "--model", model, "--samples", path)
            print(model.name, rows[model.name], file=sys.stderr)
    return rows


if __name__ == "__main__":
    sections = {
        section.__name__: section
        for section in (samplers, command, scale, counts, count_fits, first_run, new_lanes, extensions)
    }
    for chosen in sys.argv[1:] or sections:
        show(pd.DataFrame.from_dict(sections[chosen](), orient="index"), 2)
