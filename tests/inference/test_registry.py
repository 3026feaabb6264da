"""A new built-in model is one object."""

import subprocess
import sys

import numpy as np
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.gaussian_models.definition import GaussianModel
from rcrnorm_pymc.inference.registry import BUILT_IN


class Doubtful(GaussianModel):
    def warnings(self, study, posterior, tables):
        return ["This model is only an example."]


@pytest.mark.slow
def test_a_listed_model_is_fitted_saved_reported_and_used_as_a_reference(small, tmp_path, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "doubtful", Doubtful("doubtful", anchored=True))
    rcr.fit(small.data, "doubtful", random_seed=1).save(tmp_path / "fit.nc")
    new = rcr.load(tmp_path / "fit.nc").normalize(small.data.select(["L01"]))
    rcr.write_report(new, tmp_path / "report.html")
    assert new.settings["model"] == "doubtful"
    assert "only an example" in (tmp_path / "report.html").read_text()


class Shifted(GaussianModel):
    """Its sampler draws one more parameter, which its kappa needs."""

    def sample(self, study, schedule, rng, sweep):
        run = super().sample(study, schedule, rng, sweep)
        return run._replace(draws=run.draws | {"my_shift": np.ones_like(run.draws["c"])})

    def kappa(self, study, draws):
        return super().kappa(study, draws | {"phi": draws["phi"] - draws["my_shift"][:, None]})


def test_a_listed_models_own_parameter_reaches_its_kappa(small, fitted, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "shifted", Shifted("shifted", anchored=True))
    change = rcr.fit(small.data, "shifted", random_seed=1).expression() - fitted.expression()
    assert (change > 0.8).all(axis=None)


@pytest.mark.slow
def test_a_gibbs_fit_never_imports_pymc():
    script = (
        "import sys, rcrnorm_pymc as rcr\n"
        "for model in 'anchored', 'counts':\n"
        "    rcr.fit(rcr.simulate(lanes=4, regular=5, random_seed=1).data, model, draws=10, tune=10)\n"
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
