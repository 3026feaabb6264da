"""Each gene's regression, fitted by Fisher scoring. docs/differential.md gives the model.

A count's mean is B_i rho_g + 10^eta, as in the count model. Here eta is normal, with an SD tau_g, around the lane's
offset plus the design's effects and the patient's effect. A gene's coefficients are its intercept, its effects, and
last how far log rho_g lies from its prior mean. Tables are gene x lane.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcrnorm_pymc.contrasts.linear import LeastSquares
from rcrnorm_pymc.count_model.background import LARGEST_Z, ProbeBackground
from rcrnorm_pymc.count_model.integration import Integrals, integrate
from rcrnorm_pymc.count_model.likelihood import LN10, count_variance

# Wide priors, in log10. They matter only where counts lie at background, and keep those coefficients finite.
INTERCEPT_SD, EFFECT_SD = 2.0, 2.0
BOUND_PRECISION = 100  # A steep penalty stands in for the upper bound of rho's prior.
MOST_STEPS, LONGEST_STEP, SETTLED = 40, 1.0, 0.003
MOST_CELLS = 4_000_000


@dataclass
class Regression:
    """The data, and the current values of all that is estimated.

    `x` is the design, as lane x column, with the intercept first. `offset` is each lane's log10 signal for a gene
    whose coefficients are 0. `level` is each count's expected background, and `known` any effect of its probe set.
    """

    count: np.ndarray
    level: np.ndarray
    known: np.ndarray
    background: ProbeBackground
    x: np.ndarray
    membership: sparse.csr_array
    offset: np.ndarray
    coefficients: np.ndarray
    patients: np.ndarray
    tau: np.ndarray
    sigma_patient: np.ndarray

    def parts(self, genes: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Yield the genes (default: all) in parts whose design fits in memory."""
        genes = np.arange(len(self.count)) if genes is None else genes
        size = max(MOST_CELLS // self.x.size, 1)
        return (genes[first : first + size] for first in range(0, len(genes), size))

    def fixed_part(self, genes: np.ndarray) -> np.ndarray:
        """Return the mean of eta without the patients' effects."""
        return self.offset + self.known[genes] + self.coefficients[genes, :-1] @ self.x.T

    def mean(self, genes: np.ndarray) -> np.ndarray:
        """Return the mean of eta."""
        return self.fixed_part(genes) + self.patients[genes] @ self.membership

    def own_background(self, genes: np.ndarray) -> np.ndarray:
        """Return B_i rho_g."""
        return self.level[genes] * np.exp(self.background.log_rho.mu + self.coefficients[genes, -1:])

    def integrals(self, genes: np.ndarray, log_rho_change: float = 0.0) -> Integrals:
        """Return what each count says of its eta."""
        background = self.own_background(genes) * np.exp(log_rho_change)
        mean, tau = self.mean(genes), self.tau[genes, None]
        return integrate(self.count[genes], background, self.background.dispersion, mean, tau)

    def prior(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log prior of the coefficients and patients' effects, and its gradient and curvature."""
        theta, rho_sd = self.coefficients[genes], self.background.log_rho.sigma
        precision = np.tile(np.array([INTERCEPT_SD, *[EFFECT_SD] * (len(self.x.T) - 1), rho_sd]) ** -2, (len(genes), 1))
        beyond = np.maximum(theta[:, -1] - LARGEST_Z * rho_sd, 0)
        squares = (precision * theta**2).sum(axis=1) + BOUND_PRECISION * beyond**2
        squares += (self.patients[genes] ** 2).sum(axis=1) / self.sigma_patient[genes] ** 2
        gradient = -precision * theta
        gradient[:, -1] -= BOUND_PRECISION * beyond
        precision[:, -1] += BOUND_PRECISION * (beyond > 0)
        return -squares / 2, gradient, precision

    def log_density(self, genes: np.ndarray) -> np.ndarray:
        """Return each gene's log likelihood plus its log prior."""
        return self.integrals(genes).log_likelihood.sum(axis=1) + self.prior(genes)[0]


class Linearized(NamedTuple):
    """Each count as a normal observation of its eta.

    `score` is the derivative of its log likelihood by eta's mean, and `noise` the variance that counting adds to
    tau^2. `columns` is the design, as gene x lane x coefficient, with one more column for log rho.
    """

    score: np.ndarray
    noise: np.ndarray
    columns: np.ndarray


def linearize(r: Regression, genes: np.ndarray) -> Linearized:
    """Return the counts of some genes as normal observations, at the current values."""
    eta, background = r.integrals(genes), r.own_background(genes)
    signal = 10 ** np.maximum(eta.mean + LN10 * eta.variance / 2, -4)
    noise = count_variance(signal, background, r.background.dispersion) / (LN10 * signal) ** 2
    rho_column = background / (LN10 * signal)
    columns = np.concatenate([np.broadcast_to(r.x, (len(genes), *r.x.shape)), rho_column[:, :, None]], axis=2)
    return Linearized((eta.mean - r.mean(genes)) / r.tau[genes, None] ** 2, noise, columns)


def _scoring_step(r: Regression, genes: np.ndarray, held: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steps of the coefficients and of the patients' effects, and the gain that they promise."""
    score, noise, columns = linearize(r, genes)
    _, gradient, precision = r.prior(genes)
    higher, lower = (r.integrals(genes, change).log_likelihood.sum(axis=1) for change in (0.02, -0.02))
    gradient += np.column_stack([score @ r.x, (higher - lower) / 0.04])
    patient_gradient = score @ r.membership.T - r.patients[genes] / r.sigma_patient[genes, None] ** 2
    if held is not None:
        columns[:, :, held] = gradient[:, held] = 0
    equations = LeastSquares(columns, 1 / (noise + r.tau[genes, None] ** 2), precision, r.membership)
    step, _, patient_step, _ = equations.solve(gradient, patient_gradient, r.sigma_patient[genes])
    return step, patient_step, ((step * gradient).sum(axis=1) + (patient_step * patient_gradient).sum(axis=1)) / 2


def maximize(r: Regression, genes: np.ndarray | None = None, held: int | None = None) -> np.ndarray:
    """Move the genes' coefficients, but for the `held` one, to their mode. Return the genes that did not settle."""
    unsettled = []
    for part in r.parts(genes):
        moving = part
        for _ in range(MOST_STEPS):
            step, patient_step, promised = _scoring_step(r, moving, held)
            unfinished = promised > SETTLED
            moving = moving[unfinished]
            moving = moving[_climb(r, moving, step[unfinished], patient_step[unfinished]) > SETTLED / 3]
            if not len(moving):
                break
        unsettled += list(moving)
    return np.array(unsettled, int)


def _climb(r: Regression, genes: np.ndarray, step: np.ndarray, patient_step: np.ndarray) -> np.ndarray:
    """Take as much of each gene's step as raises its density, and return the gain."""
    coefficients, patients, before = r.coefficients[genes], r.patients[genes], r.log_density(genes)
    share = LONGEST_STEP / np.maximum(abs(step).max(axis=1, keepdims=True), LONGEST_STEP)
    gain, left = np.zeros(len(genes)), np.arange(len(genes))
    for halved in (1.0, 0.4, 0.1, 0.02, 0.0):
        r.coefficients[genes[left]] = (coefficients + halved * share * step)[left]
        r.patients[genes[left]] = (patients + halved * share * patient_step)[left]
        gain[left] = r.log_density(genes[left]) - before[left]
        left = left[~(gain[left] >= 0)]
    return gain
