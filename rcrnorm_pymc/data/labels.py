"""The cells of a sample sheet as labels."""

import pandas as pd


def as_label(cell: object) -> str:
    """Return a cell as text. The number 1 is "1" whether or not its column has gaps."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def as_labels(values: pd.Series) -> pd.Series:
    """Return a column as text, with None in its gaps."""
    return pd.Series([None if pd.isna(cell) else as_label(cell) for cell in values], values.index, object, values.name)
