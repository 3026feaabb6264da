"""Each gene's estimate of a comparison, and its moderated t or F test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rcrnorm_pymc.contrasts.fitting import Fitted
from rcrnorm_pymc.contrasts.regression import COUNTING, LANES, Regression, maximize
from rcrnorm_pymc.contrasts.variances import component_shares, error_components, satterthwaite

# The likelihood ratio is not computed for a Wald statistic this small, where the two cannot differ in their verdict.
LEAST_WALD = 0.3
LARGEST_RATIO = 9.0  # Of Wald's statistic to the likelihood ratio, which is imprecise near zero.
SKEWED = 0.7  # Below this ratio of the two statistics, an interval's end is found from the likelihood itself.
BISECTIONS = 6
CHANCE_OF_TYPICAL = 0.5  # That a probe's background is a typical one after all, and not the one that was fitted.


class Estimates(NamedTuple):
    """Some combinations of the coefficients, in log10, as gene x combination or set x combination.

    The `covariance` is the one that the test of no change uses, with these degrees of `freedom`. It includes the
    `systematic` error, which comes from how far no change would seem to move if the probe had a typical background.
    That is near zero unless the groups differ in RNA input. Then a probe's background is hard to tell from a change.
    """

    value: np.ndarray
    covariance: np.ndarray
    freedom: np.ndarray
    systematic: np.ndarray

    @property
    def p_value(self) -> np.ndarray:
        """The p-value of the F test that all combinations are zero. For one combination this is the t-test."""
        size = len(self.value.T)
        return special.fdtrc(size, self.freedom, _wald(self.value, self.covariance) / size)


class Errors(NamedTuple):
    """The sources of each gene's error in some combinations of the coefficients.

    Attributes
    ----------
    rows
        The combinations, as weights on the regression's coefficients.
    with_coefficients
        The covariance of all coefficients with the combinations, by the curvature of the likelihood.
    components, calibration, zero
        What each variance component, a PlexSet calibration and the zero add to the combinations' covariance.
    is_faint
        Whether counting and background matter in any lane.
    """

    rows: np.ndarray
    with_coefficients: np.ndarray
    components: np.ndarray
    calibration: np.ndarray
    is_faint: np.ndarray
    zero: np.ndarray

    @property
    def added(self) -> np.ndarray:
        """The covariance that does not come from the gene's own counts."""
        return self.calibration + self.zero


def _wald(value: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.vecdot(value, np.linalg.solve(covariance, value[:, :, None])[:, :, 0])


def errors_of(fit: Fitted, weights: np.ndarray) -> Errors:
    """Return the sources of error in these combinations of the formula's coefficients."""
    r, rows, parts = fit.regression, fit.on_coefficients(weights), []
    for genes in r.parts():
        eta = r.integrals(genes)
        model, _ = r.linearized(genes, eta)
        with_coefficients, _, influence = r.equations(genes, model).solve(rows.T)
        components = error_components(influence, model, r.variances[genes])
        calibration = np.zeros_like(components[:, LANES])
        if fit.probe_sets is not None:  # Where groups lie in different sets, this does not average out over wells.
            by_set = fit.probe_sets.wells.T @ influence
            calibration = by_set.mT @ fit.probe_sets.covariance[genes] @ by_set
        # Either counting adds a quarter to some lane's variance, or background leaves a signal open by a factor of 2.
        is_faint = (model.noise.max(axis=1) > r.variances[genes, LANES] / 4) | (eta.variance.max(axis=1) > 0.3**2)
        parts.append((with_coefficients, components, calibration, is_faint))
    with_coefficients, components, calibration, is_faint = map(np.concatenate, zip(*parts, strict=True))
    return Errors(rows, with_coefficients, components, calibration, is_faint, weights @ fit.zero_covariance @ weights.T)


def _wald_covariance(fit: Fitted, errors: Errors) -> np.ndarray:
    """Return the covariance by the likelihood's curvature, with the estimated variance of counting in its place."""
    of_counting, factor = component_shares(errors.components)[:, COUNTING], fit.regression.variances[:, COUNTING]
    return errors.rows @ errors.with_coefficients / (1 - of_counting + of_counting / factor)[:, None, None]


def _held(r: Regression, errors: Errors, genes: np.ndarray, value: np.ndarray | float) -> tuple[Regression, np.ndarray]:
    """Refit some genes with the combinations held at a value, and compare Wald's statistic with the likelihood ratio.

    Return that regression, and the first statistic over the second.
    """
    with_coefficients = errors.with_coefficients[genes]
    excess, covariance = r.coefficients[genes] @ errors.rows.T - value, errors.rows @ with_coefficients
    held = replace(r, coefficients=r.coefficients.copy(), patients=r.patients.copy())
    held.coefficients[genes] -= (with_coefficients @ np.linalg.solve(covariance, excess[:, :, None]))[:, :, 0]
    maximize(held, genes, errors.rows)
    statistic = np.maximum(2 * (r.log_density(genes) - held.log_density(genes)), 1e-6)
    return held, np.minimum(_wald(excess, covariance) / statistic, LARGEST_RATIO)


def estimate_genes(fit: Fitted, errors: Errors) -> Estimates:
    """Return the estimates of the combinations.

    Near background the likelihood is far from normal: a gene that is off in one group has no upper limit to its fold
    change, yet it has clearly changed. So its covariance is scaled until Wald's statistic is the likelihood ratio's.
    """
    r, covariance = fit.regression, _wald_covariance(fit, errors)
    value = r.coefficients @ errors.rows.T
    genes = np.flatnonzero(errors.is_faint & (_wald(value, covariance) > LEAST_WALD))
    (null, scale), systematic = _held(r, errors, genes, 0.0), np.zeros_like(value)
    covariance[genes] *= scale[:, None, None]
    of_rho = np.eye(len(r.coefficients.T))[:, -1:]
    for part in r.parts(genes):
        with_rho = null.equations(part, null.linearized(part)[0]).solve(of_rho).coefficients[:, :, 0]
        systematic[part] = with_rho @ errors.rows.T / with_rho[:, -1:] * r.coefficients[part, -1:]
    systematic *= np.sqrt(CHANCE_OF_TYPICAL)
    covariance += errors.added + systematic[:, :, None] * systematic[:, None]
    return Estimates(value, covariance, satterthwaite(errors.components, fit.log_covariance), systematic)


def interval_errors(fit: Fitted, errors: Errors, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Return the standard errors toward zero and away from it that give one combination's 95% interval.

    Where the likelihood is skewed and the change is clear, the end toward zero is that of the profile likelihood.
    """
    value, tested = estimates.value[:, 0], estimates.covariance[:, 0, 0]
    own, added = _wald_covariance(fit, errors)[:, 0, 0], errors.added[:, 0, 0] + estimates.systematic[:, 0] ** 2
    genes = np.flatnonzero((tested - added < SKEWED * own) & (estimates.p_value < 0.05))
    reach, distance = special.stdtrit(estimates.freedom[genes], 0.975), value[genes] / 2
    for halving in range(2, BISECTIONS + 2):
        _, scale = _held(fit.regression, errors, genes, (value[genes] - distance)[:, None])
        is_inside = distance**2 < reach**2 * (scale * own[genes] + added[genes])
        distance += np.where(is_inside, 1, -1) * value[genes] / 2**halving
    inward = np.sqrt(tested)
    inward[genes] = abs(distance) / reach
    return inward, np.sqrt(np.maximum(tested, own + added))
