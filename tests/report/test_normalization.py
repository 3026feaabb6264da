"""The report of a fit."""

import base64
import html
import re
from dataclasses import replace

import numpy as np
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.errors import WarningMessage

SIZE = {
    "lanes": 14,
    "regular": 60,
    "sigma_phi": 0.1,
    "sigma_d": 0.03,
    "mu_lam": 0.2,
    "sigma_kappa": 0.15,
    "random_seed": 1,
}


@pytest.fixture
def report(tmp_path):
    def page(data, model="anchored", **options):
        rcr.write_report(rcr.fit(data, model, **options, random_seed=1), tmp_path / "report.html")
        return html.unescape((tmp_path / "report.html").read_text())

    return page


def words_in_figure(page, name):
    source = re.search(f'(?s)data-name="{name}".*?base64,(.*?)"', page)[1]
    return re.findall(r"<text.*?>(.*?)</text>", base64.b64decode(source).decode())


def headings(page):
    return re.findall("<h2>(.*?)</h2>", page)


@pytest.mark.slow
def test_it_is_one_offline_page_that_opens_with_its_verdict_and_ends_with_the_statistics(report):
    page = report(rcr.simulate("counts", **SIZE).data, "counts")
    assert headings(page)[:2] == ["These values can be trusted", "Look up a gene or set"]
    assert headings(page)[-2:] == ["Methods paragraph", "For the statistician"]
    assert {link[:19] for link in re.findall(r'(?:src|href)="([^#].*?)"', page)} == {"data:image/svg+xml;"}
    assert 'alt="Residuals' in page[page.index("<h2>For the statistician") :]
    (methods,) = re.findall("(?s)<blockquote>(.*)</blockquote>", page)
    for words in (rcr.__version__, "counts model", "4 chains of", "HK1, HK2", "seed 1", "10.1214/19-AOAS1249"):
        assert words in methods


@pytest.mark.slow
def test_an_unusable_lane_is_told_from_one_that_only_misses_a_threshold(report):
    data = rcr.simulate("probes", **SIZE, phi=-2.5 * (np.arange(14) == 2), replicates=3).data
    data = replace(data, attributes=data.attributes.assign(FovCount=280, FovCounted=[280] * 12 + [100] * 2))
    page = report(data, "counts", replicates="sample")
    assert headings(page)[0] == "Leave out 1 lane and run again"
    assert "--exclude=L03" in page
    assert re.search("(?s)need no action.*fields of view were counted: <b>L13, L14</b>", page)
    assert "S1: L01 and L12" in page
    assert headings(report(data))[0] == "Do not trust these values yet: use the counts model"


@pytest.mark.slow
def test_a_lane_that_lies_in_the_other_group_is_pointed_out_and_no_other(report):
    data = rcr.simulate(**SIZE, changed=0.4).data
    assert "lie among" not in report(data)
    group = data.samples["group"].copy()
    group[lane := group.index[group == "control"][0]] = "treated"
    found = re.findall(r"Lane (\w+) has the group (\w+), but", report(replace(data, samples=group.to_frame())))
    assert found == [(lane, "treated")]


@pytest.mark.slow
def test_the_default_model_on_lung_is_not_called_trustworthy(lung, report):
    page = report(lung.select(lung.lanes[rcr.qc(lung).lanes["passed"]]))
    assert "can be trusted" not in page
    assert re.search("(?s)do not report its intervals.*</section>", page)
    assert "known to within" not in page
    assert re.search("do not report its intervals. Run again with <code>--model counts</code>", page)


@pytest.mark.slow
def test_the_islet_runs_doubtful_wells_are_named_and_marked(real, report):
    page = report(rcr.read(real / "islet"), "counts", draws=50)
    number, names = re.search(r"without the (\d+) doubtful lanes?: (.*?)\. <a", page).groups()
    assert len(names.split(", ")) == int(number)
    assert "doubtful lane" in words_in_figure(page, "Plate")


@pytest.mark.slow
def test_notes_are_shown_and_converged_has_the_unmixed_parameters_beside_it(counts_fit, tmp_path, monkeypatch):
    notes = WarningMessage("These have not mixed: sigma_level.", "not_mixed"), "G3 lies at background."
    monkeypatch.setattr(rcr.Fit, "notes", notes)
    rcr.write_report(counts_fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"This one did converge.</p>\n<p><b>{notes[0]}</b>" in page
    assert f"<li>{notes[1]}</li>" in page


@pytest.mark.slow
def test_both_brain_reports_name_the_swap_and_stay_under_5_mb(real, tmp_path):
    data = rcr.read(real / "brain/rcc", samples=real / "brain/samples.csv")
    data = replace(data, samples=data.samples.assign(group=data.samples["diagnosis"] + data.samples["region"]))
    sets = rcr.read_gene_sets(real / "gene_sets/ProbeAnnotations_NS_Hs_HostResponse_v1.0.csv")
    fit = rcr.fit(data, draws=200, random_seed=1)
    result = rcr.differential(data, "~ group", pairs="group", any_difference="group", gene_sets=sets, draws=4)
    for shown, options in ((fit, {"scores": fit.scores(sets)}), (result, {})):
        rcr.write_report(shown, tmp_path / "report.html", **options)
        assert (tmp_path / "report.html").stat().st_size < 5e6
        found = re.findall(r"_(CJD-\w+|CT-\w+) has the region", (tmp_path / "report.html").read_text())
        assert found == ["CJD-20_CB"]
        page = (tmp_path / "report.html").read_text()
        for name in ('Heat map[^"]*', "Before and after normalizing" if shown is fit else 'Top genes[^"]*'):
            assert "lane that may be swapped or mislabelled" in words_in_figure(page, name)
        assert shown is result or "The 50 of 70 gene sets that vary most" in words_in_figure(
            page, "Heat map of gene sets"
        )


@pytest.mark.slow
def test_the_formulas_and_their_effects_are_shown(report):
    data = rcr.simulate("counts", **SIZE | {"mu_lam": 0.8}).data
    age = np.arange(14.0) * 5 % 14
    genes = data.genes.copy()
    for gene, slope in {"G1": 0.3, "G2": 0.15, "G3": -0.1, "G4": 0.1}.items():  # One alone could pass for a noisy gene.
        genes.loc[gene] = (genes.loc[gene] * 2 ** (slope * age)).round().astype(int)
    page = report(
        replace(data, genes=genes, samples=data.samples.assign(age=age)), "counts", keep="~ group", remove="~ age"
    )
    (methods,) = re.findall("(?s)<blockquote>(.*)</blockquote>", page)
    assert re.search("(?s)~ age were estimated.*removed.*~ group were modelled.*kept", methods)
    assert "Do not run a t-test on these values" in page
    assert re.search("<th>age</th>.*removed from the values.*>G1", page)
    effects = re.search(r"(?s)Each gene's log2 effects.*?<th>G1</th><td>.*?</td><td>(.*?)</td>", page)
    assert float(effects[1]) == pytest.approx(0.3, abs=0.08)
