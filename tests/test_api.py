"""The public surface only grows, and imports point one way."""

import ast
import re
from argparse import _SubParsersAction
from pathlib import Path

from docs.make_api import arguments, public_names, reference
from rcrnorm_pymc.cli.arguments import _parser

ROOT = Path(__file__).parents[1]


def surface():
    """Return a line for each name, argument and flag. An argument that may be passed by position has its place."""
    lines = []
    for name, value in public_names():
        lines.append(name)
        for k, argument in enumerate(arguments(value) or ()):
            place = f" at {k}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
            lines.append(f"{name}({argument.name}{'' if argument.default is argument.empty else '='}){place}")
    (verbs,) = (action.choices for action in _parser()._actions if isinstance(action, _SubParsersAction))
    return lines + [f"rcrnorm {verb} {flag}" for verb, p in verbs.items() for flag in p._option_string_actions]


def test_every_promised_name_argument_and_flag_is_there_and_no_other():
    """Add lines to public_api.txt when the surface grows. Never take one out."""
    assert sorted(surface()) == sorted((ROOT / "tests/public_api.txt").read_text().splitlines())


def test_the_reference_is_that_of_the_docstrings():
    assert (ROOT / "docs/api.md").read_text("utf-8") == reference(), "run docs/make_api.py"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_the_architecture_table():
    rows = re.findall(r"(?m)^\| (`[\w./]+`(?:, `[\w./]+`)*) \|", (ROOT / "docs/architecture.md").read_text("utf-8"))
    layer = {name: k for k, row in enumerate(rows) for name in re.findall(r"`(\w+)", row)}
    for path in (ROOT / "rcrnorm_pymc").rglob("*.py"):
        own = path.relative_to(ROOT / "rcrnorm_pymc").parts[0].removesuffix(".py")
        for name in imported(path) if own != "__init__" else ():
            if name.startswith("rcrnorm_pymc."):
                assert layer[name.split(".")[1]] >= layer[own], f"{path} imports {name}"


def test_the_root_holds_few_modules_and_the_tests_mirror_the_folders():
    package = ROOT / "rcrnorm_pymc"
    assert len(list(package.glob("*.py"))) <= 6
    ours, tested = ({path.parent.name for path in root.glob("*/*.py")} for root in (package, ROOT / "tests"))
    assert ours == tested


def test_the_experiments_use_the_public_api_alone():
    for path in (ROOT / "models").glob("*.py"):
        assert not [name for name in imported(path) if name.startswith("rcrnorm_pymc")]
        assert set(re.findall(r"\brcr\.(\w+)", path.read_text())) <= set(surface())
