"""What a run says about itself: its notes, and the statistical part of a methods paragraph."""

from rcrnorm_pymc.contrasts.analysis import Analysis
from rcrnorm_pymc.errors import listed


def notes_on(analysis: Analysis) -> list[str]:
    """Return what to know about the fit."""
    data, fit, notes = analysis.study.data, analysis.fit, []
    always = analysis.at_background.all(axis=1)
    if not data.has_titration:
        notes.append("There is no titration of positive controls, so RNA input cannot be told from the assay's yield.")
    if len(lone := fit.design.lone_lanes):
        notes.append(
            "These lanes are alone in their group, as that of an unpaired patient is, so they say nothing about the "
            f"formula's other columns: {listed(lone, 30)}. With (1 | patient) an unpaired lane would count too."
        )
    if faint := (always & ~data.housekeeping).sum():
        notes.append(f"{faint} genes are at background in all lanes. They are marked in the table, and never called.")
    if analysis.set_weights is not None and analysis.set_weights[always].any(axis=None):
        notes.append("A set is tested without its genes that lie at background, and never called if it has no others.")
    if fit.unwanted_factors.size:
        notes.append(
            "The fold changes are adjusted for unwanted factors, which are the strongest patterns of variation within "
            "the groups. They may be RNA quality or a batch, but also biology, such as the share of immune cells. "
            "A real change that follows such a pattern is removed with it. The normalized counts are not adjusted."
        )
    return notes


def methods(analysis: Analysis, uses_housekeepers: bool, model: str) -> str:
    """Return sentences that say only what this run has done. `model` is the one behind the lanes' values."""
    fit, coded = analysis.fit, analysis.fit.design.coded
    factors, has_patients = len(fit.unwanted_factors.T), fit.regression.has_patients
    reference = "the housekeeping genes, with a heavy-tailed prior that discounts any that changed"
    if not uses_housekeepers:
        reference = "the largest group of genes that changed alike"
    sentences = [
        "Each count was modelled as its probe's background plus a log-normal signal, whose mean depended on the lane's "
        f"amount of RNA and on the formula {coded.formula.strip()}.",
        f"Lanes with the same {coded.repeated} shared a random effect." * has_patients,
        "The effects of the PlexSet probe sets were estimated from calibration wells, which were not compared."
        * (fit.probe_sets is not None),
        f"The model also held {factors} unwanted factor{'s' * (factors > 1)}, from the principal components of the "
        "residuals and a robust regression of the fold changes on their loadings." * (factors > 0),
        f"Changes were measured from {reference}.",
        "Each gene's variances were estimated by restricted maximum likelihood and shrunk toward those of the panel by "
        "empirical Bayes. Genes were tested by moderated t and F tests with Satterthwaite's degrees of freedom, using "
        "the likelihood ratio near background. Genes at background in all lanes were left out of the correction "
        "for multiple testing, and never called.",
        "A gene set was tested by the weighted mean of its genes' fold changes, whose error came from the residuals."
        * (analysis.set_weights is not None),
        f"The false discovery rate was controlled at {analysis.fdr:g} within each comparison, by the method of "
        "Benjamini and Hochberg.",
        f"The plots of single lanes show normalized counts from a separate fit of the {model} model, which the tests "
        "did not use.",
    ]
    return " ".join(filter(None, sentences))
