"""Answer comparisons from one fit, as the tables of a `Differential`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.contrasts import checks
from rcrnorm_pymc.contrasts.comparisons import Comparison
from rcrnorm_pymc.contrasts.draws import as_tree, draw_changes
from rcrnorm_pymc.contrasts.fitting import Fitted
from rcrnorm_pymc.contrasts.gene_tests import errors_of, estimate_genes, interval_errors
from rcrnorm_pymc.contrasts.set_tests import estimate_sets, summing_to_one
from rcrnorm_pymc.contrasts.table import Change, calls, tabulate
from rcrnorm_pymc.errors import InputError, WarningMessage
from rcrnorm_pymc.model.expression import LOG2_OF_10
from rcrnorm_pymc.model.study import Study


class Analysis(NamedTuple):
    """A fit, and all else that a comparison needs.

    Attributes
    ----------
    at_background
        Whether each count lies there, as gene x lane.
    set_weights
        Gene x set, if there are gene sets.
    warnings
        Those that hold whatever is compared.
    """

    study: Study
    fit: Fitted
    at_background: pd.DataFrame
    set_weights: pd.DataFrame | None
    fdr: float
    size: float
    draws: int
    seed: int
    warnings: tuple[WarningMessage, ...]

    def _genes(self) -> pd.DataFrame:
        data = self.study.data
        always = self.at_background.all(axis=1)
        return pd.DataFrame(
            {"mean_count": data.genes.mean(axis=1), "at_background": always, "shown": ~data.housekeeping}
        )

    def _sets(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Return what to say of each set, and its weights without the genes that are always at background."""
        if self.set_weights is None:
            raise InputError("This result has no gene sets. Give them to `differential`, as gene_sets.")
        genes, weights = self._genes(), self.set_weights.T
        seen = weights * ~genes["at_background"]
        number = (seen != 0).sum(axis=1)
        about = {"mean_count": abs(weights) @ genes["mean_count"], "at_background": number == 0, "genes": number}
        return pd.DataFrame(about).assign(shown=True), summing_to_one(
            seen.where(number > 0, weights, axis=0).to_numpy()
        )

    def terms(self, comparisons: list[Comparison], tested: list[Comparison]) -> pd.DataFrame:
        """Return a row for each comparison, with a least-squares test of whether it goes with RNA input."""
        study, names = self.study, pd.Index([each.name for each in comparisons], name="term")
        rna = self.fit.regression.offset - (study.y_pos.mean(axis=1) if study.data.has_titration else 0)
        change, p_value = checks.lane_test(self.fit.design, np.array([each.weights for each in comparisons]), rna)
        columns = {
            "direction": [each.direction.words for each in comparisons],
            "tested": names.isin([each.name for each in tested]),
            "columns": [each.columns for each in comparisons],
            "log2_rna_input": LOG2_OF_10 * change,
            "rna_p_value": p_value,
            **{
                name: [getattr(each.direction, name) for each in comparisons]
                for name in ("group", "reference", "slope")
            },
        }
        return pd.DataFrame(columns, names)

    def _changes(self, comparison: Comparison) -> tuple[Change, Change | None]:
        """Return the changes of the genes, and those of any sets."""
        errors = errors_of(self.fit, comparison.weights[None])
        genes = estimate_genes(self.fit, errors)
        raises, lowers = checks.sides_at_background(self.fit.design, comparison, self.at_background)
        of_genes = Change(genes, *interval_errors(self.fit, errors, genes), raises, lowers)
        if self.set_weights is None:
            return of_genes, None
        sets, used = estimate_sets(self.fit, errors, genes, self._sets()[1])
        error, plus, minus = np.sqrt(sets.covariance[:, 0, 0]), np.maximum(used, 0), np.maximum(-used, 0)
        # A set's change is only a bound if that holds for genes with most of its weight.
        bounds = plus @ raises + minus @ lowers > 0.5, plus @ lowers + minus @ raises > 0.5
        return of_genes, Change(sets, error, error, *bounds)

    def compare(self, comparisons: list[Comparison], advance: Callable[[], object] = lambda: None) -> dict[str, Any]:
        """Return the fields of a `Differential` that depend on what is compared."""
        fit, about, changes, genes, sets = self.fit, self._genes(), [], {}, {}
        for each in comparisons:
            of_genes, of_sets = self._changes(each)
            changes.append(of_genes)
            genes[each.name] = tabulate(of_genes, about, each.direction.words, self.fdr, self.size)
            if of_sets is not None:
                sets[each.name] = tabulate(of_sets, self._sets()[0], each.direction.words, self.fdr, self.size)
            advance()
        weights, shown = np.array([each.weights for each in comparisons]), about["shown"].to_numpy()
        draws = draw_changes(fit, weights, changes, shown, self.draws, np.random.default_rng(self.seed))
        return {
            "table": pd.concat(genes, names=["term", "gene"]),
            "sets": pd.concat(sets, names=["term", "set"]) if sets else pd.DataFrame(),
            "idata": as_tree(draws, list(genes), about.index[shown].to_numpy(str)),
            "warnings": (*self.warnings, *self.cautions(comparisons)),
        }

    def cautions(self, comparisons: list[Comparison]) -> list[WarningMessage]:
        """Return the warnings of these comparisons."""
        return [
            *checks.influential_lanes(self.fit.design, comparisons),
            *checks.unequal_variances(self.fit, comparisons),
            *checks.confounded_factors(self.fit, comparisons),
            *checks.overfitted_factors(self.fit),
        ]

    def test_jointly(self, weights: np.ndarray, *, sets: bool) -> pd.DataFrame:
        """Return each gene's or each set's F test that all these combinations of the coefficients are zero."""
        errors = errors_of(self.fit, weights)
        estimates, about = estimate_genes(self.fit, errors), self._genes()
        if sets:
            about, set_weights = self._sets()
            estimates, _ = estimate_sets(self.fit, errors, estimates, set_weights)
        return calls(estimates.p_value, about, self.fdr)
