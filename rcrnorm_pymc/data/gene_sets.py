"""Gene sets and signatures, and how they meet the genes of a panel."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed

type SetChoice = Mapping[str, Mapping[str, float] | Iterable[str] | str]

MOST_NAMED = 30  # In a message. The table of sets names them all.


class GeneSets(dict[str, dict[str, float]]):
    """Each set's genes with their weights, and `notes` of what was assumed in reading them."""

    notes: tuple[str, ...] = ()


class Matched(NamedTuple):
    """Sets on a panel: `weights` as gene x set, whose sizes sum to 1 in each set, and a `table` of what was found."""

    weights: pd.DataFrame
    table: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _weights_of(name: str, members: Mapping[str, float] | Iterable[str] | str) -> dict[str, float]:
    try:
        if isinstance(members, Mapping) or (isinstance(members, pd.Series) and members.dtype.kind in "iuf"):
            weights = {str(gene): float(weight) for gene, weight in members.items()}
        else:
            weights = dict.fromkeys([members] if isinstance(members, str) else map(str, members), 1.0)
    except (TypeError, ValueError) as error:
        raise InputError(f"The set {name} cannot be used ({error}). Give its genes, or each gene's weight.") from error
    if odd := [gene for gene, weight in weights.items() if not np.isfinite(weight)]:
        raise InputError(f"In the set {name}, the weight of {listed(odd)} is not a number. Give each gene a weight.")
    return {gene: weight for gene, weight in weights.items() if weight}


def _on_panel(name: str, weights: dict[str, float], data: Counts) -> dict[str, float]:
    """Return the weights by the panel's own labels."""
    found: dict[str, float] = {}
    for gene, weight in weights.items():
        for label in data.find_genes(gene) if data.has_gene(gene) else ():
            if found.setdefault(label, weight) != weight:
                raise InputError(f"The set {name} gives {label} two different weights. Keep one of them.")
    return found


def _all_of(column: Iterable[list[str]]) -> list[str]:
    return list(dict.fromkeys(gene for genes in column for gene in genes))


def _remarks(found: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings of what the panel lacks, and of what lies at background."""
    notes, warnings, kept = [], list[str](), found[found["genes"] > 0]
    if len(empty := found.index.difference(kept.index, sort=False)):
        notes.append(f"These sets have no gene on this panel, and were left out: {listed(empty, 200)}.")
    if missing := _all_of(kept["missing"]):
        notes.append(f"The panel lacks {len(missing)} of the sets' genes: {listed(missing, MOST_NAMED)}.")
    if faint := _all_of(kept["faint"]):
        notes.append(f"{len(faint)} of the sets' genes lie at background in most lanes: {listed(faint, MOST_NAMED)}.")
    for name, row in kept[kept["weighted"] & (kept["lost_weight"] > 0)].iterrows():
        text = (
            f"The panel lacks {len(row['missing'])} genes of the weighted signature {name}, which carry "
            f"{row['lost_weight']:.0%} of its weight: {listed(row['missing'], MOST_NAMED)}. Its score is made of the "
            "other genes, so it is not the published score, and published cut-offs do not apply."
        )
        warnings.append(WarningMessage(text, "incomplete_signature"))
    if len(silent := kept.index[kept["faint"].map(len) == kept["genes"]]):
        text = (
            f"All genes of these sets lie at background in most lanes, so their scores say little: "
            f"{listed(silent, 200)}."
        )
        warnings.append(WarningMessage(text, "sets_at_background"))
    return notes, warnings


def as_gene_sets(sets: SetChoice) -> GeneSets:
    """Return a copy of the sets in which each gene has its weight."""
    if not isinstance(sets, Mapping) or not sets:
        raise InputError("Give the gene sets as {set: [genes]} or {set: {gene: weight}}, as read_gene_sets does.")
    copy = GeneSets({name: _weights_of(name, members) for name, members in sets.items()})
    copy.notes = getattr(sets, "notes", ())
    return copy


def match_sets(sets: SetChoice, data: Counts, at_background: np.ndarray) -> Matched:
    """Find each set's genes on the panel. `at_background` says which genes lie there in most lanes."""
    sets, faint, columns, rows = as_gene_sets(sets), set(data.genes.index[at_background]), {}, {}
    for name, given in sets.items():
        found, missing = _on_panel(name, given, data), [gene for gene in given if not data.has_gene(gene)]
        if found:
            columns[name] = pd.Series(found) / sum(map(abs, found.values()))
        rows[name] = {
            "genes": len(found),
            "missing": missing,
            "faint": [gene for gene in found if gene in faint],
            "weighted": len(set(given.values())) > 1,
            "lost_weight": sum(abs(given[gene]) for gene in missing) / (sum(map(abs, given.values())) or 1),
        }
    about = pd.DataFrame.from_dict(rows, orient="index").rename_axis("set")
    if not columns:
        raise InputError(
            f"{data.source}: no gene of any set is on this panel. The sets name "
            f"{listed(_all_of(about['missing']), 4)}, and the panel {listed(data.genes.index, 4)}. Use the same kind "
            "of names in both."
        )
    weights = pd.DataFrame(columns, data.genes.index).fillna(0.0).rename_axis(columns="set")
    table = about[["genes"]].assign(
        missing=about["missing"].map(len),
        at_background=about["faint"].map(len),
        missing_genes=about["missing"].map(", ".join),
        background_genes=about["faint"].map(", ".join),
    )
    notes, warnings = _remarks(about)
    return Matched(weights, table, (*sets.notes, *notes), tuple(warnings))
