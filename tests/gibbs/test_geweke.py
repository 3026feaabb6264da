"""Geweke's (2004) test: sweeping, then simulating new data, over and over, must leave the prior as it is."""

import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean

from rcrnorm_pymc.gibbs import conditionals
from rcrnorm_pymc.gibbs.draws import Bounds, Gaussian, InvGamma
from rcrnorm_pymc.gibbs.sampler import SWEEPS, Stage, runner
from rcrnorm_pymc.gibbs.state import HOUSEKEEPING, Fixed, Hyper, free_mask, layout, make_state
from rcrnorm_pymc.model.study import CALIBRATION, SCALARS, VECTORS

LANES, ROUNDS = 3, 6
SIGMAS = [name for name in SCALARS if name.startswith("sigma")]
PRIOR = Hyper(
    Gaussian(2.0, 0.3),
    Gaussian(1.0, 0.2),
    Bounds(-2.5, -1.5),
    *(InvGamma(3.0 + k / 2, 0.2 + k / 10) for k in range(len(SIGMAS))),
)


def design(part):
    """Return a tiny study with fixed proper priors, and the parameters to draw."""
    negatives, genes = (0, 0) if part == "stage 1" else (3, 4)
    data = Fixed(
        np.zeros((3, LANES)),
        np.array([1.5, 0.5, -0.7]),
        np.zeros((negatives, LANES)),
        np.zeros((genes, LANES)),
        np.array([1, 0, 0, 1][:genes], dtype=int),
        Bounds(np.array([0.5, -1.0, 0.0, 1.0])[:genes], np.array([1.5, 1.0, 0.4, 2.5])[:genes]),
        Bounds(np.array([-0.6, -0.1, -0.3]), np.array([0.1, 0.7, 0.3])),
        np.ones(LANES),
        PRIOR,
        part == "stage 2",
    )
    every = [*SCALARS, *VECTORS, "kappa"]
    free = {"joint": every, "stage 1": CALIBRATION, "stage 2": [name for name in every if name not in CALIBRATION]}
    return data, free[part]


def from_prior(rng, data):
    v = {name: np.sqrt(getattr(PRIOR, name)[1] / rng.gamma(getattr(PRIOR, name)[0])) for name in SIGMAS}
    v |= {"mu_a": rng.normal(*PRIOR.mu_a), "mu_b": rng.normal(*PRIOR.mu_b), "c": rng.uniform(*PRIOR.c)}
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


def geweke(sweep, part, replicates, *, compiled=True):
    """Return the largest drift of any statistic, in standard errors, over independent chains started at the prior."""
    rng, (data, names) = np.random.default_rng(1), design(part)
    free, drifts = free_mask(names), []
    for _ in range(replicates):
        kappa = {"kappa": np.zeros(data.y_gene.T.shape)} if sweep == "conjugate" else {}
        s = make_state(data, from_prior(rng, data) | kappa)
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
def test_a_sweep_keeps_the_prior(sweep, part):
    assert geweke(sweep, part, 1200) < MOST_Z


@pytest.mark.parametrize("sweep", SWEEPS)
def test_the_test_fails_for_a_broken_conditional(sweep, monkeypatch):
    """The slip is a common one: forgetting sigma_d's prior in the conditional of d_p."""

    def without_prior(data, s, p):
        residual = data.y_pos[p] - s.a - s.b * data.x_pos[p]
        return Gaussian(residual.mean(), s.p.sigma_e / np.sqrt(LANES))

    assert geweke(sweep, "joint", 100, compiled=False) < MOST_Z
    monkeypatch.setattr(conditionals, "d_pos_given_rest", without_prior)
    assert geweke(sweep, "joint", 100, compiled=False) > MOST_Z
