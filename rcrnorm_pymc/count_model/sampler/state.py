"""What a chain reads (`Data`), what it changes (`State`), and its room for working (`Work`).

Tables are lane x gene, and loops run over the genes of one lane, so that the processor can take several at once.

Every term that multiplies something of a lane by something of a gene is a column of one regression. In order, the
columns are those of the probe effect d (1 / b), of lambda (1), of the factor loadings w (u), and of the design's terms.
"""

from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.sampler.regression import Equations
from rcrnorm_pymc.count_model.sampler.signals import Cells
from rcrnorm_pymc.gibbs.draws import Gaussian
from rcrnorm_pymc.gibbs.prior_density import CompiledPrior
from rcrnorm_pymc.jit.compiling import jitable

PROBE, LAM, FIRST_FACTOR = range(3)
OF_ERROR = ("sigma_technical", "mu_technical", "sigma_technical_spread")  # These and the next need replicates.
OF_LANE_NOISE = ("lane_noise", "sigma_lane_noise", "lane_noise_slope")
SCALARS = (
    *("sigma_e", "sigma_d", "sigma_kappa", "sigma_kappa_hk", "sigma_spread", "sigma_level"),
    *("mu_technical", "sigma_technical_spread", "sigma_lane_noise", "lane_noise_slope"),
)


class Hyper(NamedTuple):
    """The priors. `sigma_column` is that of each column's scale."""

    lam: Gaussian
    log_rho: Gaussian
    largest_rho: float
    phi_sd: float
    sigma_kappa: CompiledPrior
    sigma_kappa_hk: CompiledPrior
    sigma_spread: CompiledPrior
    sigma_level: CompiledPrior
    sigma_column: CompiledPrior
    mu_technical: CompiledPrior
    sigma_technical_spread: CompiledPrior
    sigma_lane_noise: CompiledPrior
    lane_noise_slope: CompiledPrior


class Data(NamedTuple):
    """The counts, the design and the priors.

    Attributes
    ----------
    counts, background, dispersion, sample, lot, housekeeping, lane_signal
        As in `Design`.
    lanes, edges
        Sample s is in ``lanes[edges[s] : edges[s + 1]]``.
    reference, follows_level
        The positions of the housekeepers that changes are measured from. Each other gene has a 1 in `follows_level`.
    is_kept, is_of_sample, unit, freedom
        For each column: whether it is part of kappa, whether replicates agree in it, and the unit and the degrees of
        freedom of its prior.
    latent, latent_sd
        The columns that are drawn for each sample, and the SDs of their priors.
    first_free
        The genes' coefficients are drawn from this column on, and are given before it.
    weak, is_faint
        So many genes come first and lie near background, and these samples have little else. That decides which
        Metropolis steps are tried, and so the speed, but not the posterior.
    is_cohort
        Whether these are the lanes that the genes are fitted to. Only their phi sums to zero.
    draws_lanes, draws_error, has_error
        Whether the lanes' parameters are drawn, whether the genes' technical errors are, and whether there are any.
    """

    counts: np.ndarray
    background: np.ndarray
    dispersion: float
    sample: np.ndarray
    lot: np.ndarray
    housekeeping: np.ndarray
    lane_signal: np.ndarray
    lanes: np.ndarray
    edges: np.ndarray
    reference: np.ndarray
    follows_level: np.ndarray
    is_kept: np.ndarray
    is_of_sample: np.ndarray
    unit: np.ndarray
    freedom: np.ndarray
    latent: np.ndarray
    latent_sd: np.ndarray
    first_free: int
    weak: int
    is_faint: np.ndarray
    is_cohort: bool
    draws_lanes: bool
    draws_error: bool
    has_error: bool
    prior: Hyper


class State(NamedTuple):
    """One value of every variable.

    The parameters are views of the vectors `of_genes` and `of_lanes`, so that a draw is stored with two copies. The
    scalars are the fields of `p`. A Student t is a normal whose variance is multiplied by a random `mix`.

    Attributes
    ----------
    coefficient, column
        Column x gene, and lane x column.
    mu, sigma
        For each column, the mean and the scale of its coefficients' prior.
    residual, mix
        Sample x gene: kappa less its mean, and the factor on its variance.
    """

    of_genes: np.ndarray
    p: Any
    coefficient: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray
    sigma_gene: np.ndarray
    sigma_technical: np.ndarray
    rho: np.ndarray
    of_lanes: np.ndarray
    a: np.ndarray
    b: np.ndarray
    phi: np.ndarray
    lane_noise: np.ndarray
    sample_level: np.ndarray
    column: np.ndarray
    eta: np.ndarray
    residual: np.ndarray
    mix: np.ndarray
    coefficient_mix: np.ndarray
    level_mix: np.ndarray


