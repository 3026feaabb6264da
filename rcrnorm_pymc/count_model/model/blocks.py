"""The count model in PyMC, given the calibration. docs/model.md has the same equations.

count ~ NegativeBinomial with mean B rho + 10^eta                     observe
eta   = a + b (phi + kappa + lots + removed columns) + d + e          genes, unwanted
kappa = lambda + level + factors + kept columns + sigma t             genes, covariation
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.model.background import largest_rho, positive_offsets
from rcrnorm_pymc.count_model.model.design import LEVEL_FREEDOM, Term, by_sample, design_of, lot_codings, lot_shares
from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM
from rcrnorm_pymc.count_model.model.integrated import LogSignal, count_parameters
from rcrnorm_pymc.count_model.model.integration import FREEDOM, SCALE_PER_SD
from rcrnorm_pymc.model.blocks import Blocks, GeneTerms, Two
from rcrnorm_pymc.model.distributions import scalar
from rcrnorm_pymc.model.standard import standard
from rcrnorm_pymc.model.study import Study


def observe(name: str, dim: str, count: np.ndarray, mean: TensorVariable, signal: LogSignal) -> None:
    """Observe counts of mean background + 10^eta, with eta ~ N(mean, sd^2)."""
    eta = pm.Normal(f"log_signal_{name}", mean, signal.sd, dims=("lane", dim))
    parameters = count_parameters(eta, signal.background, signal.dispersion)
    y = pm.NegativeBinomial(f"y_{name}", **parameters, observed=count, dims=("lane", dim))
    y.tag.log_signal = signal  # LOO integrates eta and kappa out, and needs only this.


def positives(study: Study, a: TensorVariable, b: TensorVariable) -> None:
    """Equation (2), for the log signal of the positives."""
    d = pm.Normal("d_pos", 0, scalar("sigma_d", study.priors.sigma_d), dims="positive")
    sigma_e = scalar("sigma_e", study.priors.sigma_e)
    mean, (level, dispersion) = a + b * study.x_pos + d + positive_offsets(study), study.background
    signal = LogSignal(mean, 0.0, sigma_e, level[:, None], dispersion)
    observe("pos", "positive", study.data.positive.to_numpy().T, mean, signal)


def loading(study: Study) -> TensorVariable:
    """Return phi, unbounded: crude estimates are biased in just the low-input lanes that this model is for."""
    return pm.ZeroSumNormal("phi", study.priors.phi.sigma, dims="lane")


def gene_means(study: Study) -> TensorVariable:
    """Return lambda, with one wide prior for all genes."""
    return pm.Normal("lam", study.priors.lam.mu, study.priors.lam.sigma, dims="gene")


def gene_sds(study: Study) -> TensorVariable:
    """Return each gene's own SD, shrunk toward the typical one of its class."""
    typical = scalar("sigma_kappa", study.priors.sigma_kappa)
    if study.housekeeping.any():
        typical = pt.where(study.housekeeping, scalar("sigma_kappa_hk", study.priors.sigma_kappa_hk), typical)
    return pm.LogNormal("sigma_gene", pt.log(typical), scalar("sigma_spread", study.priors.sigma_spread), dims="gene")


def coefficients(study: Study, term: Term) -> TensorVariable:
    """Return each gene's coefficients on some columns. They have heavy tails, and a scale that is learned."""
    design, priors, model = design_of(study), study.priors, pm.modelcontext(None)
    model.add_coord(term.dim, term.labels)
    is_known, prior = term.name != "factor_loading", priors.log_sigma_column
    scale = pm.LogNormal(f"sigma_{term.suffix}", prior.mu, prior.sigma, dims=term.dim) / term.unit
    mean = 0.0
    if design.has_level:  # The regular genes may follow a column as a whole.
        sd = priors.level_slope_sd / term.unit if is_known else scale
        mean += pm.Normal(f"mu_{term.suffix}", 0, sd, dims=term.dim)[:, None] * ~design.reference
    if is_known and "factor_loading" in model.named_vars:  # The factor scores regress on the columns.
        sd = priors.score_slope_sd / np.reshape(term.unit, (-1, 1))
        slopes = pm.Normal(f"score_slope_{term.suffix}", 0, sd, dims=(term.dim, "component"))
        mean += slopes @ model["factor_loading"]
    # In what is kept, the housekeepers' prior is all that says where zero lies.
    is_steady = design.reference & term.is_kept
    freedom = np.where(is_steady, HOUSEKEEPER_FREEDOM, term.freedom)
    narrowing = np.where(is_steady, priors.housekeeper_scale, 1)
    return pm.StudentT(term.name, freedom, mu=mean, sigma=scale[:, None] * narrowing, dims=(term.dim, "gene"))


