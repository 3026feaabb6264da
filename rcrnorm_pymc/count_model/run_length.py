"""Run the count model's chains until what a fit reports is precise, and no longer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rcrnorm_pymc.count_model.precision import MIN_ESS, assess
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.interface import Draws, Run
from rcrnorm_pymc.model.study import Study

# Work is measured in updates of one count, of which a chain makes several million a second.
FIRST_WORK, FIRST_DRAWS = 4e6, (75, 250)  # A small study's draws cost little, and make its intervals smoother.
MOST_WORK, MOST_SWEEPS = 2e8, (1000, 16_000)
LEAST_GROWTH, MOST_GROWTH = 1.2, 2.0
MOST_KEPT = 500  # Chains that need more draws than this mix slowly, and lose nothing if every other one is dropped.


def until_precise(
    study: Study,
    schedule: Schedule,
    advance: Callable[[Schedule], tuple[np.ndarray, float]],
    sort: Callable[[np.ndarray], Draws],
) -> Run:
    """Return the draws of chains that `advance` runs a stretch further each time. `sort` names their columns.

    Nothing here depends on the clock, so the same seed gives the same run on any machine.
    """
    counts, thin = study.y_gene.size, schedule.thin
    kept, seconds = advance(replace(schedule, draws=int(np.clip(FIRST_WORK / counts, *FIRST_DRAWS))))
    while kept.shape[1] * thin < np.clip(MOST_WORK / counts, *MOST_SWEEPS) and schedule.chains > 1:
        if not (found := assess(study, sort(kept))).shortfalls:
            break
        growth = np.clip(MIN_ESS / np.nan_to_num(found.scalars["ess_bulk"].min(), nan=1), LEAST_GROWTH, MOST_GROWTH)
        if growth * kept.shape[1] > MOST_KEPT:
            kept, thin = kept[:, (kept.shape[1] - 1) % 2 :: 2], 2 * thin
        more, spent = advance(replace(schedule, draws=int((growth - 1) * kept.shape[1]), tune=0, thin=thin))
        kept, seconds = np.concatenate([kept, more], axis=1), seconds + spent
    return Run(sort(kept), seconds, thin)
