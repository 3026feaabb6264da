"""Signs in the normalized values that a model of log counts does not suit a study."""

import numpy as np
from scipy import special

from rcrnorm_pymc.data.least_squares import lane_lines
from rcrnorm_pymc.data.negatives import poisson_sd
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.model.study import Study

ADVICE = "Use the counts model (--model counts)"
FEWEST_STRONG = 5
MOST_LOADING_LEFT = 0.15  # Between two lanes, in log10: a factor of 1.4.
LEAST_KEPT = 0.85  # Of a real change, on the log scale.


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
    return [
        "The lanes differ so much in RNA that background distorts the values. In lanes with little RNA, strong genes "
        f"come out too low and weak genes too high. The strong genes are off by up to "
        f"{10 ** abs(found[worst]).max():.1f}-fold, most of all in {listed(study.data.lanes[worst])}. "
        f"{ADVICE}, which allows for background."
    ]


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
    return [
        "Real changes are being flattened. This model gives all genes one variance, and most genes here hardly vary. "
        f"A 4-fold change comes out about {4 ** np.median(kept[flattened]):.1f}-fold in "
        f"{listed(study.data.genes.index[flattened])}, most of all in lanes "
        f"{listed(study.data.lanes[np.argsort(-lost)[:3]])}. {ADVICE}, which gives each gene its own variance."
    ]


def overprecise(study: Study, relative_sd: np.ndarray) -> list[str]:
    """Return a note if values are stated more precisely than their own counts allow."""
    share = (relative_sd < 0.9 * poisson_sd(study.data.genes.to_numpy().T)).mean()
    if not share:
        return []
    return [
        f"For {'under 1%' if share < 0.01 else f'{share:.0%}'} of the values, the relative SD is smaller than the "
        "Poisson noise of the count itself, because the paper's equations give low and high counts the same error. "
        "Those intervals are too narrow. The counts model does not have this fault."
    ]
