"""The PyMC model that scores and predicts a fit's counts, and what PyMC computes with it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.integrals.marginal import LogSignal
from rcrnorm_pymc.count_model.integrals.splines import Splines, splines_of
from rcrnorm_pymc.count_model.model.blocks import COUNT_BLOCKS
from rcrnorm_pymc.count_model.model.integrated import Counted, observe_integrated
from rcrnorm_pymc.inference.with_pymc.density import evaluator
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import like, recipe_of
from rcrnorm_pymc.paper.standard import standard_of
from rcrnorm_pymc.study import ASSUMED_SIGMA_E, Study


def integrable(model: pm.Model) -> dict[str, Any]:
    """Return each observed variable that has a latent value for each count, with the parts of its integral.

    Those are a `Counted` for counts, and the mean and SD of a normal for log counts.
    """
    recipe, found = recipe_of(model), dict[str, Any]()
    if recipe is None:
        return found
    for y in recipe.original.observed_RVs:
        if (counted := getattr(y.tag, "counted", None)) and y.name in model.named_vars:
            found[y.name] = counted._replace(signal=LogSignal(*recipe.expressed_in(model, counted.signal)))
    if "y_gene" not in found and (mark := standard_of(recipe.original)) and mark.kappa[0].name == "kappa":
        t = mark.terms
        found["y_gene"] = recipe.expressed_in(model, [t.mean_given(t.lam), t.marginal_sd()])
    return found


def integrated_latents(model: pm.Model) -> list[str]:
    """Return the variables that only NUTS needs, because `predictive_model` integrates them out."""
    counts = [name for name, parts in integrable(model).items() if isinstance(parts, Counted)]
    return [name.replace("y_", "log_signal_") for name in counts]


def _splines(counted: Counted, observed: np.ndarray, flat: pm.Model, posterior: xr.Dataset) -> Splines:
    """Return the counts' likelihoods for every draw. The background and the error rise with each of their variables."""
    draws = (posterior[variable.name] for variable in flat.free_RVs)
    ends = {values.name: np.array([values.min(("chain", "draw")), values.max(("chain", "draw"))]) for values in draws}
    evaluate = evaluator(flat, [counted.signal.sd, counted.signal.background], ends)
    (least_sd, _), (_, background) = evaluate(ends, 0), evaluate(ends, 1)
    return splines_of(observed, np.maximum(background, counted.most_background), counted.dispersion, least_sd.min())


def predictive_model(model: pm.Model, posterior: xr.Dataset, held: Mapping[str, np.ndarray]) -> pm.Model:
    """Return a model of the same observations, whose free variables are all in the posterior.

    What belongs to a single count is integrated out, and the `held` variables are fixed at their values.
    """
    integrals = integrable(model)
    if not integrals and not held and all(variable.name in posterior for variable in model.free_RVs):
        return model
    with pm.Model(coords={dim: tuple(v) for dim, v in model.coords.items() if v is not None}, model=None) as flat:
        stand_ins = {}
        for variable in (*model.free_RVs, *model.deterministics):
            name = variable.name
            if name in held:
                stand_ins[variable] = like(variable, held[name])
            elif name in posterior and not (name == "kappa" and "y_gene" in integrals):
                stand_ins[variable] = like(variable, pm.Flat(name, shape=posterior[name].shape[2:]))

        def replaced(*expressions: Any) -> list[TensorVariable]:
            return graph_replace([pt.as_tensor(each) for each in expressions], stand_ins, strict=False)

        for y in model.observed_RVs:
            observed, dims = model.rvs_to_values[y].eval(mode="FAST_COMPILE"), model.named_vars_to_dims.get(y.name)
            if isinstance(parts := integrals.get(y.name), Counted):
                counted = parts._replace(signal=LogSignal(*replaced(*parts.signal)))
                observe_integrated(y.name, counted.signal, _splines(counted, observed, flat, posterior), observed, dims)
            elif parts:
                pm.Normal(y.name, *replaced(*parts), observed=observed, dims=dims)
            else:
                flat.register_rv(replaced(y)[0], y.name, observed=observed, dims=dims)
    return flat


def migrated_predictive_model(study: Study, posterior: xr.Dataset) -> pm.Model:
    """Return `predictive_model` for the posterior of a count model that was saved in formats 1 to 3.

    Its phi holds all that a sample's genes share, and its "lam_shift" all that a lot adds. It may lack some parameters.
    """

    def lots(study: Study) -> TensorVariable | float:
        return pm.Flat("lam_shift", dims=("lot", "gene"))[study.lot_codes] if "lam_shift" in posterior else 0.0

    model = compose(study, replace(COUNT_BLOCKS, covariation=None, kept=None, lot_shift=None, unwanted=lots))
    usual = {
        "rho": 1.0,
        "lane_noise": 1.0,
        "sigma_technical": float(np.mean(posterior.get("sigma_e", ASSUMED_SIGMA_E))),
    }
    absent = [name for name in usual if name in model.named_vars and name not in posterior]
    shapes = {name: [len(model.coords[dim]) for dim in model.named_vars_to_dims[name]] for name in absent}
    return predictive_model(model, posterior, {name: np.full(shapes[name], usual[name]) for name in absent})


def _tree(model: pm.Model, posterior: xr.Dataset) -> xr.DataTree:
    return xr.DataTree.from_dict({"posterior": posterior[[rv.name for rv in model.free_RVs]]})


def log_likelihood(model: pm.Model, posterior: xr.Dataset, names: list[str]) -> Callable[[int], list[np.ndarray]]:
    """Return a function from the number of a draw, with the chains end to end, to the log likelihood of some data."""
    draws = {variable.name: np.concatenate(posterior[variable.name].to_numpy()) for variable in model.free_RVs}
    terms = [pm.logp(model[name], model.rvs_to_values[model[name]], warn_rvs=False) for name in names]
    seen = {y: like(y, model.rvs_to_values[y]) for y in model.observed_RVs}  # One observation may depend on another.
    terms = graph_replace(terms, {variable: variable for variable in model.free_RVs} | seen, strict=False)
    return partial(evaluator(model, terms, draws), draws)


def replicates(model: pm.Model, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Return a replicate of the data for each draw."""
    with warnings.catch_warnings():
        # A potential has shaped the posterior already, and has no further part in a replicate.
        warnings.filterwarnings("ignore", "The effect of Potentials on other parameters is ignored")
        tree = pm.sample_posterior_predictive(_tree(model, posterior), model, random_seed=rng, progressbar=False)
    return tree.posterior_predictive.to_dataset().drop_attrs()


def prior_groups(model: pm.Model, draws: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Return draws from the prior, and the data that they predict."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):  # The paper's vague priors overflow.
        tree = pm.sample_prior_predictive(draws, model, random_seed=rng)
    return {group: tree[group].to_dataset().drop_attrs() for group in ("prior", "prior_predictive")}
