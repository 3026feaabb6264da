"""From draws of the parameters to normalized expression.

Kappa's draws would not fit in memory for a large study, so its moments are accumulated from its distribution
given each draw of the rest, and its draws are made again when they are asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.study import Study

type Genes = slice | np.ndarray
type Tables = dict[str, np.ndarray]
type Given = Callable[[np.ndarray], Tables]

LOG2_OF_10 = np.log2(10)
CHUNK = 200_000  # Values at a time, so that they stay in the processor's cache.


def evenly(total: int, wanted: int) -> np.ndarray:
    """Return up to `wanted` positions spread evenly over `total`."""
    return np.linspace(0, total - 1, min(wanted, total)).round().astype(int)


def spread_of(tables: Tables) -> np.ndarray:
    """Return each gene's SD over the lanes: that of its values, and what the posterior leaves open around them."""
    return np.sqrt(tables["mean"].var(axis=0) + (tables["relative_sd"] ** 2).mean(axis=0))


class Kappa(ABC):
    """The distribution of kappa given each draw of the parameters, which are held as draw x ... arrays."""

    budget = 100_000_000  # Values to compute for a summary. A larger study uses fewer of its draws.

    def __init__(self, study: Study, parameters: Mapping[str, np.ndarray]) -> None:
        self.study, self.parameters = study, parameters
        self.draws = len(next(iter(parameters.values())))

    @abstractmethod
    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return the "mean" and "variance", as draw x lane x gene; with `rng`, those given a draw of any latent."""

    def terms(self, draws: np.ndarray, genes: Genes) -> "Terms":
        """Return the terms of the model's equations under some draws, if it is a built-in one."""
        raise NotImplementedError

    def affordable(self, genes: int | None = None, fewest: int = 400) -> np.ndarray:
        """Return the draws to use for a summary of so many genes (default: all)."""
        lanes, every = self.study.y_gene.shape
        return evenly(self.draws, max(self.budget // (lanes * (genes or every)), fewest))

    def chunks(self, draws: np.ndarray, genes: int | None = None) -> Iterator[np.ndarray]:
        """Yield the draws a few at a time."""
        lanes, every = self.study.y_gene.shape
        size = max(CHUNK // (lanes * (genes or every)), 1)
        return (draws[first : first + size] for first in range(0, len(draws), size))

    def sample(self, draws: np.ndarray, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return draws of kappa, as draw x lane x gene."""
        parts = (self.given(chunk, genes, rng) for chunk in self.chunks(draws, len(genes)))
        return np.concatenate(
            [t["mean"] + np.sqrt(t["variance"]) * rng.standard_normal(t["mean"].shape) for t in parts]
        )

    def centre(self, kappa: np.ndarray, draws: np.ndarray, genes: Genes) -> np.ndarray:
        """Return what relative values are measured from: the gene's mean over lanes, or over a reference cohort."""
        if "cohort_mean" in self.parameters:
            return self.parameters["cohort_mean"][draws][:, None, genes]
        return kappa.mean(axis=1, keepdims=True)

    def approximation(self) -> tuple[Given, np.ndarray] | None:
        """Return a cheap stand-in for `given`, and the draws that it can be afforded for."""
        return None

    def _moments(self, given: Given, draws: np.ndarray, workers: int, weights: np.ndarray | None) -> Tables:
        """Return the averages of what `given` returns, with the variances of its mean and of its relative mean."""

        def sums(part: np.ndarray) -> Tables:
            total: Tables = {}
            for chunk in self.chunks(part):
                t = given(chunk)
                relative = t["mean"] - self.centre(t["mean"], chunk, slice(None))
                if weights is not None:  # Given a draw, the genes are independent.
                    t = {"mean": t["mean"] @ weights, "variance": t["variance"] @ weights**2}
                    relative = relative @ weights
                for name, values in (
                    t | {"square": t["mean"] ** 2, "relative": relative, "relative_square": relative**2}
                ).items():
                    total[name] = total.get(name, 0) + (values[0] if len(values) == 1 else values.sum(axis=0))
            return total

        with ThreadPoolExecutor(workers) as pool:  # Always four parts, so that rounding is the same on any machine.
            parts = list(pool.map(sums, np.array_split(draws, 4)))
        e = {name: np.sum([part[name] for part in parts], axis=0) / len(draws) for name in parts[0]}
        between = np.maximum(e.pop("square") - e["mean"] ** 2, 0)
        between_relative = np.maximum(e.pop("relative_square") - e.pop("relative") ** 2, 0)
        return e | {"between": between, "between_relative": between_relative}

    def summarize(self, workers: int = 1, weights: np.ndarray | None = None) -> Tables:
        """Return the posterior "mean", "sd" and "relative_sd", as lane x gene.

        With `weights`, as gene x set, they are those of each set's weighted sum of genes.
        """
        draws, lanes = self.affordable(fewest=200), len(self.study.y_gene)
        e = self._moments(lambda chunk: self.given(chunk, slice(None)), draws, workers, weights)
        if len(draws) < self.draws and (stand_in := self.approximation()):
            # A control variate: these few draws miss in kappa about what they miss in its stand-in.
            in_many, in_few = (self._moments(stand_in[0], chosen, workers, weights) for chosen in (stand_in[1], draws))
            e["mean"] = e["mean"] + in_many["mean"] - in_few["mean"]
            for name in ("variance", "between", "between_relative"):
                e[name] = np.maximum(e[name] + in_many[name] - in_few[name], e[name] / 3)
        own = e["variance"]
        if "cohort_mean" not in self.parameters:
            own = own * (1 - 2 / lanes) + own.mean(axis=0) / lanes
        sd, relative_sd = np.sqrt(e["between"] + e["variance"]), np.sqrt(e["between_relative"] + own)
        return {"mean": e["mean"], "sd": sd, "relative_sd": relative_sd}


class Terms(NamedTuple):
    """The mean of Y at kappa = lambda, and what else kappa depends on. Each broadcasts to draw x lane x gene."""

    expected: np.ndarray
    b: np.ndarray
    lam: np.ndarray
    sigma_kappa: np.ndarray
    sigma_e: np.ndarray


class ComputedKappa(Kappa):
    """Kappa in an extension, whose own graph gives its mean and variance for one draw."""

    def __init__(
        self, study: Study, parameters: Mapping[str, np.ndarray], moments: Callable[[int], list[np.ndarray]]
    ) -> None:
        super().__init__(study, parameters)
        self.moments = moments

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return kappa's conditional mean and variance."""
        both = np.array(
            [[np.broadcast_to(m, self.study.y_gene.shape)[:, genes] for m in self.moments(k)] for k in draws]
        )
        return {"mean": both[:, 0], "variance": both[:, 1]}


class StoredKappa(Kappa):
    """Kappa in an extension after the fit: a few hundred draws, so that a saved fit needs no model file."""

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return the stored draws, which have no further variance."""
        mean = self.parameters["kappa"][draws][:, :, genes].astype(float)
        return {"mean": mean, "variance": np.zeros_like(mean)}


class SummarizedKappa(Kappa):
    """Kappa as a normal with the means and SDs of some `tables`, whose shared errors follow the draws of phi and d."""

    def __init__(self, study: Study, parameters: Mapping[str, np.ndarray], tables: Tables) -> None:
        super().__init__(study, parameters)
        phi, self.mean, relative = parameters["phi"], tables["mean"], tables["relative_sd"] ** 2
        self.loading = phi - phi.mean(axis=0)
        self.loading *= np.sqrt(np.minimum(relative.min(axis=1) / self.loading.var(axis=0), 1))
        self.variance = relative - self.loading.var(axis=0)[:, None] + 1e-12
        common = parameters.get("cohort_mean", -parameters.get("d_gene", 0 * parameters["lam"]))
        self.common = common - common.mean(axis=0)

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return kappa's conditional mean and variance."""
        mean = self.mean[:, genes] - self.loading[draws, :, None] + self.common[draws][:, None, genes]
        return {"mean": mean, "variance": np.broadcast_to(self.variance[:, genes], mean.shape)}
