"""What a chain reads (`Data`) and what it changes (`State`), with the model's equations in those terms.

Tables are lane x gene, and loops run over the genes of one lane, so that the processor can take several at once.

Every term that multiplies something of a lane by something of a gene is a column of one regression. In order, the
columns are those of the probe effect d (1 / b), of lambda (1), of the factor loadings w (u), and of the design's terms.
"""

from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.sampler.regression import Equations
from rcrnorm_pymc.count_model.sampler.signals import (
    Cells,
    add_log_density_of_z,
    approximate,
    carry,
    evaluate,
    linearize,
    locate,
)
from rcrnorm_pymc.gibbs.draws import Gaussian
from rcrnorm_pymc.gibbs.prior_density import CompiledPrior
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays, kernel
from rcrnorm_pymc.jit.loops import add_multiple, copy_into, fill

PROBE, LAM, FIRST_FACTOR = range(3)
OF_ERROR = ("sigma_technical", "mu_technical", "sigma_technical_spread")  # These and the next need replicates.
OF_LANE_NOISE = ("lane_noise", "sigma_lane_noise", "lane_noise_slope")
SCALARS = (
    *("sigma_e", "sigma_d", "sigma_kappa", "sigma_kappa_hk", "sigma_spread", "sigma_level"),
    *("mu_technical", "sigma_technical_spread", "sigma_lane_noise", "lane_noise_slope"),
)
# A strong gene's signals are pinned down by its counts, so only one sweep in so many makes its costly updates.
STRONG_PERIOD = 4


