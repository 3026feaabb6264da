"""The genes' likelihood with their probe effects integrated out, and its gradient, as one compiled operation.

NUTS spends nearly all its time here, on a table of lanes x genes. PyTensor would pass over that table many times and
take a logarithm and a square root of every cell. This passes over it twice, and is several times faster.

A gene's residuals are r_i = d + e_i, with d ~ N(0, sigma^2) and e_i ~ N(0, v_i). Given them, d has the precision
P = sum(1 / v_i) + 1 / sigma^2 and the mean m = sum(r_i / v_i) / P. Up to a constant, their log density is

    -(sum(r_i^2 / v_i) - P m^2 + sum(log v_i) + log P + log sigma^2) / 2
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

LANES_TO_A_LOGARITHM = 8  # The product of so many variances is still far from underflowing.


def _value_and_gradient(r: np.ndarray, v: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the log density less its constant, and its derivatives by each element of each argument."""
    r, v = np.ascontiguousarray(r), np.ascontiguousarray(v)
    lanes, genes = r.shape
    by_r, by_v, by_sigma = np.empty((lanes, genes)), np.empty((lanes, genes)), np.empty(genes)
    precision, mean, squares, product = np.zeros(genes), np.zeros(genes), np.zeros(genes), np.ones(genes)
    deviance = 0.0
    for i in range(lanes):
        for g in range(genes):
            weight = 1 / v[i, g]
            precision[g] += weight
            mean[g] += weight * r[i, g]
            squares[g] += weight * r[i, g] ** 2
            product[g] *= v[i, g]
        if (i + 1) % LANES_TO_A_LOGARITHM == 0:
            for g in range(genes):
                deviance += np.log(product[g])
                product[g] = 1.0
    variance = np.empty(genes)
    for g in range(genes):
        variance[g] = 1 / (precision[g] + 1 / sigma[g] ** 2)
        mean[g] *= variance[g]
        deviance += squares[g] - mean[g] ** 2 / variance[g] + np.log(product[g] * sigma[g] ** 2 / variance[g])
        by_sigma[g] = ((mean[g] ** 2 + variance[g]) / sigma[g] ** 2 - 1) / sigma[g]
    for i in range(lanes):
        for g in range(genes):
            weight, error = 1 / v[i, g], r[i, g] - mean[g]
            by_r[i, g] = -weight * error
            by_v[i, g] = weight * (weight * (error**2 + variance[g]) - 1) / 2
    return np.asarray(-deviance / 2), by_r, by_v, by_sigma


class _WithoutProbeEffects(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), *(value.type() for value in inputs)])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, _value_and_gradient(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[TensorVariable]:
        return [cotangents[0] * derivative for derivative in outputs[1:]]


@register_funcify_default_op_cache_key(_WithoutProbeEffects)
def _compile(op: Op, **kwargs: Any) -> Any:
    return numba_njit(_value_and_gradient, error_model="numpy")


def log_likelihood_without_d(residual: Any, variance: Any, sigma_d: Any, shape: tuple[int, ...]) -> TensorVariable:
    """Return the log density of a table of residuals, lanes x genes, in which each gene has a normal probe effect."""
    tables = (value + np.zeros(shape) for value in (residual, variance))
    return _WithoutProbeEffects()(*tables, sigma_d + np.zeros(shape[1]))[0] - np.prod(shape) * np.log(2 * np.pi) / 2
