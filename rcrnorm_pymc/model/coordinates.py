"""Coordinates in which NUTS moves easily. They change how the posterior is explored, and not what it is.

The counts fix b lambda_g + d_g far better than either part, so each gene's pair lies on a narrow ridge, and NUTS needs
about a hundred steps to cross it. Measuring d_g from where the other variables put it, in units of its conditional
SD, turns the ridge into a round hill.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from rcrnorm_pymc.model.recipe import Recipe, recipe_of


def _observations(recipe: Recipe) -> tuple[np.ndarray, np.ndarray | float]:
    """Return each count as an observation of Y, with the variance that counting adds."""
    study = recipe.study
    if not recipe.blocks.counts:
        return study.y_gene, 0.0
    count, level = study.data.genes.to_numpy().T, study.background.level[:, None]
    signal = np.maximum(count - level, 1)
    return np.log10(signal), np.where(count > 3 * level, (count + level**2 / 4) / (np.log(10) * signal) ** 2, 1e6)


def standardized(model: pm.Model) -> pm.Model:
    """Return a model with the same posterior, in which ``d_gene`` is computed from a standardized variable.

    Any centre and scale would be exact, because the density gets their Jacobian. These are d_g's conditional mean and
    SD under the paper's likelihood. A model that they do not apply to is returned as it is.
    """
    recipe, free = recipe_of(model), {variable.name for variable in model.free_RVs}
    has_starts = any(start is not None for start in model.rvs_to_initial_values.values())  # PyMC cannot copy those.
    if recipe is None or "d_gene" not in free or "kappa" in free or has_starts:
        return model
    with model.copy() as copy:
        t, (y, noise) = recipe.terms, _observations(recipe)
        in_original = [t._replace(d=0).mean_given(t.lam), t.marginal_variance(), recipe.original["sigma_d"]]
        mean, variance, sigma_d = recipe.expressed_in(copy, in_original)
        weight = pt.broadcast_to(1 / (variance + noise), y.shape)
        precision = weight.sum(axis=0) + 1 / sigma_d**2
        d = (weight * (y - mean)).sum(axis=0) / precision + pm.Flat("d_gene_z", dims="gene") / pt.sqrt(precision)
        pm.Potential("d_gene_prior", pm.logp(copy["d_gene"], d, warn_rvs=False) - pt.log(precision) / 2)
    return pm.do(copy, {"d_gene": d})
