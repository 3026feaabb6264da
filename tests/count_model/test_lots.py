"""Lots and replicates: what bridges keep, what is assumed without them, and what is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.evaluation import coverage

QUICK = {"draws": 250, "chains": 2, "random_seed": 1}
CLEAR = {"regular": 60, "mu_lam": 0.3, "sigma_lam": 0.4, "sigma_lot": 0.15, "random_seed": 1}


def lot_error(fit, study):
    """Return the RMS over genes of how much the values' error differs between lots."""
    error = (fit.expression() - study.kappa[fit.data.lanes]).T.groupby(fit.data.samples["lot"]).mean()
    return np.sqrt(error.sub(error.mean(axis=1), axis=0).var().mean())


def told(fit):
    return " ".join(fit.warnings + fit.notes)


def with_sheet(data, **columns):
    return replace(data, samples=data.samples.assign(**columns))


@pytest.mark.slow
def test_a_difference_between_groups_survives_when_groups_and_lots_coincide():
    effect = np.random.default_rng(1).normal(0, 0.3, 67) * (np.arange(67) >= 7)
    kappa = rcr.simulate("probes", lanes=32, **CLEAR).kappa + np.outer(effect, np.arange(32) >= 16)
    study = rcr.simulate("probes", lanes=32, lots=2, replicates=4, kappa=kappa, **CLEAR)

    def kept(**columns):
        fit = rcr.fit(study.data, "counts", **columns, **QUICK)
        true, found = (
            t.iloc[:, 20:].mean(axis=1) - t.iloc[:, 4:16].mean(axis=1) for t in (study.kappa, fit.expression())
        )
        return np.polyfit(true, found, 1)[0], np.std(found - true), told(fit)

    slope, error, text = kept(batch="lot", replicates="sample")
    assert slope == pytest.approx(1, abs=0.08)
    assert error < 0.3 * kept()[1]
    assert "assumed" not in text
    slope, _, text = kept(batch="lot")
    assert slope < 0.6, "a quarter of the new lot's lanes are of the first group, so a factor keeps some of it"
    assert "assumed that the lots hold like samples" in text


@pytest.mark.slow
def test_three_lots_are_chained_and_one_without_a_bridge_is_named():
    plain = rcr.simulate("probes", lanes=30, **CLEAR).kappa.to_numpy()
    sample = np.arange(30)
    sample[10:13], sample[20:23] = [0, 1, 2], [15, 16, 17]
    study = rcr.simulate("probes", lanes=30, lots=3, kappa=plain[:, sample], **CLEAR)
    chained = rcr.fit(with_sheet(study.data, rna=sample), "counts", batch="lot", replicates="rna", **QUICK)
    assert lot_error(chained, study) < 0.05
    assert "assumed" not in told(chained)
    broken = with_sheet(study.data, rna=np.where(np.arange(30) < 20, sample, np.nan))
    assert "No bridge links lot lot3" in told(rcr.fit(broken, "counts", batch="lot", replicates="rna", **QUICK))


@pytest.mark.slow
def test_replicates_alone_widen_the_intervals_to_the_technical_error():
    study = rcr.simulate("probes", replicates=8, sigma_technical=0.1, **CLEAR)
    with_them, without = (rcr.fit(study.data, "counts", replicates=column, **QUICK) for column in ("sample", None))
    assert 0.92 < coverage(*with_them.expression_interval(relative=True), study.kappa, relative=True) < 0.98
    assert coverage(*without.expression_interval(relative=True), study.kappa, relative=True) < 0.8
    assert "swap" not in told(with_them)


def test_a_swapped_replicate_is_named_and_does_not_spoil_the_lot_effect():
    study = rcr.simulate("probes", lots=2, replicates=5, **CLEAR)
    sample = study.data.samples["sample"].copy()
    sample[["L15", "L25"]] = sample[["L25", "L15"]].to_numpy()
    fit = rcr.fit(with_sheet(study.data, sample=sample), "counts", batch="lot", replicates="sample", **QUICK)
    (warning,) = (warning for warning in fit.warnings if "swap" in warning)
    assert "L01, L25" in warning
    assert lot_error(fit, study) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("lots", [2, 3])
def test_a_new_lot_is_bridged_to_a_saved_fit(lots, tmp_path):
    study = rcr.simulate("probes", lanes=12 * lots, lots=lots, replicates=4, **CLEAR)
    old, new = (study.data.select(lanes) for lanes in np.split(study.data.lanes, [-12]))
    columns = {"batch": "lot", "replicates": "sample"}
    rcr.fit(old, "counts", **(columns if lots > 2 else {}), **QUICK).save(tmp_path / "fit.nc")
    cohort = rcr.load(tmp_path / "fit.nc")
    bridged = cohort.normalize(new, **columns)
    old_error = (cohort.expression() - study.kappa[old.lanes]).mean(axis=1)
    assert ((bridged.expression() - study.kappa[new.lanes]).mean(axis=1) - old_error).std() < 0.05
    truth = study.kappa[new.lanes].sub(study.kappa[old.lanes].mean(axis=1), axis=0)
    lower, upper = bridged.expression_interval(relative=True)
    assert ((lower < truth) & (truth < upper)).mean(axis=None) > 0.9
    bridged.save(tmp_path / "new.nc")
    pd.testing.assert_frame_equal(rcr.load(tmp_path / "new.nc").expression(), bridged.expression())
    assert "like samples" in told(cohort.normalize(new.select(new.lanes[4:]), **columns))


