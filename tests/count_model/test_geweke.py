"""Geweke's (2004) test of the count model's second stage: sweeps and new data, in turn, must keep the prior."""

import inspect

import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean
from rcrnorm_pymc.count_model.state import FAINT, STRONG, WEAK
from rcrnorm_pymc.count_model.sweep import gene_sweep, run
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model import conditionals, gene_moves, signals
from rcrnorm_pymc.count_model.likelihood import log_likelihood
from rcrnorm_pymc.count_model.sampler import start_chain
from rcrnorm_pymc.inference.registry import COUNTS

LANES, GENES, ROUNDS = 4, 6, 4
LINES = {"a": np.array([2.3, 2.4, 2.5, 2.4]), "b": np.array([0.9, 1.0, 1.1, 1.0]), "d_pos": np.zeros(6)}
CALIBRATION = LINES | {"mu_a": 2.4, "mu_b": 1.0, "sigma_a": 0.1, "sigma_b": 0.1, "sigma_d": 0.15, "sigma_e": 0.08}
PRIORS = rcr.CountPriors(
    lam=rcr.Normal(-1.6, 0.4),
    phi=rcr.Normal(0.0, 0.3),
    log_sigma_kappa=rcr.Normal(-1.4, 0.4),
    sigma_spread=rcr.InverseGamma(3.0, 0.4),
    log_rho=rcr.Normal(0.1, 0.5),
    dispersion=0.1,
)


def tiny_chain(lots, rng):
    """Return a chain whose genes get every kind of move."""
    data = rcr.simulate("counts", lanes=LANES, regular=GENES - 1, housekeeping=1, lots=2, random_seed=1).data
    chain = start_chain(
        COUNTS.with_lots(COUNTS.prepare(data, PRIORS), "lot" if lots > 1 else None, None), rng, 0, CALIBRATION
    )
    chain.genes.strength[:] = FAINT, STRONG, WEAK, FAINT, FAINT, FAINT
    return chain._replace(loading_scale=np.full(LANES, 0.2))


def zero_sum(rng, sd, shape):
    values = rng.normal(0, sd, shape)
    return values - values.mean(axis=0)


def from_prior(rng, genes, s):
    s.p.sigma_kappa, s.p.sigma_kappa_hk = rng.lognormal(-1.4, 0.4, 2)
    genes.sigma_spread[0] = np.sqrt(0.4 / rng.gamma(3.0))
    genes.sigma_gene[:] = typical(genes, s) * rng.lognormal(0, genes.sigma_spread[0], GENES)
    genes.rho[:] = np.exp(stats.truncnorm.rvs(-np.inf, 2.5, 0.1, 0.5, size=genes.rho.shape, random_state=rng))
    genes.lam_shift[:] = zero_sum(rng, genes.shift_sd, genes.rho.shape)
    s.lam[:], s.d_gene[:], s.phi[:] = (
        rng.normal(-1.6, 0.4, GENES),
        rng.normal(0, 0.15, GENES),
        zero_sum(rng, 0.3, LANES),
    )


def typical(genes, s):
    return np.where(genes.group, s.p.sigma_kappa_hk, s.p.sigma_kappa)


def equations(genes, s):
    """Return the background, and the mean and SD of the log signal, written out independently of the package."""
    lot = np.arange(LANES) * len(genes.rho) // LANES
    mean = s.a + s.b * (s.phi + s.lam[:, None] + genes.lam_shift[lot].T) + s.d_gene[:, None]
    return genes.level * genes.rho[lot].T, mean, np.hypot(s.b * genes.sigma_gene[:, None], 0.08)


def simulate(rng, x, genes, s):
    background, mean, sd = equations(genes, s)
    eta, count = x.eta[:, :LANES], x.observed[:, :LANES]
    eta[:] = rng.normal(mean, sd)
    expected = background + 10 ** np.minimum(eta, 9)
    count[:] = rng.negative_binomial(expected**2 / (0.1 * background**2), expected / (expected + 0.1 * background**2))
    x.fit[:, :LANES] = log_likelihood(count, background, 0.1, 10**eta)


