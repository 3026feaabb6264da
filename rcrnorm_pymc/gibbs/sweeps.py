"""The two Gibbs sweeps. Each changes a `State` in place, drawing the parameters that `free` flags."""

import math

import numpy as np

from rcrnorm_pymc.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.gibbs import collapsed as marginal
from rcrnorm_pymc.gibbs import conditionals as given
from rcrnorm_pymc.gibbs.draws import normal, root_inverse_gamma, slice_step, truncated_normal
from rcrnorm_pymc.gibbs.state import HOUSEKEEPING, REGULAR, Fixed, Free, State
from rcrnorm_pymc.gibbs.sums import lane_table, probe_sums, probe_table


@jitable_with_arrays
def conjugate_sweep(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Run the paper's scheme: one direct draw from each full conditional, with kappa in the state."""
    for g in range(len(s.lam)):
        if free.kappa:
            for i in range(len(s.a)):
                s.kappa[g, i] = normal(rng, given.kappa_conditional(data, s, g, i))
        if free.lam:
            s.lam[g] = truncated_normal(
                rng, given.lam_given_kappa(data, s, g), data.lam_bounds[0, g], data.lam_bounds[1, g]
            )
        if free.d_gene:
            s.d_gene[g] = normal(rng, given.d_gene_given_kappa(data, s, g))
    table = lane_table(data, s)
    for i in range(len(s.a)):
        if free.a:
            s.a[i] = normal(rng, given.a_given_rest(data, s, table, i))
        if free.b:
            s.b[i] = normal(rng, given.b_given_rest(data, s, table, i))
    if free.phi:
        draw_phi(rng, data, s, table)
    if free.c:
        s.p.c = truncated_normal(rng, given.c_given_rest(data, s), data.prior.c[0], data.prior.c[1])
    draw_controls(rng, data, s, free)
    if free.sigma_d:
        s.p.sigma_d = root_inverse_gamma(rng, given.sigma_d_given_rest(data, s))
    if free.sigma_e:
        s.p.sigma_e = root_inverse_gamma(rng, given.sigma_e_given_kappa(data, s, table))
    for k in range(2):
        if free.sigma_kappa_hk if k == HOUSEKEEPING else free.sigma_kappa:
            prior = data.prior.sigma_kappa_hk if k == HOUSEKEEPING else data.prior.sigma_kappa
            set_class_sd(s, k, root_inverse_gamma(rng, given.sigma_kappa_given_kappa(data, s, k, prior)))
    draw_hierarchy(rng, data, s, free)


@jitable_with_arrays
def collapsed_sweep(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Run one sweep with kappa integrated out, drawing together what the data cannot tell apart."""
    draw_genes(rng, data, s, probe_table(data, s), free)
    table = lane_table(data, s)
    draw_lines(rng, data, s, table, free)
    if free.phi:
        draw_phi(rng, data, s, table)
    if free.c:
        # When the d_n sum to zero, c does not depend on them.
        together = free.d_neg and not data.d_neg_sums_to_zero
        c = marginal.c_without_d(data, s) if together else given.c_given_rest(data, s)
        s.p.c = truncated_normal(rng, c, data.prior.c[0], data.prior.c[1])
    draw_controls(rng, data, s, free)
    residuals = marginal.residual_table(s, table)
    draw_noise(rng, data, s, residuals, free)
    move_along_ridges(rng, data, s, residuals, free)
    draw_hierarchy(rng, data, s, free)


@jitable
def set_class_sd(s: State, group: int, value: float) -> None:
    """Set sigma_kappa of a class of genes."""
    if group == REGULAR:
        s.p.sigma_kappa = value
    else:
        s.p.sigma_kappa_hk = value


@jitable_with_arrays
def draw_phi(rng: np.random.Generator, data: Fixed, s: State, table: np.ndarray) -> None:
    """Draw phi in random pairs. A pair keeps its sum, so all of phi keeps summing to zero."""
    lanes, bounds = len(s.phi), data.phi_bounds
    alone = np.empty((lanes, 2))
    for i in range(lanes):
        alone[i, 0], alone[i, 1] = given.phi_unconstrained(s, table, i)
    for i in range(lanes):
        j = (i + 1 + int(rng.random() * (lanes - 1))) % lanes
        total = s.phi[i] + s.phi[j]
        pair = given.phi_given_pair((alone[i, 0], alone[i, 1]), (alone[j, 0], alone[j, 1]), total)
        lower, upper = max(bounds[0, i], total - bounds[1, j]), min(bounds[1, i], total - bounds[0, j])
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
        s.p.sigma_d_neg = root_inverse_gamma(rng, given.sigma_d_neg_given_rest(data, s))
    if free.sigma_e_neg:
        s.p.sigma_e_neg = root_inverse_gamma(rng, given.sigma_e_neg_given_rest(data, s))


@jitable
def draw_hierarchy(rng: np.random.Generator, data: Fixed, s: State, free: Free) -> None:
    """Draw the means and SDs of the lanes' intercepts and slopes."""
    if free.mu_a:
        s.p.mu_a = normal(rng, given.mu_given_rest(s.a, s.p.sigma_a, data.prior.mu_a))
    if free.mu_b:
        s.p.mu_b = normal(rng, given.mu_given_rest(s.b, s.p.sigma_b, data.prior.mu_b))
    if free.sigma_a:
        s.p.sigma_a = root_inverse_gamma(rng, given.sigma_a_given_rest(data, s))
    if free.sigma_b:
        s.p.sigma_b = root_inverse_gamma(rng, given.sigma_b_given_rest(data, s))


@jitable
def draw_genes(rng: np.random.Generator, data: Fixed, s: State, probes: np.ndarray, free: Free) -> None:
    """Draw sigma_d, then each lambda_g, then its d_g, each with the later ones integrated out."""
    together = free.lam and free.d_gene
    if free.sigma_d and together:
        positives = given.variance(data.prior.sigma_d, float(len(s.d_pos)), given.squares_about(s.d_pos, 0.0))
        terms = (probes, data.lam_bounds, positives)
        s.p.sigma_d = math.exp(slice_step(rng, marginal.sigma_d_log_density, math.log(s.p.sigma_d), 1.0, terms))
    elif free.sigma_d:
        s.p.sigma_d = root_inverse_gamma(rng, given.sigma_d_given_rest(data, s))
    for g in range(len(s.lam)):
        t = probe_sums(probes, g)
        if free.lam:
            lam = marginal.lam_without_d(s, t) if together else marginal.lam_given_d(s, t, g)
            s.lam[g] = truncated_normal(rng, lam, data.lam_bounds[0, g], data.lam_bounds[1, g])
        if free.d_gene:
            s.d_gene[g] = normal(rng, given.intercept(t, s.lam[g], 0.0, s.p.sigma_d))


@jitable
def draw_lines(rng: np.random.Generator, data: Fixed, s: State, table: np.ndarray, free: Free) -> None:
    """Draw each lane's slope with its intercept integrated out, then the intercept."""
    for i in range(len(s.a)):
        if free.b and free.a and len(s.lam) == 0:
            s.b[i] = normal(rng, marginal.b_without_a(data, s, i))
        elif free.b:
            terms = marginal.b_terms(data, s, table, i, free.a)
            s.b[i] = slice_step(rng, marginal.b_log_density, s.b[i], 2 * s.p.sigma_e, terms)
        if free.a:
            s.a[i] = normal(rng, given.a_given_rest(data, s, table, i))


@jitable
def draw_noise(rng: np.random.Generator, data: Fixed, s: State, residuals: np.ndarray, free: Free) -> None:
    """Draw the sigma_kappa of each class, and sigma_e."""
    for k in range(2):
        if free.sigma_kappa_hk if k == HOUSEKEEPING else free.sigma_kappa:
            prior = data.prior.sigma_kappa_hk if k == HOUSEKEEPING else data.prior.sigma_kappa
            now = math.log(s.p.sigma_kappa_hk if k == HOUSEKEEPING else s.p.sigma_kappa)
            width = 4 / math.sqrt(residuals[k, 0, 0] * len(s.a))
            terms = (residuals, k, s.p.sigma_e, prior)
            set_class_sd(s, k, math.exp(slice_step(rng, marginal.sigma_kappa_log_density, now, width, terms)))
    if free.sigma_e and len(s.lam) == 0:
        s.p.sigma_e = root_inverse_gamma(rng, given.sigma_e_given_positives(data, s))
    elif free.sigma_e:
        width, both = 3 / math.sqrt(data.y_pos.size), (residuals, s.p, given.sigma_e_given_positives(data, s))
        s.p.sigma_e = math.exp(slice_step(rng, marginal.sigma_e_log_density, math.log(s.p.sigma_e), width, both))


@jitable
def move_along_ridges(rng: np.random.Generator, data: Fixed, s: State, residuals: np.ndarray, free: Free) -> None:
    """Tilt all lines, then shift them, with other parameters making up for it. mu_a and mu_b must be drawn next."""
    genes, negatives = len(s.lam) > 0, len(s.d_neg) > 0
    if free.b and free.mu_b and free.d_pos and free.d_gene == genes and free.d_neg == negatives:
        priors = marginal.tilt_from_priors(data, s)
        if genes:
            t = slice_step(rng, marginal.tilt_log_density, 0.0, 3 * priors[1], (residuals, s.p, priors))
        else:
            t = normal(rng, priors)
        shift(s.b, t)
        translate(s.d_pos, data.x_pos, -t)
        translate(s.d_gene, s.lam, -t)
        shift(s.d_neg, -t * s.p.c)

    if free.a and free.mu_a and free.d_pos and free.lam == genes and free.c == negatives:
        direction = s.b if genes or negatives else data.ones
        mean = given.mu_given_rest(direction, 1.0, (0.0, math.inf))[0]
        lower, upper = (s.p.c - data.prior.c[1], s.p.c - data.prior.c[0]) if negatives else (-math.inf, math.inf)
        for g in range(len(s.lam)):
            lower, upper = max(lower, s.lam[g] - data.lam_bounds[1, g]), min(upper, s.lam[g] - data.lam_bounds[0, g])
        t = truncated_normal(rng, marginal.shift_given_rest(data, s, direction, mean), lower, upper)
        translate(s.a, direction, t)
        shift(s.d_pos, -t * mean)
        shift(s.lam, -t)
        if negatives:
            s.p.c -= t


@jitable
def translate(values: np.ndarray, direction: np.ndarray, t: float) -> None:
    """Add t times `direction` to `values`."""
    for k in range(len(values)):
        values[k] += t * direction[k]


@jitable
def shift(values: np.ndarray, t: float) -> None:
    """Add t to `values`."""
    for k in range(len(values)):
        values[k] += t
