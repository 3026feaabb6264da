"""From a formula and a sample sheet to a matrix, for the study's lanes and for new ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.formulas.matrix import design_matrix, incomplete_lanes

SHEET = {
    "group": ["Tumour", "control"] * 6,
    "dose": ["low"] * 4 + ["mid"] * 4 + ["high"] * 4,
    "site": list("xxxxyyyyyyyy"),
    "patient": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6],
    "age": [31, 45, 52, 38, 67, 59, 41, 73, 48, 55, 62, 36],
    "Block Age": [1.5, 3, 9, 2, 4, 8, 7, 5, 11, 6, 2.5, 3.5],
    "treated": [True, False, False] * 4,
    "a^b": list("ppq") * 4,
    "gap": [*"aaaaaabbbbb", None],
    "same": ["a"] * 12,
}
SIMULATED = rcr.simulate(lanes=12, regular=8, random_seed=1).data
DATA = replace(SIMULATED, samples=pd.DataFrame(SHEET, SIMULATED.lanes))


def test_a_caret_is_a_power_as_in_r():
    age, block = DATA.samples["age"], DATA.samples["Block Age"]
    matrix = design_matrix(DATA, "~ I(age^2) + I(2 * (age + `Block Age`)^2 + 1) + `a^b`").matrix
    np.testing.assert_allclose(matrix.iloc[:, :2].T, [age**2, 2 * (age + block) ** 2 + 1])
    assert matrix.columns[2] == "a^b[T.q]"
    assert design_matrix(DATA, "~ (group + site)^2").matrix.equals(design_matrix(DATA, "~ group * site").matrix)


@pytest.mark.parametrize("formula", ["~ 0 + group + age", "~ group + age - 1", "group + age + (1 | patient)"])
def test_there_is_always_an_intercept(formula):
    assert design_matrix(DATA, formula).matrix.equals(design_matrix(DATA, "~ group + age").matrix)


@pytest.mark.parametrize(
    "formula",
    [
        "~ group * scale(age)",
        "~ C(patient) + bs(age, df=3)",
        "~ treated + C(dose, contr.sum) + poly(age, 2)",
        "~ group * I(age - age.mean())",
        "~ I((`Block Age` - np.mean(`Block Age`)) / `Block Age`.std()) + {(age - max(age))**2}",
        "~ C(age > age.median()) + center(np.log(age / age.min()))",
        "~ I((-age).mean()**2 * age) + I(age - age[group == 'control'].mean()):site",
    ],
)
def test_new_rows_get_the_same_columns(formula):
    design, lanes = design_matrix(DATA, formula), DATA.lanes[[3, 5]]
    pd.testing.assert_frame_equal(
        design.for_rows(DATA.samples.loc[lanes, list(design.sheet)]), design.matrix.loc[lanes]
    )


@pytest.mark.parametrize(
    ("formula", "row", "message"),
    [
        ("~ group", {"group": "Tumor"}, r"'Tumor'\. Did you mean 'Tumour'"),
        ("~ I(age.rank())", {"age": 50}, r"depends on the other lanes.*center\(\)"),
        ("~ bs(age, df=3)", {"age": 74}, "reaches only from 31 to 73.*no value at 74"),
    ],
)
def test_a_row_that_has_no_value_is_refused(formula, row, message):
    with pytest.raises(rcr.InputError, match=message):
        design_matrix(DATA, formula).for_rows(pd.DataFrame([row]))


@pytest.mark.parametrize("name", ["Treatment", "Sum", "class", "yield", "lambda"])
@pytest.mark.parametrize("formula", ["~ C(x)", "~ site * log(x)", "~ (x + site)", "~ C(`x`, Treatment(2))"])
def test_a_column_may_have_a_name_that_python_or_formulaic_uses(name, formula):
    data = replace(DATA, samples=DATA.samples.assign(**dict.fromkeys(["x", name], [1, 2, 3] * 4)))
    found, expected = design_matrix(data, formula.replace("x", name)), design_matrix(data, formula)
    np.testing.assert_array_equal(found.matrix, expected.matrix)
    np.testing.assert_array_equal(found.for_rows(found.sheet[:1]), expected.matrix[:1])
    assert found.levels.get(name) == expected.levels.get("x")


def test_lanes_without_a_value_are_found():
    assert incomplete_lanes(DATA, "~ group + gap").to_dict() == {"L12": "gap"}
    assert incomplete_lanes(DATA, "~ group + (1 | gap)").empty


def test_numbers_are_noted_and_labels_among_them_earn_a_warning():
    found = design_matrix(DATA, "~ group + patient + age")
    assert [note.split()[2] for note in found.notes] == ["patient", "age"]
    (warning,) = found.warnings
    assert "write C(patient)" in warning
    assert not design_matrix(DATA, "~ group + C(patient)").notes


@pytest.mark.parametrize(
    ("formula", "baseline", "message"),
    [
        ("~ grop", {}, "no column 'grop'. Did you mean 'group'"),
        ("~ scale(agee)", {}, "no column 'agee'. Did you mean 'age'"),
        ("~ group + Block Age", {}, "in backticks: `Block Age`"),
        ("~ gap", {}, "no gap for lane L12"),
        ("~ same", {}, "same in every lane"),
        ("~ np.log(age - 31)", {}, "no number for L01"),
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
        ("~ group + (age | patient)", {}, "only one random effect"),
        ("~ group + (1 | patient) + (1 | site)", {}, "only one random effect"),
    ],
)
def test_a_formula_that_cannot_work_is_refused(formula, baseline, message):
    with pytest.raises(rcr.InputError, match=message):
        design_matrix(DATA, formula, baseline)