class Hyper(NamedTuple):
    """The priors, as in `CountPriors`. `sigma_column` is that of each column's scale."""

    lam: Gaussian
    log_rho: Gaussian
    largest_rho: float
    phi_sd: float
    housekeeper_scale: float
    score_slope_sd: float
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
    counts, background, dispersion, sample, lot, housekeeping, lane_signal, has_level, has_technical_error
        As in `Design`.
    lanes, edges
        Sample s is in ``lanes[edges[s] : edges[s + 1]]``.
    reference, follows_level
        The positions of the housekeepers that changes are measured from. Each other gene has a 1 in `follows_level`.
    mean_sd
        For each column, the prior SD of the regular genes' mean coefficient, or 0 if that is the column's own scale.
    is_kept, is_of_sample, unit, freedom
        For each column: whether it is part of kappa, whether replicates agree in it, and the unit and the degrees of
        freedom of its prior.
    score_mean, score_sd
        Sample x factor: the normal prior of each score.
    first_term, first_free
        The design's terms begin at the one column. The genes' coefficients are drawn from the other on, and are given
        before it.
    weak, is_faint
        So many genes lie near background and come first, from the faintest up, and these samples have little else.
        That decides which Metropolis steps are tried, and so the speed, but not the posterior.
    is_cohort
        Whether these are the lanes that the genes are fitted to. Only their phi sums to zero.
    draws_lanes, draws_error
        Whether the lanes' parameters are drawn, and whether the genes' technical errors are.
    """

    counts: np.ndarray
    background: np.ndarray
    dispersion: float
    sample: np.ndarray
    lot: np.ndarray
    housekeeping: np.ndarray
    lane_signal: np.ndarray
    has_level: bool
    has_technical_error: bool
    lanes: np.ndarray
    edges: np.ndarray
    reference: np.ndarray
    follows_level: np.ndarray
    is_kept: np.ndarray
    is_of_sample: np.ndarray
    unit: np.ndarray
    mean_sd: np.ndarray
    freedom: np.ndarray
    score_mean: np.ndarray
    score_sd: np.ndarray
    first_term: int
    first_free: int
    weak: int
    is_faint: np.ndarray
    is_cohort: bool
    draws_lanes: bool
    draws_error: bool
    prior: Hyper


class State(NamedTuple):
    """One value of every variable.

    The parameters are views of the vectors `of_genes` and `of_lanes`, so that a draw is stored with two copies. The
    scalars are the fields of `p`. A Student t is a normal whose variance is multiplied by a random `mix`.

    Attributes
    ----------
    coefficient, column
        Column x gene, and lane x column. A term's coefficient leaves out what comes through the factors.
    mu, sigma
        For each column, the mean of the regular genes' coefficients and the scale of their prior.
    score, slope
        Sample x factor, and column x factor. A factor's column is u = score + x slope, where x are the terms' columns.
    residual, mix, kappa
        Sample x gene: kappa less its mean, the factor on its variance, and kappa itself as `fill_kappa` left it.
    """

    of_genes: np.ndarray
    p: Any
    coefficient: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray
    slope: np.ndarray
    sigma_gene: np.ndarray
    sigma_technical: np.ndarray
    rho: np.ndarray
    of_lanes: np.ndarray
    a: np.ndarray
    b: np.ndarray
    phi: np.ndarray
    lane_noise: np.ndarray
    sample_level: np.ndarray
    score: np.ndarray
    column: np.ndarray
    eta: np.ndarray
    residual: np.ndarray
    mix: np.ndarray
    kappa: np.ndarray
    coefficient_mix: np.ndarray
    level_mix: np.ndarray


class Pooled(NamedTuple):
    """What one sample's log signals measure of each gene's residual: an `estimate`, and the variance of its `noise`."""

    estimate: np.ndarray
    noise: np.ndarray


class Proposal(NamedTuple):
    """A Metropolis-Hastings proposal that carries the log signals along.

    Attributes
    ----------
    z, eta
        Lane x gene: the standardized log signals, which are held, and the log signals that they then give.
    density_now, density
        Each gene's log density of its counts and z, before the step and after it.
    log_sigma_step
        The step in the log of each gene's SD.
    move
        A record of the genes' move that is under way: how many "genes" take part, whether it "is_newton", whether
        that "moves_rho" too, and whether its step "is_taken".
    """

    z: np.ndarray
    eta: np.ndarray
    density_now: np.ndarray
    density: np.ndarray
    log_sigma_step: np.ndarray
    move: Any


class Chain(NamedTuple):
    """One chain: its generator, data and state, and what its steps work in. Every step takes this, and nothing else.

    `sweeps` holds one number, that of the sweeps so far.
    """

    rng: np.random.Generator
    sweeps: np.ndarray
    data: Data
    state: State
    cells: Cells
    pooled: Pooled
    proposal: Proposal
    by_gene: Equations
    by_sample: Equations


@jitable_with_arrays
def lanes_of(data: Data, sample: int) -> np.ndarray:
    """Return the lanes that hold a sample."""
    return data.lanes[data.edges[sample] : data.edges[sample + 1]]


@jitable
def first_lane(data: Data, sample: int) -> int:
    """Return one lane that holds a sample."""
    return data.lanes[data.edges[sample]]


@jitable
def is_replicated(data: Data, sample: int) -> bool:
    """Return whether a sample has several lanes."""
    return data.edges[sample + 1] - data.edges[sample] > 1


@kernel
def count_sweep(chain: Chain) -> None:
    """End a sweep."""
    chain.sweeps[0] += 1


@jitable
def is_turn_of_strong_genes(chain: Chain, lane: int) -> bool:
    """Return whether the strong genes get a costly update too, and not only the weak ones. The lanes take turns."""
    return (chain.sweeps[0] + lane) % STRONG_PERIOD == 0


@jitable
def fill_factor_columns(data: Data, s: State) -> None:
    """Fill in each lane's u: its sample's own score, plus what its values of the terms lead one to expect."""
    for i in range(len(s.phi)):
        for k in range(s.score.shape[1]):
            s.column[i, FIRST_FACTOR + k] = s.score[data.sample[i], k]
            for p in range(data.first_term, len(s.coefficient)):
                s.column[i, FIRST_FACTOR + k] += s.column[i, p] * s.slope[p, k]


@kernel
def fill_derived(chain: Chain) -> None:
    """Fill in what follows from the parameters, after some were set from outside."""
    data, s = chain.data, chain.state
    for i in range(len(s.b)):
        s.column[i, PROBE] = 1 / s.b[i]
    fill_factor_columns(data, s)
    if not data.has_technical_error:
        fill(s.sigma_technical, s.p.sigma_e)


@jitable
def expected_eta(data: Data, s: State, i: int, out: np.ndarray) -> None:
    """Write lane i's mean log signal of the first genes, without the residual: the model's regression equation."""
    fill(out, s.a[i] + s.b[i] * s.phi[i])
    add_multiple(out, data.follows_level, s.b[i] * s.sample_level[data.sample[i]])
    for p in range(len(s.coefficient)):
        add_multiple(out, s.coefficient[p], s.b[i] * s.column[i, p])


@jitable
def variance_of_eta(data: Data, s: State, i: int, out: np.ndarray) -> None:
    """Write the variance of lane i's log signals of the first genes.

    A sample with one lane has its residual integrated out. Replicates share theirs, so for them it is given.
    """
    sigma, tau, mix, noise = s.sigma_gene, s.sigma_technical, s.mix[data.sample[i]], s.lane_noise[i]
    gain = 0.0 if is_replicated(data, data.sample[i]) else s.b[i]
    for g in range(len(out)):
        out[g] = (gain * sigma[g]) ** 2 * mix[g] + (noise * tau[g]) ** 2


@jitable
def describe(chain: Chain, i: int, n: int) -> None:
    """Fill the cells with the background of lane i's first n counts, and the prior of their log signals."""
    data, s, x = chain.data, chain.state, chain.cells
    mean, background, sample = x.mean[:n], x.background, data.sample[i]
    expected_eta(data, s, i, mean)
    if is_replicated(data, sample):
        add_multiple(mean, s.residual[sample], s.b[i])
    variance_of_eta(data, s, i, x.variance[:n])
    level, rho = data.background[i], s.rho[data.lot[i]]
    for g in range(n):
        background[g] = level[g] * rho[g]


