"""Whether intervals mean what they say, and new lanes get the cohort's values. Name sections to run only those."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show

STUDIES = 40
QUICK: dict[str, Any] = {"draws": 500, "tune": 300, "chains": 2, "progressbar": False}
FURTHER_STUDIES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {  # What is simulated, and how it is fitted.
    "60% of genes in one programme": ({"programme": 0.6}, {}),
    "a table without controls": ({"controls": "none"}, {}),
    "PlexSet": ({"controls": "plexset", "lanes": 96}, {"calibration": "lane01"}),
}


def percent(studies: list[dict[str, float]]) -> dict[str, str]:
    """Return each share's mean over the studies, with its standard error."""
    table = 100 * pd.DataFrame(studies)
    return {name: f"{table[name].mean():.1f} ± {table[name].sem():.1f}" for name in table}


def covered(fit: rcr.Fit, truth: pd.DataFrame) -> dict[str, float]:
    """Return the shares of the truth that the 95% intervals hold: of the genes, and of 30 random sets of 10."""
    found, rng = {}, np.random.default_rng(0)
    for name in ("relative", "absolute")[: 1 + fit.data.has_titration]:
        ends = fit.expression_interval(truth.index, relative=name == "relative")
        found[name] = rcr.evaluation.coverage(*ends, truth, relative=name == "relative")
    scores = fit.scores({f"set {k}": rng.permutation(truth.index)[:10] for k in range(30)})
    error = scores.values - np.log2(10) * scores.weights.loc[truth.index].T @ truth
    return found | {"scores": (abs(error.sub(error.mean(axis=1), axis=0)) < 1.96 * scores.total_sd).mean(axis=None)}


def coverage() -> dict[str, dict[str, Any]]:
    """Measure coverage on studies simulated from each model."""
    shares: dict[str, list[dict[str, float]]] = {}
    for seed in range(STUDIES):
        study = rcr.simulate(random_seed=seed)
        for model in ("paper", "anchored"):
            for priors in ("published", "diffuse"):
                fit = rcr.fit(study.data, model, priors=priors, **QUICK, random_seed=seed)
                shares.setdefault(f"{model}, {priors}", []).append(covered(fit, study.kappa))
    for seed in range(STUDIES // 4):
        study = rcr.simulate("probes", random_seed=seed)
        fit = rcr.fit(study.data, "counts", random_seed=seed)
        near = study.data.genes.median(axis=1) < 3 * study.truth["background"]
        shares.setdefault("counts", []).append(covered(fit, study.kappa))
        shares.setdefault("counts, genes under 3 times background", []).append(covered(fit, study.kappa[near]))
        study = rcr.simulate("probes", lots=2, replicates=4, sigma_technical=0.04, random_seed=seed)
        fit = rcr.fit(study.data, "counts", batch="lot", replicates="sample", random_seed=seed)
        shares.setdefault("counts, two lots with four bridges", []).append(covered(fit, study.kappa))
        for name, (values, options) in FURTHER_STUDIES.items():
            study = rcr.simulate("probes", **values, random_seed=seed)
            fit = rcr.fit(study.data, "counts", **options, random_seed=seed)
            shares.setdefault(f"counts, {name}", []).append(covered(fit, study.kappa))
    return {name: percent(studies) for name, studies in shares.items()}


def real() -> dict[str, dict[str, Any]]:
    """Normalize each lung lane against the others."""
    folder, correlations = data_folder(), []
    lung = rcr.read(folder / "lung/counts.csv")
    whole = rcr.fit(lung, random_seed=1).expression()
    for lane in lung.lanes:
        cohort = rcr.fit(lung.select(lung.lanes.drop(lane)), random_seed=1)
        alone = cohort.normalize(lung.select([lane])).expression()[lane] - cohort.expression().mean(axis=1)
        correlations.append(alone.corr(whole[lane] - whole.mean(axis=1)))
    found = {"correlation of a lane left out": correlations}
    return {name: {"least": min(v), "median": np.median(v), "most": max(v)} for name, v in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)  # Short runs would warn that they have not converged.
    sections = {section.__name__: section for section in (coverage, real)}
    for chosen in sys.argv[1:] or sections:
        show(pd.DataFrame.from_dict(sections[chosen](), orient="index"), 4)
