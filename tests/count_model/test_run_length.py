"""Without a named number of draws, the count model runs until what it reports is precise."""

import numpy as np
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.sampler import cohort
from rcrnorm_pymc.count_model.sampler.precision import assess
from rcrnorm_pymc.jit.chains import Schedule


def test_the_run_and_its_length_do_not_depend_on_the_cores(faint, counts_fit):
    alone = rcr.fit(faint.data, "counts", cores=1, random_seed=1)
    assert alone.idata.posterior.equals(counts_fit.idata.posterior)
    assert alone.expression_sd().equals(counts_fit.expression_sd())
    assert alone.settings["draws"] == alone.idata.posterior.sizes["draw"]


def test_a_named_number_of_draws_is_kept_and_judged(faint):
    fit = rcr.fit(faint.data, "counts", draws=12, random_seed=1)
    assert fit.idata.posterior.sizes["draw"] == 12
    assert not fit.converged


def test_a_run_that_reaches_its_limit_says_that_it_has_not_converged(faint, monkeypatch):
    monkeypatch.setattr(cohort, "FIRST_SWEEPS", (6, 6))
    monkeypatch.setattr(cohort, "MOST_SWEEPS", (20, 20))
    with pytest.warns(rcr.FitWarning, match="Not converged.*Run longer"):
        fit = rcr.fit(faint.data, "counts", random_seed=1)
    assert not fit.converged
    assert (fit.warnings[0].kind, fit.warnings[0].severity) == ("not_converged", "serious")


def test_a_converged_run_is_close_to_a_long_one(faint, counts_fit):
    long = rcr.fit(faint.data, "counts", draws=2000, random_seed=2)
    assert counts_fit.converged
    gap = abs(counts_fit.expression() - long.expression()) / long.expression_sd()
    assert np.quantile(gap, 0.95) < 2.5 * 0.1  # The rule allows a Monte Carlo error of 0.1 SD.
    # At background a value keeps the heavy lower tail of its prior, and a rare draw from there can move its SD.
    ratio, is_clear = counts_fit.expression_sd() / long.expression_sd(), long.above_background() > 0.99
    assert abs(np.log(ratio[is_clear])).max(axis=None) < np.log(1.25)
    assert np.quantile(abs(np.log(ratio)), 0.95) < np.log(1.25)


def test_a_gene_whose_chains_disagree_is_named(counts_fit):
    study = counts_fit._record.study
    chains = cohort.Cohort(study, 4, np.random.default_rng(1))
    batches = [chains.advance(Schedule(draws=100)) for _ in range(4)][1:]
    assert not assess(study, batches).doubts
    for batch in batches:
        batch.means[0, 0, 5] += 1.0
    assert f" {study.data.genes.index[5]}." in assess(study, batches).doubts[0]


def test_every_variable_of_the_posterior_is_drawn():
    data = rcr.simulate("probes", lanes=14, regular=20, lots=2, replicates=3, random_seed=1).data
    posterior = rcr.fit(data, "counts", batch="lot", replicates="sample", draws=40, random_seed=1).idata.posterior
    documented = "rho sigma_gene lam_shift lot_effect sigma_technical lane_noise shared_level shared_zero"
    assert {*documented.split(), "sigma_shared_rest", "sigma_spread"} <= set(posterior.data_vars)
    assert all((values.std("draw") > 0).all() for values in posterior.data_vars.values())
