"""Every layout of gene sets gives the same sets."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rcrnorm_pymc as rcr

PLAIN = {"T cells": {"CD3D": 1, "CD3E": 1, "NO": 1}, "B": {"CD19": 1, "CD3E": 1}}
WEIGHTED = {"risk": {"MKI67": 0.5, "ESR1": -1.5}, "other": {"ESR1": 2, "TP53": 1}}
FILES = {
    "a.gmt": ("T cells\thttp://x\tCD3D\tCD3E\tNO\t\nB\t\tCD19\tCD3E\n", PLAIN),
    "a.yaml": ("T cells: [CD3D, CD3E, NO]\nB:\n  - CD19\n  - CD3E\n", PLAIN),
    "b.yml": ("sets:\n- name: T cells\n  genes: [CD3D, CD3E, NO]\n- name: B\n  genes: CD19, CD3E\n", PLAIN),
    "tabs.json": ('{\n\t"T cells": [\n\t\t"CD3D",\t"CD3E", "NO"\n\t],\n\t"B": ["CD19", "CD3E"]\n}', PLAIN),
    "quoted.csv": ("T cells;B\n'CD3D';\u2018CD19\u2019\n'CD3E';CD3E'\n'NO';\n", PLAIN),
    "printed.tsv": ("set\tgenes\nT cells\t['CD3D', 'CD3E', 'NO']\nB\tc('CD19', 'CD3E')\n", PLAIN),
    "ifn.txt": ("Ifit1\nMx1\nOas2\n", {"ifn": {"Ifit1": 1, "Mx1": 1, "Oas2": 1}}),
    "named.txt": ("Interferon\nIFIT1\nMX1\n", {"Interferon": {"IFIT1": 1, "MX1": 1}}),
    "columns.csv": ("T cells,B\nCD3D,CD19\nCD3E,CD3E\nNO,\n", PLAIN),
    "from_r.csv": ('"","T cells","B"\n"1","CD3D","CD19"\n"2","CD3E","CD3E"\n"3","NO",NA\n', PLAIN),
    "title.tsv": ("My markers\t\n\nT cells\tB\nCD3D\tCD19\nCD3E\tCD3E\nNO\t\n", PLAIN),
    "long.csv": ("Gene;Set\nCD3D;T cells\nCD3E;T cells\nNO;T cells\nCD19;B\nCD3E;B\n", PLAIN),
    "slip.csv": ("set,gene\nT cells,CD3D\nT Cells.,CD3E\nT cells,NO\nB,CD19\nB,CD3E\n", PLAIN),
    "no_header.csv": ("T cells,CD3D\nT cells,CD3E\nT cells,NO\nB,CD19\nB,CD3E\n", PLAIN),
    "lists.csv": ('set,genes\nT cells,"CD3D, CD3E, NO"\nB,CD19;CD3E\n', PLAIN),
    "marks.csv": ("Gene,T cells,B\nCD3D,+,-\nCD3E,+,+\nNO,+,-\nCD19,-,+\n", PLAIN),
    "vendor.csv": (
        "ProbeID,Probe.Label,Probe.Annotation,KEGG.Pathways,Cell.Type\n"
        "1,CD3D,,hsa1,T cells\n2,CD3E,T cells;B,,\n3,NO,T cells,,\n4,CD19,B,,\n5,ACTB,,,\n",
        PLAIN,
    ),
    "w.yaml": ("risk: {MKI67: 0.5, ESR1: -1.5}\nother:\n  genes: [ESR1, TP53]\n  weights: [2, 1]\n", WEIGHTED),
    "w.csv": ("set,gene,weight\nrisk,MKI67,0.5\nrisk,ESR1,-1.5\nother,ESR1,2\nother,TP53,up\n", WEIGHTED),
    "commas.csv": ("Name;Gen;Gewicht\nrisk;MKI67;0,5\nrisk;ESR1;-1,5\nother;ESR1;2\nother;TP53;1\n", WEIGHTED),
    "wide.csv": ("gene,risk,other\nMKI67,0.5,0\nESR1,-1.5,2\nTP53,,1\n", WEIGHTED),
    "risk.csv": ("Symbol,Coefficient\nMKI67,0.5\nESR1,-1.5\n", {"risk": WEIGHTED["risk"]}),
}


@pytest.mark.parametrize("name", FILES)
def test_each_layout(name, tmp_path):
    text, expected = FILES[name]
    (tmp_path / name).write_text(text)
    assert list(rcr.read_gene_sets(tmp_path / name).items()) == list(expected.items())


def test_a_workbook_with_a_sheet_of_remarks_names_what_it_left_out(tmp_path):
    rows = [(name, gene, weight) for name, genes in WEIGHTED.items() for gene, weight in genes.items()]
    with pd.ExcelWriter(tmp_path / "sets.xlsx") as book:
        pd.DataFrame({"About": ["Made in 2024", "from a paper"]}).to_excel(book, sheet_name="README", index=False)
        pd.DataFrame(rows, columns=["signature", "gene", "weight"]).to_excel(book, sheet_name="sets")
    sets = rcr.read_gene_sets(tmp_path / "sets.xlsx")
    assert sets == WEIGHTED
    assert "sheet README was not read" in " ".join(sets.notes)


@given(
    st.dictionaries(
        st.from_regex(r"S[a-z]{1,4} [0-9]", fullmatch=True), st.sets(st.integers(1, 30), min_size=1), min_size=1
    )
)
def test_any_sets_survive_as_columns_and_as_rows(tmp_path_factory, numbers):
    sets, folder = {name: [f"G{k}" for k in genes] for name, genes in numbers.items()}, tmp_path_factory.mktemp("sets")
    pd.DataFrame({name: pd.Series(genes) for name, genes in sets.items()}).to_csv(folder / "columns.csv", index=False)
    pd.Series(sets, name="gene").explode().rename_axis("set").to_csv(folder / "rows.csv")
    for path in folder.iterdir():
        assert {name: list(genes) for name, genes in rcr.read_gene_sets(path).items()} == sets


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "set,gene,weight\nA,X,1\nA,Y,high\n", "line 3: the weight of Y in A is 'high'"),
        ("a.csv", "set,gene,weight\nA,X,1\nA,X,2\n", "line 3: X is already in A"),
        ("a.csv", "gene,L1,L2\nX,120,3400\nY,7,8\n", "seem to hold counts"),
        ("a.csv", "gene,logFC,adj.P.Val\nX,1.5,0.01\nY,-2,0.04\n", "adj.P.Val seems to hold p-values"),
        ("a.csv", ";Effekt;Signifikanz\nX;1,5;0,0001\nY;-2;0,04\nZ;1;0,01\n", "Signifikanz seems to hold p-values"),
        ("a.csv", "", "no gene sets were found"),
        ("a.gmt", "A\tna\tX\nA\tna\tY\n", "line 2: an earlier set is also named A"),
        ("a.gmt", "A na X Y\n", "line 1: there is no gene"),
        ("a.yaml", "A: [X, Y", "not valid YAML"),
        ("a.yaml", "A: &loop [*loop]", "nested too deeply"),
    ],
)
def test_unusable_files_are_refused_by_place(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(rcr.InputError, match=f"{name}.*{message}"):
        rcr.read_gene_sets(tmp_path / name)


@pytest.mark.parametrize("first", ["IFIT1", "Interferon"])
def test_what_became_of_the_first_line_of_a_list_is_said(first, tmp_path):
    (tmp_path / "list.txt").write_text(f"{first}\nMX1\nOAS2\n")
    assert first in " ".join(rcr.read_gene_sets(tmp_path / "list.txt").notes)


MANY = [f"G{k}" for k in range(2500)]
TOO_LARGE = {
    "aliases.yaml": f"all: &all [{','.join(MANY)}]\n" + "".join(f"set {name}: *all\n" for name in MANY),
    "product.csv": f"set,gene\n{';'.join(MANY)},{';'.join(MANY)}\n",
    "long.gmt": "all\t" + "\tG" * 5_000_001,
    "many.gmt": "".join(f"set {k}\t\tG\n" for k in range(50_001)),
    "long.json": '{"all": [' + '"GENE_WITH_A_LONG_NAME",' * 250_000 + '"G"]}',
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_file_beyond_a_limit_is_refused(name, tmp_path):
    (tmp_path / name).write_text(TOO_LARGE[name])
    with pytest.raises(rcr.InputError, match=f"{name}.*which is the limit"):
        rcr.read_gene_sets(tmp_path / name)
