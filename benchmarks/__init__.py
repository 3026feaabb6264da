"""Measurements for the docs. Run each as ``python -m benchmarks.NAME``; most need ``RCRNORM_DATA``."""

import os
import sys
from pathlib import Path

import pandas as pd


def data_folder() -> Path:
    """Return the folder of real studies."""
    return Path(os.environ.get("RCRNORM_DATA") or sys.exit("Set RCRNORM_DATA to the folder of real studies."))


def show(table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table in Markdown."""
    print("| " + " | ".join(["", *map(str, table.columns)]) + " |\n" + "|---" * (table.shape[1] + 1) + "|")
    for name, *row in table.itertuples():
        cells = (f"{value:.{digits}f}" if isinstance(value, float) else str(value) for value in row)
        print("| " + " | ".join([str(name), *cells]) + " |")
    print(flush=True)
