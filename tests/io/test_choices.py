"""A reader's guess is confirmed by the content, or the file is refused."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import assert_same_counts, folder, rcc_files, rcc_text, rows_of, write

import rcrnorm_pymc as rcr

DATA = rcr.simulate(lanes=6, regular=14, housekeeping=3, negatives=4, mu_lam=0.7, random_seed=2).data
TABLE = DATA.to_frame()
FLAT = TABLE.reset_index()
GROUPS = ["a", "a", "a", "b", "b", "b"]


@st.composite
def harmless_changes(draw):
    """Return the tabs of the study and of its sheet, and the lanes' names."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.sampled_from([list(DATA.lanes), list("123456"), [f"0{k}" for k in range(1, 7)]]))
    counts = TABLE.set_axis(names, axis=1).iloc[:, rng.permutation(6)]
    counts = counts.iloc[rng.permutation(len(counts))] if draw(st.booleans()) else counts
    lanes = counts.copy()
    if draw(st.booleans()):
        counts[draw(st.sampled_from(["Mean", "Total", "x"]))] = draw(
            st.sampled_from([lanes.sum(axis=1), lanes.mean(axis=1).round()])
        )
    if draw(st.booleans()):
        counts.loc[(draw(st.sampled_from(["", "Endogenous"])), draw(st.sampled_from(["Total", "Summe"]))), :] = (
            counts.sum()
        )
    sheet = pd.DataFrame({draw(st.sampled_from(["sample", "tube", "file"])): names, "group": GROUPS}).iloc[
        rng.permutation(6)
    ]
    both = []
    for frame in (counts.reset_index(), sheet):
        if draw(st.booleans()):
            frame.insert(
                0, draw(st.sampled_from(["No", "#", "", "Lane"][: 3 + (frame is sheet)])), range(1, len(frame) + 1)
            )
        title = draw(st.sampled_from([[], [["Run 12"], []], [["Project", "Pilot"], ["Date", "2024-03-01"]]]))
        others = {"notes": [["Made by the core"]], "controls": [["Positive", name] for name in DATA.positive.index]}
        tabs = list(({"data": title + rows_of(frame)} | (others if draw(st.booleans()) else {})).items())
        both.append(dict(tabs[k] for k in rng.permutation(len(tabs))))
    return *both, names


@pytest.mark.slow
@settings(max_examples=120)
@given(harmless_changes())
def test_harmless_changes_give_the_same_study_or_a_refusal(changed):
    *both, names = changed
    with tempfile.TemporaryDirectory() as scratch:
        counts, sheet = (
            write(Path(scratch, name + (".xlsx" if len(tabs) > 1 else ".csv")), **tabs)
            for name, tabs in zip(("counts", "sheet"), both, strict=True)
        )
        data = rcr.read(counts)
        pd.testing.assert_frame_equal(data.to_frame(), TABLE.set_axis(names, axis=1), check_like=True)
        try:
            groups = rcr.read(counts, samples=sheet).samples["group"]
        except rcr.InputError as refusal:
            assert names[0] != "L1", f"only lanes that are numbers can be mistaken for a counter: {refusal}"
        else:
            assert list(groups[names]) == GROUPS


def test_two_tabs_that_give_other_groups_are_named(tmp_path):
    tabs = {
        tab: [["lane", "group"], *zip(DATA.lanes, g, strict=True)]
        for tab, g in (("old", GROUPS), ("new", GROUPS[::-1]))
    }
    with pytest.raises(rcr.InputError, match=r"(?s)old.*new"):
        rcr.read(TABLE, samples=write(tmp_path / "sheet.xlsx", **tabs))


def test_a_sheet_joins_despite_other_punctuation():
    sheet = pd.DataFrame({"sample": [f"Ctrl_{k}" for k in range(6)], "group": GROUPS})[::-1]
    assert (
        list(rcr.read(TABLE.set_axis([f"Ctrl-{k}" for k in range(6)], axis=1), samples=sheet).samples["group"])
        == GROUPS
    )


def test_tables_one_above_the_other_are_lanes_of_one_study(tmp_path):
    upper, lower = (rows_of(TABLE.iloc[:, part].reset_index()) for part in (slice(3), slice(3, 6)))
    assert_same_counts(rcr.read(write(tmp_path / "counts.csv", only=[*upper, [], *lower])), DATA)


