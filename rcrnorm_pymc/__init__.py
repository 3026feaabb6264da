"""Bayesian normalization of NanoString nCounter counts: RCRnorm (Jia et al. 2019) in PyMC and as a Gibbs sampler."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rcrnorm_pymc._version import __version__

# Each name is imported when it is first used, because PyMC alone takes longer to import than a small fit to run.
_HOMES = {
    "io.reading": ["read"],
    "io.gene_sets.reading": ["read_gene_sets"],
    "data.counts": ["Counts"],
    "quality.checks": ["qc", "Quality", "Thresholds"],
    "inference.fitting": ["fit"],
    "inference.with_pymc.own_draws": ["from_pymc"],
    "inference.results.fit": ["Fit", "load"],
    "inference.results.scores": ["Scores"],
    "controls.fast": ["fast_estimate"],
    "inference.results.comparison": ["compare", "rank"],
    "contrasts.calls": ["differential"],
    "contrasts.result": ["Differential"],
    "report.writing": ["write_report"],
    "paper.priors": ["Priors"],
    "priors.families": ["Normal", "LogNormal", "Uniform", "InverseGamma"],
    "count_model.model.priors": ["CountPriors"],
    "inference.with_pymc.models": ["paper_model", "anchored_model", "counts_model"],
    "gibbs.step": ["GibbsStep"],
    "model.blocks": ["Blocks"],
    "paper.equations": ["GeneTerms"],
    "count_model.model.blocks": ["COUNT_BLOCKS", "shared_keep_effect"],
    "model.recipe": ["study_of"],
    "study": ["Study"],
    "simulation": ["simulate", "Simulation"],
    "errors": ["InputError", "FitWarning"],
}
_MODULES = ["datasets", "plots", "evaluation"]
__all__ = ["__version__", *(name for names in _HOMES.values() for name in names), *_MODULES]

if TYPE_CHECKING:
    from rcrnorm_pymc import datasets, evaluation, plots
    from rcrnorm_pymc.contrasts.calls import differential
    from rcrnorm_pymc.contrasts.result import Differential
    from rcrnorm_pymc.controls.fast import fast_estimate
    from rcrnorm_pymc.count_model.model.blocks import COUNT_BLOCKS, shared_keep_effect
    from rcrnorm_pymc.count_model.model.priors import CountPriors
    from rcrnorm_pymc.data.counts import Counts
    from rcrnorm_pymc.errors import FitWarning, InputError
    from rcrnorm_pymc.gibbs.step import GibbsStep
    from rcrnorm_pymc.inference.fitting import fit
    from rcrnorm_pymc.inference.results.comparison import compare, rank
    from rcrnorm_pymc.inference.results.fit import Fit, load
    from rcrnorm_pymc.inference.results.scores import Scores
    from rcrnorm_pymc.inference.with_pymc.models import anchored_model, counts_model, paper_model
    from rcrnorm_pymc.inference.with_pymc.own_draws import from_pymc
    from rcrnorm_pymc.io.gene_sets.reading import read_gene_sets
    from rcrnorm_pymc.io.reading import read
    from rcrnorm_pymc.model.blocks import Blocks
    from rcrnorm_pymc.model.recipe import study_of
    from rcrnorm_pymc.paper.equations import GeneTerms
    from rcrnorm_pymc.paper.priors import Priors
    from rcrnorm_pymc.priors.families import InverseGamma, LogNormal, Normal, Uniform
    from rcrnorm_pymc.quality.checks import Quality, Thresholds, qc
    from rcrnorm_pymc.report.writing import write_report
    from rcrnorm_pymc.simulation import Simulation, simulate
    from rcrnorm_pymc.study import Study


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
