"""From counts and a design to each gene's effects, with the lanes' loading estimated along the way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcrnorm_pymc.contrasts.baseline import chance_of_change, excess_correlation, find_baseline
from rcrnorm_pymc.contrasts.linear import LeastSquares
from rcrnorm_pymc.contrasts.probe_sets import SetEffects
from rcrnorm_pymc.contrasts.regression import Regression, linearize, maximize
from rcrnorm_pymc.contrasts.variances import Variances, estimate_variances
from rcrnorm_pymc.count_model.background import ProbeBackground
from rcrnorm_pymc.count_model.likelihood import crude_log_signal
from rcrnorm_pymc.count_model.measured import Measured, log_signals
from rcrnorm_pymc.count_model.reference_genes import Choice, choose
from rcrnorm_pymc.count_model.shared_level import fit_shared, is_seen, mean_level
from rcrnorm_pymc.count_model.zero import Votes, find_zero
from rcrnorm_pymc.model.priors import Normal
from rcrnorm_pymc.model.study import Study

MOST_ROUNDS, SETTLED_LOG_ERROR = 8, 0.02
# The prior probability that the largest group of genes is the unchanged one, to within its small standard error.
PANEL_CREDIT = 0.2


class Changes(NamedTuple):
    """The tested effects of genes or of sets, as row x effect, in log10 for each unit of their columns.

    Attributes
    ----------
    estimate, error, freedom
        The estimate, its standard error toward zero, and the degrees of freedom of that.
    outward_error
        The standard error away from zero. It is the larger one when a group's counts lie at background.
    changed
        The probability that the row has an effect at all.
    at_background
        For each row, whether no lane's signal exceeds its background.
    log_signal, log_signal_sd
        Each row's signal in each lane, at the average lane's amount of RNA, and its SD from counting.
    """

    estimate: np.ndarray
    error: np.ndarray
    freedom: np.ndarray
    outward_error: np.ndarray
    changed: np.ndarray
    at_background: np.ndarray
    log_signal: np.ndarray
    log_signal_sd: np.ndarray


class Errors(NamedTuple):
    """The parts of the tested coefficients' errors, as gene x effect.

    `own` is a gene's standard error, of which `of_background` comes from doubt about its background. The zero adds one
    variance to all genes, and a calibration adds one to each.
    """

    own: np.ndarray
    of_background: np.ndarray
    zero_variance: np.ndarray
    calibration_variance: np.ndarray


class Effects(NamedTuple):
    """The genes' changes, and what the test of a gene set needs besides.

    Attributes
    ----------
    genes, unsettled
        The changes, and whether each gene's fit did not converge.
    choice
        Whether the housekeepers set the zero.
    regression, columns, unit
        The fitted regression, its tested columns, and how many of the user's units each of those spans.
    errors
        The parts of those coefficients' errors.
    """

    genes: Changes
    unsettled: np.ndarray
    choice: Choice
    regression: Regression
    columns: np.ndarray
    unit: np.ndarray
    errors: Errors


def _start(study: Study, x: np.ndarray, patient: np.ndarray | None, sets: SetEffects | None) -> Regression:
    """Return a regression that starts from least squares on the logs of the counts less their background."""
    count, level, lanes = study.data.genes.to_numpy(float), study.gene_background.T, len(x)
    known = np.broadcast_to(0.0, count.shape) if sets is None else sets.mean
    eta = crude_log_signal(count, level) - known
    strong = eta[eta.mean(axis=1) >= np.quantile(eta.mean(axis=1), 0.7)]
    offset = np.median(strong - strong.mean(axis=1, keepdims=True), axis=0) + eta.mean()
    coefficients = np.linalg.lstsq(x, (eta - offset).T)[0].T
    tau = np.clip((eta - offset - coefficients @ x.T).std(axis=1), 0.05, 1)
    membership = sparse.csr_array((0, lanes) if patient is None else (np.ones(lanes), (patient, np.arange(lanes))))
    return Regression(
        count,
        level,
        known,
        ProbeBackground(study.priors.log_rho, study.priors.dispersion),
        x,
        membership,
        offset,
        np.column_stack([coefficients, np.zeros(len(count))]),
        np.zeros((len(count), membership.shape[0])),
        tau,
        tau.copy(),
    )


def _update_offsets(r: Regression) -> None:
    """Move into each lane's offset what its genes have in common, and likewise for each patient."""
    # Without this addition the steadiest gene would set the offsets, and then look steadier still.
    added, total, information = np.median(r.tau) ** 2 / 2, np.zeros(len(r.offset)), np.zeros(len(r.offset))
    for genes in r.parts():
        score, noise, _ = linearize(r, genes)
        variance = noise + r.tau[genes, None] ** 2
        total += (score * variance / (variance + added)).sum(axis=0)
        information += (1 / (variance + added)).sum(axis=0)
    shared = np.average(r.patients, axis=0, weights=1 / (r.sigma_patient**2 + np.median(r.sigma_patient) ** 2))
    r.offset += np.clip(total / information, -0.5, 0.5) + shared @ r.membership
    r.patients -= shared


