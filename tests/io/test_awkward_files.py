"""Tables and sample sheets in the shapes that labs really produce."""

import datetime
import gzip
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from writers import assert_same_counts, folder, rcc_text

import rcrnorm_pymc as rcr
from rcrnorm_pymc.io.writing import write_csv

DATA = rcr.simulate(lanes=4, regular=12, housekeeping=2, negatives=4, mu_lam=0.7, random_seed=1).data
TABLE = DATA.to_frame()


@pytest.fixture
def read(tmp_path):
    """Return a reader of a table, and of a sample sheet given as lines."""

    def through_files(table=TABLE, *sheet):
        table.to_csv(tmp_path / "counts.csv", index=table.index.names != [None])
        (tmp_path / "sheet.csv").write_text("\n".join(sheet))
        return rcr.read(tmp_path / "counts.csv", samples=tmp_path / "sheet.csv" if sheet else None)

    return through_files


def notes(data):
    return " ".join(data.notes)


def lanes(*names):
    return TABLE.set_axis(names, axis=1)


@pytest.mark.parametrize("header", ["No,lane,group", ",File name,group", "ID,Sample,group", "Position,RCC,group"])
@pytest.mark.parametrize("last", ["2", "typo"])
def test_a_sheet_joins_on_the_column_that_says_lane_and_not_on_its_row_numbers(read, header, last):
    data = read(lanes(*"1234"), header, "1,3,b", "2,4,b", "3,1,a", f"4,{last},a")
    assert data.samples["group"].dropna().to_dict().items() <= dict(zip("1234", "aabb", strict=True)).items()
    assert f"joined by its column {header.split(',')[1]}" in notes(data)


def test_a_tie_is_refused_only_if_it_pairs_rows_differently(read):
    with pytest.raises(rcr.InputError, match="columns No and tube both name lanes"):
        read(lanes(*"1234"), "No,tube,group", "1,3,b", "2,4,b", "3,1,a", "4,2,a")
    assert (
        "".join(read(lanes(*"1234"), "No,tube,dose,group", "1,1,2,a", "2,2,2,a", "3,3,1,b", "4,4,1,b").samples["group"])
        == "aabb"
    )


@pytest.mark.parametrize(
    "top",
    [
        ["Project:,Demo,", "lane,group,sex"],
        ["Project,Demo", "tube,group,sex"],
        ["#lane,group,sex"],
        ["# a, b, c", "tube,group,sex"],
        ["# tube,group,sex"],
        ["lane,group,sex", "Blank,water,none"],
    ],
)
def test_the_header_is_found_below_a_title_and_behind_a_hash(read, top):
    assert list(read(TABLE, *top, "L1,a,F", "L2,a,M", "L3,b,F", "L4,b,M").samples) == ["group", "sex"]


def test_labels_stay_as_typed_and_measurements_become_numbers(read):
    rows = ["L1,1.1,1E5,1.10,7,1e5", "L2,1.10,2E3,1.2,7.0,2e5", "L3,1.2,3E1,1.3,6.50,3e5", "L4,1.3,1E6,1.4,2.25,4e5"]
    sheet = read(TABLE, "lane,block,well,patient,RIN,cells", *rows).samples
    assert sheet.loc["L1"].tolist() == ["1.1", "1E5", "1.10", 7.0, 1e5]
    assert sheet["block"].nunique() == 4


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 2.5"])
def test_a_word_among_numbers_is_named(read, cell):
    assert f"{cell!r} for lane L3" in notes(read(TABLE, "lane,RIN", "L1,2.1", "L2,3", f"L3,{cell}", "L4,7.5"))


@pytest.mark.parametrize("name", ["tube {}", "GSM10{}"])
def test_a_sheet_joins_on_sample_ids_and_on_geo_accessions(tmp_path, name):
    texts = {
        f"GSM10{k}_run.RCC": rcc_text(DATA, lane).replace("ID,1\nOwner", f"ID,tube {k}\nOwner")
        for k, lane in enumerate(DATA.lanes)
    }
    folder(tmp_path, {file: text.encode() for file, text in texts.items()})
    sheet = pd.DataFrame({"which": [name.format(k) for k in (3, 2, 1, 0)], "group": list("bbaa")})
    assert "".join(rcr.read(tmp_path, samples=sheet).samples["group"]) == "aabb"


