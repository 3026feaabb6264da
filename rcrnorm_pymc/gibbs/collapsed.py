"""The conditionals that change when kappa is integrated out, and the two moves along the posterior's ridges.

A variance b^2 sigma_kappa^2 + sigma_e^2 is conjugate to nothing, so some of these are log densities, up to a
constant, for the slice sampler. A sigma's density is that of its logarithm.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.gibbs.conditionals import squares_about
from rcrnorm_pymc.gibbs.draws import Gaussian, InvGamma, from_precision, log_normal_mass
from rcrnorm_pymc.gibbs.prior_density import CompiledPrior, log_density
from rcrnorm_pymc.gibbs.state import CLASSES, HOUSEKEEPING, REGULAR, Fixed, State
from rcrnorm_pymc.gibbs.sums import (
    LaneTable,
    Sums,
    add,
    control_sums,
    gene_sums,
    gene_weight,
    negative_probe_sums,
    no_points,
    point,
    probe_sums,
    residual_squares,
    residual_sum,
)
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.paper.marginal import marginal_variance


class Residuals(NamedTuple):
    """The number of `genes` in each class, and the `total` and the `squares` of their residuals, as class x lane."""

    genes: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    b: np.ndarray
    phi: np.ndarray


@jitable
def intercept(t: Sums, slope: float, prior_mean: float, prior_sd: float) -> Gaussian:
    """Return the normal posterior of a line's intercept, given its slope and a normal prior."""
    return from_precision(t.n + 1 / prior_sd**2, t.y - slope * t.x + prior_mean / prior_sd**2)


@jitable
def without_intercept(t: Sums, prior_mean: float, prior_sd: float) -> tuple[float, float]:
    """Return the precision and linear term of a line's slope, with a normal intercept integrated out."""
    n, y = t.n + 1 / prior_sd**2, t.y + prior_mean / prior_sd**2
    return t.xx - t.x * t.x / n, t.xy - t.x * y / n


@jitable
def add_genes(total: Sums, s: State, table: LaneTable, i: int, phi: float) -> Sums:
    """Add lane i's genes to some sums, each weighted by 1 / its variance, with x = `phi` + lambda_g."""
    for k in range(CLASSES):
        total = add(total, gene_sums(table, k, i, phi), gene_weight(s, s.b[i], k))
    return total


@jitable
def a_without_kappa(data: Fixed, s: State, table: LaneTable, i: int) -> Gaussian:
    """a_i ~ Normal: the intercept of the line through all of the lane's probes."""
    return intercept(add_genes(control_sums(data, s, i), s, table, i, s.phi[i]), s.b[i], s.p.mu_a, s.p.sigma_a)


@jitable
def phi_without_kappa(s: State, table: LaneTable, i: int) -> Gaussian:
    """phi_i ~ Normal but for its constraints: precision b_i^2 sum(w), linear term b_i sum(w (y - a_i - b_i x))."""
    t = add_genes(no_points(), s, table, i, 0.0)
    return from_precision(s.b[i] ** 2 * t.n, s.b[i] * residual_sum(t, s.a[i], s.b[i]))


@jitable
def lam_without_d(s: State, t: Sums) -> Gaussian:
    """lambda_g ~ Normal within its bounds, with d_g integrated out. Drawing d_g next makes the pair one block."""
    precision, linear = without_intercept(t, 0.0, s.p.sigma_d)
    return from_precision(precision, linear)


@jitable
def lam_given_d(s: State, t: Sums, g: int) -> Gaussian:
    """lambda_g ~ Normal within its bounds: precision sum(w b_i^2), linear term sum(w b_i (y - d_g))."""
    return from_precision(t.xx, t.xy - s.d_gene[g] * t.x)


@jitable
def c_without_d(data: Fixed, s: State) -> Gaussian:
    """Return c ~ Normal within its bounds, with all d_n integrated out."""
    precision, linear = 0.0, 0.0
    for n in range(len(data.y_neg)):
        own_precision, own_linear = without_intercept(negative_probe_sums(data, s, n), 0.0, s.p.sigma_d_neg)
        precision, linear = precision + own_precision, linear + own_linear
    return from_precision(precision, linear)


@jitable
def b_without_a(data: Fixed, s: State, i: int) -> Gaussian:
    """b_i ~ Normal, from the controls alone and with a_i integrated out."""
    precision, linear = without_intercept(control_sums(data, s, i), s.p.mu_a, s.p.sigma_a)
    return from_precision(precision + 1 / s.p.sigma_b**2, linear + s.p.mu_b / s.p.sigma_b**2)


