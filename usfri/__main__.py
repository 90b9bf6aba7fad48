"""``usfri`` as a process of its own, and ``python -m usfri``."""

import gc

from usfri.cli import main
from usfri.cli.stopping import stop_on_signals
from usfri.runtime.threads import start_with_one_blas_thread


def program() -> int:
    stop_on_signals()
    start_with_one_blas_thread()
    # Loading numba makes a great many objects that last, and the collector would walk them again and again.
    gc.set_threshold(50_000, 100)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(program())
