"""False discovery rate, power and coverage of `differential` on simulations, and its calls on real null comparisons."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show

CHANGED, REGULAR = 30, 150
SETTINGS: dict[str, dict[str, Any]] = {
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
    options: dict[str, Any] = {
        "regular": REGULAR,
        "mu_lam": -0.3,
        "sigma_kappa": 0.2,
        "sigma_kappa_hk": 0.08,
        "random_seed": rng,
    }
    base, patient = (
        rcr.simulate("probes", lanes=patients, effect=effect, **options),
        np.repeat(range(patients), repeats),
    )
    group = base.data.samples["group"].to_numpy()[patient]
    phi = rng.normal(0, 0.2, len(patient)) - starved * (group == "treated")
    data = rcr.simulate("probes", lanes=len(patient), kappa=base.kappa.iloc[:, patient], phi=phi, **options).data
    sheet = pd.DataFrame({"group": group, "patient": patient}, data.lanes)
    return replace(data, samples=sheet), effect[7:] * np.log2(10)


def one_study(seed: int, setting: dict[str, Any]) -> dict[str, float]:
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


def share_called(data: rcr.Counts, formula: str, term: str) -> float:
    """Return the share of the genes that are called for a term."""
    return float(rcr.differential(data, formula, test=term, draws=4).table["called"].mean())


def null_of_dilution(folder: Path) -> float:
    """Compare the three highest inputs of four RNAs with their three lowest."""
    data = rcr.read(folder / "dilution/counts.tsv")
    position = np.arange(len(data.lanes))
    sheet = pd.DataFrame({"rna": position // 6, "is_low": position % 6 >= 3}, data.lanes)
    return share_called(replace(data, samples=sheet), "~ C(rna) + is_low", "is_low")


def null_of_starved_brains(folder: Path, seed: int) -> float:
    """Compare random halves of the brains, after one half's counts are thinned to 30% and their background refilled."""
    data, rng = rcr.read(folder / "brain/rcc", samples=folder / "brain/samples.csv"), np.random.default_rng(seed)
    low, genes = data.lanes[rng.permutation(len(data.lanes))[::2]], data.genes.copy()
    genes[low] = rng.binomial(genes[low], 0.3) + rng.poisson(0.7 * data.negative[low].mean(), genes[low].shape)
    thinned = replace(data, genes=genes, samples=data.samples.assign(is_low=data.lanes.isin(low)))
    return share_called(thinned, "~ region + diagnosis + is_low", "is_low")


def null_of_repeated_tumours(folder: Path, seed: int) -> float:
    """Compare random halves of 32 tumours that were each run on two lots."""
    data = rcr.read(folder / "hodgkin/counts.csv", samples=folder / "hodgkin/samples.csv")
    data = data.select(data.lanes[:64])
    half = np.random.default_rng(seed).permutation(data.samples["tumour"].unique())[::2]
    sheet = data.samples.assign(group=data.samples["tumour"].isin(half))
    return share_called(replace(data, samples=sheet), "~ group + lot + (1 | tumour)", "group")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)
    runs = {name: pd.DataFrame([one_study(seed, how) for seed in range(50)]) for name, how in SETTINGS.items()}
    show(pd.DataFrame({name: run.mean().to_dict() | {"SE of FDR": run["FDR"].sem()} for name, run in runs.items()}).T)
    real = data_folder()
    print("dilution:", null_of_dilution(real))
    print("starved brains:", [null_of_starved_brains(real, seed) for seed in range(6)])
    print("repeated tumours:", [null_of_repeated_tumours(real, seed) for seed in range(12)])
