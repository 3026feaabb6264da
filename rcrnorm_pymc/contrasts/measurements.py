"""The lanes' own values, for plots and scores. They come from the count model, which is not told of the design."""

import numpy as np

from rcrnorm_pymc.count_model.sampler.cohort import sample_counts
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Tables, spread_of
from rcrnorm_pymc.model.study import Options, Study

# Measurements need only the posterior means, so a short run is enough. A small study can afford more draws.
TUNE, CHAINS, DRAWS, DRAWS_TIMES_COUNTS = 60, 2, (60, 300), 3e6
SEED = 1  # No table of `differential` depends on the user's seed.


def measurements(study: Study, options: Options) -> Tables:
    """Return the tables behind `Fit.normalized_counts`, as lane x gene."""
    study, draws = COUNTS.with_options(study, options), int(np.clip(DRAWS_TIMES_COUNTS / study.y_gene.size, *DRAWS))
    run = sample_counts(study, Schedule(draws, TUNE, chains=CHAINS), np.random.default_rng(SEED))
    assert run.tables is not None and run.derived is not None
    parameters = {name: np.concatenate(chains) for name, chains in run.draws.items()} | run.derived
    return COUNTS.measurements(study, parameters, spread_of(run.tables), 0.0)
