"""A clinical outcome that depends on a signature's expression, fitted together with the normalization.

The usual route has two steps: normalize, then regress the outcome on each lane's score as if it were exact. Its
interval then leaves out the scores' uncertainty. Here the score is a parameter, so that uncertainty reaches the
coefficient. That matters where the signature's genes are faint or the lanes have little RNA.

Change SIGNATURE, and give the sample sheet a column "response" (0 or 1), or the columns "time" and "event" (1 if the
event was seen at that time, 0 if the patient was censored). Each lane must be of another patient. The result is in
``fit.summary()``, for each doubling of the score. The outcome informs this fit's values too, so do not test those
against it again.

An outcome keeps kappa from being integrated out, so this is for small panels. For a whole one, see notebook 9.

    rcrnorm normalize INPUT --samples SHEET --out DIR --model models/outcome.py
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

SIGNATURE = {"G1": 1, "G2": 1, "G3": 1}  # Each gene with its weight. These are the names that rcr.simulate gives.
# The prior SD of the coefficient: a doubling of the score is unlikely to change the odds, or the hazard, 50-fold.
EFFECT_SD = 2.0


def signature_score(kappa: TensorVariable, data: rcr.Counts, signature: Mapping[str, float]) -> TensorVariable:
    """Return the weighted mean of the genes' log2 values, as `Fit.scores` does, less its mean over the lanes."""
    weights = np.array(list(signature.values()), float)
    genes = data.genes.index.get_indexer(data.find_genes(signature))
    score = kappa[:, genes] @ (weights / abs(weights).sum()) / np.log10(2)
    return pm.Deterministic("score", score - score.mean(), dims="lane")  # Centring removes the probes' effects.


def binary(score: TensorVariable, response: np.ndarray) -> None:
    """Logistic regression: logit P(response) = intercept + log_odds_ratio score."""
    log_odds = pm.Normal("intercept", 0, 1.5) + pm.Normal("log_odds_ratio", 0, EFFECT_SD) * score
    pm.Bernoulli("response", logit_p=log_odds, observed=response, dims="lane")


def survival(score: TensorVariable, time: np.ndarray, event: np.ndarray) -> None:
    """Weibull regression with proportional hazards: the cumulative hazard is (time / unit)^shape exp(log_risk)."""
    shape, unit = pm.LogNormal("shape", 0, 0.5), np.median(time)  # With this unit, the priors suit days and years.
    log_risk = pm.Normal("log_baseline_hazard", 0, 2) + pm.Normal("log_hazard_ratio", 0, EFFECT_SD) * score
    log_cumulative = shape * np.log(time / unit) + log_risk
    log_hazard = log_cumulative + pm.math.log(shape / time)
    # Every patient has survived until `time`, and those with an event then had it. pm.Censored means the same, but
    # its probability of survival rounds to zero for a patient who far outlives the others.
    pm.Potential("survival", event * log_hazard - pm.math.exp(log_cumulative), dims="lane")


def zeros_and_ones(study: rcr.Study, name: str) -> np.ndarray:
    """Return a column that says yes or no, or refuse."""
    column = study.column(name)
    if not column.isin([0, 1]).all():
        raise rcr.InputError(f"The sample sheet's {name} must be 0 or 1 in every lane. Recode that column.")
    return column.to_numpy(int)


def times(study: rcr.Study) -> np.ndarray:
    """Return each patient's time of follow-up, or refuse."""
    time = pd.to_numeric(study.column("time"), errors="coerce").to_numpy(float)
    if not (np.isfinite(time) & (time > 0)).all():
        raise rcr.InputError("The sample sheet's time must be a number above 0 in every lane. Check that column.")
    return time


def model(data: rcr.Counts, signature: Mapping[str, float] = SIGNATURE, **options: Any) -> pm.Model:
    """Return the count model with a regression of each outcome that the sample sheet has. It takes `fit`'s options."""
    if not {"response", "time"} & set(data.samples):
        raise rcr.InputError("The sample sheet has no outcome. Add a column 'response', or 'time' and 'event'.")
    with rcr.counts_model(data, **options, random_seed=1) as joint:
        study = rcr.study_of(joint)  # It lacks any lane that could not be calibrated.
        score = signature_score(joint["kappa"], study.data, signature)
        if "response" in data.samples:
            binary(score, zeros_and_ones(study, "response"))
        if "time" in data.samples:
            survival(score, times(study), zeros_and_ones(study, "event"))
    return joint
