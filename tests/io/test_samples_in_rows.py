"""A table with its samples in rows is read if a titration confirms it."""

import numpy as np
import pytest
from writers import assert_same_counts, rows_of, write

import rcrnorm_pymc as rcr

DATA = rcr.simulate(lanes=6, regular=14, housekeeping=3, mu_lam=0.7, random_seed=2).data
TURNED = DATA.to_frame().droplevel(0).T.rename_axis("Sample").reset_index()
HOUSEKEEPERS, GROUPS = ["HK1", "HK2", "HK3"], list("aaabbb")


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".xlsx"])
@pytest.mark.parametrize("title", [[], [["Run 12"], []]])
def test_its_other_columns_become_the_sample_sheet_and_the_attributes(suffix, title, tmp_path):
    table = TURNED.assign(Age=[41, 59, 70, 26, 31, 88], **{"Binding Density": np.linspace(0.5, 1, 6)})
    table.insert(0, "No", range(1, 7))
    table.insert(2, "arm", GROUPS)
    data = rcr.read(write(tmp_path / f"counts{suffix}", only=title + rows_of(table)), housekeeping=HOUSEKEEPERS)
    assert_same_counts(data, DATA)
    assert list(data.samples) == ["No", "arm", "Age"]
    assert list(data.samples["arm"]) == GROUPS
    assert rcr.qc(data).lanes["binding_density"].iloc[0] == 0.5


def test_it_may_have_a_line_of_classes_or_the_row_names_of_r(tmp_path):
    DATA.to_frame().T.to_csv(tmp_path / "classes.csv")
    TURNED.set_index("Sample").to_csv(tmp_path / "r.csv", index_label=False)
    assert_same_counts(rcr.read(DATA.to_frame().T), DATA)
    assert_same_counts(rcr.read(tmp_path / "classes.csv"), DATA)
    assert_same_counts(rcr.read(tmp_path / "r.csv", housekeeping=HOUSEKEEPERS), DATA)


def test_a_gene_that_is_named_like_a_word_stays_a_gene():
    assert list(rcr.read(TURNED.rename(columns={"G13": "Epcam", "G14": "Kit"})).genes.index[-2:]) == ["Epcam", "Kit"]


def test_lanes_that_are_named_like_positives_are_no_titration():
    table = DATA.genes.set_axis([f"Pos_{k}" for k in range(1, 7)], axis=1)
    np.testing.assert_array_equal(rcr.read(table).genes, table)


def test_the_usual_table_wins_over_a_transposed_part_of_it(tmp_path):
    path = write(tmp_path / "counts.xlsx", turned=rows_of(TURNED[:3]), usual=rows_of(DATA.to_frame().reset_index()))
    assert_same_counts(rcr.read(path), DATA)


def test_what_cannot_be_read_is_named_where_it_stands(tmp_path):
    typed, shifted = rows_of(TURNED), rows_of(TURNED)
    typed[3][-1] = "12x"
    shifted[2].insert(9, 1)
    for rows, options, message in (
        (typed, {}, "line 4, probe G14: '12x' is not a count"),
        (shifted, {}, "line 3: .* shifted"),
        (rows_of(TURNED.iloc[:, 1:]), {}, "no column gives each its own name"),
        (rows_of(TURNED), {"gene_column": "Sample"}, "Leave out --gene-column"),
    ):
        with pytest.raises(rcr.InputError, match=message):
            rcr.read(write(tmp_path / "counts.csv", only=rows), **options)


def test_numbers_among_the_columns_about_the_samples_are_no_genes():
    table = TURNED.assign(site=GROUPS, PFS=[310, 95, 1200, 640, 77, 410])
    table.insert(1, "OS", [512, 230, 1800, 950, 120, 700])
    table.insert(2, "arm", GROUPS)
    assert_same_counts(data := rcr.read(table, housekeeping=HOUSEKEEPERS), DATA)
    assert list(data.samples) == ["OS", "arm", "site", "PFS"]
    assert "The probes run from POS_A(128) to G14." in data.notes[0]
