"""The blocks that the count model swaps: a count's mean is background + 10^eta, with eta as the paper's Y."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.likelihood import normal_likeness
from rcrnorm_pymc.data.negatives import size
from rcrnorm_pymc.model.blocks import Blocks, GeneTerms, Two
from rcrnorm_pymc.model.distributions import normal_from_zero, standard_deviation
from rcrnorm_pymc.model.study import Study

PINNED = {"positive": 1500, "gene": 200}  # Precisions of eta, reached near 300 and 60 counts.


def observe(
    study: Study, name: str, dim: str, count: np.ndarray, mean: TensorVariable, sd: TensorVariable
) -> TensorVariable:
    """Observe counts of mean background + 10^eta, with eta ~ N(mean, sd^2), and return eta."""
    background = study.background.level[:, None]
    centre, precision = np.vectorize(normal_likeness)(count, background, study.background.dispersion)
    # Only NUTS's coordinates differ between counts: eta is measured from the count where that pins it down, and from
    # its prior where not. Started far below a high count, NUTS would stay there, calling it a burst of background.
    pinned = precision > PINNED[dim]
    origin, unit = pt.where(pinned, centre, mean), pt.where(pinned, np.maximum(precision, 1) ** -0.5, sd)
    eta = origin + unit * normal_from_zero(f"z_{name}", (mean - origin) / unit, sd / unit, dims=("lane", dim))
    mu = background + 10**eta
    alpha = size(mu, background, study.background.dispersion)  # Poisson, but for a background that varies.
    pm.NegativeBinomial(f"y_{name}", mu=mu, alpha=alpha, observed=count, dims=("lane", dim))
    return eta


def positives(study: Study, a: TensorVariable, b: TensorVariable) -> None:
    """Equation (2), for the log signal of the positives."""
    d = pm.Normal("d_pos", 0, standard_deviation("sigma_d", study.priors.sigma_d), dims="positive")
    sigma_e = standard_deviation("sigma_e", study.priors.sigma_e)
    observe(study, "pos", "positive", study.data.positive.to_numpy().T, a + b * study.x_pos + d, sigma_e)


def loading(study: Study) -> TensorVariable:
    """Return phi, unbounded: crude estimates are biased in just the low-input lanes that this model is for."""
    return pm.ZeroSumNormal("phi", study.priors.phi.sigma, dims="lane")


def gene_means(study: Study) -> TensorVariable:
    """Return lambda, with one wide prior for all genes."""
    return pm.Normal("lam", study.priors.lam.mu, study.priors.lam.sigma, dims="gene")


def gene_sds(study: Study) -> TensorVariable:
    """Return each gene's own SD, shrunk toward the typical one of its class."""
    prior = study.priors.log_sigma_kappa
    typical = pm.LogNormal("sigma_kappa", prior.mu, prior.sigma)
    if study.housekeeping.any():
        typical = pt.where(study.housekeeping, pm.LogNormal("sigma_kappa_hk", prior.mu, prior.sigma), typical)
    spread = standard_deviation("sigma_spread", study.priors.sigma_spread)
    return pm.LogNormal("sigma_gene", pt.log(typical), spread, dims="gene")


def genes(study: Study, t: GeneTerms) -> Two:
    """Equations (4)-(5), for the log signal."""
    return t.kappa_given(
        observe(study, "gene", "gene", study.data.genes.to_numpy().T, t.mean_given(t.lam), t.marginal_sd())
    )


COUNT_BLOCKS = Blocks(
    positives=positives,
    negatives=None,
    loading=loading,
    gene_means=gene_means,
    gene_sds=gene_sds,
    genes=genes,
    counts=True,
)
