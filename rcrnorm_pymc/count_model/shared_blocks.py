"""Stage 4 of the count model in PyMC: where "no change" lies, and the level that a lane's genes share."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.count_model.shared_level import REST_SDS, SharedFit, read_lanes
from rcrnorm_pymc.count_model.zero import DRIFT_LIMIT, FREEDOM, LOG_DRIFT, REACH, Votes


def zero(name: str, votes: Votes) -> TensorVariable:
    """Add the change that a gene shows when it has not changed, and the housekeepers' votes for it."""
    if_right = pm.Normal.dist(votes.panel.mu, votes.panel.sigma)
    if_wrong = pm.StudentT.dist(FREEDOM, mu=votes.panel.mu, sigma=REACH * votes.spread)
    no_change = pm.Mixture(name, [votes.credit, 1 - votes.credit], [if_right, if_wrong])
    z = pm.TruncatedNormal(f"{name}_z_drift", lower=-DRIFT_LIMIT, upper=DRIFT_LIMIT)
    drift = votes.spread * pt.exp(LOG_DRIFT.mu + LOG_DRIFT.sigma * z)
    scale = pt.sqrt(votes.error**2 + drift**2)
    pm.StudentT(f"{name}_votes", FREEDOM, mu=no_change, sigma=scale, observed=votes.change)
    return no_change


def shared_level_model(measured: Measured, fitted: SharedFit) -> pm.Model:
    """Return the model of each lane's shared level, given the components and the housekeepers' own SDs."""
    pattern, (scores, _, precision) = fitted.pattern, read_lanes(measured, fitted.pattern)
    residual = measured.value - pattern.centre - scores @ pattern.response
    lane, gene = np.nonzero(np.isfinite(measured.variance) & (pattern.vote > 0))
    own_sd = np.sqrt(pattern.own_sd[gene] ** 2 + measured.variance[lane, gene])
    with pm.Model(model=None) as model:
        along_components = sum(-zero(f"zero_{k}", votes) * scores[:, k] for k, votes in enumerate(fitted.votes))

        half_step = np.diff(np.log(REST_SDS))[0] / 2
        log_sd = pm.Uniform("log_sigma_shared_rest", np.log(REST_SDS[0]) - half_step, np.log(REST_SDS[-1]) + half_step)
        rest = pm.Normal("rest", 0, pt.exp(log_sd), shape=len(scores))
        from_slope = np.sqrt(measured.slope_variance) * pm.Normal("z_slope", shape=len(scores))
        pm.Normal("housekeepers", (from_slope - rest)[lane], own_sd, observed=residual[lane, gene])
        # The residuals lack the directions that the regressions took, so those must not count as evidence of no level.
        pm.Potential("lost_freedom", (1 - fitted.freedom) * pt.log1p(pt.exp(2 * log_sd) * precision).sum() / 2)

        pm.Deterministic("shared_level", along_components + rest)
    return model