@pytest.mark.parametrize(
    "extra", [TABLE["L2"], TABLE[["L1", "L4", "L6"]].mean(axis=1).round()], ids=["a copy", "a mean of far lanes"]
)
def test_a_column_made_from_others_is_named_and_is_no_lane(extra):
    data = rcr.read(TABLE.assign(again=extra))
    assert_same_counts(data, DATA)
    assert "again" in " ".join(data.notes)


def test_a_lane_named_total_stays():
    assert "Total" in rcr.read(TABLE.rename(columns={"L6": "Total"})).lanes


def test_a_long_table_gives_its_raw_counts():
    long = FLAT.melt(["CodeClass", "Name"], var_name="Sample", value_name="RawCount")
    long.insert(3, "Expression", (long["RawCount"] * 1.37).round())
    assert_same_counts(rcr.read(long), DATA)


@pytest.mark.parametrize("names", [{"Housekeeping": "Reference", "Positive": "Pos ctrl"}, {"Endogenous": "Target"}])
def test_other_names_of_the_classes(names):
    assert_same_counts(rcr.read(TABLE.rename(index=names)), DATA)


def test_rcc_files_that_class_a_gene_differently_or_leave_a_quote_open(tmp_path):
    odd = rcc_text(DATA, "L2").replace("Housekeeping,HK3", "Endogenous,HK3").replace("Owner,", 'Owner,5" slide')
    data = rcr.read(folder(tmp_path, rcc_files(DATA) | {"L2.RCC": odd.encode()}))
    assert data.genes.equals(DATA.genes)
    assert "HK3" in " ".join(data.notes)


@pytest.mark.parametrize("name", ["CV", "Notes", "Length", "Max", "index"])
def test_a_column_with_a_titration_is_a_lane_whatever_it_is_called(name):
    assert list(rcr.read(TABLE.rename(columns={"L1": name})).lanes) == [name, *DATA.lanes[1:]]


@pytest.mark.parametrize("header", [["Typ", "Sonde"], ["", ""], ["Category", "Gene"]])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_columns_of_classes_and_names_are_known_by_their_cells(header, order, tmp_path):
    rows = rows_of(FLAT.set_axis([*header, *DATA.lanes], axis=1).iloc[:, [*order, *range(2, 8)]])
    assert_same_counts(rcr.read(write(tmp_path / "counts.txt", only=[["Lauf 3"], *rows])), DATA)


@pytest.mark.parametrize("code_class", ["Housekeeping", "Endogenous"])
@pytest.mark.parametrize("genes", [["HK1", "HK2", "HK3"], ["HK1", "HK3"]])
@pytest.mark.parametrize("line", [13, 20])
def test_a_geometric_mean_of_housekeepers_is_known_by_its_numbers(code_class, genes, line):
    row = [code_class, "MG", *np.exp(np.log(DATA.genes.loc[genes]).mean()).round()]
    data = rcr.read(pd.concat([FLAT[:line], pd.DataFrame([row], columns=FLAT.columns), FLAT[line:]]))
    assert_same_counts(data, DATA)
    assert "MG (the geometric mean" in " ".join(data.notes)


def test_a_renamed_probe_is_matched_by_its_accession_and_a_new_probe_is_not(tmp_path):
    table = FLAT.assign(Accession=[f"NM_{100 + k}.1" for k in range(len(FLAT))])[["CodeClass", "Name", "Accession"]]
    old, new = table.join(FLAT[["L1", "L2"]]), table.join(FLAT[["L3", "L4", "L5", "L6"]])[::-1]
    new.loc[new["Name"] == "G3", ["Name", "Accession"]] = "CXCL8", "NM_115.2"
    paths = [write(tmp_path / "a.csv", only=rows_of(old)), write(tmp_path / "b.xlsx", only=rows_of(new))]
    assert_same_counts(data := rcr.read(paths), DATA)
    assert "CXCL8 as G3" in " ".join(data.notes)
    write(paths[1], only=rows_of(new.replace("NM_115.2", "NM_999.1")))
    with pytest.raises(rcr.InputError, match="2 different panels"):
        rcr.read(paths)


