"""numba's dispatcher and cache, made to compile and load sooner and never to go stale. They are private parts of it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import types
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys


class Kernel(CPUDispatcher):
    """A compiled function. Python calls it through the cache on disk.

    Other kernels call a twin with no entry for Python, which is often more code than the function itself.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options | {"nogil": True})
        self._twin_options = options | {"no_cpython_wrapper": True}

    def compile(self, signature: Any) -> Any:
        if not isinstance(self._cache, _DependentCache):  # type: ignore[has-type]
            with suppress(RuntimeError):  # neither the installation nor the user's cache folder can be written
                self._cache = _DependentCache(self.py_func)
        return super().compile(signature)

    @cached_property
    def _numba_type_(self) -> Any:
        self._twin = CPUDispatcher(self.py_func, targetoptions=self._twin_options)  # its type holds it only weakly
        return types.Dispatcher(self._twin)


class _DependentCache(FunctionCache):
    """numba notices a change only to a kernel's own file. This also notices one to what is compiled into the kernel."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Machine code needs numba's run time, but not the compiler's hundred modules, which take long to import."""
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a pickle that is damaged, or names a class that has since moved, can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        here = Path(__file__)
        parts = {_source(here), _source(here.with_name("compiled.py")), *_compiled_in(self._py_func)}
        return super()._index_key(signature, codegen), sha256(b"".join(sorted(parts))).hexdigest()


def _compiled_in(function: Any) -> Iterator[bytes]:
    """The source file of a kernel, the values of the constants that it names, and the same of what it calls."""
    yield _source(Path(function.__code__.co_filename))
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if called := getattr(value, "py_func", None) or getattr(value, "_defn", None):  # a kernel, or an intrinsic
            yield from _compiled_in(called)
        elif isinstance(value, int | float | tuple | np.ndarray):
            yield f"{name}={value.tolist() if isinstance(value, np.ndarray) else value}".encode()


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes()
