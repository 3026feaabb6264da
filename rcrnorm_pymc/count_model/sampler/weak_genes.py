"""Metropolis-Hastings moves of each gene's parameters that carry its log signals along.

Near background the counts say little about the log signals, which then hold the parameters in place. These moves free
them. They are also the only ones of each probe's background rho. Each works on the first n genes, whose unknowns are
their coefficients and then, in some moves, the log of their rho in each lot.
"""

import math

from rcrnorm_pymc.count_model.model.likelihood import LN10
from rcrnorm_pymc.count_model.sampler.columns import fill_prior
from rcrnorm_pymc.count_model.sampler.genes import log_sd_prior
from rcrnorm_pymc.count_model.sampler.regression import add_way_back, clear, draw_step, observe
from rcrnorm_pymc.count_model.sampler.signals import linearize_in_rho
from rcrnorm_pymc.count_model.sampler.state import (
    LAM,
    PROBE,
    Chain,
    accepted,
    add_log_density,
    is_replicated,
    is_turn_of_strong_genes,
)
from rcrnorm_pymc.jit.compiling import jitable, kernel
from rcrnorm_pymc.jit.loops import add_multiple, fill

# These set the speed, and not the posterior.
# A Newton step goes a random share of the way, because some likelihoods are far from normal. That is most so with rho,
# which lies on a curved ridge with the gene's mean.
LEAST_SHARE, LEAST_SHARE_WITH_RHO = 0.35, 0.05
RATIO_STEPS = (0.3, 3.0)  # The range of a step's SD in the log of signal over background. Short ones are more frequent.
SIGMA_SLOPE, SIGMA_STEP = 0.5, 0.8  # The most that log sigma_g goes against that step, and its own largest SD.
FEW_LANES = 30  # With more lanes than this, those steps are shorter.


@kernel
def choose_genes(chain: Chain) -> None:
    """Begin a Newton move of the weak genes, or now and then of all.

    It goes twice as far without rho, and so leaves rho to the ratio moves where it can. But those take no strong gene,
    and move the rho of all lots alike.
    """
    move, takes_all = chain.proposal.move, is_turn_of_strong_genes(chain, 0)
    move.genes = len(chain.state.sigma_gene) if takes_all else chain.data.weak
    move.is_newton, move.moves_rho, move.is_taken = True, takes_all or len(chain.state.rho) > 1, False


@jitable
def _unknowns(chain: Chain) -> range:
    return range(chain.data.first_free, len(chain.state.mu) + chain.proposal.move.moves_rho * len(chain.state.rho))


@jitable
def _observe_counts(chain: Chain, i: int, n: int) -> None:
    """Add lane i's linearized counts to the genes' regressions."""
    data, s, x, e = chain.data, chain.state, chain.cells, chain.by_gene
    coefficients, of_rho, row = range(data.first_free, len(s.mu)), len(s.mu) + data.lot[i], s.column[i]
    observe(e, coefficients, row, x.weight, x.score, n)
    if chain.proposal.move.moves_rho:
        linearize_in_rho(x, s.b[i], n)
        add_multiple(e.gradient[of_rho][:n], x.rho_score, 1.0)
        add_multiple(e.precision[of_rho, of_rho][:n], x.rho_weight, 1.0)
        for p in coefficients:
            add_multiple(e.precision[of_rho, p][:n], x.cross_weight, row[p])


@kernel
def scan_genes(chain: Chain) -> None:
    """Find each gene's log density. For a Newton move, fill the genes' regressions with their linearized counts."""
    move = chain.proposal.move
    n, is_proposal, linearizes = move.genes, move.is_taken, move.is_newton
    if linearizes:
        clear(chain.by_gene, _unknowns(chain), n)
    fill(chain.proposal.density if is_proposal else chain.proposal.density_now, 0.0)
    for i in range(len(chain.state.phi)):
        add_log_density(chain, i, n, is_proposal, linearizes)
        if linearizes:
            _observe_counts(chain, i, n)


@jitable
def _take_step(chain: Chain, g: int, times: float) -> None:
    """Move gene g's unknowns and its SD by the proposed steps. With `times` at -1, move them back."""
    data, s, step = chain.data, chain.state, chain.by_gene.step
    columns, stretch = len(s.mu), math.exp(times * chain.proposal.log_sigma_step[g])
    for p in range(data.first_free, columns):
        s.coefficient[p, g] += times * step[p, g]
    for lot in range(len(s.rho)):
        s.rho[lot, g] *= math.exp(times * step[columns + lot, g])
    s.sigma_gene[g] *= stretch
    if stretch != 1 and len(s.mix) < len(s.phi):
        for sample in range(len(s.mix)):
            if is_replicated(data, sample):
                s.residual[sample, g] *= stretch


@kernel
def accept_or_undo(chain: Chain) -> None:
    """Make the Metropolis-Hastings decision for each gene."""
    s, proposal = chain.state, chain.proposal
    for g in range(proposal.move.genes):
        log_odds = proposal.density[g] - proposal.density_now[g] + chain.by_gene.log_odds[g]
        for lot in range(len(s.rho)):
            if s.rho[lot, g] > chain.data.prior.largest_rho:
                log_odds = -math.inf
        if accepted(chain.rng, log_odds):
            proposal.density_now[g] = proposal.density[g]
            for i in range(len(s.phi)):
                s.eta[i, g] = proposal.eta[i, g]
        else:
            _take_step(chain, g, -1.0)


