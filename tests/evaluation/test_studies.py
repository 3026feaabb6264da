"""The simulators have the features that the paper gives them, and a study's numbers depend on its seed alone."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from monte_carlo import MOST_Z, z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli import main
from rcrnorm_pymc.evaluation import run_study, studies
from rcrnorm_pymc.simulation import PAPER_SETTINGS

T3, GAMMA = stats.t(3, scale=3**-0.5), stats.gamma(2, -(2**0.5), 2**-0.5)


def follows(values, distribution):
    return stats.kstest(np.ravel(values), distribution.cdf).pvalue > 1e-4


def line(study):
    t = study.truth
    return t["a"] + t["b"] * (t["phi"] + study.kappa.to_numpy()) + t["d_gene"][:, None]


def test_there_are_the_papers_20_settings_each_seeded():
    sizes = {"I": 5, "II": 6, "III": 3, "IV": 3, "V": 3}
    assert list(PAPER_SETTINGS) == [f"{study}-{k + 1}" for study, n in sizes.items() for k in range(n)]
    for setting in PAPER_SETTINGS:
        one, same, other = (rcr.simulate(setting, random_seed=seed).data.to_frame() for seed in (1, 1, 2))
        assert one.shape == (6 + 8 + 7 + 83, 28)
        assert one.equals(same)
        assert not one.equals(other)


@pytest.mark.parametrize("k", range(1, 6))
def test_study_1_triples_one_source_of_variation(k):
    study = rcr.simulate(f"I-{k}", lanes=400, regular=400, mu_lam=3, random_seed=k)
    t, regular = study.truth, slice(7, 17)
    for setting, values, sd in (
        (2, (study.kappa.to_numpy() - t["lam"][:, None])[regular], 0.361),
        (3, t["a"] - 2.462, 0.09),
        (4, t["d_gene"], 0.120),
        (5, (np.log10(study.data.genes + 1) - line(study))[regular], 0.035),
    ):
        assert follows(values, stats.norm(0, sd * (3 if setting == k else 1)))


@pytest.mark.parametrize(
    ("k", "probes", "errors"),
    [
        (1, stats.norm, stats.norm),
        (2, T3, stats.norm),
        (3, stats.norm, T3),
        (4, GAMMA, stats.norm),
        (5, stats.norm, GAMMA),
        (6, T3, GAMMA),
    ],
)
def test_study_2_adds_degradation_and_other_shapes(k, probes, errors):
    study = rcr.simulate(f"II-{k}", lanes=1000, regular=1000, mu_lam=3, random_seed=k)
    t = study.truth
    assert follows(t["d_gene"] / 0.12, probes)
    top = np.log10(study.data.positive.iloc[0] + 1) - t["a"] - t["b"] * np.log10(128) - t["d_pos"][0]
    assert follows(top / 0.035, errors)
    residual = (np.log10(study.data.genes.to_numpy() + 1) - line(study))[7:17]
    assert abs(z_of_mean((residual**2 - 0.035**2 - (0.4 * t["b"]) ** 2).ravel())) < MOST_Z


@pytest.mark.parametrize(("k", "changed"), [(1, 5), (2, 10), (3, 20)])
def test_study_3_moves_some_genes_between_equal_groups(k, changed):
    study = rcr.simulate(f"III-{k}", lanes=1000, regular=100, random_seed=k)
    treated = study.data.samples["group"] == "treated"
    change = study.kappa.loc[:, treated].mean(axis=1) - study.kappa.loc[:, ~treated].mean(axis=1)
    assert (treated.sum(), (change > 0.2).sum()) == (500, changed)
    assert abs(z_of_mean(change[change > 0.2], 0.4)) < 6


@pytest.mark.parametrize("name", ["IV", "V"])
@pytest.mark.parametrize(("k", "psi"), [(1, 2), (2, 20), (3, 200)])
def test_studies_4_and_5_count_with_a_negative_binomial(name, k, psi):
    study = rcr.simulate(f"{name}-{k}", lanes=200, random_seed=k)
    t = study.truth
    factors = 10 ** (t["a"] - 2.462) * (6.9 + 10 ** (2.462 + t["phi"] + study.kappa.to_numpy()))
    mean = 10 ** line(study) if name == "IV" else factors
    z = ((study.data.genes.to_numpy() - mean) / np.sqrt(mean + mean**2 / psi)).ravel()
    assert max(abs(z_of_mean(z)), abs(z_of_mean(z**2, 1))) < MOST_Z


QUICK = {"settings": ["I-1", "V-2"], "replicates": 2, "methods": ["anchored", "NAPPA"], "progressbar": False}


@pytest.fixture(scope="module")
def serial():
    with ThreadPoolExecutor(1) as pool:
        return run_study(**QUICK, executor=pool)


@pytest.mark.slow
def test_the_command_on_local_cores_gives_the_same_numbers(serial, tmp_path):
    out = tmp_path / "results.csv"
    options = ["--replicates", "2", "--methods", "NAPPA,RUVg,paper,anchored", "--figures", str(tmp_path)]
    assert main(["study", "V-2", "I-1", "--out", str(out), *options]) == 0
    table = pd.read_csv(out)
    assert list(table) == ["setting", "replicate", "method", "mean", "sd", "q25", "q50", "q75"]
    assert len(table) == 2 * 2 * 4
    pd.testing.assert_frame_equal(table[table["method"].isin(QUICK["methods"])].reset_index(drop=True), serial)
    assert (tmp_path / "study_V.png").stat().st_size > 1000


def test_every_method_is_scored_by_default():
    with ThreadPoolExecutor(1) as pool:
        table = run_study(["I-1"], 1, executor=pool, progressbar=False).set_index("method")
    assert list(table.index) == ["paper", "anchored", "counts", "NanoStringNorm", "NAPPA", "NanoStringDiff", "RUVg"]
    assert table["mean"].iloc[:3].min() > table["mean"].iloc[3:].max()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(serial):
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(run_study(**QUICK, executor=client.get_executor()), serial)


def test_an_interrupted_study_resumes(serial, tmp_path, monkeypatch):
    out, replicate, calls = tmp_path / "results.csv", studies._replicate, []

    def flaky(*task):
        calls.append(task[:2])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return replicate(*task)

    monkeypatch.setattr(studies, "_replicate", flaky)
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        run_study(**QUICK, out=out, executor=pool)
    out.write_text(out.read_text() + "I-1,2,anchored,0.9")  # A line cut short.
    first = len(calls)
    with ThreadPoolExecutor(1) as pool:
        pd.testing.assert_frame_equal(run_study(**QUICK, out=out, executor=pool), serial)
    assert calls[first:] == [("I-1", 2), ("V-2", 2)]
    with pytest.raises(rcr.InputError, match="Use that seed"):
        run_study(**QUICK, out=out, random_seed=5)


def test_a_study_overwrites_no_other_file_and_names_an_unknown_setting(tmp_path):
    (tmp_path / "notes.csv").write_text("mine\n")
    with pytest.raises(rcr.InputError, match="something other"):
        run_study(out=tmp_path / "notes.csv")
    with pytest.raises(rcr.InputError, match="Unknown setting VI-1"):
        run_study(["VI-1"])
