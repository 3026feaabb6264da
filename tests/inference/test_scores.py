"""The scores of gene sets, and their SDs."""

from dataclasses import replace

import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr

LOG2 = np.log2(10)


def random_sets(genes, size, seed=0):
    rng = np.random.default_rng(seed)
    return {f"set {k}": list(rng.choice(genes, size, replace=False)) for k in range(30)}


def covered(scores, truth):
    error = scores.values - LOG2 * scores.weights.T @ truth
    return (abs(error.sub(error.mean(axis=1), axis=0)) < 1.96 * scores.total_sd).to_numpy().mean()


@pytest.mark.parametrize("name", ["fitted", "counts_fit"])
def test_a_score_is_a_weighted_mean_with_the_sd_of_the_joint_draws(name, request):
    fit = request.getfixturevalue(name)
    genes = list(fit.data.genes.sum(axis=1).nlargest(8).index)
    scores = fit.scores({"mean": genes, "contrast": {genes[0].lower(): 3, genes[1]: -1}})
    tables, kappa = fit._record.tables, LOG2 * fit.kappa(genes)
    values = LOG2 * fit._frame(tables.get("measured", tables["mean"]))
    assert abs(values - LOG2 * fit.expression()).loc[genes].mean(axis=None) < 0.1
    np.testing.assert_allclose(scores.values.loc["mean"], values.loc[genes].mean())
    np.testing.assert_allclose(scores.values.loc["contrast"], (3 * values.loc[genes[0]] - values.loc[genes[1]]) / 4)
    error = kappa.mean("gene") - scores.values.loc["mean"].to_numpy()
    error = ((error - error.mean("lane")) ** 2).mean(("chain", "draw")) ** 0.5
    np.testing.assert_allclose(scores.sd.loc["mean"], error, rtol=0.15)
    assert "counting and loading only" in scores.notes[-1]


def test_what_is_missing_or_at_background_is_counted_and_named(faint, counts_fit):
    weakest = faint.data.genes.sum(axis=1).idxmin()
    sets = {"part": ["HK1", weakest, "TP53"], "none": ["CD19"], "risk": {"HK1": 1, "ESR1": -3}, "off": [weakest]}
    with pytest.warns(rcr.FitWarning) as caught:
        scores = counts_fit.scores(sets)
    assert list(scores.values.index) == ["part", "risk", "off"]
    assert scores.sets.loc["part"].tolist() == [2, 1, 1, "TP53", weakest]
    assert "were left out: none." in scores.notes[0]
    assert "signature risk, which carry 75% of its weight: ESR1" in str(caught[0].message)
    assert "say little: off." in str(caught[1].message)
    for bad in ({"none": ["CD19"]}, {}, ["HK1"], {"a": {"HK1": "high"}}, {"a": {"HK1": np.nan}}):
        with pytest.raises(rcr.InputError):
            counts_fit.scores(bad)


@pytest.mark.slow
def test_a_new_lane_is_scored_as_it_was_in_the_cohort_also_after_saving(tmp_path):
    data = rcr.simulate("probes", lanes=16, regular=30, mu_lam=0.5, replicates=4, random_seed=1).data
    fit, sets = rcr.fit(data, "counts", replicates="sample", random_seed=1), random_sets(data.genes.index, 8)
    fit.normalize(data.select(["L07"])).save(tmp_path / "new.nc")
    new, old = rcr.load(tmp_path / "new.nc").scores(sets), fit.scores(sets)
    assert (abs(new.values["L07"] - old.values["L07"]) < old.total_sd["L07"]).all()
    assert 0.8 < (new.sd["L07"] / old.sd["L07"]).median() < 1.25
    assert "learned from 8 replicate lanes" in new.notes[-1]


@pytest.mark.slow
def test_with_replicates_the_sd_is_that_of_running_the_rna_again():
    size = {"lanes": 80, "regular": 60, "mu_lam": 1.0, "replicates": 40, "sigma_technical": 0.06, "programme": 0.6}
    data, declared = rcr.simulate("probes", **size, random_seed=1).data, np.tile(np.arange(40) < 12, 2)
    data = replace(data, samples=data.samples.assign(rna=data.samples["sample"].where(declared)))
    scores = rcr.fit(data, "counts", replicates="rna", random_seed=1).scores(random_sets(data.genes.index[7:], 10))
    (first, second), sd = (np.split(table.to_numpy(), 2, axis=1) for table in (scores.values, scores.sd))
    squares = (((first - second) / np.hypot(*sd))[:, 12:] ** 2).mean(axis=0)
    assert abs(z_of_mean(squares, 1.0)) < MOST_Z
    assert (scores.total_sd / scores.sd).median(axis=None) > 1.2


@pytest.mark.slow
@pytest.mark.parametrize(("model", "setting", "programme"), [("anchored", "I-1", 0), ("counts", "probes", 0.6)])
def test_intervals_cover_the_truth(model, setting, programme):
    """The count model allows for a change that most genes share, so its intervals are a little wide without one."""
    shares = []
    for seed in range(10):
        study = rcr.simulate(setting, lanes=40, regular=120, programme=programme, random_seed=seed)
        sets = random_sets(study.kappa.index[7:], 10, seed)
        shares.append(covered(rcr.fit(study.data, model, random_seed=seed).scores(sets), study.kappa))
    assert 0.93 < np.mean(shares) < 0.97


@pytest.mark.slow
def test_intervals_hold_for_faint_genes_that_move_together():
    shares = []
    for seed in range(5):
        study = rcr.simulate("probes", lanes=40, regular=150, programme=0.3, sigma_programme=0.3, random_seed=seed)
        members = study.kappa.index[study.truth["programme_response"] > 0]
        fit = rcr.fit(study.data, "counts", random_seed=seed)
        shares.append(covered(fit.scores(random_sets(members, 20)), study.kappa))
    assert np.mean(shares) > 0.92
