"""How much each method keeps of a change that most genes share, when one is planted in real counts."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show
from benchmarks.real_studies import Method, fitted, housekeeping_scaling

SHARE, LEVEL_SD, STRONG = 0.6, 0.2, 100


def planted(data: rcr.Counts, housekeepers: float, seed: int) -> tuple[rcr.Counts, np.ndarray, pd.Series]:
    """Return the study with a programme in its signals, each lane's level of it, and whether each gene follows it."""
    rng = np.random.default_rng(seed)
    level = rng.normal(0, LEVEL_SD, len(data.lanes))
    place = pd.Series(rng.random(len(data.genes)), data.genes.index).groupby(data.housekeeping).rank(pct=True)
    follows = place <= np.where(data.housekeeping, housekeepers, SHARE)
    signal = (data.genes - data.negative.mean()).clip(lower=0)
    return replace(data, genes=(data.genes + signal * (10 ** np.outer(follows, level) - 1)).round()), level, follows


def figures(data: rcr.Counts, method: Method) -> dict[str, float]:
    """Return the mean slope of the change in the values on the level, in the strong genes, over three programmes."""
    before, strong, rows = method(data), ~data.housekeeping & (data.genes.median(axis=1) > STRONG), []
    for seed in range(3):
        row: dict[str, float] = {}
        for housekeepers, case in ((0, ""), (0.25, ", a quarter of housekeepers following")):
            study, level, follows = planted(data, housekeepers, seed)
            slope = np.polyfit(level, (method(study) - before).T, 1)[0]
            row |= {f"kept{case}": slope[strong & follows].mean(), f"leak{case}": slope[strong & ~follows].mean()}
        rows.append(row)
    return pd.DataFrame(rows).mean().to_dict()


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)  # The models that lose the programme say so.
    methods: dict[str, Method] = {
        "housekeeping scaling": housekeeping_scaling,
        "`counts`": partial(fitted, "counts"),
        "`counts`, relative to the panel": lambda d: rcr.fit(
            d, "counts", relative_to="panel", random_seed=1
        ).expression(),
        "`anchored`": partial(fitted, "anchored"),
    }
    brain = rcr.read(data_folder() / "brain/rcc")
    show(pd.DataFrame({name: figures(brain, method) for name, method in methods.items()}).T, 2)
