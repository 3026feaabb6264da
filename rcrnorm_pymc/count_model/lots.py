"""Stage 3 of the count model: take the lots' effects out of the values, and learn each gene's technical error.

Only lanes of the same RNA say what a lot does. The other lanes get no vote, or they would erase a real difference
between the samples that were run on one lot and on another.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from rcrnorm_pymc.count_model.bridges import draw_effects
from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.lane_noise import Trend, fit_lane_noise
from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.count_model.swaps import find_swaps
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.model.interface import Outcome

# Near background, undoing all of a value's shrinkage adds more noise to a lot's effect than it removes bias.
LEAST_WEIGHT = 0.85
LATER_STAGES = ("lot_effect", "sigma_technical", "lane_noise", "shared_level")
NOISE_ROUNDS, DRAWS_A_ROUND = 2, 100  # The genes' errors and the lanes' factors are estimated in turn.
NOISY = 2.0  # A lane is named if its technical error is so many times that of the median replicate.


class Lanes(NamedTuple):
    """What stage 2 found, as lane x gene: the posterior `mean`, and the `prior_mean` that it was shrunk toward.

    `signal` is each lane's log10 signal for a gene of 1 fM.
    """

    mean: np.ndarray
    variance: np.ndarray
    prior_mean: np.ndarray
    signal: np.ndarray

    def measured(self, sd: np.ndarray) -> Measured:
        """Undo the shrinkage toward a prior of SD `sd`, through which the lot's other lanes would have a vote."""
        weight = np.clip(1 - self.variance / sd**2, LEAST_WEIGHT, 1)
        return Measured(self.prior_mean + (self.mean - self.prior_mean) / weight, self.variance / weight)


def gene_sd(kappa: CountKappa) -> np.ndarray:
    """Return each gene's SD over the lanes of one lot."""
    return kappa.typical_terms().sigma_kappa[0].mean(axis=0)


def lanes_of(kappa: CountKappa, workers: int = 1) -> Lanes:
    """Return a fit's values less any lot effect that it knows, and without its technical error or shared level."""
    p, terms = kappa.parameters, kappa.typical_terms()
    second_stage = kappa.with_parameters({name: values for name, values in p.items() if name not in LATER_STAGES})
    second_stage.has_floor = False  # The variances must tell how far each value was shrunk.
    tables = second_stage.summarize(workers)
    effect = p["lot_effect"].mean(axis=0)[kappa.study.lot_codes] if "lot_effect" in p else 0.0
    prior_mean = np.broadcast_to(terms.lam[0] - effect, tables["mean"].shape)
    return Lanes(tables["mean"] - effect, tables["relative_sd"] ** 2, prior_mean, kappa.lane_signal())


def loading_of_lots(kappa: CountKappa) -> np.ndarray:
    """Return how far each lot's mean loading lies above its posterior mean, as draw x lot.

    Such a draw lowers all of the lot's values, the bridges' too. The lot's effect must follow it, or a doubt that the
    bridges have settled would stay in every interval.
    """
    phi, lot = kappa.parameters["phi"], kappa.study.lot_codes
    by_lot = (phi - phi.mean(axis=0)) @ np.eye(lot.max() + 1)[lot] / np.bincount(lot)
    return by_lot - by_lot.mean(axis=1, keepdims=True)


def _lane_factors(
    replicates: Measured, sample: np.ndarray, lot: np.ndarray, signal: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Trend]:
    """Return how noisy each replicate lane is, and the trend for the others."""
    factor = np.ones(len(sample))
    for _ in range(NOISE_ROUNDS):
        found = draw_effects(replicates, sample, lot, lot.max() + 1, DRAWS_A_ROUND, rng, lane_factor=factor)
        corrected = replicates._replace(value=replicates.value - found.effect.mean(axis=0)[lot])
        factor, trend = fit_lane_noise(corrected, sample, np.sqrt((found.tau**2).mean(axis=0)), signal)
    return factor, trend


