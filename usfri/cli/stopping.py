"""Ending promptly, and tidily, on Ctrl-C or on the polite kill that a job scheduler sends."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

# Seconds that a command has to unwind by itself. It cannot while a compiler or a long native call holds its thread.
GRACE = 0.6
SHOW_CURSOR = b"\x1b[?25h\n"


def stop_on_signals() -> None:
    """For the rest of this process's life, let SIGINT and SIGTERM unwind the command, and end it if that is slow."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    listening, telling = socket.socketpair()
    telling.setblocking(False)
    signal.set_wakeup_fd(telling.detach())
    threading.Thread(target=_insist, args=(listening,), daemon=True).start()


def _insist(signals: socket.socket) -> None:
    while (number := signals.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(GRACE)
    try:
        if output := sys.modules.get("io_formats.output"):
            output.remove_unfinished()
        with suppress(OSError):
            if os.isatty(2):  # a progress bar hides the cursor
                os.write(2, SHOW_CURSOR)
    finally:
        os._exit(128 + number)
