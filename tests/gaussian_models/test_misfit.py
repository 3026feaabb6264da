"""A fit of log counts says when it does not suit the study, and a new lane when it is unlike its reference."""

from dataclasses import replace

import numpy as np
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.controls.detection import at_background
from rcrnorm_pymc.controls.negatives import poisson_sd

QUICK = {"draws": 200, "tune": 200, "chains": 2, "random_seed": 1}


def advice(data, model="anchored"):
    return [warning for warning in rcr.fit(data, model, **QUICK).warnings if "Use the counts model" in warning]


@pytest.mark.parametrize("seed", range(3))
def test_a_lane_with_little_rna_is_named_and_even_lanes_are_not(seed):
    phi = np.zeros(16)
    assert not advice(rcr.simulate("probes", lanes=16, regular=200, phi=phi, random_seed=seed).data)
    phi[4] = -1.5
    starved = rcr.simulate("probes", lanes=16, regular=200, phi=phi, random_seed=seed).data
    (warning,) = advice(starved)
    assert "most of all in L05" in warning
    assert not advice(starved, "counts")


@pytest.mark.parametrize("seed", range(3))
def test_flattened_changes_are_named_and_the_count_model_keeps_them(seed):
    steady = {"sigma_kappa": 0.01, "sigma_kappa_hk": 0.01, "sigma_e": 0.06, "regular": 200, "mu_lam": 1}
    assert not advice(rcr.simulate(**steady, random_seed=seed).data)
    study = rcr.simulate(**steady, changed=0.02, delta=0.3, random_seed=seed)
    (warning,) = advice(study.data)
    changed, treated = study.kappa.index[study.truth["effect"] > 0], study.data.samples["group"] == "treated"
    assert all(gene in warning for gene in changed)
    values = rcr.fit(study.data, "counts", **QUICK).expression().loc[changed]
    assert values.loc[:, treated].mean(axis=None) - values.loc[:, ~treated].mean(axis=None) > 0.5


def test_the_papers_own_simulation_earns_no_advice():
    assert not any(advice(rcr.simulate(random_seed=seed).data) for seed in range(5))


def test_no_value_is_more_precise_than_its_count_or_else_the_fit_says_so(faint, counts_fit):
    is_wide = counts_fit.expression_sd(relative=True) >= poisson_sd(faint.data.genes)
    assert (is_wide | at_background(faint.data)).all(axis=None)  # There the gene's other lanes say more than the count.
    assert "narrow_intervals" in [warning.kind for warning in rcr.fit(faint.data, **QUICK).warnings]


@pytest.mark.parametrize("model", ["anchored", pytest.param("counts", marks=pytest.mark.slow)])
def test_a_new_lane_that_is_unlike_the_cohort_earns_a_warning(model):
    data = rcr.simulate(sigma_phi=0.15, sigma_kappa=0.2, mu_lam=0.8, random_seed=1).data
    cohort, lane = rcr.fit(data.select(data.lanes[1:]), model, **QUICK), data.select(data.lanes[:1])

    def warned(genes):
        return " ".join(cohort.normalize(replace(lane, genes=lane.genes * 0 + genes)).warnings)

    assert "L01" not in warned(lane.genes)
    assert "unlike the reference: L01" in warned(np.random.default_rng(1).permutation(lane.genes.to_numpy()))
    assert "times less RNA" in warned(lane.genes // 30)
    assert "times more RNA" in warned(lane.genes * 30)
