"""What values are measured from: the housekeepers where they can serve, and otherwise the whole panel."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.detection import genes_at_background
from rcrnorm_pymc.controls.ligation import has_mrna_housekeepers
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed

ASSUMPTION = (
    "That assumes that the genes do not rise and fall together. A change that most of them share is taken for RNA "
    "input, and shows reversed in the others."
)
# The prior of a housekeeper's change in any comparison of samples, which is all that says where "no change" lies. It is
# a Student t around zero. Its scale is this share of that of the regular genes' changes, and its tails are heavy enough
# for two housekeepers that agree to outweigh a third that has moved.
HOUSEKEEPER_FREEDOM, HOUSEKEEPER_SCALE = 2, 0.1
UNTRUSTED = 0.2  # A housekeeper is not trusted if it has less than this share of a typical one's weight.


class Choice(NamedTuple):
    """Whether the housekeepers are used, and what to tell the user."""

    uses_housekeepers: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def check_relative_to(relative_to: str | None) -> None:
    """Refuse an unknown choice."""
    if relative_to not in (None, "housekeepers", "panel"):
        raise InputError(f"relative_to is {relative_to!r}. Choose 'housekeepers' or 'panel'.")


def choose_reference(data: Counts, relative_to: str | None) -> Choice:
    """Decide whether changes are measured from the housekeepers or from the whole panel."""
    is_seen = ~genes_at_background(data)
    marked, from_panel = data.housekeeping.to_numpy(), "Changes are measured from the whole panel"
    if relative_to == "panel":
        return Choice(False, (f"{from_panel}, as you asked. {ASSUMPTION}",))
    if relative_to is None and marked.any() and has_mrna_housekeepers(data):
        advice = "To use housekeepers, name them (--housekeeping)."
        return Choice(False, (f"{from_panel}, because a miRNA panel's housekeepers are mRNAs. {ASSUMPTION} {advice}",))
    if not (marked & is_seen).any():
        reason = "all housekeepers lie at background" if marked.any() else "there are no housekeepers"
        message = f"{from_panel}, because {reason}. {ASSUMPTION} If you know steady genes, name them (--housekeeping)."
        if relative_to or marked.any():
            return Choice(False, warnings=(WarningMessage(message, "no_housekeepers"),))
        return Choice(False, (message,))
    names, notes = data.genes.index, []
    if (marked & ~is_seen).any():
        notes.append(f"These housekeepers lie at background, and say little: {listed(names[marked & ~is_seen], 20)}.")
    if (marked & is_seen).sum() == 1:
        notes.append(
            f"{listed(names[marked & is_seen])} is the only housekeeper in use, so no other can show whether it is "
            "steady. If it is not, its changes show reversed in all other genes."
        )
    return Choice(True, tuple(notes))


def weights_of_housekeepers(spread: np.ndarray, data: Counts) -> pd.Series:
    """Return how much each housekeeper says of the lanes' RNA: the inverse square of its `spread`, as a share."""
    is_seen = ~genes_at_background(data)
    weight = pd.Series(np.where(is_seen, 1, 1e-9) / spread**2, data.genes.index)[data.housekeeping]
    return weight / weight.sum()


def is_trusted(weights: pd.Series) -> pd.Series:
    """Return whether each housekeeper has kept its weight."""
    return weights >= UNTRUSTED * weights[weights > 1e-6].median()
