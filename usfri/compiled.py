"""The one way in which hot loops are compiled and spread over the cores.

Kernels are serial and release the interpreter lock, and plain threads share the work. Unlike numba's own thread
pool, that is safe to call from several threads and after a fork, and no result depends on the number of threads.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fast-math except the promises that no value is NaN or infinite.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
SCRATCH_SIZE = 1024
# In a kernel, a bare literal would turn single-precision arithmetic into double.
single: Any = np.float32
# And a bare whole number would have each kernel that it is passed to compiled once more, for that value.
whole: Any = np.int64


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


def _scratch(typing_context: Any, kind: Any) -> tuple[Any, Callable[..., Any]]:
    """``scratch(kind)`` gives a kernel ``SCRATCH_SIZE`` numbers of a numpy type on its stack.

    The compiler knows that they overlap no array, so it will vectorise a loop that writes to them.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(kind.dtype), size=SCRATCH_SIZE)

    return numba.types.CPointer(kind.dtype)(kind), generate


def _copy_four(typing_context: Any, target: Any, to: Any, source: Any, start: Any) -> tuple[Any, Callable[..., Any]]:
    """``copy_four(target, to, source, start)`` moves four floats from a contiguous array to scratch, in one step."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        floats = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        four = ir.VectorType(ir.FloatType(), 4).as_pointer()
        origin = builder.bitcast(builder.gep(floats, [arguments[3]]), four)
        destination = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), four)
        builder.store(builder.load(origin, align=4), destination, align=4)

    return numba.void(target, to, numba.float32[::1], start), generate


scratch: Any = intrinsic(_scratch)
copy_four: Any = intrinsic(_copy_four)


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
_sharing = threading.local()


def thread_count() -> int:
    """One per available core, or ``NUMBA_NUM_THREADS``; but one within work that is already shared out."""
    if getattr(_sharing, "active", False):
        return 1
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(asked) if asked.isdigit() else _available_cores())


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """A forked process gets a pool of its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"usfri-{process}")


def in_parallel(work: Callable[[int, int], object], count: int, start: int = 0, *, pieces: int = 1) -> None:
    """Call ``work(start, stop)`` on slices that cover ``count`` items from ``start``. Each writes only to its own.

    With several ``pieces`` for each thread, a core that is slower, or busy with another program, takes fewer of them.
    """
    threads = thread_count()
    parts = max(1, min(threads * pieces if threads > 1 else 1, count))
    spans = deque(pairwise(start + count * part // parts for part in range(parts + 1)))

    def take_turns() -> None:
        before, _sharing.active = getattr(_sharing, "active", False), True
        try:
            while span := _next_of(spans):
                work(*span)
        finally:
            spans.clear()
            _sharing.active = before

    pending = [_pool(os.getpid(), threads).submit(take_turns) for _ in range(min(threads, parts) - 1)]
    take_turns()
    for future in pending:
        future.result()


def _next_of(spans: deque[tuple[int, int]]) -> tuple[int, int] | None:
    try:
        return spans.popleft()
    except IndexError:
        return None
