"""Both sweeps and NUTS find one posterior, and the driver behaves."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from monte_carlo import MOST_Z, assert_agree, worst_z

import rcrnorm_pymc as rcr
from rcrnorm_pymc.gibbs import sampler
from rcrnorm_pymc.gibbs.state import free_mask, layout, make_state, parameter_names, whole_study
from rcrnorm_pymc.inference.registry import ANCHORED
from rcrnorm_pymc.study import CALIBRATION


@pytest.fixture(scope="module")
def paper(small):
    return {
        "collapsed": rcr.fit(small.data, "paper", draws=3000, random_seed=1),
        "conjugate": rcr.fit(small.data, "paper", sweep="conjugate", thin=150, tune=100, random_seed=2),
        "nuts": rcr.fit(small.data, "paper", "nuts", draws=1500, thin=1, target_accept=0.9, random_seed=3),
    }


@pytest.mark.slow
@pytest.mark.parametrize("other", ["conjugate", "nuts"])
def test_samplers_agree_on_the_papers_model(paper, other):
    first, second = paper["collapsed"], paper[other]
    assert_agree(first.idata.posterior, second.idata.posterior, list(first.idata.posterior.data_vars))
    assert_agree(*({"kappa": fit.kappa(["HK1", "G1"])} for fit in (first, second)), ["kappa"])


@pytest.mark.slow
def test_either_sampler_gives_the_same_names_and_dimensions(paper):
    for group in ("posterior", "observed_data"):
        gibbs, nuts = (paper[name].idata[group].to_dataset() for name in ("collapsed", "nuts"))
        assert {name: v.dims for name, v in gibbs.items()} == {name: v.dims for name, v in nuts.items()}
        assert all(gibbs[dim].equals(nuts[dim]) for dim in ("lane", "gene", "positive", "negative"))


@pytest.mark.slow
def test_compare_measures_differences_in_standard_errors(paper, small):
    priors = rcr.Priors.from_data(small.data, c=rcr.Uniform(-1.2, -1))
    table = rcr.compare(paper | {"other": rcr.fit(small.data, "paper", priors=priors, random_seed=1)})
    assert abs(table["z"].unstack()[["conjugate", "nuts"]]).max(axis=None) < MOST_Z
    assert table.loc[("c", "other"), "z"] > 10
    row = table.loc["c", "nuts"]
    assert row["ess_per_second"] == pytest.approx(row["ess_bulk"] / paper["nuts"].settings["seconds"])


@pytest.mark.slow
def test_anchored_nuts_agrees_on_the_calibration_and_says_what_it_leaves_out(small, fitted):
    nuts = rcr.fit(small.data, sampler="nuts", random_seed=1)
    assert_agree(fitted.idata.posterior, nuts.idata.posterior, CALIBRATION)
    assert any("leave out its uncertainty" in note for note in nuts.notes)
    assert (abs(nuts.expression() - fitted.expression()) < 0.2 * fitted.expression_sd()).all(axis=None)


def lag_of_stage_2(study, sweeps):
    """Return how far stage 2 lies from a long run at the same calibration: the worst RMS bias, in posterior SDs.

    Each calibration is approached twice from the one before, so that the product of the two errors has the squared
    bias as its mean, with no share of the noise.
    """
    rng, data, run = np.random.default_rng(1), whole_study(study, anchored=True), sampler.runner("collapsed")
    names = [name for name in parameter_names(study) if name not in CALIBRATION]
    first, places, free = sampler.calibration_stage(study, rng, 20), layout(data), free_mask(names)
    state = make_state(data, sampler.dispersed_start(data, rng))

    def draws(state, calibrations, sweeps, rows):
        out = np.empty((rows, len(state.theta)))
        run(rng, first._replace(sweeps=calibrations), sampler.Stage(data, state, free, sweeps), out)
        v = {name: out[:, place].reshape(rows, -1) for name, place in places.items()}
        # A new line moves each lane's fitted level, and stage 2 must bring it back.
        level = v["a"] + v["b"] * (v["phi"] + v["lam"].mean(1, keepdims=True)) + v["d_gene"].mean(1, keepdims=True)
        return np.hstack([level, v["lam"].mean(1, keepdims=True), *(v[name] for name in names)])

    draws(state, 20, 20, 20)
    products = []
    for _ in range(3000):
        draws(state, 20, 0, 1)
        twin = make_state(data, {name: state.theta[place].squeeze() for name, place in places.items()})
        short, other = draws(state, 0, sweeps, 1)[0], draws(twin, 0, sweeps, 1)[0]
        long = draws(state, 0, 1, 100)[20:]
        products.append((short - long[:40].mean(0)) * (other - long[40:].mean(0)) / long.var(0))
    error = np.std(products, axis=0) / np.sqrt(len(products))
    return np.sqrt(max((np.mean(products, axis=0) - MOST_Z * error).max(), 0)), np.mean(products)


@pytest.mark.slow
def test_stage_2_does_not_lag_behind_the_calibration(lung):
    """No parameter lags by a tenth of a posterior SD beyond doubt, and neither does the average one."""
    worst, mean_square = lag_of_stage_2(ANCHORED.prepare(lung), sampler.STAGE_2_SWEEPS)
    assert worst < 0.1
    assert mean_square < 0.1**2
    assert lag_of_stage_2(ANCHORED.prepare(lung), 1)[0] > 0.1


def test_genes_never_reach_the_anchored_calibration(small, fitted):
    other = rcr.fit(small.data.select(genes=["HK1", "G1", "G2", "G3"]), random_seed=5)
    assert_agree(fitted.idata.posterior, other.idata.posterior, CALIBRATION)


@pytest.mark.slow
def test_the_comparison_can_fail(paper):
    posterior = paper["collapsed"].idata.posterior
    wider = {"c": posterior["c"].mean() + 1.15 * (posterior["c"] - posterior["c"].mean())}
    assert worst_z(posterior, wider, ["c"])[0] > MOST_Z


@pytest.mark.parametrize("model", ["anchored", "paper", "counts"])
def test_the_seed_alone_fixes_the_result(small, model):
    one, two, other = (
        rcr.fit(small.data, model, draws=50, tune=50, random_seed=seed, cores=cores)
        for seed, cores in ((7, 1), (7, 2), (8, 2))
    )
    pd.testing.assert_frame_equal(one.expression(), two.expression(), check_exact=True)
    assert not one.expression().equals(other.expression())
    assert len(np.unique(one.idata.posterior["mu_a"][:, 0])) == 4


@pytest.mark.slow
def test_nuts_repeats_itself_from_the_compile_cache(paper, small):
    again = rcr.fit(small.data, "paper", "nuts", draws=20, thin=1, target_accept=0.9, random_seed=3)
    np.testing.assert_array_equal(again.idata.posterior["b"], paper["nuts"].idata.posterior["b"][:, :20])


def test_a_drawn_seed_is_recorded(small):
    first = rcr.fit(small.data, draws=20, tune=0)
    again = rcr.fit(small.data, draws=20, tune=0, random_seed=first.settings["random_seed"])
    assert first.expression().equals(again.expression())


@pytest.mark.slow
def test_a_student_can_step_through_the_sweeps_without_numba(small, tmp_path):
    small.data.to_frame().to_csv(tmp_path / "counts.csv")
    script = (
        "import sys, rcrnorm_pymc as rcr\n"
        "seen, data = set(), rcr.read(sys.argv[1])\n"
        "import threading; threading.setprofile(lambda frame, *_: seen.add(frame.f_code.co_name))\n"
        "for model, sweep in ('counts', 'collapsed'), ('anchored', 'conjugate'), ('paper', 'collapsed'):\n"
        "    fit = rcr.fit(data, model, sweep=sweep, draws=4, tune=0, thin=1, chains=1, random_seed=1)\n"
        "assert {'kappa_conditional', 'b_log_density', 'redraw'} <= seen\n"
        "print(fit.expression().iloc[0, 0])"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "counts.csv"], env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    compiled = rcr.fit(small.data, "paper", draws=4, tune=0, chains=1, random_seed=1)
    assert float(done.stdout) == pytest.approx(compiled.expression().iloc[0, 0], abs=1e-6)
