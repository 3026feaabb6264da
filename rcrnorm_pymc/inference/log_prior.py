"""The log density of the priors that a user can set, at each draw. Power-scaling sensitivity analysis needs it.

Only the top of the hierarchy is included. The density of a_i given mu_a and sigma_a is part of the model's structure,
and raising it to a power would change the model and not a prior (Kallioinen et al. 2024).
"""

from dataclasses import fields

import numpy as np
import xarray as xr

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.gibbs.prior_density import compiled, log_density
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.model.priors import Normal, ScalarPrior, Uniform


def _at_draws(prior: ScalarPrior, draws: xr.DataArray) -> xr.DataArray:
    if isinstance(prior, Normal):  # This may be the prior of a whole panel's genes, so it needs NumPy's speed.
        from scipy.stats import norm

        return draws.copy(data=norm.logpdf(draws, prior.mu, prior.sigma))
    form = compiled(prior)
    return draws.copy(
        data=np.reshape([log_density(form, value) for value in draws.to_numpy().ravel().tolist()], draws.shape)
    )


def built_in_log_prior(record: Record) -> xr.Dataset:
    """Return the log density of each prior of a built-in model, under the name of its field in the priors."""
    if "reference" in record.settings:
        raise InputError("New lanes take their priors from the cohort. Call add_log_prior on the cohort's fit.")
    priors, posterior, found = record.study.priors, record.posterior.astype(float), {}
    for name in (field.name for field in fields(priors)):
        prior, parameter = getattr(priors, name), name.removeprefix("log_")
        if not isinstance(prior, ScalarPrior) or parameter not in posterior:
            continue
        draws = posterior[parameter] if parameter == name else np.log(posterior[parameter])
        # No power changes a uniform density, so there is nothing to gain from a table of one for each gene.
        if not (isinstance(prior, Uniform) and draws.ndim > 2):
            found[name] = _at_draws(prior, draws)
    return xr.Dataset(found).drop_attrs()
