"""The two errors that a set's genes share, and that the model, whose genes are independent, does not know of.

Both are learned from a cohort's values. All tables here are in log10, with lanes in their rows.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.count_model.swaps import find_swaps
from rcrnorm_pymc.data.quality import qc
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.model.priors import Normal

# The prior of the natural log of a score's own technical error. It is wide, around 2% of the expression.
LOG_TECHNICAL = Normal(np.log(0.008), 1.2)
TECHNICAL_NODES = np.geomspace(0.0005, 0.5, 40)


class Cohort(NamedTuple):
    """A fit's `values` and their relative `variance`, and whether each gene lies `at_background`.

    `sample` numbers the lanes that are trusted replicates, and is -1 for the others. `lot` numbers each lane's lot, and
    `noise` is its factor on the variance of any technical error.
    """

    values: np.ndarray
    variance: np.ndarray
    at_background: np.ndarray
    sample: np.ndarray
    lot: np.ndarray
    noise: np.ndarray

    @property
    def gene_variance(self) -> np.ndarray:
        """The variance of each gene's true values over lanes."""
        return self.values.var(axis=0) + self.variance.mean(axis=0)

    def replicate_design(self) -> tuple[np.ndarray, int]:
        """Return independent columns for the replicate lanes' samples and lots, and how many are for the lots."""
        sample, lot = self.sample[self.sample >= 0], self.lot[self.sample >= 0]
        columns = np.hstack([codes[:, None] == np.unique(codes) for codes in (sample, lot)]).astype(float)
        axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return axes[:, sizes > 1e-8], int((sizes > 1e-8).sum()) - len(set(sample))

    @property
    def shows_technical_error(self) -> bool:
        """Whether any replicate is left over once the lots' effects are known."""
        return bool((self.sample >= 0).any()) and np.subtract(*self.replicate_design()[0].shape) > 0


def cohort_of(record: Record) -> Cohort:
    """Return what a fit's own lanes show."""
    study, values, variance = record.study, record.tables["mean"], record.tables["relative_sd"] ** 2
    noise = record.posterior["lane_noise"][0, 0].to_numpy() ** 2 if "lane_noise" in record.posterior else 1.0
    faint, lanes = ~qc(study.data).genes["passed"].to_numpy(), len(values)
    cohort = Cohort(values, variance, faint, np.full(lanes, -1), study.lot_codes, noise * np.ones(lanes))
    if study.replicate is None:
        return cohort
    measured, deviation = Measured(values, variance), values - values.mean(axis=0)
    trusted = study.replicate.mask(find_swaps(measured, deviation, cohort.gene_variance**0.5, study.replicate)[0])
    return cohort._replace(sample=pd.factorize(trusted.where(trusted.duplicated(keep=False)))[0])


def _between_genes(parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the square of each weighted sum, less each gene's own square."""
    return (parts @ weights) ** 2 - parts**2 @ weights**2


def shrinkage_variance(cohort: Cohort, variance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the error of shrinking genes one by one when they move together, for lanes with this `variance`.

    A faint gene's value stays near its mean. Where its whole set is high, all such values are too low at once.
    """
    total, lanes, size = cohort.gene_variance, len(cohort.values), abs(weights)
    spread = cohort.values.var(axis=0)
    covariance = _between_genes(cohort.values - cohort.values.mean(axis=0), weights).mean(axis=0)
    by_chance = np.sqrt(2 * np.maximum(_between_genes(spread, weights**2), 0) / lanes)  # Its standard error.
    if_in_step = _between_genes(spread / np.sqrt(total), size)
    correlation = np.clip((covariance - by_chance) / np.maximum(if_in_step, 1e-12), 0, 1)
    return correlation * _between_genes(np.minimum(variance, total) / np.sqrt(total), size)


def technical_variance(cohort: Cohort, weights: np.ndarray) -> np.ndarray:
    """Return how much more each score varies between replicates than its genes' errors would make it.

    This is a posterior mean, so it is larger the fewer the replicates are, as a t interval is wider.
    """
    paired, (design, for_lots) = cohort.sample >= 0, cohort.replicate_design()
    score, of_genes = (cohort.values[paired] @ weights).T, (cohort.variance[paired] @ weights**2).T
    log_posterior = []
    for tau in TECHNICAL_NODES:  # The restricted likelihood, in which the samples and lots are integrated out.
        precision = 1 / (of_genes + cohort.noise[paired] * tau**2)
        information = (design.T * precision[:, None]) @ design
        fitted = np.linalg.solve(information, ((precision * score) @ design)[:, :, None])[:, :, 0] @ design.T
        deviance = (precision * (score - fitted) ** 2 - np.log(precision)).sum(axis=1) + np.linalg.slogdet(information)[
            1
        ]
        log_posterior.append(-(deviance + ((np.log(tau) - LOG_TECHNICAL.mu) / LOG_TECHNICAL.sigma) ** 2) / 2)
    # The lots' effects come from the same replicates, and so carry a share of this error.
    of_lots = for_lots / (paired.sum() - design.shape[1] + for_lots)
    return (1 + of_lots) * TECHNICAL_NODES**2 @ special.softmax(log_posterior, axis=0)