def test_the_user_names_the_tab(tmp_path):
    path = write(tmp_path / "runs.xlsx", March=rows_of(FLAT.iloc[:, :5]), April=rows_of(FLAT))
    with pytest.raises(rcr.InputError, match=r"March.*April.*--tab"):
        rcr.read(path)
    assert_same_counts(rcr.read(path, tab="april"), DATA)
    assert list(rcr.read(tmp_path, tab="March").lanes) == ["L1", "L2", "L3"]
    with pytest.raises(rcr.InputError, match=r"no sheet 'Aprl'\. Did you mean 'April'"):
        rcr.read(path, tab="Aprl")
    with pytest.raises(rcr.InputError, match="no workbook"):
        rcr.read(write(tmp_path / "counts.csv", only=rows_of(FLAT)), tab="April")


def test_the_user_names_the_lanes_of_a_table_or_of_rcc_files(tmp_path):
    table = TABLE.assign(copy=TABLE["L1"], ratio=0.5)
    assert list(rcr.read(table, lanes=["L1", "L3", "copy"]).lanes) == ["L1", "L3", "copy"]
    assert list(rcr.read(folder(tmp_path, rcc_files(DATA)), lanes=["L2.RCC", "L5"]).lanes) == ["L2", "L5"]
    with pytest.raises(rcr.InputError, match=r"no lane L33\. Spell"):
        rcr.read(table, lanes=["L1", "L33"])


def test_a_series_matrix_brings_its_sample_sheet(tmp_path):
    names = [f"GSM{k}" for k in range(6)]
    about = [["!Series_title", "A study"], ["!Sample_geo_accession", *names]]
    about += [["!Sample_characteristics_ch1", *(f"group: {group}" for group in GROUPS)], ["!series_matrix_table_begin"]]
    table = rows_of(TABLE.droplevel(0).set_axis(names, axis=1).rename_axis("ID_REF").reset_index())
    lines = ("\t".join(map(str, row)) for row in [*about, *table, ["!series_matrix_table_end"]])
    (path := tmp_path / "GSE1_series_matrix.txt").write_text("\n".join(lines))
    data = rcr.read(path)
    np.testing.assert_array_equal(data.genes, DATA.genes)
    assert list(data.samples["group"]) == GROUPS


@pytest.mark.parametrize("suffix", ["rda", "rds"])
def test_one_data_frame_from_r(suffix, tmp_path):
    frame, path = (
        FLAT.astype({"CodeClass": object, "Name": object} | dict.fromkeys(DATA.lanes, float)),
        tmp_path / f"x.{suffix}",
    )
    rdata.write_rda(path, {"x": frame}) if suffix == "rda" else rdata.write_rds(path, frame)
    assert_same_counts(rcr.read(path), DATA)


RAW = rcr.simulate("probes", lanes=12, regular=150, random_seed=1).data
PROCESSED = {
    "raised to a floor": lambda table: table.clip(lower=20),
    "subtracted": lambda table: (table - 15).clip(lower=0),
    "normalized": lambda table: (table / table[:6].sum() * table[:6].sum().mean()).round(),
}


@pytest.mark.parametrize("how", PROCESSED)
def test_processed_whole_numbers_earn_a_warning_that_says_why(how):
    assert not rcr.read(RAW.to_frame()).notes
    with pytest.warns(rcr.FitWarning, match=f"do not look raw.*{how}"):
        rcr.fit(rcr.read(PROCESSED[how](RAW.to_frame())), draws=10, tune=10, random_seed=1)


def test_a_few_probes_that_are_often_zero_are_named_and_are_no_sign_of_processing(tmp_path):
    genes = RAW.genes + 8
    genes.loc[["G5", "G9", "G70"], RAW.lanes[:10]] = 0
    (note,) = rcr.read(folder(tmp_path, rcc_files(replace(RAW, genes=genes, negative=RAW.negative + 8)))).notes
    assert note.startswith("These probes are often exactly zero: G5, G9, G70.")


