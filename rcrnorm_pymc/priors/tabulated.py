"""Any continuous prior of one number, as a table of its log density.

A table needs no compiling, can be saved as plain numbers, and can be read without PyMC. It is a piecewise polynomial,
whose pieces are halved until each agrees with the true log density. It reaches far into the tails, because that is
where the posterior lies if the data contradict the prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from rcrnorm_pymc.errors import InputError

DEGREE = 8
# A piece's error in the log density may be this much, and this share of the log density's size.
ABSOLUTE_ERROR, RELATIVE_ERROR = 1e-6, 1e-9
# The table ends at +-LARGEST, and where the log density falls below LOWEST. No count could outweigh either.
LARGEST, LOWEST = 2.0**40, -1e14
# The table of an SD starts here. No count can tell this from zero, and a chain that strayed far below it would lose
# all the digits of the effects that the SD scales.
SMALLEST_SD = 1e-6
# A piece that still holds a jump at this width, or at this share of its distance from zero, is left out.
NARROWEST, NARROWEST_SHARE = 2.0**-40, 1e-10
# A piece that holds more probability than NEGLIGIBLE may span STEEPEST in log density. CELLS then integrate it well.
NEGLIGIBLE, STEEPEST, CELLS = 1e-7, 4.0, 128
# Smooth densities never have so many pieces to halve at once. Rounding errors in a far tail do.
MOST_PENDING = 400

# Chebyshev points of a piece that runs from -1 to 1. Every other one fixes the polynomial, and the others check it.
POINTS = -np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """A prior that was given as a PyMC distribution. It is the prior of the parameter itself, and not of its square.

    Attributes
    ----------
    description : str
        The distribution's family.
    lower, upper : float
        The ends of its support.
    pieces : numpy.ndarray
        One row for each piece, in order: its two ends, and the coefficients of 1, t, t^2 and so on, where t runs from
        -1 to 1 between the ends. The density is zero outside the pieces.
    """

    description: str
    lower: float
    upper: float
    pieces: np.ndarray

    def __post_init__(self) -> None:
        """Take the pieces back from the lists of a saved fit."""
        object.__setattr__(self, "pieces", np.array(self.pieces, float, order="C").reshape(-1, DEGREE + 3))

    def __repr__(self) -> str:
        """Name the distribution, and say where it lies."""
        low, median, high = self.quantile(np.array([0.025, 0.5, 0.975]))
        return f"<{self.description}: median {median:.4g}, 95% between {low:.4g} and {high:.4g}>"

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The prior on a fine grid, as `cells_of` gives it."""
        return cells_of(self.pieces)

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        """Return the values below which the prior has the given probabilities."""
        middles, widths, log_mass = self.cells
        mass = np.exp(log_mass)
        cumulative = np.cumsum(mass)
        cell = np.searchsorted(cumulative, probability * cumulative[-1])
        above = (cumulative[cell] - probability * cumulative[-1]) / mass[cell]
        return middles[cell] + widths[cell] * (0.5 - above)


