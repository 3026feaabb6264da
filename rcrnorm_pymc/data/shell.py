"""Write options that a user can paste into a POSIX shell and into Windows' cmd.exe alike."""

import re

PLAIN = re.compile(r"[\w@+=:,./-]+")
# Only double quotes serve in both, and one of the two still acts on these inside them.
UNQUOTABLE = re.compile(r'["$`!\x00-\x1f]|%\w+%|\\(\\|$)')


def pastable(flag: str, *values: str) -> str:
    """Return a flag with its values, or nothing if no spelling of them suits both shells."""
    if any(UNQUOTABLE.search(value) for value in values):
        return ""
    words = " ".join(value if PLAIN.fullmatch(value) else f'"{value}"' for value in values)
    return f"{flag}={words}" if len(values) == 1 else f"{flag} {words}"  # After "=", a value may start with a dash.
