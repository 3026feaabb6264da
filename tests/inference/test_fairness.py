"""The check that a model does not see the counts it predicts, against slopes that are known exactly."""

import runpy
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.inference.with_pymc.fairness import _own_slopes, unfairness

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "models" / "factors.py"))
LANES, GENES = 28, 37


def model_and_draw(term, seed=1):
    """Return a model of a study that has no factors, so that any are poorly determined, and a draw from its prior."""
    data = rcr.simulate(lanes=LANES, regular=GENES - 7, housekeeping=7, mu_lam=1.5, random_seed=seed).data
    model = rcr.anchored_model(data, priors="weak", blocks=rcr.Blocks(gene_term=term), random_seed=seed)
    values = pm.draw(model.free_RVs, random_seed=seed, mode="FAST_COMPILE")
    return model, {rv.name: value for rv, value in zip(model.free_RVs, values, strict=True)}


def reason(term, seed):
    model, draw = model_and_draw(term, seed)
    return unfairness(model, model, {name: value[None] for name, value in draw.items()}, np.random.default_rng(seed))


def follows_the_others(study):
    """Return a term in which one gene follows its own counts, and two follow another gene's far more steeply."""
    centred = study.y_gene - study.y_gene.mean(axis=0)
    term = np.zeros_like(centred)
    term[:, 3] = 0.3 * centred[:, 3]
    term[:, 10], term[:, 11] = 20 * centred[:, 4], -20 * centred[:, 4]
    return pt.constant(term)


def test_a_known_slope_is_found_beside_steeper_ones_on_other_genes():
    model, draw = model_and_draw(follows_the_others)
    found = sum(_own_slopes(model.recipe, draw, np.random.default_rng(1)))
    # The lanes' and the genes' means each take their share.
    exact = 0.3 * model["b"].get_value().mean() * (LANES - 1) * (1 - 1 / GENES)
    assert found == pytest.approx(exact, rel=0.05)


def test_a_term_that_centres_on_the_means_is_fair():
    assert not reason(lambda study: pt.constant(study.y_gene.mean(axis=0) + study.y_gene.mean(axis=1)[:, None]), 1)


def with_each_housekeepers_own_counts(study):
    """Return RUVg's term as it is usually fitted: the housekeepers' best approximation of rank two."""
    scores = EXAMPLE["factors"](study.y_gene[:, study.housekeeping])
    return pt.constant(scores @ scores.T @ study.y_gene / len(scores))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_factors_are_refused_if_and_only_if_they_hold_the_genes_own_counts(seed):
    assert not reason(EXAMPLE["gene_term"], seed)
    assert "builds a term from the genes' counts" in reason(with_each_housekeepers_own_counts, seed)
