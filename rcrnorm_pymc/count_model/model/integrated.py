"""The count model in PyMC with each count's kappa and log signal integrated out, for NUTS, LOO and predictions."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.raise_op import Assert
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.controls.negatives import size
from rcrnorm_pymc.count_model.integrals.grid import FREEDOM
from rcrnorm_pymc.count_model.integrals.marginal import LogSignal, log_probability
from rcrnorm_pymc.count_model.integrals.splines import Splines
from rcrnorm_pymc.jit.compiling import fingerprint


class Counted(NamedTuple):
    """What it takes to integrate some counts' log `signal` out: their background's `dispersion` and upper limit."""

    signal: LogSignal
    dispersion: float
    most_background: np.ndarray


def count_parameters(eta: TensorVariable, background: TensorVariable, dispersion: float) -> dict[str, TensorVariable]:
    """Return the negative binomial of a count, given its log signal: a Poisson, but for a background that varies."""
    mu = background + 10 ** pt.minimum(eta, 12)  # A draw from the prior must stay a whole number.
    return {"mu": mu, "alpha": size(mu, background, dispersion)}


class _LogProbability(Op):
    """`log_probability`, whose four rows are the outputs. The inputs are a `LogSignal` and then the `Splines`."""

    __props__ = ("code",)

    def __init__(self) -> None:
        self.code = fingerprint(log_probability.__module__)  # So that PyTensor's cache notices an edit.

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type() for _ in range(4)])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        rows = log_probability(Splines(*inputs[4:]), *(np.array(vector) for vector in inputs[:4]))
        for output, row in zip(outputs, rows, strict=True):
            output[0] = row

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < len(LogSignal._fields), False, False, False] for k in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        by_mean, by_scale, by_background = (cotangents[0] * derivative for derivative in outputs[1:])
        by_sd = pytensor.gradient.grad_not_implemented(self, 2, inputs[2])
        return [by_mean, by_scale, by_sd, by_background, *(disconnected_type() for _ in Splines._fields)]


@register_funcify_default_op_cache_key(_LogProbability)
def _compile_log_probability(op: _LogProbability, **kwargs: Any) -> Any:
    def compiled(mean: Any, scale: Any, sd: Any, background: Any, *splines: Any) -> tuple[np.ndarray, ...]:
        rows = log_probability(Splines(*splines), mean, scale, sd, background)
        return rows[0], rows[1], rows[2], rows[3]

    return numba_njit(compiled)


def integrated_logp(splines: Splines, signal: LogSignal, shape: tuple[int, ...]) -> TensorVariable:
    """Return the log probability of the table of counts that has these `splines`."""
    vectors = (pt.full(shape, table, dtype="float64").ravel() for table in signal)
    return _LogProbability()(*vectors, *map(pytensor.shared, splines))[0].reshape(shape)


def _draw(mean: Any, scale: Any, sd: Any, background: Any, size: Any, *, dispersion: float) -> TensorVariable:
    eta = pm.Normal.dist(mean + scale * pm.StudentT.dist(FREEDOM, size=size), sd, size=size)
    return pm.NegativeBinomial.dist(**count_parameters(eta, background, dispersion))


def observe_integrated(name: str, signal: LogSignal, splines: Splines, observed: np.ndarray, dims: Any) -> None:
    """Add counts to the model whose log signals are integrated out. The `splines` are those of these counts."""

    def logp(count: Any, *tables: Any) -> TensorVariable:
        is_observed = pt.all(pt.eq(count, observed))
        checked = Assert("This distribution has a density only for the counts that were fitted.")
        return checked(integrated_logp(splines, LogSignal(*tables), observed.shape), is_observed)

    tables, draw = (
        (pt.broadcast_to(table, observed.shape) for table in signal),
        partial(_draw, dispersion=splines.constants[0]),
    )
    pm.CustomDist(name, *tables, logp=logp, dist=draw, observed=observed, dims=dims)
