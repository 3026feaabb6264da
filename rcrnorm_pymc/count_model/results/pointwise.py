"""What a fit of the count model predicts of each count, with its kappa and log signal integrated out."""

from collections.abc import Callable

import numpy as np

from rcrnorm_pymc.count_model.integrals.grid import SCALE_PER_SD
from rcrnorm_pymc.count_model.integrals.marginal import LogSignal, log_probability
from rcrnorm_pymc.count_model.integrals.splines import splines_of
from rcrnorm_pymc.count_model.model.background import largest_rho
from rcrnorm_pymc.count_model.results.kappa import CountKappa


def log_signal_at(kappa: CountKappa, draw: int) -> LogSignal:
    """Return the distribution of each count's log signal under one draw, as lane x gene."""
    t, background = kappa.terms(np.array([draw]), slice(None)), kappa.background(kappa.chosen(np.array([draw])))
    tables = np.broadcast_arrays(t.expected, t.b * t.sigma_kappa * SCALE_PER_SD, t.sigma_e, background)
    return LogSignal(*(table[0] for table in tables))


def log_likelihood_of(kappa: CountKappa) -> Callable[[int], np.ndarray]:
    """Return a function from the number of a draw to each count's log likelihood."""
    design, priors = kappa.design, kappa.study.priors
    least = {name: values.min(axis=0, keepdims=True) for name, values in kappa.parameters.items()}
    most_background = design.background * max(largest_rho(priors.log_rho), kappa.parameters["rho"].max())
    splines = splines_of(design.counts, most_background, priors.dispersion, kappa.technical_error(least).min())

    def at(draw: int) -> np.ndarray:
        vectors = (np.array(table, float, order="C").ravel() for table in log_signal_at(kappa, draw))
        return log_probability(splines, *vectors)[0].reshape(design.counts.shape)

    return at
