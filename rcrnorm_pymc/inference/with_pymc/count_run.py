"""A run of NUTS on a count model: kappa is integrated out if it can be, and the run is judged by the values."""

import logging
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from rcrnorm_pymc.count_model.integrals.marginal import LogSignal
from rcrnorm_pymc.count_model.integrals.marginal_draws import draw_deviations
from rcrnorm_pymc.count_model.integrals.splines import splines_of
from rcrnorm_pymc.count_model.model.coordinates import standardized
from rcrnorm_pymc.count_model.model.integrated import integrated_logp
from rcrnorm_pymc.count_model.sampler.cohort import BATCHES
from rcrnorm_pymc.count_model.sampler.precision import PRECISE, SHARE, Batch, doubts, shortfalls
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.inference.diagnostics import USUAL, needs_more_draws
from rcrnorm_pymc.inference.plan import TARGET_ACCEPT
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.inference.with_pymc.density import evaluator
from rcrnorm_pymc.inference.with_pymc.nuts import MAXDEPTH, Trace, ever_longer, joined, run_nuts
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.interface import Verdict
from rcrnorm_pymc.model.recipe import Recipe
from rcrnorm_pymc.study import Study

OF_EACH_COUNT = ("kappa", "log_signal_gene")
COUNTS_AT_ONCE = 1_000_000
LENGTHS = (100, 125, 160, 200, 250, 325, 425, 550, 750, 1000)
# The factors can stretch without changing any value, and in a large study NUTS would follow them for hundreds of
# steps. So a draw may evaluate about so many counts, or 63 gradients, which carry it across all the rest.
COUNTS_FOR_A_DRAW, LEAST_MAXDEPTH = 1e6, 6
LARGE = 8000  # Counts. From here on, that limit is what ends a draw.
SLOW = (
    "NUTS must move a kappa and a log signal for each of the {} counts, which is many times slower than integrating "
    "them out, and can take hours on a whole panel. That is because {}"
)


def why_not_integrable(model: pm.Model, recipe: Recipe) -> str:
    """Return what keeps kappa and the log signal from being integrated out, with any advice, or nothing."""
    if recipe.standard_terms is None or not hasattr(recipe.original["y_gene"].tag, "counted"):
        return "the model has a genes block of its own. Put your change in another block if you can."
    if "specimen" in recipe.study.coords:
        return "replicates share their kappa. Fit fewer genes, or leave out all but one lane of each sample."
    latents = [model.named_vars.get(name) for name in OF_EACH_COUNT]
    if fixed := [name for name, latent in zip(OF_EACH_COUNT, latents, strict=True) if latent not in model.free_RVs]:
        return f"{listed(fixed)} is fixed or observed."
    others = {name: variable for name, variable in model.named_vars.items() if name not in (*OF_EACH_COUNT, "y_gene")}
    if users := [name for name, variable in others.items() if not set(latents).isdisjoint(ancestors([variable]))]:
        return (
            f"{listed(users)} depends on kappa. Fit the panel without it, and then fit it to the draws of "
            "fit.kappa, as notebook 9 does."
        )
    (error,) = recipe.expressed_in(model, [recipe.original["y_gene"].tag.counted.signal.sd])
    if not set(model.free_RVs).isdisjoint(ancestors([error])):
        return "the technical error is fitted together with the genes. Fit in two stages, as counts_model does."
    return ""


def usual_tuning(study: Study) -> tuple[int, float]:
    """Return the default `tune` and `target_accept` where kappa is integrated out.

    The chains start within the posterior, so tuning has only its scales to learn. A draw with few gradients gets
    further if its steps are longer, and a large study's posterior is smooth enough for that.
    """
    return (60, 0.7) if study.y_gene.size > LARGE else (100, TARGET_ACCEPT)


def announce_slow(recipe: Recipe, reason: str) -> str:
    """Say at once that a run will be slow, and return the text."""
    text = SLOW.format(recipe.study.y_gene.size, reason)
    logging.getLogger(__name__).warning(text)
    return text


