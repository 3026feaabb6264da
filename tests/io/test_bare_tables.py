"""Tables without controls, in which no titration can confirm a guess."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import rows_of, write

import rcrnorm_pymc as rcr

DATA = rcr.simulate("probes", lanes=6, regular=26, housekeeping=4, mu_lam=0.8, random_seed=4).data
SYMBOLS = "ACTB GUSB TBP PGK1 CD3E CD8A FOXP3 GZMB IFNG IL2 IL6 IL10 TNF CCL5 CXCL9 STAT1 MYC MAX MKI67 EGFR"
SYMBOLS += " ERBB2 ESR1 PGR KRT5 VIM CDH1 PDGFRa BCL2 BAX ERCC1"
GENES = DATA.genes.set_axis(SYMBOLS.split()).rename_axis(index="Gene", columns=None)
RNG = np.random.default_rng(1)
NAMES = [list(GENES), [f"Donor_{letter}" for letter in "ABCDEF"], ["Leber", "Lunge", "CV", "Herz", "Haut", "Milz"]]
ANNOTATIONS = {
    "Chromosom": RNG.integers(1, 23, 30),
    "Exons": RNG.integers(2, 40, 30),
    "Länge": RNG.integers(600, 9000, 30),
    "Pool": RNG.integers(1, 3, 30),
    "Nr": np.arange(30),
    "FC": (GENES["L1"] / GENES["L4"]).round(2),
    "SEM a": GENES.iloc[:, :3].sem(axis=1).round(1),
    "voie": RNG.choice(["immunité", "cycle"], 30),
}
ABOUT_SAMPLES = {
    "Gruppe": [1, 1, 1, 2, 2, 2],
    "Age (years)": [54, 61, 47, 70, 58, 66],
    "Sex": list("MFFMMF"),
    "RIN": [7.1, 6.5, 8.2, 5.9, 7.7, 6.4],
    "Responder": [0, 1, 1, 0, 0, 1],
}


def read(rows, suffix=".csv", **options):
    with tempfile.TemporaryDirectory() as scratch:
        return rcr.read(write(Path(scratch, "counts" + suffix), only=rows), **options)


def table(frame):
    return rows_of(frame.rename_axis("Gene").reset_index())


def assert_counts(data, expected):
    pd.testing.assert_frame_equal(data.genes, expected, check_names=False)


@st.composite
def harmless_changes(draw):
    """Return a table as a lab may keep it, the counts in it, and the names of what was added."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    counts = GENES.set_axis(draw(st.sampled_from(NAMES)), axis=1).iloc[rng.permutation(30), rng.permutation(6)]
    columns = draw(st.lists(st.sampled_from(list(ANNOTATIONS)), max_size=2, unique=True))
    rows = draw(st.lists(st.sampled_from(list(ABOUT_SAMPLES)), max_size=2, unique=True))
    frame = counts.astype(object)
    for name in columns:
        frame.insert(draw(st.sampled_from([0, frame.shape[1]])), name, pd.Series(ANNOTATIONS[name], GENES.index))
    about = pd.DataFrame([ABOUT_SAMPLES[name] for name in rows], rows, counts.columns, dtype=object)
    frame = (
        pd.concat([about, frame] if draw(st.booleans()) else [frame, about])[frame.columns].astype(object).fillna("")
    )
    corner = draw(st.sampled_from(["Gene", "", "Sample ID", "Gen", "Patient"]))
    frame.insert(draw(st.sampled_from([0, frame.shape[1]])), corner, frame.index)
    return draw(st.sampled_from([[], [["Run 12"], []]])) + rows_of(frame), counts, columns, rows


@pytest.mark.slow
@settings(max_examples=100)
@given(harmless_changes(), st.sampled_from([".csv", ".tsv", ".txt", ".xlsx"]))
def test_harmless_changes_give_the_same_counts_or_a_refusal_that_an_argument_settles(changed, suffix):
    cells, counts, columns, rows = changed
    try:
        data = read(cells, suffix)
    except rcr.InputError as refusal:
        assert "--lanes" in str(refusal)
        assert any(name in str(refusal) for name in columns)
        data = read(cells, suffix, lanes=counts.columns)
    assert_counts(data, counts)
    assert all(name in " ".join(data.notes) for name in columns + rows), data.notes


