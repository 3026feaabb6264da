"""The package's own error and warning, and a way to list names in them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or a setting cannot be used. The message says where the problem is and what to do about it."""


class FitWarning(UserWarning):
    """A fit finished, but something in it needs a look."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, and count those beyond the first `most`."""
    words = [str(name).strip() for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def nearest(name: object, known: Iterable[object]) -> str:
    """Return a sentence with the known names that are spelled most like `name`, or nothing if none is close."""
    spellings = {str(other).strip().casefold(): str(other).strip() for other in known}
    close = get_close_matches(str(name).strip().casefold(), spellings, n=3, cutoff=0.6)
    return f" Did you mean {' or '.join(repr(spellings[match]) for match in close)}?" if close else ""
