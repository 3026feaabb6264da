"""One sweep of the count model's Gibbs sampler, as a list of steps. A step is compiled only if a study needs it.

Notebook 10 builds such a sweep in plain NumPy, and shows why the Metropolis moves and the trades are needed.
"""

from rcrnorm_pymc.count_model.sampler import columns, genes, loading, replicates, ridges, samples, weak_genes
from rcrnorm_pymc.count_model.sampler.positives import Positives, Stages, calibration_sweep, follow_calibration
from rcrnorm_pymc.count_model.sampler.state import Chain, count_sweep, fill_derived
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.sequences import Call


def sweep_of(chain: Chain, positives: Positives | None = None, *, holds_error: bool = False) -> list[Call]:
    """Return the steps that a chain needs, each with its argument. Without `positives`, the lines stay as they are.

    With `holds_error`, so do the technical errors. The order matters where a step integrates a variable out: that
    variable must be drawn before another step uses it.
    """
    data, s, sweep = chain.data, chain.state, list[Call]()
    has_replicates, has_factors, has_terms = len(s.mix) < len(s.phi), s.score.size > 0, data.first_term < len(s.mu)
    draws_genes, draws_columns = data.first_free < len(s.mu), len(columns.free_columns(data)) > 0

    def add(*steps: object, when: object = True) -> None:
        sweep.extend((step, chain) for step in steps if when)

    # The spreads and the backgrounds.
    add(*weak_genes.NEWTON_MOVE, when=data.is_cohort)
    add(*weak_genes.RATIO_MOVES, when=data.is_cohort and data.weak > 0)
    add(genes.draw_gene_sds, genes.draw_typical_sds, when=data.is_cohort)

    # The lanes' lines, from the positives alone.
    if positives is not None:
        sweep += [*calibration_sweep(positives), (follow_calibration, by_reference(Stages(positives, chain)))]
        add(fill_derived)

    # Each gene's regression on the columns, and the moves along its ridges.
    add(genes.observe_lanes, when=draws_genes)
    add(genes.integrate_shared_residuals, when=draws_genes and has_replicates)
    add(genes.draw_coefficients, when=draws_genes)
    add(columns.stretch_columns, ridges.trade_with_loading, when=draws_columns)
    add(ridges.trade_with_levels, when=draws_genes and data.has_level)
    add(ridges.trade_among_factors, ridges.rescale_factors, when=data.is_cohort and has_factors)
    add(ridges.draw_score_slopes, when=draws_columns and has_factors and has_terms)
    add(columns.draw_column_priors, when=draws_columns)

    # The log signals.
    add(samples.draw_residuals, replicates.move_shared_residuals, when=has_replicates)
    add(samples.redraw_signals)

    # Each sample's regression on the genes' loadings, and then what is left of kappa.
    add(replicates.draw_own_loadings, when=data.draws_lanes and has_replicates)
    add(samples.move_faint_samples, when=data.draws_lanes and data.is_faint.any())
    add(samples.draw_samples, when=data.draws_lanes)
    add(samples.draw_residuals)
    add(loading.jump_levels, when=data.draws_lanes and data.has_level)
    add(samples.draw_tails)
    add(loading.draw_level_sd, when=data.is_cohort and data.has_level)

    # The technical error. It comes last, because new lanes start a sweep with another draw of the cohort, and it would
    # take that change for error.
    draws_error = data.draws_error and not holds_error
    add(replicates.draw_technical_errors, when=draws_error)
    add(replicates.draw_lane_noise, replicates.draw_noise_slope, when=draws_error and data.is_cohort)
    add(count_sweep)
    return sweep
