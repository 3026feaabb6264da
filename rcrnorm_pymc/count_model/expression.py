"""From draws of the count model's parameters to normalized expression."""

import numpy as np

from rcrnorm_pymc.count_model import likelihood
from rcrnorm_pymc.model.expression import GaussianKappa, Genes, Tables
from rcrnorm_pymc.model.marginal import kappa_given_rest, marginal_variance


class CountKappa(GaussianKappa):
    """Kappa in the count model: normal given the log signal, which is integrated over."""

    budget = 500_000

    def integrals(self, draws: np.ndarray, genes: Genes, uniform: np.ndarray | float = 0.5) -> np.ndarray:
        """Return `likelihood.integrate` for each count."""
        expected, b, _, sigma, sigma_e = self.terms(draws, genes)
        background = self.study.background.level[:, None]
        count = self.study.data.genes.to_numpy().T[:, genes]
        return likelihood.integrate(
            count,
            background,
            self.study.background.dispersion,
            expected,
            np.sqrt(marginal_variance(b, sigma, sigma_e)),
            uniform,
        )

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return kappa's conditional mean and variance, and the probability that signal is "above" background."""
        expected, b, lam, sigma, sigma_e = self.terms(draws, genes)
        eta = self.integrals(draws, genes, rng.random(expected.shape) if rng else 0.5)
        mean, variance = kappa_given_rest(
            eta[likelihood.DRAW if rng else likelihood.MEAN] - expected, b, lam, sigma, sigma_e
        )
        if not rng:
            gain = kappa_given_rest(1.0, b, 0.0, sigma, sigma_e)[0]
            variance = variance + gain**2 * eta[likelihood.VARIANCE]
        return {"mean": mean, "variance": variance, "above": eta[likelihood.ABOVE]}

    def log_likelihood(self) -> np.ndarray:
        """Return each count's log likelihood with its log signal integrated out, which PyMC cannot do."""
        chunks = self.chunks(np.arange(self.draws))
        return np.concatenate([self.integrals(chunk, slice(None))[likelihood.LOG_LIKELIHOOD] for chunk in chunks])
