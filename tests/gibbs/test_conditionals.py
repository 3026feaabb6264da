"""Each conditional's log-density differences equal those of the PyMC joint density."""

import itertools

import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import integrate, stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.gibbs import any_prior, collapsed, conditionals, sums
from rcrnorm_pymc.gibbs.state import HOUSEKEEPING, REGULAR, dispersed_start, make_state, whole_study
from rcrnorm_pymc.model.compose import calibration_model

LANES, GENES, NEGATIVES = 4, 5, 3


class Case:
    """One model at one point, as PyMC and as the Gibbs sampler see it."""

    def __init__(self, build, **options):
        data = rcr.simulate(lanes=LANES, regular=3, housekeeping=2, negatives=NEGATIVES, random_seed=3).data
        # Each variance has its own prior, so that one used in another's place shows.
        names = [name for name in vars(rcr.Priors.from_data(data)) if name.startswith("sigma")]
        own = {name: rcr.InverseGamma(1 + k / 2, 0.01 * (k + 1)) for k, name in enumerate(names)}
        model = build(data, priors=rcr.Priors.from_data(data, **own), **options)
        rng, held = np.random.default_rng(1), model.recipe.calibration
        self.study, self.data = model.recipe.study, whole_study(model.recipe.study, anchored=held is not None)
        d_neg = rng.normal(0, 0.2, NEGATIVES)
        self.values = dispersed_start(self.data, rng) | (held or {})
        self.values |= {"d_neg": d_neg - d_neg.mean(), "d_gene": rng.normal(0, 0.1, GENES)}
        if "kappa" in model.named_vars:
            self.values["kappa"] = rng.normal(self.values["lam"], 0.2, (LANES, GENES))
        self.use(model)

    def use(self, model):
        self.names = [rv.name for rv in model.free_RVs]
        self.density = remove_value_transforms(model).compile_logp(mode="FAST_COMPILE")
        self.s = make_state(self.data, self.values)
        self.table = sums.lane_table(self.data, self.s)

    def logp(self, changes, without=()):
        """Return the joint log density after adding `changes`, with the elements in `without` integrated out."""
        if without:
            peak, linear, precision = self.quadratic(changes, without)
            return peak + (linear @ np.linalg.solve(precision, linear) - np.linalg.slogdet(precision)[1]) / 2
        values = {name: np.array(self.values[name], dtype=float) for name in self.names}
        for name, index, change in changes:
            values[name][index] += change
        return float(self.density(values))

    def quadratic(self, changes, elements, h=0.01):
        """Return the log density's value, gradient and precision. Differences give them exactly: it is quadratic."""

        def at(*steps):
            return self.logp([*changes, *((*elements[k], sign * h) for k, sign in steps)])

        n, middle = len(elements), at()
        up, down = (np.array([at((k, sign)) for k in range(n)]) for sign in (1, -1))
        precision = np.diag(2 * middle - up - down) / h**2
        for j, k in itertools.combinations(range(n), 2):
            precision[j, k] = precision[k, j] = (up[j] + up[k] - middle - at((j, 1), (k, 1))) / h**2
        return middle, (up - down) / (2 * h), precision

    def check(self, log_density, move, without=()):
        """Assert that `log_density(t)` changes as the joint density does under `move(t)`."""
        steps = (0.0, -0.004, 0.007)
        ours = np.array([log_density(t) for t in steps])
        theirs = np.array([self.logp(move(t), without) for t in steps])
        assert np.isfinite(theirs).all()
        np.testing.assert_allclose(ours[1:] - ours[0], theirs[1:] - theirs[0], rtol=1e-5, atol=1e-6)

    def check_normal(self, mean_sd, name, index=(), without=()):
        now = np.asarray(self.values[name])[index]
        self.check(lambda t: stats.norm.logpdf(now + t, *mean_sd), lambda t: [(name, index, t)], without)

    def check_sigma(self, log_density_of_log, name):
        now = self.values[name]
        self.check(lambda t: log_density_of_log(np.log(now + t)) - np.log(now + t), lambda t: [(name, (), t)])

    def check_variance(self, shape_scale, name):
        variance = stats.invgamma(shape_scale[0], scale=shape_scale[1])
        self.check_sigma(lambda log_sigma: variance.logpdf(np.exp(2 * log_sigma)) + 2 * log_sigma, name)


@pytest.fixture(scope="module")
def explicit():
    return Case(rcr.paper_model, marginal=False)


@pytest.fixture(scope="module")
def marginal():
    return Case(rcr.paper_model)


@pytest.fixture(params=["explicit", "marginal"])
def either(request):
    return request.getfixturevalue(request.param)


NORMALS = {
    "mu_a": ((), lambda c: conditionals.mu_given_rest(c.s.a, c.s.p.sigma_a, c.data.prior.mu_a)),
    "mu_b": ((), lambda c: conditionals.mu_given_rest(c.s.b, c.s.p.sigma_b, c.data.prior.mu_b)),
    "c": ((), lambda c: conditionals.c_given_rest(c.data, c.s)),
    "d_pos": (4, lambda c: conditionals.d_pos_given_rest(c.data, c.s, 4)),
    "d_neg": (1, lambda c: conditionals.d_neg_given_rest(c.data, c.s, 1)),
}


