"""The other methods and the measures, on small cases worked out by hand or by another route."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc import evaluation

AMOUNTS = np.array([128, 32, 8, 2, 0.5, 0.125])


def study(positive, negative, housekeeping, regular):
    tables = {"pos_dat": positive, "neg_dat": negative, "hk_dat": housekeeping, "reg_dat": regular}
    return rcr.read({name: pd.DataFrame(rows, columns=["a", "b"]) for name, rows in tables.items()})


def test_nanostringnorm():
    # The positive factors are 1.5 and 0.75. The housekeeper becomes 150 and 600, so its factors are 2.5 and 0.625.
    data = study(np.outer(AMOUNTS, [80, 160]), [[8, 30], [12, 10]], [[110, 820]], [[50, 116], [5, 37]])
    np.testing.assert_allclose(10 ** evaluation.nanostringnorm(data), [[375, 375], [150, 45], [1, 8]])


def test_nanostringdiff():
    # The lines are 10 + 80 x and 20 + 160 x, so c = 2/3 and 4/3. The housekeeper becomes 150 and 600: d = 0.4 and 1.6.
    positive = np.outer(AMOUNTS, [80, 160]) + np.array([10, 20])
    data = study(positive, [[8, 30], [12, 10]], [[110, 820]], [[50, 84], [5, 52]])
    np.testing.assert_allclose(10 ** evaluation.nanostringdiff(data) - 1, [[375, 375], [150, 30], [0, 15]])


def test_nanostringdiffs_line_is_the_poisson_maximum(small):
    x, y = np.append(AMOUNTS, np.zeros(8)), np.vstack([small.data.positive, small.data.negative])
    best = optimize.minimize(
        lambda p: -stats.poisson.logpmf(y[:, 0], np.exp(p[0]) + np.exp(p[1]) * x).sum(), [2, 5], method="Nelder-Mead"
    )
    np.testing.assert_allclose(evaluation.baselines._poisson_line(x, y)[:, 0], np.exp(best.x), rtol=1e-3)


def test_nappa():
    positive = np.outer(AMOUNTS, [80, 160]) + np.array([4, 8])
    data = study(positive, [[0, 6], [6, 10]], [[84, 648]], [[1, 48]])
    # The backgrounds are 4 and 8, and the housekeeper's z is 0 and 2. The count of 1 is raised to 2, which leaves
    # 2 - E[B | B <= 2] = 2 - (4 + 2 * 8) / (1 + 4 + 8).
    z = np.log2([(2 - 20 / 13) / 80, 40 / 160])
    share = 1 / (1 + np.exp((-5.11 - z.mean()) / 1.46))
    np.testing.assert_allclose(evaluation.nappa(data).iloc[1] / np.log10(2), z - share * np.array([-1, 1]) + 10)


@pytest.mark.parametrize("background", [3.0, 300.0, 700.0, 5000.0, 1e6])
def test_nappas_background_is_the_truncated_poisson_mean_however_large(background):
    counts = np.array([2.0, 20.0, np.ceil(background / 3), background])
    expected = []
    for n in counts:
        values = np.arange(n + 1)
        expected.append(special.softmax(stats.poisson.logpmf(values, background)) @ (n - values))
    found = evaluation.baselines._less_background(counts, np.array(background))
    np.testing.assert_allclose(found, expected, rtol=0.005)


def test_nappa_scales_to_the_fields_of_view(small):
    data = replace(small.data, attributes=pd.DataFrame({"FovCount": "280", "FovCounted": "140"}, small.data.lanes))
    data = replace(data, genes=data.genes + 2, negative=data.negative + 2)
    np.testing.assert_allclose(evaluation.nappa(data, scale_fov=True), evaluation.nappa(rcr.read(2 * data.to_frame())))


def test_ruvg():
    # With two lanes the one factor is their difference, so each gene gets the geometric mean of count + 1.
    data = study(np.outer(AMOUNTS, [80, 160]), [[1, 1]], [[9, 39]], [[3, 99], [0, 15]])
    np.testing.assert_allclose(10 ** evaluation.ruvg(data), [[20, 20], [20, 20], [4, 4]])


def test_ruvg_keeps_what_is_unrelated_to_the_housekeepers(small):
    y = np.log1p(small.data.genes)
    centred = y[:4].sub(y[:4].mean(axis=1), axis=0).to_numpy()
    factor = np.linalg.eigh(centred.T @ centred)[1]
    slopes = np.polyfit(factor[:, -1], y.T, 1)[0]
    expected = np.expm1(y - np.outer(slopes, factor[:, -1])).round().clip(lower=0)
    np.testing.assert_allclose(10 ** evaluation.ruvg(small.data) - 1, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["nanostringnorm", "nappa", "nanostringdiff", "ruvg"])
def test_a_baseline_says_that_it_needs_housekeepers(small, method):
    with pytest.raises(rcr.InputError, match="needs housekeepers"):
        getattr(evaluation, method)(small.data.with_housekeeping([]))


def test_the_correlations_are_scipys(small):
    x, y = np.log10(small.data.genes + 1), small.kappa
    spearman = [stats.spearmanr(x.loc[g], y.loc[g]).statistic for g in x.index]
    expected = [np.mean(spearman), np.std(spearman, ddof=1), *np.percentile(spearman, [25, 50, 75])]
    np.testing.assert_allclose(evaluation.truth_correlation(x, y.iloc[::-1, ::-1]), expected)
    paired = evaluation.paired_correlation(x, y)["mean"]
    np.testing.assert_allclose(paired, [stats.pearsonr(x, y, axis=axis).statistic.mean() for axis in (1, 0)])


def test_the_housekeeper_cv_test():
    # For two lanes u and v, the CV is sqrt(2) |u - v| / (u + v): here sqrt(2) times 0.1, 0.3, 0.5 and 0.7.
    values = np.log10(pd.DataFrame([[9, 11], [7, 13], [5, 15], [3, 17]]))
    found = evaluation.housekeeper_cv_test(values, pd.Series([True, True, False, False]))
    t = -0.4 / np.sqrt(0.01 + 0.01)
    np.testing.assert_allclose(found, [0.2 * 2**0.5, 0.6 * 2**0.5, t, 2 * stats.t.cdf(t, 2)])


def test_coverage():
    truth = pd.DataFrame([[0.0, 1.0], [4.0, 10.0]])
    assert evaluation.coverage(truth * 0 - 1, truth * 0 + 5, truth) == 0.75
    assert evaluation.coverage(truth * 0 - 1, truth * 0 + 1, truth, relative=True) == 0.5
