"""Lay a design out as a chain's arrays, and find the model's named variables in them."""

import math
from collections.abc import Sequence

import numpy as np

from rcrnorm_pymc.count_model.model.background import largest_rho
from rcrnorm_pymc.count_model.model.design import Design
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler.regression import make_equations
from rcrnorm_pymc.count_model.sampler.samples import FIRST_LATENT
from rcrnorm_pymc.count_model.sampler.signals import Cells
from rcrnorm_pymc.count_model.sampler.state import FIRST_FACTOR, LAM, PROBE, SCALARS, Data, Hyper, State, Work
from rcrnorm_pymc.count_model.sampler.sweep import Chain
from rcrnorm_pymc.gibbs.draws import Gaussian
from rcrnorm_pymc.gibbs.prior_density import compiled
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.model.priors import LogNormal

# A sample is faint if under this share of its counts lie at twice their background or more.
FAINT_SHARE = 0.4


class Layout:
    """Where each variable of a design lies in the vectors `State.of_genes` and `State.of_lanes`."""

    def __init__(self, design: Design, lots: int) -> None:
        self.design, (lanes, panel) = design, design.counts.shape
        edges = np.cumsum([FIRST_FACTOR, design.factors, *(len(term.labels) for term in design.terms)])
        self.factors, *self.terms = map(slice, edges[:-1], edges[1:])
        self.columns, self.samples = int(edges[-1]), int(design.sample.max() + 1)
        self.of_genes = dict.fromkeys(SCALARS, ()) | {
            **{"coefficient": (self.columns, panel), "mu": (self.columns,), "sigma": (self.columns,)},
            **{"sigma_gene": (panel,), "sigma_technical": (panel,), "rho": (lots, panel)},
        }
        self.of_lanes: dict[str, tuple[int, ...]] = dict.fromkeys(("a", "b", "phi", "lane_noise"), (lanes,))
        self.of_lanes |= {"sample_level": (self.samples,), "column": (lanes, self.columns)}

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
        """Return views of the model's variables. Here "factor_score" has a row for each lane."""
        views = self.parts(of_genes, of_lanes)
        coefficient, mu, sigma, column = (views.pop(name) for name in ("coefficient", "mu", "sigma", "column"))
        views |= {
            "d_gene": coefficient[..., PROBE, :],
            "lam": coefficient[..., LAM, :],
            "factor_score": column[..., self.factors],
        }
        for term, rows in zip([self.design.factor_term, *self.design.terms], [self.factors, *self.terms], strict=True):
            views |= {term.name: coefficient[..., rows, :], f"sigma_{term.suffix}": sigma[..., rows]}
            views |= {f"mu_{term.suffix}": mu[..., rows]} if term.is_kept and self.design.has_level else {}
        return views

    def known_columns(self) -> np.ndarray:
        """Return the columns as lane x column, with zeros for the factors. The probe effect's must be divided by b."""
        lanes = len(self.design.counts)
        first = [np.ones((lanes, FIRST_FACTOR)), np.zeros((lanes, self.design.factors))]
        return np.hstack([*first, *(term.columns for term in self.design.terms)])


def make_cells(size: int) -> Cells:
    """Return room for so many counts."""
    return Cells(*(np.ones(size) for _ in Cells._fields))


def _hyper(priors: CountPriors) -> Hyper:
    lam, log_rho, column = priors.lam, priors.log_rho, priors.log_sigma_column
    return Hyper(
        lam=Gaussian(float(lam.mu), float(lam.sigma)),
        log_rho=Gaussian(float(log_rho.mu), float(log_rho.sigma)),
        largest_rho=largest_rho(log_rho),
        phi_sd=float(priors.phi.sigma),
        sigma_column=compiled(LogNormal(column.mu, column.sigma)),
        **{name: compiled(getattr(priors, name)) for name in SCALARS if name in Hyper._fields},
    )


def make_chain(layout: Layout, priors: CountPriors, unknown: Sequence[int] = (), **choices: object) -> Chain:
    """Return a chain with every SD at 1 and all else at 0. `choices` are the fields of `Data` that say what is drawn.

    The `unknown` columns are drawn for each sample, as the factors are.
    """
    design, columns, samples = layout.design, layout.columns, layout.samples
    (lanes, panel), known = design.counts.shape, layout.known_columns()
    is_kept, unit, freedom = np.arange(columns) != PROBE, np.ones(columns), np.full(columns, np.inf)
    for term, rows in zip([design.factor_term, *design.terms], [layout.factors, *layout.terms], strict=True):
        is_kept[rows], unit[rows], freedom[rows] = term.is_kept, term.unit, term.freedom
    latent = np.array([*range(columns)[layout.factors], *unknown], int)
    clear_share = np.bincount(design.sample, (design.counts >= 2 * design.background).mean(axis=1))
    fields = {
        "counts": np.array(design.counts, float, order="C"),
        "background": np.array(design.background, float, order="C"),
        "dispersion": float(priors.dispersion),
        **{name: np.array(getattr(design, name)) for name in ("sample", "lot", "housekeeping")},
        "lane_signal": design.lane_signal() if design.has_technical_error else np.zeros(lanes),
        "lanes": np.argsort(design.sample, kind="stable"),
        "edges": np.r_[0, np.cumsum(np.bincount(design.sample))],
        "reference": np.flatnonzero(design.reference),
        "follows_level": ~design.reference * float(design.has_level),
        "is_kept": is_kept,
        "is_of_sample": (known == known[design.first_lanes][design.sample]).all(axis=0),
        **{"unit": unit, "freedom": freedom, "latent": latent, "latent_sd": unit[latent]},
        **{"first_free": columns, "weak": panel, "is_faint": clear_share < FAINT_SHARE * np.bincount(design.sample)},
        **{"is_cohort": False, "draws_lanes": True, "draws_error": False, "has_error": design.has_technical_error},
        "prior": _hyper(priors),
    }
    data = Data(**fields | choices)  # type: ignore[arg-type]

    of_genes, of_lanes = layout.vectors()
    parts = layout.parts(of_genes, of_lanes)
    for name in (*SCALARS, "sigma", "sigma_gene", "sigma_technical", "rho", "b", "lane_noise"):
        parts[name][...] = 1
    parts["column"][:], parts["lane_noise_slope"][...] = known, 0
    state = State(
        of_genes=of_genes,
        of_lanes=of_lanes,
        p=of_genes[: len(SCALARS)].view([(name, float) for name in SCALARS]).view(np.recarray)[0],
        **{name: values for name, values in parts.items() if name not in SCALARS},
        eta=np.zeros((lanes, panel)),
        residual=np.zeros((samples, panel)),
        mix=np.ones((samples, panel)),
        coefficient_mix=np.ones((columns, panel)),
        level_mix=np.ones(samples),
    )
    by_gene = (columns + len(state.rho)) * (data.first_free < columns)
    work = Work(
        cells=make_cells(panel),
        by_gene=make_equations(by_gene, panel),
        by_sample=make_equations(FIRST_LATENT + len(latent), 1),
        loadings=np.zeros((FIRST_LATENT + len(latent), panel)),
        z=np.zeros((lanes, panel)),
        new_eta=np.zeros((lanes, panel)),
        direction=np.zeros(lanes),
        **{name: np.zeros(panel) for name in ("estimate", "noise", "weight", "score", "total", "proposal", "log_odds")},
    )
    return Chain(data, state, work)
