"""How results show themselves in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def as_html(title: str, table: pd.DataFrame, warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> str:
    """Return a title, a short table and any messages as HTML, with all text escaped."""
    messages = [f"<li><b>Warning:</b> {escape(text)}</li>" for text in warnings]
    messages += [f"<li>{escape(text)}</li>" for text in notes]
    rows = table.to_html(escape=True, max_rows=12, max_cols=8, float_format="{:.3g}".format) if table.size else ""
    # The classes keep Jupyter from reading the text between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{rows}'
        f"<ul>{''.join(messages)}</ul></div>"
    )
