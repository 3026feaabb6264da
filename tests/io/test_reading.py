"""Every format gives the same counts, and unusable input a message that names the place."""

import gzip
import re
import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import rdata
import writers
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import FORMATS, assert_same_counts, folder, rcc_files, rcc_text

import rcrnorm_pymc as rcr
from rcrnorm_pymc.io import limits

DATA = rcr.simulate(lanes=3, regular=5, housekeeping=2, negatives=3, random_seed=1).data
CSV = DATA.to_frame().to_csv()


def read_bytes(content, name="counts.csv", **options):
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, name).write_bytes(content.encode() if isinstance(content, str) else content)
        return rcr.read(Path(scratch, name), **options)


@st.composite
def studies(draw):
    name = st.text("abXY019-_./#|()[],;' éβ\"", max_size=8).map(lambda text: f"g{text}x")
    genes = draw(st.lists(name, min_size=2, max_size=6, unique_by=str.casefold))
    lanes = sorted(draw(st.sets(st.text("AB01-_ é", max_size=4).map(lambda t: f"s{t}z"), min_size=1, max_size=4)))
    sizes = {"housekeeping": draw(st.integers(0, 1)), "negatives": draw(st.integers(0, 3))}
    table = rcr.simulate(lanes=len(lanes), regular=len(genes) - sizes["housekeeping"], **sizes, random_seed=0).data
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    positive, negative, counts = (
        pd.DataFrame((10 ** rng.uniform(-1, 7, (len(index), len(lanes)))).astype(int), index, lanes)
        for index in (table.positive.index, table.negative.index, genes)
    )
    return rcr.Counts(positive, table.concentration, negative, counts, table.housekeeping.set_axis(genes))


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
@given(studies())
def test_any_study_survives_each_format(name, data):
    read = read_bytes(FORMATS[name](data), name)
    assert_same_counts(read.select(data.lanes), data)
    assert len(read.lanes) == len(data.lanes)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FORMATS, "lane.RCC"])
@settings(max_examples=60)
@given(
    st.floats(0, 1), st.integers(0, 60) | st.just(10**6), st.binary(max_size=8) | st.sampled_from([b'"', b",", b"\n"])
)
def test_a_damaged_file_is_read_or_raises_only_the_packages_error(name, where, lost, junk):
    content = FORMATS[name](DATA) if name in FORMATS else rcc_text(DATA, "L1").encode()
    cut = int(where * len(content))
    try:
        assert isinstance(read_bytes(content[:cut] + junk + content[cut + lost :], name), rcr.Counts)
    except rcr.InputError as error:
        assert name in str(error)


def grouped(mark, separator):
    return DATA.to_frame().map(lambda n: f"{n:,}".replace(",", mark)).to_csv(sep=separator)


AS_PEOPLE_SAVE = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "windows code page": ("Données\n" + CSV).encode("cp1252"),
    "semicolons": CSV.replace(",", ";"),
    "declared separator": "sep=;\n" + CSV.replace(",", ";"),
    "1,234": grouped(",", ","),
    "1.234": grouped(".", ";"),
    "1 234": grouped("\u202f", ";"),
    "12,00": DATA.to_frame().astype(float).to_csv(sep=";", decimal=",", float_format="%.2f"),
    "CR": CSV.replace("\n", "\r"),
    "empty rows": CSV.replace("\n", "\n,,,,\n\n"),
    "title": "Run 12, cartridge 3\n\n" + CSV,
    "empty first column": re.sub(r"(?m)^(?=.)", ",", CSV),
    "row names without a header cell": DATA.to_frame().reset_index().to_csv(index_label=False),
    "stray spaces": CSV.replace(",", " , "),
    "letter case": CSV.replace("CodeClass,Name", "code class,NAME").replace("Endogenous", "ENDOGENOUS"),
}


@pytest.mark.parametrize("how", AS_PEOPLE_SAVE)
def test_a_table_as_people_save_it(how):
    assert_same_counts(read_bytes(AS_PEOPLE_SAVE[how]), DATA)


def test_rcc_files_in_subfolders_keep_their_attributes(tmp_path):
    excel = "\r\n".join(line + "," * (3 - line.count(",")) for line in rcc_text(DATA, "L3", "1.6").splitlines())
    files = {
        "a/L1.rcc": rcc_text(DATA, "L1", "2.0", BindingDensity=1.5).encode(),
        "a/b/L2.RCC.GZ": gzip.compress(rcc_text(DATA, "L2").encode()),
        "c/L3.Rcc": excel.encode(),
        "__MACOSX/._L1.rcc": b"\x00\x05",
        "readme.txt": b"Three lanes.",
    }
    data = rcr.read(folder(tmp_path, files))
    assert_same_counts(data, DATA)
    assert list(data.attributes["BindingDensity"]) == ["1.5", "0.8", "0.8"]
    assert "readme.txt" in data.notes[0]


