"""The life of one local worker process."""

import contextlib
import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection

from millifix.warmup import warm_up
from workers.solve import solve

READY = b"ready"


def work(connection: Connection) -> None:
    """Warm up, say so, then answer jobs until the other end closes."""
    follow_parent()
    warm_up()
    with contextlib.suppress(EOFError, ConnectionError):
        connection.send_bytes(READY)
        while True:
            connection.send_bytes(solve(connection.recv_bytes()))


def follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which drains first
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    # A closed pipe would go unnoticed until a long search had ended.
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