def statistics(x, genes, s):
    background, mean, sd = equations(genes, s)
    eta, count = x.eta[:, :LANES], x.observed[:, :LANES]
    expected, spread = background + 10**eta, genes.sigma_spread[0]
    logs = np.log([s.p.sigma_kappa, s.p.sigma_kappa_hk, spread, *genes.sigma_gene, *genes.rho.ravel()])
    theta = np.concatenate([logs, s.lam + 1.6, s.d_gene, s.phi, genes.lam_shift.ravel()])
    standardized = (
        (eta - mean) / sd,
        (count - expected) / np.sqrt(expected + 0.1 * background**2),
        np.log(genes.sigma_gene / typical(genes, s)) / spread,
        np.log(genes.rho) - 0.1,
    )
    return np.concatenate([theta, theta**2, [(z**power).sum() for z in standardized for power in (1, 2)]])


def geweke(lots, replicates, *, compiled=True):
    """Return the largest drift of any statistic, in standard errors, over independent chains started at the prior."""
    rng, drifts = np.random.default_rng(1), []
    chain = tiny_chain(lots, rng)
    x, genes, s = chain.signals, chain.genes, chain.state
    for _ in range(replicates):
        from_prior(rng, genes, s)
        for k in range(ROUNDS):
            simulate(rng, x, genes, s)
            if k == 0:
                before = statistics(x, genes, s)
            if compiled:
                run(rng, chain, 3, np.empty((1, len(s.theta) + len(chain.extra))))
            else:
                gene_sweep(rng, x, genes, s, chain.memory, chain.loading_scale)
        drifts.append(statistics(x, genes, s) - before)
    moved = np.std(drifts, axis=0) > 1e-9
    assert (~moved).sum() == (2 * GENES if lots == 1 else 0), "only the shifts of a single lot may stay as they are"
    return abs(z_of_mean(np.array(drifts)[:, moved])).max()


@pytest.mark.parametrize("lots", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_sweep_keeps_the_prior(lots):
    assert geweke(lots, 4000) < MOST_Z


def without_the_jacobian(fit, eta, mean, variance, width):
    return fit - (np.log(variance) + (eta - mean) ** 2 / variance) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "broken", "replicates"),
    [
        (signals, "_log_density", without_the_jacobian, 250),
        (signals, "proposal_odds", lambda z, new_z: 1.0, 250),
        (gene_moves, "proposal_odds", lambda z, new_z: 1.0, 1000),
    ],
    ids=["the carried signals' Jacobian", "a signal's proposal", "a background's proposal"],
)
def test_the_test_fails_without(module, name, broken, replicates, monkeypatch):
    monkeypatch.setattr(module, name, broken)
    assert geweke(1, replicates, compiled=False) > MOST_Z


@pytest.mark.slow
def test_the_same_short_test_passes_when_nothing_is_broken():
    assert geweke(1, 250, compiled=False) < MOST_Z


def lot_loading_drift(draw, replicates=3000):
    """Return the drift under this one update. Phi's prior is tight here, so that its term is most of the precision."""
    rng, drifts = np.random.default_rng(1), []
    chain = tiny_chain(2, rng)
    genes, s = chain.genes._replace(phi_sd=0.05), chain.state

    def moments():
        theta = np.array([s.phi[:2].sum(), genes.lam_shift[0].sum(), (s.lam + 1.6).sum()])
        return np.r_[theta[:2], theta[:2] ** 2, theta[0] * theta[1], theta[0] * theta[2]]

    for _ in range(replicates):
        from_prior(rng, genes, s)
        s.phi[:] = zero_sum(rng, genes.phi_sd, LANES)
        before = moments()
        for lot in range(2):
            draw(rng, genes, s, lot)
        drifts.append(moments() - before)
    return abs(z_of_mean(drifts)).max()


def test_a_lots_loading_keeps_the_prior_and_not_with_twice_the_phi_term():
    assert lot_loading_drift(conditionals.draw_lot_loading) < MOST_Z
    source, term = inspect.getsource(conditionals.draw_lot_loading), "precision = (stop - start)"
    assert source.count(term) == 1
    names = vars(conditionals) | {"jitable": lambda function: function}
    exec(source.replace(term, "precision = 2 * (stop - start)"), names)
    assert lot_loading_drift(names["draw_lot_loading"]) > MOST_Z
