"""Draw the manual's pictures, from simulated studies. Those of the reports need Chromium and its driver."""

import os
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from selenium import webdriver
from selenium.webdriver.common.by import By

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.practice import write_practice_study

FIGURES = Path(__file__).with_name("figures")


def one_gene() -> None:
    """Draw the README's gene against its truth."""
    study = rcr.simulate("probes", mu_lam=0.0, random_seed=1)
    fit, gene = rcr.fit(study.data, "counts", random_seed=1), "G1"
    truth = study.kappa.loc[gene] - study.kappa.loc[gene].mean()
    raw, values = np.log10(study.data.genes.loc[gene] + 1), fit.expression().loc[gene]
    lower, upper = (end.loc[gene] for end in fit.expression_interval(gene, relative=True))

    figure, axes = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True, layout="constrained")
    axes[1].vlines(truth, lower, upper, color="grey")
    for ax, y, title in zip(axes, (raw, values), ("Raw counts", "Normalized, with 95% intervals"), strict=True):
        ax.axline((0, 0), slope=1, color="lightgrey", lw=1)
        ax.plot(truth, y - y.mean(), "o", color="#0072B2", ms=4)
        ax.set(title=title, xlabel="true expression, log10 from the mean")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("measured")
    figure.savefig(FIGURES / "one_gene.png", dpi=100)


def _browser() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in (
        "headless",
        "disable-gpu",
        "disable-background-networking",
        "hide-scrollbars",
        "window-size=1130,1400",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium has no sandbox for root.
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def walkthrough(folder: Path, browser: webdriver.Chrome) -> None:
    """Take the walk-through's pictures from its own reports."""

    def show(result: rcr.Fit | rcr.Differential) -> None:
        rcr.write_report(result, folder / "report.html")
        browser.get((folder / "report.html").as_uri())

    def take(name: str, selector: str) -> None:
        part = browser.find_element(By.CSS_SELECTOR, selector)
        browser.execute_script("arguments[0].scrollIntoView()", part)
        part.screenshot(str(FIGURES / f"report_{name}.png"))

    write_practice_study(folder)
    whole, kept = (rcr.read("rcc", samples="samples.csv", exclude=lanes) for lanes in ([], ["L07"]))
    show(rcr.fit(whole, "counts", random_seed=1))
    take("verdict", ".verdict")
    take("checks", "[data-name='Quality checks'] img")
    show(rcr.fit(kept, "counts", random_seed=1))
    take("housekeepers", "[data-name='Housekeepers'] img")
    take("associations", "[data-name^='What the principal'] img")
    show(result := rcr.differential(kept, "~ group", random_seed=1))
    take("changes", "[data-name^='Volcano'] img")
    take("heat_map", "[data-name^='Heat map'] img")
    browser.find_element(By.ID, "search-box").send_keys(result.table["p_value"].idxmin()[1])
    take("search", "#search-section")


if __name__ == "__main__":
    one_gene()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), _browser() as chromium:
        walkthrough(Path(scratch), chromium)
