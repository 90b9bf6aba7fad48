"""The one way in which hot loops are compiled, and kept on disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic

from usfri.runtime.compiler import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fast-math except the promises that no value is NaN or infinite.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
SCRATCH_SIZE = 1024
# In a kernel, a bare literal would turn single-precision arithmetic into double.
single: Any = np.float32
# numba compiles a kernel once more for each literal integer that is passed to it, unless the integer is cast.
whole: Any = np.int64


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk wherever a folder can be written."""
    return _compiled(function)


def leaf(function: Function) -> Function:
    """A kernel that makes no array. It need not count references, which would cost more than a short call's work."""
    return _compiled(function, _nrt=False)


def inline(function: Function) -> Function:
    """A leaf that is written into each kernel that calls it, so that the caller's loop can use vector instructions."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"fastmath": FAST_MATH, "error_model": "numpy", "nopython": True, "no_cfunc_wrapper": True}
    return cast(Function, Kernel(function, options))


def _scratch(typing_context: Any, kind: Any) -> tuple[Any, Callable[..., Any]]:
    """``scratch(kind)`` gives a kernel ``SCRATCH_SIZE`` numbers of a numpy type on its stack.

    The compiler knows that they overlap no array, so it will vectorise a loop that writes to them.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(kind.dtype), size=SCRATCH_SIZE)

    return numba.types.CPointer(kind.dtype)(kind), generate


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
