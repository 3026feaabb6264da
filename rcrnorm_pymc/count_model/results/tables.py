"""The tables of a fit that hold each lane's own measurements, beside the posterior of kappa."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.count_model.results.measurements import Measurements, measure
from rcrnorm_pymc.model.expression import Tables
from rcrnorm_pymc.model.interface import Draws

# Near background the counts hardly tell a weak gene from a high background. So such a count is read at this many
# quantiles of its gene's posterior, from the one to the other. At so many times its expected background, one
# reading is enough.
NODES, FAR_ABOVE = 4, 6


def posterior_means(kappa: CountKappa) -> Draws:
    """Return the parameters' posterior means, as one draw."""
    return {name: values.mean(axis=0, keepdims=True, dtype=float) for name, values in kappa.parameters.items()}


def _nodes(kappa: CountKappa) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's mean log signal less its posterior mean, and its rho, in each quarter of their posterior."""
    p = kappa.parameters
    signal = p["b"].mean(axis=1, keepdims=True) * (p["cohort_mean"] + p["phi"].mean(axis=1, keepdims=True))
    signal = signal + p["a"].mean(axis=1, keepdims=True) + p["d_gene"]
    rho = p["rho"].reshape(len(signal), -1, signal.shape[1])
    parts = np.array_split(np.argsort(signal - np.log10(rho).mean(axis=1), axis=0), min(NODES, len(signal)))
    signals = np.array([np.take_along_axis(signal, part, 0).mean(axis=0) for part in parts])
    rhos = np.array([np.take_along_axis(rho, part[:, None], 0).mean(axis=0) for part in parts])
    return signals - signal.mean(axis=0), rhos


def measurement_tables(
    kappa: CountKappa, spread: np.ndarray, more_loading: np.ndarray | float = 0.0, workers: int = 1
) -> Tables:
    """Return each count as a measurement of its lane. `spread` is each gene's SD over the cohort.

    The tables are "measured", on kappa's scale, with its "measured_variance"; the log10 normalized counts, as
    "log_counts"; and "above_background". An extension's own terms of the loading are `more_loading`.
    """
    means, design, dispersion = posterior_means(kappa), kappa.design, kappa.study.priors.dispersion
    b, technical = means["b"][0, :, None], kappa.technical_error(means)[0]
    offset = kappa.offset(means)[0] + b * more_loading
    mean, sd = offset + b * means["cohort_mean"], np.hypot(b * spread, technical)

    is_near = design.counts < FAR_ABOVE * design.background
    tables = np.zeros((3, *offset.shape))
    far = ~is_near
    tables[:, far] = measure(design.counts[far], kappa.background(means)[0][far], dispersion, mean[far], sd[far])
    (lane, gene), (shifts, rhos) = np.nonzero(is_near), _nodes(kappa)
    backgrounds = design.background[is_near] * rhos[:, design.lot[lane] % rhos.shape[1], gene]

    def at_node(background: np.ndarray, shift: np.ndarray) -> Measurements:
        return measure(design.counts[is_near], background, dispersion, mean[is_near] + shift[gene], sd[is_near])

    with ThreadPoolExecutor(workers) as pool:
        tables[:, is_near] = np.mean(list(pool.map(at_node, backgrounds, shifts)), axis=0)

    signal, variance, above = tables
    measured = (signal - offset) / b
    return {
        "measured": measured,
        "measured_variance": (variance + technical**2) / b**2,
        "log_counts": means.get("mu_a", 0) + means.get("mu_b", 1) * measured + means["d_gene"],
        "above_background": above,
    }