def test_probes_are_matched_by_name(tmp_path):
    mirrored = rcr.read(DATA.to_frame().iloc[::-1])
    files = rcc_files(DATA) | {"L2.RCC": rcc_text(mirrored, "L2").encode()}
    assert_same_counts(rcr.read(sorted(folder(tmp_path, files).iterdir())), DATA)


def test_an_archive_is_not_unpacked_to_disk(tmp_path):
    folder(tmp_path, {"in/all.zip": writers.zipped({"../inner.tar": writers.geo_tar(rcc_files(DATA))})})
    assert_same_counts(rcr.read(tmp_path / "in/all.zip"), DATA)
    assert [path.name for path in tmp_path.rglob("*")] == ["in", "all.zip"]


def test_the_r_packages_four_tables(tmp_path):
    parts = (DATA.positive, DATA.negative, DATA.genes[DATA.housekeeping], DATA.genes[~DATA.housekeeping])
    tables = dict(zip(("pos_dat", "neg_dat", "hk_dat", "reg_dat"), parts, strict=True))
    assert_same_counts(rcr.read(tables), DATA)
    plain = {n: pd.DataFrame(t.to_numpy(float), pd.Index(t.index, dtype=object), list(t)) for n, t in tables.items()}
    rdata.write_rda(tmp_path / "study.RData", {"study": plain})
    assert_same_counts(rcr.read(tmp_path / "study.RData"), DATA)


def test_anndata_in(tmp_path):
    table = DATA.to_frame().reset_index("CodeClass")
    adata = anndata.AnnData(table[DATA.lanes].to_numpy().T, DATA.samples, table[["CodeClass"]])
    adata.write_h5ad(tmp_path / "study.h5ad")
    for source in (adata, tmp_path / "study.h5ad"):
        assert_same_counts(data := rcr.read(source), DATA)
        assert list(data.samples["group"]) == list(DATA.samples["group"])


def test_concentrations_from_the_standard_series_or_the_user():
    bare = re.sub(r"\([\d.]+\)", "", CSV)
    assumed = read_bytes(bare)
    assert list(assumed.concentration) == [128, 32, 8, 2, 0.5, 0.125]
    assert "standard series" in assumed.notes[0]
    assert list(read_bytes(bare, concentrations=[6, 5, 4, 3, 2, 1]).concentration) == [6, 5, 4, 3, 2, 1]
    assert list(read_bytes(CSV, concentrations={"POS_B": 30}).concentration[:3]) == [128, 30, 8]


def test_repeated_names_and_other_classes_are_noted():
    data = read_bytes(CSV.replace(",G2,", ",G1,") + "SpikeIn,osa-miR414,1,2,3\n")
    assert list(data.genes.index[2:4]) == ["G1 [1]", "G1 [2]"]
    np.testing.assert_array_equal(data.genes, DATA.genes)
    assert "osa-miR414" in data.notes[0]
    assert "G1 [2]" in data.notes[1]


def test_the_user_names_the_housekeepers():
    data = read_bytes(CSV, housekeeping=["g2", "HK1"])
    assert list(data.genes.index[data.housekeeping]) == ["HK1", "G2"]
    with pytest.raises(rcr.InputError, match="no genes are named 'ACTB'"):
        read_bytes(CSV, housekeeping=["ACTB"])


def with_count(text):
    return re.sub(r"(?m)^(Endogenous,G2,\d+,)\d+", rf"\g<1>{text}", CSV)


