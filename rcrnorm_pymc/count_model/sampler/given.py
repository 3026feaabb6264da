"""Run the same sampler with the genes' parameters given, one draw of a finished fit at a time."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.model.design import Design
from rcrnorm_pymc.count_model.model.likelihood import crude_log_signal
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler.layout import Layout, make_chain, make_data
from rcrnorm_pymc.count_model.sampler.start import COLUMN_SCALE, GUESSES, crude_loading
from rcrnorm_pymc.count_model.sampler.state import OF_ERROR, fill_derived, fill_kappa
from rcrnorm_pymc.count_model.sampler.sweep import sweep_of
from rcrnorm_pymc.jit.sequences import InTurn
from rcrnorm_pymc.model.interface import Draws

# Sweeps before the first draw, and for each later one. A lane's variables are almost independent from sweep to sweep.
# Those of a new lot are many, and start far off.
FIRST_SWEEPS, FIRST_SWEEPS_OF_LOTS, SWEEPS = 20, 150, 2
OF_A_LANE = ("a", "b", "lane_noise", "phi", "sample_level", "factor_score")


class Completed(NamedTuple):
    """Draws of `kappa`, as draw x lane x gene, the model's `variables` that were drawn, and each lane's `sample`."""

    kappa: np.ndarray
    variables: Draws
    sample: np.ndarray


class Given:
    """The draws of the genes' parameters, ready for any lanes of one design.

    The coefficients of the terms, and the technical error, that the draws lack are drawn too.
    """

    def __init__(self, design: Design, priors: CountPriors, draws: Draws) -> None:
        self.design, self.priors, self.number = design, priors, len(draws["lam"])
        rho = draws["rho"].reshape(self.number, -1, design.counts.shape[1])
        self.lots, layout = rho.shape[1], Layout(design.of_lanes(np.zeros(1, int)), rho.shape[1])
        terms = zip(design.terms, layout.terms, strict=True)
        self.first_free = min((rows.start for term, rows in terms if term.name not in draws), default=layout.columns)
        self.draws_error = bool(design.has_technical_error and "sigma_technical" not in draws)

        self.of_genes, no_lanes = layout.vectors(self.number)
        layout.parts(self.of_genes, no_lanes)["sigma"][:] = COLUMN_SCALE
        variables = layout.variables(self.of_genes, no_lanes)
        guesses = GUESSES | {"sigma_technical": GUESSES["mu_technical"]}
        for name, values in (guesses | draws | {"rho": rho}).items():
            # The draws hold each term's whole effect, so nothing more may come through the factors.
            if name in variables and name not in OF_A_LANE and not name.startswith("score_slope"):
                variables[name][...] = values

        is_free, no_lanes = layout.vectors(dtype=bool)
        mask = layout.parts(is_free, no_lanes)
        for name in ("coefficient", "mu", "sigma", "slope"):
            mask[name][self.first_free :] = True
        for name in OF_ERROR * self.draws_error:
            mask[name][...] = True
        self.free = np.flatnonzero(is_free)

    def complete(self, lanes: np.ndarray, draws: Draws, rng: np.random.Generator) -> Completed:
        """Return the rest of each draw for some lanes. `draws` holds their a and b, and may hold all that is theirs."""
        design, draws_lanes = self.design.of_lanes(lanes), "phi" not in draws
        layout = Layout(design, self.lots)
        choices = {"first_free": self.first_free, "draws_error": self.draws_error, "draws_lanes": draws_lanes}
        chain = make_chain(layout, make_data(layout, self.priors)._replace(**choices), rng)
        s, of_genes = chain.state, self.of_genes
        of_lanes = np.tile(s.of_lanes, (self.number, 1))
        variables = layout.variables(of_genes, of_lanes)
        for name in draws.keys() & set(OF_A_LANE):
            variables[name][...] = draws[name]

        s.eta[:] = crude_log_signal(design.counts, design.background * variables["rho"][0, design.lot])
        if draws_lanes:
            amount = (s.eta - variables["a"][0, :, None]) / variables["b"][0, :, None]
            variables["phi"][0] = crude_loading(amount, variables["lam"][0] + variables["d_gene"][0])
        is_free, kappa = layout.vectors(dtype=bool), np.empty((self.number, *s.kappa.shape), np.float32)
        for name in ("phi", "sample_level", "score"):
            layout.parts(*is_free)[name][:] = draws_lanes
        free_of_lanes = np.flatnonzero(is_free[1])
        first_rounds = (FIRST_SWEEPS_OF_LOTS if len(self.free) else FIRST_SWEEPS) // SWEEPS
        next_draw = InTurn([(fill_derived, chain), *sweep_of(chain) * SWEEPS, (fill_kappa, chain)])

        for k in range(self.number):
            s.of_genes[:], s.of_lanes[:] = of_genes[k], of_lanes[k]
            next_draw(1 if k else first_rounds)
            kappa[k] = s.kappa
            # What was drawn completes this draw, and is where the next one starts.
            of_genes[k : k + 2, self.free] = s.of_genes[self.free]
            of_lanes[k : k + 2, free_of_lanes] = s.of_lanes[free_of_lanes]
        found = layout.with_whole_effects(variables) if len(self.free) else variables
        return Completed(kappa[:, design.sample], found, design.sample)
