"""How far a gene set's score would move if its RNA were run again, by the delta method.

A score is a weighted sum of a lane's measurements, less the estimate of its loading, which is another such sum.
All tables here are in log10, with lanes in their rows.
"""

import numpy as np

from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.model.expression import evenly

DRAWS = 100


def loading_weights(kappa: CountKappa, variance: np.ndarray) -> np.ndarray:
    """Return each gene's weight in the generalized least-squares estimate of a lane's loading."""
    p, total = kappa.parameters, np.zeros(len(variance))
    for k in (chosen := evenly(kappa.draws, DRAWS)):
        patterns = [*p["factor_loading"][k]] if "factor_loading" in p else []
        patterns += [p["sigma_level"][k] * ~kappa.design.reference] if "sample_level" in p else []
        shared, precision = np.reshape(patterns, (-1, len(variance))), 1 / (p["sigma_gene"][k] ** 2 + variance)
        # Woodbury's identity inverts the genes' covariance, which is a diagonal plus those few patterns.
        inner = np.eye(len(shared)) + (shared * precision) @ shared.T
        weights = precision * (1 - np.linalg.solve(inner, shared @ precision) @ shared)
        total += weights / weights.sum() / len(chosen)
    return total


def rerun_variance(kappa: CountKappa, measured: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the variance of each lane's scores over runs of its RNA. `weights` is gene x set."""
    contrast = weights - np.outer(loading_weights(kappa, np.median(variance, axis=0)), weights.sum(axis=0))
    # The counts' own errors are independent. Those of the lanes' slopes and of the lots' effects are in the draws.
    chunks = [kappa.chosen(chunk) for chunk in np.array_split(evenly(kappa.draws, DRAWS), min(10, kappa.draws))]
    errors = np.concatenate(
        [(kappa.offset(p) - p["d_gene"][:, None] + p["b"][..., None] * measured) @ contrast for p in chunks]
    )
    common = np.concatenate([p.get("mu_b", p["b"].mean(axis=1))[:, None, None] for p in chunks]) * (measured @ contrast)
    return variance @ contrast**2 + (errors - common).var(axis=0)
