"""The variance components and the zero, against textbook formulas and brute force."""

import numpy as np
import pytest
from scipy import sparse, stats

from rcrnorm_pymc.contrasts import variances as v
from rcrnorm_pymc.contrasts.linear import LinearModel
from rcrnorm_pymc.contrasts.reference import Changes, regress_unchanged, zero_of_housekeepers
from rcrnorm_pymc.contrasts.regression import LANES, PATIENTS


def plain(y, x, membership=None):
    membership = sparse.csr_array((0, len(x)) if membership is None else membership)
    return LinearModel(y, np.broadcast_to(x, (len(y), *x.shape)), 1e-10 * np.eye(len(x.T)), 0 * y, membership)


def test_score_and_information_are_those_of_the_dense_matrices():
    rng, z = np.random.default_rng(1), np.eye(4)[[0, 0, 0, 1, 1, 2, 2, 2, 3]]
    y, x, noise, variances = rng.normal(size=9), rng.normal(size=(9, 2)), rng.uniform(0.1, 1, 9), [0.5, 1.3, 0.8]
    parts = [size * part for size, part in zip(variances, (np.eye(9), np.diag(noise), z @ z.T), strict=True)]
    inverse = np.linalg.inv(sum(parts))
    p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    found = v.restricted_likelihood(plain(y[None], x, z.T)._replace(noise=noise[None]), np.array([variances]))
    np.testing.assert_allclose(found.score[0], [(y @ p @ a @ p @ y - np.trace(p @ a)) / 2 for a in parts], atol=1e-4)
    np.testing.assert_allclose(
        found.information[0], [[np.trace(p @ a @ p @ b) / 2 for a in parts] for b in parts], rtol=0.01
    )


def test_one_component_is_moderated_as_in_limma():
    rng, x = np.random.default_rng(1), np.column_stack([np.ones(8), np.arange(8) % 2])
    true = 0.04 * 6 / rng.chisquare(6, 4000)
    y = rng.normal(0, np.sqrt(true)[:, None], (4000, 8))
    sample, variances = np.linalg.lstsq(x, y.T)[1] / 6, np.full((4000, 3), 0.1)
    prior = v.first_prior(variances)
    for _ in range(8):
        likelihood = v.restricted_likelihood(plain(y, x), variances)
        prior = v.learn_prior(variances, likelihood, prior, np.ones((4000, 1)))
        variances, log_covariance = v.moderated(variances, likelihood, prior)
    scale, freedom = prior.scale[0, LANES], prior.freedom[LANES]
    assert (scale, freedom) == (pytest.approx(0.04, rel=0.06), pytest.approx(6, rel=0.15))
    np.testing.assert_allclose(variances[:, LANES], (freedom * scale + 6 * sample) / (freedom + 6), rtol=0.005)
    np.testing.assert_allclose(2 / log_covariance[:, LANES, LANES], freedom + 6, rtol=0.005)


def test_without_a_prior_a_balanced_design_gives_the_analysis_of_variance():
    rng, patient = np.random.default_rng(1), np.repeat(range(10), 3)
    y = rng.normal(0, 1, (5, 10))[:, patient] + rng.normal(0, 0.5, (5, 30))
    model = plain(y, np.ones((30, 1)), np.eye(10)[patient].T)
    variances, log_covariance = v.unmoderated(model)
    within, between = (
        y.reshape(5, 10, 3).var(axis=2, ddof=1).mean(axis=1),
        y.reshape(5, 10, 3).mean(axis=2).var(axis=1, ddof=1),
    )
    np.testing.assert_allclose(variances[:, [LANES, PATIENTS]].T, [within, between - within / 3], rtol=0.01)
    components = v.error_components(np.full((5, 30, 1), 1 / 30), model, variances)
    np.testing.assert_allclose(v.satterthwaite(components, log_covariance), 9, rtol=0.02)


@pytest.mark.parametrize("changes", [[0.1, -0.2, 0.0, 0.15], [0.1, -0.1, 0.0, 3.0], [0.0, 0.05, 3.0, 3.1], [0.0, 1.0]])
def test_the_zero_is_close_to_the_exact_posterior(changes):
    value, zeros, true = np.array(changes)[:, None], np.linspace(-6, 9, 1501), np.linspace(-12, 12, 4801)
    likelihood = stats.norm.pdf((value - zeros)[:, :, None], true, 0.2) @ stats.t.pdf(true, 2, scale=0.1)
    exact = stats.rv_discrete(values=(zeros, likelihood.prod(axis=0) / likelihood.prod(axis=0).sum()))
    found = zero_of_housekeepers(value, np.full_like(value, 0.2**2), np.full_like(value, 0.1))
    assert abs(found.mean[0] - exact.mean()) < 0.3 * exact.std()
    assert 0.7 < np.sqrt(found.covariance[0, 0]) / exact.std() < 1.3


def test_the_panels_zero_is_not_drawn_toward_a_third_of_the_genes_that_rise():
    rng = np.random.default_rng(1)
    value = (rng.normal(size=900) + np.r_[rng.uniform(2, 8, 300), np.zeros(600)])[:, None]
    (zero,), _ = regress_unchanged(Changes(value, np.ones_like(value), value.var(axis=0), np.eye(1)), np.ones((900, 1)))
    assert abs(zero[0]) < 4 / np.sqrt(600) < np.median(value)
