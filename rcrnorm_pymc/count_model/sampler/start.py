"""Where the chains of a cohort start: at crude estimates, scattered so that chains that have not met will show it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.model.design import Design, by_sample
from rcrnorm_pymc.count_model.model.likelihood import crude_log_signal
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler.layout import Layout, make_chain, make_data
from rcrnorm_pymc.count_model.sampler.state import LAM, PROBE, Chain, fill_derived
from rcrnorm_pymc.gibbs.prior_density import compiled, start_within

# A strong gene lies so far above background, in multiples and in counts, in all but a fifth of the lanes. A probe's own
# background can be three times the expected one, and a gene's counts must stand clear of that too.
STRONG_TIMES, STRONG_COUNTS = 5, 10
GUESSES = {
    **{"sigma_kappa": 0.2, "sigma_kappa_hk": 0.1, "sigma_spread": 0.5, "sigma_level": 0.1},
    **{"mu_technical": 0.05, "sigma_technical_spread": 0.5, "sigma_lane_noise": 0.3, "lane_noise_slope": 0.0},
}
COLUMN_SCALE = 0.1
SD_SCATTER, PHI_SCATTER, FACTOR_SCATTER = 0.3, 0.05, 0.3  # How chains differ at the start. The first is of log SDs.


def strength(design: Design) -> np.ndarray:
    """Return how far each gene lies above background. From 1 up, its counts pin its log signals down."""
    return np.quantile(design.counts / (STRONG_TIMES * design.background + STRONG_COUNTS), 0.2, axis=0)


def crude_loading(amount: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return each lane's loading, from the amounts of the strongest genes. Only they show that of a weak lane."""
    return np.median((amount - typical)[:, typical >= np.quantile(typical, 0.8)], axis=1)


def principal_components(layout: Layout) -> np.ndarray:
    """Return each lane's scores on the main patterns that the design and the loading leave, with variances of 1."""
    design, known = layout.design, layout.known_columns()
    signal = crude_log_signal(design.counts, design.background)
    residual = signal - crude_loading(signal, signal.mean(axis=0))[:, None]
    residual -= known @ np.linalg.lstsq(known, residual)[0]
    residual *= (design.counts > 2 * design.background).mean(axis=0) / (
        residual.std(axis=0) + GUESSES["sigma_kappa_hk"]
    )
    residual = by_sample(residual - residual.mean(axis=1, keepdims=True), design.sample)
    return np.linalg.svd(residual, full_matrices=False)[0][:, : design.factors] * np.sqrt(len(residual))


def start_chain(
    layout: Layout, priors: CountPriors, calibration: Mapping[str, Any], scores: np.ndarray, rng: np.random.Generator
) -> Chain:
    """Return a chain of stage 2. Its genes must rise in `strength`, and `scores` are their `principal_components`."""
    design = layout.design
    data = make_data(layout, priors)._replace(
        first_free=PROBE if "sigma_d" in calibration else LAM,
        weak=int((strength(design) < 1).sum()),
        is_cohort=True,
        draws_error=bool(design.has_technical_error),
    )
    chain = make_chain(layout, data, rng)
    s, (lanes, panel) = chain.state, design.counts.shape
    variables = layout.variables(s.of_genes, s.of_lanes)
    guesses = {name: start_within(compiled(getattr(priors, name)), guess, rng) for name, guess in GUESSES.items()}
    for name, value in {**guesses, **calibration}.items():
        if name in variables:
            variables[name][...] = value
    s.score[:] = scores[design.first_lanes] + rng.normal(0, FACTOR_SCATTER, s.score.shape)
    s.lane_noise[:] = np.exp(s.p.lane_noise_slope * chain.data.lane_signal)
    s.sigma[:] = COLUMN_SCALE
    s.sigma_gene[:] = rng.lognormal(np.log(GUESSES["sigma_kappa"]), SD_SCATTER, panel)
    s.sigma_technical[:] = rng.lognormal(np.log(GUESSES["mu_technical"]), SD_SCATTER, panel)

    # A probe's background is no higher than its lowest counts.
    scattered = np.exp(priors.log_rho.mu + priors.log_rho.sigma * rng.uniform(-1, 1, panel))
    s.rho[:] = np.minimum(scattered, np.quantile((design.counts + 1) / design.background, 0.3, axis=0))
    s.eta[:] = crude_log_signal(design.counts, design.background * s.rho[0])
    amount = (s.eta - s.a[:, None]) / s.b[:, None]
    phi = crude_loading(amount, amount.mean(axis=0)) + rng.normal(0, PHI_SCATTER, lanes)
    s.phi[:], s.coefficient[LAM] = phi - phi.mean(), amount.mean(axis=0)
    s.residual[:] = by_sample(amount - s.phi[:, None] - s.coefficient[LAM], design.sample)[design.first_lanes]
    fill_derived(chain)
    return chain
