"""Signs that a model of log counts, or its priors, do not suit a study."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from rcrnorm_pymc.controls.detection import genes_at_background
from rcrnorm_pymc.controls.least_squares import lane_lines, two_way
from rcrnorm_pymc.controls.ligation import has_mrna_housekeepers
from rcrnorm_pymc.controls.negatives import poisson_sd
from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.paper.priors import Priors
from rcrnorm_pymc.priors.families import InverseGamma, Uniform
from rcrnorm_pymc.study import Study


def at_prior_limits(posterior: xr.Dataset, study: Study) -> list[str]:
    """Return warnings for parameters that press against a bound of their uniform prior."""
    found: list[str] = []
    if not isinstance(study.priors, Priors):
        return found
    for name, labels in (("c", pd.Index(["c"])), ("lam", study.data.genes.index), ("phi", study.data.lanes)):
        if name not in posterior or not isinstance(getattr(study.priors, name), Uniform):
            continue
        lower, upper = getattr(study.priors, name).bounds(labels)
        draws = posterior[name].to_numpy().reshape(-1, len(labels))
        draws = draws[:: max(len(draws) // 1000, 1)]
        position = (draws - lower) / (upper - lower)
        if position.min() < 0 or position.max() > 1:
            continue  # An extension has given it another prior.
        # A normal cut at its own centre has its mean 1.3 SD from the bound, and one cut further out, less.
        distance = np.minimum(position.mean(axis=0), 1 - position.mean(axis=0))
        pressed = (distance < (1.5 if name == "c" else 1.15) * position.std(axis=0)) & (distance < 0.1)
        if pressed.any():
            where = "" if name == "c" else f" for {listed(labels[pressed], 4)}"
            wider = "c=Uniform(-8, 1)" if name == "c" else "m=6"
            text = (
                f"{name} is pressed against the limit of its prior{where}, so the prior sets it and not the data. "
                "Use the counts model (--model counts), which has no such limits, or in Python widen them with "
                f"priors=Priors.from_data(data, {wider})."
            )
            found.append(WarningMessage(text, "wrong_model", "serious", "--model counts"))
    return found


def left_controls(posterior: xr.Dataset, study: Study) -> list[str]:
    """Return a warning if the genes have pulled a joint fit's lines away from the positive controls."""
    a, b = lane_lines(study.y_pos.T, study.x_pos)
    lanes, levels = study.y_pos.shape
    squares = (two_way(study.y_pos.T - a - np.outer(study.x_pos, b))[1] ** 2).sum()
    prior = study.priors.sigma_e if isinstance(study.priors.sigma_e, InverseGamma) else InverseGamma(1e-9, 1e-9)
    own = np.sqrt((squares + 2 * prior.beta) / ((lanes - 1) * (levels - 2) + 2 * prior.alpha))
    fitted = float(posterior["sigma_e"].median())
    drift = np.std(posterior["b"].mean(("chain", "draw")).to_numpy() - b) / (
        own / (study.x_pos.std() * np.sqrt(levels))
    )
    if fitted < 1.5 * own and drift < 2:
        return []
    text = (
        f"The joint fit has left its controls: sigma_e is {fitted:.3f} where the positives give {own:.3f}, and the "
        f"slopes lie {drift:.1f} standard errors from theirs. It may have erased real biology. Use the anchored model."
    )
    return [WarningMessage(text, "wrong_model", "serious", "--model anchored")]


ADVICE = "Use the counts model (--model counts)"
FEWEST_STRONG = 5
MOST_LOADING_LEFT = 0.15  # Between two lanes, in log10: a factor of 1.4.
LEAST_KEPT = 0.85  # Of a real change, on the log scale.
MOST_OVERPRECISE = 0.05  # So many intervals that are too narrow earn a warning, and fewer only a note.
# A lost level can change a conclusion if its SD over lanes is above both of these. The first is in log10, where it puts
# the highest and lowest tenths of lanes 1.5-fold apart. The second is a share of the typical gene's own SD.
LEAST_LOST, LEAST_LOST_SHARE = 0.05, 1 / 3


def _use_counts(text: str) -> list[str]:
    return [WarningMessage(text, "wrong_model", "serious", "--model counts")]


