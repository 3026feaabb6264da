"""How the numerical code is compiled and cached."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Sums may be reordered, so that they vectorize. Infinities and NaN keep their meaning.
VECTORIZE = {"reassoc", "contract"}
# Always compiled into the caller, so that its loop can be vectorized.
INLINED = OPTIONS | {"_nrt": False, "fastmath": {"contract"}, "forceinline": True}


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, for a formula without branches that is called in a loop over lanes."""
    return register_jitable(**INLINED)(function)


def jitable[F: Callable[..., Any]](function: F) -> F:
    """Leave a function plain Python for Python callers, and compile it into any kernel that calls it.

    It may not create arrays. That spares it the counting of references, which would take most of a sweep's time.
    """
    return register_jitable(_nrt=False, fastmath=False, **OPTIONS)(function)


def jitable_with_arrays[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, for a function that creates arrays or is returned one."""
    return register_jitable(_nrt=True, fastmath=VECTORIZE, **OPTIONS)(function)


@cache
def fingerprint() -> str:
    """Return a hash of all the source that is compiled."""
    package = Path(__file__).parents[1]
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    return hashlib.sha256(b"".join(source for source in sources if b"jit.compiling import" in source)).hexdigest()[:12]


@cache
def _say_there_is_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "There is no writable cache folder, so the sampler is compiled again in every run. "
        "To keep the compiled code, set NUMBA_CACHE_DIR to a folder that you can write to."
    )


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function on its first call, cache it on disk, and let it run beside other threads."""
    # numba notices edits to a kernel's own file only. Without this, an edited conditional would run stale.
    function.__qualname__ += f"_{fingerprint()}"
    try:
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it may write to.
        _say_there_is_no_cache()
        return numba.njit(nogil=True, **OPTIONS)(function)


@contextmanager
def announce_compiling(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if a kernel is not in the cache and has to be compiled."""

    class Listener(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            if not self.said and started.data["dispatcher"].py_func.__qualname__.endswith(fingerprint()):
                self.said = True
                say("Compiling the sampler. This happens once, and takes up to a minute.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
