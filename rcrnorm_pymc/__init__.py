"""Bayesian normalization of NanoString nCounter counts: RCRnorm (Jia et al. 2019) in PyMC and as a Gibbs sampler."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rcrnorm_pymc._version import __version__

# Each name is imported when it is first used, because PyMC alone takes longer to import than a small fit to run.
_HOMES = {
    "io.reading": ["read"],
    "counts": ["Counts"],
    "quality": ["qc", "Quality", "Thresholds"],
    "fitting": ["fit"],
    "result": ["Fit", "load"],
    "crude": ["fast_estimate"],
    "comparison": ["compare", "rank"],
    "contrasts": ["differential", "Differential"],
    "report": ["write_report"],
    "priors": ["Priors", "CountPriors", "Normal", "Uniform", "InverseGamma"],
    "pymc_models": ["paper_model", "anchored_model", "counts_model"],
    "gibbs.step": ["GibbsStep"],
    "model.blocks": ["Blocks", "GeneTerms"],
    "model.count_blocks": ["COUNT_BLOCKS"],
    "study": ["Study"],
    "simulation": ["simulate", "Simulation"],
    "errors": ["InputError", "FitWarning"],
}
_MODULES = ["datasets", "plots", "evaluation"]
__all__ = ["__version__", *(name for names in _HOMES.values() for name in names), *_MODULES]

if TYPE_CHECKING:
    from rcrnorm_pymc import datasets, evaluation, plots
    from rcrnorm_pymc.comparison import compare, rank
    from rcrnorm_pymc.contrasts import Differential, differential
    from rcrnorm_pymc.counts import Counts
    from rcrnorm_pymc.crude import fast_estimate
    from rcrnorm_pymc.errors import FitWarning, InputError
    from rcrnorm_pymc.fitting import fit
    from rcrnorm_pymc.gibbs.step import GibbsStep
    from rcrnorm_pymc.io.reading import read
    from rcrnorm_pymc.model.blocks import Blocks, GeneTerms
    from rcrnorm_pymc.model.count_blocks import COUNT_BLOCKS
    from rcrnorm_pymc.priors import CountPriors, InverseGamma, Normal, Priors, Uniform
    from rcrnorm_pymc.pymc_models import anchored_model, counts_model, paper_model
    from rcrnorm_pymc.quality import Quality, Thresholds, qc
    from rcrnorm_pymc.report import write_report
    from rcrnorm_pymc.result import Fit, load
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
