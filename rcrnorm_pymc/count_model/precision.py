"""Whether a run of the count model's sampler is precise in what it reports. docs/model.md states the rule.

A gene at background has parameters that mix slowly, but that hardly move any value. So a run is judged by its scalar
parameters, its loadings, and each gene's values and SDs, and not by every parameter that it has.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from rcrnorm_pymc.count_model.likelihood import LN10, count_variance
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.model.study import ASSUMED_SIGMA_E, Study

# For each scalar. An ESS of 200 puts its mean within 0.07 SD, and R-hat then passes this limit only by rare chance.
MAX_R_HAT, MIN_ESS = 1.03, 200
# Monte Carlo errors, in posterior SDs. So large a share of the genes, and of the lanes, must be precise.
PRECISE, SHARE, DOUBTFUL = 0.1, 0.95, 0.2
BATCHES = 3  # For each chain. They must be long enough to be nearly independent.


class Precision(NamedTuple):
    """The ESS and R-hat of the `scalars`, and the Monte Carlo errors of the `genes` and of the loadings of `lanes`."""

    scalars: pd.DataFrame
    genes: pd.Series
    lanes: pd.Series

    @property
    def shortfalls(self) -> list[str]:
        """What keeps the run from being precise."""
        found, table = [], self.scalars
        if len(bad := table[~(table["r_hat"] <= MAX_R_HAT) | (table["ess_bulk"] < MIN_ESS)].sort_values("ess_bulk")):
            found.append(
                f"R-hat is up to {bad['r_hat'].max():.3f} and the effective sample size down to "
                f"{bad['ess_bulk'].min():.0f}, worst for {listed(bad.index[:4])}"
            )
        for kind, errors in (("genes' values", self.genes), ("lanes' loadings", self.lanes)):
            if not errors.quantile(SHARE, "lower") <= PRECISE:
                found.append(f"{(errors > PRECISE).sum()} {kind} have a Monte Carlo error above {PRECISE} SD")
        return found

    @property
    def doubts(self) -> list[str]:
        """Sentences that name the genes and lanes whose values could change in another run."""
        return [
            f"The sampler mixed slowly for these {kind}, so their values could change by half an SD or more in another "
            f"run: {listed(errors[errors > DOUBTFUL].sort_values(ascending=False).index, 40)}. If they matter, ask for "
            "more draws (--draws)."
            for kind, errors in (("genes", self.genes), ("lanes", self.lanes))
            if (errors > DOUBTFUL).any()
        ]


def _standard_error(draws: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo error of the mean of chain x draw x element, from the scatter of batches' means."""
    means = np.concatenate([batch.mean(axis=1) for batch in np.array_split(draws, BATCHES, axis=1)])
    return means.std(axis=0, ddof=1) / np.sqrt(len(means))


def _errors_of_values(study: Study, draws: Draws) -> np.ndarray:
    """Return the Monte Carlo error of each gene's values, or of their SDs if that is larger, as a share of those SDs.

    A gene's values follow its own parameters as far as its counts say little, so that share weighs their errors.
    """
    sigma, background = draws["sigma_gene"], study.gene_background
    rho = draws["rho"].mean(axis=(0, 1))
    background = background * (rho[study.lot_codes] if rho.ndim == 2 else rho)
    signal = np.maximum(study.data.genes.to_numpy().T - background, 0)
    information = (LN10 * signal) ** 2 / count_variance(signal, background, study.priors.dispersion)
    from_prior = (1 / (1 + information * (sigma**2).mean(axis=(0, 1)))).mean(axis=0).astype(sigma.dtype)

    level = from_prior * draws["lam"] - (1 - from_prior) * draws.get("d_gene", 0)
    own_sd = np.sqrt(from_prior * sigma**2 + ASSUMED_SIGMA_E**2)
    typical_sd = own_sd.mean(axis=(0, 1))
    of_values = _standard_error(level) / np.hypot(level.std(axis=(0, 1)), typical_sd)
    return np.maximum(of_values, _standard_error(own_sd) / typical_sd)


def assess(study: Study, draws: Draws) -> Precision:
    """Return the precision of draws from several chains, given as chain x draw x ..."""
    names = [name for name, values in draws.items() if values.ndim == 2]
    scalars = np.array([draws[name] for name in names])
    with np.errstate(divide="ignore", invalid="ignore"):  # A chain that is stuck has no R-hat.
        table = {"ess_bulk": array_stats.ess(scalars, method="bulk"), "r_hat": array_stats.rhat(scalars)}
        of_lanes = _standard_error(draws["phi"]) / draws["phi"].std(axis=(0, 1))
    of_genes = pd.Series(_errors_of_values(study, draws), study.data.genes.index)
    return Precision(pd.DataFrame(table, names), of_genes, pd.Series(of_lanes, study.data.lanes))
