"""Chains that run side by side."""

import _thread
import signal
import threading

import pytest

from rcrnorm_pymc.jit.chains import Schedule, run_chains


@pytest.fixture
def _ctrl_c_is_heard():
    """A shell starts a background job with SIGINT ignored, and Python then never raises KeyboardInterrupt."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_ctrl_c_is_heard")
def test_ctrl_c_stops_every_chain():
    rows, once = [], threading.Lock()

    def chain(out):
        rows.append(len(out))
        if len(out) and once.acquire(blocking=False):
            _thread.interrupt_main()
        threading.Event().wait(len(out) * 1e-3)

    with pytest.raises(KeyboardInterrupt):
        run_chains([chain] * 4, 1, Schedule(draws=4, tune=10**4))
    assert sum(rows) < 10**4