class Work(NamedTuple):
    """Room for one lane's `cells`, for the two regressions, and for proposals.

    Attributes
    ----------
    estimate, noise
        What one sample's signals measure of each gene's residual, and the variance of that.
    z, new_eta
        Lane x gene: the standardized log signals, and those that a proposal carries them to.
    weight, score, total, proposal, log_odds
        One number for each gene.
    direction
        One number for each lane.
    """

    cells: Cells
    by_gene: Equations
    by_sample: Equations
    loadings: np.ndarray
    estimate: np.ndarray
    noise: np.ndarray
    z: np.ndarray
    new_eta: np.ndarray
    weight: np.ndarray
    score: np.ndarray
    total: np.ndarray
    proposal: np.ndarray
    log_odds: np.ndarray
    direction: np.ndarray


@jitable
def is_replicated(data: Data, sample: int) -> bool:
    """Return whether a sample has several lanes."""
    return data.edges[sample + 1] - data.edges[sample] > 1


@jitable
def add_multiple(target: np.ndarray, source: np.ndarray, times: float, n: int) -> None:
    """Add a multiple of `source` to the first `n` elements of `target`."""
    for g in range(n):
        target[g] += times * source[g]


@jitable
def fill(target: np.ndarray, value: float, n: int) -> None:
    """Set the first `n` elements."""
    for g in range(n):
        target[g] = value


@jitable
def expected_eta(data: Data, s: State, i: int, n: int, out: np.ndarray) -> None:
    """Write lane i's mean log signal of the first n genes, without the residual: the model's regression equation."""
    fill(out, s.a[i] + s.b[i] * s.phi[i], n)
    add_multiple(out, data.follows_level, s.b[i] * s.sample_level[data.sample[i]], n)
    for p in range(len(s.coefficient)):
        if s.column[i, p] != 0:
            add_multiple(out, s.coefficient[p], s.b[i] * s.column[i, p], n)


@jitable
def describe(x: Cells, data: Data, s: State, i: int, n: int) -> None:
    """Fill in the background of lane i's first n counts, and the prior of their log signals.

    A sample with one lane has its residual integrated out. Replicates share theirs, so for them it is given.
    """
    mean, variance, background, sample = x.mean, x.variance, x.background, data.sample[i]
    sigma, tau, mix, b, noise = s.sigma_gene, s.sigma_technical, s.mix[sample], s.b[i], s.lane_noise[i]
    expected_eta(data, s, i, n, mean)
    if is_replicated(data, sample):
        add_multiple(mean, s.residual[sample], b, n)
        b = 0.0
    for g in range(n):
        variance[g] = (b * sigma[g]) ** 2 * mix[g] + (noise * tau[g]) ** 2
    level, rho = data.background[i], s.rho[data.lot[i]]
    for g in range(n):
        background[g] = level[g] * rho[g]


@jitable
def pool(w: Work, x: Cells, data: Data, s: State, sample: int) -> None:
    """Fill in `estimate` and `noise`: the weighted mean of a sample's lanes, as a measurement of its residuals."""
    estimate, noise, mean, tau, n, total = w.estimate, w.noise, x.mean, s.sigma_technical, len(s.sigma_gene), 0.0
    for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
        total += (s.b[i] / s.lane_noise[i]) ** 2
    fill(estimate, 0.0, n)
    for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
        expected_eta(data, s, i, n, mean)
        eta, share = s.eta[i], s.b[i] / s.lane_noise[i] ** 2 / total
        for g in range(n):
            estimate[g] += share * (eta[g] - mean[g])
    for g in range(n):
        noise[g] = tau[g] ** 2 * (1 / total)


@jitable
def kappa_of(data: Data, s: State, sample: int, out: np.ndarray) -> None:
    """Write a sample's kappa: its level, the kept columns and the residual."""
    n, i = len(out), data.lanes[data.edges[sample]]
    fill(out, 0.0, n)
    add_multiple(out, s.residual[sample], 1.0, n)
    add_multiple(out, data.follows_level, s.sample_level[sample], n)
    for p in range(len(s.coefficient)):
        if data.is_kept[p]:
            add_multiple(out, s.coefficient[p], s.column[i, p], n)


@jitable
def accepted(rng: np.random.Generator, log_odds: float) -> bool:
    """Return the Metropolis decision."""
    return log_odds > -rng.standard_exponential()
