"""What a sweep reads (`Fixed`), what it changes (`State`), and which parts it may change (`Free`).

Tables here are probes x lanes, so that sums over lanes run along memory.
"""

import math
from collections import namedtuple
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.controls.least_squares import lane_lines, two_way
from rcrnorm_pymc.gibbs.draws import Bounds, Gaussian, InvGamma
from rcrnorm_pymc.gibbs.prior_density import FLAT, compiled, start_within
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.paper.priors import Priors
from rcrnorm_pymc.priors.families import InverseGamma, Normal, ScalarPrior, Uniform
from rcrnorm_pymc.study import CALIBRATION, NEGATIVES, SCALARS, VECTORS, Study

REGULAR, HOUSEKEEPING, CLASSES = 0, 1, 2


class Hyper(NamedTuple):
    """The conjugate priors of the scalars. That of a sigma is the prior of its square."""

    mu_a: Gaussian
    mu_b: Gaussian
    c: Bounds
    sigma_a: InvGamma
    sigma_b: InvGamma
    sigma_d: InvGamma
    sigma_d_neg: InvGamma
    sigma_e: InvGamma
    sigma_e_neg: InvGamma
    sigma_kappa_hk: InvGamma
    sigma_kappa: InvGamma


# The member of each conjugate family that is flat in the parameter itself.
FLAT_PRIORS = {Normal: Gaussian(0.0, math.inf), Uniform: Bounds(-math.inf, math.inf), InverseGamma: InvGamma(-0.5, 0.0)}
CONJUGATE = dict.fromkeys(SCALARS, InverseGamma) | {"mu_a": Normal, "mu_b": Normal, "c": Uniform}

# A `CompiledPrior` for each scalar.
OtherPriors = namedtuple("OtherPriors", SCALARS)  # type: ignore[misc]


class Fixed(NamedTuple):
    """The data and the priors. `group` is REGULAR or HOUSEKEEPING for each gene; `ones` is 1 for each lane.

    A scalar's prior is the product of its conjugate `prior` and its `other` one. One of the two is always flat.
    """

    y_pos: np.ndarray
    x_pos: np.ndarray
    y_neg: np.ndarray
    y_gene: np.ndarray
    group: np.ndarray
    lam_bounds: Bounds
    phi_bounds: Bounds
    ones: np.ndarray
    prior: Hyper
    d_neg_sums_to_zero: bool
    other: Any


class State(NamedTuple):
    """One value of every parameter. The scalars are the fields of `p`; `kappa` is empty when integrated out.

    All but `kappa` are views of the vector `theta`, so that a draw is stored with one copy.
    """

    theta: np.ndarray
    p: Any
    a: np.ndarray
    b: np.ndarray
    phi: np.ndarray
    lam: np.ndarray
    d_pos: np.ndarray
    d_neg: np.ndarray
    d_gene: np.ndarray
    kappa: np.ndarray


_FREE = np.dtype([(name, np.bool_) for name in (*SCALARS, *VECTORS, "kappa")])
type Free = Any  # A record with one flag for each parameter, made by `free_mask`.


def free_mask(names: Iterable[str]) -> Free:
    """Return a record whose field ``name`` says whether a sweep draws that parameter."""
    mask = np.zeros(1, _FREE).view(np.recarray)[0]
    for name in names:
        mask[name] = True
    return mask


def parameter_names(study: Study) -> list[str]:
    """Return the parameters, but for kappa, that this study has."""
    absent = (() if study.y_neg.size else NEGATIVES) + (() if study.housekeeping.any() else ("sigma_kappa_hk",))
    return [name for name in (*SCALARS, *VECTORS) if name not in absent]


@jitable
def class_sd(s: State, group: int) -> float:
    """Return sigma_kappa of a class of genes."""
    return s.p.sigma_kappa_hk if group == HOUSEKEEPING else s.p.sigma_kappa


@jitable
def set_class_sd(s: State, group: int, value: float) -> None:
    """Set sigma_kappa of a class of genes."""
    if group == REGULAR:
        s.p.sigma_kappa = value
    else:
        s.p.sigma_kappa_hk = value


def for_kernels(prior: Normal | InverseGamma | Uniform) -> Any:
    """Return the prior of a scalar as a `Gaussian`, an `InvGamma` or `Bounds`."""
    kind = {Normal: Gaussian, InverseGamma: InvGamma, Uniform: Bounds}[type(prior)]
    return kind(*map(float, astuple(prior)))


def split_priors(priors: Mapping[str, ScalarPrior]) -> tuple[Hyper, OtherPriors]:
    """Return the two factors of the scalars' priors that `Fixed` holds."""
    conjugate, other = dict[str, Any](), dict[str, Any]()
    for name, family in CONJUGATE.items():
        prior: Any = priors[name]
        is_conjugate = isinstance(prior, family)
        conjugate[name] = for_kernels(prior) if is_conjugate else FLAT_PRIORS[family]
        other[name] = compiled(None if is_conjugate else prior)
    return Hyper(**conjugate), OtherPriors(**other)


