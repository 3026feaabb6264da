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
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.model.design import Design, by_sample, design_of
from rcrnorm_pymc.count_model.model.expansion import expand_factors, no_expansion
from rcrnorm_pymc.count_model.model.likelihood import LN10, count_variance, normal_approximation
from rcrnorm_pymc.model.recipe import Recipe, like, recipe_of
from rcrnorm_pymc.paper.equations import GeneTerms
from rcrnorm_pymc.study import Study

CLEAR = 2  # A count counts as a measurement here if it is so many times its background.
# Many housekeepers lie in their prior's heavy tails, so it is taken to have only this share of a normal's precision.
TAIL_PRECISION = 0.02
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


def _is_built_in(model: pm.Model, name: str, *dims: str) -> bool:
    """Return whether a variable is free and of a kind that the built-in model gives it, with these `dims` if any."""
    if model.named_vars.get(name) not in model.free_RVs or name not in model.named_vars_to_dims:
        return False
    is_usual = model[name].owner.op.name in ("normal", "t", "ZeroSumNormal" if name == "phi" else "t")
    return is_usual and dims in ((), tuple(model.named_vars_to_dims[name]))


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


def _weights(design: Design, dispersion: float) -> np.ndarray:
    """Return about the precision with which each count shows the mean of its log signal."""
    signal = np.maximum(design.counts - design.background, 1)
    return 1 / (count_variance(signal, design.background, dispersion) / (LN10 * signal) ** 2 + ROUGH_SD**2)


def _of_coefficients(model: pm.Model, design: Design, weight: np.ndarray) -> Iterator[Coordinate]:
    """Yield coordinates for each gene's own part of its coefficients, without the funnel of their learned scale."""
    of_housekeepers = weight[:, design.reference]
    slopes = {name: term for term in design.terms if _is_built_in(model, name := f"score_slope_{term.suffix}")}
    yield from (Coordinate(name, 0.0, 1.0) for name in slopes)
    for name in ("mu_factor", "mu_shift"):  # The priors of these two means have that scale too.
        if _is_built_in(model, name):
            yield Coordinate(name, 0.0, _between(model[name], of_housekeepers.sum(), 0.0).width)
    for term in (design.factor_term, *design.terms):
        if _is_built_in(model, term.name, term.dim, "gene"):
            precision, (centre, scale) = (term.columns**2).T @ weight, _prior(model[term.name])
            if _is_built_in(model, mu := f"mu_{term.suffix}", term.dim):
                # The counts show a housekeeper's coefficient only against the regular genes' mean. So it moves with
                # that mean as far as its prior lets it, and the mean is then free to find where zero lies.
                follows = precision / (precision + TAIL_PRECISION / scale**2)
                centre = centre + model[mu][:, None] * follows * design.reference
            yield Coordinate(term.name, centre, _between(model[term.name], precision, 0.0).width)
    if _is_built_in(model, "factor_score"):  # The counts show a sample's whole score, and not its own part.
        columns = {name: by_sample(term.columns, design.sample)[design.first_lanes] for name, term in slopes.items()}
        yield Coordinate("factor_score", -sum(columns[name] @ model[name] for name in slopes), 1.0)
    if _is_built_in(model, "sample_level"):
        yield _between(model["sample_level"], np.bincount(design.sample, of_housekeepers.sum(axis=1)), 0.0)


def _of_totals(model: pm.Model, t: GeneTerms, weight: np.ndarray) -> Iterator[Coordinate]:
    """Yield coordinates for each lane's total and each gene's, which the counts show far better than their parts."""
    has_phi = _is_built_in(model, "phi", "lane")
    of_gene = next((name for name in ("lam", "d_gene") if _is_built_in(model, name, "gene")), None)
    lengths = {"phi": len(weight)} if has_phi else {}
    lengths |= {of_gene: weight.shape[1]} if of_gene else {}
    zeros = {model[name]: like(model[name], pt.zeros(length)) for name, length in lengths.items()}
    rest = graph_replace(t.phi + t.lam + t.d / t.b.mean(), _unchanged(model) | zeros, strict=False)
    if has_phi:
        # All lanes weigh the genes alike, so that what a gene has in every lane moves no phi.
        shared = pt.broadcast_to(rest, weight.shape) @ (weight.sum(axis=0) / weight.sum())
        yield Coordinate("phi", shared.mean() - shared, 1.0)
        rest = rest + model["phi"][:, None]
    if of_gene:
        yield Coordinate(of_gene, -(rest * (weight / weight.sum(axis=0))).sum(axis=0), 1.0)


