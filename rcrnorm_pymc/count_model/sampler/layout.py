"""Lay a design out as a chain's arrays, and find the model's named variables in them."""

import math

import numpy as np

from rcrnorm_pymc.count_model.model.background import largest_rho
from rcrnorm_pymc.count_model.model.design import Design
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler.regression import make_equations
from rcrnorm_pymc.count_model.sampler.samples import FIRST_SCORE
from rcrnorm_pymc.count_model.sampler.signals import make_cells
from rcrnorm_pymc.count_model.sampler.state import (
    FIRST_FACTOR,
    LAM,
    PROBE,
    SCALARS,
    Chain,
    Data,
    Hyper,
    Pooled,
    Proposal,
    State,
)
from rcrnorm_pymc.gibbs.draws import Gaussian
from rcrnorm_pymc.gibbs.prior_density import compiled
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.priors.families import LogNormal

# A sample is faint if under this share of its counts lie at twice their background or more.
FAINT_SHARE = 0.4
CERTAIN = 1e-6  # The SD of the prior of a score that is known.


class Layout:
    """Where each variable of a design lies in the vectors `State.of_genes` and `State.of_lanes`."""

    def __init__(self, design: Design, lots: int) -> None:
        self.design, (lanes, panel) = design, design.counts.shape
        edges = np.cumsum([FIRST_FACTOR, design.factors, *(len(term.labels) for term in design.terms)]).tolist()
        self.factors, *self.terms = map(slice, edges[:-1], edges[1:])
        self.columns, self.samples = edges[-1], int(design.sample.max() + 1)
        self.of_genes = dict.fromkeys(SCALARS, ()) | {
            **{"coefficient": (self.columns, panel), "mu": (self.columns,), "sigma": (self.columns,)},
            **{"slope": (self.columns, design.factors)},
            **{"sigma_gene": (panel,), "sigma_technical": (panel,), "rho": (lots, panel)},
        }
        self.of_lanes: dict[str, tuple[int, ...]] = dict.fromkeys(("a", "b", "phi", "lane_noise"), (lanes,))
        self.of_lanes |= {"sample_level": (self.samples,), "score": (self.samples, design.factors)}

    def vectors(self, *leading: int, dtype: type = float) -> list[np.ndarray]:
        """Return both vectors, filled with zeros, after any `leading` axes."""
        sizes = (sum(map(math.prod, shapes.values())) for shapes in (self.of_genes, self.of_lanes))
        return [np.zeros((*leading, size), dtype) for size in sizes]

    def parts(self, of_genes: np.ndarray, of_lanes: np.ndarray) -> Draws:
        """Return views of the arrays that a `State` has."""
        views = {}
        for vector, shapes in ((of_genes, self.of_genes), (of_lanes, self.of_lanes)):
            start = 0
            for name, shape in shapes.items():
                views[name] = vector[..., start : start + math.prod(shape)].reshape((*vector.shape[:-1], *shape))
                start += math.prod(shape)
        return views

    def variables(self, of_genes: np.ndarray, of_lanes: np.ndarray) -> Draws:
        """Return views of the model's variables. Here a term's coefficients lack what comes through the factors."""
        views = self.parts(of_genes, of_lanes)
        coefficient, mu, sigma, slope = (views.pop(name) for name in ("coefficient", "mu", "sigma", "slope"))
        views |= {"d_gene": coefficient[..., PROBE, :], "lam": coefficient[..., LAM, :]}
        views["factor_score"] = views.pop("score")
        for term, rows in zip([self.design.factor_term, *self.design.terms], [self.factors, *self.terms], strict=True):
            views |= {term.name: coefficient[..., rows, :], f"sigma_{term.suffix}": sigma[..., rows]}
            views |= {f"mu_{term.suffix}": mu[..., rows]} if self.design.has_level else {}
            views |= {f"score_slope_{term.suffix}": slope[..., rows, :]} if rows != self.factors else {}
        return views

    def with_whole_effects(self, variables: Draws) -> Draws:
        """Return some `variables` as the model defines them: each term's coefficients with the factors' part."""
        return variables | {
            term.name: variables[term.name] + variables[f"score_slope_{term.suffix}"] @ variables["factor_loading"]
            for term in self.design.terms
        }

    def known_columns(self) -> np.ndarray:
        """Return the columns as lane x column, with zeros for the factors. The probe effect's must be divided by b."""
        lanes = len(self.design.counts)
        first = [np.ones((lanes, FIRST_FACTOR)), np.zeros((lanes, self.design.factors))]
        return np.ascontiguousarray(np.hstack([*first, *(term.columns for term in self.design.terms)]))


