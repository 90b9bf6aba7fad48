"""The one way in which hot loops are compiled, and kept on disk."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from hashlib import sha256
from numbers import Number
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fast-math except the promises that no value is NaN or infinite.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
OPTIONS: dict[str, Any] = {"fastmath": FAST_MATH, "error_model": "numpy"}
SCRATCH_SIZE = 2048
# In a kernel, a bare literal would turn single-precision arithmetic into double.
single: Any = np.float32
# numba compiles a kernel once more for each literal integer that is passed to it, unless the integer is cast.
whole: Any = np.int64


def kernel(function: Function, **options: Any) -> Function:
    """A loop for Python to call. It is compiled on first use, and kept on disk wherever a folder can be written."""
    compiled: Any = partial(numba.njit, _named_by_digest(function), nogil=True, **OPTIONS | options)
    try:
        dispatcher = compiled(cache=True)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return compiled()
    compile_and_keep = dispatcher.compile

    def compile_even_on_a_full_disk(signature: Any) -> Any:
        try:
            return compile_and_keep(signature)
        except OSError:  # the code could not be kept, but it is in memory, where a second call finds it
            return compile_and_keep(signature)

    dispatcher.compile = compile_even_on_a_full_disk
    return dispatcher


def exact_kernel(function: Function) -> Function:
    """A kernel that rounds each operation as numpy does, for results that stored files depend on."""
    return kernel(function, fastmath=False)


def subroutine(function: Function) -> Function:
    """A part of a kernel that Python never calls, and which so compiles sooner.

    It is compiled again for each kind of caller, so a large part that many share does better as a kernel itself.
    """
    return register_jitable(**OPTIONS)(_named_by_digest(function))


def inline(function: Function) -> Function:
    """A small function that is written into each caller, so that the caller's loop can use vector instructions."""
    return cast(Function, numba.njit(_named_by_digest(function), forceinline=True, **OPTIONS))


def _named_by_digest(function: Function) -> Function:
    # numba names its cache files after the function, and notices a change only to the function's own file. With all
    # that can be compiled into it as part of its name, a changed kernel never meets the files of its older self.
    function.__qualname__ = f"{function.__name__}_{_digest(function.__globals__)}"
    return function


def _digest(module: Mapping[str, Any]) -> str:
    """Of a module's source, and of the kernels, constants and sibling modules that it has imported."""
    digest = sha256(numba.__version__.encode() + _source_digest(__file__) + _source_digest(module["__file__"]))
    package = module["__name__"].partition(".")[0]
    for name, value in module.items():
        if isinstance(function := value.py_func if is_jitted(value) else value, FunctionType):
            digest.update(function.__qualname__.encode())
        elif isinstance(value, ModuleType) and value.__name__.startswith(f"{package}."):
            digest.update(_source_digest(value.__file__))
        elif name.isupper() and _is_numeric(value):
            digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()[:12]


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, tuple) else isinstance(value, Number | np.ndarray)


@cache
def _source_digest(path: str) -> bytes:
    return sha256(Path(path).read_bytes()).digest()


def _scratch(typing_context: Any, kind: Any) -> tuple[Any, Callable[..., Any]]:
    """``scratch(kind)`` gives a kernel ``SCRATCH_SIZE`` numbers of a numpy type on its stack.

    The compiler knows that they overlap no array, so it will vectorise a loop that writes to them.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(context.get_data_type(kind.dtype), size=SCRATCH_SIZE)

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
