"""One sweep of the count model's Gibbs sampler, as a list of steps. Each step is compiled when it is first used.

Notebook 10 builds the same sweep in plain NumPy, and shows why the Metropolis moves and the trades are needed.
"""

from collections.abc import Callable

from rcrnorm_pymc.count_model.sampler import columns, genes, levels, replicates, ridges, samples
from rcrnorm_pymc.count_model.sampler.positives import Positives, draw_calibration, follow_calibration
from rcrnorm_pymc.count_model.sampler.state import Chain, fill_derived
from rcrnorm_pymc.count_model.sampler.weak_genes import move_genes

type Step = Callable[[Chain], None]


def steps_of(chain: Chain, positives: Positives | None = None) -> list[Step]:
    """Return the steps that a chain needs, in their order. Without `positives`, the calibration stays as it is.

    The order matters where a step integrates a variable out: that variable must be drawn before another step uses it.
    """
    data, s = chain.data, chain.state
    has_replicates, has_factors, has_terms = len(s.mix) < len(s.phi), s.score.size > 0, data.first_term < len(s.mu)
    draws_genes, draws_columns = data.first_free < len(s.mu), len(columns.free_columns(data)) > 0

    def recalibrate(chain: Chain) -> None:
        assert positives is not None
        draw_calibration(positives)
        follow_calibration(chain, positives.lines)
        fill_derived(chain)

    steps_and_needs: list[tuple[Step, bool]] = [
        # The spreads and the backgrounds.
        (replicates.draw_technical_errors, data.draws_error),
        (replicates.draw_lane_noise, data.draws_error and data.is_cohort),
        (replicates.draw_noise_slope, data.draws_error and data.is_cohort),
        (move_genes, data.is_cohort),
        (genes.draw_gene_sds, data.is_cohort),
        (genes.draw_typical_sds, data.is_cohort),
        # The lanes' lines, from the positives alone.
        (recalibrate, positives is not None),
        # Each gene's regression on the columns, and the moves along its ridges.
        (genes.draw_coefficients, draws_genes),
        (columns.stretch_columns, draws_columns),
        (ridges.trade_with_loading, draws_columns),
        (ridges.trade_with_levels, draws_genes and data.has_level),
        (ridges.trade_among_factors, data.is_cohort and has_factors),
        (ridges.rescale_factors, data.is_cohort and has_factors),
        (ridges.draw_score_slopes, draws_columns and has_factors and has_terms),
        (columns.draw_column_priors, draws_columns),
        # The log signals.
        (samples.draw_residuals, has_replicates),
        (replicates.move_shared_residuals, has_replicates),
        (samples.redraw_signals, True),
        # Each sample's regression on the genes' loadings, and then what is left of kappa.
        (replicates.draw_own_loadings, data.draws_lanes and has_replicates),
        (samples.move_faint_samples, data.draws_lanes and bool(data.is_faint.any())),
        (samples.draw_samples, data.draws_lanes),
        (samples.draw_residuals, True),
        (levels.jump_levels, data.draws_lanes and data.has_level),
        (samples.draw_tails, True),
        (levels.draw_level_sd, data.is_cohort and data.has_level),
    ]
    return [step for step, is_needed in steps_and_needs if is_needed]
