"""Differential expression inside the model."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.crude import unusable_lanes
from rcrnorm_pymc.design import design_matrix
from rcrnorm_pymc.diagnostics import MAX_ELEMENT_R_HAT
from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.gibbs.chains import Schedule, run_chains
from rcrnorm_pymc.gibbs.effects import EffectsChain
from rcrnorm_pymc.gibbs.sampler import sample_calibration
from rcrnorm_pymc.result import Seed, whole_seed
from rcrnorm_pymc.study import prepare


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


def q_values(error: np.ndarray) -> np.ndarray:
    """Return for each gene the expected share of false calls among all genes that are at least as sure.

    Many sure genes would leave room to call some that are more likely false than true. Those keep their own error.
    """
    ordered = np.sort(error)
    share = (np.cumsum(ordered) / np.arange(1, len(error) + 1))[np.searchsorted(ordered, error, side="right") - 1]
    return np.where(error < 0.5, share, error)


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
    study, rng = prepare(data, "anchored"), np.random.default_rng(whole_seed(random_seed))
    design = design_matrix(study, formula)
    schedule = Schedule(draws, tune, chains, cores=1, progressbar=progressbar)  # Threads only slow NumPy down here.
    lines = sample_calibration(study, replace(schedule, cores=None, progressbar=False), rng)
    x, y = ((design - design.mean()) / design.std()).to_numpy(), np.array(study.y_gene.T, order="C")
    runs = [
        EffectsChain(stream, y, study.housekeeping, x, lines["a"][k], lines["b"][k])
        for k, stream in enumerate(rng.spawn(chains))
    ]
    kept = run_chains(runs, len(y) * x.shape[1], schedule)[0].reshape(chains, draws, len(y), -1)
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
    table["q_value"] = (
        (1 - table[["p_up", "p_down"]].max(axis=1)).groupby("term").transform(lambda e: q_values(e.to_numpy()))
    )
    table["called"] = table["q_value"] <= fdr

    found = [f"Lane {lane} is left out: {reason}." for lane, reason in unusable_lanes(data).items()]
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
