"""One fit answers any comparison, and no answer depends on how the design is coded."""

import pickle
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rcrnorm_pymc as rcr

GROUP, TIME = np.repeat(list("abc"), 8), np.tile(["early", "late"], 12)
SETS = {"first": ["G1", "G2", "G3"], "other": ["G21", "G22", "G23"]}
NUMBERS = ["log2_fold_change", "lower", "upper", "p_value", "q_value", "p_up", "p_down", "p_exceeds"]
B_LATE, A_LATE = {"group": "b", "time": "late"}, {"group": "a", "time": "late"}


@pytest.fixture(scope="module")
def data(study_of, amounts):
    """G1 to G5 are up in b, and G6 is up in b late only. G31 to G40 are faint, G40 is off in a, and HK1 is up in c."""
    rng = np.random.default_rng(1)
    kappa = amounts(rng, 40, 24)
    kappa[7:12] += 0.4 * (GROUP == "b")
    kappa[12] += 0.8 * (GROUP == "b") * (TIME == "late")
    kappa[37:] -= 2.6
    kappa[-1] += np.where(GROUP == "a", -4, 2)
    kappa[0] += 0.4 * (GROUP == "c")
    return study_of(kappa, group=GROUP, time=TIME, cell=np.char.add(GROUP, TIME), age=rng.uniform(30, 70, 24))


@pytest.fixture(scope="module")
def result(data):
    return rcr.differential(data, "~ group * time + age", gene_sets=SETS, random_seed=1)


def same(first, second):
    np.testing.assert_allclose(first[NUMBERS], second[NUMBERS], atol=2e-4)
    assert list(first["bound"]) == list(second["bound"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "baseline"),
    [
        ("~ group * time + age", {"group": "c", "time": "late"}),
        ("~ scale(age) + C(time, contr.helmert) * C(group, contr.sum)", {}),
        ("~ 0 + group:time + I(1000 * age)", {}),
    ],
)
def test_the_coding_changes_no_answer(data, result, formula, baseline):
    other = rcr.differential(data, formula, baseline=baseline, gene_sets=SETS, draws=4)
    ours, theirs = result.contrast(B_LATE, A_LATE), other.contrast(B_LATE, A_LATE)
    same(ours.table, theirs.table)
    same(ours.sets, theirs.sets)
    for column in ("group", "group:time", "age"):
        np.testing.assert_allclose(*(each.any_difference(column)["p_value"] for each in (result, other)), atol=2e-4)


def test_a_contrast_is_the_term_of_a_refit_on_the_combined_column(data, result):
    refit = rcr.differential(data, "~ cell + age", baseline={"cell": "alate"}, test="cell[T.blate]", draws=4)
    asked = result.contrast(B_LATE, A_LATE)
    same(asked.table, refit.table)
    assert asked.summary().loc["group=b, time=late vs group=a, time=late"].tolist()[0] == (
        "b against a, where time is late"
    )
    assert asked.terms[["group", "reference"]].iloc[0].tolist() == ["b", "a"]
    assert abs(asked.table.droplevel("term").loc["G6", "log2_fold_change"] - 0.8 * np.log2(10)) < 0.7


@pytest.mark.slow
def test_pairs_add_up_and_average_over_other_columns(result):
    pairs = result.pairs("group")
    ba, ca, cb = pairs.table["log2_fold_change"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(ca - ba, cb, atol=1e-9)
    early, late = (result.pairs("group", where={"time": time}).table["log2_fold_change"] for time in ("early", "late"))
    np.testing.assert_allclose(pairs.table["log2_fold_change"], (early.to_numpy() + late) / 2, atol=1e-9)
    assert list(pairs.terms["direction"]) == [f"{x} against {y}, averaged over time" for x, y in ("ba", "ca", "cb")]
    assert pairs.sets["called"].unstack().to_dict("list") == {"first": [True, False, True], "other": [False] * 3}
    assert abs(np.median(ca[:30])) < 0.08  # The housekeeper that rises in c has not moved the zero.


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(20, 80), st.floats(1, 30))
def test_a_contrast_of_two_ages_is_the_slope_times_their_gap(result, age, gap):
    asked, slope = result.contrast({"age": age + gap}, {"age": age}).table, result.table.loc["age"]
    np.testing.assert_allclose(asked["log2_fold_change"], gap * slope["log2_fold_change"], atol=1e-8)
    np.testing.assert_allclose(asked["p_value"], slope["p_value"], atol=1e-4)


@pytest.mark.slow
def test_any_difference_finds_groups_and_interactions(result):
    assert set(result.any_difference("group").query("q_value < 0.001").index) == {
        *(f"G{k}" for k in range(1, 7)),
        "G40",
    }
    assert result.any_difference("group:time")["p_value"].idxmin() == "G6"
    assert result.any_difference("group", sets=True)["called"].to_dict() == {"first": True, "other": False}
    np.testing.assert_allclose(
        result.any_difference("time")["p_value"], result.pairs("time").table["p_value"], atol=1e-4
    )


@pytest.mark.slow
def test_any_difference_of_a_set_is_the_analysis_of_variance_of_its_scores(study_of, amounts):
    rng = np.random.default_rng(2)
    kappa = amounts(rng, 60, 24, sd=0.3)
    sets = {f"set {k}": [f"G{3 * k + j}" for j in (1, 2, 3)] for k in range(20)}
    found = rcr.differential(study_of(kappa, group=GROUP), "~ group", gene_sets=sets, any_difference="group", draws=4)
    theirs = stats.f_oneway(*np.split(found.scores.values.to_numpy(), 3, axis=1), axis=1).pvalue
    assert np.abs(np.log(found.any_differences_sets["p_value"] / theirs)).max() < 0.4


