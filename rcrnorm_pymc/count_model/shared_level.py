"""The level that a lane's regular genes share, and that its housekeepers lack. docs/model.md gives the equations.

A loading that all genes have set holds this level too, so values that are measured from it show the level reversed in
the housekeepers. The level has two parts. One follows the principal components of the regular genes: on each, the
housekeepers vote for where "no change" lies. The rest is what the housekeepers still have in common, and is shrunk
toward nothing. Tables are lane x gene, in log10.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.count_model.zero import Votes, Zero, find_zero
from rcrnorm_pymc.model.priors import Normal

SEEN_IN = 0.75  # The share of lanes in which a gene must be above background to have a say.
MOST_COMPONENTS, LANES_PER_COMPONENT = 5, 3
# The 99th percentile of the Tracy-Widom law, which the strongest component of pure noise follows. A component that is
# only noise would add the housekeepers' own noise to every gene.
TRACY_WIDOM_99 = 2.02
LEAST_SD = 0.01  # No gene is steadier than pipetting allows. This also keeps a constant gene from dividing by zero.
REST_SDS = np.geomspace(0.002, 1.0, 32)  # Equally likely beforehand. The lowest stand for "no shared level".
# A housekeeper's SD is pooled with that of the others as if from so many lanes, and theirs with a share of the regular
# genes' SD, which is that of the lung study.
POOLED_LANES, STEADINESS = 4, 0.4
ROUNDS = 60
PANEL_CREDIT = 0.05  # Along a component genes do move together, so their mean change is zero only by chance.


class Pattern(NamedTuple):
    """What a cohort fixes, and a new lane is read against. Each array has one column for each gene.

    Attributes
    ----------
    centre, spread
        The gene's mean and SD over lanes.
    projection
        Component x gene: the weights that give a lane's score on each component.
    unexplained
        The share of the gene's variance that the components leave.
    response, own_sd
        Component x gene: a housekeeper's change for each unit of score, and the SD of what that leaves.
    vote
        A housekeeper's share of the vote. It is 0 for one at background, and for the regular genes.
    """

    centre: np.ndarray
    spread: np.ndarray
    projection: np.ndarray
    unexplained: np.ndarray
    response: np.ndarray
    own_sd: np.ndarray
    vote: np.ndarray


class Evidence(NamedTuple):
    """Each lane's `scores` on the components, and the `rest` of its level as the housekeepers measure it."""

    scores: np.ndarray
    rest: np.ndarray
    precision: np.ndarray


class SharedFit(NamedTuple):
    """A cohort's pattern, the `votes` and the zero on each component, and the posterior weights of `REST_SDS`.

    `freedom` is the share of the lanes that the regressions on the components have left.
    """

    pattern: Pattern
    votes: list[Votes]
    zeros: list[Zero]
    rest_weights: np.ndarray
    freedom: float


def is_seen(measured: Measured) -> np.ndarray:
    """Return whether each gene is above background in enough lanes."""
    return np.isfinite(measured.variance).mean(axis=0) >= SEEN_IN


