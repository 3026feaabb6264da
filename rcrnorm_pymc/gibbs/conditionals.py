"""The full conditionals of the paper's scheme, in the symbols of docs/conditionals.md, which derives them.

Each function returns a distribution and changes nothing. They all follow one of two patterns.

A normal. An observation `residual` ~ N(x theta, 1 / w) adds w x^2 to the precision of theta and w x residual to its
linear term, and the mean is linear / precision. A normal prior counts as one more observation. A uniform prior adds
nothing, and the sweep truncates the draw.

A variance. After n normal deviations, InverseGamma(shape, scale) becomes InverseGamma(shape + n / 2,
scale + squares / 2), where `squares` is the sum of the squared deviations.
"""

import math

import numpy as np

from rcrnorm_pymc.gibbs.draws import Gaussian, InvGamma
from rcrnorm_pymc.gibbs.state import Fixed, State, class_sd
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.paper.marginal import kappa_given_rest


@jitable
def a_given_rest(data: Fixed, s: State, i: int) -> Gaussian:
    """a_i ~ Normal. Every probe j of the lane observes it, as Y_ij - b_i X_ij - d_j."""
    w, w_neg = 1 / s.p.sigma_e**2, 1 / s.p.sigma_e_neg**2
    precision = 1 / s.p.sigma_a**2
    linear = s.p.mu_a / s.p.sigma_a**2
    for p in range(len(s.d_pos)):
        residual = data.y_pos[p, i] - s.b[i] * data.x_pos[p] - s.d_pos[p]
        precision += w
        linear += w * residual
    for n in range(len(s.d_neg)):
        residual = data.y_neg[n, i] - s.b[i] * s.p.c - s.d_neg[n]
        precision += w_neg
        linear += w_neg * residual
    for g in range(len(s.d_gene)):
        residual = data.y_gene[g, i] - s.b[i] * (s.phi[i] + s.kappa[g, i]) - s.d_gene[g]
        precision += w
        linear += w * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def b_given_rest(data: Fixed, s: State, i: int) -> Gaussian:
    """b_i ~ Normal. Every probe j of the lane observes b_i X_ij, as Y_ij - a_i - d_j."""
    w, w_neg = 1 / s.p.sigma_e**2, 1 / s.p.sigma_e_neg**2
    precision = 1 / s.p.sigma_b**2
    linear = s.p.mu_b / s.p.sigma_b**2
    for p in range(len(s.d_pos)):
        x, residual = data.x_pos[p], data.y_pos[p, i] - s.a[i] - s.d_pos[p]
        precision += w * x**2
        linear += w * x * residual
    for n in range(len(s.d_neg)):
        x, residual = s.p.c, data.y_neg[n, i] - s.a[i] - s.d_neg[n]
        precision += w_neg * x**2
        linear += w_neg * x * residual
    for g in range(len(s.d_gene)):
        x, residual = s.phi[i] + s.kappa[g, i], data.y_gene[g, i] - s.a[i] - s.d_gene[g]
        precision += w * x**2
        linear += w * x * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def mu_given_rest(values: np.ndarray, sigma: float, prior: Gaussian) -> Gaussian:
    """mu_a ~ Normal. Each of the `values` a_i observes it, with the SD `sigma` = sigma_a. mu_b is alike."""
    precision = 1 / prior.sd**2
    linear = prior.mean / prior.sd**2
    for value in values:
        precision += 1 / sigma**2
        linear += value / sigma**2
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def d_pos_given_rest(data: Fixed, s: State, p: int) -> Gaussian:
    """d_p ~ Normal. Every lane observes it, as Y_ip - a_i - b_i X_p."""
    w = 1 / s.p.sigma_e**2
    precision, linear = 1 / s.p.sigma_d**2, 0.0
    for i in range(len(s.a)):
        residual = data.y_pos[p, i] - s.a[i] - s.b[i] * data.x_pos[p]
        precision += w
        linear += w * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def d_neg_given_rest(data: Fixed, s: State, n: int) -> Gaussian:
    """d_n ~ Normal. Every lane observes it, as Y_in - a_i - b_i c."""
    w = 1 / s.p.sigma_e_neg**2
    precision, linear = 1 / s.p.sigma_d_neg**2, 0.0
    for i in range(len(s.a)):
        residual = data.y_neg[n, i] - s.a[i] - s.b[i] * s.p.c
        precision += w
        linear += w * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def d_gene_given_kappa(data: Fixed, s: State, g: int) -> Gaussian:
    """d_g ~ Normal. Every lane observes it, as Y_ig - a_i - b_i (phi_i + kappa_ig)."""
    w = 1 / s.p.sigma_e**2
    precision, linear = 1 / s.p.sigma_d**2, 0.0
    for i in range(len(s.a)):
        residual = data.y_gene[g, i] - s.a[i] - s.b[i] * (s.phi[i] + s.kappa[g, i])
        precision += w
        linear += w * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def c_given_rest(data: Fixed, s: State) -> Gaussian:
    """Return c ~ Normal, within its bounds. Every negative count observes b_i c, as Y_in - a_i - d_n."""
    w = 1 / s.p.sigma_e_neg**2
    precision, linear = 0.0, 0.0
    for n in range(len(s.d_neg)):
        for i in range(len(s.a)):
            residual = data.y_neg[n, i] - s.a[i] - s.d_neg[n]
            precision += w * s.b[i] ** 2
            linear += w * s.b[i] * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def kappa_conditional(data: Fixed, s: State, g: int, i: int) -> Gaussian:
    """kappa_ig ~ Normal, with precision b_i^2 / sigma_e^2 + 1 / sigma_kappa^2.

    Its one count observes b_i (kappa_ig - lambda_g). The PyMC model needs the same mean and variance, so the two
    share `kappa_given_rest`.
    """
    residual = data.y_gene[g, i] - s.a[i] - s.b[i] * (s.phi[i] + s.lam[g]) - s.d_gene[g]
    mean, variance = kappa_given_rest(residual, s.b[i], s.lam[g], class_sd(s, data.group[g]), s.p.sigma_e)
    return Gaussian(mean=mean, sd=math.sqrt(variance))