@pytest.mark.parametrize("name", NORMALS)
def test_normals_of_both_sweeps(either, name):
    index, conditional = NORMALS[name]
    either.check_normal(conditional(either), name, index)


@pytest.mark.parametrize("name", ["sigma_a", "sigma_b", "sigma_d", "sigma_d_neg", "sigma_e_neg"])
def test_variances_of_both_sweeps(either, name):
    either.check_variance(getattr(conditionals, f"{name}_given_rest")(either.data, either.s), name)


def check_phi_in_pairs(c, alone):
    phi = c.s.phi
    pair = conditionals.phi_given_pair(alone(0), alone(3), phi[0] + phi[3])
    c.check(lambda t: stats.norm.logpdf(phi[0] + t, *pair), lambda t: [("phi", 0, t), ("phi", 3, -t)])


def test_intercepts_and_loading_given_kappa(explicit):
    c = explicit
    c.check_normal(conditionals.a_given_rest(c.data, c.s, 2), "a", 2)
    check_phi_in_pairs(c, lambda i: conditionals.phi_unconstrained(c.data, c.s, i))


def test_intercepts_and_loading_without_kappa(marginal):
    c = marginal
    c.check_normal(collapsed.a_without_kappa(c.data, c.s, c.table, 2), "a", 2)
    check_phi_in_pairs(c, lambda i: collapsed.phi_without_kappa(c.s, c.table, i))


@pytest.mark.parametrize("g", [0, 4], ids=["housekeeping", "regular"])
def test_genes_given_kappa(explicit, g):
    c = explicit
    c.check_normal(conditionals.kappa_conditional(c.data, c.s, g, 1), "kappa", (1, g))
    c.check_normal(conditionals.lam_given_kappa(c.data, c.s, g), "lam", g)
    c.check_normal(conditionals.d_gene_given_kappa(c.data, c.s, g), "d_gene", g)


def test_slopes_and_noise_given_kappa(explicit):
    c = explicit
    c.check_normal(conditionals.b_given_rest(c.data, c.s, 1), "b", 1)
    c.check_variance(conditionals.sigma_e_given_kappa(c.data, c.s), "sigma_e")
    for group, name in ((REGULAR, "sigma_kappa"), (HOUSEKEEPING, "sigma_kappa_hk")):
        c.check_variance(conditionals.sigma_kappa_given_kappa(c.data, c.s, group, getattr(c.data.prior, name)), name)


@pytest.mark.parametrize("g", [0, 4], ids=["housekeeping", "regular"])
def test_genes_without_kappa(marginal, g):
    c, t = marginal, sums.probe_sums(sums.probe_table(marginal.data, marginal.s), g)
    c.check_normal(collapsed.lam_given_d(c.s, t, g), "lam", g)
    c.check_normal(collapsed.lam_without_d(c.s, t), "lam", g, without=[("d_gene", g)])
    c.check_normal(collapsed.intercept(t, c.s.lam[g], 0.0, c.s.p.sigma_d), "d_gene", g)


def test_c_without_its_probe_effects(marginal):
    without = [("d_neg", n) for n in range(NEGATIVES)]
    marginal.check_normal(collapsed.c_without_d(marginal.data, marginal.s), "c", without=without)


@pytest.mark.parametrize("a_is_free", [False, True])
def test_slopes_without_kappa(marginal, a_is_free):
    c, terms = marginal, collapsed.b_terms(marginal.data, marginal.s, marginal.table, 1, a_is_free)
    c.check(lambda t: collapsed.b_log_density(c.s.b[1] + t, terms), lambda t: [("b", 1, t)], [("a", 1)] * a_is_free)


def test_noise_without_kappa(marginal):
    c, residuals = marginal, collapsed.residual_table(marginal.s, marginal.table)
    given = (residuals, c.s.p, conditionals.sigma_e_given_positives(c.data, c.s), c.data.other.sigma_e)
    c.check_sigma(lambda x: collapsed.sigma_e_log_density(x, given), "sigma_e")
    for group, name in ((REGULAR, "sigma_kappa"), (HOUSEKEEPING, "sigma_kappa_hk")):
        terms = (residuals, group, c.s.p.sigma_e, getattr(c.data.prior, name), getattr(c.data.other, name))
        c.check_sigma(lambda x, terms=terms: collapsed.sigma_kappa_log_density(x, terms), name)


