"""The blocks that the count model swaps: a count's mean is background + 10^eta, with eta as the paper's Y."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.background import largest_rho, positive_offsets
from rcrnorm_pymc.count_model.bridges import SIGMA_LOT
from rcrnorm_pymc.count_model.integrated import LogSignal, count_parameters
from rcrnorm_pymc.count_model.likelihood import normal_likeness
from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.count_model.priors import SHIFT_SD
from rcrnorm_pymc.model.blocks import Blocks, GeneTerms, Two
from rcrnorm_pymc.model.distributions import normal_from_zero, standard_deviation
from rcrnorm_pymc.model.priors import Normal
from rcrnorm_pymc.model.standard import standard
from rcrnorm_pymc.model.study import Study

PINNED = {"positive": 1500, "gene": 200}  # Precisions of eta, reached near 300 and 60 counts.


def observe(
    name: str,
    dim: str,
    count: np.ndarray,
    level: np.ndarray,
    dispersion: float,
    mean: TensorVariable,
    sd: TensorVariable,
    rho: TensorVariable | float = 1.0,
) -> TensorVariable:
    """Observe counts of mean level x rho + 10^eta, with eta ~ N(mean, sd^2), and return eta."""
    # Only NUTS's coordinates differ between counts: eta is measured from the count where that pins it down, and from
    # its prior where not. Started far below a high count, NUTS would stay there, calling it a burst of background.
    centre, precision = normal_likeness(count, level, dispersion)
    pinned = (precision > PINNED[dim]) & (count > 5 * level)
    origin, unit = pt.where(pinned, centre, mean), pt.where(pinned, precision**-0.5, sd)
    eta = origin + unit * normal_from_zero(f"z_{name}", (mean - origin) / unit, sd / unit, dims=("lane", dim))
    background = level * rho
    parameters = count_parameters(eta, background, dispersion)
    y = pm.NegativeBinomial(f"y_{name}", **parameters, observed=count, dims=("lane", dim))
    y.tag.log_signal = LogSignal(mean, sd, background, dispersion)  # LOO integrates eta out, and needs only these.
    return eta


def positives(study: Study, a: TensorVariable, b: TensorVariable) -> None:
    """Equation (2), for the log signal of the positives."""
    d = pm.Normal("d_pos", 0, standard_deviation("sigma_d", study.priors.sigma_d), dims="positive")
    sigma_e = standard_deviation("sigma_e", study.priors.sigma_e)
    mean = a + b * study.x_pos + d + positive_offsets(study)
    level, dispersion = study.background
    observe("pos", "positive", study.data.positive.to_numpy().T, level[:, None], dispersion, mean, sigma_e)


def loading(study: Study) -> TensorVariable:
    """Return phi, unbounded: crude estimates are biased in just the low-input lanes that this model is for."""
    return pm.ZeroSumNormal("phi", study.priors.phi.sigma, dims="lane")


def gene_means(study: Study) -> TensorVariable:
    """Return lambda, with one wide prior for all genes, and shifted in each lot if there are several."""
    lam = pm.Normal("lam", study.priors.lam.mu, study.priors.lam.sigma, dims="gene")
    if not study.lot_codes.any():
        return lam
    shift = pm.ZeroSumNormal("shift_by_gene", SHIFT_SD, dims=("gene", "lot"))  # PyMC constrains the last axis.
    return lam + pm.Deterministic("lam_shift", shift.T, dims=("lot", "gene"))[study.lot_codes]


def probe_backgrounds(study: Study) -> TensorVariable:
    """Return rho, each probe's own background as a multiple of its lane's. Each lot has its own probes."""
    prior, has_lots = study.priors.log_rho, study.lot_codes.any()
    unbounded, dims = pm.LogNormal.dist(prior.mu, prior.sigma), ("lot", "gene") if has_lots else "gene"
    rho = pm.Truncated("rho", unbounded, lower=0, upper=largest_rho(prior), dims=dims)
    return rho[study.lot_codes] if has_lots else rho


def gene_sds(study: Study) -> TensorVariable:
    """Return each gene's own SD, shrunk toward the typical one of its class."""
    prior = study.priors.log_sigma_kappa
    typical = pm.LogNormal("sigma_kappa", prior.mu, prior.sigma)
    if study.housekeeping.any():
        typical = pt.where(study.housekeeping, pm.LogNormal("sigma_kappa_hk", prior.mu, prior.sigma), typical)
    spread = standard_deviation("sigma_spread", study.priors.sigma_spread)
    return pm.LogNormal("sigma_gene", pt.log(typical), spread, dims="gene")


@standard
def genes(study: Study, t: GeneTerms) -> Two:
    """Equations (4)-(5), for the log signal."""
    count, level, rho = study.data.genes.to_numpy().T, study.gene_background, probe_backgrounds(study)
    eta = observe("gene", "gene", count, level, study.priors.dispersion, t.mean_given(t.lam), t.marginal_sd(), rho)
    return t.kappa_given(eta)


def bridge_model(
    measured: Measured,
    sample: np.ndarray,
    lot: np.ndarray,
    lane_factor: np.ndarray,
    log_tau: Normal,
    log_sigma_lot: Normal,
) -> pm.Model:
    """Return stage 3: the lots' effects and the technical errors, from lanes that hold the same RNA."""
    genes, lots = measured.value.shape[1], lot.max() + 1
    with pm.Model(model=None) as model:
        tau = pm.LogNormal("sigma_technical", log_tau.mu, log_tau.sigma, shape=genes)
        heavy_tailed = pm.StudentT.dist(SIGMA_LOT.freedom, mu=log_sigma_lot.mu, sigma=log_sigma_lot.sigma)
        log_sd = pm.Uniform("log_sigma_lot", SIGMA_LOT.nodes[0], SIGMA_LOT.nodes[-1], shape=genes)
        pm.Potential("log_sigma_lot_prior", pm.logp(heavy_tailed, log_sd))
        effect_sd = pt.sqrt(pt.exp(2 * log_sd) + tau**2)
        effect = pm.Deterministic("lot_effect", effect_sd * pm.Normal("z_lot", shape=(lots, genes)))
        level = pm.Flat("level", shape=(sample.max() + 1, genes))
        variance = measured.variance + lane_factor[:, None] * tau**2
        pm.Normal("value", level[sample] + effect[lot], pt.sqrt(variance), observed=measured.value)
    return model


COUNT_BLOCKS = Blocks(
    positives=positives,
    negatives=None,
    loading=loading,
    gene_means=gene_means,
    gene_sds=gene_sds,
    genes=genes,
    counts=True,
)
