"""Run the notebooks, or the named ones, and save them with their outputs.

Each notebook's metadata lists "checks": claims of its text, as Python expressions. They and the exercises' worked
answers run after the last cell, out of the reader's sight. Any error or false claim stops the run.
"""

import argparse
import os
import re
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
MOST_BYTES = 1_000_000
ANSWER = re.compile(r"(?s)<details>.*?```python\n(.*?)```")
WARNING = re.compile(r"(?m)^\S+\.py:\d+: (\w*Warning: .*)\n(?:  .*\n)?")


def rerun(path: Path, out: Path) -> None:
    """Execute one notebook and write it into `out`."""
    started, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    hidden = [f"assert {claim}" for claim in notebook.metadata["checks"]]
    hidden += [code for cell in notebook.cells for code in ANSWER.findall(cell.source)]
    notebook.cells += map(nbformat.v4.new_code_cell, hidden)
    NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": HERE}}).execute()
    for cell in notebook.cells[-len(hidden) :]:
        print(*(output.text for output in cell.outputs if output.get("name") == "stdout"), end="")
    del notebook.cells[-len(hidden) :]
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ()) if "text" in output):
        output.text = WARNING.sub(r"\1\n", output.text)  # The file and line would be those of this machine.
    text = nbformat.writes(notebook) + "\n"
    if data_folder := os.environ.get("RCRNORM_DATA"):
        text = text.replace(data_folder, "$RCRNORM_DATA")
    if len(text.encode()) > MOST_BYTES:
        raise SystemExit(f"{path.name} would take {len(text.encode()):,} bytes. Draw fewer or smaller figures.")
    (out / path.name).write_text(text, "utf-8")
    print(f"{path.name}: {time.perf_counter() - started:.0f} s, {len(text.encode()) // 1000} kB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(HERE.glob("*.ipynb")))
    parser.add_argument("--out", type=Path, default=HERE, help="default: in place")
    args = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # With any backend but the kernel's own, the figures would be lost in silence.
    args.out.mkdir(parents=True, exist_ok=True)
    for notebook_path in args.notebooks:
        rerun(notebook_path, args.out)
