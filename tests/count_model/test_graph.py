"""The count model's PyMC graph: it is the whole model, and the Gibbs sampler keeps up with its calibration."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.sampler.cohort import Cohort
from rcrnorm_pymc.count_model.sampler.state import fill_kappa
from rcrnorm_pymc.count_model.sampler.sweep import sweep_of
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.inference.with_pymc.rebuilding import with_other_options
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.jit.sequences import InTurn
from rcrnorm_pymc.study import Options

SIZE = {"lanes": 12, "regular": 12, "housekeeping": 3, "lots": 2, "replicates": 3, "sigma_technical": 0.05}
DATA = rcr.simulate("probes", **SIZE, programme=0.6, random_seed=2).data


def test_it_prints_as_the_equations_and_holds_kappa():
    model = rcr.counts_model(DATA, batch="lot", replicates="sample", remove="~ group", random_seed=1)
    assert {"kappa", "lot_effect", "sigma_technical", "sample_level", "remove_effect"} <= set(model.named_vars)
    assert "kappa ~ StudentT(4, f(" in rcr.counts_model(DATA, random_seed=1).str_repr()
    assert not model.potentials, "a potential would keep it from simulating"


def lag(sweeps_held, rounds=500):
    """Return how far, in standard errors, the values still have to go just after a new calibration."""
    rng = np.random.default_rng(1)
    data = rcr.simulate("probes", lanes=12, regular=24, housekeeping=4, random_seed=3).data
    data = replace(data, positive=(data.positive * 10 ** rng.normal(0, 0.1, data.positive.shape)).round())
    chains = Cohort(COUNTS.with_options(COUNTS.prepare(data), Options()), 1, rng)
    chains.advance(Schedule(draws=100))
    (positives, chain), found = chains.chains[0], []
    s = chain.state

    def values(steps=()):
        InTurn([*steps, (fill_kappa, chain)])()
        relative = s.kappa - s.kappa.mean(axis=0)
        return np.r_[s.kappa.mean(), relative.mean(axis=1), relative[:, chain.data.reference].mean(axis=1)]

    for _ in range(rounds):
        before, old = values(), np.r_[s.a.mean(), s.b, s.b]
        after = values(sweep_of(chain, positives))
        step, first = np.r_[s.a.mean(), s.b, s.b] - old, after if sweeps_held else before
        found.append((values(sweep_of(chain) * 30) - first) * step)
    found = np.array(found)
    return abs(z_of_mean(np.column_stack([found[:, 0], found[:, 1:13].sum(axis=1), found[:, 13:].sum(axis=1)]))).max()


@pytest.mark.slow
def test_the_genes_keep_up_with_a_calibration_that_changes_at_every_sweep():
    assert lag(sweeps_held=True) < MOST_Z < lag(sweeps_held=False)


def test_replicates_keep_one_factor_score_through_a_long_run():
    study = COUNTS.with_options(COUNTS.prepare(DATA), Options("lot", "sample"))
    cohort = Cohort(study, 1, np.random.default_rng(1))
    cohort.advance(Schedule(draws=2000))
    layout, s = cohort.layout, cohort.chains[0][1].state
    own_scores = s.column[:, layout.factors] - layout.known_columns() @ s.slope
    np.testing.assert_allclose(own_scores, s.score[layout.design.sample], rtol=0, atol=1e-12)


def test_a_users_changes_are_carried_over_to_a_graph_with_replicates():
    with rcr.counts_model(DATA, batch="lot", random_seed=1) as model:
        effect = pm.Normal("effect")
        pm.Normal("outcome", effect * model["kappa"][:, 0], observed=np.arange(12.0), dims="lane")
    changed, rng = pm.do(model, {"sigma_kappa": 0.3}), np.random.default_rng(1)
    assert with_other_options(changed, COUNTS, Options("lot", relative_to="housekeepers"), rng) is changed
    again = with_other_options(changed, COUNTS, Options("lot", "sample"), rng)
    free = {variable.name for variable in again.free_RVs}
    assert {"effect", "kappa_of_sample", "sigma_technical"} <= free
    assert "sigma_kappa" not in free
    kappa, effect, outcome = pm.draw([again[name] for name in ("kappa", "effect", "outcome")], 200, random_seed=1)
    assert np.std(outcome - effect[:, None] * kappa[:, :, 0]) == pytest.approx(1, abs=0.1)
