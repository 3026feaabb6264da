"""Estimate the genes' coefficients, their variances and the lanes' offsets in turn."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rcrnorm_pymc.contrasts.regression import Regression, maximize
from rcrnorm_pymc.contrasts.variances import Likelihood, first_prior, learn_prior, moderated, restricted_likelihood
from rcrnorm_pymc.count_model.model.background import ProbeBackground
from rcrnorm_pymc.count_model.model.likelihood import crude_log_signal
from rcrnorm_pymc.model.study import Study

MOST_ROUNDS, STEPS_IN_ROUND = 12, 2
SETTLED_SQUARE = 0.25  # Of a round's change in a gene's variances, in units of their standard errors.
LONGEST_MOVE = 0.5  # Of an offset in one round, in log10.
GENES_FOR_TREND = 30  # With fewer, the variances' prior does not depend on a gene's strength.


def start(study: Study, columns: np.ndarray, membership: sparse.csr_array, known: np.ndarray | float) -> Regression:
    """Return a regression that starts from least squares on the logs of the counts less their background.

    The `columns` must be uncorrelated, with a mean of 0 and an SD of 1.
    """
    count, level = study.data.genes.to_numpy(float), study.gene_background.T
    eta, x = crude_log_signal(count, level) - known, np.column_stack([np.ones(len(count.T)), columns])
    strong = eta[eta.mean(axis=1) >= np.quantile(eta.mean(axis=1), 0.7)]
    offset = np.median(strong - strong.mean(axis=1, keepdims=True), axis=0) + eta.mean()
    coefficients = (eta - offset) @ x / len(x)
    variance = np.clip((eta - offset - coefficients @ x.T).var(axis=1, ddof=len(x.T)), 0.05**2, 1)
    return Regression(
        count=count,
        level=level,
        known=np.broadcast_to(known, count.shape),
        background=ProbeBackground(study.priors.log_rho, study.priors.dispersion),
        x=x,
        membership=membership,
        offset=offset,
        coefficients=np.column_stack([coefficients, np.zeros(len(count))]),
        patients=np.zeros((len(count), membership.shape[0])),
        variances=np.column_stack([variance, np.ones(len(count)), variance]),
    )


def move_offsets(r: Regression, residuals: np.ndarray, weights: np.ndarray) -> None:
    """Move into each lane's offset a weighted sum of its residuals, and take that out of the patients' effects."""
    r.offset = r.offset + np.clip((weights * residuals).sum(axis=0), -LONGEST_MOVE, LONGEST_MOVE)
    r.patients = r.patients - weights.mean(axis=1) @ r.patients


def estimate(r: Regression, advance: Callable[[], object], *, with_offsets: bool) -> np.ndarray:
    """Update the regression until its variances stay as they are, and return the posterior covariance of their logs.

    `advance` is called after each round.
    """
    prior = first_prior(r.variances)
    # Below a few times the background, a mean count no longer says how strong a gene is.
    strength = np.log10(np.maximum(r.count.mean(axis=1), 3 * r.level.mean()))
    trend = np.vander(strength, 2 if len(strength) >= GENES_FOR_TREND else 1)
    for _ in range(MOST_ROUNDS):
        maximize(r, steps=STEPS_IN_ROUND)
        if with_offsets:
            residuals, variance = r.residuals()
            # Without this addition the steadiest gene would set the offsets, and then look steadier still.
            weights = 1 / (variance + np.median(variance.min(axis=1)) / 2)
            move_offsets(r, residuals, weights / weights.sum(axis=0))
        parts = [restricted_likelihood(r.linearized(genes)[0], r.variances[genes]) for genes in r.parts()]
        likelihood = Likelihood(*map(np.concatenate, zip(*parts, strict=True)))
        prior, previous = learn_prior(r.variances, likelihood, prior, trend), r.variances
        r.variances, log_covariance = moderated(previous, likelihood, prior)
        advance()
        change = np.log(r.variances / previous)
        if np.quantile(np.vecdot(change, np.matvec(np.linalg.inv(log_covariance), change)), 0.95) < SETTLED_SQUARE:
            break
    return log_covariance
