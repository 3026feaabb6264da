"""Warnings for new lanes that a cohort's fit may not describe."""

import numpy as np
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import transformed
from rcrnorm_pymc.errors import WarningMessage, listed

TIMES_THE_USUAL_DISTANCE = 3.0
LEAST_LOADING_MARGIN = 0.3  # A factor of 2 in RNA.


def _correlations(y: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return each lane's correlation over genes with its column of `profile`. A constant lane has 0."""
    u, v = y - y.mean(axis=0), profile - profile.mean(axis=0)
    return (u * v).sum(axis=0) / np.maximum(np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0)), 1e-12)


def unlike_cohort(new: Counts, cohort: Counts) -> list[str]:
    """Warn of lanes whose genes follow the cohort's average profile much less than the cohort's own lanes do."""
    y = transformed(cohort.genes)
    total = y.sum(axis=1, keepdims=True)
    own, found = _correlations(y, total - y), _correlations(transformed(new.genes), total)
    usual = np.quantile(own, 0.1)
    odd = (1 - found > TIMES_THE_USUAL_DISTANCE * (1 - usual) + 0.01) | (found < min(own.min(), usual / 2))
    if not odd.any():
        return []
    text = (
        f"These lanes are unlike the reference: {listed(new.lanes[odd])}. Their genes correlate with the reference's "
        f"average at as little as {found[odd].min():.2f}, where its own lanes have about {np.median(own):.2f}. Check "
        "that each is the same kind of sample, and that its genes are in the right rows."
    )
    return [WarningMessage(text, "unlike_reference")]


def unusual_loading(phi: xr.DataArray | None, cohort_phi: xr.DataArray | None) -> list[str]:
    """Warn of lanes with far more or far less RNA than any lane of the cohort."""
    if phi is None or cohort_phi is None:
        return []
    new, own = (values.mean(("chain", "draw")).to_series() for values in (phi, cohort_phi))
    margin, found = max(own.std(), LEAST_LOADING_MARGIN), list[str]()
    for beyond, words in ((own.min() - new, "less"), (new - own.max(), "more")):
        if (beyond > margin).any():
            text = (
                f"These lanes have a loading far outside the reference's range: {listed(new.index[beyond > margin])}. "
                f"They have up to {10 ** beyond.max():.0f} times {words} RNA than any of its lanes, so treat their "
                "values with caution."
            )
            found.append(WarningMessage(text, "unlike_reference"))
    return found


def other_codeset(new: Counts, cohort: Counts) -> list[str]:
    """Warn of lanes whose RCC files name a CodeSet that no lane of the cohort has."""
    if "GeneRLF" not in new.attributes or "GeneRLF" not in cohort.attributes:
        return []
    codeset, known = new.column("GeneRLF").dropna(), cohort.column("GeneRLF").dropna()
    other = codeset[~codeset.isin(known)]
    if other.empty or known.empty:
        return []
    text = (
        f"These lanes were run on another CodeSet ({listed(other.unique())}) than the reference, and that was not "
        f"corrected: {listed(other.index)}. With a reference of the counts model, give --batch GeneRLF and "
        "--replicates."
    )
    return [WarningMessage(text, "other_codeset")]
