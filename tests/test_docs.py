"""The code in the README and the manual runs, and their links and commands are real."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from rcrnorm_pymc.cli.arguments import _parser, main

ROOT = Path(__file__).parents[1]
PAGES = {str(path.relative_to(ROOT)): path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in sorted(PAGES.items()) if "```python" in text])
def test_the_python_runs_and_its_fits_converge(page, tmp_path, monkeypatch, small):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rcrnorm_demo").mkdir()
    small.data.to_frame().to_csv("rcrnorm_demo/counts.csv")
    shutil.copytree(ROOT / "models", "models")
    names = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(compile(block, page, "exec"), names)
    assert all(value.converged for value in names.values() if isinstance(value, names["rcr"].Fit))


@pytest.mark.slow
def test_the_walkthrough_works_word_for_word(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"(?m)^    (?:\./run )?((?:rcrnorm|cd) .*)", PAGES["docs/walkthrough.md"]):
        program, *words = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*words)
        else:
            assert main(words) == 0
    assert "L07" not in Path("results/normalized_counts.csv").read_text()
    assert "treated against control" in Path("de/report.html").read_text()
    assert (
        "\n".join(f"    {row}" for row in Path("samples.csv").read_text().splitlines()[:3])
        in PAGES["docs/walkthrough.md"]
    )


def test_the_commands_parse():
    lines = [line for text in PAGES.values() for line in re.findall(r"(?m)^ *(?:\./run )?rcrnorm (.*)", text)]
    assert len(lines) > 5
    for line in lines:
        assert _parser().parse_args(shlex.split(line, comments=True)).command


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_the_functions_named_in_the_derivations_exist():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "rcrnorm_pymc").rglob("*.py"))
    named = set(re.findall(r"`([a-z]+_[a-z_]+)`", PAGES["docs/conditionals.md"]))
    assert named <= set(re.findall(r"def (\w+)", source))