def test_our_own_qc_table_serves_as_a_sample_sheet(read, tmp_path):
    data = read(lanes("-1", "+ctrl", "001", "=S4"))
    write_csv(rcr.qc(data).lanes, tmp_path / "qc.csv")
    assert rcr.read(tmp_path / "counts.csv", samples=tmp_path / "qc.csv").samples["signal"].notna().all()


def test_tables_side_by_side_are_matched_by_their_own_names(read):
    left, right = TABLE.iloc[:, :2].reset_index(), TABLE.iloc[:, 2:].reset_index()
    assert_same_counts(read(pd.concat([left, right], axis=1)), DATA)
    assert_same_counts(read(pd.concat([left, right.iloc[::-1].reset_index(drop=True)], axis=1)), DATA)


EXTRA = {
    "Median": TABLE.median(axis=1),
    "Max": TABLE.max(axis=1),
    "SD": TABLE.std(axis=1),
    "Mittelwert": TABLE.mean(axis=1).round(),
    "treated": TABLE.iloc[:, 2:].mean(axis=1).round(1),
    "geometric": np.exp(np.log(TABLE.clip(lower=1)).mean(axis=1)),
    "Total Counts": TABLE.sum(axis=1),
    "NCBI": [np.nan] * 10 + list(np.random.default_rng(1).integers(1000, 90_000, 14)),
    "bp": [100] * 24,
    "row": range(1, 25),
}


@pytest.mark.parametrize("names", [*([name] for name in EXTRA), ["Mittelwert", "Max", "SD"]], ids=str)
@pytest.mark.parametrize("first", [False, True])
def test_a_column_of_other_numbers_is_set_aside_by_name(read, names, first):
    extra = pd.DataFrame({name: EXTRA[name] for name in names}, TABLE.index)
    data = read(pd.concat([extra, TABLE] if first else [TABLE, extra], axis=1))
    assert_same_counts(data, DATA)
    assert all(name in notes(data) for name in names)


def test_a_failed_lane_and_a_sample_named_max_stay_lanes(read):
    table = lanes("Max", "SD", "flat", "L4").assign(dead=np.arange(24) % 3)
    table.iloc[:6, 2] = 5
    assert list(read(table).lanes) == list(table)


@pytest.mark.parametrize("columns", [("Sample", "Count"), ("tube", "reads")])
def test_a_long_table_is_read_in_any_order_and_a_gap_in_it_is_refused(read, columns):
    long = TABLE.reset_index().melt(["CodeClass", "Name"], var_name=columns[0], value_name=columns[1])
    shuffled = pd.concat([long[:24], long[24:].sample(frac=1, random_state=1)])
    assert_same_counts(read(shuffled).select(DATA.lanes), DATA)
    with pytest.raises(rcr.InputError, match="not all have G12"):
        read(long[:-1])


def test_without_classes_the_controls_are_known_by_name(read):
    for data in (read(TABLE.droplevel(0)), rcr.read(TABLE.droplevel(0).rename_axis(None)[::-1].iloc[::-1])):
        assert_same_counts(data, DATA.with_housekeeping([]))
        assert "known by their names" in notes(data)


def test_names_from_r_and_the_ligation_controls(read):
    mangled = TABLE.rename(index=lambda name: name.replace("(", ".").replace(")", "."), level="Name")
    ligation = (
        TABLE.iloc[:6].rename(index={"Positive": "Positive2"}).rename(index=lambda name: name + "x", level="Name")
    )
    data = read(pd.concat([mangled.rename(index={"Positive": "Positive1"}), ligation]))
    assert_same_counts(data, DATA)
    assert "POS_A.128. is read as POS_A(128)" in notes(data)
    assert "class Positive2 are set aside" in notes(data)


def test_the_mark_on_older_mirna_names_is_taken_off_and_explained():
    data = rcr.read(TABLE.rename(index={"G2": "G2 (+++ See Message Below)"}))
    assert_same_counts(data, DATA)
    assert "names of G2. It means that these probes need a background correction" in notes(data)
    assert data.find_genes("G2 (+++ See Message Below)") == ["G2"]


def test_protein_panels_are_refused_by_name(read):
    with pytest.raises(rcr.InputError, match="protein-only"):
        read(TABLE.rename(index={"Endogenous": "Protein", "Housekeeping": "Protein_NEG"}))