@jitable
def b_terms(data: Fixed, s: State, table: LaneTable, i: int, a_is_free: bool) -> Any:
    """Gather what `b_log_density` is given. The prior of a_i is one more point, at x = 0."""
    controls = add(control_sums(data, s, i), point(0.0, s.p.mu_a, 1.0), 1 / s.p.sigma_a**2)
    regular, housekeeping = gene_sums(table, REGULAR, i, s.phi[i]), gene_sums(table, HOUSEKEEPING, i, s.phi[i])
    sigmas = (s.p.sigma_kappa, s.p.sigma_kappa_hk, s.p.sigma_e)
    return controls, regular, housekeeping, sigmas, (s.p.mu_b, s.p.sigma_b), s.a[i], a_is_free


@jitable
def b_log_density(b: float, given: Any) -> float:
    """Return the log density of b_i, with a_i integrated out if it is free."""
    controls, regular, housekeeping, (sigma_kappa, sigma_kappa_hk, sigma_e), (mu_b, sigma_b), a, a_is_free = given
    w, w_hk = 1 / marginal_variance(b, sigma_kappa, sigma_e), 1 / marginal_variance(b, sigma_kappa_hk, sigma_e)
    t = add(add(controls, regular, w), housekeeping, w_hk)
    twice = regular.n * math.log(w) + housekeeping.n * math.log(w_hk) - ((b - mu_b) / sigma_b) ** 2
    if a_is_free:
        a = residual_sum(t, 0.0, b) / t.n
        twice -= math.log(t.n)
    return (twice - residual_squares(t, a, b)) / 2


@jitable
def log_prior(log_sigma: float, variance: InvGamma, other: CompiledPrior) -> float:
    """Return the log density of log sigma when sigma^2 is inverse gamma, times any `other` prior of sigma."""
    sigma = math.exp(log_sigma)
    return -2 * variance.shape * log_sigma - variance.scale / sigma**2 + log_density(other, sigma)


@jitable_with_arrays
def residual_table(s: State, table: LaneTable) -> Residuals:
    """Return what the genes' likelihood needs to know of their residuals."""
    total, squares = np.empty((CLASSES, len(s.a))), np.empty((CLASSES, len(s.a)))
    for k in range(CLASSES):
        for i in range(len(s.a)):
            t = gene_sums(table, k, i, s.phi[i])
            total[k, i], squares[k, i] = residual_sum(t, s.a[i], s.b[i]), residual_squares(t, s.a[i], s.b[i])
    return Residuals(table.n, total, squares, s.b, s.phi)


@jitable
def genes_log_likelihood(r: Residuals, group: int, sigma_kappa: float, sigma_e: float, tilt: float) -> float:
    """Return the log likelihood of one class of genes, after a tilt (see `tilt_log_density`) or with tilt 0."""
    genes, lanes, deviance = r.genes[group], len(r.b), 0.0
    if genes == 0:
        return 0.0
    for first in range(0, lanes, 8):
        product = 1.0  # One logarithm serves eight lanes: they are most of this function's cost.
        for i in range(first, min(first + 8, lanes)):
            variance, moved = marginal_variance(r.b[i] + tilt, sigma_kappa, sigma_e), tilt * r.phi[i]
            deviance += (r.squares[group, i] - 2 * moved * r.total[group, i] + genes * moved**2) / variance
            product *= variance
        deviance += genes * math.log(product)
    return -deviance / 2


@jitable
def sigma_kappa_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma_kappa of one class: its prior and those genes' likelihood."""
    residuals, group, sigma_e, prior, other = given
    likelihood = genes_log_likelihood(residuals, group, math.exp(log_sigma), sigma_e, 0.0)
    return log_prior(log_sigma, prior, other) + likelihood


@jitable
def sigma_e_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma_e: its posterior from the positives, and the genes' likelihood."""
    residuals, p, from_positives, other = given
    total = log_prior(log_sigma, from_positives, other)
    for k in range(CLASSES):
        sigma_kappa = p.sigma_kappa_hk if k == HOUSEKEEPING else p.sigma_kappa
        total += genes_log_likelihood(residuals, k, sigma_kappa, math.exp(log_sigma), 0.0)
    return total


