"""Read a PyMC distribution as the prior of one number, or say why it cannot be one."""

import warnings
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from pymc.printing import str_for_dist
from pymc.pytensorf import rvs_in_graph
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor import TensorVariable
from scipy.special import logsumexp

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.priors.tabulated import NARROWEST, Tabulated, tabulate

# The draws only show where the table must be checked. Their seed is fixed, so one distribution gives one table.
DRAWS, SEED = 4000, 0
# Python evaluates these small graphs in less time than compiling them would take.
MODE = "FAST_COMPILE"
# A density that cannot be drawn from is taken to be improper if over this share of its table lies beyond 1e9.
MOST_FAR_OUT = 0.01


def _draws(distribution: TensorVariable) -> np.ndarray:
    """Return draws from a distribution, or none if PyMC has only its density."""
    try:
        many = change_dist_size(distribution, DRAWS)
    except NotImplementedError:  # It is an expression, such as the exponential of a normal.
        return pm.draw(distribution, DRAWS, random_seed=SEED, mode=MODE)
    try:
        return pm.draw(many, random_seed=SEED, mode=MODE)
    except NotImplementedError:
        return np.empty(0)


def _described(distribution: TensorVariable) -> str:
    """Return a distribution's family. PyMC prints its parameters in another form than the user gave them in."""
    family = str_for_dist(distribution, include_params=False).split("~")[-1].strip()
    return "a transformed distribution" if family == "Unknown" else family


def _has_point_masses(draws: np.ndarray, log_density: Callable[[np.ndarray], np.ndarray]) -> bool:
    """Return whether some value was drawn again and again, and not only because it was rounded to a pole or a limit."""
    values, times = np.unique(draws, return_counts=True)
    return bool(np.isfinite(log_density(values[(times > 2) & ((values == 0) | (abs(values) > NARROWEST))])).any())


def tabulated(name: str, distribution: TensorVariable, *, positive: bool) -> Tabulated:
    """Return the table of the prior of the parameter `name`. That of a `positive` one is truncated at zero."""
    example = "as in pm.HalfNormal.dist(0.5)"
    if distribution.ndim:
        raise InputError(f"{name} is one number, but its prior is an array. Give no shape or size, {example}.")
    if not distribution.dtype.startswith("float"):
        raise InputError(f"{name} is continuous, but its prior is discrete. Give a continuous distribution, {example}.")
    value = pt.dscalar("value")
    try:
        logp = pm.logp(distribution, value, warn_rvs=False)
    except (AttributeError, NotImplementedError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"PyMC knows no density for the prior of {name}. Give a distribution, {example}.") from error
    if rvs_in_graph(logp) or {*explicit_graph_inputs(logp)} - {value}:
        raise InputError(
            f"The prior of {name} has a parameter that is itself random. Give numbers, {example}. For a hierarchical "
            "prior, write a block."
        )
    values = pt.dvector("values")
    evaluate = pytensor.function([values], vectorize_graph(logp, {value: values}), mode=MODE)

    def log_density(x: np.ndarray) -> np.ndarray:
        found = evaluate(x) if len(x) else x
        return np.where(np.isfinite(found), found, -np.inf)

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # The table looks outside the support too.
        try:
            log_density(np.ones(1))
            draws = _draws(distribution).astype(float)
        except (ParameterValueError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"The prior of {name} is not a distribution ({reason}). Check its parameters.") from error
        if _has_point_masses(draws, log_density):
            raise InputError(
                f"The prior of {name} gives single values a probability, so it is not continuous. To bound a "
                "distribution, use pm.Truncated.dist."
            )
        if positive and len(draws) and (draws < 0).all():
            raise InputError(
                f"{name} is a standard deviation, but its prior lies below zero. Give one above, {example}."
            )
        is_cut = positive and np.isfinite(log_density(np.append(draws[draws < 0], -NARROWEST))).any()
        description = _described(distribution) + ", truncated at 0" * int(is_cut)
        table = tabulate(description, log_density, draws, positive=positive)
    middles, _, log_mass = table.cells
    if not len(draws) and logsumexp(log_mass[abs(middles) > 1e9]) > np.log(MOST_FAR_OUT):
        raise InputError(
            f"The prior of {name} is improper, and so might the posterior be. Give a wide but proper one, {example}."
        )
    return table
