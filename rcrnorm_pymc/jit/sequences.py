"""Call a list of kernels in turn from compiled code.

A loop in Python would take the interpreter's lock after every step, and so keep the chains of a small study waiting
for each other. One kernel that called all steps by name would compile each of them again.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, typeof, types
from numba.extending import intrinsic

from rcrnorm_pymc.jit.compiling import kernel

type Call = tuple[Any, Any]  # A kernel that returns nothing, and its one argument, which `by_reference` made.


@intrinsic
def _call(_: Any, function: Any, argument: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, addresses: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        callee = builder.inttoptr(addresses[0], ir.FunctionType(pointer, [pointer]).as_pointer())
        builder.call(callee, [builder.inttoptr(addresses[1], pointer)])

    return types.void(function, argument), build


@kernel
def _call_in_turn(addresses: np.ndarray, times: int) -> None:
    for _ in range(times):
        for k in range(len(addresses)):
            _call(addresses[k, 0], addresses[k, 1])


@cache
def _address_of(function: Any, argument_type: Any) -> int:
    compiled = function.get_compile_result(types.void(argument_type))
    return int(types.CompileResultWAP(compiled).__wrapper_address__())


class InTurn:
    """Some calls, which are compiled here. ``InTurn(calls)(times)`` is ``for f, x in calls * times: f(x)``."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self.calls = calls  # This keeps the arguments alive.
        compiled = () if config.DISABLE_JIT else calls
        self.addresses = np.array([(_address_of(step, typeof(own)), own._address) for step, own in compiled])

    def __call__(self, times: int = 1) -> None:
        """Make all calls, so many times over."""
        if config.DISABLE_JIT:  # Then a debugger can step through them.
            for step, argument in [*self.calls] * times:
                step(argument)
        else:
            _call_in_turn(self.addresses, times)
