"""A PlexSet run becomes one lane for each well."""

import numpy as np
import pandas as pd
import pytest
from writers import folder

import rcrnorm_pymc as rcr

GENES = rcr.simulate(lanes=16, regular=6, housekeeping=0, mu_lam=1.0, random_seed=1).data.genes
WELLS = [f"{letter}{column}" for column in (1, 2) for letter in "ABCDEFGH"]


def rcc(column):
    rows = [f"Positive,POS_{k}(32),,{3000 + 50 * k}\nNegative,NEG_{k}(0),,{k + column}" for k in range(1, 9)]
    rows += [f"Endogenous{k + 1}s,{g},,{n}" for k in range(8) for g, n in GENES.iloc[:, 8 * column - 8 + k].items()]
    head = f"<Lane_Attributes>\nID,{column}\n</Lane_Attributes>\n<Code_Summary>\nCodeClass,Name,Accession,Count"
    return "\n".join(["<Header>", "</Header>", head, *rows, "</Code_Summary>"]).encode()


@pytest.fixture
def run(tmp_path):
    return folder(tmp_path, {"first.RCC": rcc(1), "second.RCC": rcc(2)})


def test_rcc_files_give_wells(run):
    data = rcr.read(run)
    np.testing.assert_array_equal(data.genes, GENES)
    assert list(data.column("Well")) == WELLS
    assert data.attributes.loc["second_C", ["RCC", "ProbeSet"]].tolist() == ["second", "C"]
    assert not data.has_titration


@pytest.mark.parametrize(
    "key",
    [{"well": WELLS}, {"file": np.repeat(["first.RCC", "second.RCC"], 8), "set": [well[0] for well in WELLS]}],
    ids=["by well", "by file and set"],
)
def test_a_sheet_joins(run, key):
    sheet = pd.DataFrame(key | {"label": [f"of {well}" for well in WELLS]}).sample(frac=1, random_state=1)
    assert list(rcr.read(run, samples=sheet).samples["label"]) == [f"of {well}" for well in WELLS]


def test_an_export_with_a_column_for_each_well():
    names = [f"run_{well[1]}.RCC Set {well[0]}" for well in WELLS]
    controls = {
        kind: pd.DataFrame(
            level + np.arange(128).reshape(8, 16) % 7, [f"{kind[:3].upper()}_{k}" for k in range(1, 9)], names
        )
        for kind, level in (("Positive", 3000), ("Negative", 2))
    }
    data = rcr.read(pd.concat(controls | {"Endogenous": GENES.set_axis(names, axis=1)}, names=["CodeClass", "Name"]))
    np.testing.assert_array_equal(data.genes, GENES)
    assert list(data.column("Well")) == WELLS
