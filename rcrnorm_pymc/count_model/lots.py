"""Stage 3 of the count model: take the lots' effects out of the values, and learn each gene's technical error.

Only lanes of the same RNA say what a lot does. The other lanes get no vote, or they would erase a real difference
between the samples that were run on one lot and on another.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from rcrnorm_pymc.count_model.bridges import Measured, draw_effects
from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.swaps import find_swaps
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.model.interface import Draws, Outcome

# Near background, undoing all of a value's shrinkage adds more noise to a lot's effect than it removes bias.
LEAST_WEIGHT = 0.85


class Lanes(NamedTuple):
    """What stage 2 found, as lane x gene: the posterior `mean`, and the `prior_mean` that it was shrunk toward."""

    mean: np.ndarray
    variance: np.ndarray
    prior_mean: np.ndarray

    def measured(self, sd: np.ndarray) -> Measured:
        """Undo the shrinkage toward a prior of SD `sd`, through which the lot's other lanes would have a vote."""
        weight = np.clip(1 - self.variance / sd**2, LEAST_WEIGHT, 1)
        return Measured(self.prior_mean + (self.mean - self.prior_mean) / weight, self.variance / weight)


def gene_sd(draws: Draws) -> np.ndarray:
    """Return each gene's SD over the lanes of one lot."""
    return np.sqrt((draws["sigma_gene"] ** 2).mean(axis=0))


def lanes_of(kappa: CountKappa, workers: int = 1) -> Lanes:
    """Return a fit's values less any lot effect that it knows, and without its technical error."""
    p = kappa.parameters
    second_stage = CountKappa(kappa.study, {n: v for n, v in p.items() if n not in ("lot_effect", "sigma_technical")})
    second_stage.has_floor = False  # The variances must tell how far each value was shrunk.
    tables, lot = second_stage.summarize(workers), kappa.study.lot_codes
    shift, effect = (p[name].mean(axis=0)[lot] if name in p else 0.0 for name in ("lam_shift", "lot_effect"))
    prior_mean = np.broadcast_to(p["lam"].mean(axis=0) + shift - effect, tables["mean"].shape)
    return Lanes(tables["mean"] - effect, tables["relative_sd"] ** 2, prior_mean)


def correct(lanes: Lanes, stage_2: Draws, lot: pd.Series, replicate: pd.Series, rng: np.random.Generator) -> Outcome:
    """Return draws of "lot_effect", which sums to zero over lots, and of "sigma_technical", where they can be known.

    `lot` and `replicate` label each lane. There is one draw for each of `stage_2`.
    """
    sd, draws = gene_sd(stage_2), len(stage_2["sigma_e"])
    codes, names = pd.factorize(lot)
    measured, effect = lanes.measured(sd), np.zeros((draws, len(names), len(sd)))
    wild, warnings = find_swaps(measured, measured.value - lanes.prior_mean, sd, replicate)
    trusted = replicate.mask(wild)
    paired = (trusted.notna() & trusted.duplicated(keep=False)).to_numpy()
    found, notes, component = {}, [], np.arange(len(names))
    if paired.any():
        sample = pd.factorize(trusted[paired])[0]
        # The technical error takes the place of the positives' error, and what remains comes from counting.
        counting = np.maximum(measured.variance - np.mean(stage_2["sigma_e"] ** 2), measured.variance / 50)
        replicates = Measured(measured.value[paired], counting[paired])
        effect, found["sigma_technical"], _ = draw_effects(replicates, sample, codes[paired], len(names), draws, rng)
        holds = pd.crosstab(sample, codes[paired]).reindex(columns=range(len(names)), fill_value=0).to_numpy() > 0
        component = connected_components(holds.T @ holds)[1]
        notes.append(
            f"Each gene's technical error was learned from {paired.sum()} replicate lanes of {sample.max() + 1} "
            "samples, and is part of every SD and interval."
        )
        if bridges := int((holds.sum(axis=1) > 1).sum()):
            notes.append(f"The effects of {lot.name} come from the {bridges} samples that were run on several lots.")
        for k in np.unique(component):  # Bridges say nothing of the level that their lots share.
            effect[:, component == k] -= effect[:, component == k].mean(axis=1, keepdims=True)
    elif replicate.name is not None and not wild.any():
        warnings.append(f"No two lanes share a value of {replicate.name}, so there are no replicates to learn from.")

    if component.any():
        corrected = lanes.mean - effect.mean(axis=0)[codes]
        effect += _like_samples(corrected, lanes.variance, component[codes], draws, rng)[:, component]
        assumption = (
            "It was assumed that the lots hold like samples, so a real difference between their samples is removed "
            f"with the effect of {lot.name}. To keep it, run some RNA on both lots and declare it (--replicates)."
        )
        if replicate.name is None:
            notes.append(assumption)
        else:
            main = np.bincount(component[codes], 1 + len(lot) * paired).argmax()
            apart, joined = listed(names[component != main]), listed(names[component == main])
            warnings.append(f"No bridge links {lot.name} {apart} to {joined}. {assumption}")
    if len(names) > 1:
        found["lot_effect"] = effect - effect.mean(axis=1, keepdims=True)
    return Outcome(found, notes, warnings)


def _like_samples(
    value: np.ndarray, variance: np.ndarray, group: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Return draws of each group's effect, by taking all lanes for one sample that varies as lanes of a group do."""
    sizes = np.bincount(group)
    means = np.array([value[group == k].mean(axis=0) for k in range(len(sizes))])
    within = ((value - means[group]) ** 2).sum(axis=0) / max(len(group) - len(sizes), 1) + variance.mean(axis=0)
    measured, each = Measured(means, within / sizes[:, None]), np.arange(len(sizes))
    return draw_effects(measured, np.zeros_like(each), each, len(sizes), draws, rng, replicated=False).effect
