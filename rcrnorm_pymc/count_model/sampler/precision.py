"""Whether a run of the count model's sampler is precise in what it reports, by the method of batch means.

Some parameters mix slowly and move no value, such as the factors' rotation or the spread of a gene at background. So a
run is judged by its values and by the loadings behind its normalized counts, and not by every parameter that it has.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.model.expression import Tables
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.study import Study

# Monte Carlo errors, in posterior SDs. So large a share of the genes, and of the lanes, must be precise.
PRECISE, SHARE, DOUBTFUL = 0.1, 0.95, 0.25
RULE = (
    f"the Monte Carlo error of the values was at most {PRECISE} of their posterior SD for {SHARE:.0%} of the genes, "
    f"and so was that of the loading for {SHARE:.0%} of the lanes"
)


class Batch(NamedTuple):
    """A stretch of all chains: its `draws`, as chain x draw x ..., and averages over all its `sweeps`.

    `means` is kappa's in each chain, as chain x lane x gene. The mean squares of kappa and of its relative value are
    over all chains.
    """

    draws: Draws
    sweeps: int
    means: np.ndarray
    squares: np.ndarray
    relative_squares: np.ndarray

    def thinned(self) -> Batch:
        """Return it with every other draw. The averages stay those of all sweeps."""
        return self._replace(draws={name: values[:, 1::2].copy() for name, values in self.draws.items()})


def _averages(batches: Sequence[Batch]) -> Batch:
    sweeps = sum(batch.sweeps for batch in batches)
    tables = zip(*((batch.means, batch.squares, batch.relative_squares) for batch in batches), strict=True)
    weights = np.array([batch.sweeps / sweeps for batch in batches], np.float32)
    return Batch({}, sweeps, *(np.average(table, axis=0, weights=weights) for table in tables))


def merged(batches: Sequence[Batch]) -> Batch:
    """Return some batches that follow each other as one."""
    draws = {name: np.concatenate([batch.draws[name] for batch in batches], axis=1) for name in batches[0].draws}
    return _averages(batches)._replace(draws=draws)


def _relative(kappa: np.ndarray) -> np.ndarray:
    return kappa - kappa.mean(axis=-2, keepdims=True)


def summarized(batch: Batch) -> Tables:
    """Return kappa's posterior "mean", "sd" and "relative_sd"."""
    mean = batch.means.mean(axis=0, dtype=float)
    variances = {"sd": batch.squares - mean**2, "relative_sd": batch.relative_squares - _relative(mean) ** 2}
    return {"mean": mean} | {name: np.sqrt(np.maximum(variance, 1e-12)) for name, variance in variances.items()}


def _variance_of_mean(means: np.ndarray) -> np.ndarray:
    """Return the squared Monte Carlo error, from the means of the batches of all chains along the first axis."""
    return means.var(axis=0) / (len(means) - 1) if len(means) > 1 else np.full(means.shape[1:], np.inf)


def _errors(study: Study, batches: Sequence[Batch]) -> dict[str, pd.Series]:
    """Return the Monte Carlo errors of the values of the "genes" and of the loadings of the "lanes", in posterior SDs.

    A gene's is the root mean square over its lanes, of the worse of its two SDs.
    """
    means, tables = np.concatenate([batch.means for batch in batches]), summarized(_averages(batches))
    absolute = (_variance_of_mean(means) / tables["sd"] ** 2).mean(axis=0)
    relative = (_variance_of_mean(_relative(means)) / tables["relative_sd"] ** 2).mean(axis=0)
    phi = [batch.draws["phi"] for batch in batches]
    of_phi = _variance_of_mean(np.concatenate([draws.mean(axis=1) for draws in phi])) / np.hstack(phi).var(axis=(0, 1))
    genes = pd.Series(np.sqrt(np.maximum(absolute, relative), dtype=float), study.data.genes.index)
    return {"genes": genes, "lanes": pd.Series(np.sqrt(of_phi), study.data.lanes)}


def shortfalls(study: Study, batches: Sequence[Batch]) -> list[str]:
    """Return what keeps a run from being precise."""
    judged = {"genes": "genes' values", "lanes": "lanes' loadings"}
    return [
        f"{(~(errors <= PRECISE)).sum()} {judged[kind]} have a Monte Carlo error above {PRECISE} SD"
        for kind, errors in _errors(study, batches).items()
        if not errors.fillna(np.inf).quantile(SHARE, "lower") <= PRECISE
    ]


def doubts(study: Study, batches: Sequence[Batch]) -> list[str]:
    """Return warnings that name the genes and lanes whose values could change in another run.

    The batches of a chain that is stuck agree, and so understate the error. It is therefore also found with each whole
    chain as one batch, and the larger figure counts.
    """
    errors = _errors(study, batches)
    if len(batches[0].means) > 1:
        of_chains = _errors(study, [merged(batches)])
        errors = {kind: errors[kind].clip(lower=of_chains[kind]) for kind in errors}
    return [
        WarningMessage(
            f"The sampler mixed slowly for these {kind}, so their values could change by half an SD or more in "
            f"another run: {listed(error[error > DOUBTFUL].sort_values(ascending=False).index, 40)}. If they "
            "matter, ask for more draws (--draws).",
            "slow_mixing",
        )
        for kind, error in errors.items()
        if (error > DOUBTFUL).any()
    ]