@jitable
def lam_given_kappa(data: Fixed, s: State, g: int) -> Gaussian:
    """lambda_g ~ Normal, within its bounds. Every kappa_ig observes it."""
    w = 1 / class_sd(s, data.group[g]) ** 2
    precision, linear = 0.0, 0.0
    for i in range(len(s.a)):
        precision += w
        linear += w * s.kappa[g, i]
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def phi_unconstrained(data: Fixed, s: State, i: int) -> Gaussian:
    """phi_i ~ Normal, but for its constraints. Every gene observes b_i phi_i, as Y_ig - a_i - b_i kappa_ig - d_g."""
    w = 1 / s.p.sigma_e**2
    precision, linear = 0.0, 0.0
    for g in range(len(s.d_gene)):
        residual = data.y_gene[g, i] - s.a[i] - s.b[i] * s.kappa[g, i] - s.d_gene[g]
        precision += w * s.b[i] ** 2
        linear += w * s.b[i] * residual
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def phi_given_pair(own: Gaussian, other: Gaussian, total: float) -> Gaussian:
    """phi_i ~ Normal, given phi_i + phi_j = `total`. Lane j's normal observes it, as `total` less that mean."""
    precision = 1 / own.sd**2 + 1 / other.sd**2
    linear = own.mean / own.sd**2 + (total - other.mean) / other.sd**2
    return Gaussian(mean=linear / precision, sd=1 / math.sqrt(precision))


@jitable
def variance(prior: InvGamma, n: float, squares: float) -> InvGamma:
    """sigma^2 ~ InverseGamma(shape + n / 2, scale + squares / 2), after n normal deviations with that variance."""
    return InvGamma(shape=prior.shape + n / 2, scale=prior.scale + squares / 2)


