"""The priors and the crude estimates, against least squares done another way."""

import itertools
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rcrnorm_pymc as rcr

DATA = rcr.simulate(lanes=6, regular=9, housekeeping=2, random_seed=4).data
B, A = np.polyfit(np.log10(DATA.concentration), np.log10(DATA.positive + 1), 1)
X = (np.log10(DATA.genes + 1) - A) / B


def anova():
    """Regress the regular genes' X on gene and sum-zero lane effects. Return the residuals, phi and its error."""
    lanes = np.vstack([np.eye(5), -np.ones(5)])
    design = np.hstack([np.kron(np.eye(9), np.ones((6, 1))), np.tile(lanes, (9, 1))])
    y = X[~DATA.housekeeping].to_numpy().ravel()
    beta, squares = np.linalg.lstsq(design, y)[:2]
    error = np.sqrt(squares[0] / (len(y) - 14) * np.linalg.inv(design.T @ design)[-1, -1])
    return (y - design @ beta).reshape(9, 6), lanes @ beta[9:], error


def test_the_presets():
    leave_two_out = [np.delete(A, pair).mean() for pair in itertools.combinations(range(6), 2)]
    published, diffuse, metanorm = (rcr.Priors.from_data(DATA, name) for name in ("published", "diffuse", "metanorm"))
    assert published.mu_a.mu == pytest.approx(A.mean())
    assert published.mu_a.sigma == pytest.approx(3 * np.std(leave_two_out))
    assert diffuse.mu_b.sigma == pytest.approx(3 * B.std(ddof=1) / np.sqrt(6))
    assert metanorm.mu_a == rcr.Normal(2.3565, 0.0608)


def test_the_bounds_of_phi_and_lambda():
    priors, (_, phi, error) = rcr.Priors.from_data(DATA, m=2), anova()
    np.testing.assert_allclose(priors.phi.bounds(DATA.lanes), [phi - 2 * error, phi + 2 * error])
    np.testing.assert_allclose(priors.lam.upper, X.mean(axis=1) + 2 * X.std(axis=1))
    wide = rcr.Priors.from_data(DATA, lambda_range="range")
    np.testing.assert_allclose(wide.lam.lower, X.min(axis=1) - X.std(axis=1))


def test_the_fast_estimate_is_the_anovas_residuals():
    regular = ~DATA.housekeeping
    np.testing.assert_allclose(rcr.fast_estimate(DATA, centred=True)[regular], anova()[0], atol=1e-10)
    np.testing.assert_allclose(rcr.fast_estimate(DATA).mean(axis=1), X.mean(axis=1))


@pytest.mark.slow
@given(st.permutations(range(6)), st.permutations(range(len(DATA.to_frame()))))
def test_the_order_of_rows_and_columns_does_not_matter(lanes, probes):
    shuffled = rcr.read(DATA.to_frame().iloc[probes, lanes])
    pd.testing.assert_frame_equal(rcr.fast_estimate(shuffled), rcr.fast_estimate(DATA), check_like=True)
    ours, theirs = (rcr.Priors.from_data(data).phi.bounds(DATA.lanes) for data in (shuffled, DATA))
    np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("name", [field.name for field in fields(rcr.Priors)])
def test_every_prior_can_be_overridden(name):
    if name.startswith("sigma"):
        prior, expected = rcr.InverseGamma(1e7, 1e7 * 0.2**2), 0.2
    elif name.startswith("mu"):
        prior, expected = rcr.Normal(1.2, 1e-4), 1.2
    else:
        prior, expected = rcr.Uniform(-0.001, 0.001), 0.0
    fit = rcr.fit(DATA, priors=rcr.Priors.from_data(DATA, **{name: prior}), draws=20, tune=200, random_seed=1)
    np.testing.assert_allclose(fit.idata.posterior[name], expected, atol=0.003)
    assert f"{name}={prior}" in repr(fit.priors)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rcr.Priors.from_data(DATA, "flat"), "Unknown prior preset"),
        (lambda: rcr.Priors.from_data(DATA, sigma=rcr.InverseGamma()), "no prior named 'sigma'"),
        (lambda: rcr.Priors.from_data(DATA, lam=rcr.Normal(0, 1)), "must be a Uniform"),
        (lambda: rcr.Uniform(1, 0), "below its upper"),
        (lambda: rcr.Normal(0, 0), "not a distribution"),
        (lambda: rcr.fit(DATA, priors=rcr.Priors.from_data(DATA.select(DATA.lanes[:4]))), "no bounds for L5, L6"),
        (lambda: rcr.fit(DATA, "counts", priors="diffuse"), "no transform or preset"),
        (lambda: rcr.fit(replace(DATA, negative=DATA.negative * 0), transform=np.log10), "count of 0"),
    ],
)
def test_impossible_priors_are_refused(make, message):
    with pytest.raises(rcr.InputError, match=message):
        make()


def test_the_transform_is_an_argument():
    fit = rcr.fit(DATA, transform=lambda x: np.log10(x + 50), draws=10, tune=10, random_seed=1)
    np.testing.assert_allclose(fit.idata.observed_data["y_gene"].T, np.log10(DATA.genes + 50))


@pytest.mark.parametrize("model", ["anchored", "paper", "counts"])
def test_constant_genes_and_identical_lanes_still_fit(model):
    tables = (DATA.positive, DATA.negative, DATA.genes)
    positive, negative, genes = (pd.concat(dict.fromkeys("abc", table["L1"]), axis=1) for table in tables)
    genes.iloc[-1] = 0
    data = rcr.Counts(positive, DATA.concentration, negative, genes, DATA.housekeeping)
    values = rcr.fit(data, model, draws=200, tune=200, random_seed=1).expression()
    assert np.isfinite(values).all(axis=None)
    assert values.iloc[:-1].std(axis=1).max() < 0.02
