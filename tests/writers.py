"""Write a study as instruments and people do."""

import csv
import gzip
import io
import tarfile
import zipfile

import openpyxl
import pandas as pd
import xlwt


def rcc_text(data, lane, version="1.7", **attributes):
    lines = ["<Header>", f"FileVersion,{version}", "SoftwareVersion,4.0.0.3", "</Header>", ""]
    lines += ["<Sample_Attributes>", "ID,1", "Owner,", "GeneRLF,Panel", "</Sample_Attributes>", "", "<Lane_Attributes>"]
    defaults = {"ID": 1, "FovCount": 280, "FovCounted": 275, "ScannerID": "1207C0049", "BindingDensity": 0.8}
    lines += [f"{name},{value}" for name, value in (defaults | attributes).items()]
    table = data.to_frame()[lane].rename("Count").reset_index()
    table.insert(2, "Accession", "NM_1.1")
    lines += ["</Lane_Attributes>", "", "<Code_Summary>", table.to_csv(index=False).strip(), "</Code_Summary>", ""]
    return "\n".join([*lines, "<Messages>", "</Messages>", ""])


def rcc_files(data, suffix=".RCC"):
    return {lane + suffix: rcc_text(data, lane).encode() for lane in data.lanes}


def folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)
    return path


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy(object).tolist()]


def write(path, **tabs):
    """Write rows as the tabs of a workbook, or as text: .csv with commas, .tsv with tabs, .txt with semicolons."""
    if path.suffix != ".xlsx":
        (rows,) = tabs.values()
        with path.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, delimiter={".csv": ",", ".tsv": "\t", ".txt": ";"}[path.suffix]).writerows(rows)
        return path
    book = openpyxl.Workbook(write_only=True)
    for name, rows in tabs.items():
        tab = book.create_sheet(name)
        for row in rows:
            tab.append(row)
    book.save(path)
    return path


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def geo_tar(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            packed, entry = gzip.compress(content, mtime=0), tarfile.TarInfo(name + ".gz")
            entry.size = len(packed)
            archive.addfile(entry, io.BytesIO(packed))
    return buffer.getvalue()


def xlsx(data):
    data.to_frame().reset_index().to_excel(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


def xls(data):
    book, table = xlwt.Workbook(), data.to_frame().reset_index()
    sheet = book.add_sheet("counts")
    for i, row in enumerate([list(table.columns), *table.to_numpy(object)]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def nsolver(data):
    header, *rows = data.to_frame().to_csv().splitlines()
    attributes = [f"{name}," + f",{value}" * len(data.lanes) for name, value in (("FOV Count", 280), ("Sample ID", 1))]
    return "\n".join([header, *attributes, *rows]).encode()


FORMATS = {
    "counts.csv": lambda data: data.to_frame().to_csv().encode(),
    "counts.tsv": lambda data: data.to_frame().to_csv(sep="\t").encode(),
    "counts.csv.gz": lambda data: gzip.compress(data.to_frame().to_csv().encode(), mtime=0),
    "export.csv": nsolver,
    "counts.xlsx": xlsx,
    "counts.xls": xls,
    "lanes.zip": lambda data: zipped(rcc_files(data, ".rcc")),
    "GSE1_RAW.tar": lambda data: geo_tar(rcc_files(data)),
}


def assert_same_counts(read, expected):
    pd.testing.assert_frame_equal(read.to_frame(), expected.to_frame())
