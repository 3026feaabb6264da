"""From draws of the count model's parameters to normalized expression."""

import numpy as np

from rcrnorm_pymc.count_model.integration import Integrals, integrate
from rcrnorm_pymc.count_model.measured import Measured, log_signals
from rcrnorm_pymc.data.negatives import poisson_sd
from rcrnorm_pymc.model.expression import GaussianKappa, Genes, Tables, Terms
from rcrnorm_pymc.model.marginal import kappa_given_rest, marginal_variance

ONLY = np.zeros(1, int)  # The position of a single draw.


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

    def _at_means(self) -> "CountKappa":
        """Return kappa given one draw, which holds the posterior means. An SD's is its root mean square."""
        means = {
            name: np.sqrt((values**2).mean(axis=0)) if name.startswith("sigma") else values.mean(axis=0, dtype=float)
            for name, values in self.parameters.items()
        }
        return CountKappa(self.study, {name: values[None] for name, values in means.items()})

    def typical_terms(self) -> Terms:
        """Return the terms at the posterior means, as if for one draw."""
        return self._at_means().terms(ONLY, slice(None))

    def lane_signal(self) -> np.ndarray:
        """Return each lane's log10 signal for a gene of 1 fM and of average affinity."""
        t = self.typical_terms()
        return (t.expected - t.b * t.lam)[0].mean(axis=1)

    def measured(self) -> Measured:
        """Return each count as a measurement of kappa less its gene's mean, without shrinkage or a shared level."""
        t, means, every = self.typical_terms(), self._at_means(), slice(None)
        count, background = self.study.data.genes.to_numpy().T, means._background(ONLY, every)
        eta = log_signals(count, background, self.study.priors.dispersion)
        shift = t.lam - means._by_lane("lam", ONLY, every, 0.0) - means._by_lane("lot_effect", ONLY, every, 0.0)
        return Measured(((eta.value - t.expected) / t.b + shift)[0], (eta.variance / t.b**2)[0])

    def _background(self, draws: np.ndarray, genes: Genes) -> np.ndarray:
        return self.study.gene_background[:, genes] * self._by_lane("rho", draws, genes, 1.0)

    def integrals(self, draws: np.ndarray, genes: Genes, uniform: np.ndarray | float = 0.5) -> Integrals:
        """Return what each count says of its log signal."""
        t, count = self.terms(draws, genes), self.study.data.genes.to_numpy().T[:, genes]
        sd = np.sqrt(marginal_variance(t.b, t.sigma_kappa, t.sigma_e))
        return integrate(count, self._background(draws, genes), self.study.priors.dispersion, t.expected, sd, uniform)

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
            if "lane_noise" in self.parameters:
                technical = technical * self.parameters["lane_noise"][draws, :, None]
            variance = variance + gain**2 * ((b * technical) ** 2 - sigma_e**2)
        if "shared_level" in self.parameters:
            mean = mean + self._shared_part(draws, marginal_variance(b, sigma, sigma_e), eta.variance)
        # A fit saved in format 1 has no rho, and its intervals stay as they were.
        if self.has_floor and "rho" in self.parameters:
            variance = np.maximum(variance, self._least_variance(genes))
        return {
            "mean": mean - self._by_lane("lot_effect", draws, genes, 0.0),
            "variance": variance - from_eta if rng else variance,
            "above": eta.above,
        }

    def _shared_part(self, draws: np.ndarray, prior_variance: np.ndarray, eta_variance: np.ndarray) -> np.ndarray:
        """Return what each value gets back of its lane's shared level: as much as its count could show.

        A value near background is mostly its gene's mean, and never lost the level. Adding it there would write the
        other genes' biology into a gene that is not expressed.
        """
        count_precision = np.maximum(1 / np.maximum(eta_variance, 1e-12) - 1 / prior_variance, 0)
        signal_to_noise = count_precision * (prior_variance + self.parameters["sigma_shared"][draws, None, None] ** 2)
        return self.parameters["shared_level"][draws, :, None] * signal_to_noise / (1 + signal_to_noise)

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
