"""Coordinates in which NUTS moves easily through the count model. They do not change its posterior.

A clear count pins down a sum of many variables, and a faint one lets them follow their priors into a funnel. So each
variable is written as centre + width z, with about its conditional mean and SD given the variables before it, and NUTS
samples z. This is a partly non-centred parameterization. Any centre and width would be exact, because the density gets
their Jacobian, so they also serve a model with blocks of the user's own.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.model.design import Design, design_of
from rcrnorm_pymc.count_model.model.likelihood import normal_approximation
from rcrnorm_pymc.count_model.sampler.cohort import sample_counts
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.blocks import GeneTerms
from rcrnorm_pymc.model.recipe import Recipe, like, recipe_of
from rcrnorm_pymc.model.study import Study

CLEAR = 2  # A count counts as a measurement here if it is so many times its background.
START_SWEEPS = 60
ROUGH_SD = 0.15  # Of a gene over lanes. It sets how well the counts are expected to show a coefficient.


class Coordinate(NamedTuple):
    """A variable's `name`, and its `centre` and `width` as expressions in the model's other variables."""

    name: str
    centre: Any
    width: Any


def _measurements(count: np.ndarray, background: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts as measurements of their log signals, with no precision near background."""
    centre, precision = normal_approximation(count, background, dispersion)
    return centre, np.where(count > CLEAR * background, precision, 0.0)


def _prior(variable: TensorVariable) -> list[TensorVariable]:
    """Return the location and the scale of a normal or a Student t."""
    return variable.owner.op.dist_params(variable.owner)[-2:]


def _between(variable: TensorVariable, precision: Any, linear: Any) -> Coordinate:
    """Return the coordinate that weighs a variable's prior against a measurement, whose weighted value is `linear`."""
    mean, scale = _prior(variable)
    total = precision + scale**-2
    return Coordinate(variable.name, (linear + mean / scale**2) / total, total**-0.5)


def _is_built_in(model: pm.Model, name: str) -> bool:
    return model.named_vars.get(name) in model.free_RVs and model[name].owner.op.name in ("normal", "t")


def _of_signals(model: pm.Model, study: Study) -> Iterator[Coordinate]:
    level, spread = study.background
    tables = {
        "log_signal_pos": (study.data.positive, level[:, None], spread),
        "log_signal_gene": (study.data.genes, study.gene_background, study.priors.dispersion),
    }
    for name, (count, background, dispersion) in tables.items():
        if _is_built_in(model, name):
            centre, precision = _measurements(count.to_numpy().T, background, dispersion)
            yield _between(model[name], precision, precision * centre)


def _of_coefficients(model: pm.Model, design: Design, precision: np.ndarray) -> Iterator[Coordinate]:
    """Yield the coordinates that take the funnel out of each prior whose scale is learned."""
    weight = precision / (1 + precision * ROUGH_SD**2)
    for term in (*design.terms, design.factor_term):
        if _is_built_in(model, term.name):
            if _is_built_in(model, mu := f"mu_{term.suffix}"):
                yield Coordinate(mu, 0.0, _between(model[mu], weight[:, design.reference].sum(), 0.0).width)
            width = _between(model[term.name], (term.columns**2).T @ weight, 0.0).width
            yield Coordinate(term.name, _prior(model[term.name])[0], width)
    if _is_built_in(model, "sample_level"):
        yield _between(model["sample_level"], np.bincount(design.sample, weight[:, design.reference].sum(axis=1)), 0.0)


