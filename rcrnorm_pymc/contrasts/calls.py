"""Differential expression inside the model."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats

from rcrnorm_pymc.contrasts.design import design_matrix
from rcrnorm_pymc.contrasts.effects import EffectsChain
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import left_out_warnings
from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.gibbs.sampler import sample_calibration
from rcrnorm_pymc.inference.diagnostics import MAX_ELEMENT_R_HAT
from rcrnorm_pymc.inference.registry import ANCHORED
from rcrnorm_pymc.inference.result import Seed, whole_seed
from rcrnorm_pymc.jit.chains import Schedule, run_chains


@dataclass(frozen=True, eq=False)
class Differential:
    """The result of `differential`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row per term and regular gene: "log2_fold_change" with its 95% interval ("lower", "upper"); "p_up" and
        "p_down", the probabilities of each sign, whose remainder is that of no effect; "p_exceeds", that of a
        change beyond `size` either way; "q_value", the least false discovery rate at which it is called; "called".
    idata : xarray.DataTree
        The draws of "log2_fold_change", for ArviZ.
    fdr, size : float
        As given.
    warnings, notes : tuple of str
        As for a `Fit`.
    """

    table: pd.DataFrame
    idata: xr.DataTree
    fdr: float
    size: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def q_values(values: np.ndarray, x: np.ndarray, level: np.ndarray, shape: float, rate: float) -> np.ndarray:
    """Return Benjamini and Hochberg's q-values of the moderated t statistics (Smyth 2004), as term x gene.

    `values` is each gene's X less the lane's mean X, and `level` holds draws of that mean less phi. The precisions'
    gamma counts as 2 `shape` more lanes. Calls from the posterior probabilities lose power where few genes change.
    """
    solve, centred = np.linalg.pinv(x), values + level.mean(axis=0)
    centred = centred - centred.mean(axis=1, keepdims=True)
    effect, freedom = solve @ centred.T, len(x) - 1 - x.shape[1] + 2 * shape
    variance = (((centred.T - x @ effect) ** 2).sum(axis=0) + 2 * rate) / freedom
    error = np.sqrt(np.outer((solve**2).sum(axis=1), variance) + (solve @ level.T).var(axis=1, keepdims=True))
    return stats.false_discovery_control(2 * stats.t.sf(abs(effect) / error, freedom), axis=1)


def differential(
    data: Counts,
    formula: str,
    *,
    fdr: float = 0.05,
    size: float = 1.0,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Differential:
    """Estimate each gene's change with the columns of the sample sheet, together with the normalization.

    Parameters
    ----------
    data : Counts
        The raw counts, with a sample sheet.
    formula : str
        Such as ``"~ region + diagnosis"``. A group is compared with the first in alphabetical order, or with the
        one in ``"~ C(diagnosis, contr.treatment('control'))"``. A number's effect is per unit.
    fdr : float, default 0.05
        The false discovery rate of each term's calls. A call with the wrong sign counts as false.
    size : float, default 1
        The log2 fold change that "p_exceeds" is about.
    draws, tune, chains, random_seed, progressbar
        As for `fit`.

    Raises
    ------
    InputError
        For an unknown column, a missing value, a group of one lane or a confounded design.
    """
    if not (0 < fdr < 1 and size >= 0):
        raise InputError(f"fdr is {fdr} and size {size}. Give an fdr between 0 and 1, and a size of at least 0.")
    study, rng = ANCHORED.prepare(data), np.random.default_rng(whole_seed(random_seed))
    design = design_matrix(study, formula)
    schedule = Schedule(draws, tune, chains=chains, cores=1, progressbar=progressbar)
    lines = sample_calibration(study, replace(schedule, cores=None, progressbar=False), rng)
    x, y = ((design - design.mean()) / design.std()).to_numpy(), np.array(study.y_gene.T, order="C")
    runs = [
        EffectsChain(stream, y, study.housekeeping, x, lines["a"][k], lines["b"][k])
        for k, stream in enumerate(rng.spawn(chains))
    ]
    end = len(y) * x.shape[1]
    kept, level, gamma = np.split(run_chains(runs, end + len(x) + 2, schedule)[0], [end, end + len(x)], axis=2)
    kept = kept.reshape(chains, draws, len(y), -1)
    change = np.moveaxis(kept[:, :, ~study.housekeeping] / (design.std().to_numpy() * np.log10(2)), 3, 2)

    genes, flat = study.data.genes.index[~study.housekeeping], change.reshape(chains * draws, -1)
    table = pd.DataFrame(
        {"log2_fold_change": flat.mean(axis=0)},
        pd.MultiIndex.from_product([design.columns, genes], names=["term", "gene"]),
    )
    table["lower"], table["upper"] = array_stats.eti(flat.T, 0.95).T
    table["p_up"], table["p_down"], table["p_exceeds"] = (
        event.mean(axis=0) for event in (flat > 0, flat < 0, abs(flat) > size)
    )
    values = (y - lines["a"].mean(axis=(0, 1))) / lines["b"].mean(axis=(0, 1))
    values = (values - values.mean(axis=0))[~study.housekeeping]
    table["q_value"] = q_values(values, x, level.reshape(-1, len(x)), *np.median(gamma, axis=(0, 1))).ravel()
    table["called"] = table["q_value"] <= fdr

    found = left_out_warnings(data)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An effect that is always 0 has no R-hat.
        r_hat = (
            array_stats.rhat(np.moveaxis(change.reshape(chains, draws, -1), -1, 0), method="z_scale")
            if chains > 1
            else np.inf
        )
    if np.any(unsettled := np.broadcast_to(r_hat > MAX_ELEMENT_R_HAT, len(table))):
        names = listed(table.index[unsettled].unique("gene"), 4)
        found.insert(
            0, f"Not converged: R-hat is above {MAX_ELEMENT_R_HAT} or unknown for {names}. Run more draws and chains."
        )
    for warning in found:
        warnings.warn(warning, FitWarning, stacklevel=2)
    notes = (
        []
        if study.housekeeping.any()
        else ["There are no housekeepers, so changes are measured from the bulk of the genes."]
    )
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        "term": design.columns.to_numpy(str),
        "gene": genes.to_numpy(str),
    }
    idata = xr.DataTree.from_dict({"posterior": xr.DataArray(change, coords).to_dataset(name="log2_fold_change")})
    return Differential(table, idata, fdr, size, tuple(found), (*data.notes, *notes))
