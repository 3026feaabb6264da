"""Without a named number of draws, the count model runs until what it reports is precise."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.sampler import cohort
from rcrnorm_pymc.count_model.sampler.precision import doubts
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
    assert not doubts(study, batches)
    for batch in batches:
        batch.means[0, 0, 5] += 1.0
    assert f" {study.data.genes.index[5]}." in doubts(study, batches)[0]


def test_a_chain_that_is_stuck_is_named_however_many_of_its_batches_agree(counts_fit):
    study = counts_fit._record.study
    chains = cohort.Cohort(study, 4, np.random.default_rng(1))
    batches = [chains.advance(Schedule(draws=100)) for _ in range(7)][1:]
    assert not doubts(study, batches)
    # With one of four chains 1.5 SD away, their mean has an error of 1.5 / 4 SD, while 24 batches would suggest 0.14.
    sd = counts_fit.expression_sd().iloc[5].to_numpy()
    for batch in batches:
        batch.means[0, :, 5] += 1.5 * sd
        batch.squares[:, 5] = sd**2 + batch.means[:, :, 5].mean(axis=0) ** 2
    assert f": {study.data.genes.index[5]}." in doubts(study, batches)[0]


def test_no_chain_takes_a_real_genes_wide_spread_for_technical_error(real):
    """Gene 54 spans four orders of magnitude on one lot, and its probe nearly failed on the other."""
    tumour = np.tile(np.arange(1, 41), 2)
    lot = np.repeat(["CS1", "CS2"], 40)
    data = rcr.read(real / "ovarian/counts.csv").select([f"{a}_{b}" for a, b in zip(lot, tumour, strict=True)])
    sheet = pd.DataFrame({"lot": lot, "bridge": np.where(tumour % 10 == 1, tumour, np.nan)}, data.lanes)
    fit = rcr.fit(replace(data, samples=sheet), "counts", batch="lot", replicates="bridge", random_seed=1)
    # In chains of 15,000 sweeps, 99% of the draws lie below this limit once the chain has first been there.
    assert (fit.idata.posterior["sigma_technical"].median("draw") < 0.25).all()


def test_every_variable_of_the_posterior_is_drawn():
    data = rcr.simulate("probes", lanes=14, regular=20, lots=2, replicates=3, random_seed=1).data
    posterior = rcr.fit(data, "counts", batch="lot", replicates="sample", draws=40, random_seed=1).idata.posterior
    documented = "rho sigma_gene lam_shift lot_effect sigma_technical lane_noise shared_level shared_zero"
    assert {*documented.split(), "sigma_shared_rest", "sigma_spread"} <= set(posterior.data_vars)
    assert all((values.std("draw") > 0).all() for values in posterior.data_vars.values())