def _of_stage_2(model: pm.Model, recipe: Recipe) -> Iterator[Coordinate]:
    study, design = recipe.study, design_of(recipe.study)
    centre, precision = _measurements(design.counts, design.background, study.priors.dispersion)
    yield from _of_coefficients(model, design, precision)

    t = GeneTerms(*recipe.expressed_in(model, recipe.terms))
    error = _prior(model["log_signal_gene"])[1] if _is_built_in(model, "log_signal_gene") else t.sigma_e
    weight = precision / (1 + precision * ((t.b * t.sigma_kappa) ** 2 + error**2))
    if "loading" not in recipe.changed_blocks and model.named_vars.get("phi") in model.free_RVs:
        # The counts show phi plus whatever the regular genes share, far better than either.
        follows = ~design.reference * (precision > 0).mean(axis=0) + 1e-9
        shared = pt.broadcast_to(recipe.expressed_in(model, [recipe.parts.get("covariation", 0.0)])[0], centre.shape)
        shared = shared @ (follows / follows.sum())
        yield Coordinate("phi", shared.mean() - shared, 1.0)
    if _is_built_in(model, "d_gene"):
        residual = centre - t._replace(d=0).mean_given(t.lam)
        yield _between(model["d_gene"], weight.sum(axis=0), (weight * residual).sum(axis=0))

    weight = t.b * precision / (1 + precision * error**2)
    sums = (weight * t.b, weight * (centre - t.mean_given(0)))
    if _is_built_in(model, "kappa_of_sample"):
        membership = np.eye(design.sample.max() + 1)[design.sample].T
        yield _between(model["kappa_of_sample"], *(membership @ table for table in sums))
    elif _is_built_in(model, "kappa") and recipe.standard_terms is not None:
        yield _between(model["kappa"], *sums)


def _coordinates(model: pm.Model, study: Study | None) -> list[Coordinate]:
    """Return the coordinates in order. Each may depend on the variables of the earlier ones."""
    if any(start is not None for start in model.rvs_to_initial_values.values()):
        return []  # PyMC cannot copy a model that has initial values of its own.
    recipe = recipe_of(model)
    found = [] if recipe is None else [*_of_stage_2(model, recipe)]
    study = study if recipe is None else recipe.study
    return found if study is None else [*found, *_of_signals(model, study)]


def standardized(model: pm.Model, study: Study | None = None) -> pm.Model:
    """Return a model with the same posterior, in those coordinates. Stage 1 alone needs to be told its `study`."""
    if not _coordinates(model, study):
        return model
    values: dict[TensorVariable, TensorVariable] = {}
    with model.copy() as copy:
        for name, centre, width in _coordinates(copy, study):
            variable, dims = copy[name], copy.named_vars_to_dims[name]
            transform = {"default_transform": copy.rvs_to_transforms[variable]}  # That of phi makes it sum to zero.
            z = pm.Flat(f"{name}_z", dims=dims, **transform)
            value = like(variable, centre + width * z)
            log_density = pm.logp(variable, value, warn_rvs=False) + pt.log(width)
            unchanged = {other: other for other in copy.free_RVs}  # Else graph_replace would copy some of them.
            value, log_density = graph_replace([value, log_density], unchanged | values, strict=False)
            values[variable] = like(variable, value)
            pm.Potential(f"{name}_prior", log_density)
    return pm.do(copy, {variable.name: value for variable, value in values.items()})


def one_draw(recipe: Recipe, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return a draw of the built-in model, by a short Gibbs run, with the z of each variable that it holds."""
    run = sample_counts(recipe.study, Schedule(draws=4, tune=START_SWEEPS, chains=1), rng, recipe.calibration)
    model, draw = recipe.original, {name: values[0, -1].astype(float) for name, values in run.draws.items()}
    known = {rv: like(rv, draw[rv.name]) for rv in model.free_RVs if rv.name in draw and draw[rv.name].ndim == rv.ndim}
    for name, centre, width in _coordinates(model, None):
        if model[name] in known and name != "d_gene":  # That one follows whatever the user's blocks make of the rest.
            z = graph_replace((draw[name] - pt.as_tensor(centre)) / width, known, strict=False)
            draw[f"{name}_z"] = pm.draw(z, random_seed=rng, mode="FAST_COMPILE")
    return draw
