"""Draws of the fold changes that are joint over terms and over genes. They are independent, and form no chain.

What is drawn is each gene's coefficients, so one seed gives draws of any comparisons that go together. Between genes,
each lane and each patient gets random multipliers for its residuals in all genes, as in the multiplier bootstrap, so
genes are correlated as those are.
"""

import numpy as np
import xarray as xr

from rcrnorm_pymc.contrasts.fitting import Fitted
from rcrnorm_pymc.contrasts.gene_tests import errors_of
from rcrnorm_pymc.contrasts.regression import COUNTING, LANES, PATIENTS
from rcrnorm_pymc.contrasts.table import Change
from rcrnorm_pymc.model.expression import LOG2_OF_10

MOST_FREEDOM = 200  # A t with more is as good as normal.
MOST_AT_ONCE = 4_000_000
ABOUT = "Independent draws from the distribution behind the intervals. They are no Markov chain, and have no R-hat."


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric square root, which is alike for genes whose covariances are alike."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def draw_changes(
    fit: Fitted, weights: np.ndarray, changes: list[Change], shown: np.ndarray, number: int, rng: np.random.Generator
) -> np.ndarray:
    """Return draws of the log2 fold changes of the `shown` genes, as draw x term x gene."""
    r, terms, on_basis = fit.regression, len(weights), weights @ fit.design.to_coded
    absorbed = max(fit.design.absorbed.shape[0] - 1, 0)  # These many columns are drawn only if they are compared.
    drawn = slice(absorbed * np.allclose(on_basis[:, :absorbed] / abs(on_basis).max(axis=1, keepdims=True), 0), None)
    errors, rows = errors_of(fit, np.linalg.inv(fit.design.to_coded)[drawn]), on_basis[:, drawn]
    value, variance, freedom, inward, outward = np.stack(
        [(c.estimates.value[:, 0], c.estimates.covariance[:, 0, 0], c.estimates.freedom, *c[1:3]) for c in changes], -1
    )
    # The gene's own sources of error are scaled to what its test found.
    added, expected = (np.vecdot(rows, rows @ each) for each in (errors.added, errors.components.sum(axis=1)))
    scaled = np.sqrt((variance - added) / expected)[:, :, None] * rows
    residuals, residual_variance = r.residuals()
    of_lanes = (residuals - r.patients @ r.membership) / np.sqrt(residual_variance)
    sources = [
        (scaled @ _root(errors.components[:, LANES] + errors.components[:, COUNTING]), _unit(of_lanes)),
        (scaled @ _root(errors.components[:, PATIENTS]), _unit(r.patients)),
        (rows @ _root(errors.zero), np.ones((len(value), 1))),
    ]
    if fit.probe_sets is not None:
        sources.append((rows @ _root(errors.calibration), np.eye(len(value))))

    whole_freedom = np.clip(freedom.round(), 1, MOST_FREEDOM).astype(int)
    draws = np.empty((number, terms, shown.sum()), np.float32)
    for part in np.array_split(draws, min(-(-number * len(value) * len(rows.T) // MOST_AT_ONCE), number)):
        normal = np.zeros((*value.shape, len(part)))
        for root, pattern in sources:
            normal += root @ np.tensordot(pattern, rng.standard_normal((len(pattern.T), len(rows.T), len(part))), 1)
        # All genes share the chi-squared that makes a normal a t, because the same lanes gave all their variances.
        chi_squared = np.cumsum(rng.standard_normal((MOST_FREEDOM, len(part))) ** 2, axis=0)[whole_freedom - 1]
        t = normal / np.sqrt(chi_squared * (variance / whole_freedom)[:, :, None])
        error = np.where(t * value[:, :, None] > 0, outward[:, :, None], inward[:, :, None])
        part[:] = LOG2_OF_10 * (value[:, :, None] + t * error)[shown].T
    return draws


def as_tree(draws: np.ndarray, terms: list[str], genes: np.ndarray) -> xr.DataTree:
    """Return the draws for ArviZ. It needs a dimension "chain", and gives no R-hat if that has a length of 1."""
    coords = {"chain": [0], "draw": np.arange(len(draws)), "term": terms, "gene": genes}
    posterior = xr.DataArray(draws[None], coords).to_dataset(name="log2_fold_change").assign_attrs(about=ABOUT)
    return xr.DataTree.from_dict({"posterior": posterior})