def test_sigma_d_without_the_genes(marginal):
    c = marginal
    positives = conditionals.variance(c.data.prior.sigma_d, 6.0, (c.s.d_pos**2).sum())
    given = (sums.probe_table(c.data, c.s), c.data.lam_bounds, positives, c.data.other.sigma_d)

    def theirs(t):
        total = c.logp([("sigma_d", (), t)])
        for g in range(GENES):
            _, (u, v), ((uu, uv), (_, vv)) = c.quadratic([("sigma_d", (), t)], [("lam", g), ("d_gene", g)], h=1e-3)
            x = np.linspace(*(np.array(c.data.lam_bounds)[:, g] - c.s.lam[g]), 4001)
            total += np.log(integrate.simpson(np.exp(u * x - uu * x**2 / 2 + (v - uv * x) ** 2 / (2 * vv)), x=x))
            total -= np.log(vv) / 2
        return total

    def ours(t):
        return collapsed.sigma_d_log_density(np.log(c.s.p.sigma_d + t), given) - np.log(c.s.p.sigma_d + t)

    assert ours(0.3) - ours(0) == pytest.approx(theirs(0.3) - theirs(0), abs=1e-4)


def test_the_shift(marginal):
    c, b = marginal, marginal.s.b
    shift = collapsed.shift_given_rest(c.data, c.s, b, b.mean(), c.data.prior.mu_a, False)
    c.check(
        lambda t: stats.norm.logpdf(t, *shift),
        lambda t: [("a", ..., t * b), ("lam", ..., -t), ("c", (), -t), ("d_pos", ..., -t * b.mean())],
        without=[("mu_a", ())],
    )


def test_the_shift_that_holds_mu_a_and_c(marginal):
    c, b = marginal, marginal.s.b
    held = collapsed.prior_of_mean(c.data.prior.mu_a, c.s.p.mu_a, True)
    shift, along = collapsed.shift_given_rest(c.data, c.s, b, b.mean(), held, True), {"a": b, "lam": -1}
    along |= {"d_pos": -b.mean(), "d_neg": -b.mean()}
    c.check(lambda t: stats.norm.logpdf(t, *shift), lambda t: [(name, ..., t * way) for name, way in along.items()])


@pytest.mark.parametrize(("name", "effects", "number"), [("sigma_a", "a", LANES), ("sigma_d_neg", "d_neg", NEGATIVES)])
def test_sigmas_without_their_effects(marginal, name, effects, number):
    c, now = marginal, marginal.values[name]
    given = (c.data, c.s, c.table) if name == "sigma_a" else (c.data, c.s)
    c.check(
        lambda t: getattr(any_prior, f"{name}_log_density")(np.log(now + t), given) - np.log(now + t),
        lambda t: [(name, (), t)],
        without=[(effects, k) for k in range(number)],
    )


def test_sigma_b_in_the_non_centred_form(marginal):
    c, now, z = marginal, marginal.s.p.sigma_b, (marginal.s.b - marginal.s.p.mu_b) / marginal.s.p.sigma_b
    c.check(  # The Jacobian holds one sigma_b for its logarithm, and one for each slope.
        lambda t: (
            any_prior.non_centred_log_density(np.log(now + t), (c.data, c.s, c.table)) - (1 + LANES) * np.log(now + t)
        ),
        lambda t: [("sigma_b", (), t), ("b", ..., t * z)],
        without=[("a", i) for i in range(LANES)],
    )


def test_the_tilt(marginal):
    c, s = marginal, marginal.s
    given = (
        collapsed.residual_table(s, c.table),
        s.p,
        collapsed.tilt_from_priors(c.data, s, c.data.prior.mu_b),
        1.0,
        c.data.other.mu_b,
    )
    along = {"b": 1.0, "d_pos": -c.data.x_pos, "d_neg": -s.p.c, "d_gene": -s.lam}
    c.check(
        lambda t: collapsed.tilt_log_density(t, given),
        lambda t: [(name, ..., t * direction) for name, direction in along.items()],
        without=[("mu_b", ())],
    )


@pytest.mark.slow
def test_stage_1():
    c = Case(rcr.paper_model)
    c.data = c.data._replace(y_neg=c.data.y_neg[:0])
    c.values["d_neg"] = c.values["d_neg"][:0]
    c.use(calibration_model(c.study, rcr.Blocks()))
    c.check_normal(collapsed.b_without_a(c.data, c.s, 2), "b", 2, without=[("a", 2)])
    c.check_variance(conditionals.sigma_e_given_positives(c.data, c.s), "sigma_e")


def test_stage_2_counts_one_negative_fewer():
    c = Case(rcr.anchored_model, random_seed=1)
    c.check_variance(conditionals.sigma_d_neg_given_rest(c.data, c.s), "sigma_d_neg")
    c.check_normal(conditionals.c_given_rest(c.data, c.s), "c")


def test_the_marginal_model_is_the_explicit_one_with_kappa_integrated_out(explicit, marginal):
    def integrated(changes):
        total = explicit.logp(changes)
        for cell in np.ndindex(LANES, GENES):  # Given the rest, the kappas are independent.
            total += explicit.logp(changes, [("kappa", cell)]) + np.log(2 * np.pi) / 2 - explicit.logp(changes)
        return total

    for changes in ([], [("sigma_e", (), 0.1), ("b", ..., 0.05), ("sigma_kappa_hk", (), -0.01)]):
        assert integrated(changes) == pytest.approx(marginal.logp(changes), abs=1e-5)
