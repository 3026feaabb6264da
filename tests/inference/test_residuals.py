"""Residuals of every kind of model, the figure that checks them, and the log likelihood of fewer draws."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from monte_carlo import MOST_Z, z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.inference.with_pymc.residuals import extension_residuals


@pytest.mark.parametrize("model", ["anchored", "paper"])
def test_they_are_standard_normal_where_the_model_is_right(model):
    data = rcr.simulate(mu_lam=1.5, random_seed=1).data
    residuals = rcr.fit(data, model, draws=100, random_seed=1).residuals().to_numpy().ravel()
    assert abs(z_of_mean(np.column_stack([residuals, residuals**2 - 1]))).max() < MOST_Z


def test_a_raised_count_stands_out_and_a_lane_that_is_left_out_is_empty(tmp_path):
    # In a few lanes, a gene's own SD or a factor would often explain the count.
    data = rcr.simulate("counts", lanes=30, regular=20, housekeeping=4, random_seed=2).data
    genes, positive = data.genes.copy(), data.positive.assign(L10=5)
    genes.loc["HK1", "L03"] *= 300
    fit = rcr.fit(replace(data, genes=genes, positive=positive), "counts", factors=0, draws=50, random_seed=1)
    residuals = fit.residuals()
    assert residuals.stack().idxmax() == ("HK1", "L03")
    assert residuals["L10"].isna().all()
    fit.save(tmp_path / "fit.nc")
    assert rcr.load(tmp_path / "fit.nc").residuals().equals(residuals)
    assert len(rcr.plots.check(fit, by="group").axes) == 6


@pytest.mark.parametrize("kind", ["continuous", "discrete", "simulated"])
def test_any_likelihood_of_ones_own_has_them(kind):
    rng, shape = np.random.default_rng(1), (30, 40)
    observed = rng.poisson(3, shape) if kind == "discrete" else rng.laplace(3, 1, shape)
    with pm.Model() as model:
        mean = pm.Normal("mean")
        if kind == "simulated":  # PyMC knows no distribution function for this.
            pm.CustomDist("y_gene", mean, random=lambda mean, rng, size: rng.laplace(mean, 1, size), observed=observed)
        elif kind == "discrete":
            pm.Poisson("y_gene", mean, observed=observed)
        else:
            pm.Laplace("y_gene", mean, 1, observed=observed)
    right, wrong = (extension_residuals(model, {"mean": np.array([m])}, shape, rng).ravel() for m in (3.0, 2.5))
    assert stats.kstest(right, "norm").pvalue > 0.001
    assert z_of_mean(wrong) > MOST_Z


def outside_the_band(ax):
    """Return which of a panel's points lie above its grey band."""
    (band,) = ax.patches
    return ax.collections[0].get_offsets()[:, 1] > band.get_y() + band.get_height()


def test_the_figure_shows_noisy_lanes_and_a_factor_that_is_left():
    rng, plain = np.random.default_rng(1), rcr.simulate(mu_lam=1.5, sigma_kappa=0.15, random_seed=1)
    is_noisy = np.arange(28) < 4
    noise, factor = rng.normal(0, 0.3, (90, 28)) * is_noisy, np.outer(rng.normal(0, 0.15, 90), rng.normal(size=28))
    right, noisy, shared = (
        rcr.plots.check(rcr.fit(rcr.simulate(kappa=plain.kappa + change, random_seed=2).data, draws=50, random_seed=1))
        for change in (0, noise, factor)
    )
    assert outside_the_band(right.axes[3]).sum() < 4
    np.testing.assert_array_equal(outside_the_band(noisy.axes[3]), is_noisy)

    def first_component_over_noise(figure):
        return (
            figure.axes[4].lines[0].get_ydata()[0] / figure.axes[4].collections[0].get_paths()[0].vertices[:, 1].max()
        )

    assert first_component_over_noise(right) < 1.1 < 2 < first_component_over_noise(shared)


def test_the_figure_takes_one_new_lane_a_column_of_numbers_and_gaps(faint, counts_fit):
    rcr.plots.check(counts_fit.normalize(faint.data.select(["L01"]))).canvas.draw()
    sheet = faint.data.samples.assign(age=[*range(9), np.nan], site=["$a", None] * 5)
    fit = rcr.fit(replace(faint.data, samples=sheet), draws=20, random_seed=1)
    for column in ("age", "site"):
        rcr.plots.check(fit, by=column).canvas.draw()
    with pytest.raises(rcr.InputError, match="no column 'sight'"):
        rcr.plots.check(fit, by="sight")


@pytest.mark.parametrize("model", ["counts", "anchored"])
def test_the_log_likelihood_of_fewer_draws_is_that_of_those_draws(faint, model):
    fit = rcr.fit(faint.data, model, draws=60, random_seed=1)
    whole = fit.add_log_likelihood().idata.log_likelihood["y_gene"]
    few = fit.add_log_likelihood(draws=100).idata.log_likelihood["y_gene"]
    assert few.shape == (4, 25, 10, 24)
    assert few.equals(whole.sel(draw=few["draw"]))
    with pytest.raises(rcr.InputError, match="at least 100"):
        fit.add_log_likelihood(draws=5)
