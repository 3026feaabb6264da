"""The count model as a regression: which lanes hold one sample, and the columns on which each gene is regressed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from rcrnorm_pymc.study import Study

# Two factors lose part of a group difference across lots, and five mix badly. Each needs some samples and genes.
DEFAULT_FACTORS, FOR_EACH_FACTOR = 3, 4
# The degrees of freedom of the Student t priors: of a regular gene's coefficient on a kept column, of any gene's on a
# removed one, and of a sample's level. Now and then a probe fails on one lot, or one sample is unlike all others.
KEPT_FREEDOM, REMOVED_FREEDOM, LEVEL_FREEDOM = 4, 3, 3
SHIFT_FREEDOM = 3  # Even a single bridge must be able to show that a few genes really differ between two lots' samples.
# A lot changes its probes one by one, and has no reason to set the regular genes apart from the housekeepers. With a
# wide prior, the technical errors of a few housekeepers in a few bridges would shift all other genes.
LOT_LEVEL_SD = 0.01
SIGNAL_MARGIN = 0.3  # A factor of 2.


class Term(NamedTuple):
    """Some `columns`, as lane x column, on which each gene has a coefficient.

    The coefficients are called `name`, and a term that `is_kept` is part of kappa. Each coefficient is the column's
    whole effect on the gene. That is the sum of what the regular genes share (``mu_<suffix>``), of what comes through
    the factors (``score_slope_<suffix>`` times the gene's loadings), and of the gene's own part, whose prior has the
    scale ``sigma_<suffix>`` per `unit` of the column.
    """

    name: str
    suffix: str
    columns: np.ndarray
    labels: pd.Index
    is_kept: bool
    unit: np.ndarray | float = 1.0

    @property
    def dim(self) -> str:
        """The name of the columns' dimension."""
        return str(self.labels.name)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the coefficients' prior."""
        return SHIFT_FREEDOM if self.suffix.endswith("shift") else KEPT_FREEDOM if self.is_kept else REMOVED_FREEDOM

    def mean_sd(self, level_slope_sd: float) -> np.ndarray | float | None:
        """Return the prior SD of what the regular genes share, or None if that is the term's own scale.

        A small scale of the shift says that the lots hold like samples, and those then have like levels too.
        """
        if self.suffix.endswith(("factor", "shift")):
            return None
        return (LOT_LEVEL_SD if self.suffix.endswith("lot") else level_slope_sd) / self.unit


class Design(NamedTuple):
    """All that the model needs to know of a study. Tables are lane x gene.

    Attributes
    ----------
    counts, background
        The counts, and the background that the negatives lead one to expect of each.
    sample, lot
        The number of each lane's sample and lot. Replicates have the same sample.
    housekeeping, reference
        Whether each gene is a housekeeper, and whether it is one from which changes are measured.
    has_level
        Whether the genes that are not such a reference share a level in each sample.
    factors, terms
        The number of latent factors, and the columns that are known.
    has_technical_error
        Whether replicates show each gene's technical error.
    known_scores
        Lane x factor, with NaN for each score that is not known. Only new lanes have any: see `with_kept_as_factors`.
    """

    counts: np.ndarray
    background: np.ndarray
    sample: np.ndarray
    lot: np.ndarray
    housekeeping: np.ndarray
    reference: np.ndarray
    has_level: bool
    factors: int
    terms: tuple[Term, ...]
    has_technical_error: bool
    known_scores: np.ndarray | None = None

    @property
    def first_lanes(self) -> np.ndarray:
        """The first lane of each sample."""
        return np.unique(self.sample, return_index=True)[1]

    @property
    def is_replicate(self) -> np.ndarray:
        """Whether each lane shares its sample with another."""
        return np.bincount(self.sample)[self.sample] > 1

    def lane_signal(self, cohort: Design | None = None) -> np.ndarray:
        """Return the log10 of each lane's upper quartile of signal, less the mean of the cohort's replicates.

        The technical error follows it, within the range that those replicates show and a little beyond.
        """
        own, other = (
            np.log10(np.maximum(np.quantile(d.counts - d.background, 0.75, axis=1), 1)) for d in (self, cohort or self)
        )
        if not len(known := other[(cohort or self).is_replicate]):
            return np.zeros(len(own))
        return np.clip(own, known.min() - SIGNAL_MARGIN, known.max() + SIGNAL_MARGIN) - known.mean()

    @property
    def factor_term(self) -> Term:
        """The factors as a term. Their columns are unknown, and have a variance of 1."""
        labels = pd.RangeIndex(self.factors, name="component")
        return Term("factor_loading", "factor", np.ones((len(self.sample), self.factors)), labels, True)

    def of_genes(self, genes: np.ndarray | slice) -> Design:
        """Return the design of some genes, in their order."""
        by_gene = ("counts", "background", "housekeeping", "reference")
        return self._replace(**{name: getattr(self, name)[..., genes] for name in by_gene})

    def of_lanes(self, lanes: np.ndarray) -> Design:
        """Return the design of some lanes. Their lots keep their numbers."""
        return self._replace(
            **{name: getattr(self, name)[lanes] for name in ("counts", "background", "lot")},
            sample=pd.factorize(self.sample[lanes])[0],
            terms=tuple(term._replace(columns=term.columns[lanes]) for term in self.terms),
            known_scores=None if self.known_scores is None else self.known_scores[lanes],
        )


def by_sample(table: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return a table of lanes with each row replaced by the mean of its sample's rows."""
    return pd.DataFrame(table).groupby(sample).transform("mean").to_numpy()


def linked_lots(sample: np.ndarray, lot: np.ndarray) -> np.ndarray:
    """Return a number for each lot, given each lane's sample and lot. Lots have the same one if bridges join them."""
    holds = np.zeros((sample.max() + 1, lot.max() + 1))
    holds[sample, lot] = 1
    return connected_components(holds.T @ holds)[1]


def shows_technical_error(sample: np.ndarray, lot: np.ndarray) -> bool:
    """Return whether any replicate is left over once the bridges have given the lots' effects."""
    linked = linked_lots(sample, lot)
    return len(sample) - len(set(sample)) > len(linked) - len(set(linked))


def lot_codings(study: Study) -> dict[str, pd.DataFrame]:
    """Return the matrices, as lot x column, that turn coefficients into "lot_effect" and "lot_shift".

    Both sum to zero over lots. The shift is a real difference between the lots' samples. Only bridges can tell it
    from the lots' effects, so it lies within each group of linked lots.
    """
    if not study.lot_codes.any():
        return {}
    lots, linked, codings = study.coords["lot"], linked_lots(study.sample_codes, study.lot_codes), {}
    for name, group in (("lot_effect", 0 * linked), ("lot_shift", linked)):
        is_same = group[:, None] == group
        size = is_same.sum(axis=0)
        coding = pd.DataFrame(np.eye(len(lots)) - is_same / size, lots, lots.rename(f"{name}_column"))
        # Of two lots, the second's column would only repeat the first's.
        codings[name] = coding.loc[:, (size > 2) | ((size == 2) & pd.Index(group).duplicated(keep="last"))]
    shift = lot_shares(study, "lot_shift") @ codings["lot_shift"].to_numpy()
    codings["lot_shift"] = codings["lot_shift"].loc[:, np.ptp(shift, axis=0) > 1e-9]  # Not if all samples are bridges.
    return {name: coding for name, coding in codings.items() if coding.size}


def _formula_terms(study: Study) -> list[Term]:
    formulas = (("keep", "kept", study.kept), ("remove", "removed", study.removed))
    return [
        Term(f"{verb}_effect", verb, x.to_numpy(), x.columns.rename(dim), verb == "keep", x.to_numpy().std(axis=0))
        for verb, dim, x in formulas
        if x is not None
    ]


def kept_columns(study: Study, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the kept columns as draw x lane x column. A new lane that lacks a value has draws of it."""
    assert study.kept is not None
    return draws.get("kept_value", study.kept.to_numpy()[None])


def with_kept_as_factors(draws: Mapping[str, np.ndarray], unit: np.ndarray | float = 1.0) -> dict[str, np.ndarray]:
    """Return draws in which each kept column is one more factor, whose loadings are its effects per `unit`.

    That is how a new lane may lack such a column: its value is then estimated as a score is.
    """
    effects = draws["keep_effect"] * np.reshape(unit, (-1, 1))
    loadings = np.concatenate([draws.get("factor_loading", effects[:, :0]), effects], axis=1)
    dropped = ("keep_effect", "mu_factor", "sigma_factor")
    return {name: values for name, values in draws.items() if name not in dropped} | {"factor_loading": loadings}


def lot_shares(study: Study, name: str) -> np.ndarray:
    """Return how much of each lot's "lot_effect" or "lot_shift" each lane has. A bridge has its lots' mean shift."""
    is_on_lot = np.eye(study.lot_codes.max() + 1)[study.lot_codes]
    return by_sample(is_on_lot, study.sample_codes) if name == "lot_shift" else is_on_lot


def _lot_term(study: Study, name: str, coefficients: str, coding: pd.DataFrame) -> Term:
    columns, is_kept = lot_shares(study, name) @ coding.to_numpy(), name == "lot_shift"
    return Term(coefficients, "shift" if is_kept else "lot", columns, coding.columns, is_kept)


def default_factors(study: Study) -> int:
    """Return the number of latent factors that a study gets unless the user names one."""
    samples, regular = study.sample_codes.max() + 1, (~study.housekeeping).sum()
    return int(min(DEFAULT_FACTORS, min(samples, regular) // FOR_EACH_FACTOR))


def design_of(study: Study) -> Design:
    """Return the design with which a study is fitted."""
    terms = _formula_terms(study)
    for name, coding in lot_codings(study).items():
        terms.append(_lot_term(study, name, f"{name}_raw", coding))
    factors = default_factors(study) if study.factors is None else study.factors
    return _design(study, factors, terms, shows_technical_error(study.sample_codes, study.lot_codes))


def design_given(study: Study, draws: Mapping[str, np.ndarray]) -> Design:
    """Return the design that goes with a finished fit's draws, in which each lot has a column of its own."""
    terms, lots = [term for term in _formula_terms(study) if term.name in draws], study.coords.get("lot")
    for name in (name for name in ("lot_effect", "lot_shift") if name in draws):
        terms.append(_lot_term(study, name, name, pd.DataFrame(np.eye(draws[name].shape[1]), lots, lots)))
    factors = draws["factor_loading"].shape[1] if "factor_loading" in draws else 0
    design = _design(study, factors, terms, "sigma_technical" in draws)
    has_level = "sample_level" in draws
    return design._replace(reference=study.housekeeping & has_level, has_level=has_level)


def _design(study: Study, factors: int, terms: list[Term], has_technical_error: bool) -> Design:
    count, reference = study.data.genes.to_numpy(float).T, study.housekeeping & (study.relative_to == "housekeepers")
    lanes = (count, study.gene_background, study.sample_codes, study.lot_codes)
    genes = (study.housekeeping, reference, bool(reference.any()))
    return Design(*lanes, *genes, int(factors), tuple(terms), has_technical_error)
