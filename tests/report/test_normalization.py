"""The report of a fit."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import rcrnorm_pymc as rcr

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


def headings(page):
    return re.findall("<h2>(.*?)</h2>", page)


def test_it_is_one_offline_page_that_opens_with_its_verdict_and_ends_with_the_statistics(report):
    page = report(rcr.simulate(**SIZE).data)
    assert headings(page)[:2] == ["These values can be trusted", "Quality control"]
    assert headings(page)[-2:] == ["Methods paragraph", "For the statistician"]
    assert {link[:22] for link in re.findall(r'(?:src|href)="(.*?)"', page)} == {"data:image/png;base64,"}
    (methods,) = re.findall("(?s)<blockquote>(.*)</blockquote>", page)
    for words in (rcr.__version__, "anchored model", "4 chains of 1000 draws", "seed 1", "10.1214/19-AOAS1249"):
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


def test_the_brain_lane_that_is_labelled_cerebellum(real, report):
    page = report(rcr.read(real / "brain/rcc", samples=real / "brain/samples.csv"), draws=200)
    assert re.findall(r"_(CJD-\w+|CT-\w+) has the (\w+)", page) == [("CJD-20_CB", "region")]
