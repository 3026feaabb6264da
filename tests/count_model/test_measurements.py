"""Clear counts overrule the model, and normalized counts say only what their own lane shows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.controls.detection import lanes_at_background
from rcrnorm_pymc.count_model.results.measurements import measure

QUIET = {"lanes": 17, "regular": 30, "housekeeping": 4, "mu_lam": 0.8, "sigma_lam": 0.3}
STUDY = rcr.simulate("probes", **QUIET, sigma_kappa=0.08, sigma_kappa_hk=0.05, sigma_phi=0.2, random_seed=1).data
COHORT, LANE = STUDY.select(STUDY.lanes[1:]), STUDY.select(STUDY.lanes[:1])


@pytest.fixture(scope="module")
def cohort():
    return rcr.fit(COHORT, "counts", random_seed=1)


@pytest.mark.parametrize("raised", [30, 18, 6, 1])
def test_a_new_lane_keeps_a_four_fold_rise_of_any_number_of_genes(cohort, raised):
    is_raised = LANE.genes.index.isin([f"G{k + 1}" for k in range(raised)])
    before, after = (cohort.normalize(replace(LANE, genes=LANE.genes.mul(1 + k * is_raised, axis=0))) for k in (0, 3))
    for table in (lambda fit: fit.expression(), lambda fit: np.log10(fit.normalized_counts())):
        change = (table(after) - table(before)).iloc[:, 0] / np.log10(4)
        assert change[is_raised].mean() == pytest.approx(1, abs=0.12)
        assert change[~is_raised].mean() == pytest.approx(0, abs=0.12)


def test_a_deleted_gene_is_not_detected_in_the_cohort_or_in_a_new_lane(cohort):
    genes = STUDY.genes.copy()
    genes.loc["G1", "L01"] = 3
    deleted = replace(STUDY, genes=genes)
    for fit in (rcr.fit(deleted, "counts", random_seed=1), cohort.normalize(deleted.select(["L01"]))):
        assert fit.above_background().loc["G1", "L01"] < 0.1
        assert fit.normalized_counts().loc["G1", "L01"] < 5


@pytest.mark.parametrize("model", ["counts", "anchored"])
def test_a_lane_of_water_is_left_out_by_name(model):
    water = np.random.default_rng(1).poisson(STUDY.negative["L01"].mean(), len(STUDY.genes))
    water[7] = 60  # A sticky probe.
    blank = replace(STUDY, genes=STUDY.genes.assign(L01=water))
    with pytest.warns(rcr.FitWarning, match="Lane L01 is left out: its genes show no signal"):
        fit = rcr.fit(blank, model, draws=100, random_seed=1)
    without = rcr.fit(COHORT, model, draws=100, random_seed=1)
    assert fit.normalized_counts()["L01"].isna().all()
    assert fit.normalized_counts()[COHORT.lanes].equals(without.normalized_counts())
    new = without.normalize(blank.select(["L01", "L02"]))
    assert new.expression()["L01"].isna().all()
    assert [warning.kind for warning in new.warnings if "L01" in warning] == ["lane_left_out"]


def test_a_weak_lane_and_a_panel_of_few_expressed_genes_are_no_water():
    rng = np.random.default_rng(1)
    weak = replace(STUDY, genes=STUDY.genes.assign(L01=rng.binomial(STUDY.genes["L01"], 0.02) + 7))
    plasma = rcr.simulate("probes", regular=300, mu_lam=-4.0, sigma_lam=0.1, housekeeping=4, random_seed=1).data
    assert not lanes_at_background(weak).any()
    assert not lanes_at_background(plasma).any()


@pytest.mark.slow
def test_the_normalized_counts_of_silent_genes_do_not_follow_a_programme():
    size = {"lanes": 40, "regular": 160, "mu_lam": 0.3, "sigma_kappa": 0.15, "sigma_phi": 0.2}
    study = rcr.simulate("probes", **size, programme=0.9, sigma_programme=0.3, random_seed=2)
    kappa = study.kappa.copy()
    kappa.iloc[-80:] = -5.0
    fit = rcr.fit(rcr.simulate("probes", **size, kappa=kappa, random_seed=2).data, "counts", random_seed=1)
    level = study.truth["programme_level"][None]

    def following(values):
        return (stats.pearsonr(values.iloc[-80:], level, axis=1).pvalue < 0.05).mean()

    assert following(np.log10(fit.normalized_counts())) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 80)
    assert following(fit.expression()) > 0.5, "the posterior does borrow, which is why the two must differ"


def test_replicates_share_their_expression_but_keep_their_own_normalized_counts():
    data = rcr.simulate("probes", **QUIET, replicates=4, sigma_technical=0.05, random_seed=1).data
    fit = rcr.fit(data, "counts", replicates="sample", random_seed=1)
    first, second = data.lanes[:4], data.lanes[-4:]
    np.testing.assert_allclose(fit.expression()[first], fit.expression()[second])
    gap = np.log10(fit.normalized_counts()[first].to_numpy() / fit.normalized_counts()[second].to_numpy())
    assert gap.std() == pytest.approx(np.sqrt(2) * np.hypot(0.05, 0.035), rel=0.3)


@given(st.integers(0, 5000), st.integers(1, 500), st.floats(-1, 3.5), st.floats(0.03, 1))
def test_a_higher_count_never_measures_less(count, more, mean, sd):
    low, high = np.transpose(measure(np.array([count, count + more]), 8.0, 0.05, mean, sd))
    assert high[0] > low[0] - 0.02
    assert high[2] > low[2] - 0.01
