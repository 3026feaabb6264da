"""The reports in a real browser: pointing, searching, printing, and with scripts turned off."""

import base64
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver.common.by import By

import rcrnorm_pymc as rcr

pytestmark = pytest.mark.slow
LANE, GENE, SET = 'a "lane" </script><b>', "it's </script><img src=x onerror=alert(1)>", "<!-- <script> & set"


@pytest.fixture(scope="module")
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


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    effect = np.r_[np.zeros(7), 1.5, np.zeros(29)]
    data = rcr.simulate(lanes=10, regular=30, mu_lam=1.0, sigma_kappa=0.1, effect=effect, random_seed=1).data
    table = data.to_frame().rename(columns={"L03": LANE}, index={"G1": GENE})
    data = replace(rcr.read(table), samples=data.samples.rename(index={"L03": LANE}))
    sets, folder = {SET: [GENE, "G2", "G3"], "other": ["G4", "G5"]}, tmp_path_factory.mktemp("reports")
    fit = rcr.fit(data, random_seed=1)
    rcr.write_report(fit, folder / "fit.html", scores=fit.scores(sets))
    rcr.write_report(rcr.differential(data, "~ group", gene_sets=sets, draws=4), folder / "differential.html")
    return fit, fit.scores(sets), folder


def spots_named(browser, name):
    script = "return [...document.querySelectorAll('circle')].filter((spot) => spot.textContent === arguments[0])"
    return browser.execute_script(script, name)


def point_at(browser, spot):
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", spot)
    webdriver.ActionChains(browser, duration=0).move_to_element(spot).perform()
    return browser.find_element(By.ID, "tip").text


def search(browser, name):
    box = browser.find_element(By.ID, "search-box")
    box.clear()
    box.send_keys(name)
    return browser.find_element(By.ID, "search-answer")


@pytest.mark.parametrize(("page", "name", "fewest"), [("fit", LANE, 10), ("differential", GENE, 2)])
def test_pointing_names_a_point_that_is_drawn_there(browser, results, page, name, fewest, tmp_path):
    browser.get((results[2] / f"{page}.html").as_uri())
    browser.execute_script("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    spots = spots_named(browser, name)
    assert len(spots) >= fewest
    assert {point_at(browser, spot) for spot in spots[:fewest]} == {name}
    source = spots[0].find_element(By.XPATH, "ancestor::figure//img").get_attribute("src")
    (tmp_path / "figure.png").write_bytes(base64.b64decode(source.partition(",")[2]))
    row, column = (int(spots[0].get_dom_attribute(axis)) for axis in ("cy", "cx"))
    assert imread(tmp_path / "figure.png")[row, column, :3].min() < 0.6
    assert not browser.get_log("browser")


def test_the_search_shows_each_lanes_interval_by_group(browser, results):
    fit, scores, folder = results
    browser.get((folder / "fit.html").as_uri())
    for name, values, sd in (
        (GENE, fit.expression(), fit.expression_sd(relative=True)),
        (SET, scores.values, scores.sd),
    ):
        answer = search(browser, name.upper())
        assert all(words in answer.text for words in (name, "control", "treated"))
        assert len(answer.find_elements(By.CLASS_NAME, "interval")) == 10
        titles = [dot.get_attribute("textContent") for dot in answer.find_elements(By.TAG_NAME, "circle")]
        (shown,) = (title.removeprefix(f"{LANE}: ") for title in titles if title.startswith(LANE))
        expected = values.loc[name, LANE] + 1.96 * sd.loc[name, LANE] * np.array([0, -1, 1])
        np.testing.assert_allclose(
            [float(word.strip("()")) for word in shown.split() if word != "to"], expected, atol=0.01
        )
    assert "No gene or set" in search(browser, "TP53").text
    browser.get((folder / "differential.html").as_uri())
    assert "The log2 fold change, treated against control, is" in search(browser, SET).text
    assert not browser.get_log("browser")


@pytest.mark.parametrize("page", ["fit", "differential"])
def test_it_is_readable_without_scripts_and_in_print(browser, results, page):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get((results[2] / f"{page}.html").as_uri())
        assert not browser.find_element(By.ID, "search-box").is_displayed()
        assert all(words in browser.find_element(By.TAG_NAME, "body").text for words in ("Gene sets", "Methods"))
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert all(image.size["height"] > 100 for image in browser.find_elements(By.TAG_NAME, "img"))
        assert {t.value_of_css_property("max-height") for t in browser.find_elements(By.CLASS_NAME, "scroll")} == {
            "none"
        }
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
