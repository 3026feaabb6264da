"""Each part of the count model can be replaced alone, and no option is dropped without a word."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.model.coordinates import in_coordinates
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.inference.with_pymc.count_run import own_variables, why_not_integrable
from rcrnorm_pymc.inference.with_pymc.rebuilding import with_other_options
from rcrnorm_pymc.model.recipe import recipe_of
from rcrnorm_pymc.study import Options

DATA = rcr.simulate("probes", lanes=12, regular=12, housekeeping=3, mu_lam=1, lots=2, replicates=2, random_seed=2).data
DATA = replace(DATA, samples=DATA.samples.assign(age=np.arange(12.0) % 5))
ALL = {"keep": "~ group", "batch": "lot", "replicates": "sample"}
OF_BLOCKS = {"level": "sample_level", "factors": "factor_score", "kept": "keep_effect", "lot_shift": "lot_shift"}


def build(options=None, **blocks):
    return rcr.counts_model(DATA, blocks=replace(rcr.COUNT_BLOCKS, **blocks), **options or {}, random_seed=1)


def nothing(study, *_):
    return 0.0


@pytest.mark.parametrize("block", OF_BLOCKS)
def test_replacing_one_part_keeps_the_others(block):
    def mine(study, *_):
        return pm.Normal("keep_effect" if block == "kept" else "mine", dims="gene")

    model = build(ALL, **{block: mine})
    assert own_variables(model, model.recipe)[1] == ["keep_effect" if block == "kept" else "mine"]
    assert set(OF_BLOCKS.values()) - model.recipe.built_in_names == {OF_BLOCKS[block]}


def test_what_the_built_in_genes_block_adds_is_not_taken_for_the_users_own_when_they_wrap_it():
    def mine(study, terms):
        return rcr.COUNT_BLOCKS.genes(study, terms._replace(lam=terms.lam + pm.Normal("mine", dims="gene")))

    model = build(ALL, genes=mine)
    assert {"rho", "mu_technical"} <= set(model.named_vars)
    assert own_variables(model, model.recipe) == ([], ["mine"])


def test_the_housekeepers_prior_reaches_the_factors_and_the_kept_effects():
    model = build({"keep": "~ group"}, housekeepers=lambda study: (7, 0.25))
    for name in ("factor_loading", "keep_effect"):
        freedom, _, scale = pm.draw(model[name].owner.op.dist_params(model[name].owner), mode="FAST_COMPILE")
        assert freedom.ravel()[[0, -1]].tolist() == [7, 4]
        np.testing.assert_allclose(scale[:, 0] / scale[:, -1], 0.25)


@pytest.mark.parametrize("covariation", [None, nothing])
def test_covariation_stands_for_the_level_and_the_factors_and_keep_is_still_fitted(covariation):
    names = set(build({"keep": "~ group"}, covariation=covariation).named_vars)
    assert names & {"factor_score", "sample_level", "keep_effect"} == {"keep_effect"}


def test_programs_for_earlier_releases_get_the_whole_model():
    whole, ours = set(build(ALL).named_vars), rcr.COUNT_BLOCKS
    assert set(build(ALL, covariation=lambda study: ours.covariation(study)).named_vars) == whole
    listed = {
        name: getattr(ours, name) for name in ("positives", "negatives", "loading", "gene_means", "gene_sds", "genes")
    }
    assert set(rcr.counts_model(DATA, blocks=rcr.Blocks(**listed, counts=True), **ALL).named_vars) == whole


@pytest.mark.parametrize(
    ("options", "blocks", "message"),
    [
        ({"keep": "~ group"}, {"kept": None}, "keep needs the kept block"),
        ({"keep": "~ group"}, {"kept": nothing}, "keep would not be fitted"),
        ({"factors": 2}, {"covariation": nothing}, "factors would not be fitted"),
        ({"factors": 2}, {"covariation": None}, "factors needs the covariation block"),
        ({"batch": "lot"}, {"unwanted": None}, "batch needs the unwanted block"),
        ({"relative_to": "housekeepers"}, {"covariation": None}, "relative_to needs"),
        ({}, {"covariation": nothing, "level": nothing}, "your level would not be used"),
        ({}, {"covariation": None, "housekeepers": lambda study: (3, 0.5)}, "housekeepers block would not be used"),
        ({}, {"kept": lambda study, _: rcr.shared_keep_effect(study)}, "needs columns to keep"),
    ],
)
def test_what_would_not_be_used_is_refused(options, blocks, message):
    with pytest.raises(rcr.InputError, match=message):
        build(options, **blocks)
    with pytest.raises(rcr.InputError, match=message):
        rcr.fit(DATA, replace(rcr.COUNT_BLOCKS, **blocks), **options)


def test_an_unwanted_block_that_may_ignore_an_option_is_named():
    with pytest.warns(rcr.FitWarning, match="remove had no effect unless"):
        build({"remove": "~ age"}, unwanted=nothing)


def test_the_papers_blocks_are_refused_and_a_study_needs_a_model_of_ours():
    with pytest.raises(rcr.InputError, match="not blocks of the count model"):
        rcr.counts_model(DATA, blocks=rcr.Blocks())
    with pytest.raises(rcr.InputError, match="has no study"):
        rcr.study_of(pm.Model())
    assert rcr.study_of(pm.do(build({"batch": "lot"}), {"sigma_kappa": 0.2})).lot.name == "lot"


def test_a_model_that_is_built_again_for_lots_gets_their_calibration():
    direct, without = build({"batch": "lot"}), build()
    again = with_other_options(without, COUNTS, Options("lot"), np.random.default_rng(1))
    assert again["sigma_e"].get_value() == direct["sigma_e"].get_value() < 0.7 * without["sigma_e"].get_value()


def test_a_function_is_handed_the_options_that_it_takes():
    def stop(data, batch=None):
        raise rcr.InputError(f"got {batch}")

    with pytest.raises(rcr.InputError, match="got lot"):
        rcr.fit(DATA, stop, batch="lot", keep="~ group")


def with_outcome():
    with build() as model:
        pm.Normal("outcome", model["kappa"][:, 0], observed=np.zeros(12))
    return model


def with_own_genes():
    def genes(study, t):
        pm.Poisson("y_gene", 10 ** t.mean_given(t.lam), observed=study.data.genes.T, dims=("lane", "gene"))
        return t.lam, 0.0

    return build(genes=genes)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (with_outcome, "outcome depends on kappa"),
        (with_own_genes, "genes block of its own"),
        (lambda: build({"replicates": "sample"}), "replicates share their kappa"),
        (lambda: rcr.paper_model(DATA, blocks=rcr.COUNT_BLOCKS), "technical error is fitted"),
        (lambda: pm.do(build(), {"kappa": np.zeros((12, 15))}), "kappa is fixed"),
        (lambda: pm.do(build({"batch": "lot", "keep": "~ group"}), {"sigma_kappa": 0.2}), None),
        (lambda: build(genes=lambda study, t: rcr.COUNT_BLOCKS.genes(study, t._replace(lam=t.lam + 1))), None),
    ],
)
def test_kappa_is_integrated_out_unless_there_is_a_reason(make, reason):
    model = make()
    found = why_not_integrable(model, recipe_of(model))
    assert reason in found if reason else not found


def test_nuts_can_move_the_zero_of_a_factor_without_moving_the_fit_of_a_housekeeper():
    """Otherwise the housekeepers' counts pin the factor's mean, and the loadings of a whole panel hardly mix."""
    model = build()
    point = {variable.name: pm.draw(variable, random_seed=1, mode="FAST_COMPILE") for variable in model.free_RVs}
    point["sigma_factor"] = np.full(3, 0.15)
    along_ridge = point | {name: point[name] + 0.01 for name in ("mu_factor", "factor_loading")}
    before, after = (draw["factor_loading_z"] for draw in in_coordinates(model, [point, along_ridge]))
    alone = in_coordinates(model, [point | {"factor_loading": along_ridge["factor_loading"]}])[0]["factor_loading_z"]
    assert (abs(after - before) < 0.2 * abs(alone - before)).all()