def test_an_rcc_attribute_can_name_the_lot():
    study = rcr.simulate("probes", lanes=8, lots=2, **CLEAR)
    data = replace(study.data, attributes=study.data.samples[["lot"]].rename(columns={"lot": "GeneRLF"}))
    by_attribute, by_column = (rcr.fit(data, "counts", batch=name, **QUICK) for name in ("GeneRLF", "lot"))
    pd.testing.assert_frame_equal(by_attribute.expression(), by_column.expression())


@pytest.mark.parametrize("model", ["anchored", "paper", rcr.Blocks()])
@pytest.mark.parametrize("argument", ["batch", "replicates"])
def test_no_other_model_ignores_the_arguments(small, model, argument):
    with pytest.raises(rcr.InputError, match="counts model"):
        rcr.fit(small.data, model, **{argument: "group"})


def test_one_probe_that_has_changed_a_lot_is_corrected():
    study = rcr.simulate("probes", lots=2, replicates=4, **CLEAR | {"mu_lam": 1.5})
    genes = study.data.genes.copy()
    genes.iloc[10, 14:] *= 30
    fit = rcr.fit(replace(study.data, genes=genes), "counts", batch="lot", replicates="sample", **QUICK)
    error = (fit.expression() - study.kappa).iloc[10]
    assert abs(error[14:].mean() - error[:14].mean()) < 0.1


def test_an_unusual_sample_is_not_taken_for_a_noisy_lane():
    size = CLEAR | {"mu_lam": 1.2, "replicates": 4, "sigma_kappa": 0.1}
    kappa = rcr.simulate("probes", **size).kappa
    kappa.iloc[7:, 10] += (unusual := np.random.default_rng(1).normal(0, 0.4, 60))
    fit = rcr.fit(rcr.simulate("probes", **size, kappa=kappa).data, "counts", replicates="sample", **QUICK)
    assert np.polyfit(unusual, (fit.expression() - kappa).iloc[7:, 10], 1)[0] > -0.1


def test_poor_replicates_are_no_swaps_and_each_lane_gets_its_own_error():
    rng, poor = np.random.default_rng(1), np.arange(40) % 4 == 0
    size = CLEAR | {"lanes": 40, "mu_lam": 1.2, "replicates": 10}
    truth = rcr.simulate("probes", **size).kappa
    kappa = truth + rng.normal(0, np.where(poor, 0.3, 0.04), truth.shape)
    data = rcr.simulate("probes", **size | {"replicates": 0}, kappa=kappa, phi=rng.normal(-0.6 * poor, 0.1)).data
    fit = rcr.fit(with_sheet(data, rna=np.r_[np.arange(30), np.arange(10)]), "counts", replicates="rna", **QUICK)
    assert "swap" not in told(fit)
    lower, upper = fit.expression_interval(relative=True)
    relative = truth.sub(truth.mean(axis=1), axis=0)
    held = ((lower < relative) & (relative < upper)).mean()[10:30]
    assert held[poor[10:30]].mean() > 0.85, "with one error for all lanes, about 0.7 of a poor lane is covered"
    sd = fit.expression_sd(relative=True).median()[10:30]  # A poor lane with a replicate shares that lane's precision.
    assert sd[poor[10:30]].median() > 2 * sd[~poor[10:30]].median()


@pytest.mark.slow
def test_real_swaps_are_named_and_real_poor_lanes_are_not(real):
    data, rng = rcr.read(real / "hodgkin/counts.csv", samples=real / "hodgkin/samples.csv"), np.random.default_rng(1)
    data = data.select(data.lanes[:64])
    kept = 10 ** (np.minimum(rng.normal(-0.5, 0.3, data.genes.shape), 0) * data.lanes.isin(data.lanes[40:52]))
    rna = np.tile(np.arange(32), 2)
    rna[32:38] = np.roll(rna[32:38], 1)
    data = with_sheet(replace(data, genes=data.genes * 0 + rng.binomial(data.genes, kept)), rna=rna)
    fit = rcr.fit(data, "counts", batch="lot", replicates="rna", **QUICK)
    named = [int(warning.split()[2]) for warning in fit.warnings if "swap" in warning]
    assert set(named) <= set(range(6))
    assert len(named) >= 5