def _hyper(priors: CountPriors) -> Hyper:
    lam, log_rho, column = priors.lam, priors.log_rho, priors.log_sigma_column
    return Hyper(
        lam=Gaussian(float(lam.mu), float(lam.sigma)),
        log_rho=Gaussian(float(log_rho.mu), float(log_rho.sigma)),
        largest_rho=largest_rho(log_rho),
        phi_sd=float(priors.phi.sigma),
        housekeeper_scale=float(priors.housekeeper_scale),
        score_slope_sd=float(priors.score_slope_sd),
        sigma_column=compiled(LogNormal(column.mu, column.sigma)),
        **{name: compiled(getattr(priors, name)) for name in SCALARS if name in Hyper._fields},
    )


def make_data(layout: Layout, priors: CountPriors) -> Data:
    """Return the data of lanes whose genes' parameters are all given. A cohort replaces the fields that say so."""
    design, columns, known = layout.design, layout.columns, layout.known_columns()
    is_kept, unit, freedom = np.arange(columns) != PROBE, np.ones(columns), np.full(columns, np.inf)
    mean_sd = np.zeros(columns)
    for term, rows in zip([design.factor_term, *design.terms], [layout.factors, *layout.terms], strict=True):
        is_kept[rows], unit[rows], freedom[rows] = term.is_kept, term.unit, term.freedom
        if (fixed := term.mean_sd(priors.level_slope_sd)) is not None:
            mean_sd[rows] = fixed
    scores = np.full((layout.samples, design.factors), np.nan)
    if design.known_scores is not None:
        scores[:] = design.known_scores[design.first_lanes]
    clear_share = np.bincount(design.sample, (design.counts >= 2 * design.background).mean(axis=1))
    return Data(
        counts=np.array(design.counts, float, order="C"),
        background=np.array(design.background, float, order="C"),
        dispersion=float(priors.dispersion),
        sample=np.array(design.sample),
        lot=np.array(design.lot),
        housekeeping=np.array(design.housekeeping),
        lane_signal=design.lane_signal() if design.has_technical_error else np.zeros(len(known)),
        has_level=bool(design.has_level),
        has_technical_error=bool(design.has_technical_error),
        lanes=np.argsort(design.sample, kind="stable"),
        edges=np.r_[0, np.cumsum(np.bincount(design.sample))],
        reference=np.flatnonzero(design.reference),
        follows_level=~design.reference * float(design.has_level),
        is_kept=is_kept,
        is_of_sample=(known == known[design.first_lanes][design.sample]).all(axis=0),
        unit=unit,
        mean_sd=mean_sd,
        freedom=freedom,
        score_mean=np.nan_to_num(scores),
        score_sd=np.where(np.isnan(scores), 1.0, CERTAIN),
        first_term=layout.factors.stop,
        first_free=columns,
        weak=design.counts.shape[1],
        is_faint=clear_share < FAINT_SHARE * np.bincount(design.sample),
        is_cohort=False,
        draws_lanes=True,
        draws_error=False,
        prior=_hyper(priors),
    )


def make_chain(layout: Layout, data: Data, rng: np.random.Generator) -> Chain:
    """Return a chain with every SD at 1 and all else at 0."""
    (lanes, panel), samples, (of_genes, of_lanes) = data.counts.shape, layout.samples, layout.vectors()
    parts = layout.parts(of_genes, of_lanes)
    for name in (*SCALARS, "sigma", "sigma_gene", "sigma_technical", "rho", "b", "lane_noise"):
        parts[name][...] = name != "lane_noise_slope"
    state = State(
        of_genes=of_genes,
        of_lanes=of_lanes,
        p=of_genes[: len(SCALARS)].view([(name, float) for name in SCALARS]).view(np.recarray)[0],
        **{name: values for name, values in parts.items() if name not in SCALARS},
        column=layout.known_columns(),
        eta=np.zeros((lanes, panel)),
        residual=np.zeros((samples, panel)),
        mix=np.ones((samples, panel)),
        kappa=np.zeros((samples, panel)),
        coefficient_mix=np.ones((layout.columns, panel)),
        level_mix=np.ones(samples),
    )
    unknowns_of_a_gene = layout.columns + len(state.rho) if data.first_free < layout.columns else 0
    fields_of_move = [("genes", int), ("is_newton", bool), ("moves_rho", bool), ("is_taken", bool)]
    move = np.zeros(1, fields_of_move).view(np.recarray)[0]
    chain = Chain(
        rng=rng,
        sweeps=np.zeros(1, int),
        data=by_reference(data),
        state=by_reference(state),
        cells=make_cells(panel),
        pooled=by_reference(Pooled(*np.zeros((2, panel)))),
        proposal=by_reference(Proposal._make([*np.zeros((2, lanes, panel)), *np.zeros((3, panel)), move])),
        by_gene=make_equations(unknowns_of_a_gene, panel),
        by_sample=make_equations(FIRST_SCORE + layout.design.factors, 1),
    )
    return by_reference(chain)
