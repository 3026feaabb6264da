"""A browser, and both reports of one small study with awkward names, a swap and a lane that was left out."""

import os
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from selenium import webdriver

import rcrnorm_pymc as rcr


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    lane, gene, gene_set = 'a "lane" </script><b>', "it's </script><img src=x>", "<!-- <script> & set"
    effect = np.r_[np.zeros(7), 1.0, 0.6, -0.6, np.tile([0.4, -0.4], 6), np.zeros(25)]
    simulated = rcr.simulate("counts", lanes=13, regular=40, mu_lam=0.8, sigma_kappa=0.1, effect=effect, random_seed=1)
    table = simulated.data.to_frame().rename(columns={"L03": lane}, index={"G1": gene, "G30": "IL6R"})
    table.loc[("Endogenous", "G40")] = simulated.data.negative.mean().round().astype(int).to_numpy()
    sheet = simulated.data.samples.rename(index={"L03": lane}).replace({"treated": "CJD"})
    swapped = sheet.index[sheet["group"] == "control"][-2]
    sheet.loc[swapped, "group"] = "CJD"
    folder = tmp_path_factory.mktemp("reports")
    sheet.assign(tube=[f"tube {k}" for k in range(13)]).to_csv(folder / "sheet.csv", index_label="lane")
    data = rcr.read(table, samples=folder / "sheet.csv", exclude=["L13"])
    data = replace(data, attributes=data.attributes.assign(FovCount=280, FovCounted=[100] + [280] * 11))
    sets = {
        gene_set: [gene, "G2", "G4"],
        "other": ["G20", "G21", "TP53"],
        "elsewhere": ["XIST"],
        "G2, in part": ["G2", "G40"],
    }
    fit = rcr.fit(data, "counts", random_seed=1)
    result = rcr.differential(data, "~ group", baseline={"group": "control"}, gene_sets=sets, draws=4, random_seed=1)
    scores = fit.scores(sets)
    rcr.write_report(fit, folder / "fit.html", scores=scores)
    rcr.write_report(result, folder / "differential.html")
    return SimpleNamespace(
        lane=lane, gene=gene, set=gene_set, swapped=swapped, fit=fit, scores=scores, result=result, folder=folder
    )


@pytest.fixture(scope="session")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("Chromium is not installed (Debian's packages are chromium and chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "disable-gpu", "window-size=1300,1000", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")  # The pages must work offline.
    if os.geteuid() == 0:  # Chromium has no sandbox for root.
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def visit(browser, study):
    """Open one of the study's reports, with its folded parts open. No test may leave an error in the console."""

    def open_page(name):
        browser.get((study.folder / f"{name}.html").as_uri())
        browser.execute_script("document.querySelectorAll('details').forEach((part) => (part.open = true))")
        return browser

    yield open_page
    assert not browser.get_log("browser")
