"""The package's progress bar."""

from importlib.util import find_spec

from rich.console import Console
from rich.progress import Progress


def progress_bar(wanted: bool) -> Progress:
    """Return a bar that shows only in a terminal, or in a notebook that can draw it, and goes away when it is done."""
    console = Console(stderr=True)
    can_show = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    return Progress(console=console, transient=True, disable=not (wanted and can_show))
