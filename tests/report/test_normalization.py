"""The report of a fit."""

import re

import rcrnorm_pymc as rcr


def test_the_report_is_one_offline_page_that_opens_with_its_verdict(tmp_path):
    data = rcr.simulate(lanes=8, regular=20, sigma_phi=0.1, sigma_d=0.03, mu_lam=0.8, random_seed=1).data
    rcr.write_report(rcr.fit(data, random_seed=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page)[:2] == ["These values can be trusted", "Quality control"]
    assert [link[:22] for link in re.findall(r'(?:src|href)="(.*?)"', page)] == ["data:image/png;base64,"] * 5
