"""Stage 4 of the count model: give the level that a lane's genes share back to their values."""

import numpy as np

from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.housekeepers import choose, is_trusted
from rcrnorm_pymc.count_model.measured import log_signals
from rcrnorm_pymc.count_model.shared_level import (
    Pattern,
    draw_levels,
    draw_parameters,
    fit_shared,
    is_seen,
    mean_level,
)
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.model.interface import Draws, Outcome
from rcrnorm_pymc.model.misfit import ADVICE
from rcrnorm_pymc.model.study import Study

# A lost level can change a conclusion if its SD over lanes is above both of these. The first is in log10, where it puts
# the highest and lowest tenths of lanes 1.5-fold apart. The second is a share of the typical gene's own SD.
LEAST_LOST, LEAST_LOST_SHARE = 0.05, 1 / 3


def _loading_error(kappa: CountKappa, vote: np.ndarray) -> np.ndarray:
    """Return how much more signal than on average each draw expects of each lane's housekeepers, as draw x lane."""
    voters = np.flatnonzero(vote)
    terms = (kappa.terms(chunk, voters) for chunk in kappa.chunks(np.arange(kappa.draws), len(voters)))
    expected = np.concatenate([t.expected @ vote[voters] for t in terms])
    return (expected - expected.mean(axis=0)) / kappa.typical_terms().b[0, :, 0]


def restore_shared(kappa: CountKappa, relative_to: str | None, rng: np.random.Generator) -> Outcome:
    """Return one draw of each lane's "shared_level" for each draw of `kappa`, if the housekeepers are to be used."""
    data, measured = kappa.study.data, kappa.measured()
    uses_housekeepers, notes, warnings = choose(data, is_seen(measured), relative_to)
    if not uses_housekeepers:
        return Outcome({}, notes, warnings)
    fitted = fit_shared(measured, kappa.study.housekeeping)
    zeros, rest_sd = draw_parameters(fitted, kappa.draws, rng)
    normals = rng.standard_normal((kappa.draws, len(data.lanes)))
    vote = fitted.pattern.vote
    level = draw_levels(measured, fitted.pattern, zeros, rest_sd, _loading_error(kappa, vote), normals)
    level -= level.mean(axis=1, keepdims=True)  # As phi does, it sums to zero.
    draws = {"shared_level": level, "sigma_shared": level.std(axis=1), "sigma_shared_rest": rest_sd}

    if (moving := (vote > 0) & ~is_trusted(vote)).any():
        names = listed(data.genes.index[moving], 20)
        notes += (f"These housekeepers vary more than the others, and have little vote: {names}.",)
    constants = {f"shared_{name}": values for name, values in fitted.pattern._asdict().items()}
    return Outcome(draws | ({"shared_zero": zeros} if zeros.size else {}), notes, warnings, constants=constants)


def levels_of_new_lanes(kappa: CountKappa, constants: Draws, seed: int) -> np.ndarray:
    """Return draws of each new lane's level, read against the cohort's pattern."""
    p, pattern = kappa.parameters, Pattern(*(constants[f"shared_{name}"] for name in Pattern._fields))
    # A lane's random numbers depend on its own counts, and not on the lanes that come with it.
    streams = (np.random.default_rng([seed, total]) for total in kappa.study.data.genes.sum())
    normals = np.column_stack([stream.standard_normal(kappa.draws) for stream in streams])
    zeros = p.get("shared_zero", np.zeros((kappa.draws, 0)))
    return draw_levels(
        kappa.measured(), pattern, zeros, p["sigma_shared_rest"], _loading_error(kappa, pattern.vote), normals
    )


def shared_change_lost(study: Study, values: np.ndarray) -> list[str]:
    """Warn if values that are measured from the whole panel have lost a change that its genes share."""
    count = study.data.genes.to_numpy().T
    measured = log_signals(count, study.gene_background, study.background.dispersion)._replace(value=values)
    seen = is_seen(measured)
    if not choose(study.data, seen, None).uses_housekeepers or not (seen & ~study.housekeeping).any():
        return []
    fitted = fit_shared(measured, study.housekeeping)
    lost = mean_level(measured, fitted)
    if lost.std() < max(LEAST_LOST, LEAST_LOST_SHARE * np.median(fitted.pattern.spread[seen & ~study.housekeeping])):
        return []
    worst = study.data.lanes[np.argsort(-abs(lost))[:3]]
    return [
        "The housekeepers and the rest of the panel disagree about the lanes' RNA, by up to "
        f"{10 ** np.ptp(lost):.1f}-fold between two lanes, most of all in {listed(worst)}. Many genes seem to rise and "
        "fall together. This model takes that for RNA input, so it shrinks their changes and writes the reverse into "
        f"other genes. {ADVICE}, which keeps a shared change."
    ]