def test_two_lots_a_changed_probe_and_the_instruments_messages_are_noted(tmp_path):
    texts = {lane: rcc_text(DATA, lane) for lane in DATA.lanes}
    texts["L4"] = texts["L4"].replace("GeneRLF,Panel", "GeneRLF,Lot2").replace("G3,NM_1.1", "G3,NM_1.2")
    texts["L2"] = texts["L2"].replace("<Messages>", "<Messages>\nThe image is saturated")
    found = notes(rcr.read(folder(tmp_path, {f"{lane}.RCC": text.encode() for lane, text in texts.items()})))
    for words in ("Lot2 in 1", "--batch GeneRLF", "G3 (NM_1.1 and NM_1.2)", "L2: The image is saturated"):
        assert words in found


def test_a_workbook_as_people_leave_it(tmp_path):
    book = openpyxl.Workbook()
    for row in (["lane", "ER"], [1.1, "Positive"], [1.234, "Negative"], ["1.20", "Positive"], ["007", "Negative"]):
        book.active.append(row)
    counts = book.create_sheet("counts")
    for row in (["CodeClass", "Name", 1.1, 1.234, 1.2, 7], *TABLE.reset_index().to_numpy().tolist()):
        counts.append(row)
    counts["E1"].number_format, counts["F1"].number_format, counts["B20"] = "0.00", "000", datetime.date(2024, 3, 1)
    counts["XFD1048576"].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    book.save(path := tmp_path / "study.xlsx")
    data = rcr.read(path, samples=path)
    assert list(data.lanes) == ["1.1", "1.234", "1.20", "007"]
    np.testing.assert_array_equal(data.to_frame(), TABLE)
    assert list(data.samples["ER"]) == ["Positive", "Negative"] * 2
    assert "2024-03-01 is a date" in notes(data)


def test_decimal_labels_in_dataframes():
    labels = [1.1, 1.234, 2.0, 2.5]
    data = rcr.read(lanes(*labels), samples=pd.DataFrame({"lane": labels, "dose": [1.234, 2.0, 3.0, 4.0]}))
    assert data.samples["dose"].to_dict() == {"1.1": 1.234, "1.234": 2, "2": 3, "2.5": 4}


@pytest.mark.parametrize("name", ["1-Mar", "Sep-09", "01.03.2024", "45352", "45720,00", "45 720", "45,720.00"])
def test_a_gene_that_became_a_date_is_noted(read, name):
    assert f"{name} is a date" in notes(read(TABLE.rename(index={"G1": name, "G2": "MARCH1", "G3": "SEPT9"})))


def test_anndata_with_only_a_layer_or_still_on_disk(tmp_path):
    var, obs = TABLE.index.to_frame().set_index("Name"), pd.DataFrame(index=TABLE.columns)
    values = sparse.csr_matrix(TABLE.to_numpy().T)
    anndata.AnnData(obs=obs, var=var, layers={"raw": values}).write_h5ad(tmp_path / "layer.h5ad")
    anndata.AnnData(values, obs=obs, var=var).write_h5ad(tmp_path / "x.h5ad")
    for path in tmp_path.glob("*.h5ad"):
        for source in (path, anndata.read_h5ad(path), backed := anndata.read_h5ad(path, backed="r")):
            assert_same_counts(rcr.read(source), DATA)
        backed.file.close()


@pytest.mark.parametrize(
    ("mistake", "meant"),
    [({"housekeeping": ["HKK1"]}, "'HK1'"), ({"exclude": ["LL2"]}, "'L2'")],
)
def test_a_mistyped_name_gets_the_nearest_spellings(mistake, meant):
    with pytest.raises(rcr.InputError, match=f"Did you mean {meant}"):
        rcr.read(TABLE, **mistake)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize(
    ("row", "rows"), [(b"Endogenous,G" + b",1" * 5100, 10_000), (b"a,1", 16_000_000)], ids=["wide", "long"]
)
def test_a_small_archive_of_a_huge_table_is_refused_before_it_is_parsed(tmp_path, row, rows):
    (tmp_path / "huge.csv.gz").write_bytes(gzip.compress((row + b"\n") * rows, 1))
    command = [
        "bash",
        "-c",
        'ulimit -v 3000000; exec "$0" qc "$1"',
        Path(sys.executable).with_name("rcrnorm"),
        tmp_path / "huge.csv.gz",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "which is the limit" in done.stderr