def test_only_the_lanes_in_use_can_look_processed():
    table, edited = RAW.to_frame(), list(RAW.lanes[:4])
    table[edited] = PROCESSED["subtracted"](table[edited])
    assert [note.kind for note in rcr.read(table).notes] == ["not_raw"]
    assert "raw" not in " ".join(rcr.read(table, exclude=edited).notes)


def test_no_raw_study_earns_it(real):
    for name in ("lung/counts.csv", "brain/rcc", "hodgkin/counts.csv", "dilution/counts.tsv", "islet", "formats/mirna"):
        assert "do not look raw" not in " ".join(rcr.read(real / name).notes), name


def test_a_table_with_controls_wins_and_a_sheet_of_numbers_is_no_table(tmp_path):
    sheet = pd.DataFrame({"lane": DATA.lanes, "age": [61, 45, 70, 52, 38, 66], "weight": [80, 62, 91, 70, 58, 77]})
    bare = rows_of(DATA.genes.reset_index())
    assert_same_counts(rcr.read(write(tmp_path / "a.xlsx", genes=bare, sheet=rows_of(sheet), all=rows_of(FLAT))), DATA)
    assert rcr.read(write(tmp_path / "b.xlsx", sheet=rows_of(sheet), genes=bare)).genes.equals(DATA.genes)
    with pytest.raises(rcr.InputError):
        rcr.read(write(tmp_path / "c.csv", only=rows_of(sheet)))


def test_a_gap_in_a_bare_table_is_refused_and_does_not_cost_the_lane():
    table = DATA.genes.astype(float)
    table.loc["HK1", "L1"] = np.nan
    with pytest.raises(rcr.InputError, match="HK1, lane L1 is missing"):
        rcr.read(table)


@pytest.mark.parametrize("lanes", [None, list(DATA.lanes), list(DATA.lanes[2:])])
@pytest.mark.parametrize("is_saved_again", [False, True])
@pytest.mark.parametrize(("annotation", "last"), [("a, b", ""), ("a, b, c", ",Notes"), ("1,2", "")])
def test_a_line_that_a_comma_has_shifted_is_named_whatever_the_options(
    annotation, last, is_saved_again, lanes, tmp_path
):
    lines = [",".join(["Name", "Annotation", "Percent", *DATA.lanes]) + last]
    for name, counts in TABLE.droplevel(0).iterrows():
        lines.append(",".join([name, annotation if name == "G3" else "x", "100.0", *map(str, counts)]) + last[:1])
    if is_saved_again:  # A spreadsheet gives all lines the same length.
        lines = [line + "," * (max(own.count(",") for own in lines) - line.count(",")) for line in lines]
    (path := tmp_path / "counts.csv").write_text("\n".join(lines))
    with pytest.raises(rcr.InputError, match=r"line 17: .* G3.* shifted") as refusal:
        rcr.read(path, lanes=lanes)
    assert "--lanes" not in str(refusal.value).replace(str(path), "")
    path.write_text(path.read_text().replace(f"G3,{annotation}", f'G3,"{annotation}"'))
    assert rcr.read(path, lanes=DATA.lanes).genes.equals(DATA.genes)


def test_a_comma_after_the_lanes_does_no_harm(tmp_path):
    (path := tmp_path / "counts.csv").write_text(TABLE.assign(Notes="ok").to_csv().replace("ok", "low, 2", 1))
    assert_same_counts(rcr.read(path, lanes=DATA.lanes), DATA)


def test_a_shifted_line_of_a_long_table_is_named(tmp_path):
    long = FLAT.melt(["CodeClass", "Name"], var_name="Sample", value_name="Count")
    long.insert(3, "Pathway", "repair")
    long.insert(4, "Length", 100)
    (path := tmp_path / "long.csv").write_text(long.to_csv(index=False).replace("repair", "repair, cycle", 1))
    with pytest.raises(rcr.InputError, match=r"line 2: .* shifted"):
        rcr.read(path)


