"""Run the same sampler with the genes' parameters given, one draw of a finished fit at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.model.design import Design
from rcrnorm_pymc.count_model.model.likelihood import crude_log_signal
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler.layout import Layout, make_chain
from rcrnorm_pymc.count_model.sampler.start import COLUMN_SCALE, GUESSES
from rcrnorm_pymc.count_model.sampler.state import OF_ERROR, PROBE
from rcrnorm_pymc.count_model.sampler.sweep import run_given
from rcrnorm_pymc.model.interface import Draws

# Sweeps before the first draw, and for each later one. A lane's variables are almost independent from sweep to sweep.
# Those of a new lot are many, and start far off.
FIRST_SWEEPS, FIRST_SWEEPS_OF_LOTS, SWEEPS = 20, 150, 2


class Completed(NamedTuple):
    """Draws of `kappa`, as draw x lane x gene, views of all the model's `variables`, and each lane's `sample`."""

    kappa: np.ndarray
    variables: Draws
    sample: np.ndarray


class Given:
    """The draws of the genes' parameters, ready for any lanes of one design.

    The coefficients of the terms, and the technical error, that the draws lack are drawn too. So are the samples'
    values in the terms that are `unknown`.
    """

    def __init__(self, design: Design, priors: CountPriors, draws: Draws, unknown: Sequence[str] = ()) -> None:
        self.design, self.priors, self.number = design, priors, len(draws["lam"])
        rho = draws["rho"].reshape(self.number, -1, design.counts.shape[1])
        layout = Layout(design.of_lanes(np.zeros(1, int)), rho.shape[1])
        terms = list(zip(design.terms, layout.terms, strict=True))
        self.unknown = [p for term, rows in terms if term.name in unknown for p in range(rows.start, rows.stop)]
        self.first_free = min((rows.start for term, rows in terms if term.name not in draws), default=layout.columns)
        self.draws_error = design.has_technical_error and "sigma_technical" not in draws

        self.of_genes, self.is_given = layout.vectors(self.number)[0], ~layout.vectors(dtype=bool)[0]
        self.of_genes[:] = make_chain(layout, priors).state.of_genes
        variables = layout.variables(self.of_genes, layout.vectors(self.number)[1])
        guesses = GUESSES | {"sigma_technical": GUESSES["mu_technical"]}
        for name, values in (guesses | draws | {"rho": rho}).items():
            if name in variables and name not in (*layout.of_lanes, "factor_score"):
                variables[name][...] = values
        mask = layout.parts(self.is_given, layout.vectors()[1])
        for name in ("coefficient", "mu", "sigma"):
            mask[name][self.first_free :] = False
        for name in OF_ERROR * self.draws_error:
            mask[name][...] = False
        layout.parts(self.of_genes, layout.vectors(self.number)[1])["sigma"][:, self.first_free :] = COLUMN_SCALE
        self.lots = rho.shape[1]

    def complete(self, lanes: np.ndarray, draws: Draws, rng: np.random.Generator) -> Completed:
        """Return the rest of each draw for some lanes. `draws` holds their a and b, and may hold all that is theirs."""
        design, draws_lanes = self.design.of_lanes(lanes), "phi" not in draws
        layout = Layout(design, self.lots)
        choices = {"first_free": self.first_free, "draws_error": self.draws_error, "draws_lanes": draws_lanes}
        chain = make_chain(layout, self.priors, self.unknown, **choices)
        s, (no_genes, is_given) = chain.state, layout.vectors(dtype=bool)
        of_lanes = np.tile(s.of_lanes, (self.number, 1))
        variables = layout.variables(self.of_genes, of_lanes)
        for name in draws.keys() & {*layout.of_lanes, "factor_score"}:
            variables[name][...] = draws[name][:, design.sample] if name == "factor_score" else draws[name]
        layout.parts(self.of_genes, of_lanes)["column"][..., PROBE] = 1 / variables["b"]

        is_given[:] = True
        if draws_lanes:
            mask = layout.parts(no_genes, is_given)
            for part in (mask["phi"], mask["sample_level"]):
                part[:] = False
            mask["column"][:, chain.data.latent] = False

        s.of_genes[:], s.of_lanes[:] = self.of_genes[0], of_lanes[0]
        s.eta[:] = crude_log_signal(design.counts, design.background * s.rho[design.lot])
        if draws_lanes:
            typical = variables["lam"][0] + variables["d_gene"][0]
            strongest = typical >= np.quantile(typical, 0.8)
            s.phi[:] = np.median(((s.eta - s.a[:, None]) / s.b[:, None] - typical)[:, strongest], axis=1)
        sweeps = np.full(self.number, SWEEPS)
        sweeps[0] = FIRST_SWEEPS if self.is_given.all() else FIRST_SWEEPS_OF_LOTS
        kappa = np.empty((self.number, *s.residual.shape), np.float32)
        run_given(rng, chain, (self.of_genes, of_lanes), (self.is_given, is_given), sweeps, kappa)
        return Completed(kappa[:, design.sample], variables, design.sample)