@jitable
def add_log_density(chain: Chain, i: int, n: int, is_proposal: bool, linearizes: bool) -> None:
    """Add lane i's log density of its first n genes to the proposal's record, and linearize its counts if asked.

    The present state comes first, and gives each z. The parameters of the proposal then carry the log signals along.
    """
    x, proposal, count, dispersion = chain.cells, chain.proposal, chain.data.counts[i], chain.data.dispersion
    eta = proposal.eta[i] if is_proposal else chain.state.eta[i]
    describe(chain, i, n)
    approximate(x, count, dispersion, n)
    if is_proposal:
        carry(x, proposal.z[i], eta, n)
    else:
        locate(x, eta, proposal.z[i], n)
    evaluate(x, count, dispersion, eta, x.density, n)
    add_log_density_of_z(x, proposal.density if is_proposal else proposal.density_now, n)
    if linearizes:
        linearize(x, count, dispersion, eta, chain.state.b[i], n)


@jitable
def pool(chain: Chain, sample: int) -> None:
    """Fill in `Chain.pooled` from the weighted mean of a sample's lanes."""
    data, s, mean = chain.data, chain.state, chain.cells.mean
    estimate, noise, tau, total = chain.pooled.estimate, chain.pooled.noise, s.sigma_technical, 0.0
    for i in lanes_of(data, sample):
        total += (s.b[i] / s.lane_noise[i]) ** 2
    fill(estimate, 0.0)
    for i in lanes_of(data, sample):
        expected_eta(data, s, i, mean)
        eta, share = s.eta[i], s.b[i] / s.lane_noise[i] ** 2 / total
        for g in range(len(estimate)):
            estimate[g] += share * (eta[g] - mean[g])
    for g in range(len(noise)):
        noise[g] = tau[g] ** 2 * (1 / total)


@kernel
def fill_kappa(chain: Chain) -> None:
    """Fill in each sample's kappa. What a removed column does through the factors is no part of it."""
    data, s = chain.data, chain.state
    for sample in range(len(s.kappa)):
        kappa, row = s.kappa[sample], s.column[first_lane(data, sample)]
        copy_into(kappa, s.residual[sample])
        add_multiple(kappa, s.coefficient[LAM], 1.0)
        add_multiple(kappa, data.follows_level, s.sample_level[sample])
        for p in range(data.first_term, len(row)):
            if data.is_kept[p]:
                add_multiple(kappa, s.coefficient[p], row[p])
        for k in range(s.score.shape[1]):
            kept_score = s.score[sample, k]
            for p in range(data.first_term, len(row)):
                kept_score += data.is_kept[p] * row[p] * s.slope[p, k]
            add_multiple(kappa, s.coefficient[FIRST_FACTOR + k], kept_score)


@jitable
def accepted(rng: np.random.Generator, log_odds: float) -> bool:
    """Return the Metropolis decision."""
    return log_odds > -rng.standard_exponential()