def _alternate(r: Regression, tested: np.ndarray, *, with_offsets: bool = True) -> tuple[Variances, np.ndarray]:
    """Estimate the coefficients, the offsets and the SDs in turn, until the standard errors stay as they are."""
    previous = np.ones((len(r.count), len(tested)))
    for _ in range(MOST_ROUNDS):
        for _ in range(2 * with_offsets):
            maximize(r)
            _update_offsets(r)
        unsettled, variances = maximize(r), estimate_variances(r, tested)
        if np.quantile(abs(np.log(variances.error / previous)), 0.98) < SETTLED_LOG_ERROR:
            break
        r.tau, r.sigma_patient, previous = variances.tau, variances.sigma_patient, variances.error
    return variances, unsettled


def _without(r: Regression, column: int, genes: np.ndarray) -> Regression:
    """Return the regression in which these genes are fitted with one effect held at zero."""
    null = replace(r, coefficients=r.coefficients.copy(), patients=r.patients.copy())
    # Start near the higher lanes, since it is hard to climb from far below a high count.
    null.coefficients[genes, 0] += np.outer(r.coefficients[genes, column], r.x[:, column]).max(axis=1) / 2
    null.coefficients[genes, column] = 0
    maximize(null, genes, held=column)
    return null


def _background_doubt(null: Regression, column: int, genes: np.ndarray) -> np.ndarray:
    """Return how far an effect of zero would seem to move for each unit of error in log rho.

    This is near zero unless the groups differ in RNA input. Where they do, the fit may have taken biology that goes
    with RNA quality for background, and the likelihood's own error does not allow for that.
    """
    moved = []
    for part in null.parts(genes):
        _, noise, columns = linearize(null, part)
        equations = LeastSquares(columns, 1 / (noise + null.tau[part, None] ** 2), null.prior(part)[2], null.membership)
        covariance = equations.solve(null.coefficients[part], null.patients[part], null.sigma_patient[part]).covariance
        moved += list(covariance[:, column, -1] / covariance[:, -1, -1])
    return np.array(moved)


def _errors(r: Regression, v: Variances, k: int, column: int) -> np.ndarray:
    """Return the standard errors at which a normal gives each effect's own likelihood ratio against zero.

    Near background the likelihood is far from normal: a gene that is off in one group has no upper limit to its
    fold change, yet it has clearly changed. The second row is the part that comes from doubt about the background.
    """
    error = v.error[:, k].copy()
    genes = np.flatnonzero(abs(r.coefficients[:, column]) > 0.6 * error)  # For the others it makes no difference.
    null = _without(r, column, genes)
    ratio = 2 * np.maximum(r.log_density(genes) - null.log_density(genes), 1e-6)
    by_ratio = np.minimum(abs(r.coefficients[genes, column]) / np.sqrt(ratio) / v.error_if_known[genes, k], 3)
    error[genes] *= np.where(v.noise[genes] > v.tau[genes] ** 2 / 4, by_ratio, 1)
    doubt = np.zeros_like(error)
    doubt[genes] = abs(_background_doubt(null, column, genes) * r.coefficients[genes, -1])
    return np.array([np.hypot(error, doubt), doubt])


def _residuals(r: Regression) -> Measured:
    """Return the log signals less the offsets and the design's effects, as lane x gene."""
    every = np.arange(len(r.count))
    eta = log_signals(r.count, r.own_background(every), r.background.dispersion)
    return Measured((eta.value - r.fixed_part(every)).T, eta.variance.T)