@pytest.mark.parametrize("corner", ["Gene", "Sample", ""])
@pytest.mark.parametrize("names", NAMES)
def test_samples_in_rows_are_refused(corner, names):
    with pytest.raises(rcr.InputError, match=r"genes seem to be in columns.*Transpose.*--gene-column"):
        read(rows_of(GENES.set_axis(names, axis=1).T.rename_axis(corner).reset_index()))


def test_the_user_says_that_the_rows_are_genes_although_the_lanes_differ_more():
    rng = np.random.default_rng(1)
    mean = np.outer(np.geomspace(200, 900, 6), np.geomspace(0.02, 30, 20))
    counts = pd.DataFrame(rng.poisson(mean), [f"T{k}" for k in range(6)], GENES.index[:20])
    with pytest.raises(rcr.InputError, match="Transpose"):
        read(table(counts))
    assert_counts(read(table(counts), gene_column="gene"), counts)


def test_the_user_chooses_between_two_columns_of_names():
    cells = table(GENES.assign(Alias=[f"p{k}x" for k in range(30)]))
    for choice in ("Alias", 8):
        assert list(read(cells, gene_column=choice).genes.index[:2]) == ["p0x", "p1x"]
    with pytest.raises(rcr.InputError, match=r"no column 'Alais'\. Did you mean 'Alias'"):
        read(cells, gene_column="Alais")


def test_counts_never_become_names():
    with pytest.raises(rcr.InputError, match="no column names the genes"):
        read(rows_of(GENES))


START = RNG.integers(100, 4000, 30)


@pytest.mark.parametrize(
    "columns",
    [
        {"début": START, "fin": START + 99},
        {"TSS": START * 10_000, "TES": START * 10_000 + ANNOTATIONS["Länge"]},
        {name: ANNOTATIONS[name] for name in ("Chromosom", "Exons", "Länge")},
    ],
    ids=["positions on a transcript", "positions on a genome", "sizes"],
)
def test_an_annotation_of_probes_is_refused(columns):
    with pytest.raises(rcr.InputError, match="do not look like counts"):
        read(table(pd.DataFrame(columns, GENES.index)))


@pytest.mark.parametrize("name", ["L7", "H2O"])
def test_a_blank_lane_is_kept_and_named(name):
    counts = GENES.assign(**{name: np.random.default_rng(3).negative_binomial(3, 0.3, 30)})
    assert_counts(data := read(table(counts)), counts)
    assert f"The counts of {name} do not follow" in " ".join(data.notes)


def test_a_doubtful_table_is_refused_and_is_not_passed_over_for_another_tab(tmp_path):
    doubtful, halved = table(GENES.assign(Exons=ANNOTATIONS["Exons"])), table(GENES // 2)
    with pytest.raises(rcr.InputError, match="--tab"):
        rcr.read(write(tmp_path / "counts.xlsx", raw=doubtful, halved=halved))


@pytest.mark.parametrize("form", ["ERCC-{:05}", "ERCC_{:05}.1"])
def test_controls_go_by_their_accessions_only_if_they_are_a_titration(form):
    numbers = [117, 112, 2, 92, 35, 34, 96, 41, 19, 76, 98, 126, 144, 154]
    controls = pd.concat([DATA.positive, DATA.negative])
    data = read(table(pd.concat([GENES, controls.set_axis(map(form.format, numbers))[::-1]])))
    assert_counts(data, GENES)
    np.testing.assert_array_equal(data.positive.loc[data.concentration.sort_values().index[::-1]], DATA.positive)
    assert len(data.negative) == 8
    data = read(table(pd.concat([GENES, controls.set_axis(map(form.format, numbers[::-1]))])))
    assert_counts(data, GENES)
    assert not data.has_titration
    assert "class ERCC are set aside (14)" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("header", "marks"),
    [("Housekeeping", ("yes", "no")), ("is_HK", (1, 0)), ("Type", ("Housekeeping", "")), ("HK", ("x", ""))],
)
def test_a_column_that_marks_the_housekeepers(header, marks):
    data = read(table(GENES.assign(**{header: [marks[0]] * 4 + [marks[1]] * 26})))
    assert_counts(data, GENES)
    assert list(GENES.index[data.housekeeping]) == ["ACTB", "GUSB", "TBP", "PGK1"]


@pytest.mark.parametrize("genes", [["ACTB", "GUSB", "TBP"], ["TBP"]])
def test_values_that_were_scaled_to_housekeepers_do_not_pass_as_raw(genes):
    level = np.exp(np.log(GENES.loc[genes]).mean())
    for counts, is_raw in ((GENES, True), ((GENES / level * level.mean()).round().astype(int), False)):
        notes = read(table(counts), housekeeping=["ACTB", "GUSB", "TBP"]).notes
        assert ("do not look raw" not in " ".join(notes)) == is_raw


