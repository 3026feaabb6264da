"""A sample sheet gives each lane its own row, or is refused."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import rows_of, write

import rcrnorm_pymc as rcr
from rcrnorm_pymc.io.samples import join_samples

DATA = rcr.read(rcr.simulate(lanes=6, regular=8, random_seed=2).data.to_frame())
TUBES, GROUPS = ["T-31", "T-4", "T-17", "T-22", "T-9", "T-40"], list("ababab")
FILES = [f"20240305_run2_{tube.replace('-', '')}_{k + 1:02}" for k, tube in enumerate(TUBES)]


def study(names, **attributes):
    data = rcr.read(DATA.to_frame().set_axis(names, axis=1))
    return replace(data, attributes=pd.DataFrame(attributes, names, dtype=str))


NUMBERED = study(list("123456"))
WITH_IDS = study(FILES, SampleID=list("123456"))


def join(data, rows, suffix=".csv", key=None):
    with tempfile.TemporaryDirectory() as scratch:
        return join_samples(data, write(Path(scratch, "sheet" + suffix), only=rows), key)


@st.composite
def numbered_sheets(draw):
    """Return a sheet that is keyed by numbers, beside other numbers, with the header of its key and its groups."""
    rng, name = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from(["sample", "tube", "Nr."]))
    numbers = rng.permutation(draw(st.sampled_from([range(1, 7), range(1, 9), range(1, 6), [1, 2, 4, 5, 6, 11]])))
    sheet = pd.DataFrame({name: numbers, "group": [f"of {number}" for number in numbers]})
    others = {
        "": np.arange(len(sheet)) + draw(st.integers(0, 1)),
        "Position": rng.permutation(len(sheet)) + 1,
        "cage": rng.integers(1, 4, len(sheet)),
        "weeks": rng.permutation(len(sheet)) + 3,
    }
    for other in draw(st.lists(st.sampled_from(list(others)), max_size=3, unique=True)):
        sheet.insert(0 if other == "" else draw(st.integers(0, sheet.shape[1])), other, others[other])
    return rows_of(sheet), name, {str(number): f"of {number}" for number in numbers if number <= 6}


@pytest.mark.slow
@settings(max_examples=200)
@given(numbered_sheets(), st.sampled_from([NUMBERED, WITH_IDS]))
def test_a_sheet_of_numbers_joins_rightly_or_is_refused_until_its_key_is_named(sheet, data):
    rows, name, groups = sheet
    try:
        joined = join(data, rows)
    except rcr.InputError as refusal:
        assert "--sample-key" in str(refusal)
        joined = join(data, rows, key=name)
    assert joined.samples["group"].set_axis(list("123456")).dropna().to_dict() == groups


@pytest.mark.parametrize("index", [range(6), range(1, 7), [3, 0, 5, 1, 2, 4], [0, 2, 3, 5, 8, 9]], ids=str)
def test_row_numbers_never_win_over_a_part_of_the_file_names(index):
    rows = [["", "Röhrchen", "group"], *zip(index, TUBES[::-1], GROUPS[::-1], strict=True)]
    try:
        joined = join(WITH_IDS, rows, ".tsv")
    except rcr.InputError as refusal:
        assert index == range(1, 7), refusal
        joined = join(WITH_IDS, rows, ".tsv", key="Röhrchen")
    assert list(joined.samples["group"]) == GROUPS
    assert list(joined.sample_key["Röhrchen"]) == TUBES


@pytest.mark.parametrize("header", ["", "Unnamed: 0", "Sample"])
@pytest.mark.parametrize("data", [NUMBERED, WITH_IDS])
def test_a_run_of_numbers_that_is_off_by_one_is_no_key(header, data):
    rows = [[header, "animal", "group"], *zip(range(6), "UVWXYZ", GROUPS, strict=True)]
    with pytest.raises(rcr.InputError, match=r"matches 5 of the 6 .* row numbers.*--sample-key"):
        join(data, rows)


@pytest.mark.parametrize("form", ["{:.1f}", "{:.2E}"])
def test_a_key_that_a_program_wrote_with_decimals_still_wins_over_row_numbers(form):
    rows = [["No", "lane", "group"], *([k + 1, form.format(6 - k), GROUPS[5 - k]] for k in range(6))]
    assert list(join(NUMBERED, rows).samples["group"]) == GROUPS


def test_an_accent_is_the_same_however_it_is_stored():
    data = study([f"Ne\u0301 {k}" for k in range(6)])
    rows = [["lane", "site"], *([f"N\u00e9 {k}", ["Z\u00fcrich", "Zu\u0308rich"][k % 2]] for k in range(6))]
    assert list(join(data, rows).samples["site"]) == ["Zürich"] * 6


def test_numbered_samples_may_have_one_more_row():
    joined = join(WITH_IDS, [["Sample ID", "group"], *zip(range(1, 8), [*GROUPS, "c"], strict=True)])
    assert list(joined.samples["group"]) == GROUPS


def test_a_key_that_cannot_be_used_says_why():
    rows = [["tube", "group"], *zip(TUBES, GROUPS, strict=True)]
    assert list(join(WITH_IDS, rows, key="1").samples["group"]) == GROUPS
    for key, message in (
        ("tueb", "no column 'tueb' names any lane. Did you mean 'tube'"),
        ("group", "no column 'group'"),
    ):
        with pytest.raises(rcr.InputError, match=message):
            join(WITH_IDS, rows, key=key)
    with pytest.raises(rcr.InputError, match="Give one with --samples"):
        rcr.read(DATA.to_frame(), sample_key="tube")


@pytest.mark.parametrize(
    "form",
    [
        [["Auftrag"], ["Kunde:", "AG Meier", "Datum:", "5.3.2024", "Panel:", "Immun"], []],
        [["Sample type", "FFPE", "Species", "human", "Storage", "frozen"], []],
        [["Sample", "RNA", "Contact", "core lab"], [], ["Please fill in one line for each tube"]],
        [["Tissue", "mixed"], ["Samples", 6], ["Requested by", "the lab", "Account", "A-17", "Urgent", "no"]],
        [["Name:", "core lab", "Group:"]],
    ],
)
@pytest.mark.parametrize("suffix", [".txt", ".xlsx"])
def test_the_header_is_found_below_a_request_form(form, suffix):
    rows = [*form, ["Probe", "Gewebe", "Alter"], *zip(DATA.lanes, GROUPS, range(50, 56), strict=True), [], ["Signed"]]
    assert join(DATA, rows, suffix).samples.to_dict("list") == {"Gewebe": GROUPS, "Alter": list(range(50, 56))}


@pytest.mark.parametrize("column", ["{}", "{:02}"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_a_plate_map_joins_by_row_and_column(column, order):
    wells = ["A3", "B3", "C3", "A10", "B10", "C10"]
    data = study(wells_of := [f"run_{k}" for k in range(6)], Well=wells, ProbeSet=list("ABCABC"), RCC=list("xxxyyy"))
    rows = [[well[0], column.format(int(well[1:])), f"of {well}", 1 + k % 2] for k, well in enumerate(wells)]
    rows = [[row[k] for k in order] for row in [["Reihe", "Spalte", "group", "replicate"], *rows[::-1]]]
    for key in (None, "Reihe,Spalte"):
        assert list(join(data, rows, key=key).samples.loc[wells_of, "group"]) == [f"of {well}" for well in wells]


def test_a_sheet_with_thousands_of_columns_is_refused():
    with pytest.raises(rcr.InputError, match=r"sheet\.csv: more than 2,000 columns in a sample sheet"):
        join(DATA, [["lane", *range(2000)], ["L1", *range(2000)]])


@pytest.mark.parametrize("header", ["ID", "Mouse", "No", "#"])
@pytest.mark.parametrize(("numbers", "rows"), [("124567", 7), ("123456", 8), ("123456", 5)])
def test_a_sheet_keyed_from_one_may_have_a_spare_row_or_lack_one(header, numbers, rows):
    sheet = [[header, "group"], *([k, "abc"[k % 3]] for k in range(1, rows + 1))]
    joined = join(study(FILES, SampleID=list(numbers)), sheet)
    assert list(joined.samples["group"].dropna()) == ["abc"[int(k) % 3] for k in numbers if int(k) <= rows]
    assert ("match no lane" if rows > 6 else "have no row") in " ".join(joined.notes)


@pytest.mark.parametrize("attribute", ["Description", "Comments"])
def test_a_sheet_joins_by_the_descriptions_and_not_by_its_row_numbers(attribute):
    names = [f"liver {letter}" for letter in "UVWXYZ"]
    data = study(FILES, SampleID=list("123456"), **{attribute: names})
    rows = [["No", "Name", "group"], *zip(range(1, 7), names[::-1], GROUPS[::-1], strict=True)]
    assert list(join(data, rows).samples["group"]) == GROUPS


SUBJECTS = [["patient", "group"], ["P2", "b"], ["P10", "c"], ["P7", "d"], ["P1", "a"]]
VISITS = [(subject, visit) for subject in ("P1", "P10", "P2") for visit in (0, 1)]


@pytest.mark.parametrize(
    "data",
    [
        study([f"{subject}_{['pre', 'post'][visit]}" for subject, visit in VISITS]),
        study([f"run_{subject}{'ab'[visit]}_{k:02}" for k, (subject, visit) in enumerate(VISITS)]),
        study([f"{subject}-{visit}" for subject, visit in VISITS]),
        study(FILES, SampleID=[subject for subject, _ in VISITS]),
        study(FILES, Description=[f"{subject} week {visit}" for subject, visit in VISITS]),
        replace(study(FILES), samples=pd.DataFrame({"donor id": [subject for subject, _ in VISITS]}, FILES)),
    ],
    ids=["word", "letter", "number", "Sample ID", "description", "a column that came with the counts"],
)
@pytest.mark.parametrize("key", [None, "patient"])
def test_the_lanes_of_one_subject_share_its_row(data, key):
    joined = join(data, SUBJECTS, key=key)
    assert list(joined.samples["group"]) == list("aaccbb")
    assert list(joined.samples["patient"]) == [subject for subject, _ in VISITS]
    assert "Several lanes share one row" in " ".join(joined.notes)


def test_a_row_about_one_visit_is_not_given_to_the_other():
    data = study([f"{subject}_{['pre', 'post'][visit]}" for subject, visit in VISITS])
    with pytest.raises(rcr.InputError, match="no column names any lane"):
        join(data, [["patient", "time"], ["P1", "pre"], ["P2", "post"], ["P10", "pre"]])


def test_sample_ids_that_start_again_on_each_cartridge_are_no_subjects_unless_the_sheet_says_so():
    data, rows = study(FILES, SampleID=list("123123")), [[1, "a"], [2, "b"], [3, "c"]]
    with pytest.raises(rcr.InputError, match="--sample-key"):
        join(data, [["Sample", "group"], *rows])
    assert list(join(data, [["Mouse", "group"], *rows]).samples["group"]) == list("abcabc")


def test_a_name_that_extends_another_keeps_its_own_row():
    tubes = ["K17", "K17b", "K2", "K21", "K3", "K3b"]
    data = study([f"run_{tube}_{k:02}" for k, tube in enumerate(tubes)])
    assert list(join(data, [["tube", "group"], *zip(tubes, GROUPS, strict=True)]).samples["group"]) == GROUPS


@pytest.mark.parametrize("has_row_names", [False, True])
@pytest.mark.parametrize("suffix", ["rds", "RData"])
def test_a_sheet_may_be_a_data_frame_from_r(has_row_names, suffix, tmp_path):
    sheet = pd.DataFrame({"id": list(DATA.lanes), "group": GROUPS}, dtype=object).astype({"group": "category"})
    sheet, path = sheet.set_index("id") if has_row_names else sheet, tmp_path / f"sheet.{suffix}"
    rdata.write_rds(path, sheet) if suffix == "rds" else rdata.write_rda(path, {"pheno": sheet})
    assert list(join_samples(DATA, path).samples["group"]) == GROUPS


@pytest.mark.parametrize("key", [None, "Mouse"])
def test_a_number_that_starts_the_names_is_no_subject_if_another_fits_as_well(key):
    rows = [["Mouse", "group"], *zip(range(1, 7), GROUPS, strict=True)]
    for names in ("1h_1 1h_2 1h_3 4h_4 4h_5 4h_6", "1_M1 2_M1 1_M2 2_M2 1_M3 2_M3"):
        with pytest.raises(rcr.InputError, match="Add a column of file or lane names"):
            join(study(names.split()), rows, key=key)
    data = study(["1-1", "1-2", "2-1", "2-2", "3-1", "3-2"])
    assert list(join(data, rows, key=key).samples["group"]) == list("aabbaa")


@pytest.mark.parametrize("key", [None, "1"])
def test_a_column_that_fits_the_lanes_in_two_ways_needs_a_header_that_says_which(key):
    data, rows = study(FILES, SampleID=list("123456"), Description=list("312645")), [*enumerate("uvwxyz", 1)]
    for header, groups in (("Sample ID", "uvwxyz"), ("Description", "wuvzxy")):
        assert list(join(data, [[header, "group"], *rows], key=key).samples["group"]) == list(groups)
    with pytest.raises(rcr.InputError, match="fits both the lanes' Sample IDs and their descriptions"):
        join(data, [["Animal", "group"], *rows], key=key)
