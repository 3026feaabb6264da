"""How the lanes of a study resemble each other. Tables of values are genes x lanes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

MOST_GROUPS, FEWEST_IN_GROUP, MOST_GENES = 7, 4, 300
SD_PER_MAD = 1.4826


class Components(NamedTuple):
    """Each lane's `scores` on the principal components, and each component's `share` of the variance."""

    scores: np.ndarray
    share: np.ndarray


def principal_components(values: np.ndarray) -> Components:
    """Return the principal components of the lanes."""
    u, singular, _ = np.linalg.svd((values - values.mean(axis=1, keepdims=True)).T, full_matrices=False)
    return Components(u * singular, singular**2 / max((singular**2).sum(), 1e-300))


def is_scale(column: pd.Series) -> bool:
    """Return whether a column is best read as a quantity, and not as groups."""
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > 6


def explained(scores: np.ndarray, column: pd.Series) -> np.ndarray | None:
    """Return the share of each component's variance that a column explains, adjusted for its number of groups.

    It is None for a column that is constant, or that has too many groups to tell.
    """
    known = column.notna().to_numpy()
    scores, values = scores[known], column[known]
    freedom = len(values) - (2 if is_scale(values) else values.nunique())
    if values.nunique() < 2 or freedom < max(len(values) / 3, 1):
        return None
    if is_scale(values):
        x = np.column_stack([np.ones(len(values)), values.to_numpy(float)])
        fitted = x @ np.linalg.lstsq(x, scores)[0]
    else:
        fitted = pd.DataFrame(scores).groupby(pd.factorize(values)[0]).transform("mean").to_numpy()
    unexplained = ((scores - fitted) ** 2).sum(axis=0) / freedom / np.maximum(scores.var(axis=0, ddof=1), 1e-300)
    return np.clip(1 - unexplained, 0, 1)


def most_variable(values: pd.DataFrame, genes: int) -> pd.DataFrame:
    """Return the rows of the genes that vary most."""
    return values.loc[values.std(axis=1).nlargest(genes).index]


def unlike_their_group(values: pd.DataFrame, column: pd.Series) -> dict[str, tuple[str, str]]:
    """Return the lanes that lie among those of another group, each with its own group and that other one.

    Each lane is placed on the line from its own group's mean, taken without it, to another's. It is named only if
    those two groups are otherwise well apart.
    """
    groups = column.dropna().astype(str)
    sizes = groups.value_counts()
    groups = groups[groups.isin(sizes.index[sizes >= FEWEST_IN_GROUP])]
    if not 2 <= groups.nunique() <= MOST_GROUPS:
        return {}
    lanes = most_variable(values[groups.index], MOST_GENES).T
    spread = (lanes - lanes.groupby(groups).transform("mean")).std()
    lanes = lanes / (spread + spread.median() + 1e-9)
    means, found = lanes.groupby(groups).mean(), dict[str, tuple[str, str]]()

    def places(own: str, other: str) -> pd.Series:
        members = lanes[groups == own]
        start = (members.sum() - members) / (len(members) - 1)
        line = means.loc[other] - start
        return ((members - start) * line).sum(axis=1) / (line**2).sum(axis=1)

    for own in means.index:
        for other in means.index.drop(own):
            ours, theirs = places(own, other), 1 - places(other, own)
            gap = theirs.median() - ours.median()
            scatter = SD_PER_MAD * np.mean([(side - side.median()).abs().median() for side in (ours, theirs)])
            crossed = ours > ours.median() + 0.7 * gap
            if gap > max(5 * scatter, 0.6) and crossed.mean() <= 0.25:
                found |= {lane: (own, other) for lane in ours.index[crossed]}
    return found


def replicate_agreement(values: pd.DataFrame, sd: pd.DataFrame, sample: pd.Series) -> pd.DataFrame:
    """Compare each replicate with the first lane of its sample. `sd` holds the values' relative SDs."""
    centred, rows = values.sub(values.mean(axis=1), axis=0), {}
    for name, lanes in sample.dropna().groupby(sample.dropna(), sort=False):
        first, *others = lanes.index
        for lane in others:
            difference = (values[lane] - values[first]).abs()
            rows[f"{name}: {first} and {lane}"] = {
                "correlation": centred[lane].corr(centred[first]),
                "median fold difference": 10 ** difference.median(),
                "share within the 95% interval": (difference < 1.96 * np.hypot(sd[lane], sd[first])).mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index")
