"""Lanes are picked by the sample sheet, and a record is kept of those that are left out."""

import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.quality.first_lanes import first_lanes

TABLE = rcr.simulate(lanes=6, regular=12, random_seed=1).data.to_frame()
SHEET = pd.DataFrame(
    {
        "tube": ["l1", "l2", "l3", "l4", "l5", "l6"],
        "tissue": ["skin", "white matter", "skin", "gut, upper", "Crohn's", "in vitro"],
        "age (years)": [30, 45, 60, 61.5, None, 80],
        "block": ["007", "007", "008", "008", "009", "009"],
        "dose": [0, -1, 0, 10, 10, 0],
    }
)


def read(**options):
    return rcr.read(TABLE, samples=SHEET, **options)


@pytest.mark.parametrize(
    ("condition", "lanes"),
    [
        ("tissue == 'skin'", "13"),
        ("tissue=white matter", "2"),
        ("tissue = Crohn's", "5"),
        ('tissue in (skin, "gut, upper", "in vitro")', "1346"),
        ("tissue not in ['skin'] AND dose != 10", "26"),
        ("(tissue == skin) | (dose < 0)", "123"),
        ("dose == 10 & block == 008", "4"),
        ("dose == -1.0", "2"),
        ("45 <= `age (years)` < 61", "23"),
        ("not `age (years)` > 50", "12"),
        ("`age (years)` != 30", "2346"),
        ("`age (years)` > 70 or dose > 5", "456"),
        ("tube != l1", "23456"),
    ],
)
def test_a_condition_picks_lanes(condition, lanes):
    assert list(read(where=condition).lanes) == [f"L{k}" for k in lanes]


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("tisue == skin", "no column 'tisue'. Did you mean 'tissue'"),
        ("tissue != Skin", "no lane has 'Skin' as its tissue. Did you mean 'skin'"),
        ("tissue > 3", "need numbers, and the tissue of lane L1 is 'skin'"),
        ("dose > high", "need numbers, and 'high' is none"),
        ("dose > 10", "no lane meets"),
        ("tissue ==", "incomplete"),
        ("", "incomplete"),
        ("skin", "does not compare a column"),
        ("open('x') == 1", "does not compare a column"),
    ],
)
def test_a_condition_that_cannot_be_used_says_why(condition, message):
    with pytest.raises(rcr.InputError, match=message):
        read(where=condition)


def test_what_was_left_out_is_named_recorded_and_saved(tmp_path):
    data = read(exclude="L2.RCC", where="`age (years)` > 40")
    assert data.exclusions == (("exclude", ("L2",), ""), ("where", ("L1", "L5"), "`age (years)` > 40"))
    assert [note.rpartition(": ")[2] for note in data.notes[-3:]] == ["L2.", "L1, L5.", "L5."]
    rcr.fit(data, draws=10, tune=10, random_seed=1).save(tmp_path / "fit.nc")
    saved = rcr.load(tmp_path / "fit.nc").data
    assert saved.exclusions == data.exclusions
    pd.testing.assert_frame_equal(first_lanes(saved).table, first_lanes(data).table)


def test_the_first_lanes_stand_beside_their_rows_as_written():
    shown = first_lanes(rcr.read(TABLE, samples=SHEET.iloc[:0:-1]), lanes=2, columns=2)
    assert shown.key == "tube"
    assert shown.table.to_dict("split")["data"] == [["", "", ""], ["l2", "white matter", "45"]]
    assert "first 2 of 6 lanes" in shown.caption
    assert first_lanes(rcr.read(TABLE)) is None