@kernel
def take_newton_step(chain: Chain) -> None:
    """Move each gene's unknowns together, by a step of Fisher scoring with noise."""
    data, s, e = chain.data, chain.state, chain.by_gene
    columns, prior, n = len(s.mu), data.prior.log_rho, chain.proposal.move.genes
    for p in range(data.first_free, columns):
        fill_prior(e, data, s, p, n)
    least_share = LEAST_SHARE_WITH_RHO if chain.proposal.move.moves_rho else LEAST_SHARE
    for g in range(n):
        chain.proposal.log_sigma_step[g], e.share[g] = 0.0, least_share ** chain.rng.random()
        for lot in range(len(s.rho)):
            e.step[columns + lot, g] = 0.0
            e.prior_precision[columns + lot, g] = 1 / prior.sd**2
            e.prior_gradient[columns + lot, g] = (prior.mean - math.log(s.rho[lot, g])) / prior.sd**2
    draw_step(chain.rng, e, _unknowns(chain), n)
    for g in range(n):
        _take_step(chain, g, 1.0)
    chain.proposal.move.is_taken = True


@kernel
def weigh_way_back(chain: Chain) -> None:
    """Allow for how likely a Newton step from the proposal is to lead back."""
    add_way_back(chain.by_gene, _unknowns(chain), chain.proposal.move.genes)


@jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log(1 + math.exp(-abs(value)))


@jitable
def _log_skew(sigma: float) -> float:
    """Return about the log of what a gene's spread adds to its mean signal. Any smooth function would be valid."""
    return math.log(1 + (LN10 * sigma) ** 2 / 2)


@kernel
def choose_weak_genes(chain: Chain) -> None:
    """Begin a move of the weak genes."""
    chain.proposal.move.genes, chain.proposal.move.is_newton = chain.data.weak, False


@kernel
def choose_fainter_half(chain: Chain) -> None:
    """Begin a move of the fainter half of the last move's genes. Their values are the slowest to become precise."""
    chain.proposal.move.genes //= 2


@kernel
def trade_signal_for_background(chain: Chain) -> None:
    """Trade each weak gene's signal against its background, and keep their sum, which is what the counts show.

    In the coordinates log sum, log ratio and log sigma_g the step is symmetric, and their Jacobian is constant.
    """
    rng, data, s, e = chain.rng, chain.data, chain.state, chain.by_gene
    lanes, lots, columns, gain, slope = len(s.phi), len(s.rho), len(s.mu), 0.0, 0.0
    for i in range(lanes):
        gain += math.exp(LN10 * (s.a[i] + s.b[i] * s.phi[i])) / data.background[i, -1] / lanes
        slope += s.b[i] / lanes
    lam_prior, rho_prior, shortest = data.prior.lam, data.prior.log_rho, min(math.sqrt(FEW_LANES / lanes), 1.0)
    for g in range(chain.proposal.move.genes):
        lam, sigma, log_rho = s.coefficient[LAM, g], s.sigma_gene[g], 0.0
        for lot in range(lots):
            log_rho += math.log(s.rho[lot, g]) / lots
        log_ratio = math.log(gain) + LN10 * (slope * lam + s.coefficient[PROBE, g]) + _log_skew(sigma) - log_rho
        size = shortest ** rng.random()
        step = size * rng.standard_normal() * (RATIO_STEPS[0] + (RATIO_STEPS[1] - RATIO_STEPS[0]) * rng.random() ** 2)
        # Less signal that varies more looks much the same.
        of_sigma = -SIGMA_SLOPE * rng.random() * step + size * SIGMA_STEP * rng.random() * rng.standard_normal()
        new_sigma, of_rho = sigma * math.exp(of_sigma), _softplus(log_ratio) - _softplus(log_ratio + step)
        of_lam = (of_rho + step + _log_skew(sigma) - _log_skew(new_sigma)) / (LN10 * slope)
        chain.proposal.log_sigma_step[g] = of_sigma
        for p in range(columns + lots):
            e.step[p, g] = of_lam if p == LAM else of_rho if p >= columns else 0.0
        e.log_odds[g] = (
            log_sd_prior(data, s, g, new_sigma)
            - log_sd_prior(data, s, g, sigma)
            - of_lam * (lam - lam_prior.mean + of_lam / 2) / lam_prior.sd**2
            - lots * of_rho * (log_rho - rho_prior.mean + of_rho / 2) / rho_prior.sd**2
        )
        _take_step(chain, g, 1.0)


# Three moves in a row. Each ratio move starts from the z and the log densities that the move before it leaves.
NEWTON_MOVE = (choose_genes, scan_genes, take_newton_step, scan_genes, weigh_way_back, accept_or_undo)
RATIO_MOVE = (trade_signal_for_background, scan_genes, accept_or_undo)
RATIO_MOVES = (choose_weak_genes, *RATIO_MOVE, choose_fainter_half, *RATIO_MOVE)
