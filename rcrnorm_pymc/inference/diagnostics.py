"""Summaries of a posterior by ArviZ, and whether its chains have converged."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.study import SCALARS

COLUMNS = ["mean", "median", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat", "mixed"]
# Above these, chains clearly disagree, and one chain alone has settled.
APART_R_HAT, SETTLED_ESS = 1.2, 30
RUN_LONGER = "Run longer (--draws, --tune, --thin)."
# Below this gap in elpd its standard error cannot be trusted. Two samplers of one model differ by about 1.
SMALLEST_CLEAR_GAP = 4


class Limits(NamedTuple):
    """The largest `r_hat` and the smallest effective sample size, `ess`, that count as converged."""

    r_hat: float
    ess: float


STRICT = Limits(1.01, 400)  # Those of Vehtari et al. (2021).
# A Monte Carlo error of 0.1 SD. Among thousands of lanes and genes, some R-hat passes 1.01 by chance alone.
USUAL = Limits(1.05, 100)


def scalar_names(posterior: xr.Dataset) -> list[str]:
    """Return the scalar parameters: the paper's in its order, then any others."""
    names = [str(name) for name, values in posterior.items() if values.ndim == 2]
    if "sigma_level" in names:
        names = [name for name in names if name != "sigma_shared_rest"]  # That is only an earlier name for it.
    return [name for name in SCALARS if name in names] + [name for name in names if name not in SCALARS]


def elements(values: xr.DataArray) -> tuple[np.ndarray, list[str]]:
    """Return a variable's draws as element x chain x draw, and each element's label."""
    draws = np.moveaxis(values.to_numpy().astype(float).reshape(*values.shape[:2], -1), -1, 0)
    if values.ndim == 2:
        return draws, [str(values.name)]
    index = itertools.product(*map(values.get_index, values.dims[2:]))
    return draws, [f"{values.name}[{', '.join(map(str, label))}]" for label in index]


