"""How much of a real difference `remove` takes out and `keep_effect` shows, and how often random groups differ."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show

RANDOM_GROUPINGS = 6


def figures(data: rcr.Counts, is_b: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """Score the formulas on two real groups, in the regular genes above 100 counts."""
    strong = ((data.genes.median(axis=1) > 100) & ~data.housekeeping).to_numpy()

    def fitted(groups: np.ndarray, **formula: Any) -> rcr.Fit:
        labelled = replace(data, samples=data.samples.assign(group=np.where(groups, "b", "a")))
        return rcr.fit(labelled, "counts", **formula, random_seed=rng)

    def difference(fit: rcr.Fit) -> np.ndarray:
        return fit.expression().to_numpy()[strong] @ (is_b / is_b.sum() - ~is_b / (~is_b).sum())

    def effects(groups: np.ndarray) -> pd.DataFrame:
        return fitted(groups, keep="~ group").summary("keep_effect")[strong]

    real = difference(fitted(is_b))
    null = pd.concat(effects(rng.permutation(is_b)) for _ in range(RANDOM_GROUPINGS))
    return {
        "left by remove": difference(fitted(is_b, remove="~ group")) @ real / (real @ real),
        "shown by keep_effect": effects(is_b)["mean"] @ real / (real @ real),
        "random groups differ": (null["lower"] * null["upper"] > 0).mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)
    brain = rcr.read(data_folder() / "brain/rcc", samples=data_folder() / "brain/samples.csv")
    brain = brain.select(genes=brain.genes.index[brain.housekeeping | (np.arange(len(brain.genes)) % 4 == 1)])
    is_cortex, is_control = brain.samples["region"] == "cortex", brain.samples["diagnosis"] == "CT"
    studies = {
        "cortex: patients and controls": (is_cortex, is_control),
        "cerebellum: patients and controls": (~is_cortex, is_control),
        "controls: cortex and cerebellum": (is_control, is_cortex),
    }
    rng = np.random.default_rng(2)
    rows = {
        name: figures(brain.select(brain.lanes[lanes]), groups[lanes].to_numpy(), rng)
        for name, (lanes, groups) in studies.items()
    }
    show(pd.DataFrame(rows).T, 2)
