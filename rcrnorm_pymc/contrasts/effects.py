"""The Gibbs sampler of differential expression. docs/differential.md gives the model.

With each gene read off its lane's line, X_gi = phi_i + lambda_g + sum_k beta_gk x_ik + N(0, tau_g^2). An effect
is zero, or else Student-t around zero. Every update is over all genes at once, so NumPy is fast enough.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rcrnorm_pymc.gibbs.draws import from_precision, slice_step

SLAB_FREEDOM = 4
SLAB_PRIOR = (1.0, 0.005)  # InverseGamma for the square of the effects' scale, per SD of the covariate.
SHARE_PRIOR = (1.0, 9.0)  # Beta for the share of genes with an effect: it takes evidence to make many calls.
NOISE_FLOOR = 1e-4  # Added to each gene's sum of squares, so that a constant gene has a variance.


def _freedom_log_density(log_shape: float, given: Any) -> float:
    """Return the log density of the log shape of the precisions' gamma, with its rate integrated out."""
    n, total, log_total = given
    shape = np.exp(log_shape)
    likelihood = special.gammaln(n * shape + 1) - (n * shape + 1) * np.log(total + 1) + shape * log_total
    return likelihood - n * special.gammaln(shape) - (log_shape - 1) ** 2 / 2


@dataclass
class EffectsChain:
    """One chain. `x` is the standardized design, lanes x terms; `a` and `b` hold one calibration per sweep."""

    rng: np.random.Generator
    y: np.ndarray
    housekeeping: np.ndarray
    x: np.ndarray
    a: np.ndarray
    b: np.ndarray

    def __post_init__(self) -> None:
        """Start with no effects, but with the lanes' loading scattered along the design."""
        genes, terms = len(self.y), self.x.shape[1]
        values = self._centred(0)
        self.phi = values.mean(axis=0) + self.x @ self.rng.normal(0, 0.01, terms)
        self.weight = 1 / ((values - self.phi).var(axis=1) + NOISE_FLOOR)
        self.beta, self.tail = np.zeros((genes, terms)), np.ones((genes, terms))
        self.share = self.rng.uniform(0.05, 0.5, size=(terms,))
        self.scale = self.rng.uniform(0.05, 0.3, size=(terms,)) ** 2
        self.shape, self.rate, self.sweeps = 2.0, 2.0 / self.weight.mean(), 0

    def _centred(self, sweep: int) -> np.ndarray:
        """Return X less each gene's mean, which integrates lambda out."""
        values = (self.y - self.a[sweep]) / self.b[sweep]
        return values - values.mean(axis=1, keepdims=True)

    def __call__(self, out: np.ndarray) -> None:
        """Fill each row of `out` with a draw: the effects, the lanes' mean X less phi, the gamma's shape and rate."""
        for row in out:
            values = self._centred(self.sweeps % len(self.a))
            self.sweeps += 1
            self._draw_loading(values)
            for k in range(self.x.shape[1]):
                self._draw_effects(values, k)
            self._draw_noise(values)
            row[:] = np.concatenate([self.beta.ravel(), values.mean(axis=0) - self.phi, [self.shape, self.rate]])

    def _draw_loading(self, values: np.ndarray) -> None:
        linear = self.weight @ values - self.x @ (self.weight @ self.beta)
        phi = self.rng.normal(*from_precision(self.weight.sum(), linear))
        self.phi = phi - phi.mean()

    def _draw_effects(self, values: np.ndarray, k: int) -> None:
        rng, x, regular = self.rng, self.x[:, k], ~self.housekeeping
        overlap = self.x.T @ x
        information = self.weight * overlap[k]
        linear = self.weight * (values @ x - self.phi @ x - self.beta @ overlap + self.beta[:, k] * overlap[k])
        prior = self.tail[:, k] / self.scale[k]
        mean, sd = from_precision(information + prior, linear)
        log_odds = special.logit(self.share[k]) + np.log(sd * np.sqrt(prior)) + (mean / sd) ** 2 / 2
        active = regular & (rng.random(len(mean)) < special.expit(log_odds))
        beta = np.where(active, rng.normal(mean, sd), 0.0)

        # The ridge: phi + t x and every effect - t look alike to all but the genes without an effect.
        t = rng.normal(
            *from_precision(information[~active].sum() + prior[active].sum(), linear[~active].sum() + prior @ beta)
        )
        self.phi += t * x
        self.beta[:, k] = beta = beta - t * active

        self.tail[:, k] = rng.gamma((SLAB_FREEDOM + active) / 2) / ((SLAB_FREEDOM + beta**2 / self.scale[k]) / 2)
        self.scale[k] = (SLAB_PRIOR[1] + self.tail[:, k] @ beta**2 / 2) / rng.gamma(SLAB_PRIOR[0] + active.sum() / 2)
        self.share[k] = rng.beta(SHARE_PRIOR[0] + active.sum(), SHARE_PRIOR[1] + (regular & ~active).sum())

    def _draw_noise(self, values: np.ndarray) -> None:
        """Draw each gene's precision, and the gamma that shrinks them together."""
        rng, residual = self.rng, values - self.phi - self.beta @ self.x.T
        squares = np.einsum("gi,gi->g", residual, residual) + NOISE_FLOOR
        self.weight = rng.gamma(self.shape + (len(self.x) - 1) / 2, 1 / (self.rate + squares / 2))
        given = (len(self.weight), self.weight.sum(), np.log(self.weight).sum())
        self.shape = np.exp(slice_step(rng, _freedom_log_density, np.log(self.shape), 0.5, given))
        self.rate = rng.gamma(1 + len(self.weight) * self.shape) / (1 + self.weight.sum())
