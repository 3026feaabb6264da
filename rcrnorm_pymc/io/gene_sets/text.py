"""Gene sets in GMT and YAML files."""

import re
from collections.abc import Iterator

import yaml

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.gene_sets.members import Member, as_weight, weighted
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.limits import check_limit

NAMES, GENES = {"name", "set", "geneset", "signature", "pathway"}, {"genes", "genesymbols", "markers", "members"}
NAME = re.compile(r"[^\s,;]+")
DEEPEST = 4  # Sets may stand under a heading or two. The limit also ends a YAML alias that holds itself.


def gmt_members(text: str, place: str) -> Iterator[Member]:
    """Yield the members of a file in which each line has a set's name, its description and its genes."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        here, (name, *rest) = f"{place}, line {number}", (cell.strip().strip('"') for cell in line.split("\t"))
        if not any(rest[1:]):
            raise InputError(f"{here}: there is no gene. A GMT line has a name, a description and genes, between tabs.")
        for cell in filter(None, rest[1:]):
            gene, _, weight = cell.partition(",")  # Enrichr writes a weight after a comma.
            yield weighted(name, gene, weight, here) if weight else Member(name, gene, 1.0, here)


def _fields(node: yaml.Node) -> dict[str, yaml.Node]:
    return {key(str(label.value)): value for label, value in node.value} if isinstance(node, yaml.MappingNode) else {}


def _is_weights(node: yaml.Node) -> bool:
    """Return whether a mapping gives genes their weights, and not sets their genes."""
    values = [value for _, value in node.value]
    return all(isinstance(v, yaml.ScalarNode) for v in values) and any(as_weight(v.value) is not None for v in values)


def _members(node: yaml.Node, name: str, place: str, depth: int = 0) -> Iterator[Member]:
    """Yield the members under a node. `name` is the nearest heading above it."""
    here, fields = f"{place}, line {node.start_mark.line + 1}", _fields(node)
    if depth > DEEPEST:
        raise InputError(f"{here}: this is nested too deeply. Write each set as its name and a list of genes.")
    if isinstance(node, yaml.ScalarNode):
        yield from (Member(name, gene, 1.0, here) for gene in NAME.findall(node.value))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _members(item, name, place, depth + isinstance(item, yaml.CollectionNode))
    elif genes := next((fields[label] for label in fields if label in GENES), None):
        name = next((str(fields[label].value) for label in fields if label in NAMES), name)
        members, weights = list(_members(genes, name, place, depth + 1)), fields.get("weights")
        if weights is None:
            yield from members
        elif isinstance(weights, yaml.SequenceNode) and len(weights.value) == len(members):
            yield from (weighted(name, m.gene, str(w.value), here) for m, w in zip(members, weights.value, strict=True))
        else:
            raise InputError(f"{here}: the weights of {name} do not match its genes. List one for each gene.")
    elif "gene" in fields:
        yield weighted(
            name, str(fields["gene"].value), str(fields["weight"].value) if "weight" in fields else "1", here
        )
    elif fields and set(fields) <= {"up", "down"}:
        for direction, part in fields.items():
            yield from (weighted(name, m.gene, direction, m.place) for m in _members(part, name, place, depth + 1))
    elif _is_weights(node):
        yield from (weighted(name, str(gene.value), weight.value, here) for gene, weight in node.value)
    else:
        for heading, part in node.value:
            if key(str(heading.value)) not in ("description", "version", "source", "reference"):
                yield from _members(part, str(heading.value), place, depth + 1)


def _size(node: yaml.Node, known: dict[yaml.Node, int]) -> int:
    """Return how many names a node holds with its aliases written out. Each node is counted only once."""
    if isinstance(node, yaml.ScalarNode):
        return known.get(node) or known.setdefault(node, max(len(NAME.findall(node.value)), 1))
    if node not in known:
        known[node] = 1  # For an alias that holds itself.
        parts = node.value if isinstance(node, yaml.SequenceNode) else (value for _, value in node.value)
        known[node] += sum(_size(part, known) for part in parts)
    return known[node]


def yaml_members(text: str, place: str, name: str) -> Iterator[Member]:
    """Yield the members of a YAML or JSON file. Genes under no heading belong to the set `name`."""
    check_limit("characters of YAML or JSON", len(text), place)
    if text.lstrip().startswith(("{", "[")):  # JSON may be indented with tabs, which YAML forbids.
        text = text.replace("\t", " ")
    try:
        # Only the file's structure is read. Its values stay text, so the gene NO does not become False.
        documents = list(yaml.compose_all(text, yaml.BaseLoader))
        check_limit("members of gene sets", sum(_size(document, {}) for document in documents), place)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{place}: this is not valid YAML ({' '.join(str(error).split())}). Mend it there.") from error
    for document in documents:
        yield from _members(document, name, place)
