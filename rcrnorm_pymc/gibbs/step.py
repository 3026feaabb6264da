"""The Gibbs sweeps as a PyMC step method."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph import graph_replace
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.gibbs.kappa import GaussianKappa
from rcrnorm_pymc.gibbs.sampler import Stage, runner
from rcrnorm_pymc.gibbs.state import dispersed_start, free_mask, layout, make_state, parameter_names, whole_study
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import Recipe, like, recipe_of
from rcrnorm_pymc.paper.equations import explicit_genes, marginal_genes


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


type Point = dict[str, np.ndarray]


@dataclass_state
class GibbsState(StepMethodState):
    """All that the next draw depends on: the generator, and whether the start is still to be scattered."""

    is_first: bool


class GibbsStep(BlockedStep):
    """Sample `paper_model` or `anchored_model` in ``pm.sample(step=GibbsStep())``.

    Parameters
    ----------
    vars : variable or list of variables, optional
        The variables to draw (default: all). PyMC gives the others to NUTS.
    sweep : {"collapsed", "conjugate"}, default "collapsed"
        With kappa integrated out, or the paper's scheme. If kappa is left to another step, it cannot be integrated
        out, and the sweep is the conjugate one.
    thin : int, default 1
        Sweeps in each step.
    model : pm.Model, optional
        Default: the model of the context.

    Raises
    ------
    InputError
        If the conditionals of `vars` in this model are not the paper's. Other blocks may be swapped freely.

    Notes
    -----
    ``pm.sample`` starts all chains of a custom step at one point, which flatters R-hat. So this step scatters its
    variables first, but for those that were given initial values, in the model or in ``pm.sample``.
    """

    name = "rcrnorm_gibbs"
    default_blocked = True
    _state_class = GibbsState

    def __init__(
        self,
        vars: TensorVariable | Sequence[TensorVariable] | None = None,
        *,
        sweep: str = "collapsed",
        thin: int = 1,
        model: pm.Model | None = None,
    ) -> None:
        model = pm.modelcontext(model)
        runner(sweep)
        if thin < 1:
            raise InputError(f"thin is {thin}. Give a whole number of at least 1.")
        recipe = recipe_of(model)
        if recipe is None or recipe.blocks.counts:
            raise InputError(
                "GibbsStep knows only models made by paper_model or anchored_model. Use NUTS for this one."
            )
        self.study, self.thin = recipe.study, thin
        self.rng = np.random.default_rng(0)  # PyMC saves this state, then gives each chain its own in `setup_chain`.
        self.data = whole_study(self.study, anchored=recipe.calibration is not None)
        self.vars = get_value_vars_from_user_vars(model.free_RVs if vars is None else vars, model)
        own = [model.values_to_rvs[value] for value in self.vars]
        self.own = {rv.name: value.name for rv, value in zip(own, self.vars, strict=True)}
        self.explicit = "kappa" in model.named_vars
        self.names = parameter_names(self.study) + ["kappa"] * self.explicit
        if odd := [name for name in self.names if name not in model.named_vars] + [
            n for n in self.own if n not in self.names
        ]:
            raise InputError(f"GibbsStep does not know the conditionals of this model ({listed(odd)}). Use NUTS.")
        self.sweep = "conjugate" if self.explicit and "kappa" not in self.own else sweep
        self.free = [*self.own, *["kappa"] * (not self.explicit)]

        # PyMC's points hold transformed values. An exact draw is made on the natural scale, and needs no Jacobian.
        self.inputs = [value.name for value in model.value_vars]
        natural = model.replace_rvs_by_values([model[name] for name in self.names])
        self.to_natural = pytensor.function(model.value_vars, natural, on_unused_input="ignore")
        transformed = [
            t.forward(rv, *rv.owner.inputs) if (t := model.rvs_to_transforms[rv]) else rv.copy() for rv in own
        ]
        self.to_point = pytensor.function(own, transformed)
        self.default_point, self.is_first = model.initial_point(), True
        self.scattered = [rv.name for rv in own if model.rvs_to_initial_values[rv] is None]
        self._check_conditionals(model, recipe)

    def _natural(self, point: Point) -> dict[str, Any]:
        return dict(zip(self.names, self.to_natural(*(point[name] for name in self.inputs)), strict=True))

    def _check_conditionals(self, model: pm.Model, recipe: Recipe) -> None:
        """Refuse unless each term of the model's density that holds one of this step's variables is the paper's."""
        blocks = Blocks(genes=explicit_genes if self.explicit else marginal_genes)
        if changed := altered(model, compose(self.study, blocks, recipe.calibration), self.own):
            terms = dict.fromkeys(term for terms in changed.values() for term in terms)
            raise InputError(
                f"The conditionals of {listed(changed)} in this model are not all the paper's, because of "
                f"{listed(terms)}. Pass GibbsStep only variables that your change does not touch, or use NUTS."
            )

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Take the chain's generator."""
        super().setup_chain(rng, tune, draws)
        self.is_first = True

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Draw this step's variables given the others."""
        values = self._natural(point)
        if self.is_first:
            self.is_first = False
            is_default = {name: np.array_equal(point[key], self.default_point[key]) for name, key in self.own.items()}
            unset = [name for name in self.scattered if is_default[name]]
            values |= {name: value for name, value in dispersed_start(self.data, self.rng).items() if name in unset}
        kappa = values.pop("kappa", np.zeros_like(self.study.y_gene))
        state = make_state(self.data, values | ({"kappa": kappa} if self.sweep == "conjugate" else {}))
        free, out = free_mask(self.free), np.empty((1, len(state.theta)))
        runner(self.sweep)(self.rng, Stage(self.data, state, free, 0), Stage(self.data, state, free, self.thin), out)

        draw = {name: out[:, place] for name, place in layout(self.data).items()}
        if "kappa" in self.own and self.sweep == "conjugate":
            draw["kappa"] = state.kappa.T[None]
        elif "kappa" in self.own:
            genes = np.arange(len(state.lam))
            draw["kappa"] = GaussianKappa(self.study, draw).sample(np.zeros(1, int), genes, self.rng)
        return point | dict(
            zip(self.own.values(), self.to_point(*(draw[name][0] for name in self.own)), strict=True)
        ), [{}]
