"""Apply the user's options to a study: its lots, replicates and formulas, and what is taken to be unchanged."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.plate import calibration_wells
from rcrnorm_pymc.count_model.model.background import lot_backgrounds, probe_background
from rcrnorm_pymc.count_model.model.design import default_factors, linked_lots, shows_technical_error
from rcrnorm_pymc.count_model.model.formulas import with_formulas
from rcrnorm_pymc.count_model.model.housekeepers import check_relative_to, choose_reference
from rcrnorm_pymc.count_model.model.swaps import find_swaps
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.study import Options, Study, with_calibration, with_labels

LIKE_SAMPLES = (
    "It was assumed that the lots hold like samples, so a real difference between their samples is removed with the "
    "effect of {}. To keep it, run some RNA on both lots and declare it (--replicates)."
)


def _with_lots(study: Study, lot: pd.Series) -> Study:
    """Estimate the background within each lot."""
    if lot.nunique() == 1:
        return study.told([f"All lanes have the same {lot.name}, so it has no effect to remove."])
    if lot.is_unique:
        raise InputError(f"{study.data.source}: every lane has its own {lot.name}. Name a column that groups lanes.")
    priors, own = study.priors, probe_background(study.data, np.zeros_like(study.lot_codes))
    if (priors.log_rho, priors.dispersion) == own:  # They are not the user's choice.
        priors = priors.replace(**probe_background(study.data, study.lot_codes)._asdict())
    return replace(study, priors=priors, background=lot_backgrounds(study.data, study.lot_codes))


def _with_replicates(study: Study, declared: pd.Series) -> Study:
    """Keep the replicates that look like the same RNA, and say what they show."""
    if declared.dropna().is_unique:
        text = f"No two lanes share a value of {declared.name}, so there are no replicates to learn from."
        return study.told(warnings=[WarningMessage(text, "no_replicates")])
    count, dispersion = study.data.genes.to_numpy().T, study.priors.dispersion
    replicate, warnings = find_swaps(count, study.gene_background, dispersion, study.lot_codes, declared)
    study = replace(study, replicate=replicate).told(warnings=warnings)
    if not shows_technical_error(study.sample_codes, study.lot_codes):
        return study
    sizes = np.bincount(study.sample_codes)
    lanes, samples = sizes[sizes > 1].sum(), (sizes > 1).sum()
    note = f"Each gene's technical error was learned from {lanes} replicate lanes of {samples} samples"
    return study.told([f"{note}, and is part of every SD and interval. Replicates have the same expression."])


def _with_bridges(study: Study, lot: pd.Series) -> Study:
    """Say where the lots' effects come from."""
    if bridges := int((lot.groupby(study.sample_codes).nunique() > 1).sum()):
        samples = "one sample that was" if bridges == 1 else f"{bridges} samples that were"
        study = study.told([f"The effects of {lot.name} come from the {samples} run on several lots."])
    linked, assumption = linked_lots(study.sample_codes, study.lot_codes), LIKE_SAMPLES.format(lot.name)
    if not linked.any():
        return study
    if study.replicate is None:
        return study.told([assumption])
    is_main, names = linked == np.bincount(linked).argmax(), study.coords["lot"]
    text = f"No bridge links {lot.name} {listed(names[~is_main])} to {listed(names[is_main])}. {assumption}"
    return study.told(warnings=[WarningMessage(text, "no_bridge")])


def _with_factors(study: Study, factors: int | None) -> Study:
    """Settle the number of latent factors."""
    if factors is None:
        return replace(study, factors=default_factors(study))
    # With more, the factors could fit every value, and leave nothing by which to tell a gene's own variation.
    most = int(min(study.sample_codes.max() + 1, (~study.housekeeping).sum()) // 2)
    if isinstance(factors, bool) or not isinstance(factors, int | np.integer) or not 0 <= factors <= most:
        raise InputError(
            f"factors is {factors!r}. Give a whole number from 0 to {most}, because each factor needs at least two "
            "samples and two genes."
        )
    return replace(study, factors=int(factors))


def with_options(study: Study, options: Options) -> Study:
    """Return the study as the count model sees it, with notes on all that was assumed."""
    check_relative_to(options.relative_to)
    wells = study.data.lanes[:0]
    if options.calibration is None:
        study = with_labels(study, options.batch, options.replicates)
    else:
        wells = calibration_wells(study.data, options.calibration).dropna().index  # Refuses all but PlexSet data.
        if options.batch not in (None, "ProbeSet"):
            raise InputError(f"With a calibration, the probe sets are the batch. Leave out the batch {options.batch}.")
        study = with_calibration(with_labels(study, "ProbeSet", options.replicates), options.calibration)
    if study.lot is not None:
        study = _with_lots(study, study.lot)
    if study.replicate is not None:
        study = _with_replicates(study, study.replicate)
    if study.lot is not None:
        study = _with_bridges(study, study.lot)
    uses_housekeepers, notes, warnings = choose_reference(study.data, options.relative_to)
    study = replace(study, relative_to="housekeepers" if uses_housekeepers else "panel").told(notes, warnings)
    return with_formulas(_with_factors(study, options.factors), options.keep, options.remove, wells)
