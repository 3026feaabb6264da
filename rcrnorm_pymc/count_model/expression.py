"""From draws of the count model's parameters to normalized expression."""

import numpy as np

from rcrnorm_pymc.count_model.integration import Integrals, integrate
from rcrnorm_pymc.count_model.measured import Measured, log_signals
from rcrnorm_pymc.data.negatives import poisson_sd
from rcrnorm_pymc.model.expression import GaussianKappa, Genes, Given, Tables, Terms, evenly
from rcrnorm_pymc.model.marginal import kappa_given_rest, marginal_variance

ONLY = np.zeros(1, int)  # The position of a single draw.
# A summary integrates about so many counts, within a range of draws, and approximates about so many more.
INTEGRATED, INTEGRATED_DRAWS = 2_500_000, (12, 120)
APPROXIMATED, APPROXIMATED_DRAWS = 15_000_000, (150, 1000)


class CountKappa(GaussianKappa):
    """Kappa in the count model: normal given the log signal, which is integrated over."""

    budget = 500_000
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
        value, variance = ((eta.value - t.expected) / t.b + shift)[0], (eta.variance / t.b**2)[0]
        return Measured(value, variance, self._slope_variance(t, np.isfinite(variance)))

    def _slope_variance(self, t: Terms, is_clear: np.ndarray) -> np.ndarray | float:
        """Return the variance that each lane's slope gives to the gap between its housekeepers and regular genes."""
        if "b" not in self.parameters:  # Without a titration, every slope is 1.
            return 0.0

        def brightness(chosen: np.ndarray) -> np.ndarray:
            return (t.lam[0] * chosen).sum(axis=1) / np.maximum(chosen.sum(axis=1), 1)

        gap = brightness(is_clear & self.study.housekeeping) - brightness(is_clear & ~self.study.housekeeping)
        own_slope = self.parameters["b"] - self.parameters["mu_b"][:, None]  # An error in all lanes alike does no harm.
        return own_slope.var(axis=0) * (gap / t.b[0, :, 0]) ** 2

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
            variance = variance + gain**2 * ((b * self._technical(draws, genes)) ** 2 - sigma_e**2)
        if "shared_level" in self.parameters:
            share = self._shared_share(draws, marginal_variance(b, sigma, sigma_e), eta.variance)
            mean = mean + share * self.parameters["shared_level"][draws, :, None]
        variance = np.maximum(variance, self.least_variance(genes))
        return {
            "mean": mean - self._by_lane("lot_effect", draws, genes, 0.0),
            "variance": variance - from_eta if rng else variance,
            "above": eta.above,
        }

    def _technical(self, draws: np.ndarray, genes: Genes) -> np.ndarray | float:
        noise = self.parameters["lane_noise"][draws, :, None] if "lane_noise" in self.parameters else 1.0
        return self._by_lane("sigma_technical", draws, genes, 0.0) * noise

    def summarized_draws(self) -> np.ndarray:
        """Return few draws, because integrating is costly and `approximation` makes up for the others."""
        return self.affordable(fewest=int(np.clip(INTEGRATED / self.study.y_gene.size, *INTEGRATED_DRAWS)))

    def approximation(self, mean: np.ndarray) -> tuple[Given, np.ndarray]:
        """Return kappa as if each count were a normal measurement, with its weight at the posterior means."""
        t, at_means, every = self.typical_terms(), self._at_means(), slice(None)
        count, prior = self.study.data.genes.to_numpy().T, marginal_variance(t.b, t.sigma_kappa, t.sigma_e)
        eta = integrate(count, at_means._background(ONLY, every), self.study.priors.dispersion, t.expected, prior**0.5)
        gain = kappa_given_rest(1.0, t.b, 0.0, t.sigma_kappa, t.sigma_e)[0]
        weight = gain * t.b * np.clip(1 - eta.variance / prior, 0, 1)
        measurement = (mean - t.lam) * t.b + weight * t.expected
        shared = at_means._shared_share(ONLY, prior, eta.variance) if "shared_level" in self.parameters else None
        from_prior = (1 - weight) ** 2

        def given(draws: np.ndarray) -> Tables:
            expected, b, lam, sigma, _ = self.terms(draws, every)
            value = (measurement - weight * expected) / b + (lam - self._by_lane("lot_effect", draws, every, 0.0))
            variance = from_prior * sigma**2
            if shared is not None:
                value += shared * self.parameters["shared_level"][draws, :, None]
            if "sigma_technical" in self.parameters:
                variance += (gain * t.b * self._technical(draws, every)) ** 2
            return {"mean": value, "variance": variance}

        return given, evenly(self.draws, int(np.clip(APPROXIMATED / count.size, *APPROXIMATED_DRAWS)))

    def _shared_share(self, draws: np.ndarray, prior_variance: np.ndarray, eta_variance: np.ndarray) -> np.ndarray:
        """Return the share that each value gets back of its lane's shared level: as much as its count could show.

        A value near background is mostly its gene's mean, and never lost the level. Adding it there would write the
        other genes' biology into a gene that is not expressed.
        """
        count_precision = np.maximum(1 / np.maximum(eta_variance, 1e-12) - 1 / prior_variance, 0)
        signal_to_noise = count_precision * (prior_variance + self.parameters["sigma_shared"][draws, None, None] ** 2)
        return signal_to_noise / (1 + signal_to_noise)

    def least_variance(self, genes: Genes) -> np.ndarray | float:
        """Return the variance that keeps a value, less its gene's mean, no more precise than its count.

        Shrinkage could claim more for a steady gene, but then a lane that truly differs would be stated too firmly.
        """
        if not (self.has_floor and "rho" in self.parameters):  # A fit saved in format 1 keeps the intervals it had.
            return 0.0
        count = self.study.data.genes.to_numpy().T[:, genes]
        lanes = np.inf if "cohort_mean" in self.parameters else len(count)
        return poisson_sd(count) ** 2 / (1 - 2 / lanes)

    def log_likelihood(self) -> np.ndarray:
        """Return each count's log likelihood with its log signal integrated out, which PyMC cannot do."""
        chunks = self.chunks(np.arange(self.draws))
        return np.concatenate([self.integrals(chunk, slice(None)).log_likelihood for chunk in chunks])
