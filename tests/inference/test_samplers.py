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
from rcrnorm_pymc.inference.registry import ANCHORED
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.study import CALIBRATION


@pytest.fixture(scope="module")
def paper(small):
    return {
        "collapsed": rcr.fit(small.data, "paper", draws=3000, random_seed=1),
        "conjugate": rcr.fit(small.data, "paper", sweep="conjugate", thin=150, tune=100, random_seed=2),
        "nuts": rcr.fit(small.data, "paper", "nuts", draws=1500, target_accept=0.9, random_seed=3),
    }


@pytest.mark.parametrize("other", ["conjugate", "nuts"])
def test_samplers_agree_on_the_papers_model(paper, other):
    first, second = paper["collapsed"], paper[other]
    assert_agree(first.idata.posterior, second.idata.posterior, list(first.idata.posterior.data_vars))
    assert_agree(*({"kappa": fit.kappa(["HK1", "G1"])} for fit in (first, second)), ["kappa"])


def test_either_sampler_gives_the_same_names_and_dimensions(paper):
    for group in ("posterior", "observed_data"):
        gibbs, nuts = (paper[name].idata[group].to_dataset() for name in ("collapsed", "nuts"))
        assert {name: v.dims for name, v in gibbs.items()} == {name: v.dims for name, v in nuts.items()}
        assert all(gibbs[dim].equals(nuts[dim]) for dim in ("lane", "gene", "positive", "negative"))


def test_compare_measures_differences_in_standard_errors(paper, small):
    priors = rcr.Priors.from_data(small.data, c=rcr.Uniform(-1.2, -1))
    table = rcr.compare(paper | {"other": rcr.fit(small.data, "paper", priors=priors, random_seed=1)})
    assert abs(table["z"].unstack()[["conjugate", "nuts"]]).max(axis=None) < MOST_Z
    assert table.loc[("c", "other"), "z"] > 10
    row = table.loc["c", "nuts"]
    assert row["ess_per_second"] == pytest.approx(row["ess_bulk"] / paper["nuts"].settings["seconds"])


def test_anchored_nuts_agrees_on_the_calibration_and_says_what_it_leaves_out(small, fitted):
    nuts = rcr.fit(small.data, sampler="nuts", random_seed=1)
    assert_agree(fitted.idata.posterior, nuts.idata.posterior, CALIBRATION)
    assert any("leave out its uncertainty" in note for note in nuts.notes)
    assert (abs(nuts.expression() - fitted.expression()) < 0.2 * fitted.expression_sd()).all(axis=None)


def test_stage_2_gets_enough_sweeps_after_each_calibration(lung, monkeypatch):
    def draws(sweeps, seed):
        monkeypatch.setattr(sampler, "STAGE_2_SWEEPS", sweeps)
        rng = np.random.default_rng(seed)
        found = sampler.sample(ANCHORED.prepare(lung), Schedule(tune=100), rng, anchored=True)[0]
        # What stage 2 must catch up with: a lane's fitted level, which a new line would otherwise move.
        return found | {"level": found["a"] + found["b"] * (found["phi"] + found["lam"].mean(-1, keepdims=True))}

    default, long = draws(sampler.STAGE_2_SWEEPS, 1), draws(30, 2)
    assert_agree(default, long, list(long))


def test_genes_never_reach_the_anchored_calibration(small, fitted):
    other = rcr.fit(small.data.select(genes=["HK1", "G1", "G2", "G3"]), random_seed=5)
    assert_agree(fitted.idata.posterior, other.idata.posterior, CALIBRATION)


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


def test_nuts_repeats_itself_from_the_compile_cache(paper, small):
    again = rcr.fit(small.data, "paper", "nuts", draws=20, target_accept=0.9, random_seed=3)
    np.testing.assert_array_equal(again.idata.posterior["b"], paper["nuts"].idata.posterior["b"][:, :20])


def test_a_drawn_seed_is_recorded(small):
    first = rcr.fit(small.data, draws=20, tune=0)
    again = rcr.fit(small.data, draws=20, tune=0, random_seed=first.settings["random_seed"])
    assert first.expression().equals(again.expression())


def test_a_student_can_step_through_the_sweeps_without_numba(small, tmp_path):
    small.data.to_frame().to_csv(tmp_path / "counts.csv")
    script = (
        "import sys, rcrnorm_pymc as rcr\n"
        "seen, data = set(), rcr.read(sys.argv[1])\n"
        "import threading; threading.setprofile(lambda frame, *_: seen.add(frame.f_code.co_name))\n"
        "for model, sweep in ('counts', 'collapsed'), ('anchored', 'conjugate'), ('paper', 'collapsed'):\n"
        "    fit = rcr.fit(data, model, sweep=sweep, draws=4, tune=0, thin=1, chains=1, random_seed=1)\n"
        "assert {'kappa_conditional', 'b_log_density', 'draw_eta'} <= seen\n"
        "print(fit.expression().iloc[0, 0])"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "counts.csv"], env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    compiled = rcr.fit(small.data, "paper", draws=4, tune=0, chains=1, random_seed=1)
    assert float(done.stdout) == pytest.approx(compiled.expression().iloc[0, 0], abs=1e-6)