class IntegratedKappa:
    """A count model without its kappa and its log signals, and the way back to draws of kappa."""

    def __init__(self, model: pm.Model, recipe: Recipe, streams: list[np.random.Generator]) -> None:
        self.whole, self.recipe, self.streams = model, recipe, streams
        self.counted, self.count = recipe.original["y_gene"].tag.counted, recipe.study.data.genes.to_numpy().T
        signal = LogSignal(*recipe.expressed_in(model, self.counted.signal))
        is_fixed = set(model.free_RVs).isdisjoint(ancestors([signal.background]))
        most = signal.background.eval(mode="FAST_COMPILE") if is_fixed else self.counted.most_background
        self.splines = splines_of(self.count, most, self.counted.dispersion, signal.sd.eval(mode="FAST_COMPILE").min())
        self.drawn = np.empty((len(streams), 0, *self.count.shape), np.float32)

    def without_kappa(self, model: pm.Model) -> pm.Model:
        """Return a copy of the model with the same posterior of all other variables."""
        with model.copy() as copy:
            signal = LogSignal(*self.recipe.expressed_in(copy, self.counted.signal))
            pm.Potential("y_gene_integrated", integrated_logp(self.splines, signal, self.count.shape).sum())
        gone = {name: pt.zeros(self.count.shape, copy[name].dtype) for name in (*OF_EACH_COUNT, "y_gene")}
        return pm.do(copy, gone, make_interventions_shared=False)

    def draws(self, posterior: xr.Dataset, workers: int) -> xr.DataArray:
        """Return a draw of kappa for each of the posterior's. Those of an earlier call on a shorter run are kept."""
        t, signal, shape = self.recipe.standard_terms, self.counted.signal, self.count.shape
        assert t is not None
        wanted = self.recipe.expressed_in(self.whole, [t.lam, t.b, signal.mean, signal.scale, signal.background])
        new = np.arange(self.drawn.shape[1], posterior.sizes["draw"])
        kappa = np.empty((len(self.streams), len(new), *shape), np.float32)
        evaluators = [evaluator(self.whole, wanted, list(posterior)) for _ in self.streams]  # Threads cannot share one.

        def fill(chain: int) -> None:
            evaluate, stream = evaluators[chain], self.streams[chain]
            own = {str(name): values[chain].to_numpy() for name, values in posterior.items()}
            for part in np.array_split(new, min(len(new) * self.count.size // COUNTS_AT_ONCE + 1, len(new))):
                each = zip(*(evaluate(own, k) for k in part), strict=True)
                tables = (np.array([np.broadcast_to(v, shape).ravel() for v in table]) for table in each)
                lam, b, mean, scale, background = tables
                deviation = draw_deviations(self.splines, mean, scale, background, stream.random(lam.shape))
                kappa[chain, part - new[0]] = (lam + deviation / b).reshape(-1, *shape)

        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(fill, range(len(self.streams))))
        self.drawn = np.concatenate([self.drawn, kappa], axis=1)
        return xr.DataArray(self.drawn, dims=("chain", "draw", "lane", "gene"))


def _imprecise_share(draws: np.ndarray) -> float:
    """Return the share of an array's elements whose Monte Carlo error is too large. It is chain x draw x ...."""
    means = np.concatenate([part.mean(axis=1) for part in np.array_split(draws, min(BATCHES, draws.shape[1]), axis=1)])
    variance = draws.var(axis=(0, 1))
    is_constant = np.ptp(draws, axis=(0, 1)) == 0
    return float(np.mean((means.var(axis=0) / (len(means) - 1) > PRECISE**2 * variance) & ~is_constant))


def verdict_on_values(study: Study, posterior: xr.Dataset, own_arrays: Collection[str]) -> Verdict:
    """Judge kappa and the loading by the rule of the count model's Gibbs sampler, and the user's arrays likewise."""
    kappa, batches = posterior["kappa"].to_numpy(), []
    has_phi = "phi" in posterior and posterior["phi"].dims[2:] == ("lane",) and np.ptp(posterior["phi"][0, :, 0].data)
    # Whatever a model without phi takes for the loading, the lanes' mean kappa mirrors it.
    loading = posterior["phi"].to_numpy() if has_phi else kappa.mean(axis=-1)
    for part in np.array_split(np.arange(kappa.shape[1]), min(BATCHES, kappa.shape[1])):
        own = kappa[:, part].astype(float)
        squares = ((table**2).mean(axis=(0, 1)) for table in (own, own - own.mean(axis=2, keepdims=True)))
        batches.append(Batch({"phi": loading[:, part]}, len(part), own.mean(axis=1), *squares))
    shares = {name: _imprecise_share(posterior[name].to_numpy().astype(float)) for name in own_arrays}
    of_arrays = [
        f"{share:.0%} of the elements of {name} have a Monte Carlo error above {PRECISE} SD"
        for name, share in shares.items()
        if share > 1 - SHARE
    ]
    return [*shortfalls(study, batches), *of_arrays], doubts(study, batches)


def own_variables(model: pm.Model, recipe: Recipe) -> tuple[list[str], list[str]]:
    """Return the scalars and the arrays that the user has added to a count model."""
    ours = {*recipe.built_in_names, *COUNTS.unjudged, "kappa"}
    own = [variable for variable in (*model.free_RVs, *model.deterministics) if variable.name not in ours]
    return [v.name for v in own if not v.ndim], [v.name for v in own if v.ndim]


def run_count_model(
    model: pm.Model,
    recipe: Recipe,
    schedule: Schedule,
    rng: np.random.Generator,
    target_accept: float,
    after: Trace | None,
) -> Trace:
    """Do as `run_nuts` for a count model. The posterior has draws of kappa even if that was integrated out."""
    if recipe.standard_terms is None or model.named_vars.get("kappa") not in (*model.free_RVs, *model.deterministics):
        return run_nuts(model, schedule, rng, target_accept, standardized, unjudged=COUNTS.unjudged, after=after)
    integrated = (
        None if why_not_integrable(model, recipe) else IntegratedKappa(model, recipe, rng.spawn(schedule.chains))
    )
    (scalars, arrays), left_out = own_variables(model, recipe), OF_EACH_COUNT if integrated else ()

    def coordinates(model: pm.Model) -> pm.Model:
        return standardized(integrated.without_kappa(model) if integrated else model)

    affordable = int(np.clip(np.log2(COUNTS_FOR_A_DRAW / recipe.study.y_gene.size), LEAST_MAXDEPTH, MAXDEPTH))
    runs = ever_longer(
        model, schedule, rng, target_accept, coordinates, LENGTHS, left_out, affordable if integrated else MAXDEPTH
    )
    with closing(runs):
        for run in runs:
            posterior = run.posterior
            if integrated:
                posterior = posterior.assign(kappa=integrated.draws(posterior, schedule.workers))
            verdict = verdict_on_values(recipe.study, posterior, arrays) if schedule.chains > 1 else None
            if not (verdict and verdict[0]) and not needs_more_draws(posterior[scalars], USUAL):
                break
    return joined(after, run._replace(posterior=posterior, verdict=verdict))
