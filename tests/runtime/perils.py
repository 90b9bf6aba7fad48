"""Work that kills its worker. It lies in a module of its own so that new processes can import it."""

import os
import time
from pathlib import Path


def double_or_die(task):
    """A negative number always kills its worker. A path does so only the first time, and "hang" never returns."""
    if task == "hang":
        time.sleep(1000)
    if isinstance(task, Path):
        if task.exists():
            return "survived"
        task.touch()
        os._exit(1)
    return 2 * task if task >= 0 else os._exit(1)


def measure_or_die(task):
    from usfri.evaluation.batch.measuring import measure

    return os._exit(1) if task.scan.label == "poison.uff" else measure(task)


def threads_allowed(task):
    from threadpoolctl import threadpool_info

    from usfri.runtime.threads import thread_count

    return {thread_count(), *(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")}


def thread_settings():
    from threadpoolctl import threadpool_info

    limits = {name: value for name, value in os.environ.items() if name.endswith("_THREADS")}
    return limits, [pool["num_threads"] for pool in threadpool_info()]
