"""A PyMC model as NUTS sees it: one vector of numbers, with a log density and its gradient.

Only that one function is compiled. Whatever is needed just once for each draw is left to NumPy, which takes less time
than compiling it would.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import NUMBA, Mode
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.linker import NumbaLinker

type Point = dict[str, np.ndarray]
type Evaluate = Callable[[Mapping[str, np.ndarray], int], list[np.ndarray]]

DRAWS_AT_ONCE = 50  # Each may need several tables of lanes x genes.


class _ThreadLinker(NumbaLinker):
    """Compiles a function that lets other threads run beside it, so that each chain can have a core."""

    def jit_compile(self, fn_and_cache: tuple[Any, str | None]) -> Any:
        function, cache_key = fn_and_cache
        return numba_njit(function.py_func, final_function=True, cache=cache_key is not None, nogil=True)


class Density:
    """The log density of a model's free variables, end to end on their unconstrained scale.

    Any `point` of the model gives their shapes.
    """

    def __init__(self, model: pm.Model, point: Point) -> None:
        self.variables = model.value_vars
        self.shapes = [np.shape(point[variable.name]) for variable in self.variables]
        self.ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        vector = pt.tensor("vector", shape=(int(self.ends[-1]),))
        # With fixed lengths, the graph needs no code that works out or checks a shape.
        fixed = {length: pt.constant(length.eval(mode="FAST_COMPILE")) for length in model.dim_lengths.values()}
        parts = [pt.tensor(shape=shape) for shape in self.shapes]
        stand_ins = {
            variable: part.astype(variable.dtype) for variable, part in zip(self.variables, parts, strict=True)
        }
        logp = clone_replace(model.logp(), stand_ins | fixed, rebuild_strict=False)
        logp = rewrite_graph(logp, include=("ShapeOpt", "canonicalize", "stabilize"))
        gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, parts, disconnected_inputs="ignore")])
        outputs = clone_replace([logp, gradient], dict(zip(parts, self._split(vector), strict=True)))
        # With fast math, new and cached code round differently, and a seed's first run would differ from its second.
        with model, pytensor.config.change_flags(numba__fastmath=False):
            function = compile_graph([vector], outputs, mode=Mode(_ThreadLinker(), NUMBA.provided_optimizer))
            self._compiled, self._data = function.vm.jit_fn, [data.get_value() for data in function.get_shared()]
            self(self.vector(point))  # numba compiles at the first call.

    def _split(self, vectors: Any) -> list[Any]:
        bounds = zip([0, *self.ends[:-1]], self.ends, self.shapes, strict=True)
        leading = np.shape(vectors)[:-1] if isinstance(vectors, np.ndarray) else ()
        return [vectors[..., begin:end].reshape((*leading, *shape)) for begin, end, shape in bounds]

    def vector(self, point: Point) -> np.ndarray:
        """Return a point as one vector."""
        return np.concatenate([np.ravel(point[variable.name]) for variable in self.variables], dtype=float)

    def points(self, vectors: np.ndarray) -> Point:
        """Return each variable's values in some vectors, which lie along the last axis."""
        return {variable.name: part for variable, part in zip(self.variables, self._split(vectors), strict=True)}

    def __call__(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient. Several threads may call this at once."""
        try:
            logp, gradient = self._compiled(vector, *self._data)
        except (ArithmeticError, ValueError):  # Such as a matrix that is not positive definite. NUTS turns back there.
            return -np.inf, np.zeros_like(vector)
        return float(logp), gradient


def natural_values(model: pm.Model, names: Sequence[str], points: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return some free or deterministic variables at unconstrained points, whose first axis runs over the draws."""
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    many = {one: pt.tensor(dtype=one.dtype, shape=(None, *one.type.shape)) for one in model.value_vars}
    function = compile_graph(
        [*many.values()], vectorize_graph(outputs, many), mode="FAST_COMPILE", on_unused_input="ignore"
    )
    draws, found = len(next(iter(points.values()))), []
    for first in range(0, draws, DRAWS_AT_ONCE):
        given = [points[one.name][first : first + DRAWS_AT_ONCE].astype(one.dtype) for one in many]
        with np.errstate(all="ignore"):  # Both branches of a switch are computed.
            values = function(*given)
        # A variable that depends on no other comes without an axis for the draws.
        shapes = [(len(given[0]), *v.shape[v.ndim - output.ndim :]) for v, output in zip(values, outputs, strict=True)]
        found.append(list(map(np.broadcast_to, values, shapes)))
    return dict(zip(names, map(np.concatenate, zip(*found, strict=True)), strict=True))


def evaluator(model: pm.Model, outputs: Sequence[Any], known: Collection[str], seed: int = 0) -> Evaluate:
    """Return a function that gives some expressions of a model at one of some draws, as in ``evaluate(draws, k)``.

    The draws hold the `known` variables. Any other random variable is drawn afresh, with the `seed`.
    """
    given = [variable for variable in model.free_RVs if variable.name in known]
    tensors = [pt.as_tensor(output) for output in outputs]
    function = compile_graph(given, tensors, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore")

    def evaluate(draws: Mapping[str, np.ndarray], k: int) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return function(*(np.asarray(draws[variable.name][k], variable.dtype) for variable in given))

    return evaluate