def _standardized(measured: Measured, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return the values in units of their gene's SD, shrunk toward its mean where their counts are low."""
    return (measured.value - centre) * spread / (spread**2 + measured.variance)


def _most_from_noise(rows: int, columns: int) -> float:
    """Return the largest singular value that a table of independent standard normals is likely to have."""
    edge = np.sqrt(rows) + np.sqrt(columns)
    fluctuation = edge * (1 / np.sqrt(rows) + 1 / np.sqrt(columns)) ** (1 / 3)
    return float(np.sqrt(edge**2 + TRACY_WIDOM_99 * fluctuation))


def _projection(standardized: np.ndarray) -> np.ndarray:
    """Return the weights of the components that independent genes would not have. Their scores have an SD of 1."""
    lanes, genes = standardized.shape
    if genes < 2:
        return np.zeros((0, genes))
    _, singular, axes = np.linalg.svd(standardized, full_matrices=False)
    kept = 0
    while kept < min(MOST_COMPONENTS, lanes // LANES_PER_COMPONENT, genes - 1):
        rows, columns = lanes - 1 - kept, genes - kept
        noise_sd = np.sqrt((singular[kept:] ** 2).sum() / (rows * columns))
        if singular[kept] <= noise_sd * _most_from_noise(rows, columns):
            break
        kept += 1
    return axes[:kept] * np.sqrt(lanes) / singular[:kept, None]


def _regress(value: np.ndarray, variance: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's intercept and slopes on the scores by weighted least squares, and their standard errors."""
    x = np.column_stack([np.ones(len(scores)), scores])
    covariance = np.linalg.pinv(np.einsum("ij,ih,ik->hjk", x, 1 / variance, x))
    coefficients = np.einsum("hjk,kh->jh", covariance, x.T @ (value / variance))
    return coefficients, np.sqrt(np.einsum("hkk->kh", covariance))


def _pooled(
    residual: np.ndarray, variance: np.ndarray, slope_variance: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the level that each lane's housekeepers show, which is minus their weighted mean, and its precision."""
    precision = (1 / variance).sum(axis=1)
    level = -(residual / variance).sum(axis=1) / np.maximum(precision, 1e-12)
    return level, precision / (1 + precision * slope_variance)


def believed(precision: np.ndarray, rest_sd: np.ndarray) -> np.ndarray:
    """Return the share of the measured rest that the posterior keeps, as SD x lane."""
    signal_to_noise = rest_sd[:, None] ** 2 * precision
    return signal_to_noise / (1 + signal_to_noise)


def rest_weights(rest: np.ndarray, precision: np.ndarray, freedom: float = 1.0) -> np.ndarray:
    """Return the posterior of the rest's SD. `freedom` is the share of the lanes that the regressions have left."""
    share = believed(precision, REST_SDS)
    return special.softmax((share * precision * rest**2 + freedom * np.log1p(-share)).sum(axis=1) / 2)


def _own_sds(residual: np.ndarray, noise: np.ndarray, freedom: float, expected_sd: float) -> np.ndarray:
    """Return each housekeeper's SD apart from the level and from counting, by expectation and maximization."""
    lanes, voters = residual.shape
    seen = np.isfinite(noise)
    # From this start, housekeepers that move together are not taken for the level unless they are the majority.
    middle = np.median(np.column_stack([residual, np.zeros(lanes)]), axis=1, keepdims=True)
    own = ((residual - middle) ** 2).mean(axis=0, where=seen) + LEAST_SD**2
    for _ in range(ROUNDS):
        rest, precision = _pooled(residual, own + noise)
        weights, share = rest_weights(rest, precision, freedom), believed(precision, REST_SDS)
        level, level_variance = weights @ share * rest, weights * REST_SDS**2 @ (1 - share)
        not_counting = own / (own + noise)
        squares = not_counting**2 * ((residual + level[:, None]) ** 2 / freedom + level_variance[:, None])
        total = (squares + own * (1 - not_counting)).mean(axis=0, where=seen) * lanes * freedom
        typical = np.exp((np.log(own).sum() + np.log(expected_sd**2)) / (voters + 1))
        own = np.maximum((total + POOLED_LANES * typical) / (lanes * freedom + POOLED_LANES), LEAST_SD**2)
    return np.sqrt(own)


def fit_shared(measured: Measured, housekeeping: np.ndarray, used_up: int = 1) -> SharedFit:
    """Learn how a cohort's genes move together. At least one housekeeper must be seen.

    `used_up` is the number of coefficients that each gene's values have had taken out: by default, its mean.
    """
    (lanes, genes), seen = measured.value.shape, is_seen(measured)
    regular, voters = seen & ~housekeeping, seen & housekeeping
    weight = np.isfinite(measured.variance) + 1e-12
    centre = np.average(measured.value, axis=0, weights=weight)
    spread = np.hypot(np.sqrt(np.average((measured.value - centre) ** 2, axis=0, weights=weight)), LEAST_SD)

    standardized = _standardized(measured, centre, spread)
    found = _projection(standardized[:, regular])[: max(lanes - used_up - 2, 0)]
    projection, response, own_sd = np.zeros((len(found), genes)), np.zeros((len(found), genes)), np.ones(genes)
    projection[:, regular] = found
    scores = standardized @ projection.T
    freedom = max(lanes - used_up - len(found), 1) / lanes

    value, noise = measured.value[:, voters], measured.variance[:, voters]
    expected_sd = STEADINESS * np.median(spread[regular if regular.any() else seen])
    own_sd[voters] = spread[voters]
    for _ in range(2):  # The second time, with weights that know each housekeeper's SD.
        coefficients, _ = _regress(value, own_sd[voters] ** 2 + noise, scores)
        centre[voters], response[:, voters] = coefficients[0], coefficients[1:]
        residual = value - centre[voters] - scores @ response[:, voters]
        own_sd[voters] = _own_sds(residual, noise, freedom, expected_sd)
    variance = own_sd[voters] ** 2 + noise
    weights = rest_weights(*_pooled(residual, variance, measured.slope_variance), freedom)

    votes, common_variance = [], weights @ REST_SDS**2 + np.mean(measured.slope_variance)
    changes = scores.T @ (standardized * spread)[:, regular] / lanes
    for change, error, others in zip(
        response[:, voters], _regress(value, variance, scores)[1][1:], changes, strict=True
    ):
        by_chance = np.sqrt(others.var() / len(others) + common_variance / lanes)
        panel = Normal(0.0, float(by_chance))
        votes.append(Votes(change, error, panel, PANEL_CREDIT, float(np.hypot(others.std(), by_chance))))
    zeros = [find_zero(each) for each in votes]

    vote = np.zeros(genes)
    vote[voters] = (1 / variance).mean(axis=0) * np.min([np.ones(voters.sum()), *(z.trust for z in zeros)], axis=0)
    unexplained = 1 - ((scores.T @ standardized) ** 2).sum(axis=0) / (lanes * (standardized**2).sum(axis=0) + 1e-12)
    pattern = Pattern(centre, spread, projection, unexplained, response, own_sd, vote / vote.sum())
    return SharedFit(pattern, votes, zeros, weights, freedom)


def read_lanes(measured: Measured, pattern: Pattern) -> Evidence:
    """Return what each lane says of its own level. Lanes of the cohort and new lanes are read alike."""
    scores = _standardized(measured, pattern.centre, pattern.spread) @ pattern.projection.T
    residual, voters = measured.value - pattern.centre - scores @ pattern.response, pattern.vote > 0
    variance = pattern.own_sd**2 + measured.variance
    return Evidence(scores, *_pooled(residual[:, voters], variance[:, voters], measured.slope_variance))


def mean_level(measured: Measured, fitted: SharedFit) -> np.ndarray:
    """Return the posterior mean of each lane's level."""
    scores, rest, precision = read_lanes(measured, fitted.pattern)
    zeros = np.array([zero.mean for zero in fitted.zeros])
    return fitted.rest_weights @ believed(precision, REST_SDS) * rest - scores @ zeros


def draw_parameters(fitted: SharedFit, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of the zeros, as draw x component, and of the SD of the rest."""

    def shuffled_quantiles(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        # With independent draws, one from far out in a heavy tail would widen every interval of the study.
        return rng.permutation(
            np.quantile(nodes, (np.arange(draws) + 0.5) / draws, method="inverted_cdf", weights=weights)
        )

    zeros = np.reshape([shuffled_quantiles(zero.nodes, zero.weights) for zero in fitted.zeros], (-1, draws))
    return zeros.T, shuffled_quantiles(REST_SDS, fitted.rest_weights)


def draw_levels(
    measured: Measured,
    pattern: Pattern,
    zeros: np.ndarray,
    rest_sd: np.ndarray,
    loading_error: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    """Return draws of each lane's level, as draw x lane, from standard `normals` of that shape.

    `loading_error` is how far each draw of the panel's loading lies above its mean. The part of it that stands for the
    genes' variation along the components is handed back, because the zeros' uncertainty replaces it. The remainder
    lowers the housekeepers, and so adds to what they measure.
    """
    scores, rest, precision = read_lanes(measured, pattern)
    used = pattern.projection.any(axis=0)
    remainder = loading_error * np.sqrt(pattern.unexplained[used].mean() if used.any() else 1)
    share = believed(precision, rest_sd)
    rest = share * (rest + remainder) + rest_sd[:, None] * np.sqrt(1 - share) * normals
    return rest - zeros @ scores.T + (loading_error - remainder)
