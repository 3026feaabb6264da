"""The full conditionals of the paper's model. docs/conditionals.md derives them.

Each function is pure and returns the parameters of a distribution: (mean, sd) of a normal, which the sweep
truncates where the prior is uniform, or (shape, scale) of the inverse gamma of a variance.
"""

import math

import numpy as np

from rcrnorm_pymc.compiling import jitable
from rcrnorm_pymc.gibbs.draws import from_precision
from rcrnorm_pymc.gibbs.state import Fixed, Pair, State
from rcrnorm_pymc.gibbs.sums import (
    Sums,
    add,
    class_sd,
    gene_sums,
    gene_weight,
    negative_probe_sums,
    negative_sums,
    point,
    positive_sums,
    residual_squares,
    residual_sum,
)
from rcrnorm_pymc.kappa import kappa_given_rest


@jitable
def intercept(t: Sums, slope: float, prior_mean: float, prior_sd: float) -> Pair:
    """Return the normal posterior of a line's intercept, given its slope and a normal prior."""
    return from_precision(t.n + 1 / prior_sd**2, t.y - slope * t.x + prior_mean / prior_sd**2)


@jitable
def variance(prior: Pair, n: float, squares: float) -> Pair:
    """sigma^2 ~ InverseGamma(shape + n / 2, scale + squares / 2), after n normal deviations with that variance."""
    return prior[0] + n / 2, prior[1] + squares / 2


@jitable
def squares_about(values: np.ndarray, centre: float) -> float:
    """Return the sum of (value - centre)^2."""
    total = 0.0
    for value in values:
        total += (value - centre) ** 2
    return total


@jitable
def control_sums(data: Fixed, s: State, i: int) -> Sums:
    """Return the sums of lane i's positives and negatives, each point weighted by 1 / its variance."""
    total = add(point(0.0, 0.0, 0.0), positive_sums(data, s, i), 1 / s.p.sigma_e**2)
    return add(total, negative_sums(data, s, i), 1 / s.p.sigma_e_neg**2)


@jitable
def lane_sums(data: Fixed, s: State, table: np.ndarray, i: int) -> Sums:
    """Return the weighted sums of all of lane i's probes."""
    total = control_sums(data, s, i)
    for k in range(2):
        total = add(total, gene_sums(table, k, i, s.phi[i]), gene_weight(s, s.b[i], k))
    return total


@jitable
def a_given_rest(data: Fixed, s: State, table: np.ndarray, i: int) -> Pair:
    """a_i ~ Normal: precision sum(w) + 1 / sigma_a^2, linear term sum(w (y - b_i x)) + mu_a / sigma_a^2."""
    return intercept(lane_sums(data, s, table, i), s.b[i], s.p.mu_a, s.p.sigma_a)


@jitable
def b_given_rest(data: Fixed, s: State, table: np.ndarray, i: int) -> Pair:
    """b_i ~ Normal, given kappa: precision sum(w x^2) + 1 / sigma_b^2, linear sum(w x (y - a_i)) + mu_b / sigma_b^2."""
    t = lane_sums(data, s, table, i)
    return from_precision(t.xx + 1 / s.p.sigma_b**2, t.xy - s.a[i] * t.x + s.p.mu_b / s.p.sigma_b**2)


@jitable
def mu_given_rest(values: np.ndarray, sigma: float, prior: Pair) -> Pair:
    """mu_a ~ Normal: precision I / sigma_a^2 + 1 / s^2, linear term sum(a_i) / sigma_a^2 + m / s^2. mu_b alike."""
    total = 0.0
    for value in values:
        total += value
    return intercept(point(0.0, total / len(values), len(values) / sigma**2), 0.0, prior[0], prior[1])


@jitable
def phi_unconstrained(s: State, table: np.ndarray, i: int) -> Pair:
    """phi_i ~ Normal but for its constraints: precision b_i^2 sum(w), linear term b_i sum(w (y - a_i - b_i x))."""
    t = point(0.0, 0.0, 0.0)
    for k in range(2):
        t = add(t, gene_sums(table, k, i, 0.0), gene_weight(s, s.b[i], k))
    return from_precision(s.b[i] ** 2 * t.n, s.b[i] * residual_sum(t, s.a[i], s.b[i]))


@jitable
def phi_given_pair(first: Pair, second: Pair, total: float) -> Pair:
    """phi_i ~ Normal given phi_i + phi_j = total: the product of its own normal and the other's, mirrored."""
    u, v = 1 / first[1] ** 2, 1 / second[1] ** 2
    return from_precision(u + v, u * first[0] + v * (total - second[0]))


@jitable
def kappa_conditional(data: Fixed, s: State, g: int, i: int) -> Pair:
    """kappa_ig ~ Normal: lambda_g plus its share of the residual (`kappa_given_rest`)."""
    residual = data.y_gene[g, i] - s.a[i] - s.b[i] * (s.phi[i] + s.lam[g]) - s.d_gene[g]
    mean, var = kappa_given_rest(residual, s.b[i], s.lam[g], class_sd(s, data.group[g]), s.p.sigma_e)
    return mean, math.sqrt(var)


