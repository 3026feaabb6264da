"""The reports in a real browser."""

import base64
import io
import re
import shutil
import subprocess
from dataclasses import replace
from urllib.request import urlopen

import numpy as np
import pytest
from defusedxml import ElementTree
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

import rcrnorm_pymc as rcr
from rcrnorm_pymc.controls.detection import at_background
from rcrnorm_pymc.errors import WarningMessage

pytestmark = pytest.mark.slow
BOTH = pytest.mark.parametrize("page", ["fit", "differential"])
HEAT_MAPS = {"fit": "Heat map of the genes that vary most", "differential": "Heat map, CJD against control"}


def one(parent, selector):
    return parent.find_element(By.CSS_SELECTOR, selector)


def every(parent, selector):
    return parent.find_elements(By.CSS_SELECTOR, selector)


def figure_named(browser, name):
    return one(browser, f'figure[data-name="{name}"]')


def press(parent, words):
    button = parent.find_element(By.XPATH, f".//button[.='{words}']")
    parent.parent.execute_script("arguments[0].scrollIntoView({block: 'center'})", button)
    button.click()


def search(browser, name):
    box = one(browser, "#search-box")
    box.clear()
    box.send_keys(name)
    return one(browser, "#search-answer")


def drawing(figure):
    """Return a figure's SVG, which is in the address of its image."""
    return ElementTree.fromstring(urlopen(one(figure, "img").get_attribute("src")).read())


def words_in(svg):
    return [element.text for element in svg.iter("{http://www.w3.org/2000/svg}text")]


def tips(figure, *keys):
    """Return what a figure names after each of some keys."""
    listen = """const picture = arguments[0].querySelector(".picture");
        window.named = [];
        picture.onkeyup = () => named.push(document.getElementById("tip").textContent);
        picture.focus()"""
    figure.parent.execute_script(listen, figure)
    webdriver.ActionChains(figure.parent, duration=0).send_keys(*keys).perform()
    return figure.parent.execute_script("return named")


def lanes_by_keyboard(figure, number):
    return dict(tip.rsplit(": ", 1) for tip in tips(figure, Keys.HOME, *[Keys.RIGHT] * (number - 1)))


def numbers_in(words):
    return [float(number.replace(",", "")) for number in re.findall(r"-?[\d,]*\.?\d+(?:e[-+]\d+)?", words)]


def rows_of(table):
    script = "return [...arguments[0].tBodies[0].rows].map((row) => [...row.cells].map((cell) => cell.textContent))"
    return table.parent.execute_script(script, table)


