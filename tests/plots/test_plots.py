"""Figures show the right numbers, and stay readable at any size."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc import plots
from rcrnorm_pymc.plots.style import group_codes


def overlapping_labels(figure):
    figure.canvas.draw()
    for axis in figure.axes:
        low, high = sorted(axis.get_xlim())
        shown = [label for label in axis.get_xticklabels() if low <= label.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in shown if axis.get_visible() and label.get_text()]
        yield from ((axis.get_title(), u) for u, v in itertools.pairwise(boxes) if u.overlaps(v))


@pytest.mark.slow
@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize("lanes", [4, 32, pytest.param(1321, marks=pytest.mark.slow)])
def test_labels_do_not_collide(lanes):
    counts = rcr.simulate(lanes=lanes, regular=10, random_seed=1).data.to_frame()
    data = rcr.read(counts.add_prefix("20150415_a_long_name_of_the_cartridge_", axis=1))
    data = replace(data, samples=data.samples.assign(batch=[f"b{k % 12}" for k in range(lanes)], age=np.arange(lanes)))
    fit = rcr.fit(data, draws=50, tune=50, random_seed=1)
    for figure in (
        plots.explore(data),
        plots.posterior(fit),
        plots.calibration(fit),
        plots.calibration(fit, data.lanes[:4]),
        plots.before_after(fit, "batch"),
        plots.gene(fit, "G1", "age"),
    ):
        assert not list(overlapping_labels(figure))


def test_a_gene_is_drawn_at_its_values_with_its_intervals(fitted):
    bars, points = plots.gene(fitted, "g3", relative=False).axes[0].collections
    values, (lower, _) = fitted.expression().loc["G3"].sort_values(), fitted.expression_interval("G3")
    np.testing.assert_allclose(points.get_offsets()[:, 1], values)
    np.testing.assert_allclose([bar[0, 1] for bar in bars.get_segments()], lower.loc["G3", values.index])


def test_samplers_are_overlaid_as_densities(small, fitted):
    figure = plots.samplers({"anchored": fitted, "paper": rcr.fit(small.data, "paper", random_seed=1)})
    x, height = figure.axes[0].lines[0].get_data()
    assert [len(axis.lines) for axis in figure.axes if axis.get_visible()] == [2] * 11
    assert np.trapezoid(x * height, x) == pytest.approx(fitted.summary().loc["mu_a", "mean"], rel=0.01)


def test_unknown_names_are_refused(fitted):
    with pytest.raises(rcr.InputError, match="no column 'sex'"):
        plots.before_after(fitted, "sex")
    with pytest.raises(rcr.InputError, match="no genes are named"):
        plots.gene(fitted, "TP53")


def test_scores_are_drawn_by_group_with_their_intervals_and_as_a_heat_map(fitted):
    scores = fitted.scores({"$a$": ["G1", "G2"], "b": ["G3"]})
    points, bars = plots.score(scores, "$a$", by="group").axes[0].collections
    np.testing.assert_allclose(points.get_offsets()[:, 1], scores.values.loc["$a$"])
    np.testing.assert_allclose([np.ptp(bar[:, 1]) for bar in bars.get_segments()], 3.92 * scores.sd.loc["$a$"])
    assert list(points.get_offsets()[:, 0].round() == 1) == list(fitted.data.samples["group"] == "treated")
    for result, names, rows in ((scores, None, {r"\$a\$", "b"}), (fitted, ["g1"], {"G1"})):
        assert {label.get_text() for label in plots.heatmap(result, names, "group").axes[2].get_yticklabels()} == rows
    with pytest.raises(rcr.InputError, match="No set c was scored"):
        plots.score(scores, "c")


def test_groups_are_in_their_natural_order_with_missing_ones_named():
    codes, names = group_codes(
        pd.DataFrame({"time": ["day 10", "day 2", None, "day 2"], "dose": [1.0, 0.5, 1.0, 0.25]})
    )
    assert names == ["day 2, 0.25", "day 2, 0.5", "day 10, 1", "missing, 1"]
    assert list(codes) == [2, 1, 3, 0]


def test_a_heat_map_draws_each_lanes_own_counts_under_its_own_group(counts_fit):
    _, strip, cells, *_ = plots.heatmap(counts_fit, color="group").axes
    logs = np.log2(counts_fit.normalized_counts() + 1)
    genes, lanes = [label.get_text() for label in cells.get_yticklabels()], [label.get_text() for label in cells.texts]
    np.testing.assert_allclose(cells.images[0].get_array(), logs.sub(logs.mean(axis=1), axis=0).loc[genes, lanes])
    is_blue = strip.images[0].get_array()[0, :, 0] == 0
    assert list(is_blue) == list(counts_fit.data.samples.loc[lanes, "group"] == "control")
