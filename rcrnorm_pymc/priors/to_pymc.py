"""Distributions that PyMC lacks: an SD with an inverse-gamma square, a table, and a uniform that sums to zero."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.priors.families import InverseGamma, LogNormal, Normal, ScalarPrior, Uniform
from rcrnorm_pymc.priors.tabulated import Tabulated


def _sd_dist(alpha: Any, beta: Any, size: Any) -> TensorVariable:
    return pm.Gamma.dist(alpha, beta, size=size) ** -0.5  # A vague gamma can draw 0, on which InverseGamma raises.


def _sd_logp(sigma: Any, alpha: Any, beta: Any) -> TensorVariable:
    return pm.logp(pm.InverseGamma.dist(alpha, beta), sigma**2) + pt.log(2 * sigma)


def _sd_start(rv: Any, size: Any, alpha: Any, beta: Any) -> TensorVariable:
    return pt.sqrt(beta / (alpha + 1))


def _tabulated(name: str, prior: Tabulated) -> TensorVariable:
    """Add a variable whose log density is a table's piecewise polynomial."""

    def logp(value: TensorVariable) -> TensorVariable:
        piece = pt.as_tensor(prior.pieces)[(value[..., None] >= prior.pieces[1:, 0]).sum(axis=-1)]
        left, right = piece[..., 0], piece[..., 1]
        t, total = 2 * (value - left) / (right - left) - 1, 0.0
        for column in range(prior.pieces.shape[1] - 1, 1, -1):
            total = total * t + piece[..., column]
        return pt.where((left <= value) & (value <= right), total, -np.inf)

    lower, upper = (bound if np.isfinite(bound) else None for bound in (prior.lower, prior.upper))
    return pm.CustomDist(
        name,
        logp=logp,
        random=lambda rng, size=None: prior.quantile(rng.random(size)),
        support_point=lambda rv, size: pt.full_like(rv, prior.quantile(0.5)),
        default_transform=None if lower is None and upper is None else transforms.Interval(lower, upper),
    )


def scalar(name: str, prior: ScalarPrior) -> TensorVariable:
    """Add one number to the model, with any prior. An `InverseGamma` is the prior of its square."""
    match prior:
        case Normal():
            return pm.Normal(name, prior.mu, prior.sigma)
        case LogNormal():
            return pm.LogNormal(name, prior.mu, prior.sigma)
        case Uniform():
            return pm.Uniform(name, prior.lower, prior.upper)
        case InverseGamma():
            parts = {"dist": _sd_dist, "logp": _sd_logp, "support_point": _sd_start}
            return pm.CustomDist(name, prior.alpha, prior.beta, default_transform=transforms.log, **parts)
    return _tabulated(name, prior)


def _balancing_shift(z: np.ndarray, middle: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Solve sum(middle + half tanh(z + t)) = 0 for t, by Newton's method within a shrinking bracket."""
    low, high, t = -z.max() - 20.0, -z.min() + 20.0, 0.0
    for _ in range(100):
        u = np.tanh(z + t)
        excess = (middle + half * u).sum()
        if abs(excess) < 1e-13:
            break
        low, high = (low, t) if excess > 0 else (t, high)
        t -= excess / ((half * (1 - u * u)).sum() + 1e-300)
        if not low < t < high:
            t = (low + high) / 2
    return np.asarray(t)


class _BalancingShift(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value).astype("float64") for value in inputs], [pt.dscalar()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = _balancing_shift(*inputs)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        z, _, half = inputs
        u = pt.tanh(z + outputs[0])
        slope = half * (1 - u**2)
        return [-cotangents[0] * partial / slope.sum() for partial in (slope, pt.ones_like(u), u)]


@register_funcify_default_op_cache_key(_BalancingShift)
def _compile_balancing_shift(op: Op, **kwargs: Any) -> Any:
    return numba_njit(_balancing_shift)


class BoundedZeroSum(transforms.Transform):
    """Map I - 1 free numbers onto the vectors that sum to zero within their bounds, treating all lanes alike.

    With z summing to zero, phi = middle + half tanh(z + t), where t is whatever makes phi sum to zero.
    """

    name = "bounded"
    ndim_supp = 1

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.middle, self.half = (upper + lower) / 2, (upper - lower) / 2
        self.zero_sum = transforms.ZeroSumTransform([-1])

    def _tanh(self, value: TensorVariable) -> TensorVariable:
        z = self.zero_sum.backward(value)
        solve = pt.vectorize(_BalancingShift(), signature="(n),(n),(n)->()")
        return pt.tanh(z + solve(z, pt.as_tensor(self.middle), pt.as_tensor(self.half))[..., None])

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the free numbers of phi."""
        z = pt.arctanh((value - self.middle) / self.half)
        return self.zero_sum.forward(z - z.mean(-1, keepdims=True))

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the phi of some free numbers."""
        return self.middle + self.half * self._tanh(value)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return sum(log s) - log mean(s), where s is each lane's derivative half (1 - tanh^2)."""
        s = self.half * (1 - self._tanh(value) ** 2)
        return pt.log(s).sum(-1) - pt.log(s.mean(-1))


def _logp(value: Any, lower: Any, upper: Any) -> TensorVariable:
    inside = pt.all((value >= lower) & (value <= upper), axis=-1) & (abs(value.sum(-1)) < 1e-6)
    return pt.where(inside, 0.0, -np.inf)  # Less the log of the region's volume, which no parameter changes.


def _support_point(rv: Any, size: Any, lower: Any, upper: Any) -> TensorVariable:
    return lower - (upper - lower) * lower.sum() / (upper - lower).sum()


def _random(lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    lower, upper = (bound.reshape(-1, bound.shape[-1])[0] for bound in (lower, upper))
    draws = np.empty((*(size or ()), len(lower)))
    for draw in draws.reshape(-1, len(lower)):
        for _ in range(1_000_000):  # All but the last are uniform; it is rejected until the last one fits too.
            draw[:-1] = rng.uniform(lower[:-1], upper[:-1])
            draw[-1] = -draw[:-1].sum()
            if lower[-1] <= draw[-1] <= upper[-1]:
                break
        else:
            raise ValueError("phi's bounds leave almost no room to sum to zero. Centre them.")
    return draws


def zero_sum_uniform(name: str, lower: np.ndarray, upper: np.ndarray, dims: str) -> TensorVariable:
    """Add a vector to the model that is uniform within its bounds, given that it sums to zero."""
    return pm.CustomDist(
        name,
        lower,
        upper,
        logp=_logp,
        random=_random,
        support_point=_support_point,
        signature="(n),(n)->(n)",
        default_transform=BoundedZeroSum(lower, upper),
        dims=dims,
    )
