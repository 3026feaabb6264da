"""Coordinates in which NUTS moves easily. They change how the posterior is explored, and not what it is.

The counts fix b lambda_g + d_g far better than either part, so each gene's pair lies on a narrow ridge, and NUTS needs
about a hundred steps to cross it. Measuring d_g from where the other variables put it, in units of its conditional
SD, turns the ridge into a round hill. The controls' probe effects lie on such ridges with the lines and with c.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.gaussian_models.integrated_probes import log_likelihood_without_d
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.paper.equations import Two
from rcrnorm_pymc.priors.families import normal_approximation
from rcrnorm_pymc.study import VECTORS, Study


def _probe_effects(recipe: Recipe) -> dict[str, tuple[Any, Any, Any]]:
    """Return each kind of probe effect's residuals without it, their variances, and its prior SD."""
    study, m, t = recipe.study, recipe.original, recipe.terms
    found = {"d_gene": (study.y_gene - t._replace(d=0).mean_given(t.lam), t.marginal_variance(), m["sigma_d"])}
    if recipe.calibration is None and recipe.blocks.positives is Blocks.positives:
        found["d_pos"] = (study.y_pos - t.a - t.b * study.x_pos, m["sigma_e"] ** 2, m["sigma_d"])
    if recipe.calibration is None and recipe.blocks.negatives is Blocks.negatives and study.y_neg.size:
        found["d_neg"] = (study.y_neg - t.a - t.b * m["c"], m["sigma_e_neg"] ** 2, m["sigma_d_neg"])
    return found


def _conditional(residual: TensorVariable, variance: TensorVariable, sigma_d: TensorVariable) -> Two:
    """Return the mean and SD of each probe's effect, given its residuals over the lanes."""
    weight = pt.ones_like(residual) / variance
    precision = weight.sum(axis=0) + 1 / sigma_d**2
    return (weight * residual).sum(axis=0) / precision, precision**-0.5


def _has_normal_genes(recipe: Recipe, model: pm.Model) -> bool:
    """Return whether the model observes its genes as `marginal_genes` does, with d_g in no other term."""
    t, d = recipe.standard_terms, recipe.original["d_gene"]
    if t is None or model.named_vars.get("y_gene") not in model.observed_RVs:
        return False
    return t.d is d and d not in ancestors([pt.as_tensor(term) for term in t._replace(d=0)])


def _integrated_genes(recipe: Recipe, model: pm.Model) -> dict[str, Any]:
    """Write p(d) p(Y | d) as p(Y) p(d | Y), which is cheaper to compute. Return what replaces d and Y in the model."""
    t, y = recipe.standard_terms, model.rvs_to_values[model["y_gene"]].eval(mode="FAST_COMPILE")
    assert t is not None
    parts = (y - t._replace(d=0).mean_given(t.lam), t.marginal_variance(), recipe.original["sigma_d"])
    residual, variance, sigma_d = recipe.expressed_in(model, parts)
    pm.Potential("y_gene_without_d", log_likelihood_without_d(residual, variance, sigma_d, y.shape))
    mean, sd = _conditional(residual, variance, sigma_d)
    return {"d_gene": mean + sd * pm.Normal("d_gene_z", dims="gene"), "y_gene": y}


def standardized(model: pm.Model) -> pm.Model:
    """Return a model with the same posterior, in which the probe effects are computed from standardized variables.

    Any centre and scale would be exact, because the density gets their Jacobian. These are each effect's conditional
    mean and SD under the paper's likelihood. A model that they do not apply to is returned as it is.
    """
    recipe, free = recipe_of(model), {variable.name for variable in model.free_RVs}
    if recipe is None or "d_gene" not in free or "kappa" in free:
        return model
    effects: dict[str, Any] = {}
    with model.copy() as copy:
        for name, parts in _probe_effects(recipe).items():
            if name == "d_gene" and _has_normal_genes(recipe, model):
                effects |= _integrated_genes(recipe, copy)
            elif name in free:
                residual, variance, sigma_d = recipe.expressed_in(copy, parts)
                mean, sd = _conditional(residual, variance, sigma_d)
                d = effects[name] = mean + sd * pm.Flat(f"{name}_z", dims=VECTORS[name])
                pm.Potential(f"{name}_prior", pm.logp(copy[name], d, warn_rvs=False) + pt.log(sd))
    return pm.do(copy, effects, make_interventions_shared=False)


def with_lines_apart(model: pm.Model, study: Study) -> pm.Model:
    """Return stage 1 with the same posterior, in coordinates that remove the ridge between d_pos and the lines.

    The counts stay the same if a straight line is taken from the positives' probe effects and added to every lane's
    line. So that line gets coordinates of its own, and a and b are sampled with it added. The change is linear, so its
    Jacobian is constant. A model that it does not apply to is returned as it is.
    """
    unbounded = {variable.name for variable in model.free_RVs if model.rvs_to_transforms[variable] is None}
    if not unbounded >= {"a", "b", "mu_a", "mu_b", "d_pos"}:
        return model
    design = np.column_stack([np.ones_like(study.x_pos), study.x_pos])
    rotation = np.linalg.qr(design, mode="complete").Q  # Its first two columns span the straight lines.
    with model.copy() as copy:
        d = rotation @ pm.Flat("d_pos_rotated", dims="positive")
        intercept, slope = (weights @ d for weights in np.linalg.pinv(design))
        origins = dict.fromkeys(("a", "mu_a"), normal_approximation(study.priors.mu_a).mu - intercept)
        origins |= dict.fromkeys(("b", "mu_b"), normal_approximation(study.priors.mu_b).mu - slope)
        values = {"d_pos": d}
        for name, origin in origins.items():
            values[name] = origin + pm.Flat(f"{name}_with_probes", dims=VECTORS.get(name))
        for name, value in values.items():
            pm.Potential(f"{name}_prior", pm.logp(copy[name], value, warn_rvs=False))
    return pm.do(copy, values)
