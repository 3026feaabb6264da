"""From draws of the count model's parameters to normalized expression."""

import numpy as np

from rcrnorm_pymc.count_model.integration import Integrals, integrate
from rcrnorm_pymc.data.negatives import poisson_sd
from rcrnorm_pymc.model.expression import GaussianKappa, Genes, Tables, Terms
from rcrnorm_pymc.model.marginal import kappa_given_rest, marginal_variance


class CountKappa(GaussianKappa):
    """Kappa in the count model: normal given the log signal, which is integrated over."""

    budget, fewest = 500_000, 120
    has_floor = True

    def _by_lane(self, name: str, draws: np.ndarray, genes: Genes, absent: float) -> np.ndarray | float:
        """Return a parameter of each gene, or of each lot and gene, ready to broadcast to draw x lane x gene."""
        if name not in self.parameters:
            return absent
        values = self.parameters[name][draws][..., genes]
        return values[:, None] if values.ndim == 2 else values[:, self.study.lot_codes]

    def terms(self, draws: np.ndarray, genes: Genes) -> Terms:
        """Return the paper's terms, with each gene's mean in each lane's own lot."""
        t, shift = super().terms(draws, genes), self._by_lane("lam_shift", draws, genes, 0.0)
        return t._replace(expected=t.expected + t.b * shift, lam=t.lam + shift)

    def integrals(self, draws: np.ndarray, genes: Genes, uniform: np.ndarray | float = 0.5) -> Integrals:
        """Return what each count says of its log signal."""
        t, count = self.terms(draws, genes), self.study.data.genes.to_numpy().T[:, genes]
        background = self.study.background.level[:, None] * self._by_lane("rho", draws, genes, 1.0)
        sd = np.sqrt(marginal_variance(t.b, t.sigma_kappa, t.sigma_e))
        return integrate(count, background, self.study.priors.dispersion, t.expected, sd, uniform)

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return kappa's conditional mean and variance, and the probability that signal is "above" background."""
        expected, b, lam, sigma, sigma_e = self.terms(draws, genes)
        eta = self.integrals(draws, genes, rng.random(expected.shape) if rng else 0.5)
        mean, variance = kappa_given_rest((eta.draw if rng else eta.mean) - expected, b, lam, sigma, sigma_e)
        gain = kappa_given_rest(1.0, b, 0.0, sigma, sigma_e)[0]
        from_eta = gain**2 * eta.variance
        variance = variance + from_eta
        if "sigma_technical" in self.parameters:  # What replicates show replaces the positives' error.
            technical = self._by_lane("sigma_technical", draws, genes, 0.0)
            variance = variance + gain**2 * ((b * technical) ** 2 - sigma_e**2)
        if (
            self.has_floor and "rho" in self.parameters
        ):  # A fit saved in format 1 has no rho, and its intervals stay as they were.
            variance = np.maximum(variance, self._least_variance(genes))
        return {
            "mean": mean - self._by_lane("lot_effect", draws, genes, 0.0),
            "variance": variance - from_eta if rng else variance,
            "above": eta.above,
        }

    def _least_variance(self, genes: Genes) -> np.ndarray:
        """Return the variance that keeps a value, less its gene's mean, no more precise than its count.

        Shrinkage could claim more for a steady gene, but then a lane that truly differs would be stated too firmly.
        """
        count = self.study.data.genes.to_numpy().T[:, genes]
        lanes = np.inf if "cohort_mean" in self.parameters else len(count)
        return poisson_sd(count) ** 2 / (1 - 2 / lanes)

    def log_likelihood(self) -> np.ndarray:
        """Return each count's log likelihood with its log signal integrated out, which PyMC cannot do."""
        chunks = self.chunks(np.arange(self.draws))
        return np.concatenate([self.integrals(chunk, slice(None)).log_likelihood for chunk in chunks])
