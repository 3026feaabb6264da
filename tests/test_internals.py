"""Each use of a library's internals. If one fails after an upgrade, its message names the code to adapt."""

from typing import NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.model.integrated import _LogProbability
from rcrnorm_pymc.inference.with_pymc.density import Density
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.model.recipe import recipe_of
from rcrnorm_pymc.paper.standard import standard_of
from rcrnorm_pymc.priors.to_pymc import _BalancingShift


class Pair(NamedTuple):
    values: np.ndarray
    step: float


def test_numba_passes_a_named_tuple_by_reference():
    @numba.njit
    def add_step(pair):
        pair.values[0] += pair.step

    @numba.njit
    def run(pair):
        add_step(by_reference(pair))

    run(pair := Pair(np.ones(1), 2.0))
    assert pair.values[0] == 3, "jit/by_reference.py no longer gives a view of its tuple"
    assert "Reference" in str(add_step.signatures), "numba no longer uses the overload in jit/by_reference.py"


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Numba will use object mode")
@pytest.mark.parametrize("op", [_BalancingShift, _LogProbability])
def test_pytensor_compiles_our_operations_with_numba(op, small, counts_fit):
    model = rcr.paper_model(small.data) if op is _BalancingShift else counts_fit.predictive_model
    point, log_density = model.initial_point(), model.logp()
    if op is _LogProbability:
        point = {name: counts_fit.idata.posterior[name][0, 0].to_numpy().astype(float) for name in point}
    values = [point[variable.name] for variable in model.value_vars]
    compiled, plain = (
        pytensor.function(model.value_vars, pt.as_tensor(log_density), mode=mode, on_unused_input="ignore")
        for mode in ("NUMBA", pytensor.compile.Mode("py", None))
    )
    assert any(isinstance(node.op, op) for node in compiled.maker.fgraph.apply_nodes)
    assert compiled(*values) == pytest.approx(plain(*values)), f"numba's form of {op.__name__} is no longer right"


@pytest.mark.slow
def test_pytensors_compiled_function_takes_the_vector_and_the_data_and_lets_threads_run():
    with pm.Model() as model:
        pm.Normal("x", pm.Data("centre", np.array([1.0, 2.0])))
    density = Density(model, model.initial_point())
    logp, gradient = density(np.zeros(2))
    message = "PyTensor's linker has changed; see with_pymc/density.py"
    assert [logp, *gradient] == pytest.approx([-2.5 - np.log(2 * np.pi), 1, 2]), message
    assert density._compiled.targetoptions["nogil"], message


COPIES = {
    "copy": lambda model: model.copy(),
    "do": lambda model: pm.do(model, {"c": -2.0}),
    "observe": lambda model: pm.observe(model, {"c": -2.0}),
}


@pytest.mark.parametrize("how", COPIES)
def test_a_copy_of_a_model_keeps_the_recipe_in_its_coords(how, small):
    model = rcr.paper_model(small.data)
    assert recipe_of(COPIES[how](model)) is model.recipe, "PyMC now rebuilds coords; see model/recipe.py"


def test_an_observed_variable_keeps_its_tags(small, counts_fit):
    assert standard_of(rcr.paper_model(small.data)), "PyTensor's tags have changed; see paper/standard.py"
    assert hasattr(counts_fit.model["y_gene"].tag, "counted"), "see count_model/model/blocks.py"
