"""The counts of one file, the classes of its probes, and how files of one panel are joined."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.remarks import changed_accessions

type Probe = tuple[str, str, str]  # Its code class, name and accession.

# Positive2 is the class of the miRGE assay's ligation controls, which are no part of the titration. PlexSet puts
# the number of a gene's probe set in its class, as in Endogenous3s.
KINDS = re.compile(r"(positive(?![2-9])|negative|housekeeping|endogenous)(?:(?P<set>[1-8])s|\d*)")
FEWEST_NEGATIVES = 2  # Fewer give the background no spread.
ATTRIBUTES = {
    key(name): name
    for name in (
        *("SampleID", "Owner", "Comments", "Date", "GeneRLF", "SystemAPF", "FileVersion", "SoftwareVersion", "LaneID"),
        *("FovCount", "FovCounted", "ScannerID", "StagePosition", "BindingDensity", "CartridgeID", "CartridgeBarcode"),
        *("Description", "Messages", "SampleDate", "ProbeSet"),
    )
}


@dataclass
class Sheet:
    """The counts of one file, as probes x lanes. `samples` holds any annotation that came with them."""

    place: str
    probes: list[Probe]
    lanes: list[str]
    values: np.ndarray
    attributes: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    samples: pd.DataFrame = field(default_factory=pd.DataFrame)

    def without_lanes(self, positions: Collection[int]) -> Self:
        """Return a copy without the lanes at these positions."""
        kept = [k for k in range(len(self.lanes)) if k not in positions]
        attributes = {name: [values[k] for k in kept] for name, values in self.attributes.items()}
        return replace(self, lanes=[self.lanes[k] for k in kept], values=self.values[:, kept], attributes=attributes)

    def without_probes(self, positions: Collection[int]) -> Self:
        """Return a copy without the probes at these positions."""
        kept = [k for k in range(len(self.probes)) if k not in positions]
        return replace(self, probes=[self.probes[k] for k in kept], values=self.values[kept])


def kind(code_class: str) -> str | None:
    """Return "positive", "negative", "housekeeping" or "endogenous", or None for another class."""
    match = KINDS.fullmatch(key(code_class))
    return match[1] if match else None


def is_gene(code_class: str) -> bool:
    """Return whether a class is that of a housekeeper or of a regular gene."""
    return kind(code_class) in ("endogenous", "housekeeping")


def probe_set(code_class: str) -> int | None:
    """Return the number of the PlexSet probe set that a class names."""
    match = KINDS.fullmatch(key(code_class))
    return int(match["set"]) if match and match["set"] else None


def _role(code_class: str) -> str:
    """Return what must agree in the classes of one probe. Users change which genes are housekeepers."""
    if not is_gene(code_class):
        return kind(code_class) or key(code_class)
    return "endogenous" + (f"{number}s" if (number := probe_set(code_class)) else "")


def _identities(probes: Sequence[Probe]) -> list[Probe]:
    """Return what matches a probe across files: class, name and, for a repeated name, accession and occurrence."""
    named = [(_role(code_class), name.strip().casefold()) for code_class, name, _ in probes]
    repeats, seen, identities = Counter(named), Counter[Probe](), []
    for both, (_, _, accession) in zip(named, probes, strict=True):
        identity = (*both, accession.strip() if repeats[both] > 1 else "")
        seen[identity] += 1
        identities.append((*both, f"{identity[2]}#{seen[identity]}"))
    return identities


def _by_accession(probes: Sequence[Probe]) -> dict[str, str]:
    """Return the name of each gene by its accession less the version, if that is one that no other probe has."""
    stems = [re.sub(r"\.\d+$", "", accession.strip()) for _, _, accession in probes]
    is_real = {stem: number == 1 and bool(re.search(r"\d", stem)) for stem, number in Counter(stems).items()}
    return {stem: probe[1] for stem, probe in zip(stems, probes, strict=True) if is_real[stem] and is_gene(probe[0])}


def _with_one_name_each(sheets: list[Sheet]) -> list[Sheet]:
    """Give a probe that has been renamed, but has kept its accession, the name that it has in the first file."""
    first, new_names = _by_accession(sheets[0].probes), dict[tuple[Probe, ...], dict[str, str]]()
    for probes in {tuple(sheet.probes) for sheet in sheets}:
        own_names, first_names = (
            {name.strip().casefold() for _, name, _ in each} for each in (probes, sheets[0].probes)
        )
        new_names[probes] = {
            name: first[stem]
            for stem, name in _by_accession(probes).items()
            if stem in first and {name.strip().casefold(), first[stem].strip().casefold()} <= own_names ^ first_names
        }
    if not (
        named := sorted({f"{own.strip()} as {old.strip()}" for new in new_names.values() for own, old in new.items()})
    ):
        return sheets
    sheets[-1].notes.append(
        f"Some probes have other names in later files, but the same accession. These are read: {listed(named, 40)}."
    )
    renamed = {
        old: [(c, new.get(name, name), accession) for c, name, accession in old] for old, new in new_names.items()
    }
    return [replace(sheet, probes=renamed[tuple(sheet.probes)]) for sheet in sheets]


def _with_shared_negatives(sheets: list[Sheet]) -> list[Sheet]:
    """Keep only the negative controls that all files have. Two versions of one CodeSet may differ in those."""
    negatives = {
        probes: {k: identity for k, identity in enumerate(_identities(probes)) if identity[0] == "negative"}
        for probes in {tuple(sheet.probes) for sheet in sheets}
    }
    shared = set.intersection(*(set(own.values()) for own in negatives.values()))
    extra = {probes: [k for k in own if own[k] not in shared] for probes, own in negatives.items()}
    names = sorted({probes[k][1].strip() for probes, rows in extra.items() for k in rows})
    if not names or len(shared) < FEWEST_NEGATIVES:
        return sheets
    sheets[-1].notes.append(f"Not all files have these negative controls, so they are set aside: {listed(names, 20)}.")
    return [sheet.without_probes(extra[tuple(sheet.probes)]) for sheet in sheets]


def _with_each_lane_once(joined: Sheet, sheets: list[Sheet]) -> Sheet:
    """Set aside the lanes that come again with the same name and counts. Refuse a name that has other counts."""
    first = {lane: k for k, lane in reversed(list(enumerate(joined.lanes)))}
    again = {k: lane for k, lane in enumerate(joined.lanes) if k != first[lane]}
    counts = np.nan_to_num(joined.values.T, nan=-1) if again else np.empty(0)
    if differing := [lane for k, lane in again.items() if (counts[k] != counts[first[lane]]).any()]:
        raise InputError(
            f"{listed(sheet.place for sheet in sheets if differing[0] in sheet.lanes)}: lane names repeat: "
            f"{listed(dict.fromkeys(differing))}. Their counts differ. If they are other lanes, give each its own "
            "name. If one is an export that is not raw, leave it out."
        )
    if not again:
        return joined
    names = listed(dict.fromkeys(again.values()), 40)
    joined.notes.append(f"These lanes come more than once with the same counts, and the copies are set aside: {names}.")
    return replace(joined.without_lanes(again), samples=joined.samples[~joined.samples.index.duplicated()])


def join(sheets: list[Sheet], source: str) -> Sheet:
    """Put the lanes of several files side by side, matching probes by name."""
    sheets = _with_shared_negatives(_with_one_name_each(sheets))
    known = {probes: _identities(probes) for probes in {tuple(sheet.probes) for sheet in sheets}}
    modelled = {probes: frozenset(i for i in found if KINDS.fullmatch(i[0])) for probes, found in known.items()}
    panels: dict[frozenset[Probe], list[Sheet]] = {}
    for sheet in sheets:
        panels.setdefault(modelled[tuple(sheet.probes)], []).append(sheet)
    if len(panels) > 1:
        lists = ""
        for k, (panel, group) in enumerate(panels.items(), 1):
            files = listed((sheet.place.removeprefix(source + "/") for sheet in group), 24)
            lists += f"\n  panel {k} ({len(panel)} probes): {files}"
        odd = listed(
            sorted({name.upper() for _, name, _ in frozenset.union(*panels) - frozenset.intersection(*panels)}), 4
        )
        raise InputError(
            f"{source}: the files hold {len(panels)} different panels (not all have {odd}). "
            f"Normalize each panel on its own.{lists}"
        )
    lanes = [lane for sheet in sheets for lane in sheet.lanes]
    check_limit("counts", len(lanes) * len(sheets[0].probes), source)
    first = known[tuple(sheets[0].probes)]
    rows = {probes: pd.MultiIndex.from_tuples(found).get_indexer(first) for probes, found in known.items()}
    # Only a probe that is set aside can be absent from a file, so the row that -1 picks for it is never used.
    values = np.hstack([sheet.values[rows[tuple(sheet.probes)]] for sheet in sheets])
    names = dict.fromkeys(name for sheet in sheets for name in sheet.attributes)
    attributes = {n: [v for sheet in sheets for v in sheet.attributes.get(n, [""] * len(sheet.lanes))] for n in names}
    notes = [note for sheet in sheets for note in sheet.notes] + changed_accessions(known)
    copies = Counter(tuple(sheet.probes) for sheet in sheets)
    probes = _by_majority(sheets[0].probes, [([own[k] for k in rows[own]], n) for own, n in copies.items()], notes)
    annotated = [sheet.samples for sheet in sheets if sheet.samples.size]
    joined = Sheet(source, probes, lanes, values, attributes, notes, pd.concat(annotated or [pd.DataFrame()]))
    return _with_each_lane_once(joined, sheets)


def _by_majority(probes: list[Probe], files: list[tuple[list[Probe], int]], notes: list[str]) -> list[Probe]:
    """Give each gene the class that most files do. `files` counts those with each list of the same probes."""
    settled, disputed = list(probes), []
    for k, (code_class, name, accession) in enumerate(probes):
        classes = Counter[str]()
        for own, number in files if is_gene(code_class) else ():
            classes[own[k][0]] += number
        if len(set(map(kind, classes))) > 1:
            settled[k] = (classes.most_common(1)[0][0], name, accession)
            disputed.append(f"{name.strip()} (taken as {settled[k][0].strip()})")
    if disputed:
        notes.append(
            f"The files disagree on which genes are housekeepers: {listed(disputed, 40)}. To choose, use "
            "--housekeeping."
        )
    return settled
