"""Updates given the log signals. With eta in place of Y the model is the Gaussian one, and these are its draws."""

import math

import numpy as np

from rcrnorm_pymc.count_model.signals import Signals
from rcrnorm_pymc.count_model.state import Genes, accepted, describe, describe_lot, log_normal, raise_lot
from rcrnorm_pymc.gibbs.collapsed import intercept, without_intercept
from rcrnorm_pymc.gibbs.conditionals import variance
from rcrnorm_pymc.gibbs.draws import Gaussian, from_precision, normal, root_inverse_gamma
from rcrnorm_pymc.gibbs.state import CLASSES, State, class_sd, set_class_sd
from rcrnorm_pymc.gibbs.sums import Sums, add, no_points, point
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.jit.vector_math import log
from rcrnorm_pymc.model.marginal import marginal_variance

SD_STEP, PRIOR_SD_STEP = 2.0, 1.3  # Steps in log sigma_g that are accepted a little under half of the time.


@jitable_with_arrays
def _residual_sums(x: Signals, s: State, g: int, start: int, stop: int) -> Sums:
    """Return the weighted sums of some lanes' points (b_i, eta_ig less its prior mean)."""
    b, eta, mean, spread = s.b[start:stop], x.eta[g, start:stop], x.mean[start:stop], x.variance[start:stop]
    total = no_points()
    for i in range(len(b)):
        total = add(total, point(b[i], eta[i] - mean[i], 1.0), 1 / spread[i])
    return total


@jitable_with_arrays
def draw_gene_mean(rng: np.random.Generator, x: Signals, genes: Genes, s: State, g: int) -> None:
    """Draw lambda_g and d_g together, as the collapsed sweep does. The residuals observe the change in each."""
    describe(x, genes, s, g)
    t, prior = _residual_sums(x, s, g, 0, len(s.a)), genes.lam_prior
    precision, linear = without_intercept(t, -s.d_gene[g], s.p.sigma_d)
    change = normal(rng, from_precision(precision + 1 / prior.sd**2, linear + (prior.mean - s.lam[g]) / prior.sd**2))
    s.lam[g] += change
    s.d_gene[g] += normal(rng, intercept(t, change, -s.d_gene[g], s.p.sigma_d))


@jitable_with_arrays
def draw_lot_means(rng: np.random.Generator, x: Signals, genes: Genes, s: State, g: int) -> None:
    """Draw gene g's mean in each lot in turn."""
    lots, prior = len(genes.rho), genes.lam_prior
    for lot in range(lots):
        describe_lot(x, genes, s, g, lot)
        t = _residual_sums(x, s, g, genes.lot_edges[lot], genes.lot_edges[lot + 1])
        precision = t.xx + 1 / (lots * prior.sd) ** 2 + (1 - 1 / lots) / genes.shift_sd**2
        linear = t.xy + (prior.mean - s.lam[g]) / (lots * prior.sd**2) - genes.lam_shift[lot, g] / genes.shift_sd**2
        raise_lot(genes, s, g, lot, normal(rng, from_precision(precision, linear)))


@jitable
def draw_lot_loading(rng: np.random.Generator, genes: Genes, s: State, lot: int) -> None:
    """Add t to the loading of one lot's lanes, and take it from all genes' means in that lot.

    No fitted value changes, so t's normal conditional comes from the priors alone.
    """
    start, stop, lots, panel = genes.lot_edges[lot], genes.lot_edges[lot + 1], len(genes.rho), len(s.lam)
    share = (stop - start) / len(s.a)
    lam_slope, lam_prior = share - 1 / lots, genes.lam_prior
    precision = (stop - start) * (1 - share) / genes.phi_sd**2
    precision += panel * ((lam_slope / lam_prior.sd) ** 2 + (1 - 1 / lots) / genes.shift_sd**2)
    linear = 0.0
    for i in range(start, stop):
        linear -= s.phi[i] / genes.phi_sd**2
    for g in range(panel):
        linear += (
            lam_slope * (lam_prior.mean - s.lam[g]) / lam_prior.sd**2 + genes.lam_shift[lot, g] / genes.shift_sd**2
        )
    t = normal(rng, from_precision(precision, linear))
    for i in range(len(s.a)):
        s.phi[i] += t * ((start <= i < stop) - share)
    for g in range(panel):
        raise_lot(genes, s, g, lot, -t)
        s.lam[g] += t * share


