"""The verdict rests on the warnings' kinds and severities."""

import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcrnorm_pymc.data.shell import pastable
from rcrnorm_pymc.errors import WarningMessage
from rcrnorm_pymc.plots.parameters import in_plain_words
from rcrnorm_pymc.report.lanes import Triage
from rcrnorm_pymc.report.verdict import ADVICE, verdict

FINE = Triage({}, {}, {}, {}, {})
OLD_PHRASES = ["Use the counts model", "Run longer", "These counts do not look raw"]


@given(
    st.sampled_from([*ADVICE, "new_kind"]),
    st.sampled_from(["caution", "serious"]),
    st.text() | st.sampled_from(OLD_PHRASES),
)
def test_rewording_a_warning_changes_nothing_and_none_is_green(kind, severity, words):
    steps = verdict([WarningMessage(words, kind, severity)], FINE, "values")
    assert steps == verdict([WarningMessage("Other words.", kind, severity)], FINE, "values")
    assert steps[0].level == {"caution": "look", "serious": "bad"}[severity]


@pytest.mark.parametrize("words", OLD_PHRASES)
def test_a_plain_string_is_a_warning_to_read(words):
    assert [step.title for step in verdict([words], FINE, "values")] == [
        "These values can be used, but read the warnings"
    ]


def test_the_most_pressing_step_comes_first():
    warnings = [
        WarningMessage("a", "narrow_intervals", option="--model counts"),
        WarningMessage("b", "not_converged", "serious", "--draws 2000"),
        WarningMessage("c", "not_converged", "serious", "--draws 2000"),
    ]
    steps = verdict(warnings, FINE._replace(unusable={"empty": ["lane 1"]}), "values")
    assert [step.option for step in steps] == ["--draws 2000", '--exclude="lane 1"', "--model counts"]
    assert steps[0].title == "Do not trust these values yet: run the sampler longer"
    assert verdict([], FINE, "values")[0].level == "good"


@given(st.text("ab1 '&(|;*#~%^$\"\\é", min_size=1, max_size=6))
def test_an_option_to_copy_means_the_same_in_a_posix_shell_and_in_cmd(name):
    if option := pastable("--exclude", name):
        assert shlex.split(option) == [f"--exclude={name}"]
        # cmd.exe knows only double quotes, and acts on these signs outside them.
        assert option.replace('"', "") == f"--exclude={name}"
        assert option.endswith('"') or not set(name) & set(" '&(|;*#~%^\\")
    assert bool(option) or set(name) & set('$"%\\')


def test_lanes_are_named_where_no_option_can_hold_them_and_where_they_are_doubtful():
    unusable, doubtful = verdict([], FINE._replace(unusable={"empty": ["$1"]}, doubtful={"low": ["A", "B"]}), "values")
    assert (unusable.option, unusable.text.partition(". ")[2]) == ("", "Leave out $1 with --exclude.")
    assert doubtful.text.endswith("without the 2 doubtful lanes: A, B.")


def test_narrow_intervals_come_with_the_model_that_has_sound_ones():
    assert verdict([WarningMessage("a", "narrow_intervals")], FINE, "values")[0].option == "--model counts"


def test_parameters_are_named_in_words_and_genes_are_left_alone():
    assert in_plain_words("sigma_kappa_hk exceeds sigma_kappa in c.") == (
        "The SD of a housekeeper exceeds the SD of a regular gene in c."
    )
    assert in_plain_words("miR-21 is high.") == "miR-21 is high."
