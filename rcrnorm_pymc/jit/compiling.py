"""How the numerical code is compiled and cached."""

import hashlib
import logging
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event, types
from numba.core.compiler import Flags
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import infer_global, make_overload_template

PACKAGE, MARK = "rcrnorm_pymc", "_compiled_from_"
COMPILING = (
    "Some of the numerical code must be compiled before its first use, and is then kept for later runs. For a first "
    "fit, that takes from half a minute to two minutes, depending on the computer."
)
OPTIONS = {"error_model": "numpy"}
# Sums may be reordered, so that they vectorize. Infinities and NaN keep their meaning.
VECTORIZE = {"reassoc", "contract"}
# Always compiled into the caller, so that its loop can be vectorized.
INLINED = {"_nrt": False, "fastmath": {"contract"}, "forceinline": True}


def compile_as[F: Callable[..., Any]](function: F, body: Callable[..., Any], **options: Any) -> F:
    """Let kernels call a function, with `body` in its place.

    This is numba's ``overload``, except that the body is compiled once, and not again for each caller's options.
    """
    options |= OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    overload = make_overload_template(function, lambda *_, **__: body, options, strict=False, inline="never")

    class Once(overload):  # type: ignore[valid-type, misc]
        def _get_impl(self, args: Any, kws: Any) -> Any:
            with ConfigStack().enter(Flags()):
                return super()._get_impl(args, kws)

    infer_global(function, types.Function(Once))
    return function


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, for a formula without branches that is called in a loop over lanes."""
    return compile_as(function, function, **INLINED)


def jitable[F: Callable[..., Any]](function: F) -> F:
    """Leave a function plain Python for Python callers, and compile it into any kernel that calls it.

    It may not create arrays. That spares it the counting of references, which would take most of a sweep's time.
    """
    return compile_as(function, function, _nrt=False, fastmath=False)


def summing[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, for a function whose sums may be reordered so that they vectorize."""
    return compile_as(function, function, _nrt=False, fastmath=VECTORIZE)


def jitable_with_arrays[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, for a function that creates arrays or is returned one."""
    return compile_as(function, function, _nrt=True, fastmath=VECTORIZE)


@cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path and Path(path).is_file() else b""


def _compiled_from(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """Add a module's source and constants to those `found`, and those of all compiled code that it imports."""
    names = vars(sys.modules[module])
    constants = {n: v for n, v in names.items() if n.isupper() and isinstance(v, int | float | tuple | np.ndarray)}
    found[module] = _source(module) + repr(constants).encode()
    for value in list(names.values()):
        owner = value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        is_ours = owner.startswith(PACKAGE) and owner not in found
        if is_ours and (owner.startswith(f"{PACKAGE}.jit") or b"jit.compiling import" in _source(owner)):
            _compiled_from(owner, found)
    return found


def fingerprint(module: str) -> str:
    """Return a hash of all that a module's kernels are compiled from, with any constant that they import."""
    return hashlib.sha256(b"".join(_compiled_from(module, {}).values())).hexdigest()[:12]


@cache
def _say_there_is_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "There is no writable cache folder, so the sampler is compiled again in every run. "
        "To keep the compiled code, set NUMBA_CACHE_DIR to a folder that you can write to."
    )


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function on its first call, cache it on disk, and let it run beside other threads."""
    # numba notices edits to a kernel's own file only. Without this, an edited conditional would run stale.
    function.__qualname__ += f"{MARK}{fingerprint(function.__module__)}"
    try:
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it may write to.
        _say_there_is_no_cache()
        return numba.njit(nogil=True, **OPTIONS)(function)


class _Announcer(event.Listener):
    """Say that code is being compiled, and name each kernel as its turn comes, so that the wait shows progress."""

    began: float | None = None

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if MARK not in function.__qualname__:
            return
        if self.began is None:
            self.began = time.perf_counter()
            print(COMPILING, file=sys.stderr)
        name = function.__name__.strip("_").replace("_", " ")
        print(f"  {time.perf_counter() - self.began:3.0f} s: compiling '{name}'", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
