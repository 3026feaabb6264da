"""Randomized quantile residuals (Dunn and Smyth 1996), with each count's kappa and log signal integrated out.

A count's place in its predicted distribution is uniform if the model is right, once the gap to the count below it is
filled with a random number. The residual is the standard normal at that place.
"""

import numpy as np
from scipy import special

from rcrnorm_pymc.controls.negatives import size
from rcrnorm_pymc.count_model.integrals.marginal import LogSignal, tail_of_t, whole_scale
from rcrnorm_pymc.count_model.model.likelihood import count_variance, log_likelihood

STEPS, REACH = 20, 5  # The signal is cut into so many steps, within so many SDs of the count.
ERRORS, ERROR_WEIGHTS = special.roots_hermitenorm(5)
LEAST_TAIL = 1e-12  # That is 7 SDs.


def _place_given(
    count: np.ndarray, background: np.ndarray, dispersion: float, signal: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Return P(a smaller count) + uniform P(this count), given the signal."""
    mean = background + signal
    r = size(mean, background, dispersion)
    smaller = np.where(count > 0, 1 - special.betainc(np.maximum(count, 1), r, mean / (r + mean)), 0)
    return smaller + uniform * np.exp(
        log_likelihood(count, background, dispersion, signal) - special.gammaln(count + 1)
    )


def quantile_residuals(count: np.ndarray, signal: LogSignal, dispersion: float, rng: np.random.Generator) -> np.ndarray:
    """Return the residual of each count, given the distribution of its log `signal`."""
    count, mean, scale, sd, background = (np.array(table, float) for table in np.broadcast_arrays(count, *signal))
    excess, reach = count - background, REACH * np.sqrt(count_variance(count + REACH, background, dispersion))
    # Counting noise is the same on each step of the square root.
    roots = np.linspace(np.sqrt(np.maximum(excess - reach, 1e-9)), np.sqrt(np.maximum(excess, 0) + reach), STEPS + 1)
    places = _place_given(count, background, dispersion, roots**2, rng.random(count.shape))
    # The place falls from 1 to 0 as the signal rises. Integrating by parts weighs each fall by P(a smaller signal).
    falls = -np.diff(places, axis=0, prepend=1, append=0)
    at = 2 * np.log10([roots[0], *(roots[1:] + roots[:-1]) / 2, roots[-1]])
    scale, place = whole_scale(scale, 0.0, 0.0), np.zeros(count.shape)
    for fall, log_signal in zip(falls, at, strict=True):
        smaller = [tail_of_t(mean + error * sd - log_signal, scale) for error in ERRORS]
        place += fall * np.average(smaller, axis=0, weights=ERROR_WEIGHTS)
    return special.ndtri(np.clip(place, LEAST_TAIL, 1 - LEAST_TAIL))