@jitable
def lam_given_kappa(data: Fixed, s: State, g: int) -> Pair:
    """lambda_g ~ Normal(mean of kappa_ig over lanes, sigma_kappa^2 / I), within its bounds."""
    return mu_given_rest(s.kappa[g], class_sd(s, data.group[g]), (0.0, math.inf))


@jitable
def d_pos_given_rest(data: Fixed, s: State, p: int) -> Pair:
    """d_p ~ Normal: precision I / sigma_e^2 + 1 / sigma_d^2, linear term sum(Y_ip - a_i - b_i X_p) / sigma_e^2."""
    total = 0.0
    for i in range(len(s.a)):
        total += data.y_pos[p, i] - s.a[i] - s.b[i] * data.x_pos[p]
    return from_precision(len(s.a) / s.p.sigma_e**2 + 1 / s.p.sigma_d**2, total / s.p.sigma_e**2)


@jitable
def d_gene_given_kappa(data: Fixed, s: State, g: int) -> Pair:
    """d_g ~ Normal, as d_p with phi_i + kappa_ig in place of X_p."""
    total = 0.0
    for i in range(len(s.a)):
        total += data.y_gene[g, i] - s.a[i] - s.b[i] * (s.phi[i] + s.kappa[g, i])
    return from_precision(len(s.a) / s.p.sigma_e**2 + 1 / s.p.sigma_d**2, total / s.p.sigma_e**2)


@jitable
def d_neg_given_rest(data: Fixed, s: State, n: int) -> Pair:
    """d_n ~ Normal, as d_p with c in place of X_p and the negatives' own sigmas."""
    return intercept(negative_probe_sums(data, s, n), s.p.c, 0.0, s.p.sigma_d_neg)


@jitable
def c_given_rest(data: Fixed, s: State) -> Pair:
    """Return c ~ Normal, within its bounds: precision N sum(w b_i^2), linear term sum(w b_i (Y_in - a_i - d_n))."""
    precision, linear = 0.0, 0.0
    for n in range(len(data.y_neg)):
        t = negative_probe_sums(data, s, n)
        precision, linear = precision + t.xx, linear + t.xy - s.d_neg[n] * t.x
    return from_precision(precision, linear)


@jitable
def sigma_a_given_rest(data: Fixed, s: State) -> Pair:
    """sigma_a^2 ~ InverseGamma, from the I deviations a_i - mu_a."""
    return variance(data.prior.sigma_a, float(len(s.a)), squares_about(s.a, s.p.mu_a))


@jitable
def sigma_b_given_rest(data: Fixed, s: State) -> Pair:
    """sigma_b^2 ~ InverseGamma, from the I deviations b_i - mu_b."""
    return variance(data.prior.sigma_b, float(len(s.b)), squares_about(s.b, s.p.mu_b))


@jitable
def sigma_d_given_rest(data: Fixed, s: State) -> Pair:
    """sigma_d^2 ~ InverseGamma, from the P + G probe effects of positives and genes."""
    squares = squares_about(s.d_pos, 0.0) + squares_about(s.d_gene, 0.0)
    return variance(data.prior.sigma_d, float(len(s.d_pos) + len(s.d_gene)), squares)


@jitable
def sigma_d_neg_given_rest(data: Fixed, s: State) -> Pair:
    """sigma_d_neg^2 ~ InverseGamma, from the N effects d_n, which count as N - 1 when they sum to zero."""
    freedom = len(s.d_neg) - (1.0 if data.d_neg_sums_to_zero else 0.0)
    return variance(data.prior.sigma_d_neg, freedom, squares_about(s.d_neg, 0.0))


@jitable
def sigma_e_neg_given_rest(data: Fixed, s: State) -> Pair:
    """sigma_e_neg^2 ~ InverseGamma, from the I N residuals of equation (3)."""
    squares = 0.0
    for i in range(len(s.a)):
        squares += residual_squares(negative_sums(data, s, i), s.a[i], s.b[i])
    return variance(data.prior.sigma_e_neg, float(data.y_neg.size), squares)


@jitable
def sigma_e_given_positives(data: Fixed, s: State) -> Pair:
    """sigma_e^2 ~ InverseGamma, from the I P residuals of equation (2) alone."""
    squares = 0.0
    for i in range(len(s.a)):
        squares += residual_squares(positive_sums(data, s, i), s.a[i], s.b[i])
    return variance(data.prior.sigma_e, float(data.y_pos.size), squares)


@jitable
def sigma_e_given_kappa(data: Fixed, s: State, table: np.ndarray) -> Pair:
    """sigma_e^2 ~ InverseGamma, from the residuals of equation (2) and the I G of equations (4)-(5)."""
    squares = 0.0
    for i in range(len(s.a)):
        for k in range(2):
            squares += residual_squares(gene_sums(table, k, i, s.phi[i]), s.a[i], s.b[i])
    return variance(sigma_e_given_positives(data, s), float(data.y_gene.size), squares)


@jitable
def sigma_kappa_given_kappa(data: Fixed, s: State, group: int, prior: Pair) -> Pair:
    """sigma_kappa^2 ~ InverseGamma, from the deviations kappa_ig - lambda_g of one class of genes."""
    n, squares = 0.0, 0.0
    for g in range(len(s.lam)):
        if data.group[g] == group:
            n, squares = n + len(s.a), squares + squares_about(s.kappa[g], s.lam[g])
    return variance(prior, n, squares)
