"""``--baseline`` is split by the sheet's own columns and groups."""

from dataclasses import replace

import pytest

from rcrnorm_pymc.cli.differential import baselines

SHEET = {"age>=65": ["no", "yes"] * 5, "arm": ["vehicle, t=0", "dose=1"] * 5, "t": ["0", "1"] * 5}


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("age>=65=no", {"age>=65": "no"}),
        ("arm=vehicle, t=0", {"arm": "vehicle, t=0"}),
        ("arm=dose=1, t=0", {"arm": "dose=1", "t": "0"}),
    ],
)
def test_names_may_hold_commas_and_equals_signs(small, text, meant):
    assert baselines([text], replace(small.data, samples=small.data.samples.assign(**SHEET))) == meant
