"""Whether intervals and false discovery rates mean what they say. Name sections to run only those."""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show

STUDIES = 60
QUICK: dict[str, Any] = {"draws": 500, "tune": 300, "chains": 2, "progressbar": False}
SHORT: dict[str, Any] = QUICK | {"draws": 300, "tune": 100, "chains": 1}  # Calls need only posterior means.


def percent(studies: list[dict[str, float]]) -> dict[str, str]:
    """Return each share's mean over the studies, with its standard error."""
    table = 100 * pd.DataFrame(studies)
    return {name: f"{table[name].mean():.1f} ± {table[name].sem():.1f}" for name in table}


def covered(fit: rcr.Fit, truth: pd.DataFrame) -> dict[str, float]:
    """Return the shares of the truth that the two kinds of 95% interval hold."""
    return {
        name: rcr.evaluation.coverage(
            *fit.expression_interval(truth.index, relative=relative), truth, relative=relative
        )
        for name, relative in (("relative", True), ("absolute", False))
    }


def coverage() -> dict[str, dict[str, Any]]:
    """Measure coverage on studies simulated from each model."""
    shares: dict[str, list[dict[str, float]]] = {}
    for seed in range(STUDIES):
        study = rcr.simulate(random_seed=seed)
        for model in ("paper", "anchored"):
            for priors in ("published", "diffuse"):
                fit = rcr.fit(study.data, model, priors=priors, **QUICK, random_seed=seed)
                shares.setdefault(f"{model}, {priors}", []).append(covered(fit, study.kappa))
    for seed in range(STUDIES // 2):
        study = rcr.simulate("counts", random_seed=seed)
        fit = rcr.fit(study.data, "counts", **QUICK, random_seed=seed)
        near = study.data.genes.median(axis=1) < 3 * study.truth["background"]
        shares.setdefault("counts", []).append(covered(fit, study.kappa))
        shares.setdefault("counts, genes under 3 times background", []).append(covered(fit, study.kappa[near]))
    return {name: percent(studies) for name, studies in shares.items()}


def discoveries(seed: int, changed: int, signs: list[int]) -> dict[str, float]:
    """Return the false share and the power of both routes on one study, of whose 150 regular genes some change."""
    rng, effect = np.random.default_rng(seed), np.zeros(150)
    effect[:changed] = rng.uniform(0.1, 0.6, changed) * rng.choice(signs, changed)
    data = rcr.simulate(
        regular=150, effect=np.r_[np.zeros(7), effect], sigma_kappa=0.25, sigma_spread=0.3, random_seed=rng
    ).data
    table = rcr.differential(data, "~ group", **SHORT, random_seed=rng).table
    values, treated = rcr.fit(data, **SHORT, random_seed=rng).expression()[7:], data.samples["group"] == "treated"
    test = stats.ttest_ind(values.loc[:, treated], values.loc[:, ~treated], axis=1)
    routes = {
        "ours": (table["called"].to_numpy(), table["log2_fold_change"].to_numpy()),
        "t-test": (stats.false_discovery_control(test.pvalue) <= 0.05, test.statistic),
    }
    shares = {}
    for name, (called, estimate) in routes.items():
        right = (called & (estimate * effect > 0)).sum()
        shares[f"FDR, {name}"] = (called.sum() - right) / max(called.sum(), 1)
        shares[f"power, {name}"] = right / max(changed, 1)
    return shares


def differential() -> dict[str, dict[str, Any]]:
    """Measure the false discovery rate and the power, beside normalizing first and t-testing."""
    cases = {"none": (0, [1]), "5%, both ways": (8, [-1, 1]), "20%, both ways": (30, [-1, 1]), "20%, all up": (30, [1])}
    return {name: percent([discoveries(seed, *case) for seed in range(STUDIES)]) for name, case in cases.items()}


def real() -> dict[str, dict[str, Any]]:
    """Count calls on the brain study with its diagnoses permuted, and normalize each lung lane against the others."""
    folder, rng, calls, correlations = data_folder(), np.random.default_rng(1), [], []
    brain = rcr.read(folder / "brain/rcc", samples=folder / "brain/samples.csv")
    for _ in range(20):
        permuted = replace(brain, samples=brain.samples.assign(diagnosis=rng.permutation(brain.samples["diagnosis"])))
        table = rcr.differential(permuted, "~ region + diagnosis", **SHORT, random_seed=rng).table
        calls.append(table.loc[table.index.unique("term")[-1], "called"].sum())
    lung = rcr.read(folder / "lung/counts.csv")
    whole = rcr.fit(lung, random_seed=1).expression()
    for lane in lung.lanes:
        cohort = rcr.fit(lung.select(lung.lanes.drop(lane)), random_seed=1)
        alone = cohort.normalize(lung.select([lane])).expression()[lane] - cohort.expression().mean(axis=1)
        correlations.append(alone.corr(whole[lane] - whole.mean(axis=1)))
    found = {"calls with permuted labels": calls, "correlation of a lane left out": correlations}
    return {name: {"least": min(v), "median": np.median(v), "most": max(v)} for name, v in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)  # Short runs earn them.
    sections = {section.__name__: section for section in (coverage, differential, real)}
    for chosen in sys.argv[1:] or sections:
        show(pd.DataFrame.from_dict(sections[chosen](), orient="index"), 4)
