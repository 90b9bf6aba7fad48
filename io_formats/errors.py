"""The error that bad input raises, and the guard that turns a failed read into it."""

import os
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

# What h5py, numpy and the standard library raise when the bytes of a file make no sense.
DAMAGE = (
    ArithmeticError,
    BadZipFile,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    struct.error,
    zlib.error,
)


class InputError(ValueError):
    """A file, description or setting cannot be used. The message names the cause and the fix."""


@dataclass(frozen=True)
class ArrayInfo:
    """One array of a file. ``value`` is given when it holds a single real number."""

    name: str
    shape: tuple[int, ...]
    dtype: str
    value: float | None = None


@dataclass(frozen=True)
class Proposal:
    """A guess at a key's value, which is used only once the user has confirmed it.

    Parameters
    ----------
    text : str
        What to put in the description, such as "h.Pitch mm".
    value : object
        What that comes to, in SI.
    origin : str
        Tells the user where it came from, such as "h.Pitch is 0.3 mm".
    """

    text: str
    value: Any
    origin: str


class MissingValuesError(InputError):
    """A file needs a description before it can be read.

    Parameters
    ----------
    message : str
        What to tell the user.
    missing : sequence of str
        The keys to give.
    known : mapping
        The values so far, in SI.
    arrays : sequence of ArrayInfo
        What the file holds.
    proposals : mapping of Proposal
        Guesses for the user to confirm, also for keys whose default the file seems to contradict.
    """

    def __init__(
        self,
        message: str,
        missing: Sequence[str] = (),
        known: Mapping[str, Any] | None = None,
        arrays: Sequence[ArrayInfo] = (),
        proposals: Mapping[str, Proposal] | None = None,
    ) -> None:
        super().__init__(message)
        self.missing = tuple(missing)
        self.known = dict(known or {})
        self.arrays = tuple(arrays)
        self.proposals = dict(proposals or {})


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong with the file inside this block leaves it as an ``InputError`` that names the file."""
    try:
        yield
    except InputError as error:
        if path.name not in str(error):
            error.args = (f"{path.name}: {error}",)
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path} does not exist. Check the name and the folder.") from error
    except BlockingIOError as error:
        raise InputError(f"{path.name} is being written by another program. Wait until it is closed.") from error
    except PermissionError as error:
        advice = "Check its permissions, and close any program that has it open"
        raise InputError(f"Cannot read {path}: {os.strerror(error.errno or 0)}. {advice}.") from error
    except (IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {os.strerror(error.errno or 0)}. Check the path.") from error
    except MemoryError as error:
        raise InputError(f"{path.name} needs more memory than is free. Save a smaller part of it.") from error
    except DAMAGE as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        if "truncated file" in detail:
            detail = "it is shorter than its header says"
        raise InputError(f"{path.name} is damaged or cut off ({detail}). Copy or export it again.") from error