def test_a_row_that_is_unlike_the_genes_is_named_even_where_it_is_kept():
    counts = pd.concat([GENES[:15], GENES[:1].rename({"ACTB": "NG"}) * 0 + 40, GENES[15:]])
    counts.loc["Luciferase"] = [4, 9, 6, 130, 90, 160]
    assert_counts(data := read(table(counts)), counts)
    assert "steadier than counts can be: NG, Luciferase." in " ".join(data.notes)


def test_a_message_gives_the_true_column():
    cells = [["Run 12"], *table(GENES)]
    cells[5] += ["", 7]
    with pytest.raises(rcr.InputError, match="line 6: column 9 has a count but no lane name in line 2"):
        read(cells)
    assert_counts(read(cells, lanes=GENES.columns), GENES)


def test_a_sheet_of_many_yes_or_no_columns_may_lie_beside_the_counts(tmp_path):
    findings = pd.DataFrame(RNG.random((40, 38)) < 0.1, dtype=int).add_prefix("ICD_").add_prefix("P", axis=0)
    findings.to_csv(tmp_path / "clinic.csv", index_label="Name")
    GENES.to_csv(tmp_path / "counts.csv")
    assert_counts(rcr.read(tmp_path), GENES)


@pytest.mark.parametrize("name", ["lung/counts.csv", "dilution/counts.tsv", "formats/mirna", "formats/collector/rcc"])
def test_real_studies_lose_no_lane_and_no_gene_without_their_controls(real, name):
    genes = rcr.read(real / name).genes.rename(index=str.strip)
    assert_counts(rcr.read(genes), genes)
    with pytest.raises(rcr.InputError, match="Transpose"):
        rcr.read(genes.T)


TISSUES = ["Leber", "Lunge", "Herz", "Haut", "Milz", "Darm"]


@pytest.mark.parametrize("types", ["abbbbb", "aaaaab", "aabaaa", "ababab", "aaaabb", "abcabc", "abcdef"])
@pytest.mark.parametrize("seed", range(3))
def test_a_panel_of_markers_keeps_every_tissue(types, seed):
    rng = np.random.default_rng(seed)
    is_on = (rng.choice(sorted(set(types)), 30)[:, np.newaxis] == list(types)) | (np.arange(30) < 4)[:, np.newaxis]
    mean = np.where(is_on, 10 ** rng.uniform(2.7, 3.7, (30, 1)), 15) * rng.lognormal(0, 0.3, (30, 6))
    counts = pd.DataFrame(rng.poisson(mean), GENES.index, TISSUES)
    assert_counts(read(table(counts)), counts)
    with pytest.raises(rcr.InputError, match="Transpose"):
        read(rows_of(counts.T.rename_axis("Sample").reset_index()))


@pytest.mark.parametrize("corner", ["miRNA", "Probe ID", "Animal", "Sonde", "TRANSCRIPT"])
@pytest.mark.parametrize("above", [[], [["Raw counts"]], [["Group", *"aaabbb"]]])
def test_lanes_may_be_named_by_numbers_in_any_order(corner, above):
    counts = GENES.set_axis(["517", "88", "1203", "431", "96", "260"], axis=1)
    assert_counts(read([*above, [corner, *counts], *table(counts)[1:]]), counts)


@pytest.mark.parametrize("spell", [str, str.title])
def test_a_gene_never_becomes_the_header(spell):
    with pytest.raises(rcr.InputError, match="no header"):
        read(table(GENES.rename(index=spell))[1:])


def test_the_number_of_the_gene_column_is_not_taken_for_a_lane_of_that_name():
    counts = GENES.set_axis(list("123456"), axis=1)
    assert_counts(read(table(counts), gene_column="1"), counts)


@pytest.mark.parametrize(("types", "names"), [("abcabc", TISSUES), ("abcdef", list(GENES))])
@pytest.mark.parametrize("faint", [0, 5])
def test_a_faint_lane_of_a_panel_of_markers_is_kept(types, names, faint):
    is_on = np.resize(sorted(set(types)), 30)[:, np.newaxis] == list(types)
    mean = np.where(is_on, np.where(np.arange(6) == faint, 250, 5000), 70)
    counts = pd.DataFrame(np.random.default_rng(1).poisson(mean), GENES.index, names)
    assert_counts(read(table(counts)), counts)
