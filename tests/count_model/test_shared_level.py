"""A change that most genes share is kept, and the housekeepers that move or lie at background lose their weight."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr
from rcrnorm_pymc.evaluation import coverage

QUICK = {"draws": 150, "chains": 2, "random_seed": 1}
IMMUNE = {"programme": 0.6, "housekeeping": 8, "mu_lam": 0.3, "sigma_kappa": 0.15, "sigma_kappa_hk": 0.05}


def slopes(values, study):
    """Return how much of the programme is kept in its strong genes, and how much reaches the other strong genes."""
    level = pd.Series(study.truth["programme_level"], study.data.lanes)[values.columns]
    response, strong = study.truth["programme_response"], study.data.genes.median(axis=1) > 100
    error = np.polyfit(level, (values - study.kappa[values.columns]).T, 1)[0]
    follows, others = strong & (response > 0), strong & (response == 0)
    return 1 + np.median(error[follows] / response[follows]), np.median(error[others])


def told(fit):
    return " ".join(fit.warnings + fit.notes)


@pytest.fixture(scope="module")
def immune():
    return rcr.simulate("probes", **IMMUNE, programme_hk=0.25, random_seed=1)


def test_the_programme_is_kept_and_the_housekeepers_that_follow_it_lose_their_weight(immune):
    fit, panel = (rcr.fit(immune.data, "counts", relative_to=choice, **QUICK) for choice in (None, "panel"))
    assert slopes(fit.expression(), immune) == pytest.approx((1, 0), abs=0.15)
    assert slopes(panel.expression(), immune)[1] < -0.3
    assert (fit.settings["relative_to"], panel.settings["relative_to"]) == ("housekeepers", "panel")
    assert list(fit.housekeepers()["trusted"]) == list(immune.truth["programme_response"][:8] == 0)
    assert "rise and fall together" in told(panel)


@pytest.mark.slow
def test_an_error_in_the_lanes_slopes_is_not_taken_for_a_shared_level():
    # Only the positives are noisy, so the slopes are poorly known, and the housekeepers are far brighter than the rest.
    levels, rng = [], np.random.default_rng(1)
    for seed in range(4):
        data = rcr.simulate("probes", mu_lam=0.0, mu_lam_hk=2.0, sigma_kappa_hk=0.2, random_seed=seed).data
        noisy = (data.positive * 10 ** rng.normal(0, 0.35, data.positive.shape)).round()
        posterior = rcr.fit(replace(data, positive=noisy), "counts", **QUICK).idata["posterior"]
        levels.append(float(posterior["shared_level"].mean(("chain", "draw")).std()))
    assert np.mean(levels) < 0.015


@pytest.mark.slow
def test_intervals_hold_the_truth_when_three_housekeepers_set_the_zero():
    held = []
    for seed in range(12):
        study = rcr.simulate("probes", **IMMUNE | {"housekeeping": 3, "sigma_kappa_hk": 0.1}, random_seed=seed)
        fit = rcr.fit(study.data, "counts", **QUICK)
        held.append(coverage(*fit.expression_interval(relative=True), study.kappa, relative=True))
    # The model's tails are heavier than the simulation's, so exactly 95% is not to be expected.
    assert z_of_mean(held, 0.95) > -MOST_Z
    assert 0.93 < np.mean(held) < 0.975


@pytest.mark.slow
def test_it_works_with_lots_and_for_new_lanes(tmp_path):
    study = rcr.simulate("probes", **IMMUNE, lanes=40, lots=2, replicates=4, random_seed=3)
    new = study.data.lanes[-10:]
    cohort = study.data.select(study.data.lanes[:-10])
    fit = rcr.fit(cohort, "counts", batch="lot", replicates="sample", draws=60, chains=2, random_seed=1)
    assert slopes(fit.expression(), study) == pytest.approx((1, 0), abs=0.15)
    fit.save(tmp_path / "fit.nc")
    later = rcr.load(tmp_path / "fit.nc").normalize(study.data.select(new))
    assert slopes(later.expression(), study) == pytest.approx((1, 0), abs=0.2)
    alone = fit.normalize(study.data.select(new[-1:]))
    pd.testing.assert_series_equal(alone.expression()[new[-1]], later.expression()[new[-1]])


def test_without_a_housekeeper_above_background_the_panel_is_used_and_the_fit_says_so(faint):
    genes = faint.data.genes.copy()
    genes[faint.data.housekeeping] = 3
    fit = rcr.fit(replace(faint.data, genes=genes), "counts", **QUICK)
    assert fit.settings["relative_to"] == "panel"
    assert "all housekeepers lie at background. That assumes" in " ".join(fit.warnings)


def test_a_mirna_panel_uses_housekeepers_only_if_asked(faint):
    data = rcr.read(
        faint.data.to_frame().rename(index=lambda name: name.replace("G", "hsa-miR-") if name[0] == "G" else name)
    )
    fits = [(data, None), (data, "housekeepers"), (data.with_housekeeping(["HK1", "HK2"]), None)]
    used = [rcr.fit(d, "counts", relative_to=choice, **QUICK).settings["relative_to"] for d, choice in fits]
    assert used == ["panel", "housekeepers", "housekeepers"]


@pytest.mark.parametrize("model", ["anchored", "paper"])
def test_the_other_models_keep_their_phi_and_warn(model):
    def warned(share):
        data = rcr.simulate(**IMMUNE | {"programme": share, "mu_lam": 1.0}, sigma_phi=0.2, random_seed=1).data
        return [text for text in rcr.fit(data, model, **QUICK).warnings if "panel disagree" in text]

    assert not warned(0)
    assert "Use the counts model" in warned(0.8)[0]
    with pytest.raises(rcr.InputError, match="fit the counts model"):
        rcr.fit(rcr.simulate(random_seed=1).data, model, relative_to="housekeepers")


@pytest.mark.parametrize(("regular", "moving"), [(70, 0), (8, 2)])
def test_differential_puts_zero_in_the_same_place(regular, moving):
    effect = np.r_[np.arange(8) < moving, np.arange(83) < regular] * np.random.default_rng(1).uniform(0.3, 0.5, 91)
    data = rcr.simulate("probes", **IMMUNE | {"programme": 0}, effect=effect, random_seed=1).data
    table = rcr.differential(data, "~ group", draws=4).table.droplevel(0)
    assert table["called"][regular:].mean() < 0.1
    values, treated = rcr.fit(data, "counts", **QUICK).expression()[8:], data.samples["group"] == "treated"
    change = (values.loc[:, treated].mean(axis=1) - values.loc[:, ~treated].mean(axis=1)) * np.log2(10)
    # A fit's values are shrunk toward their gene's mean, so only the unchanged genes show its zero alone.
    unchanged = (table["mean_count"] > 100) & (effect[8:] == 0)
    assert abs((change - table["log2_fold_change"])[unchanged].median()) < 0.08
    from_panel = rcr.differential(data, "~ group", relative_to="panel", draws=4).table
    assert (from_panel["called"].to_numpy()[regular:].mean() > 0.5) == (regular == 70)
