"""The validated raw counts of one study."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.errors import InputError, listed, nearest

MAX_COUNT = 10**12
SEE_MESSAGE = re.compile(r"\s*\(\s*\+\+\+\s*see message below\s*\)\s*", re.IGNORECASE)  # Ends some older miRNA names.


def _plain(name: str) -> str:
    return re.sub(r"\|[\d.]+$", "", SEE_MESSAGE.sub("", name).strip()).casefold()


class Exclusion(NamedTuple):
    """Some `lanes` that the user left out, the `option` that did it, and for "where" the `condition` that they miss."""

    option: Literal["exclude", "where", "drop_failed"]
    lanes: tuple[str, ...]
    condition: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Raw nCounter counts, probes in rows and lanes in columns. `read` makes one from files.

    Attributes
    ----------
    positive, negative, genes : pandas.DataFrame
        Whole, non-negative counts. `genes` holds housekeeping and regular genes in input order. `positive` has no rows
        if there is no titration.
    concentration : pandas.Series
        The known concentration of each positive control, in fM.
    housekeeping : pandas.Series
        For each gene, whether it is a housekeeper.
    attributes : pandas.DataFrame
        What the instrument recorded, one row per lane.
    samples : pandas.DataFrame
        The sample sheet, one row per lane.
    notes : tuple of str
        What was set aside or assumed while reading.
    source : str
        Where the counts came from, for messages.
    housekeepers_named : bool
        Whether the user chose the housekeepers, in place of those that the file marks.
    ligation : pandas.DataFrame
        The counts of a miRNA panel's ligation controls.
    sample_key : pandas.DataFrame
        The column by which the sample sheet was joined, as it is written there, one row per lane.
    exclusions : tuple
        The lanes that the user left out. Each entry has the ``option`` ("exclude", "where" or "drop_failed"), the
        ``lanes``, and for "where" the ``condition``.
    """

    positive: pd.DataFrame
    concentration: pd.Series
    negative: pd.DataFrame
    genes: pd.DataFrame
    housekeeping: pd.Series
    attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    samples: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    source: str = "the data"
    housekeepers_named: bool = False
    ligation: pd.DataFrame = field(default_factory=pd.DataFrame)
    sample_key: pd.DataFrame = field(default_factory=pd.DataFrame)
    exclusions: tuple[Exclusion, ...] = ()

    def __post_init__(self) -> None:
        """Check the tables, and align them by name."""
        lanes = pd.Index([str(lane) for lane in self.genes.columns], name="lane")
        if lanes.has_duplicates:
            repeated = listed(lanes[lanes.duplicated()].unique())
            raise InputError(f"{self.source}: lane names repeat: {repeated}. Give each lane its own name.")
        if self.genes.empty:
            raise InputError(f"{self.source}: no gene counts were found. Give Endogenous probes and at least one lane.")
        aligned = {
            name: self._whole_numbers(getattr(self, name), lanes, dim)
            for name, dim in (("positive", "positive"), ("negative", "negative"), ("genes", "gene"))
        }
        aligned["concentration"] = self.concentration.rename(index=str).reindex(aligned["positive"].index).astype(float)
        flags = self.housekeeping.rename(index=str)
        aligned["housekeeping"] = flags.reindex(aligned["genes"].index, fill_value=False).astype(bool)
        for name in ("attributes", "samples", "sample_key"):
            aligned[name] = getattr(self, name).rename(index=str).reindex(lanes)
        aligned["ligation"] = self.ligation.rename(columns=str).reindex(columns=lanes)
        # A saved fit gives them back as lists.
        aligned["exclusions"] = tuple(Exclusion(option, tuple(own), text) for option, own, text in self.exclusions)
        for name, value in aligned.items():
            object.__setattr__(self, name, value)
        self._check_concentrations()

    def _whole_numbers(self, table: pd.DataFrame, lanes: pd.Index, dim: str) -> pd.DataFrame:
        table = table.rename(index=str, columns=str)
        if len(table) and sorted(table.columns) != sorted(lanes):
            odd = listed(set(table.columns) ^ set(lanes))
            raise InputError(f"{self.source}: the {dim} table's lanes differ from the genes' ({odd}). Make them alike.")
        if table.index.has_duplicates:
            repeated = listed(table.index[table.index.duplicated()])
            raise InputError(f"{self.source}: {dim} names repeat: {repeated}. Give each probe its own name.")
        try:
            values = table.reindex(columns=lanes).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.source}: the {dim} table holds text ({error}). Give counts only.") from error
        raw = "These are not raw counts; export the data again with no normalization or background subtraction."
        for bad, fault, mend in (
            (np.isnan(values), "missing", "Fill it in, or remove that probe or lane."),
            (values < 0, "negative", raw),
            (values > MAX_COUNT, "impossibly large", raw),
            (values != np.round(values), "fractional", raw),
        ):
            if bad.any():
                row, column = np.argwhere(bad)[0]
                shown = "" if fault == "missing" else f" ({values[row, column]:g})"
                more = f", like {bad.sum() - 1} more" if bad.sum() > 1 else ""
                place = f"probe {table.index[row].strip()}, lane {lanes[column]}"
                raise InputError(f"{self.source}: the count of {place} is {fault}{shown}{more}. {mend}")
        return pd.DataFrame(values.astype(np.int64), index=pd.Index(table.index, name=dim, dtype=str), columns=lanes)

    def _check_concentrations(self) -> None:
        unknown = self.concentration.index[~(np.isfinite(self.concentration) & (self.concentration > 0))]
        if len(unknown):
            raise InputError(
                f"{self.source}: the concentration of {listed(unknown)} is unknown or not above zero. "
                "Name the probe like POS_A(128), or give the concentrations in fM (--concentrations)."
            )
        if 0 < (levels := self.concentration.nunique()) < 3:
            raise InputError(
                f"{self.source}: {levels} positive-control levels were found, and a calibration line needs "
                "at least 3. Export the counts with all of POS_A to POS_F, or with none for relative values."
            )

    @property
    def lanes(self) -> pd.Index:
        """The lane names, in input order."""
        return self.genes.columns

    @property
    def has_titration(self) -> bool:
        """Whether there are positive controls of known concentrations. Without them, values can only be relative."""
        return len(self.positive) > 0

    def select(self, lanes: Iterable[str] | None = None, genes: Iterable[str] | None = None) -> Counts:
        """Return a copy with only the given lanes and genes (default: all)."""
        lanes = list(self.lanes if lanes is None else lanes)
        if absent := [lane for lane in lanes if lane not in self.lanes]:
            raise InputError(
                f"{self.source} has no lane {listed(absent)}.{nearest(absent[0], self.lanes)} "
                f"Its lanes are {listed(self.lanes)}."
            )
        rows = self.genes.index if genes is None else self.find_genes(genes)
        return replace(
            self, positive=self.positive[lanes], negative=self.negative[lanes], genes=self.genes.loc[rows, lanes]
        )

    def column(self, name: str) -> pd.Series:
        """Return a column of the sample sheet, or else an RCC attribute such as GeneRLF. Empty cells are missing."""
        if name in self.samples:
            values = self.samples[name]
        elif name in self.attributes:
            values = self.attributes[name]
        else:
            have = f"It has {listed(self.samples, 20)}." if len(self.samples.columns) else "Give one with --samples."
            attributes = f" The files have the attributes {listed(self.attributes, 30)}." * bool(self.attributes.size)
            hint = nearest(name, [*self.samples, *self.attributes])
            raise InputError(f"{self.source}: the sample sheet has no column {name!r}.{hint} {have}{attributes}")
        return values.mask(values.map(lambda cell: isinstance(cell, str) and not cell.strip()).astype(bool))

    @cached_property
    def _labels_by_plain_name(self) -> dict[str, list[str]]:
        labels: dict[str, list[str]] = {}
        for label in self.genes.index:
            labels.setdefault(_plain(label), []).append(label)
        return labels

    def has_gene(self, name: str) -> bool:
        """Return whether the panel has a gene of this name, as `find_genes` matches names."""
        return _plain(name) in self._labels_by_plain_name

    def find_genes(self, names: Iterable[str] | str) -> list[str]:
        """Return the labels of the named genes, forgiving letter case, outer spaces and a ``|0`` suffix."""
        found = []
        for name in [names] if isinstance(names, str) else map(str, names):
            matches = [name] if name in self.genes.index else self._labels_by_plain_name.get(_plain(name), [])
            if len(matches) != 1:
                raise InputError(
                    f"{self.source}: {len(matches) or 'no'} genes are named {name!r}."
                    f"{'' if matches else nearest(name, self.genes.index)} "
                    f"Spell it as in the file: {listed(matches or self.genes.index)}."
                )
            found += matches
        return found

    def with_housekeeping(self, names: Iterable[str]) -> Counts:
        """Return a copy in which exactly these genes are the housekeepers."""
        chosen = self.genes.index.isin(self.find_genes(names))
        return replace(self, housekeeping=pd.Series(chosen, index=self.genes.index), housekeepers_named=True)

    def to_frame(self) -> pd.DataFrame:
        """Return all counts as one table indexed by ``CodeClass`` and ``Name``, which `read` takes back."""
        positives = [f"{re.sub(r'\([^()]*\)$', '', name)}({level:.12g})" for name, level in self.concentration.items()]
        classes = ["Positive"] * len(positives) + ["Negative"] * len(self.negative)
        classes += ["Housekeeping" if flag else "Endogenous" for flag in self.housekeeping]
        names = [*positives, *self.negative.index, *self.genes.index, *self.ligation.index]
        classes += ["Ligation"] * len(self.ligation)
        index = pd.MultiIndex.from_arrays([classes, names], names=["CodeClass", "Name"])
        tables = [self.positive, self.negative, self.genes, self.ligation]
        return pd.DataFrame(np.vstack(tables).astype(np.int64), index, list(self.lanes))

    def __repr__(self) -> str:
        """Say how large the study is."""
        housekeepers = int(self.housekeeping.sum())
        return (
            f"<Counts: {len(self.lanes)} lanes; {len(self.positive)} positive, {len(self.negative)} negative, "
            f"{housekeepers} housekeeping, {len(self.genes) - housekeepers} regular>"
        )

    def _repr_html_(self) -> str:
        title = f"{repr(self)[1:-1]}, from {self.source}"
        columns = [f"The sample sheet has the columns {listed(self.samples, 20)}."] if self.samples.size else []
        return as_html(title, self.genes.rename_axis(index=None, columns=None), notes=[*columns, *self.notes])


def as_label(cell: object) -> str:
    """Return a cell as text. The number 1 is "1" whether or not its column has gaps."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def as_labels(values: pd.Series) -> pd.Series:
    """Return a column as text, with None in its gaps."""
    return pd.Series([None if pd.isna(cell) else as_label(cell) for cell in values], values.index, object, values.name)