def test_zeros_that_were_written_as_ones_earn_no_warning_but_a_subtracted_background_does():
    rng, table = np.random.default_rng(1), RAW.to_frame() + 8
    faint = table.index[[6, 7, *range(30, 70)]]  # Two negatives and forty genes have almost no background.
    table.loc[faint] = rng.poisson(0.2, (len(faint), 12))
    (note,) = rcr.read(table.clip(lower=1)).notes
    assert note.startswith("Many counts are exactly 1")
    subtracted = replace(RAW, genes=(RAW.genes - 40).clip(lower=1), negative=RAW.negative + 8)
    assert [note.kind for note in rcr.read(subtracted.to_frame()).notes] == ["not_raw"]


@pytest.mark.parametrize("decimals", [0, 2])
@pytest.mark.parametrize("name", ["a.csv", "z.xlsx"])
def test_the_raw_export_is_read_and_not_the_normalized_one_beside_it(decimals, name, tmp_path):
    scaled = (TABLE / TABLE[:6].sum() * 30_000).round(decimals)
    write(tmp_path / name, only=rows_of(scaled.reset_index()))
    TABLE.to_csv(tmp_path / "m.csv")
    assert_same_counts(data := rcr.read(tmp_path), DATA)
    assert f"not raw, and are set aside: {tmp_path / name}" in " ".join(data.notes)


def test_lanes_that_were_exported_twice_count_once(tmp_path):
    table = TABLE.assign(L6=np.arange(len(TABLE)) % 3)  # A blank lane is too low to show a copy but for its name.
    twice, expected = pd.concat([table, table[["L2", "L6"]]], axis=1), rcr.read(table)
    files = {"a/x.csv": table.iloc[:, :4].to_csv(), "a/y.csv": table.iloc[:, 2:].to_csv(), "b.csv": table.to_csv() * 2}
    folder(tmp_path, {name: text.encode() for name, text in files.items()})
    for source, lanes in ((twice, None), (twice, DATA.lanes), (tmp_path / "a", None), (tmp_path / "b.csv", None)):
        assert_same_counts(data := rcr.read(source, lanes=lanes), expected)
        assert "the copies are set aside" in " ".join(data.notes)
    twice.iloc[:, -2] = np.random.default_rng(1).poisson(table["L2"])
    with pytest.raises(rcr.InputError, match=r"lane names repeat: L2\. Their counts differ"):
        rcr.read(twice)


@pytest.mark.parametrize("short", ["L1", "L4"])
def test_files_that_differ_in_their_negatives_keep_those_that_all_have(short, tmp_path):
    fewer = replace(DATA, negative=DATA.negative.iloc[[0, 2]])
    data = rcr.read(folder(tmp_path, rcc_files(DATA) | {f"{short}.RCC": rcc_text(fewer, short).encode()}))
    assert_same_counts(data, fewer)
    assert all(name in " ".join(data.notes) for name in DATA.negative.index[[1, 3]])
    with pytest.raises(rcr.InputError, match="different panels"):
        rcr.read(folder(tmp_path, {"L2.RCC": rcc_text(replace(DATA, negative=DATA.negative[:0]), "L2").encode()}))


def test_an_export_with_its_columns_reversed_is_read(tmp_path):
    rows = [["File Name", "", "", *DATA.lanes], *([*row[:2], "NM_1.1", *row[2:]] for row in rows_of(FLAT)[1:])]
    data = rcr.read(write(tmp_path / "counts.csv", only=[row[::-1] for row in rows]))
    assert_same_counts(data.select(DATA.lanes), DATA)


@pytest.mark.parametrize("lanes", [None, DATA.lanes])
def test_a_shifted_line_is_named_where_the_last_column_holds_fractions(lanes, tmp_path):
    table = FLAT.assign(GC=0.45)
    table.insert(2, "Annotation", "keratin")
    (path := tmp_path / "counts.csv").write_text(table.to_csv(index=False).replace("keratin", "keratin 5,6", 1))
    with pytest.raises(rcr.InputError, match=r"line 2: .* shifted"):
        rcr.read(path, lanes=lanes)


def test_a_normalized_export_under_other_lane_names_is_pointed_out(tmp_path):
    TABLE.to_csv(tmp_path / "raw.csv")
    (TABLE / TABLE[:6].sum() * 30_000).round().add_suffix("_norm").to_csv(tmp_path / "scaled.csv")
    assert f"do not look raw: {tmp_path / 'scaled.csv'}." in " ".join(rcr.read(tmp_path).notes)