REFUSED = [
    (with_count("-4"), "G2, lane L2 is negative"),
    (with_count("4.5"), "G2, lane L2 is fractional.*not raw counts"),
    (with_count(""), "G2, lane L2 is missing"),
    (with_count("many"), "line 14, lane L2: 'many' is not a count"),
    (CSV.replace("L3", "L1"), "lane names repeat: L1"),
    (re.sub(r"Positive,POS_[C-F].*\n", "", CSV), "2 positive-control levels"),
    (CSV.rstrip().rpartition(",")[0], "line 17: counts are missing"),
    (CSV.replace(",L3", ""), "no lane name"),
    (CSV.partition("\n")[2], "no header"),
    (DATA.to_frame()[6:].T.to_csv(), "Transpose"),
    (CSV.replace("Endogenous", "Endogenous1s"), "names no PlexSet probe set"),
    ("", "empty"),
    ("gene,a,b\nTP53,1.5,2.25\n", "not raw counts"),
    (rcc_text(DATA, "L1").partition("G3")[0], "cut short"),
    (writers.geo_tar(rcc_files(DATA))[:2048], "damaged, cut short"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_unusable_input_is_refused_by_name(content, message):
    with pytest.raises(rcr.InputError, match=rf"counts\.csv.*{message}"):
        read_bytes(content)


def test_two_panels_are_listed_apart(tmp_path):
    files = rcc_files(DATA) | {"L3.RCC": rcc_text(DATA.select(genes=["G1", "G2"]), "L3").encode()}
    with pytest.raises(rcr.InputError, match=r"(?s)2 different panels.*L1.RCC, L2.RCC\n.*L3.RCC"):
        rcr.read(folder(tmp_path, files))


@pytest.mark.parametrize("what", [what for what in limits.LIMITS if not re.search("sheet|sets|YAML", what)])
def test_input_beyond_a_limit_is_refused(what, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, what, 1)
    with pytest.raises(rcr.InputError, match=f"more than 1 {what}"):
        read_bytes(writers.geo_tar(rcc_files(DATA)), "lanes.tar")


SHEET = "file,group,RIN\nL1.RCC,a,2.5\nL2.RCC,b,3\nL3.RCC,a,7.1\n"
SHEETS = {
    "plain": SHEET,
    "lane names, not first": "group,lane,RIN\nb,L2,3\na,l1,2.5\na, L3 ,7.1\n",
    "paths": SHEET.replace("\nL", "\nC:\\run\\L"),
    "decimal commas": "file;group;RIN\nL1.RCC;a;2,5\nL2.RCC;b;3\nL3.RCC;a;7,1\n",
    "title": "Samples of run 12\n\n" + SHEET,
}


@pytest.mark.parametrize("how", SHEETS)
def test_a_sample_sheet_joins_by_file_or_lane_name(how, tmp_path):
    (tmp_path / "sheet.csv").write_text(SHEETS[how])
    data = rcr.read(DATA.to_frame(), samples=tmp_path / "sheet.csv")
    assert data.samples.to_dict("list") == {"group": ["a", "b", "a"], "RIN": [2.5, 3, 7.1]}
    assert len(data.notes) == 1, "it says only which column joined"


def test_lanes_and_rows_without_a_match_are_named():
    data = rcr.read(DATA.to_frame(), samples=pd.DataFrame({"lane": ["L1", "L2", "L9"], "group": list("abc")}))
    assert [note.rpartition(": ")[2] for note in data.notes[1:]] == ["L3.", "L9."]
    with pytest.raises(rcr.InputError, match="no column names any lane"):
        rcr.read(DATA.to_frame(), samples=pd.DataFrame({"id": ["x", "y"]}))
    with pytest.raises(rcr.InputError, match="lane L1 has an earlier, different row"):
        rcr.read(DATA.to_frame(), samples=pd.DataFrame({"lane": ["L1", "L1"], "group": list("ab")}))


def test_lanes_may_come_before_the_labels(tmp_path):
    table = DATA.to_frame().reset_index()
    table[[*DATA.lanes, "Name", "CodeClass"]].to_csv(tmp_path / "counts.csv", index=False)
    assert_same_counts(rcr.read(tmp_path / "counts.csv"), DATA)


@pytest.mark.parametrize(
    ("cells", "first", "note"),
    [
        (["1.200;2,5", "33;3"], 1200, None),
        (["1.200;2.5", "33;3"], 1.2, None),
        (["1.200;2", "33;3"], 1.2, "x 1.200 is read as 1.2"),
        (["Aa;2", "AA;3"], "Aa", "AA, Aa as different groups"),
        (["Zürich;2", "Bern;3"], "Zürich", "not in UTF-8"),
    ],
)
def test_what_a_sample_sheet_leaves_in_doubt_is_said(cells, first, note, tmp_path):
    rows = [f"{lane};{row}" for lane, row in zip(DATA.lanes, cells, strict=False)]
    (tmp_path / "sheet.csv").write_text("\n".join(["lane;x;y", *rows]), "cp1252")
    data = rcr.read(DATA.select(DATA.lanes[:2]).to_frame(), samples=tmp_path / "sheet.csv")
    assert data.samples["x"].iloc[0] == first
    assert [note in said for said in data.notes if "joined by" not in said] == [True] * bool(note)


@pytest.mark.parametrize(
    ("encoding", "end", "name"),
    [
        *(
            (encoding, "\n", "IL-1β")
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(("cp1252", "\r\n", name) for name in ("España", "5 µg", "Größe")),
        ("mac-roman", "\r", "Zürich"),
    ],
)
@pytest.mark.parametrize("padding", [0, 400])
def test_names_survive_each_encoding(encoding, end, name, padding, tmp_path):
    (sheet := tmp_path / "sheet.csv").write_bytes(f"lane,x{end}L1,{name}{end}".encode(encoding))
    counts = CSV.replace("G2", name).replace("\n", end).encode(encoding) + bytes(padding)
    data = read_bytes(counts, samples=sheet)
    assert data.genes.index[3] == data.samples["x"].iloc[0] == name
    assert ("not in UTF-8" in " ".join(data.notes)) == (not encoding.startswith("utf"))
