"""The log density of the priors that a user can set, at each draw. Power-scaling sensitivity analysis needs it.

Only the top of the hierarchy is included. The density of a_i given mu_a and sigma_a is part of the model's structure,
and raising it to a power would change the model and not a prior (Kallioinen et al. 2024).
"""

from dataclasses import fields

import numpy as np
import xarray as xr
from scipy import stats

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.gibbs.prior_density import compiled, log_density
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.priors.families import LogNormal, Normal, ScalarPrior, Uniform

# The count model's normal priors of a logarithm, each with the parameters that have it.
OF_LOGARITHMS = {
    "log_rho": ("rho",),
    "log_sigma_column": tuple(f"sigma_{columns}" for columns in ("factor", "keep", "remove", "lot", "shift")),
}


def _at_draws(prior: ScalarPrior, draws: xr.DataArray) -> xr.DataArray:
    # These two families may be the prior of a whole panel's genes, so they need NumPy's speed.
    if isinstance(prior, Normal):
        return draws.copy(data=stats.norm.logpdf(draws, prior.mu, prior.sigma))
    if isinstance(prior, LogNormal):
        return draws.copy(data=stats.lognorm.logpdf(draws, prior.sigma, scale=np.exp(prior.mu)))
    form = compiled(prior)
    return draws.copy(
        data=np.reshape([log_density(form, value) for value in draws.to_numpy().ravel().tolist()], draws.shape)
    )


def built_in_log_prior(record: Record) -> xr.Dataset:
    """Return the log density of each prior of a built-in model, under the name of its parameter."""
    if "reference" in record.settings:
        raise InputError("New lanes take their priors from the cohort. Call add_log_prior on the cohort's fit.")
    priors, posterior, found = record.study.priors, record.posterior, {}
    for field in fields(priors):
        prior = getattr(priors, field.name)
        if field.name in OF_LOGARITHMS:
            prior = LogNormal(prior.mu, prior.sigma)
        for name in OF_LOGARITHMS.get(field.name, (field.name,)):
            # No power changes a uniform density, so there is nothing to gain from a table of one for each gene.
            if name in posterior and not (isinstance(prior, Uniform) and posterior[name].ndim > 2):
                found[name] = _at_draws(prior, posterior[name].astype(float))
    return xr.Dataset(found).drop_attrs()
