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
from rcrnorm_pymc.contrasts.off_groups import Instead, comparisons_instead, off_groups, unmeasured_warning
from rcrnorm_pymc.contrasts.set_tests import estimate_sets, summing_to_one
from rcrnorm_pymc.contrasts.table import Change, calls, tabulate
from rcrnorm_pymc.errors import WarningMessage
from rcrnorm_pymc.model.expression import LOG2_OF_10
from rcrnorm_pymc.study import Study


class JointTest(NamedTuple):
    """The tables of the `genes` and of any `sets`, the design's `cautions`, and a warning of `unmeasured` genes."""

    genes: pd.DataFrame
    sets: pd.DataFrame
    cautions: list[WarningMessage]
    unmeasured: list[WarningMessage]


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
        assert self.set_weights is not None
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
        groups = off_groups(self.fit.design, comparison, self.at_background)
        raises, lowers = groups.raises, groups.lowers
        of_genes = Change(genes, *interval_errors(self.fit, errors, genes), raises, lowers, groups.is_plain)
        if self.set_weights is None:
            return of_genes, None
        sets, used = estimate_sets(self.fit, errors, genes, self._sets()[1])
        error, plus, minus = np.sqrt(sets.covariance[:, 0, 0]), np.maximum(used, 0), np.maximum(-used, 0)
        # A set's change is only a bound if that holds for genes with most of its weight.
        bounds = plus @ raises + minus @ lowers > 0.5, plus @ lowers + minus @ raises > 0.5
        return of_genes, Change(sets, error, error, *bounds, groups.is_plain)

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
        is_open = {name: (table["bound"] == "both") & ~table["called"] for name, table in genes.items()}
        unmeasured = unmeasured_warning(self._instead(comparisons, is_open))
        weights, shown = np.array([each.weights for each in comparisons]), about["shown"].to_numpy()
        draws = draw_changes(fit, weights, changes, shown, self.draws, np.random.default_rng(self.seed))
        return {
            "table": pd.concat(genes, names=["term", "gene"]),
            "sets": pd.concat(sets, names=["term", "set"]) if sets else pd.DataFrame(),
            "idata": as_tree(draws, list(genes), about.index[shown].to_numpy(str)),
            "warnings": (*self.warnings, *self.cautions(comparisons), *unmeasured),
        }

    def cautions(self, comparisons: list[Comparison]) -> list[WarningMessage]:
        """Return the warnings of these comparisons."""
        return [
            *checks.influential_lanes(self.fit.design, comparisons),
            *checks.unequal_variances(self.fit, comparisons),
            *checks.confounded_factors(self.fit, comparisons),
            *checks.overfitted_factors(self.fit),
        ]

    def _instead(self, comparisons: list[Comparison], is_open: dict[str, pd.Series]) -> dict[str, list[Instead]]:
        """Return, for each comparison, the plain ones that call genes for which it `is_open` at both ends."""
        design, about, known, found = self.fit.design, self._genes(), dict[str, pd.Series](), {}

        def called(plain: Comparison) -> pd.Series:
            if plain.name not in known:
                p_value = estimate_genes(self.fit, errors_of(self.fit, plain.weights[None])).p_value
                known[plain.name] = calls(p_value, about, self.fdr)["called"].reindex(about.index, fill_value=False)
            return known[plain.name]

        for each in comparisons:
            genes = is_open[each.name].reindex(about.index, fill_value=False)
            found[each.name] = comparisons_instead(design, off_groups(design, each, self.at_background), genes, called)
        return found

    def test_jointly(self, weights: np.ndarray, parts: list[Comparison]) -> JointTest:
        """Return the F tests that all these combinations of the coefficients are zero. The `parts` make them up."""
        errors, about = errors_of(self.fit, weights), self._genes()
        estimates = estimate_genes(self.fit, errors)
        genes = calls(estimates.p_value, about, self.fdr)
        is_missed = ~genes["called"].reindex(about.index, fill_value=True)
        groups = {each.name: off_groups(self.fit.design, each, self.at_background) for each in parts}
        is_open = {name: is_missed & own.raises & own.lowers for name, own in groups.items()}
        instead = self._instead(parts, is_open)
        named = [gene for found in instead.values() for each in found for gene in each.genes]
        is_unmeasured = pd.DataFrame(is_open).all(axis=1) | about.index.isin(named)
        genes["bound"], sets = is_unmeasured.map({True: "both", False: ""}), pd.DataFrame()
        if self.set_weights is not None:
            about_sets, set_weights = self._sets()
            of_sets, used = estimate_sets(self.fit, errors, estimates, set_weights)
            sets = calls(of_sets.p_value, about_sets, self.fdr)
            sets["bound"] = np.where((abs(used) @ is_unmeasured.to_numpy() > 0.5) & ~sets["called"], "both", "")
        return JointTest(genes, sets, self.cautions(parts), unmeasured_warning(instead))
