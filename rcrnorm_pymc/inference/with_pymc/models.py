"""The three models as plain ``pm.Model`` objects."""

import warnings
from dataclasses import replace

import numpy as np
import pymc as pm

from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.controls.plate import Calibration
from rcrnorm_pymc.count_model.model.blocks import COUNT_BLOCKS
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import FitWarning, InputError
from rcrnorm_pymc.inference.registry import ANCHORED, COUNTS, PAPER
from rcrnorm_pymc.inference.results.record import values_to_hold
from rcrnorm_pymc.inference.with_pymc.nuts import calibrate
from rcrnorm_pymc.inference.with_pymc.options_used import check_options
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.interface import BuiltInModel
from rcrnorm_pymc.model.recipe import attach
from rcrnorm_pymc.paper.equations import explicit_genes
from rcrnorm_pymc.study import Options, PriorChoice, Study


def _chosen(blocks: Blocks | None, marginal: bool) -> Blocks:
    blocks = COUNTS.completed(blocks) if blocks and blocks.counts else blocks or Blocks()
    return replace(blocks, genes=explicit_genes) if not marginal and blocks.genes is Blocks.genes else blocks


def _study(model: BuiltInModel, data: Counts, priors: PriorChoice, transform: Transform) -> Study:
    return model.with_options(model.prepare(data, priors, transform), Options())


def _of(data: Counts, model: pm.Model, options: Options | None = None) -> pm.Model:
    """Let a model remember the counts as they were given, so that a fit can name the lanes that were left out."""
    return attach(model.recipe._replace(data=data, options=options or Options()), model)


def paper_model(
    data: Counts,
    *,
    priors: PriorChoice = None,
    transform: Transform = DEFAULT_TRANSFORM,
    marginal: bool = True,
    blocks: Blocks | None = None,
) -> pm.Model:
    """Return the paper's joint model, equations (2)-(5).

    Parameters
    ----------
    data : Counts
        The raw counts. Lanes that cannot be calibrated are left out, as `qc` reports.
    priors : Priors or str, default "published"
        The priors, or the name of a preset.
    transform : str or callable, default "log10(x+1)"
        How counts become Y.
    marginal : bool, default True
        Integrate kappa out. With False, kappa is a variable, as in the paper.
    blocks : Blocks, optional
        Blocks to use in place of the paper's.
    """
    blocks = _chosen(blocks, marginal)
    return _of(data, compose(_study(COUNTS if blocks.counts else PAPER, data, priors, transform), blocks))


def anchored_model(
    data: Counts,
    *,
    priors: PriorChoice = None,
    transform: Transform = DEFAULT_TRANSFORM,
    marginal: bool = True,
    blocks: Blocks | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pm.Model:
    """Fit equation (2) to the positives, and return equations (3)-(5) at its estimates, held in ``pm.Data``.

    The arguments are those of `paper_model`, and `random_seed` for the first fit. Intervals from this model leave
    out the uncertainty of the calibration; those of ``fit(data)`` include it.
    """
    blocks = _chosen(blocks, marginal)
    study = _study(COUNTS if blocks.counts else ANCHORED, data, priors, transform)
    return _of(data, second_stage(study, blocks, random_seed))


def second_stage(study: Study, blocks: Blocks, random_seed: int | np.random.Generator | None) -> pm.Model:
    """Fit stage 1, and return stage 2 at its estimates."""
    first = calibrate(study, blocks, Schedule(), np.random.default_rng(random_seed), gibbs=True)
    return compose(study, blocks, values_to_hold(first.posterior))


def counts_model(
    data: Counts,
    *,
    priors: CountPriors | None = None,
    blocks: Blocks | None = None,
    batch: str | None = None,
    replicates: str | None = None,
    relative_to: str | None = None,
    calibration: Calibration = None,
    keep: str | None = None,
    remove: str | None = None,
    factors: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pm.Model:
    """Fit the lanes' lines to the positives, and return the whole count model given those.

    Its variable "kappa", as lane x gene, is what `Fit.expression` reports, so an outcome can be joined to it. The
    `blocks` are `COUNT_BLOCKS`, or a copy with some replaced. The other arguments are those of `fit`, and
    `random_seed` is for the fit of the lines.
    """
    if blocks is not None and not getattr(blocks, "counts", False):
        raise InputError("These are not blocks of the count model. Start from dataclasses.replace(COUNT_BLOCKS, ...).")
    options = Options(batch, replicates, relative_to, calibration, keep, remove, factors)
    study = COUNTS.with_options(COUNTS.prepare(data, priors), options)
    model = second_stage(study, COUNTS.completed(blocks or COUNT_BLOCKS), random_seed)
    for warning in check_options(model, options):
        warnings.warn(warning, FitWarning, stacklevel=2)
    return _of(data, model, options)
