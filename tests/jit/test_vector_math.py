"""The compiled exponential and logarithm, against the C library's."""

import math

import numba
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcrnorm_pymc.jit.vector_math import exp, log


@numba.njit
def both(x, y):
    return exp(x), log(y)


@given(st.floats(-700, 700), st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_they_are_right_to_nearly_every_digit(x, y):
    assert both(x, y) == pytest.approx((math.exp(x), math.log(y)), rel=1e-13, abs=0)