def controls_only(study: Study) -> Fixed:
    """Return equation (2) alone: the positives and their priors, with no negatives and no genes."""
    lanes = len(study.y_pos)
    # Equation (2) reads only its own priors, which every model has. The paper's stand in for the others.
    priors = {name: getattr(study.priors if name in CALIBRATION else Priors, name) for name in SCALARS}
    hyper, other = split_priors(priors)
    return Fixed(
        y_pos=np.array(study.y_pos.T, order="C"),
        x_pos=study.x_pos,
        y_neg=np.empty((0, lanes)),
        y_gene=np.empty((0, lanes)),
        group=np.empty(0, int),
        lam_bounds=Bounds(np.empty(0), np.empty(0)),
        phi_bounds=Bounds(np.zeros(lanes), np.zeros(lanes)),
        ones=np.ones(lanes),
        prior=hyper,
        d_neg_sums_to_zero=False,
        other=other,
    )


def whole_study(study: Study, *, anchored: bool) -> Fixed:
    """Return equations (2)-(5)."""
    priors = {name: getattr(study.priors, name) for name in SCALARS}
    if not study.y_neg.size:
        priors["c"] = Priors.c  # There is no c, so the 0 in its place must not be judged by the user's prior.
    hyper, other = split_priors(priors)
    return controls_only(study)._replace(
        prior=hyper,
        other=other,
        y_neg=np.array(study.y_neg.T, order="C"),
        y_gene=np.array(study.y_gene.T, order="C"),
        group=study.housekeeping.astype(int),
        lam_bounds=Bounds(*study.priors.lam.bounds(study.data.genes.index)),
        phi_bounds=Bounds(*study.priors.phi.bounds(study.data.lanes)),
        d_neg_sums_to_zero=anchored,
    )


def layout(data: Fixed) -> dict[str, int | slice]:
    """Return where each parameter lies in `State.theta`."""
    sizes = {
        "lane": data.y_pos.shape[1],
        "positive": len(data.y_pos),
        "negative": len(data.y_neg),
        "gene": len(data.y_gene),
    }
    places: dict[str, int | slice] = {name: k for k, name in enumerate(SCALARS)}
    start = len(SCALARS)
    for name, dim in VECTORS.items():
        places[name] = slice(start, start := start + sizes[dim])
    return places


def make_state(data: Fixed, values: Mapping[str, Any]) -> State:
    """Return a state that holds `values`. A missing sigma is 1, and any other missing parameter 0."""
    places = layout(data)
    theta = np.zeros(max(place.stop for place in places.values() if isinstance(place, slice)))
    for name, place in places.items():
        theta[place] = values.get(name, float(name.startswith("sigma")))
    scalars = theta[: len(SCALARS)].view([(name, float) for name in SCALARS]).view(np.recarray)[0]
    kappa = np.array(values["kappa"].T, order="C") if "kappa" in values else np.empty((0, 0))
    return State(theta, scalars, *(theta[places[name]] for name in VECTORS), kappa)  # type: ignore[call-arg]


def dispersed_start(data: Fixed, rng: np.random.Generator) -> dict[str, Any]:
    """Return crude estimates scattered more widely than the posterior, so that R-hat can tell if chains meet."""
    a, b = lane_lines(data.y_pos, data.x_pos)
    start: dict[str, Any] = {name: 0.15 * np.exp(rng.uniform(-1, 1)) for name in SCALARS if name.startswith("sigma")}
    start["a"] = a + rng.normal(0, 0.05) + rng.normal(0, 0.02, len(a))
    start["b"] = b * np.exp(rng.normal(0, 0.01) + rng.normal(0, 0.01, len(b)))
    start["mu_a"], start["mu_b"] = start["a"].mean(), start["b"].mean()
    start["d_pos"] = (data.y_pos - start["a"] - np.outer(data.x_pos, start["b"])).mean(axis=1)
    # The positives must outweigh the rest at first, or the genes capture the lines: another mode, hard to leave.
    start["sigma_e"] = max(two_way(data.y_pos - np.outer(data.x_pos, b))[2], 0.01) * np.exp(rng.uniform(-0.5, 0.2))

    def within(value: Any, lower: Any, upper: Any) -> Any:
        return np.clip(value, lower + 0.01 * (upper - lower), upper - 0.01 * (upper - lower))

    if len(data.y_neg):
        c = ((data.y_neg - a) / b).mean() + rng.normal(0, 0.2)
        start["c"] = within(c, *data.prior.c) if data.other.c.family == FLAT else start_within(data.other.c, c, rng)
        residual = data.y_neg - start["a"] - start["b"] * start["c"]
        start["sigma_e_neg"] = max(np.sqrt((residual**2).mean()), 0.05) * np.exp(rng.uniform(0, 0.7))
    if len(data.y_gene):
        x = (data.y_gene - a) / b
        start["lam"] = within(x.mean(axis=1) + rng.normal(0, 0.1, len(x)), *data.lam_bounds)
        loading, _, spread = two_way(x)
        for name in ("sigma_kappa", "sigma_kappa_hk"):
            start[name] = max(spread, 0.05) * np.exp(rng.uniform(-0.1, 0.7))
        lower, upper = data.phi_bounds
        phi = within(loading + rng.uniform(-1, 1, len(a)) * np.minimum(upper - lower, 0.4) / 2, lower, upper)
        room = phi - lower if phi.sum() > 0 else upper - phi
        start["phi"] = phi - phi.sum() * room / room.sum()
    return start | {
        name: start_within(getattr(data.other, name), start[name], rng) for name in SCALARS if name in start
    }
