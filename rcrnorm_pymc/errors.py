"""The package's own error and warning, and a way to list names in them."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal, Self

type Severity = Literal["caution", "serious"]


class InputError(ValueError):
    """The data or a setting cannot be used. The message says where the problem is and what to do about it."""


class FitWarning(UserWarning):
    """A fit finished, but something in it needs a look."""


class WarningMessage(str):
    """The text of a warning, with the facts that a program needs to act on it. It is a string in every other way.

    Attributes
    ----------
    kind : str
        What it is about, such as "not_converged". It stays the same when the text is reworded.
    severity : {"caution", "serious"}
        After a serious warning the results should not be used until its cause is dealt with.
    option : str
        What to add to the command to deal with it, such as "--model counts", if there is such an option.
    """

    kind: str
    severity: Severity
    option: str

    def __new__(cls, text: str, kind: str = "other", severity: Severity = "caution", option: str = "") -> Self:
        """Attach the facts to the text."""
        message = super().__new__(cls, text)
        message.kind, message.severity, message.option = kind, severity, option
        return message


def as_message(warning: str) -> WarningMessage:
    """Return a warning with a kind and a severity, even if it came as plain text."""
    return warning if isinstance(warning, WarningMessage) else WarningMessage(warning)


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
