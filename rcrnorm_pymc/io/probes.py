"""Sort the rows of a file into positives, negatives and genes, and join files of one panel."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.remarks import about_the_run, changed_accessions, dates_among, restored_controls

type Concentrations = Mapping[str, float] | Sequence[float] | None

STANDARD_SERIES = dict(zip("abcdef", (128, 32, 8, 2, 0.5, 0.125), strict=True))
# Positive2 is the class of the miRGE assay's ligation controls, which are no part of the titration.
KINDS = re.compile(r"(positive(?![2-9])|negative|housekeeping|endogenous)\d*")
ATTRIBUTES = {
    key(name): name
    for name in (
        *("SampleID", "Owner", "Comments", "Date", "GeneRLF", "SystemAPF", "FileVersion", "SoftwareVersion", "LaneID"),
        *("FovCount", "FovCounted", "ScannerID", "StagePosition", "BindingDensity", "CartridgeID", "CartridgeBarcode"),
        *("Description", "Messages", "SampleDate"),
    )
}


@dataclass
class Sheet:
    """The counts of one file, as probes x lanes. A probe is its code class, name and accession."""

    place: str
    probes: list[tuple[str, str, str]]
    lanes: list[str]
    values: np.ndarray
    attributes: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def kind(code_class: str) -> str | None:
    """Return "positive", "negative", "housekeeping" or "endogenous", or None for another class."""
    match = KINDS.fullmatch(key(code_class))
    return match[1] if match else None


def _identities(probes: Sequence[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
    """Return what matches a probe across files: class, name and, for a repeated name, accession and occurrence."""
    named = [(kind(code_class) or key(code_class), name.strip().casefold()) for code_class, name, _ in probes]
    repeats, seen, identities = Counter(named), Counter[tuple[str, str, str]](), []
    for both, (_, _, accession) in zip(named, probes, strict=True):
        identity = (*both, accession.strip() if repeats[both] > 1 else "")
        seen[identity] += 1
        identities.append((*both, f"{identity[2]}#{seen[identity]}"))
    return identities


def join(sheets: list[Sheet], source: str) -> Sheet:
    """Put the lanes of several files side by side, matching probes by name."""
    known = {probes: _identities(probes) for probes in {tuple(sheet.probes) for sheet in sheets}}
    modelled = {probes: frozenset(i for i in found if KINDS.fullmatch(i[0])) for probes, found in known.items()}
    panels: dict[frozenset[tuple[str, str, str]], list[Sheet]] = {}
    for sheet in sheets:
        panels.setdefault(modelled[tuple(sheet.probes)], []).append(sheet)
    if len(panels) > 1:
        lists = ""
        for k, (probes, group) in enumerate(panels.items(), 1):
            files = listed((sheet.place.removeprefix(source + "/") for sheet in group), 24)
            lists += f"\n  panel {k} ({len(probes)} probes): {files}"
        odd = listed(
            sorted({name.upper() for _, name, _ in frozenset.union(*panels) - frozenset.intersection(*panels)}), 4
        )
        raise InputError(
            f"{source}: the files hold {len(panels)} different panels (not all have {odd}). "
            f"Normalize each panel on its own.{lists}"
        )
    lanes = [lane for sheet in sheets for lane in sheet.lanes]
    check_limit("counts", len(lanes) * len(sheets[0].probes), source)
    if repeated := [lane for lane, n in Counter(lanes).items() if n > 1]:
        places = listed(sheet.place for sheet in sheets if repeated[0] in sheet.lanes)
        raise InputError(f"{places}: lane names repeat: {listed(repeated)}. Rename or remove the copies.")

    first = known[tuple(sheets[0].probes)]
    rows = {probes: pd.MultiIndex.from_tuples(found).get_indexer(first) for probes, found in known.items()}
    # Only a probe that is set aside can be absent from a file, so the row that -1 picks for it is never used.
    values = np.hstack([sheet.values[rows[tuple(sheet.probes)]] for sheet in sheets])
    names = dict.fromkeys(name for sheet in sheets for name in sheet.attributes)
    attributes = {n: [v for sheet in sheets for v in sheet.attributes.get(n, [""] * len(sheet.lanes))] for n in names}
    notes = [note for sheet in sheets for note in sheet.notes] + changed_accessions(known)
    return Sheet(source, sheets[0].probes, lanes, values, attributes, notes)


def _labels(probes: list[tuple[str, str, str]], notes: list[str]) -> list[str]:
    """Return a label for each probe, telling repeated names apart by accession, or else by order."""
    names = [name.strip() for _, name, _ in probes]
    regular = [probe for probe in probes if kind(probe[0]) == "endogenous"]
    # Spaces around cells are stray. One that ends every regular gene's name, and no other cell, is part of it.
    others = [code_class for code_class, _, _ in regular]
    others += [name for code_class, name, _ in probes if kind(code_class) == "housekeeping"]
    if regular and all(name == name.strip() + " " for _, name, _ in regular) and all(c == c.strip() for c in others):
        names = [name if kind(code_class) == "endogenous" else name.strip() for code_class, name, _ in probes]
    repeats, pairs = Counter(names), Counter((name, p[2].strip()) for name, p in zip(names, probes, strict=True))
    taken, labels = set(names), []
    for name, (_, _, accession) in zip(names, probes, strict=True):
        label, k = name, 0
        if repeats[name] > 1 and accession.strip() and pairs[name, accession.strip()] == 1:
            label = f"{name.strip()} [{accession.strip()}]"
        while repeats[name] > 1 and label in taken:
            label = f"{name.strip()} [{(k := k + 1)}]"
        taken.add(label)
        labels.append(label)
    if renamed := [label for label, name in zip(labels, names, strict=True) if label != name]:
        notes.append(f"Repeated names are kept apart as {listed(renamed, 40)}.")
    return labels


def _concentrations(names: pd.Index, given: Concentrations, source: str, notes: list[str]) -> pd.Series:
    stems = [key(re.sub(r"\(.*", "", name)) for name in names]
    if given is not None and not isinstance(given, Mapping):
        if len(given) != len(names):
            raise InputError(f"{source}: {len(given)} concentrations were given for {listed(names)}. Give one each.")
        order = sorted(stems, key=lambda stem: (len(stem), stem))
        given = dict(zip(order, given, strict=True))
    by_stem = {key(re.sub(r"\(.*", "", name)): float(value) for name, value in (given or {}).items()}
    if unknown := set(by_stem) - set(stems):
        raise InputError(f"{source}: no positive control is named {listed(unknown)}. They are {listed(names)}.")
    values, assumed = [], []
    for name, stem in zip(names, stems, strict=True):
        if stem in by_stem:
            values.append(by_stem[stem])
        elif stated := re.search(r"\(\s*(\d*[.,]?\d+(?:e[+-]?\d+)?)\s*(?:fM)?\)", name, re.IGNORECASE):
            values.append(float(stated[1].replace(",", ".")))
        else:
            values.append(STANDARD_SERIES.get(stem[3:], np.nan) if stem.startswith("pos") else np.nan)
            assumed.append(name)
    if assumed:
        notes.append(f"{listed(assumed)} state no concentration, so the standard series (128 to 0.125 fM) is assumed.")
    return pd.Series(values, names, dtype=float)


def _check_assay(sheet: Sheet) -> None:
    """Refuse the assays that the model does not describe."""
    classes = {key(probe[0]) for probe in sheet.probes}
    positives = [k for k, probe in enumerate(sheet.probes) if kind(probe[0]) == "positive"]
    # PlexSet has one positive for each of its sets, all at one concentration.
    are_numbered = len(positives) > 1 and all(re.fullmatch(r"pos[1-8]", key(sheet.probes[k][1])) for k in positives)
    levels = np.sort(np.nan_to_num(sheet.values[positives]).mean(axis=1))
    is_flat = are_numbered and levels[-1] < 4 * levels[-min(3, len(levels))]
    if is_flat or any(re.fullmatch(r"(endogenous|housekeeping)\ds", name) for name in classes):
        raise InputError(
            f"{sheet.place}: this is a PlexSet run, with up to 8 samples in a lane and no titration series of "
            "positive controls, so no calibration line can be fitted. Normalize it in nSolver."
        )
    if classes & {"invariant", "restrictionsite"}:
        few = f"too few lanes ({len(sheet.lanes)}; a fit needs at least 3), and " if len(sheet.lanes) < 3 else ""
        raise InputError(f"{sheet.place}: {few}this is a copy-number (DNA) assay. Give counts of an expression panel.")
    if any("protein" in name for name in classes) and "endogenous" not in map(kind, classes):
        raise InputError(
            f"{sheet.place}: this is a protein-only panel, with no RNA probes (class Endogenous). The model "
            "describes RNA, so normalize it in nSolver."
        )


def to_counts(sheet: Sheet, concentrations: Concentrations = None) -> Counts:
    """Sort a sheet's probes by class, and name those that are set aside."""
    check_limit("lanes", len(sheet.lanes), sheet.place)
    check_limit("probes", len(sheet.probes), sheet.place)
    _check_assay(sheet)
    notes, aside = sheet.notes + about_the_run(sheet.lanes, sheet.attributes), dict[str, list[str]]()
    for code_class, name, _ in sheet.probes:
        if not kind(code_class):
            aside.setdefault(code_class.strip(), []).append(name)
    notes += [
        f"Probes of class {name} are set aside ({len(them)}): {listed(them, 100)}." for name, them in aside.items()
    ]

    used = [k for k, probe in enumerate(sheet.probes) if kind(probe[0])]
    probes = [sheet.probes[k] for k in used]
    if restored := restored_controls(
        name for code_class, name, _ in probes if kind(code_class) in ("positive", "negative")
    ):
        probes = [(code_class, restored.get(name.strip(), name), accession) for code_class, name, accession in probes]
        notes.append(
            "R has changed the names of the controls, so {} is read as {}, and so on.".format(
                *min(restored.items(), key=lambda pair: "POS" not in pair[0])
            )
        )
    table = pd.DataFrame(sheet.values[used], _labels(probes, notes), sheet.lanes)
    kinds = np.array([kind(probe[0]) for probe in probes], dtype=object)
    is_gene, positive = np.isin(kinds, ["housekeeping", "endogenous"]), table[kinds == "positive"]
    notes += dates_among(list(table.index[is_gene]))
    return Counts(
        positive,
        _concentrations(positive.index, concentrations, sheet.place, notes),
        table[kinds == "negative"],
        table[is_gene],
        pd.Series(kinds[is_gene] == "housekeeping", table.index[is_gene]),
        pd.DataFrame({name: [v.strip() for v in values] for name, values in sheet.attributes.items()}, sheet.lanes),
        notes=tuple(notes),
        source=sheet.place,
    )