def correct(
    lanes: Lanes,
    kappa: CountKappa,
    lot: pd.Series,
    replicate: pd.Series,
    rng: np.random.Generator,
    *,
    uneven: bool = True,
) -> Outcome:
    """Return draws of "lot_effect", which sums to zero over lots, and of "sigma_technical", where they can be known.

    `lot` and `replicate` label each lane. There is one draw for each of `kappa`. If lanes may be `uneven`, each also
    gets its "lane_noise", a factor on the technical error.
    """
    sd, draws = gene_sd(kappa), kappa.draws
    codes, names = pd.factorize(lot)
    measured, effect = lanes.measured(sd), np.zeros((draws, len(names), len(sd)))
    wild, warnings = find_swaps(measured, measured.value - lanes.prior_mean, sd, replicate)
    trusted = replicate.mask(wild)
    paired = (trusted.notna() & trusted.duplicated(keep=False)).to_numpy()
    found, constants, notes, component = {}, {}, [], np.arange(len(names))
    if paired.any():
        sample = pd.factorize(trusted[paired])[0]
        # The technical error takes the place of the positives' error, and what remains comes from counting.
        sigma_e = kappa.typical_terms().sigma_e.mean()
        counting = np.maximum(measured.variance - sigma_e**2, measured.variance / 50)
        holds = pd.crosstab(sample, codes[paired]).reindex(columns=range(len(names)), fill_value=0).to_numpy() > 0
        groups, component = connected_components(holds.T @ holds)
        # A single bridge is used up by the lots' effects, and cannot show the technical error as well.
        shows_error = paired.sum() - len(holds) > len(names) - groups or not uneven
        if not shows_error:  # What even a lane's best value lacks is its loading's error, and not counting.
            counting = np.maximum(counting - counting.min(axis=1, keepdims=True), measured.variance / 50)
        replicates = Measured(measured.value[paired], counting[paired])
        factor = np.ones(len(lot))
        if uneven and shows_error:
            own, trend = _lane_factors(replicates, sample, codes[paired], lanes.signal[paired], rng)
            factor = trend.factor(lanes.signal)
            factor[paired] = own
            found["lane_noise"], constants["noise_trend"] = np.tile(np.sqrt(factor), (draws, 1)), np.array(trend)
        effect, tau, _ = draw_effects(
            replicates,
            sample,
            codes[paired],
            len(names),
            draws,
            rng,
            replicated=shows_error,
            lane_factor=factor[paired],
        )
        if shows_error:
            found["sigma_technical"] = tau
            notes.append(
                f"Each gene's technical error was learned from {paired.sum()} replicate lanes of {sample.max() + 1} "
                "samples, and is part of every SD and interval."
            )
        else:  # The bridge's own error is then in the effects, as it is when one divides by that lane.
            effect += sigma_e * rng.standard_normal(effect.shape)
        if (noisy := paired & (factor > NOISY**2 * np.median(factor[paired]))).any():
            poor = listed(lot.index[noisy])
            notes.append(f"These replicates agree less well than the others, and have wider intervals: {poor}.")
        if bridges := int((holds.sum(axis=1) > 1).sum()):
            samples = "one sample that was" if bridges == 1 else f"{bridges} samples that were"
            notes.append(f"The effects of {lot.name} come from the {samples} run on several lots.")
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
    return Outcome(found, notes, warnings, constants=constants)


def _like_samples(
    value: np.ndarray, variance: np.ndarray, group: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Return draws of each group's effect, by taking all lanes for one sample that varies as lanes of a group do."""
    sizes = np.bincount(group)
    means = np.array([value[group == k].mean(axis=0) for k in range(len(sizes))])
    within = ((value - means[group]) ** 2).sum(axis=0) / max(len(group) - len(sizes), 1) + variance.mean(axis=0)
    measured, each = Measured(means, within / sizes[:, None]), np.arange(len(sizes))
    return draw_effects(measured, np.zeros_like(each), each, len(sizes), draws, rng, replicated=False).effect
