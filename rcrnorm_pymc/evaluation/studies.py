"""Run the paper's simulation studies: many replicates, many methods, resumable."""

import io
import json
import multiprocessing
import warnings
import zlib
from collections.abc import Iterable
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.evaluation.baselines import nanostringdiff, nanostringnorm, nappa, ruvg
from rcrnorm_pymc.evaluation.measures import truth_correlation
from rcrnorm_pymc.inference.fitting import fit
from rcrnorm_pymc.io.writing import staged
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.simulation import PAPER_SETTINGS, SETTINGS, simulate

BASELINES = {"NanoStringNorm": nanostringnorm, "NAPPA": nappa, "NanoStringDiff": nanostringdiff, "RUVg": ruvg}
METHODS = ("paper", "anchored", "counts", *BASELINES)
COLUMNS = ["setting", "replicate", "method", "mean", "sd", "q25", "q50", "q75"]
KEY = COLUMNS[:3]
# Only posterior means are scored, and they need fewer draws than intervals do.
DRAWS, TUNE, CHAINS = 400, 200, 2


def _replicate(setting: str, replicate: int, methods: list[str], seed: int) -> str:
    """Return the CSV lines of one simulated study. Its numbers depend on nothing but the arguments."""
    identity, lines = [seed, zlib.crc32(setting.encode()), replicate], []
    study = simulate(setting, random_seed=np.random.default_rng(identity))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=FitWarning):
        for method in methods:
            if method in BASELINES:
                values = BASELINES[method](study.data)
            else:
                rng = np.random.default_rng([*identity, 1])
                values = fit(
                    study.data,
                    method,
                    draws=DRAWS,
                    tune=TUNE,
                    chains=CHAINS,
                    random_seed=rng,
                    cores=1,
                    progressbar=False,
                ).expression()
            scores = truth_correlation(values, study.kappa[~study.data.housekeeping])
            lines.append(",".join([setting, str(replicate), method, *(f"{score:.6f}" for score in scores)]) + "\n")
    return "".join(lines)


def _resume(out: Path, seed: int) -> str:
    """Return the whole lines of an earlier run, or a header; refuse a file that another run wrote."""
    header, stamp = ",".join(COLUMNS) + "\n", out.with_name(out.name + ".json")
    text = out.read_text(errors="replace") if out.is_file() else ""
    if text and not text.startswith(header):
        raise InputError(f"{out} holds something other than a study's results. Choose another file.")
    wanted = json.dumps({"seed": seed, "draws": DRAWS, "tune": TUNE, "chains": CHAINS})
    if text and stamp.is_file() and stamp.read_text() != wanted:
        raise InputError(f"{out} was made with {stamp.read_text()}. Use that seed, or choose another file.")
    text = text[: text.rfind("\n") + 1] or header
    with staged(out.parent) as folder:
        (folder / stamp.name).write_text(wanted)
        (folder / out.name).write_text(text)
    return text


def run_study(
    settings: Iterable[str] | None = None,
    replicates: int = 50,
    *,
    methods: Iterable[str] = METHODS,
    out: str | PathLike[str] | None = None,
    random_seed: int = 0,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Score methods on simulated studies by each regular gene's Spearman correlation with the truth.

    Parameters
    ----------
    settings : list of str, optional
        Settings of `simulate`. Default: the paper's 20.
    replicates : int, default 50
        Studies per setting.
    methods : list of str, optional
        From paper, anchored, counts, NanoStringNorm, NAPPA, NanoStringDiff and RUVg. Default: all.
    out : path, optional
        A CSV file that grows as results arrive. Rows that it already has are kept and not computed again.
    random_seed : int, default 0
        With the setting and the replicate, it fixes every number, however the work is shared out.
    executor : concurrent.futures.Executor, optional
        Default: one process per core, for which a script needs the ``if __name__ == "__main__"`` guard.
    progressbar : bool, default True
        Show progress.

    Returns
    -------
    pandas.DataFrame
        One row per setting, replicate and method, with the correlations' mean, sd, q25, q50 and q75.
    """
    settings, methods = (
        list(dict.fromkeys([v] if isinstance(v, str) else v)) for v in (settings or PAPER_SETTINGS, methods)
    )
    for what, asked, known in (("setting", settings, SETTINGS), ("method", methods, METHODS)):
        if unknown := [name for name in asked if name not in known]:
            raise InputError(f"Unknown {what} {listed(unknown)}. Choose from {listed(known, 21)}.")
    if replicates < 1 or random_seed < 0:
        raise InputError("Give at least 1 replicate, and a seed of at least 0.")
    text = _resume(Path(out), random_seed) if out else ",".join(COLUMNS) + "\n"
    done = set(pd.read_csv(io.StringIO(text))[KEY].itertuples(index=False, name=None))
    tasks = [(s, r, [m for m in methods if (s, r, m) not in done]) for r in range(1, replicates + 1) for s in settings]

    with ExitStack() as stack:
        pool = executor or stack.enter_context(
            ProcessPoolExecutor(Schedule().workers, multiprocessing.get_context("spawn"))
        )
        futures = [pool.submit(_replicate, *task, random_seed) for task in tasks if task[2]]
        stack.callback(lambda: [future.cancel() for future in futures])
        log = stack.enter_context(Path(out).open("a", buffering=1)) if out else io.StringIO()
        console = Console(stderr=True)
        for k, future in enumerate(
            track(as_completed(futures), "Simulating", len(futures), console=console, disable=not progressbar), 1
        ):
            log.write(future.result())
            text += future.result()
            if progressbar and not console.is_terminal and k % 50 == 0:
                console.print(f"{k} of {len(futures)} studies done")

    order = {name: k for k, name in enumerate([*SETTINGS, *METHODS])}
    table = pd.read_csv(io.StringIO(text)).sort_values(KEY, key=lambda c: c if c.name == "replicate" else c.map(order))
    if out:
        with staged(Path(out).parent) as folder:
            table.to_csv(folder / Path(out).name, index=False, float_format="%.6f", lineterminator="\n")
    asked_for = table["setting"].isin(settings) & table["method"].isin(methods) & (table["replicate"] <= replicates)
    return table[asked_for].reset_index(drop=True)
