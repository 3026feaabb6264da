"""The real studies: what each file must give, and the published numbers."""

import shutil

import numpy as np
import pandas as pd
import pooch
import pytest
from writers import assert_same_counts

import rcrnorm_pymc as rcr
from benchmarks import real_studies
from rcrnorm_pymc import datasets

# The 95% intervals of Table 1 in Jia et al. (2019).
TABLE_1 = {
    "mu_a": (2.436, 2.490),
    "mu_b": (0.922, 0.932),
    "c": (-2.126, -1.635),
    "sigma_kappa_hk": (0.121, 0.163),
    "sigma_kappa": (0.349, 0.375),
    "sigma_d_neg": (0.198, 0.595),
    "sigma_d": (0.074, 0.242),
    "sigma_e_neg": (0.189, 0.233),
    "sigma_e": (0.031, 0.041),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"sweep": "conjugate", "tune": 200, "draws": 500}], ids=["default", "conjugate"]
)
def test_the_lung_medians_lie_in_table_1(lung, options):
    medians = rcr.fit(lung, "paper", random_seed=1, **options).summary()["median"]
    assert [name for name, (lower, upper) in TABLE_1.items() if not lower < medians[name] < upper] == []


@pytest.mark.slow
def test_every_nuts_chain_finds_the_mode_of_table_1(lung):
    # From nutpie's own starts, about one chain in seven ends where sigma_e is 0.13.
    fit = rcr.fit(lung, "paper", "nuts", draws=24, tune=120, chains=24, thin=1, random_seed=1)
    assert fit.idata.posterior["sigma_e"].median("draw").max() < TABLE_1["sigma_e"][1]


def test_the_lung_fit_warns_only_of_its_low_counts_and_matches_the_exact_posterior(lung, real):
    fit, exact = rcr.fit(lung, "paper", random_seed=1), pd.read_csv(real / "lung/reference_expression.csv", index_col=0)
    assert [warning.kind for warning in fit.warnings] == ["narrow_intervals"]
    error = fit.expression_sd() / np.sqrt(fit.summary("d_gene")["ess_bulk"].min())
    assert (abs(fit.expression() - exact) < 5 * error).all(axis=None)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("brain/rcc", (800, 47)),
        ("breast/GSE74821_RAW.tar", (58, 1321)),
        ("dilution/counts.tsv", (478, 24)),
        ("formats/mirna", (805, 24)),
        ("formats/attribute-rows.csv", (770, 10)),
        ("formats/mouse-mirna.csv", (603, 4)),
        ("formats/no-housekeeping.txt", (54, 25)),
        ("formats/no-negatives.csv", (451, 42)),
    ],
)
def test_real_files_are_read_whole(real, name, shape):
    assert rcr.read(real / name).genes.shape == shape


def test_two_forms_of_one_study_give_the_same_counts(real, lung):
    files, export = (rcr.read(real / "formats/collector" / name) for name in ("rcc", "export.csv"))
    pd.testing.assert_frame_equal(files.to_frame(), export.to_frame(), check_like=True)
    np.testing.assert_array_equal(rcr.read(real / "lung/FFPE_dat.RData").to_frame(), lung.to_frame())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mixed-panels", "(?s)different panels.*SKMEL2"),
        ("already-normalized.txt", "not raw counts"),
        ("dna", "too few lanes"),
    ],
)
def test_real_files_that_cannot_be_used(real, name, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.read(real / "formats" / name)


def test_the_lane_with_flat_positives_is_named(real):
    left_out = rcr.qc(rcr.read(real / "formats/mirna")).lanes["left_out"]
    assert [lane[:10] for lane in left_out.index[left_out != ""]] == ["GSM2897401"]


def test_nappa_gives_the_figures_of_the_r_package(real):
    figures = real_studies.figures(rcr.evaluation.nappa, real)
    np.testing.assert_allclose(list(figures.values()), [0.333, 0.163, 0.908, 1.093], atol=0.001)


def test_lung_ffpe_is_found_or_downloaded_once(real, tmp_path, monkeypatch):
    downloads, expected = [], rcr.read(real / "lung/FFPE_dat.RData")

    def download(url, target, _):
        downloads.append(url)
        shutil.copy(real / "lung/FFPE_dat.RData", target)

    monkeypatch.setattr(pooch.core, "choose_downloader", lambda *_, **__: download)
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path)
    assert_same_counts(datasets.lung_ffpe(), expected)
    assert not downloads
    monkeypatch.delenv("RCRNORM_DATA")
    for _ in range(2):
        assert_same_counts(datasets.lung_ffpe(), expected)
    assert downloads == [datasets.URL]


def test_lung_ffpe_offline_or_corrupt_says_what_to_do(tmp_path, monkeypatch):
    def offline(*_):
        raise ConnectionError

    monkeypatch.setattr(pooch.core, "choose_downloader", lambda *_, **__: offline)
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setenv("RCRNORM_DATA", str(tmp_path))
    with pytest.raises(rcr.InputError, match=r"Fetch https://.* save it as .*cache/FFPE_dat.RData"):
        datasets.lung_ffpe()
    (tmp_path / "FFPE_dat.RData").write_text("other")
    with pytest.raises(rcr.InputError, match="checksum"):
        datasets.lung_ffpe()
