"""Notes on what the files say about a run, and on names that other programs have changed."""

import re
from collections.abc import Iterable, Mapping, Sequence

from rcrnorm_pymc.errors import listed

# As spreadsheets abbreviate them in the languages of Europe.
MONTH = (
    "(jan|janv|ene|gen|feb|fev|févr?|m[aä]r|mars|märz|mrz|mrt|maalis|a[bpv]r|ma[yigj]|mei|ju[nl]|juin|juil|giu|lug|aug|ago"
    "|août|sept?|set|syys|wrz|zář|o[ck]t|ott|out|loka|paź|říj|nov|d[eéi]c|de[zs]|joulu|gru|мар|сент?|окт|ноя|дек"
    "|march|marzo|maart|(sept|nov|de[cz]|déc|o[ck]to)(ember|embre|ber|bre))"
)
DATE_FORMS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?\b.*",
    r"\d\d?[/.-]\d\d?[/.-]\d{2,4}( .*)?",
    rf"\d\d?[-./ ]+{MONTH}\.?([-./ ]+\d{{2,4}})?",
    rf"{MONTH}(\.?[-./ ]\d\d|\. ?\d)",
    r"\d+[月월] ?\d+[日일]",
    r"'?(3[6-9]|4\d)[,. '\u00a0\u202f\u2019]?\d{3}([.,]0+)?|[34][.,]\d+e\+?0?4",  # Excel's own count of days.
)
DATE = re.compile("|".join(DATE_FORMS), re.IGNORECASE)
MANGLED_CONTROL = re.compile(r"((?:POS|NEG)[._][A-Z])\.(\d+(?:\.\d+)?)\.?", re.IGNORECASE)


def dates_among(genes: Sequence[str]) -> list[str]:
    """Return a note of the genes whose names a spreadsheet has turned into dates."""
    dates = [name for name in genes if DATE.fullmatch(name.strip())]
    if not dates or sum(name.strip().isdigit() for name in genes) > len(genes) / 2:  # These are gene numbers.
        return []
    return [
        f"The name of gene {listed(dict.fromkeys(dates), 20)} is a date. Excel does this to names such as MARCH1 and "
        "SEPT9. The counts are used as they are; restore the name in the file."
    ]


def restored_controls(names: Iterable[str]) -> dict[str, str]:
    """Return the control names that R's ``make.names`` has changed, such as ``POS_A.128.``, with their originals."""
    matches = (MANGLED_CONTROL.fullmatch(name.strip()) for name in names)
    return {match.string: f"{match[1]}({match[2]})" for match in matches if match}


def _lanes_by_value(lanes: Sequence[str], values: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for lane, value in zip(lanes, values, strict=False):
        if value.strip():
            found.setdefault(value.strip(), []).append(lane)
    return found


def about_the_run(lanes: Sequence[str], attributes: Mapping[str, Sequence[str]]) -> list[str]:
    """Return notes of several CodeSets, and of the instrument's messages."""
    notes = []
    if len(codesets := _lanes_by_value(lanes, attributes.get("GeneRLF", ()))) > 1:
        sizes = listed(f"{name} in {len(own)}" for name, own in codesets.items())
        notes.append(
            f"The lanes were run with {len(codesets)} CodeSets (GeneRLF {sizes}). If these are different lots, correct "
            "for them with --model counts --batch GeneRLF."
        )
    messages = _lanes_by_value(lanes, attributes.get("Messages", ()))
    for text, own in list(messages.items())[:20]:
        notes.append(f"The instrument left a message for {listed(own)}: {text.lstrip(';')}")
    if len(messages) > 20:
        notes.append(f"There are {len(messages) - 20} more messages from the instrument, in the attribute Messages.")
    return notes


def changed_accessions(panels: Iterable[Sequence[tuple[str, str, str]]]) -> list[str]:
    """Return a note of the probes that have one name but different accessions in different files."""
    seen: dict[str, set[frozenset[str]]] = {}
    for probes in panels:
        own: dict[str, set[str]] = {}
        for _, name, accession in probes:
            if accession.strip():
                own.setdefault(name.strip(), set()).add(accession.strip())
        for name, accessions in own.items():
            seen.setdefault(name, set()).add(frozenset(accessions))
    changed = [
        f"{name} ({' and '.join(sorted(frozenset.union(*sets)))})" for name, sets in seen.items() if len(sets) > 1
    ]
    if not changed:
        return []
    return [
        f"The accession differs between files for {listed(changed, 20)}. Each is taken as one gene, "
        "but its probe may have changed."
    ]
