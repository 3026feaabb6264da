"""Kappa in the paper's equations, given each draw of the other parameters."""

import numpy as np

from rcrnorm_pymc.model.expression import Genes, Given, Kappa, Tables, Terms
from rcrnorm_pymc.paper.marginal import kappa_given_rest


class GaussianKappa(Kappa):
    """Kappa in the paper's equations, where it is normal given the rest."""

    def terms(self, draws: np.ndarray, genes: Genes) -> Terms:
        """Return the terms of equations (4)-(5) under some draws."""
        p = self.parameters
        a, b, phi = (p[name][draws][:, :, None] for name in ("a", "b", "phi"))
        lam, d = (p[name][draws][:, None, genes] for name in ("lam", "d_gene"))
        if "sigma_gene" in p:
            sigma = p["sigma_gene"][draws][:, None, genes]
        else:
            housekeeping, regular = (
                p.get(name, p["sigma_kappa"])[draws, None, None] for name in ("sigma_kappa_hk", "sigma_kappa")
            )
            sigma = np.where(self.study.housekeeping[genes], housekeeping, regular)
        return Terms(a + b * (phi + lam) + d, b, lam, sigma, p["sigma_e"][draws, None, None])

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return kappa's conditional mean and variance."""
        expected, *rest = self.terms(draws, genes)
        mean, variance = kappa_given_rest(self.study.y_gene[:, genes] - expected, *rest)
        return {"mean": mean, "variance": variance}

    def approximation(self) -> tuple[Given, np.ndarray]:
        """Return minus the probe effect, which is most of kappa's error."""
        d = self.parameters["d_gene"][:, None]
        return lambda draws: {"mean": -d[draws], "variance": 0 * d[draws]}, np.arange(self.draws)
