"""Kappa in the count model, given each draw of the other parameters."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from rcrnorm_pymc.count_model.integrals.grid import SCALE_PER_SD, integrate_with_t
from rcrnorm_pymc.count_model.model.design import Design, design_given, with_kept_as_factors
from rcrnorm_pymc.count_model.sampler.given import Given
from rcrnorm_pymc.model.expression import Genes, Kappa, Tables, Terms
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.study import Study, assumed_calibration

BY_GENE = ("d_gene", "lam", "sigma_gene", "sigma_technical", "rho", "factor_loading", "cohort_mean")
VALUES_AT_ONCE = 4_000_000


class CountKappa(Kappa):
    """A fit keeps no draws of kappa, which would fill the memory. Here the sampler makes them again."""

    budget = 5_000_000

    def __init__(self, study: Study, parameters: Mapping[str, np.ndarray]) -> None:
        draws, (lanes, panel) = len(parameters["phi"]), study.y_gene.shape
        absent = {"d_gene": np.zeros(panel), "rho": np.ones(panel), "lane_noise": np.ones(lanes)}
        absent |= {} if study.data.has_titration else assumed_calibration(lanes)
        if "kept_value" in parameters:
            values = parameters["kept_value"][:, np.unique(study.sample_codes, return_index=True)[1]]
            scores = np.concatenate([parameters.get("factor_score", values[..., :0]), values], axis=-1)
            parameters = with_kept_as_factors(parameters) | {"factor_score": scores}
        super().__init__(study, {n: np.broadcast_to(v, (draws, *v.shape)) for n, v in absent.items()} | {**parameters})

    @cached_property
    def design(self) -> Design:
        """The columns that go with the parameters."""
        return design_given(self.study, self.parameters)

    def chosen(self, draws: np.ndarray, genes: Genes = slice(None)) -> Draws:
        """Return some draws of the parameters, for some genes."""
        by_gene = (*BY_GENE, *(term.name for term in self.design.terms))
        return {n: v[draws][..., genes] if n in by_gene else v[draws] for n, v in self.parameters.items()}

    def _sum_of_terms(self, p: Draws, *, kept: bool) -> np.ndarray | float:
        return sum(term.columns @ p[term.name] for term in self.design.terms if term.is_kept == kept)

    def offset(self, p: Draws) -> np.ndarray:
        """Return the log signal that each count would have at a kappa of zero, as draw x lane x gene."""
        loading = p["phi"][:, :, None] + self._sum_of_terms(p, kept=False)
        return p["a"][:, :, None] + p["b"][:, :, None] * loading + p["d_gene"][:, None]

    def background(self, p: Draws) -> np.ndarray:
        """Return each count's background B_i rho_g, as draw x lane x gene."""
        rho = p["rho"]
        return self.design.background * (rho[:, None] if rho.ndim == 2 else rho[:, self.design.lot])

    def terms(self, draws: np.ndarray, genes: Genes) -> Terms:
        """Return the terms of the model's equations under some draws."""
        p, sample = self.chosen(draws, genes), self.design.sample
        mean, b = p["lam"][:, None] + self._sum_of_terms(p, kept=True), p["b"][:, :, None]
        if "factor_score" in p:
            mean = mean + p["factor_score"][:, sample] @ p["factor_loading"]
        if "sample_level" in p:
            mean = mean + p["sample_level"][:, sample, None] * ~self.design.reference[genes]
        return Terms(self.offset(p) + b * mean, b, mean, p["sigma_gene"][:, None], self.technical_error(p))

    def technical_error(self, p: Draws) -> np.ndarray:
        """Return the SD of each count's error e, ready to broadcast to draw x lane x gene."""
        tau = p["sigma_technical"][:, None] if "sigma_technical" in p else p["sigma_e"][:, None, None]
        return p["lane_noise"][:, :, None] * tau

    def chunks(self, draws: np.ndarray, genes: int | None = None) -> Iterator[np.ndarray]:
        """Yield many draws at a time, because the sampler must settle in each chunk."""
        lanes, every = self.study.y_gene.shape
        return iter(np.array_split(draws, min(len(draws) * lanes * (genes or every) // VALUES_AT_ONCE + 1, len(draws))))

    def given(self, draws: np.ndarray, genes: Genes, rng: np.random.Generator | None = None) -> Tables:
        """Return one draw of kappa for each, as a mean without variance."""
        p, design = self.chosen(draws, genes), self.design.of_genes(genes)
        rng = rng or np.random.default_rng(draws)
        kappa = Given(design, self.study.priors, p).complete(np.arange(len(design.lot)), p, rng).kappa.astype(float)
        return {"mean": kappa, "variance": np.zeros_like(kappa)}

    def log_likelihood(self) -> np.ndarray:
        """Return each count's log likelihood, with its kappa and its log signal integrated out."""
        parts = []
        for chunk in super().chunks(np.arange(self.draws)):
            t, background = self.terms(chunk, slice(None)), self.background(self.chosen(chunk))
            eta = (t.expected, t.b * t.sigma_kappa * SCALE_PER_SD, t.sigma_e)
            parts.append(integrate_with_t(self.design.counts, background, self.study.priors.dispersion, *eta))
        return np.concatenate([part.log_likelihood for part in parts])
