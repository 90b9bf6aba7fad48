"""The one way in which hot loops are compiled and spread over the cores.

Kernels are serial and release the interpreter lock, and plain threads share the work. Unlike numba's own thread
pool, that is safe to call from several threads and after a fork, and no result depends on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fast-math except the promises that no value is NaN or infinite.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
SCRATCH_SIZE = 1024
# In a kernel, a bare literal would turn single-precision arithmetic into double.
single: Any = np.float32


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk wherever a folder can be written."""
    return _compiled(function)


def leaf(function: Function) -> Function:
    """A kernel that makes no array. It need not count references, which would cost more than a short call's work."""
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    """Compile into each kernel that calls it, so that the caller's loop can still use vector instructions."""
    return cast(Function, numba.njit(inline="always", fastmath=FAST_MATH, error_model="numpy")(function))


def _scratch(typing_context: Any) -> tuple[Any, Callable[..., Any]]:
    """``scratch()`` gives a kernel ``SCRATCH_SIZE`` floats on its stack.

    The compiler knows that they overlap no array, so it will vectorise a loop of table look-ups that writes to them.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float32), size=SCRATCH_SIZE)

    return numba.types.CPointer(numba.float32)(), generate


scratch: Any = intrinsic(_scratch)


@contextmanager
def on_first_compile(announce: Callable[[], object]) -> Iterator[None]:
    """Call ``announce``, once, if a kernel has to be compiled rather than loaded while the block runs."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, _: event.Event) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _OneBlasThread(ContextDecorator):
    """Our matrices are small. On them, BLAS's own threads only spin on the cores that ours need."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.controller: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.controller = self.controller or ThreadpoolController()
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


def thread_count() -> int:
    """One per available core, or ``NUMBA_NUM_THREADS``."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(asked) if asked.isdigit() else _available_cores())


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process gets a pool of its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"usfri-{process}")


def in_parallel(work: Callable[[int, int], object], count: int, start: int = 0) -> None:
    """Call ``work(start, stop)`` on slices that cover ``count`` items from ``start``. Each writes only to its own."""
    threads = thread_count()
    parts = max(1, min(threads, count))
    first, *others = pairwise(start + count * part // parts for part in range(parts + 1))
    pending = [_pool(os.getpid(), threads).submit(work, *span) for span in others]
    work(*first)
    for future in pending:
        future.result()
