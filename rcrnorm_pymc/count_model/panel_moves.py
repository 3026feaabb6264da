"""Moves that carry the log signals of many genes at once: the lanes' loading, and the typical SD with its spread."""

import math

import numpy as np

from rcrnorm_pymc.count_model.gene_moves import log_skew
from rcrnorm_pymc.count_model.likelihood import LN10
from rcrnorm_pymc.count_model.signals import Signals, carry, keep
from rcrnorm_pymc.count_model.state import FAINT, Genes, accepted, describe, log_normal
from rcrnorm_pymc.gibbs.collapsed import log_prior
from rcrnorm_pymc.gibbs.draws import Gaussian
from rcrnorm_pymc.gibbs.state import REGULAR, State, class_sd, set_class_sd
from rcrnorm_pymc.gibbs.sweeps import shift, translate
from rcrnorm_pymc.jit.compiling import jitable_with_arrays


@jitable_with_arrays
def move_lanes(rng: np.random.Generator, x: Signals, genes: Genes, s: State, scale: np.ndarray) -> None:
    """Propose a step of about `scale` in each lane's phi, and accept or refuse each on its own.

    Lambda takes up the change in phi's mean, so phi still sums to zero and the other lanes see nothing.
    """
    lanes, panel = len(s.a), len(s.lam)
    step, change, lam_excess = np.empty(lanes), np.zeros(lanes), 0.0
    for i in range(lanes):
        step[i] = rng.standard_normal() * scale[i] * (1 + 3 * rng.random() ** 2)
    translate(s.phi, step, 1.0)
    for g in range(panel):
        describe(x, genes, s, g)
        carry(x, g, 0, lanes)
        density, new_density = x.density[g], x.new_density[g]
        for i in range(lanes):
            change[i] += new_density[i] - density[i]
        lam_excess += s.lam[g] - genes.lam_prior.mean
    translate(s.phi, step, -1.0)

    mean_phi, kept = 0.0, np.zeros(lanes, np.bool_)
    for i in range(lanes):
        share = step[i] / lanes
        phi_squares = 2 * step[i] * (s.phi[i] - mean_phi) + step[i] * (step[i] - share)
        lam_squares = share * (2 * (lam_excess + panel * mean_phi) + panel * share)
        if accepted(rng, change[i] - (phi_squares / genes.phi_sd**2 + lam_squares / genes.lam_prior.sd**2) / 2):
            s.phi[i], mean_phi, kept[i] = s.phi[i] + step[i], mean_phi + share, True
    shift(s.phi, -mean_phi)
    shift(s.lam, mean_phi)
    eta, fit, density, new_eta, new_fit, new_density = x.eta, x.fit, x.density, x.new_eta, x.new_fit, x.new_density
    for g in range(panel):
        for i in range(lanes):
            if kept[i]:
                eta[g, i], fit[g, i], density[g, i] = new_eta[g, i], new_fit[g, i], new_density[g, i]


@jitable_with_arrays
def _hierarchy_log_density(genes: Genes, s: State) -> float:
    """Return the log prior of the lambdas, the log SDs, and the logs of the typical SDs and of their spread."""
    spread = genes.sigma_spread[0]
    total = log_prior(math.log(spread), genes.spread_prior) - len(s.lam) * math.log(spread)
    total += log_normal(math.log(s.p.sigma_kappa), genes.typical_prior)
    total += log_normal(math.log(s.p.sigma_kappa_hk), genes.typical_prior)
    for g in range(len(s.lam)):
        total += log_normal(math.log(genes.sigma_gene[g] / class_sd(s, genes.group[g])), Gaussian(0.0, spread))
        total += log_normal(s.lam[g], genes.lam_prior)
    return total


@jitable_with_arrays
def stretch_jacobian(moved: int, log_stretch: float) -> float:
    """Return the log Jacobian of stretching so many log SDs about the typical one."""
    return moved * log_stretch


@jitable_with_arrays
def move_typical_sd(rng: np.random.Generator, x: Signals, genes: Genes, s: State, group: int) -> None:
    """Propose a new typical SD of a class, and for the regular genes a new spread, with the faint genes following.

    Their counts say little about their SDs. So given those SDs, the typical one could only creep.
    """
    panel, lanes = len(s.lam), len(s.a)
    moved = np.zeros(panel, np.bool_)
    members = followers = 0
    for g in range(panel):
        moved[g] = genes.group[g] == group and genes.strength[g] == FAINT
        members, followers = members + (genes.group[g] == group), followers + moved[g]
    if 2 * followers < members or followers == 0:
        return
    size = (0.5 + rng.random()) / math.sqrt(1 + members - followers + followers / 10)
    log_change, log_stretch = size * rng.standard_normal(), size * rng.standard_normal() * (group == REGULAR)

    old_lam, old_sigma, typical, spread = (
        s.lam.copy(),
        genes.sigma_gene.copy(),
        class_sd(s, group),
        genes.sigma_spread[0],
    )
    log_ratio = stretch_jacobian(followers, log_stretch) - _hierarchy_log_density(genes, s)
    set_class_sd(s, group, typical * math.exp(log_change))
    genes.sigma_spread[0] = spread * math.exp(log_stretch)
    for g in range(panel):
        if moved[g]:
            genes.sigma_gene[g] = class_sd(s, group) * (old_sigma[g] / typical) ** math.exp(log_stretch)
            s.lam[g] -= (log_skew(genes.sigma_gene[g]) - log_skew(old_sigma[g])) / LN10  # Keeps the mean signal.
            describe(x, genes, s, g)
            log_ratio += carry(x, g, 0, lanes)
    is_accepted = accepted(rng, log_ratio + _hierarchy_log_density(genes, s))
    for g in range(panel):
        if is_accepted and moved[g]:
            keep(x, g, 0, lanes)
        elif not is_accepted:
            s.lam[g], genes.sigma_gene[g] = old_lam[g], old_sigma[g]
    if not is_accepted:
        set_class_sd(s, group, typical)
        genes.sigma_spread[0] = spread