def _known_terms(study: Study, *, kept: bool) -> Any:
    """Return the sum of the kept, or of the removed, columns of the design times their coefficients."""
    total, codings = 0.0, lot_codings(study)
    for term in (term for term in design_of(study).terms if term.is_kept == kept):
        columns, effect = term.columns, coefficients(study, term)
        if (name := term.name.removesuffix("_raw")) in codings:  # Over the lots, these sum to zero.
            columns = lot_shares(study, name)
            effect = pm.Deterministic(name, codings[name].to_numpy() @ effect, dims=("lot", "gene"))
        total += columns @ effect
    return total


def covariation(study: Study) -> TensorVariable:
    """Return what the genes of a sample have in common: a level, latent factors, and the columns that are kept."""
    design, samples = design_of(study), "specimen" if "specimen" in study.coords else "lane"
    shared = pt.as_tensor(0.0)
    if design.has_level:
        scale = scalar("sigma_level", study.priors.sigma_level)
        level = pm.StudentT("sample_level", LEVEL_FREEDOM, mu=0, sigma=scale, dims=samples)
        shared += level[design.sample, None] * ~design.reference
    if design.factors:
        loadings = coefficients(study, design.factor_term)
        shared += pm.Normal("factor_score", dims=(samples, "component"))[design.sample] @ loadings
    return shared + _known_terms(study, kept=True)


def unwanted(study: Study) -> TensorVariable:
    """Return what is taken out of the values: the effects of the lots and of the columns that are removed."""
    return pt.as_tensor(_known_terms(study, kept=False))


def probe_backgrounds(study: Study) -> TensorVariable:
    """Return rho, each probe's own background as a multiple of its lane's. Each lot has its own probes."""
    prior, has_lots = study.priors.log_rho, study.lot_codes.any()
    unbounded, dims = pm.LogNormal.dist(prior.mu, prior.sigma), ("lot", "gene") if has_lots else "gene"
    rho = pm.Truncated("rho", unbounded, lower=0, upper=largest_rho(prior), dims=dims)
    return rho[study.lot_codes] if has_lots else rho


def lane_noise(study: Study) -> TensorVariable:
    """Return each lane's factor on the technical error. Its log is a line in the lane's amount of signal.

    Only a replicate has a deviation from that line. In any other lane, that could not be told from an unusual sample.
    """
    design, priors = design_of(study), study.priors
    pm.modelcontext(None).add_coord("replicate", study.data.lanes[design.is_replicate])
    deviation = pm.ZeroSumNormal(
        "noise_deviation", scalar("sigma_lane_noise", priors.sigma_lane_noise), dims="replicate"
    )
    line = scalar("lane_noise_slope", priors.lane_noise_slope) * design.lane_signal()
    return pm.Deterministic("lane_noise", pt.exp(line[design.is_replicate].inc(deviation)), dims="lane")


def technical_error(study: Study) -> TensorVariable:
    """Return the SD of each count's error e as replicates show it: its gene's, times its lane's factor."""
    typical = scalar("mu_technical", study.priors.mu_technical)
    spread = scalar("sigma_technical_spread", study.priors.sigma_technical_spread)
    return lane_noise(study)[:, None] * pm.LogNormal("sigma_technical", pt.log(typical), spread, dims="gene")


def expression(study: Study, mean: TensorVariable, scale: TensorVariable) -> TensorVariable:
    """Return kappa, with heavy tails, so that a clear count overrules what the rest of the model expects."""
    if "specimen" not in study.coords:
        return pm.StudentT("kappa", FREEDOM, mu=mean, sigma=scale, dims=("lane", "gene"))
    design = design_of(study)  # Replicates hold one sample, and so share one kappa.
    averaging = by_sample(np.eye(len(design.sample)), design.sample)[design.first_lanes]
    mean, scale = (averaging @ pt.broadcast_to(table, design.counts.shape) for table in (mean, scale))
    of_sample = pm.StudentT("kappa_of_sample", FREEDOM, mu=mean, sigma=scale, dims=("specimen", "gene"))
    return pm.Deterministic("kappa", of_sample[design.sample], dims=("lane", "gene"))


@standard
def genes(study: Study, t: GeneTerms) -> Two:
    """Equations (4)-(5), for the log signal."""
    scale = SCALE_PER_SD * t.sigma_kappa
    kappa = expression(study, t.lam, scale)
    sd = technical_error(study) if design_of(study).has_technical_error else t.sigma_e
    background = study.gene_background * probe_backgrounds(study)
    signal = LogSignal(t.mean_given(t.lam), t.b * scale, sd, background, study.priors.dispersion)
    observe("gene", "gene", study.data.genes.to_numpy().T, t.mean_given(kappa), signal)
    return kappa, pt.zeros_like(kappa)


COUNT_BLOCKS = Blocks(
    positives=positives,
    negatives=None,
    loading=loading,
    unwanted=unwanted,
    gene_means=gene_means,
    covariation=covariation,
    gene_sds=gene_sds,
    genes=genes,
    counts=True,
)
