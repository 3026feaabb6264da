"""The lanes' values are those of an ordinary fit, which is run only when they are asked for."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.inference import fitting

SETS = {"first": ["G1", "G2", "G3"], "other": ["G4", "G5", "XIST"]}


def assert_same_values(result, fit, sets):
    lanes, scores = result.data.lanes, fit.scores(sets)
    pd.testing.assert_frame_equal(result.normalized_counts, fit.normalized_counts()[lanes], check_exact=True)
    pd.testing.assert_frame_equal(result.counting_sd, fit.normalized_counts_sd()[lanes], check_exact=True)
    for name in ("values", "sd", "total_sd"):
        pd.testing.assert_frame_equal(getattr(result.scores, name), getattr(scores, name)[lanes], check_exact=True)
    pd.testing.assert_frame_equal(result.scores.sets, scores.sets)


def test_the_fit_is_run_once_when_asked_for_and_has_the_default_seed(faint, counts_fit, monkeypatch):
    calls = []
    monkeypatch.setattr(fitting, "fit", lambda *given, **options: calls.append((given, options)) or counts_fit)
    result = rcr.differential(faint.data, "~ group", gene_sets=SETS, draws=4, random_seed=7, progressbar=False)
    pairs = result.pairs("group")
    pickle.dumps([repr(result), result.any_difference("group", sets=True), result])
    rcr.plots.volcano(result)
    assert not calls
    for each in (pairs, result):
        assert_same_values(each, counts_fit, SETS)
    options = {"random_seed": 1, "relative_to": None, "calibration": None, "progressbar": False}
    assert calls == [((faint.data, "counts"), options)]


@pytest.mark.slow
def test_the_brain_values_are_exactly_those_of_a_fit_even_if_a_lane_is_not_compared(real):
    data, sets = rcr.read(real / "brain/rcc", samples=real / "brain/samples.csv"), {"some": ["TIE1", "CSF1R", "HDAC1"]}
    with_gap = replace(data, samples=data.samples.drop(data.lanes[3]))
    result = rcr.differential(with_gap, "~ diagnosis", drop_missing=True, gene_sets=sets, draws=4)
    assert_same_values(result, rcr.fit(data, "counts", random_seed=1), sets)


def test_a_users_fit_may_have_more_lanes_and_changes_no_test(faint, counts_fit):
    data = faint.data.select(faint.data.lanes[:0:-1])
    result, plain = (rcr.differential(data, "~ group", gene_sets=SETS, fit=fit, draws=4) for fit in (counts_fit, None))
    assert result.fit is counts_fit
    assert_same_values(result, counts_fit, SETS)
    assert result.table.equals(plain.table)
    assert result.sets.equals(plain.sets)


def test_a_fit_of_another_model_is_named_with_how_it_differs(small, fitted):
    result = rcr.differential(small.data, "~ group", fit=fitted, draws=4)
    assert "fit of the anchored model" in result.methods
    assert any("values from the panel, but the tests measure changes from the housekeepers" in n for n in result.notes)


def test_a_fit_that_has_not_converged_is_warned_of_without_condemning_the_tests(faint):
    fit = rcr.fit(faint.data, "counts", draws=5, tune=5, random_seed=1)
    with pytest.warns(rcr.FitWarning, match="and not the tests. Not converged"):
        result = rcr.differential(faint.data, "~ group", fit=fit, draws=4)
    assert {(warning.kind, warning.severity) for warning in result.warnings} == {("lane_values", "caution")}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: replace(data, genes=data.genes.assign(L02=data.genes["L02"] + 1)), {}, "counts in lane L02"),
        (lambda data: data.select(genes=data.genes.index[:-1]), {}, "has the genes G20"),
        (lambda data: data.with_housekeeping(["HK1", "HK2", "HK3"]), {}, "has the housekeepers HK4"),
        (lambda data: data, {"relative_to": "panel"}, "measured from the housekeepers, and you asked for the panel"),
        (lambda data: data, {"fit": "posterior.nc"}, "fit is a str"),
    ],
)
def test_a_fit_that_does_not_suit_is_refused(faint, counts_fit, change, options, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.differential(change(faint.data), "~ group", **{"fit": counts_fit} | options)


def test_a_fit_without_a_lane_or_without_the_calibration_is_refused():
    data = rcr.simulate("probes", lanes=24, regular=12, controls="plexset", random_seed=1).data
    fit = rcr.fit(data.select(data.lanes[:-1]), "counts", draws=5, tune=5, random_seed=1)
    with pytest.raises(rcr.InputError, match="no values for lane L24"):
        rcr.differential(data, "~ group", fit=fit)
    with pytest.raises(rcr.InputError, match="not calibrated with lane01"):
        rcr.differential(fit.data, "~ group", fit=fit, calibration="lane01")


def test_values_that_are_given_to_the_class_are_kept():
    counts = pd.DataFrame(np.eye(2))
    result = rcr.Differential(pd.DataFrame(), None, 0.05, 1, (), (), normalized_counts=counts)
    assert replace(result, fdr=0.1).normalized_counts is counts
    assert result.counting_sd.empty
    assert result.scores is None
