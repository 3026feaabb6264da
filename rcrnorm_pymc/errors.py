"""The package's own error and warning, and a way to list names in them."""

from collections.abc import Iterable


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the place and the mend."""


class FitWarning(UserWarning):
    """A fit finished, but something in it needs a look."""


def listed(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, and count those beyond the first `most`."""
    words = [str(name).strip() for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
