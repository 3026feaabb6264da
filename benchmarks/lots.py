"""Real tumours that were run on two CodeSet lots: how well each method removes the lot, and whether intervals hold."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show
from benchmarks.real_studies import housekeeping_scaling

BRIDGES = 4

type Method = Callable[[rcr.Counts], tuple[pd.DataFrame, pd.DataFrame | None]]


def scaled(data: rcr.Counts, *, bridged: bool) -> tuple[pd.DataFrame, None]:
    """Return housekeeping scaling, with each lot's mean over the reference samples taken out if `bridged`."""
    values, lot, is_bridge = housekeeping_scaling(data).T, data.samples["lot"], data.samples["bridge"].notna()
    means = values[is_bridge].groupby(lot).mean()
    return (values - bridged * (means - means.mean()).loc[lot].to_numpy()).T, None


def fitted(data: rcr.Counts, model: str, *columns: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a model's values and their relative SDs. `columns` are the batch and the replicates, as far as given."""
    batch, replicates = (*columns, None, None)[:2]
    fit = rcr.fit(data, model, batch=batch, replicates=replicates, random_seed=1)
    return fit.expression(), fit.expression_sd(relative=True)


METHODS: dict[str, Method] = {
    "housekeeping scaling": partial(scaled, bridged=False),
    "housekeeping scaling with reference samples": partial(scaled, bridged=True),
    "`anchored`": lambda data: fitted(data, "anchored"),
    "`counts`": lambda data: fitted(data, "counts"),
    "`counts` with `batch`": lambda data: fitted(data, "counts", "lot"),
    "`counts` with `batch` and `replicates`": lambda data: fitted(data, "counts", "lot", "bridge"),
}


def figures(data: rcr.Counts, method: Method) -> dict[str, float]:
    """Score a method on a study whose second half of lanes repeats the first on another lot."""
    old, new = np.split(data.lanes.to_numpy(), 2)
    is_bridge = np.arange(len(old)) % (len(old) // BRIDGES) == 0
    sheet = {"lot": np.repeat(["old", "new"], len(old)), "bridge": np.tile(np.where(is_bridge, old, None), 2)}
    data = replace(data, samples=pd.DataFrame(sheet, data.lanes))
    genes = ~data.housekeeping & (data.genes.median(axis=1) > 30)

    def pairs(table: pd.DataFrame) -> list[np.ndarray]:
        return [table.loc[genes, lanes[~is_bridge]].to_numpy() for lanes in (old, new)]

    values, sd = method(data)
    x, y = pairs(values)
    covariance = ((x - x.mean(1, keepdims=True)) * (y - y.mean(1, keepdims=True))).mean(1)
    found = {"concordance": np.mean(2 * covariance / (x.var(1) + y.var(1) + (x - y).mean(1) ** 2))}
    if sd is not None:
        found["covered"] = (abs(x - y) < 1.96 * np.hypot(*pairs(sd)))[np.minimum(*pairs(data.genes)) > 100].mean()

    # Split the tumours into two groups that really differ, and keep each group on its own lot.
    profile = np.add(*np.split(housekeeping_scaling(data)[genes].to_numpy(), 2, axis=1))
    axis = np.linalg.svd(profile - profile.mean(axis=1, keepdims=True), full_matrices=False)[2][0]
    high = axis > np.median(axis)
    apart = method(data.select([*old[high | is_bridge], *new[~high | is_bridge]]))[0][genes]
    true, measured = (
        table[old[high & ~is_bridge]].mean(axis=1) - table[lanes[~high & ~is_bridge]].mean(axis=1)
        for table, lanes in ((values[genes], old), (apart, new))
    )
    return found | {"difference kept": np.polyfit(true, measured, 1)[0], "its error": np.std(measured - true)}


def dilution_coverage(model: str, replicates: str | None) -> float:
    """Return the share of differences between any two inputs that are covered, in the RNAs not declared."""
    data = rcr.read(data_folder() / "dilution/counts.tsv")
    rna = np.arange(24) // 6
    data = replace(data, samples=pd.DataFrame({"rna": np.where(rna < 2, rna, np.nan)}, data.lanes))
    fit = rcr.fit(data, model, replicates=replicates, random_seed=1)
    first, second = np.transpose([(j, k) for j, k in combinations(range(12, 24), 2) if rna[j] == rna[k]])
    values, sd = fit.expression().to_numpy(), fit.expression_sd(relative=True).to_numpy()
    covered = abs(values[:, first] - values[:, second]) < 1.96 * np.hypot(sd[:, first], sd[:, second])
    return covered.mean()


def score_coverage(data: rcr.Counts, every: int, first: int) -> float:
    """Return the share of undeclared pairs whose scores agree within their SDs, for 100 random sets of 20 genes."""
    old, new = np.split(data.lanes.to_numpy(), 2)
    is_bridge, rng = np.arange(len(old)) % every == first, np.random.default_rng(first)
    sheet = {"lot": np.repeat(["old", "new"], len(old)), "bridge": np.tile(np.where(is_bridge, old, None), 2)}
    data = replace(data, samples=pd.DataFrame(sheet, data.lanes))
    genes = data.genes.index[~data.housekeeping & (data.genes.median(axis=1) > 100)]
    fit = rcr.fit(data, "counts", batch="lot", replicates="bridge", random_seed=1)
    scores = fit.scores({f"set {k}": rng.permutation(genes)[:20] for k in range(100)})
    (x, y), sds = (
        [table[lanes[~is_bridge]].to_numpy() for lanes in (old, new)] for table in (scores.values, scores.sd)
    )
    return float((abs(x - y) < 1.96 * np.hypot(*sds)).mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)  # The models that do not suit a study say so.
    hodgkin, ovarian = (rcr.read(data_folder() / name / "counts.csv") for name in ("hodgkin", "ovarian"))
    tumours = [f"CS{lot}_{k}" for lot in (1, 2) for k in range(1, 41)]
    for study in (hodgkin.select(hodgkin.lanes[:64]), ovarian.select(tumours)):
        show(pd.DataFrame({name: figures(study, method) for name, method in METHODS.items()}).T)
        print("scores covered:", [round(score_coverage(study, 4, first), 3) for first in range(4)], end="\n\n")
    for choice in (("anchored", None), ("counts", None), ("counts", "rna")):
        print("dilution", *choice, f"{dilution_coverage(*choice):.3f}")