@jitable_with_arrays
def _sd_log_density(x: Signals, genes: Genes, s: State, g: int, sigma: float) -> float:
    """Return the log density of log sigma_g."""
    b, eta, mean, sigma_e, deviance = s.b, x.eta[g], x.mean, s.p.sigma_e, 0.0
    logs = x.odds
    _log_variances(b, sigma, sigma_e, logs)
    for i in range(len(b)):
        deviance += logs[i] + (eta[i] - mean[i]) ** 2 / marginal_variance(b[i], sigma, sigma_e)
    typical = Gaussian(math.log(class_sd(s, genes.group[g])), genes.sigma_spread[0])
    return log_normal(math.log(sigma), typical) - deviance / 2


@jitable
def _log_variances(b: np.ndarray, sigma: float, sigma_e: float, out: np.ndarray) -> None:
    for i in range(len(b)):
        out[i] = log(marginal_variance(b[i], sigma, sigma_e))


@jitable_with_arrays
def draw_gene_sd(rng: np.random.Generator, x: Signals, genes: Genes, s: State, g: int) -> None:
    """Update sigma_g by random-walk Metropolis steps on its logarithm."""
    describe(x, genes, s, g)
    now = _sd_log_density(x, genes, s, g, genes.sigma_gene[g])
    # The second step is for a gene that varies less than sigma_e, whose density is nearly that of its prior.
    for size in (SD_STEP / math.sqrt(len(s.a) + 2), PRIOR_SD_STEP * genes.sigma_spread[0]):
        sigma = genes.sigma_gene[g] * math.exp(size * rng.standard_normal())
        new = _sd_log_density(x, genes, s, g, sigma)
        if accepted(rng, new - now):
            genes.sigma_gene[g], now = sigma, new


@jitable_with_arrays
def draw_loading(rng: np.random.Generator, x: Signals, genes: Genes, s: State) -> None:
    """Draw phi: independent normals, which are then conditioned on summing to zero."""
    lanes, b, phi, mean, spread = len(s.a), s.b, s.phi, x.mean, x.variance
    precision, linear = np.zeros(lanes), np.zeros(lanes)
    for g in range(len(s.lam)):
        describe(x, genes, s, g)
        eta = x.eta[g]
        for i in range(lanes):
            weight = b[i] / spread[i]
            precision[i] += weight * b[i]
            linear[i] += weight * (eta[i] - mean[i] + b[i] * phi[i])
    total = total_variance = 0.0
    for i in range(lanes):
        precision[i] += 1 / genes.phi_sd**2
        phi[i] = normal(rng, from_precision(precision[i], linear[i]))
        total, total_variance = total + phi[i], total_variance + 1 / precision[i]
    for i in range(lanes):
        phi[i] -= total / (precision[i] * total_variance)


@jitable
def draw_typical_sd(rng: np.random.Generator, genes: Genes, s: State) -> None:
    """Draw each class's typical sigma_g, and the spread of log sigma_g around it."""
    for k in range(CLASSES):
        t, prior = no_points(), genes.typical_prior
        for g in range(len(s.lam)):
            if genes.group[g] == k:
                t = add(t, point(0.0, math.log(genes.sigma_gene[g]), 1.0), 1 / genes.sigma_spread[0] ** 2)
        set_class_sd(s, k, math.exp(normal(rng, intercept(t, 0.0, prior.mean, prior.sd))))
    squares = 0.0
    for g in range(len(s.lam)):
        squares += math.log(genes.sigma_gene[g] / class_sd(s, genes.group[g])) ** 2
    genes.sigma_spread[0] = root_inverse_gamma(rng, variance(genes.spread_prior, len(s.lam), squares))
