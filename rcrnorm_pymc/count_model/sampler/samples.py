"""Updates of all that belongs to one sample, given the genes' parameters. They are all that a new lane needs."""

import math

import numpy as np

from rcrnorm_pymc.count_model.model.design import LEVEL_FREEDOM
from rcrnorm_pymc.count_model.model.integration import FREEDOM, SCALE_PER_SD
from rcrnorm_pymc.count_model.sampler.loading import loading_prior, move_loading
from rcrnorm_pymc.count_model.sampler.regression import Equations, add_way_back, draw_step
from rcrnorm_pymc.count_model.sampler.scales import draw_mix, draw_sd, draw_stretch
from rcrnorm_pymc.count_model.sampler.signals import Cells, carry, linearize, locate, redraw
from rcrnorm_pymc.count_model.sampler.state import (
    Data,
    State,
    Work,
    accepted,
    add_multiple,
    describe,
    fill,
    is_replicated,
    pool,
)
from rcrnorm_pymc.gibbs.draws import from_precision, normal
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays

PHI, LEVEL, FIRST_LATENT = range(3)  # The unknowns of a sample's regression over the genes.


@jitable_with_arrays
def _dot(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> float:
    total = 0.0
    for g in range(len(first)):
        total += first[g] * second[g] * third[g]
    return total


@jitable
def fill_loadings(w: Work, data: Data, s: State) -> None:
    """Fill in the design of the samples' regressions: how each gene follows phi, the level and each latent column."""
    for g in range(len(s.sigma_gene)):
        w.loadings[PHI, g], w.loadings[LEVEL, g] = 1.0, data.follows_level[g]
        for k in range(len(data.latent)):
            w.loadings[FIRST_LATENT + k, g] = s.coefficient[data.latent[k], g]


@jitable
def _point_at(w: Work, data: Data, sample: int) -> None:
    """Let `direction` be that of a step in the phi of all of a sample's lanes."""
    fill(w.direction, 0.0, len(w.direction))
    for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
        w.direction[i] = 1.0


@jitable
def _observe_genes(w: Work, e: Equations, weight: np.ndarray, score: np.ndarray) -> None:
    """Fill in the data's part of a sample's regression."""
    x = w.loadings
    for p in range(len(x)):
        e.gradient[p, 0] = _dot(x[p], score, x[PHI])
        for q in range(p + 1):
            e.precision[p, q, 0] = _dot(x[p], x[q], weight)


@jitable
def _draw_step(rng: np.random.Generator, w: Work, e: Equations, data: Data, s: State, sample: int) -> None:
    """Add the priors to a sample's regression, and draw its step."""
    row = s.column[data.lanes[data.edges[sample]]]
    e.prior_gradient[PHI, 0], e.prior_precision[PHI, 0] = loading_prior(data, s, w.direction)
    for p in range(LEVEL, len(w.loadings)):
        if p == LEVEL:
            value, variance = s.sample_level[sample], s.p.sigma_level**2 * s.level_mix[sample]
        else:
            value, variance = row[data.latent[p - FIRST_LATENT]], data.latent_sd[p - FIRST_LATENT] ** 2
        e.prior_gradient[p, 0], e.prior_precision[p, 0] = -value / variance, 1 / variance
    e.share[0] = 1.0
    draw_step(rng, e, range(len(w.loadings)), 1)


@jitable
def _take_step(w: Work, e: Equations, data: Data, s: State, sample: int, times: float) -> None:
    move_loading(data, s, w.direction, times * e.step[PHI, 0])
    s.sample_level[sample] += times * e.step[LEVEL, 0]
    for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
        for k in range(len(data.latent)):
            s.column[i, data.latent[k]] += times * e.step[FIRST_LATENT + k, 0]


@jitable
def _draw_sample(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State, sample: int) -> None:
    """Draw a sample's phi, level and factors together, with its residuals integrated out."""
    pool(w, x, data, s, sample)
    weight, score, estimate, noise, sigma, mix = w.weight, w.score, w.estimate, w.noise, s.sigma_gene, s.mix[sample]
    for g in range(len(sigma)):
        weight[g] = 1 / (noise[g] + sigma[g] ** 2 * mix[g])
        score[g] = weight[g] * estimate[g]
    _observe_genes(w, e, weight, score)
    _draw_step(rng, w, e, data, s, sample)
    _take_step(w, e, data, s, sample, 1.0)


@jitable
def _scan(w: Work, x: Cells, data: Data, s: State, sample: int, is_proposal: bool) -> None:
    """Add each gene's log density in a sample to `w.log_odds`, or subtract it for the present values.

    Its linearized counts go into `w.noise`, as a weight, and `w.estimate`, as a score.
    """
    n, slope, weight, score, total_weight, total_score = (
        len(s.sigma_gene),
        x.slope,
        w.weight,
        w.score,
        w.noise,
        w.estimate,
    )
    fill(total_weight, 0.0, n)
    fill(total_score, 0.0, n)
    if not is_proposal:
        fill(w.log_odds, 0.0, n)
    for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
        describe(x, data, s, i, n)
        eta, b = w.new_eta[i] if is_proposal else s.eta[i], s.b[i]
        if is_proposal:
            carry(x, data.counts[i], data.dispersion, eta, w.z[i], n)
        else:
            locate(x, data.counts[i], data.dispersion, eta, w.z[i], n)
        add_multiple(w.log_odds, x.density, 1.0 if is_proposal else -1.0, n)
        linearize(x, data.counts[i], data.dispersion, eta, weight, score, n)
        for g in range(n):
            total_weight[g] += (b * slope[g]) ** 2 * weight[g]
            total_score[g] += b * slope[g] * score[g]


@jitable
def _newton_move(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State, sample: int) -> None:
    """Move a sample's phi, level and factors, and carry its log signals along. This frees a lane with little RNA."""
    _scan(w, x, data, s, sample, False)
    _observe_genes(w, e, w.noise, w.estimate)
    _draw_step(rng, w, e, data, s, sample)
    _take_step(w, e, data, s, sample, 1.0)
    _scan(w, x, data, s, sample, True)
    _observe_genes(w, e, w.noise, w.estimate)
    add_way_back(e, range(len(w.loadings)), 1)
    if accepted(rng, e.log_odds[0] + _dot(w.log_odds, w.loadings[PHI], w.loadings[PHI])):
        for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
            for g in range(len(s.sigma_gene)):
                s.eta[i, g] = w.new_eta[i, g]
    else:
        _take_step(w, e, data, s, sample, -1.0)


@jitable
def _move_residuals(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State, sample: int) -> None:
    """Propose the residuals of replicates from their prior. Near background their log signals would hold them."""
    residual, old = s.residual[sample], w.proposal
    _scan(w, x, data, s, sample, False)
    for g in range(len(residual)):
        old[g], residual[g] = residual[g], s.sigma_gene[g] * math.sqrt(s.mix[sample, g]) * rng.standard_normal()
    _scan(w, x, data, s, sample, True)
    for g in range(len(residual)):
        if accepted(rng, w.log_odds[g]):
            for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
                s.eta[i, g] = w.new_eta[i, g]
        else:
            residual[g] = old[g]


@jitable
def _draw_residuals(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State, sample: int) -> None:
    """Draw each kappa less its mean. It takes the share of what was measured that its variance has in the whole."""
    pool(w, x, data, s, sample)
    residual, estimate, noise, sigma, mix = s.residual[sample], w.estimate, w.noise, s.sigma_gene, s.mix[sample]
    for g in range(len(residual)):
        residual[g] = rng.standard_normal()
    for g in range(len(residual)):
        share = sigma[g] ** 2 * mix[g] / (sigma[g] ** 2 * mix[g] + noise[g])
        residual[g] = share * estimate[g] + math.sqrt(share * noise[g]) * residual[g]


@jitable
def _draw_own_loading(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State, i: int) -> None:
    """Draw the phi of one of several replicates, given their kappa."""
    describe(x, data, s, i, len(s.sigma_gene))
    fill(w.direction, 0.0, len(w.direction))
    w.direction[i] = 1.0
    gradient, precision = loading_prior(data, s, w.direction)
    for g in range(len(s.sigma_gene)):
        weight = s.b[i] / x.variance[g]
        gradient, precision = gradient + weight * (s.eta[i, g] - x.mean[g]), precision + weight * s.b[i]
    move_loading(data, s, w.direction, normal(rng, from_precision(precision, gradient)))


@jitable
def _jump_odds(data: Data, s: State, sample: int, t: float) -> float:
    """Return the log of the target's density over the proposal's, where `_jump_level` has gone a distance t."""
    z = (s.sample_level[sample] - t) / s.p.sigma_level
    target = -(LEVEL_FREEDOM + 1) / 2 * math.log(1 + z * z / LEVEL_FREEDOM)
    proposal = math.exp(-z * z / 2) / s.p.sigma_level + 1e-300
    for g in data.reference:
        z = (s.residual[sample, g] - t) / s.sigma_gene[g]
        target -= (FREEDOM + 1) / 2 * math.log(1 + z * z / (FREEDOM - 2))
        proposal += math.exp(-z * z / 2) / s.sigma_gene[g]
    return target - math.log(proposal)


@jitable
def _jump_level(rng: np.random.Generator, w: Work, data: Data, s: State, sample: int) -> None:
    """Trade a sample's level against its phi, which only the housekeepers notice.

    Either all regular genes are high, or all housekeepers are low. With heavy tails these are two modes, so the
    proposal goes straight to where one housekeeper, or the level, would be usual. The mixing factors are integrated
    out, and must be drawn next.
    """
    k = int(rng.random() * (len(data.reference) + 1))
    if k < len(data.reference):
        t = s.residual[sample, data.reference[k]] + s.sigma_gene[data.reference[k]] * rng.standard_normal()
    else:
        t = s.sample_level[sample] + s.p.sigma_level * rng.standard_normal()
    gradient, precision = loading_prior(data, s, w.direction)
    of_phi = t * (gradient - precision * t / 2)
    if accepted(rng, of_phi + _jump_odds(data, s, sample, t) - _jump_odds(data, s, sample, 0.0)):
        move_loading(data, s, w.direction, t)
        s.sample_level[sample] -= t
        for g in data.reference:
            s.residual[sample, g] -= t
    s.level_mix[sample] = draw_mix(rng, LEVEL_FREEDOM, s.sample_level[sample] / s.p.sigma_level)


@jitable
def update_sample(
    rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State, sample: int, n: int
) -> None:
    """Update all of one sample, with the log signals of its first n genes. `fill_loadings` must be up to date."""
    lanes, has_replicates = data.lanes[data.edges[sample] : data.edges[sample + 1]], is_replicated(data, sample)
    if has_replicates:
        _draw_residuals(rng, w, x, data, s, sample)
        _move_residuals(rng, w, x, data, s, sample)
    for i in lanes:
        describe(x, data, s, i, n)
        redraw(rng, x, data.counts[i], data.dispersion, s.eta[i], n)
        if has_replicates and data.draws_lanes:
            _draw_own_loading(rng, w, x, data, s, i)
    if data.draws_lanes:
        _point_at(w, data, sample)
        if data.is_faint[sample]:
            _newton_move(rng, w, x, e, data, s, sample)
        _draw_sample(rng, w, x, e, data, s, sample)
    _draw_residuals(rng, w, x, data, s, sample)
    if data.draws_lanes and len(data.reference):
        _jump_level(rng, w, data, s, sample)
    residual, sigma, mix = s.residual[sample], s.sigma_gene, s.mix[sample]
    for g in range(len(residual)):
        mix[g] = SCALE_PER_SD**2 * draw_mix(rng, FREEDOM, residual[g] / (SCALE_PER_SD * sigma[g]))


@jitable
def draw_level_sd(rng: np.random.Generator, w: Work, data: Data, s: State) -> None:
    """Draw the scale of the samples' levels: first given them, and then together with them, at phi's expense."""
    level, prior, squares = s.sample_level, data.prior.sigma_level, 0.0
    for sample in range(len(level)):
        squares += level[sample] ** 2 / s.level_mix[sample]
    s.p.sigma_level = draw_sd(rng, prior, s.p.sigma_level, float(len(level)), squares)

    for i in range(len(s.phi)):
        w.direction[i] = -level[data.sample[i]]
    gradient, precision = loading_prior(data, s, w.direction)
    for sample in range(len(level)):
        for g in data.reference:
            weight = level[sample] / (s.sigma_gene[g] ** 2 * s.mix[sample, g])
            gradient, precision = gradient - weight * s.residual[sample, g], precision + weight * level[sample]
    change = draw_stretch(rng, prior, s.p.sigma_level, gradient, precision) - 1
    move_loading(data, s, w.direction, change)
    for sample in range(len(level)):
        for g in data.reference:
            s.residual[sample, g] += change * level[sample]
        level[sample] *= 1 + change
    s.p.sigma_level *= 1 + change
