"""`read`: from whatever a lab has to `Counts`."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rcrnorm_pymc.data.counts import Counts, Exclusion
from rcrnorm_pymc.data.exclusions import only_where, without
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.annotated import open_h5ad, read_anndata
from rcrnorm_pymc.io.assembly import Concentrations, to_counts
from rcrnorm_pymc.io.choices import Given
from rcrnorm_pymc.io.choices.lanes import without_copies
from rcrnorm_pymc.io.choices.tab import Claim, Reading, choose_tab, claim, only_tab, without_processed_exports
from rcrnorm_pymc.io.geo import is_series_matrix, read_series_matrix
from rcrnorm_pymc.io.grid import Grid, encoding_notes, frame_grid, grids
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.probes import Probe, Sheet, join
from rcrnorm_pymc.io.r_package import is_rdata, read_four_tables, read_rdata
from rcrnorm_pymc.io.rcc import is_rcc, read_rcc
from rcrnorm_pymc.io.samples import join_samples
from rcrnorm_pymc.io.sources import File, Unpacker, base_name, lane_name
from rcrnorm_pymc.io.table import read_table
from rcrnorm_pymc.quality.processing import with_signs_of_processing


def read(
    source: Any,
    *,
    samples: str | PathLike[str] | pd.DataFrame | None = None,
    housekeeping: Iterable[str] | None = None,
    concentrations: Concentrations = None,
    exclude: Iterable[str] | str | None = None,
    where: str | None = None,
    tab: str | None = None,
    gene_column: str | None = None,
    lanes: Iterable[str] | str | None = None,
    sample_key: str | None = None,
) -> Counts:
    """Read raw nCounter counts.

    Parameters
    ----------
    source : path, list of paths, DataFrame, mapping or AnnData
        RCC files, a folder or archive of them, or a table (CSV, TSV, a workbook, a GEO series matrix, RData, rds,
        h5ad). A DataFrame has ``CodeClass`` and ``Name`` and then one column per lane, or is indexed by gene. A
        mapping holds the R package's ``pos_dat``, ``neg_dat``, ``hk_dat`` and ``reg_dat``. Each well of a PlexSet run
        becomes a lane, with the attributes "ProbeSet", "RCC" and "Well".
    samples : path or DataFrame, optional
        A sample sheet. One of its columns must hold file or lane names, or for PlexSet the wells. It may also name
        subjects, if their lanes share that part of their names.
    housekeeping : list of str, optional
        The housekeepers, in place of those that the file marks.
    concentrations : mapping or list of float, optional
        The positives' concentrations in fM, by name or in the order POS_A, POS_B and so on. By default they come
        from names like ``POS_A(128)``, or else from the standard series.
    exclude : str or list of str, optional
        Lanes to leave out, by lane or file name.
    where : str, optional
        Keep only the lanes that meet this condition on the sample sheet, such as ``"tissue == cortex and age > 60"``.
    tab : str, optional
        The sheet of a workbook, or the object of an R file, that holds the counts.
    gene_column : str, optional
        The column of a table that names the genes, by its header or its number from 1.
    lanes : list of str, optional
        The columns of a table that are lanes. No others are read, and these are read whatever they look like.
    sample_key : str, optional
        The column of the sample sheet that names the lanes, by its header or its number from 1.

    Returns
    -------
    Counts
        Its `notes` say what was set aside or assumed.

    Raises
    ------
    InputError
        If the input cannot be used.
    """
    given = Given(_text(tab), _text(gene_column), None if lanes is None else tuple(map(lane_name, _names(lanes))))
    sheet = _read_source(source, given)
    data = with_signs_of_processing(to_counts(sheet if given.lanes else without_copies(sheet), concentrations))
    if given.lanes is not None:
        data = _only(data, given.lanes)
    if samples is not None:
        data = join_samples(data, samples, _text(sample_key))
    elif sample_key is not None:
        raise InputError("--sample-key names a column of the sample sheet, and there is none. Give one with --samples.")
    if exclude is not None:
        excluded = (name if name in data.lanes else lane_name(base_name(name)) for name in _names(exclude))
        data = without(data, Exclusion("exclude", tuple(dict.fromkeys(excluded))))
    if where is not None:
        data = only_where(data, where)
    if housekeeping is not None:
        data = data.with_housekeeping(housekeeping)
    return with_signs_of_processing(data) if data.exclusions or data.housekeepers_named else data


def _text(name: object) -> str | None:
    return None if name is None else str(name)


def _names(names: Iterable[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _only(data: Counts, lanes: tuple[str, ...]) -> Counts:
    """Return the named lanes. A PlexSet file stands for its wells."""
    files = data.attributes.get("RCC", data.lanes.to_series())
    if absent := [lane for lane in lanes if lane not in {*data.lanes, *files}]:
        raise InputError(
            f"{data.source} has no lane {listed(absent)}. Spell each of --lanes as its column or file is named."
        )
    return without(data, Exclusion("exclude", tuple(data.lanes[~(data.lanes.isin(lanes) | files.isin(lanes))])))


def _read_source(source: Any, given: Given) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return join([read_table(frame_grid(source), "the DataFrame", given)], "the DataFrame")
    if isinstance(source, Mapping):
        return read_four_tables(source, "the tables")
    if hasattr(source, "obs_names"):
        return read_anndata(source, "the AnnData object")
    paths = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if not paths or not all(isinstance(path, str | PathLike) for path in paths):
        raise InputError("Nothing to read. Give a path, a list of paths or a DataFrame.")
    try:
        return _read_paths([Path(path).expanduser() for path in paths], given)
    except MemoryError:
        raise InputError(f"{listed(paths, 3)}: too large for the memory. Is this the right file?") from None


def _read_paths(paths: list[Path], given: Given) -> Sheet:
    source, unpacker = listed(paths, 3), Unpacker()
    sheets: list[Sheet] = []
    unread: list[str] = []
    panels: dict[tuple[Probe, ...], list[Probe]] = {}
    for path in paths:
        files = list(unpacker.walk(path))
        # Beside RCC files lie sample sheets and exports of the same lanes. Without any, a lone table is meant.
        wanted = [file for file in files if file.named or re.search(r"\.rcc(\.\w+)?$", file.name, re.IGNORECASE)]
        wanted = wanted or _with_the_best_claim(files, given)
        if not wanted:
            raise InputError(f"{path}: no RCC file or table of counts is in here. Point to the folder that has them.")
        chosen = {file.place for file in wanted}
        unread += [file.name for file in files if file.place not in chosen]
        check_limit("lanes", len(sheets) + len(wanted), source)
        for file in wanted:
            sheet = _read_file(file, given)
            sheet.probes = panels.setdefault(tuple(sheet.probes), sheet.probes)  # One copy for thousands of lanes.
            sheets.append(sheet)
    joined = join(without_processed_exports(sheets), source)
    if unread:
        joined.notes.append(f"These files were not read as counts: {listed(unread, 20)}.")
    return joined


def _with_the_best_claim(files: list[File], given: Given) -> list[File]:
    """Return the files of a folder that are most clearly tables of counts."""

    def best(file: File) -> Claim:
        try:
            return max(_readings(file, given)[1].values(), default=Claim.NONE)
        except InputError:
            return Claim.HEADER if is_rdata(file) or file.name.lower().endswith(".h5ad") else Claim.NONE

    claims = [best(file) for file in files]
    return [file for file, own in zip(files, claims, strict=True) if own == max(claims) != Claim.NONE]


def _read_grid(grid: Grid, place: str, file: File, given: Given) -> Reading:
    try:
        if is_rcc(grid):
            name = re.sub(r"\.(csv|txt|tsv|xlsx?)$", "", file.name, flags=re.IGNORECASE)
            return read_rcc(grid, place, lane_name(name))
        sheet = (read_series_matrix if is_series_matrix(grid) else read_table)(grid, place, given)
    except InputError as error:
        return error
    sheet.notes += [] if is_rdata(file) else encoding_notes(file)
    return sheet


def _readings(file: File, given: Given) -> tuple[dict[str, Reading], dict[str, Claim]]:
    """Return what comes of reading each table of a file as counts, and how much speaks for each."""
    if file.content.startswith(b"\x89HDF"):
        return {file.place: read_anndata(open_h5ad(file), file.place)}, {file.place: Claim.TITRATION}
    tables = read_rdata(file) if is_rdata(file) else grids(file)
    if isinstance(tables, Sheet):
        return {file.place: tables}, {file.place: Claim.TITRATION}
    tables = tables if given.tab is None else only_tab(tables, given.tab, file.place)
    readings = {place: _read_grid(grid, place, file, given) for place, grid in tables.items() if grid}
    return readings, {
        place: Claim.TITRATION if is_rcc(tables[place]) else claim(tables[place], reading)
        for place, reading in readings.items()
    }


def _read_file(file: File, given: Given) -> Sheet:
    readings, claims = _readings(file, given) if file.content.strip() else ({}, {})
    if not readings:
        raise InputError(f"{file.place}: the file is empty. Copy or export it again.")
    sheet = readings.pop(choose_tab(readings, claims))
    if isinstance(sheet, InputError):
        raise sheet
    if readings:
        sheet.notes.append(
            f"These sheets were not read as counts: {listed(readings)}. Give a sample sheet with --samples."
        )
    return sheet