def _of_kappa(model: pm.Model, t: GeneTerms, design: Design, dispersion: float) -> Iterator[Coordinate]:
    centre, precision = _measurements(design.counts, design.background, dispersion)
    error = _prior(model["log_signal_gene"])[1] if _is_built_in(model, "log_signal_gene") else t.sigma_e
    weight = t.b * precision / (1 + precision * error**2)
    sums = (weight * t.b, weight * (centre - t.mean_given(0)))
    if _is_built_in(model, "kappa_of_sample"):
        membership = np.eye(design.sample.max() + 1)[design.sample].T
        yield _between(model["kappa_of_sample"], *(membership @ table for table in sums))
    elif _is_built_in(model, "kappa"):
        yield _between(model["kappa"], *sums)


def _of_stage_2(model: pm.Model, recipe: Recipe) -> Iterator[Coordinate]:
    design, dispersion = design_of(recipe.study), recipe.study.priors.dispersion
    t, weight = (
        GeneTerms(*recipe.expressed_in(model, recipe.standard_terms or recipe.terms)),
        _weights(design, dispersion),
    )
    yield from _of_coefficients(model, design, weight)
    yield from _of_totals(model, t, weight)
    if recipe.standard_terms is not None:
        yield from _of_kappa(model, t, design, dispersion)


def _coordinates(model: pm.Model, study: Study | None) -> list[Coordinate]:
    """Return the coordinates in order. Each depends on no variable of a later one."""
    recipe = recipe_of(model)
    found = [] if recipe is None else [*_of_stage_2(model, recipe)]
    study = study if recipe is None else recipe.study
    found = found if study is None else [*found, *_of_signals(model, study)]

    def is_in_order(k: int) -> bool:  # A block of the user's may have made one variable's prior depend on another.
        used = ancestors([pt.as_tensor(found[k].centre), pt.as_tensor(found[k].width)], model.free_RVs)
        return {model[later.name] for later in found[k:]}.isdisjoint(used)

    return [coordinate for k, coordinate in enumerate(found) if is_in_order(k)]


def _unchanged(model: pm.Model) -> dict[TensorVariable, TensorVariable]:
    """Return the replacements that keep `graph_replace` from copying the model's variables."""
    return {variable: variable for variable in model.free_RVs}


def standardized(model: pm.Model, study: Study | None = None) -> pm.Model:
    """Return a model with the same posterior, in those coordinates. Stage 1 alone needs to be told its `study`."""
    values: dict[TensorVariable, TensorVariable] = {}
    with model.copy() as copy:
        coordinates = _coordinates(copy, study)
        along_ridges = expand_factors(copy, [coordinate.name for coordinate in coordinates])
        for name, centre, width in coordinates:
            variable, dims = copy[name], copy.named_vars_to_dims[name]
            transform = {"default_transform": copy.rvs_to_transforms[variable]}  # That of phi makes it sum to zero.
            z = pm.Flat(f"{name}_z", dims=dims, **transform)
            value = like(variable, centre + along_ridges(name, width * z))
            log_density = pm.logp(variable, value, warn_rvs=False).sum() + pt.log(width * pt.ones_like(z)).sum()
            value, log_density = graph_replace([value, log_density], _unchanged(copy) | values, strict=False)
            values[variable] = like(variable, value)
            pm.Potential(f"{name}_prior", log_density)
    return pm.do(copy, {variable.name: value for variable, value in values.items()}) if values else model


def in_coordinates(model: pm.Model, draws: list[dict[str, np.ndarray]]) -> list[dict[str, np.ndarray]]:
    """Return some draws of a model's variables with the z of each, as far as the draws determine it."""
    given = [variable for variable in model.free_RVs if variable.name in draws[0]]
    lacking = set(model.free_RVs) - set(given)
    all_z = {f"{name}_z": (model[name] - centre) / width for name, centre, width in _coordinates(model, None)}
    known = {name: z for name, z in all_z.items() if lacking.isdisjoint(ancestors([z], model.free_RVs))}
    evaluate = pytensor.function(given, list(known.values()), mode="FAST_COMPILE", on_unused_input="ignore")
    unmoved = no_expansion(len(model.coords.get("component", ())))
    return [draw | unmoved | dict(zip(known, evaluate(*(draw[v.name] for v in given)), strict=True)) for draw in draws]
