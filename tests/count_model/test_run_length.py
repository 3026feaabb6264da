"""Without a named number of draws, the count model runs until what it reports is precise."""

import numpy as np
import pytest
from rcrnorm_pymc.count_model.precision import assess

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model import run_length


def draws_of(fit):
    return {name: values.to_numpy().copy() for name, values in fit._record.posterior.items() if "shared" not in name}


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
    monkeypatch.setattr(run_length, "FIRST_DRAWS", (15, 15))
    monkeypatch.setattr(run_length, "MOST_SWEEPS", (20, 20))
    with pytest.warns(rcr.FitWarning, match="Not converged.*Run longer"):
        assert not rcr.fit(faint.data, "counts", random_seed=1).converged


def test_a_converged_run_is_close_to_a_long_one(faint, counts_fit):
    long = rcr.fit(faint.data, "counts", draws=2000, random_seed=2)
    assert counts_fit.converged
    gap = abs(counts_fit.expression() - long.expression()) / long.expression_sd()
    assert np.quantile(gap, 0.95) < 2.5 * 0.1  # The rule allows a Monte Carlo error of 0.1 SD.
    np.testing.assert_allclose(counts_fit.expression_sd(), long.expression_sd(), rtol=0.25)


def test_a_gene_whose_chains_disagree_is_named_only_if_its_values_follow(counts_fit):
    study, counts = counts_fit._record.study, counts_fit.data.genes.sum(axis=1)
    for gene, is_named in ((counts.idxmin(), True), (counts.idxmax(), False)):
        draws = draws_of(counts_fit)
        draws["lam"][0, :, counts.index.get_loc(gene)] += 2.0 if is_named else 0.3
        assert (f" {gene}." in " ".join(assess(study, draws).doubts)) == is_named