def _strong_genes(study: Study) -> np.ndarray:
    """Return the positions of the highest genes, whose counts show a lane's RNA whatever its background."""
    height = np.median(study.data.genes.to_numpy() / study.background.level, axis=1)
    wanted = np.clip((height > 10).sum(), FEWEST_STRONG, max(len(height) // 4, FEWEST_STRONG))
    return np.argsort(-height)[:wanted]


def _lane_offsets(table: np.ndarray) -> np.ndarray:
    """Return how far the typical gene lies from its own median in each lane of a lane x gene table."""
    offsets = np.median(table - np.median(table, axis=0), axis=1)
    return offsets - np.median(offsets)


def loading_errors(study: Study, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each lane's strong genes are off after normalizing, and how far background alone would put them.

    The second comes from lanes that all hold the same RNA, in the amounts and on the backgrounds of the real ones.
    """
    count, level, strong = study.data.genes.to_numpy().T, study.background.level[:, None], _strong_genes(study)
    amount = 10 ** _lane_offsets(np.log10(np.maximum(count - level, 1))[:, strong])[:, None]
    typical_signal = np.maximum(np.median((count - level) / amount, axis=0), 0)
    same_rna = np.log10(level + amount * typical_signal + 1)
    return _lane_offsets(values[:, strong]), _lane_offsets((same_rna - same_rna.mean(axis=1, keepdims=True))[:, strong])


def loading_left(study: Study, values: np.ndarray) -> list[str]:
    """Warn if the normalized values still show the lanes' amounts of RNA, as background would make them."""
    found, expected = loading_errors(study, values)
    explained = np.where(found * expected > 0, np.sign(found) * np.minimum(abs(found), abs(expected)), 0)
    # In a large study a few odd lanes are to be expected, so they must be far off.
    low, high = np.quantile(explained, [0.1, 0.9])
    if high - low < MOST_LOADING_LEFT and abs(explained).max() < 2 * MOST_LOADING_LEFT:
        return []
    order = np.argsort(-abs(explained))
    worst = order[abs(explained[order]) >= np.minimum(abs(explained).max(), MOST_LOADING_LEFT) / 2]
    return _use_counts(
        "The lanes differ so much in RNA that background distorts the values. In lanes with little RNA, strong genes "
        f"come out too low and weak genes too high. The strong genes are off by up to "
        f"{10 ** abs(found[worst]).max():.1f}-fold, most of all in {listed(study.data.lanes[worst])}. "
        f"{ADVICE}, which allows for background."
    )


def lost_level(study: Study, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return what the housekeepers of each lane have in common, reversed, and its true SD."""
    steady = values[:, study.housekeeping & ~genes_at_background(study.data)]
    steady = steady - steady.mean(axis=0)
    # The covariance of two housekeepers holds what they share, and nothing of their own variation.
    covariances = np.cov(steady.T)[np.triu_indices(steady.shape[1], 1)]
    return -np.median(steady, axis=1), float(np.sqrt(max(np.median(covariances), 0)))


def shared_change_lost(study: Study, values: np.ndarray) -> list[str]:
    """Warn if values that are measured from the whole panel have lost a change that its genes share."""
    is_seen, marked = ~genes_at_background(study.data), study.housekeeping
    if (is_seen & marked).sum() < 2 or not (is_seen & ~marked).any() or has_mrna_housekeepers(study.data):
        return []
    lost, sd = lost_level(study, values)
    if sd < max(LEAST_LOST, LEAST_LOST_SHARE * np.median(values[:, is_seen & ~marked].std(axis=0))):
        return []
    return _use_counts(
        "The housekeepers and the rest of the panel disagree about the lanes' RNA, by up to "
        f"{10 ** np.ptp(lost):.1f}-fold between two lanes, most of all in "
        f"{listed(study.data.lanes[np.argsort(-abs(lost))[:3]])}. Many genes seem to rise and fall together. This "
        "model takes that for RNA input, so it shrinks their changes and writes the reverse into other genes. "
        f"{ADVICE}, which keeps a shared change."
    )


def flattened_changes(study: Study, values: np.ndarray) -> list[str]:
    """Warn if genes that clearly vary are pulled toward their means, because most of the others do not vary."""
    count, lanes = study.data.genes.to_numpy().T, len(values)
    a, b = lane_lines(study.y_pos.T, study.x_pos)
    before, after = (x - _lane_offsets(x)[:, None] for x in ((study.y_gene - a[:, None]) / b[:, None], values))
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    variance = np.maximum(before.var(axis=0), 1e-12)
    by_chance = special.chdtri(lanes - 1, 0.01 / len(variance)) / special.chdtri(lanes - 1, 0.5)
    noise = np.maximum(np.median(variance), (poisson_sd(count) ** 2).mean(axis=0))
    varies = (variance > max(by_chance, 4) * noise) & (count.mean(axis=0) > 5 * study.background.level.mean())
    kept = (before * after).mean(axis=0) / variance
    varies &= ~study.housekeeping
    flattened = np.flatnonzero(varies & (kept < LEAST_KEPT))
    if 2 * len(flattened) <= varies.sum():  # The shared variance would flatten them all alike.
        return []
    flattened = flattened[np.argsort(-variance[flattened])]
    lost = abs(before - after)[:, flattened].mean(axis=1)
    return _use_counts(
        "Real changes are being flattened. This model gives all genes one variance, and most genes here hardly vary. "
        f"A 4-fold change comes out about {4 ** np.median(kept[flattened]):.1f}-fold in "
        f"{listed(study.data.genes.index[flattened])}, most of all in lanes "
        f"{listed(study.data.lanes[np.argsort(-lost)[:3]])}. {ADVICE}, which gives each gene its own variance."
    )


def overprecise(study: Study, relative_sd: np.ndarray) -> tuple[list[str], list[str]]:
    """Return a note, or a warning, if values are stated more precisely than their own counts allow."""
    share = (relative_sd < 0.9 * poisson_sd(study.data.genes.to_numpy().T)).mean()
    text = (
        f"For {'under 1%' if share < 0.01 else f'{share:.0%}'} of the values, the relative SD is smaller than the "
        "Poisson noise of the count itself, because the paper's equations give a low count the same error as a high "
        "one. Those intervals are too narrow."
    )
    return ([text] * bool(share), []) if share < MOST_OVERPRECISE else ([], [WarningMessage(text, "narrow_intervals")])