@pytest.mark.slow
def test_all_can_be_asked_at_once(data, result):
    asked = {"pairs": "group", "contrasts": [(B_LATE, A_LATE)], "any_difference": ["group", "group:time"]}
    found = rcr.differential(data, "~ group * time + age", **asked, draws=4)
    same(found.table, pd.concat([result.pairs("group").table, result.contrast(B_LATE, A_LATE).table]))
    assert list(found.terms.index[found.terms["tested"]]) == list(found.summary().index)
    pd.testing.assert_frame_equal(found.any_differences.loc["group:time"], result.any_difference("group:time"))
    same(pickle.loads(pickle.dumps(found)).pairs("time").table, result.pairs("time").table)


@pytest.mark.slow
def test_a_gene_that_is_off_in_one_group_has_only_a_bound(data, result):
    table = result.pairs("group").table.xs("G40", level="gene")
    assert list(table["bound"]) == ["lower", "lower", ""]
    assert result.contrast({"group": "a"}, {"group": "b"}).table["bound"].iloc[-1] == "upper"
    # The counts show no more than that the signal in a is small beside the noise of the background.
    signal, noise = data.genes.iloc[-1, 8:16].mean(), data.genes.iloc[-1, :8].std()
    assert np.log2(signal / noise) - 2.5 < table["lower"].iloc[0] < np.log2(signal / noise)


@pytest.mark.slow
def test_the_probabilities_agree_with_the_calls(result):
    table = result.pairs("group").table
    sure = table[["p_up", "p_down"]].max(axis=1)
    assert sure[table["called"]].min() > max(0.8, sure[~table["called"]].max())
    np.testing.assert_array_equal(table["p_value"] < 0.05, table["lower"] * table["upper"] > 0)


def test_the_draws_give_the_intervals_and_are_joint_over_terms(result):
    draws = result.idata["posterior"]["log2_fold_change"]
    table = result.table.loc["group[T.b]"]
    ends = draws.sel(term="group[T.b]").quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    width = (table["upper"] - table["lower"]).to_numpy()
    assert (abs(ends - table[["lower", "upper"]].T) < 0.08 * width).all(axis=None)
    difference = (draws.sel(term="group[T.c]") - draws.sel(term="group[T.b]")).quantile(
        [0.025, 0.975], ("chain", "draw")
    )
    direct = result.contrast({"group": "c", "time": "early"}, {"group": "b", "time": "early"}).table
    np.testing.assert_allclose(
        np.ptp(difference.to_numpy(), axis=0)[:30], (direct["upper"] - direct["lower"])[:30], rtol=0.1
    )
    assert az.rhat(result.idata)["log2_fold_change"].isnull().all()


@pytest.mark.slow
def test_the_draws_of_separate_contrasts_of_one_fit_go_together(result):
    asked = [result.contrast({"group": first}, {"group": second}) for first, second in ("ba", "ca", "cb")]
    ba, ca, cb = (each.idata["posterior"]["log2_fold_change"].to_numpy()[0, :, 0, :30] for each in asked)
    assert ((ca - ba - cb).std(axis=0) < 0.15 * cb.std(axis=0)).all()


@pytest.mark.parametrize("lanes_each", [1, 3])
def test_the_draws_are_joint_over_genes(study_of, amounts, lanes_each):
    """Thirty genes move together, so the interval of their mean is that of the t-test of their mean."""
    rng, patient = np.random.default_rng(3), np.repeat(range(20), lanes_each)
    kappa = amounts(rng, 90, len(patient))
    kappa[7:37] += rng.normal(0, 0.25, 20)[patient]
    data = study_of(kappa, group=patient % 2 == 1, patient=patient)
    draws = rcr.differential(data, "~ group + (1 | patient)", random_seed=1).idata["posterior"]["log2_fold_change"]
    means = np.log2(10) * (kappa[7:37].mean(axis=0) - kappa[:7].mean(axis=0)).reshape(20, -1).mean(axis=1)
    exact = stats.ttest_ind(means[1::2], means[::2]).confidence_interval()
    ours = np.quantile(draws[..., :30].mean("gene"), [0.025, 0.975])
    assert 0.8 < np.ptp(ours) / (exact.high - exact.low) < 1.2


@pytest.mark.slow
def test_normalized_counts_do_not_know_the_groups(data, result):
    shuffled = replace(data, samples=data.samples.assign(group=np.random.default_rng(0).permutation(GROUP)))
    assert rcr.differential(shuffled, "~ group", draws=4).normalized_counts.equals(result.normalized_counts)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.contrast({"grop": "b"}, {"group": "a"}), "no column 'grop' to compare. Did you mean 'group'"),
        (lambda r: r.contrast({"time": "lat"}, {"time": "early"}), "Did you mean 'late'"),
        (lambda r: r.contrast("b", "a"), "does not name its column"),
        (lambda r: r.contrast({"age": "old"}, {"age": 40}), "taken as a number"),
        (lambda r: r.contrast({"group": "a"}, {"group": "a"}), "no difference"),
        (lambda r: r.pairs("age"), r"Write C\(age\)"),
        (lambda r: r.pairs("group", where={"group": "a"}), "both compared and held"),
        (lambda r: r.any_difference("group:age"), "no term for group:age"),
        (lambda r: rcr.Differential(r.table, r.idata, 0.05, 1, (), ()).pairs("group"), "no fit"),
    ],
)
def test_a_question_that_the_fit_cannot_answer_is_refused(result, ask, message):
    with pytest.raises(rcr.InputError, match=message):
        ask(result)