def _between(ends: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return the values at the positions `t` of each piece, as piece x position."""
    return ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (t + 1) / 2


def cells_of(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the middles, widths and log probabilities of a fine grid of cells over a table's pieces."""
    t = (np.arange(CELLS) + 0.5) / CELLS * 2 - 1
    widths = np.repeat(pieces[:, 1] - pieces[:, 0], CELLS) / CELLS
    log_mass = polynomial.polyval(t, pieces[:, 2:].T).ravel() + np.log(widths)
    return _between(pieces[:, :2], t).ravel(), widths, log_mass - np.logaddexp.reduce(log_mass)


def _interpolate(
    ends: np.ndarray, log_density: Callable[[np.ndarray], np.ndarray], draws: np.ndarray, at_draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each piece's coefficients, whether they fit, and the lowest and the highest log density seen in it.

    A narrow peak can hide between the Chebyshev points, so the fit is also checked at draws from the distribution.
    """
    true = log_density(_between(ends, POINTS).ravel()).reshape(len(ends), -1)
    coefficients = true[:, ::2] @ np.linalg.inv(polynomial.polyvander(POINTS[::2], DEGREE)).T
    piece = np.searchsorted(ends[:, 0], draws, side="right") - 1
    inside = (piece >= 0) & (draws <= ends[piece, 1])
    piece, seen = piece[inside], at_draws[inside]
    t = 2 * (draws[inside] - ends[piece, 0]) / (ends[piece, 1] - ends[piece, 0]) - 1

    def is_close(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        return np.isfinite(theirs) & np.isclose(ours, theirs, RELATIVE_ERROR, ABSOLUTE_ERROR)

    fits, highest = is_close(polynomial.polyval(POINTS, coefficients.T), true).all(axis=1), true.max(axis=1)
    np.logical_and.at(fits, piece, is_close(polynomial.polyval(t, coefficients[piece].T, tensor=False), seen))
    np.maximum.at(highest, piece, seen)
    return coefficients, fits, true.min(axis=1), highest


def tabulate(
    description: str, log_density: Callable[[np.ndarray], np.ndarray], draws: np.ndarray, *, positive: bool
) -> Tabulated:
    """Return the table of a log density, given some `draws` from it. With `positive`, it starts at `SMALLEST_SD`."""
    pending = np.array([[SMALLEST_SD, LARGEST]] if positive else [[-LARGEST, 0], [0, LARGEST]])
    finished, ragged, at_draws = [], list[float](), log_density(draws)
    while len(pending):
        with np.errstate(invalid="ignore", over="ignore"):  # The log density is infinite outside the support.
            coefficients, fits, lowest, highest = _interpolate(pending, log_density, draws, at_draws)
            width = pending[:, 1] - pending[:, 0]
            matters = highest + np.log(width) > np.log(NEGLIGIBLE)
            is_done = fits & ~(matters & (highest - lowest > STEEPEST))
        if len(pending) > MOST_PENDING:
            is_done |= ~matters & np.isfinite(lowest)
            # Rounding can also make a far tail zero here and there. The table ends at that, but the support does not.
            is_ragged = ~matters & ~np.isfinite(lowest) & np.isfinite(highest)
            ragged += pending[is_ragged, 0].tolist()
            highest[is_ragged] = -np.inf
        if len(pending) > 10 * MOST_PENDING:
            raise InputError(f"The density of {description} is too irregular to be a prior. Give a smoother one.")
        finished.append(np.hstack([pending, coefficients])[is_done & (highest > LOWEST)])
        is_wide = width > np.maximum(NARROWEST, NARROWEST_SHARE * abs(pending[:, 0]))
        left, right = pending[~is_done & is_wide & (highest > LOWEST)].T
        pending = np.column_stack([left, (left + right) / 2, (left + right) / 2, right]).reshape(-1, 2)
    pieces = np.vstack(finished)
    pieces = pieces[np.argsort(pieces[:, 0])]
    if not len(pieces):
        raise InputError(f"{description} has no density{f' above {SMALLEST_SD:g}' * positive}. Check its parameters.")
    lower, upper = _end_of_support(pieces[0], -1), _end_of_support(pieces[-1], 1)
    middle = pieces[np.argmax(pieces[:, 2]), 0]
    # A true end of the support lies in one piece only.
    lower = -np.inf if np.less(ragged, middle).sum() > 1 else lower
    upper = np.inf if np.greater(ragged, middle).sum() > 1 else upper
    return Tabulated(description, max(lower, SMALLEST_SD) if positive else lower, upper, pieces)


def _end_of_support(piece: np.ndarray, side: int) -> float:
    """Return the left (-1) or right (1) end of an outermost piece, or infinity if only the table ends there."""
    end = piece[(side + 1) // 2]
    if abs(end) <= 100 * NARROWEST:  # The pieces cannot follow a density all the way to a pole or a root at zero.
        return 0.0
    has_faded = polynomial.polyval(side, piece[2:]) < LOWEST / 2
    return side * np.inf if abs(end) == LARGEST or has_faded else float(end)
