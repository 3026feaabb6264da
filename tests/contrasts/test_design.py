"""Each coefficient says what it measures, and designs that cannot work are refused."""

from dataclasses import replace

import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.contrasts.comparisons import own_terms
from rcrnorm_pymc.contrasts.design import make_design
from rcrnorm_pymc.formulas.matrix import design_matrix

SHEET = {
    "group": ["Tumour", "control"] * 6,
    "dose": ["low"] * 4 + ["mid"] * 4 + ["high"] * 4,
    "site": list("xxxxyyyyyyyy"),
    "patient": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6],
    "age": [31, 45, 52, 38, 67, 59, 41, 73, 48, 55, 62, 36],
    "tumor.type": list("aabbaabbaabb"),
    "Block Age": [1.5, 3, 9, 2, 4, 8, 7, 5, 11, 6, 2.5, 3.5],
    "odd": list("aaaaaabbbbbc"),
}
SIMULATED = rcr.simulate(lanes=12, regular=8, random_seed=1).data
RUN = pd.DataFrame({"CartridgeID": list("pqqp") * 3}, SIMULATED.lanes)
DATA = replace(SIMULATED, samples=pd.DataFrame(SHEET, SIMULATED.lanes), attributes=RUN)


def terms(formula, test=None, **baseline):
    return own_terms(make_design(DATA, design_matrix(DATA, formula, baseline)), test)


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
        ("~ 0 + group", {}, ["control against Tumour"]),
        ("~ I(age > 50)", {}, ["lanes where age > 50 against the others"]),
        ("~ C(dose, contr.sum)", {}, [f"{level} against the mean of all groups of dose" for level in ("high", "low")]),
        ("~ group:age", {}, [f"per unit of age, where group is {level}" for level in ("Tumour", "control")]),
        (
            "~ group:site",
            {},
            ["y against x, where group is Tumour", *(f"control against Tumour, where site is {s}" for s in "xy")],
        ),
        (
            "~ group * C(site, contr.sum)",
            {},
            [
                "control against Tumour, averaged over site",
                "x against the mean of all groups of site, where group is Tumour",
                "the change in (control against Tumour) for x against the mean of all groups of site",
            ],
        ),
        (
            "~ group * poly(age, 2)",
            {},
            [
                "control against Tumour, averaged over the lanes' age",
                *(f"per unit of poly(age, 2)[{k}], where group is Tumour" for k in (1, 2)),
                *(f"the change in (control against Tumour) per unit of poly(age, 2)[{k}]" for k in (1, 2)),
            ],
        ),
        (
            "~ group * bs(age, df=3)",
            {},
            [
                "control against Tumour, at the lowest age",
                *(f"per unit of bs(age, df=3)[{k}], where group is Tumour" for k in (1, 2, 3)),
                *(f"the change in (control against Tumour) per unit of bs(age, df=3)[{k}]" for k in (1, 2, 3)),
            ],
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
    assert [term.direction.words for term in terms(formula, **baseline)] == directions


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ dose + site", {}, "confounded.*dose.*site"),
        ("~ odd", {}, r"only one lane \(L12\)"),
        ("~ C(age)", {}, "12 lanes are too few"),
        ("~ group", {"test": "grp"}, "no term 'grp' to test. Did you mean 'group'"),
        ("~ site + (1 | site)", {}, "already tell every site apart"),
    ],
)
def test_a_design_that_cannot_work_is_refused(formula, options, message):
    with pytest.raises(rcr.InputError, match=message):
        terms(formula, **options)
