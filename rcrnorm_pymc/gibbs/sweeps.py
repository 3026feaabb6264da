"""The two Gibbs sweeps. Each changes a `State` in place, drawing the parameters that `free` flags."""

import math

import numpy as np

from rcrnorm_pymc.gibbs import any_prior
from rcrnorm_pymc.gibbs import collapsed as marginal
from rcrnorm_pymc.gibbs import conditionals as given
from rcrnorm_pymc.gibbs.any_prior import draw_location, draw_sigma, has_other
from rcrnorm_pymc.gibbs.draws import Bounds, Gaussian, normal, root_inverse_gamma, slice_step, truncated_normal
from rcrnorm_pymc.gibbs.state import CLASSES, HOUSEKEEPING, Fixed, Free, State, class_sd, set_class_sd
from rcrnorm_pymc.gibbs.sums import LaneTable, ProbeTable, lane_table, probe_sums, probe_table
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.jit.loops import add_multiple, shift


@jitable_with_arrays
def conjugate_sweep(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Run the paper's scheme: one direct draw from each full conditional, with kappa in the state."""
    for g in range(len(s.lam)):
        if free.kappa:
            for i in range(len(s.a)):
                s.kappa[g, i] = normal(rng, given.kappa_conditional(data, s, g, i))
        if free.lam:
            s.lam[g] = truncated_normal(
                rng, given.lam_given_kappa(data, s, g), data.lam_bounds.lower[g], data.lam_bounds.upper[g]
            )
        if free.d_gene:
            s.d_gene[g] = normal(rng, given.d_gene_given_kappa(data, s, g))
    for i in range(len(s.a)):
        if free.a:
            s.a[i] = normal(rng, given.a_given_rest(data, s, i))
        if free.b:
            s.b[i] = normal(rng, given.b_given_rest(data, s, i))
    if free.phi:
        mean, sd = np.empty(len(s.phi)), np.empty(len(s.phi))
        for i in range(len(s.phi)):
            mean[i], sd[i] = given.phi_unconstrained(data, s, i)
        draw_phi(rng, data, s, mean, sd)
    if free.c:
        s.p.c = draw_location(rng, given.c_given_rest(data, s), data.prior.c, data.other.c, s.p.c)
    draw_controls(rng, data, s, free)
    if free.sigma_d:
        s.p.sigma_d = draw_sigma(rng, given.sigma_d_given_rest(data, s), data.other.sigma_d, s.p.sigma_d)
    if free.sigma_e:
        s.p.sigma_e = draw_sigma(rng, given.sigma_e_given_kappa(data, s), data.other.sigma_e, s.p.sigma_e)
    for k in range(CLASSES):
        if free.sigma_kappa_hk if k == HOUSEKEEPING else free.sigma_kappa:
            prior = data.prior.sigma_kappa_hk if k == HOUSEKEEPING else data.prior.sigma_kappa
            other = data.other.sigma_kappa_hk if k == HOUSEKEEPING else data.other.sigma_kappa
            variance = given.sigma_kappa_given_kappa(data, s, k, prior)
            set_class_sd(s, k, draw_sigma(rng, variance, other, class_sd(s, k)))
    draw_hierarchy(rng, data, s, free)


@jitable_with_arrays
def collapsed_sweep(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Run one sweep with kappa integrated out, drawing together what the data cannot tell apart."""
    draw_genes(rng, data, s, probe_table(data, s), free)
    table = lane_table(data, s)
    draw_lines(rng, data, s, table, free)
    if free.phi:
        mean, sd = np.empty(len(s.phi)), np.empty(len(s.phi))
        for i in range(len(s.phi)):
            mean[i], sd[i] = marginal.phi_without_kappa(s, table, i)
        draw_phi(rng, data, s, mean, sd)
    if free.c:
        # When the d_n sum to zero, c does not depend on them.
        together = free.d_neg and not data.d_neg_sums_to_zero
        c = marginal.c_without_d(data, s) if together else given.c_given_rest(data, s)
        s.p.c = draw_location(rng, c, data.prior.c, data.other.c, s.p.c)
    if free.sigma_d_neg and free.d_neg and has_other(data.other.sigma_d_neg):
        now = math.log(s.p.sigma_d_neg)
        s.p.sigma_d_neg = math.exp(slice_step(rng, any_prior.sigma_d_neg_log_density, now, 1.0, (data, s)))
    draw_controls(rng, data, s, free)
    residuals = marginal.residual_table(s, table)
    draw_noise(rng, data, s, residuals, free)
    move_along_ridges(rng, data, s, residuals, free)
    draw_hierarchy(rng, data, s, free)


@jitable
def positives_sweep(rng: np.random.Generator, data: Fixed, s: State) -> None:
    """Run the part of `collapsed_sweep` that equation (2) needs under conjugate priors. It compiles far sooner."""
    s.p.sigma_d = root_inverse_gamma(rng, given.sigma_d_given_rest(data, s))
    for i in range(len(s.a)):
        s.b[i] = normal(rng, marginal.b_without_a(data, s, i))
        s.a[i] = normal(rng, given.a_given_rest(data, s, i))
    for p in range(len(s.d_pos)):
        s.d_pos[p] = normal(rng, given.d_pos_given_rest(data, s, p))
    s.p.sigma_e = root_inverse_gamma(rng, given.sigma_e_given_positives(data, s))
    tilt = normal(rng, marginal.tilt_from_priors(data, s, data.prior.mu_b))
    shift(s.b, tilt)
    add_multiple(s.d_pos, data.x_pos, -tilt)
    rise = normal(rng, marginal.shift_given_rest(data, s, data.ones, 1.0, data.prior.mu_a, False))
    shift(s.a, rise)
    shift(s.d_pos, -rise)
    s.p.mu_a = normal(rng, given.mu_given_rest(s.a, s.p.sigma_a, data.prior.mu_a))
    s.p.mu_b = normal(rng, given.mu_given_rest(s.b, s.p.sigma_b, data.prior.mu_b))
    s.p.sigma_a = root_inverse_gamma(rng, given.sigma_a_given_rest(data, s))
    s.p.sigma_b = root_inverse_gamma(rng, given.sigma_b_given_rest(data, s))


@jitable
def draw_phi(rng: np.random.Generator, data: Fixed, s: State, mean: np.ndarray, sd: np.ndarray) -> None:
    """Draw phi in random pairs, from each lane's unconstrained normal. A pair keeps its sum, so phi's stays zero."""
    lanes, bounds = len(s.phi), data.phi_bounds
    for i in range(lanes):
        j = (i + 1 + int(rng.random() * (lanes - 1))) % lanes
        total = s.phi[i] + s.phi[j]
        pair = given.phi_given_pair(Gaussian(mean[i], sd[i]), Gaussian(mean[j], sd[j]), total)
        lower, upper = max(bounds.lower[i], total - bounds.upper[j]), min(bounds.upper[i], total - bounds.lower[j])
        s.phi[i] = truncated_normal(rng, pair, lower, upper)
        s.phi[j] = total - s.phi[i]


@jitable
def draw_controls(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Draw the controls' probe effects and the negatives' two sigmas."""
    if free.d_pos:
        for p in range(len(s.d_pos)):
            s.d_pos[p] = normal(rng, given.d_pos_given_rest(data, s, p))
    if free.d_neg:
        mean = 0.0
        for n in range(len(s.d_neg)):
            s.d_neg[n] = normal(rng, given.d_neg_given_rest(data, s, n))
            mean += s.d_neg[n] / len(s.d_neg)
        if data.d_neg_sums_to_zero:  # For normals of one variance, centring is conditioning on the sum.
            shift(s.d_neg, -mean)
    if free.sigma_d_neg:
        s.p.sigma_d_neg = draw_sigma(
            rng, given.sigma_d_neg_given_rest(data, s), data.other.sigma_d_neg, s.p.sigma_d_neg
        )
    if free.sigma_e_neg:
        s.p.sigma_e_neg = draw_sigma(
            rng, given.sigma_e_neg_given_rest(data, s), data.other.sigma_e_neg, s.p.sigma_e_neg
        )


@jitable
def draw_hierarchy(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Draw the means and SDs of the lanes' intercepts and slopes."""
    anywhere = Bounds(-math.inf, math.inf)
    if free.mu_a:
        mu_a = given.mu_given_rest(s.a, s.p.sigma_a, data.prior.mu_a)
        s.p.mu_a = draw_location(rng, mu_a, anywhere, data.other.mu_a, s.p.mu_a)
    if free.mu_b:
        mu_b = given.mu_given_rest(s.b, s.p.sigma_b, data.prior.mu_b)
        s.p.mu_b = draw_location(rng, mu_b, anywhere, data.other.mu_b, s.p.mu_b)
    if free.sigma_a:
        s.p.sigma_a = draw_sigma(rng, given.sigma_a_given_rest(data, s), data.other.sigma_a, s.p.sigma_a)
    if free.sigma_b:
        s.p.sigma_b = draw_sigma(rng, given.sigma_b_given_rest(data, s), data.other.sigma_b, s.p.sigma_b)


@jitable
def draw_genes(rng: np.random.Generator, data: Fixed, s: State, probes: ProbeTable, free: Free) -> None:
    """Draw sigma_d, then each lambda_g, then its d_g, each with the later ones integrated out."""
    together = free.lam and free.d_gene
    if free.sigma_d and together:
        positives = given.variance(data.prior.sigma_d, float(len(s.d_pos)), given.squares_about(s.d_pos, 0.0))
        terms = (probes, data.lam_bounds, positives, data.other.sigma_d)
        s.p.sigma_d = math.exp(slice_step(rng, marginal.sigma_d_log_density, math.log(s.p.sigma_d), 1.0, terms))
    elif free.sigma_d:
        s.p.sigma_d = draw_sigma(rng, given.sigma_d_given_rest(data, s), data.other.sigma_d, s.p.sigma_d)
    for g in range(len(s.lam)):
        t = probe_sums(probes, g)
        if free.lam:
            lam = marginal.lam_without_d(s, t) if together else marginal.lam_given_d(s, t, g)
            s.lam[g] = truncated_normal(rng, lam, data.lam_bounds.lower[g], data.lam_bounds.upper[g])
        if free.d_gene:
            s.d_gene[g] = normal(rng, marginal.intercept(t, s.lam[g], 0.0, s.p.sigma_d))


@jitable
def draw_lines(rng: np.random.Generator, data: Fixed, s: State, table: LaneTable, free: Free) -> None:
    """Draw each lane's slope with its intercept integrated out, then the intercept."""
    if free.sigma_b and free.b and free.a and has_other(data.other.sigma_b):
        any_prior.stretch_slopes(rng, data, s, table)
    if free.sigma_a and free.a and has_other(data.other.sigma_a):
        now = math.log(s.p.sigma_a)
        s.p.sigma_a = math.exp(slice_step(rng, any_prior.sigma_a_log_density, now, 1.0, (data, s, table)))
    for i in range(len(s.a)):
        if free.b and free.a and len(s.lam) == 0:
            s.b[i] = normal(rng, marginal.b_without_a(data, s, i))
        elif free.b:
            terms = marginal.b_terms(data, s, table, i, free.a)
            s.b[i] = slice_step(rng, marginal.b_log_density, s.b[i], 2 * s.p.sigma_e, terms)
        if free.a:
            s.a[i] = normal(rng, marginal.a_without_kappa(data, s, table, i))


@jitable
def draw_noise(rng: np.random.Generator, data: Fixed, s: State, residuals: marginal.Residuals, free: Free) -> None:
    """Draw the sigma_kappa of each class, and sigma_e."""
    for k in range(CLASSES):
        if free.sigma_kappa_hk if k == HOUSEKEEPING else free.sigma_kappa:
            prior = data.prior.sigma_kappa_hk if k == HOUSEKEEPING else data.prior.sigma_kappa
            other = data.other.sigma_kappa_hk if k == HOUSEKEEPING else data.other.sigma_kappa
            now = math.log(class_sd(s, k))
            width = 4 / math.sqrt(residuals.genes[k] * len(s.a))
            terms = (residuals, k, s.p.sigma_e, prior, other)
            set_class_sd(s, k, math.exp(slice_step(rng, marginal.sigma_kappa_log_density, now, width, terms)))
    if free.sigma_e and len(s.lam) == 0:
        s.p.sigma_e = draw_sigma(rng, given.sigma_e_given_positives(data, s), data.other.sigma_e, s.p.sigma_e)
    elif free.sigma_e:
        width = 3 / math.sqrt(data.y_pos.size)
        both = (residuals, s.p, given.sigma_e_given_positives(data, s), data.other.sigma_e)
        s.p.sigma_e = math.exp(slice_step(rng, marginal.sigma_e_log_density, math.log(s.p.sigma_e), width, both))


@jitable_with_arrays
def move_along_ridges(
    rng: np.random.Generator, data: Fixed, s: State, residuals: marginal.Residuals, free: Free
) -> None:
    """Tilt all lines, then shift them, with other parameters making up for it. mu_a and mu_b must be drawn next.

    Under a normal prior each of those two is integrated out. Under another prior, the move is made once with it and
    once without it, as is the shift for c. The first goes further if that prior is wide, and the second if it is tight.
    """
    genes, negatives = len(s.lam) > 0, len(s.d_neg) > 0
    if free.b and free.mu_b and free.d_pos and free.d_gene == genes and free.d_neg == negatives:
        for holds_mu in range(1 + has_other(data.other.mu_b)):
            fresh = marginal.residual_table(s, lane_table(data, s)) if holds_mu else residuals
            tilt_lines(rng, data, s, fresh, holds_mu == 1)
    if free.a and free.mu_a and free.d_pos and free.lam == genes and free.c == negatives:
        can_hold_c = free.d_neg and not data.d_neg_sums_to_zero and has_other(data.other.c)
        for holds_mu in range(1 + has_other(data.other.mu_a)):
            for holds_c in range(1 + can_hold_c):
                shift_lines(rng, data, s, holds_mu == 1, holds_c == 1)


@jitable
def tilt_lines(rng: np.random.Generator, data: Fixed, s: State, residuals: marginal.Residuals, holds_mu: bool) -> None:
    """Add one number to every lane's slope, and take its effect out of the probes' effects."""
    mu_rate = 0.0 if holds_mu else 1.0
    priors = marginal.tilt_from_priors(data, s, marginal.prior_of_mean(data.prior.mu_b, s.p.mu_b, holds_mu))
    if len(s.lam) or has_other(data.other.mu_b):
        terms = (residuals, s.p, priors, mu_rate, data.other.mu_b)
        t = slice_step(rng, marginal.tilt_log_density, 0.0, 3 * priors.sd, terms)
    else:
        t = normal(rng, priors)
    shift(s.b, t)
    s.p.mu_b += t * mu_rate
    add_multiple(s.d_pos, data.x_pos, -t)
    add_multiple(s.d_gene, s.lam, -t)
    shift(s.d_neg, -t * s.p.c)


@jitable
def shift_lines(rng: np.random.Generator, data: Fixed, s: State, holds_mu: bool, holds_c: bool) -> None:
    """Raise every lane's line, and lower the amounts and the positives' effects to match."""
    direction = s.b if len(s.lam) or len(s.d_neg) else data.ones
    mean = given.mu_given_rest(direction, 1.0, Gaussian(0.0, math.inf)).mean
    mu_rate, c_rate = 0.0 if holds_mu else mean, -1.0 if len(s.d_neg) and not holds_c else 0.0
    lower, upper = -math.inf, math.inf
    if c_rate:
        lower, upper = s.p.c - data.prior.c.upper, s.p.c - data.prior.c.lower
    for g in range(len(s.lam)):
        lower, upper = max(lower, s.lam[g] - data.lam_bounds.upper[g]), min(upper, s.lam[g] - data.lam_bounds.lower[g])
    mu_a = marginal.prior_of_mean(data.prior.mu_a, s.p.mu_a, holds_mu)
    along = marginal.shift_given_rest(data, s, direction, mean, mu_a, holds_c)
    if not (has_other(data.other.mu_a) or has_other(data.other.c)):
        t = truncated_normal(rng, along, lower, upper)
    else:
        terms = (along, Bounds(lower, upper), s.p, mu_rate, c_rate, data.other.mu_a, data.other.c)
        t = slice_step(rng, any_prior.shift_log_density, 0.0, any_prior.WIDTH * along.sd, terms)
    add_multiple(s.a, direction, t)
    shift(s.d_pos, -t * mean)
    shift(s.lam, -t)
    s.p.mu_a += t * mu_rate
    s.p.c += t * c_rate
    if holds_c:
        shift(s.d_neg, -t * mean)
