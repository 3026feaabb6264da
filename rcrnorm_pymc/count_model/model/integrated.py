"""A count with its log signal integrated out, as a PyMC distribution for LOO and predictions. It has no gradient."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.model.integration import FREEDOM, MOST_NODES, integrate_one_with_t, integrate_with_t
from rcrnorm_pymc.data.negatives import size
from rcrnorm_pymc.jit.compiling import fingerprint


class LogSignal(NamedTuple):
    """Log signals that are `mean` + `scale` t + N(0, `sd`^2), with their counts' `background` and its `dispersion`."""

    mean: Any
    scale: Any
    sd: Any
    background: Any
    dispersion: float


def count_parameters(eta: TensorVariable, background: TensorVariable, dispersion: float) -> dict[str, TensorVariable]:
    """Return the negative binomial of a count, given its log signal: a Poisson, but for a background that varies."""
    mu = background + 10 ** pt.minimum(eta, 12)  # A draw from the prior must stay a whole number.
    return {"mu": mu, "alpha": size(mu, background, dispersion)}


class _LogLikelihood(Op):
    """`integrate_with_t`, for vectors."""

    __props__ = ("dispersion", "code")

    def __init__(self, dispersion: float) -> None:
        self.dispersion = float(dispersion)
        self.code = fingerprint()  # PyTensor's cache must notice an edited integral.

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [value.astype("float64") for value in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        count, background, *eta = inputs
        outputs[0][0] = integrate_with_t(count, background, self.dispersion, *eta).log_likelihood


@register_funcify_default_op_cache_key(_LogLikelihood)
def _compile_log_likelihood(op: _LogLikelihood, **kwargs: Any) -> Any:
    dispersion = op.dispersion

    def log_likelihood(count: Any, background: Any, mean: Any, scale: Any, sd: Any) -> np.ndarray:
        out, room = np.empty(len(count)), np.empty(MOST_NODES)
        for j in range(len(count)):
            eta = integrate_one_with_t(count[j], background[j], dispersion, mean[j], scale[j], sd[j], room)
            out[j] = eta.log_likelihood
        return out

    return numba_njit(log_likelihood)


def _logp(count: Any, mean: Any, scale: Any, sd: Any, background: Any, *, dispersion: float) -> TensorVariable:
    tables = pt.broadcast_arrays(count, background, mean, scale, sd)
    return _LogLikelihood(dispersion)(*(table.ravel() for table in tables)).reshape(tables[0].shape)


def _draw(mean: Any, scale: Any, sd: Any, background: Any, size: Any, *, dispersion: float) -> TensorVariable:
    eta = pm.Normal.dist(mean + scale * pm.StudentT.dist(FREEDOM, size=size), sd, size=size)
    return pm.NegativeBinomial.dist(**count_parameters(eta, background, dispersion))


def observe_integrated(name: str, signal: LogSignal, observed: np.ndarray, dims: tuple[str, ...]) -> None:
    """Add counts to the model whose log signals are integrated out."""
    logp, draw = (partial(function, dispersion=signal.dispersion) for function in (_logp, _draw))
    tables = (pt.broadcast_to(table, observed.shape) for table in signal[:-1])
    pm.CustomDist(name, *tables, logp=logp, dist=draw, observed=observed, dims=dims)
