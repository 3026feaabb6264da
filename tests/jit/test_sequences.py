"""Kernels that are called in turn, on tuples that Python laid out, act as the same calls in Python would."""

from typing import Any, NamedTuple

import numba
import numpy as np

from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.sequences import InTurn


class Inner(NamedTuple):
    flag: bool
    values: np.ndarray


class Everything(NamedTuple):
    no: bool
    yes: bool
    nested: Inner
    referenced: Inner
    number: int
    step: float
    record: Any
    rng: np.random.Generator


def scale(x):
    x.nested.values[1, 2] *= x.step + x.no + x.nested.flag


def add(x):
    x.nested.values[1, 2] += x.number * x.yes + x.referenced.values[1] + x.rng.standard_normal()
    x.record.total += x.rng.random()


def everything(wrap):
    record = np.zeros(2, [("other", bool), ("total", float)]).view(np.recarray)[1]
    tables = Inner(True, np.ones((2, 3))), wrap(Inner(False, np.arange(6.0)[::2]))
    return wrap(Everything(False, True, *tables, -3, 0.5, record, np.random.default_rng(1)))


def test_the_calls_are_made_in_order_on_the_same_arrays_and_generator():
    plain, packed = everything(lambda fields: fields), everything(by_reference)
    for step in [scale, add] * 3:
        step(plain)
    InTurn([(numba.njit(step), packed) for step in (scale, add)])(3)
    message = "numba lays its values out in another way now; see jit/by_reference.py"
    np.testing.assert_allclose(packed.nested.values, plain.nested.values, err_msg=message)
    assert (packed.record.total, packed.rng.random()) == (plain.record.total, plain.rng.random()), message