def mixing(draws: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """Return the bulk ESS and the R-hat of draws, given as element x chain x draw."""
    with np.errstate(divide="ignore", invalid="ignore"):  # A constant has no R-hat.
        r_hat = array_stats.rhat(draws) if draws.shape[1] > 1 else np.nan
        return pd.DataFrame({"ess_bulk": array_stats.ess(draws, method="bulk"), "r_hat": r_hat}, labels)


def describe(draws: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """Summarize draws, given as element x chain x draw. Intervals are 95% equal-tailed."""
    flat, table = draws.reshape(len(draws), -1), mixing(draws, labels)
    table["lower"], table["upper"] = array_stats.eti(flat, 0.95).T
    with np.errstate(divide="ignore", invalid="ignore"):
        table["ess_tail"] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    table["mixed"] = (~(table["r_hat"] > USUAL.r_hat)).astype(int)
    return table.assign(mean=flat.mean(axis=1), median=np.median(flat, axis=1), sd=flat.std(axis=1, ddof=1))


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join summaries. An extension may have no scalars, or no vectors, and then there are only the columns."""
    table = pd.concat(tables) if tables else pd.DataFrame()
    return table.reindex(columns=COLUMNS).rename_axis("parameter")


def summary(posterior: xr.Dataset, names: list[str]) -> pd.DataFrame:
    """Summarize the named variables, one row for each element."""
    return _stacked([describe(*elements(posterior[name])) for name in names])


def _suspects(values: xr.DataArray, most: int = 4) -> tuple[np.ndarray, list[str]]:
    """Return the elements of an array whose half-chains disagree most. Ranking them all would take minutes."""
    draws, half = values.to_numpy().reshape(*values.shape[:2], -1), values.shape[1] // 2
    halves = draws[:, : 2 * half].reshape(-1, half, draws.shape[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        disagreement = halves.mean(axis=1, dtype=float).var(axis=0) / halves.var(axis=1, dtype=float).mean(axis=0)
    worst = np.argsort(-np.nan_to_num(disagreement))[:most]
    places = (np.unravel_index(k, values.shape[2:]) for k in worst)
    found = [elements(values[(..., *(slice(k, k + 1) for k in place))]) for place in places]
    return np.concatenate([own for own, _ in found]), [label for _, (label,) in found]


def _has_settled(draws: np.ndarray) -> bool:
    """Return whether each chain, taken alone, has explored its own region well."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return bool(array_stats.ess(draws[:, None], method="bulk").min() >= SETTLED_ESS and draws.std(axis=1).all())


def _advice(apart: dict[str, np.ndarray]) -> str:
    """Return what to do, given the draws, as chain x draw, of the parameters on which the chains clearly disagree."""
    settled = {label: draws for label, draws in apart.items() if _has_settled(draws)}
    if not settled or 2 * len(settled) < len(apart):
        return RUN_LONGER
    if all(array_stats.rhat(abs(draws)) < APART_R_HAT for draws in settled.values()):
        return (
            f"The chains differ only in the sign of {listed(settled, 4)}, so a longer run will not help. The model "
            "fits equally well with either sign. Fix it, for example by giving one element a prior of positive values "
            "only."
        )
    return (
        f"Each chain has settled, but in different places for {listed(settled, 4)}. The posterior has several modes, "
        "so a longer run will not help. Plot each chain to see what the modes mean, and rule out the wrong ones with a "
        "prior or with a simpler model. For the paper model, that is the anchored one."
    )


def more_draws(draws: int, shortfall: float = 1.0) -> str:
    """Return the option for a long enough run, if this one's effective sample size is so many times too small."""
    # The effective sample size of a short run is rough and mostly too high, hence the margin of two.
    wanted = 2 * draws * min(max(shortfall, 1), 10)
    return f"--draws {math.ceil(wanted / 1000) * 1000}"


def _not_converged(text: str, option: str = "") -> WarningMessage:
    return WarningMessage(text, "not_converged", "serious", option)


def _beyond(table: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    """Return the rows of a summary that miss some limits, with the effective sample size that is "needed"."""
    return table[(table["r_hat"] > limits.r_hat) | (table["ess_bulk"] < limits.ess)].assign(needed=limits.ess)


def _poor_mixing(posterior: xr.Dataset, for_scalars: Limits) -> WarningMessage | None:
    """Return a warning if some R-hat is too high or some effective sample size too low."""
    # A variable that never leaves one value, in chains that were started apart, is a constant or simply certain.
    certain = [name for name, v in posterior.items() if (v == v[0, 0]).all()]
    posterior = posterior.drop_vars(certain)
    of_scalars = [elements(posterior[name]) for name in scalar_names(posterior)]
    of_vectors = [_suspects(values) for values in posterior.values() if values.ndim > 2 and values.size]
    scalars, suspects = (_stacked([mixing(*part) for part in parts]) for parts in (of_scalars, of_vectors))
    bad = pd.concat(
        [
            _beyond(scalars.fillna({"r_hat": np.inf}), for_scalars),
            _beyond(suspects, USUAL),
        ]
    ).sort_values("ess_bulk")
    if not len(bad):
        return None
    draws = {label: row for rows, labels in (*of_scalars, *of_vectors) for row, label in zip(rows, labels, strict=True)}
    advice = _advice({label: draws[label] for label in bad.index[bad["r_hat"] > APART_R_HAT]})
    shortfall = (bad["needed"] / bad["ess_bulk"]).fillna(1).max()
    return _not_converged(
        f"Not converged: R-hat is up to {bad['r_hat'].max():.3f} and the effective sample size down to "
        f"{bad['ess_bulk'].min():.0f}, worst for {listed(bad.index[:4])}. {advice}",
        more_draws(posterior.sizes["draw"], shortfall) if advice == RUN_LONGER else "",
    )


def not_mixed(posterior: xr.Dataset, thin: int) -> list[str]:
    """Return a note that names the parameters on which the chains disagree. An array is named by its worst element."""
    parts = [_suspects(values) for values in posterior.values() if values.size]
    with np.errstate(divide="ignore", invalid="ignore"):  # A constant has no R-hat.
        worst = [pd.Series(array_stats.rhat(draws), labels).nlargest(1) for draws, labels in parts]
    r_hat = pd.concat(worst).sort_values(ascending=False)
    named = [f"{label} {value:.2f}" for label, value in r_hat[r_hat > USUAL.r_hat].items()]
    if not named:
        return []
    option = more_draws(posterior.sizes["draw"] * thin)
    text = (
        f"The values have converged, but these parameters have not mixed, with an R-hat above {USUAL.r_hat}: "
        f"{listed(named, len(named))}. Of each array, only the worst element is named. Before you report or plot one "
        f"of these parameters, fit again with more draws ({option})."
    )
    return [WarningMessage(text, "not_mixed", option=option)]


def rough_intervals(scalars: xr.Dataset, thin: int) -> list[str]:
    """Return a note that names the scalars which meet the usual limits, but not the strict ones."""
    rough = _beyond(summary(scalars, scalar_names(scalars)).dropna(subset="r_hat"), STRICT)
    if rough.empty:
        return []
    option = more_draws(scalars.sizes["draw"] * thin, STRICT.ess / rough["ess_bulk"].min())
    text = (
        f"The draws are enough for the medians of {listed(rough.index, len(rough))}, but the ends of their intervals "
        f"are rough: R-hat is up to {rough['r_hat'].max():.3f}, and the effective sample size down to "
        f"{rough['ess_bulk'].min():.0f}. Before you publish those, fit again with more draws ({option})."
    )
    return [WarningMessage(text, "rough_intervals", option=option)]


def needs_more_draws(posterior: xr.Dataset, for_scalars: Limits = STRICT) -> bool:
    """Return whether the chains have not converged yet, and might if they ran longer."""
    warning = _poor_mixing(posterior, for_scalars) if posterior.sizes.get("chain", 1) > 1 else None
    return warning is not None and bool(warning.option)


def convergence(posterior: xr.Dataset, divergences: int, for_scalars: Limits = STRICT) -> list[str]:
    """Return warnings if the chains cannot be trusted."""
    if posterior.sizes["chain"] < 2:
        text = "Not converged, as far as one chain can show: R-hat needs several. Run at least 2 chains (--chains)."
        return [_not_converged(text, "--chains 4")]
    found: list[str] = [warning] if (warning := _poor_mixing(posterior, for_scalars)) else []
    if divergences:
        text = (
            f"NUTS diverged in {divergences} draws, so the posterior may be biased. Raise target_accept toward 0.99 "
            "(--target-accept). If that does not help, look for an SD that comes near zero, and write the variables "
            "that it scales as that SD times a standard normal. Or use the Gibbs sampler, if the model has one."
        )
        found.append(_not_converged(text))
    return found
