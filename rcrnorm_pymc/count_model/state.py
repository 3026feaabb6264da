"""What the count model's second stage keeps beside the paper's `State`. Lanes are sorted by lot here."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.signals import Signals
from rcrnorm_pymc.gibbs.draws import Gaussian, InvGamma
from rcrnorm_pymc.gibbs.state import State
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.model.marginal import marginal_variance

# How far a gene lies above background. That decides which moves it gets, and so the speed, but not the posterior.
STRONG, WEAK, FAINT = range(3)


class Genes(NamedTuple):
    """The parameters that the paper's model lacks, with the fixed values and the priors that they need.

    Attributes
    ----------
    sigma_spread, sigma_gene
        The spread of the genes' log SDs, as an array of one, and each gene's SD.
    lam_shift, rho
        Lot x gene: what a lot adds to lambda, which sums to zero over lots, and the probe's own background.
    level, strongest, ligation
        Gene g's expected background in lane i is ``level[i] + ligation[g] * strongest[i]``.
    lot_edges
        Lot l holds the lanes from ``lot_edges[l]`` to ``lot_edges[l + 1]``.
    group, strength
        Each gene's class, and whether it is STRONG, WEAK or FAINT.
    """

    sigma_spread: np.ndarray
    sigma_gene: np.ndarray
    lam_shift: np.ndarray
    rho: np.ndarray
    level: np.ndarray
    strongest: np.ndarray
    ligation: np.ndarray
    lot_edges: np.ndarray
    group: np.ndarray
    strength: np.ndarray
    lam_prior: Gaussian
    log_rho_prior: Gaussian
    typical_prior: Gaussian
    spread_prior: InvGamma
    largest_rho: float
    phi_sd: float
    shift_sd: float


@jitable
def log_normal(value: float, prior: Gaussian) -> float:
    """Return a normal's log density, up to a constant."""
    return -(((value - prior.mean) / prior.sd) ** 2) / 2


@jitable
def accepted(rng: np.random.Generator, log_ratio: float) -> bool:
    """Return the Metropolis decision."""
    return log_ratio > -rng.standard_exponential()


@jitable
def describe_lot(x: Signals, genes: Genes, s: State, g: int, lot: int) -> None:
    """Fill in gene g's background in one lot's lanes, and eta's prior: equations (4)-(5) without kappa."""
    start, stop = genes.lot_edges[lot], genes.lot_edges[lot + 1]
    a, b, phi, level = s.a[start:stop], s.b[start:stop], s.phi[start:stop], genes.level[start:stop]
    mean, variance, background = x.mean[start:stop], x.variance[start:stop], x.background[start:stop]
    lam, d, rho = s.lam[g] + genes.lam_shift[lot, g], s.d_gene[g], genes.rho[lot, g]
    sigma, sigma_e = genes.sigma_gene[g], s.p.sigma_e
    ligation, strongest = genes.ligation[g], genes.strongest[start:stop]
    for i in range(len(a)):
        mean[i] = a[i] + b[i] * (phi[i] + lam) + d
        variance[i] = marginal_variance(b[i], sigma, sigma_e)
        background[i] = (level[i] + ligation * strongest[i]) * rho


@jitable
def describe(x: Signals, genes: Genes, s: State, g: int) -> None:
    """Do as `describe_lot`, for all lanes."""
    for lot in range(len(genes.rho)):
        describe_lot(x, genes, s, g, lot)


@jitable
def lam_log_prior(genes: Genes, s: State, g: int) -> float:
    """Return the log prior of gene g's lambda and of its shifts."""
    total = log_normal(s.lam[g], genes.lam_prior)
    for lot in range(len(genes.rho)):
        total += log_normal(genes.lam_shift[lot, g], Gaussian(0.0, genes.shift_sd))
    return total


@jitable
def raise_lot(genes: Genes, s: State, g: int, lot: int, by: float) -> None:
    """Raise gene g's mean in one lot and in no other, so that its shifts still sum to zero."""
    lots = len(genes.rho)
    s.lam[g] += by / lots
    for other in range(lots):
        genes.lam_shift[other, g] += by * ((other == lot) - 1 / lots)