def color_in_the_ring(browser):
    ring = Image.open(io.BytesIO(one(browser, "#ring").screenshot_as_png)).convert("RGB")
    return np.array(ring.getpixel((ring.width // 2, ring.height // 2)))


@BOTH
def test_nothing_covers_a_picture_and_each_has_a_name_of_its_own(visit, page):
    browser = visit(page)
    search(browser, "G2")
    on_top = """const image = arguments[0];
        image.scrollIntoView({block: "center"});
        const box = image.getBoundingClientRect();
        const found = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
        return found === image && image.naturalWidth"""
    figures = every(browser, "figure")
    assert len({figure.get_attribute("data-name") for figure in figures}) == len(figures) >= 6
    for figure in figures:
        webdriver.ActionChains(browser, duration=0).move_to_element(image := one(figure, "img")).perform()
        assert browser.execute_script(on_top, image) >= 1800  # The browser's own menu copies it at this width.
        assert [button.text for button in every(figure, "button")] == ["Copy", "Save PNG", "Save SVG"]
        if page == "differential" and figure != figures[0]:
            assert any("CJD against control" in words for words in words_in(drawing(figure)))


@pytest.mark.parametrize(
    ("name", "file", "title"),
    [
        ("Volcano plot, CJD against control", "Volcano_plot_CJD_against_control", "CJD against control"),
        ("G2 by group", "G2_by_group", "G2"),
    ],
)
def test_a_figure_is_saved_and_copied_at_print_quality(visit, tmp_path, name, file, title):
    browser = visit("differential")
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    browser.execute_cdp_cmd(
        "Browser.grantPermissions", {"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]}
    )
    search(browser, "G2")
    figure, wait = figure_named(browser, name), WebDriverWait(browser, 30, 0.1)
    for kind in ("png", "svg"):
        press(figure, f"Save {kind.upper()}")
        wait.until(lambda _, kind=kind: (tmp_path / f"{file}.{kind}").exists())
    png, svg = Image.open(tmp_path / f"{file}.png"), ElementTree.parse(tmp_path / f"{file}.svg").getroot()
    assert png.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert png.width == pytest.approx(float(svg.get("width").removesuffix("pt")) * 300 / 72, abs=1)
    assert 0.005 < (np.array(png.convert("L")) < 200).mean() < 0.2
    assert title in words_in(svg)

    press(figure, "Copy")
    wait.until(lambda _: "Copied." in figure.text)
    pasted = """const [item] = await navigator.clipboard.read();
        return (await createImageBitmap(await item.getType("image/png"))).width"""
    assert browser.execute_script(pasted) == png.width


@BOTH
def test_the_methods_account_for_every_lane(visit, study, page):
    browser = visit(page)
    methods = one(browser, "#methods blockquote").text
    assert "12 of 13 lanes" in one(browser, "h1 + p").text
    for words in (
        "12 of 13 lanes",
        "One lane (L13) was excluded",
        "at least 75% of the fields of view",
        "One lane (L01) was kept despite failing the check of imaging",
        f"One lane ({study.swapped}) was kept as labelled",
    ):
        assert words in methods
    assert "binding density" not in methods  # These files do not give it.
    assert "not tested" not in methods


def test_the_two_reports_agree(visit, study):
    swaps, scores, labels = [], [], []
    for page in ("fit", "differential"):
        browser = visit(page)
        swaps.append(re.findall(r"Lane (\w+) has the group CJD", one(browser, ".verdict").text))
        assert ["L02", "tube 1"] in [row[:: len(row) - 1] for row in rows_of(one(browser, "#lanes + * table"))]
        figure = one(search(browser, study.set), "figure")
        scores.append([numbers_in(tip) for _, tip in sorted(lanes_by_keyboard(figure, 12).items())])
        labels.append([words for words in words_in(drawing(figure)) if "score" in words])
    assert swaps == [[study.swapped]] * 2
    assert labels == [["score, in log2 fM"]] * 2
    assert scores[0] == scores[1]


@BOTH
def test_the_search_never_shows_another_name(visit, page):
    browser = visit(page)
    answer = search(browser, "IL6")
    assert "IL6 is not on this panel" in answer.text
    assert not every(answer, "figure")
    press(answer, "IL6R")
    assert "IL6R" in words_in(drawing(one(answer, "figure")))
    assert "IL6R" in [button.text for button in every(search(browser, "il-6ra"), "button")]
    assert "None of the genes of the set elsewhere" in search(browser, "elsewhere").text
    assert not every(search(browser, "ZZZZ"), "button")


@BOTH
def test_the_search_shows_normalized_counts_and_marks_what_is_doubtful(visit, study, page):
    browser = visit(page)
    fit, result = study.fit, study.result
    counts, sd = (
        (fit.normalized_counts(), fit.normalized_counts_sd())
        if page == "fit"
        else (result.normalized_counts, result.counting_sd)
    )
    figure = one(search(browser, study.gene.upper()), "figure")
    assert {study.gene, "normalized count", "control (6)", "CJD (6)"} <= set(words_in(drawing(figure)))
    shown = lanes_by_keyboard(figure, 12)
    for lane, count in counts.loc[study.gene].items():
        expected = count * 2 ** (1.96 * sd.loc[study.gene, lane] * np.array([0, -1, 1]))
        np.testing.assert_allclose(numbers_in(shown[lane]), expected, rtol=0.01)
    assert [lane for lane, tip in shown.items() if "swapped" in tip] == [study.swapped]
    assert len(drawing(figure).findall("*[@class='flagged']")) == 1

    for gene, number in (("G40", 12), (study.gene, 0)):
        figure = one(search(browser, gene), "figure")
        assert at_background(fit.data).loc[gene].sum() == number
        assert len(drawing(figure).findall("*[@class='lane faint']")) == number
        assert sum("at background" in tip for tip in lanes_by_keyboard(figure, 12).values()) == number


@BOTH
def test_the_contents_lead_to_every_section_and_the_search_comes_first(visit, page):
    browser = visit(page)
    links = every(browser, "nav a")
    assert [link.text for link in links] == [heading.text for heading in every(browser, "h2")[1:]]
    assert one(browser, "#search-box").location["y"] < 800
    for link in links:
        assert one(browser, f"{link.get_dom_attribute('href')} h2").text == link.text


def test_changes_are_given_in_words_and_a_set_shows_its_genes(visit, study):
    browser = visit("differential")
    table = study.result.table.droplevel("term")
    up, down = study.result.summary().iloc[0][["up", "down"]]
    assert f"{up} of 40 genes are higher in CJD, and {down} are lower in CJD" in one(browser, ".verdict").text
    rows = {row[0]: row for row in rows_of(one(browser, "table[data-kind=gene]"))}
    for gene, direction in (("G2", "higher"), ("G3", "lower")):
        change, lower, upper = 2 ** table.loc[gene, ["log2_fold_change", "lower", "upper"]].astype(float)
        assert rows[gene][1] == f"{max(change, 1 / change):.1f}-fold {direction} in CJD"
        np.testing.assert_allclose(numbers_in(" ".join(rows[gene][2:4])), [change, lower, upper], rtol=0.005)
    assert rows["G40"][1] == "at background in all lanes"

    of_set, of_genes = map(rows_of, every(search(browser, study.set), "table"))
    assert re.fullmatch(r"[\d.]+-fold higher in CJD", of_set[0][1])
    assert of_genes == [rows[gene] for gene in (study.gene, "G2", "G4")]


@BOTH
def test_the_search_takes_several_names(visit, page):
    browser = visit(page)
    for typed in ("G2 G3", "g2, G3,", "G2 and G3", "G2;G3 TP53"):
        answer = search(browser, typed)
        assert [heading.text for heading in every(answer, "h3")] == ["G2 (gene)", "G3 (gene)"]
        assert re.findall(r"(.*) is not on this panel", answer.text) == ["TP53"] * ("TP53" in typed)
    assert [heading.text for heading in every(search(browser, "G2, in part"), "h3")] == ["G2, in part (set)"]


def test_the_search_says_why_a_result_is_absent_or_unlike_the_plot(visit):
    browser = visit("differential")
    assert "no result for this gene, because housekeepers are taken to be steady" in search(browser, "HK1").text
    answer = search(browser, "G2, in part")
    assert "all 2 genes, but the test used only 1 of them (G2)" in answer.text
    assert rows_of(one(answer, "table"))[0][-1] == "1 of 2"


def test_the_search_draws_no_interval_that_the_verdict_forbids(browser, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(rcr.Fit, "warnings", (WarningMessage("Too narrow.", "narrow_intervals"),))
    rcr.write_report(fitted, tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    svg = drawing(one(search(browser, "G2"), "figure"))
    assert not svg.findall("*[@class='interval']")
    assert any("too narrow. Use --model counts" in words for words in words_in(svg))


def test_a_name_in_a_table_is_plotted_by_that_tables_column_and_back_returns_to_it(browser, study, tmp_path):
    data = replace(study.fit.data, samples=study.fit.data.samples.assign(side=list("lr" * 6)))
    rcr.write_report(rcr.differential(data, "~ group + side", fit=study.fit, draws=4), tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    button = every(browser, "table[data-comparison='r against l'] tbody button")[30]
    button.send_keys(Keys.ENTER)
    assert one(browser, "#search-answer figure").get_attribute("data-name") == f"{button.text} by side"
    browser.back()
    WebDriverWait(browser, 10, 0.1).until(lambda _: browser.switch_to.active_element == button)
    assert 0 < browser.execute_script("return arguments[0].getBoundingClientRect().top / innerHeight", button) < 1
    assert not every(browser, "#search-answer figure")


def test_a_limit_that_leaves_the_sign_open_is_sorted_last(browser, study, tmp_path):
    table = study.result.table.copy()
    table.loc[(slice(None), "G35"), ["lower", "upper", "bound", "called"]] = [-20, 9, "upper", False]
    rcr.write_report(replace(study.result, table=table), tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    shown = one(browser, "table[data-kind=gene]")
    for title in ("fold change", "log2 fold change", "95% interval"):
        for _ in range(2):
            browser.execute_script("arguments[0].parentElement.scrollTop = 300", shown)
            press(shown, title)
            assert "G35" in [row[0] for row in rows_of(shown)[-(table["bound"] != "").sum() :]]
            assert browser.execute_script("return arguments[0].parentElement.scrollTop", shown) == 0


def test_tables_sort_by_any_column(visit, study):
    browser = visit("differential")
    table, results = one(browser, "table[data-kind=gene]"), study.result.table.droplevel("term")
    for title, column in (
        ("fold change", "log2_fold_change"),
        ("p-value", "p_value"),
        ("mean raw count", "mean_count"),
    ):
        for sign in (1, -1):
            press(table, title)
            values = results.loc[[row[0] for row in rows_of(table)]].query("bound == ''")[column].to_numpy()
            assert (sign * np.diff(values) >= -0.015 * (1 if title == "fold change" else values[1:])).all()
    press(table, "gene")
    assert [row[0] for row in rows_of(table)[:3]] == ["G2", "G3", "G4"]
    for _ in range(2):
        press(table, "q-value")
        assert rows_of(table)[-1][6] == ""  # A gene at background has none.
    for page in ("differential", "fit"):
        assert len(every(visit(page), "thead th button")) == len(every(browser, "thead th")) > 20


@BOTH
def test_each_cell_of_a_heat_map_names_its_gene_and_lane(visit, study, page):
    browser = visit(page)
    figure = figure_named(browser, HEAT_MAPS[page])
    logs = np.log2((study.fit.normalized_counts() if page == "fit" else study.result.normalized_counts) + 1)
    centred, called = logs.sub(logs.mean(axis=1), axis=0), study.result.table.droplevel("term")["called"]
    strip, *cells = tips(figure, Keys.HOME, *[Keys.DOWN, Keys.RIGHT] * 11, *[Keys.DOWN] * 40)
    assert strip.startswith("group in ")
    cells, seen = [re.fullmatch(r"(.*) in (.*): (.*)", tip).groups() for tip in cells], set()
    for gene, lane, value in cells:
        assert float(value) == pytest.approx(centred.loc[gene, lane], abs=0.051)
        seen.add(gene)
    assert {lane for _, lane, _ in cells} == set(logs.columns)
    for key in (Keys.HOME, Keys.END, Keys.UP):
        value, (red, _, blue) = numbers_in(tips(figure, key)[0])[-1], color_in_the_ring(browser)
        assert value == 0 or (red > blue) == (value > 0)
    assert seen == set(logs.index if page == "fit" else called.index[called])

    by_keyboard, ring = one(browser, "#tip").text, one(browser, "#ring")
    webdriver.ActionChains(browser, duration=0).move_to_element(ring).perform()
    tips(figure, Keys.ESCAPE)
    assert not ring.is_displayed()
    webdriver.ActionChains(browser, duration=0).move_by_offset(1, 0).perform()
    assert one(browser, "#tip").text == by_keyboard


def test_points_are_reached_by_keyboard_and_lie_where_they_are_drawn(visit, study):
    browser = visit("differential")
    figure, changes = figure_named(browser, "Volcano plot, CJD against control"), study.result.table["log2_fold_change"]
    browser.execute_script("arguments[0].focus()", one(figure, "button"))
    webdriver.ActionChains(browser).key_down(Keys.SHIFT).send_keys(Keys.TAB).key_up(Keys.SHIFT).perform()
    assert one(browser, "#tip").is_displayed()
    assert tips(figure, Keys.END) == [changes.idxmax()[1]] == [study.gene]
    assert color_in_the_ring(browser).min() < 120

    figure = figure_named(visit("fit"), "Quality checks")
    assert tips(figure, Keys.HOME, *[Keys.RIGHT] * 11) == list(study.fit.data.lanes)
    assert tips(figure, Keys.DOWN, Keys.LEFT) == ["L12", "L11"]
    assert color_in_the_ring(browser).min() < 120


def test_the_verdict_follows_a_warnings_kind_whatever_its_words(browser, fitted, tmp_path, monkeypatch):
    reworded = WarningMessage("Etwas stimmt nicht mit sigma_kappa_hk.", "wrong_model", "serious", "--model counts")
    monkeypatch.setattr(rcr.Fit, "warnings", (reworded,))
    rcr.write_report(fitted, tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    assert one(browser, ".verdict.bad h2").text == "Do not trust these values yet: use the counts model"
    assert one(browser, ".verdict code").text == "--model counts"
    assert "sigma_" not in one(browser, "body").text.partition("Methods paragraph\nRaw")[0]
    assert "mit the SD of a housekeeper" in one(browser, "#warnings").text


@BOTH
@pytest.mark.parametrize("inches", [11.69, 11, 10])
def test_in_print_no_heading_is_parted_from_what_follows_it(visit, page, inches, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed (Debian's package is poppler-utils)")
    browser = visit(page)
    pairs = browser.execute_script("""return [...document.querySelectorAll("h2, h3, summary")].flatMap((heading) => {
        let next = heading.nextElementSibling;
        while (next?.tagName === "P") next = next.nextElementSibling;
        if (next?.tagName !== "FIGURE") return [];
        return [[heading.textContent, next.querySelector("figcaption").textContent]]})""")
    headings = [heading.text for heading in every(browser, "h2, h3, summary")]
    pdf = browser.execute_cdp_cmd("Page.printToPDF", {"paperWidth": 8.27, "paperHeight": inches})["data"]
    (tmp_path / "report.pdf").write_bytes(base64.b64decode(pdf))
    text = subprocess.run(
        ["pdftotext", "-layout", tmp_path / "report.pdf", "-"], capture_output=True, check=True
    ).stdout
    pages = [
        [line.strip(" ▼▾") for line in sheet.splitlines() if line.strip()] for sheet in text.decode().split("\f")[:-1]
    ]
    assert len(pairs) >= 2
    for heading, caption in pairs:
        start = "".join(caption.split())[:25]
        assert any(heading in lines and start in "".join("".join(lines).split()) for lines in pages), heading
    assert not [lines[-1] for lines in pages if lines[-1] in headings]
    assert not [lines[0] for lines in pages if re.search(r"sigma_|mu_|\[T\.", lines[0])]
    assert "Save PNG" not in text.decode()
    assert not re.search(r"\de-\s", text.decode())  # A p-value is not broken after its minus sign.


@BOTH
def test_it_is_readable_without_scripts(browser, study, page):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get((study.folder / f"{page}.html").as_uri())
        assert not one(browser, "#search-box").is_displayed()
        assert not every(browser, "button")
        assert all(words in one(browser, "nav").text for words in ("ene sets", "Methods"))
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        assert all(image.size["height"] > 100 for image in every(browser, "img"))
        assert {table.value_of_css_property("max-height") for table in every(browser, ".scroll")} == {"none"}
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
