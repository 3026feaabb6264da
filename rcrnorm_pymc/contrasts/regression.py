"""Each gene's regression, fitted by Fisher scoring. docs/differential.md gives the model.

A count's mean is B_i rho_g + 10^eta, as in the count model. Here eta is normal, with an SD tau_g, around the lane's
offset plus the design's effects and the patient's effect. A gene's coefficients are its intercept, its effects, and
last how far log rho_g lies from its prior mean. Tables are gene x lane.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rcrnorm_pymc.contrasts.linear import Absorbed, LeastSquares, LinearModel, without_absorbed
from rcrnorm_pymc.count_model.integrals.grid import Integrals, integrate
from rcrnorm_pymc.count_model.model.background import LARGEST_Z, ProbeBackground
from rcrnorm_pymc.count_model.model.likelihood import LN10, count_variance

# Wide priors, in log10. They matter only where counts lie at background, and keep those coefficients finite. An effect
# is that of a column with an SD of 1, so the difference between two groups of one size has a prior SD of 2.
INTERCEPT_SD, EFFECT_SD = 2.0, 1.0
BOUND_PRECISION = 100  # A log rho that the counts press against its upper bound is known to about 0.1.
HELD_PRECISION = 1e8  # Fisher scoring does not move a coefficient that has this precision.
MOST_STEPS, LONGEST_STEP, SETTLED = 40, 1.0, 0.003
RHO_STEP = 0.02  # For the derivative by log rho.
MOST_CELLS = 4_000_000
# The variance components. Counting and background have a known variance, and their component is a factor on it.
LANES, COUNTING, PATIENTS = range(3)


@dataclass
class Regression:
    """The data, and the current values of all that is estimated.

    `x` is the design, as lane x column, with the intercept first. `offset` is each lane's log10 signal for a gene
    whose coefficients are 0. `level` is each count's expected background, and `known` any effect of its probe set.
    `variances` is gene x component.
    """

    count: np.ndarray
    level: np.ndarray
    known: np.ndarray
    background: ProbeBackground
    x: np.ndarray
    membership: sparse.csr_array
    absorbed: Absorbed | None
    offset: np.ndarray
    coefficients: np.ndarray
    patients: np.ndarray
    variances: np.ndarray

    @property
    def has_patients(self) -> bool:
        """Whether there is a random effect."""
        return self.membership.shape[0] > 0

    @property
    def bound(self) -> float:
        """The largest value of the last coefficient, where the prior of rho is cut off."""
        return LARGEST_Z * self.background.log_rho.sigma

    def keep_within_bound(self) -> None:
        """Bring back any rho that has gone beyond its bound."""
        self.coefficients[:, -1] = np.minimum(self.coefficients[:, -1], self.bound)

    def parts(self, genes: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Yield the genes (default: all) in parts whose design fits in memory."""
        genes = np.arange(len(self.count)) if genes is None else genes
        size = max(MOST_CELLS // without_absorbed(self.x, self.absorbed).size, 1)
        return (genes[first : first + size] for first in range(0, len(genes), size))

    def mean(self, genes: np.ndarray) -> np.ndarray:
        """Return the mean of eta."""
        fixed = self.offset + self.known[genes] + self.coefficients[genes, :-1] @ self.x.T
        return fixed + self.patients[genes] @ self.membership

    def own_background(self, genes: np.ndarray) -> np.ndarray:
        """Return B_i rho_g."""
        return self.level[genes] * np.exp(self.background.log_rho.mu + self.coefficients[genes, -1:])

    def integrals(self, genes: np.ndarray, log_rho_change: float = 0.0) -> Integrals:
        """Return what each count says of its eta."""
        background = self.own_background(genes) * np.exp(log_rho_change)
        tau = np.sqrt(self.variances[genes, LANES, None])
        return integrate(self.count[genes], background, self.background.dispersion, self.mean(genes), tau)

    def prior(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log prior of the coefficients and patients' effects, its gradient and its curvatures."""
        theta, rho_sd = self.coefficients[genes], self.background.log_rho.sigma
        precision = np.tile(np.array([INTERCEPT_SD, *[EFFECT_SD] * (len(self.x.T) - 1), rho_sd]) ** -2, (len(genes), 1))
        squares = (precision * theta**2).sum(axis=1)
        squares += (self.patients[genes] ** 2).sum(axis=1) / self.variances[genes, PATIENTS]
        gradient = -precision * theta
        precision[:, -1] += BOUND_PRECISION * (theta[:, -1] >= self.bound)
        return -squares / 2, gradient, precision

    def log_density(self, genes: np.ndarray) -> np.ndarray:
        """Return each gene's log likelihood plus its log prior."""
        return self.integrals(genes).log_likelihood.sum(axis=1) + self.prior(genes)[0]

    def linearized(self, genes: np.ndarray, eta: Integrals | None = None) -> tuple[LinearModel, np.ndarray]:
        """Return the counts as normal observations by the delta method, and their residuals from the mean of eta.

        The design gets one more column, for log rho. `eta` spares computing the `integrals` again.
        """
        eta, mean, background = eta or self.integrals(genes), self.mean(genes), self.own_background(genes)
        signal = 10 ** np.maximum(eta.mean + LN10 * eta.variance / 2, -4)
        noise = count_variance(signal, background, self.background.dispersion) / (LN10 * signal) ** 2
        residuals = (eta.mean - mean) * (1 + noise / self.variances[genes, LANES, None])
        x, by_rho = without_absorbed(self.x, self.absorbed), background / (LN10 * signal)
        columns = np.dstack([np.broadcast_to(x, (len(genes), *x.shape)), by_rho])
        y = mean - self.offset - self.known[genes] + by_rho * self.coefficients[genes, -1:] + residuals
        precision = without_absorbed(self.prior(genes)[2], self.absorbed)
        if self.absorbed is not None:  # The mean of the groups' effects holds part of the intercept's prior variance.
            precision[:, 0] = 1 / (INTERCEPT_SD**2 - EFFECT_SD**2)
        prior = precision[:, :, None] * np.eye(len(precision.T))
        return LinearModel(y, columns, prior, noise, self.membership, self.absorbed), residuals

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each count's residual with its patient's effect left in, and the variance of that."""
        residuals, variances = [], []
        for genes in self.parts():
            model, residual = self.linearized(genes)
            between = self.variances[genes, LANES] + self.has_patients * self.variances[genes, PATIENTS]
            residuals.append(residual + self.patients[genes] @ self.membership)
            variances.append(model.noise + between[:, None])
        return np.concatenate(residuals), np.concatenate(variances)

    def on_coefficients(self, weights: np.ndarray) -> np.ndarray:
        """Return weights on the first effects as weights on all coefficients."""
        return np.pad(weights, ((0, 0), (1, len(self.x.T) - len(weights.T))))

    def equations(self, genes: np.ndarray, model: LinearModel) -> LeastSquares:
        """Return the normal equations of the likelihood, in which counting has its known variance."""
        return LeastSquares(model, model.noise + self.variances[genes, LANES, None], self.variances[genes, PATIENTS])

    def shift(self, effects: np.ndarray) -> None:
        """Move into the offsets some effects that all genes share. This leaves the fitted values as they are."""
        self.offset = self.offset + self.x @ effects
        self.coefficients[:, :-1] -= effects


def _scoring_step(
    r: Regression, genes: np.ndarray, eta: Integrals, held: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steps of the coefficients and of the patients' effects, and the gain that they promise."""
    model, residuals = r.linearized(genes, eta)
    equations = r.equations(genes, model)
    score = equations.weight * residuals
    higher, lower = (r.integrals(genes, change).log_likelihood.sum(axis=1) for change in (RHO_STEP, -RHO_STEP))
    gradient = r.prior(genes)[1] + np.column_stack([score @ r.x, (higher - lower) / (2 * RHO_STEP)])
    patient_gradient = score @ r.membership.T - r.patients[genes] / r.variances[genes, PATIENTS, None]

    equations.precision[(r.coefficients[genes, -1] >= r.bound) & (gradient[:, -1] > 0), -1, -1] = HELD_PRECISION
    steps = equations.solve(gradient[:, :, None], patient_gradient[:, :, None])
    step, patient_step = steps.coefficients[:, :, 0], steps.patients[:, :, 0]
    if held is not None:  # Lagrange multipliers take out the part of the step that would change these combinations.
        along = equations.solve(held.T)
        multipliers = np.linalg.solve(held @ along.coefficients, held @ steps.coefficients)[:, :, 0]
        step = step - np.matvec(along.coefficients, multipliers)
        patient_step = patient_step - np.matvec(along.patients, multipliers)
    return step, patient_step, (np.vecdot(step, gradient) + np.vecdot(patient_step, patient_gradient)) / 2


def maximize(
    r: Regression, genes: np.ndarray | None = None, held: np.ndarray | None = None, steps: int = MOST_STEPS
) -> np.ndarray:
    """Move the genes' coefficients to their mode, and return the genes that have not settled after so many steps.

    Each row of `held` is a combination of the coefficients that keeps its value.
    """
    unsettled = []
    r.keep_within_bound()
    for moving in r.parts(genes):
        for _ in range(steps):
            eta = r.integrals(moving)
            step, patient_step, promised = _scoring_step(r, moving, eta, held)
            before, climbs = eta.log_likelihood.sum(axis=1) + r.prior(moving)[0], promised > SETTLED
            gain = _climb(r, moving[climbs], step[climbs], patient_step[climbs], before[climbs])
            if not len(moving := moving[climbs][gain > SETTLED / 3]):
                break
        unsettled += list(moving)
    return np.array(unsettled, int)


def _climb(
    r: Regression, genes: np.ndarray, step: np.ndarray, patient_step: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """Take as much of each gene's step as raises its density from `before`, and return the gain."""
    coefficients, patients = r.coefficients[genes], r.patients[genes]
    share = LONGEST_STEP / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), LONGEST_STEP)
    gain, left = np.zeros(len(genes)), np.arange(len(genes))
    for shortened in (1.0, 0.4, 0.1, 0.02, 0.0):
        r.coefficients[genes[left]] = (coefficients + shortened * share * step)[left]
        r.keep_within_bound()
        r.patients[genes[left]] = (patients + shortened * share * patient_step)[left]
        gain[left] = r.log_density(genes[left]) - before[left]
        if not len(left := left[~(gain[left] >= 0)]):
            break
    return gain
