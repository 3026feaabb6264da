"""Geweke's (2004) test: sweeping, then simulating new data, over and over, must leave the prior as it is."""

from functools import cache

import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.gibbs import any_prior, collapsed, conditionals
from rcrnorm_pymc.gibbs.draws import Bounds, Gaussian
from rcrnorm_pymc.gibbs.prior_density import log_density
from rcrnorm_pymc.gibbs.sampler import SWEEPS, Stage, runner
from rcrnorm_pymc.gibbs.state import HOUSEKEEPING, Fixed, free_mask, layout, make_state, split_priors
from rcrnorm_pymc.priors.tabulated import tabulate
from rcrnorm_pymc.study import CALIBRATION, SCALARS, VECTORS

pytestmark = pytest.mark.slow
LANES, ROUNDS = 3, 6
SIGMAS = [name for name in SCALARS if name.startswith("sigma")]
CONJUGATE = {"mu_a": rcr.Normal(2.0, 0.3), "mu_b": rcr.Normal(1.0, 0.2), "c": rcr.Uniform(-2.5, -1.5)}
CONJUGATE |= {name: rcr.InverseGamma(3.0 + k / 2, 0.2 + k / 10) for k, name in enumerate(SIGMAS)}
# Skewed, bounded and tight priors, each unlike the others, so that one used in another's place shows.
OTHERS = {
    "mu_a": stats.gumbel_r(2.0, 0.15),
    "mu_b": stats.triang(0.2, 0.8, 0.4),
    "c": stats.laplace(-2.0, 0.1),
    "sigma_a": stats.halfnorm(0, 0.3),
    "sigma_b": stats.expon(0, 0.15),
    "sigma_d": stats.gamma(30, 0, 0.01),
    "sigma_d_neg": stats.halfnorm(0, 0.2),
    "sigma_e": stats.uniform(0.2, 0.2),
    "sigma_e_neg": stats.weibull_min(3, 0, 0.4),
    "sigma_kappa_hk": stats.beta(2, 6),
    "sigma_kappa": stats.lognorm(0.2, 0, 0.5),
}


@cache
def priors_of(kind):
    if kind == "conjugate":
        return CONJUGATE
    draws = {name: prior.rvs(100, random_state=1) for name, prior in OTHERS.items()}
    return {name: tabulate(name, OTHERS[name].logpdf, draws[name], positive=name in SIGMAS) for name in OTHERS}


def scalars_from_prior(rng, kind):
    if kind == "other":
        return {name: prior.rvs(random_state=rng) for name, prior in OTHERS.items()}
    v = {name: np.sqrt(CONJUGATE[name].beta / rng.gamma(CONJUGATE[name].alpha)) for name in SIGMAS}
    return v | {"mu_a": rng.normal(2.0, 0.3), "mu_b": rng.normal(1.0, 0.2), "c": rng.uniform(-2.5, -1.5)}


def design(part, kind):
    """Return a tiny study with fixed proper priors, and the parameters to draw."""
    negatives, genes = (0, 0) if part == "stage 1" else (3, 4)
    hyper, other = split_priors(priors_of(kind) | ({} if negatives else {"c": CONJUGATE["c"]}))
    data = Fixed(
        np.zeros((3, LANES)),
        np.array([1.5, 0.5, -0.7]),
        np.zeros((negatives, LANES)),
        np.zeros((genes, LANES)),
        np.array([1, 0, 0, 1][:genes], dtype=int),
        Bounds(np.array([0.5, -1.0, 0.0, 1.0])[:genes], np.array([1.5, 1.0, 0.4, 2.5])[:genes]),
        Bounds(np.array([-0.6, -0.1, -0.3]), np.array([0.1, 0.7, 0.3])),
        np.ones(LANES),
        hyper,
        part == "stage 2",
        other,
    )
    every = [*SCALARS, *VECTORS, "kappa"]
    free = {"joint": every, "stage 1": CALIBRATION, "stage 2": [name for name in every if name not in CALIBRATION]}
    return data, free[part]


def from_prior(rng, data, kind):
    v = scalars_from_prior(rng, kind)
    v |= {name: rng.normal(v[f"mu_{name}"], v[f"sigma_{name}"], LANES) for name in "ab"}
    v |= {"d_pos": rng.normal(0, v["sigma_d"], 3), "d_gene": rng.normal(0, v["sigma_d"], len(data.y_gene))}
    v |= {"d_neg": rng.normal(0, v["sigma_d_neg"], len(data.y_neg)), "lam": rng.uniform(*data.lam_bounds)}
    if data.d_neg_sums_to_zero:
        v["d_neg"] -= v["d_neg"].mean()
    lower, upper = data.phi_bounds
    while not lower[-1] < -(phi := rng.uniform(lower[:-1], upper[:-1])).sum() < upper[-1]:
        pass
    return v | {"phi": np.append(phi, -phi.sum())}


