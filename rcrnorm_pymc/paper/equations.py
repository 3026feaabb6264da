"""Equations (2)-(5) of Jia et al. (2019), one block each. Tables are lanes x probes, and a, b, phi are columns."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.paper.marginal import kappa_given_rest, marginal_variance
from rcrnorm_pymc.paper.standard import standard
from rcrnorm_pymc.priors.to_pymc import scalar, zero_sum_uniform
from rcrnorm_pymc.study import Study

type Two = tuple[TensorVariable, TensorVariable]


class GeneTerms(NamedTuple):
    """What the other blocks give equations (4)-(5). Each broadcasts to lane x gene.

    `a` and `b` are columns, and so is `phi` unless it includes a gene term. `lam` and `sigma_kappa` are the mean and SD
    of kappa. `d` is the genes' probe effect, and `sigma_e` the SD of the errors.
    """

    a: TensorVariable
    b: TensorVariable
    phi: TensorVariable
    lam: TensorVariable
    sigma_kappa: TensorVariable
    d: TensorVariable
    sigma_e: TensorVariable

    def mean_given(self, kappa: Any) -> TensorVariable:
        """Return the mean of Y_ig in equations (4) and (5)."""
        return self.a + self.b * (self.phi + kappa) + self.d

    def marginal_variance(self) -> TensorVariable:
        """Return the variance of Y_ig with kappa integrated out. Its mean is then ``mean_given(lam)``."""
        return marginal_variance(self.b, self.sigma_kappa, self.sigma_e)

    def marginal_sd(self) -> TensorVariable:
        """Return the root of `marginal_variance`."""
        return pt.sqrt(self.marginal_variance())

    def kappa_given(self, y: Any) -> Two:
        """Return the mean and variance of kappa given Y."""
        return kappa_given_rest(y - self.mean_given(self.lam), self.b, self.lam, self.sigma_kappa, self.sigma_e)


def lines(study: Study) -> Two:
    """Give each lane a line: a_i ~ N(mu_a, sigma_a^2) and b_i ~ N(mu_b, sigma_b^2). Return a and b."""
    priors = study.priors
    mu_a, mu_b = scalar("mu_a", priors.mu_a), scalar("mu_b", priors.mu_b)
    a = pm.Normal("a", mu_a, scalar("sigma_a", priors.sigma_a), dims="lane")
    b = pm.Normal("b", mu_b, scalar("sigma_b", priors.sigma_b), dims="lane")
    return a[:, None], b[:, None]


def positives(study: Study, a: TensorVariable, b: TensorVariable) -> None:
    """Equation (2): Y_ip = a_i + b_i X_p + d_p + e_ip. The genes share its sigma_d and sigma_e."""
    d = pm.Normal("d_pos", 0, scalar("sigma_d", study.priors.sigma_d), dims="positive")
    sigma_e = scalar("sigma_e", study.priors.sigma_e)
    pm.Normal("y_pos", a + b * study.x_pos + d, sigma_e, observed=study.y_pos, dims=("lane", "positive"))


def negatives(study: Study, a: TensorVariable, b: TensorVariable, sum_to_zero: bool) -> None:
    """Equation (3): Y_in = a_i + b_i c + d_n + e_in."""
    c = scalar("c", study.priors.c)
    sigma_d = scalar("sigma_d_neg", study.priors.sigma_d_neg)
    d = (pm.ZeroSumNormal if sum_to_zero else pm.Normal)("d_neg", sigma=sigma_d, dims="negative")
    sigma_e = scalar("sigma_e_neg", study.priors.sigma_e_neg)
    pm.Normal("y_neg", a + b * c + d, sigma_e, observed=study.y_neg, dims=("lane", "negative"))


@standard
def explicit_genes(study: Study, t: GeneTerms) -> Two:
    """Equations (4)-(5): Y_ig = a_i + b_i (phi_i + kappa_ig) + d_g + e_ig, kappa_ig ~ N(lambda_g, sigma_kappa^2)."""
    kappa = pm.Normal("kappa", t.lam, t.sigma_kappa, dims=("lane", "gene"))
    pm.Normal("y_gene", t.mean_given(kappa), t.sigma_e, observed=study.y_gene, dims=("lane", "gene"))
    return kappa, pt.zeros_like(kappa)


@standard
def marginal_genes(study: Study, t: GeneTerms) -> Two:
    """Equations (4)-(5) with kappa integrated out. Return kappa's mean and variance given the rest."""
    pm.Normal("y_gene", t.mean_given(t.lam), t.marginal_sd(), observed=study.y_gene, dims=("lane", "gene"))
    return t.kappa_given(study.y_gene)


def loading(study: Study) -> TensorVariable:
    """Return phi, each lane's amount and quality of RNA. It sums to zero, or lambda could trade places with it."""
    lower, upper = study.priors.phi.bounds(study.data.lanes)
    return zero_sum_uniform("phi", lower, upper, dims="lane")


def gene_means(study: Study) -> TensorVariable:
    """Return lambda, each gene's mean expression."""
    return pm.Uniform("lam", *study.priors.lam.bounds(study.data.genes.index), dims="gene")


def gene_sds(study: Study) -> TensorVariable:
    """Return each gene's SD over lanes: sigma_kappa_hk for a housekeeper (4), sigma_kappa for a regular gene (5)."""
    sigma = scalar("sigma_kappa", study.priors.sigma_kappa)
    if not study.housekeeping.any():
        return sigma
    return pt.where(study.housekeeping, scalar("sigma_kappa_hk", study.priors.sigma_kappa_hk), sigma)
