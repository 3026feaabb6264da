"""Formulas as people type them."""

from dataclasses import replace

import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.contrasts.design import make_design
from rcrnorm_pymc.inference.registry import COUNTS

SHEET = {
    "group": ["Tumour", "control"] * 6,
    "dose": ["low"] * 4 + ["mid"] * 4 + ["high"] * 4,
    "site": list("xxxxyyyyyyyy"),
    "patient": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6],
    "age": [31, 45, 52, 38, 67, 59, 41, 73, 48, 55, 62, 36],
    "tumor.type": list("aabbaabbaabb"),
    "Block Age": [1.5, 3, 9, 2, 4, 8, 7, 5, 11, 6, 2.5, 3.5],
    "odd": list("aaaaaabbbbbc"),
    "gap": [*"aaaaaabbbbb", None],
    "same": ["a"] * 12,
}
SIMULATED = rcr.simulate(lanes=12, regular=8, random_seed=1).data
RUN = pd.DataFrame({"CartridgeID": list("pqqp") * 3}, SIMULATED.lanes)
DATA = replace(SIMULATED, samples=pd.DataFrame(SHEET, SIMULATED.lanes), attributes=RUN)


def design(formula, test=None, **baseline):
    return make_design(COUNTS.prepare(DATA), formula, test, baseline)


@pytest.mark.parametrize(
    ("formula", "baseline", "directions"),
    [
        ("~ group", {}, ["control against Tumour"]),
        ("~ group + (1|patient)", {"group": "control"}, ["Tumour against control"]),
        ("~ (1 | `tumor.type`) + C(dose)", {"dose": "low"}, ["high against low", "mid against low"]),
        ("~ C(dose, levels=['low', 'mid', 'high'])", {}, ["mid against low", "high against low"]),
        ("~ C(group, contr.treatment('control'))", {}, ["Tumour against control"]),
        ("~ patient", {"patient": "6"}, [f"patient {k} against 6" for k in range(1, 6)]),
        ("~ tumor.type + CartridgeID", {}, ["b against a", "q against p"]),
        ("~ C(`tumor.type`) + `Block Age`", {}, ["b against a", "per unit of Block Age"]),
        ("~ scale(age) + np.log(`Block Age`)", {}, ["per unit of scale(age)", "per unit of np.log(`Block Age`)"]),
        ("~ center(age)", {}, ["per unit of center(age)"]),
        ("~ poly(age, 2)", {}, [f"per unit of poly(age, 2)[{k}]" for k in (1, 2)]),
        ("~ bs(age, df=3)", {}, [f"per unit of bs(age, df=3)[{k}]" for k in (1, 2, 3)]),
        (
            "~ site + site:group",
            {},
            ["y against x, where group is Tumour", *(f"control against Tumour, where site is {s}" for s in "xy")],
        ),
        (
            "~ group * site",
            {},
            [
                "control against Tumour, where site is x",
                "y against x, where group is Tumour",
                "the change in (control against Tumour) for y against x",
            ],
        ),
    ],
)
def test_each_column_states_its_direction(formula, baseline, directions):
    assert list(design(formula, **baseline).directions.values()) == directions


def test_the_baseline_turns_the_sign_and_test_only_picks_rows():
    every = rcr.differential(DATA, "~ age + group", draws=4).table.loc["group[T.control]"]
    chosen = rcr.differential(DATA, "~ age + group", test="group", baseline={"group": "control"}, draws=4)
    assert list(chosen.table.index.unique("term")) == list(chosen.idata.posterior["term"]) == ["group[T.Tumour]"]
    assert set(chosen.table["direction"]) == {"Tumour against control"}
    assert chosen.table["log2_fold_change"].tolist() == pytest.approx(list(-every["log2_fold_change"]), abs=0.03)


def test_numbers_are_noted_and_labels_among_them_earn_a_warning():
    found = design("~ group + patient + age")
    assert [note.split()[2] for note in found.notes] == ["patient", "age"]
    (warning,) = found.warnings
    assert "write C(patient)" in warning
    assert not design("~ group + C(patient)").notes


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ dose + site", {}, "confounded.*dose.*site"),
        ("~ grop", {}, "no column 'grop'. Did you mean 'group'"),
        ("~ scale(agee)", {}, "no column 'agee'. Did you mean 'age'"),
        ("~ group + Block Age", {}, "in backticks: `Block Age`"),
        ("~ odd", {}, r"only one lane \(L12\)"),
        ("~ gap", {}, "no gap for lane L12"),
        ("~ same", {}, "same in every lane"),
        ("~ group +", {}, "cannot be used"),
        ("y ~ group", {}, "right side only"),
        ("~ 1", {}, "at least one column"),
        ("~ C(dose, levels=['low', 'high'])", {}, "leave out mid, the group of L05"),
        ("~ C(dose, levels=sorted(['low', 'high']))", {}, "cannot be used.*mid"),
        ("~ C(dose, levels=['low', 'mid', 'hihg'])", {}, "No lane has the dose 'hihg'. Did you mean 'high'"),
        ("~ C(group, contr.treatment('Control'))", {}, "Did you mean 'control'"),
        ("~ I(group == 'contrl')", {}, "how its groups are spelled"),
        ("~ group", {"group": "contrl"}, "Did you mean 'control'"),
        ("~ group", {"site": "x"}, "not in the formula"),
        ("~ group", {"test": "grp"}, "no term 'grp' to test. Did you mean 'group'"),
        ("~ group + (age | patient)", {}, "only one random effect"),
        ("~ group + (1 | patient) + (1 | site)", {}, "only one random effect"),
        ("~ site + (1 | site)", {}, "already tell every site apart"),
    ],
)
def test_a_design_that_cannot_work_is_refused(formula, options, message):
    with pytest.raises(rcr.InputError, match=message):
        design(formula, **options)
