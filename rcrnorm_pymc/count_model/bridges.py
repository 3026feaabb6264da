"""The model of lot effects and technical error, fitted to lanes that hold the same RNA.

For one gene, lane i measures value_i ~ N(sample_s(i) + effect_l(i), variance_i + q_i tau^2), where q_i says how
noisy the lane is. Each sample's level has a flat prior and is integrated out, so only differences within a sample
count. The effects are N(0, sigma_lot^2 + tau^2), since a probe that is erratic from lane to lane is also likely to
differ between lots. Both tau and sigma_lot are the gene's own, shrunk toward those of the panel.
`blocks.bridge_model` is the same in PyMC.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.model.priors import Normal
from rcrnorm_pymc.model.shrinkage import Axis, shrink

TAU = Axis(np.log(np.geomspace(0.002, 1.0, 28)), Normal(np.log(0.04), 0.7))
# Heavy tails, because now and then a probe is redesigned or fails on one lot.
SIGMA_LOT = Axis(np.log(np.geomspace(0.004, 2.0, 28)), Normal(np.log(0.1), 0.7), freedom=3)


class Evidence(NamedTuple):
    """The likelihood of a gene's lot effects at one tau, along the eigenvectors `axes` of their precision."""

    axes: np.ndarray
    precision: np.ndarray
    linear: np.ndarray
    log_constant: np.ndarray


class LotDraws(NamedTuple):
    """Draws of the `effect`, as draw x lot x gene, and of `tau`, and the fitted priors of log tau and log sigma_lot."""

    effect: np.ndarray
    tau: np.ndarray
    priors: tuple[Normal, ...]


def _totals(values: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """Return the sums of the rows that share a code."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))), (size, len(codes))) @ values


def _evidence(measured: Measured, sample: np.ndarray, lot: np.ndarray, lots: int, technical: np.ndarray) -> Evidence:
    weight, samples = 1 / (measured.variance + technical), sample.max() + 1
    by_sample_and_lot = _totals(weight, sample * lots + lot, samples * lots).T.reshape(-1, samples, lots)
    by_sample = by_sample_and_lot.sum(axis=2)
    residual = measured.value - (_totals(weight * measured.value, sample, samples) / by_sample.T)[sample]
    shared = by_sample_and_lot.transpose(0, 2, 1) @ (by_sample_and_lot / by_sample[:, :, None])
    precision, axes = np.linalg.eigh(by_sample_and_lot.sum(axis=1)[:, :, None] * np.eye(lots) - shared)
    linear = np.einsum("glj,lg->gj", axes, _totals(weight * residual, lot, lots))
    deviance = (weight * residual**2 - np.log(weight)).sum(axis=0) + np.log(by_sample).sum(axis=1)
    return Evidence(axes, np.maximum(precision, 0), linear, -deviance / 2)


def draw_effects(
    measured: Measured,
    sample: np.ndarray,
    lot: np.ndarray,
    lots: int,
    draws: int,
    rng: np.random.Generator,
    *,
    replicated: bool = True,
    lane_factor: np.ndarray | float = 1.0,
) -> LotDraws:
    """Return independent draws from the posterior. `sample` and `lot` number each lane's, from 0.

    Without `replicated`, the variances are taken to be complete, and tau is next to nothing. `lane_factor` is q.
    """
    tau_axis = TAU if replicated else TAU._replace(nodes=TAU.nodes[:1])
    taus, sigmas = np.exp(tau_axis.nodes), np.exp(SIGMA_LOT.nodes)
    given_tau = (_evidence(measured, sample, lot, lots, np.reshape(lane_factor, (-1, 1)) * tau**2) for tau in taus)
    e = Evidence(*(np.stack(part, axis=1) for part in zip(*given_tau, strict=True)))

    def log_likelihood(sigma: float) -> np.ndarray:
        variance = sigma**2 + taus[:, None] ** 2
        gain = e.linear**2 / (e.precision + 1 / variance) - np.log1p(variance * e.precision)
        return e.log_constant + gain.sum(axis=2) / 2

    shrunk = shrink(np.stack([log_likelihood(sigma) for sigma in sigmas], axis=2), tau_axis, SIGMA_LOT)
    effect, tau = np.empty((draws, lots, len(e.axes))), np.empty((draws, len(e.axes)))
    for g, weights in enumerate(shrunk.weights):
        at_tau, at_sigma = np.unravel_index(rng.choice(weights.size, draws, p=weights.ravel()), weights.shape)
        precision = e.precision[g, at_tau] + 1 / (sigmas[at_sigma, None] ** 2 + taus[at_tau, None] ** 2)
        along_axes = rng.normal(e.linear[g, at_tau] / precision, precision**-0.5)
        effect[:, :, g], tau[:, g] = np.einsum("dlj,dj->dl", e.axes[g, at_tau], along_axes), taus[at_tau]
    return LotDraws(effect, tau, shrunk.priors)
