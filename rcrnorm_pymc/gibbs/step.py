"""The Gibbs sweeps as a PyMC step method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_value_vars_from_user_vars
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.gibbs.sampler import Stage, runner
from rcrnorm_pymc.gibbs.state import dispersed_start, free_mask, layout, make_state, parameter_names, whole_study
from rcrnorm_pymc.model.blocks import Blocks, explicit_genes, marginal_genes
from rcrnorm_pymc.model.compose import Recipe, compose
from rcrnorm_pymc.model.expression import GaussianKappa

type Point = dict[str, np.ndarray]


def _changing_part(terms: list[list[float]]) -> np.ndarray:
    """Return a log density at each of some points, less the terms that stay the same, which may be infinite."""
    table = np.array(terms)
    return table[:, (table != table[0]).any(axis=0)].sum(axis=1)


class GibbsStep(BlockedStep):
    """Sample `paper_model` or `anchored_model` in ``pm.sample(step=GibbsStep())``.

    Parameters
    ----------
    vars : list of variables, optional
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
    variables first, but for those that were given initial values.
    """

    name = "rcrnorm_gibbs"
    default_blocked = True
    _state_class = StepMethodState

    def __init__(
        self,
        vars: Sequence[TensorVariable] | None = None,
        *,
        sweep: str = "collapsed",
        thin: int = 1,
        model: pm.Model | None = None,
    ) -> None:
        model = pm.modelcontext(model)
        runner(sweep)
        if thin < 1:
            raise InputError(f"thin is {thin}. Give a whole number of at least 1.")
        recipe = getattr(model, "recipe", None)
        if recipe is None or recipe.blocks.counts:
            raise InputError(
                "GibbsStep knows only models made by paper_model or anchored_model. Use NUTS for this one."
            )
        self.study, self.thin = recipe.study, thin
        self.rng = np.random.default_rng(0)  # PyMC saves this state, then gives each chain its own in `setup_chain`.
        self.data = whole_study(self.study, anchored=recipe.calibration is not None)
        self.vars = get_value_vars_from_user_vars(vars, model) if vars else list(model.value_vars)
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
        self._check_conditionals(model, recipe)

    def _natural(self, point: Point) -> dict[str, Any]:
        return dict(zip(self.names, self.to_natural(*(point[name] for name in self.inputs)), strict=True))

    def _check_conditionals(self, model: pm.Model, recipe: Recipe) -> None:
        """Refuse unless moving this step's variables changes the model's density as it changes the paper's."""
        rng = np.random.default_rng(0)  # Any points will do, and the verdict should not vary.
        paper = compose(
            self.study, Blocks(genes=explicit_genes if self.explicit else marginal_genes), recipe.calibration
        )
        densities = [remove_value_transforms(m).compile_logp(sum=False, mode="FAST_COMPILE") for m in (model, paper)]
        every = model.compile_fn(
            model.replace_rvs_by_values(model.free_RVs), inputs=model.value_vars, mode="FAST_COMPILE"
        )
        others = {name: value + rng.normal(0, 0.1, value.shape) for name, value in self.default_point.items()}
        terms: tuple[list[list[float]], ...] = ([], [])
        for scale in (0.0, 0.1, 0.1, 0.5, 1.0):
            point = others | {name: rng.normal(others[name], scale) for name in self.own.values()}
            values = self._natural(point) | dict(zip((rv.name for rv in model.free_RVs), every(point), strict=True))
            for found, density, m in zip(terms, densities, (model, paper), strict=True):
                found.append([term.sum() for term in density({rv.name: values[rv.name] for rv in m.free_RVs})])
        first, second = map(_changing_part, terms)
        if not (np.isfinite(first + second).all() and np.ptp(first - second) < 1e-5 + 1e-10 * abs(second).max()):
            raise InputError(
                f"The conditionals of {listed(self.own)} in this model are not all the paper's, and GibbsStep knows "
                "no others. Pass it only variables that your change does not touch, or use NUTS."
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
            unset = [name for name, key in self.own.items() if np.array_equal(point[key], self.default_point[key])]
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
