"""Decide from a PyMC model's graph whether the conditionals of some of its variables are the paper's."""

from collections.abc import Collection, Mapping

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.model.recipe import like


def _factors(model: pm.Model, symbols: Mapping[str, TensorVariable]) -> dict[str, TensorVariable]:
    """Return each term of the log density by name, written in the shared `symbols` of the paper's variables."""
    shared = {length: pt.constant(length.eval(mode="FAST_COMPILE")) for length in model.dim_lengths.values()}
    shared |= {model[name]: like(model[name], symbol) for name, symbol in symbols.items() if name in model.named_vars}
    factors = {potential.name: potential for potential in model.potentials}
    for variable in model.basic_RVs:
        value = symbols[variable.name] if variable.name in symbols else model.rvs_to_values[variable]
        factors[variable.name] = pm.logp(variable, value, warn_rvs=False)
        if transform := model.rvs_to_transforms.get(variable):  # A transform can hide a bound.
            factors[f"the transform of {variable.name}"] = transform.forward(value, *variable.owner.inputs)
    return dict(zip(factors, graph_replace(list(factors.values()), shared, strict=False), strict=True))


def altered(model: pm.Model, paper: pm.Model, names: Collection[str]) -> dict[str, list[str]]:
    """Return those of the named variables whose conditionals differ from the paper's, each with the terms that differ.

    A conditional is the paper's if the same terms of the log density hold the variable, and each has the same graph.
    """
    symbols = {v.name: v.type(name=v.name) for v in (*paper.free_RVs, *paper.data_vars)}
    ours, theirs = _factors(model, symbols), _factors(paper, symbols)
    others = [variable for variable in model.basic_RVs if variable.name not in symbols]
    holds = {
        term: {v.name for graph in (ours, theirs) if term in graph for v in ancestors([graph[term]], others)}
        for term in {*ours, *theirs}
        if (term in ours or not term.startswith("the transform of "))
        and not (term in ours and term in theirs and equal_computations([ours[term]], [theirs[term]]))
    }
    # A variable of the paper that is computed from another passes that one on to the terms that hold it.
    holds |= {
        d.name: {v.name for v in ancestors([d], model.basic_RVs)} for d in model.deterministics if d.name in symbols
    }
    found = {name: sorted(term for term, held in holds.items() if name in held) for name in names}
    return {name: terms for name, terms in found.items() if terms}
