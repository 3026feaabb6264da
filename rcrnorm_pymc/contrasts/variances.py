"""Each gene's variance components by restricted maximum likelihood (REML), shrunk toward those of the panel.

Over genes each component has a scaled inverse chi-squared prior, whose scale and degrees of freedom are learned from
all genes. With one component this is the empirical Bayes of limma's moderated t-test (Smyth 2004). Steps are taken in
the relative changes of the variances, in which one step of Fisher scoring is exact for a single component.
"""

from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from rcrnorm_pymc.contrasts.linear import LeastSquares, LinearModel, by_patient
from rcrnorm_pymc.contrasts.regression import COUNTING, LANES, PATIENTS

RELATIVE_STEP = 0.002  # For the derivatives.
SMALLEST_CHANGE, LARGEST_CHANGE = -0.8, 9.0  # Of a variance in one step, relative to its value.
LEAST_VARIANCE = 1e-5
# The prior's degrees of freedom that are tried. However alike the genes seem, a few of them may be much noisier.
PRIOR_FREEDOMS = np.geomspace(1, 20, 40)
FIRST_FREEDOM, EM_STEPS = 4.0, 15
# The factor on the variance of counting is around 1, but a probe's background may be steadier or more erratic than the
# negative controls are. Taken as known, that variance would let six lanes give any p-value, however small.
COUNTING_FREEDOM, COUNTING_STEPS = 2.0, 4
# A gene that is off in some lanes varies a hundred times as much as the others. Shrunk as they are, it would get too
# small a p-value. So this share of the genes is expected to have a variance of which the panel says next to nothing.
OUTLIER_SHARE, OUTLIER_FREEDOM = 0.02, 0.5
FLAT_FREEDOM, SCORING_STEPS = 0.001, 20


class Likelihood(NamedTuple):
    """The `score` of each gene's restricted likelihood, and its expected `information`, in relative changes."""

    score: np.ndarray
    information: np.ndarray


class VariancePrior(NamedTuple):
    """The `scale` and the degrees of `freedom` of each component's prior. Either may differ between genes."""

    scale: np.ndarray
    freedom: np.ndarray


def first_prior(variances: np.ndarray) -> VariancePrior:
    """Return a prior to start from, around the typical gene's variances."""
    scale, freedom = np.median(variances, axis=0), np.full(3, FIRST_FREEDOM)
    scale[COUNTING], freedom[COUNTING] = 1.0, COUNTING_FREEDOM
    return VariancePrior(np.broadcast_to(scale, variances.shape), freedom)


def restricted_likelihood(model: LinearModel, variances: np.ndarray, among: Iterable[int] = range(3)) -> Likelihood:
    """Return the derivatives of the restricted log likelihood at these variances, by finite differences.

    They are zero for a component that the model lacks, or that is not `among` those asked for.
    """

    def deviance(*raised: int) -> np.ndarray:
        v = variances * (1 + RELATIVE_STEP * np.bincount(raised, minlength=3)) if raised else variances
        return LeastSquares(
            model, v[:, LANES, None] + v[:, COUNTING, None] * model.noise, v[:, PATIENTS]
        ).restricted_deviance()

    is_present = {LANES: True, COUNTING: model.noise.any(), PATIENTS: model.membership.shape[0] > 0}
    components = [k for k in among if is_present[k]]
    here, once = deviance(), {k: deviance(k) for k in components}
    score, information = np.zeros((len(variances), 3)), np.zeros((len(variances), 3, 3))
    for j, k in combinations_with_replacement(components, 2):
        curvature = (deviance(j, k) - once[j] - once[k] + here) / RELATIVE_STEP**2
        # V is linear in the components, so the log determinants' curvature alone gives the expected information.
        information[:, j, k] = information[:, k, j] = -curvature[0] / 2
        if j == k:
            score[:, k] = -((once[k] - here) / RELATIVE_STEP - curvature * RELATIVE_STEP / 2).sum(axis=0) / 2
    return Likelihood(score, information)


