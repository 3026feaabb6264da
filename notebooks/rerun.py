"""Run the notebooks, or the named ones, and save them with their outputs. Any error or failed assertion stops it."""

import argparse
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent
MOST_BYTES = 1_000_000


def rerun(path: Path, out: Path) -> None:
    """Execute one notebook and write it into `out`."""
    started, notebook = time.perf_counter(), nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": HERE}}).execute()
    text = nbformat.writes(notebook) + "\n"
    if len(text.encode()) > MOST_BYTES:
        raise SystemExit(f"{path.name} would take {len(text.encode()):,} bytes. Draw fewer or smaller figures.")
    (out / path.name).write_text(text, "utf-8")
    print(f"{path.name}: {time.perf_counter() - started:.0f} s, {len(text.encode()) // 1000} kB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(HERE.glob("*.ipynb")))
    parser.add_argument("--out", type=Path, default=HERE, help="default: in place")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for notebook_path in args.notebooks:
        rerun(notebook_path, args.out)
