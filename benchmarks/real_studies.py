"""Score every method on three real studies whose design tells right from wrong. docs/accuracy.md explains each."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show
from rcrnorm_pymc.evaluation.studies import BASELINES

type Method = Callable[[rcr.Counts], pd.DataFrame]


def raw(data: rcr.Counts) -> pd.DataFrame:
    """Return the log counts as they are."""
    return np.log10(data.genes + 1)


def housekeeping_scaling(data: rcr.Counts) -> pd.DataFrame:
    """Return the log counts less their mean over the lane's housekeepers."""
    return raw(data) - raw(data)[data.housekeeping].mean()


def fitted(model: str, data: rcr.Counts) -> pd.DataFrame:
    """Return a model's values with the default settings."""
    return rcr.fit(data, model, random_seed=1).expression()


def measured(data: rcr.Counts) -> pd.DataFrame:
    """Return the count model's log normalized counts.

    Its `expression` borrows from other genes, and would make replicates agree for that reason alone.
    """
    return np.log10(rcr.fit(data, "counts", random_seed=1).normalized_counts())


def dilution(method: Method, folder: Path) -> dict[str, float]:
    """Score four samples, each at six inputs that halve from lane to lane."""
    data = rcr.read(folder / "dilution/counts.tsv")
    values = method(data)[~data.housekeeping].to_numpy()
    by_sample, total = values.reshape(len(values), 4, 6), values.var(axis=1, ddof=1)
    within = by_sample.var(axis=2, ddof=1).mean(axis=1)
    slopes = np.polyfit(np.log10(0.5) * np.arange(6), by_sample.mean(axis=1).T, 1)[0]
    varies = total > 1e-12
    return {"dilution ICC": np.median(1 - within[varies] / total[varies]), "dilution slope": np.median(abs(slopes))}


def two_lots(method: Method, folder: Path) -> float:
    """Score the same tumours on two lots of probes, each lot normalized alone."""
    data = rcr.read(folder / "ovarian/counts.csv")
    lots = (data.select(data.lanes[data.lanes.str.startswith(lot)]) for lot in ("CS1_", "CS2_"))
    first, second = (method(lot)[~data.housekeeping].rename(columns=lambda lane: lane[4:]) for lot in lots)
    return rcr.evaluation.paired_correlation(first, second).loc["gene", "mean"]


def brain(method: Method, folder: Path) -> float:
    """Score how much of the difference between two regions is kept, in genes where housekeepers suffice."""
    data = rcr.read(folder / "brain/rcc")
    strong, cerebellum = ~data.housekeeping & (raw(data).mean(axis=1) > 2), data.lanes.str.endswith("_CB")
    contrast = cerebellum / cerebellum.sum() - ~cerebellum / (~cerebellum).sum()
    return np.polyfit(housekeeping_scaling(data)[strong] @ contrast, method(data)[strong] @ contrast, 1)[0]


def figures(method: Method, folder: Path) -> dict[str, float]:
    """Return a method's four figures."""
    rest = {"two-lot correlation": two_lots(method, folder), "brain fold change kept": brain(method, folder)}
    return dilution(method, folder) | rest


def lung(folder: Path) -> pd.DataFrame:
    """Return the lowest and the median gene-wise correlation of each model's lung values with the R package's."""
    data = rcr.read(folder / "lung/counts.csv")
    theirs = pd.read_csv(folder / "lung/r_package_expression.csv", index_col=0)
    agreement = {model: theirs.corrwith(fitted(model, data), axis=1, drop=True) for model in ("paper", "anchored")}
    return pd.DataFrame(agreement).agg(["min", "median"]).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)  # The models that do not suit a study say so.
    show(rcr.fit(rcr.read(data_folder() / "lung/counts.csv"), "paper", random_seed=1).summary())
    show(lung(data_folder()), 4)
    methods: dict[str, Method] = {"raw counts": raw, "housekeeping scaling": housekeeping_scaling}
    methods |= BASELINES | {model: partial(fitted, model) for model in ("paper", "anchored")} | {"counts": measured}
    show(pd.DataFrame({name: figures(method, data_folder()) for name, method in methods.items()}).T)