@jitable
def squares_about(values: np.ndarray, centre: float) -> float:
    """Return the sum of (value - centre)^2."""
    total = 0.0
    for value in values:
        total += (value - centre) ** 2
    return total


@jitable
def sigma_a_given_rest(data: Fixed, s: State) -> InvGamma:
    """sigma_a^2 ~ InverseGamma, from the I deviations a_i - mu_a."""
    return variance(data.prior.sigma_a, n=len(s.a), squares=squares_about(s.a, s.p.mu_a))


@jitable
def sigma_b_given_rest(data: Fixed, s: State) -> InvGamma:
    """sigma_b^2 ~ InverseGamma, from the I deviations b_i - mu_b."""
    return variance(data.prior.sigma_b, n=len(s.b), squares=squares_about(s.b, s.p.mu_b))


@jitable
def sigma_d_given_rest(data: Fixed, s: State) -> InvGamma:
    """sigma_d^2 ~ InverseGamma, from the P + G probe effects of positives and genes."""
    squares = squares_about(s.d_pos, 0.0) + squares_about(s.d_gene, 0.0)
    return variance(data.prior.sigma_d, n=len(s.d_pos) + len(s.d_gene), squares=squares)


@jitable
def sigma_d_neg_given_rest(data: Fixed, s: State) -> InvGamma:
    """sigma_d_neg^2 ~ InverseGamma, from the N effects d_n, which count as N - 1 when they sum to zero."""
    n = len(s.d_neg) - 1 if data.d_neg_sums_to_zero else len(s.d_neg)
    return variance(data.prior.sigma_d_neg, n=n, squares=squares_about(s.d_neg, 0.0))


@jitable
def sigma_e_neg_given_rest(data: Fixed, s: State) -> InvGamma:
    """sigma_e_neg^2 ~ InverseGamma, from the I N residuals of equation (3)."""
    squares = 0.0
    for n in range(len(s.d_neg)):
        for i in range(len(s.a)):
            residual = data.y_neg[n, i] - s.a[i] - s.b[i] * s.p.c - s.d_neg[n]
            squares += residual**2
    return variance(data.prior.sigma_e_neg, n=data.y_neg.size, squares=squares)


@jitable
def sigma_e_given_positives(data: Fixed, s: State) -> InvGamma:
    """sigma_e^2 ~ InverseGamma, from the I P residuals of equation (2) alone."""
    squares = 0.0
    for p in range(len(s.d_pos)):
        for i in range(len(s.a)):
            residual = data.y_pos[p, i] - s.a[i] - s.b[i] * data.x_pos[p] - s.d_pos[p]
            squares += residual**2
    return variance(data.prior.sigma_e, n=data.y_pos.size, squares=squares)


@jitable
def sigma_e_given_kappa(data: Fixed, s: State) -> InvGamma:
    """sigma_e^2 ~ InverseGamma: what the positives give, updated with the I G residuals of equations (4)-(5)."""
    squares = 0.0
    for g in range(len(s.d_gene)):
        for i in range(len(s.a)):
            residual = data.y_gene[g, i] - s.a[i] - s.b[i] * (s.phi[i] + s.kappa[g, i]) - s.d_gene[g]
            squares += residual**2
    return variance(sigma_e_given_positives(data, s), n=data.y_gene.size, squares=squares)


@jitable
def sigma_kappa_given_kappa(data: Fixed, s: State, group: int, prior: InvGamma) -> InvGamma:
    """sigma_kappa^2 ~ InverseGamma, from the deviations kappa_ig - lambda_g of one class of genes."""
    n, squares = 0, 0.0
    for g in range(len(s.lam)):
        if data.group[g] == group:
            n += len(s.a)
            squares += squares_about(s.kappa[g], s.lam[g])
    return variance(prior, n=n, squares=squares)
