"""Signs that the paper's equations or priors do not suit a study."""

import numpy as np
import pandas as pd
import xarray as xr

from rcrnorm_pymc.data.least_squares import lane_lines, two_way
from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.model.priors import InverseGamma, Priors, Uniform
from rcrnorm_pymc.model.study import Study


def at_prior_limits(posterior: xr.Dataset, study: Study) -> list[str]:
    """Return warnings for parameters that press against a bound of their uniform prior."""
    found: list[str] = []
    if not isinstance(study.priors, Priors):
        return found
    for name, labels in (("c", pd.Index(["c"])), ("lam", study.data.genes.index), ("phi", study.data.lanes)):
        if name not in posterior or not isinstance(getattr(study.priors, name), Uniform):
            continue
        lower, upper = getattr(study.priors, name).bounds(labels)
        draws = posterior[name].to_numpy().reshape(-1, len(labels))
        draws = draws[:: max(len(draws) // 1000, 1)]
        position = (draws - lower) / (upper - lower)
        if position.min() < 0 or position.max() > 1:
            continue  # An extension has given it another prior.
        # A normal cut at its own centre has its mean 1.3 SD from the bound, and one cut further out, less.
        distance = np.minimum(position.mean(axis=0), 1 - position.mean(axis=0))
        pressed = (distance < (1.5 if name == "c" else 1.15) * position.std(axis=0)) & (distance < 0.1)
        if pressed.any():
            where = "" if name == "c" else f" for {listed(labels[pressed], 4)}"
            wider = "c=Uniform(-8, 1)" if name == "c" else "m=6"
            text = (
                f"{name} is pressed against the limit of its prior{where}, so the prior sets it and not the data. "
                "Use the counts model (--model counts), which has no such limits, or in Python widen them with "
                f"priors=Priors.from_data(data, {wider})."
            )
            found.append(WarningMessage(text, "wrong_model", "serious", "--model counts"))
    return found


def left_controls(posterior: xr.Dataset, study: Study) -> list[str]:
    """Return a warning if the genes have pulled a joint fit's lines away from the positive controls."""
    a, b = lane_lines(study.y_pos.T, study.x_pos)
    lanes, levels = study.y_pos.shape
    squares = (two_way(study.y_pos.T - a - np.outer(study.x_pos, b))[1] ** 2).sum()
    prior = study.priors.sigma_e if isinstance(study.priors.sigma_e, InverseGamma) else InverseGamma(1e-9, 1e-9)
    own = np.sqrt((squares + 2 * prior.beta) / ((lanes - 1) * (levels - 2) + 2 * prior.alpha))
    fitted = float(posterior["sigma_e"].median())
    drift = np.std(posterior["b"].mean(("chain", "draw")).to_numpy() - b) / (
        own / (study.x_pos.std() * np.sqrt(levels))
    )
    if fitted < 1.5 * own and drift < 2:
        return []
    text = (
        f"The joint fit has left its controls: sigma_e is {fitted:.3f} where the positives give {own:.3f}, and the "
        f"slopes lie {drift:.1f} standard errors from theirs. It may have erased real biology. Use the anchored model."
    )
    return [WarningMessage(text, "wrong_model", "serious", "--model anchored")]
