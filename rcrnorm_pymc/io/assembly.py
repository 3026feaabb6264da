"""From the rows of a file to `Counts`: sort them into controls and genes, and name what is set aside."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import SEE_MESSAGE, Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices.classes import class_by_name, with_usual_classes
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.plexset import as_wells, is_plexset
from rcrnorm_pymc.io.probes import Probe, Sheet, is_gene, kind
from rcrnorm_pymc.io.remarks import about_the_run, dates_among, restored_controls

type Concentrations = Mapping[str, float] | Sequence[float] | None

STANDARD_SERIES = dict(zip("abcdef", (128, 32, 8, 2, 0.5, 0.125), strict=True))


def _labels(probes: list[Probe], notes: list[str]) -> list[str]:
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
    if classes & {"invariant", "restrictionsite"}:
        few = f"too few lanes ({len(sheet.lanes)}; a fit needs at least 3), and " if len(sheet.lanes) < 3 else ""
        raise InputError(f"{sheet.place}: {few}this is a copy-number (DNA) assay. Give counts of an expression panel.")
    if any("protein" in name for name in classes) and "endogenous" not in map(kind, classes):
        raise InputError(
            f"{sheet.place}: this is a protein-only panel, with no RNA probes (class Endogenous). The model "
            "describes RNA, so normalize it in nSolver."
        )


def _ligation(sheet: Sheet) -> pd.DataFrame:
    """Return the counts of a miRNA panel's ligation controls."""
    rows = {
        re.sub(r"[(|].*", "", name).strip().upper(): k
        for k, (code_class, name, _) in enumerate(sheet.probes)
        if not is_gene(code_class) and class_by_name(name) == "Ligation" and np.isfinite(sheet.values[k]).all()
    }
    return pd.DataFrame(sheet.values[list(rows.values())], list(rows), sheet.lanes).sort_index()


def to_counts(sheet: Sheet, concentrations: Concentrations = None) -> Counts:
    """Sort a sheet's probes by class, and name those that are set aside."""
    check_limit("lanes", len(sheet.lanes), sheet.place)
    check_limit("probes", len(sheet.probes), sheet.place)
    _check_assay(sheet)
    sheet = with_usual_classes(sheet)
    sheet = as_wells(sheet) if is_plexset(sheet) else sheet
    notes, ligation = sheet.notes + about_the_run(sheet.lanes, sheet.attributes), _ligation(sheet)
    has_one_positive = sum(kind(probe[0]) == "positive" for probe in sheet.probes) == 1  # That is no titration.
    used, aside = [], dict[str, list[str]]()
    for k, (code_class, name, _) in enumerate(sheet.probes):
        if len(ligation) and not is_gene(code_class) and class_by_name(name) == "Ligation":
            continue
        if kind(code_class) and not (has_one_positive and kind(code_class) == "positive"):
            used.append(k)
        else:
            aside.setdefault(code_class.strip(), []).append(name)
    notes += [
        f"Probes of class {name} are set aside ({len(them)}): {listed(them, 100)}." for name, them in aside.items()
    ]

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
    if marked := [SEE_MESSAGE.sub("", name).strip() for _, name, _ in probes if SEE_MESSAGE.search(name)]:
        probes = [(code_class, SEE_MESSAGE.sub("", name), accession) for code_class, name, accession in probes]
        notes.append(
            f"'(+++ See Message Below)' is taken off the names of {listed(marked, 60)}. It means that these probes "
            "need a background correction. None is made, as their names do not give its size, so their low "
            "values may be too high."
        )
    table = pd.DataFrame(sheet.values[used], _labels(probes, notes), sheet.lanes)
    kinds = np.array([kind(probe[0]) for probe in probes], dtype=object)
    genes, positive = np.isin(kinds, ["housekeeping", "endogenous"]), table[kinds == "positive"]
    notes += dates_among([name for code_class, name, _ in probes if is_gene(code_class)])
    return Counts(
        positive,
        _concentrations(positive.index, concentrations, sheet.place, notes),
        table[kinds == "negative"],
        table[genes],
        pd.Series(kinds[genes] == "housekeeping", table.index[genes]),
        pd.DataFrame({name: [v.strip() for v in values] for name, values in sheet.attributes.items()}, sheet.lanes),
        sheet.samples,
        notes=tuple(notes),
        source=sheet.place,
        ligation=ligation,
    )
