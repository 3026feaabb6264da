"""New lanes against a saved fit."""

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr


@pytest.mark.slow
@pytest.mark.parametrize("model", ["anchored", "counts"])
def test_a_lane_left_out_gets_its_values_in_the_cohort(lung, model):
    whole = rcr.fit(lung, model, draws=300, random_seed=1)
    for lane in lung.lanes[[0, 13]]:  # The second fails QC.
        cohort = rcr.fit(lung.select(lung.lanes.drop(lane)), model, draws=300, random_seed=1)
        alone, means = cohort.normalize(lung.select([lane])), whole.expression().mean(axis=1)
        assert (alone.expression()[lane] - means).corr(whole.expression()[lane] - means) > 0.99
        # The loadings sum to zero, so leaving a lane out shifts all values alike.
        shift = (cohort.expression() - whole.expression()).mean(axis=None)
        assert abs((alone.expression()[lane] - whole.expression()[lane]).mean() - shift) < 0.05
        assert 0.8 < (alone.expression_sd()[lane] / whole.expression_sd()[lane]).median() < 1.25


@pytest.fixture(scope="module")
def split():
    study = rcr.simulate(lanes=60, regular=60, random_seed=3)
    cohort = rcr.fit(study.data.select(study.data.lanes[:20]), draws=300, random_seed=1)
    return study, cohort, study.data.select(study.data.lanes[20:])


@pytest.mark.slow
def test_the_cohort_is_untouched_and_a_lane_does_not_depend_on_its_batch(split, tmp_path):
    _, cohort, new = split
    before, draws = cohort.expression(), cohort.idata.copy(deep=True)
    cohort.save(tmp_path / "cohort.nc")
    batch = cohort.normalize(new).expression()
    alone = rcr.load(tmp_path / "cohort.nc").normalize(rcr.read(new.to_frame().iloc[::-1, [5]]))
    pd.testing.assert_series_equal(alone.expression().iloc[:, 0], batch.iloc[:, 5])
    assert before.equals(cohort.expression())
    assert draws.identical(cohort.idata)
    alone.save(tmp_path / "new.nc")
    assert rcr.load(tmp_path / "new.nc").expression().equals(alone.expression())


def test_new_lanes_relative_intervals_hold_the_truth(split):
    study, cohort, new = split
    truth = study.kappa[new.lanes].sub(study.kappa[cohort.data.lanes].mean(axis=1), axis=0)
    lower, upper = cohort.normalize(new).expression_interval(relative=True)
    held = ((lower <= truth) & (truth <= upper)).mean()
    assert abs(held.mean() - 0.95) < 3 * max(held.std() / np.sqrt(len(held)), 0.01)


def test_another_panel_is_refused(split):
    _, cohort, new = split
    with pytest.raises(rcr.InputError, match=r"another panel.*G60"):
        cohort.normalize(new.select(genes=new.genes.index[:-1]))
    with pytest.raises(rcr.InputError, match="concentrations differ"):
        cohort.normalize(rcr.read(new.to_frame(), concentrations={"POS_A": 100}))


@pytest.mark.parametrize("model", ["anchored", "counts"])
def test_each_new_lane_has_its_own_random_numbers(model):
    data = rcr.simulate("probes", lanes=24, regular=30, mu_lam=0.5, random_seed=1).data
    new = rcr.fit(data.select(data.lanes[:16]), model, draws=300, random_seed=1).normalize(data.select(data.lanes[16:]))
    slopes = (new.idata.posterior["b"] - new.idata.posterior["mu_b"]).to_numpy()[0]
    assert abs(np.corrcoef(slopes.T)[np.triu_indices(8, 1)].mean()) < 0.3


@pytest.mark.slow
def test_the_count_models_new_lanes_hold_the_truth():
    study = rcr.simulate("probes", lanes=70, regular=60, programme=0.6, random_seed=3)
    old, new = (study.data.select(lanes) for lanes in np.split(study.data.lanes, [30]))
    fit = rcr.fit(old, "counts", random_seed=1).normalize(new)
    truth = study.kappa[new.lanes].sub(study.kappa[old.lanes].mean(axis=1), axis=0)
    lower, upper = fit.expression_interval(relative=True)
    held = ((lower <= truth) & (truth <= upper)).mean()
    assert abs(held.mean() - 0.95) < 3 * max(held.std() / np.sqrt(len(held)), 0.01)
    np.testing.assert_allclose((upper - lower).median(), 3.92 * fit.expression_sd(relative=True).median(), rtol=0.1)