def moderated(variances: np.ndarray, likelihood: Likelihood, prior: VariancePrior) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances after a step toward their posterior mode, and the posterior covariance of their logs."""
    covariance = np.linalg.inv(likelihood.information + prior.freedom[..., None] / 2 * np.eye(3))
    change = np.matvec(covariance, likelihood.score + prior.freedom / 2 * (prior.scale / variances - 1))
    return np.maximum(variances * (1 + np.clip(change, SMALLEST_CHANGE, LARGEST_CHANGE)), LEAST_VARIANCE), covariance


def unmoderated(model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the REML estimates of rows that share no prior, and the covariance of their logs."""
    variances = np.repeat(np.maximum(model.y.var(axis=1, keepdims=True), LEAST_VARIANCE), 3, axis=1)
    flat = VariancePrior(variances, np.full(3, FLAT_FREEDOM))
    for _ in range(SCORING_STEPS):
        previous = variances
        variances, log_covariance = moderated(previous, restricted_likelihood(model, previous), flat)
        if np.allclose(variances, previous, rtol=0.01):
            break
    return variances, log_covariance


def counting_factor(model: LinearModel, variances: np.ndarray) -> np.ndarray:
    """Return the posterior mode of the factor on counting, with the other components held."""
    prior = VariancePrior(
        variances, np.full(3, COUNTING_FREEDOM)
    )  # The factor starts at 1, which is its prior's scale.
    for _ in range(COUNTING_STEPS):
        variances, _ = moderated(variances, restricted_likelihood(model, variances, [COUNTING]), prior)
    return variances[:, COUNTING]


def _log_gap(freedom: np.ndarray) -> np.ndarray:
    """Return E log v + log E 1/v, for a variance v with an inverse chi-squared distribution."""
    return np.log(freedom / 2) - special.digamma(freedom / 2)


def learn_prior(
    variances: np.ndarray, likelihood: Likelihood, prior: VariancePrior, trend: np.ndarray
) -> VariancePrior:
    """Return the prior that suits all genes best, by the EM algorithm from a first guess.

    The log of its scale is linear in the columns of `trend`. The prior of the factor on counting is not learned.
    """
    is_learned, smoother = np.arange(3) != COUNTING, np.linalg.pinv(trend)
    for _ in range(EM_STEPS):
        mode, covariance = moderated(variances, likelihood, prior)
        freedom, ratio = 2 / np.diagonal(covariance, axis1=1, axis2=2), prior.scale / mode
        # This is a scoring step of a gamma regression, which ends where the ratios average 1 along the trend.
        scale = prior.scale * np.exp(is_learned * np.clip(trend @ (smoother @ (1 - ratio)), -0.5, 0.5))
        gap = (ratio - 1 - np.log(ratio) + _log_gap(freedom)).mean(axis=0)
        learned = np.interp(-gap, -_log_gap(PRIOR_FREEDOMS), PRIOR_FREEDOMS)
        prior = VariancePrior(scale, np.where(is_learned, learned, prior.freedom))
    return prior


def allowing_outliers(prior: VariancePrior, variances: np.ndarray) -> VariancePrior:
    """Return a prior with fewer degrees of freedom for each variance that is too large to be one of the panel's.

    They are averaged with the probability that it is an outlier, much as in limma's robust empirical Bayes.
    """
    ratio = variances / prior.scale
    usual, outlying = (stats.invgamma.logpdf(ratio, d / 2, scale=d / 2) for d in (prior.freedom, OUTLIER_FREEDOM))
    chance = special.expit(outlying - usual + special.logit(OUTLIER_SHARE)) * (ratio > 1)
    return prior._replace(freedom=chance * OUTLIER_FREEDOM + (1 - chance) * prior.freedom)


def error_components(influence: np.ndarray, model: LinearModel, variances: np.ndarray) -> np.ndarray:
    """Return what each component adds to the covariance of some estimates, as gene x component x estimate x estimate.

    `influence` is the weight of each observation in each estimate, as gene x lane x estimate.
    """
    of_patients = by_patient(model.membership, influence)
    parts = [
        influence.mT @ influence,
        influence.mT @ (model.noise[:, :, None] * influence),
        of_patients.mT @ of_patients,
    ]
    return np.stack(parts, axis=1) * variances[:, :, None, None]


def component_shares(components: np.ndarray) -> np.ndarray:
    """Return each component's share in these `error_components`, averaged over the estimates."""
    return np.einsum("gjk,gcjk->gc", np.linalg.inv(components.sum(axis=1)), components) / components.shape[-1]


def satterthwaite(components: np.ndarray, log_covariance: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of estimates with these `error_components`, by Satterthwaite's approximation."""
    shares = component_shares(components)
    return np.maximum(2 / np.vecdot(shares, np.matvec(log_covariance, shares)), 1)
