"""Turn the user's choice of model and sampler into a plan that is known to work."""

from __future__ import annotations

import runpy
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.inference.registry import ANCHORED, BUILT_IN, COUNTS, default_model
from rcrnorm_pymc.model.interface import BuiltInModel
from rcrnorm_pymc.study import Options, PriorChoice, Study

if TYPE_CHECKING:
    import pymc as pm

    from rcrnorm_pymc.model.blocks import Blocks

type Extension = Blocks | Callable[..., pm.Model]
type ModelChoice = str | PathLike[str] | Extension | pm.Model

NUTS_TUNE = 400
# In the joint model the positives' probe effects mix slowly. On a small panel draws are cheap, so it is thinned.
JOINT_THIN, JOINT_COUNTS = 6, 16_000

TARGET_ACCEPT = 0.8


class Plan(NamedTuple):
    """What to fit, and how. `model` is the built-in model, or the one that `extension` starts from.

    `target_accept`, `tune` and `thin` are as the user gave them.
    """

    name: str
    model: BuiltInModel
    extension: Extension | None
    sampler: str
    sweep: str
    target_accept: float | None
    options: Options = Options()
    tune: int | None = None
    thin: int | None = None

    def prepare(self, data: Counts, priors: PriorChoice, transform: Transform) -> Study:
        """Return the study that the model sees. A PyMC model brings its own, which is checked when it is known."""
        if callable(self.extension):
            if priors is not None or transform != DEFAULT_TRANSFORM:
                raise InputError("A PyMC model or a model function makes its own priors and transform. Set them there.")
            return default_model(data).prepare(data)
        return self.model.with_options(self.model.prepare(data, priors, transform), self.options)

    def tune_and_thin(self, study: Study, *, until_precise: bool) -> tuple[int, int]:
        """Return the given `tune` and `thin`, or those that the sampler needs."""
        usual_tune, usual_thin = NUTS_TUNE, 1
        if self.sampler == "gibbs":
            usual_tune, usual_thin = self.model.tune_and_thin(study, self.sweep, until_precise=until_precise)
        elif not self.model.anchored or callable(self.extension):
            usual_thin = max(min(JOINT_THIN, JOINT_COUNTS // study.y_gene.size), 1)
        return usual_tune if self.tune is None else self.tune, usual_thin if self.thin is None else self.thin


def make_plan(choice: ModelChoice, sampler: str | None, sweep: str, target_accept: float | None) -> Plan:
    """Look the model up, and refuse a sampler or a setting that it does not have."""
    if isinstance(choice, str) and choice in BUILT_IN:
        name, model, extension = choice, BUILT_IN[choice], None
    else:
        name, extension = _load_extension(choice)
        model = COUNTS if getattr(extension, "counts", False) else ANCHORED
        extension = extension if callable(extension) else model.completed(extension)
    samplers = ("gibbs", "nuts") if extension is None else ("nuts",)
    sampler = sampler or samplers[0]
    if sampler not in samplers:
        raise InputError(f"The {name} model has no sampler {sampler!r}. Choose {' or '.join(samplers)}.")
    if sweep != "collapsed" and (len(model.sweeps) == 1 or sampler == "nuts"):
        raise InputError("Only the Gibbs sampler of the paper and anchored models has a choice of sweep. Leave it out.")
    if sweep not in model.sweeps:
        raise InputError(f"Unknown sweep {sweep!r}. Choose {' or '.join(model.sweeps)}.")
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept is {target_accept}. Give a probability between 0 and 1.")
    return Plan(name, model, extension, sampler, sweep, target_accept)


def _load_extension(choice: ModelChoice) -> tuple[str, Extension]:
    """Return the name of an extension, and its blocks or its function."""
    name, found = getattr(choice, "__name__", "extension"), choice
    if isinstance(choice, str | PathLike):
        path = Path(choice)
        if path.suffix != ".py" or not path.is_file():
            raise InputError(f"{choice} is not a model. Choose {listed(BUILT_IN)}, or the path of a Python file.")
        try:
            name, found = path.name, runpy.run_path(str(path)).get("model", "")
        except Exception as error:  # It is the user's own code, which may raise anything.
            raise InputError(f"{path} does not run ({type(error).__name__}: {error}). Try it with python.") from error
    import pymc as pm

    from rcrnorm_pymc.model.blocks import Blocks

    if isinstance(found, pm.Model):
        return name, lambda _: found
    if not (isinstance(found, Blocks) or callable(found)):
        raise InputError(
            f"{name} gives no model. Define `model` as Blocks, a pm.Model, or a function that returns one."
        )
    return name, found
