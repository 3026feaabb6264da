"""`remove` takes each gene's own change with a column out, and `keep` protects a real difference from that."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr

SIZE = {"lanes": 48, "regular": 60, "mu_lam": 1.0, "sigma_lam": 0.4, "sigma_kappa": 0.1, "sigma_kappa_hk": 0.05}
FORMULAS = {"keep": "~ arm", "remove": "~ age"}
RNG = np.random.default_rng(1)
TREATED = np.arange(48) % 2 == 0
TREATED[24:28] = TREATED[:4]
AGE = RNG.uniform(0, 10, 48) + 4 * TREATED
RATE, EFFECT = RNG.uniform(-0.03, 0.03, 67), np.r_[np.zeros(7), np.resize([0.4, 0, 0, -0.4, 0, 0], 60)]
AGE[24:28] = AGE[:4]


def decayed(**layout):
    """Return a study in which each gene decays at its own rate and one arm is older, and its true values."""
    truth = rcr.simulate("probes", **SIZE, **layout, random_seed=1).kappa + np.outer(EFFECT, TREATED)
    kappa = truth + np.outer(RATE, AGE - AGE.mean())
    data = rcr.simulate("probes", **SIZE, **layout, kappa=kappa, random_seed=1).data
    return replace(data, samples=data.samples.assign(age=AGE, arm=np.where(TREATED, "b", "a"))), truth


def error(fit, truth):
    return (fit.expression() - truth[fit.data.lanes]).std(axis=1).mean()


@pytest.fixture(scope="module")
def cohort():
    data, truth = decayed()
    return data, truth, rcr.fit(data.select(data.lanes[:40]), "counts", **FORMULAS, random_seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("layout", [{}, {"lots": 2, "replicates": 4}], ids=["one lot", "two lots"])
def test_the_decay_goes_the_difference_stays_and_both_effects_are_found(layout):
    data, truth = decayed(**layout)
    lots = {"batch": "lot", "replicates": "sample"} if layout else {}
    fit, plain = (rcr.fit(data, "counts", **lots, **formulas, random_seed=1) for formulas in (FORMULAS, {}))
    assert error(fit, truth) < 0.7 * error(plain, truth)
    for name, true in (("remove_effect", RATE - RATE.mean()), ("keep_effect", EFFECT)):
        draws = fit.idata.posterior[name][:, :, 0]
        z = (draws.mean(("chain", "draw")) - true) / draws.std(("chain", "draw"))
        assert np.sqrt((z**2).mean()) < 1 + 3 / np.sqrt(2 * len(z))
    assert list(fit.idata.posterior["kept"]) == ["arm[T.b]"]


@pytest.mark.slow
def test_without_keep_part_of_the_difference_is_removed(cohort):
    data, _, fit = cohort

    def kept(fit):
        values, treated = fit.expression(), TREATED[:40]
        return np.polyfit(EFFECT, values.loc[:, treated].mean(axis=1) - values.loc[:, ~treated].mean(axis=1), 1)[0]

    assert kept(fit) == pytest.approx(1, abs=0.08)
    assert "with it any real one" in " ".join(rcr.fit(data, "counts", remove="~ age", draws=10).notes)


@pytest.mark.slow
def test_a_saved_fit_serves_new_lanes_whose_kept_column_may_be_unknown(cohort, tmp_path):
    data, truth, fit = cohort
    fit.save(tmp_path / "fit.nc")
    opened, new = rcr.load(tmp_path / "fit.nc"), data.select(data.lanes[40:])
    assert opened.settings["remove"] == "~ age"
    pd.testing.assert_frame_equal(opened.expression_interval("G1")[0], fit.expression_interval("G1")[0])
    blind = opened.normalize(replace(new, samples=new.samples.drop(columns="arm")))
    assert "taken as unknown" in " ".join(blind.notes)
    for found in (opened.normalize(new), blind):
        assert error(found, truth) < 1.3 * error(fit, truth)
    blind.save(tmp_path / "new.nc")
    assert np.isfinite(rcr.load(tmp_path / "new.nc").kappa("G1")).all()
    with pytest.raises(rcr.InputError, match="age"):
        opened.normalize(replace(new, samples=new.samples.drop(columns="age")))


@pytest.mark.slow
def test_loo_prefers_the_formulas_where_the_factors_cannot_hold_all(cohort):
    data, rng = cohort[0], np.random.default_rng(2)
    cartridge = np.arange(48) // 6
    genes = (data.genes * 10 ** rng.normal(0, 0.12, (67, 8))[:, cartridge]).round().astype(int)
    data = replace(data, genes=genes, samples=data.samples.assign(cartridge=cartridge))
    short = {"draws": 100, "chains": 2, "random_seed": 1}
    fits = {"plain": rcr.fit(data, "counts", **short)}
    fits["formulas"] = rcr.fit(data, "counts", keep="~ arm", remove="~ age + C(cartridge)", **short)
    assert rcr.rank(fits).loc["plain", "clearly_worse"]


def test_confounding_is_refused_or_warned_of(cohort):
    data = cohort[0]
    data = replace(data, samples=data.samples.assign(site=data.samples["arm"], year=AGE + 15 * TREATED))
    for options in ({"remove": "~ site"}, {"batch": "site"}):
        with pytest.raises(rcr.InputError, match=r"arm\[T.b\] is to be kept, but is confounded.*site"):
            rcr.fit(data, "counts", keep="~ arm", **options)
    with pytest.warns(rcr.FitWarning, match=r"\(year\) explains 9\d% of arm"):
        rcr.fit(data, "counts", keep="~ arm", remove="~ year", draws=10, tune=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "anchored", "remove": "~ age"}, "cannot use remove. Fit the counts model"),
        ({"model": "counts", "remove": "~ agee"}, "agee"),
        ({"model": "counts", "keep": ["arm"]}, "Give a formula"),
        ({"model": "counts", "remove": "~ age + (1 | arm)"}, r"no term like \(1 \| arm\)"),
    ],
)
def test_what_cannot_be_used_is_refused(cohort, options, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.fit(cohort[0], **options)


def with_sheet(data, **columns):
    return replace(data, samples=data.samples.assign(**columns))


def test_a_lane_that_lacks_a_kept_column_changes_no_other(cohort):
    data, _, fit = cohort
    new = data.select(data.lanes[40:43])
    whole, partial = fit.normalize(new), fit.normalize(with_sheet(new, arm=[None, *new.samples["arm"][1:]]))
    pd.testing.assert_frame_equal(partial.expression().iloc[:, 1:], whole.expression().iloc[:, 1:], check_exact=True)
    assert "taken as unknown: L41." in " ".join(partial.notes)
    value = partial.idata.posterior["kept_value"].mean(("chain", "draw")).to_numpy().ravel()
    np.testing.assert_allclose(value, TREATED[40:43] - 0.5, atol=0.25)


def test_a_new_lane_far_outside_a_column_is_named_with_it(cohort):
    data, _, fit = cohort
    found = fit.normalize(with_sheet(data.select(data.lanes[40:42]), age=[AGE.max(), 3650]))
    (warning,) = (warning for warning in found.warnings if warning.kind == "outside_range")
    assert (warning.severity, warning.count("L4")) == ("serious", 1)
    assert "The age of these lanes" in warning
    assert "L42 (3650)" in warning
    with pytest.raises(rcr.InputError, match="the age of lane L41 is 'old'"):
        fit.normalize(with_sheet(data.select(data.lanes[40:41]), age="old"))


def test_a_new_cartridge_and_an_age_just_past_a_spline_get_a_value_and_a_warning(cohort):
    data = with_sheet(cohort[0], cartridge=np.resize(list("xyz"), 48))
    formula, lane = "~ bs(age, df=4) + cartridge", data.select(data.lanes[-1:])
    fit = rcr.fit(data.select(data.lanes[:40]), "counts", remove=formula, draws=30, tune=100, random_seed=1)
    oldest = AGE[:40].max()
    at_end, past = (fit.normalize(with_sheet(lane, age=age)) for age in (oldest, oldest + 0.1))
    pd.testing.assert_frame_equal(past.expression(), at_end.expression())
    assert "given its value at the nearer end: L48" in " ".join(past.warnings)
    each = pd.concat([fit.normalize(with_sheet(lane, cartridge=name)).expression() for name in "xyz"], axis=1)
    found = fit.normalize(with_sheet(lane, cartridge="new"))
    assert "No lane of the reference has the cartridge new" in " ".join(found.warnings)
    np.testing.assert_allclose(found.expression()["L48"], each.mean(axis=1), atol=0.03)


def test_calibration_wells_need_no_group(real):
    data = rcr.read(real / "islet")
    is_calibration = data.column("RCC") == "plexset_01_01"
    data = with_sheet(data, arm=pd.Series(np.resize(["a", "b", "b"], 96), data.lanes).mask(is_calibration))
    fit = rcr.fit(data, "counts", calibration="plexset_01_01", keep="~ arm", draws=4, tune=4, chains=1, random_seed=1)
    assert fit.expression().loc[:, is_calibration].notna().all(axis=None)
    with pytest.raises(rcr.InputError, match="no arm for lane"):
        rcr.fit(data, "counts", keep="~ arm")


def test_a_fit_of_the_earlier_formulas_opens_with_a_warning_that_advises_a_new_one():
    with pytest.warns(rcr.FitWarning, match="keep_effect may be far too small\\. Fit the study again"):
        fit = rcr.load(Path(__file__).parents[1] / "saved/format4_formulas.nc")
    assert "Fit the study again" in " ".join(fit.normalize(fit.data.select(fit.data.lanes[-1:])).warnings)
