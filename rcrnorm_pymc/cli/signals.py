"""Leave no worker and no half-written folder when a scheduler, ``kill`` or a closed terminal ends the command."""

import multiprocessing
import os
import signal
import threading

from rcrnorm_pymc.io.writing import clear_unfinished

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def stop_cleanly_on_signals() -> None:
    """Handle the signals that ask a process to end."""
    command = os.getpid()

    def stop(number: int, _frame: object) -> None:
        # An exception would not do: Python ignores one that is raised in a callback, and the run would go on.
        try:
            if os.getpid() == command:
                for worker in multiprocessing.active_children():
                    worker.kill()
                clear_unfinished()
        finally:
            os._exit(128 + number)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # As it is under nohup.
            signal.signal(number, stop)


def end_workers_with_the_command() -> None:
    """Make each forked worker end when the command does, even if that was killed outright."""
    if not hasattr(os, "register_at_fork"):
        return
    reader, *writers = os.pipe()

    def wait_for_the_end() -> None:
        os.read(reader, 1)  # Nothing is ever written. It returns when the command's end of the pipe closes.
        os._exit(1)

    def watch() -> None:
        while writers:  # A worker's own workers find it closed already.
            os.close(writers.pop())
        threading.Thread(target=wait_for_the_end, daemon=True).start()

    os.register_at_fork(after_in_child=watch)
