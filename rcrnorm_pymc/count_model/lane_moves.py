"""A move of the lanes' loading that carries the log signals of all genes along."""

import numpy as np

from rcrnorm_pymc.count_model.signals import Signals, carry
from rcrnorm_pymc.count_model.state import Genes, accepted, describe
from rcrnorm_pymc.gibbs.state import State
from rcrnorm_pymc.gibbs.sweeps import shift, translate
from rcrnorm_pymc.jit.compiling import jitable_with_arrays

LONGEST_STEP = 4.0  # In posterior SDs. Now and then a step is this long, for a lane with almost no RNA.


@jitable_with_arrays
def move_lanes(rng: np.random.Generator, x: Signals, genes: Genes, s: State, scale: np.ndarray) -> None:
    """Propose a step of about `scale` in each lane's phi, and accept or refuse each on its own.

    Lambda takes up the change in phi's mean, so phi still sums to zero and the other lanes see nothing.
    """
    lanes, panel = len(s.a), len(s.lam)
    step, change, lam_excess = np.empty(lanes), np.zeros(lanes), 0.0
    for i in range(lanes):
        step[i] = rng.standard_normal() * scale[i] * (1 + (LONGEST_STEP - 1) * rng.random() ** 2)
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
