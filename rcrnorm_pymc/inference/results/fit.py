"""The result of a fit."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from rcrnorm_pymc.controls.detection import at_background, genes_at_background
from rcrnorm_pymc.count_model.model.housekeepers import is_trusted, weights_of_housekeepers
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.data.gene_sets import SetChoice
from rcrnorm_pymc.errors import FitWarning, InputError, as_message, listed
from rcrnorm_pymc.inference import diagnostics
from rcrnorm_pymc.inference.results.log_likelihood import collect
from rcrnorm_pymc.inference.results.new_lanes import normalize_against
from rcrnorm_pymc.inference.results.record import Record, values_to_hold
from rcrnorm_pymc.inference.results.scores import Scores, score_sets
from rcrnorm_pymc.inference.results.storage import load_record, save_record
from rcrnorm_pymc.io.annotated import to_anndata
from rcrnorm_pymc.io.writing import staged
from rcrnorm_pymc.model.expression import LOG2_OF_10, evenly
from rcrnorm_pymc.paper.priors import Priors
from rcrnorm_pymc.study import CALIBRATION

if TYPE_CHECKING:
    import pymc as pm

LAYERS = ("sd", "relative_sd", "above_background")

type Seed = int | np.random.Generator | None


def whole_seed(random_seed: Seed) -> int:
    """Return a seed that can be recorded: the given number, or one drawn from the generator or from entropy."""
    if isinstance(random_seed, int | np.integer):
        if random_seed < 0:
            raise InputError(f"The seed is {random_seed}. Give a whole number of at least 0.")
        return int(random_seed)
    return int(np.random.default_rng(random_seed).integers(2**31))


class Fit:
    """A fitted study. `fit`, `from_pymc`, `load` and `Fit.normalize` make one.

    Tables are genes x lanes in input order. A lane that was left out is an empty column. Values are in log10 fM, or
    relative, in log10 of the counts of an average lane, if the data have no titration of positive controls.
    """

    def __init__(self, _record: Record, _model: pm.Model | None = None) -> None:
        self._record, self._model = _record, _model
        self._predictive_model: pm.Model | None = None

    @property
    def idata(self) -> xr.DataTree:
        """The posterior and the observed data, ready for any ArviZ function."""
        return self._record.idata

    @property
    def data(self) -> Counts:
        """The raw counts."""
        return self._record.data

    @property
    def priors(self) -> Priors | CountPriors:
        """The priors that were used."""
        return self._record.study.priors

    @property
    def settings(self) -> dict[str, Any]:
        """The model, sampler, seed, run length, seconds of sampling and versions."""
        return dict(self._record.settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs a look before the values are trusted."""
        return self._record.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """What was set aside or assumed."""
        return self._record.notes

    @property
    def converged(self) -> bool:
        """Whether the chains passed the checks of R-hat, effective sample size and divergences.

        A count model is judged by what the fit reports: its values, the loadings of its lanes, and any variables of
        your own.
        A note then names any parameter that has not mixed.
        """
        return bool(self._record.settings["converged"])

    def _frame(self, values: np.ndarray, genes: np.ndarray | slice = slice(None)) -> pd.DataFrame:
        table = pd.DataFrame(values.T, self.data.genes.index[genes], self._record.study.data.lanes, copy=True)
        return table.reindex(columns=self.data.lanes)

    def _positions(self, genes: Iterable[str] | str | None) -> np.ndarray:
        index = self.data.genes.index
        return np.arange(len(index)) if genes is None else index.get_indexer(self.data.find_genes(genes))

    def _rng(self, random_seed: Seed, *purpose: object) -> np.random.Generator:
        """Return a generator that repeats for the same seed, lanes and purpose, and is independent for any other."""
        if isinstance(random_seed, np.random.Generator):
            return random_seed
        seed = self.settings["random_seed"] if random_seed is None else whole_seed(random_seed)
        counts = self.data.genes.to_numpy(np.int64).tobytes()
        return np.random.default_rng([seed, zlib.crc32(counts), zlib.crc32(repr(purpose).encode())])

    def expression(self) -> pd.DataFrame:
        """Return the normalized expression: the posterior mean of kappa.

        In the counts model, a value whose count says little follows the genes that move with it, and a note names the
        genes for which that is mostly so. To plot lanes, use `normalized_counts`. To test groups, use `differential`.
        """
        return self._frame(self._record.tables["mean"])

    def normalized_counts(self) -> pd.DataFrame:
        """Return the values on the scale of the study's own counts: those of an average lane with average RNA.

        The counts model gives each lane's own measurement, with the background taken out. It borrows nothing from
        other genes or from replicates, so these are the values to hand to another tool.
        """
        return self._frame(self._record.as_counts())

    def normalized_counts_sd(self) -> pd.DataFrame:
        """Return the SD of the log2 of each normalized count, for comparing lanes."""
        tables, parameters = self._record.tables, self._record.parameters()
        variance = tables["relative_sd"] ** 2
        if "measured_variance" in tables:
            variance = tables["measured_variance"] + parameters["phi"].var(axis=0)[:, None]
        return self._frame(LOG2_OF_10 * np.mean(parameters.get("mu_b", 1.0)) * np.sqrt(variance))

    def expression_sd(self, *, relative: bool = False) -> pd.DataFrame:
        """Return the posterior SD of each value.

        Parameters
        ----------
        relative : bool, default False
            The absolute SD is mostly the probe's unknown affinity, which is the same in every lane. The relative
            one is that of kappa less its gene's mean over lanes, and is the one for comparing lanes.
        """
        return self._frame(self._record.tables["relative_sd" if relative else "sd"])

    def expression_interval(
        self,
        genes: Iterable[str] | str | None = None,
        *,
        relative: bool = False,
        prob: float = 0.95,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of each value's equal-tailed interval.

        Parameters
        ----------
        genes : str or list of str, optional
            Default: all.
        relative : bool, default False
            Give the interval of kappa less its gene's mean over lanes.
        prob : float, default 0.95
            The probability inside.
        random_seed : int or Generator, optional
            Default: the fit's own seed.
        """
        if not 0 < prob < 1:
            raise InputError(f"prob is {prob}. Give a probability between 0 and 1, such as 0.95.")
        source, chosen = self._record.kappa_given_draws(), self._positions(genes)
        rng = self._rng(random_seed, "kappa", *chosen.tolist())
        draws, ends = source.affordable(len(chosen)), []
        size = max(5_000_000 // (len(draws) * len(self.data.lanes)), 1)
        for part in (chosen[first : first + size] for first in range(0, len(chosen), size)):
            kappa = source.sample(draws, part, rng)
            kappa = kappa - source.centre(kappa, draws, part) if relative else kappa
            ends.append(np.quantile(kappa, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="median_unbiased"))
        lower, upper = np.concatenate(ends, axis=-1)
        return self._frame(lower, chosen), self._frame(upper, chosen)

    def kappa(self, genes: Iterable[str] | str, *, random_seed: Seed = None) -> xr.DataArray:
        """Return posterior draws of kappa for some genes, as chain x draw x lane x gene.

        They go with the draws in `idata`, but for an extension, which keeps 400. The default seed is the fit's.
        Draws of different genes can be combined, as in a ratio, whether they come from one call or from several.
        """
        source, chosen = self._record.kappa_given_draws(), self._positions(genes)
        values = source.sample(np.arange(source.draws), chosen, self._rng(random_seed, "kappa", *chosen.tolist()))
        values = values.reshape(self._record.posterior.sizes["chain"], -1, *values.shape[1:])
        draws = evenly(self._record.posterior.sizes["draw"], values.shape[1])
        lanes, names = self._record.study.data.lanes.to_numpy(str), self.data.genes.index[chosen].to_numpy(str)
        return xr.DataArray(
            values, {"chain": np.arange(len(values)), "draw": draws, "lane": lanes, "gene": names}, name="kappa"
        )

    def above_background(self) -> pd.DataFrame:
        """Return the probability that each gene's signal exceeds its background in each lane (counts model only)."""
        if "above_background" not in self._record.tables:
            raise InputError(
                "Only the genes block of the counts model tells signal from background. Fit with model='counts', or "
                "keep that block in your own."
            )
        return self._frame(self._record.tables["above_background"])

    def scores(self, sets: SetChoice) -> Scores:
        """Return each gene set's score and its SD in each lane.

        A score is the weighted mean of its genes' log2 measurements: their weighted sum, over the sum of the
        weights' sizes. Its SD comes from the joint posterior, and from any replicates that the fit was told of.

        Parameters
        ----------
        sets : dict
            ``{set: [genes]}`` or ``{set: {gene: weight}}``, as from `read_gene_sets`.
        """
        scores = score_sets(self._record, sets)
        for warning in scores.warnings:
            warnings.warn(warning, FitWarning, stacklevel=2)
        return scores

    def residuals(self) -> pd.DataFrame:
        """Return each count's quantile residual, which is standard normal if the model is right.

        It is the count's place in the distribution that the model predicts for it, with kappa integrated out, at the
        last draw of the parameters. A positive one is a count that is higher than expected. `plots.check` draws them.
        """
        record = self._record
        if not record.has_residuals:
            raise InputError(
                "This fit has no residuals. They need a model that observes the genes as 'y_gene', lanes x genes. An "
                "extension that was saved by an earlier release must be fitted again."
            )
        if record.kappa is None:
            return self._frame(record.model.residuals(record.study, record.parameters(), self._rng(None, "residuals")))
        return self._frame(record.tables["residuals"])

    def summary(self, var_names: Iterable[str] | str | None = None) -> pd.DataFrame:
        """Return the paper's Table 1 with ESS and R-hat: of the scalar parameters, or of the named variables.

        The column "mixed" is 0 where the chains disagree, with an R-hat above 1.05. Ask for more draws before you
        report such a parameter, even if the fit has converged in its values.
        """
        posterior = self._record.posterior
        names = [var_names] if isinstance(var_names, str) else list(var_names or diagnostics.scalar_names(posterior))
        if unknown := [name for name in names if name not in posterior]:
            raise InputError(f"This fit has no variable {listed(unknown)}. It has {listed(posterior, 30)}.")
        return diagnostics.summary(posterior, names)

    def housekeepers(self) -> pd.DataFrame:
        """Check the housekeepers, one row each.

        One is "unstable" if its SD over lanes exceeds that of a typical regular gene, and "at_background" if it is so
        in most lanes. If the values are measured from the housekeepers, "vote" is each one's weight: the inverse of
        its variance, as a share. One that is not "trusted" has next to none.
        """
        record, marked = self._record, self.data.housekeeping
        study, expression = record.study, self.expression()
        usual_sd = expression[~marked].std(axis=1).median()
        if "sigma_kappa" in record.posterior and not record.model.models_background:
            usual_sd = float(record.posterior["sigma_kappa"].median())
        table = pd.DataFrame({"mean_count": study.data.genes.mean(axis=1), "sd": expression.std(axis=1)})
        table["lanes_at_background"] = at_background(study.data).mean(axis=1)
        table = table.assign(unstable=table["sd"] > usual_sd, at_background=genes_at_background(study.data))[marked]
        if study.relative_to == "housekeepers":
            weights = weights_of_housekeepers(record.spread(), study.data)
            table = table.assign(vote=weights, trusted=is_trusted(weights))
        return table

    @property
    def model(self) -> pm.Model:
        """The PyMC model behind this fit, built when it is first asked for.

        For a fit in two stages it is stage 2, with the calibration's estimates held in ``pm.Data``.
        """
        if self._model is None:
            posterior = self._record.posterior
            held = self._record.held or values_to_hold(posterior[[name for name in CALIBRATION if name in posterior]])
            self._model = self._composed(held if self._record.model.anchored else None)
        return self._model

    def _composed(self, calibration: dict[str, np.ndarray] | None) -> pm.Model:
        from rcrnorm_pymc.model.compose import compose

        if "reference" in self.settings or self._record.kappa is not None:
            raise InputError(
                "New lanes and saved extensions do not hold their PyMC model. Use the reference's fit, or the "
                "extension's fit before it is saved."
            )
        return compose(self._record.study, self._record.model.blocks(), calibration)

    @property
    def predictive_model(self) -> pm.Model:
        """The PyMC model that goes with `idata`, for scoring and predicting the counts.

        Use it as in ``pm.compute_log_likelihood(fit.idata, model=fit.predictive_model)``, and likewise in
        ``pm.sample_posterior_predictive``. It has each draw's own calibration, and kappa is integrated out.
        """
        from rcrnorm_pymc.inference.with_pymc.predictive import migrated_predictive_model, predictive_model
        from rcrnorm_pymc.model.compose import compose

        if self._predictive_model is None:
            record = self._record
            model = self._composed(None) if record.kappa is None else self.model
            if record.kappa is not None and record.held:  # Both stages were fitted, so both are predicted.
                model = compose(record.study, model.recipe.blocks)
            if record.is_migrated:
                self._predictive_model = migrated_predictive_model(record.study, record.posterior)
            else:
                self._predictive_model = predictive_model(model, record.posterior, record.held)
        return self._predictive_model

    def add_prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> Fit:
        """Add the groups "prior" and "prior_predictive" to `idata`, and return the fit.

        The paper's priors are too vague to plot, so fit with ``priors="weak"``. For the counts model and for `Blocks`,
        these are the draws of stage 2, given the calibration.
        """
        from rcrnorm_pymc.inference.with_pymc.predictive import prior_groups

        is_joint = self._record.kappa is None and not self._record.model.models_background
        model = self._composed(None) if is_joint else self.model
        latent = [name for name in self._record.model.latent if name != "kappa"]
        for group, values in prior_groups(model, draws, self._rng(random_seed, "prior")).items():
            self.idata[group] = values.drop_vars(latent, errors="ignore")
        return self

    def add_log_likelihood(self, draws: int | None = None, *, progressbar: bool = True) -> Fit:
        """Add the pointwise log likelihood to `idata`, for LOO, and return the fit. It takes 8 bytes a count and draw.

        Kappa is integrated out. For the counts model it is that of the genes.

        Parameters
        ----------
        draws : int, optional
            Use only about so many draws in all, evenly from each chain. Default: all, which ``az.psense`` needs.
        progressbar : bool, default True
            Show progress in a terminal or notebook.
        """
        record, posterior = self._record, self._record.posterior
        labels = xr.Dataset(coords={**self.idata["observed_data"].coords, **posterior.coords})
        of_genes = record.model.log_likelihood(record.study, record.parameters()) if record.kappa is None else None
        if of_genes is not None:
            table = collect(lambda k: [of_genes(k)], {"y_gene": ("lane", "gene")}, labels, draws, progressbar)
        else:
            from rcrnorm_pymc.inference.with_pymc.predictive import log_likelihood

            model = self.predictive_model
            only_genes = record.model.models_background and "y_gene" in model.named_vars
            names = ["y_gene"] if only_genes else [variable.name for variable in model.observed_RVs]
            dims = {name: model.named_vars_to_dims.get(name, ()) for name in names}
            table = collect(log_likelihood(model, posterior, names), dims, labels, draws, progressbar)
        self.idata["log_likelihood"] = table
        if self._record.kappa is not None and "y_gene" in table:
            from rcrnorm_pymc.inference.with_pymc.fairness import unfairness

            reason = unfairness(self.model, self.predictive_model, self._record.flat(), self._rng(None, "fairness"))
            self.idata["log_likelihood"].attrs["unfair"] = reason
        return self

    def add_log_prior(self) -> Fit:
        """Add the log density of the priors to `idata`, for ``az.psense_summary``, and return the fit.

        These are the priors that you can set: the fields of `priors`, or for an extension the variables at the top of
        its hierarchy. Each is the density of the parameter itself. Power-scaling also needs `add_log_likelihood`.
        """
        if self._record.kappa is None:
            from rcrnorm_pymc.inference.results.log_prior import built_in_log_prior

            self.idata["log_prior"] = built_in_log_prior(self._record)
        else:
            from rcrnorm_pymc.inference.with_pymc.log_prior import extension_log_prior

            self.idata["log_prior"] = extension_log_prior(self._record, self.model)
        return self

    def add_posterior_predictive(self, *, random_seed: Seed = None) -> Fit:
        """Add a replicate of the data for each draw to `idata`, with kappa drawn afresh, and return the fit."""
        from rcrnorm_pymc.inference.with_pymc.predictive import replicates

        rng = self._rng(random_seed, "posterior predictive")
        self.idata["posterior_predictive"] = replicates(self.predictive_model, self._record.posterior, rng)
        return self

    def normalize(
        self, new_data: Counts, *, batch: str | None = None, replicates: str | None = None, random_seed: Seed = None
    ) -> Fit:
        """Normalize new lanes, even one, against this fit, which stays as it is.

        Parameters
        ----------
        new_data : Counts
            Lanes of the same panel. Each is normalized on its own, unless its lot is new.
        batch, replicates : str, optional
            As for `fit`; the defaults are this fit's own. A lot that this fit has not seen is bridged through new
            lanes whose value of `replicates` is also that of a lane of this fit, or is that lane's name.
        random_seed : int or Generator, optional
            Default: the fit's own seed.

        Returns
        -------
        Fit
            Of the new lanes. Its relative values are measured from the cohort's gene means.
        """
        seed = self.settings["random_seed"] if random_seed is None else whole_seed(random_seed)
        record = normalize_against(self._record, new_data, seed, batch, replicates)
        for warning in record.warnings:
            warnings.warn(warning, FitWarning, stacklevel=2)
        return Fit(record)

    def to_anndata(self) -> Any:
        """Return an AnnData object, lanes x genes, with the expression as X.

        Its layers are "normalized_counts", "counts", "sd", "relative_sd" and any "above_background". The column
        "at_background" of ``var`` marks the genes whose expression says little of the gene itself. The fit's "notes"
        and "warnings" are in ``uns``.
        """
        layers = {name: self._frame(values) for name, values in self._record.tables.items() if name in LAYERS}
        layers |= {"normalized_counts": self.normalized_counts(), "counts": self.data.genes}
        var = self.data.housekeeping.to_frame("housekeeping")
        var["at_background"] = genes_at_background(self._record.study.data)
        adata = to_anndata(self.expression(), layers, self.data.samples, var)
        adata.uns |= {"notes": list(map(str, self.notes)), "warnings": list(map(str, self.warnings))}
        return adata

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole fit, with its data and settings, to a netCDF file that `load` and ArviZ open."""
        with staged(Path(path).parent) as folder:
            save_record(self._record, folder / Path(path).name)

    def _title(self) -> str:
        lanes, genes = self._record.study.y_gene.shape
        return f"Fit: {self.settings['model']} by {self.settings['sampler']}, {lanes} lanes x {genes} genes"

    def __repr__(self) -> str:
        """Say what was fitted, and whether to trust it."""
        return "\n  ! ".join([f"<{self._title()}>", *self.warnings])

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.summary()[["median", "lower", "upper", "r_hat"]], self.warnings, self.notes)


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or the command wrote. It warns if the fit has a fault that was mended since."""
    record = load_record(Path(path))
    for warning in record.warnings:
        if as_message(warning).kind == "fit_again":
            warnings.warn(warning, FitWarning, stacklevel=2)
    return Fit(record)