def _zero(change: np.ndarray, error: np.ndarray, voters: np.ndarray, regular: np.ndarray, panel: Normal) -> Normal:
    """Return the zero of one effect after the housekeepers have voted on the `panel`'s."""
    spread = float(np.hypot(change[regular].std() if regular.any() else 0, panel.sigma))
    zero = find_zero(Votes(change[voters], error[voters], panel, PANEL_CREDIT, spread))
    return Normal(zero.mean, np.sqrt(zero.variance))


def estimate_effects(
    study: Study,
    design: np.ndarray,
    tested: np.ndarray,
    patient: np.ndarray | None,
    relative_to: str | None,
    sets: SetEffects | None = None,
) -> Effects:
    """Return the effects of the `tested` columns of a design without its intercept. `patient` numbers each lane's."""
    unit, columns, housekeeping = np.ptp(design, axis=0), tested + 1, study.housekeeping
    r = _start(study, np.column_stack([np.ones(len(design)), (design - design.mean(axis=0)) / unit]), patient, sets)
    v, unsettled = _alternate(r, columns)
    residuals = _residuals(r)
    is_clear = is_seen(residuals)
    choice = choose(study.data, is_clear, relative_to)
    if choice.uses_housekeepers:
        # A level that genes share also differs within a group. It is part of their variation, and so of their errors.
        r.offset -= mean_level(residuals, fit_shared(residuals, housekeeping, used_up=r.x.shape[1]))
        v, unsettled = _alternate(r, columns, with_offsets=False)
    every = np.arange(len(r.count))
    eta, typical = r.integrals(every), r.level * np.exp(r.background.log_rho.mu)
    at_background = (10**eta.mean < np.maximum(r.own_background(every), typical)).all(axis=1)

    seen = ~at_background if (~at_background).sum() >= 3 else np.ones(len(every), bool)
    residual = (eta.mean - r.fixed_part(every))[seen]
    together = excess_correlation(residual if patient is None else r.patients[seen])
    changed, shared_variance = np.zeros_like(v.error), np.zeros(len(columns))
    for k, column in enumerate(columns):
        change, error = r.coefficients[:, column], v.error[:, k]
        proposed, variance, changed[seen, k] = find_baseline(change[seen], error[seen], housekeeping[seen])
        by_chance = together * np.median(error[seen] ** 2)
        zero = Normal(proposed, np.sqrt(variance + by_chance + 1e-12))
        if choice.uses_housekeepers:
            zero = _zero(change, error, is_clear & housekeeping, is_clear & ~housekeeping, zero)
            from_zero, with_zero = change - zero.mu, np.hypot(error, zero.sigma)
            changed[seen, k] = chance_of_change(from_zero[seen], with_zero[seen], housekeeping[seen])
        r.offset += zero.mu * r.x[:, column]
        r.coefficients[:, column] -= zero.mu
        # However well the housekeepers agree, chance still shifts correlated genes together, and calls would cluster.
        shared_variance[k] = max(zero.sigma**2, by_chance)
    maximize(r)
    error, doubt = np.stack([_errors(r, v, k, column) for k, column in enumerate(columns)], axis=2)
    # Where groups lie in different probe sets, the calibration's error does not average out over their wells.
    of_calibration = np.zeros_like(error) if sets is None else sets.variance_of(np.linalg.pinv(r.x)[columns])
    added = shared_variance + of_calibration
    total = error**2 + added
    genes = Changes(
        estimate=r.coefficients[:, columns] / unit[tested],
        error=np.sqrt(total) / unit[tested],
        freedom=v.freedom * (total / error**2) ** 2,
        outward_error=np.sqrt(np.maximum(error, v.error) ** 2 + added) / unit[tested],
        changed=changed,
        at_background=at_background,
        log_signal=eta.mean - r.known - r.offset + r.offset.mean(),
        log_signal_sd=np.sqrt(eta.variance),
    )
    errors = Errors(error, doubt, shared_variance, of_calibration)
    return Effects(genes, np.isin(every, unsettled), choice, r, columns, unit[tested], errors)
