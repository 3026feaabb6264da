"""The count model in PyMC, given the calibration. docs/model.md has the same equations.

count ~ NegativeBinomial with mean B rho + 10^eta                     observe
eta   = a + b (phi + kappa + lots + removed columns) + d + e          genes, unwanted
kappa = lambda + level + factors + kept columns + sigma t             genes, level, factors, kept, lot_shift
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.integrals.grid import FREEDOM, SCALE_PER_SD
from rcrnorm_pymc.count_model.integrals.marginal import LogSignal
from rcrnorm_pymc.count_model.model.background import largest_rho, positive_offsets
from rcrnorm_pymc.count_model.model.design import LEVEL_FREEDOM, Term, by_sample, design_of, lot_codings, lot_shares
from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM
from rcrnorm_pymc.count_model.model.integrated import Counted, count_parameters
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.paper.equations import GeneTerms, Two
from rcrnorm_pymc.paper.standard import standard
from rcrnorm_pymc.priors.to_pymc import scalar
from rcrnorm_pymc.study import Study


def observe(name: str, dim: str, count: np.ndarray, mean: TensorVariable, counted: Counted) -> None:
    """Observe counts of mean background + 10^eta, with eta ~ N(mean, sd^2)."""
    eta = pm.Normal(f"log_signal_{name}", mean, counted.signal.sd, dims=("lane", dim))
    parameters = count_parameters(eta, counted.signal.background, counted.dispersion)
    y = pm.NegativeBinomial(f"y_{name}", **parameters, observed=count, dims=("lane", dim))
    y.tag.counted = counted  # NUTS and LOO integrate eta and kappa out, and need only this.


def positives(study: Study, a: TensorVariable, b: TensorVariable) -> None:
    """Equation (2), for the log signal of the positives."""
    d = pm.Normal("d_pos", 0, scalar("sigma_d", study.priors.sigma_d), dims="positive")
    sigma_e = scalar("sigma_e", study.priors.sigma_e)
    mean, (level, dispersion) = a + b * study.x_pos + d + positive_offsets(study), study.background
    counted = Counted(LogSignal(mean, 0.0, sigma_e, level[:, None]), dispersion, level[:, None])
    observe("pos", "positive", study.data.positive.to_numpy().T, mean, counted)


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


def housekeepers(study: Study) -> tuple[Any, Any]:
    """Return the prior of a housekeeper's change: a t's degrees of freedom, and its scale as a share of the others'."""
    return HOUSEKEEPER_FREEDOM, study.priors.housekeeper_scale


def _shared_effect(study: Study, term: Term, level_sd: Any) -> Any:
    """Return the part of each gene's coefficients that it shares with other genes."""
    design, model, shared = design_of(study), pm.modelcontext(None), 0.0
    if design.has_level:  # The regular genes may follow a column as a whole.
        shared += pm.Normal(f"mu_{term.suffix}", 0, level_sd, dims=term.dim)[:, None] * ~design.reference
    if tuple(model.named_vars_to_dims.get("factor_loading", ())) == ("component", "gene"):
        # The factor scores regress on the columns.
        sd = study.priors.score_slope_sd / np.reshape(term.unit, (-1, 1))
        slopes = pm.Normal(f"score_slope_{term.suffix}", 0, sd, dims=(term.dim, "component"))
        shared += slopes @ model["factor_loading"]
    return shared


def shared_keep_effect(study: Study) -> TensorVariable:
    """Add the part of "keep_effect" that genes share to the model, and return it as kept column x gene.

    It is what comes through the level and the factors. Call this in a `kept` block of your own, and add each gene's own
    part to it. Without it, the factors would take the columns' effects for themselves.
    """
    if study.kept is None:
        raise InputError("This model needs columns to keep. Name them, as in keep='~ group' (--keep).")
    (term,) = (term for term in design_of(study).terms if term.suffix == "keep")
    shared = _shared_effect(study, term, term.mean_sd(study.priors.level_slope_sd))
    return pt.broadcast_to(shared, (len(term.labels), len(study.housekeeping)))


def coefficients(study: Study, term: Term, housekeepers: tuple[Any, Any] | None = None) -> TensorVariable:
    """Return each gene's coefficients on some columns. They have heavy tails, and a scale that is learned."""
    pm.modelcontext(None).add_coord(term.dim, term.labels)
    prior, freedom, narrowing = study.priors.log_sigma_column, term.freedom, 1.0
    scale = pm.LogNormal(f"sigma_{term.suffix}", prior.mu, prior.sigma, dims=term.dim) / term.unit
    mean_sd = term.mean_sd(study.priors.level_slope_sd)
    mean = _shared_effect(study, term, scale if mean_sd is None else mean_sd)
    if housekeepers is not None:  # In what is kept, their prior is all that says where zero lies.
        is_steady = design_of(study).reference
        freedom, narrowing = pt.where(is_steady, housekeepers[0], freedom), pt.where(is_steady, housekeepers[1], 1.0)
    return pm.StudentT(term.name, freedom, mu=mean, sigma=scale[:, None] * narrowing, dims=(term.dim, "gene"))


