"""Set fits side by side: two samplers of one model, or two models of one study."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.inference.diagnostics import SMALLEST_CLEAR_GAP
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.record import labelled, values_to_hold
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.study import CALIBRATION


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Compare the scalar parameters that some fits share.

    Parameters
    ----------
    fits : mapping of name to Fit
        The first is the one that the others are measured from.

    Returns
    -------
    pandas.DataFrame
        One row per parameter and fit: "mean", "sd", "mcse", "z", "r_hat", "ess_bulk" and "ess_per_second". "z" is
        the difference from the first fit's mean in Monte Carlo standard errors. Two correct samplers of one
        model keep it within about 3.
    """
    if len(fits) < 2:
        raise InputError("compare needs at least two fits, as in {'gibbs': one, 'nuts': other}.")
    summaries = {name: fit.summary() for name, fit in fits.items()}
    shared = [p for p in next(iter(summaries.values())).index if all(p in table.index for table in summaries.values())]
    tables: dict[str, pd.DataFrame] = {}
    for name, fit in fits.items():
        table = tables[name] = summaries[name].loc[shared, ["mean", "sd", "r_hat", "ess_bulk"]]
        table.insert(2, "mcse", array_stats.mcse(np.array([fit.idata["posterior"][p].to_numpy() for p in shared])))
        first = next(iter(tables.values()))
        table.insert(3, "z", (table["mean"] - first["mean"]) / np.hypot(table["mcse"], first["mcse"]))
        table["ess_per_second"] = table["ess_bulk"] / fit.settings["seconds"]
    return pd.concat(tables, names=["fit"]).swaplevel().loc[shared]


def _at_held_calibration(fit: Fit) -> Fit:
    """Return a two-stage Gibbs fit sampled again with its calibration held, as NUTS holds it, or any other as it is.

    LOO takes whatever varies between draws to have been learned from the genes' counts, and charges the model for it.
    The calibration was not, so the fit that draws it would lose to the same model that holds it.
    """
    record, settings = fit._record, fit.settings
    is_two_stage = record.model.anchored and record.data.has_titration and settings["sampler"] == "gibbs"
    if not is_two_stage or record.is_migrated or "reference" in settings:
        return fit
    stage_1 = record.posterior[list(CALIBRATION)]
    held, schedule = values_to_hold(stage_1), Schedule(*(settings[key] for key in ("draws", "tune", "thin", "chains")))
    draws = record.model.sample_given(record.study, held, schedule, fit._rng(None, "held"))
    draws = {name: values for name, values in draws.items() if name not in record.model.latent}
    posterior = labelled(draws, record.study, record.model).merge(stage_1, compat="override", join="exact")
    tree = xr.DataTree.from_dict({"posterior": posterior, "observed_data": fit.idata["observed_data"].to_dataset()})
    again = Fit(replace(record, idata=tree, held=held))
    if "log_likelihood" in fit.idata and (used := fit.idata["log_likelihood"].sizes["draw"]) < schedule.draws:
        again.add_log_likelihood(used * schedule.chains)
    return again


def rank(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank models of one study by how well they predict each gene's count left out, with ArviZ's LOO.

    Each fit gets its pointwise log likelihood if it has none. NUTS holds the lanes' calibration at its estimates. So
    that all are scored alike, a Gibbs fit that is ranked beside such a fit is sampled again in the same way.

    Returns
    -------
    pandas.DataFrame
        The table of ``arviz.compare``, best first, and "high_k": the share of counts with too high a Pareto k.
        A model is "clearly_worse" than the first if it trails by more than two standard errors, and by more than 4.

    Raises
    ------
    InputError
        If the fits are not of the same data on the same scale. A density of log counts and a probability of counts
        cannot be compared. Also if a model would see the count that it predicts, through a variable of that count's
        own or through a covariate that its blocks build from the counts.
    """
    import arviz as az

    if len(fits) < 2:
        raise InputError("rank needs at least two fits, as in {'base': one, 'mine': other}.")
    if len(scales := {fit.settings["likelihood"] for fit in fits.values()}) > 1:
        raise InputError(
            f"These likelihoods are on different scales ({listed(sorted(scales))}). Rank each kind on its own."
        )
    seen = [fit.idata["observed_data"].to_dataset().get("y_gene") for fit in fits.values()]
    if any(y is None or y.shape != seen[0].shape or not np.allclose(y, seen[0]) for y in seen):
        raise InputError("These fits do not observe the same y_gene. Fit the same lanes and genes with one transform.")
    if any(fit.settings["sampler"] != "gibbs" for fit in fits.values()):
        fits = {name: _at_held_calibration(fit) for name, fit in fits.items()}
    trees = {
        name: (fit if "log_likelihood" in fit.idata else fit.add_log_likelihood()).idata for name, fit in fits.items()
    }
    for name, tree in trees.items():
        if reason := tree["log_likelihood"].attrs.get("unfair"):
            raise InputError(
                f"LOO would not be fair to the other models, because {name} sees what it predicts: {reason}"
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")  # It is said below, once and by name.
        loos = {name: az.loo(tree, var_name="y_gene", reff=1.0, pointwise=True) for name, tree in trees.items()}
    table = az.compare(loos, round_to="none")
    table["clearly_worse"] = abs(table["elpd_diff"]) > np.maximum(2 * table["dse"], SMALLEST_CLEAR_GAP)
    table["high_k"] = pd.Series({name: float((loo.pareto_k > loo.good_k).mean()) for name, loo in loos.items()})
    if len(doubtful := table.index[table["high_k"] > 0.01]):
        message = (
            f"LOO is unreliable for {listed(doubtful)}: over 1% of Pareto k are too high. Single counts then have too "
            "much say in some parameter. Fit more lanes, or pool the parameters that each gene or lane has to itself."
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return table
