"""What a count fit says of its borrowed values and its slow parameters, and that its draws can be combined."""

from dataclasses import replace

import anndata
import numpy as np
import pytest
import xarray as xr
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr
from rcrnorm_pymc.errors import as_message
from rcrnorm_pymc.inference import diagnostics


def notes_of(fit, kind):
    return [note for note in fit.notes if as_message(note).kind == kind]


def test_negative_probes_that_are_entered_as_genes_are_named_wherever_they_go(small):
    genes = small.data.genes.copy()
    genes.loc[["G1", "G2"]] = small.data.negative.to_numpy()[:2]
    fit = rcr.fit(replace(small.data, genes=genes), "counts", draws=20, tune=20, random_seed=1)
    (note,), adata = notes_of(fit, "borrowed"), fit.to_anndata()
    marked = list(adata.var_names[adata.var["at_background"]])
    assert marked[:2] == ["G1", "G2"]
    assert len(marked) < 6
    assert f"measured: {', '.join(marked)}." in note
    assert list(rcr.qc(fit.data).genes.query("at_background").index) == marked
    assert note in adata.uns["notes"]
    np.testing.assert_array_equal(adata.layers["normalized_counts"].T, fit.normalized_counts())


def test_the_anndata_export_can_be_written(counts_fit, tmp_path):
    counts_fit.to_anndata().write_h5ad(tmp_path / "fit.h5ad")
    assert list(anndata.read_h5ad(tmp_path / "fit.h5ad").uns["notes"]) == list(counts_fit.notes)


def test_parameters_that_have_not_mixed_are_named_once_each():
    draws = np.random.default_rng(1).normal(size=(4, 400, 52))
    draws[0, :, [0, 7, 9]] += np.array([[2], [1.5], [4]])
    variables = {"slow": draws[..., 0], "fine": draws[..., 1], "rho": draws[..., 2:]}
    posterior = xr.Dataset({name: (("chain", "draw", "gene")[: v.ndim], v) for name, v in variables.items()})
    (note,) = diagnostics.not_mixed(posterior.assign_coords(gene=np.arange(2, 52)), thin=1)
    assert (note.count("slow"), note.count("rho["), note.count("rho[9]"), note.count("fine")) == (1, 1, 1, 0)
    assert "--draws 1000" in note
    assert diagnostics.summary(posterior, ["slow", "fine"])["mixed"].tolist() == [0, 1]
    assert not diagnostics.not_mixed(posterior[["fine"]], thin=1)


@pytest.mark.slow
def test_a_converged_fit_names_every_scalar_whose_chains_disagree():
    data = rcr.simulate("probes", lanes=24, regular=300, mu_lam=-1.5, random_seed=1).data
    fit = rcr.fit(data, "counts", random_seed=1)
    (note,), summary = notes_of(fit, "not_mixed"), fit.summary()
    assert fit.converged
    assert not summary.duplicated().any()
    assert [name for name in summary.index if f" {name} " in note] == list(summary.index[summary["r_hat"] > 1.05])


@pytest.mark.parametrize("seed", [None, 5])
@pytest.mark.parametrize("model", ["fitted", "counts_fit"])
def test_draws_of_two_genes_go_together_alike_from_one_call_and_from_two(model, seed, request):
    fit = request.getfixturevalue(model)
    first, second, both = (fit.kappa(genes, random_seed=seed) for genes in ("G1", "G2", ["G1", "G2"]))
    assert first.equals(fit.kappa("G1", random_seed=seed))
    errors = [(kappa - kappa.mean(("chain", "draw"))).to_numpy() for kappa in (first, second, both)]
    apart, together = errors[0][..., 0] * errors[1][..., 0], errors[2].prod(axis=-1)
    assert abs(z_of_mean([part.mean() for part in np.array_split(np.concatenate(apart - together), 40)])) < MOST_Z


def test_draws_of_two_new_patients_are_independent_given_the_cohorts(fitted, small):
    fits = [fitted.normalize(small.data.select([lane])) for lane in small.data.lanes[:2]]
    first, second = (fit.kappa("G1").to_numpy().ravel() for fit in fits)
    both = fitted.normalize(small.data.select(small.data.lanes[:2])).kappa("G1").to_numpy().reshape(-1, 2)
    assert np.std(first - second) == pytest.approx(np.std(np.diff(both)), rel=MOST_Z / np.sqrt(len(both)))
