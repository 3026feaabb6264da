"""A saved fit opens whole, now and in every later release."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
from monte_carlo import MOST_Z
from pytensor.graph.traversal import ancestors

import rcrnorm_pymc as rcr
from rcrnorm_pymc.errors import WarningMessage

SAVED = Path(__file__).parents[1] / "saved"
EXPECTED = {name: row for path in sorted(SAVED.glob("*.json")) for name, row in json.loads(path.read_text()).items()}


def assert_same_fit(opened, fit):
    assert opened.idata.equals(fit.idata)
    for table in (
        lambda f: f.expression(),
        lambda f: f.expression_sd(relative=True),
        lambda f: f.expression_interval("G1")[0],
        lambda f: f.summary(),
        lambda f: f.data.to_frame(),
        lambda f: f.data.samples,
    ):
        pd.testing.assert_frame_equal(table(opened), table(fit), check_exact=True)
    assert (opened.settings, opened.warnings, opened.notes) == (fit.settings, fit.warnings, fit.notes)
    assert [getattr(note, "kind", None) for note in opened.notes] == [getattr(note, "kind", None) for note in fit.notes]
    assert repr(opened.priors) == repr(fit.priors)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["anchored", "paper", "counts"])
def test_a_round_trip_with_awkward_names_and_a_dead_lane(small, model, tmp_path):
    table = small.data.to_frame().rename(columns={"L01": "β/1", "L02": "007"}, index={"G2": "a|b [c]"})
    table["L03"] = 0
    sheet = {"lane": table.columns, "RIN": [np.nan, *np.linspace(2, 7, 9)], "site": [*"abcabcabc", None]}
    fit = rcr.fit(rcr.read(table, samples=pd.DataFrame(sheet)), model, draws=30, tune=30, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(rcr.load(tmp_path / "fit.nc"), fit)
    rcr.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    assert_same_fit(rcr.load(tmp_path / "fit.nc"), fit)
    assert az.from_netcdf(tmp_path / "fit.nc").posterior.equals(fit.idata.posterior)


def test_a_note_keeps_its_kind(fitted, tmp_path):
    fit = rcr.Fit(replace(fitted._record, notes=("Plain.", WarningMessage("Look.", "borrowed"))))
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(rcr.load(tmp_path / "fit.nc"), fit)


def test_without_controls_and_with_a_transform_of_ones_own(small, tmp_path):
    data = replace(small.data, negative=small.data.negative.iloc[:0]).with_housekeeping([])
    fit = rcr.fit(data, transform=lambda x: np.log10(x + 0.5), draws=30, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(rcr.load(tmp_path / "fit.nc"), fit)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_every_format_version_still_open(name, tmp_path):
    """These are fits of simulated studies, saved by the release that brought each format. Never rewrite them."""
    fit, expected = rcr.load(SAVED / name), EXPECTED[name]
    found = {
        "model": fit.settings["model"],
        "counts": fit.data.to_frame().sum().sum(),
        "expression": fit.expression().sum().sum(),
        "relative_sd": fit.expression_sd(relative=True).sum().sum(),
        "lam": float(fit.idata.posterior["lam"].sum()),
        "mu_a_prior": fit.priors.mu_a.mu,
        "groups": "".join(fit.data.samples["group"]),
    }
    assert found == pytest.approx(expected)
    assert np.isfinite(fit.kappa("G1")).all()
    rcr.write_report(fit, tmp_path / "report.html")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "format1_anchored.nc",
        "format1_counts.nc",
        "format2_lots.nc",
        "format3_shared.nc",
        "format4_formulas.nc",
        "format5_formulas.nc",
    ],
)
def test_they_still_serve_as_references_and_can_be_saved_again(name, tmp_path):
    fit = rcr.load(SAVED / name)
    lane = fit.data.lanes[-1]
    gap = fit.normalize(fit.data.select([lane])).expression()[lane] - fit.expression()[lane]
    assert (abs(gap) < fit.expression_sd()[lane]).all()
    fit.save(tmp_path / "again.nc")
    assert_same_fit(rcr.load(tmp_path / "again.nc"), fit)


@pytest.mark.parametrize("name", ["format1_counts.nc", "format2_lots.nc", "format3_shared.nc"])
def test_new_lanes_against_an_earlier_count_model_keep_a_signature_and_lose_a_deleted_gene(name):
    fit = rcr.load(SAVED / name)
    lane = fit.data.select(fit.data.lanes[-1:])
    is_raised = ~lane.housekeeping & (lane.genes.iloc[:, 0] > 50)
    genes = lane.genes.mul(1 + 3 * ~lane.housekeeping, axis=0)
    genes.loc[deleted := genes[is_raised].index[0]] = 2
    before, after = fit.normalize(lane), fit.normalize(replace(lane, genes=genes))
    kept = (after.expression() - before.expression())[is_raised].drop(deleted).mean(axis=None) / np.log10(4)
    # These cohorts have two or three unsteady housekeepers, which cannot settle all of it.
    assert kept > (0.5 if fit.settings.get("relative_to") == "housekeepers" else 0.1)
    assert after.above_background().loc[deleted].item() < 0.5
    assert "earlier release" in " ".join(after.notes)


@pytest.mark.parametrize("name", ["format1_counts.nc", "format2_lots.nc", "format3_shared.nc", "format3_new_lane.nc"])
def test_an_earlier_count_model_still_gives_its_intervals_scores_and_likelihood(name):
    fit = rcr.load(SAVED / name)
    lower, upper = fit.expression_interval(relative=True)
    assert ((upper - lower) / fit.expression_sd(relative=True)).median(axis=None) == pytest.approx(3.92, rel=0.15)
    scores = fit.scores({"some": ["G1", "G2"]})
    np.testing.assert_allclose(scores.values.loc["some"], np.log2(10) * fit.expression().loc[["G1", "G2"]].mean())
    assert np.isfinite(fit.add_log_likelihood().idata.log_likelihood["y_gene"]).all()


@pytest.mark.parametrize("name", ["format1_counts.nc", "format2_lots.nc", "format3_shared.nc", "format4_formulas.nc"])
def test_a_count_models_predictions_draw_no_parameter_from_its_prior(name):
    model = rcr.load(SAVED / name).predictive_model
    named = {variable.name for variable in ancestors(model["y_gene"].owner.inputs) if variable.owner and variable.name}
    assert {"phi", "lam"} <= named <= set(model.named_vars)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format1_counts.nc", "format3_shared.nc"])
def test_an_earlier_count_model_still_predicts_its_counts(name):
    idata = rcr.load(SAVED / name).add_posterior_predictive(random_seed=1).idata
    low, high = idata.posterior_predictive["y_gene"].quantile([0.25, 0.75], ("chain", "draw"))
    inside = (low <= idata.observed_data["y_gene"]) & (idata.observed_data["y_gene"] <= high)
    assert abs(inside.mean() - 0.5) < MOST_Z * 0.5 / np.sqrt(inside.size)


def test_a_newer_a_damaged_and_a_foreign_file_are_refused(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["rcrnorm_format"] = 999
    with pytest.raises(rcr.InputError, match="Upgrade"):
        rcr.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    fitted.idata.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    for name in ("fit.nc", "plain.nc"):
        with pytest.raises(rcr.InputError, match=f"{name}: this is not a saved fit"):
            rcr.load(tmp_path / name)


def test_a_file_with_any_block_zeroed_or_any_bit_changed_is_refused(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    names = whole.index(b"GCOL") + 64  # The HDF5 library never returns from reading a heap of names that ends in zeros.
    for start in [names, *np.linspace(0, len(whole) - 1, 20, dtype=int)]:
        for damage in (bytes(min(4096, len(whole) - start)), bytes([whole[start] ^ 1])):
            path.write_bytes(whole[:start] + damage + whole[start + len(damage) :])
            with pytest.raises(rcr.InputError, match="damaged"):
                rcr.load(path)


def test_a_new_file_cannot_pass_for_an_old_one_without_a_checksum(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    content, mark, checksum = path.read_bytes().rpartition(b"\nrcrnorm sha256 ")
    assert checksum.decode() == hashlib.sha256(content).hexdigest()
    path.write_bytes(content)
    with pytest.raises(rcr.InputError, match="checksum"):
        rcr.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["rcrnorm_format"] = 4
    path.write_bytes(path.read_bytes() + mark + checksum)
    with pytest.raises(rcr.InputError, match="checksum"):
        rcr.load(path)