def equations(data, s):
    """Return each table with its mean and SD, written out here independently of the package."""
    sd = np.where(data.group == HOUSEKEEPING, s.p.sigma_kappa_hk, s.p.sigma_kappa)[:, None]
    kappa, spread = (s.kappa, 0.0) if s.kappa.size else (s.lam[:, None], s.b * sd)
    tables = [(s.kappa, s.lam[:, None], sd)] if s.kappa.size else []
    return [
        *tables,
        (data.y_pos, s.a + s.b * data.x_pos[:, None] + s.d_pos[:, None], s.p.sigma_e),
        (data.y_neg, s.a + s.b * s.p.c + s.d_neg[:, None], s.p.sigma_e_neg),
        (data.y_gene, s.a + s.b * (s.phi + kappa) + s.d_gene[:, None], np.hypot(spread, s.p.sigma_e)),
    ]


def simulate(rng, data, s):
    for part in slice(None, -3), slice(-3, None):  # Kappa first, as it enters the genes' mean.
        for table, mean, sd in equations(data, s)[part]:
            table[:] = mean + sd * rng.standard_normal(table.shape)


def statistics(data, s):
    """Return the parameters and their squares, and each table's standardized sum of squares."""
    theta = s.theta.copy()
    for name in SIGMAS:
        theta[SCALARS.index(name)] = np.log(s.p[name])
    misfit = [(((table - mean) / sd) ** 2).sum() for table, mean, sd in equations(data, s)]
    spread = [((s.a - s.p.mu_a) ** 2).sum() / s.p.sigma_a**2, ((s.b - s.p.mu_b) ** 2).sum() / s.p.sigma_b**2]
    spread += [(s.d_pos @ s.d_pos + s.d_gene @ s.d_gene) / s.p.sigma_d**2, s.d_neg @ s.d_neg / s.p.sigma_d_neg**2]
    return np.concatenate([theta, theta**2, misfit, spread])


def geweke(sweep, part, replicates, kind="conjugate", *, compiled=True):
    """Return the largest drift of any statistic, in standard errors, over independent chains started at the prior."""
    rng, (data, names) = np.random.default_rng(1), design(part, kind)
    free, drifts = free_mask(names), []
    for _ in range(replicates):
        kappa = {"kappa": np.zeros(data.y_gene.T.shape)} if sweep == "conjugate" else {}
        s = make_state(data, from_prior(rng, data, kind) | kappa)
        for k in range(ROUNDS):
            simulate(rng, data, s)
            if k == 0:
                before, start = statistics(data, s), s.theta.copy()
            if compiled:
                runner(sweep)(rng, Stage(data, s, free, 0), Stage(data, s, free, 2), np.empty((1, len(s.theta))))
            else:
                SWEEPS[sweep](rng, data, s, free)
        drifts.append(statistics(data, s) - before)
    for name, place in layout(data).items():  # A sweep that did nothing would also keep the prior.
        assert np.all((s.theta[place] != start[place]) == (name in names)), name
    drifts = np.array(drifts)
    return abs(z_of_mean(drifts[:, drifts.std(axis=0) > 1e-9])).max()


@pytest.mark.parametrize("part", ["joint", "stage 1", "stage 2"])
@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize("kind", ["conjugate", "other"])
def test_a_sweep_keeps_the_prior(sweep, part, kind):
    assert geweke(sweep, part, 1200, kind) < MOST_Z


@pytest.mark.parametrize("module", [any_prior, collapsed])
def test_the_test_fails_if_a_step_misreads_the_other_prior(module, monkeypatch):
    """`any_prior` reads the priors of the locations, and `collapsed` those of the SDs."""
    monkeypatch.setattr(module, "log_density", lambda prior, value: log_density(prior, value) + 10 * value)
    assert geweke("collapsed", "joint", 200, "other", compiled=False) > MOST_Z


@pytest.mark.parametrize("sweep", SWEEPS)
def test_the_test_fails_for_a_broken_conditional(sweep, monkeypatch):
    """The slip is a common one: forgetting sigma_d's prior in the conditional of d_p."""

    def without_prior(data, s, p):
        residual = data.y_pos[p] - s.a - s.b * data.x_pos[p]
        return Gaussian(residual.mean(), s.p.sigma_e / np.sqrt(LANES))

    assert geweke(sweep, "joint", 100, compiled=False) < MOST_Z
    monkeypatch.setattr(conditionals, "d_pos_given_rest", without_prior)
    assert geweke(sweep, "joint", 100, compiled=False) > MOST_Z
