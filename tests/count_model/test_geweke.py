"""Geweke's (2004) test: from a draw of the PyMC graph's prior and its counts, Gibbs sweeps must keep that prior."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytest
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.model.design import design_of
from rcrnorm_pymc.count_model.sampler import signals, state, weak_genes
from rcrnorm_pymc.count_model.sampler.columns import draw_column_priors
from rcrnorm_pymc.count_model.sampler.layout import Layout, make_chain, make_data
from rcrnorm_pymc.count_model.sampler.sweep import sweep_of
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.study import Options

pytestmark = pytest.mark.slow
LANES, DRAWS, SWEEPS = 12, 3000, 6
LINES = {"a": np.linspace(2.3, 2.5, LANES), "b": np.resize([0.9, 1.0, 1.15], LANES)}
CALIBRATION = LINES | {"sigma_d": np.array(0.15), "sigma_e": np.array(0.08)}
PRIORS = rcr.CountPriors(
    lam=rcr.Normal(-1.3, 0.5),
    phi=rcr.Normal(0.0, 0.2),
    log_sigma_kappa=rcr.Normal(-1.8, 0.4),
    sigma_spread=rcr.InverseGamma(3.0, 0.4),
    sigma_level=rcr.LogNormal(-2.5, 0.5),
    log_sigma_column=rcr.Normal(-2.5, 0.5),
    housekeeper_scale=0.2,
    level_slope_sd=0.1,
    score_slope_sd=1.5,
    mu_technical=rcr.LogNormal(-2.5, 0.4),
    log_rho=rcr.Normal(0.1, 0.5),
    dispersion=0.1,
)
EVERYTHING = Options("lot", "sample", keep="~ group", remove="~ age")


@cache
def prior_draws(options):
    """Return a tiny study, and draws of all the variables of its graph."""
    size = {"lanes": LANES, "regular": 8, "housekeeping": 2, "mu_lam": 0.5, "lots": 2, "replicates": 3}
    data = rcr.simulate("probes", **size, random_seed=1).data
    data = replace(data, samples=data.samples.assign(age=np.arange(LANES) % 5 * 2.5))
    study = COUNTS.with_options(COUNTS.prepare(data, PRIORS), options)
    model = compose(study, rcr.COUNT_BLOCKS, CALIBRATION)
    variables = [*model.basic_RVs, *model.deterministics]
    draws = [[value.copy() for value in row] for row in zip(*pm.draw(variables, DRAWS, random_seed=1), strict=True)]
    return study, [dict(zip((variable.name for variable in variables), row, strict=True)) for row in draws]


def own_variation(s, design, variables):
    """Return kappa less its mean, written out apart from the sampler."""
    kept = sum(term.columns @ variables[term.name] for term in design.terms if term.is_kept)
    level = s.sample_level[design.sample, None] * ~design.reference * design.has_level
    return variables["lam"] + level + variables["factor_score"][design.sample] @ variables["factor_loading"] + kept


def load(chain, design, variables, draw):
    """Put a draw of the graph in the chain, with mixing factors from their conditionals."""
    s, rng = chain.state, chain.rng
    for name in draw.keys() & variables.keys():
        variables[name][...] = draw[name]
    s.residual[:] = (draw["kappa"] - own_variation(s, design, variables))[design.first_lanes]
    for term in design.terms if design.factors else ():  # The graph has the whole effects.
        variables[term.name] -= draw[f"score_slope_{term.suffix}"] @ draw["factor_loading"]
    state.fill_derived(chain)
    if not design.has_level:  # Then the sampler's levels touch nothing, and only follow their prior.
        s.sample_level[:] = rng.standard_normal(len(s.sample_level))
    chain.data.counts[:], s.eta[:] = draw["y_gene"], draw["log_signal_gene"]
    s.mix[:] = (2 + (s.residual / s.sigma_gene) ** 2) / rng.chisquare(5, s.mix.shape)
    if design.has_level:
        s.level_mix[:] = (3 + (s.sample_level / s.p.sigma_level) ** 2) / rng.chisquare(4, len(s.level_mix))
    draw_column_priors(chain)


def statistics(chain, layout, variables, names):
    """Return bounded functions of every variable, of the residuals and of the fit to the counts."""
    s, design, variables, values = chain.state, layout.design, layout.with_whole_effects(variables), []
    state.fill_kappa(chain)
    for name in names:
        value = np.ravel(variables[name])
        is_positive = name.startswith("sigma") or name in ("rho", "mu_technical", "lane_noise")
        values.append(np.log(value) + 2 * (name not in ("rho", "lane_noise")) if is_positive else 5 * value)
        values[-1] = values[-1] + 6.5 * (name == "lam")
    background = design.background * s.rho[design.lot]
    expected = background + 10**s.eta
    of_counts = (chain.data.counts - expected) / np.sqrt(expected + 0.1 * background**2)
    values += [np.ravel(part) for part in (of_counts, s.residual / s.sigma_gene, s.eta - 1, s.kappa + 1.3)]
    bounded = [np.arctan(value) for value in values]
    return np.concatenate([[part.sum(), (part**2).sum(), part[0], part[0] ** 2] for part in bounded])


def geweke(options, draws=DRAWS, in_python=None, **broken):
    """Return the largest drift of any statistic, in standard errors, over independent chains started at the prior."""
    (study, prior), rng, drifts = prior_draws(options), np.random.default_rng(1), []
    design = design_of(study)
    layout = Layout(design, design.lot.max() + 1)
    # Half of the genes and samples get the moves for counts near background, and the others mostly do not.
    choices = {"first_free": state.PROBE, "weak": 6, "is_faint": np.arange(layout.samples) % 2 == 0}
    data = make_data(layout, study.priors)._replace(is_cohort=True, draws_error=design.has_technical_error, **choices)
    chain = make_chain(layout, data._replace(**{name: change(data) for name, change in broken.items()}), rng)
    s, steps = chain.state, sweep_of(chain)
    variables = layout.variables(s.of_genes, s.of_lanes)
    for name, value in CALIBRATION.items():
        variables[name][...] = value
    names = sorted(prior[0].keys() & variables.keys())
    for draw in (draw for draw in prior[:draws] if draw["y_gene"].max() < 1e7):  # A choice by the counts alone is fair.
        load(chain, design, variables, draw)
        before = statistics(chain, layout, variables, names)
        for step, _ in steps * SWEEPS:
            (step.py_func if step is in_python else step)(chain)
        drifts.append(statistics(chain, layout, variables, names) - before)
    assert np.std(drifts, axis=0).min() > 1e-6, "every variable must move"
    return abs(z_of_mean(drifts)).max()


MODELS = {
    "all": EVERYTHING,
    "panel": Options(relative_to="panel", keep="~ group"),
    "no factors": Options("lot", remove="~ age", factors=0),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_sweeps_keep_the_prior_of_the_graph(model):
    assert geweke(MODELS[model]) < MOST_Z


@pytest.mark.parametrize(
    "broken",
    [
        {"freedom": lambda data: data.freedom + 30},
        {"prior": lambda data: data.prior._replace(phi_sd=0.25)},
        {"lane_signal": lambda data: -data.lane_signal},
        {"prior": lambda data: data.prior._replace(score_slope_sd=1.0)},
        {"mean_sd": lambda data: 0.7 * data.mean_sd},
        {"prior": lambda data: data.prior._replace(housekeeper_scale=0.1)},
    ],
    ids=[
        "the coefficients' tails",
        "phi's prior",
        "the lanes' line",
        "scores' slopes",
        "level's slopes",
        "housekeepers",
    ],
)
def test_the_test_fails_if_the_sampler_has_another_model(broken):
    assert geweke(EVERYTHING, **broken) > MOST_Z


def test_the_test_fails_without_the_jacobian_of_the_carried_signals(monkeypatch):
    monkeypatch.setattr(signals, "_log_scale_of_z", lambda variance, width: -np.log(variance) / 2)
    assert geweke(MODELS["panel"], 300, in_python=weak_genes.scan_genes) > MOST_Z