@jitable
def sigma_d_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma_d with every lambda_g and d_g integrated out.

    The genes hardly tell d_g from lambda_g, so given the d_g, sigma_d could only creep.
    """
    probes, bounds, from_positives, other = given
    sigma = math.exp(log_sigma)
    total = log_prior(log_sigma, from_positives, other) - len(probes.n) * log_sigma
    for g in range(len(probes.n)):
        t = probe_sums(probes, g)
        n = t.n + 1 / sigma**2
        precision, linear = without_intercept(t, 0.0, sigma)
        mean, sd = from_precision(precision, linear)
        total += (t.y * t.y / n + linear * mean - math.log(n * precision)) / 2
        total += log_normal_mass((bounds.lower[g] - mean) / sd, (bounds.upper[g] - mean) / sd)
    return total


@jitable
def hierarchy_terms(values: np.ndarray, direction: np.ndarray, sigma: float, prior: Gaussian) -> tuple[float, float]:
    """Return the precision and linear term in t of the prior of `values + t direction`, their mean integrated out.

    Under a flat `prior`, the same terms hold if the mean is not integrated out but moves by t mean(direction).
    """
    t = no_points()
    for i in range(len(values)):
        t = add(t, point(-direction[i], values[i], 1.0), 1 / sigma**2)
    return without_intercept(t, prior.mean, prior.sd)


@jitable
def prior_of_mean(prior: Gaussian, now: float, is_held: bool) -> Gaussian:
    """Return the prior under which a move integrates mu_a or mu_b out. To hold one, that is a point mass."""
    return Gaussian(now, 1e-12) if is_held else prior


@jitable
def shift_given_rest(
    data: Fixed, s: State, direction: np.ndarray, mean_direction: float, mu_a: Gaussian, holds_c: bool
) -> Gaussian:
    """Return t ~ Normal for the move a_i + t b_i, lambda_g - t, c - t, d_p - t mean(b), with `mu_a` integrated out.

    Genes and negatives do not notice this move. `direction` is b, or all ones where there are only positives.
    If it `holds_c`, the d_n move as the d_p do.
    """
    precision, linear = hierarchy_terms(s.a, direction, s.p.sigma_a, mu_a)
    for n in range(len(s.d_neg) if holds_c else 0):
        precision += (mean_direction / s.p.sigma_d_neg) ** 2
        linear += mean_direction * s.d_neg[n] / s.p.sigma_d_neg**2
        for i in range(len(s.a)):
            moved = (direction[i] - mean_direction) / s.p.sigma_e_neg
            precision += moved * moved
            linear += moved * (data.y_neg[n, i] - s.a[i] - s.b[i] * s.p.c - s.d_neg[n]) / s.p.sigma_e_neg
    for p in range(len(s.d_pos)):
        precision += (mean_direction / s.p.sigma_d) ** 2
        linear += mean_direction * s.d_pos[p] / s.p.sigma_d**2
        for i in range(len(s.a)):
            moved = (direction[i] - mean_direction) / s.p.sigma_e
            precision += moved * moved
            linear += moved * (data.y_pos[p, i] - s.a[i] - s.b[i] * data.x_pos[p] - s.d_pos[p]) / s.p.sigma_e
    return from_precision(precision, linear)


@jitable
def tilt_from_priors(data: Fixed, s: State, mu_b: Gaussian) -> Gaussian:
    """Return t ~ Normal for the move b_i + t, d_p - t X_p, d_n - t c, d_g - t lambda_g, with `mu_b` integrated out.

    The controls do not notice this move. What the genes notice is added by `tilt_log_density`.
    """
    precision, linear = hierarchy_terms(s.b, data.ones, s.p.sigma_b, mu_b)
    precision += (squares_about(data.x_pos, 0.0) + squares_about(s.lam, 0.0)) / s.p.sigma_d**2
    for p in range(len(s.d_pos)):
        linear += data.x_pos[p] * s.d_pos[p] / s.p.sigma_d**2
    for g in range(len(s.d_gene)):
        linear += s.lam[g] * s.d_gene[g] / s.p.sigma_d**2
    for n in range(len(s.d_neg)):
        precision += (s.p.c / s.p.sigma_d_neg) ** 2
        linear += s.p.c * s.d_neg[n] / s.p.sigma_d_neg**2
    return from_precision(precision, linear)


@jitable
def tilt_log_density(t: float, given: Any) -> float:
    """Return the log density of a tilt t, which takes t phi_i off each gene's residual and changes its variance."""
    residuals, p, from_priors, mu_b_rate, mu_b_prior = given
    total = log_density(mu_b_prior, p.mu_b + t * mu_b_rate) - ((t - from_priors.mean) / from_priors.sd) ** 2 / 2
    for k in range(CLASSES):
        total += genes_log_likelihood(
            residuals, k, p.sigma_kappa_hk if k == HOUSEKEEPING else p.sigma_kappa, p.sigma_e, t
        )
    return total
