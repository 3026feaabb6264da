"""Genes that are off in some lanes and high in others."""

import shlex

import numpy as np
import pandas as pd
import pytest
from monte_carlo import z_of_mean
from scipy import optimize, stats

import rcrnorm_pymc as rcr
from benchmarks.differential import SWITCHINGS, alike_lanes, switched_null, with_switched_genes
from rcrnorm_pymc.cli.differential import condition
from rcrnorm_pymc.contrasts.regression import EFFECT_SD, INTERCEPT_SD, LANES

IS_WILD, IS_STIMULATED = np.arange(16) % 2 == 1, np.arange(16) >= 8
CYTOKINES = ["switched 0", "switched 1", "switched 2"]


@pytest.mark.slow
def test_a_spread_that_background_half_hides_maximizes_the_likelihood_found_by_brute_force(study_of, amounts):
    rng = np.random.default_rng(1)
    data = with_switched_genes(study_of(amounts(rng, 30, 60), group=np.arange(60) % 2), rng.random((3, 60)) < 0.4, rng)
    r, eta = rcr.differential(data, "~ group", draws=4)._analysis.fit.regression, np.arange(-15, 6, 0.004)[:, None]

    def deviance(values, given_eta):
        density = stats.norm.pdf(eta, r.offset + r.x @ values[:2], np.exp(values[2]))
        prior = stats.norm.logpdf(values[:2], 0, [INTERCEPT_SD, EFFECT_SD])
        return -np.log((given_eta * density).sum(axis=0)).sum() - prior.sum()

    for gene in range(-3, 0):
        background = r.own_background([gene])
        mean, excess = background + 10**eta, r.background.dispersion * background**2
        given_eta = stats.nbinom.pmf(r.count[gene], mean**2 / excess, mean / (mean + excess))
        best = optimize.minimize(deviance, [-2, 0, 0.5], given_eta, method="L-BFGS-B").x
        assert np.sqrt(r.variances[gene, LANES]) == pytest.approx(np.exp(best[2]), rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("setting", SWITCHINGS)
def test_between_random_groups_they_keep_the_error_rate_and_induced_ones_are_found(real, setting):
    rng, data = np.random.default_rng(7), alike_lanes(real)["Hodgkin"]
    data = data.select(genes=data.genes.index[(np.arange(len(data.genes)) < 100) | data.housekeeping])
    found = pd.DataFrame(switched_null(data, rng, SWITCHINGS[setting]) for _ in range(12))
    assert z_of_mean(found["p < 0.05"], 0.05) < 2
    assert found["induced genes called"].mean() > 0.9


@pytest.fixture(scope="module")
def knockout(study_of, amounts):
    """Only the stimulated wild type turns on three genes. A fourth is on in all cells but one, and a fifth in none."""
    rng, cell = np.random.default_rng(1), IS_WILD & IS_STIMULATED
    data = study_of(
        amounts(rng, 30, 16), geno=np.where(IS_WILD, "wild type", "ko"), stim=np.where(IS_STIMULATED, "yes", "no")
    )
    data = with_switched_genes(data, np.array([cell, cell, cell, ~cell, cell & ~cell]), rng)
    return rcr.differential(data, "~ geno * stim", gene_sets={"cytokines": CYTOKINES[:1], "other": ["G1"]}, draws=4)


def test_an_interaction_that_cannot_be_measured_names_the_genes_and_the_comparison_that_finds_them(knockout):
    (warning,) = (warning for warning in knockout.warnings if warning.kind == "not_measurable")
    assert warning.endswith(f"finds {', '.join(CYTOKINES)}.")
    interaction = knockout.table.loc["geno[T.wild type]:stim[T.yes]"]
    assert list(interaction["bound"][-5:]) == ["both", "both", "both", "upper", "both"]
    assert list(interaction["called"][-5:]) == [False, False, False, True, False]
    flag, *sides = shlex.split(warning.option)
    advised = knockout.contrast(*(condition(side, knockout.data, knockout.formula) for side in sides))
    assert flag == "--contrast"
    assert advised.table.droplevel("term").loc[CYTOKINES, "called"].all()
    assert "not_measurable" not in {warning.kind for warning in advised.warnings}


def test_any_difference_marks_them_too(knockout):
    with pytest.warns(rcr.FitWarning, match="finds switched 0, switched 1, switched 2"):
        table = knockout.pairs("geno", where={"stim": "yes"}).any_difference("geno:stim")
    assert list(table.index[table["bound"] == "both"]) == [*CYTOKINES, "switched 4"]
    assert knockout.any_difference("geno:stim", sets=True)["bound"].to_dict() == {"cytokines": "both", "other": ""}
