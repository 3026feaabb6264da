"""Turn figures into SVG images, which stay sharp in print and whose text can be edited."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from rcrnorm_pymc.plots.flags import with_marked_lanes
from rcrnorm_pymc.plots.names import placed_names
from rcrnorm_pymc.report.workers import side_by_side

PRINT_DPI, POINTS_PER_INCH = 300, 72
HEAT_MAP_PIXELS = 400  # A viewer that smooths images would blur a heat map with one pixel for each cell.
STYLE = {
    "axes.titley": 1.0,  # Or each title's place is searched for at every step of the layout.
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # Their letters are equally wide, and most computers have one.
    "svg.fonttype": "none",
    "svg.image_inline": True,
    "svg.hashsalt": "rcrnorm",  # The same results then give the same page.
}

type Drawings = dict[str, Callable[[], Figure]]


class Picture(NamedTuple):
    """A figure as the `source` of an image, with its size in points and the `names` of what it shows."""

    source: str
    width: float
    height: float
    names: list[dict[str, Any]]


def marking(draw: Callable[[], Figure], flagged: Mapping[str, str]) -> Callable[[], Figure]:
    """Return a drawing that also marks the flagged lanes."""
    return lambda: with_marked_lanes(draw(), flagged)


def _enlarge_cells(figure: Figure) -> None:
    for image in (image for axis in figure.axes for image in axis.images):
        cells = np.asarray(image.get_array())
        for dimension, size in enumerate(cells.shape[:2]):
            cells = cells.repeat(-(-HEAT_MAP_PIXELS // size), axis=dimension)
        image.set(data=cells, interpolation="none")


def _share_style(markers: re.Match[str]) -> str:
    style = markers[1]
    is_inherited = not re.search(r'[" ]opacity', style)
    return f"<g{style}>{markers[0].replace(style, '')}</g>" if is_inherited else markers[0]


def _compact(svg: str) -> str:
    """Shorten an SVG file without changing its look or its text.

    White space between tags goes, places are rounded to a hundredth of a point, and markers in a row share their style.
    """
    svg = re.sub(r">\n *<", "><", svg[svg.index("<svg") :])
    svg = re.sub(r'(<use [^>]*? x="-?\d+\.\d\d)\d*(" y="-?\d+\.\d\d)\d*', r"\1\2", svg)
    svg = re.sub(r'<use [^>]*?( style="[^"]*")/>(?:<use [^>]*?\1/>)+', _share_style, svg)
    return re.sub(r'<path d="[^"]*', lambda path: re.sub(r"(?<=\.\d\d)\d+|\s+(?=[A-Zz])", "", path[0]), svg)


def _drawn(draw: Callable[[], Figure]) -> Picture:
    with plt.rc_context(STYLE), warnings.catch_warnings():
        # A name may be in a script that matplotlib's font lacks. The browser finds one that has it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure, buffer = draw(), io.StringIO()
        _enlarge_cells(figure)
        figure.set_dpi(PRINT_DPI)
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        FigureCanvasSVG(figure).print_svg(buffer, metadata=no_metadata)  # savefig would draw it twice.
    plt.close(figure)
    figure.set_dpi(POINTS_PER_INCH)
    # A browser's own "Copy image" takes the size from here.
    pixels = 'width="{:.0f}" height="{:.0f}"'.format(*figure.get_size_inches() * PRINT_DPI)
    svg = re.sub(r'width="[^"]*" height="[^"]*"', pixels, _compact(buffer.getvalue()), count=1)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    return Picture(source, round(figure.bbox.width, 2), round(figure.bbox.height, 2), placed_names(figure))


def pictures(drawings: Drawings) -> dict[str, Picture]:
    """Draw some figures."""
    return side_by_side({name: partial(_drawn, draw) for name, draw in drawings.items()})
