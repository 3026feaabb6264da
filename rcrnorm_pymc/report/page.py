"""Fill in a template, with its figures inside the page and all text escaped."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rcrnorm_pymc.plots.names import Spot, spots
from rcrnorm_pymc.report.workers import side_by_side

CITATION = "Jia et al. 2019, Annals of Applied Statistics, doi 10.1214/19-AOAS1249"

type Drawings = dict[str, Callable[[], Figure]]


class Picture(NamedTuple):
    """A figure as the `source` of an image, with its size in pixels and its named points."""

    source: str
    width: int
    height: int
    spots: list[Spot]


def _drawn(draw: Callable[[], Figure]) -> Picture:
    with plt.rc_context({"axes.titley": 1.0}):  # Or each title's place is searched for at every step of the layout.
        figure, buffer = draw(), io.BytesIO()
    figure.set_dpi(100)
    with warnings.catch_warnings():
        # A name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 4})  # savefig would draw it twice.
    plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return Picture(source, *figure.canvas.get_width_height(), spots(figure))


def pictures(drawings: Drawings) -> dict[str, Picture]:
    """Draw some figures."""
    return side_by_side({name: partial(_drawn, draw) for name, draw in drawings.items()})


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        size = abs(value)
        return format(value, ",.0f" if size >= 10 or size == 0 else ".3f" if size >= 0.001 else ".1e")
    return str(value)


def render(template: str, **values: Any) -> str:
    """Return the page of one of the templates."""
    loader = jinja2.PackageLoader("rcrnorm_pymc.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["cell"] = _cell
    return environment.get_template(f"{template}.html.jinja").render(**values, citation=CITATION)
