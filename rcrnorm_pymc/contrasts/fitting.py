"""The one fit behind all comparisons. docs/differential.md lists its steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rcrnorm_pymc.contrasts.design import Design
from rcrnorm_pymc.contrasts.estimation import estimate, estimate_counting, move_offsets, settle, start
from rcrnorm_pymc.contrasts.probe_sets import SetEffects
from rcrnorm_pymc.contrasts.reference import changes_of, find_zero, housekeeper_weights
from rcrnorm_pymc.contrasts.regression import Regression, maximize
from rcrnorm_pymc.contrasts.unwanted import add_factors, tilt_factors
from rcrnorm_pymc.controls.detection import genes_at_background
from rcrnorm_pymc.study import Study

FEWEST_CLEAR_GENES = 5  # With fewer regular genes above background, the faint ones have to serve too.


class Fitted(NamedTuple):
    """The fit. Its regression's columns are the intercept, the design's basis and any unwanted factors.

    Attributes
    ----------
    log_covariance
        For each gene, the posterior covariance of the logs of its variance components.
    zero_covariance
        What doubt about the zero adds to the covariance of every gene's effects of the formula's columns.
    clear, unsettled
        The numbers of the genes that lie above background, and of those that did not converge.
    """

    design: Design
    regression: Regression
    log_covariance: np.ndarray
    zero_covariance: np.ndarray
    probe_sets: SetEffects | None
    clear: np.ndarray
    unsettled: np.ndarray

    @property
    def unwanted_factors(self) -> np.ndarray:
        """Lane x factor."""
        return self.regression.x[:, 1 + len(self.design.basis.T) :]

    def on_coefficients(self, weights: np.ndarray) -> np.ndarray:
        """Return combinations of the formula's columns as combinations of the regression's coefficients."""
        return self.regression.on_coefficients(weights @ self.design.to_coded)


def fit_genes(
    study: Study,
    design: Design,
    uses_housekeepers: bool,
    unwanted_factors: int,
    probe_sets: SetEffects | None,
    advance: Callable[[], object],
) -> Fitted:
    """Fit all genes. `advance` is called after each round of estimation."""
    is_clear, regular = ~genes_at_background(study.data), ~study.housekeeping
    housekeepers = ~regular & is_clear & uses_housekeepers
    clear = np.flatnonzero(is_clear | (regular & ((is_clear & regular).sum() < FEWEST_CLEAR_GENES)))

    r = start(study, design, 0.0 if probe_sets is None else probe_sets.mean @ probe_sets.wells.T)
    prior, share = estimate(r, advance, with_offsets=True), np.zeros(len(regular))
    if unwanted_factors:
        add_factors(r, unwanted_factors, clear)
        prior = estimate(r, advance, with_offsets=True)
        tilt_factors(r, design, clear, regular)
    if housekeepers.any():
        (residuals, variance), weights, freedom = r.residuals(), np.zeros_like(r.count), len(r.x) - len(r.x.T)
        weights[housekeepers] = housekeeper_weights(residuals[housekeepers], variance[housekeepers], freedom)
        move_offsets(r, residuals, weights)
        prior, share = estimate(r, advance, with_offsets=False), weights.mean(axis=1)
    unsettled = settle(r, prior)
    maximize(r)
    log_covariance = estimate_counting(r, prior)

    size, to_coded = len(design.basis.T), linalg.block_diag(design.to_coded, np.eye(unwanted_factors))
    zero, covariance = np.zeros(len(to_coded)), np.zeros_like(to_coded)
    for positions in [*(block.positions for block in design.blocks), *([k] for k in range(size, len(zero)))]:
        changes = changes_of(r, to_coded[positions], clear, regular)
        found = find_zero(changes, housekeepers[clear], share[clear])
        zero[positions] = found.mean @ changes.axes
        covariance[np.ix_(positions, positions)] = changes.axes.T @ found.covariance @ changes.axes
    r.shift(np.r_[0, np.linalg.solve(to_coded, zero)])
    unsettled = np.union1d(unsettled, maximize(r))
    return Fitted(design, r, log_covariance, covariance[:size, :size], probe_sets, clear, unsettled)
