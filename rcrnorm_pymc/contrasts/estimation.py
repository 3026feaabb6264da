"""Estimate the genes' coefficients, their variances and the lanes' offsets in turn."""

from collections.abc import Callable

import numpy as np

from rcrnorm_pymc.contrasts.design import Design
from rcrnorm_pymc.contrasts.linear import Absorbed
from rcrnorm_pymc.contrasts.regression import COUNTING, EFFECT_SD, LANES, PATIENTS, Regression, maximize
from rcrnorm_pymc.contrasts.variances import (
    Likelihood,
    VariancePrior,
    allowing_outliers,
    counting_factor,
    first_prior,
    learn_prior,
    moderated,
    restricted_likelihood,
)
from rcrnorm_pymc.count_model.model.background import ProbeBackground
from rcrnorm_pymc.count_model.model.likelihood import crude_log_signal
from rcrnorm_pymc.study import Study

MOST_ROUNDS, STEPS_IN_ROUND = 12, 2
MOST_OWN_ROUNDS = 40  # For single genes, once the panel has settled.
# A round's change in a gene's variances, in units of their standard errors, at which the panel or the gene has settled.
PANEL_SETTLED, GENE_SETTLED = 0.5, 0.1
LONGEST_MOVE = 0.5  # Of an offset in one round, in log10.
GENES_FOR_TREND = 30  # With fewer, the variances' prior does not depend on a gene's strength.


def start(study: Study, design: Design, known: np.ndarray | float) -> Regression:
    """Return a regression that starts from least squares on the logs of the counts less their background."""
    count, level = study.data.genes.to_numpy(float), study.gene_background.T
    eta, x = crude_log_signal(count, level) - known, np.column_stack([np.ones(len(count.T)), design.basis])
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
        membership=design.membership,
        absorbed=_absorbed(design, x),
        offset=offset,
        coefficients=np.column_stack([coefficients, np.zeros(len(count))]),
        patients=np.zeros((len(count), design.membership.shape[0])),
        variances=np.column_stack([variance, np.ones(len(count)), variance]),
    )


def _absorbed(design: Design, x: np.ndarray) -> Absorbed | None:
    """Return any absorbed groups, with the prior that their coefficients in the basis give them."""
    groups, lanes = design.absorbed.shape
    variance = EFFECT_SD**2 * lanes / design.absorbed.sum(axis=1)
    return Absorbed(design.absorbed, variance, (design.absorbed @ x[:, :groups]).T / lanes) if groups else None


def move_offsets(r: Regression, residuals: np.ndarray, weights: np.ndarray) -> None:
    """Move into each lane's offset a weighted sum of its residuals, and take that out of the patients' effects."""
    r.offset = r.offset + np.clip((weights * residuals).sum(axis=0), -LONGEST_MOVE, LONGEST_MOVE)
    r.patients = r.patients - weights.mean(axis=1) @ r.patients


def marginal_likelihood(r: Regression, genes: np.ndarray) -> Likelihood:
    """Return the derivatives by tau^2 and omega^2 of the counts' likelihood, with the coefficients integrated out.

    The linearized counts do not serve for this. They take a count at background for a rough measurement, when it only
    says that the signal is lower, perhaps by far. That would understate the spread of a gene that is off in some lanes.
    So they give only the determinants of Laplace's approximation, which make this REML. The rest comes from the
    posterior of each count's eta, at the coefficients' mode.
    """
    parts = []
    for part in r.parts(genes):
        eta, variances = r.integrals(part), r.variances[part]
        model, tau2 = r.linearized(part, eta)[0], variances[:, LANES, None]
        score, information = restricted_likelihood(model._replace(y=0 * model.y), variances, [LANES, PATIENTS])
        expected_square = (eta.mean - r.mean(part)) ** 2 + eta.variance
        in_determinants = tau2 / (tau2 + model.noise)  # They hold this, in place of the 1 of each normal density.
        score[:, LANES] += (expected_square / tau2 - 1 + in_determinants).sum(axis=1) / 2
        score[:, PATIENTS] += (r.patients[part] ** 2).sum(axis=1) / variances[:, PATIENTS] / 2
        parts.append((score, information))
    return Likelihood(*map(np.concatenate, zip(*parts, strict=True)))


def _step(
    r: Regression, genes: np.ndarray, likelihood: Likelihood, prior: VariancePrior
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next change in the logs of these genes' variances, and its length in their standard errors."""
    variances = r.variances[genes]
    own_prior = allowing_outliers(prior._replace(scale=prior.scale[genes]), variances)
    following, log_covariance = moderated(variances, likelihood, own_prior)
    change = np.log(following / variances)
    return change, np.sqrt(np.vecdot(change, np.matvec(np.linalg.inv(log_covariance), change)))


def estimate(r: Regression, advance: Callable[[], object], *, with_offsets: bool) -> VariancePrior:
    """Update the regression until nearly all genes' variances stay as they are, and return the prior of those.

    `advance` is called after each round.
    """
    genes = np.arange(len(r.count))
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
        likelihood = marginal_likelihood(r, genes)
        prior = learn_prior(r.variances, likelihood, prior, trend)
        change, length = _step(r, genes, likelihood, prior)
        r.variances = r.variances * np.exp(change)
        advance()
        if np.quantile(length, 0.95) < PANEL_SETTLED:
            break
    return prior


def settle(r: Regression, prior: VariancePrior) -> np.ndarray:
    """Go on with each gene until its variances stay as they are, and return the genes for which they do not.

    A gene that is off in most lanes needs many rounds, because its mean falls as its spread grows.
    """
    genes, last, share = np.arange(len(r.count)), np.zeros_like(r.variances), np.ones((len(r.count), 1))
    for _ in range(MOST_OWN_ROUNDS):
        maximize(r, genes)
        change, length = _step(r, genes, marginal_likelihood(r, genes), prior)
        has_overshot = np.vecdot(change, last[genes]) < -np.vecdot(last[genes], last[genes]) / 2
        share[genes[has_overshot]] /= 2
        r.variances[genes] *= np.exp(share[genes] * change)
        last[genes] = change
        if not len(genes := genes[length > GENE_SETTLED]):
            break
    return genes


def estimate_counting(r: Regression, prior: VariancePrior) -> np.ndarray:
    """Set each gene's factor on the variance of counting, and return the posterior covariance of all log variances.

    The factor comes last and explains only what tau leaves. Otherwise it would take the lanes in which a gene is off
    for noise. The covariance is joint, since the data may not tell the two apart.
    """
    parts, freedom = [], allowing_outliers(prior, r.variances).freedom
    for genes in r.parts():
        model, own_prior = r.linearized(genes)[0], VariancePrior(prior.scale[genes], freedom[genes])
        r.variances[genes, COUNTING] = counting_factor(model, r.variances[genes])
        parts.append(moderated(r.variances[genes], restricted_likelihood(model, r.variances[genes]), own_prior)[1])
    return np.concatenate(parts)
