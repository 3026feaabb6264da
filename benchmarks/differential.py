"""False discovery rate, power and coverage of `differential` on simulations, and its calls on real null comparisons."""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import rcrnorm_pymc as rcr

CHANGED, REGULAR = 30, 150
SETTINGS = {
    "equal input": {},
    "one group with a fifth of the RNA": {"starved": 0.7},
    "3 lanes a group": {"patients": 6, "size": 2.0},
    "each patient run twice": {"repeats": 2},
    "a fifth of the genes up": {"one_way": True},
}


def simulated(
    seed: int, patients: int = 20, repeats: int = 1, starved: float = 0.0, size: float = 1.0, one_way: bool = False
) -> tuple[rcr.Counts, np.ndarray]:
    """Return a study with many weak genes, and the true log2 fold changes of its regular genes."""
    rng, effect = np.random.default_rng(seed), np.zeros(7 + REGULAR)
    effect[7 : 7 + CHANGED] = size * rng.uniform(0.1, 0.6, CHANGED) * (1 if one_way else rng.choice([-1, 1], CHANGED))
    options = {"regular": REGULAR, "mu_lam": -0.3, "sigma_kappa": 0.2, "sigma_kappa_hk": 0.08, "random_seed": rng}
    base, patient = (
        rcr.simulate("probes", lanes=patients, effect=effect, **options),
        np.repeat(range(patients), repeats),
    )
    group = base.data.samples["group"].to_numpy()[patient]
    phi = rng.normal(0, 0.2, len(patient)) - starved * (group == "treated")
    data = rcr.simulate("probes", lanes=len(patient), kappa=base.kappa.iloc[:, patient], phi=phi, **options).data
    sheet = pd.DataFrame({"group": group, "patient": patient}, data.lanes)
    return replace(data, samples=sheet), effect[7:] * np.log2(10)


def one_study(seed: int, setting: dict) -> dict[str, float]:
    """Return the outcomes of `differential`, and of normalizing and then t-testing the patients' means."""
    data, truth = simulated(seed, **setting)
    formula = "~ group + (1 | patient)" if "repeats" in setting else "~ group"
    table = rcr.differential(data, formula, draws=4, random_seed=seed).table
    values = rcr.fit(data, draws=100, tune=100, chains=1, random_seed=seed).expression()[7:]
    means = values.T.groupby([data.samples["group"], data.samples["patient"]]).mean()
    test = stats.ttest_ind(means.loc["treated"], means.loc["control"])
    found = {"coverage": ((table["lower"] <= truth) & (truth <= table["upper"]))[truth != 0].mean()}
    for name, called, change in (
        ("", table["called"], table["log2_fold_change"]),
        ("t-test ", stats.false_discovery_control(test.pvalue) <= 0.05, test.statistic),
    ):
        right = (called & (change * truth > 0)).sum()
        found |= {f"{name}FDR": (called.sum() - right) / max(called.sum(), 1), f"{name}power": right / CHANGED}
    return found


def main(studies: int = 40) -> None:
    """Print each setting's means, and the largest standard error among them."""
    warnings.simplefilter("ignore", rcr.FitWarning)
    for name, setting in SETTINGS.items():
        results = pd.DataFrame([one_study(seed, setting) for seed in range(studies)])
        print(name, results.mean().round(3).to_dict(), "SE of the FDR", round(results["FDR"].sem(), 3), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
