"""Tables without controls, PlexSet runs and miRNA panels."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr

BARE = rcr.simulate("probes", lanes=12, regular=30, mu_lam=0.5, controls="none", random_seed=1)
PLATE = rcr.simulate("probes", lanes=32, regular=30, mu_lam=0.5, controls="plexset", random_seed=1)


def error(values, truth):
    return np.sqrt((values - truth).var(axis=1).mean())


def words_of(result, path):
    rcr.write_report(result, path / "report.html")
    return html.unescape(re.sub(r'"data:image[^"]*"', "", (path / "report.html").read_text()))


@pytest.fixture(scope="module")
def bare_fit():
    return rcr.fit(BARE.data, random_seed=1)


@pytest.mark.slow
def test_a_bare_table_gets_the_counts_model_and_nothing_calls_its_values_fm(bare_fit, tmp_path):
    assert bare_fit.settings["model"] == "counts"
    assert any("values are relative" in note for note in bare_fit.notes)
    assert error(bare_fit.expression(), BARE.kappa) < 0.6 * error(np.log10(BARE.data.genes + 1), BARE.kappa)
    assert rcr.plots.gene(bare_fit, "G1").axes[0].get_ylabel() == "log10 normalized count"
    for result in (bare_fit, rcr.differential(BARE.data, "~ group", draws=4)):
        assert "fM" not in words_of(result, tmp_path)


@pytest.mark.parametrize("model", ["paper", "anchored"])
def test_the_models_that_need_a_titration_refuse(model):
    with pytest.raises(rcr.InputError, match="counts"):
        rcr.fit(BARE.data, model)


def test_it_is_saved_and_serves_new_lanes(bare_fit, tmp_path):
    bare_fit.save(tmp_path / "fit.nc")
    opened = rcr.load(tmp_path / "fit.nc")
    assert opened.expression().equals(bare_fit.expression())
    gap = opened.normalize(BARE.data.select(["L03"])).expression()["L03"] - opened.expression()["L03"]
    assert (abs(gap) < opened.expression_sd(relative=True)["L03"]).all()


def test_the_graph_has_no_calibration_and_the_sampler_draws_all_its_parameters(bare_fit):
    free = {variable.name for variable in bare_fit.model.free_RVs}
    assert not free & {"a", "b", "d_gene", "sigma_d"}
    assert free - set(bare_fit.idata.posterior.data_vars) == {"kappa", "log_signal_gene"}


@pytest.mark.slow
def test_a_calibration_takes_out_the_probe_sets_and_its_lack_is_warned_of(tmp_path):
    with pytest.warns(rcr.FitWarning, match="cannot be compared.*The wells of lane01"):
        without = rcr.fit(PLATE.data, random_seed=1)
    fit = rcr.fit(PLATE.data, calibration="lane01", random_seed=1)
    assert error(fit.expression(), PLATE.kappa) < 0.8 * error(without.expression(), PLATE.kappa)
    assert "calibrate the probe sets" in words_of(without, tmp_path)
    page = words_of(fit, tmp_path)
    assert "Each circle is a well" in page
    assert "calibrated with the wells of lane01" in page
    assert "fM" not in page
    with pytest.raises(rcr.InputError, match="no cartridge lane 'lane1'"):
        rcr.fit(PLATE.data, calibration="lane1")


def test_a_nearly_empty_well_is_named():
    genes = PLATE.data.genes.assign(L19=PLATE.data.genes["L19"] // 50 + 7)
    data = replace(PLATE.data, genes=genes)
    before, after = (rcr.qc(each).lanes["failed"].str.contains("well_signal") for each in (PLATE.data, data))
    assert list(data.lanes[after & ~before]) == ["L19"]
    assert any("nearly empty" in text and "L19 (C3)" in text for text in rcr.differential(data, "~ group").warnings)


def test_groups_that_lie_in_different_probe_sets_do_not_seem_to_differ():
    plate = rcr.simulate(
        "probes", lanes=96, regular=80, mu_lam=1.0, sigma_kappa=0.1, sigma_lot=0.2, controls="plexset", random_seed=2
    ).data
    data = replace(plate, samples=plate.samples.assign(half=np.where(plate.column("ProbeSet") < "E", "top", "bottom")))
    assert rcr.differential(data, "~ half", draws=4).table["called"].mean() > 0.3
    p_values = rcr.differential(data, "~ half", calibration="lane01", draws=4, random_seed=1).table["p_value"]
    assert (p_values < 0.05).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 80)


@pytest.mark.slow
@pytest.mark.parametrize(("controls", "calibration"), [("none", None), ("plexset", "lane01")])
def test_intervals_cover_the_truth(controls, calibration):
    shares = []
    for seed in range(5):
        study = rcr.simulate("probes", lanes=96, regular=60, controls=controls, random_seed=seed)
        fit = rcr.fit(study.data, calibration=calibration, random_seed=seed)
        shares.append(rcr.evaluation.coverage(*fit.expression_interval(relative=True), study.kappa, relative=True))
    assert 0.93 < np.mean(shares) < 0.97


def with_ligation(data, **changed):
    names = ["LIG_POS_A", "LIG_POS_B", "LIG_POS_C", "LIG_NEG_A"]
    counts = pd.DataFrame({lane: changed.get(lane, [8000, 2000, 400, 1]) for lane in data.lanes}, names)
    return rcr.read(pd.concat([data.to_frame(), pd.concat({"Ligation": counts}, names=["CodeClass", "Name"])]))


@pytest.mark.slow
def test_the_ligation_controls_join_the_checks_and_the_report(faint, tmp_path):
    data = with_ligation(faint.data, L01=[2000, 8000, 400, 1], L02=[8000, 2000, 2, 1], L03=[8000, 2000, 400, 300])
    failed = rcr.qc(data).lanes["failed"].str.findall(r"ligation_\w+").str.join(" ")
    assert failed[failed != ""].to_dict() == {
        "L01": "ligation_order ligation_linearity",
        "L02": "ligation_linearity ligation_positive",
    }
    assert rcr.qc(data).lanes.loc["L03", "flagged"] == "ligation_negative"
    page = words_of(rcr.fit(data, "counts", draws=20, random_seed=1), tmp_path)
    assert "do not fall from LIG_POS_A to LIG_POS_C" in page
    assert "L03 (LIG_NEG_A)" in page


def test_the_number_after_the_pipe_is_background(faint):
    strongest = faint.data.positive.iloc[0]
    counts = np.random.default_rng(1).poisson(0.02 * strongest + faint.data.negative.mean())
    table = faint.data.to_frame()
    for name in ("miR-a|0.02", "miR-b|0"):
        table.loc[("Endogenous", name), :] = counts
    above = rcr.fit(rcr.read(table), "counts", random_seed=1).above_background().mean(axis=1)
    assert above["miR-a|0.02"] < 0.2 < 0.99 < above["miR-b|0"]