def _known_terms(study: Study, suffixes: tuple[str, ...], housekeepers: tuple[Any, Any] | None) -> TensorVariable:
    """Return the sum of some of the design's columns times their coefficients."""
    total, codings = 0.0, lot_codings(study)
    for term in (term for term in design_of(study).terms if term.suffix in suffixes):
        columns, effect = term.columns, coefficients(study, term, housekeepers)
        if (name := term.name.removesuffix("_raw")) in codings:  # Over the lots, these sum to zero.
            columns = lot_shares(study, name)
            effect = pm.Deterministic(name, codings[name].to_numpy() @ effect, dims=("lot", "gene"))
        total += columns @ effect
    return pt.as_tensor(total)


def _by_sample(study: Study, distribution: Any, name: str, *dims: str, **parameters: Any) -> TensorVariable:
    """Add a variable for each sample, and return it for each lane. Replicates share theirs."""
    if "specimen" not in study.coords:
        return distribution(name, **parameters, dims=("lane", *dims))
    return distribution(name, **parameters, dims=("specimen", *dims))[study.sample_codes]


def level(study: Study) -> TensorVariable:
    """Return the change that all regular genes of a sample share. Without housekeepers, it is part of the loading."""
    design = design_of(study)
    if not design.has_level:
        return pt.as_tensor(0.0)
    scale = scalar("sigma_level", study.priors.sigma_level)
    shared = _by_sample(study, pm.StudentT, "sample_level", nu=LEVEL_FREEDOM, mu=0, sigma=scale)
    return shared[:, None] * ~design.reference


def factors(study: Study, housekeepers: tuple[Any, Any]) -> TensorVariable:
    """Return the latent factors: each sample's scores times each gene's loadings."""
    design = design_of(study)
    if not design.factors:
        return pt.as_tensor(0.0)
    loadings = coefficients(study, design.factor_term, housekeepers)
    return _by_sample(study, pm.Normal, "factor_score", "component") @ loadings


def covariation(study: Study) -> TensorVariable:
    """Return what the genes of a sample have in common: a level and latent factors."""
    return level(study) + factors(study, housekeepers(study))


def kept(study: Study, housekeepers: tuple[Any, Any]) -> TensorVariable:
    """Return the effects of the columns that are kept."""
    return _known_terms(study, ("keep",), housekeepers)


def lot_shift(study: Study, housekeepers: tuple[Any, Any]) -> TensorVariable:
    """Return the real differences between the samples of lots that bridges link."""
    return _known_terms(study, ("shift",), housekeepers)


def unwanted(study: Study) -> TensorVariable:
    """Return what is taken out of the values: the effects of the lots and of the columns that are removed."""
    return _known_terms(study, ("remove", "lot"), None)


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


def log_signal(t: GeneTerms, kappa: TensorVariable) -> TensorVariable:
    """Return eta less its error e. Here `t.phi` is the loading plus what is unwanted: the lots and removed columns."""
    return t.a + t.b * (t.phi + kappa) + t.d


@standard
def genes(study: Study, t: GeneTerms) -> Two:
    """Equations (4)-(5), for the log signal."""
    scale = SCALE_PER_SD * t.sigma_kappa
    kappa = expression(study, t.lam, scale)
    sd = technical_error(study) if design_of(study).has_technical_error else t.sigma_e
    background = study.gene_background * probe_backgrounds(study)
    signal = LogSignal(log_signal(t, t.lam), t.b * scale, sd, background)
    counted = Counted(signal, study.priors.dispersion, study.gene_background * largest_rho(study.priors.log_rho))
    observe("gene", "gene", study.data.genes.to_numpy().T, log_signal(t, kappa), counted)
    return kappa, pt.zeros_like(kappa)


COUNT_BLOCKS = Blocks(
    positives=positives,
    negatives=None,
    loading=loading,
    unwanted=unwanted,
    gene_means=gene_means,
    covariation=covariation,
    housekeepers=housekeepers,
    level=level,
    factors=factors,
    kept=kept,
    lot_shift=lot_shift,
    gene_sds=gene_sds,
    genes=genes,
    counts=True,
)
