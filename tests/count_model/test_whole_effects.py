"""A column's effect is its whole effect, also where it runs along a pattern in which the samples vary anyway."""

from dataclasses import replace

import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr

LANES, SIZE = 32, {"regular": 50, "mu_lam": 1.0, "sigma_lam": 0.3, "sigma_kappa": 0.08, "sigma_kappa_hk": 0.04}
IS_B = np.arange(LANES) % 2 == 1
SHORT = {"draws": 150, "tune": 200, "chains": 2, "progressbar": False}


def along_a_factor(difference, seed):
    """Return a study whose groups lie so many SDs apart along one pattern, and the true effect on each gene."""
    rng = np.random.default_rng(seed)
    pattern = np.r_[np.zeros(7), rng.normal(0.08, 0.12, 50)]
    score = rng.normal(difference * IS_B, 1)
    kappa = rcr.simulate("probes", lanes=LANES, **SIZE, random_seed=rng).kappa + np.outer(pattern, score)
    data = rcr.simulate("probes", lanes=LANES, **SIZE, kappa=kappa, random_seed=rng).data
    return replace(data, samples=data.samples.assign(arm=np.where(IS_B, "b", "a"))), difference * pattern


def share_shown(values, effect):
    return (values.loc[:, IS_B].mean(axis=1) - values.loc[:, ~IS_B].mean(axis=1)) @ effect / (effect @ effect)


@pytest.mark.parametrize("option", [{"remove": "~ arm"}, {"batch": "arm"}], ids=["a formula", "a lot"])
def test_what_is_removed_leaves_the_values(option):
    data, effect = along_a_factor(2, seed=1)
    fit = rcr.fit(data, "counts", **option, **SHORT, random_seed=1)
    for values in (fit.expression(), np.log10(fit.normalized_counts())):
        assert abs(share_shown(values, effect)) < 0.1


def test_it_stays_in_if_the_scores_may_not_follow_the_column():
    data, effect = along_a_factor(2, seed=1)
    priors = rcr.CountPriors.from_data(data, score_slope_sd=1e-3, level_slope_sd=1e-3)
    fit = rcr.fit(data, "counts", remove="~ arm", priors=priors, **SHORT, random_seed=1)
    assert share_shown(fit.expression(), effect) > 0.5


def test_a_new_lane_loses_its_whole_removed_effect():
    data, effect = along_a_factor(2, seed=1)
    fit = rcr.fit(data, "counts", remove="~ arm", **SHORT, random_seed=1)
    lane = data.select(data.lanes[:1])
    as_a, as_b = (fit.normalize(replace(lane, samples=lane.samples.assign(arm=arm))).expression() for arm in "ab")
    in_cohort = share_shown(rcr.fit(data, "counts", **SHORT, random_seed=1).expression(), effect)
    assert (as_a - as_b).iloc[:, 0] @ effect / (effect @ effect) == pytest.approx(in_cohort, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("difference", [0, 2])
def test_the_kept_effect_is_unbiased_and_its_intervals_allow_for_chance_along_the_factor(difference):
    errors, covered = [], []
    for seed in range(12):
        (data, effect), pattern = along_a_factor(difference, seed), along_a_factor(1, seed)[1]
        fit = rcr.fit(data, "counts", keep="~ arm", **SHORT, random_seed=seed)
        draws = fit.idata.posterior["keep_effect"].to_numpy().reshape(-1, len(effect))
        errors.append((draws.mean(axis=0) - effect) @ pattern / (pattern @ pattern))
        covered.append((np.quantile(draws - effect, [0.025, 0.975], axis=0).prod(axis=0) < 0)[7:].mean())
    assert abs(z_of_mean(errors)) < MOST_Z
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))  # A study's genes err together.


@pytest.mark.slow
def test_the_number_of_factors_and_the_housekeepers_scale_are_used_and_saved(faint, tmp_path):
    fits = {}
    for factors, scale in ((0, 0.1), (5, 0.01), (5, 1.0)):
        priors = rcr.CountPriors.from_data(faint.data, housekeeper_scale=scale)
        rcr.fit(faint.data, "counts", factors=factors, priors=priors, **SHORT, random_seed=1).save(tmp_path / "fit.nc")
        fit = fits[scale] = rcr.load(tmp_path / "fit.nc")
        assert (fit.settings["factors"], fit.idata.posterior.sizes.get("component", 0)) == (factors, factors)
        assert fit.priors.housekeeper_scale == scale
        assert fit.normalize(faint.data.select(faint.data.lanes[:1])).expression().notna().all(axis=None)
    posteriors = (fits[scale].idata.posterior for scale in (0.01, 1.0))
    tight, wide = (abs(p["factor_loading"][..., :4] / p["sigma_factor"]).median() for p in posteriors)
    assert 30 < wide / tight < 300


@pytest.mark.parametrize(
    ("model", "factors", "message"),
    [("counts", -1, "from 0 to 5"), ("counts", 6, "from 0 to 5"), ("counts", 1.5, "whole"), ("anchored", 0, "counts")],
)
def test_a_number_of_factors_that_cannot_be_used_is_refused(faint, model, factors, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.fit(faint.data, model, factors=factors)
