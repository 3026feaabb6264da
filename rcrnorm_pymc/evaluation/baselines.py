"""Reimplementations of four other methods, from their mathematics. Each returns genes x lanes in log10."""

import numpy as np
import pandas as pd
from scipy import special, stats

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.quality.checks import attribute, geometric_mean

NAPPA_CURVES = {"tumour": (-5.11, 1.46), "cells": (-0.79, 1.87)}


def _require(data: Counts, method: str, *, negatives: bool = True) -> None:
    if not data.housekeeping.any() or (negatives and data.negative.empty):
        needs = "housekeepers and negative controls" if negatives else "housekeepers"
        raise InputError(f"{data.source}: {method} needs {needs}. Name housekeepers, or use another method.")


def nanostringnorm(data: Counts) -> pd.DataFrame:
    """Reimplement NanoStringNorm's manufacturer protocol.

    Scale by the positives' geometric mean, subtract the mean negative, scale by the housekeepers' geometric mean,
    round, and floor at 1. Returns log10 counts.
    """
    _require(data, "NanoStringNorm")
    positives = geometric_mean(data.positive)
    genes = ((data.genes - data.negative.mean()) * positives.mean() / positives).clip(lower=0)
    housekeepers = geometric_mean(genes[data.housekeeping])
    return np.log10((genes * housekeepers.mean() / housekeepers).round().clip(lower=1))


def _less_background(n: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return n - E[B | B <= n] for B ~ Poisson(background)."""
    near = (n <= 20) | (n <= 2 * background)
    log_mass = stats.poisson.logcdf(np.floor(n), background)
    log_last = special.xlogy(n, background) - special.gammaln(n + 1) - background - log_mass
    # Far below a large background the mass underflows. There n - B is all but geometric, with ratio n / background.
    far = log_mass < -600
    signal = n - background * (1 - np.where(near & ~far, np.exp(log_last), 0))
    return np.divide(n, background - n, out=signal, where=far)


def nappa(data: Counts, *, tissue: str = "tumour", scale_fov: bool = False) -> pd.DataFrame:
    """Reimplement NAPPA: a truncated-Poisson background, and less housekeeping correction for weak genes.

    Parameters
    ----------
    data : Counts
        The raw counts.
    tissue : {"tumour", "cells"}, default "tumour"
        Which of NAPPA's two curves sets each gene's share of the correction.
    scale_fov : bool, default False
        Scale each lane to the fields of view attempted. It needs the RCC files' attributes.

    Returns
    -------
    pandas.DataFrame
        NAPPA's log2 values times log10(2).
    """
    _require(data, "NAPPA")
    if tissue not in NAPPA_CURVES:
        raise InputError(f"Unknown tissue {tissue!r}. Choose 'tumour' or 'cells'.")
    scale = (attribute(data, "FovCount").iloc[0] / attribute(data, "FovCounted")).to_numpy() if scale_fov else 1.0
    if not np.isfinite(scale).all():
        raise InputError(f"{data.source}: some lanes have no FOV counts. Read the RCC files, or leave scale_fov off.")
    top = data.positive.loc[data.concentration.nlargest(4).index]
    positive, negative, genes = (np.maximum(table.to_numpy(), 2) * scale for table in (top, data.negative, data.genes))
    background = negative.mean(axis=0)
    factor = _less_background(positive, background).sum(axis=0) / 170
    signal = _less_background(genes, background) / np.where(factor > 0, factor, np.nan)
    z = pd.DataFrame(np.log2(np.where(signal > 0, signal, np.nan)), data.genes.index, data.lanes)
    housekeepers, (middle, width) = z[data.housekeeping].mean(), NAPPA_CURVES[tissue]
    values = z - np.outer(special.expit((z.mean(axis=1) - middle) / width), housekeepers - housekeepers.mean()) + 10
    return values.where(values.notna(), values.min(axis=1), axis=0) * np.log10(2)


def _poisson_line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Fit E[y] = alpha + gamma x to each column by maximum likelihood. EM keeps both above zero."""
    design = np.column_stack([np.ones_like(x), x])
    line = np.array([y[x == 0].mean(axis=0) + 1, y.sum(axis=0) / x.sum()])
    for _ in range(10_000):
        last, line = line, line * (design.T @ (y / np.maximum(design @ line, 1e-300))) / design.sum(axis=0)[:, None]
        if np.allclose(last, line, rtol=1e-9, atol=1e-9):
            break
    return line


def nanostringdiff(data: Counts) -> pd.DataFrame:
    """Reimplement NanoStringDiff's normalization: size factors from a Poisson line and the housekeepers' median.

    Returns log10(normalized count + 1).
    """
    _require(data, "NanoStringDiff")
    x = np.concatenate([data.concentration, np.zeros(len(data.negative))])
    alpha, gamma = _poisson_line(x, np.vstack([data.positive.clip(lower=1), data.negative]))
    signal, positive_factor = data.genes - np.maximum(alpha.round(), 1), gamma / gamma.mean()
    housekeepers = signal[data.housekeeping].clip(lower=1) / positive_factor
    factor = housekeepers.div(housekeepers.mean(axis=1), axis=0).median()
    return np.log10((signal / (positive_factor * factor)).round().clip(lower=0) + 1)


def ruvg(data: Counts, k: int = 1) -> pd.DataFrame:
    """Reimplement RUVg: remove the housekeepers' first `k` principal components. Returns log10(count + 1)."""
    _require(data, "RUVg", negatives=False)
    y = np.log1p(data.genes.T)
    controls = y.loc[:, data.housekeeping]
    u, singular, _ = np.linalg.svd(controls - controls.mean(), full_matrices=False)
    w = u[:, : min(k, (singular > 1e-8).sum())]
    return np.log10(np.expm1(y - w @ (w.T @ y.to_numpy())).round().clip(lower=0) + 1).T
